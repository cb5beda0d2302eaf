"""Studies with [parts], from the file to every command. Each part is checked against its own study."""

import copy
import shutil
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lifegrid
from lifegrid import InputError, LifegridWarning
from lifegrid.study.parts import load_parts
from tests.outputs.pages import page_data, visit
from tests.support import assert_same_bits, files_of, saved

POLICIES = """id,Product,sex,age,term,premium,g,single_premium,maturity_guarantee,count
E1,Classic,M,40,6,1000,2%,,,3
U1,UL,F,50,4,,,9000,9500,2
E2,saver,F,35,5,600,1%,,,10
U2,UL,M,55,3,,,4000,4000,5
"""
SHARED = {"mortality": "soa:42", "r": 0.03, "sigma": 0.1, "surrender_rates": 0.04}
SETTINGS = {"simulation": {"paths": 256}, "outputs": {"cash_flows": True}}
STRESSES = {"lapses": {"surrender_rates": {"times": 2}}, "bonus": {"alpha": {"plus": 0.1}}}


def mixed(folder=".", **changes):
    Path(folder, "policies.csv").write_text(POLICIES)
    parts = {
        "savings": {"model": "endowment", "cases": {"where": {"product": ["classic", "Saver"]}}},
        "linked": {
            "model": "unit_linked",
            "cases": {"where": {"product": "UL"}},
            "parameters": {"sigma": 0.2},
        },
    }
    cases = {"file": str(Path(folder, "policies.csv")), "labels": ["sex"]}
    document = {"title": "Q4 <b>", "currency": "EUR", "cases": cases, "parameters": SHARED | {"alpha": 0.4}}
    return copy.deepcopy(document | SETTINGS | {"stresses": STRESSES, "parts": parts} | changes)


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("mixed")
    lifegrid.run(mixed(folder), folder / "book.zarr", client=client)
    return str(folder / "book.zarr")


def weighted(part, name):
    return (part[name] * part["count"]).sum("case")


def test_each_part_is_as_it_would_be_alone(store, client):
    book, cases = lifegrid.open(store), mixed()["cases"]
    assert (list(book.children), book.attrs) == (
        ["savings", "linked"],
        {"title": "Q4 <b>", "currency": "EUR"},
    )
    alone = {"model": "unit_linked", "cases": cases | {"where": {"product": "UL"}}, **SETTINGS}
    alone |= {"parameters": SHARED | {"sigma": 0.2}, "stresses": {"lapses": STRESSES["lapses"]}}
    with pytest.warns(LifegridWarning, match=r"where leaves out 2 rows \(2, 4\)"):
        expected = lifegrid.run(alone, client=client)
    linked = book["linked"].to_dataset()
    assert_same_bits(linked.sel(stress=["base", "lapses"]), expected)
    assert (linked.liability.sel(stress="bonus") == linked.liability.sel(stress="base")).all()
    with warnings.catch_warnings(action="error"):
        assert_same_bits(xr.open_datatree(store, engine="zarr")["linked"].to_dataset(), linked)


def test_totals_add_all_parts(store):
    book = lifegrid.open(store)
    savings, linked = book["savings"], book["linked"]
    total = lifegrid.total(book)
    np.testing.assert_allclose(
        total.liability, weighted(savings, "liability") + weighted(linked, "liability")
    )
    np.testing.assert_allclose(total.fund_charges, weighted(linked, "fund_charges"))
    np.testing.assert_allclose(total.cash_flow_pv.sum(["flow", "year"]), total.liability)
    assert total.liability_change.sel(stress="bonus").min() > 0
    assert total.cases_valued.values.tolist() == [4, 4, 4]

    by = lifegrid.total(book, by=["part", "sex"])
    assert by.liability.dims == ("part", "sex", "stress", "behaviour")
    np.testing.assert_allclose(by.liability.sel(part="linked", sex="M"), 5 * linked.liability.sel(case="U2"))
    assert by.fund_charges.sel(part="savings").isnull().all()
    by = lifegrid.total(store, by="g").liability  # a column that one part lacks
    assert by.g.values.tolist() == ["", "0.01", "0.02"]
    np.testing.assert_allclose(by.sel(g=""), weighted(linked, "liability"))
    np.testing.assert_allclose(lifegrid.total(linked).liability, weighted(linked, "liability"))
    with pytest.raises(InputError, match="no part has a column 'region'"):
        lifegrid.total(book, by="region")


