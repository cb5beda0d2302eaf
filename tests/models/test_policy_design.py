import numpy as np
import pytest

import lifegrid
from lifegrid.inputs.mortality import Source, load
from lifegrid.models.policy_design.declaration import soft_samples
from tests.support import DESIGN, assert_within

CASES = [(0.986, [0.0047, 0.0095, 0.0142]), (0.9623, [0.0073, 0.0253, 0.0254]), (1.0, [0, 0, 0])]
OUTPUTS = ["fair_value", "premium_ceiling", "single_premium", "annual_premium", "policies", "profit"]
# In closed form, by other code.
EXPECTED = {
    ("published", 0): [12.0464032, 19.1602419, 14.9222066, 2.32174022, 5063.83423, 24196.9482],
    ("published", 1): [12.2207307, 18.8069561, 14.8228708, 2.3062846, 5141.75007, 23097.0299],
    ("published", 2): [11.8625101, 19.3715198, 14.9462965, 2.32548835, 5009.23548, 24993.2759],
    ("consistent", 0): [11.5041497, 19.1602419, 14.6817394, 3.09739488, 4972.15419, 25106.9498],
    ("consistent", 1): [11.6724178, 18.8069561, 14.5797165, 3.07587119, 5036.28052, 24003.9836],
    ("consistent", 2): [11.3258712, 19.3715198, 14.7083192, 3.10300239, 4926.53945, 25902.5555],
}


def value(**changes):
    return lifegrid.value("policy_design", **DESIGN | changes)


@pytest.mark.parametrize(("convention", "case"), EXPECTED)
def test_independent_values(convention, case):
    alpha, rates = CASES[case]
    cell = value(convention=convention, alpha=alpha, g=np.repeat(rates, 2))
    assert [float(cell[name]) for name in OUTPUTS] == pytest.approx(EXPECTED[convention, case], rel=1e-7)


@pytest.mark.parametrize("alpha", [0.4, 0.9])
def test_fair_value_matches_simulated_lives(alpha):
    g, paths, generator = [-0.01, 0, 0.01, 0.02, 0.03, 0.05], 400_000, np.random.default_rng(2)
    cell = value(convention="consistent", alpha=alpha, g=g, age=80)
    q = load(Source("soa:1501")).rates(80, 6, 2002)
    benefit, paid, in_force = np.full(paths, 10.0), np.zeros(paths), np.ones(paths, bool)
    for t in range(6):
        returns = np.expm1(0.03 - 0.15**2 / 2 + 0.15 * generator.standard_normal(paths))
        benefit *= (1 + np.maximum(g[t], alpha * returns)) * np.exp(-0.03)
        ends = in_force & ((generator.random(paths) < q[t]) | (t == 5))
        lapses = in_force & ~ends & (generator.random(paths) < [*DESIGN["lapse"], 0][t])
        paid += benefit * (ends + lapses * [*DESIGN["surrender_payout"], 0][t])
        in_force &= ~ends & ~lapses
    assert_within(cell.fair_value, paid.std() / np.sqrt(paths), paid.mean())


def test_no_solution():
    with pytest.warns(lifegrid.LifegridWarning, match="no premium sells"):
        assert value(expected_return=0.01).status == 2


@pytest.mark.parametrize("seed", range(12))
def test_the_exact_search_is_never_beaten(seed):
    generator = np.random.default_rng(seed)
    market = {"sigma": generator.uniform(0.02, 0.2), "expected_return": generator.uniform(0.1, 0.2)}
    market |= {
        "r": generator.uniform(0, 0.05),
        "lapse": generator.uniform(0, 0.4),
        "convention": "consistent",
    }
    steps = [{"every": 2}, {"every": 1}, {"every": 3, "multiples": [1, 1.5]}, {}][seed % 4]
    ranges = {"alpha": {"low": 0, "high": generator.uniform(0.5, 1)}, "g": {"low": 0, "high": 0.2, **steps}}
    exact = value(**market, **ranges)
    assert (exact.guarantee.diff("year") >= 0).all()
    assert 0 <= exact.guarantee.min() <= exact.guarantee.max() <= 0.2
    assert value(**market, alpha=float(exact.alpha), g=exact.guarantee.values).profit == exact.profit
    soft = value(**market, **ranges, search="soft", soft_top=1e-4, simulation={"seed": seed})
    assert 0.8 * exact.profit < soft.profit <= exact.profit


def test_the_papers_optimum_is_a_corner():
    cell = value(alpha={"low": 0, "high": 1}, g={"low": 0, "high": 0.1, "every": 2, "multiples": [1, 2, 3]})
    assert cell.alpha == 1
    assert (cell.guarantee == 0).all()


def test_soft_samples_are_just_enough():
    samples = soft_samples(0.001, 0.999)
    assert 0.999**samples <= 0.001 < 0.999 ** (samples - 1)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"g": [0.01] * 5}, "g = .*needs 6 entries, not 5"),
        ({"lapse": [0.1] * 6}, "lapse = .*needs 5 entries, not 6"),
        ({"alpha": {"low": 0.9, "high": 0.5}}, "alpha.*empty range"),
        ({"g": {"low": 0.05, "high": 0.1, "every": 2, "multiples": [1, 2, 3]}}, "g is an empty range"),
        ({"g": {"low": 0, "high": 0.1, "every": 2, "multiples": [1, 2]}}, "2 multiples.*needs 3"),
        ({"soft_confidence": 1}, "soft_confidence"),
        ({"surrender_payout": None}, "surrender_payout is missing"),
    ],
)
def test_nonsense_is_refused(changes, message):
    with pytest.raises(lifegrid.InputError, match=message):
        value(**changes)
