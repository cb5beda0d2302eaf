"""Totals that workers add up by replicate: their errors, their bits, and who may be given them."""

import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lifegrid
from lifegrid.pipeline import evaluation, jobs
from lifegrid.pipeline.planning import plan_for
from lifegrid.pipeline.running import Options, execute
from lifegrid.results.totals import totals_of
from lifegrid.study.checking import study_from
from tests.probing import computed
from tests.support import assert_same_bits, files_of, saved, study

pytestmark = pytest.mark.filterwarnings("ignore::lifegrid.LifegridWarning")
BOOK = pd.DataFrame(
    {
        "age": [30, 41, 52, 35, 44, 39],
        "term": [12, 9, 6, 15, 4, 10],  # the fifth is past its term
        "product": list("ABABBA"),
        "region": list("nnnsss"),
        "count": [3, 1, 2.5, 4, 1, 2],
    }
)
STRESSES = {"down": {"r": {"plus": -0.005}}}


def book(cases=BOOK, totals=None, seed=0, outputs=None, **changes):
    simulation = {"paths": 256, "seed": seed}
    outputs = {"behaviours": ["hold", "observed"]} | (outputs or {})
    given = dict.fromkeys(["age", "term"]) | changes
    document = study("endowment", None, simulation, outputs, None, STRESSES, **given) | {"cases": cases}
    return document if totals is None else document | {"totals": totals}


@pytest.fixture(scope="module")
def results():
    return lifegrid.run(book(totals={"by": ["product"], "cash_flows": True}))


def test_totals_are_the_sums_of_the_cases_though_cash_flows_are_kept_only_for_groups(results):
    each = lifegrid.run(book(outputs={"cash_flows": True}))
    assert "cash_flow" not in results
    assert_same_bits(results, each[list(results.data_vars)])
    for by in (None, "product"):
        true, bounds = lifegrid.total(results, by), lifegrid.total(each, by)
        assert (true.attrs["errors"], bounds.attrs["errors"]) == ("true", "bounds")
        assert "upper bound" in bounds.liability_stderr.long_name
        assert true.in_force.attrs == bounds.in_force.attrs
        for name in (
            "liability",
            "present_value",
            "cash_flow",
            "cash_flow_pv",
            "in_force",
            "cash_flow_change",
        ):
            xr.testing.assert_allclose(true[name], bounds[name], rtol=1e-12, atol=1e-9)
        assert (true.cash_flow_stderr <= bounds.cash_flow_stderr + 1e-9).all()
        assert (true.liability_stderr < bounds.liability_stderr).all()


@pytest.mark.parametrize("model", ["endowment", "premium_options", "term_life", "policy_design"])
def test_a_book_of_one_policy_twice_has_that_policys_errors(model):
    cases = pd.DataFrame({"mortality_scale": [1.0, 1.0], "count": [2, 3]})
    each = lifegrid.run(study(model, simulation={"paths": 256}) | {"cases": cases, "totals": {}})
    totals = lifegrid.total(each)
    assert totals.attrs["errors"] == "true"
    for name in set(totals) & set(each) - {"status"}:
        xr.testing.assert_allclose(totals[name], 5 * each[name].isel(case=0, drop=True), rtol=1e-9, atol=1e-9)


def test_errors_match_the_spread_over_seeds():
    runs = [lifegrid.total(lifegrid.run(book(BOOK[:4], {}, seed))) for seed in range(40)]
    totals = xr.concat(runs, "seed").sel(behaviour="observed", stress="down")
    for name in ("liability", "liability_change"):
        # The spread of 40 values is known to 11%, so this allows three times that.
        assert float(
            totals[name].std(ddof=1) / np.sqrt((totals[f"{name}_stderr"] ** 2).mean())
        ) == pytest.approx(1, abs=0.34)
    assert (totals.liability_change_stderr < totals.liability_stderr / 2).all()


def test_a_selection_has_true_errors_only_if_it_is_made_of_whole_groups(results):
    by_product = lifegrid.total(results, "product")
    whole_group = lifegrid.total(results.isel(case=[5, 0, 2]))
    xr.testing.assert_allclose(whole_group, by_product.sel(product="A", drop=True))
    one_place = lifegrid.total(pickle.loads(pickle.dumps(results)).sel(stress="down", behaviour=["observed"]))
    assert one_place.cash_flow_stderr.equals(
        lifegrid.total(results).cash_flow_stderr.sel(stress="down", behaviour=["observed"], drop=True)
    )
    others = [
        results.isel(case=slice(4)),
        results.isel(case=[0, 1, 2, 3, 5]),  # without the one that is worth 0
        results.isel(case=[0, 0, 1, 2, 3, 4, 5]),
        results.assign_coords(count=2 * results["count"]),
        results.assign(liability=results.liability.where(results.region == "n")),
        results.sel(stress="down", drop=True),
    ]
    for selection, by in [*((other, None) for other in others), (results, "region")]:
        totals = lifegrid.total(selection, by)
        assert (totals.attrs["errors"], "cash_flow" in totals) == ("bounds", False)
        assert "liability_change_stderr" not in totals
    with pytest.raises(lifegrid.InputError, match="cash_flow is kept only for the whole book"):
        totals_of(results, ["cash_flow"], ["region"])