def test_a_column_that_splits_one_parts_groups_leaves_out_what_only_totals_keep(client):
    book = lifegrid.run(mixed(outputs={}, totals={"cash_flows": True}), client=client)
    assert "cash_flow" in lifegrid.total(book, by="product")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        by_sex = lifegrid.total(book, by="sex")  # each of the savings' groups has one sex
    assert "liability" in by_sex and {"cash_flow", "surrender_value", "year"}.isdisjoint(by_sex.variables)
    assert not [warning for warning in caught if "all its parts" in str(warning.message)]


def test_a_total_has_no_number_that_leaves_out_a_part(client):
    document = mixed(stresses={}, grid={"alpha": [0.3, 0.4]}, parameters=SHARED)
    document["parts"]["linked"]["outputs"] = {"behaviours": ["observed"], "cash_flows": False}
    book = lifegrid.run(document, client=client)
    with pytest.warns(LifegridWarning, match="a total has (only|cash_flow|in_force)"):
        total, by_part = lifegrid.total(book), lifegrid.total(book, by="part")
    assert total.cash_flow.isnull().all()
    assert total.liability.notnull().all("alpha").values.tolist() == [False, True, False]
    expected = weighted(book["savings"], "liability") + weighted(book["linked"], "liability")
    np.testing.assert_allclose(total.liability.sel(behaviour=["observed"]), expected)
    assert by_part.liability.sel(part="savings").notnull().all()
    lifegrid.report(book, "page.html")
    assert dict(page_data()["summary"]["cards"])["Best estimate"]["value"] == pytest.approx(
        expected[0].item()
    )


def test_commands(store, cli):
    shown = cli("show", store, "--where", "stress=base").out
    assert shown.index("part savings") < shown.index("E2") < shown.index("part linked") < shown.index("U1")
    for where, cases in {
        "part=linked": "U1 U2",
        "case=U1,E2": "E2 U1",
        "g=1%": "E2",
        "sex=M": "E1 U2",
    }.items():
        assert cli("export", store, "out.csv", "--where", where).code == 0
        assert " ".join(pd.read_csv("out.csv").case.unique()) == cases
    assert "there is no 'U9'" in cli("show", store, "--where", "case=U9").err
    assert "over 4 cases" in (shown := cli("show", store, "--total", "--by", "part,product").out)
    assert "saver" in shown
    assert "goes with --total" in cli("show", store, "--var", "surrender_value").err
    assert cli("show", store, "--total", "--var", "surrender_value", "--where", "part=linked").code == 0
    assert cli("export", store, "men.xlsx", "--where", "sex=M", "--where", "part=linked").code == 0
    assert cli("status", store, "--verify").out.count("6 cells: 6 ok") == 2

    study = saved(mixed())
    assert "in all      2 parts, 12 cells" in cli("plan", study).out
    assert "--where part=savings" in cli("trace", study).err
    assert "fund_charges" in cli("trace", study, "--where", "case=U1").out
    assert cli("scenarios", study, "-o", "paths.csv", "--where", "part=linked").code == 0


