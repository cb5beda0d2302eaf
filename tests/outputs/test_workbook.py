"""The xlsx export, read back, and the death rates and curves that a store keeps for it."""

import json
import math
from dataclasses import replace
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import openpyxl
import pandas as pd
import pytest

import lifegrid
from lifegrid.outputs import workbook
from lifegrid.outputs.answers import export_results
from lifegrid.outputs.basis import curves
from lifegrid.projection.valuation.lives import Lives
from lifegrid.store import inputs_used
from lifegrid.study import load_study
from tests.outputs.pages import made_up
from tests.support import BORN_1980, study


def document():
    Path("book.csv").write_text("id,age,term,sex,count\n=1+1,30,6,M,10\nB,35,8,F,2\nC,30,7,M,1\n")
    mortality = {"by": "sex", "values": {"M": BORN_1980, "F": "soa:3288"}}
    stresses = {"deaths": {"mortality_scale": {"times": 1.5}}, "down": {"curve_shift": "-1%"}}
    market = {"r": None, "curve": [[1, "2%"], [4, "3%"]]}
    own = {"age": None, "term": None, "mortality": mortality, **market}
    return study(
        "endowment", cases={"file": "book.csv"}, stresses=stresses, outputs={"cash_flows": True}, **own
    )


def sheets(results, var=(), total=False, by=()):
    export_results(results, "out.xlsx", (), var, total, by)
    return pd.read_excel("out.xlsx", None, engine="openpyxl")


def test_a_workbook_holds_every_variable_and_the_totals():
    results = made_up(document())
    results["cash_flow"][0, 0, 0, 0, 0] = results["surrender_trigger"][0, 0, 0] = np.nan
    found = sheets(results)
    assert list(found)[:2] == ["results", "assumptions"]
    assert set(found["contents"].sheet) == set(found) - {"contents"}
    places = {"results": "liability", "present_value": "present_value", "cash_flow": "cash_flow_pv_stderr"}
    for sheet, name in (places | {"in_force": "in_force", "surrender_trigger": "surrender_trigger"}).items():
        expected = results[name].to_series().dropna()
        table = found[sheet].set_index(list(results[name].dims))[name]
        assert table.index.tolist() == expected.index.tolist()
        np.testing.assert_allclose(table, expected, rtol=1e-12)
    totals = (results.liability * results["count"]).sum("case")
    np.testing.assert_allclose(found["totals"].liability, totals.values.ravel())
    np.testing.assert_allclose(found["totals"].liability_change, (totals - totals[0]).values.ravel())
    left = (results.in_force * results["count"]).sum("case")
    np.testing.assert_allclose(found["totals_in_force"].in_force, left.values.ravel())
    meanings = found["variables"].set_index("name").meaning
    assert set(results.data_vars) <= set(meanings.index)
    assert "TVOG" in meanings["time_value"]

    book = openpyxl.load_workbook("out.xlsx")
    for sheet in (sheet for sheet in book if sheet.title != "assumptions"):
        assert (sheet.freeze_panes, sheet.auto_filter.ref) == ("B2", sheet.dimensions)
    assert (book["cash_flow"]["A2"].value, book["cash_flow"]["A2"].data_type) == ("=1+1", "s")
    for sheet, name, expected in (
        ("results", "liability", "#,##0.00"),
        ("surrender_trigger", "surrender_trigger", "0.00%"),
        ("in_force", "in_force", "0.00%"),
        ("totals_in_force", "in_force", "0.0000"),
        ("curve", "spot_rate", "0.000%"),
    ):
        assert (
            next(column[1] for column in book[sheet].columns if column[0].value == name).number_format
            == expected
        )


def test_the_death_rates_and_curves_are_those_that_the_cells_use():
    found, loaded = sheets(made_up(document()), ["liability"]), load_study(document())
    rates, used = found["death_rates"], Lives(loaded.cells()).death_rates(slice(None))
    assert len(rates) == 7 + 8
    for case, (table, age, term) in enumerate(
        [("inline 1", 30, 6), ("soa:3288", 35, 8), ("inline 1", 30, 7)]
    ):
        life = rates[(rates.mortality == table) & (rates.age_at_issue == age)][:term]
        np.testing.assert_allclose(life.q, used[3 * case, :term])
        np.testing.assert_allclose(life["q × 1.5"], used[3 * case + 1, :term])
    curve = found["curve"].set_index(["stress", "year"])
    assert len(curve) == 2 * 8
    np.testing.assert_allclose(curve.spot_rate[[("base", 1), ("base", 4), ("down", 4)]], [0.02, 0.03, 0.02])
    np.testing.assert_allclose(curve.forward_rate["base"][1:], (1.03**4 / 1.02) ** (1 / 3) - 1)


