"""The market's paths as the kernel reads them, and the expected value of the credited interest."""

from typing import NamedTuple

import numpy as np

from lifegrid.markets.black import participation
from lifegrid.markets.participating_bond import ParticipatingBond
from lifegrid.markets.yearly import Economy, Scenarios, on_every_path


class Market(NamedTuple):
    """Arrays by [t, path]. One that is the same on all paths is only one tile wide."""

    growth: np.ndarray  # 1 + R[t]
    discount: np.ndarray  # d[t]
    rate: np.ndarray  # the short rate's random part
    unit: np.ndarray  # the mean, given the past at t, of d[T] G[t] ... G[T-1]


class Crediting:
    """What 1 in the account is worth if it stays there until maturity. This is the control variate."""

    def __init__(self, economy: Economy, g: float, alpha: float) -> None:
        self.g, self.alpha, self.bond = g, alpha, None
        if economy.short_rate is None:
            yearly = participation(g, alpha, economy.bonds[1:] / economy.bonds[:-1], economy.sigma)
            self.mean_unit = economy.bonds * np.append(np.cumprod(yearly[::-1])[::-1], 1.0)
        else:
            self.bond = ParticipatingBond(economy.short_rate, g, alpha, economy.sigma)
            self.mean_unit = self.bond.mean_discounted()
        forward = self.mean_unit / economy.bonds
        self.mean_credit = forward[:-1] / forward[1:] * economy.bonds[:-1] / economy.bonds[1:]

    def market(self, scenarios: Scenarios) -> Market:
        unit = on_every_path(self.mean_unit) if self.bond is None else self.bond.discounted(scenarios.rates)
        return Market(scenarios.growth, scenarios.discount, scenarios.rates.state, unit)

    def shocks(self, market: Market) -> np.ndarray:
        """By [t, shock, path]: what is new in each year, uncorrelated, and with mean 0 given the past.

        One is the innovation in the value of 1 in the account. Moving rates add the short rate's own.
        """
        credit = 1 + np.maximum(self.g, self.alpha * (market.growth - 1))
        if self.bond is None:
            return (credit / self.mean_credit[:, None] - 1)[:, None]
        innovation = credit * market.unit[1:] / market.unit[:-1] - 1
        move = market.rate[1:] - self.bond.rates.decay * market.rate[:-1]
        innovation -= move * ((innovation * move).sum(axis=1) / (move * move).sum(axis=1))[:, None]
        return np.stack([move, innovation], axis=1)
