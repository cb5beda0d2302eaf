"""The parameters and outputs that every product has."""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import date
from typing import Any, NamedTuple

import numpy as np

from lifegrid.contract import MONEY, Choice, Layout, Outputs, Variable
from lifegrid.errors import LifegridWarning
from lifegrid.parameters.kinds import (
    RATE,
    Day,
    Declared,
    Number,
    Schedule,
    Switch,
    Word,
    declared,
    parameter,
)
from lifegrid.parameters.life import Life
from lifegrid.parameters.market import MarketParameters, speed_given
from lifegrid.projection.product import Parameter, Product
from lifegrid.projection.valuation.ageing import age_at_issue, months_in_force
from lifegrid.projection.valuation.scenarios import Scenarios, one_market, rates_given, rates_seen

BEHAVIOURS = ("hold", "observed", "optimal")
RIGHTS = ("surrender", "paid_up")
FLOWS = ("premiums", "deaths", "surrenders", "maturities", "expenses")
HEADLINE = ("liability", "time_value", "option_value")
OUTPUTS = {
    "behaviours": Choice(BEHAVIOURS, BEHAVIOURS),
    "rights": Choice(RIGHTS, RIGHTS[:1]),
    "cash_flows": Choice((), False),
}
DURATION = ("duration", "duration_months", "issue_date", "valuation_date", "round_duration", "term")
MARKET = tuple(declared(MarketParameters))


class _Duration(Number):
    """A book may list business that is still to be issued, with durations below 0."""

    def accepts(self, numbers: np.ndarray) -> np.ndarray:
        return super().accepts(np.abs(numbers))


@dataclass(frozen=True, kw_only=True)
class _Ageing:
    duration: float | None = parameter(_Duration(0, 150), "years since issue", None)
    duration_months: float | None = parameter(_Duration(0, 1800), "months since issue", None)
    issue_date: date | None = parameter(Day(), "date of issue", None)
    valuation_date: date | None = parameter(Day(), "date of the valuation", None)
    birth_date: date | None = parameter(Day(), "date of birth, in place of age", None)
    round_duration: bool = parameter(Switch(), "move each policy to its nearest anniversary", False)


AGEING = declared(_Ageing)
LIFE = declared(Life) | {"age": declared(Life)["age"]._replace(default=None)}
_MARKETS = declared(MarketParameters)
_MARKETS["sigma"] = _MARKETS["sigma"]._replace(default=None)
_MARKETS["scenarios"] = Declared(
    Scenarios(), "your own scenarios, in place of all market parameters", None, MARKET
)
_RUNNING = {
    "expense": Parameter("the insurer's yearly expense for a policy", 0, default=0.0),
    "expense_inflation": Parameter("yearly growth of the expense", RATE.low, RATE.high, 0.0),
    "surrender_rates": Parameter("observed yearly rate of surrender", 0, 1, 0.0, by_year=True),
    "surrender_response": Parameter("further surrenders for each unit by which rates pass g", 0, 100, 0.0),
    "paid_up_rates": Parameter("observed share that goes paid-up on an anniversary", 0, 1, 0.0, by_year=True),
}


SETTABLE = {*LIFE, *AGEING, *_MARKETS, *_RUNNING}
RESERVED = {*SETTABLE, "response_from", "q", "months", "count", "id", "case", "stress"}


def _declared(name: str, given: Parameter, monthly: bool) -> Declared:
    if given.choices:
        return Declared(Word(tuple(given.choices)), given.meaning, given.default)
    if isinstance(given.default, bool):
        return Declared(Switch(), given.meaning, given.default)
    rate = given.low >= -1 and given.high <= 1 and not given.whole
    number = Number(given.low, given.high, rate=rate, whole=given.whole)
    # Nobody exercises at maturity, so these need no entry for the last year.
    at_exercise: tuple[str, ...] = ("paid_up_rates", "paid_up_adjustment")
    at_exercise += () if monthly else ("surrender_rates", "surrender_adjustment")
    kind = Schedule(number, -(name in at_exercise), spare=True) if given.by_year else number
    return Declared(kind, given.meaning, None if given.in_force else given.default)


def own_parameters(product: Product) -> dict[str, Declared]:
    """Those that a cell holds."""
    given = {**product.parameters, **_RUNNING}
    return {name: _declared(name, p, product.monthly) for name, p in given.items()} | _MARKETS


def _dates_used(valuation_date: date | None, issue_date: date | None) -> None:
    if valuation_date is not None and issue_date is None:
        warnings.warn(
            "valuation_date has no effect, since the policies have no issue_date",
            LifegridWarning,
            stacklevel=2,
        )


CHECKS = (age_at_issue, months_in_force, _dates_used, one_market, rates_given, speed_given, rates_seen)


class Extent(NamedTuple):
    years: int  # that the longest policy has left
    rates_move: bool


def layout(product: Product, _: Any, extent: Extent, outputs: Outputs) -> Layout:
    each = ("behaviour",)
    variables = [
        Variable("liability", "benefits and expenses, less premiums", MONEY, each, True),
        Variable(
            "option_value", "benefits less premiums, less the same if nobody exercises", MONEY, each, True
        ),
        Variable("time_value", "liability, less its value at forward rates (TVOG)", MONEY, each, True),
        Variable("present_value", "present value of each kind of cash flow", MONEY, (*each, "flow"), True),
        *(
            Variable(name, meaning, MONEY, each, True)
            for name, (meaning, *_) in product.present_values.items()
        ),
    ]
    labels: dict[str, Sequence[int] | Sequence[str]] = {"behaviour": outputs["behaviours"], "flow": FLOWS}
    if outputs["cash_flows"]:
        by_year = (*each, "flow", "year")
        labels["year"] = range(extent.years + 1)
        variables += [
            Variable("cash_flow", "expected cash flow", MONEY, by_year, True, 0.0),
            Variable("cash_flow_pv", "expected discounted cash flow", MONEY, by_year, True, 0.0),
            Variable("in_force", "expected share of policies left", "1", (*each, "year"), True, 0.0),
        ]
        if extent.rates_move and "optimal" in outputs["behaviours"]:
            meaning = "one-year rate above which optimal surrenders"
            variables.append(Variable("surrender_trigger", meaning, "1", ("year",)))
    return Layout(variables, labels)
