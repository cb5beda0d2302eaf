"""The participation rate at which the basic contract is worth what it costs."""

from collections.abc import Callable
from functools import cache

import numpy as np

from lifegrid.cell_by_cell import NoSolution
from lifegrid.markets.yearly import Economy, Scenarios
from lifegrid.models.premium_options.accounts import cost_of_cover
from lifegrid.models.premium_options.contract import Contract
from lifegrid.models.premium_options.market import Crediting, Market
from lifegrid.montecarlo.sampling import REPLICATES


def contract_sums(contract: Contract, economy: Economy, crediting: Crediting, market: Market) -> np.ndarray:
    """The basic contract's payoff, summed by replicate. Only the cost of cover needs simulating."""
    terms, bonds = contract.terms, economy.bonds
    to_maturity = terms["survival"][-1]
    exact = (
        to_maturity * (terms["deposit"] * crediting.mean_unit).sum()
        + contract.benefit * (terms["deaths"][:-1] * bonds[1:]).sum()
        - contract.premium * (terms["survival"] * bonds)[:-1].sum()
    )
    cost = np.zeros(REPLICATES)
    cost_of_cover(contract, market, cost)
    return exact * (market.growth.shape[1] // REPLICATES) - to_maturity * cost


def fair_alpha(contract: Contract, economy: Economy, scenarios: Scenarios) -> float:
    @cache
    def value(alpha: float) -> float:
        crediting = Crediting(economy, contract.g, alpha)
        sums = contract_sums(contract._replace(alpha=alpha), economy, crediting, crediting.market(scenarios))
        mean = float(sums.sum()) / scenarios.growth.shape[1]
        # Rounding must not hide a root at an end.
        return 0.0 if abs(mean) < 1e-11 * contract.premium else mean

    low = 0.0
    if contract.g < 0 and value(0.0) > 0 and value(1.0) >= 0:
        # With a negative guarantee and negative rates, a share in the returns can do harm at first.
        # The value then dips and rises again, and the larger root is taken.
        from scipy.optimize import minimize_scalar  # slow to import, and seldom needed

        dip = float(minimize_scalar(value, bounds=(0, 1), method="bounded").x)
        low = dip if value(dip) < 0 else 0.0
    if value(low) * value(1.0) > 0:
        if value(low) > 0:
            raise NoSolution("no fair alpha: the guarantee alone is worth more than the premiums")
        raise NoSolution("no fair alpha: even full participation is worth less than the premiums")
    return _root(value, low, 1.0)


def _root(function: Callable[[float], float], far: float, near: float) -> float:
    """A root between two points of opposite sign, to 1e-10, by the method of Anderson and Björck (1973).

    Importing SciPy's root finders takes longer than valuing a cell.
    """
    at_far, at_near = function(far), function(near)
    while at_far and at_near:
        point = near - at_near * (near - far) / (at_near - at_far)
        if abs(point - near) < 1e-10:
            return point
        found = function(point)
        if found * at_near < 0:
            far, at_far = near, at_near
        else:  # the far end is left behind again, so the next point is drawn towards it
            at_far *= 1 - found / at_near if abs(found) < abs(at_near) else 0.5
        near, at_near = point, found
    return far if at_near and not at_far else near
