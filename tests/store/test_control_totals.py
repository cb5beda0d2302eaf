import json
import logging
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid.pipeline.planning import plan_for
from lifegrid.study import load_study
from tests.inputs.scenarios.test_scenarios import made
from tests.outputs.pages import made_up
from tests.support import NO_MARKET, ROOT, saved, study

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")
LINES = [
    "book.csv, size: rows 2; cases 2; policies 14",
    "book.csv, premium: sum 4,200.50; least 1,200; greatest 3,000.50; sum weighted by count 24,002",
    "inline 1, spot rate: at 1 year 1.000%; at 10 years 3.000%; at 30 years (extrapolated) 3.150%",
]


def book(**columns):
    columns = {"premium": [1200, 3000.5], "count": [10, 4]} | columns
    pd.DataFrame(columns).to_csv("book.csv", index=False)
    market = {"r": None, "curve": [[1, 0.01], [10, 0.03]]}
    return study("endowment", cases={"file": "book.csv"}, premium=None, **market)


def test_the_plan_the_report_and_the_workbook_give_them(cli):
    assert cli("plan", saved(book())).out.splitlines()[-3:] == [f"control     {line}" for line in LINES]
    lifegrid.report(results := made_up(book()), "page.html")
    assert all(line.partition(": ")[2] in Path("page.html").read_text("utf-8") for line in LINES)
    lifegrid.export(results, "book.xlsx")
    sheet = pd.read_excel("book.xlsx", "control_totals")
    assert sheet.value.dropna().tolist() == [2, 2, 14, 4200.5, 1200, 3000.5, 24002]
    assert sheet.rate.dropna().tolist()[:2] == pytest.approx([0.01, 0.03])

    del results.attrs["control_totals"]
    lifegrid.report(results, "page.html")
    assert "before lifegrid kept them" in Path("page.html").read_text("utf-8")
    lifegrid.export(results, "book.xlsx")
    assert "before lifegrid kept" in pd.read_excel("book.xlsx", "control_totals").columns[0]


def test_a_run_gives_them(cli, caplog, capsys):
    Path("book.csv").write_text("benefit\n1000\n2500\n")
    document = study("policy_design", cases={"file": "book.csv"}, benefit=None)
    line = "Control total of book.csv, benefit: sum 3,500; least 1,000; greatest 2,500"
    with caplog.at_level(logging.INFO, "lifegrid"):
        results = lifegrid.run(document, progress=True)
        assert line in capsys.readouterr().err
        assert cli("run", saved(document), "-o", "s.zarr").code == 0
    assert caplog.messages.count(line) == 2
    assert json.loads(results.attrs["control_totals"])["totals"][1]["figures"]["sum"] == 3500


def test_a_set_of_scenarios():
    made(8, 12).to_csv("esg.csv", index=False)
    plan = plan_for(load_study(study("endowment", **NO_MARKET, duration=4, scenarios="esg.csv")))
    assert plan.control_totals.lines() == [
        "esg.csv, size: scenarios 8; dates 13; horizon in years 12",
        "esg.csv, implied spot rate: at 1 year 3.045%; at 10 years 3.045%; at 12 years 3.045%",
    ]


def test_a_users_product(cli):
    Path("mine.py").write_text(cli("init", "product").out)
    Path("book.csv").write_text("account_value,g\n1.2,0.01\n2.5,0.02\n")
    basis = {"age": 40, "term": 5, "mortality": "soa:42", "r": 0.03, "sigma": 0.1}
    results = made_up({"model": "smoothed", "cases": {"file": "book.csv"}, "parameters": basis}, "mine.py")
    kept = json.loads(results.attrs["control_totals"])
    assert [total["subject"] for total in kept["totals"]] == ["size", "account_value"]
    assert "account_value is never above 2.5" in kept["doubts"][0]


@pytest.mark.parametrize(
    ("columns", "doubt"),
    [
        ({"premium": [1.2, 1.38]}, "premium is never above 1.38"),
        ({"premium": [1.2, 600]}, "at most 1.2, and as much is at least 600"),
        ({"premium": [1200, 138_000_000]}, "premium reaches 138,000,000"),
        ({"count": [0, 0]}, "adds up to 0 policies"),
        ({"count": [1e9, 5e9]}, "adds up to 6,000,000,000 policies"),
        ({"sum_assured": [24, 60]}, "typically 0.01999.* times premium"),
    ],
)
def test_figures_of_no_real_book_get_a_warning(columns, doubt):
    with pytest.warns(lifegrid.LifegridWarning, match=f"book.csv: .*{doubt}.*decimal"):
        plan_for(load_study(book(**columns)))


def test_ordinary_books_get_none():
    spread = np.random.default_rng(0).lognormal(7, 1.5, 2000).round(2)
    documents = [ROOT / "configs" / f"{name}.toml" for name in ("book", "portfolio")]
    for document in [*documents, book(premium=spread, count=1, sum_assured=25 * spread)]:
        assert plan_for(load_study(document)).control_totals.doubts == []
