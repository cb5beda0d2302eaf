"""lifegrid's own simulated paths, as a table of scenarios."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd

from lifegrid.errors import InputError, listing
from lifegrid.markets.assumptions import Assumptions
from lifegrid.projection.valuation.declaration import MARKET
from lifegrid.projection.valuation.lives import TERM, Lives
from lifegrid.results.filters import Filters
from lifegrid.results.traces import one_part, positions_kept, product_model
from lifegrid.study import Study
from lifegrid.study.parts import Parts
from lifegrid.study.variations import Along

_PATHS_AT_ONCE = 1024


def _one_market(study: Study, where: Filters) -> Assumptions:
    """The market assumptions that `where` selects. Refuses a selection that has more than one set."""
    chosen, names = positions_kept(study, where), [*MARKET, "scenarios"]
    sources = [part.get(name) for part in (study.grid.base, *study.grid.stresses) for name in names]
    moving = {source.axis for source in sources if isinstance(source, Along)}
    moving |= {len(chosen) - 1} if study.stresses else set()
    numbers = np.zeros(1, int)
    for axis, positions in enumerate(chosen):
        numbers = (numbers[:, None] * study.shape[axis] + positions[: None if axis in moving else 1]).ravel()
    markets = set(study.written_grid.cells(numbers).distinct(names)[0])
    if len(markets) != 1:
        varying = [name for name, values in zip(names, zip(*markets)) if len(set(values)) > 1]
        raise InputError(
            f"a file holds one market, and this study varies {listing(varying)}. Choose with --where"
        )
    given: dict[str, Any] = dict(zip(names, markets.pop()))
    if given.pop("scenarios") is not None:
        raise InputError("this study has scenarios of its own, so lifegrid makes none for it")
    given["curve"] = study.inputs.get(given["curve"])
    return Assumptions(**given)


def own_paths(parts: Parts, where: Filters) -> Iterator[pd.DataFrame]:
    """The study's paths in the long layout, to its last maturity. Yearly if every policy's steps are."""
    from lifegrid.markets.outside import place_in_order
    from lifegrid.markets.paths import Calendar
    from lifegrid.markets.simulated import forward_of, simulated
    from lifegrid.montecarlo.draws import Stream
    from lifegrid.montecarlo.sampling import Chunk, chunks

    study, where = one_part(parts, where)
    model, simulation = product_model(study, "scenarios -o"), study.simulation
    market = _one_market(study, where)
    left = {months for cells in study.sweep(TERM) for months in np.unique(Lives(cells).months_left).tolist()}
    step = 1 if model.product.monthly or any(months % 12 for months in left) else 12
    calendar, count, forward = Calendar(step, step), max(max(left) // step, 1), forward_of(market)
    months, first = calendar.months(count), 1
    for number, start, stop in chunks(0, simulation.paths):
        for low in range(start, stop, _PATHS_AT_ONCE):
            part = Chunk(number, low, min(low + _PATHS_AT_ONCE, stop))
            dates = simulated(
                market, calendar, count, Stream(simulation.seed, simulation.sampling), part
            ).dates
            order = np.argsort(place_in_order(part.size))
            discount, growth, rate = (
                np.pad(
                    dates[name][:, :count].swapaxes(1, 2).reshape(-1, count)[order],
                    [(0, 0), (1, 0)],
                    constant_values=1,
                )
                for name in ("discount", "growth", "rate")
            )
            yield pd.DataFrame(
                {
                    "scenario": np.repeat(np.arange(first, first := first + part.size), len(months)),
                    "month" if step == 1 else "time": np.tile(months // step, part.size),
                    "deflator": (discount * forward.bonds[months]).ravel(),
                    "index": (growth.cumprod(axis=1) / forward.bonds[months]).ravel(),
                    "rate": (rate * forward.rates[months] - 1).ravel(),
                }
            )
