"""The report: what its page holds, and what a browser draws from it."""

import json
import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid.outputs.report import page as report_page
from lifegrid.outputs.report import write_report
from lifegrid.outputs.tables import summary_table, text_table
from tests.outputs.pages import made_up, page_data, unpacked, visit
from tests.probing import probe
from tests.support import DESIGN, TERM_LIFE, study

NASTY = "</script><b>é"
STRESSES = {"costs": {"expense": {"times": 2}}, "rates": {"r": {"plus": "1%"}}}


def book(size, columns=("id", "count", "product", "agent"), **parts):
    generator = np.random.default_rng(size)
    table = pd.DataFrame(
        {
            "id": [f"P{n}" for n in range(size)],
            "count": generator.integers(1, 50, size),
            "product": generator.choice(["plain", NASTY], size),
            "agent": [f"agent {n}" for n in generator.integers(0, 45, size)],
            "age": generator.integers(30, 34, size),
            "account_value": generator.uniform(1000, 90_000, size).round(2),
        }
    )
    table[[*columns, "age", "account_value"]].to_csv("book.csv", index=False)
    cases = {"file": "book.csv", "labels": [name for name in ("product", "agent") if name in columns]}
    return made_up(study("endowment", cases=cases, age=None, account_value=None, **parts))


def row_of(seen, label):
    return next(row[1:] for row in seen["rows"] if row[0] == label)


def numbers(cells):
    return [float(cell.replace(",", "").replace("−", "-").rstrip("%")) for cell in cells]


def test_totals_cover_every_policy_however_the_page_is_thinned(monkeypatch):
    monkeypatch.setattr(report_page, "_MOST_NUMBERS", 30_000)
    results = book(700, stresses=STRESSES, outputs={"cash_flows": True})
    write_report(results, "book", "page.html")
    data, table = page_data(), pd.read_csv("book.csv")
    weighted = results.liability * results["count"]
    assert len(data["overview"]["texts"]["case"]) < 200
    np.testing.assert_allclose(unpacked(data["book"]["totals"], "liability"), weighted.sum("case"))
    flows = (results.cash_flow * results["count"]).sum("case")
    np.testing.assert_allclose(unpacked(data["book"]["flows"], "cash_flow"), flows, rtol=1e-6)

    groups = {group["column"]: group for group in data["book"]["groups"]}
    assert list(groups) == ["product", "age", "agent", "account_value"]
    for group in groups.values():
        np.testing.assert_allclose(unpacked(group["totals"], "liability").sum(0), weighted.sum("case"))
        assert (sum(group["cases"]), sum(group["policies"])) == (700, table["count"].sum())
    assert groups["agent"]["labels"][-1] == "(all others)"
    (edge,) = numbers([groups["account_value"]["labels"][0].removeprefix("under ")])
    assert groups["account_value"]["cases"][0] == (table.account_value < edge).sum()

    assert NASTY not in Path("page.html").read_text("utf-8")
    seen, observed = visit(), weighted.sel(behaviour="observed").to_pandas()
    assert seen["headings"][0] == "Liability, time value and option value of the book, by behaviour"
    assert {"Cash flows by year", "Surrender trigger"} <= set(seen["headings"])
    assert numbers(row_of(seen, "Liability")) == pytest.approx(weighted[:, 0].sum("case").values, abs=0.5)
    assert numbers(row_of(seen, NASTY))[2] == pytest.approx(
        observed.base[table["product"].values == NASTY].sum(), abs=0.5
    )
    assert numbers(row_of(seen, "costs"))[1] == pytest.approx((observed.costs - observed.base).sum(), abs=0.5)
    largest = [row[0] for row in seen["rows"] if re.fullmatch(r"P\d+", row[0])]
    assert largest == observed.base.nlargest(15).index.tolist()
    assert seen["menus"]["case"] == largest[0]
    policy = table.set_index("id").loc[largest[0]]
    assert f"agent\n{policy.agent}\n" in seen["text"]


