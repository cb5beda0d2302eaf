"""Stopping rules by a threshold that one variable must cross (Andersen 1999)."""

from typing import Any

import numpy as np

from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.stopping import frame_of
from lifegrid.montecarlo.vectors import LANES, Vector, load, store, where

LEVEL = np.dtype([("slope", "f8"), ("offset", "f8")])
_BINS, _BINS_PER_DEVIATION = 128, 16  # candidate levels, out to four standard deviations


@inlined
def margin(level: Any, state: Vector) -> Vector:
    """How far the state is past the rule's threshold. The rule stops where this is positive."""
    return level.slope * state + level.offset


def fit_level(state: np.ndarray, now: np.ndarray, later: np.ndarray) -> np.void:
    """Find the threshold, and the side of it, where stopping gains most. It may stop always, or never.

    `now` and `later` are the payoffs of stopping and of going on. `later` is then overwritten with what
    each path gets from this date on.
    """
    level = np.zeros(1, LEVEL)
    _fit_level(state, now, later, np.zeros(_BINS), level)
    return level[0]


@compiled
def _fit_level(
    state: np.ndarray, now: np.ndarray, later: np.ndarray, gains: np.ndarray, out: np.ndarray
) -> None:
    """Bin the gains by state, write the best threshold to `out[0]`, and apply it to `later`."""
    level, (centre, scale) = out[0], frame_of(state, len(state))
    per_unit = scale * _BINS_PER_DEVIATION
    for path in range(len(state)):
        place = (state[path] - centre) * per_unit + _BINS // 2
        gains[int(min(max(place, 0.0), _BINS - 1.0))] += now[path] - later[path]
    for k in range(1, _BINS):
        gains[k] += gains[k - 1]

    always = gains[_BINS - 1]
    best, level.offset = max(always, 0.0), 1.0 if always > 0 else -1.0
    for k in range(_BINS - 1 if scale else 0):
        gain, side = (gains[k], -1.0) if 2 * gains[k] >= always else (always - gains[k], 1.0)
        if gain > best:
            best, level.slope, level.offset = gain, side, -side * (centre + (k + 1 - _BINS // 2) / per_unit)
    for path in range(0, len(state), LANES):
        store(later, path, where(margin(level, load(state, path)) > 0, load(now, path), load(later, path)))
