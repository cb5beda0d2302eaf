import ntpath
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import lifegrid
from lifegrid.store import names
from lifegrid.store.names import SHOWN, column_names
from tests.support import files_of, saved, study

HEADINGS = [
    "Smoker?",
    "Smoker*",
    "Smoker_",
    "CON",
    "a<b",
    "Maß",
    "Alter",
    "caf\u00e9",
    "nul",
    "é" * 100,
]


def book(headings):
    rows = [["x", *headings], *([x, *(f"v{x}-{k}" for k in range(len(headings)))] for x in "01")]
    Path("cases.csv").write_text("".join(",".join(row) + "\n" for row in rows), "utf-8")
    return study("probe", cases={"file": "cases.csv"})


def assert_portable(folders):
    assert len({ntpath.normcase(name).upper() for name in folders}) == len(folders)
    for name in folders:
        assert re.fullmatch(r'[^<>:"/\\|?*\x00-\x1f]{1,70}', name)
        assert not name.endswith((".", " "))
        assert not name.startswith("__")  # Zarr's own
        assert name.upper() not in ("CON", "NUL", "AUX", "PRN", "COM1", "LPT²")


@pytest.mark.parametrize("seed", range(5))
def test_any_headings_get_folders_of_their_own(seed):
    generator = np.random.default_rng(seed)
    parts = [*'<>:"/\\|?*. _\x01aAß', "SS", "con", "NUL", "com1", "lpt²", "value", "case_", "é" * 70, "_2"]
    headings = dict.fromkeys("".join(generator.choice(parts, generator.integers(1, 4))) for _ in range(400))
    found = list(column_names(headings, ["value"]))
    assert_portable(["value", *(folder for folder, _ in found)])
    assert len({attrs.get(SHOWN, folder) for folder, attrs in found}) == len(headings)


def test_names_that_a_disk_takes_for_the_same_are_told_apart():
    found = column_names(["caf\u00e9", "cafe\u0301", "Maß", "MASS"], [])
    assert [folder for folder, _ in found] == ["caf\u00e9", "cafe\u0301_2", "Maß", "MASS_2"]


def test_folders_are_portable_and_datasets_keep_the_users_names(client, cli):
    dataset = lifegrid.run(book([*HEADINGS, "ü" * 200]), "s.zarr", client=client)
    assert_portable([path.name for path in Path("s.zarr").iterdir()])
    for place, heading in enumerate(HEADINGS[:7]):
        assert dataset[heading].values.tolist() == [f"v0-{place}", f"v1-{place}"]
        assert dataset[heading].attrs == {"long_name": heading}
    assert xr.open_zarr("s.zarr")["Smoker_2"].long_name == "Smoker?"
    assert "100" in cli("show", "s.zarr", "--where", "Smoker?=v1-0").out
    assert cli("export", "s.zarr", "out.csv").code == 0
    assert "Smoker?" in Path("out.csv").read_text("utf-8")


def test_a_store_whose_folders_have_the_users_names_is_repaired_under_them(client, cli, monkeypatch):
    document = saved(book(HEADINGS[:5]))
    with monkeypatch.context() as patch:
        patch.setattr(names, "_folder_names", lambda name: [name])
        lifegrid.run(document, "s.zarr", client=client)
    whole = files_of("s.zarr")
    assert lifegrid.open("s.zarr")["Smoker?"].values.tolist() == ["v0-0", "v1-0"]
    assert cli("status", "s.zarr", "--verify").code == 0
    for folder in ("Smoker?", "status/c"):
        shutil.rmtree(f"s.zarr/{folder}")
    assert cli("run", document, "-o", "s.zarr", "--verify", "--scheduler", client.scheduler.address).code == 0
    assert files_of("s.zarr") == whole
