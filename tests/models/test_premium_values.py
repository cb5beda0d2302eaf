"""premium_options at a flat rate, against exact values."""

import numpy as np
import pytest
from scipy.optimize import brentq

import lifegrid
from lifegrid.inputs.mortality import Source, load
from lifegrid.models.premium_options.fairness import _root
from tests.independent.figures import EXACT
from tests.independent.induction import optimal_values
from tests.independent.plain import option_payoffs
from tests.support import BORN_1980, OPTIONS, REFERENCE, assert_within, random_contract

FEW = {"paths": 4096}


def value(simulation=None, outputs=None, **changes):
    return lifegrid.value("premium_options", simulation=simulation, outputs=outputs, **REFERENCE | changes)


def assert_close_below(cell, exact, accuracy):
    found = cell.sel(strategy="optimal")
    assert np.all(found.value >= exact - np.maximum(0.02, 0.003 * exact) - 4 * found.value_stderr)
    assert np.all(found.value <= exact + accuracy + 4 * found.value_stderr)


@pytest.mark.parametrize("name", EXACT)
def test_exact_values(name):
    exact = EXACT[name]
    cell = value(**exact.contract)
    assert cell.alpha == pytest.approx(exact.alpha, abs=1e-5)
    assert cell.death_benefit == pytest.approx(exact.death_benefit, abs=1e-4)
    assert_within(cell.contract_value, cell.contract_value_stderr, exact.contract_value, 0.005)
    assert_within(cell.paid_up, cell.paid_up_stderr, exact.paid_up, 0.005)
    assert_within(cell.surrender, cell.surrender_stderr, exact.surrender, 0.005)
    first, second, resumed, surrendered = exact.two_dates
    dated = cell.sel(paid_up_year=first, resume_year=second, surrender_year=second)
    assert_within(dated.paid_up_resume, dated.paid_up_resume_stderr, resumed, 0.02)
    assert_within(dated.paid_up_surrender, dated.paid_up_surrender_stderr, surrendered, 0.005)
    hindsight = cell.sel(strategy="hindsight")
    assert_within(
        hindsight.value, np.hypot(hindsight.value_stderr.values, exact.hindsight_stderr), exact.hindsight
    )
    assert_close_below(cell, np.array(exact.optimal), np.array([0.005, 0.005, 0.02, 0.005]))


@pytest.mark.parametrize("seed", range(6))
def test_optimal_on_other_contracts(seed):
    life, terms = random_contract(seed)
    cell = value(mortality="soa:3288", **life, **terms)
    q = load(Source("soa:3288")).rates(**life)
    exact = np.array([*map(optimal_values(q, float(cell.alpha), **terms).get, OPTIONS)])
    assert_close_below(cell, exact, accuracy=0.005 + 0.001 * exact)  # the accuracy of the induction's grid


def test_an_option_of_little_value_gets_a_close_rule_too():
    """4.0404 is extrapolated from the induction's grid and one twice as fine."""
    life, terms = random_contract(130)
    outputs = {"options": ["paid_up_resume"], "strategies": ["optimal"]}
    cell = value({"paths": 2**21}, outputs, mortality="soa:3288", **life, **terms)
    assert_within(cell.value, cell.value_stderr, 4.0404, 0.002 * 4.0404)


def test_the_induction_is_as_accurate_as_that():
    exact = EXACT["select table"]
    terms = {name: exact.contract[name] for name in ("g", "r", "sigma", "convention")}
    found = optimal_values(load(Source("soa:3288")).rates(50, 25), exact.alpha, **terms)
    assert [found[option] for option in OPTIONS] == pytest.approx(exact.optimal, rel=0.001)


