"""Hull-White against its curve and against QuantLib, and CIR against its bond formula."""

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import solve_ivp
from scipy.interpolate import CubicSpline

from lifegrid.inputs.curves import Curve
from lifegrid.markets.cir import CIR
from lifegrid.markets.hull_white import HullWhite
from lifegrid.markets.participating_bond import _add_spline, _fit_spline
from lifegrid.markets.yearly import Economy
from lifegrid.montecarlo.draws import FIT, VALUE, Stream, lognormals, within_year
from lifegrid.montecarlo.sampling import REPLICATES, Chunk, mean_and_stderr
from lifegrid.montecarlo.stopping import Fitter, Sample
from lifegrid.study import load_study
from tests.independent.plain import polynomial_gain
from tests.support import assert_within, study

CURVE = Curve((1, 2, 5, 10), (-0.006, -0.002, 0.015, 0.03))
SPEED, SIGMA = 0.1, 0.012
TODAY, YEARS = ql.Date(1, 1, 2030), ql.SimpleDayCounter()


def estimate(paths):
    return mean_and_stderr(paths.reshape(*paths.shape[:-1], -1, REPLICATES).mean(axis=-2))


def simulated(rates, purpose=VALUE, count=8):
    runs = [rates.paths(Stream(0, "sobol", purpose), Chunk(number)) for number in range(count)]
    return np.hstack([run.state for run in runs]), np.exp(np.hstack([run.log_discount for run in runs]))


def test_curve_is_log_linear_with_the_last_forward_held():
    bonds = np.exp(CURVE.log_discounts(12))
    assert bonds[[1, 5, 10]] == pytest.approx([0.994**-1, 1.015**-5, 1.03**-10])
    assert bonds[3] / bonds[4] == pytest.approx(bonds[2] / bonds[3])
    assert bonds[11] / bonds[12] == pytest.approx(bonds[6] / bonds[7])


@pytest.mark.parametrize(("speed", "correlation"), [(0.1, 0.5), (0.0, -1.0), (3.0, 0.0)])
def test_discounts_reproduce_the_curve_and_the_portfolio_is_a_martingale(speed, correlation):
    curve = [list(point) for point in zip(CURVE.maturities, CURVE.spots)]
    rates = {"rate_sigma": SIGMA, "rate_speed": speed, "correlation": correlation}
    economy = Economy(load_study(study(term=20, r=None, curve=curve, **rates)).cell(()).parameters, 20)
    runs = [economy.scenarios(Stream(0, "sobol"), Chunk(number)) for number in range(8)]
    discount, growth = np.hstack([run.discount for run in runs]), np.hstack([run.growth for run in runs])
    assert_within(*estimate(discount), np.exp(CURVE.log_discounts(20)))
    assert_within(*estimate(discount[1:] * growth.cumprod(axis=0)), 1.0)


def test_the_asset_has_its_correlation_with_the_rate():
    state, _ = simulated(HullWhite(CURVE.log_discounts(1), SPEED, SIGMA, 0.7), count=1)
    shock = np.log(lognormals(Stream(0, "sobol"), Chunk(0), 0, 1.0)) + 0.5
    assert_within(*estimate(shock * state[1]), 0.7 * SIGMA * (1 - np.exp(-SPEED)) / SPEED)


@pytest.fixture
def quantlib():
    ql.Settings.instance().evaluationDate = TODAY
    dates = [TODAY + ql.Period(year, ql.Years) for year in range(13)]
    curve = ql.YieldTermStructureHandle(
        ql.DiscountCurve(dates, np.exp(CURVE.log_discounts(12)).tolist(), YEARS)
    )
    return curve, ql.HullWhite(curve, SPEED, SIGMA)


def bond(t, maturity, state):
    """P(t, maturity) given x[t] (Brigo and Mercurio, 4.14)."""

    def variance(span):
        decay = np.exp(-SPEED * span)
        return (SIGMA / SPEED) ** 2 * (span + (2 * decay - decay**2 / 2 - 1.5) / SPEED)

    logs, duration = CURVE.log_discounts(12), (1 - np.exp(-SPEED * (maturity - t))) / SPEED
    convexity = (variance(maturity - t) - variance(maturity) + variance(t)) / 2
    return np.exp(logs[maturity] - logs[t] + convexity - duration * state)


@pytest.mark.parametrize(("expiry", "maturity", "strike"), [(1, 2, 1.0), (3, 10, 0.75), (8, 12, 0.85)])
def test_bond_options_match_quantlib(quantlib, expiry, maturity, strike):
    state, discount = simulated(HullWhite(CURVE.log_discounts(12), SPEED, SIGMA, 0.4))
    for kind, sign in ((ql.Option.Call, 1), (ql.Option.Put, -1)):
        payoff = discount[expiry] * np.maximum(sign * (bond(expiry, maturity, state[expiry]) - strike), 0)
        assert_within(*estimate(payoff), quantlib[1].discountBondOption(kind, strike, expiry, maturity))


