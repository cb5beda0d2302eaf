"""show, export, compare and report."""

import re
import shutil
from functools import partial
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr

import lifegrid
from lifegrid.outputs import workbook
from lifegrid.results import selection
from lifegrid.study.document import read_document
from tests.outputs.pages import visit
from tests.probing import probe
from tests.support import ROOT, study

NASTY = "</script><b>é"


@pytest.fixture(scope="module")
def stores(tmp_path_factory, client):
    folder = tmp_path_factory.mktemp("stores")
    (folder / "book.csv").write_text(
        f"id,age,count,product\n=1+1,30,10,{NASTY}\nB,35,2,plain\nC,60,5,plain\n", "utf-8"
    )
    book = {
        "cases": {"file": str(folder / "book.csv")},
        "age": None,
        "surrender_rates": 0.05,
        "simulation": {"paths": 1024},
    }
    studies = {
        "book": study(grid={"g": [0.01, 0.03]}, outputs={"sensitivities": ["r"]}, **book),
        "moved": study(g=0.03, r=0.045, **book),
        "term_life": study("term_life", {"sigma": [0.2, 0.5]}, {"paths": 1024}),
        "policy_design": study(
            "policy_design", {"alpha": [0.8, 0.9], "convention": ["published", "consistent"]}
        ),
    }
    for name, document in studies.items():
        lifegrid.run(document, folder / name, client=client)
    return folder


def test_show(cli, stores):
    cell = lifegrid.open(stores / "book").sel(case="B", g=0.03, option="surrender", strategy="hindsight")
    out = cli("show", stores / "book", "--where", "case=B", "--where", "g=3%", "--var", "value").out
    (row,) = (line for line in out.splitlines() if " surrender " in line)
    shown, error = (float(number) for number in re.findall(r"(\S+) ± (\S+)", row)[-2])
    assert (shown, error) == pytest.approx((cell.value.item(), cell.value_stderr.item()), abs=0.05)
    assert "outside_table" in cli("show", stores / "book", "--where", "product=plain").out
    assert "first 2 rows" in cli("show", stores / "book", "--limit", 2).out
    for wrong, hint in (
        ("--where=g=0.02", "0.01, 0.03"),
        ("--var=valeu", "did you mean value"),
        ("--where=gg=1", "did you mean g"),
    ):
        code, _, error = cli("show", stores / "book", wrong)
        assert (code, hint in error) == (2, True)


def test_show_reads_only_the_chunks_that_it_needs(cli, client):
    lifegrid.run(probe(), "s.zarr", client=client)
    for chunk in Path("s.zarr").glob("*/c/[013]/*"):
        if chunk.is_file():
            chunk.write_bytes(b"unreadable")
    assert "203" in cli("show", "s.zarr", "--where", "x=2").out
    assert "--verify" in cli("show", "s.zarr").err


def test_total(cli, stores):
    cell = lifegrid.open(stores / "book").sel(g=0.03, option="paid_up", strategy="hindsight")
    out = cli(
        "show",
        stores / "book",
        "--total",
        "--where=g=0.03",
        "--where=option=paid_up",
        "--where=strategy=hindsight",
    ).out
    total, bound = map(float, re.search(r"(\S+) ± (\d\S*)", out).groups())
    assert total == pytest.approx(10 * cell.value[0] + 2 * cell.value[1], abs=0.5)
    assert bound == pytest.approx(10 * cell.value_stderr[0] + 2 * cell.value_stderr[1], abs=0.5)
    assert "upper bound" in out
    assert "Incomplete" in out
    assert cli("show", stores / "book", "--total", "--var", "alpha").code == 2


@pytest.mark.parametrize(
    ("name", "variable"), [("book", "value"), ("term_life", "profit"), ("policy_design", "profit")]
)
def test_exports_hold_the_stores_values(cli, stores, monkeypatch, name, variable):
    monkeypatch.setattr(selection, "_VALUES_AT_ONCE", 10)  # so that every export takes several pieces
    expected = lifegrid.open(stores / name)[variable]
    readers = {
        "csv": pd.read_csv,
        "xlsx": partial(pd.read_excel, engine="openpyxl"),
        "parquet": pd.read_parquet,
    }
    for ending, read in readers.items():
        assert cli("export", stores / name, f"out.{ending}").code == 0
        table = read(f"out.{ending}")
        np.testing.assert_allclose(table[variable], expected.values.ravel(), rtol=1e-12)
        assert table[expected.dims[-1]].tolist()[:2] == expected[expected.dims[-1]].values.tolist()[:2]
    assert cli("export", stores / name, "out.nc").code == 0
    with xr.open_dataset("out.nc") as dataset:
        np.testing.assert_array_equal(dataset[variable], expected)


