"""Stores of one method of a model, met by a lifegrid that has another."""

import shutil
from pathlib import Path

import pytest

import lifegrid
from lifegrid import LifegridWarning
from lifegrid.models import get_model
from tests.probing import assert_complete, computed, probe
from tests.support import ROOT, assert_same_bits, files_of, saved


@pytest.fixture
def release(monkeypatch):
    def become(method, wrong=None, model="probe"):
        monkeypatch.setitem(vars(get_model(model)), "method", method)
        monkeypatch.setitem(vars(get_model(model)), "wrong_methods", wrong or {})

    return become


@pytest.fixture
def run(cli, client):
    """Runs the study of s.zarr, which method 1 has finished: two blocks of two cells."""
    lifegrid.run(probe(2, 2, claims=0.025), "s.zarr", client=client)
    computed()
    command = ["run", saved(probe(2, 2, claims=0.025)), "--scheduler", client.scheduler.address, "-o"]
    return lambda *options, store="s.zarr": cli(*command, store, *options)


def unfinish():
    Path("s.zarr/status/c/1/0").unlink()
    Path("s.zarr/status/lifegrid/notes/c/1/0").unlink()


@pytest.mark.parametrize("options", [[], ["--verify"]])
def test_a_finished_store_stays_as_it_is(run, release, options):
    def stamps():
        return {path: path.stat().st_mtime_ns for path in Path("s.zarr").rglob("*")}

    before = files_of("s.zarr"), stamps()
    release(2)
    with pytest.warns(LifegridWarning, match="keeps the numbers of method 1"):
        code, out, _ = run(*options)
    assert (code, computed()) == (0, [])
    assert "Left as it is" in out
    assert (files_of("s.zarr"), stamps()) == before


def test_a_released_store_outlives_its_method(cli, release):
    shutil.copytree(ROOT / "tests" / "store" / "format_1", "copy")
    before = files_of("copy")
    release(7, model="premium_options")
    with pytest.warns(LifegridWarning, match="method 1"):
        code, out, _ = cli("run", "copy/study.toml", "-o", "copy/results.zarr", "--verify")
    assert (code, "computed 0" in out) == (0, True)
    assert files_of("copy") == before


@pytest.mark.filterwarnings("ignore::lifegrid.LifegridWarning")
def test_cells_are_reused_by_the_keys_of_a_released_store(cli, release):
    shutil.copytree(ROOT / "tests" / "store" / "format_1", "copy")
    release(1, model="premium_options")
    assert "copied 2" in cli("run", "copy/study.toml", "-o", "new.zarr", "--reuse", "copy/results.zarr").out
    assert_same_bits(lifegrid.open("new.zarr"), lifegrid.open("copy/results.zarr"))


@pytest.mark.parametrize("damaged", [False, True])
def test_missing_cells_are_computed_and_both_methods_recorded(run, cli, release, damaged):
    Path("s.zarr/code/c/1/0").unlink() if damaged else unfinish()
    release(2)
    with pytest.warns(LifegridWarning, match="begun by method 1"):
        assert run(*["--verify"] * damaged).code == 0
    assert computed() == [100, 101]
    assert_complete("s.zarr")
    assert lifegrid.open("s.zarr").attrs["methods"] == [1, 2]
    assert "methods 1 and 2" in cli("status", "s.zarr").out
    for ending in ("csv", "xlsx", "parquet", "nc"):
        assert cli("export", "s.zarr", f"out.{ending}").code == 0

    with pytest.warns(LifegridWarning, match="method 1 of probe are not reused"):
        assert "copied 2" in run("--reuse", "s.zarr", store="new.zarr").out
    assert computed() == [0, 1]
    assert "methods" not in lifegrid.open("new.zarr").attrs


def test_repairing_a_coordinate_records_no_method(run, release):
    before = files_of("s.zarr")
    Path("s.zarr/x/c/0").unlink()
    release(2)
    assert run("--verify").code == 0
    assert files_of("s.zarr") == before


@pytest.mark.filterwarnings("ignore::lifegrid.LifegridWarning")
def test_finishing_can_fail_at_any_step(run, release, monkeypatch):
    unfinish()
    shutil.copytree("s.zarr", "begun.zarr")
    release(2)
    replace, allowed = Path.replace, [0]

    def limited(path, target):
        allowed[0] -= 1
        if allowed[0] < 0:
            raise OSError(28, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", limited)
    for step in range(100):
        shutil.rmtree("s.zarr")
        shutil.copytree("begun.zarr", "s.zarr")
        allowed[0] = step
        if run().code == 0:
            break
        allowed[0] = 1000
        assert run().code == 0
        assert_complete("s.zarr")
        assert lifegrid.open("s.zarr").attrs["methods"] == [1, 2]
    assert 4 < step < 99


@pytest.mark.parametrize("finished", [True, False])
def test_a_wrong_method_is_refused_and_readers_warn(run, cli, release, finished):
    if not finished:
        unfinish()
    before = files_of("s.zarr")
    release(2, {1: "it paid claims twice"})
    code, _, error = run()
    assert (code, "it paid claims twice" in error, "--reuse" in error) == (2, True, False)
    assert files_of("s.zarr") == before
    for read in (lambda: lifegrid.open("s.zarr"), lambda: cli("status", "s.zarr")):
        with pytest.warns(LifegridWarning) as caught:
            read()
        assert any("it paid claims twice" in str(warning.message) for warning in caught)
    assert run("--overwrite").code == 0
    assert computed() == [0, 1, 100, 101]
    assert "method 2" in cli("status", "s.zarr").out


@pytest.mark.filterwarnings("ignore::lifegrid.LifegridWarning")
def test_a_later_method_is_refused_even_if_it_only_finished_the_store(run, release):
    unfinish()
    release(3)
    assert run().code == run(store="later.zarr").code == 0
    for method in (1, 2):
        release(method)
        for store in ("s.zarr", "later.zarr"):
            code, _, error = run(store=store)
            assert (code, "method 3" in error, "Upgrade lifegrid" in error) == (2, True, True)


def test_reuse_is_advised_only_where_it_can_copy(run, release):
    assert "--reuse" in run("--set", "grid.x=[0, 1, 2]").err
    release(2)
    code, _, error = run("--set", "grid.x=[0, 1, 2]")
    assert (code, "method: 1 -> 2" in error, "--reuse" in error) == (2, True, False)
