"""unit_linked against closed forms and a plain loop. `validate` holds it to lifelib's figures."""

import numpy as np
import pytest
import QuantLib as ql

import lifegrid
from lifegrid.inputs.mortality import Source, load
from tests.support import UNIT_LINKED, assert_within


@pytest.mark.parametrize("rate_sigma", [0, 0.015])
def test_the_maturity_guarantee_is_a_put(rate_sigma):
    """Black-Scholes, with Merton's variance under moving rates."""
    policy = {"mortality": "soa:42", "mortality_scale": 0, "age": 50, "term": 10, "duration_months": 17}
    policy |= {"account_value": 90, "maturity_guarantee": 100, "fund_charge": 0.01}
    market = {"r": 0.02, "sigma": 0.15, "rate_sigma": rate_sigma, "rate_speed": 0.1}
    cell = lifegrid.value("unit_linked", simulation={"paths": 16384}, **policy, **market).sel(
        behaviour="hold"
    )
    t, a, kept = 103 / 12, 0.1, (1 - 0.01 / 12) ** 103
    variance = 0.15**2 * t + (rate_sigma / a) ** 2 * (
        t + 2 * np.expm1(-a * t) / a - np.expm1(-2 * a * t) / (2 * a)
    )
    put = ql.blackFormula(ql.Option.Put, 100, 90 * kept * np.exp(0.02 * t), variance**0.5, np.exp(-0.02 * t))
    assert_within(cell.maturity_guarantee_cost, cell.maturity_guarantee_cost_stderr, put)
    assert_within(cell.fund_charges, cell.fund_charges_stderr, 90 * (1 - kept))
    assert cell.maturity_guarantee_cost_stderr < 0.005 * put


def test_a_policy_that_goes_paid_up_keeps_its_share_of_the_guarantees():
    """All stop on the third anniversary, after 8,000 + 3 × 1,200 of an agreed 8,000 + 6 × 1,200."""
    changes = {"sigma": 0, "paid_up_rates": 1, "premium_charge": 0.1, "maturity_guarantee": 30000}
    cell = lifegrid.value("unit_linked", **UNIT_LINKED | changes).sel(behaviour="observed")
    q, account, alive, value = load(Source("soa:42")).rates(55, 8), 11000, 1, 0
    for month in range(31, 96):
        premium, share = (100, 1) if month < 36 else (0, 11600 / 15200)
        value -= alive * premium * np.exp(-0.03 * (month - 31) / 12)
        account = (account + 0.9 * premium) * (1 - 0.015 / 12) * np.exp(0.03 / 12)
        dying = alive * (1 - (1 - q[month // 12]) ** (1 / 12))
        alive -= dying
        paid = dying * max(account, 15000 * share) + (month == 95) * alive * max(account, 30000 * share)
        value += paid * np.exp(-0.03 * (month - 30) / 12)
    assert cell.liability == pytest.approx(value, rel=1e-12)
    assert cell.time_value == 0


def test_with_no_guarantee_and_no_penalty_it_is_best_to_leave_at_once():
    policy = UNIT_LINKED | {"death_guarantee": 0, "maturity_guarantee": 0, "premium": 0}
    cell = lifegrid.value("unit_linked", outputs={"cash_flows": True}, **policy).sel(behaviour="optimal")
    assert cell.in_force[1] == 0
    assert_within(cell.fund_charges, cell.fund_charges_stderr, 11000 * 0.015 * 5 / 12, 0.5)
