"""One date's stopping rule in up to three variables, by hedged and weighted least squares.

A rule is a polynomial that estimates the gain from stopping now, over going on under the later rules.
Two things bring it closer to the best rule than a plain regression does:

- Most of the noise in a path's later payoff is linear in the next year's shocks. That part is fitted and
  hedged out, for this date and for all earlier ones (Potters, Bouchaud and Sestovic 2001). Shocks have mean 0
  given the past, so no expected gain changes.
- Only the gain's sign matters. So a second fit gives most weight to the paths that the first found close.
"""

from functools import cache
from itertools import product
from operator import add
from typing import Any, NamedTuple

import numpy as np

from lifegrid.montecarlo.jit import compiled, inlined, routine, scratch
from lifegrid.montecarlo.regression import frame_from, solve_for, squeezed
from lifegrid.montecarlo.vectors import LANES, Vector, add_to, load, spread, store, total, where

VARIABLES = 3
_MOST_TERMS = 36
_DEGREES = (0, 7, 7, 4)  # the highest, by the number of variables that differ between paths
_HEDGE_DEGREE = 2
_RIDGE = 1e-12
_CLOSE = 0.2  # a gain of this share of the mean one halves its path's weight, before squaring

POLYNOMIAL = np.dtype(
    [
        ("frame", "f8", (VARIABLES, 2)),  # each variable's centre and scale. A scale of 0 leaves it out
        ("degree", "i8"),
        ("coefficients", "f8", _MOST_TERMS),  # of x^a y^b z^c, by falling c, then b, then a
    ]
)


class Sample(NamedTuple):
    """The regressors, sizes and shocks of the fitting paths at one date.

    The path is each array's last axis, which may be longer than the number of paths used.
    """

    seen: np.ndarray  # [variable]: the regressors
    size: np.ndarray  # what gains are in proportion to, given `seen`. It includes the discount factor
    shocks: np.ndarray  # [shock]: of the next year, uncorrelated


@inlined
def estimate(rule: Any, x: Vector, y: Vector, z: Vector) -> Vector:
    """A rule's estimate of the gain from stopping, per unit of size. It stops where this is positive."""
    frame = rule.frame
    x = squeezed(x, frame[0, 0], frame[0, 1])
    y = squeezed(y, frame[1, 0], frame[1, 1]) if frame[1, 1] else y
    z = squeezed(z, frame[2, 0], frame[2, 1]) if frame[2, 1] else z
    return _horner(rule, x, y, z)


@inlined
def _highest(rule: Any, variable: int, degree: int) -> int:
    """The highest power of a variable in the rule: `degree`, or 0 if the variable is left out."""
    return degree if rule.frame[variable, 1] else 0


@inlined
def _horner(rule: Any, x: Vector, y: Vector, z: Vector) -> Vector:
    """Evaluate the rule's polynomial in the standardised variables, by Horner's method."""
    degree, coefficients = rule.degree, rule.coefficients
    in_z, term = spread(0.0), 0
    for c in range(_highest(rule, 2, degree), -1, -1):
        in_y = spread(0.0)
        for b in range(_highest(rule, 1, degree - c), -1, -1):
            in_x, count = spread(coefficients[np.uintp(term)]), _highest(rule, 0, degree - c - b) + 1
            for k in range(term + 1, term + count):
                in_x = in_x * x + coefficients[np.uintp(k)]
            term += count
            in_y = in_y * y + in_x
        in_z = in_z * z + in_y
    return in_z


class Fitter:
    """Fits stopping rules on up to `paths` paths, reusing one workspace."""

    def __init__(self, paths: int, degree: int) -> None:
        self.degree, self.rows = degree, scratch((VARIABLES + 4, paths + LANES))
        self.moments = scratch((6 * _MOST_TERMS, LANES))  # degree 4 in three variables has most: 165 + 35
        self.normal = np.empty((_MOST_TERMS + 1, _MOST_TERMS))

    def fit(self, sample: Sample, now: np.ndarray, later: np.ndarray) -> np.void:
        """Fit one date's rule to `now` and `later`, the discounted payoffs of stopping and of going on.

        `later` is then overwritten with what each path gets from this date on, less the hedge.
        """
        rules = np.zeros(2, POLYNOMIAL)  # the gain's, and the hedge's
        _squeeze(sample.seen, len(now), rules, self.rows)
        varies = tuple(rules["frame"][0, :, 1].astype(bool).tolist())
        degree = min(self.degree, _DEGREES[sum(varies)])
        rules["degree"] = degrees = degree, min(degree, _HEDGE_DEGREE)
        twins = (_twins(varies, degrees[0]), _twins(varies, degrees[1]))
        _fit(rules, twins, sample.size, sample.shocks, now, later, self.rows, self.moments, self.normal)
        return rules[0]


@cache
def _twins(varies: tuple[bool, ...], degree: int) -> np.ndarray:
    """For each two terms, the index of their product among `_add_moments`' sums, as `solve_for` needs it."""

    def monomials(most: int) -> list[tuple[int, ...]]:
        powers = product(*(range(most * used + 1) for used in reversed(varies)))
        return [each for each in powers if sum(each) <= most]

    terms, places = monomials(degree), {each: (k, 0) for k, each in enumerate(monomials(2 * degree))}
    return np.array([[places[tuple(map(add, row, column))] for column in terms] for row in terms])


