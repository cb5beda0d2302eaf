"""Optimal exercise and its upper bound, against backward induction, on products that differ in kind."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid import InputError, LifegridWarning
from tests.independent.in_force_figures import KNOWN, RIGHTS
from tests.projection import exercise_cases as cases
from tests.support import assert_same_bits, assert_within, study

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")


def assert_bounded(cell, exact, below, above):
    """The exact value is between the bounds, which are within these amounts of it."""
    lower, upper = cell.option_value.item(), cell.option_value_upper.item()
    assert exact - below <= lower <= exact + 4 * cell.option_value_stderr + 1e-4 * exact
    assert exact - 4 * cell.option_value_upper_stderr - 1e-4 * exact <= upper <= exact + above


def test_the_induction_gives_longstaff_and_schwartzs_prices():
    """Their finite differences give 4.478 and 1.690."""
    prices = [case.held + case.option for case in (cases.put(36, 1), cases.put(44, 2))]
    np.testing.assert_allclose(prices, [4.478, 1.690], atol=6e-4)


@pytest.mark.parametrize("policy", cases.GUARANTEES, ids=["long", "middling", "short"])
def test_guarantees_on_many_paths(policy):
    case = cases.unit_linked(**policy)
    assert_bounded(case.value(65536), case.option, 0.005 * case.option, 0.02 * case.option)


def test_random_guarantees_at_the_default_paths():
    found = [(case, case.value()) for case in map(cases.random_unit_linked, range(8))]
    for case, cell in found:
        allowed = 0.03 * case.option + 5e-4 * case.parameters["account_value"]
        assert_bounded(cell, case.option, allowed, allowed)
    total = sum(cell.option_value.item() for _, cell in found)
    assert total == pytest.approx(sum(case.option for case, _ in found), rel=0.005)


@pytest.mark.parametrize(("spot", "years"), [(36, 1), (44, 2)])
def test_the_put(spot, years):
    case = cases.put(spot, years)
    cell, price = case.value(65536), case.held + case.option
    assert_bounded(cell, case.option, 0.003 * price, 0.02 * case.option)
    assert_within(cell.liability, cell.liability_stderr, price)


@pytest.mark.parametrize("size", [1e-9, 100, 1e15])
def test_a_ratchet_in_any_currency_with_useless_fields(size):
    case = cases.ratchet(size)
    assert_bounded(case.value(16384), case.option, 0.005 * case.option, 0.02 * case.option)


@pytest.mark.parametrize("rights", range(3))
def test_the_bound_with_moving_rates_and_paid_up(rights):
    known, outputs = KNOWN[2], {"rights": RIGHTS[rights], "behaviours": ["optimal"], "bounds": True}
    cell = lifegrid.value("endowment", simulation={"paths": 32768}, outputs=outputs, **known.parameters)
    exact = known.optimal_option[rights]
    assert_bounded(cell.squeeze(), exact, 0.005 * exact, 0.02 * exact)


def test_the_interval_between_the_bounds_covers():
    case = cases.unit_linked(**cases.GUARANTEES[2])
    cells = [case.value(seed=seed) for seed in range(40)]
    covered = [
        cell.option_value - 2.04 * cell.option_value_stderr
        <= case.option
        <= cell.option_value_upper + 2.04 * cell.option_value_upper_stderr
        for cell in cells
    ]
    assert np.mean(covered) >= 0.9


def test_on_outside_scenarios():
    case = cases.unit_linked(**cases.GUARANTEES[2])
    sets = (cases.lognormal_scenarios(seed, 2000, 108, 0.04, 0.15) for seed in range(6))
    cells = [case.value(scenarios=scenarios, r=None, sigma=None) for scenarios in sets]
    values, errors = np.array([(cell.option_value, cell.option_value_stderr) for cell in cells]).T
    assert_within(values.mean(), np.hypot.reduce(errors) / len(cells), case.option, 0.02 * case.option)


def test_a_rule_that_cannot_see_is_pointed_out_and_still_bounded():
    case = cases.ratchet(charge=0.025, penalty=0.0, term=12)
    blind = case._replace(
        model=replace(cases.RATCHET, name="blind", sees=lambda terms, policy: (policy.turbulence,))
    )
    with pytest.warns(LifegridWarning, match="rule may be poor"):
        cell = blind.value()
    assert_bounded(cell, case.option, 0.2 * case.option, np.inf)
    assert cell.option_value_upper > 1.1 * case.option


def test_only_a_worthless_option_has_no_error():
    worthless = cases.GUARANTEES[2] | {"surrender_adjustment": -0.9}
    cell = cases.unit_linked(**worthless).value()
    assert cell.option_value == cell.option_value_stderr == cell.option_value_upper == 0
    slight = cases.unit_linked(**cases.GUARANTEES[2] | {"surrender_adjustment": -0.17})
    cell = slight.value()
    assert 0 < slight.option < 10
    assert cell.option_value_stderr > 0
    assert_within(cell.option_value, cell.option_value_stderr, slight.option)
    book = {"model": "unit_linked", "cases": pd.DataFrame({"count": [2]}), "parameters": slight.parameters}
    total = lifegrid.total(lifegrid.run(book | {"totals": {}})).sel(behaviour="optimal")
    assert total.option_value_stderr == pytest.approx(2 * cell.option_value_stderr.item())


def test_bounds_change_no_other_number_and_add_up():
    book = study("endowment", age=None) | {"cases": pd.DataFrame({"age": [30, 50], "count": [2, 3]})}
    plain, bounded = lifegrid.run(book), lifegrid.run(book | {"outputs": {"bounds": True}})
    assert "option_value_upper" not in plain
    assert bounded.option_value_upper.dims == ("case",)
    assert_same_bits(plain, bounded[list(plain)])
    assert lifegrid.total(bounded).option_value_upper == pytest.approx(
        bounded.option_value_upper.values @ [2, 3]
    )


def test_bounds_that_cannot_be_had_are_refused():
    case = cases.unit_linked(**cases.GUARANTEES[2])
    outside = case.parameters | {
        "scenarios": cases.lognormal_scenarios(0, 500, 108, 0.04, 0.15),
        "r": None,
        "sigma": None,
    }
    with pytest.raises(InputError, match="outside scenarios have none"):
        lifegrid.value("unit_linked", outputs={"bounds": True}, **outside)
    with pytest.raises(InputError, match="must include optimal"):
        lifegrid.value("unit_linked", outputs={"bounds": True, "behaviours": ["hold"]}, **case.parameters)
