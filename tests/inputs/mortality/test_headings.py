"""Model-made tables whose headings and titles decide what is read."""

import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.parameters.sources import MortalityTable
from tests.inputs.reading import loaded, table
from tests.support import ROOT

pytestmark = pytest.mark.filterwarnings("error")
DAV = ROOT.parent / "shared" / "inputs" / "real" / "Germany_Endowments_DAV2008T.csv"


@pytest.mark.parametrize(
    "heading",
    [
        *("mi", "MI_male", "MaleMI", "Projection Scale", "ProjScale", "Scale AA", "G2", "MP-2021", "MortImp"),
        *("qx improvement", "Reduction factor", "Trend", "F(x)", "Sterblichkeitsverbesserung", "Lapse"),
        *("Taux d'amélioration", "Factor de mejora", "Selection factor", "LifeExpectancy", "CentralRate"),
    ],
)
def test_what_is_not_q_is_neither_read_nor_offered(heading):
    with pytest.raises(InputError, match="needs a column of death probabilities"):
        table(f"age,{heading} // 40,0.01 // 41,0.01")
    text = f"age,Base table,{heading} // 40,0.001,0.01 // 41,0.002,0.01"
    assert table(text).rates(40, 2) == (0.001, 0.002)
    with pytest.raises(InputError, match=r"holds neither.*one of: 'Base table'$"):
        table(text, column=heading)


@pytest.mark.parametrize(
    ("text", "column"),
    [
        ("age,qx with improvement,x2 // 40,0.0013,0", "qx"),
        ("AGE,MaleQx,FemaleQx // 40,0.0013,0", "male"),
        ("AGE,MALEQX,FEMALEQX // 40,0,0.0013", "women"),
        ("Age,MaleNonSmoker,MaleSmoker // 40,0,0.0013", "male smoker"),
        ("Age,Male non-smoker,Male smoker // 40,0.0013,0", "male_ns"),
        ("Age,best_estimate,loaded // 40,0.0013,0", "BestEstimate"),
        ("Age,MortRate,nLx,lx // 40,0.0013,9,9", None),
        ("Age,qx per 10000 // 40,13", None),
        ("Age,DeathProbPerMillion // 40,1300", None),
        (
            "Men,,,Women,, // ,,,,, // ,,,,, // Age,Best,Loaded,Age,Best,Loaded"
            " // 40,0,0.0013,40,0,0 // 41,0,0,41,0,0 // 42,0,0,42,0,0",
            "men loaded",
        ),
        (",Hommes,,Femmes, //  // Âge,Brut,Lissé,Brut,Lissé // 40,0,0,0,0.0013", "female lissé"),
        (",Men,,,Women // A note // Age,qx,,Age,qx // 40,0,,40,0.0013 // 41,0,,41,0 // 42,0,,42,0", "women"),
        ("Table // Men // Age,qx // 40,0 // 41,0 //  // Women // Age,qx // 40,0.0013 // 41,0", "female"),
        ("Männer // Alter;qx // 40;0,0013 // 41;0 // Frauen // 40;0 // 41;0", "men"),
        ("Men // Age,qx // 40,0 // 41,0 // Women // Age,1000 qx // 40,1.3 // 41,0", "women"),
    ],
)
def test_choices_by_words(text, column):
    assert table(text, **({"column": column} if column else {})).rates(40, 1) == (0.0013,)


@pytest.mark.parametrize(
    "dash", ["?", "\ufffd", "â€“", "—", " – ", "‐", " to ", " bis unter ", "-<", "_", "Ð"]
)
def test_age_bands_whatever_became_of_the_dash(dash):
    rows = " // ".join(f'{age}{dash}{age + 1},0.00{age - 30},"99,{age}0"' for age in (40, 41, 42))
    assert table(f"Age,qx,other // {rows}", column="qx").rates(40, 3) == (0.001, 0.0011, 0.0012)


@pytest.mark.parametrize(
    ("text", "keys", "reason"),
    [
        ("Age,Non-smoker // 40,0.001", {"column": "smoker"}, "no column"),
        ("Projection Scale G2 // Age,Male // 40,0.01", {}, "title says"),
        (",Improvement, // Age,Male,Female // 40,0.01,0.01", {"column": "male"}, "needs a column"),
        ("Age,Male // 40,97123 // 41,97001 // 42,96850", {"unit": "per_100000"}, "fall with age"),
        ("Age,Male // 20,0.9991 // 21,0.999 // 22,0.9989", {"unit": "per_mille"}, "fall with age"),
        ("Age,Male // 40,41.2 // 41,40.3 // 42,39.4", {}, "fall with age"),
        (
            "Age,Male // " + " // ".join(f"{x},{0.02 - x / 1e4:.4f}" for x in range(40, 90)),
            {},
            "fall with age",
        ),
        ("Age,qx // 40?44,0.1 // 45?49,0.1 // 50?54,0.1 // 55?59,0.1", {}, "steps of 5"),
    ],
)
def test_faults(text, keys, reason):
    with pytest.raises(InputError, match=reason):
        table(text, **keys)


def test_a_unit_that_leaves_hardly_anyone_dying_is_warned_of():
    with pytest.warns(LifegridWarning, match="Check the unit"):
        table("Age,qx (%) // 60,0.006 // 61,0.007")


def test_notes():
    assert table("Age,Male (‰) // 40,1.3").note == "column 'Male (‰)', q per mille"
    assert loaded(MortalityTable, "soa:3287").note == (
        "2017 Loaded CSO Composite Male ANB, in the SOA's format, q as plain numbers, select rows"
        " by issue age"
    )


@pytest.mark.skipif(not DAV.exists(), reason="the publishers' own files are not part of the project")
@pytest.mark.parametrize(
    ("column", "q"), [("men, first order, aggregate", 0.001301), ("Frauen 1. Ordnung Aggregat", 0.000872)]
)
def test_the_german_table(column, q):
    assert loaded(MortalityTable, {"file": DAV, "column": column}).rates(40, 1) == (q,)