# The rows of work space that follow the squeezed variables.
_GAIN, _STAKE, _FACTOR, _TARGET = range(VARIABLES, VARIABLES + 4)


@inlined
def frame_of(values: np.ndarray, paths: int) -> tuple[float, float]:
    """A regressor's mean over `paths` paths, and one over its standard deviation, or 0 if it is constant."""
    origin, sums, squares = values[0], spread(0.0), spread(0.0)
    for path in range(0, paths, LANES):
        offset = load(values, path) - origin
        sums, squares = sums + offset, squares + offset * offset
    return frame_from(origin, total(sums) / paths, total(squares) / paths)


@compiled
def _squeeze(seen: np.ndarray, paths: int, rules: np.ndarray, rows: np.ndarray) -> None:
    """Standardise each regressor into its row of `rows`, and record its centre and scale in the rules."""
    for variable in range(VARIABLES):
        centre, scale = frame_of(seen[variable], paths)
        for rule in rules:
            rule.frame[variable, 0], rule.frame[variable, 1] = centre, scale
        for path in range(0, paths if scale else 0, LANES):
            store(rows, (variable, path), squeezed(load(seen, (variable, path)), centre, scale))


@compiled
def _fit(
    rules: np.ndarray,
    twins: tuple[np.ndarray, np.ndarray],
    size: np.ndarray,
    shocks: np.ndarray,
    now: np.ndarray,
    later: np.ndarray,
    rows: np.ndarray,
    moments: np.ndarray,
    normal: np.ndarray,
) -> None:
    """Fit the rule, hedge its residuals, and fit it again with weights. Overwrites `later`."""
    rule, hedge, paths = rules[0], rules[1], len(now)
    for path in range(0, paths, LANES):  # a plain fit first
        gain = (load(now, path) - load(later, path)) / max(load(size, path), 1e-200)
        store(rows, (_TARGET, path), gain)
        store(rows, (_FACTOR, path), spread(1.0))
    _regress(rule, twins[0], paths, rows, moments, normal, _GAIN)

    distance = spread(0.0)
    for path in range(0, paths, LANES):
        distance += abs(load(rows, (_GAIN, path)))
        add_to(rows, (_TARGET, path), 0.0 - load(rows, (_GAIN, path)))
    for shock in range(len(shocks)):  # the target is now what is not yet explained
        for path in range(0, paths, LANES):
            store(rows, (_FACTOR, path), load(shocks, (shock, path)))
        _regress(hedge, twins[1], paths, rows, moments, normal, _STAKE)
        for path in range(0, paths, LANES):
            bet = load(rows, (_STAKE, path)) * load(shocks, (shock, path))
            add_to(rows, (_TARGET, path), 0.0 - bet)
            add_to(later, path, bet * load(size, path))

    close = _CLOSE * total(distance) / paths + 1e-200
    for path in range(0, paths, LANES):  # again, after hedging, and with weights
        gain = load(rows, (_GAIN, path))
        weight = close / (close + abs(gain))
        store(rows, (_TARGET, path), weight * (gain + load(rows, (_TARGET, path))))
        store(rows, (_FACTOR, path), weight)
    _regress(rule, twins[0], paths, rows, moments, normal, _GAIN)
    for path in range(0, paths, LANES):
        store(later, path, where(load(rows, (_GAIN, path)) > 0, load(now, path), load(later, path)))


@routine
def _regress(
    rule: Any,
    twins: np.ndarray,
    paths: int,
    rows: np.ndarray,
    moments: np.ndarray,
    normal: np.ndarray,
    out: int,
) -> None:
    """Fit the target by the factor times a polynomial, and put that polynomial's values in row `out`."""
    terms = len(twins)
    products = twins[terms - 1, terms - 1, 0] + 1  # in `moments`, the right side follows these
    count = products + terms
    for k in range(count):
        store(moments, k, spread(0.0))
    for path in range(0, paths, LANES):
        x, y, z = load(rows, (0, path)), load(rows, (1, path)), load(rows, (2, path))
        factor = load(rows, (_FACTOR, path))
        _add_moments(rule, 2 * rule.degree, factor * factor, x, y, z, moments, 0)
        _add_moments(rule, rule.degree, factor * load(rows, (_TARGET, path)), x, y, z, moments, products)
    for k in range(count):
        moments[k, 0] = total(load(moments, k))
    for term in range(terms):
        normal[terms, term] = moments[products + term, 0]
    solve_for(moments, twins, normal, terms, 1, _RIDGE)
    for term in range(terms):
        rule.coefficients[term] = normal[terms, terms - 1 - term]
    for path in range(0, paths, LANES):
        x, y, z = load(rows, (0, path)), load(rows, (1, path)), load(rows, (2, path))
        store(rows, (out, path), _horner(rule, x, y, z))


@inlined
def _add_moments(
    rule: Any, degree: int, weight: Vector, x: Vector, y: Vector, z: Vector, moments: np.ndarray, k: int
) -> None:
    """Add the weight times each monomial up to the degree, in the reverse of the coefficients' order."""
    for c in range(_highest(rule, 2, degree) + 1):
        with_y = weight
        for b in range(_highest(rule, 1, degree - c) + 1):
            with_x = with_y
            for _ in range(_highest(rule, 0, degree - c - b) + 1):
                add_to(moments, k, with_x)
                with_x, k = with_x * x, k + 1
            with_y *= y
        weight *= z
