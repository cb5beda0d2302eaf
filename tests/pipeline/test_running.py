"""The pipeline on a cluster of threads."""

from pathlib import Path

import pytest

import lifegrid
from lifegrid.pipeline import jobs
from tests.probing import assert_complete, computed, probe
from tests.processes import until
from tests.support import REFERENCE, TERM_LIFE, assert_same_bits, files_of, saved, study


@pytest.mark.parametrize("claims", [1e-4, 0.01, 0.5])
def test_values_land_at_their_coordinates_however_the_grid_is_cut(client, claims):
    lifegrid.run(probe(5, 7, claims=claims), "s.zarr", client=client)
    assert_complete("s.zarr")
    assert len(computed()) == 35
    until(lambda: not client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)))


@pytest.mark.parametrize("sampling", ["sobol", "antithetic"])
def test_a_cell_has_the_same_bits_alone_and_in_any_grid(client, sampling):
    simulation = {"paths": 9000, "sampling": sampling}
    grid = lifegrid.run(
        study(grid={"g": [0.01, 0.03], "term": [10, 20]}, simulation=simulation), "s.zarr", client=client
    )
    alone = lifegrid.value("premium_options", simulation=simulation, **REFERENCE)
    assert_same_bits(alone, grid.sel(g=0.03, term=10).sel(alone.indexes))


@pytest.mark.parametrize(
    ("model", "contract", "target"), [("premium_options", REFERENCE, 7e-4), ("term_life", TERM_LIFE, 0.06)]
)
def test_a_cell_spread_over_workers_has_the_same_bits(client, monkeypatch, model, contract, target):
    monkeypatch.setattr(jobs, "SPREAD_SECONDS", 0.02)
    monkeypatch.setattr(jobs, "_CALLS_AT_ONCE", 3)
    simulation = {"paths": 20_000, "target_stderr": target}
    spread = lifegrid.run(study(model, simulation=simulation), "s.zarr", client=client)
    assert spread.paths > 40_000
    assert_same_bits(spread, lifegrid.value(model, simulation=simulation, **contract))


def test_impossible_cells_are_marked_and_counted(client, cli):
    document = study(
        grid={"age": [30, 45], "g": [0.03, 0.2]},
        simulation={"paths": 256, "target_stderr": 1e-9, "max_paths": 512},
    )
    run = ["run", saved(document), "--scheduler", client.scheduler.address, "-o"]
    code, out, _ = cli(*run, "s.zarr")
    assert code == 0
    for part in ("1 ok, 1 no_solution, 2 outside_table", "no rate for age 50", "1 ok: missed target_stderr"):
        assert part in out
        assert part in cli("status", "s.zarr").out
    assert lifegrid.open("s.zarr").value.notnull().all(["option", "strategy"]).values.tolist() == [
        [True, False],
        [False, False],
    ]

    assert cli(*run, "unsolved.zarr", "--set", "grid.g=[0.2]").code == 2
    assert cli(*run, "outside.zarr", "--set", "grid.age=[45]").code == 2
    assert not Path("outside.zarr").exists()


def test_a_cell_that_raises_fails_alone_and_is_retried_alone(client):
    document = probe(claims=0.01)
    Path("raise-102").touch()
    with pytest.raises(lifegrid.RunError, match=r"1 of the cells failed.*ZeroDivisionError: cell 102"):
        lifegrid.run(document, "s.zarr", client=client)
    with pytest.warns(lifegrid.LifegridWarning, match="unfinished.*15 ok, 1 failed"):
        assert lifegrid.open("s.zarr").code.sel(x=1, y=2).isnull()
    Path("raise-102").unlink()
    computed()
    lifegrid.run(document, "s.zarr", client=client)
    assert computed() == [102]
    lifegrid.run(document, "whole.zarr", client=client)
    assert files_of("s.zarr") == files_of("whole.zarr")


def test_reuse_computes_only_new_cells(client, cli):
    lifegrid.run(probe(2, 3), "old.zarr", client=client)
    computed()
    grid = {"y": [2, 1], "term": [3, 5], "x": [1, 2]}
    run = [
        "run",
        saved(study("probe", grid, folder=str(Path.cwd()))),
        "--scheduler",
        client.scheduler.address,
    ]
    assert "copied 2" in cli(*run, "-o", "new.zarr", "--reuse", "old.zarr").out
    assert len(computed()) == 6
    assert cli(*run, "-o", "whole.zarr").code == 0
    assert files_of("new.zarr") == files_of("whole.zarr")
    assert (
        "copied" not in cli(*run, "-o", "other.zarr", "--reuse", "old.zarr", "--set", "parameters.age=31").out
    )


def test_reuse_when_an_axis_stood_for_an_output(client, cli):
    simulation = {"paths": 256}
    lifegrid.run(study(grid={"alpha": [0.2, 0.3]}, simulation=simulation), "old.zarr", client=client)
    assert (
        "copied 1"
        in cli(
            "run", saved(study(alpha=0.3, simulation=simulation)), "-o", "new.zarr", "--reuse", "old.zarr"
        ).out
    )
    assert_same_bits(
        lifegrid.open("new.zarr"),
        lifegrid.value("premium_options", simulation=simulation, alpha=0.3, **REFERENCE),
    )
    mixed = lifegrid.run(
        study(grid={"alpha": ["fair", 0.3]}, simulation=simulation), "mixed.zarr", client=client
    )
    assert mixed.alpha_used.values == pytest.approx([0.2407, 0.3], abs=1e-4)


def test_identical_cases_are_computed_once(client):
    Path("book.csv").write_text("x\n1\n2\n1\n1\n3\n2\n")
    document = study("probe", {"y": [0, 1]}, cases={"file": "book.csv"}, folder=str(Path.cwd()))
    lifegrid.run(document, "s.zarr", client=client)
    assert computed() == [100, 101, 200, 201, 300, 301]
    assert_complete("s.zarr")