@pytest.mark.parametrize("seed", range(10, 18))
def test_properties(seed):
    life, terms = random_contract(seed)
    cell = value(FEW, mortality="soa:3287", **life, **terms)
    assert (cell.value.sel(strategy="best_fixed") >= 0).all()
    assert (cell.value.diff("strategy") >= -1e-9).all()
    assert cell.value.sel(option="paid_up", strategy="best_fixed") == pytest.approx(
        max(cell.paid_up.max(), 0)
    )
    chances = cell.exercise_probability
    mean_year = (chances * cell.year).sum("year") + (1 - chances.sum("year")) * life["term"]
    np.testing.assert_allclose(mean_year, cell.first_exercise)
    np.testing.assert_allclose(cell.value_ratio, cell.value / cell.premiums_pv, atol=1e-15)
    assert (cell.second_exercise >= cell.first_exercise)[2:].all()

    doubled = value(FEW, mortality="soa:3287", premium=2400, **life, **terms)
    np.testing.assert_allclose(doubled.value, 2 * cell.value, rtol=1e-6, atol=1e-6)


def test_default_precision():
    assert value().value_stderr.sel(option="paid_up", strategy="optimal") <= 0.002


def estimates(**simulation):
    cell = value(simulation, {"options": ["paid_up"], "strategies": ["best_fixed", "hindsight"]})
    dated, hindsight = cell.sel(paid_up_year=5), cell.sel(strategy="hindsight", option="paid_up")
    pairs = [(dated, "paid_up"), (cell, "alpha"), (hindsight, "value"), (hindsight, "value_ratio")]
    return np.array([(part[name], part[f"{name}_stderr"]) for part, name in pairs]).T


@pytest.fixture(scope="module")
def truth():
    """A long run's, whose error is a hundredth of a short one's."""
    return estimates(paths=2**23, seed=1000)[0]


@pytest.mark.parametrize("sampling", ["sobol", "antithetic"])
def test_intervals_hold_the_true_value(sampling, truth):
    runs = [estimates(paths=2048, seed=seed, sampling=sampling) for seed in range(200)]
    held = np.mean([abs(mean - truth) <= 1.96 * stderr for mean, stderr in runs], axis=0)
    assert np.all((held >= 0.90) & (held <= 0.99)), held


def test_the_papers_method_has_the_papers_error():
    cell = value({"paths": 250_000, "sampling": "antithetic", "control_variates": False}).sel(paid_up_year=5)
    assert_within(cell.paid_up, cell.paid_up_stderr, 33.5497, 0.005)
    assert 0.1 < cell.paid_up_stderr / 2 < 0.3  # they report 0.2, from four times the paths


@pytest.mark.parametrize(
    "changes", [{"alpha": 0.9}, {"r": -0.005, "g": -0.02, "alpha": 0.5}, {"r": 0, "g": 0, "alpha": 0.3}]
)
def test_no_volatility_is_arithmetic(changes):
    terms = REFERENCE | {"convention": "consistent", "surrender_adjustment": 0.002} | changes
    cell = value(FEW, **terms | {"sigma": 0})
    payoffs = option_payoffs(
        np.array(BORN_1980["q"][:10]),
        np.full((10, 1), np.expm1(terms["r"])),
        np.exp(-terms["r"] * np.arange(11))[:, None],
        **{name: terms[name] for name in ("g", "convention", "surrender_adjustment")},
        alpha=float(cell.alpha),
    )
    for option, by_dates in payoffs.items():
        best = max(0, *(payoff[0] for payoff in by_dates.values()))
        np.testing.assert_allclose(cell.value.sel(option=option), best, atol=1e-8)
    assert (cell.value_stderr == 0).all()


def test_with_no_risk_at_all_full_participation_is_fair():
    cell = value(FEW, sigma=0, mortality_scale=0)
    assert cell.alpha == pytest.approx(1)
    np.testing.assert_allclose(cell.value, 0, atol=1e-8)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.exp(8 * x) - 3,
        lambda x: max(x - 0.9, 0) - 1e-4,
        lambda x: 0.3 - x**2,
        lambda x: x,
        lambda x: x - 1,
    ],
)
def test_the_root_finder_agrees_with_scipys(function):
    assert _root(function, 0.0, 1.0) == pytest.approx(brentq(function, 0, 1), abs=1e-9)


@pytest.mark.parametrize(
    "changes", [{"paid_up_adjustment": -1}, {"mortality_scale": 1000, "alpha": 0.3}], ids=str
)
def test_rules_are_fitted_where_nothing_is_left(changes):
    cell = value(FEW, convention="consistent", **changes)
    assert cell.status == 1
    assert (cell.value.diff("strategy") >= -1e-9).all()


