"""Model-made files in the layouts of central banks and data vendors."""

import datetime

import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.curves import Curve
from lifegrid.inputs.curves.maturities import tenor_in
from lifegrid.parameters.sources import YieldCurve
from lifegrid.study.axes import as_json
from tests.inputs.reading import curve, loaded
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error")
PUBLISHED = ROOT.parent / "shared" / "inputs" / "real"
EXPECTED = Curve((1, 2, 10), (0.031, 0.032, 0.037))
DAY = {"date": "2026-01-16"}
SPOT = {"quote": "spot", "unit": "percent"}


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("Spot rates in percent // date,1,2,10 // 2026-01-15,3,3.1,3.6 // 2026-01-16,3.1,3.2,3.7", DAY),
        (
            "Zero (%) // ,1,2,10 // 2026-01-16,3.1,3.2,3.7 // 2026-01-15,3,3,3 // 2026-01-19,,,",
            {"date": "latest"},
        ),
        ('Date,"1 Yr","2 Yr","7 Yr","10 Yr" // 01/16/2026,3.1,3.2,N/A,3.7 // 01/15/2026,3,3,3,3', SPOT | DAY),
        ("Datum;1J;2J;10J // 15.01.2026;3,0;3,0;3,0 // 16.01.2026;3,1;3,2;3,7", SPOT | DAY),
        ("Taux zéro-coupon en % // Date;1 an;2 ans;10 ans // 16/01/2026;3,1;3,2;3,7", {}),
        ("AsOfDate,Zero1Y,Zero2Y,Zero10Y // 20260115,3,3,3 // 20260116,3.1,3.2,3.7", DAY | {"unit": "%"}),
        ("Date,y1,y2,y10 // 46037,3,3,3 // 46038,3.1,3.2,3.7", SPOT | DAY),
        ("Date, ZC100YR, ZC200YR, ZC1000YR, // 2026-01-16, 0.031, 0.032, 0.037,", {}),
        (",Date,1Y,2Y,10Y // 0,15-Jan-26,3,3,3 // 1,16-Jan-26,3.1,3.2,3.7", SPOT | DAY),
        (",Spot curve // Maturity // months:,12,24,120 // years:,1,2,10 //  // 16 Jan 26,3.1,3.2,3.7", SPOT),
        ("Spot rates by maturity in months // date,12,24,120 // 2026-01-16,3.1%,3.2%,3.7%", {}),
        ("maturity,1Y,2Y,10Y // spot,0.031,0.032,0.037", {}),
        ("Term,1,2,10 // Forward,0.1,0.1,0.1 // Spot,0.031,0.032,0.037 // Discount factor,0.9,0.8,0.7", {}),
        ("1,2,10 // 3.1,3.2,3.7", SPOT),
        ("1Y,2Y,10Y // 3.1,3.2,3.7", SPOT),
        ("Currency,1,2,10 // USD,4.1,4,4 // EUR,3.1,3.2,3.7", SPOT | {"column": "eur"}),
        (
            "Date,Ccy,1Y,2Y,10Y // 2026-01-16,USD,4,4,4 // 2026-01-16,EUR,3.1,3.2,3.7"
            " // 2026-01-19,USD,4,4,4",
            SPOT | {"column": "EUR", "date": "latest"},
        ),
        (",Par,,,Spot,, // Date,1Y,2Y,10Y,1Y,2Y,10Y // 2026-01-16,3,3,3,3.1,3.2,3.7", {"unit": "percent"}),
        (
            "DATE,TIME PERIOD,Yield curve spot rate - 1-year maturity,Yield curve spot rate -"
            " 2-year maturity,"
            "Yield curve spot rate - 10-year maturity // 2026-01-16,16 Jan 2026,3.1,3.2,3.7",
            {"unit": "percent"},
        ),
        (
            ";Zins / 1,0 Jahr(e) RLZ;FLAGS;Zins / 2,0 Jahr(e) RLZ;FLAGS;Zins / 10,0 Jahr(e) RLZ;FLAGS"
            " // Dezimalstellen;2;;2;;2; // 2026-01-16;3,1;;3,2;;3,7; // 2026-01-17;.;Kein Wert;.;;.;",
            SPOT | {"date": "latest"},
        ),
        # Long tables
        (
            "KEY,TYPE,TIME_PERIOD,OBS_VALUE // a,SR_1Y,2026-01-16,3.1 // b,SR_2Y,2026-01-16,3.2"
            " // c,SR_10Y,2026-01-16,3.7",
            SPOT,
        ),
        (
            "KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,DECIMALS,UNIT // "
            + " // ".join(
                f"YC.{kind}_{t}Y,{kind}_{t}Y,2026-01-{day},{rate if (kind, day) == ('SR', 16) else 9},6,PCPA"
                for kind in ("IF", "PY", "SR")
                for t, rate in ((1, 3.1), (10, 3.7), (2, 3.2))
                for day in (15, 16)
            ),
            DAY | {"quote": "spot", "column": "SR"},
        ),
        (",code,value // 0,EUR_ZERO_12M,0.031 // 1,EUR_ZERO_2Y,0.032 // 2,EUR_ZERO_10Y,0.037", {}),
        *(
            (
                "date,maturity,rate // 2026-01-15,1,0.1 // 2026-01-15,2,0.1 // 2026-01-16,1,0.031"
                " // 2026-01-16,2,0.032 // 2026-01-16,10,0.037",
                keys,
            )
            for keys in (DAY, {"column": "2026-01-16"}, {"date": datetime.date(2026, 1, 16)})
        ),
        # Maturities down the page
        ("Term,2026-01-15,2026-01-16 // 1,0.1,0.031 // 2,0.1,0.032 // 10,0.1,0.037", DAY),
        (
            "Term,2026-01-15,2026-01-16 // 1,0.1,0.031 // 2,0.1,0.032 // 10,0.1,0.037",
            {"column": "2026-01-16"},
        ),
        ("Term,2024,2025 // 1,0.1,0.031 // 2,0.1,0.032 // 10,0.1,0.037", {"column": 2025}),
        ("Maturity,3M,6M // 1,0.1,0.031 // 2,0.1,0.032 // 10,0.1,0.037", {"column": "6M"}),
        (
            "Maturity date,Years,Zero rate // 2027-01-16,1,0.031 // 2028-01-16,2,0.032"
            " // 2036-01-16,10,0.037",
            {},
        ),
        ("Tenor,Months,SpotRatePct,FwdRate // 1Y,12,3.1,9 // 2Y,24,3.2,9 // 10Y,120,3.7,9", {}),
        ("MaturityMonths,ZeroRate // 12,0.031 // 24,0.032 // 120,0.037", {}),
        ("Laufzeit (Monate);Zins // 12;0,031 // 24;0,032 // 120;0,037", {}),
        ("Plazo;Tipo (%) // 1 año;3,1 // 2 años;3,2 // 10 años;3,7", {}),
        ("Term,Rate (bp) // 1,310 // 2,320 // 10,370", {}),
        ("Zero rates from swap rates // Term,Rate // 1,0.031 // 2,0.032 // 10,0.037", {}),
        ("Taux par maturité // Maturité;Taux // 1;0,031 // 2;0,032 // 10;0,037", {}),
        ("Term,Swap zero rate // 1,0.031 // 2,0.032 // 10,0.037", {}),
    ],
)
def test_layouts(text, keys):
    assert curve(text, **keys) == EXPECTED


