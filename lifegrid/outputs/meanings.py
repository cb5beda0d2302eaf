"""What each name in a result means, and whether its numbers are rates."""

import re
from typing import Any, NamedTuple

import xarray as xr

from lifegrid.results.totals import CHANGE
from lifegrid.store.blocks import USED
from lifegrid.store.presentation import presentation_of
from lifegrid.store.variables import is_percent

LABELS = {
    "behaviour": {
        "hold": "nobody surrenders or stops paying",
        "observed": "policyholders follow the study's rates; the best estimate",
        "optimal": "each takes what is worth most, knowing only the past",
    },
    "option": {
        "paid_up": "the right to stop paying premiums",
        "surrender": "the right to take the account and leave",
        "paid_up_resume": "the right to stop paying, and to resume later",
        "paid_up_surrender": "the right to stop paying, and to surrender later",
    },
    "strategy": {
        "best_fixed": "the best dates, picked at issue",
        "threshold": "exercise when the account crosses that year's level",
        "optimal": "the best rule that knows only the past; the option's value",
        "hindsight": "sees the future, so it is a bound and not a price",
        "observed": "customers exercise at the study's rates",
    },
    "status": {
        "ok": "the cell has its values",
        "pending": "not computed yet",
        "no_solution": "the model has no answer",
        "outside_table": "the mortality table lacks a rate that is needed",
        "failed": "the cell raised an error; the next run retries it",
    },
}
_DIMENSIONS = {
    "case": "the policy's id, or its row counted from 0",
    "count": "the number of policies that the case stands for",
    "stress": "base, or a change to the assumptions",
    "part": "the part of a mixed book",
    "behaviour": "what policyholders do",
    "flow": "the kind of cash flow; premiums are negative",
    "option": "the policyholder's right",
    "strategy": "how the right is used",
    "parameter": "the parameter that is moved",
    "year": "for policies in force, years after the valuation date; otherwise the policy year",
}


class Meaning(NamedTuple):
    """The description and unit of a variable, coordinate or parameter."""

    text: str
    unit: str = ""

    @property
    def rate(self) -> bool:
        return self.unit == "%"


def parameter_meanings(dataset: xr.Dataset) -> dict[str, Meaning]:
    return {name: Meaning(*described) for name, described in presentation_of(dataset).parameters.items()}


def meanings_of(dataset: xr.Dataset) -> dict[str, Meaning]:
    """The meaning and unit of every variable and coordinate."""
    parameters, found = parameter_meanings(dataset), {}
    for name, coordinate in dataset.coords.items():
        heading = coordinate.attrs.get("long_name", str(name))
        own = parameters.get(str(name)) or parameters.get(str(name).removeprefix("case_"))
        known = _DIMENSIONS.get(str(name), "") if name in (*dataset.dims, "count") else ""
        found[str(name)] = own or Meaning(known or ("" if heading == name else heading))
    for name, variable in dataset.data_vars.items():
        stem = str(name).removesuffix("_stderr").removesuffix(CHANGE).removesuffix(USED)
        unit = variable.attrs.get("units", "")
        rate = is_percent(stem, variable.attrs)
        found[str(name)] = Meaning(
            variable.attrs.get("long_name", str(name)), "%" if rate else "" if unit == "1" else unit
        )
    return found


def as_shown(value: Any, rate: bool = False) -> str:
    """A label or a study's setting, as a person would write it."""
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, int | float):
        if rate:
            return f"{100 * value:z.10g}%"
        return f"{value:,.12g}" if isinstance(value, float) and abs(value) >= 10_000 else f"{value:.12g}"
    if isinstance(value, str):  # an axis of numbers and a word holds them all as text
        return as_shown(float(value), True) if rate and re.fullmatch(r"-?\d+(\.\d+)?", value) else value
    if isinstance(value, list):
        return ", ".join(as_shown(item, rate) for item in value)
    if not isinstance(value, dict):
        return str(value)
    if set(value) == {"by", "values"}:
        listed = "; ".join(f"{label}: {as_shown(item, rate)}" for label, item in value["values"].items())
        return f"by {value['by']}: {listed}"
    if set(value) == {"maturities", "spots"}:
        return ", ".join(
            f"{as_shown(s, True)} at {m:g}y" for m, s in zip(value["maturities"], value["spots"])
        )
    plain = ("times", "every", "multiples")
    return ", ".join(f"{key} {as_shown(item, rate and key not in plain)}" for key, item in value.items())
