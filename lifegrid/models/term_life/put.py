"""h(price): the insolvency put for one policy, at a whole range of prices from one simulation.

Summed by parts, h = E Σ (v[k] - v[k+1]) max(X[k] - price F[k], 0), where F is the fund for a price
of 1, and v is 0 after the last date. A date on a path counts at all prices below X / F. So it is added
to one bin only, and running totals of the bins give h and its slope exactly at every price on the grid.
"""

from collections.abc import Iterator
from itertools import chain

import numpy as np

from lifegrid.cell_by_cell import Cell
from lifegrid.markets.cir import CIR
from lifegrid.models.term_life.declaration import Parameters
from lifegrid.montecarlo.draws import Stream, within_year
from lifegrid.montecarlo.exponential import small_exp
from lifegrid.montecarlo.jit import compiled
from lifegrid.montecarlo.sampling import REPLICATES, Chunk
from lifegrid.parameters.kinds import by_year

_CLAIMS, _FUND = range(2)
_OWN_SHOCKS = 200  # the first dimension for portfolios' own shocks: two come before for each year


def short_rate(given: Parameters) -> CIR:
    return CIR(given.r, given.rate_speed, given.rate_mean, given.rate_sigma)


def bins(cell: Cell[Parameters], prices: np.ndarray, chunk: Chunk) -> np.ndarray:
    """Sums by [price, claims or fund, replicate], for evenly spaced prices from 0."""
    sums = np.zeros((len(prices), REPLICATES, 2))  # so that a path touches one cache line
    dates, funds, places = _dates(cell, chunk), np.empty(chunk.size), np.empty(chunk.size, np.uint32)
    claims, fund, discount = next(dates)
    for following in chain(dates, [(0.0, fund, np.zeros(chunk.size))]):
        _find_bins(claims, fund, discount, prices, funds, places)
        _add_date(claims, funds, places, discount, following[2], sums)
        claims, fund, discount = following
    return np.ascontiguousarray(sums.transpose(0, 2, 1))


def put_and_slope(means: np.ndarray, prices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """h and its derivative at each price, from the means of `bins`."""
    totals = np.cumsum(means[::-1], axis=0)[::-1]
    return totals[:, _CLAIMS] - prices[:, None] * totals[:, _FUND], -totals[:, _FUND]


def _dates(cell: Cell[Parameters], chunk: Chunk) -> Iterator[tuple[float, np.ndarray, np.ndarray]]:
    """At each date: the claims X so far, the discounted fund v F, and the discount factor v."""
    given, survival, rates = cell.parameters, cell.survival, short_rate(cell.parameters)
    stream = Stream(cell.simulation.seed, cell.simulation.sampling)
    steps, count = given.steps_per_year * given.substeps, given.portfolios(cell.term)
    deviations = by_year(given.sigma, cell.term)[:count] / np.sqrt(steps)

    # Each portfolio's shock: the rate's, one that all share, and its own less the mean of all their own.
    on_rate, on_own = given.correlation, np.sqrt(1 - given.vintage_correlation) if count > 1 else 0.0
    on_shared = np.sqrt(max(1 - on_own**2 * (1 - 1 / count) - on_rate**2, 0.0))

    rate, discount = np.full(chunk.size, given.r), np.ones(chunk.size)
    funds = np.zeros((count, chunk.size))
    for year in range(cell.term):
        if year == 0 or given.payment == "level":
            funds[year % count] += survival[year] * discount
        started = funds[: year + 1]
        dimensions = [2 * year, 2 * year + 1] + [
            _OWN_SHOCKS + year * count + k for k in range(count) if on_own
        ]
        draws = zip(*(within_year(stream, chunk, dimension, steps) for dimension in dimensions))
        for step, (shared, of_rate, *own) in enumerate(draws, 1):
            discount = rates.advance(rate, discount, of_rate, 1 / steps)
            common = on_shared * shared
            if own:
                common -= on_own * np.mean(own, axis=0)
            for k, fund in enumerate(started):
                _grow(fund, deviations[k], on_rate, of_rate, common + on_own * own[k] if own else common)
            if step % given.substeps == 0:
                alive = survival[year] + (survival[year + 1] - survival[year]) * step / steps
                yield (1 + given.expense) * (1 - alive), started.sum(axis=0), discount


@compiled
def _grow(fund: np.ndarray, deviation: float, on_rate: float, of_rate: np.ndarray, rest: np.ndarray) -> None:
    for path in range(len(fund)):
        fund[path] *= small_exp(deviation * (on_rate * of_rate[path] + rest[path] - deviation / 2))


@compiled
def _find_bins(
    claims: float,
    discounted_fund: np.ndarray,
    discount: np.ndarray,
    prices: np.ndarray,
    funds: np.ndarray,
    places: np.ndarray,
) -> None:
    """Write each path's fund and bin. It is apart from `_add_date`, so that its divisions vectorise."""
    per_price, last = 1 / prices[1], len(prices) - 1.0
    for path in range(len(discount)):
        fund = max(discounted_fund[path], 1e-300) / max(discount[path], 1e-300)
        funds[path], places[path] = fund, np.int32(min(claims / fund * per_price, last))


@compiled
def _add_date(
    claims: float,
    funds: np.ndarray,
    places: np.ndarray,
    discount: np.ndarray,
    following: np.ndarray,
    sums: np.ndarray,
) -> None:
    for path in range(len(discount)):
        weight, place = discount[path] - following[path], places[path]
        sums[place, path % REPLICATES, _CLAIMS] += weight * claims
        sums[place, path % REPLICATES, _FUND] += weight * funds[path]
