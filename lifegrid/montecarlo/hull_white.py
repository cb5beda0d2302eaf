"""The Hull-White short rate, sampled exactly once a year, with a correlated asset.

The short rate is x plus a function of time that makes the model reproduce today's curve, where
dx = -speed x dt + sigma dW starts at 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.interpolate import CubicSpline
from scipy.special import exprel

from lifegrid.montecarlo.black import participation
from lifegrid.montecarlo.draws import Stream, normals
from lifegrid.montecarlo.jit import compiled
from lifegrid.montecarlo.sampling import Chunk

# A year's three shocks. The asset's comes first, so that it is the draw that a flat rate uses.
ASSET, STATE, INTEGRAL = range(3)
_DIMENSIONS_APART = 100  # the longest term
_SPAN = 8.0  # standard deviations that a grid or a quadrature covers on each side


class RatePaths(NamedTuple):
    state: np.ndarray  # x[t, path]
    log_discount: np.ndarray  # -∫r from 0 to t


class HullWhite:
    def __init__(self, log_bonds: np.ndarray, speed: float, sigma: float, correlation: float) -> None:
        """`log_bonds[t]` is today's log P(0, t) for t = 0..T."""
        self.log_bonds, self.term = log_bonds, len(log_bonds) - 1
        self.decay, self.duration = np.exp(-speed), exprel(-speed)

        # Each shock is an integral of a weight against dW, so covariances are integrals of products.
        # Quadrature has none of the closed forms' cancellation as the speed goes to 0.
        nodes, weights = np.polynomial.legendre.leggauss(32)
        lags, weights = np.arange(self.term)[:, None] + (nodes + 1) / 2, weights / 2
        on_state, on_integral = sigma * np.exp(-speed * lags), sigma * lags * exprel(-speed * lags)
        loads = np.array([np.ones_like(nodes), on_state[0], on_integral[0]])
        self.covariance = (loads[:, None] * loads * weights).sum(axis=-1)
        self.covariance[ASSET, 1:] *= correlation
        self.covariance[1:, ASSET] *= correlation
        self.factor = _cholesky(self.covariance)

        # ∫r over year t + 1 is drift[t] + duration x[t] + the INTEGRAL shock.
        self.drift = -np.diff(log_bonds) + (on_integral**2 * weights).sum(axis=-1) / 2
        self.state_deviation = np.sqrt(np.cumsum([0, *(on_state**2 * weights).sum(axis=-1)]))
        self.forward_state_mean = -np.cumsum([0, *(on_state * on_integral * weights).sum(axis=-1)])

    def paths(self, stream: Stream, chunk: Chunk) -> RatePaths:
        state, log_discount = np.zeros((2, self.term + 1, chunk.size))
        for t in range(self.term):
            draws = tuple(normals(stream, chunk, t + shock * _DIMENSIONS_APART) for shock in range(3))
            _step(self.factor, self.decay, self.duration, self.drift[t], draws, t, state, log_discount)
        return RatePaths(state, log_discount)


def _cholesky(covariance: np.ndarray) -> np.ndarray:
    """NumPy's refuses the singular matrix that a correlation of ±1 gives."""
    factor, left = np.zeros((3, 3)), covariance.copy()
    for k in range(3):
        if left[k, k] > 1e-13 * covariance[k, k]:
            factor[k:, k] = left[k:, k] / np.sqrt(left[k, k])
            left -= np.outer(factor[:, k], factor[:, k])
    return factor


@compiled
def _step(
    factor: np.ndarray,
    decay: float,
    duration: float,
    drift: float,
    draws: tuple[np.ndarray, ...],
    t: int,
    state: np.ndarray,
    log_discount: np.ndarray,
) -> None:
    a, b = factor[STATE, 0], factor[STATE, 1]
    c, d, e = factor[INTEGRAL, 0], factor[INTEGRAL, 1], factor[INTEGRAL, 2]
    first, second, third = draws
    for path in range(len(first)):
        integral = drift + duration * state[t, path] + c * first[path] + d * second[path] + e * third[path]
        log_discount[t + 1, path] = log_discount[t, path] - integral
        state[t + 1, path] = decay * state[t, path] + a * first[path] + b * second[path]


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
