"""Turn yearly rates of lapse into the shares that lapse in a shorter step, on a tile of paths."""

import numpy as np

from lifegrid.montecarlo.jit import inlined
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, anywhere, load, spread, store, where

# So many terms of its series give 1 - (1 - w)^h to the last bit, for w up to 1/8 and up to 1/4.
_FEW_TERMS, SERIES_TERMS = 17, 26


@inlined
def lapse_series(length: float, series: np.ndarray) -> None:
    """Fill in the power series of 1 - (1 - w)^length, from the term in w on."""
    series[0] = length
    for k in range(1, SERIES_TERMS):
        series[k] = series[k - 1] * (k - length) / (k + 1)


@inlined
def to_step_shares(rates: np.ndarray, length: float, series: np.ndarray) -> None:
    """Replace a tile's yearly rates w by their shares 1 - (1 - w)^length in a step that is under a year."""
    rate = share = spread(0.0)
    for lane in range(0, TILE, LANES):
        before, rate = rate, load(rates, lane)
        if anywhere(abs(rate - before) > 0):  # often all paths have the same
            share = spread(0.0)  # a power does not vectorise, but its series does
            for k in range(SERIES_TERMS - 1 if anywhere(rate > 1 / 8) else _FEW_TERMS - 1, -1, -1):
                share = share * rate + series[np.uintp(k)]
            share *= rate
            if anywhere(rate > 1 / 4):
                store(rates, lane, where(rate > 1 / 4, 0 - rate, share))  # the sign marks those for a power
                for own in range(lane, lane + LANES):
                    if rates[own] < 0:
                        rates[own] = 1 - (1 + rates[own]) ** length
                share = load(rates, lane)
        store(rates, lane, share)
