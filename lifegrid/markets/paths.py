"""A market on the dates of a policy's steps, in the form that the projection engine reads.

Today's curve is kept apart, as `Forward`, and paths are held relative to it. So one set of paths serves
every curve, and the path on which all assets earn the forward rate is all ones.
"""

import threading
from collections import OrderedDict
from collections.abc import Callable, Hashable
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from lifegrid.montecarlo.jit import scratch
from lifegrid.montecarlo.sampling import TILE

# One tile of paths at the end of one step. Each field is a factor on the forward path's value.
DATE = np.dtype(
    [
        ("discount", "f8", TILE),  # to the valuation date
        ("growth", "f8", TILE),  # 1 + the portfolio's return over the step
        ("rate", "f8", TILE),  # 1 + the one-year rate
    ],
    align=True,
)
NO_MARTINGALES = np.zeros((0, 0, 0, 0, 0), np.float32)
_CACHE_BYTES, _LEAST_CACHED = 200_000_000, 4


class Calendar(NamedTuple):
    """The lengths of the steps, in months."""

    first: int
    later: int

    def months(self, steps: int) -> np.ndarray:
        """Months since the valuation date: 0, and then the end of each step."""
        return np.concatenate([[0], self.first + self.later * np.arange(steps)])


class Forward(NamedTuple):
    """Today's curve and the short rate's variance, by month since the valuation date."""

    bonds: np.ndarray  # P(0, t)
    rates: np.ndarray  # 1 + the forward rate for the year after t
    log_bonds: np.ndarray
    rate_variances: np.ndarray  # of Hull-White's short rate
    rate_speed: float

    def without_volatility(self) -> "Forward":
        """This curve with no variance, for the forward path, where bonds have their forward prices."""
        return self._replace(rate_variances=np.zeros_like(self.rate_variances))


class Paths(NamedTuple):
    """A market's paths in tiles, as factors on the forward path's values."""

    dates: np.ndarray  # [tile, step]. There may be more steps than were asked for
    counted: np.ndarray  # [tile, lane]: 1, or 0 where a path only fills up its tile
    rates_move: bool  # if not, every `discount` and `rate` is 1, and need not be read
    martingales: np.ndarray = NO_MARTINGALES  # see markets.martingales


def new_dates(paths: int, steps: int) -> np.ndarray:
    return scratch((paths // TILE, steps), DATE)


NO_PATHS = Paths(new_dates(0, 0), np.ones((0, TILE)), False)


def forward_path(steps: int) -> Paths:
    """A tile of paths on which every asset earns the forward rate."""
    dates = new_dates(TILE, steps)
    dates.view(float)[:] = 1.0
    return Paths(dates, all_counted(TILE), False)


@lru_cache(maxsize=8)
def all_counted(paths: int) -> np.ndarray:
    return np.ones((paths // TILE, TILE))


_cache: OrderedDict[Hashable, np.ndarray] = OrderedDict()
_cache_lock = threading.Lock()


def cached_array(key: Hashable, steps: int, make: Callable[[int], np.ndarray]) -> np.ndarray:
    """Get an array from the process's cache, or `make` it. Its second axis has at least `steps` entries.

    A step's numbers never depend on the steps after it, so a longer array serves for a shorter one.
    """
    with _cache_lock:
        if (found := _cache.get(key)) is not None and found.shape[1] >= steps:
            _cache.move_to_end(key)
            return found
        _cache.pop(key, None)
    found = make(steps)
    with _cache_lock:
        _cache[key] = found
        size = sum(array.nbytes for array in _cache.values())
        while size > _CACHE_BYTES and len(_cache) > _LEAST_CACHED:
            size -= _cache.popitem(last=False)[1].nbytes
    return found