def test_each_kind_of_market_has_its_curve():
    flat = curves(made_up(study(grid={"r": [0.02, 0.04]}))).frame
    np.testing.assert_allclose(flat.discount_factor, np.exp(-flat.r * flat.year))
    still = curves(made_up(study("term_life", rate_sigma=0))).frame  # the rate then follows its mean path
    integral = 0.05 * still.year + 0.02 * (1 - np.exp(-0.24 * still.year)) / 0.24
    np.testing.assert_allclose(still.discount_factor, np.exp(-integral))

    years = np.arange(25) / 12
    scenarios = SimpleNamespace(years=years, deflator=np.exp(-np.outer(years, [0.01, 0.05])))
    outside = replace(load_study(study("endowment")), inputs={"file": scenarios})
    dates, discounts = inputs_used._discounts(outside, {"scenarios": "file"})
    assert dates.tolist() == [1, 2]
    assert discounts[1] == pytest.approx((math.exp(-0.02) + math.exp(-0.1)) / 2)


def test_what_is_kept_is_bounded_and_a_cut_is_told():
    steps = {"start": 0.001, "stop": 0.2, "step": 0.001}
    grid = {
        "age": list(range(60)),
        "issue_year": list(range(1900, 1950)),
        "r": steps,
        "mortality_scale": steps,
    }
    large = load_study(
        study("policy_design", grid | {"r": [0.01]}, mortality="soa:1501", mortality_year=None)
    )
    kept = inputs_used.inputs_used(large)
    assert (kept["lives_cut"], kept["scales_cut"], kept["curves_cut"]) == (True, True, False)
    assert len(json.dumps(kept)) < 10**6
    results = made_up(study("policy_design", {"r": steps}))
    assert sheets(results, ["profit"])["curve"].notes[0].startswith("CUT: the store keeps only the first 100")
    results.attrs["inputs_used"] = json.dumps(kept)
    assert sheets(results, ["profit"])["death_rates"].notes[0].startswith("CUT")


@pytest.mark.filterwarnings("ignore:the total is incomplete")
def test_an_old_store_says_what_it_lacks():
    found = sheets(lifegrid.open(Path(__file__).parent.parent / "store" / "format_1" / "results.zarr"))
    for name in ("death_rates", "curve"):
        assert "written before lifegrid kept" in found[name].columns[0]
    assert {"totals", "exercise_probability"} <= set(found)


def test_a_shape_that_is_too_large_does_not_vanish_silently(monkeypatch):
    monkeypatch.setattr(workbook, "EXCEL_ROWS", 500)
    results = made_up(document())
    with pytest.warns(lifegrid.LifegridWarning, match="no sheet cash_flow: 675 rows.*--var cash_flow"):
        found = sheets(results)
    assert ("cash_flow" in found, "totals_cash_flow" in found) == (False, True)
    assert found["contents"].set_index("sheet").notes["cash_flow"].startswith("LEFT OUT")
    with pytest.raises(lifegrid.InputError, match="675 rows will not fit"):
        sheets(results, ["surrender_trigger", "cash_flow"])


def test_chosen_variables_totals_and_slices():
    results = made_up(document())
    found = sheets(results, ["present_value", "surrender_trigger"])
    assert ("present_value" in found["results"], "liability" in found["results"]) == (True, False)
    assert {"surrender_trigger", "totals"} <= set(found)
    found = sheets(results, total=True, by=["sex"])
    women = found["results"].query("sex == 'F'").liability
    np.testing.assert_allclose(women, 2 * results.liability.sel(case="B").values.ravel())
    assert "totals" not in found
    row = sheets(results.sel(case="B", stress="down", behaviour="hold"))["results"].iloc[0]
    assert (row.case, row.sex, row.stress, row.behaviour) == ("B", "F", "down", "hold")
    assert row.liability == pytest.approx(results.liability[1, 2, 0].item())


def test_a_table_of_sensitivities_says_that_alpha_is_held():
    found = sheets(made_up(study(term=3, outputs={"sensitivities": ["r"]})))
    assert "alpha held" in found["sensitivity"].sensitivity_note[0]
