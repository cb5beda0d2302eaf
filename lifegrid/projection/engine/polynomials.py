"""Polynomials in up to five variables, on Vectors.

A term is a power of the first variable, x, times a *factor*, which is a monomial in the others. Only the few
factors pass through memory. Terms are in the order of their factors, and then of the power of x.
"""

from functools import cache
from itertools import combinations_with_replacement
from typing import Any, NamedTuple

import numpy as np

from lifegrid.montecarlo.jit import inlined, scratch
from lifegrid.montecarlo.vectors import LANES, Vector, add_to, load, spread, store
from lifegrid.projection.product import MOST_SEEN

VARIABLES = 1 + MOST_SEEN  # the one-year rate, and what the product shows
_DEGREES = (0, 5, 4, 3, 3, 2)  # by the number of variables
MOST_TERMS, _MOST_FACTORS, MOST_MOMENTS = 35, 84, 210  # at four variables
BASIS = np.dtype(
    [
        ("degree", "i8"),
        ("terms", "i8"),
        ("factors", "i8"),  # how many the polynomial has. They come first
        ("all_factors", "i8"),  # and how many its square has
        ("moments", "i8"),  # the terms of its square
        ("recipe", "i8", (_MOST_FACTORS, 3)),  # each one's earlier factor, the variable on it, and its degree
        ("twins", "i8", (MOST_TERMS, MOST_TERMS, 2)),  # for `solve_for`: the moment that two terms make
        ("linear_twins", "i8", (1 + VARIABLES, 1 + VARIABLES, 2)),  # the same for 1 and the variables
    ]
)


class Bases(NamedTuple):
    of_count: np.ndarray  # by the number of variables
    factors: np.ndarray  # room for them, on one Vector


@cache
def _bases() -> np.ndarray:
    bases = np.zeros(len(_DEGREES), BASIS)
    for count, (basis, degree) in enumerate(zip(bases, _DEGREES)):
        # A monomial is the sorted tuple of its variables.
        factors = [
            f for n in range(2 * degree + 1) for f in combinations_with_replacement(range(1, count), n)
        ]
        terms, moments = (
            [(0,) * power + factor for factor in factors for power in range(most - len(factor) + 1)]
            for most in (degree, 2 * degree)
        )
        basis["degree"], basis["terms"], basis["moments"] = degree, len(terms), len(moments)
        basis["factors"], basis["all_factors"] = (
            sum(len(factor) <= degree for factor in factors),
            len(factors),
        )
        for place, factor in enumerate(factors[1:], 1):
            basis["recipe"][place] = factors.index(factor[:-1]), factor[-1], len(factor)
        places = {moment: place for place, moment in enumerate(moments)}
        for field, own in (("twins", terms), ("linear_twins", [(), *((k,) for k in range(count))])):
            basis[field][: len(own), : len(own), 0] = [
                [places[tuple(sorted(a + b))] for b in own] for a in own
            ]
    return bases


def new_bases() -> Bases:
    factors = scratch((_MOST_FACTORS, LANES))
    factors[0] = 1.0
    return Bases(_bases(), factors)


@inlined
def set_factors(basis: Any, count: int, variables: np.ndarray, lane: int, factors: np.ndarray) -> None:
    for k in range(1, count):
        store(factors, k, load(factors, basis.recipe[k, 0]) * load(variables, (basis.recipe[k, 1], lane)))


@inlined
def evaluate(basis: Any, coefficients: np.ndarray, x: Vector, factors: np.ndarray) -> Vector:
    value, first = spread(0.0), 0
    for k in range(basis.factors):
        last = first + basis.degree - basis.recipe[k, 2]
        in_x = spread(coefficients[np.uintp(last)])
        for term in range(last - 1, first - 1, -1):
            in_x = in_x * x + coefficients[np.uintp(term)]
        value, first = value + in_x * load(factors, k), last + 1
    return value


@inlined
def add_terms(
    basis: Any,
    count: int,
    degree: int,
    weight: Vector,
    x: Vector,
    factors: np.ndarray,
    sums: np.ndarray,
    first: int,
) -> None:
    """Add the weight times each term, of `count` factors and up to this degree, to rows from `first` on."""
    for k in range(count):
        term = weight * load(factors, k)
        for _ in range(degree - basis.recipe[k, 2] + 1):
            add_to(sums, first, term)
            term, first = term * x, first + 1
