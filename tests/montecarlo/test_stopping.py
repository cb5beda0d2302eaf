import numpy as np
import pytest

from lifegrid.montecarlo.stopping import Fitter, Sample
from lifegrid.montecarlo.thresholds import fit_level
from tests.independent.plain import polynomial_gain

PATHS = 4096


@pytest.mark.parametrize("varies", [(0, 0, 0), (1, 0, 0), (0, 1, 0), (1, 0, 1), (1, 1, 1)], ids=str)
def test_a_rule_finds_the_gain_under_a_large_bet(varies):
    generator = np.random.default_rng(0)
    seen = 1 + generator.uniform(-1, 1, (3, PATHS)) * np.array(varies)[:, None]
    size, shocks = generator.uniform(1, 2, PATHS), generator.standard_normal((2, PATHS))
    gain = seen[0] * seen[2] + seen[1] - 1.9
    now, later = size * gain, size * (3 * shocks[0] + seen[0] * shocks[1])
    rule = Fitter(PATHS, degree=4).fit(Sample(seen, size, shocks), now, later)

    estimate = polynomial_gain(rule, seen)
    assert np.sqrt(np.mean((estimate - gain)[abs(gain) < 0.2] ** 2)) < 0.04  # the bet's deviation is 3
    np.testing.assert_array_equal(later[estimate > 0], now[estimate > 0])
    assert np.all(abs(later[estimate < 0]) < 3)


@pytest.mark.parametrize("side", [1, -1])
def test_a_level_is_where_the_gain_changes_sign(side):
    state = np.random.default_rng(1).normal(10, 2, PATHS)
    now, later = side * (state - 11), np.zeros(PATHS)
    slope, offset = fit_level(state, now, later).tolist()
    assert (slope, -offset / slope) == pytest.approx((side, 11), abs=2 / 16)
    np.testing.assert_array_equal(later, np.where(slope * state + offset > 0, now, 0))
