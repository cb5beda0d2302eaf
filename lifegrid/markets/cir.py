"""The Cox-Ingersoll-Ross short rate: dr = speed (mean - r) dt + sigma √r dW."""

import math
from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from lifegrid.montecarlo.exponential import small_exp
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

    def advance(self, rate: np.ndarray, discount: np.ndarray, shocks: np.ndarray, dt: float) -> np.ndarray:
        """Move `rate` on by dt. Returns `discount` times the step's exp(-∫r)."""
        decay = math.exp(-self.speed * dt)
        span = dt * float(exprel(-self.speed * dt))
        pull = self.mean * self.speed * span
        # The trapezoid rule, with the weight that is exact on the rate's mean path.
        weight = span / (1 + decay)
        moments = (decay, pull, self.sigma**2 * decay * span, self.sigma**2 * pull * span / 2)
        following, discounted = np.empty_like(rate), np.empty_like(rate)
        _next_rate(rate, shocks, moments, following)
        _discount(rate, following, weight, self.mean * (dt - 2 * weight), discount, discounted)
        return discounted


_CRITICAL_PSI = 1.5  # Andersen's critical variance, over the squared mean


@compiled
def _next_rate(rate: np.ndarray, shocks: np.ndarray, moments: tuple[float, ...], out: np.ndarray) -> None:
    """Andersen's (2008) quadratic-exponential scheme.

    It matches each step's mean and variance and never goes below 0, Feller's condition or not. Rates
    near 0 take the exponential branch, which has a loop of its own so that the first can vectorise.
    """
    decay, pull, per_rate, base = moments
    near_zero = 0
    for path in range(len(rate)):
        mean = decay * rate[path] + pull
        spread = (per_rate * rate[path] + base) / max(mean * mean, 1e-300)
        near_zero += spread > _CRITICAL_PSI
        spread = min(spread, _CRITICAL_PSI)
        c2 = spread / (2 - spread + math.sqrt(4 - 2 * spread))
        out[path] = mean * (1 + math.sqrt(c2) * shocks[path]) ** 2 / (1 + c2)
    for path in range(len(rate) if near_zero else 0):
        mean = decay * rate[path] + pull
        variance = per_rate * rate[path] + base
        if variance > _CRITICAL_PSI * mean * mean:
            positive = 2 * mean * mean / (variance + mean * mean)
            above = math.erfc(shocks[path] / math.sqrt(2)) / 2
            out[path] = mean / positive * math.log(positive / above) if above < positive else 0.0


@compiled
def _discount(
    rate: np.ndarray, following: np.ndarray, weight: float, rest: float, before: np.ndarray, after: np.ndarray
) -> None:
    for path in range(len(rate)):
        after[path] = before[path] * small_exp(-weight * (rate[path] + following[path]) - rest)
        rate[path] = following[path]
