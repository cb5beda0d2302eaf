"""Returns and discount factors, with flat, curved or moving interest rates."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.interface import Cell
from lifegrid.models.premium_options.declaration import Parameters
from lifegrid.montecarlo.black import participation
from lifegrid.montecarlo.draws import Stream, lognormals
from lifegrid.montecarlo.hull_white import HullWhite, ParticipatingBond, RatePaths
from lifegrid.montecarlo.sampling import TILE, Chunk


class Market(NamedTuple):
    """Arrays by [t, path]. One that is the same on all paths is only one tile wide."""

    growth: np.ndarray  # 1 + R[t]
    discount: np.ndarray  # d[t]
    rate: np.ndarray  # the short rate's random part
    unit: np.ndarray  # the mean, given the past at t, of d[T] G[t] ... G[T-1]


class Scenarios(NamedTuple):
    """The part of a market that does not depend on the contract."""

    growth: np.ndarray
    discount: np.ndarray
    rates: RatePaths


class Economy:
    def __init__(self, cell: Cell[Parameters]) -> None:
        given = cell.parameters
        self.sigma, self.term = given.sigma, cell.term
        if given.curve is not None:
            self.log_bonds = given.curve.log_discounts(cell.term, given.curve_shift)
        else:
            self.log_bonds = -((given.r or 0.0) + given.curve_shift) * np.arange(cell.term + 1)
        self.bonds = np.exp(self.log_bonds)
        self.short_rate = None
        if given.rates_move:
            self.short_rate = HullWhite(
                self.log_bonds, given.rate_speed or 0.0, given.rate_sigma, given.correlation
            )

    def scenarios(self, stream: Stream, chunk: Chunk) -> Scenarios:
        if self.short_rate is None:
            rates = RatePaths(np.zeros((self.term + 1, TILE)), _on_every_path(self.log_bonds))
        else:
            rates = self.short_rate.paths(stream, chunk)
        discount = np.exp(rates.log_discount)
        interest = discount[:-1] / discount[1:]
        growth = np.empty((self.term, chunk.size))
        for t in range(self.term):
            accrued = interest[t, 0] if self.short_rate is None else interest[t]
            np.multiply(lognormals(stream, chunk, t, self.sigma), accrued, out=growth[t])
        return Scenarios(growth, discount, rates)


class Crediting:
    """What 1 in the account is worth if it stays there until maturity. This is the control variate."""

    def __init__(self, economy: Economy, g: float, alpha: float) -> None:
        self.bond = None
        if economy.short_rate is None:
            yearly = participation(g, alpha, economy.bonds[1:] / economy.bonds[:-1], economy.sigma)
            self.mean_unit = economy.bonds * np.append(np.cumprod(yearly[::-1])[::-1], 1.0)
        else:
            self.bond = ParticipatingBond(economy.short_rate, g, alpha, economy.sigma)
            self.mean_unit = self.bond.mean_discounted()
        forward = self.mean_unit / economy.bonds
        self.mean_credit = forward[:-1] / forward[1:] * economy.bonds[:-1] / economy.bonds[1:]

    def market(self, scenarios: Scenarios) -> Market:
        unit = _on_every_path(self.mean_unit) if self.bond is None else self.bond.discounted(scenarios.rates)
        return Market(scenarios.growth, scenarios.discount, scenarios.rates.state, unit)


def _on_every_path(by_year: np.ndarray) -> np.ndarray:
    return np.repeat(by_year[:, None], TILE, axis=1)
