"""exp for one step's log return, in a form that vectorises. The C library's does not."""

import math

import numpy as np

from lifegrid.montecarlo.jit import inlined

_HALVINGS = 5
_SERIES = np.array([1 / math.factorial(k) for k in range(12, -1, -1)])


@inlined
def small_exp(x: float) -> float:
    """exp(x) by a Taylor series on x / 32, squared five times. Relative error under 1e-13 for |x| <= 8."""
    y, value = x / 2**_HALVINGS, 0.0
    for k in range(len(_SERIES)):
        value = value * y + _SERIES[k]
    for _ in range(_HALVINGS):
        value *= value
    return value