def test_a_bare_book_with_cases_that_have_no_value():
    results = book(6, (), grid={"g": [0.01, 0.02, 0.03]}, outputs={"behaviours": ["optimal"]})
    results["guarantee"] = results.liability.copy().assign_attrs(long_name="a product's own sum")
    for name, variable in results.data_vars.items():
        variable[{"case": [0, 5]}] = 3 if name in ("status", "paths") else np.nan
    with pytest.warns(lifegrid.LifegridWarning, match="up to 2 of 6") as heard:
        write_report(results, "book", "page.html")
    assert len(heard) == 1
    seen = visit()
    assert "leave out 2 of the 6 cases" in seen["text"]
    assert "0 (outside_table), 5 (outside_table)" in seen["text"]
    assert seen["menus"]["g"] == "2%"
    total = results.guarantee.sel(g=0.02).sum().item()
    assert numbers(row_of(seen, "Guarantee")) == pytest.approx([total], abs=0.005)


def test_a_page_of_long_labels_stays_small(monkeypatch):
    results = book(400, stresses=STRESSES, outputs={"cash_flows": True})
    texts = np.array([f"{n}{'<' * 300}" for n in range(400)], object)
    results = results.assign_coords({f"remark_{k}": ("case", texts) for k in range(30)})
    write_report(results, "book", "page.html")
    assert Path("page.html").stat().st_size < 10**7


def test_a_grid_opens_on_its_middle_and_charts_no_constant():
    grid = {"g": [0.03, 0.01, 0.02], "age": [30, 35, 40]}
    outputs = {"options": ["surrender"], "sensitivities": ["r"]}
    results = made_up(study(grid=grid, term=5, outputs=outputs, surrender_rates=0.05))
    results["alpha"][:] = [[0.3], [0.4], [0.5]]
    write_report(results, "grid", "page.html")
    seen = visit()
    assert (seen["menus"]["g"], seen["menus"]["age"]) == ("2%", "35")
    assert [caption for caption in seen["captions"] if "Participation" in caption] == [
        "Participation rate, by g"
    ]
    assert "Participation rate does not change with age" in seen["text"]
    assert {"g: guaranteed yearly rate (%)", "age at issue (years)", "40%"} <= set(seen["ticks"])
    assert {"When surrender is exercised", "If customers become rational"} <= set(seen["headings"])
    shares = [row[1:] for row in seen["rows"] if row[0] == "surrender"][1]
    assert numbers(shares) == pytest.approx(
        100 * results.value_ratio.sel(g=0.02, age=35)[0].values, abs=0.006
    )
    assert "with alpha held" in seen["text"]
    assert "with alpha held" in str(text_table(results, ["sensitivity"], 5))

    results["status"][2, 1] = 2
    write_report(results, "grid", "page.html")
    assert results.status.isel(page_data()["start"]) == 1


def test_a_large_grid_is_thinned_and_says_so(cli, client, monkeypatch):
    monkeypatch.setattr(report_page, "_MOST_NUMBERS", 40)
    lifegrid.run(probe(9, 7, claims=0.001), "s.zarr", client=client)
    cli("report", "s.zarr", "-o", "page.html")
    overview = page_data()["overview"]
    codes = unpacked(overview, "code").ravel().tolist()
    assert codes == [100 * x + y for x in overview["numbers"]["x"] for y in overview["numbers"]["y"]]
    assert (len(codes), codes[0], codes[-1], 403 in codes) == (20, 0, 806, True)
    assert "4 of the 9 values of x" in Path("page.html").read_text("utf-8")

    code, _, error = cli("report", "s.zarr", "-o", "other.html", "--where", "year=2")
    assert (code, "would do nothing" in error, Path("other.html").exists()) == (2, True, False)
    assert cli("report", "s.zarr", "-o", "other.html", "--where", "x=2").code == 0


def test_a_design_shows_its_guarantee():
    level = lifegrid.value("policy_design", **DESIGN | {"g": 0.005})
    write_report(level, "design", "page.html")
    seen = visit()
    assert ("The guaranteed rate is 0.50% in every year" in seen["text"], seen["drawn"]) == (True, 0)
    rising = lifegrid.value("policy_design", **DESIGN | {"g": [0.005, 0.005, 0.01, 0.01, 0.01, 0.02]})
    assert summary_table(rising).records()[0]["guarantee"] == "0.50%, 1.00% from year 3, 2.00% from year 6"
    several = made_up(study("policy_design", {"alpha": [0.8, 0.9], "age": [30, 40]}))
    several["guarantee"][:] = [[[0.01], [0.02]], [[0.03], [0.04]]]
    assert [row["guarantee"] for row in summary_table(several, 3).records()] == ["1.00%", "2.00%", "3.00%"]


