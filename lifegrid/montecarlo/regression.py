"""When to stop, by least-squares Monte Carlo (Longstaff and Schwartz), for a state of any size.

A rule is a polynomial in the state that estimates the gain from stopping now, over going on under the
later rules. Paths come in tiles: a state is [variable, lane], and all paths are [tile, variable, lane].
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from lifegrid.montecarlo.jit import compiled, compiled_sum
from lifegrid.montecarlo.sampling import TILE

# Each variable is standardised and then squeezed into (-1, 1), so that the few paths far out in a
# skewed tail do not bend the polynomial where the decisions are close.
_SQUEEZE = 3.0
_RIDGE = 1e-10


class Basis(NamedTuple):
    """All monomials up to a degree. Each is an earlier one times a variable."""

    variables: int
    recipe: np.ndarray  # [term] -> (earlier term, variable)
    values: np.ndarray  # scratch: [term, lane]

    @property
    def rule_size(self) -> int:
        """A rule holds each term's coefficient, then each variable's centre and scale."""
        return len(self.recipe) + 2 * self.variables


def polynomials(variables: int, degree: int) -> Basis:
    terms = [term for n in range(degree + 1) for term in combinations_with_replacement(range(variables), n)]
    recipe = np.array([(0, 0)] + [(terms.index(term[:-1]), term[-1]) for term in terms[1:]])
    return Basis(variables, recipe, np.ones((len(terms), TILE)))


@compiled
def _expand(basis: Basis, rule: np.ndarray, state: np.ndarray) -> None:
    terms, values = len(basis.recipe), basis.values
    for variable in range(basis.variables):
        centre, scale = rule[terms + 2 * variable], rule[terms + 2 * variable + 1]
        for lane in range(TILE):
            z = (state[variable, lane] - centre) * scale
            values[1 + variable, lane] = z / (_SQUEEZE + abs(z))
    for term in range(1 + basis.variables, terms):
        earlier, variable = basis.recipe[term, 0], basis.recipe[term, 1]
        for lane in range(TILE):
            values[term, lane] = values[earlier, lane] * values[1 + variable, lane]


@compiled
def advantage(basis: Basis, rule: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    """The rule's estimate of the gain from stopping, for one tile. It stops where this is positive."""
    _expand(basis, rule, state)
    for lane in range(TILE):
        out[lane] = 0.0
    for term in range(len(basis.recipe)):
        coefficient = rule[term]
        for lane in range(TILE):
            out[lane] += coefficient * basis.values[term, lane]


def fit_date(basis: Basis, states: np.ndarray, now: np.ndarray, later: np.ndarray, discount: np.ndarray) -> np.ndarray:
    """Fit one date's rule, and put into `later` what each path gets from this date on.

    `now` and `later` are discounted payoffs. Their difference is divided by `discount`, which depends
    on the past and not only on the state.
    """
    terms = len(basis.recipe)
    rule = np.zeros(basis.rule_size)
    _fit(basis, states, now, later, discount, rule, np.zeros((terms + 1, terms)), np.empty(TILE))
    return rule


@compiled
def _fit(
    basis: Basis,
    states: np.ndarray,
    now: np.ndarray,
    later: np.ndarray,
    discount: np.ndarray,
    rule: np.ndarray,
    normal: np.ndarray,
    gain: np.ndarray,
) -> None:
    terms, values = len(basis.recipe), basis.values
    for variable in range(basis.variables):
        rule[terms + 2 * variable], rule[terms + 2 * variable + 1] = centre_and_scale(states, variable)
    for tile in range(len(states)):
        _expand(basis, rule, states[tile])
        for lane in range(TILE):
            gain[lane] = (now[tile, lane] - later[tile, lane]) / discount[tile, lane]
        for row in range(terms):
            normal[terms, row] += _dot(values[row], gain)
            for column in range(row + 1):
                normal[row, column] += _dot(values[row], values[column])
    _solve(normal, rule)
    for tile in range(len(states)):
        advantage(basis, rule, states[tile], gain)
        for lane in range(TILE):
            later[tile, lane] = now[tile, lane] if gain[lane] > 0 else later[tile, lane]


@compiled_sum
def centre_and_scale(states: np.ndarray, variable: int) -> tuple[float, float]:
    """A variable's mean, and one over its standard deviation: 0 if it is the same on all paths."""
    origin, total, squares = states[0, variable, 0], 0.0, 0.0
    for tile in range(len(states)):
        for lane in range(TILE):
            offset = states[tile, variable, lane] - origin
            total += offset
            squares += offset * offset
    mean = total / (len(states) * TILE)
    variance = squares / (len(states) * TILE) - mean * mean
    return origin + mean, 1 / np.sqrt(variance) if variance > (1e-12 * origin) ** 2 + 1e-200 else 0.0


@compiled_sum
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for lane in range(TILE):
        total += a[lane] * b[lane]
    return total


@compiled
def _solve(normal: np.ndarray, out: np.ndarray) -> None:
    """Cholesky on the normal equations, whose right side is their last row.

    LAPACK's last bits depend on its number of threads. The ridge takes care of terms that are constant
    or repeat others, as they do in the first years and when nothing is random.
    """
    terms = normal.shape[1]
    ridge = _RIDGE * normal[0, 0]
    for column in range(terms):
        for row in range(column, terms + 1):
            left = normal[row, column]
            for k in range(column):
                left -= normal[row, k] * normal[column, k]
            normal[row, column] = np.sqrt(max(left, 0.0) + ridge) if row == column else left / normal[column, column]
    for row in range(terms - 1, -1, -1):
        left = normal[terms, row]
        for k in range(row + 1, terms):
            left -= normal[k, row] * out[k]
        out[row] = left / normal[row, row]
