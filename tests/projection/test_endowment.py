"""The engine, through the endowment, against independent values."""

import numpy as np
import pytest

import lifegrid
from lifegrid.inputs.mortality import Source, load
from lifegrid.montecarlo.sampling import Chunk
from lifegrid.projection.cash_flows import SURRENDERS
from lifegrid.projection.engine.sums import FIRST_FLOW, OPTIMAL
from lifegrid.projection.valuation.valuing import run_of_one
from lifegrid.study import load_study
from tests.independent.in_force import by_hand, surrender_option
from tests.independent.in_force_figures import KNOWN, RIGHTS
from tests.support import assert_within

TABLE = load(Source("soa:42"))
BOTH = {"rights": RIGHTS[2], "cash_flows": True}


def value(parameters, paths=4096, seed=0, simulation=None, **outputs):
    simulation = {"paths": paths, "seed": seed} | (simulation or {})
    return lifegrid.value("endowment", simulation=simulation, outputs=outputs, **parameters)


def assert_near_optimum(cell, exact):
    found, error = cell.option_value[-1].item(), cell.option_value_stderr[-1].item()
    assert -0.01 * exact - 4 * error <= found - exact <= 0.0005 * exact + 4 * error


@pytest.mark.parametrize("paths", [4096, 65536])
@pytest.mark.parametrize("known", KNOWN, ids=range(len(KNOWN)))
def test_against_backward_induction(known, paths):
    for rights, exact in zip(RIGHTS, known.optimal_option):
        cell = value(known.parameters, paths, rights=rights)
        assert_within(cell.liability[:2], cell.liability_stderr[:2], known.liability, 1)
        assert_within(cell.option_value[1], cell.option_value_stderr[1], known.observed_option, 1)
        assert_near_optimum(cell, exact)


def random_policy(seed):
    generator = np.random.default_rng(seed)
    left, past = int(generator.integers(4, 13)), int(generator.integers(1, 15))
    market = {"r": generator.uniform(0.01, 0.05), "sigma": generator.uniform(0.05, 0.2)}
    market |= {"rate_sigma": generator.uniform(0.004, 0.015), "rate_speed": generator.uniform(0.03, 0.2)}
    market |= {"g": market["r"] - generator.uniform(0, 0.025), "alpha": generator.uniform(0.1, 0.45)}
    policy = {"account": 1200.0 * past, "premium": 1200.0 * (seed % 3 > 0), "cover": 1300.0 * (past + left)}
    return int(generator.integers(30, 55)), past, left, market | policy | {"penalty": 0.02 * (seed % 2)}


def in_force(age, past, left, policy):
    names = {"account": "account_value", "cover": "sum_assured"}
    given = {names.get(name, name): x for name, x in policy.items() if name != "penalty"}
    life = {"mortality": "soa:42", "age": age, "term": past + left, "duration": past}
    return given | life | {"surrender_adjustment": -policy["penalty"]}


@pytest.mark.parametrize("seed", range(2))
def test_random_policies_against_an_induction_of_our_own(seed):
    age, past, left, policy = random_policy(seed)
    held, option = surrender_option(TABLE.rates(age, past + left)[past:], **policy)
    cell = value(in_force(age, past, left, policy), 65536)
    assert_within(cell.liability[0], cell.liability_stderr[0], held, 2e-4 * policy["cover"])
    assert abs(cell.option_value[-1] - option) <= 0.01 * option + 4 * cell.option_value_stderr[-1]


@pytest.mark.parametrize("rates", [{}, {"rate_sigma": 0.01, "rate_speed": 0.1, "correlation": -0.2}])
def test_at_issue_it_is_premium_options(rates):
    contract = {"mortality": "soa:42", "age": 40, "term": 12, "premium": 1200, "g": 0.02, "alpha": 0.3}
    contract |= {"r": 0.04, "sigma": 0.15, "surrender_adjustment": 0.005, **rates}
    outputs = {"options": ["paid_up", "surrender"], "strategies": ["optimal"]}
    papers = lifegrid.value("premium_options", outputs=outputs, convention="consistent", **contract)
    for right in outputs["options"]:
        cell = value(contract | {"death_pays": "sum_assured"}, 65536, rights=[right])
        error = np.hypot(cell.liability_stderr[0], papers.contract_value_stderr)
        assert_within(cell.liability[0], error, papers.contract_value.item())
        theirs = papers.sel(option=right, strategy="optimal")
        error = np.hypot(cell.option_value_stderr[-1], theirs.value_stderr)
        assert_within(cell.option_value[-1], error, theirs.value.item(), 0.01 * theirs.value.item())