def test_exports(store):
    book = lifegrid.open(store)
    for file, read in (("a.parquet", pd.read_parquet), ("a.xlsx", pd.read_excel)):
        lifegrid.export(book, file)
        rows = read(file).set_index(["part", "case", "stress", "behaviour"])
        for part, case in (("savings", "E2"), ("linked", "U1")):
            expected = book[part].liability.sel(case=case, stress="lapses", behaviour="hold").item()
            assert rows.liability[part, case, "lapses", "hold"] == pytest.approx(expected, rel=1e-14)
    sheets = pd.read_excel("a.xlsx", None)
    for name in ("totals", "totals_by_part", "totals_by_product"):
        assert sheets[name].liability.sum() == pytest.approx(lifegrid.total(book).liability.sum().item())
    assert set(sheets["control_totals"].part) == set(sheets["cash_flow"].part) == {"savings", "linked"}
    lifegrid.export(book, "a.nc", variables="liability")
    assert (xr.open_datatree("a.nc")["linked"].liability == book["linked"].liability).all()
    lifegrid.export(lifegrid.total(book).sel(stress="base"), "c.xlsx")
    assert len(pd.read_excel("c.xlsx")) == 3
    lifegrid.export(book, "b.xlsx", total=True, by="part")
    assert "part linked: model" in set(pd.read_excel("b.xlsx", "assumptions", header=None)[0])


def test_compare_splits_the_move_over_parts(store, client):
    document = mixed()
    document["parts"]["savings"]["parameters"] = {"expense": 20}
    document["parts"]["funds"] = document["parts"].pop("linked")
    new, old = lifegrid.run(document, client=client), lifegrid.open(store)
    moved = lifegrid.compare(old, new, total=True, variables="liability", where={"stress": "base"})
    assert moved.inputs == [
        "part removed: linked",
        "part added: funds",
        "part savings: parameters.expense: 0.0 -> 20.0",
    ]
    row, at = moved.moves.iloc[0], {"stress": "base", "behaviour": "hold"}
    assert row.new == -row.gone == pytest.approx(weighted(old["linked"], "liability").sel(at).item())
    assert row.change == pytest.approx((lifegrid.total(new) - lifegrid.total(old)).liability.sel(at).item())
    assert set(lifegrid.compare(old, new).moves.part) == {"savings"}
    with pytest.raises(InputError, match="only one of the stores is a mixed book"):
        lifegrid.compare(old, old["linked"])


def test_the_report_opens_on_parts_and_products(store):
    lifegrid.report(store, "page.html")
    by_product, stresses = (own["tables"][0] for own in page_data()["summary"]["sections"])
    names = [" ".join(row[:2]).strip() for row in by_product["rows"]]
    assert names == ["savings Classic", "savings saver", "savings All", "linked UL", "Whole book"]
    totals = lifegrid.total(store, by="product").sel(behaviour="observed", Product="saver")
    base, change = (
        totals.liability.sel(stress="base").item(),
        totals.liability_change.sel(stress="lapses").item(),
    )
    assert [cell["value"] for cell in by_product["rows"][1][2:4]] == pytest.approx([10, base])
    assert [cell["value"] for cell in stresses["rows"][1][2:4]] == pytest.approx([change, change / abs(base)])
    assert "<h1>Q4 &lt;b&gt;</h1>" in (text := Path("page.html").read_text("utf-8"))
    assert "Amounts are in EUR" in text
    seen = visit()
    assert seen["menus"]["part"] == "savings"
    assert "Each stress by product" in seen["summary"]


def test_a_stopped_run_resumes_with_one_count_of_progress(store, client):
    def stop(done, total):
        if done:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        lifegrid.run(mixed(), "s.zarr", client=client, progress=stop)
    assert lifegrid.open("s.zarr")["linked"].status.size == 6
    shutil.rmtree("s.zarr/linked")
    with pytest.raises(InputError, match="lacks the part linked"):
        lifegrid.open("s.zarr")
    seen = []
    resumed = lifegrid.run(mixed(), "s.zarr", client=client, progress=lambda *counts: seen.append(counts))
    assert seen == sorted(seen)
    assert (seen[0][0] > 0, seen[-1], {total for _, total in seen}) == (True, (12, 12), {12})
    for name, part in lifegrid.open(store).children.items():
        assert_same_bits(resumed[name], part)


