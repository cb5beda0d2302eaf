"""The parameters that every product has."""

from dataclasses import replace

import numpy as np

from lifegrid.inputs.mortality.table import OLDEST
from lifegrid.parameters import life
from lifegrid.parameters.kinds import RATE, Day, Number, Schedule
from lifegrid.parameters.market import MarketParameters
from lifegrid.parameters.parameter import Parameter, parameters_of
from lifegrid.parameters.sources import ImprovementScale
from lifegrid.projection.product import Product
from lifegrid.projection.valuation.lives import FOR_LIFE
from lifegrid.projection.valuation.scenarios import Scenarios

MARKET = tuple(parameters_of(MarketParameters))


class _Duration(Number):
    """A time since issue. It may be below 0, since a book may list business that is still to be issued."""

    def accepts(self, numbers: np.ndarray) -> np.ndarray:
        return super().accepts(np.abs(numbers))


AGEING = {
    "duration": Parameter("years since issue", default=None, read_as=_Duration(0, 150)),
    "duration_months": Parameter("months since issue", default=None, read_as=_Duration(0, 1800)),
    "issue_date": Parameter("date of issue", default=None, read_as=Day()),
    "valuation_date": Parameter("date of the valuation", default=None, read_as=Day()),
    "birth_date": Parameter("date of birth, in place of age", default=None, read_as=Day()),
    "round_duration": Parameter("move each policy to its nearest anniversary", default=False),
}
LIFE = life.LIFE | {
    "age": replace(life.LIFE["age"], default=None),
    "term": Parameter("years to maturity", read_as=Number(1, OLDEST, whole=True, words=(FOR_LIFE,))),
}
_IMPROVEMENT = {
    "improvement": Parameter("yearly fall in death rates", default=None, read_as=ImprovementScale()),
    "improvement_from": replace(life.LIFE["issue_year"], meaning="the mortality table's own calendar year"),
}
_MARKETS = parameters_of(MarketParameters)
_MARKETS["sigma"] = replace(_MARKETS["sigma"], default=None)
_MARKETS["scenarios"] = Parameter(
    "your own scenarios, in place of all market parameters",
    default=None,
    read_as=Scenarios(),
    replaces=MARKET,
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


def _as_a_study_sets_it(name: str, given: Parameter, monthly: bool) -> Parameter:
    """Adapt a parameter's declaration for study files: its schedule's length, and its default."""
    kind = given.kind
    # Nobody exercises at maturity, so these need no entry for the last year.
    at_exercise: tuple[str, ...] = ("paid_up_rates", "paid_up_adjustment")
    at_exercise += () if monthly else ("surrender_rates", "surrender_adjustment")
    if isinstance(kind, Schedule) and name in at_exercise:
        kind = replace(kind, offset=-1)
    # A default that holds only at issue is filled in later, so that a check can see whether it was given.
    at_issue_only = given.in_force and isinstance(kind, Number | Schedule)
    return replace(given, default=None if at_issue_only else given.default, read_as=kind)


def own_parameters(product: Product) -> dict[str, Parameter]:
    """The parameters that a cell holds: the product's own, those of running a policy, and the market's."""
    given = {**product.parameters, **_RUNNING}
    return {name: _as_a_study_sets_it(name, p, product.monthly) for name, p in given.items()} | _MARKETS


def improvement_parameters(product: Product) -> dict[str, Parameter]:
    """`improvement` and `improvement_from`, unless the product has its own parameter of either name."""
    return _IMPROVEMENT if _IMPROVEMENT.keys().isdisjoint(product.parameters) else {}
