"""exp for one step's log return, in a form that vectorises. The C library's does not."""

from lifegrid.montecarlo.jit import inlined

_HALVINGS, _TERMS = 5, 12


@inlined
def small_exp(x: float) -> float:
    """A Taylor series on x / 32, squared five times. The relative error is under 1e-13 for |x| <= 8."""
    y, value = x / 2**_HALVINGS, 1.0
    for k in range(_TERMS, 0, -1):
        value = 1 + value * (y * (1 / k))
    for _ in range(_HALVINGS):
        value *= value
    return value