@pytest.mark.parametrize(
    ("text", "years"),
    [("1.5 Month", 0.125), ("SR_10Y6M", 10.5), ("18 mois", 1.5), ("Year 7", 7), ("73D", 0.2), ("SVENY05", 5)],
)
def test_tenors(text, years):
    assert tenor_in(text).years == years


TWO_DAYS = "Spot // date,1,2 // {},0.01,0.02 // {},0.03,0.04"


@pytest.mark.parametrize(
    ("text", "keys", "reason"),
    [
        (TWO_DAYS.format("2026-01-05", "2026-01-06"), {}, "from 2026-01-05 to 2026-01-06"),
        (TWO_DAYS.format("2026-01-05", "2026-01-06"), DAY, "no date 2026-01-16"),
        (TWO_DAYS.format("2026-01-05", "2026-05-02"), {"column": "2026-05-01"}, "no column"),
        (TWO_DAYS.format("2026-01-05", "2026-01-05"), {}, "several different curves"),
        (TWO_DAYS.format("2026-01-05", "2026-13-45"), {"date": "latest"}, "row 4.*not a date"),
        (TWO_DAYS.format("01/06/2026", "06/01/2026"), {"date": "2026-01-06"}, "day or the month first"),
        (TWO_DAYS.format("01/06/2026", "06/01/2026"), {"date": "latest"}, "day or the month first"),
        (TWO_DAYS.format("13/06/2026", "06/13/2026"), {"date": "latest"}, "others with the month first"),
        ("Spot // date,1,2 // 2026-01-15,0.01,0.02 // 2026-01-16,,", DAY, "no rates on 2026-01-16"),
        ("Spot // date,1Y,2X,3Y // 2026-01-16,0.01,0.02,0.03", {}, "'2X' is not a maturity"),
        ("Spot // date,1Y,2Y // 2026-01-16,3,1,3,2", {}, "no heading"),
        ("Spot // date,one,2,3 // 2026-01-16,0.01,0.02,0.03", {}, "'one' is not a maturity"),
        ("Spot // date,1Y,2Y,3X // 2026-01-16,0.01,0.02,0.03", {}, "'3X' is not a maturity"),
        ("code,value // SR_1Y,NaN // SR_2Y,2.4 // SR_3Y,2.5", SPOT, "row 2.*not a rate"),
        ("d,c,v // 2026-01-16,SR,1 // 2026-01-16,SR_2Y,2 // 2026-01-16,SR_3Y,3", SPOT, "'SR' is not a"),
        ("Term,EUR,Term,USD // 1,0.01,2,0.02 // 2,0.02,5,0.03", {"column": "USD"}, "other maturities"),
        ("Term,Rate // 1,0.01 // Forward // Term,Rate // 3,0.03", {}, "row 3 says 'forward'"),
        ("Spot // d,1Y,2Y // 2026-01-15,0,0 // d,5Y,7Y // 2026-01-16,0,0", DAY, "row 4 has other maturities"),
        ("maturity,rate // 1,0.01", DAY, "has no dates"),
        ("maturity,rate // 1,0.01", {"date": "yesterday"}, "must be a date"),
        ("tenor,rate // 1Y,0.01 // 5Y5Y,0.02", {}, "'5Y5Y' is not a maturity"),
        ("tenor,rate // 1Y,0.01 // 1-3 years,0.02", {}, "not a maturity"),
    ],
)
def test_faults(text, keys, reason):
    with pytest.raises(InputError, match=reason):
        curve(text, **keys)


