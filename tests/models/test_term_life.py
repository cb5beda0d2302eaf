import numpy as np
import pytest
from scipy.stats import norm

import lifegrid
from lifegrid.inputs.mortality import Source, load
from tests.support import TERM_LIFE, assert_within

LEVEL = {"payment": "level", "demand_intercept": 0.017, "demand_volume": 4.5e-7}
LEVEL |= {"demand_default": 9e-5, "demand_claims": 0.022}
SURVIVAL = np.cumprod([1, *(1 - np.array(load(Source("soa:107")).rates(49, 5)))])


def value(**changes):
    return lifegrid.value("term_life", **TERM_LIFE | changes)


@pytest.mark.parametrize(
    ("changes", "expected"),
    [
        ({"sigma": 0.03}, (0.0572793, 10381.8, 0.0, 215.565)),
        ({}, (0.0586774, 7905.83, 8.88482, 184.091)),
        ({"sigma": 0.5}, (0.0539603, 4044.87, 39.9823, 110.544)),
        (LEVEL, (0.0131703, 9649.5, 1.74313, 203.934)),
    ],
)
def test_independent_values(changes, expected):
    """From 786,432 Sobol paths at 24 steps a year, by other code. Each has the accuracy listed here."""
    cell = value(**changes)
    assert cell.claim_value == pytest.approx(0.0304297, abs=1e-7)
    accuracies = {"price": 0.003, "policies": 0.015, "insolvency_put": 0.03, "profit": 0.002}
    for (name, accuracy), figure in zip(accuracies.items(), expected):
        assert_within(cell[name], cell[f"{name}_stderr"], figure, accuracy * figure)


def test_the_papers_closed_form():
    cell = value(claim_value=0.0307, sigma=0.03)
    assert cell.profit_no_default == pytest.approx(212.4891, abs=5e-5)
    for name in ("price", "policies", "profit"):  # so safe an insurer never defaults
        assert cell[name] == pytest.approx(float(cell[f"{name}_no_default"]), rel=1e-12)


def test_at_a_flat_rate_the_put_is_a_sum_of_black_scholes_puts():
    cell = value(price=0.05, rate_sigma=0, rate_mean=0.07, steps_per_year=4)
    times = np.arange(1, 21) / 4
    claims, discount = 1.2 * (1 - np.interp(times, range(6), SURVIVAL)), np.exp(-0.07 * times)
    forward, deviation = 0.05 / discount, 0.2 * np.sqrt(times)
    d = np.log(claims / forward) / deviation + deviation / 2
    put = discount @ np.diff(claims * norm.cdf(d) - forward * norm.cdf(d - deviation), prepend=0)
    policies = (0.075 + 0.1 * float(cell.claim_value) - 0.05) / (2e-6 + 4e-4 * put)
    assert_within(cell.insolvency_put, cell.insolvency_put_stderr, policies * put)
    assert cell.price_stderr == 0


@pytest.mark.parametrize("between", [-0.2, 0.4, 1.0])
def test_portfolios_by_premium_year_match_a_plain_simulation(between):
    sigmas, paths = np.array([0.1, 0.5, 0.2, 0.4, 0.3]), 200_000
    changes = {"sigma": list(sigmas), "vintage_correlation": between, "correlation": 0.1, "steps_per_year": 1}
    cell = value(**LEVEL, **changes, price=0.009, rate_sigma=0, rate_mean=0.07)
    generator, covariance = np.random.default_rng(1), between + (1 - between) * np.eye(5)
    funds, shortfall, put = np.zeros((paths, 5)), 0, 0
    for year in range(5):
        funds[:, year] = 0.009 * SURVIVAL[year]
        funds *= np.exp(
            0.07 - sigmas**2 / 2 + sigmas * generator.multivariate_normal(np.zeros(5), covariance, paths)
        )
        before, shortfall = shortfall, np.maximum(1.2 * (1 - SURVIVAL[year + 1]) - funds.sum(axis=1), 0)
        put = put + np.exp(-0.07 * (year + 1)) * (shortfall - before)
    ours = cell.insolvency_put_stderr / cell.policies + cell.policies_stderr * put.mean() / cell.policies
    assert_within(cell.insolvency_put / cell.policies, np.hypot(ours, put.std() / np.sqrt(paths)), put.mean())


def test_the_optimum_is_a_peak_and_satisfies_demand():
    best = value()
    for factor in (0.99, 0.999, 1.001, 1.01):
        assert value(price=float(best.price) * factor).profit < best.profit
    assert value(price=float(best.price)).profit == pytest.approx(float(best.profit), rel=1e-7)
    demand = 0.075 - 2e-6 * best.policies - 4e-4 * best.insolvency_put + 0.1 * best.claim_value
    assert best.price == pytest.approx(float(demand))
    assert best.profit == pytest.approx(float(best.price * best.policies - best.liability))


def test_the_optimum_has_honest_errors():
    cells = [value(steps_per_year=1, term=5, simulation={"paths": 8192, "seed": seed}) for seed in range(60)]
    for name in ("price", "policies", "insolvency_put", "profit"):
        spread = np.std([cell[name] for cell in cells], ddof=1)
        stated = np.sqrt(np.mean([cell[f"{name}_stderr"] ** 2 for cell in cells]))
        assert abs(stated / spread - 1) < 4 / np.sqrt(2 * 59), name  # four standard errors of a spread


@pytest.mark.parametrize("changes", [{"demand_intercept": 0.02, "sigma": 0.03}, {"price": 0.2}])
def test_no_solution(changes):
    with pytest.warns(lifegrid.LifegridWarning):
        assert value(**changes).status == 2


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        (LEVEL | {"sigma": [0.1, 0.2]}, "sigma.*needs 5 entries, not 2"),
        ({"sigma": [0.1] * 5}, 'payment = "level"'),
        (
            LEVEL | {"correlation": 0.9, "vintage_correlation": 0.2},
            "vintage_correlation must be at least 0.7625",
        ),
        ({"r": -0.01}, "parameters.r = -0.01"),
    ],
)
def test_nonsense_is_refused(changes, message):
    with pytest.raises(lifegrid.InputError, match=message):
        value(**changes)
