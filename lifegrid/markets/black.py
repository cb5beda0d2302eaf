"""Closed forms for lognormal returns."""

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import ndtr


def call(forward: ArrayLike, strike: ArrayLike, deviation: float) -> np.ndarray:
    """E max(S - strike, 0), where S has mean `forward` >= 0 and log S has this standard deviation."""
    forward, strike = np.asarray(forward), np.asarray(strike)
    certain = np.maximum(forward - strike, 0.0)
    if deviation == 0:
        return certain
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        upper = np.log(forward / strike) / deviation + deviation / 2
        value = forward * ndtr(upper) - strike * ndtr(upper - deviation)
    return np.where((forward > 0) & (strike > 0), value, certain)


def participation(
    g: ArrayLike, alpha: ArrayLike, bond: ArrayLike, deviation: float, asset: ArrayLike = 1.0
) -> np.ndarray:
    """Today's value of 1 + max(g, alpha R) paid in a year, where R is an asset's return.

    `bond` is the value of 1 paid then, and `asset` the value of 1 + R.
    """
    g, alpha, bond = np.asarray(g), np.asarray(alpha), np.asarray(bond)
    return (1 + g) * bond + call(alpha * np.asarray(asset), (alpha + g) * bond, deviation)
