from pathlib import Path

import pytest

from lifegrid import InputError
from lifegrid.inputs.mortality import OutsideTable, Source, load

Q = (0.001, 0.002, 0.004)


def read(text, **choices):
    Path("table.csv").write_text(text.replace(" // ", "\n"))
    return load(Source("table.csv", **choices))


@pytest.mark.parametrize(
    ("text", "choices"),
    [
        ("age,q // 30,0.001 // 31,0.002 // 32,0.004", {}),
        ("30,0.001 // 31,0.002 // 32,0.004", {}),
        ("QX,AGE // 0.004,32 // 0.002,31 // 0.001,30 // 0.001,30", {}),
        (",age,qx // 0,30,0.001 // 1,31,0.002 // 2,32,0.004", {}),
        ("Age,30,31,32 // qx,0.001,0.002,0.004", {}),
        (
            "A table at 2.3 percent interest //  // x,q(x) // 30,0.1% // 31,0.2% // 32+,0.4% // Source: none",
            {},
        ),
        ("Alter;1000 qx // 30 Jahre;1 // 31 Jahre;2 // 32 Jahre;4", {}),
        ("Rates per 100,000 // age,rate // 30,100 // 31,200 // 32,400", {}),
        ("age,q // 30,1 // 31,2 // 32,4", {"unit": "per_mille"}),
        ("age,lx // 30,1000000 // 31,999000 // 32,997002 // 33,993013.992", {}),
        ("age,mx,qx,lx // 30,0.5,0.001,9 // 31,0.5,0.002,8 // 32,0.5,0.004,7", {}),
        ("age,female,male // 30,0,0.001 // 31,0,0.002 // 32,0,0.004", {"column": "Male"}),
        (
            ",Hommes,,Femmes, // âge,lx,qx,lx,qx // 30,9,0,9,0.001 // 31,8,0,8,0.002 // 32,7,0,7,0.004",
            {"column": "female"},
        ),
        ("sex,age,qx // F,30,0 // F,31,0 // M,30,0.001 // m,31,0.002 // M,32,0.004", {"column": "male"}),
        ("issue age,1,2,ultimate // 30,0.001,0.002,0.004 // 31,0.1,0.1,0.1", {}),
        (
            "age,Duration 0,Duration 1,Durations 2+ // 30,0.001,,0.1 // 31,0.1,0.002,0.1 // 32,0.1,0.1,0.004",
            {},
        ),
        ("entry age,1,2,age,ult // 29,0,0,31,0 // 30,0.001,0.002,32,0.004 // 31,0,0,33,0", {}),
        ("Age,Lx // 30,1000000 // 31,999000 // 32,997002 // 33,993013.992", {}),
        ("Age,lx,Lx // 30,1000000,9 // 31,999000,8 // 32,997002,7 // 33,993013.992,6", {}),
        ("age,qx,m.e.(qx) // 30,0.001,0.1 // 31,0.002,0.1 // 32,0.004,0.1", {}),
        ("age,unit,value // 30,per 1000,1 // 31,per 1000,2 // 32,per 1000,4", {}),
        ("age,sex,qx // 30,Male,0.001 // 31,Male,0.002 // 32,Male,0.004", {"column": "male"}),
        ("Rates with improvement scale AA // age,rate // 30,0.001 // 31,0.002 // 32,0.004", {}),
        ("age,q,age,q // 28,0,31,0.002 // 29,0,32,0.004 // 30,0.001,33,0 // ,,34,0", {}),
        (
            ",,Males,,,Females, // age,qx,lx,ex,qx,lx,ex // 30,0.001,9,9,0,9,9 // 31,0.002,8,8,0,8,8"
            " // 32,0.004,7,7,0,7,7",
            {"column": "male"},
        ),
        (
            "Males,,Females, // age,qx,age,qx // 30,0.001,30,0 // 31,0.002,31,0 // 32,0.004,32,0",
            {"column": "male"},
        ),
        (
            "M age,M q,F age,F q // 20,0,29,0 // 21,0,30,0.001 // 22,0,31,0.002 // ,,32,0.004",
            {"column": "female"},
        ),
        (
            "age,element,code,uom,value // Y30,qx,v1,223,0.001 // Y30,mx,v2,223,0.1 // Y31,qx,v3,223,0.002"
            " // Y31,mx,v4,223,0.1 // Y_GE32,qx,v5,223,0.004",
            {},
        ),
        ("age,duration,q // 30,1,0.001 // 30,2,0.002 // 30,3,0.004 // 31,1,0.1", {"rows": "issue_age"}),
    ],
)
def test_shapes(text, choices):
    assert read(text, **choices).rates(30, 3) == pytest.approx(Q, rel=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "age,2020,2021 // 30,0.001,0.003 // 31,0.002,0.004",
        "Year Age qx // 2020 30 0.001 // 2020 31 0.002 // 2021 30 0.003 // 2021 31 0.004",
    ],
)
def test_by_calendar_year(text):
    table = read(text)
    assert table.rates(30, 2, mortality_year=2021) == (0.003, 0.004)
    assert table.rates(30, 2, issue_year=2020) == (0.001, 0.004)
    with pytest.raises(InputError, match=r"issue_year.*mortality_year"):
        table.rates(30, 2)
    with pytest.raises(OutsideTable, match="age 31 in 2022"):
        table.rates(30, 2, issue_year=2021)


