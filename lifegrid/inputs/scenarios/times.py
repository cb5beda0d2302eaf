"""The unit in which a scenario file counts its dates."""

import re

import numpy as np

from lifegrid.errors import InputError, warn
from lifegrid.inputs.scenarios.sets import ScenarioSet
from lifegrid.inputs.tables.time_units import time_unit_in
from lifegrid.inputs.text import plain

LONGEST_TERM = 100
# Months that are read as years show a twelfth of the rate, and under a third of the volatility.
_LOW_RATE, _LOW_VOLATILITY = 0.009, 0.09


def unit_in_heading(heading: str, dates: np.ndarray) -> str | None:
    """The unit of time that a heading names. Any but years is believed only if the dates are whole."""
    unit = time_unit_in(heading)
    is_title = len(heading.split()) > 3 or re.search(r"\d|end\b", plain(heading))  # "Quarter-end 2025"
    return unit if unit == "years" or (all_whole(dates) and not is_title) else None


def all_whole(dates: np.ndarray) -> bool:
    return bool((dates == dates.round()).all())


def agreed_unit(asked: str | None, stated: set[str | None]) -> str | None:
    """The unit of time that the study (`asked`) and the files (`stated`) give, if any. Refuses a conflict."""
    in_files = sorted(filter(None, stated))
    if len(in_files) > 1:
        raise InputError(f"its dates are in both {' and '.join(in_files)}; use one of them")
    if asked and in_files and in_files != [asked]:
        raise InputError(f"dates is {asked}, but its headings say {in_files[0]}")
    return asked or next(iter(in_files), None)


def warn_unless_years(scenarios: ScenarioSet, heading: str, may_count_steps: bool) -> None:
    """Warn of dates that were taken for years, if they could well count months or quarters."""
    last = scenarios.years[-1]
    if not all_whole(scenarios.years):
        return
    rate, volatility = scenarios.spot_rate(last), np.sqrt(np.mean(scenarios.martingale.volatility[1:] ** 2))
    # Where the set has rates, their agreement with the deflators tests the unit better.
    too_calm = (
        scenarios.rate is None and last >= 12 and abs(rate) < _LOW_RATE and volatility < _LOW_VOLATILITY
    )
    if last > LONGEST_TERM or (may_count_steps and last % 12 == 0) or too_calm:
        warn(
            f"{scenarios.name}: {heading} runs to {last:g}, and was read as years. That gives a rate of "
            f"{rate:.2%} and a volatility of {volatility:.1%}; as months they would be "
            f"{(1 + rate) ** 12 - 1:.2%} and {volatility * 12**0.5:.1%}. "
            'Add dates = "years", "quarters" or "months" to scenarios'
        )
