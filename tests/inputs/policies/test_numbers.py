"""Decimal marks, currency signs and units."""

import re
import tomllib
from decimal import Decimal
from pathlib import Path

import pandas as pd
import pytest

from lifegrid import InputError, LifegridWarning
from tests.inputs.policies.reading import book

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")


def premiums(text, **options):
    return book(text, "age premium", **options).settings["premium"]


@pytest.mark.parametrize("gap", ["\t", "|", ","])
def test_points_that_could_group_thousands_get_a_warning_with_the_key(gap):
    text = "age,premium // 40,1.200 // 45,2.400".replace(",", gap)
    with pytest.warns(LifegridWarning, match=r'read as 1\.2, but could be 1200.*decimal = "," for 1200'):
        assert premiums(text) == [1.2, 2.4]
    assert premiums(text, decimal=",") == [1200, 2400]
    assert premiums(text, decimal=".") == [1.2, 2.4]


def test_no_warning_where_the_other_reading_is_impossible_or_a_number_settles_it():
    assert book("age\tmortality_scale // 40\t1.125", "age").settings["mortality_scale"] == [1.125]
    assert book("g\tpremium // 0,02\t1.200", "g premium").settings["premium"] == [1200]


@pytest.mark.parametrize(
    ("text", "mark"),
    [
        ('age,premium,riders // 40,"1,200",3', "."),
        ('age,premium,riders // 40,"1,200","1,2"', "."),
        ("age\tpremium\triders // 40\t1.200\t1,2", ","),
        ("age;premium;riders // 40;1.200;2.1", ","),
    ],
)
def test_a_label_never_settles_a_number(text, mark):
    with pytest.raises(InputError, match=r"row 2.*could be 1\.2 or 1200.*decimal ="):
        premiums(text, labels=["riders"])
    assert premiums(text, labels=["riders"], decimal=mark) == [1200]


@pytest.mark.parametrize(
    ("text", "premium"),
    [
        ('age,premium,riders // 40,100.500,"1,2"', 100.5),
        ('age,premium,riders // 40,"1,200",0.5', 1200),
        ("age;premium;riders // 40;1.200;0,5", 1200),
    ],
)
def test_the_mark_that_is_usual_in_such_a_file_gets_a_warning(text, premium):
    with pytest.warns(LifegridWarning, match="decimal ="):
        assert premiums(text, labels=["riders"]) == [premium]


def test_a_stated_mark_refuses_the_other_and_both_marks_settle_nothing():
    with pytest.raises(InputError, match=r'row 3.*no number if decimal = "\."'):
        premiums("age;premium // 40;1.5 // 40;1,5", decimal=".")
    with pytest.raises(InputError, match=r"row 3004.*could be"):
        premiums("age;premium // " + "40;1.5 // " * 3001 + "40;1.200,50 // 40;1.200")


def test_stored_decimals_are_numbers():
    frame = pd.DataFrame({"age": 40, "premium": [Decimal("100.500"), Decimal("950.250")], "riders": "1,2"})
    frame.to_parquet("book.parquet")
    for source in (frame, Path("book.parquet")):
        assert premiums(source, labels=["riders"], decimal=",") == [100.5, 950.25]


@pytest.mark.parametrize(
    "amount",
    ["$1,380.00", "1.380,00 €", "1\xa0380,00\xa0€", "£1380", "CHF 1'380.00", "1380 EUR", "R$ 1.380,00"],
)
def test_currency_signs(amount):
    assert premiums(f'age,premium // 40,"{amount}" // 41,900') == [1380, 900]


@pytest.mark.parametrize(
    ("row", "reason"),
    [
        ("40,$5 // 41,€5", "several currencies"),
        ("$40,5", "column age"),
        ("40,-$5", "from 0"),
        ("40,5 TEUR", "row 2"),
    ],
)
def test_signs_that_cannot_be_right(row, reason):
    with pytest.raises(InputError, match=reason):
        premiums(f"age,premium // {row}")


@pytest.mark.parametrize(
    ("name", "heading", "written", "right"),
    [
        ("term", "term_months", 60, 5),
        ("term", "Laufzeit (Monate)", 60, 5),
        ("premium_term", "PPT_M", 24, 2),
        ("duration_months", "Years in force", 2.5, 30),
        ("premium", "MonthlyPremium", 100.1, 1201.2),
        ("premium", "Prem p.m.", 100, 1200),
        ("premium", "Quarterly premium (000)", 0.3, 1200),
        ("sum_assured", "SA ('000)", 25, 25000),
        ("sum_assured", "VS in TEUR", 1.1, 1100),
        ("sum_assured", "Face $m", 0.5, 500000),
        ("sum_assured", "Cover in cents", 250, 2.5),
    ],
)
def test_a_unit_in_a_heading_gets_a_warning_whose_advice_gives_the_right_number(
    name, heading, written, right
):
    text, options = f"age,{heading} // 40,{written}", {"columns": {name: heading}}
    options["parameters"] = {"account_value": 1} if "duration" in name else {}
    with pytest.warns(LifegridWarning, match="another unit") as caught:
        assert book(text, f"age {name}", **options).settings[name] == [written]
    convert, keep = map(tomllib.loads, re.findall(r"units = {.*?}", str(caught[0].message)))
    assert book(text, f"age {name}", **options, **convert).settings[name] == [right]
    assert book(text, f"age {name}", **options, **keep).settings[name] == [written]


def test_a_unit_in_the_title_gets_a_warning():
    with pytest.warns(LifegridWarning, match='premium = "thousands"'):
        premiums("All amounts in thousands // age,premium // 40,1.2")


@pytest.mark.parametrize(
    ("name", "heading", "advice"),
    [
        ("age", "Current age", "birth_date"),
        ("age", "ATT_AGE", "birth_date"),
        ("term", "Remaining term", "counts from issue"),
        ("premium", "Single premium", "premium_term = 1"),
    ],
)
def test_a_column_with_another_meaning_is_never_offered_for_a_parameter(name, heading, advice):
    text = f"g,{heading} // 0.02,20"
    with pytest.raises(InputError, match=advice) as refusal:
        book(text, f"g {name}")
    assert "columns" not in str(refusal.value)
    with pytest.warns(LifegridWarning, match=advice):
        book(text, f"g {name}", columns={name: heading})
    assert book(text, f"g {name}", columns={name: heading}, units={name: "plain"}).settings[name] == [20]


def test_a_stated_unit_settles_percent_and_leaves_cells_with_their_own_sign():
    text, columns = "age,Rate (%) // 40,0.15 // 40,1%", {"g": "Rate (%)"}
    assert book(text, "age g", columns=columns, units={"g": "percent"}).settings["g"] == [0.0015, 0.01]
    assert book(text, "age g", columns=columns, units={"g": "plain"}).settings["g"] == [0.15, 0.01]


@pytest.mark.parametrize(
    ("units", "reason"),
    [
        ({"term": "months"}, "row 2.*5.08333 once converted"),
        ({"term": "monthly"}, "cannot give term in monthly"),
        ({"sum_assured": "monthly"}, "cannot give sum_assured in monthly"),
        ({"premium": 12}, "no column of numbers sets"),
        ({"term": "monhts"}, "did you mean months"),
        ({"term": 0}, "above 0"),
    ],
)
def test_units_that_do_not_fit(units, reason):
    with pytest.raises(InputError, match=reason):
        book("term,sum_assured // 61,1000", "term", units=units)
