"""The parameter `scenarios`, and what it asks of the rest of a study."""

import os
from collections.abc import Mapping
from typing import Any

from lifegrid.contract import Outputs
from lifegrid.errors import InputError, listing, warn
from lifegrid.inputs import scenarios
from lifegrid.inputs.scenarios import COLUMNS, SERIES, LongFile, ScenarioSet, WideFiles
from lifegrid.inputs.scenarios.sets import NO_DEFLATOR
from lifegrid.inputs.tables.frames import is_frame
from lifegrid.parameters.kinds import DecimalMark, Kind, ListOf, Switch, Text, Word, is_list, parse_table
from lifegrid.parameters.market import one_term_structure
from lifegrid.parameters.sources import TIME_UNIT, LongTable, with_table_as_file


class _Headings(Kind):
    def parse(self, value: Any) -> dict[str, str]:
        if not isinstance(value, Mapping):
            raise InputError('must give each name its heading, as in { scenario = "Trial" }')
        return parse_table(value, dict.fromkeys(COLUMNS, Text()))


class _StepFactors(Kind):
    """True, false, or a list of the series that hold each step's factor."""

    def parse(self, value: Any) -> tuple[str, ...]:
        series = ("cash_index", "deflator", "index")
        if is_list(value):
            named = set(ListOf(Word(series)).parse(value))
            discounting = series[:2] if named - {"index"} else ()  # a set has one of these two
            return tuple(sorted({*named, *discounting}))
        return series if Switch().parse(value) else ()


_KEYS = {"dates": TIME_UNIT, "step_factors": _StepFactors(), "decimal": DecimalMark()}
_LONG_KEYS = {
    "file": LongTable(),
    "sheet": Text(),
    "columns": _Headings(),
    "ignore_others": Switch(),
    **_KEYS,
}
_WIDE_KEYS = {**dict.fromkeys(SERIES, LongTable()), "rows": Word(("scenarios", "dates")), **_KEYS}


class Scenarios(Kind):
    """The kind of the parameter `scenarios`: one file in the long layout, or a file for each series."""

    def parse(self, value: Any) -> LongFile | WideFiles:
        if isinstance(value, str | os.PathLike) or is_frame(value):
            value = {"file": value}
        if not isinstance(value, Mapping):
            raise InputError(
                'must be a path, { file, sheet, columns }, or { deflator = "d.csv", index = "i.csv" }'
            )
        value = with_table_as_file(value)
        if value.keys().isdisjoint(SERIES) or "file" in value:
            given = parse_table(value, _LONG_KEYS, ("file",))
            return LongFile(**given.pop("columns", {}), **given)
        given = parse_table(value, _WIDE_KEYS, ("index",))
        if given.keys().isdisjoint(("deflator", "cash_index")):
            raise InputError(NO_DEFLATOR)
        for pair in (("deflator", "cash_index"), ("rate", "bond_price")):
            if given.keys() >= set(pair):
                raise InputError(f"give {' or '.join(pair)}, not both")
        return WideFiles(**given)

    def load(self, value: LongFile | WideFiles, folder: str) -> ScenarioSet:
        return scenarios.load(value, folder)


def one_market(
    scenarios: ScenarioSet | None,
    sigma: float | None,
    r: float | None,
    curve: object,
    curve_shift: float,
    rate_sigma: float,
    rate_speed: float | None,
    correlation: float,
) -> None:
    """Refuse market parameters that are given together with outside scenarios."""
    if scenarios is None:
        return
    given = {"sigma": sigma, "r": r, "curve": curve, "rate_speed": rate_speed}
    given |= {
        "curve_shift": curve_shift or None,
        "rate_sigma": rate_sigma or None,
        "correlation": correlation or None,
    }
    if names := [name for name, value in given.items() if value is not None]:
        raise InputError(
            f"scenarios replace all market parameters, so {listing(names)} would have no effect; remove them"
        )


def sigma_given(scenarios: ScenarioSet | None, sigma: float | None) -> None:
    """Require sigma or scenarios, for a product whose formulas read the portfolio's return."""
    if scenarios is None and sigma is None:
        raise InputError("sigma is missing: volatility of the portfolio. Or give scenarios")


def own_market(scenarios: ScenarioSet | None) -> None:
    """Refuse outside scenarios, for a product whose formulas ask for the prices of bonds."""
    if scenarios is not None:
        raise InputError(
            "the product asks for period.bond, which outside scenarios cannot give. Use lifegrid's own "
            "market, or period.rate, which is for one year"
        )


def rates_given(scenarios: ScenarioSet | None, r: float | None, curve: Any) -> None:
    if scenarios is None:
        one_term_structure(r, curve)


def rates_seen(scenarios: ScenarioSet | None, surrender_response: float, outputs: Outputs) -> None:
    """If the scenarios have no rates, refuse surrender_response, and warn that `optimal` cannot see them."""
    if scenarios is None or scenarios.rate is not None:
        return
    if surrender_response:
        raise InputError(f"surrender_response needs rates, and {scenarios.name} has no rate or bond_price")
    if "optimal" in outputs["behaviours"]:
        warn(
            f"{scenarios.name} has no rate or bond_price, so optimal's rule cannot see rates. If they move, "
            "its value is too low"
        )


def require_dates(monthly: bool, scenarios: ScenarioSet | None, months_left: int) -> None:
    """Refuse a policy that needs a date which the set lacks. Dates are never interpolated."""
    if scenarios is None:
        return
    if months_left > max(scenarios.rows):
        raise InputError(
            f"the policy has {months_left / 12:.4g} years left, and {scenarios.name} ends at "
            f"{scenarios.years[-1]:.4g}. Scenarios are never extended, so it needs a longer file"
        )
    missed = [month for month in range(months_left, 0, -1 if monthly else -12) if month not in scenarios.rows]
    if missed:
        rounding = ", or set round_duration = true, which moves each policy to its nearest anniversary"
        raise InputError(
            f"the policy needs month {missed[-1]}, which is no date of {scenarios.name}. Use a monthly file"
            + (rounding if not monthly and months_left % 12 else "")
        )