def test_a_history_of_one_tenor_after_another():
    days = [datetime.date(2025, 1, 1) + datetime.timedelta(n) for n in range(320)]
    rows = [
        f'YC.SV_C_YM.SR_{t}Y,SR_{t}Y,{day},{t + n / 100:.2f},"Spot rate, {t}-year maturity",PCPA,0'
        for t in (1, 2)
        for n, day in enumerate(days)
    ]
    text = " // ".join(["KEY,DATA_TYPE_FM,TIME_PERIOD,OBS_VALUE,TITLE,UNIT,UNIT_MULT", *rows])
    found = curve(text, date="January 11th, 2025", compounding="continuous")
    assert found.log_discounts(2) == pytest.approx([0, -0.011, -0.042], rel=1e-13)


def test_a_date_whose_order_is_in_doubt():
    text = TWO_DAYS.format("01/05/2026", "01/06/2026")
    assert curve(text, date="01/06/2026").spots == curve(text, date="latest").spots == (0.03, 0.04)
    with pytest.warns(LifegridWarning, match="month first"):
        assert curve(text, date="2026-01-06").spots == (0.03, 0.04)


def test_the_note_is_no_part_of_a_curve():
    found = curve("Spot // date,ccy,1,2 // 16.01.2026,EUR,3,4", unit="percent")
    assert found.note == (
        "row 'EUR', date 2026-01-16, spot rates in percent, annual compounding, maturities 1 to 2 years"
    )
    assert as_json(found) == {"maturities": [1, 2], "spots": [0.03, 0.04]}
    assert hash(found) == hash(Curve((1, 2), (0.03, 0.04)))


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the publishers' own files are not part of the project")
def test_publishers_files():
    bank = {"file": PUBLISHED / "boe_glc_nominal.xlsx", "sheet": "4. spot curve", "date": "2026-05-08"}
    found = loaded(YieldCurve, bank | {"unit": "percent", "compounding": "continuous"})
    assert found.log_discounts(10)[10] == pytest.approx(-0.495453, abs=5e-7)
    eiopa = {"file": PUBLISHED / "EIOPA_RFR_20260630_Term_Structures.xlsx", "column": "Euro"}
    assert loaded(YieldCurve, eiopa | {"sheet": "RFR_spot_no_VA"}).spots[0] == 0.02592
    with pytest.raises(InputError, match="fullCalcOnLoad"):
        loaded(YieldCurve, eiopa | {"sheet": "Spot_NO_VA_shock_UP"})
