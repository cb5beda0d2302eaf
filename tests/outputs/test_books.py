"""Books in force: running them, adding them up, and comparing them."""

import re
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lifegrid
from tests.outputs.pages import page_data
from tests.support import ENDOWMENT, assert_same_bits, files_of, saved, study

BOOK = pd.DataFrame(
    {
        "id": list("ABCDE"),
        "product": ["x", "y", "x", "y", "x"],
        "region": ["n", "n", "s", "n", "n"],
        "age": [30, 35, 40, 45, 50],
        "duration_months": [0, 17, 60, 144, 101],
        "account_value": [0, 2400, 6000, 15000, 11000],
        "count": [10, 2, 5, 7, 1.5],
    }
)
PER_POLICY = dict.fromkeys(["age", "duration", "account_value"])


def document(book, file="book.csv", **changes):
    book.to_csv(file, index=False)
    cases = {"file": str(file), "labels": ["product", "region"]}
    parts = {"stresses": {"costs": {"expense": {"times": 2}}}, "outputs": {"cash_flows": True}} | changes
    return study("endowment", cases=cases, **PER_POLICY, **parts)


@pytest.fixture(scope="module")
def store(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("book")
    lifegrid.run(document(BOOK, folder / "book.csv"), folder / "s.zarr", client=client)
    return folder / "s.zarr"


def test_a_policy_has_the_same_bits_alone_and_in_any_book(store, cli):
    policy = ENDOWMENT | {"age": 50, "duration": 101 / 12, "account_value": 11000}
    alone, stored = lifegrid.value("endowment", outputs={"cash_flows": True}, **policy), lifegrid.open(store)
    cell = stored.sel(case="E", stress="base")
    assert_same_bits(alone, cell.sel(year=alone.year))
    assert (cell.cash_flow.drop_sel(year=alone.year) == 0).all()
    out = cli("run", saved(document(BOOK[::-1])), "-o", "s.zarr", "--workers", 2).out
    assert_same_bits(stored, lifegrid.open("s.zarr").sel(case=stored.case))
    assert "2 ok: at or past its term" in out
    assert "Total of liability" in out


def test_a_large_policy_spread_over_workers_has_the_same_bits(client, monkeypatch):
    monkeypatch.setattr("lifegrid.pipeline.jobs.SPREAD_SECONDS", 1e-4)
    simulation = {"paths": 20_000, "target_stderr": 0.25}
    spread = lifegrid.run(study("endowment", simulation=simulation), "s.zarr", client=client)
    assert spread.paths > 40_000
    assert_same_bits(spread, lifegrid.value("endowment", simulation=simulation, **ENDOWMENT))


def test_books_resume_reuse_and_verify(store, cli, client):
    scheduler = ["--scheduler", client.scheduler.address]
    lifegrid.run(document(BOOK[1:]), "part.zarr", client=client)
    run = ["run", saved(document(BOOK)), *scheduler, "-o", "s.zarr"]
    assert "computed 2, copied 8" in cli(*run, "--reuse", "part.zarr").out
    assert_same_bits(lifegrid.open("s.zarr"), lifegrid.open(store))
    whole = files_of("s.zarr")
    assert "computed 0" in cli(*run).out
    next(Path("s.zarr/liability/c").rglob("0/0/0")).write_bytes(b"damaged")
    assert cli(*run, "--verify").code == 0
    assert files_of("s.zarr") == whole


def test_total(store):
    results = lifegrid.open(store).load()
    for totals in (lifegrid.total(results), lifegrid.total(xr.open_zarr(store))):
        for name in ("liability", "liability_stderr", "cash_flow", "in_force"):
            xr.testing.assert_allclose(totals[name], (results[name] * results["count"]).sum("case"))
    assert "surrender_trigger" not in totals
    assert totals.in_force.sel(year=0, stress="base").values.tolist() == [18.5] * 3  # D has matured
    grouped = lifegrid.total(results, by=["product", "region"])
    xr.testing.assert_allclose(grouped.liability.sum(["product", "region"]), totals.liability)
    xr.testing.assert_allclose(
        grouped.liability.sel(product="x", region="s", drop=True),
        5 * results.liability.sel(case="C", drop=True),
    )
    xr.testing.assert_allclose(lifegrid.total(results.liability).liability, totals.liability)
    with pytest.raises(lifegrid.InputError, match="did you mean product"):
        lifegrid.total(results, by="prodcut")


def test_show_and_export_totals_with_each_stress_against_base(store, cli):
    totals = lifegrid.total(lifegrid.open(store), by="product").sel(product="x", behaviour="hold")
    expenses = totals.present_value.sel(flow="expenses", stress="base").item()
    chosen = ["--total", "--by", "product", "--var", "liability", "--where", "stress=costs"]
    (row,) = re.findall(r"^x .* hold .*", cli("show", store, *chosen).out, re.M)
    assert float(row.split()[-2]) == pytest.approx(expenses, rel=1e-5)
    assert cli("export", store, "t.csv", *chosen).code == cli("export", store, "t.nc", "--total").code == 0
    table = pd.read_csv("t.csv").set_index(["product", "behaviour"]).loc["x", "hold"]
    assert table.liability == pytest.approx(totals.liability.sel(stress="costs").item())
    assert (table.liability_change, table.cases_valued) == (pytest.approx(expenses), 3)
    assert cli("show", store, "--by", "product").code == 2


def test_python_callers_hear_of_labels_and_of_cases_with_no_value(client):
    unlabelled = document(BOOK.assign(age=[30, 35, 40, 45, 95]), stresses=None)
    del unlabelled["cases"]["labels"]
    with pytest.warns(lifegrid.LifegridWarning) as heard:
        results = lifegrid.run(unlabelled, "s.zarr", client=client)
    assert re.search(
        "Only labels.*'product'.*1 of the 5 cells have no value", "".join(str(w.message) for w in heard)
    )
    with pytest.warns(lifegrid.LifegridWarning, match="up to 1 of 5"):
        assert lifegrid.total(results).cases_valued == 4


def test_the_books_move_is_split_into_parts_that_add_up(store, cli, client):
    later = pd.concat([BOOK[1:], BOOK[:1].assign(id="F", age=33)]).assign(count=[4, 5, 7, 1.5, 3])
    new = lifegrid.run(document(later, stresses=None), "new.zarr", client=client).liability[:, 0].load()
    old = lifegrid.open(store).liability.sel(stress="base")[:, 0].load()
    out = cli("compare", store, "new.zarr", "--total").out
    a, gone, added, both, b, change = map(float, re.search(r"liability .* hold +(.*)", out)[1].split()[-6:])
    expected = [-10 * old.sel(case="A"), 3 * new.sel(case="F"), 2 * old.sel(case="B")]
    np.testing.assert_allclose([gone, added, both], expected, atol=0.006)
    np.testing.assert_allclose([a + gone + added + both, a + change], [b, b], atol=0.03)
    assert b == pytest.approx((new * new["count"]).sum().item(), abs=0.006)
    assert "1 gone, 1 new, 4 in both" in out
    assert "use --total" in cli("compare", store, "new.zarr").out


def test_every_reader_fails_on_a_lost_chunk(store, cli):
    shutil.copytree(store, "s.zarr")
    next(Path("s.zarr/liability/c").rglob("0/0/0")).unlink()
    for command in (["show", "--total"], ["export", "o.csv"], ["compare", store], ["report", "-o", "o.html"]):
        code, _, error = cli(command[0], "s.zarr", *command[1:])
        assert code != 0 and "--verify" in error
    with pytest.raises(lifegrid.InputError, match="--verify"):
        lifegrid.open("s.zarr")


def test_a_filter_that_applies_to_nothing_shown_is_refused(store, cli):
    for command in (["show"], ["show", "--total"], ["export", "o.csv"], ["compare", store]):
        code, _, error = cli(command[0], store, *command[1:], "--where", "year=3")
        assert (code, "It applies to cash_flow" in error) == (2, True)
    assert cli("show", store, "--where", "year=3", "--var", "in_force").code == 0


def test_plan_and_the_store_say_how_each_input_was_read(cli, store):
    out = cli("plan", saved(document(BOOK))).out
    assert (
        "book.csv: 5 cases; id, age, duration_months, account_value, count; labels 'product', 'region'" in out
    )
    assert re.search("soa:42: .*ages 0-99", out)
    assert "5 cases" in lifegrid.open(store).attrs["readings"]


def test_business_that_is_still_to_be_issued_is_counted_and_worth_nothing(client):
    book = BOOK[:2].assign(duration_months=[-14, 17])
    with pytest.warns(lifegrid.LifegridWarning, match="1 of the cells: not yet issued"):
        results = lifegrid.run(document(book, stresses=None), client=client)
    assert (results.liability != 0).values.tolist() == [[False] * 3, [True] * 3]
    assert results.year[-1] == 11


def test_reuse_from_a_store_in_which_no_rate_moved(client):
    def run(rate_sigmas, *store, **options):
        grid = study("endowment", {"rate_sigma": rate_sigmas}, outputs={"cash_flows": True})
        return lifegrid.run(grid, *store, client=client, **options)

    assert "surrender_trigger" not in run([0], "flat.zarr")
    assert_same_bits(run([0, 0.01], reuse="flat.zarr"), run([0, 0.01]))


def test_policies_with_a_note_are_named(cli):
    ids = [f"P{k}" for k in range(8)]
    pd.DataFrame({"id": ids, "duration": [4, *[12] * 7]}).to_csv("book.csv", index=False)
    document = study("endowment", None, {"paths": 128}, cases={"file": "book.csv"}, duration=None)
    named = ": at or past its term, so worth 0. Cases: P1, P2, P3, P4, P5 and 2 more"
    with pytest.warns(lifegrid.LifegridWarning, match=named):
        lifegrid.report(lifegrid.run(document), "page.html")
    assert named in Path("page.html").read_text("utf-8")
    assert named in cli("run", saved(document), "-o", "s.zarr").out
    with pytest.warns(lifegrid.LifegridWarning, match="1 of the cells: .* Cases: P7.$"):
        cli("show", "s.zarr", "--where", "case=P0,P7")
    assert [line.split()[0] for line in cli("status", "s.zarr", "--cells").out.splitlines()[-7:]] == ids[1:]


def test_bounds_show_as_an_interval_under_optimal(cli):
    pd.DataFrame({"age": [30, 40], "count": [2, 3]}).to_csv("book.csv", index=False)
    document = study("endowment", None, {"paths": 256}, {"bounds": True}, {"file": "book.csv"}, age=None)
    results = lifegrid.run(document, "s.zarr")
    upper = (results.option_value_upper * results["count"]).sum().item()
    *_, hold, _, optimal, note, _ = cli("show", "s.zarr", "--total").out.splitlines()
    assert float(optimal.split()[-4]) == pytest.approx(upper, rel=0.01)
    assert optimal.split()[-4] not in hold
    assert "between option_value and option_value_upper" in note
    assert "option_value_upper" not in cli("show", "s.zarr", "--total", "--where", "behaviour=hold").out
    lifegrid.report(results, "page.html")
    assert dict(page_data()["summary"]["cards"])["Option value, at most"]["value"] == pytest.approx(upper)