@pytest.mark.parametrize("fixed_rate", [0.03, 0.045])
def test_regression_prices_a_bermudan_swaption_as_quantlib_does(quantlib, fixed_rate):
    curve, model = quantlib
    dates = [TODAY + ql.Period(year, ql.Years) for year in range(1, 11)]
    schedule = ql.Schedule(ql.DateVector(dates))
    index = ql.IborIndex(
        "yearly", ql.Period("1Y"), 0, ql.EURCurrency(), ql.NullCalendar(), ql.Unadjusted, False, YEARS, curve
    )
    swap = ql.VanillaSwap(ql.Swap.Payer, 1.0, schedule, fixed_rate, YEARS, schedule, index, 0.0, YEARS)
    swaption = ql.Swaption(swap, ql.BermudanExercise(dates[:-1]))
    swaption.setPricingEngine(ql.FdHullWhiteSwaptionEngine(model, 400, 400))

    def exercise(purpose, count):
        state, discount = simulated(HullWhite(CURVE.log_discounts(12), SPEED, SIGMA, 0.0), purpose, count)
        for t in range(9, 0, -1):
            swap = (
                1 - bond(t, 10, state[t]) - fixed_rate * sum(bond(t, k, state[t]) for k in range(t + 1, 11))
            )
            seen = np.array([state[t], 0 * state[t], 0 * state[t]])
            move = state[t + 1] - np.exp(-SPEED) * state[t]
            yield Sample(seen, discount[t], move[None]), discount[t] * swap

    fitter, later = Fitter(8192, degree=5), np.zeros(8192)
    rules = [fitter.fit(sample, now, later) for sample, now in exercise(FIT, 1)]
    paid = np.zeros(8 * 8192)
    for rule, (sample, now) in zip(rules, exercise(VALUE, 8)):
        paid = np.where(polynomial_gain(rule, sample.seen) > 0, now, paid)
    assert paid.mean() == pytest.approx(swaption.NPV(), rel=0.01)


def test_the_bonds_spline_is_scipys():
    grid, x = np.linspace(-2, 2, 48), np.linspace(-2.5, 2.5, 1001)
    values, pieces, found = np.sin(3 * grid) + grid**4, np.zeros((48, 4)), np.zeros_like(x)
    _fit_spline(values, pieces)
    _add_spline(2.0, pieces, x, found)
    np.testing.assert_allclose(found, CubicSpline(grid, values)(np.clip(x, -2, 2)), atol=1e-12)


CIRS = [
    CIR(0.07, 0.24, 0.05, 0.1),
    CIR(0.07, 0.03, 0.05, 0.1),
    CIR(0.02, 0.24, 0.05, 0.5),
    CIR(0.0, 0.5, 0.04, 0.3),
]
CIRS += [
    CIR(0.07, 0.24, 0.05, 1e-9),
    CIR(0.07, 0.24, 0.05, 0.0),
    CIR(0.05, 0.0, 0.0, 0.1),
    CIR(0.05, 0, 0, 0),
]


@pytest.mark.parametrize("rates", CIRS, ids=str)
def test_cir_bond_solves_its_riccati_equation(rates):
    def slopes(_, y):
        return [1 - rates.speed * y[0] - rates.sigma**2 * y[0] ** 2 / 2, -rates.speed * rates.mean * y[0]]

    times = np.array([0.5, 5.0, 40.0])
    b, log_a = solve_ivp(slopes, (0, 40), [0, 0], t_eval=times, rtol=1e-11, atol=1e-13).y
    np.testing.assert_allclose(rates.bond(times), np.exp(log_a - b * rates.start), rtol=1e-8)


@pytest.mark.parametrize("rates", CIRS, ids=str)
def test_cir_discounts_match_the_bond_formula(rates):
    """Feller's condition fails in the second, third and fourth."""
    discounts = np.empty((5, 8, 8192))
    for number in range(8):
        rate, discount = np.full(8192, float(rates.start)), np.ones(8192)
        for year in range(5):
            for shocks in within_year(Stream(0, "sobol"), Chunk(number), year, 12):
                discount = rates.advance(rate, discount, shocks, 1 / 12)
            discounts[year, number] = discount
        assert rate.min() >= 0
    assert_within(*estimate(discounts.reshape(5, -1)), rates.bond(np.arange(1.0, 6)), 1e-13)
