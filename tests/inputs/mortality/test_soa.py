from collections import Counter
from pathlib import Path

import pytest

from lifegrid import InputError
from lifegrid.inputs.mortality import OutsideTable, Source, catalogue, load
from tests.support import ROOT

PUBLISHED = ROOT.parent / "shared" / "mortality"


def soa(identity, **choices):
    return load(Source(f"soa:{identity}", **choices))


def test_every_shipped_table_is_read_or_refused_with_a_reason():
    counts = Counter()
    for identity in catalogue.identities():
        try:
            table = soa(identity)
        except InputError as error:
            reasons = ("not a mortality table", "steps of", "several tables", "rises", "gap")
            counts[next(reason for reason in reasons if reason in str(error))] += 1
            continue
        counts["read"] += 1
        if 60 in table.ultimate:  # a misread unit or axis would leave these bounds
            assert 0.0005 < table.ultimate[60] < 0.1, identity
        last = table.select_period - 1
        if last > 0 and (50, last) in table.select and 51 + last in table.ultimate:
            assert 0.8 < table.ultimate[51 + last] / table.select[50, last] < 2, identity
    assert counts == {
        "read": 1718,
        "not a mortality table": 1178,
        "steps of": 91,
        "several tables": 22,
        "rises": 2,
        "gap": 1,
    }


def test_select_then_ultimate():
    table = soa(1152)
    assert table.rates(40, 1) == (0.00026,)
    assert table.rates(40, 26)[25] == 0.00966
    with pytest.raises(OutsideTable):
        table.rates(100, 30)


def test_files_that_are_not_what_they_seem():
    assert soa(2763).rates(0, 1) == pytest.approx([1 - 427184 / 509180])  # survivors
    assert soa(1577).cohort  # its axes have each other's names
    assert soa(3601).rates(50, 30) == pytest.approx(
        soa(1615).rates(50, 30)
    )  # its ultimate column is by issue age
    assert soa(2362).rates(50, 2) == (0.001746, 0.002413)  # its rows are by attained age
    assert 0 not in soa(364).ultimate.values()  # it is padded with zeros
    assert soa(3125, sheet="2").rates(50, 1) == (0.004064,)


def test_an_export_from_the_site():
    lines = [
        "Table Name:,Made up – select",
        "Content Type:,Insured Lives Mortality",
        "",
        "Table # ,1",
        "Scaling Factor:,0",
    ]
    lines += [
        "Row\\Column,1,2",
        "30,0.001,0.002",
        "31,0.003,",
        "",
        "Table # ,2",
        "Row\\Column,1",
        "32,0.004",
        "33,0.005",
    ]
    Path("export.csv").write_bytes("\r\n".join(lines).encode("cp1252"))
    assert load(Source("export.csv")).rates(30, 4) == (0.001, 0.002, 0.004, 0.005)


def test_xml_entities_are_not_expanded():
    Path("table.xml").write_text('<!DOCTYPE XTbML [<!ENTITY q "0.5">]><XTbML>&q;</XTbML>')
    with pytest.raises(InputError, match="entities"):
        load(Source("table.xml"))


def test_the_command(cli):
    assert cli("mortality", "soa:107", "--age", 49, "--term", 2).out == "age,q\n49,0.00612\n50,0.00663\n"
    assert "soa:3287 " in cli("mortality", "--search", "2017 cso composite male").out
    assert "Female" not in cli("mortality", "--search", "2017 loaded cso male").out
    code, _, error = cli("mortality", "soa:1501")
    assert code == 2
    assert "--year" in error


@pytest.mark.skipif(not PUBLISHED.exists(), reason="the publishers' own files are not part of the project")
@pytest.mark.parametrize(
    ("file", "choices", "q65"),
    [
        ("soa_t17_export.csv", "", 0.01145),
        ("soa_t1152_select_export.csv", "", 0.00966),
        ("soa_t1595_export.xlsx", "", 0.013419),
        ("hmd_usa_mltper_1x1.txt", "--year 2002", 0.01874),
        ("ssa_PerLifeTables_M_Alt2_TR2020.csv", "--year 2020", 0.015635),
        ("ons_nationallifetables3yearuk.xlsx", "--sheet 2017-2019 --column male", 0.012025),
        ("ons_nationallifetables3yearuk.xlsx", "--sheet 2017-2019 --column female", 0.007988),
        ("destatis_12621-0001_2022-24.csv", "--column männlich", 0.01543007),
        ("destatis_12621-0001_2022-24.csv", "--column female", 0.00829459),
        ("fr_TH00-02_D.xls", "", 0.0171909),
        ("insee_fe_t68_strict.xlsx", "--sheet 2019 --column masculin", 0.01342),
        ("insee_fe_t68_strict.xlsx", "--sheet 2019 --column female", 0.00623),
        ("es_PASEM2010_semicolon.csv", "--column qx_hombre", 0.012703),
        ("es_PASEM2010_semicolon.csv", "--column mujer", 0.006501),
    ],
)
def test_publishers_files(cli, file, choices, q65):
    rates = dict(line.split(",") for line in cli("mortality", PUBLISHED / file, *choices.split()).out.split())
    assert float(rates["65"]) == pytest.approx(q65, rel=1e-6)
