"""The model's parameters and outputs."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from lifegrid.cell_by_cell import Cell, Values
from lifegrid.contract import MONEY, Choice, Cost, Layout, Outputs, Variable
from lifegrid.errors import InputError
from lifegrid.parameters.kinds import (
    POSITIVE,
    SHARE,
    Dates,
    Number,
    Schedule,
)
from lifegrid.parameters.market import MARKET_CHECKS, MarketParameters
from lifegrid.parameters.parameter import Parameter

OPTIONS = ("paid_up", "surrender", "paid_up_resume", "paid_up_surrender")
STRATEGIES = ("best_fixed", "threshold", "optimal", "hindsight", "observed")
# Half the width of each central difference.
BUMPS = {"r": 1e-4, "sigma": 1e-3, "g": 1e-4, "mortality_scale": 1e-2}
OUTPUTS = {
    "options": Choice(OPTIONS, OPTIONS),
    "strategies": Choice(STRATEGIES, STRATEGIES),
    "sensitivities": Choice(tuple(BUMPS), ()),
}
DATES = {
    "paid_up": ("paid_up_year",),
    "surrender": ("surrender_year",),
    "paid_up_resume": ("paid_up_year", "resume_year"),
    "paid_up_surrender": ("paid_up_year", "surrender_year"),
}

_ADJUSTMENT = Schedule(Number(-1, 0.99, rate=True), offset=-1)
_BEHAVIOUR = Schedule(SHARE, offset=-1)
_CONVENTION = """how survival weights the account. It can change the values eightfold, so there is no default.
      "published" reproduces the papers, which weight the account by survival twice.
      "consistent" keeps one account for each surviving policy"""
ByYear = float | tuple[float, ...]
Years = tuple[int, ...] | None


@dataclass(frozen=True, kw_only=True)
class Parameters(MarketParameters):
    convention: str = Parameter(_CONVENTION, choices=("published", "consistent")).field()
    premium: float = Parameter("level yearly premium", default=1200.0, read_as=POSITIVE).field()
    g: float = Parameter("guaranteed yearly rate", -0.5, 0.99).field()
    alpha: float | str = Parameter(
        "participation rate", default="fair", read_as=Number(0, 1, rate=True, words=("fair",))
    ).field()
    paid_up_adjustment: ByYear = Parameter(
        "change to the account when made paid-up", default=0.0, read_as=_ADJUSTMENT
    ).field()
    resume_adjustment: ByYear = Parameter(
        "change to the account on resuming", default=0.0, read_as=_ADJUSTMENT
    ).field()
    surrender_adjustment: ByYear = Parameter(
        "change to the account on surrender", default=0.0, read_as=_ADJUSTMENT
    ).field()
    max_pause: int | None = Parameter(
        "years within which to resume", 1, 100, default=None, whole=True
    ).field()
    paid_up_rates: ByYear | None = Parameter(
        "observed yearly chance of going paid-up", default=None, read_as=_BEHAVIOUR
    ).field()
    surrender_rates: ByYear | None = Parameter(
        "observed yearly chance of surrender", default=None, read_as=_BEHAVIOUR
    ).field()
    paid_up_year: Years = Parameter("years in which premiums may stop", default=None, read_as=Dates()).field()
    resume_year: Years = Parameter(
        "years in which premiums may resume", default=None, read_as=Dates()
    ).field()
    surrender_year: Years = Parameter(
        "years in which the policy may be surrendered", default=None, read_as=Dates()
    ).field()

    def years(self, dates: str, term: int) -> Sequence[int]:
        """The years on offer for one of the three kinds of date."""
        return [year for year in getattr(self, dates) or range(1, term) if year < term]

    def observed_rates(self, option: str) -> ByYear | None:
        return {"paid_up": self.paid_up_rates, "surrender": self.surrender_rates}.get(option)


def _something_to_value(
    outputs: Outputs, paid_up_rates: ByYear | None, surrender_rates: ByYear | None
) -> None:
    asked = "observed" in outputs["strategies"] and outputs["strategies"] != STRATEGIES
    if asked and paid_up_rates is None and surrender_rates is None:
        raise InputError("the strategy observed needs paid_up_rates or surrender_rates")


CHECKS = (*MARKET_CHECKS, _something_to_value)


def strategies(parameters: Parameters, outputs: Outputs) -> list[str]:
    observed = any(parameters.observed_rates(option) is not None for option in OPTIONS)
    return [strategy for strategy in outputs["strategies"] if observed or strategy != "observed"]


def layout(parameters: Parameters, term: int, outputs: Outputs) -> Layout:
    each = ("option", "strategy")
    variables = [
        Variable("alpha", "participation rate", "1", simulated=True, percent=True),
        Variable("death_benefit", "death benefit of the basic contract", MONEY),
        Variable("contract_value", "value of the basic contract to the policyholder", MONEY, simulated=True),
        Variable("value", "value of the option", MONEY, each, True),
        Variable("premiums_pv", "present value of the premiums paid", MONEY, each, True),
        Variable("value_ratio", "value over the present value of premiums", "1", each, True, percent=True),
        Variable("first_exercise", "mean year of the first exercise; never is the term", "year", each, True),
        Variable(
            "second_exercise", "mean year of the second exercise; never is the term", "year", each, True
        ),
        Variable(
            "exercise_probability",
            "probability of a first exercise",
            "1",
            (*each, "year"),
            True,
            percent=True,
        ),
    ]
    labels: dict[str, Sequence[int] | Sequence[str]] = {
        "option": outputs["options"],
        "strategy": strategies(parameters, outputs),
        "year": range(1, term),
    }
    for option in outputs["options"]:
        variables.append(
            Variable(option, f"expected {option} payoff at fixed dates", MONEY, DATES[option], True)
        )
        labels |= {dates: parameters.years(dates, term) for dates in DATES[option]}
    if outputs["sensitivities"]:
        meaning = "derivative of value, per unit of the parameter, with alpha held"
        variables.append(Variable("sensitivity", meaning, MONEY, (*each, "parameter"), True))
        labels["parameter"] = outputs["sensitivities"]
    return Layout(variables, labels)


def cost(parameters: Parameters, term: int, outputs: Outputs) -> Cost:
    pairs = term**2 / 2 * sum(len(DATES[option]) == 2 for option in outputs["options"])
    resumed_years = term**3 / 6 * ("paid_up_resume" in outputs["options"])
    fitted = not {"threshold", "optimal"}.isdisjoint(outputs["strategies"])
    per_path = 1e-9 * ((6 + 6 * fitted) * term + 0.3 * pairs + 0.12 * resumed_years)
    fixed = 0.003 + fitted * (0.001 * term + 2e-5 * pairs + 8192 * per_path)
    if fitted and parameters.max_pause is not None:  # each first date then has second rules of its own
        fixed += 0.0004 * parameters.max_pause * max(term - parameters.max_pause, 0) + 0.001 * term
    if parameters.rates_move:
        fixed, per_path = 1.4 * fixed + 0.0015 * term, per_path + 2.5e-8 * term
    contracts = 1 + 2 * len(outputs["sensitivities"])
    return Cost(contracts * fixed, contracts * per_path)


def largest_stderr(cell: Cell[Parameters], values: Values) -> float:
    """The largest error of any option's value, except under hindsight: a bound, with no control variate."""
    bounded = [strategy != "hindsight" for strategy in strategies(cell.parameters, cell.outputs)]
    return float(np.nan_to_num(np.asarray(values["value_stderr"])[:, bounded]).max(initial=0.0))
