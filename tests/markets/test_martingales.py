"""The upper bound is true only if each martingale has mean 0, whatever the past."""

import numpy as np
import pytest

from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.martingales import with_own_martingales
from lifegrid.markets.paths import Calendar
from lifegrid.montecarlo.draws import Stream
from lifegrid.montecarlo.sampling import REPLICATES, Chunk, mean_and_stderr

MARKETS = [
    Assumptions(r=0.03, sigma=0.3),
    Assumptions(r=0.03, sigma=0.25, rate_sigma=0.03, rate_speed=0.2, correlation=-0.7),
    Assumptions(r=0.03, sigma=0.0, rate_sigma=0.02, rate_speed=0.0),
    Assumptions(r=0.03, sigma=0.2, rate_sigma=0.02, rate_speed=0.1, correlation=1.0),
]


@pytest.mark.parametrize("market", MARKETS, ids=range(len(MARKETS)))
@pytest.mark.parametrize("calendar", [Calendar(5, 12), Calendar(1, 1)], ids=["yearly", "monthly"])
def test_they_have_mean_0_given_the_past_and_are_orthonormal(market, calendar):
    paths = with_own_martingales(market, calendar, 5, 4, Stream(3, "sobol"), Chunk(0), 2)
    by_year = paths.martingales[:4].transpose(0, 2, 4, 1, 3).reshape(4, 16, -1).astype(float)
    ones, martingales = by_year[:, 0], by_year[:, 1:]
    assert (ones == 1).all()
    for past in (1.0, *(martingales[:3, k : k + 1].cumsum(axis=0) > 0 for k in range(2))):
        weighted = martingales if np.ndim(past) == 0 else martingales[1:] * past
        mean, error = mean_and_stderr(weighted.reshape(*weighted.shape[:2], -1, REPLICATES).mean(axis=2))
        assert (np.abs(mean) <= 5 * error + 1e-5).all()
    used = martingales[2][martingales[2].any(axis=1)]
    assert len(used) >= 10
    assert np.median(np.abs(used @ used.T / used.shape[1] - np.eye(len(used))).max(axis=1)) < 0.2
