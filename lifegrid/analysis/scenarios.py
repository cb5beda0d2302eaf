"""Looking at a set of scenarios, and writing lifegrid's own."""

import itertools
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

from lifegrid.analysis.tables import TextTable, with_stderr
from lifegrid.analysis.traces import places, product_model
from lifegrid.errors import InputError, listing
from lifegrid.inputs.scenarios import ScenarioSet
from lifegrid.markets.assumptions import Assumptions
from lifegrid.models.in_force.ageing import months_in_force, months_left
from lifegrid.models.in_force.declaration import DURATION, MARKET
from lifegrid.study import Study

_MOST_DATES = 40
_PATHS_AT_ONCE = 1024


def described(scenarios: ScenarioSet) -> TextTable:
    test, years = scenarios.martingale(), scenarios.years
    whole = [row for month, row in scenarios.rows.items() if month and month % 12 == 0] or range(
        1, len(years)
    )
    shown = sorted({*whole[:10], *whole[4 :: 5 if len(whole) > _MOST_DATES else 1], len(years) - 1})
    rows = []
    for before, row in itertools.pairwise([0, *shown]):
        bond, steps = scenarios.deflator[row].mean(), np.diff(years[before : row + 1])
        volatility = np.sqrt(np.average(test.volatility[before + 1 : row + 1] ** 2, weights=steps))
        rates = [] if scenarios.rate is None else [f"{f(scenarios.rate[row]):.3%}" for f in (np.mean, np.std)]
        tested = [with_stderr(test.mean[row], test.stderr[row]), "FAILS" if test.failures[row] else "ok"]
        rows.append(
            [
                f"{years[row]:.4g}",
                f"{bond:.6f}",
                f"{bond ** (-1 / years[row]) - 1:.3%}",
                f"{volatility:.2%}",
                *rates,
                *tested,
            ]
        )
    rates = [] if scenarios.rate is None else ["mean_rate", "rate_spread"]
    failed = int(test.failures.sum())
    return TextTable(
        f"{scenarios.name}: {scenarios.shape}",
        ["years", "discount_factor", "spot_rate", "volatility", *rates, "deflated_index", "martingale"],
        rows,
        [
            f"Read as: {scenarios.note}",
            "Spot rates are annual-effective, from the mean deflator. Volatility is the deflated index's, a "
            "year.",
            f"Martingale test: the deflated index loses its mean of 1 at {failed:,} of {len(years) - 1:,} "
            "dates."
            if failed
            else "Martingale test: passed. The deflated index keeps its mean of 1 at every date.",
        ],
    )


def _one_market(study: Study, where: Sequence[str]) -> Assumptions:
    chosen, names = places(study, where), [*MARKET, "scenarios"]
    moving = study.axes_that_set(names)
    indices = itertools.product(
        *(own.tolist() if k in moving else own[:1].tolist() for k, own in enumerate(chosen))
    )
    markets = {tuple(map(study.settings(index).get, names)) for index in indices}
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


def own_paths(study: Study, where: Sequence[str]) -> Iterator[pd.DataFrame]:
    """In the long layout: yearly if every policy's steps are, and to the last maturity."""
    from lifegrid.markets.outside import place_in_order
    from lifegrid.markets.paths import Calendar
    from lifegrid.markets.simulated import forward_of, simulated
    from lifegrid.montecarlo.draws import Stream
    from lifegrid.montecarlo.sampling import Chunk, chunks

    model, market, simulation = (
        product_model(study, "scenarios -o"),
        _one_market(study, where),
        study.simulation,
    )
    left = {
        months_left(term, months_in_force(*given)) for term, *given in study.combinations(["term", *DURATION])
    }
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
