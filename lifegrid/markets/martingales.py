"""Martingale increments for each policy year, with mean 0 given the past, for the hedges of `optimal`.

They are float32 [year, tile, block, lane, HALF]. A path's first number is 1, and the rest are made
orthonormal by a matrix that is the same for every set of paths of one market. The first year runs from the
valuation date to the first anniversary, which is `first` months away.
"""

from collections.abc import Callable, Hashable
from functools import lru_cache
from itertools import pairwise

import numpy as np
from scipy.special import exprel, ndtr

from lifegrid.inputs.scenarios import ScenarioSet
from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.outside import on_lanes
from lifegrid.markets.paths import Calendar, Paths, cached_array
from lifegrid.markets.simulated import law_of, simulated
from lifegrid.montecarlo.draws import FIT, Stream
from lifegrid.montecarlo.jit import scratch
from lifegrid.montecarlo.sampling import TILE, Chunk
from lifegrid.montecarlo.vectors import HALF

_LEAST_SIGMA = 1e-6  # below it, rounding would spoil the mean of 0


def with_own_martingales(
    given: Assumptions, calendar: Calendar, first: int, years: int, stream: Stream, chunk: Chunk, blocks: int
) -> Paths:
    """Simulate paths with their martingales. The means are exactly 0, so they may enter values and bounds."""
    ends = np.concatenate([[0], (first + 12 * np.arange(years) - calendar.first) // calendar.later + 1])
    paths = simulated(given, calendar, int(ends[-1]), stream, chunk)

    def of_year(year: int) -> np.ndarray:
        months = 12 if year else first
        elapsed = first + 12 * year - months
        raw = _raw_increments(
            given, paths.dates, ends[year], ends[year + 1], elapsed, months, calendar.later, blocks
        )
        return raw.T @ _own_whitening(law_of(given), calendar.later, months, blocks)

    key = (law_of(given), calendar, first, stream, chunk, blocks)
    return paths._replace(martingales=_cached_martingales(key, years, chunk.size, blocks, of_year))


def _cached_martingales(
    key: Hashable, years: int, paths: int, blocks: int, of_year: Callable[[int], np.ndarray]
) -> np.ndarray:
    """The martingales of `years` years in the engine's layout, from the cache or else from `of_year`."""

    def make(years: int) -> np.ndarray:
        made = scratch((years, paths // TILE, blocks, TILE, HALF), np.float32)
        for year in range(years):
            made[year] = of_year(year).reshape(-1, TILE, blocks, HALF).swapaxes(1, 2)
        return made.swapaxes(0, 1)

    return cached_array(key, years, make).swapaxes(0, 1)


def _raw_increments(
    given: Assumptions,
    dates: np.ndarray,
    start: int,
    stop: int,
    elapsed: int,
    months: int,
    step: int,
    blocks: int,
) -> np.ndarray:
    """One year's increments before whitening, by [number, path], for the steps from `start` to `stop`.

    Rows that are left over are 0.
    """
    monthly, room = step < 12, blocks * HALF - 1
    levels, rows = dates["growth"][:, start:stop].cumprod(axis=1), list[np.ndarray]()
    if given.rates_move:
        discounts = dates["discount"][:, start:stop] / (dates["discount"][:, start - 1, None] if start else 1)
        levels *= discounts
    level, sigma = levels[:, -1], given.sigma * np.sqrt(months / 12)  # of the deflated portfolio
    has_asset = sigma > _LEAST_SIGMA
    if has_asset:
        rows.append(level - 1)
        if monthly:  # the return on a premium for each month
            rows.append((level[:, None] / levels).mean(axis=1) - 1)
    if given.rate_sigma > _LEAST_SIGMA:
        opening = dates["rate"][:, start - 1] if start else np.ones_like(level)
        innovation = _rate_innovation(given, opening, dates["rate"][:, stop - 1], elapsed / 12, months / 12)
        # The second is the return on a bond that then matures.
        rows += [innovation, discounts[:, -1] * opening - 1]
        if has_asset:  # weighted by the portfolio, the innovation has this mean
            speed, years = given.rate_speed or 0.0, months / 12
            drift = sigma * given.correlation * exprel(-speed * years) / np.sqrt(exprel(-2 * speed * years))
            rows.append(innovation * level - drift)
        for strike in _strikes((room - len(rows)) // (3 if has_asset else 1)):
            mean = strike * ndtr(strike) + np.exp(-(strike**2) / 2) / np.sqrt(2 * np.pi)
            rows.append(np.maximum(strike - innovation, 0) - mean)
    for normal in _strikes(room - len(rows)) if has_asset else ():  # puts on the portfolio
        strike = np.exp(sigma * normal - sigma**2 / 2)
        rows.append(np.maximum(strike - level, 0) - (strike * ndtr(normal) - ndtr(normal - sigma)))
    raw = np.zeros((1 + room, *level.shape), np.float32)
    raw[0] = 1
    for place, row in enumerate(rows, 1):
        raw[place] = row
    return raw.reshape(1 + room, -1)


def _strikes(count: int) -> np.ndarray:
    """Strikes for puts, in standard deviations: evenly spaced, and further out where there are more."""
    return np.linspace(-1, 1, count) * 0.9 * np.log(count) if count else np.empty(0)


def _rate_innovation(
    given: Assumptions, opening: np.ndarray, closing: np.ndarray, start: float, years: float
) -> np.ndarray:
    """The short rate's innovation over `years`, as a standard normal, from the one-year rates."""
    speed, sigma = given.rate_speed or 0.0, given.rate_sigma

    def centred(rate: np.ndarray, t: float) -> np.ndarray:
        duration = exprel(-speed)
        mean = sigma**2 * ((t * exprel(-speed * t)) ** 2 + duration * t * exprel(-2 * speed * t)) / 2
        return np.log(rate) / duration - mean

    surprise = centred(closing, start + years) - np.exp(-speed * years) * centred(opening, start)
    return surprise / (sigma * np.sqrt(years * exprel(-2 * speed * years)))


@lru_cache(maxsize=1024)
def _own_whitening(law: tuple[float, ...], step: int, months: int, blocks: int) -> np.ndarray:
    """The whitening matrix of lifegrid's own market, estimated on a fixed set of paths."""
    given = Assumptions(**dict(zip(("sigma", "rate_sigma", "rate_speed", "correlation"), law)))  # type: ignore[arg-type]
    calendar, steps = (Calendar(months, 12), 1) if step == 12 else (Calendar(1, 1), months)
    dates = simulated(given, calendar, steps, Stream(0, "sobol", FIT), Chunk(0, 0, 4096)).dates
    return _whitening(_raw_increments(given, dates, 0, steps, 0, months, step, blocks))


def _whitening(raw: np.ndarray) -> np.ndarray:
    """The matrix that keeps the row of ones, and makes the others orthonormal. Repeats become zeros."""
    rows, matrix = raw.astype(float), np.eye(len(raw))
    least = 1e-6 * np.square(rows).mean(axis=1)
    for k in range(1, len(rows)):  # Gram-Schmidt. LAPACK's last bits would depend on its number of threads
        square = np.square(rows[k]).mean()
        scale = 1 / np.sqrt(square) if square > least[k] else 0.0
        rows[k], matrix[k] = rows[k] * scale, matrix[k] * scale
        overlaps = (rows[k + 1 :] * rows[k]).mean(axis=1)[:, None]
        rows[k + 1 :] -= overlaps * rows[k]
        matrix[k + 1 :] -= overlaps * matrix[k]
    return matrix.T.astype(np.float32)


def with_estimated_martingales(
    paths: Paths, scenarios: ScenarioSet, part: range, calendar: Calendar, first: int, years: int
) -> Paths:
    """Add estimated martingales to outside scenarios. They may steer a fit, but must not enter a value."""
    ends = [0, *range(first, first + 12 * years, 12)]

    def of_year(year: int) -> np.ndarray:
        start, stop = list(pairwise(ends))[year]
        dates = [scenarios.rows[month] for month in (start, *range(stop, start, -calendar.later)[::-1])]
        levels = scenarios.deflator[dates].astype(float) * scenarios.index[dates]
        raw = np.zeros((HALF, scenarios.count))
        raw[:3] = np.ones_like(raw[0]), levels[-1] / levels[0] - 1, levels[1:].mean(axis=0) / levels[0] - 1
        if scenarios.rate is not None:
            known = scenarios.rate[dates[0]] if start else raw[0]
            raw[3] = _residuals(scenarios.rate[dates[-1]], known)
            raw[4] = _residuals(np.log(scenarios.deflator[dates[-1]] / scenarios.deflator[dates[0]]), known)
        raw[1:][raw[1:].std(axis=1) < 1e-5] = 0.0  # they differ only by a file's rounding
        return raw.T[on_lanes(part)[0]].astype(np.float32) @ _whitening(raw)

    key = (scenarios.digest, part, calendar, first)
    return paths._replace(martingales=_cached_martingales(key, years, paths.counted.size, 1, of_year))


def _residuals(values: np.ndarray, known: np.ndarray) -> np.ndarray:
    """The residuals of a linear regression of `values` on `known`."""
    values, known = values - values.mean(), known - known.mean()
    return values - known * (known * values).sum() / (np.square(known).sum() + 1e-20)
