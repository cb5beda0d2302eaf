"""The model's parameters and outputs."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifegrid.contract import MONEY, Cost, Layout, Outputs, Variable
from lifegrid.errors import InputError
from lifegrid.parameters.kinds import (
    POSITIVE,
    RATE,
    SHARE,
    VOLATILITY,
    Kind,
    ListOf,
    Number,
    Schedule,
    parse_table,
)
from lifegrid.parameters.parameter import Parameter

_MOST_SAMPLES = 10**8
PER_POLICY = "currency per policy"


@dataclass(frozen=True)
class Range:
    """Values to search. A guarantee changes each `every` years, never falls, and stays within the range."""

    low: float
    high: float
    every: int | None = None
    multiples: tuple[float, ...] | None = None

    def periods(self, term: int) -> int:
        return math.ceil(term / (self.every or term))

    def first_bounds(self, term: int) -> tuple[float, float]:
        """The first guarantee's bounds, such that all its multiples are within the range and never fall."""
        largest = max((self.multiples or (1,))[: self.periods(term)])
        return (self.low, self.high) if largest == 1 else (max(self.low, 0.0), self.high / largest)


@dataclass(frozen=True)
class OrRange(Kind):
    """The kind of a parameter that is either a `fixed` value, or a `Range` to search."""

    fixed: Kind
    keys: Mapping[str, Kind]

    def parse(self, value: Any) -> Any:
        if not isinstance(value, Mapping) or (self.schedule and "years" in value):
            return self.fixed.parse(value)
        found = Range(**parse_table(value, self.keys, required=("low", "high")))
        if found.low > found.high:
            raise InputError("is an empty range: low is above high")
        if found.multiples is not None:
            if found.every is None:
                raise InputError("has multiples, so it needs every: the years for which each one holds")
            if found.multiples[:1] != (1,) or list(found.multiples) != sorted(found.multiples):
                raise InputError("needs multiples that start at 1 and never fall")
        return found

    @property
    def schedule(self) -> Schedule | None:
        return self.fixed.schedule


_STEPS = {"every": Number(1, 100, whole=True), "multiples": ListOf(POSITIVE)}
_GUARANTEE = OrRange(Schedule(RATE), {"low": RATE, "high": RATE, **_STEPS})
_BY_YEAR = Schedule(SHARE, offset=-1)
_CONVENTION = """how lapses and the annual premium are counted. The two differ, so there is no default.
      "published" reproduces the paper, whose probabilities add to more than 1.
      "consistent" weights each year by the chance of not having lapsed, and discounts the premiums"""
ByYear = float | tuple[float, ...]


@dataclass(frozen=True, kw_only=True)
class Parameters:
    convention: str = Parameter(_CONVENTION, choices=("published", "consistent")).field()
    benefit: float = Parameter("the benefit at issue", read_as=POSITIVE).field()
    alpha: float | Range = Parameter(
        "participation rate", read_as=OrRange(SHARE, {"low": SHARE, "high": SHARE})
    ).field()
    g: ByYear | Range = Parameter("guaranteed rate in each year", read_as=_GUARANTEE).field()
    r: float = Parameter("risk-free rate", -0.5, 0.99).field()
    sigma: float = Parameter("volatility of the portfolio", read_as=VOLATILITY).field()
    expected_return: float = Parameter("the yearly return that buyers and insurer expect", -0.5, 0.99).field()
    invested_share: float = Parameter("share of the premium that is invested", 0, 1).field()
    market_size: float = Parameter("number of possible buyers", read_as=POSITIVE).field()
    take_up: float = Parameter("share of them who would buy at the fair value", 0, 1).field()
    lapse: ByYear = Parameter("yearly chance of surrender", default=0.0, read_as=_BY_YEAR).field()
    surrender_payout: ByYear | None = Parameter(
        "share of the benefit paid on surrender", default=None, read_as=_BY_YEAR
    ).field()
    search: str = Parameter(
        "an optimiser, or the paper's random samples", default="exact", choices=("exact", "soft")
    ).field()
    soft_top: float = Parameter(
        "share of designs that is good enough", default=0.001, read_as=Number(0, 0.5, rate=True, above=True)
    ).field()
    soft_confidence: float = Parameter(
        "chance of finding one of them", default=0.999, read_as=Number(0, 1, rate=True, above=True)
    ).field()


def soft_samples(soft_top: float, soft_confidence: float) -> int:
    """The least n for which the chance of missing the top share, (1 - top)^n, is at most 1 - confidence."""
    needed = math.log1p(-soft_confidence) / math.log1p(-soft_top) if soft_confidence < 1 else math.inf
    if needed > _MOST_SAMPLES:
        raise InputError(f"soft_top and soft_confidence ask for more than {_MOST_SAMPLES:,} samples")
    return math.ceil(needed)


def _samples_are_finite(soft_top: float, soft_confidence: float) -> None:
    soft_samples(soft_top, soft_confidence)


def _payout_given(lapse: ByYear, surrender_payout: ByYear | None) -> None:
    if surrender_payout is None and np.any(lapse):
        raise InputError("surrender_payout is missing: with lapses, say what share of the benefit they get")


def _multiples_fit(g: ByYear | Range, longest_term: int) -> None:
    if isinstance(g, Range) and g.multiples is not None:
        if len(g.multiples) != g.periods(longest_term):
            raise InputError(
                f"g has {len(g.multiples)} multiples, but a term of {longest_term} with every = {g.every} "
                f"needs {g.periods(longest_term)}"
            )
        low, high = g.first_bounds(longest_term)
        if low > high:
            raise InputError(f"g is an empty range: {max(g.multiples):g} times its low is above its high")


CHECKS = (_samples_are_finite, _payout_given, _multiples_fit)


def layout(parameters: Parameters, term: int, outputs: Outputs) -> Layout:
    variables = [
        Variable("alpha", "participation rate", "1", percent=True),
        Variable("guarantee", "guaranteed rate", "1", ("year",), percent=True),
        Variable("fair_value", "value of one policy's benefits", PER_POLICY),
        Variable("premium_ceiling", "the most that a buyer would pay", PER_POLICY),
        Variable("single_premium", "best single premium", PER_POLICY),
        Variable("annual_premium", "the same as a yearly premium", PER_POLICY),
        Variable("policies", "number of policies sold", "policies"),
        Variable("profit", "expected profit", MONEY),
    ]
    return Layout(variables, {"year": range(1, term + 1)})


def cost(parameters: Parameters, term: int, outputs: Outputs) -> Cost:
    if not isinstance(parameters.alpha, Range) and not isinstance(parameters.g, Range):
        return Cost(3e-4)
    if parameters.search == "soft":
        return Cost(2e-7 * term * soft_samples(parameters.soft_top, parameters.soft_confidence))
    return Cost(0.02 * term)