def test_another_study_is_refused_or_overwrites(store, cli):
    shutil.copytree(store, "s.zarr")
    study, before = saved(mixed(title="Renamed")), files_of("s.zarr")
    error = cli("run", study, "-o", "s.zarr", "--set", "parts.linked.parameters.sigma=0.3").err
    assert "parameters.sigma: 0.2 -> 0.3" in error
    assert (
        "both reused and overwritten"
        in cli("run", study, "-o", "s.zarr", "--reuse", "s.zarr", "--overwrite").err
    )
    Path("one.toml").write_text(cli("init", "policy_design").out)
    assert "holds a different study" in cli("run", "one.toml", "-o", "s.zarr").err
    assert files_of("s.zarr") == before
    assert cli("run", study, "-o", "s.zarr").out.count("kept 6") == 2
    assert lifegrid.open("s.zarr").attrs["title"] == "Renamed"

    assert cli("run", "one.toml", "-o", "s.zarr", "--overwrite").code == 0
    assert not Path("s.zarr/linked").exists()
    assert "parts: none -> savings, linked" in cli("run", study, "-o", "s.zarr").err
    assert cli("run", study, "-o", "s.zarr", "--overwrite", "--reuse", store).out.count("copied 6") == 2
    assert {path.name for path in Path("s.zarr").iterdir()} == {"zarr.json", "status", "savings", "linked"}


def test_users_products_are_parts(cli):
    Path("mine.py").write_text(text := cli("init", "product").out)
    Path("other.py").write_text(text.replace('name="smoothed"', 'name="other"'))
    policy = {"age": 40, "term": 5}
    parts = {name: {"model": name, "parameters": policy} for name in ("smoothed", "other")}
    study = saved({"parameters": SHARED, "simulation": {"paths": 128}, "parts": parts})
    assert "part other: model: is other" in cli("plan", study, "--product", "mine.py").err
    assert (
        "over 2 cases"
        in cli("run", study, "-o", "s.zarr", "--product", "mine.py", "--product", "other.py").out
    )
    first, second = lifegrid.total("s.zarr", by="product").liability.values
    assert first.tolist() == second.tolist() == lifegrid.open("s.zarr")["other"].liability.values.tolist()
    assert cli("report", "s.zarr", "-o", "page.html").code == cli("export", "s.zarr", "a.xlsx").code == 0


def changed(path, value):
    document = table = mixed()
    *outer, last = path.split(".")
    for key in outer:
        table = table.setdefault(key, {})
    table[last] = value
    return document


@pytest.mark.parametrize(
    ("path", "value", "message"),
    [
        ("parameters.comission", 0.1, "parameters.comission: no part has it"),
        ("stresses.lapses.income", 1, "stresses.lapses.income: no part has it"),
        ("stresses.rates", {"rate_speed": {"times": 2}}, "rate_speed is not given, so it cannot change"),
        ("stresses.lapses.surrender_rates", {"time": 2}, "unknown key time; did you mean times"),
        ("totals", {"by": ["prodcut"]}, "no column of any part's cases; did you mean [pP]roduct"),
        ("totals", {"bounds": True}, "totals.bounds = true: unknown key"),
        ("capital", {"rules": "solvency2"}, "^(?!.*did you mean).*solvency_ii"),  # solvency_uk is as near
        ("stresses.idle", {}, "stresses.idle: must change a parameter"),
        ("parts.linked.parameters.alpha", 0.1, "part linked: parameters.alpha = 0.1: unknown key"),
        (
            "parts.linked.cases.where",
            {"sex": "M"},
            r"part linked: .*policies.csv, row 2, column single_premium",
        ),
        ("parts.linked.model", "term_life", "part linked: term_life prices new contracts"),
        ("parts.linked.grid", {"r": [0.01]}, "parts.linked.grid: is the same for all parts"),
        (
            "parts.more",
            {"model": "endowment", "cases": {"where": {"id": "E2"}}},
            r"savings and more both take 1 row \(4\)",
        ),
        ("parts.a/b", {"model": "endowment"}, "a part cannot be called 'a/b'"),
        ("parts.LINKED", {"model": "endowment"}, "a part cannot be called 'LINKED'"),
        ("cases.labels", ["Single premium"], "List it under the own cases of each part"),
        ("parameters.r", "x", "parts savings, linked: parameters.r"),
        ("parts", [], "parts must hold a table for each part"),
    ],
)
def test_refusals(path, value, message):
    with pytest.raises(InputError, match=message):
        load_parts(changed(path, value))


