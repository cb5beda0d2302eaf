"""The three steps of term_life: set up a cell's demand, simulate the put, and find the best price."""

from typing import NamedTuple

import numpy as np

from lifegrid.cell_by_cell import Cell, NoSolution, Values
from lifegrid.models.term_life.declaration import Parameters
from lifegrid.models.term_life.put import bins, put_and_slope, short_rate
from lifegrid.montecarlo.sampling import Chunk, jackknife, leave_one_out, pseudo_values, replicate_means

_PRICES = 513


class Demand(NamedTuple):
    """How many policies sell at each price, and what they earn."""

    cell: Cell[Parameters]
    claim_value: float  # π
    annuity: float  # a: the value of the premiums, for a price of 1
    ceiling: float  # the price at which nothing sells
    prices: np.ndarray

    @property
    def cost(self) -> float:
        return self.claim_value * (1 + self.cell.parameters.expense)

    def outcome(self, price: np.ndarray, put: np.ndarray) -> dict[str, np.ndarray]:
        """The outputs at this price and this put for one policy. As b = n h, demand is linear in n."""
        given = self.cell.parameters
        policies = (self.ceiling - price) / (given.demand_volume + given.demand_default * put)
        return {
            "price": price,
            "policies": policies,
            "insolvency_put": policies * put,
            "liability": policies * (self.cost - put),
            "profit": policies * (price * self.annuity - self.cost + put),
        }


def prepare(cell: Cell[Parameters]) -> Demand:
    given, rates, years = cell.parameters, short_rate(cell.parameters), np.arange(cell.term)
    claim_value = given.claim_value
    if claim_value is None:  # deaths are uniform within a year, so each year's mean bond price is needed
        nodes, weights = np.polynomial.legendre.leggauss(16)
        mean_bonds = (rates.bond(years[:, None] + (nodes + 1) / 2) * weights / 2).sum(axis=1)
        claim_value = float((-np.diff(cell.survival) * mean_bonds).sum())
    annuity = float((cell.survival[:-1] * rates.bond(years)).sum()) if given.payment == "level" else 1.0
    ceiling = given.demand_intercept + given.demand_claims * claim_value
    if ceiling <= (0 if isinstance(given.price, str) else given.price):
        raise NoSolution("nothing sells at this price")
    prices = np.linspace(0, ceiling, _PRICES) if isinstance(given.price, str) else np.array([0, given.price])
    return Demand(cell, claim_value, annuity, ceiling, prices)


def simulate(demand: Demand, chunk: Chunk) -> np.ndarray:
    return bins(demand.cell, demand.prices, chunk)


def finish(demand: Demand, sums: np.ndarray, paths: int) -> Values:
    # The optimum is no mean, so its error comes from finding it again without each replicate in turn.
    put, slope = put_and_slope(leave_one_out(replicate_means(sums, paths)), demand.prices)
    if demand.cell.parameters.price == "optimal":
        outcome = demand.outcome(*_best_price(demand, put, slope))
    else:
        outcome = demand.outcome(np.full(put.shape[1], demand.prices[1]), put[1])
    values: Values = {"claim_value": demand.claim_value, "replicates": {}}
    for name, estimates in outcome.items():
        values[name], values[f"{name}_stderr"] = jackknife(estimates)
        values["replicates"][name] = pseudo_values(estimates)

    safe = demand.outcome(np.array((demand.ceiling + demand.cost / demand.annuity) / 2), np.array(0.0))
    for name in ("price", "policies", "profit"):
        values[f"{name}_no_default"] = safe[name] if safe["policies"] > 0 else np.nan
    return values


def _best_price(demand: Demand, put: np.ndarray, slope: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each column: the price that maximises profit, and the put at that price."""
    given, prices, columns = demand.cell.parameters, demand.prices, np.arange(put.shape[1])
    grid = demand.outcome(prices[:, None], put)
    margin = prices[:, None] * demand.annuity - demand.cost + put
    lost_sales = (1 + grid["policies"] * given.demand_default * slope) / (
        given.demand_volume + given.demand_default * put
    )
    rise = grid["policies"] * (demand.annuity + slope) - lost_sales * margin  # d profit / d price
    best = grid["profit"].argmax(axis=0)
    if grid["profit"][best[0], 0] <= 0 and rise[-1, 0] >= 0:
        raise NoSolution("no price is profitable")

    # The peak lies beside the best price on the grid, where the derivative crosses 0.
    low = np.clip(best - (rise[best, columns] <= 0), 0, len(prices) - 2)
    before, after = (low, columns), (low + 1, columns)
    fall = rise[before] - rise[after]
    u = np.clip(rise[before] / np.where(fall > 0, fall, np.inf), 0, 1)
    step, change = prices[1], put[after] - put[before]
    bend = (1 - u) * (slope[before] * step - change) + u * (change - slope[after] * step)  # Hermite's cubic
    return prices[low] + u * step, np.maximum(put[before] + u * change + u * (1 - u) * bend, 0.0)