@pytest.mark.parametrize("months", [0, 36, 41, 119])
@pytest.mark.parametrize("lapse", [0.06, 0.6])
def test_with_no_volatility_it_is_the_projection_by_hand(months, lapse):
    terms = {"premium": 900, "g": 0.015, "alpha": 0.6, "r": 0.035, "premium_term": 7, "premium_charge": 0.05}
    terms |= {"fund_charge": 0.01, "expense": 40, "expense_inflation": 0.03, "surrender_response": 2}
    terms |= {"surrender_adjustment": -0.04, "paid_up_adjustment": -0.02}
    policy = {"mortality": "soa:42", "age": 55, "term": 10, "duration_months": months, "sigma": 0}
    policy |= {
        "account_value": 70 * months,
        "sum_assured": 7000,
        "surrender_rates": lapse,
        "paid_up_rates": 0.1,
    }
    cell = value(terms | policy, **BOTH)
    assert (cell.time_value == 0).all()
    for behaviour, rates in (("hold", {}), ("observed", {"lapse": lapse, "stop": 0.1})):
        flows = by_hand(TABLE.rates(55, 10), months=months, account=70 * months, cover=7000, **terms, **rates)
        nominal, discounted = np.zeros((2, *cell.cash_flow.shape[1:]))
        for month, flow, amount in flows:
            place = cell.flow.values.tolist().index(flow), -(-month // 12)
            nominal[place] += amount
            discounted[place] += amount * np.exp(-0.035 * month / 12)
        np.testing.assert_allclose(cell.cash_flow.sel(behaviour=behaviour), nominal, rtol=1e-11, atol=1e-10)
        np.testing.assert_allclose(
            cell.cash_flow_pv.sel(behaviour=behaviour), discounted, rtol=1e-11, atol=1e-10
        )


def test_with_no_volatility_optimal_takes_the_best_date():
    terms = {"premium": 900, "g": 0.0, "alpha": 0.3, "r": 0.02}
    penalties = [-0.5, -0.3, -0.01, -0.01, 0.0, 0.0, 0.0]
    policy = {"mortality": "soa:42", "age": 55, "term": 8, "sigma": 0, "sum_assured": 7000}
    cell = value(terms | policy | {"surrender_adjustment": penalties}, cash_flows=True)
    by_date = []
    for year in range(1, 8):
        certain = {
            "surrender_rates": [float(k == year) for k in range(1, 8)],
            "surrender_adjustment": penalties,
        }
        by_date.append(value(terms | policy | certain).option_value[1].item())
    assert cell.option_value[-1] == pytest.approx(max(by_date), rel=1e-10)
    assert cell.cash_flow.sel(behaviour="optimal", flow="surrenders").argmax("year") == 1 + np.argmax(by_date)


@pytest.mark.parametrize("known", KNOWN[1:3], ids=[1, 2])
def test_the_parts_add_up(known):
    cell = value(known.parameters, **BOTH)
    np.testing.assert_allclose(cell.present_value.sum("flow"), cell.liability, rtol=1e-12)
    np.testing.assert_allclose(cell.cash_flow_pv.sum("year"), cell.present_value, rtol=1e-12)
    benefits = cell.liability - cell.present_value.sel(flow="expenses")
    np.testing.assert_allclose(benefits - benefits[0], cell.option_value, atol=1e-8)
    assert (cell.cash_flow.drop_sel(flow="premiums") >= 0).all()
    assert (cell.in_force.diff("year") <= 0).all()
    assert (cell.in_force[:, 0] == 1).all() and (cell.in_force[:, -1] == 0).all()
    np.testing.assert_allclose(
        value(known.parameters, rights=RIGHTS[2]).liability, cell.liability, rtol=1e-12
    )


def test_those_who_hold_leave_only_by_death():
    left = value(KNOWN[1].parameters, cash_flows=True).in_force.sel(behaviour="hold")
    np.testing.assert_allclose(left[1:-1], np.cumprod(1 - np.array(TABLE.rates(40, 25)[10:-1])), rtol=1e-12)


@pytest.mark.parametrize("sampling", ["sobol", "antithetic"])
def test_intervals_cover_at_the_default_paths(sampling):
    known = KNOWN[1]
    cells = [value(known.parameters, seed=seed, simulation={"sampling": sampling}) for seed in range(200)]
    exact = {
        "liability": known.liability,
        "option_value": [0, known.observed_option, known.optimal_option[0]],
    }
    for name, behaviour in (("liability", 0), ("liability", 1), ("option_value", 1), ("option_value", 2)):
        misses = [
            (cell[name][behaviour] - exact[name][behaviour]) / cell[f"{name}_stderr"][behaviour]
            for cell in cells
        ]
        assert 0.89 <= np.mean(np.abs(misses) < 2.04) <= 0.995  # a binomial's central 99.9% at 0.95


def test_the_control_variate_keeps_the_mean_and_cuts_the_error():
    plain = value(KNOWN[1].parameters, 65536, simulation={"control_variates": False})
    assert_near_optimum(plain, KNOWN[1].optimal_option[0])
    assert value(KNOWN[1].parameters, 65536).option_value_stderr[-1] < plain.option_value_stderr[-1] / 1.5


def test_a_worthless_option_is_reported_as_holding():
    cell = value(KNOWN[1].parameters | {"surrender_adjustment": -0.9}, cash_flows=True)
    assert cell.option_value[-1] == 0
    np.testing.assert_allclose(cell.cash_flow[-1], cell.cash_flow[0], rtol=1e-12)
    assert cell.surrender_trigger.isnull().all()


def test_the_last_surrender_trigger_is_where_a_years_credit_meets_the_rate():
    """With no deaths and no bonus, staying a last year earns g, so one leaves at any rate above it."""
    policy = {"mortality": {"first_age": 40, "q": [0] * 6}, "age": 40, "term": 6, "duration": 2.5}
    policy |= {"account_value": 100, "sum_assured": 0, "paid_up": True, "g": 0.025, "alpha": 0}
    cell = value(policy | {"r": 0.03, "sigma": 0.1, "rate_sigma": 0.01, "rate_speed": 0.1}, cash_flows=True)
    assert cell.surrender_trigger.notnull().values.tolist() == [False, True, True, True, False]
    assert cell.surrender_trigger[3] == pytest.approx(0.025, abs=2e-4)
    assert cell.surrender_trigger[1] > cell.surrender_trigger[3]  # earlier, waiting is worth something too


def test_a_policy_past_its_term_is_worth_nothing():
    with pytest.warns(lifegrid.LifegridWarning, match="past its term"):
        cell = value(KNOWN[1].parameters | {"duration": 25, "age": 95}, cash_flows=True)
    assert cell.status == 1
    assert all((cell[name] == 0).all() for name in ("liability", "cash_flow", "in_force", "in_force_stderr"))


def test_a_table_need_not_reach_back_to_issue():
    short = {"mortality": {"first_age": 50, "q": list(TABLE.rates(50, 15))}}
    both = KNOWN[1].parameters | {"sum_assured": 30000}
    assert value(both | short).liability.values.tolist() == value(both).liability.values.tolist()
    with pytest.warns(lifegrid.LifegridWarning, match="no rates from issue"):
        assert value(KNOWN[1].parameters | short).status == 3


def test_no_rule_sees_the_future():
    """Other paths from the sixth step on change nothing that was paid before it."""
    checked = load_study({"model": "endowment", "parameters": KNOWN[2].parameters, "outputs": BOTH})
    run, only = run_of_one(checked.model.builder, checked.cells()), np.zeros(1, int)
    paths = run.paths(only, Chunk(0, 0, 1024))
    changed = paths._replace(dates=paths.dates.copy(), martingales=paths.martingales.copy())
    changed.dates[:, 5:], changed.martingales[5:] = paths.dates[::-1, 5:], paths.martingales[5:, ::-1]
    first, second = (run.on_paths(only, own).sums[0, :, :, :, FIRST_FLOW:] for own in (paths, changed))
    assert first[OPTIMAL, :, :6, SURRENDERS].sum() > 0
    assert first[:, :, :6].tobytes() == second[:, :, :6].tobytes()
    assert first[:, :, 6:].tobytes() != second[:, :, 6:].tobytes()
