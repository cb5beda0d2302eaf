"""When to stop, by a level that the first state variable must cross (Andersen 1999).

A rule is (slope, offset), and stops where slope * state + offset > 0. Arrays are as in `regression`.
"""

import numpy as np

from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.regression import centre_and_scale, take_where_positive
from lifegrid.montecarlo.sampling import TILE

_BINS, _BINS_PER_DEVIATION = 128, 16  # candidate levels, out to four standard deviations


@inlined
def margin(rule: np.ndarray, state: np.ndarray, out: np.ndarray) -> None:
    slope, offset = rule[0], rule[1]
    for lane in range(TILE):
        out[lane] = slope * state[0, lane] + offset


def fit_level(states: np.ndarray, now: np.ndarray, later: np.ndarray) -> np.ndarray:
    """The level and side that gain most on these paths, always and never among them."""
    gains = np.zeros(_BINS)
    centre, scale = _gains_by_bin(states, now, later, gains)
    below = np.cumsum(gains)[:-1]
    total = below[-1] + gains[-1]
    best = int(np.argmax(np.concatenate([[0.0, total], below, total - below])))
    if best < 2 or scale == 0:
        return np.array([0.0, 1.0 if total > 0 else -1.0])
    is_above, edge = divmod(best - 2, _BINS - 1)
    level = centre + (edge + 1 - _BINS // 2) / (_BINS_PER_DEVIATION * scale)
    return np.array([1.0, -level] if is_above else [-1.0, level])


@compiled
def _gains_by_bin(
    states: np.ndarray, now: np.ndarray, later: np.ndarray, gains: np.ndarray
) -> tuple[float, float]:
    centre, scale = centre_and_scale(states, 0)
    for tile in range(len(states)):
        for lane in range(TILE):
            place = (states[tile, 0, lane] - centre) * scale * _BINS_PER_DEVIATION + _BINS // 2
            gains[int(min(max(place, 0.0), _BINS - 1.0))] += now[tile, lane] - later[tile, lane]
    return centre, scale


@compiled
def apply_level(
    rule: np.ndarray, states: np.ndarray, now: np.ndarray, later: np.ndarray, score: np.ndarray
) -> None:
    """Put into `later` what each path gets from this date on."""
    for tile in range(len(states)):
        margin(rule, states[tile], score)
        take_where_positive(score, now[tile], later[tile])
