"""An insurer's own scenarios, as the engine's paths."""

from functools import lru_cache, partial
from itertools import pairwise
from weakref import WeakKeyDictionary

import numpy as np

from lifegrid.inputs.scenarios import ScenarioSet
from lifegrid.markets.paths import Calendar, Forward, Paths, cached_array, new_dates
from lifegrid.montecarlo.sampling import REPLICATES, TILE, whole_tiles

_forwards: WeakKeyDictionary[ScenarioSet, Forward] = WeakKeyDictionary()


def implied_forward(scenarios: ScenarioSet) -> Forward:
    """The forward curve that the scenarios' mean deflators imply. Months that the set lacks are NaN."""
    if scenarios not in _forwards:
        bonds, rates = np.full((2, max(scenarios.rows) + 13), np.nan)
        for month, row in scenarios.rows.items():
            bonds[month] = scenarios.deflator[row].mean()
        before = 0
        for month, row in scenarios.rows.items():
            if month + 12 in scenarios.rows:
                rates[month] = bonds[month] / bonds[month + 12]
            elif scenarios.rate is not None and month:
                rates[month] = bonds[month] / (scenarios.deflator[row] / (1 + scenarios.rate[row])).mean()
            else:  # the last forward rate is held
                rates[month] = (bonds[before] / bonds[month]) ** (12 / max(month - before, 1))
            before = month
        _forwards[scenarios] = Forward(bonds, rates, np.log(bonds), np.zeros_like(bonds), 0.0)
    return _forwards[scenarios]


def place_in_order(paths: int) -> np.ndarray:
    """For each lane, its path's place in a list whose neighbouring pairs are each in one replicate."""
    row, replicate = np.divmod(np.arange(paths), REPLICATES)
    return row // 2 * 2 * REPLICATES + 2 * replicate + row % 2


def halves(scenarios: ScenarioSet) -> tuple[range, range]:
    """Split the scenarios into two halves, without parting a neighbouring pair."""
    middle = scenarios.count // 4 * 2
    return range(middle), range(middle, scenarios.count)


def outside(scenarios: ScenarioSet, part: range, calendar: Calendar, steps: int) -> Paths:
    """The scenarios of `part` as paths. Spare lanes repeat other scenarios, and are not counted."""
    chosen, counted = on_lanes(part)
    dates = cached_array(
        (scenarios.digest, part, calendar), steps, partial(_dates, scenarios, chosen, calendar)
    )
    return Paths(dates, counted, scenarios.rate is not None or scenarios.deflators_differ)


@lru_cache(maxsize=16)
def on_lanes(part: range) -> tuple[np.ndarray, np.ndarray]:
    """Each lane's scenario, and whether it counts."""
    # A scenario keeps its replicate in whichever part it is, so that a small set still spreads over many.
    skipped = part.start % (2 * REPLICATES)
    places = place_in_order(whole_tiles(skipped + len(part))) - skipped
    counted = (places >= 0) & (places < len(part))
    return part.start + places % len(part), counted.reshape(-1, TILE).astype(float)


def _dates(scenarios: ScenarioSet, chosen: np.ndarray, calendar: Calendar, steps: int) -> np.ndarray:
    dates, (bonds, rates, *_), months = (
        new_dates(len(chosen), steps),
        implied_forward(scenarios),
        calendar.months(steps),
    )
    for step, (start, end) in enumerate(pairwise(months)):
        before, row = scenarios.rows[start], scenarios.rows[end]
        growth = scenarios.index[row, chosen] / scenarios.index[before, chosen]
        dates["growth"][:, step] = (growth * (bonds[end] / bonds[start])).reshape(-1, TILE)
        dates["discount"][:, step] = (scenarios.deflator[row, chosen] / bonds[end]).reshape(-1, TILE)
        known = scenarios.rate
        dates["rate"][:, step] = (
            1.0 if known is None else ((1 + known[row, chosen]) / rates[end]).reshape(-1, TILE)
        )
    return dates
