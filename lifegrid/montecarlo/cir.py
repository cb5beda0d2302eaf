"""The Cox-Ingersoll-Ross short rate: dr = speed (mean - r) dt + sigma √r dW."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from lifegrid.montecarlo.jit import compiled


class CIR(NamedTuple):
    start: float
    speed: float
    mean: float
    sigma: float

    def bond(self, maturity: np.ndarray) -> np.ndarray:
        """P(0, t), in a form that stays exact as sigma or the speed goes to 0."""
        gamma = math.hypot(self.speed, math.sqrt(2) * self.sigma)
        if gamma == 0:
            return np.exp(-self.start * maturity)
        span = maturity * exprel(-gamma * maturity)
        y = np.maximum(span * self.sigma**2 / (gamma + self.speed), 1e-300)
        log_a = 2 * self.speed * self.mean / (gamma + self.speed) * (-span * (np.log1p(-y) / y) - maturity)
        return np.exp(log_a - self.start * span / (1 - y))

    def advance(self, rate: np.ndarray, integral: np.ndarray, shocks: np.ndarray, dt: float) -> None:
        """Move `rate` on by dt, and add the step's ∫r to `integral`."""
        decay, span = math.exp(-self.speed * dt), dt * float(exprel(-self.speed * dt))
        pull = self.mean * self.speed * span
        # The trapezoid rule, with the weight that is exact on the rate's mean path.
        weight = span / (1 + decay)
        moments = (decay, pull, self.sigma**2 * decay * span, self.sigma**2 * pull * span / 2)
        _step(rate, integral, shocks, moments, weight, self.mean * (dt - 2 * weight))


@compiled
def _step(
    rate: np.ndarray,
    integral: np.ndarray,
    shocks: np.ndarray,
    moments: tuple[float, float, float, float],
    weight: float,
    rest: float,
) -> None:
    """Andersen's (2008) quadratic-exponential scheme.

    It matches each step's mean and variance and never goes below 0, Feller's condition or not.
    """
    decay, pull, per_rate, base = moments
    for path in range(len(rate)):
        mean, z = decay * rate[path] + pull, shocks[path]
        spread = (per_rate * rate[path] + base) / max(mean * mean, 1e-300)
        if spread <= 1.5:
            c2 = spread / (2 - spread + math.sqrt(4 - 2 * spread))
            following = mean * (1 + math.sqrt(c2) * z) ** 2 / (1 + c2)
        else:
            positive, above = 2 / (spread + 1), math.erfc(z / math.sqrt(2)) / 2
            following = mean / positive * math.log(positive / above) if above < positive else 0.0
        integral[path] += weight * (rate[path] + following) + rest
        rate[path] = following
