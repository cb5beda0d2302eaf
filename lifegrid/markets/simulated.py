"""lifegrid's own paths, sampled exactly at the dates of any calendar."""

from collections.abc import Iterator
from functools import lru_cache, partial

import numpy as np
from scipy.special import exprel

from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.bonds import CURVE_MONTHS, LONGEST_MONTHS
from lifegrid.markets.hull_white import ASSET, INTEGRAL, STATE, cholesky, covariance_of
from lifegrid.markets.paths import Calendar, Forward, Paths, all_counted, cached_array, new_dates
from lifegrid.montecarlo.draws import Stream, normals, within_year
from lifegrid.montecarlo.sampling import TILE, Chunk

_EARLY_YEARS = 101  # in which the third shock, which matters least, gets Sobol dimensions after the others'


@lru_cache(maxsize=256)
def forward_of(given: Assumptions) -> Forward:
    years, speed = np.arange(CURVE_MONTHS) / 12, given.rate_speed or 0.0
    logs, variances = given.log_bonds(years), given.rate_sigma**2 * years * exprel(-2 * speed * years)
    now, year_later = logs[:LONGEST_MONTHS], logs[12 : LONGEST_MONTHS + 12]
    return Forward(np.exp(now), np.exp(now - year_later), logs, variances, float(speed))


def law_of(given: Assumptions) -> tuple[float, ...]:
    """The parameters that the paths depend on, as a cache key. The curve is not among them."""
    return (
        given.sigma,
        *((given.rate_sigma, given.rate_speed or 0.0, given.correlation) if given.rates_move else ()),
    )


def simulated(given: Assumptions, calendar: Calendar, steps: int, stream: Stream, chunk: Chunk) -> Paths:
    """One chunk of lifegrid's own paths, with at least `steps` steps. It is cached for other policies."""
    dates = cached_array(
        (law_of(given), calendar, stream, chunk), steps, partial(_dates, given, calendar, stream, chunk)
    )
    return Paths(dates, all_counted(chunk.size), given.rates_move)


def _draws(rates_move: bool, months: int, stream: Stream, chunk: Chunk) -> Iterator[tuple[np.ndarray, ...]]:
    """Each step's independent normals: the asset's, and with moving rates two more."""
    for year in range(LONGEST_MONTHS // 12):
        dimensions = [2 * year + 1, 2 * year, 2 * _EARLY_YEARS + year] if rates_move else [year]
        if rates_move and year >= _EARLY_YEARS:
            dimensions = [3 * year + shock for shock in range(3)]
        if months == 12:
            yield tuple(normals(stream, chunk, dimension) for dimension in dimensions)
        else:
            yield from zip(*(within_year(stream, chunk, dimension, 12 // months) for dimension in dimensions))


def _dates(given: Assumptions, calendar: Calendar, stream: Stream, chunk: Chunk, steps: int) -> np.ndarray:
    dates, rate = new_dates(chunk.size, steps), _ShortRate(given, chunk.size)
    for step, shocks in zip(range(steps), _draws(given.rates_move, calendar.later, stream, chunk)):
        years = (calendar.later if step else calendar.first) / 12
        log_growth = given.sigma * np.sqrt(years) * shocks[ASSET] - given.sigma**2 * years / 2
        if given.rates_move:
            log_growth += rate.advance(years, shocks)
            dates["discount"][:, step] = np.exp(-rate.interest).reshape(-1, TILE)
            dates["rate"][:, step] = np.exp(rate.log_yield()).reshape(-1, TILE)
        else:
            dates["discount"][:, step] = dates["rate"][:, step] = 1.0
        dates["growth"][:, step] = np.exp(log_growth).reshape(-1, TILE)
    return dates


class _ShortRate:
    """Hull-White's x, and the interest beyond the forward rate: ∫x, plus half its variance."""

    def __init__(self, given: Assumptions, paths: int) -> None:
        self.model = (given.rate_speed or 0.0, given.rate_sigma, given.correlation)
        self.x, self.interest = np.zeros((2, paths))
        self.moments = (0.0, 0.0)  # the variance of x, and its covariance with ∫x

    def advance(self, years: float, shocks: tuple[np.ndarray, ...]) -> np.ndarray:
        """Move on by one step, and return its interest beyond the forward rate."""
        decay, duration, covariance, factor = _step_of(*self.model, years)
        on_state, on_integral = (sum(map(np.multiply, factor[row], shocks)) for row in (STATE, INTEGRAL))
        of_x, between = self.moments
        # What the step adds to the variance of ∫x.
        added = 2 * duration * between + duration**2 * of_x + covariance[INTEGRAL, INTEGRAL]
        interest = duration * self.x + on_integral + added / 2
        self.x, self.interest = decay * self.x + on_state, self.interest + interest
        self.moments = (
            decay**2 * of_x + covariance[STATE, STATE],
            decay * (between + duration * of_x) + covariance[STATE, INTEGRAL],
        )
        return interest

    def log_yield(self) -> np.ndarray:
        """log P(0, t + 1) / P(0, t), less log P(t, t + 1)."""
        (of_x, between), duration = self.moments, _step_of(*self.model, 1.0)[1]
        return duration * (self.x + between + duration * of_x / 2)


@lru_cache(maxsize=256)
def _step_of(
    speed: float, sigma: float, correlation: float, years: float
) -> tuple[float, float, np.ndarray, np.ndarray]:
    """A Hull-White step's decay, duration, covariance of shocks, and its Cholesky factor."""
    covariance = covariance_of(speed, sigma, correlation, years)
    return np.exp(-speed * years), years * exprel(-speed * years), covariance, cholesky(covariance)
