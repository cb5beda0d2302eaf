"""Term cover, annuities and variable annuities, against values found without lifegrid's engine."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import brentq
from scipy.stats import norm

import lifegrid
from lifegrid import InputError
from lifegrid.inputs.mortality import Source, load
from tests.independent import products as plain
from tests.independent.scenarios import made_up_scenarios
from tests.products.reference import ON_ONE_PATH, VARIABLE_ANNUITIES
from tests.support import TERM_LIFE, assert_within
from tests.test_manual import follow

TABLE = load(Source("soa:2585"))
BASIS = {"mortality": "soa:2585", "r": 0.035}


@pytest.mark.parametrize(("model", "parameters", "liabilities"), ON_ONE_PATH, ids=range(len(ON_ONE_PATH)))
def test_policies_on_one_path_meet_the_reference_exactly(model, parameters, liabilities):
    cell = lifegrid.value(model, **parameters)
    assert cell.liability.values[:2] == pytest.approx(liabilities, rel=1e-9)
    assert not cell.liability_stderr.any() and not cell.time_value.any()


@pytest.mark.parametrize(
    ("parameters", "liabilities"), VARIABLE_ANNUITIES, ids=["ratchet", "roll-up", "withdrawals"]
)
def test_variable_annuities_meet_backward_induction(parameters, liabilities):
    cell = lifegrid.value("variable_annuity", simulation={"paths": 65536}, **parameters)
    assert_within(cell.liability[:2], cell.liability_stderr[:2], liabilities[:2])
    exact, found, error = liabilities[2] - liabilities[0], cell.option_value[2], cell.option_value_stderr[2]
    assert -0.005 * exact - 3 * error <= found - exact <= 4 * error


def random_lives(generator, count):
    """From new policies to those in their last month, and from one year to the whole of life."""
    age = generator.integers(0, 100, count)
    for_life = generator.random(count) < 0.25
    term = np.where(for_life, 121 - age, generator.integers(1, np.minimum(121 - age, 45)))
    past = (12 * term * generator.choice([0, 0.1, 0.5, 1], count) * generator.random(count)).astype(int)
    past[::9], past[1::5] = 12 * term[::9] - 1, past[1::5] // 12 * 12
    given = np.where(for_life, "life", term.astype(object))
    return pd.DataFrame({"age": age, "term": given, "duration_months": past}), term


def assert_as_by_hand(model, book, term, shared, by_hand, **market):
    study = {
        "model": model,
        "cases": book,
        "parameters": shared | (market or BASIS) | {"mortality": "soa:2585"},
    }
    results = lifegrid.run(study | {"outputs": {"behaviours": ["observed"]}}).sel(behaviour="observed")
    found = results.present_value.to_pandas().join(
        results.drop_dims("flow").to_dataframe().filter(regex="_cost|_charges")
    )
    for (_, row), policy, years in zip(found.iterrows(), book.to_dict("records"), term):
        given = {name: value for name, value in policy.items() if value == value and value is not None}
        expected = by_hand(TABLE.rates(given["age"], int(years)), **given, **shared)
        assert row[list(expected)].to_dict() == pytest.approx(expected, rel=1e-10, abs=1e-7), given


def test_term_assurance_is_the_sum_of_its_payments():
    generator = np.random.default_rng(3)
    book, term = random_lives(generator, 60)
    book["sum_assured"], book["premium"] = generator.uniform(1e4, 1e6, 60), generator.uniform(100, 5000, 60)
    book["frequency"], book["premium_term"] = (
        generator.choice([1, 2, 4, 12], 60),
        generator.integers(0, term + 1),
    )
    book["loan_rate"] = generator.choice([np.nan, 0, 1e-12, 0.05, 0.9], 60)  # an empty cell is level cover
    shared = {
        "commission": np.linspace(1, 0, 121).tolist(),
        "surrender_rates": np.linspace(0.3, 0, 121).tolist(),
    }
    shared |= {"expense": 45, "expense_inflation": 0.025, "paid_up_rates": 0.2}
    assert_as_by_hand(
        "term_assurance", book, term, shared, lambda q, **own: plain.term_assurance(q, r=0.035, **own)
    )


def test_an_annuity_is_the_sum_of_its_instalments():
    generator = np.random.default_rng(4)
    book, term = random_lives(generator, 80)
    book["income"], book["frequency"] = generator.uniform(1e3, 5e4, 80), generator.choice([1, 2, 4, 12], 80)
    book["in_advance"], book["escalation"] = (
        generator.random(80) < 0.5,
        generator.choice([-0.02, 0, 0.05], 80),
    )
    book["deferment"] = generator.integers(0, np.minimum(term, 15)) * (generator.random(80) < 0.5)
    book["guarantee_years"] = generator.integers(0, np.minimum(term - book["deferment"], 20) + 1)
    book["commutation_rate"] = generator.choice([0, 1e-12, 0.04], 80)
    assert_as_by_hand(
        "annuity", book, term, {"surrender_rates": 0.1}, lambda q, **own: plain.annuity(q, r=0.035, **own)
    )


def test_a_variable_annuity_is_the_projection_by_hand_on_the_same_scenarios():
    generator, (table, market) = np.random.default_rng(5), made_up_scenarios(64, 20)
    term = generator.integers(1, 21, 40)
    book = pd.DataFrame({"age": generator.integers(40, 95, 40), "term": term})
    book["duration_months"] = generator.integers(1, 12 * term)
    book["account_value"], book["guarantee_base"] = (
        generator.choice([0, 5e4, 1e5], 40),
        generator.uniform(5e4, 2e5, 40),
    )
    for switch in ("guarantee_on_death", "guarantee_at_maturity", "ratchet"):
        book[switch] = generator.random(40) < 0.5
    book["roll_up"], book["withdrawal"] = (
        generator.choice([0, 0.04], 40),
        generator.choice([0, 4000, 15000], 40),
    )
    book["first_withdrawal_year"] = generator.integers(1, term + 2)
    book["withdrawals_left"] = generator.choice([np.nan, 0, 22000], 40)
    shared = {"fund_charge": 0.02, "surrender_rates": 0.06, "surrender_adjustment": -0.03}

    def by_hand(q, **own):
        return plain.variable_annuity(q, market.index, market.deflator, **own)

    assert_as_by_hand("variable_annuity", book, term, shared, by_hand, scenarios=table)


def test_optimal_lapses_term_cover_on_the_best_anniversary_and_never_makes_it_paid_up():
    policy = BASIS | {"age": 40, "term": 12, "sum_assured": 3e5, "loan_rate": 0.04, "premium": 300}
    both = lifegrid.value("term_assurance", outputs={"rights": ["surrender", "paid_up"]}, **policy)
    given = dict.fromkeys(["commission", "expense", "expense_inflation", "surrender_rates"], 0) | policy
    given |= {"frequency": 12, "premium_term": 12}
    by_year = [
        plain.term_assurance(TABLE.rates(40, 12), duration_months=12 * k, **given) for k in range(1, 12)
    ]
    alive = np.cumprod(1 - np.array(TABLE.rates(40, 11))) * np.exp(-0.035 * np.arange(1, 12))
    assert both.option_value[2] == pytest.approx(
        max(-alive * [sum(own.values()) for own in by_year]), rel=1e-10
    )
    assert lifegrid.value("term_assurance", outputs={"rights": ["paid_up"]}, **policy).option_value[2] == 0


def test_the_guaranteed_annuity_option_of_the_manual_is_jamshidians(cli):
    text, _ = follow("guides/annuity_option.md", cli)
    r, sigma, speed, expiry, years = 0.035, 0.01, 0.05, 15, np.arange(1, 20)
    # The first payment is cash, so this is a call on the other 19, with a strike of 1 less that payment.
    spreads = (
        sigma * -np.expm1(-speed * years) / speed * np.sqrt(-np.expm1(-2 * speed * expiry) / (2 * speed))
    )

    def bonds(shock):  # at expiry, under its forward measure
        return np.exp(-r * years - spreads * shock - spreads**2 / 2)

    critical = brentq(lambda shock: 0.07 * bonds(shock).sum() - 0.93, -10, 10)
    calls = np.exp(-r * years) * norm.cdf(critical + spreads) - bonds(critical) * norm.cdf(critical)
    exact = 0.07 * np.exp(-r * expiry) * calls.sum()
    assert exact == pytest.approx(0.04925260069, rel=1e-9) and f"{exact:.6f}" in text
    results = lifegrid.open("option.zarr")
    assert_within(results.liability, results.liability_stderr, exact)
    assert (results.liability_stderr < 0.002 * exact).all()
    assert results.time_value.values == pytest.approx(0.035, abs=0.0005)

    policy = {"age": 50, "term": 5, "mortality": "soa:42", "annuity_rate": 0.07}
    with pytest.raises(InputError, match="outside scenarios cannot give"):
        lifegrid.run(
            {"parameters": policy | {"scenarios": made_up_scenarios(64, 20)[0]}}, product=Path("option.py")
        )


def test_surrender_values_are_todays_with_the_terms_of_the_year_that_ends():
    book = pd.DataFrame({"duration_months": [5, 12, 13, 120], "account_value": [100.0, 200, 300, 400]})
    shared = BASIS | {
        "age": 50,
        "term": 10,
        "sigma": 0.1,
        "surrender_adjustment": {"years": [-0.05], "then": -0.01},
    }
    study = {"model": "variable_annuity", "cases": book, "parameters": shared}
    asked = lifegrid.run(study | {"outputs": {"behaviours": ["hold"], "surrender_value": True}})
    assert asked.surrender_value.values == pytest.approx([95, 190, 297, 0])
    totalled = lifegrid.run(study | {"outputs": {"behaviours": ["hold"]}, "totals": {}})
    assert "surrender_value" not in totalled
    assert lifegrid.total(totalled).surrender_value == pytest.approx(582)


@pytest.mark.parametrize(
    ("model", "parameters", "fault"),
    [
        ("term_assurance", {"sum_assured": 1, "frequency": 3}, "must be 1, 2, 4 or 12"),
        ("term_assurance", {"sum_assured": 1, "premium_term": 11}, "premium_term is longer"),
        ("annuity", {"income": 1, "deferment": 10}, "leaves no year of payment"),
        ("annuity", {"income": 1, "deferment": 5, "guarantee_years": 6}, "longer than term"),
        ("variable_annuity", {"single_premium": 1}, "sigma is missing"),
        ("variable_annuity", {"sigma": 0.1}, "both missing"),
        (
            "variable_annuity",
            {"account_value": 9, "duration": 2, "guarantee_on_death": True},
            "guarantee_base is",
        ),
    ],
)
def test_policies_that_make_no_sense_are_refused(model, parameters, fault):
    with pytest.raises(InputError, match=fault):
        lifegrid.value(model, age=50, term=10, **BASIS, **parameters)


def test_term_life_points_to_term_assurance_for_policies_in_force():
    with pytest.raises(InputError, match=r'parameters\.duration: .*use model = "term_assurance"'):
        lifegrid.value("term_life", duration=2, **TERM_LIFE)
    with pytest.raises(InputError, match=r'column sum_assured: .*use model = "term_assurance"'):
        book = pd.DataFrame({"age": [40], "sum_assured": [1e5]})
        lifegrid.run({"model": "term_life", "cases": book, "parameters": TERM_LIFE})


@pytest.mark.parametrize(("model", "parameters", "liabilities"), ON_ONE_PATH[::4], ids=["term", "annuity"])
def test_a_trace_adds_up_to_the_reference(model, parameters, liabilities):
    rows = lifegrid.trace({"model": model, "parameters": parameters})
    assert rows["present_value"].sum() == pytest.approx(liabilities[1], rel=1e-9)
    assert rows["commission" if model == "term_assurance" else "income"].any()


def test_optimal_stays_close_where_nearly_all_accounts_run_empty():
    policy = {"mortality": "soa:3287", "age": 54, "term": "life", "duration_months": 32, "r": 0.04225}
    policy |= {"account_value": 1e5, "withdrawal": 7000, "fund_charge": 0.0292, "sigma": 0.1165}
    policy |= {"guarantee_base": 124016.6, "ratchet": True, "roll_up": 0.02, "surrender_adjustment": -0.02}
    cells = [lifegrid.value("variable_annuity", simulation={"seed": seed}, **policy) for seed in range(8)]
    # On 65,536 paths, the lower bound is 890 and the upper one 899.
    assert [cell.option_value[2].item() for cell in cells] == pytest.approx([890] * 8, rel=0.06)