@pytest.mark.parametrize("first", ["Under 1", "<1", "Less than 1 year", "Y_LT1", "moins d'un an", "0-1"])
def test_the_first_year_of_life(first):
    assert read(f"age,qx // {first},0.001 // 1,0.002 // 2,0.004").rates(0, 3) == Q


def test_by_birth_year():
    table = read("Rates by year of birth // age,1990,1991 // 30,0.001,0.003 // 31,0.002,0.004")
    assert table.rates(30, 2, issue_year=2021) == (0.003, 0.004)
    with pytest.raises(InputError, match="by year of birth"):
        table.rates(30, 2, mortality_year=1990)


@pytest.mark.parametrize(
    ("text", "reason"),
    [
        ("age,male,female // 30,0.001,0.002", "Set column.*'male', 'female'"),
        ("age,q // 30,0.9 // 31,200", "not in plain probabilities.*per_mille, per_100000"),
        ("age,q // 30,0.5 // 31,0.6", "high for a plain probability"),
        ("age,q // 30,0.001 // 32,0.002", "gap.*age 31"),
        ("age,q // 30,0.001 // 31, // 32,0.002", "gap.*age 31"),
        ("age,q // 30,0.001 // 30,0.002", "age 30 has two different rates"),
        ("age,q // 0,0.1 // 1-4,0.1 // 5-9,0.1 // 10-14,0.1 // 15-19,0.1", "steps of 5 years"),
        ("age,q // 30,0.001 // 31,abc // 32,0.001", "row 3.*'abc'"),
        ("age,q // 30,0.001 // 30.5,0.002", "row 3.*not a whole age"),
        ("age,q // 30,-0.001", "no probability"),
        ("age,q // 30,0.1% // 31,0.2", "some of its values"),
        ("age,mx // 30,0.001", "has only 'mx'"),
        ("age,indicator,rate // 30,Central death rate,0.001", "has only 'Central death rate / rate'"),
        ("age,Survival rate // 30,0.999 // 31,0.998", "has only 'Survival rate'"),
        ("age,surviving // 30,0.999 // 31,0.998", "each year's chance of surviving"),
        ("age,Lx,Tx // 30,99,900 // 31,98,801", "has only 'Lx', 'Tx'"),
        ("Mortality improvement rates // age,2020,2021 // 30,0.01,0.01", "title says 'improvement rates'"),
        ("Utopia, Death rates (period 1x1) // Year,Age,Total // 2020,30,0.01", "title says 'death rates'"),
        ("age,lx // 30,100 // 31,101", "rises"),
        ("age,q // 30,0,001 // 31,0,002", "no heading"),
        ("nothing,here", "no column of ages"),
    ],
)
def test_faults_are_named(text, reason):
    with pytest.raises(InputError, match=reason):
        read(text)


def test_a_gap_past_100_stops_only_the_contracts_that_reach_it():
    table = read("age,q // 103,0.3 // 104,0.4 // 106,0.5")
    assert table.rates(103, 2) == (0.3, 0.4)
    with pytest.raises(OutsideTable, match="gap at 105"):
        table.rates(103, 3)
