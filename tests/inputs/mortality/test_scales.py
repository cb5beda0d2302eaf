"""Improvement scales, from the SOA's tables and from files."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.parameters.sources import ImprovementScale, MortalityTable
from tests.inputs.reading import loaded, scale, table


def test_the_soas_scales_by_age_and_by_year():
    g2, mp = loaded(ImprovementScale, "soa:2583"), loaded(ImprovementScale, "soa:3610")
    assert (g2.shape, g2.rates[[30, 65, 105], 0].tolist()) == ("ages 0-105", [0.01, 0.015, 0.0])
    assert mp.shape == "ages 20-120, by calendar year 1951-2036"
    assert mp.rates[65 - 20, -1] == 0.0131


def test_factors_multiply_each_years_rate_and_the_nearest_holds_beyond_the_scale():
    found = scale("age,2020,2021 // 60,0.01,0.02 // 61,0.03,-0.04")
    ages, years = np.array([60, 60, 60, 10, 99, 61]), np.array([2010, 2018, 2019, 2021, 2023, 2020])
    expected = [1, 1, 0.99, 0.99**2 * 0.98, 0.97**2 * 1.04**3, 0.97**2]
    assert found.factors(ages, years, 2018) == pytest.approx(expected, rel=1e-15)


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        ("age,improvement // 60,0.015 // 61,0.012 // 62,-0.001", {}),
        ("age,rate // 60,0.015 // 61,0.012 // 62,-0.001", {}),
        ("60,0.015 // 61,0.012 // 62,-0.001", {}),
        ("Alter;Verbesserung // 60;1,5% // 61;1,2% // 62;-0,1%", {}),
        ("age,improvement (%) // 60,1.5 // 61,1.2 // 62,-0.1", {}),
        ("age,G2 // 60,1.5 // 61,1.2 // 62,-0.1", {"unit": "percent"}),
        ("age,qx,Scale AA // 60,0.007,0.015 // 61,0.008,0.012 // 62,0.009,-0.001", {}),
        ("age,male,female // 60,0,0.015 // 61,0,0.012 // 62,0,-0.001", {"column": "female"}),
    ],
)
def test_a_scale_by_age_as_people_save_it(text, keys):
    found = scale(text, **keys)
    assert (found.first_age, found.rates.tolist()) == (60, [[0.015], [0.012], [-0.001]])


@pytest.mark.parametrize(
    "text",
    [
        "Scale MP, males // age,2035,2036+ // ≤ 20,0.01,0.02 // 21,0.03,0.04 // 22,0.05,0.06",
        "year,age,improvement // 2035,20,0.01 // 2035,21,0.03 // 2035,22,0.05 // "
        "2036,20,0.02 // 2036,21,0.04 // 2036,22,0.06",
    ],
)
def test_a_scale_by_year_in_columns_or_in_rows(text):
    found = scale(text)
    assert (found.first_age, found.first_year) == (20, 2035)
    assert found.rates.tolist() == [[0.01, 0.02], [0.03, 0.04], [0.05, 0.06]]


def test_a_scale_from_pandas_a_list_or_a_number():
    series = pd.Series([0.02, 0.01, 0.0], pd.Index([60, 61, 62], name="age"), name="improvement")
    for given in (series, {"first_age": 60, "q": [0.02, "1%", 0]}):
        assert loaded(ImprovementScale, given).rates.tolist() == [[0.02], [0.01], [0.0]]
    assert loaded(ImprovementScale, "1.5%").factors(np.array([7]), np.array([2002]), 2000) == 0.985**2
    with pytest.raises(InputError, match=r"did you mean 1\.5%"):
        loaded(ImprovementScale, 1.5)


def test_a_table_and_a_scale_may_share_a_workbook():
    with pd.ExcelWriter("basis.xlsx") as book:
        for name, values in {"Males": [0.007, 0.008, 0.009], "Improvement rates": [0.02, 0.01, 0.0]}.items():
            pd.DataFrame({"age": [60, 61, 62], "rate": values}).to_excel(book, sheet_name=name, index=False)
    assert loaded(MortalityTable, "basis.xlsx").ultimate[60] == 0.007
    assert loaded(ImprovementScale, Path("basis.xlsx")).rates[0, 0] == 0.02


GOMPERTZ = " // ".join(f"{age},{5e-5 * 1.09**age:.6f}" for age in range(30, 60))


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        ("age,qx // 60,0.007 // 61,0.008 // 62,0.009", "has only 'qx'. A mortality table is no scale"),
        (f"age,male // {GOMPERTZ}", "looks like a mortality table"),
        ("age,improvement // 60,1.5 // 61,1.2 // 62,1.0", 'set unit = "percent"'),
        ("age,reduction factor // 60,0.985 // 61,0.988 // 62,0.99", "cumulative factors"),
        ("age,lambda // 60,0.02 // 61,0.02 // 62,0.01", "trend in the logarithm"),
        ("age,2020,2021 // 60,0.01,0.02 // 61,0.03, // 62,0.01,0.01", "no rate for age 61 in 2021"),
        ("age,2020,2025 // 60,0.01,0.02 // 61,0.03,0 // 62,0.01,0.01", "no rate for age 60 in 2021"),
        ("age,born 1950,born 1951 // 60,0.01,0.02 // 61,0.03,0 // 62,0.01,0.01", "year of birth"),
    ],
)
def test_what_is_no_scale_is_refused(text, fault):
    with pytest.raises(InputError, match=fault):
        scale(text)


def test_the_soas_tables_and_scales_are_not_taken_for_each_other():
    with pytest.raises(InputError, match="soa:2585: is not an improvement scale"):
        loaded(ImprovementScale, "soa:2585")
    with pytest.raises(InputError, match="Give a scale as improvement"):
        loaded(MortalityTable, "soa:2583")
    with pytest.raises(InputError, match="Improvement rates"):
        table("age,improvement // 60,0.015 // 61,0.012 // 62,0.01")


def test_a_scale_with_the_opposite_sign_is_not_read_in_silence():
    with pytest.raises(InputError, match="signs turned"):
        loaded(ImprovementScale, "soa:1441")
    with pytest.warns(LifegridWarning, match="death rates rise each year"):
        scale("age,improvement // 60,-0.015 // 61,-0.012 // 62,0")


def test_the_command_shows_improved_rates_for_a_year_or_a_cohort(cli):
    iar = ["mortality", "soa:2585", "--improvement", "soa:2583", "--improvement-from", 2012, "--age", 30]

    def per_mille(*options):
        return [round(1000 * float(line.split(",")[1]), 3) for line in cli(*iar, *options).out.split()[1:]]

    # The 2012 IAR table's published rates for a man of 30. At 31 the table has 0.751.
    assert [per_mille("--year", year, "--term", 1)[0] for year in (2012, 2013, 2014)] == [0.741, 0.734, 0.726]
    assert per_mille("--issue-year", 2013, "--term", 2) == [0.734, round(0.751 * 0.99**2, 3)]
    assert "either --year, or --issue-year" in cli(*iar).err
    assert "--improvement-from" in cli(*iar[:4], "--year", 2020).err


def test_empty_cells_at_a_scales_end_are_warned_of():
    with pytest.warns(LifegridWarning, match="no rate at age 63, 64, so the nearest"):
        scale("age,qx,improvement // 60,0.1,0.02 // 61,0.1,0.02 // 62,0.1,0.01 // 63,0.1, // 64,0.1,")
