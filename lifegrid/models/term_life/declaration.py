"""The model's parameters and outputs."""

from dataclasses import dataclass

import numpy as np

from lifegrid.cell_by_cell import Cell, Values
from lifegrid.contract import MONEY, Cost, Layout, Outputs, Variable
from lifegrid.errors import InputError
from lifegrid.parameters.kinds import (
    POSITIVE,
    VOLATILITY,
    Number,
    Schedule,
)
from lifegrid.parameters.parameter import Parameter

_RATE_STEPS = 12  # the fewest a year on which the short rate is simulated
PER_UNIT = "per unit of cover"


@dataclass(frozen=True, kw_only=True)
class Parameters:
    payment: str = Parameter(
        "one premium, or one each year", default="single", choices=("single", "level")
    ).field()
    price: float | str = Parameter(
        "premium for cover of 1", default="optimal", read_as=Number(0, above=True, words=("optimal",))
    ).field()
    claim_value: float | None = Parameter(
        "value of one policy's claims, if not computed", default=None, read_as=Number(0, 1)
    ).field()
    expense: float = Parameter(
        "expenses, as a share of claims", default=0.0, read_as=Number(0, 2, rate=True)
    ).field()
    sigma: float | tuple[float, ...] = Parameter(
        "volatility of the invested premiums", read_as=Schedule(VOLATILITY)
    ).field()
    vintage_correlation: float = Parameter(
        "between the portfolios of different years", -1, 1, default=1.0
    ).field()
    r: float = Parameter("today's short rate", 0, 0.99).field()
    rate_speed: float = Parameter("mean reversion of the short rate", 0, 10).field()
    rate_mean: float = Parameter("long-run mean of the short rate", 0, 0.99).field()
    rate_sigma: float = Parameter("volatility of the short rate, on its square root", 0, 1).field()
    correlation: float = Parameter("between the short rate and each portfolio", -1, 1, default=0.0).field()
    demand_intercept: float = Parameter("the price at which nothing sells, before the other terms", 0).field()
    demand_volume: float = Parameter("fall in price for each policy sold", read_as=POSITIVE).field()
    demand_default: float = Parameter("fall in price for each unit of the insolvency put", 0).field()
    demand_claims: float = Parameter("rise in price for each unit of claim_value", 0).field()
    steps_per_year: int = Parameter(
        "dates a year on which solvency is tested", 1, 366, default=12, whole=True
    ).field()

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


def bonds(years: np.ndarray, *short_rate: float) -> np.ndarray:
    from lifegrid.markets.cir import CIR  # it brings Numba, which other models' plans do without

    return CIR(*short_rate).bond(years)


def largest_stderr(cell: Cell[Parameters], values: Values) -> float:
    return float(np.asarray(values["profit_stderr"]))