def test_rows_that_no_part_takes_are_counted():
    with pytest.warns(LifegridWarning, match=r"no part takes 1 row \(4\)"):
        load_parts(changed("parts.savings.cases.where", {"product": "classic"}))


def test_the_rows_of_other_parts_show_the_files_decimal_mark():
    def incomes(duration, delimiter):
        rows = [
            "product age term duration premium income",
            f"T 40 20 {duration} 600,50 ",
            "A 65 life 5  12.000",
        ]
        Path("book.csv").write_text("\n".join(rows).replace(" ", delimiter))
        cases = {"file": "book.csv", "where": {"product": "A"}}
        parameters = {"mortality": "soa:2585", "r": 0.03}
        return lifegrid.run({"model": "annuity", "cases": cases, "parameters": parameters}).income.item()

    assert incomes("2,5", "\t") == incomes("2,5", ";") == 12_000
    with pytest.raises(InputError, match="could be 12 or 12000"):  # premium is only a label to this part
        incomes("2", "\t")


def test_the_rows_of_other_parts_show_the_order_of_day_and_month():
    def issued(own, *others):
        rows = [f"A,65,life,{own},1200", *(f"T,40,20,{other}," for other in others)]
        Path("book.csv").write_text("\n".join(["product,age,term,issue_date,income", *rows]))
        parameters = {"mortality": "soa:2585", "r": 0.03, "valuation_date": "2026-12-31"}
        cases = {"file": "book.csv", "where": {"product": "A"}}
        [study] = load_parts({"model": "annuity", "cases": cases, "parameters": parameters}).studies.values()
        return [str(day) for day in study.cases.settings["issue_date"]]

    assert issued("02/06/2020", "25/12/2019", "unknown") == ["2020-06-02"]
    assert issued("02/06/2020", "12/25/2019") == ["2020-02-06"]
    assert issued("13/06/2020", "12/25/2019") == ["2020-06-13"]  # its own rows prevail
    with pytest.raises(InputError, match="two orders"):
        issued("02/06/2020", "25/12/2019", "12/25/2019")
    with pytest.raises(InputError, match="cannot be told apart"):
        issued("02/06/2020", "03/04/2019")


def test_a_parts_own_keys_prevail():
    document = changed("parts.linked.parameters.curve", pd.Series([0.01, 0.02], [1, 10]))
    document["parts"]["linked"]["stresses"] = {
        "lapses": {"surrender_rates": 0.5},
        "fees": {"fund_charge": 0.1},
    }
    with pytest.warns(LifegridWarning, match="misses the part linked"):
        savings, linked = load_parts(document, ["parameters.sigma=0.15"]).studies.values()
    assert [(own.constants["r"], own.constants["sigma"]) for own in (savings, linked)] == [
        (0.03, 0.15),
        (None, 0.2),
    ]
    assert list(savings.stresses) == list(linked.stresses) == ["base", "lapses", "bonus", "fees"]
    assert (linked.stresses["lapses"], savings.stresses["fees"]) == ({"surrender_rates": 0.5}, {})
