"""No reader takes a lost chunk for a value that was never computed."""

import pickle
import shutil
from pathlib import Path

import pytest

import lifegrid
from lifegrid import InputError
from lifegrid.store.backends import Folder
from lifegrid.store.reading import open_dataset
from lifegrid.store.store import Store
from lifegrid.store.survey import require_whole
from tests.probing import computed, probe
from tests.support import files_of, saved, study

GRIDS = {"none": {}, "one": {"x": [0, 1]}, "many": {"x": [0, 1], "y": [2], "age": [30, 31]}}


def opened():
    return Store(Folder("s.zarr"))


def last_chunk(array):
    path = Path("s.zarr", array, "c")
    return path if path.is_file() else max(file for file in path.rglob("*") if file.is_file())


@pytest.fixture
def reads(monkeypatch):
    keys, read = [], Folder.read
    monkeypatch.setattr(Folder, "read", lambda folder, key: keys.append(key) or read(folder, key))
    return keys


@pytest.fixture
def run(cli, client):
    def call(grid, *options, store="s.zarr", **changes):
        document = saved(study("probe", GRIDS[grid], **changes))
        return cli("run", document, "-o", store, "--scheduler", client.scheduler.address, *options)

    return call


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("array", ["code", "by_year", "paths", "year", "status"])
@pytest.mark.parametrize("harm", ["delete", "empty", "flip"])
def test_any_damage_to_any_shape_is_noticed_and_repaired(run, cli, grid, array, harm):
    run(grid)
    whole, path = files_of("s.zarr"), last_chunk(array)
    content = path.read_bytes()
    if harm == "delete":
        path.unlink()
    else:
        path.write_bytes(b"" if harm == "empty" else content[:-5] + bytes([content[-5] ^ 1]) + content[-4:])

    if (array, harm) == ("status", "delete"):  # as a crash leaves it
        with pytest.warns(lifegrid.LifegridWarning, match="unfinished"):
            lifegrid.open("s.zarr")
    else:
        with pytest.raises(InputError, match=f"{array}/c.*--verify"):
            open_dataset(opened()).load()
    assert cli("status", "s.zarr", "--verify").code == 1
    assert run(grid, "--verify").code == 0
    assert files_of("s.zarr") == whole


@pytest.mark.parametrize("grid", GRIDS)
def test_every_command_on_a_whole_store_and_after_a_loss(run, cli, grid):
    commands = [["show"], ["compare", "copy.zarr"], ["report", "-o", "page.html"]]
    commands += [["export", f"out.{ending}"] for ending in ("csv", "xlsx", "parquet", "nc")]
    assert run(grid).code == 0
    assert "computed 0" in run(grid, "--reuse", "s.zarr", store="copy.zarr").out
    last_chunk("code").rename("chunk")
    for name, *rest in commands:
        code, _, error = cli(name, "s.zarr", *rest)
        assert (code, "--verify" in error) == (2, True), name
    assert not list(Path().glob("out.*"))
    assert "computed 1" in run(grid, "--reuse", "s.zarr", store="other.zarr").out
    assert run(grid, "--verify").code == 0
    for name, *rest in [*commands, ["status"], ["status", "--verify"]]:
        assert cli(name, "s.zarr", *rest).code == 0, name


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize("array", ["by_year", "paths", "year"])
def test_a_loss_is_found_without_reading_data_and_a_plain_run_mends_it(run, cli, reads, grid, array):
    run(grid)
    whole = files_of("s.zarr")
    assert not require_whole(opened()).unfinished
    last_chunk(array).unlink()
    reads.clear()
    with pytest.raises(InputError, match=f"{array}/c.* is missing.*--verify"):
        require_whole(opened())
    code, out, _ = cli("status", "s.zarr")
    assert (code, "is missing" in out) == (1, True)
    assert all(key.startswith(("status/", "zarr.json")) for key in reads)
    assert run(grid).code == 0
    assert files_of("s.zarr") == whole


@pytest.mark.parametrize("old", GRIDS)
@pytest.mark.parametrize("new", GRIDS)
def test_any_shape_overwrites_any_other(run, old, new):
    run(old, term=2)
    assert run(new).code == 2
    assert run(new, "--overwrite").code == run(new, store="fresh.zarr").code == 0
    assert files_of("s.zarr") == files_of("fresh.zarr")


def test_an_overwrite_that_stopped_half_way_is_resumed(run, monkeypatch):
    def remove(folder, key):
        raise OSError(5, "Input/output error")

    run("none", term=2)
    with monkeypatch.context() as patch:
        patch.setattr(Folder, "remove", remove)
        assert run("none", "--overwrite").code == 1
    assert run("none").code == run("none", store="fresh.zarr").code == 0
    assert files_of("s.zarr") == files_of("fresh.zarr")


def test_pending_blocks_are_no_damage(client):
    lifegrid.run(probe(2, 1), "s.zarr", client=client)
    for array in ("status", "status/lifegrid/notes", "code", "by_year", "paths"):
        shutil.rmtree(f"s.zarr/{array}/c/1")
    assert require_whole(opened()).unfinished == 1
    assert open_dataset(opened()).code.isnull().values.tolist() == [[False], [True]]


def test_a_block_that_is_written_while_it_is_read_is_no_damage(client, monkeypatch):
    lifegrid.run(probe(2, 1), "s.zarr", client=client)
    late, read = {"code/c/1/0"}, Folder.read
    monkeypatch.setattr(Folder, "read", lambda at, key: late.remove(key) if key in late else read(at, key))
    assert open_dataset(opened()).code.values.tolist() == [[0], [100]]
    assert not late


def test_a_selection_reads_only_its_own_chunks(client, cli, reads):
    lifegrid.run(probe(), "s.zarr", client=client)
    reads.clear()
    assert cli("show", "s.zarr", "--where", "x=2", "--var", "code").code == 0
    of_cells = {key for key in reads if key.startswith(("code/", "by_year/", "paths/", "status/"))}
    assert of_cells
    assert all(key.startswith(("code/c/2/", "status/c/2/")) for key in of_cells)


def test_a_dataset_keeps_its_check_when_pickled_or_chunked(client):
    dataset = lifegrid.run(probe(2, 2), "s.zarr", client=client)
    copies = [pickle.loads(pickle.dumps(dataset)), pickle.loads(pickle.dumps(dataset)).chunk({"x": 1})]
    assert client.compute(copies[1].code.sum().data).result() == 202
    last_chunk("by_year").unlink()
    for copy in copies:
        assert copy.code.sum() == 202
        with pytest.raises(InputError, match="--verify"):
            copy.by_year.sum().compute()
    assert computed() == [0, 1, 100, 101]
