"""Returns and discount factors by whole year, with flat, curved or moving interest rates."""

from typing import NamedTuple

import numpy as np

from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.hull_white import HullWhite, RatePaths
from lifegrid.montecarlo.draws import Stream, lognormals
from lifegrid.montecarlo.sampling import TILE, Chunk
from lifegrid.montecarlo.vectors import unset


class Scenarios(NamedTuple):
    """The part of a market that does not depend on the contract."""

    growth: np.ndarray
    discount: np.ndarray
    rates: RatePaths


class Economy:
    """A market by whole year up to `term`: today's bond prices, and any Hull-White short rate."""

    def __init__(self, given: Assumptions, term: int) -> None:
        self.sigma, self.term = given.sigma, term
        self.log_bonds = given.log_bonds(np.arange(term + 1.0))
        self.bonds = np.exp(self.log_bonds)
        self.short_rate = None
        if given.rates_move:
            self.short_rate = HullWhite(
                self.log_bonds, given.rate_speed or 0.0, given.rate_sigma, given.correlation
            )

    def scenarios(self, stream: Stream, chunk: Chunk) -> Scenarios:
        if self.short_rate is None:
            rates = RatePaths(np.zeros((self.term + 1, TILE)), on_every_path(self.log_bonds))
        else:
            rates = self.short_rate.paths(stream, chunk)
        discount = np.exp(rates.log_discount)
        growth = unset(self.term, chunk.size)
        if self.short_rate is None:
            interest = discount[:-1, 0] / discount[1:, 0]
        else:
            interest = np.divide(discount[:-1], discount[1:], out=growth)
        for t in range(self.term):
            np.multiply(lognormals(stream, chunk, t, self.sigma), interest[t], out=growth[t])
        return Scenarios(growth, discount, rates)


def on_every_path(by_year: np.ndarray) -> np.ndarray:
    return np.repeat(by_year[:, None], TILE, axis=1)
