"""The value of a guaranteed share in the portfolio's returns, under Hull-White rates."""

import numpy as np
from scipy.interpolate import CubicSpline

from lifegrid.markets.black import participation
from lifegrid.markets.hull_white import ASSET, INTEGRAL, STATE, HullWhite, RatePaths
from lifegrid.montecarlo.jit import compiled

_SPAN = 8.0  # standard deviations that a grid or a quadrature covers on each side


class ParticipatingBond:
    """The value at t, given x[t], of 1 that is credited with 1 + max(g, alpha R) each year until T.

    Backward induction on a grid of x. Given next year's x, a year's value is a Black formula, so one
    quadrature over that x is enough.
    """

    def __init__(self, rates: HullWhite, g: float, alpha: float, sigma: float) -> None:
        cov = rates.covariance
        on_state = cov[STATE] / np.sqrt(cov[STATE, STATE])  # each shock's load on the state's own
        left = cov - np.outer(on_state, on_state)
        spread = np.array([sigma, 0.0, 1.0])  # the log return's loads on the shocks
        deviation = np.sqrt(max(spread @ left @ spread, 0.0))

        # The trapezoid rule converges at once on a smooth integrand, so its step follows the
        # width of the payoff's rounded kink; the grid follows that width in x.
        step = np.clip(0.8 * deviation / max(abs(spread @ on_state), 1e-300), 0.02, 0.7)
        shocks = step * np.arange(-np.ceil(_SPAN / step), np.ceil(_SPAN / step) + 1)
        weights = step * _density(shocks)
        edge = _SPAN * rates.state_deviation[-1]
        points = int(np.clip(10 * edge / np.sqrt(spread @ cov @ spread), 48, 1024))
        self.grid = np.linspace(-edge, edge, points)

        states = self.grid[:, None]
        following = np.clip(rates.decay * states + on_state[STATE] * shocks, -edge, edge)
        asset = np.exp(sigma * on_state[ASSET] * shocks - (sigma * on_state[ASSET]) ** 2 / 2)
        bond = np.exp(-rates.duration * states - on_state[INTEGRAL] * shocks + left[INTEGRAL, INTEGRAL] / 2)
        self.log_values = [CubicSpline(self.grid, np.zeros(points))]
        for drift in rates.drift[::-1]:
            year = participation(g, alpha, bond * np.exp(-drift), deviation, asset)
            value = (weights * year * np.exp(self.log_values[0](following))).sum(axis=1)
            self.log_values.insert(0, CubicSpline(self.grid, np.log(value)))
        self.rates = rates

    def discounted(self, paths: RatePaths) -> np.ndarray:
        """The bond's value at each time on each path, discounted to today."""
        logs = paths.log_discount.copy()
        for spline, state, out in zip(self.log_values, paths.state, logs):
            _add_spline(self.grid, spline.c, state, out)
        return np.exp(logs, out=logs)

    def mean_discounted(self) -> np.ndarray:
        """The exact mean of `discounted` at each time, taken under that time's forward measure."""
        shocks = np.linspace(-_SPAN, _SPAN, 161)
        weights = (shocks[1] - shocks[0]) * _density(shocks)
        rates = self.rates
        states = rates.forward_state_mean[:, None] + rates.state_deviation[:, None] * shocks
        states = np.clip(states, self.grid[0], self.grid[-1])
        logs = np.array([spline(x) for spline, x in zip(self.log_values, states)])
        return (weights * np.exp(logs + rates.log_bonds[:, None])).sum(axis=1)


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@compiled
def _add_spline(grid: np.ndarray, pieces: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """SciPy searches for each point's piece; on an even grid it can be computed."""
    per_unit = 1 / (grid[1] - grid[0])
    for path in range(len(x)):
        inside = min(max(x[path], grid[0]), grid[-1])
        k = min(int((inside - grid[0]) * per_unit), len(grid) - 2)
        u = inside - grid[k]
        out[path] += ((pieces[0, k] * u + pieces[1, k]) * u + pieces[2, k]) * u + pieces[3, k]
