"""Published figures for annuities, improved mortality, guaranteed withdrawals and optimal exercise."""

import math
from collections.abc import Iterator
from typing import Any, NamedTuple

from lifegrid import Parameter, Product
from lifegrid.api import value
from lifegrid.validation.figures import Figure

_NO_DEATHS: dict[str, Any] = {"age": 0, "mortality": "soa:2585", "mortality_scale": 0}
_OBSERVED = {"behaviours": ["observed"]}


def figures() -> list[Figure]:
    return [*_annuities(), *_withdrawal_guarantees(), *_american_puts()]


def _annuities() -> Iterator[Figure]:
    yearly: dict[str, Any] = {"income": 1, "frequency": 1, "outputs": _OBSERVED}
    cell = value(
        "annuity", age=65, term="life", mortality="soa:2513", curve=[0.04], in_advance=True, **yearly
    )
    yield Figure("AM92", "annuity of 1 in advance at 65, at 4%", "12.276", cell["liability"].item())
    iar: dict[str, Any] = {"mortality": "soa:2585", "improvement": "soa:2583", "improvement_from": 2012}
    for year, published in ((2012, "0.741"), (2013, "0.734"), (2014, "0.726")):
        surviving = value("annuity", age=30, term=1, r=0, issue_year=year, **iar, **yearly)[
            "liability"
        ].item()
        yield Figure("IAR 2012", f"q per 1,000 for a man of 30, in {year}", published, 1000 * (1 - surviving))


def _withdrawal_guarantees() -> Iterator[Figure]:
    """The fair charge of a withdrawal guarantee, by one secant step from either side of the figure."""
    for term, exact in ((10, "0.9241"), (20, "0.2765")):
        policy: dict[str, Any] = _NO_DEATHS | {"term": term, "single_premium": 100, "withdrawal": 100 / term}
        policy |= {"r": 0.05, "sigma": 0.2, "simulation": {"paths": 65536}, "outputs": _OBSERVED}
        low, high = float(exact) - 0.05, float(exact) + 0.05
        cells = [value("variable_annuity", fund_charge=-math.expm1(-c / 100), **policy) for c in (low, high)]
        # By no arbitrage the liability is the guarantee's cost less the charges, which has less noise.
        at_low, at_high = (c["withdrawal_guarantee_cost"].item() - c["fund_charges"].item() for c in cells)
        slope = (at_high - at_low) / (high - low)
        noise = sum(
            cells[0][f"{name}_stderr"].item() for name in ("withdrawal_guarantee_cost", "fund_charges")
        )
        item = f"fair charge in %, for withdrawals over {term} years"
        yield Figure("By induction", item, exact, low - at_low / slope, noise / -slope)


class Stock(NamedTuple):
    price: float


def _move(terms: Any, stock: Stock, period: Any) -> Stock:
    return Stock(stock.price * (1 + period.portfolio_return))


def _exercise(terms: Any, stock: Stock) -> float:
    return max(terms.strike - stock.price, 0.0)


PUT = Product(
    name="put",
    parameters={"spot": Parameter("today's price", 0), "strike": Parameter("the price on exercise", 0)},
    start=lambda terms: Stock(terms.spot),
    step=_move,
    on_death=_exercise,
    on_surrender=_exercise,
    on_maturity=_exercise,
)


def _american_puts() -> Iterator[Figure]:
    """Longstaff and Schwartz's American puts, valued as a product that may be surrendered.

    Each of a year's 50 exercise dates is an anniversary here, so r and sigma are for 1/50 of a year.
    """
    market: dict[str, Any] = _NO_DEATHS | {"r": 0.06 / 50, "sigma": 0.2 / math.sqrt(50)}
    market |= {"simulation": {"paths": 65536}, "outputs": {"behaviours": ["optimal"]}}
    for spot, years, published in ((36, 1, "4.478"), (44, 2, "1.690")):
        cell = value(PUT, spot=spot, strike=40, term=50 * years, **market)
        computed, stderr = cell["liability"].item(), cell["liability_stderr"].item()
        item = f"put at spot {spot}, for {50 * years} dates"
        yield Figure("Longstaff-Schwartz", item, published, computed, stderr)
