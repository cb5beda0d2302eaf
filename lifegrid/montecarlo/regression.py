"""When to stop, by least-squares Monte Carlo (Longstaff and Schwartz), for a state of any size.

A rule is a polynomial in the state that estimates the gain from stopping now, over going on under the
later rules. Paths come in tiles: a state is [variable, lane], and all paths are [tile, variable, lane].
"""

from itertools import combinations_with_replacement
from typing import NamedTuple

import numpy as np

from lifegrid.montecarlo.jit import compiled, inlined, inlined_sum, scratch
from lifegrid.montecarlo.sampling import TILE

# Each variable is standardised and then squeezed into (-1, 1), so that the few paths far out in a
# skewed tail do not bend the polynomial where the decisions are close.
_SQUEEZE = 3.0
_RIDGE = 1e-10


class Basis(NamedTuple):
    """All monomials up to a degree, and their values on one tile. Each is an earlier one times a variable."""

    variables: int
    recipe: np.ndarray  # [term] -> (earlier term, variable)
    values: np.ndarray  # [term, lane]


def polynomials(variables: int, degree: int) -> Basis:
    terms = [term for n in range(degree + 1) for term in combinations_with_replacement(range(variables), n)]
    recipe = np.array([(0, 0)] + [(terms.index(term[:-1]), term[-1]) for term in terms[1:]])
    values = scratch((len(terms), TILE))
    values[0] = 1.0
    return Basis(variables, recipe, values)


@inlined
def expand(basis: Basis, frame: np.ndarray, state: np.ndarray) -> None:
    """Evaluate the monomials on one tile. `frame` holds each variable's centre and scale."""
    values = basis.values
    for variable in range(basis.variables):
        centre, scale = frame[variable, 0], frame[variable, 1]
        for lane in range(TILE):
            z = (state[variable, lane] - centre) * scale
            values[1 + variable, lane] = z / (_SQUEEZE + abs(z))
    for term in range(1 + basis.variables, len(values)):
        earlier, variable = basis.recipe[term, 0], basis.recipe[term, 1]
        for lane in range(TILE):
            values[term, lane] = values[earlier, lane] * values[1 + variable, lane]


@inlined
def advantage(basis: Basis, coefficients: np.ndarray, out: np.ndarray) -> None:
    """The estimated gain from stopping, on the tile last expanded. A rule stops where it is positive."""
    constant = coefficients[0]
    for lane in range(TILE):
        out[lane] = constant
    for term in range(1, len(coefficients)):
        coefficient = coefficients[term]
        for lane in range(TILE):
            out[lane] += coefficient * basis.values[term, lane]


def fit_date(
    basis: Basis, states: np.ndarray, discount: np.ndarray, now: np.ndarray, later: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """One date's frame, and the coefficients for each of several choices that share its state.

    `now` and `later` are discounted payoffs by [choice, tile, lane]. Their difference is divided by
    `discount`, which depends on the past and not only on the state. `later` is then overwritten with
    what each path gets from this date on.
    """
    terms = len(basis.values)
    frame = np.empty((basis.variables, 2))
    normal, gain = np.zeros((terms + len(now), terms)), np.empty(TILE)
    _normal_equations(basis, frame, states, discount, now, later, normal, gain)
    _solve(normal)
    _stop(basis, frame, normal[terms:], states, now, later, gain)
    return frame, normal[terms:]


@compiled
def _normal_equations(
    basis: Basis,
    frame: np.ndarray,
    states: np.ndarray,
    discount: np.ndarray,
    now: np.ndarray,
    later: np.ndarray,
    normal: np.ndarray,
    gain: np.ndarray,
) -> None:
    values, terms = basis.values, len(basis.values)
    for variable in range(basis.variables):
        frame[variable, 0], frame[variable, 1] = centre_and_scale(states, variable)
    for tile in range(len(states)):
        expand(basis, frame, states[tile])
        for row in range(terms):
            for column in range(row + 1):
                normal[row, column] += _dot(values[row], values[column])
        for choice in range(len(now)):
            for lane in range(TILE):
                gain[lane] = (now[choice, tile, lane] - later[choice, tile, lane]) / discount[tile, lane]
            for column in range(terms):
                normal[terms + choice, column] += _dot(gain, values[column])


@compiled
def _stop(
    basis: Basis,
    frame: np.ndarray,
    coefficients: np.ndarray,
    states: np.ndarray,
    now: np.ndarray,
    later: np.ndarray,
    gain: np.ndarray,
) -> None:
    for tile in range(len(states)):
        expand(basis, frame, states[tile])
        for choice in range(len(now)):
            advantage(basis, coefficients[choice], gain)
            take_where_positive(gain, now[choice, tile], later[choice, tile])


@inlined
def take_where_positive(score: np.ndarray, now: np.ndarray, later: np.ndarray) -> None:
    for lane in range(TILE):  # as arithmetic, since a conditional store is several times slower
        later[lane] += (score[lane] > 0) * (now[lane] - later[lane])


@inlined_sum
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


@inlined_sum
def _dot(a: np.ndarray, b: np.ndarray) -> float:
    total = 0.0
    for lane in range(TILE):
        total += a[lane] * b[lane]
    return total


@compiled
def _solve(normal: np.ndarray) -> None:
    """Cholesky, in place. The rows after the square are right sides, and become the solutions.

    LAPACK's last bits depend on its number of threads. The ridge takes care of terms that are constant
    or repeat others, as they do in the first years and when nothing is random.
    """
    terms = normal.shape[1]
    ridge = _RIDGE * normal[0, 0]
    for column in range(terms):
        for row in range(column, len(normal)):
            left = normal[row, column]
            for k in range(column):
                left -= normal[row, k] * normal[column, k]
            normal[row, column] = (
                np.sqrt(max(left, 0.0) + ridge) if row == column else left / normal[column, column]
            )
    for side in range(terms, len(normal)):
        for row in range(terms - 1, -1, -1):
            for k in range(row + 1, terms):
                normal[side, row] -= normal[k, row] * normal[side, k]
            normal[side, row] /= normal[row, row]
