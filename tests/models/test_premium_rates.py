"""premium_options on a curve, and with Hull-White rates."""

import subprocess
import sys

import numpy as np
import pytest

import lifegrid
from tests.independent.figures import EXACT, MOVING_RATES
from tests.independent.plain import option_payoffs, payoff
from tests.support import BORN_1980, REFERENCE, assert_within, study

CURVE = [[1, -0.004], [3, 0.01], [8, 0.03]]


def value(**changes):
    return lifegrid.value("premium_options", **REFERENCE | changes)


def test_a_flat_curve_is_a_flat_rate():
    flat = value()
    for same in (value(r=None, curve=[np.expm1(0.04)]), value(r=0.03, curve_shift=0.01)):
        np.testing.assert_allclose(same.value, flat.value, atol=1e-6)
    shifted = value(r=None, curve=[0.03, 0.035], curve_shift=0.01)
    np.testing.assert_allclose(shifted.value, value(r=None, curve=[0.04, 0.045]).value, atol=1e-6)


@pytest.mark.parametrize("name", ["reference", "consistent", "given alpha"])
def test_still_rates_give_the_flat_values(name):
    exact = EXACT[name]
    cell = value(**exact.contract, rate_sigma=1e-8, rate_speed=0.1, correlation=0.5)
    assert cell.alpha == pytest.approx(exact.alpha, abs=1e-5)
    assert_within(cell.paid_up, cell.paid_up_stderr, exact.paid_up, 0.005)
    assert_within(cell.surrender, cell.surrender_stderr, exact.surrender, 0.005)
    optimal, hindsight = cell.sel(strategy="optimal"), cell.sel(strategy="hindsight")
    assert_within(
        optimal.value, optimal.value_stderr, exact.optimal, np.maximum(0.02, 0.003 * np.array(exact.optimal))
    )
    assert_within(
        hindsight.value, np.hypot(hindsight.value_stderr.values, exact.hindsight_stderr), exact.hindsight
    )


@pytest.mark.parametrize("name", MOVING_RATES)
def test_optimal_is_close_to_the_exact_value(name):
    contract, contract_value, exact = MOVING_RATES[name]
    outputs = {"options": list(exact), "strategies": ["optimal"]}
    cell = lifegrid.value("premium_options", simulation={"paths": 2**19}, outputs=outputs, **contract)
    assert_within(cell.contract_value, cell.contract_value_stderr, contract_value, 0.2)
    found, expected = cell.sel(option=list(exact), strategy="optimal"), np.array(list(exact.values()))
    assert_within(found.value, found.value_stderr, expected, 0.001 * expected)


def small_steps(term, speed, rate_sigma, correlation, sigma, pairs=20_000, steps=48):
    """Hull-White by Euler's scheme, fitted to CURVE by rescaling each year's mean discount factor."""
    generator, dt = np.random.default_rng(5), 1 / steps
    state, integrals, motions = np.zeros(2 * pairs), np.zeros((term, 2 * pairs)), np.zeros((term, 2 * pairs))
    for t in np.repeat(np.arange(term), steps):
        one, two = (np.concatenate([z, -z]) * np.sqrt(dt) for z in generator.standard_normal((2, pairs)))
        following = state - speed * state * dt + rate_sigma * one
        integrals[t] += (state + following) * dt / 2
        motions[t] += correlation * one + np.sqrt(1 - correlation**2) * two
        state = following
    logs = np.interp(np.arange(term + 1), [0, 1, 3, 8], [0, *(-n * np.log1p(spot) for n, spot in CURVE)])
    discount = np.exp(-np.vstack([np.zeros(2 * pairs), integrals.cumsum(axis=0)]))
    discount *= np.exp(logs)[:, None] / discount.mean(axis=1, keepdims=True)
    return discount[:-1] / discount[1:] * np.exp(sigma * motions - sigma**2 / 2) - 1, discount


@pytest.mark.parametrize("correlation", [-0.6, 0.6])
def test_fixed_dates_match_a_plain_simulation(correlation):
    terms = {"g": 0.005, "convention": "consistent"}
    cell = value(
        term=8, r=None, curve=CURVE, rate_sigma=0.02, rate_speed=0.15, correlation=correlation, **terms
    )
    returns, discount = small_steps(8, 0.15, 0.02, correlation, 0.2)
    arguments = (np.array(BORN_1980["q"][:8]), returns, discount)

    def check(found, stderr, paths):
        pairs = paths.reshape(2, -1).mean(axis=0)
        assert_within(found, np.hypot(stderr, pairs.std() / np.sqrt(len(pairs))), pairs.mean())

    check(0, 0, payoff(*arguments, alpha=float(cell.alpha), **terms))  # alpha is fair
    for option, by_dates in option_payoffs(*arguments, alpha=float(cell.alpha), **terms).items():
        for (i, j), paths in by_dates.items():
            if cell[option].ndim == 1 or j < 8:
                place = (i - 1, j - 1)[: cell[option].ndim]
                check(cell[option][place], cell[f"{option}_stderr"][place], paths)
    assert (cell.value.diff("strategy") > 0).all()


@pytest.mark.parametrize(
    "changes", [{}, {"correlation": -1}, {"correlation": 1, "rate_speed": 0}, {"sigma": 0}]
)
def test_the_control_variate_is_unbiased(changes):
    contract = {"rate_sigma": 0.015, "rate_speed": 0.1, "alpha": 0.3, "g": 0.01} | changes
    outputs = {"options": ["surrender"], "strategies": ["best_fixed"]}
    smooth, raw = (
        value(**contract, outputs=outputs, simulation={"paths": 2**18, "control_variates": on})
        for on in (True, False)
    )
    for name in ("contract_value", "surrender"):
        assert_within(
            smooth[name], np.hypot(smooth[f"{name}_stderr"], raw[f"{name}_stderr"]), raw[name].values
        )


def test_a_pause_that_cannot_bind_changes_nothing_and_a_shorter_one_is_worth_less():
    contract = {"rate_sigma": 0.01, "rate_speed": 0.1, "outputs": {"options": ["paid_up_resume"]}}
    cells = [value(max_pause=years, **contract).sel(strategy="optimal") for years in (1, 2, 4, 9, None)]
    values = [cell.value.item() for cell in cells]
    assert values[0] < values[1] < values[2] < values[3] == values[4]


def test_a_cell_imports_none_of_scipys_slow_parts():
    code = f"""import sys, lifegrid
from lifegrid.pipeline.evaluation import simulate
from lifegrid.study import load_study
study = load_study({study(rate_sigma=0.01, rate_speed=0.1)!r})
simulate(study.model.name, study.model.steps.prepare(study.cell(())), 0, 128)
print(*sys.modules)"""
    imported = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True).stdout
    assert "numba" in imported.split()
    assert {"scipy.stats", "scipy.interpolate", "scipy.optimize"}.isdisjoint(imported.split())


def test_seeing_the_rate_is_worth_much():
    values = value(rate_sigma=0.01, rate_speed=0.1, convention="consistent").value.sel(option="surrender")
    assert values.sel(strategy="optimal") > 2 * values.sel(strategy="threshold")


def test_with_a_curve_r_is_a_parallel_shift():
    contract = {"r": None, "curve": CURVE, "g": 0, "alpha": 0.2}
    cell = value(**contract, outputs={"sensitivities": ["r"]})
    low, high = (value(**contract, curve_shift=shift).value for shift in (-1e-4, 1e-4))
    np.testing.assert_allclose(cell.sensitivity.sel(parameter="r"), (high - low) / 2e-4, rtol=1e-6, atol=1e-6)
