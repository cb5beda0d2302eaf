"""The backward pass that gives each shock's rise in each year, against plain revaluation."""

from dataclasses import replace
from types import SimpleNamespace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid import Parameter, Product
from lifegrid.inputs.mortality import Source, load
from lifegrid.study import load_study
from tests.independent import capital as plain
from tests.independent.scenarios import made_up_scenarios
from tests.products.reference import BOOK, CHARGES, LIFE_SCR, RISK_MARGINS
from tests.support import ENDOWMENT, assert_within

CAPITAL = {"capital": {"rules": "solvency_ii"}, "outputs": {"behaviours": ["observed"]}}


class Policy(NamedTuple):
    account: float
    cover: float


def step(terms, policy, period):
    account = (policy.account + period.premium) * (1 + period.portfolio_return) * 0.97**period.length
    return Policy(account, policy.cover)


# It has every timing of flow, and lapses that follow both the account and rates, from 0 to beyond 1.
SAVINGS = Product(
    name="savings",
    parameters={"cover": Parameter("paid on death"), "penalty": Parameter("on surrender")},
    start=lambda terms: Policy(1000.0, terms.cover),
    premium=lambda terms, month: 150.0 if month % 12 == 0 and month < 60 else 0.0,
    step=step,
    on_death=lambda terms, policy: policy.cover,
    on_surrender=lambda terms, policy: policy.account * (1 - terms.penalty),
    on_maturity=lambda terms, policy: 1200 + abs(policy.account - 1200),
    on_paid_up=lambda terms, policy: Policy(0.9 * policy.account, policy.cover / 2),
    lapse_rate=lambda terms, policy, period: (policy.account - 900) / 1500 + 8 * (period.rate - 0.03),
    benefits={"bonus": ("to survivors", "end", lambda terms, policy, period: 0.01 * policy.account)},
    costs={
        "commission": ("on premiums", "start", lambda terms, policy, period: 0.1 * period.premium),
        "handling": ("of a surrender", "surrender", lambda terms, policy, period: 15.0),
    },
)


def charges(study):
    """By [cell, risk, year, replicate]."""
    loaded = load_study(study | CAPITAL)
    return loaded.model.value(replace(loaded.cells(), totalled=("charge", "charge_pv"))).replicates


@pytest.mark.parametrize("monthly", [False, True], ids=["yearly", "monthly"])
def test_every_shock_and_year_is_as_by_revaluation(monthly):
    product, (table, market) = replace(SAVINGS, monthly=monthly), made_up_scenarios(64, 8)
    book = {
        "duration_months": [0, 17, 24, 71],
        "cover": [9000, 100, 100, 9000],
        "penalty": [0.3, -0.2, 0.3, 0],
    }
    shared = {"age": 80, "term": 6, "expense": 30, "expense_inflation": 0.04, "paid_up_rates": 0.45}
    study = {"model": product, "cases": pd.DataFrame(book)}
    found = charges(study | {"parameters": shared | {"mortality": "soa:42", "scenarios": table}})
    bonds, signs = market.deflator[::12].mean(axis=1), []
    for place, policy in enumerate(study["cases"].to_dict("records")):
        rises = plain.rises(
            product, SimpleNamespace(**shared, **policy), load(Source("soa:42")).rates(80, 6), market
        )
        expected = np.pad(np.maximum(rises, 0), [(0, 0), (0, 6 - rises.shape[1])]) / bonds[:6]
        np.testing.assert_allclose(found["charge"][place].mean(axis=-1), expected, rtol=1e-9, atol=1e-9)
        np.testing.assert_allclose(found["charge_pv"][place].mean(axis=-1), expected * bonds[1:7], 1e-9, 1e-9)
        signs.append(rises[:, 0] > 0)
    assert np.any(signs, axis=0).all(), "each shock must raise some policy's liability"


def test_one_path_gives_what_many_paths_with_no_volatility_do():
    policy = ENDOWMENT | {"paid_up_rates": 0.1, "surrender_response": 2, "rate_sigma": 0}
    exact, simulated = (
        charges({"model": "endowment", "parameters": policy | {"sigma": s}})["charge"] for s in (0, 1e-13)
    )
    assert (exact.shape[-1], simulated.shape[-1]) == (1, 32) and exact.any(axis=(0, 2, 3)).sum() >= 4
    np.testing.assert_allclose(simulated.mean(axis=-1), exact[..., 0], rtol=1e-8, atol=1e-9)


def test_a_policys_charges_do_not_depend_on_its_neighbours():
    book = pd.DataFrame({"term": [12, 30, 6, 4], "duration": [4.5, 2, 5.5, 4]})
    shared = {name: value for name, value in ENDOWMENT.items() if name not in book} | {"paid_up_rates": 0.05}
    together = charges({"model": "endowment", "cases": book, "parameters": shared})["charge"]
    for place in range(3):
        (alone,) = charges({"model": "endowment", "cases": book[place : place + 1], "parameters": shared})[
            "charge"
        ]
        assert np.array_equal(together[place, :, : alone.shape[1]], alone)
        assert not together[place, :, alone.shape[1] :].any()
    assert not together[3].any()  # it has matured


def test_a_mixed_book_meets_the_reference():
    parts = {
        f"p{k}": {
            "model": model,
            "cases": pd.DataFrame({"id": [k], "count": [count]}),
            "parameters": parameters,
        }
        for k, (model, parameters, count) in enumerate(BOOK)
    }
    results = lifegrid.run({"parts": parts, "simulation": {"paths": 16384}} | CAPITAL)
    found = lifegrid.capital(results)
    today, run_off = found.sel(year=0, risk=plain.RISKS), found.sel(year=list(LIFE_SCR))
    assert_within(today.charge, today.charge_stderr, CHARGES, 1e-3)
    assert_within(run_off.life_scr, run_off.life_scr_stderr, list(LIFE_SCR.values()), 1e-4)
    assert 0 < found.life_scr_stderr[0] < 1e-4 * found.life_scr[0]
    for rules, margin in RISK_MARGINS.items():
        other = lifegrid.capital(results, rules=rules)
        assert_within(other.risk_margin, other.risk_margin_stderr, margin)