def test_term_life_is_compared_with_no_default():
    cell = lifegrid.value("term_life", simulation={"paths": 1024}, **TERM_LIFE)
    (row,) = summary_table(cell).records()
    assert numbers(row["price"].split(" ± ")) == pytest.approx(
        [cell.price.item(), cell.price_stderr.item()], rel=0.05
    )
    assert float(row["profit_no_default"]) == pytest.approx(cell.profit_no_default.item(), rel=1e-5)
    write_report(cell, "term", "page.html")
    profits = [cell.profit.item(), cell.profit_no_default.item()]
    assert numbers(row_of(visit(), "Profit"))[:3] == pytest.approx(
        [*profits, profits[0] - profits[1]], abs=0.006
    )


def test_a_portfolio_of_another_model_opens_on_its_total():
    Path("book.csv").write_text("age,count\n30,10\n40,3\n")
    results = made_up(study("policy_design", {"alpha": [0.8, 0.9]}, cases={"file": "book.csv"}, age=None))
    write_report(results, "portfolio", "page.html")
    total = 10 * results.profit[0, 0].item() + 3 * results.profit[1, 0].item()
    assert visit()["text"].startswith(f"Policies\n13\nin 2 cases\nProfit\n{total:,.2f}")


@pytest.mark.parametrize("chosen", [{"case": "P1"}, {"stress": "costs", "behaviour": "hold", "year": 2}])
def test_a_slice_that_dropped_a_dimension_is_as_one_that_kept_it(chosen):
    results = book(3, stresses=STRESSES, outputs={"cash_flows": True})
    write_report(results.sel(chosen), "book", "dropped.html")
    write_report(results.sel({dim: [label] for dim, label in chosen.items()}), "book", "page.html")
    dropped, kept = page_data("dropped.html"), page_data()
    assert (dropped["terms"], dropped["book"]["totals"]) == (kept["terms"], kept["book"]["totals"])
    for name in ("cash_flow", "in_force"):
        assert (
            unpacked(dropped["detail"], name).ravel().tolist()
            == unpacked(kept["detail"], name).ravel().tolist()
        )
    assert "One policy" in visit("dropped.html")["text"]


def test_a_slice_that_no_longer_says_what_it_is_for_is_refused():
    with pytest.raises(lifegrid.InputError, match="lost its dimension behaviour"):
        write_report(book(2).sel(behaviour="hold", drop=True), "book", "page.html")
    with pytest.raises(lifegrid.InputError, match="it has no case"):
        write_report(book(2).isel(case=[]), "book", "page.html")


def test_a_count_that_is_only_a_label_weights_nothing():
    results = book(2).assign_coords(count=("case", np.array(["few", "many"], object)))
    with pytest.warns(lifegrid.LifegridWarning, match="counts each case once"):
        write_report(results, "book", "page.html")
    np.testing.assert_allclose(
        unpacked(page_data()["book"]["totals"], "liability"), results.liability.sum("case")
    )


def test_a_book_of_one_policy_says_each_thing_once():
    write_report(book(1, (), outputs={"cash_flows": True}), "book", "page.html")
    headings = visit()["headings"]
    assert len(headings) == len(set(headings))
    assert headings[-3:] == ["Cash flows by year", "One policy: 0", "Surrender trigger"]


def test_the_page_says_how_inputs_were_read_and_shows_a_product_as_text():
    results = made_up(study("endowment", {"premium": [0.01, 0.02]})).rename(premium="cap")
    cap = {"declared": "Parameter", "with": [["meaning", "the most credited"], ["low", 0], ["high", 1]]}
    source = {
        "functions": [{"source": f"def step(): return FEE  # {NASTY}", "uses": {"FEE": 0.01}}],
        "product": {"with": [["parameters", {"mapping": [["cap", cap]]}]]},
    }
    described = json.loads(results.attrs["study"]) | {
        "model": "mine",
        "product": {"source": json.dumps(source)},
    }
    results.attrs["study"] = json.dumps(described)
    del results.attrs["presentation"]  # as in a store of release 4221003
    write_report(results, "mine", "page.html")
    page = Path("page.html").read_text("utf-8")
    assert "<pre>FEE = 0.01\n\ndef step(): return FEE  # &lt;/script&gt;&lt;b&gt;é</pre>" in page
    assert re.search("<th>soa:42</th><td>.*ages 0-99", page)
    assert page_data()["overview"]["texts"]["cap"] == ["1%", "2%"]
    del results.attrs["readings"]
    write_report(results, "mine", "page.html")
    assert "written before lifegrid kept that" in Path("page.html").read_text("utf-8")