def test_negative_rates():
    terms = {"r": -0.005, "g": -0.03, "sigma": 0.15, "convention": "consistent"}
    exact = optimal_values(BORN_1980["q"][:10], 0.2, **terms)
    exact = np.array([exact[option] for option in OPTIONS])
    assert_close_below(value(alpha=0.2, **terms), exact, accuracy=0.005 + 0.001 * exact)


def test_one_year_has_no_options():
    cell = value(term=1)
    assert (cell.value == 0).all()
    assert (cell.premiums_pv == 1200).all()
    assert cell.death_benefit == pytest.approx(1200 * 1.03)
    assert cell.sizes["year"] == 0


def test_no_fair_alpha():
    with pytest.warns(lifegrid.LifegridWarning, match="guarantee alone"):
        cell = value(g=0.1)
    assert cell.status == 2
    assert cell.value.isnull().all()


def test_dates_on_offer_bind_every_strategy():
    cell = value(FEW, paid_up_year=[2, 8], resume_year=[3], surrender_year=[9], max_pause=2)
    assert cell.paid_up_year.values.tolist() == [2, 8]
    assert cell.paid_up_resume.notnull().values.tolist() == [[True], [False]]
    chances = cell.exercise_probability.sum("strategy")
    assert (chances.sel(option="paid_up").drop_sel(year=[2, 8]) == 0).all()
    assert (chances.sel(option="surrender").drop_sel(year=9) == 0).all()
    assert cell.value.sel(option="paid_up", strategy="best_fixed") == cell.paid_up.sel(paid_up_year=2)


def test_outputs_do_not_depend_on_which_others_are_asked_for():
    chosen = {"options": ["paid_up_surrender"], "strategies": ["optimal"]}
    alone = value(FEW, chosen, convention="consistent")
    assert alone.value.item() == value(FEW, convention="consistent").value.sel(
        option=OPTIONS[3], strategy="optimal"
    )
    assert "surrender" not in alone


def test_target_stderr():
    easy, hard = ({"paths": 1024, "target_stderr": target, "max_paths": 2**17} for target in (0.002, 1e-6))
    cell = value(easy)
    assert 1024 < cell.paths < 2**17
    assert cell.value_stderr.drop_sel(strategy="hindsight").max() <= 0.002
    with pytest.warns(lifegrid.LifegridWarning, match="missed target_stderr"):
        assert value(hard).paths == 2**17


def test_observed_is_a_mixture_of_fixed_dates():
    rates = np.linspace(0.02, 0.1, 9)
    cell = value(FEW, surrender_rates=list(rates), surrender_adjustment=0.01)
    chances = rates * np.concatenate([[1], np.cumprod(1 - rates)[:-1]])
    observed = cell.sel(strategy="observed")
    assert observed.value.sel(option="surrender") == pytest.approx(float(chances @ cell.surrender.values))
    np.testing.assert_allclose(observed.exercise_probability.sel(option="surrender"), chances)
    assert observed.value.drop_sel(option="surrender").isnull().all()
    assert "observed" not in value(FEW).strategy


@pytest.mark.parametrize(
    ("name", "centre", "step"),
    [("r", 0.04, 5e-5), ("g", 0.03, 5e-5), ("sigma", 0.2, 5e-4), ("mortality_scale", 1, 0.005)],
)
def test_sensitivities_match_neighbouring_cells(name, centre, step):
    """The neighbours are half as far off as lifegrid's own, so 2% is allowed for curvature."""
    outputs = {"options": ["paid_up", "paid_up_resume"]}
    cell = value(outputs=outputs | {"sensitivities": [name]}).sel(parameter=name)
    low, high = (value(outputs=outputs, alpha=float(cell.alpha), **{name: centre + s}) for s in (-step, step))
    difference = ((high.value - low.value) / (2 * step)).values
    assert_within(cell.sensitivity, cell.sensitivity_stderr, difference, 0.02 * abs(difference))