def test_commands_give_a_groups_cash_flows_and_say_when_errors_are_bounds(results):
    where = {"year": 2, "behaviour": "observed", "stress": "down", "flow": "deaths"}
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        lifegrid.export(results, "t.csv", where=where, variables="cash_flow", total=True, by="product")
    expected, found = lifegrid.total(results, "product").sel(where), pd.read_csv("t.csv")
    for name in ("cash_flow", "cash_flow_stderr", "cash_flow_change_stderr"):
        np.testing.assert_allclose(found[name], expected[name], rtol=1e-12)
    with pytest.warns(lifegrid.LifegridWarning, match="upper bound"):
        lifegrid.export(results, "t.csv", variables="liability", total=True, by="region")


def test_a_part_with_no_cases_is_one_policy():
    document = study("endowment", {"g": [0.01, 0.02]}, {"paths": 256}, {"behaviours": ["hold"]})
    execute(plan_for(study_from(document | {"totals": {}}, ".", None, in_part=True)), "s.zarr", Options())
    each = lifegrid.open("s.zarr")
    totals = totals_of(each.expand_dims(case=[0]))
    assert totals.attrs["errors"] == "true"
    xr.testing.assert_allclose(totals.liability_stderr, each.liability_stderr)


def test_cases_with_no_value_are_left_out():
    totals = lifegrid.total(lifegrid.run(book(BOOK.assign(age=[30, 41, 52, 35, 44, 98]), {})))
    without = lifegrid.total(lifegrid.run(book(BOOK[:5], {})))
    assert (totals.attrs["errors"], totals.cases_valued.values.tolist()) == ("true", [5, 5])
    xr.testing.assert_allclose(totals, without)


def test_spreading_cells_over_workers_changes_no_bit(client, monkeypatch):
    document = book(totals={"by": "product", "cash_flows": True})
    lifegrid.run(document, "whole.zarr")
    monkeypatch.setattr(jobs, "SPREAD_SECONDS", 1e-6)
    lifegrid.run(document, "spread.zarr", client=client)
    assert files_of("spread.zarr") == files_of("whole.zarr")


def probed():
    Path("book.csv").write_text("x,kind,count\n" + "".join(f"{x},{x % 2},{x / 7}\n" for x in range(1, 13)))
    document = study("probe", cases={"file": "book.csv"}, folder=str(Path.cwd()), claims=0.01)
    return document | {"totals": {"by": ["kind"]}}


@pytest.mark.parametrize("batch_bytes", [600, 10**6])
def test_a_failed_cell_or_a_lost_task_changes_no_bit_in_the_end(monkeypatch, batch_bytes):
    def loses_its_worker(*arguments):
        raise type("KilledWorker", (Exception,), {})

    monkeypatch.setattr(evaluation, "_BATCH_BYTES", batch_bytes)
    lifegrid.run(probed(), "whole.zarr")
    Path("raise-300").touch()
    with monkeypatch.context() as patch, pytest.raises(lifegrid.RunError, match="1 of the cells failed"):
        patch.setattr(jobs, "value_or_divide", loses_its_worker)
        lifegrid.run(probed(), "s.zarr")
    partial = lifegrid.total(lifegrid.open("s.zarr"))
    assert (partial.attrs["errors"], float(partial.code)) == ("true", pytest.approx(100 * (650 - 9) / 7))
    Path("raise-300").unlink()
    lifegrid.run(probed(), "s.zarr")
    assert files_of("s.zarr") == files_of("whole.zarr")


@pytest.mark.parametrize("harm", [Path.unlink, lambda path: path.write_bytes(b"corrupt")])
def test_damaged_sums_are_found_and_repaired(cli, harm):
    results, whole = lifegrid.run(probed(), "s.zarr"), files_of("s.zarr")
    harm(Path("s.zarr/status/lifegrid/totals/c/1"))
    with pytest.raises(lifegrid.InputError, match=r"totals/c/1.*--verify"):
        lifegrid.total(results)
    assert cli("run", saved(probed()), "-o", "s.zarr", "--verify").code == 0
    assert files_of("s.zarr") == whole


def test_totals_are_reused_only_from_the_same_study():
    old = lifegrid.run(probed(), "old.zarr")
    computed()
    assert_same_bits(
        lifegrid.total(lifegrid.run(probed(), "same.zarr", reuse="old.zarr")), lifegrid.total(old)
    )
    assert computed() == []
    with pytest.warns(lifegrid.LifegridWarning, match="no cell of old.zarr is reused"):
        lifegrid.run(probed() | {"totals": {}}, "new.zarr", reuse="old.zarr")
    assert len(computed()) == 12


@pytest.mark.parametrize(
    ("document", "fault"),
    [
        (study("endowment") | {"totals": {}}, "has no .cases."),
        (book(totals={"by": ["prodcut"]}), "did you mean product"),
        (book(BOOK.assign(id=list("abcdef")), {"by": ["id"]}), "the cases themselves"),
        (book(totals={"cashflows": True}), "did you mean cash_flows"),
        (
            book(
                pd.concat([BOOK] * 900, ignore_index=True).assign(n=range(5400)),
                {"by": "n", "cash_flows": True},
            ),
            "5,400 groups",
        ),
    ],
)
def test_wrong_totals_are_refused(document, fault):
    with pytest.raises(lifegrid.InputError, match=fault):
        lifegrid.run(document)
