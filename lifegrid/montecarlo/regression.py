"""Least-squares Monte Carlo (Longstaff and Schwartz): the parts that the papers' models' rules share.

A rule is a polynomial in the state that estimates the gain from stopping now, over going on under the
later rules. `stopping` has a whole fit for one date.
"""

import numpy as np

from lifegrid.montecarlo.jit import inlined, routine

# Each variable is standardised and then squeezed into (-1, 1), so that the few paths far out in a
# skewed tail do not bend the polynomial where the decisions are close.
_SQUEEZE = 3.0


@inlined
def squeezed(x: float, centre: float, scale: float) -> float:
    """Standardise a regressor by its centre and scale, and map it into (-1, 1)."""
    z = (x - centre) * scale
    return z / (_SQUEEZE + abs(z))


@routine
def solve_for(
    sums: np.ndarray, twins: np.ndarray, solving: np.ndarray, terms: int, sides: int, ridge: float
) -> None:
    """Solve the normal equations in `terms` terms, for the `sides` right sides after them in `solving`.

    The solutions replace the right sides.
    Many pairs of terms have the same product, summed once: twins[row, column] is its place in `sums`.
    `ridge` is a share of sums[0, 0], the constant term's square.
    """
    for row in range(terms):
        for column in range(row + 1):
            solving[row, column] = sums[twins[row, column, 0], twins[row, column, 1]]
    _solve(solving[: terms + sides, :terms], ridge * sums[0, 0] + 1e-300)


@inlined
def _solve(normal: np.ndarray, ridge: float) -> None:
    """Solve by Cholesky, in place. The rows after the square are right sides, and become the solutions.

    LAPACK's last bits depend on its number of threads. The ridge takes care of terms that are constant
    or repeat others, as they do in the first years and when nothing is random.
    """
    terms = normal.shape[1]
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


@inlined
def frame_from(origin: float, mean: float, mean_square: float) -> tuple[float, float]:
    """A regressor's centre and scale, from its first two moments about `origin`, one path's value.

    The centre is the mean. The scale is one over the standard deviation, or 0 for a constant.
    """
    variance = mean_square - mean * mean
    return origin + mean, 1 / np.sqrt(variance) if variance > (1e-12 * origin) ** 2 + 1e-200 else 0.0
