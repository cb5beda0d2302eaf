"""The table that describes a set of scenarios: its curve, its volatility and its martingale test."""

import itertools

import numpy as np

from lifegrid.inputs.scenarios import ScenarioSet
from lifegrid.outputs.tables import TextTable, with_stderr

_MOST_DATES = 40


def scenario_table(scenarios: ScenarioSet) -> TextTable:
    """Tabulate a scenario set's curve, volatility and martingale test, at whole years if it has any."""
    test, years = scenarios.martingale, scenarios.years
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