def test_labels_stay_text(cli, stores):
    cli("export", stores / "book", "out.xlsx")
    book = openpyxl.load_workbook("out.xlsx")
    assert (book["results"]["A2"].value, book["results"]["A2"].data_type) == ("=1+1", "s")
    assert dict(book["assumptions"].values)["parameters.r"] == "0.04"
    cli("export", stores / "book", "out.csv")
    assert pd.read_csv("out.csv").loc[0, ["case", "product"]].tolist() == ["'=1+1", NASTY]


def test_an_export_that_cannot_be_made_leaves_the_old_file(cli, stores, monkeypatch):
    monkeypatch.setattr(workbook, "EXCEL_ROWS", 50)
    Path("out.xlsx").write_text("old")
    assert "120 rows will not fit" in cli("export", stores / "book", "out.xlsx").err
    assert Path("out.xlsx").read_text() == "old"
    assert cli("export", stores / "book", "out.doc").code == 2


def test_compare(cli, stores):
    change = lifegrid.open(stores / "moved").value - lifegrid.open(stores / "book").value.sel(g=0.03)
    out = cli("compare", stores / "book", stores / "moved").out
    assert "parameters.r: 0.04 -> 0.045" in out
    top = out.split("Largest moves\n")[1].splitlines()[1].split()
    assert abs(float(top[-2])) == pytest.approx(abs(change).max().item(), rel=1e-5)
    assert "Largest moves in standard errors" in out
    assert "0 of 4 values moved" in cli("compare", stores / "policy_design", stores / "policy_design").out
    assert "different models" in cli("compare", stores / "book", stores / "term_life").err


def test_compare_names_the_cases_that_changed(cli, client):
    for name, rows in (("old", "A,30,10\nB,31,1\n"), ("new", "C,32,1\nA,30,99\n")):
        Path("book.csv").write_text("id,age,count\n" + rows)
        lifegrid.run(study("policy_design", cases={"file": "book.csv"}, age=None), name, client=client)
    out = cli("compare", "old", "new").out
    assert "cases added: 'C'\n  cases removed: 'B'\n  cases.count: 'A' 10.0 -> 99.0\n" in out


def test_answers_from_an_unfinished_store_say_so(cli, client):
    lifegrid.run(probe(), "s.zarr", client=client)
    shutil.rmtree("s.zarr/status/c/0")
    for command in (["show"], ["export", "out.nc"], ["compare", "s.zarr"], ["report", "-o", "page.html"]):
        with pytest.warns(lifegrid.LifegridWarning, match="s.zarr is unfinished: 4 of these 16"):
            assert cli(command[0], "s.zarr", *command[1:]).code == 0


@pytest.mark.parametrize(
    ("name", "charts", "text"),
    [
        ("book", 9, "If customers become rational"),
        ("term_life", 4, "option to default"),
        ("policy_design", 5, "Guarantee by year"),
    ],
)
@pytest.mark.filterwarnings("ignore:the total is incomplete")
def test_the_report_draws(cli, stores, name, charts, text):
    assert cli("report", stores / name, "-o", "page.html").code == 0
    source = Path("page.html").read_text("utf-8")
    assert NASTY not in source
    assert not re.search(r"<(script|link|img)[^>]* (src|href)=", source[:8000] + source[-50000:])
    assert len(source) < 10**7
    seen = visit()
    assert seen["drawn"] == charts
    assert text in seen["text"]


def test_the_recipes_in_the_docs(client):
    """Each one runs, in order, and ends in something that is not empty."""
    shutil.copy(ROOT / "configs" / "portfolio.csv", ".")
    for name in ("quickstart", "portfolio"):
        small, _ = read_document(ROOT / "configs" / f"{name}.toml", ["simulation.paths=512"])
        lifegrid.run(small, f"results/{name}.zarr", client=client)
    names = {}
    recipes = re.findall(r"```python\n(.*?)```", (ROOT / "docs/guides/recipes.md").read_text("utf-8"), re.S)
    for recipe in recipes:
        *steps, last = recipe.strip().splitlines()
        exec("\n".join(steps), names)
        assert np.size(eval(last, names)) > 0
    assert len(recipes) > 5
