"""The value of a guaranteed share in the portfolio's returns, under Hull-White rates."""

import numpy as np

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
        self.splines = np.zeros((len(rates.drift) + 1, points, 4))  # of the log value: see `_fit_spline`
        for t in reversed(range(len(rates.drift))):
            year = participation(g, alpha, bond * np.exp(-rates.drift[t]), deviation, asset)
            value = (weights * year * self._times_exp(t + 1, following, np.zeros_like(following))).sum(axis=1)
            _fit_spline(np.log(value), self.splines[t])
        self.rates = rates

    def discounted(self, paths: RatePaths) -> np.ndarray:
        """The bond's value at each time on each path, discounted to today."""
        values = paths.log_discount.copy()
        for t, (state, logs) in enumerate(zip(paths.state, values)):
            self._times_exp(t, state, logs)
        return values

    def mean_discounted(self) -> np.ndarray:
        """The exact mean of `discounted` at each time, taken under that time's forward measure."""
        shocks = np.linspace(-_SPAN, _SPAN, 161)
        weights = (shocks[1] - shocks[0]) * _density(shocks)
        rates = self.rates
        states = rates.forward_state_mean[:, None] + rates.state_deviation[:, None] * shocks
        values = np.repeat(rates.log_bonds[:, None], len(shocks), axis=1)
        for t, (state, logs) in enumerate(zip(states, values)):
            self._times_exp(t, state, logs)
        return (weights * values).sum(axis=1)

    def _times_exp(self, t: int, x: np.ndarray, logs: np.ndarray) -> np.ndarray:
        """Overwrite `logs` with exp(logs) times the bond's value at t."""
        _add_spline(self.grid[-1], self.splines[t], x.ravel(), logs.ravel())
        return np.exp(logs, out=logs)


def _density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)


@compiled
def _fit_spline(y: np.ndarray, pieces: np.ndarray) -> None:
    """The not-a-knot cubic spline on an even grid: pieces[k, n] multiplies (steps past point k)^n.

    SciPy's is slow to import and to build, and solving for alpha builds hundreds.
    """
    last, bend, pivot = len(y) - 1, pieces[:, 2], pieces[:, 3]
    # bend is half the second derivative, and bend[k-1] + 4 bend[k] + bend[k+1] is 3 second differences.
    # One cubic spans the two pieces at each end, which gives the bend between them at once.
    for k in range(1, last):
        difference = y[k - 1] - 2 * y[k] + y[k + 1]
        if k == 1 or k == last - 1:
            bend[k], pivot[k] = difference / 2, 0.0
        else:
            pivot[k] = 1 / (4 - pivot[k - 1])
            bend[k] = (3 * difference - bend[k - 1]) * pivot[k]
    for k in range(last - 2, 1, -1):
        bend[k] -= pivot[k] * bend[k + 1]
    bend[0], bend[last] = 2 * bend[1] - bend[2], 2 * bend[last - 1] - bend[last - 2]
    for k in range(last):
        pieces[k, 0], pieces[k, 3] = y[k], (bend[k + 1] - bend[k]) / 3
        pieces[k, 1] = y[k + 1] - y[k] - bend[k] - pieces[k, 3]
    pieces[last, 0] = y[last]


@compiled
def _add_spline(edge: float, pieces: np.ndarray, x: np.ndarray, out: np.ndarray) -> None:
    """Add the spline's value at each `x` to `out`. Beyond the grid, from -edge to edge, it is flat."""
    last = len(pieces) - 1.0
    per_unit = last / (2 * edge)
    for path in range(len(x)):
        steps = min(max((x[path] + edge) * per_unit, 0.0), last)
        k = np.uint32(steps)
        u = steps - k
        out[path] += ((pieces[k, 3] * u + pieces[k, 2]) * u + pieces[k, 1]) * u + pieces[k, 0]
