"""The participation rate at which the basic contract is worth what it costs."""

from functools import cache

import numpy as np
from scipy.optimize import brentq, minimize_scalar

from lifegrid.markets.yearly import Economy, Scenarios
from lifegrid.models.interface import NoSolution
from lifegrid.models.premium_options.accounts import cost_of_cover
from lifegrid.models.premium_options.contract import Contract
from lifegrid.models.premium_options.market import Crediting, Market
from lifegrid.montecarlo.sampling import REPLICATES, TILE


def contract_sums(contract: Contract, economy: Economy, crediting: Crediting, market: Market) -> np.ndarray:
    """The basic contract's payoff, summed by replicate. Only the cost of cover needs simulating."""
    to_maturity, bonds = contract.survival[-1], economy.bonds
    exact = (
        to_maturity * (contract.deposit * crediting.mean_unit[:-1]).sum()
        + contract.benefit * (contract.deaths * bonds[1:]).sum()
        - contract.premium * (contract.survival * bonds)[:-1].sum()
    )
    cost = np.zeros(REPLICATES)
    cost_of_cover(contract, market, np.empty((2, TILE)), cost)
    return exact * (market.growth.shape[1] // REPLICATES) - to_maturity * cost


def fair_alpha(contract: Contract, economy: Economy, scenarios: Scenarios) -> float:
    @cache
    def value(alpha: float) -> float:
        crediting = Crediting(economy, contract.g, alpha)
        sums = contract_sums(contract._replace(alpha=alpha), economy, crediting, crediting.market(scenarios))
        mean = float(sums.sum()) / scenarios.growth.shape[1]
        return (
            0.0 if abs(mean) < 1e-11 * contract.premium else mean
        )  # rounding must not hide a root at an end

    low = 0.0
    if contract.g < 0 and value(0.0) > 0 and value(1.0) >= 0:
        # With a negative guarantee and negative rates, a share in the returns can do harm at first.
        # The value then dips and rises again, and the larger root is taken.
        dip = float(minimize_scalar(value, bounds=(0, 1), method="bounded").x)
        low = dip if value(dip) < 0 else 0.0
    if value(low) * value(1.0) > 0:
        if value(low) > 0:
            raise NoSolution("no fair alpha: the guarantee alone is worth more than the premiums")
        raise NoSolution("no fair alpha: even full participation is worth less than the premiums")
    return float(brentq(value, low, 1.0, xtol=1e-10))
