import math

import numpy as np
import pytest

from lifegrid import InputError, LifegridWarning
from tests.inputs.reading import curve

pytestmark = pytest.mark.filterwarnings("error")
FACTORS = {"quote": "discount_factor"}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("t,value // 0,1 // 1,0.97 // 2,0.94 // 3,0.91", {}),
        ("1,0.97 // 2,0.94 // 3,0.91", {}),
        ("Term,DiscFactor // 1,0.97 // 2,0.94 // 3,0.91", {}),
        ("Laufzeit;Diskontfaktor // 1;0,97 // 2;0,94 // 3;0,91", {}),
        ('T,"P(0,T)" // 1,97% // 2,94% // 3,91%', {}),
        ("Term,Zero coupon price // 1,97 // 2,94 // 3,91", {"unit": "percent"}),
        ("Term,EUR // 1,97 // 2,94 // 3,91", {"unit": "percent"}),
        ("Spot curve in percent // Term,EUR // 1,0.97 // 2,0.94 // 3,0.91", {}),
        ("date,1Y,2Y,3Y // 2026-01-05,0.97,0.94,0.91", {}),
    ],
)
def test_discount_factors_are_read_only_when_asked_for(text, keys):
    for unit in ({}, {"unit": "percent"}, {"unit": "plain"}):
        with pytest.raises(InputError, match="discount factors"):
            curve(text, **unit)
    found = curve(text, **FACTORS, **keys)
    assert found.spots == pytest.approx((0.030928, 0.031421, 0.031936), abs=5e-7)
    assert np.exp(found.log_discounts(3)) == pytest.approx((1, 0.97, 0.94, 0.91), rel=1e-14)


def test_discount_factors_above_one():
    text = "t,value // 1,1.005 // 2,1.008 // 10,0.99"
    with pytest.raises(InputError, match="discount factors"):
        curve(text, unit="percent")
    assert curve(text, **FACTORS).spots[0] == pytest.approx(1 / 1.005 - 1)


def test_low_rates_that_say_so_are_no_discount_factors():
    assert curve("t,Spot (%) // 1,0.97 // 2,0.94").spots == (0.0097, 0.0094)
    assert curve("t,EUR // 1,0.97 // 2,0.94", quote="spot", unit="percent").spots == (0.0097, 0.0094)


@pytest.mark.parametrize(
    ("compounding", "factor"),
    [
        ("annual", 1.05**-10),
        ("Semi-annual", 1.025**-20),
        ("quarterly", 1.0125**-40),
        ("monthly", (1 + 0.05 / 12) ** -120),
        ("continuously", math.exp(-0.5)),
    ],
)
def test_compounding(compounding, factor):
    found = curve("t,rate // 10,5%", compounding=compounding)
    assert math.exp(found.log_discounts(10)[10]) == pytest.approx(factor, rel=1e-13)


@pytest.mark.parametrize(
    "heading",
    [
        "Swap rate (%)",
        "SwapRate",
        "SWAPRATE",
        "par_yield",
        "ParRate",
        "Swapsatz",
        "Taux swap",
        "EUR swap",
        "IRS",
        "YTM",
    ],
)
@pytest.mark.parametrize("keys", [{}, {"quote": "spot", "unit": "percent"}])
def test_par_rates_are_refused_whatever_the_keys(heading, keys):
    with pytest.raises(InputError, match="par rates"):
        curve(f"Maturity,{heading} // 1Y,3.0 // 5Y,3.3", **keys)


@pytest.mark.parametrize(
    ("text", "keys", "reason"),
    [
        ("Date,1 Mo,1 Yr // 01/16/2026,4.1,4.2", {"unit": "percent"}, "Treasury's yields are par rates"),
        (
            "Daily Par Yield Curve Rates // Date,1 Mo,1 Yr // 01/16/2026,4.1,4.2",
            {"quote": "spot"},
            "par rates",
        ),
        ("observation_date,DGS1,DGS10 // 2026-01-16,4.1,4.2", {"quote": "spot"}, "par rates"),
        ("code,value // PY_1Y,0.01 // PY_2Y,0.02", {"quote": "spot"}, "par rates"),
        ("code,value // IF_1Y,0.01 // IF_2Y,0.02", {"quote": "spot"}, "forward rates"),
        ("Instrument,Tenor,Rate // Deposit,6M,0.01 // Swap,2Y,0.02", {}, "par rates"),
        ("EUR swap curve // Tenor,Rate // 1Y,0.01", {}, "par rates"),
        ("Term,FwdRate // 1,0.01", {}, "forward rates"),
        ("Term,Spread // 1,0.01", {}, "no interest rates"),
        ("Term,EUR,USD,Forward // 1,0.01,0.01,0.01", {}, "one of: 'EUR', 'USD'$"),
        ("Term,Zero (cont. comp.) // 1,0.01", {}, 'compounding = "continuous"'),
        ("Stetige Zinsen // Laufzeit,Zins // 1,0.01", {}, 'compounding = "continuous"'),
        ("Term,Spot (semi-annual) // 1,0.01", {}, 'compounding = "semiannual"'),
        ("Term,Continuous spot // 1,0.01", {"compounding": "annual"}, "but it says 'continuous'"),
        (",UK nominal spot curve // years:,0.5,1 // 2026-01-16,4,4", {"unit": "percent"}, "Bank of England"),
        (
            "KEY,OBS_VALUE // SV_C_YM.SR_1Y,2.1 // SV_C_YM.SR_2Y,2.4",
            {"quote": "spot"},
            "European Central Bank",
        ),
        ("t,value // 0,1 // 1,0.97", {"quote": "spot", "unit": "percent"}, "discount factors"),
        ("t,value // 1,0.97 // 2,0.94", FACTORS | {"unit": "percent"}, "are plain numbers"),
        ("t,value // 1,0.97 // 2,0.94", FACTORS | {"compounding": "continuous"}, "no compounding"),
        ("t,value // 1,0.03 // 2,0.03", FACTORS, "do not fall from 1"),
        ("t,value // 1,3.0 // 2,3.1", FACTORS, "do not fall from 1"),
        ("t,Factor // 1,1.03 // 2,1.06", FACTORS, "do not fall from 1"),
        ("t,spot // 1,0.97", FACTORS, "holds spot rates"),
        ("t,rate // 1,0.03", {"quote": "par"}, "Allowed: spot, discount_factor"),
    ],
)
def test_faults(text, keys, reason):
    with pytest.raises(InputError, match=reason):
        curve(text, **keys)


def test_a_percent_heading_over_plain_rates_is_warned_of():
    with pytest.warns(LifegridWarning, match="0.031%"):
        curve("t,Spot (%) // 1,0.03 // 2,0.031")
