import json
import shutil
import warnings
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lifegrid
from lifegrid.store.backends import Folder
from lifegrid.store.blocks import Blocks, block_shape
from tests.probing import assert_complete, computed, probe
from tests.support import ROOT, files_of, saved, study

FORMAT_1 = ROOT / "tests" / "store" / "format_1"


def test_plain_xarray_reads_it_without_a_warning(client):
    grid = {"convention": ["published", "consistent"], "term": [1, 4], "alpha": [0.2], "paid_up_year": [1, 3]}
    lifegrid.run(study(grid=grid, simulation={"paths": 256}), "s.zarr", client=client)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        dataset = xr.open_zarr("s.zarr").load()
    assert dataset.value.dims == ("convention", "term", "alpha", "option", "strategy")
    assert dataset.paid_up_year.values.tolist() == [1, 3]
    assert "alpha" not in dataset.data_vars
    assert dataset.paid_up.sel(term=1).isnull().all()
    assert (dataset.paths == 256).all()
    assert dataset.status.flag_meanings == "pending ok no_solution outside_table failed"
    assert json.loads(dataset.attrs["study"])["parameters"]["r"] == 0.04
    for name, variable in dataset.data_vars.items():
        assert {"long_name", "units"} <= set(variable.attrs)
        assert (
            name.endswith("_stderr")
            or f"{name}_stderr" in dataset
            or name in ("status", "paths", "death_benefit")
        )


@pytest.mark.parametrize("seed", range(20))
def test_blocks_tile_any_grid(seed):
    generator = np.random.default_rng(seed)
    shape, most = tuple(generator.integers(1, 8, seed % 4).tolist()), int(generator.integers(1, 40))
    blocks = Blocks(shape, block_shape(shape, most))
    cells = np.concatenate([blocks.cells(number) for number in blocks])
    assert cells.tolist() == list(range(int(np.prod(shape))))
    wanted = generator.permutation(cells)
    found = np.full(len(wanted), -1)
    for number, places, in_block in blocks.locate(wanted):
        assert blocks.size(number) <= most
        found[places] = blocks.cells(number)[in_block]
    assert found.tolist() == wanted.tolist()


def test_a_format_1_store_still_opens(cli):
    dataset = lifegrid.open(FORMAT_1 / "results.zarr")
    assert dataset.status.values.tolist() == [[1, 2], [3, 3]]
    assert dataset["product"].values.tolist() == ["Prämie", "=A1"]
    assert dataset.value.sel(case="young", g=0.03, option="paid_up", strategy="optimal") == pytest.approx(
        33.55, abs=0.01
    )
    assert cli("status", FORMAT_1 / "results.zarr", "--verify").code == 0
    shutil.copytree(FORMAT_1, "copy")
    assert "computed 0" in cli("run", "copy/study.toml", "-o", "copy/results.zarr").out


def test_a_newer_format_is_refused_by_name():
    root = Path(shutil.copytree(FORMAT_1 / "results.zarr", "s.zarr"), "zarr.json")
    root.write_text(root.read_text().replace('"lifegrid_format": 1', '"lifegrid_format": 3'))
    with pytest.raises(lifegrid.InputError, match="lifegrid_format 3"):
        lifegrid.open("s.zarr")


def test_another_study_is_refused_unless_it_overwrites(client, cli):
    lifegrid.run(probe(), "s.zarr", client=client)
    Path("s.zarr/notes.txt").write_text("mine")
    before, run = files_of("s.zarr"), ["run", "-o", "s.zarr", "--scheduler", client.scheduler.address]
    code, _, error = cli(*run, saved(probe(xs=2)))
    assert code == 2
    assert "grid.x: [0, 1, 2, 3] -> [0, 1]" in error
    assert cli(*run, saved(probe(xs=2, term=0)), "--overwrite").code == 2
    assert files_of("s.zarr") == before
    assert cli(*run, saved(probe(xs=2)), "--overwrite").code == 0
    lifegrid.run(probe(xs=2), "fresh.zarr", client=client)
    assert files_of("s.zarr") == files_of("fresh.zarr") | {"notes.txt": b"mine"}


def test_other_folders_are_never_touched(cli):
    Path("thesis").mkdir()
    Path("thesis/zarr.json").write_text("{}")
    for target in ("thesis", "thesis/zarr.json", "thesis/zarr.json/below"):
        assert cli("run", saved(probe()), "-o", target, "--overwrite").code == 2
    assert [path.name for path in Path("thesis").iterdir()] == ["zarr.json"]


def test_a_store_that_cannot_fit_is_refused(monkeypatch, client):
    monkeypatch.setattr(Folder, "free_bytes", lambda _: 1000)
    with pytest.raises(lifegrid.InputError, match="MB free"):
        lifegrid.run(probe(), "s.zarr", client=client)
    assert not Path("s.zarr").exists()


@pytest.mark.parametrize("harm", ["delete", "truncate"])
@pytest.mark.parametrize(
    "file",
    ["code/c/1/0", "status/c/1/0", "paths/c/1/0", "status/lifegrid/notes/c/1/0", "x/c/0", "code/zarr.json"],
)
def test_damage_is_found_and_repaired(client, cli, file, harm):
    lifegrid.run(probe(), "s.zarr", client=client)
    whole, path = files_of("s.zarr"), Path("s.zarr", file)
    computed()
    path.unlink() if harm == "delete" else path.write_bytes(whole[file][:-3])
    code, out, _ = cli("status", "s.zarr", "--verify")
    assert code == 1
    assert "damaged" in out
    assert (
        cli("run", saved(probe()), "-o", "s.zarr", "--verify", "--scheduler", client.scheduler.address).code
        == 0
    )
    assert computed() == ([100] if file.endswith("1/0") else [])
    assert files_of("s.zarr") == whole


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_write_can_fail_at_any_step(client, cli, monkeypatch, overwrite):
    """Each rename in turn meets a full disk, the store's creation included."""
    lifegrid.run(probe(1, 2), "whole.zarr", client=client)
    lifegrid.run(probe(2, 1, term=2), "old.zarr", client=client)
    run = ["run", saved(probe(1, 2)), "-o", "s.zarr", "--scheduler", client.scheduler.address]
    replace, allowed = Path.replace, [0]

    def limited(path, target):
        allowed[0] -= 1
        if allowed[0] < 0:
            raise OSError(28, "No space left on device")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", limited)
    for step in range(overwrite, 100):  # until the root is replaced, the old store is simply still there
        shutil.rmtree("s.zarr", ignore_errors=True)
        if overwrite:
            shutil.copytree("old.zarr", "s.zarr")
        allowed[0] = step
        code, _, error = cli(*run, *["--overwrite"] * overwrite)
        if code == 0:
            break
        assert (code, "No space left" in error) == (1, True)
        allowed[0] = 1000
        assert cli(*run).code == 0
        assert files_of("s.zarr") == files_of("whole.zarr")
    assert 15 < step < 99
    assert_complete("s.zarr")
