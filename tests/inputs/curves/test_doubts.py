"""Curves that could be read in two ways, and the keys that settle which."""

import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.curves import Curve
from lifegrid.parameters.sources import YieldCurve
from tests.inputs.reading import curve, loaded

pytestmark = pytest.mark.filterwarnings("error")
LATEST = {"date": "latest", "unit": "percent", "quote": "spot"}


def in_column(maturities, heading="term"):
    return " // ".join([f"{heading},spot", *(f"{t},0.03" for t in maturities)])


def in_row(maturities):
    return f"term,{','.join(map(str, maturities))} // spot{',0.031' * len(maturities)}"


@pytest.mark.parametrize(
    "text", [",EUR // 0,0.041 // 1,0.033 // 2,0.029", "t,0,1,2 // spot,0.041,0.033,0.029"]
)
def test_rows_that_count_from_0(text):
    with pytest.warns(LifegridWarning, match="first_maturity = 1"):
        assert curve(text) == curve(text, first_maturity=0) == Curve((1, 2), (0.033, 0.029))
    assert curve(text, first_maturity=1) == Curve((1, 2, 3), (0.041, 0.033, 0.029))


def test_a_true_maturity_of_0():
    assert curve("year,spot // 0,0 // 1,0.01 // 2,0.02").maturities == (1, 2)
    text = "term,spot // 0,0.01 // 1,0.02 // 5,0.03"
    assert "maturity 0 not used" in curve(text).note
    with pytest.raises(InputError, match="do not count 0, 1, 2"):
        curve(text, first_maturity=1)


@pytest.mark.parametrize("layout", [in_column, in_row])
@pytest.mark.parametrize(
    ("maturities", "unit", "per_year"),
    [
        ((1, 3, 6, 12, 24, 60, 120, 240, 360), "months", 12),
        ((12, 24, 36, 60, 120), "months", 12),
        ((30, 91, 365, 730), "days", 365),
        ((365, 1825, 3650), "days", 365),
    ],
)
def test_bare_months_and_days_are_refused(layout, maturities, unit, per_year):
    with pytest.raises(InputError, match=f'maturity_unit = "{unit}"'):
        curve(layout(maturities))
    found = curve(layout(maturities), maturity_unit=unit)
    assert found.maturities == pytest.approx([t / per_year for t in maturities])


@pytest.mark.parametrize("maturities", [(1, 3, 6, 12), (3, 6, 12, 24, 60), tuple(range(1, 361))])
def test_what_may_be_months_gets_a_warning(maturities):
    with pytest.warns(LifegridWarning, match="read as years.*maturity_unit"):
        assert curve(in_column(maturities)).maturities == maturities
    assert curve(in_column(maturities), maturity_unit="years").maturities == maturities


@pytest.mark.parametrize(
    "maturities",
    [range(1, 13), range(1, 16), range(1, 151), (1, 2, 5, 10, 12, 15, 30), (1, 5, 10, 30, 60, 120)],
)
def test_usual_years_get_none(maturities):
    assert curve(in_column(maturities)).maturities == tuple(maturities)


def test_a_heading_gives_the_unit():
    assert curve(in_column((1, 4), "Quarter")).maturities == (0.25, 1)
    with pytest.raises(InputError, match="maturity_unit is years, but"):
        curve(in_column((1, 4), "Quarter"), maturity_unit="years")


@pytest.mark.parametrize("missing", ["NA", "ND", "-", "#N/A", "#DIV/0!"])
@pytest.mark.parametrize("column", ["SVENY", "sveny / NA"])
def test_a_missing_value_is_no_part_of_a_name(missing, column):
    text = (
        f"Date,BETA0,SVEN1F09,SVENY01,SVENY05 // 1970-01-05,6.1,{missing},7,7.2 // 2026-09-29,3.1,3.9,3,3.2"
    )
    assert curve(text, **LATEST, column=column, compounding="annual") == Curve((1, 5), (0.03, 0.032))


def test_na_may_be_a_name():
    text = "Date,Region,1Y,2Y // 2026-01-16,EU,2,2 // 2026-01-16,NA,4,4"
    assert curve(text, **LATEST, column="NA").spots == (0.04, 0.04)


def test_notes_split_no_curve():
    text = "ccy,term,spot,source // EUR,1,0.01,quoted // EUR,2,0.02,fitted"
    text += " // USD,1,0.04,quoted // USD,2,0.05,fitted"
    assert curve(text, column="EUR") == Curve((1, 2), (0.01, 0.02))
    history = "Date,Source,1Y,2Y // 2026-01-15,final,2,2 // 2026-01-16,first,4,4"
    with pytest.warns(LifegridWarning, match="goes on to 2026-01-16"):
        curve(history, **LATEST, column="final")


@pytest.mark.parametrize("first", ["#REF!", "", "1x"])
def test_a_first_row_with_no_maturity_is_refused(first):
    with pytest.raises(InputError, match=r"row 2: .* is not a maturity"):
        curve(f"term,spot // {first},0.01 // 2,0.02 // 3,0.03")


def test_the_decimal_mark():
    text = "term;spot (%) // 1;1.200 // 2;1.300"
    with pytest.raises(InputError, match="could be"):
        curve(text)
    assert curve(text, decimal=".").spots == (0.012, 0.013)


@pytest.mark.parametrize(
    ("spots", "doubt"),
    [
        ([0.0002, 0.0002, 0.0003, 0.0003, 0.0004], "divided by 100 twice"),
        ([0.03, 0.03, 0.03, 0.003, 0.03, 0.3], "for year 6"),
        ([0.75, 0.8], "spot rate of 75.00%"),
        ([-0.2, 0.01], "spot rate of -20.00%"),
    ],
)
def test_rates_that_no_market_has(spots, doubt):
    with pytest.warns(LifegridWarning, match=doubt):
        loaded(YieldCurve, spots)


@pytest.mark.parametrize("spots", [[0] * 10, [-0.008, -0.007, -0.006, -0.005, -0.004], [0.45, 0.38, 0.33]])
def test_rates_that_markets_have_had(spots):
    assert loaded(YieldCurve, spots).spots == tuple(spots)


@pytest.mark.parametrize("choice", [{"date": "latest"}, {"column": "row 3"}])
def test_dates_after_the_maturities(choice):
    text = "1Y,5Y,Date // 0.02,0.025,2026-01-15 // 0.03,0.035,2026-01-16"
    assert curve(text, quote="spot", **choice).spots == (0.03, 0.035)
