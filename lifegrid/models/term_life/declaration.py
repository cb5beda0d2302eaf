"""The model's parameters and outputs."""

from dataclasses import dataclass

import numpy as np

from lifegrid.contract import MONEY, Cell, Cost, Layout, Outputs, Values, Variable
from lifegrid.errors import InputError
from lifegrid.parameters.kinds import (
    CORRELATION,
    NOT_NEGATIVE,
    POSITIVE,
    VOLATILITY,
    Number,
    Schedule,
    Word,
    parameter,
)

_SHORT_RATE = Number(0, 0.99, rate=True)
_RATE_STEPS = 12  # the fewest a year on which the short rate is simulated
PER_UNIT = "per unit of cover"


@dataclass(frozen=True, kw_only=True)
class Parameters:
    payment: str = parameter(Word(("single", "level")), "one premium, or one each year", "single")
    price: float | str = parameter(
        Number(0, above=True, words=("optimal",)), "premium for cover of 1", "optimal"
    )
    claim_value: float | None = parameter(Number(0, 1), "value of one policy's claims, if not computed", None)
    expense: float = parameter(Number(0, 2, rate=True), "expenses, as a share of claims", 0.0)
    sigma: float | tuple[float, ...] = parameter(Schedule(VOLATILITY), "volatility of the invested premiums")
    vintage_correlation: float = parameter(CORRELATION, "between the portfolios of different years", 1.0)
    r: float = parameter(_SHORT_RATE, "today's short rate")
    rate_speed: float = parameter(Number(0, 10), "mean reversion of the short rate")
    rate_mean: float = parameter(_SHORT_RATE, "long-run mean of the short rate")
    rate_sigma: float = parameter(Number(0, 1, rate=True), "volatility of the short rate, on its square root")
    correlation: float = parameter(CORRELATION, "between the short rate and each portfolio", 0.0)
    demand_intercept: float = parameter(
        NOT_NEGATIVE, "the price at which nothing sells, before the other terms"
    )
    demand_volume: float = parameter(POSITIVE, "fall in price for each policy sold")
    demand_default: float = parameter(NOT_NEGATIVE, "fall in price for each unit of the insolvency put")
    demand_claims: float = parameter(NOT_NEGATIVE, "rise in price for each unit of claim_value")
    steps_per_year: int = parameter(
        Number(1, 366, whole=True), "dates a year on which solvency is tested", 12
    )

    @property
    def substeps(self) -> int:
        return -(-_RATE_STEPS // self.steps_per_year)

    def portfolios(self, term: int) -> int:
        """Premiums that earn the very same returns share a portfolio."""
        alike = self.vintage_correlation == 1 and len(set(np.atleast_1d(self.sigma))) == 1
        return 1 if self.payment == "single" or alike else term


def _one_premium_one_portfolio(payment: str, sigma: float | tuple[float, ...]) -> None:
    if payment == "single" and isinstance(sigma, tuple):
        raise InputError('sigma is a list by premium year, which needs payment = "level"')


def _correlations_hold(payment: str, term: int, correlation: float, vintage_correlation: float) -> None:
    if payment == "level" and term > 1:
        lowest = (term * correlation**2 - 1) / (term - 1)
        if vintage_correlation < lowest - 1e-12:
            raise InputError(
                f"correlation = {correlation:g} and vintage_correlation = {vintage_correlation:g} cannot "
                f"hold together: with {term} portfolios, vintage_correlation must be at least {lowest:.4g}"
            )


CHECKS = (_one_premium_one_portfolio, _correlations_hold)


def layout(parameters: Parameters, term: int, outputs: Outputs) -> Layout:
    variables = [
        Variable("claim_value", "present value of one policy's claims", PER_UNIT),
        Variable("price", "premium for one policy", PER_UNIT, simulated=True),
        Variable("policies", "number of policies sold", "policies", simulated=True),
        Variable("insolvency_put", "value of the insurer's option to default", MONEY, simulated=True),
        Variable("liability", "value of claims and expenses, less the put", MONEY, simulated=True),
        Variable("profit", "expected present value of profit", MONEY, simulated=True),
        Variable("price_no_default", "best price if the insurer cannot default", PER_UNIT),
        Variable("policies_no_default", "policies sold if the insurer cannot default", "policies"),
        Variable("profit_no_default", "best profit if the insurer cannot default", MONEY),
    ]
    return Layout(variables, {})


def cost(parameters: Parameters, term: int, outputs: Outputs) -> Cost:
    steps = term * parameters.steps_per_year * parameters.substeps
    return Cost(0.003, 1e-8 * steps * (2 + 1.5 * parameters.portfolios(term)))


def largest_stderr(cell: Cell[Parameters], values: Values) -> float:
    return float(np.asarray(values["profit_stderr"]))
