from pathlib import Path

import pandas as pd
import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.curves import Curve, CurveFile, read_curve

EXPECTED = Curve((1, 2, 5), (-0.001, 0.012, 0.025))


def read(text, **choices):
    Path("curve.csv").write_text(text)
    return read_curve(CurveFile("curve.csv", **choices))


@pytest.mark.parametrize(
    "text",
    [
        "maturity,rate\n1,-0.001\n2,0.012\n5,0.025\n",
        "1,-0.001\n2,0.012\n5,0.025\n",
        "spot,maturity\n0.025,5\n-0.001,1\n0.012,2\n",
        "Zinskurve\n\nLaufzeit;Zins\n1;-0,1%\n2;1,2%\n5;2,5%\n\nQuelle: Beispiel\n",
        "Spot rates in percent, 31 Dec 2020\nMaturity,Rate\n1,-0.1\n2,1.2\n5,2.5\n",
        "Maturity (days),Rate\n365,-0.001\n730,0.012\n1825,0.025\n",
        "Currency,Maturity,Rate\nEUR,1,-0.001\nEUR,2,0.012\nEUR,5,0.025\n",
        "Tenor,Spot (%)\n12M,-0.1\n2Y,1.2\n5 years,2.5\n",
    ],
)
def test_forms(text):
    assert read(text) == EXPECTED


def test_a_long_table_of_many_currencies():
    text = "currency,maturity,rate\nCHF,1,0\nEUR,1,-0.001\nCHF,2,0\nEUR,2,0.012\nEur,5,0.025\n"
    assert read(text, column="eur") == EXPECTED
    with pytest.raises(InputError, match="only row 6 is labelled 'Eru'"):
        read(text.replace("Eur", "Eru"), column="eur")
    with pytest.raises(InputError, match="'CHF', 'EUR'"):
        read(text)


def test_a_workbook_of_many_currencies():
    rows = [
        [None, None, "Euro", "Swiss franc"],
        [None, "LLP", 20, 10],
        [None, 1, -0.001, 0],
        [None, 2, 0.012, 0],
    ]
    with pd.ExcelWriter("curves.xlsx") as book:
        for name in ("spot", "shocked"):
            pd.DataFrame([*rows, [None, 5, 0.025, None]]).to_excel(
                book, sheet_name=name, header=False, index=False
            )
    with pytest.raises(InputError, match="'spot', 'shocked'"):
        read_curve(CurveFile("curves.xlsx"))
    with pytest.raises(InputError, match="'Euro', 'Swiss franc'"):
        read_curve(CurveFile("curves.xlsx", sheet="spot"))
    assert read_curve(CurveFile("curves.xlsx", sheet="spot", column="euro")) == EXPECTED


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("maturity,rate\n1,1.5\n2,2.5\n", "Set unit"),
        ("maturity,rate\n1,0.01\n1,0.02\n", "two different rates"),
        ("maturity,rate\n1,0.01\n2,oops\n3,0.02\n", "row 3, rate: 'oops'"),
        ("maturity,rate\n1,oops\n2,0.01\n3,0.02\n", "row 2, rate: 'oops'"),
        ("Forward rates, 2020\nmaturity,rate\n1,0.01\n", "it says 'forward'"),
        ("Zero rates, continuously compounded\nmaturity,spot\n1,0.01\n", "it says 'continuously'"),
        ("maturity,Discount\n1,0.97\n", "it says 'discount'"),
        ("Date,1 Yr,2 Yr\n12/29/2023,0.04,0.05\n", "does not say that it holds spot rates"),
        ("maturity,forward\n1,0.01\n", "does not hold annual-effective spot"),
    ],
)
def test_faults(text, reason):
    with pytest.raises(InputError, match=reason):
        read(text)


def test_a_first_maturity_with_no_rate_gets_a_warning():
    with pytest.warns(LifegridWarning, match="no rate in row 2, at maturity 1, so it starts at 2"):
        assert read("maturity,spot\n1,\n2,0.02\n5,0.03").maturities == (2, 5)
