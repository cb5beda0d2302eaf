"""lifegrid's own paths on any calendar, against closed forms."""

import numpy as np
import pytest

from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.paths import Calendar
from lifegrid.markets.simulated import forward_of, simulated
from lifegrid.montecarlo.draws import Stream
from lifegrid.montecarlo.sampling import REPLICATES, Chunk, mean_and_stderr
from tests.support import assert_within

MARKET = Assumptions(r=0.03, sigma=0.2, rate_sigma=0.02, rate_speed=0.15, correlation=-0.5)


def estimate(values):
    """From [tile, step, lane]."""
    by_step = np.moveaxis(values, 1, 0)
    return mean_and_stderr(by_step.reshape(len(by_step), -1, REPLICATES).mean(axis=1))


@pytest.mark.parametrize(
    ("calendar", "steps"), [(Calendar(12, 12), 15), (Calendar(5, 12), 15), (Calendar(1, 1), 40)]
)
def test_bonds_and_the_portfolio_are_priced_and_rates_spread_as_they_should(calendar, steps):
    dates = simulated(MARKET, calendar, steps, Stream(0, "sobol"), Chunk(0)).dates[:, :steps]
    assert_within(*estimate(dates["discount"]), 1.0)
    assert_within(*estimate(dates["discount"] * dates["growth"].cumprod(axis=1)), 1.0)
    assert_within(*estimate(dates["discount"] / dates["rate"]), 1.0)  # a one-year bond, bought then
    years, a = calendar.months(steps)[1:] / 12, MARKET.rate_speed
    variance = (0.02 * (1 - np.exp(-a)) / a) ** 2 * (1 - np.exp(-2 * a * years)) / (2 * a)
    logs = np.log(dates["rate"])
    assert_within(*estimate((logs - logs.mean(axis=(0, 2), keepdims=True)) ** 2), variance)
    np.testing.assert_allclose(forward_of(MARKET).rates, np.exp(0.03))


def test_a_step_does_not_depend_on_those_after_it():
    short, long = (
        simulated(MARKET, Calendar(1, 1), steps, Stream(9, "sobol"), Chunk(0, 0, 256)) for steps in (7, 30)
    )
    assert (short.dates.shape[1], long.dates.shape[1]) == (7, 30)
    assert short.dates.tobytes() == long.dates[:, :7].tobytes()
