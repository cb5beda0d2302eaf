"""The Hull-White short rate, sampled exactly once a year, with a correlated asset.

The short rate is x plus a function of time that makes the model reproduce today's curve, where
dx = -speed x dt + sigma dW starts at 0.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import exprel

from lifegrid.montecarlo.draws import Stream, normals
from lifegrid.montecarlo.jit import compiled
from lifegrid.montecarlo.sampling import Chunk

# A year's three shocks. The asset's comes first, so that it is the draw that a flat rate uses.
ASSET, STATE, INTEGRAL = range(3)
_DIMENSIONS_APART = 100  # the longest term
_LEGENDRE = np.polynomial.legendre.leggauss(32)
_NODES, _WEIGHTS = (_LEGENDRE[0] + 1) / 2, _LEGENDRE[1] / 2  # a quadrature on (0, 1)


class RatePaths(NamedTuple):
    state: np.ndarray  # x[t, path]
    log_discount: np.ndarray  # -∫r from 0 to t


class HullWhite:
    def __init__(self, log_bonds: np.ndarray, speed: float, sigma: float, correlation: float) -> None:
        """`log_bonds[t]` is today's log P(0, t) for t = 0..T."""
        self.log_bonds, self.term = log_bonds, len(log_bonds) - 1
        self.decay, self.duration = np.exp(-speed), exprel(-speed)

        self.covariance = covariance_of(speed, sigma, correlation, 1.0)
        self.factor = cholesky(self.covariance)
        on_state, on_integral = _loadings(speed, sigma, np.arange(self.term)[:, None] + _NODES)

        # ∫r over year t + 1 is drift[t] + duration x[t] + the INTEGRAL shock.
        self.drift = -np.diff(log_bonds) + (on_integral**2 * _WEIGHTS).sum(axis=-1) / 2
        self.state_deviation = np.sqrt(np.cumsum([0, *(on_state**2 * _WEIGHTS).sum(axis=-1)]))
        self.forward_state_mean = -np.cumsum([0, *(on_state * on_integral * _WEIGHTS).sum(axis=-1)])

    def paths(self, stream: Stream, chunk: Chunk) -> RatePaths:
        state, log_discount = np.zeros((2, self.term + 1, chunk.size))
        for t in range(self.term):
            draws = tuple(normals(stream, chunk, t + shock * _DIMENSIONS_APART) for shock in range(3))
            _step(self.factor, self.decay, self.duration, self.drift[t], draws, t, state, log_discount)
        return RatePaths(state, log_discount)


def _loadings(speed: float, sigma: float, lags: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The loadings of dW on x and on ∫x, `lags` years later."""
    return sigma * np.exp(-speed * lags), sigma * lags * exprel(-speed * lags)


def covariance_of(speed: float, sigma: float, correlation: float, years: float) -> np.ndarray:
    """The covariance matrix of the ASSET, STATE and INTEGRAL shocks of a step of `years`.

    Each shock is an integral of a weight against dW, so covariances are integrals of products.
    Quadrature has none of the closed forms' cancellation as the speed goes to 0.
    """
    loads = np.array([np.ones_like(_NODES), *_loadings(speed, sigma, years * _NODES)])
    covariance = (loads[:, None] * loads * _WEIGHTS).sum(axis=-1) * years
    covariance[ASSET, 1:] *= correlation
    covariance[1:, ASSET] *= correlation
    return covariance


def cholesky(covariance: np.ndarray) -> np.ndarray:
    """The Cholesky factor of a 3 × 3 covariance. Unlike NumPy's, it allows a correlation of ±1."""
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
