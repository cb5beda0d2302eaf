"""The studies that ship, `validate`, and the package as it is installed."""

import math
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import lifegrid
from lifegrid import validation
from lifegrid.models import built_in_names, get_model
from lifegrid.study.parts import load_parts
from lifegrid.validation import Figure, Known, verdicts
from tests.support import ROOT, saved, study

MODELS = [name for name in built_in_names() if name != "probe"]  # the tests' own
CONFIGS = sorted(path.name for path in (ROOT / "configs").glob("*.toml"))


@pytest.mark.parametrize("name", [*MODELS, *CONFIGS])
def test_shipped_studies_run(cli, client, name):
    path = ROOT / "configs" / name
    if name in MODELS:
        (path := Path("study.toml")).write_text(cli("init", name).out)
    sizes, planned = [part.size for part in load_parts(path).studies.values()], cli("plan", path).out
    assert all(f"cells       {size:,}\n" in planned for size in sizes)
    code, out, _ = cli(
        "run", path, "-o", "s.zarr", "--set", "simulation.paths=256", "--scheduler", client.scheduler.address
    )
    assert code == 0
    assert all(f" {size:,} ok (" in out for size in sizes)


def test_validate_and_its_page_agree(cli):
    code, out, _ = cli("validate")
    assert code == 0
    assert out.endswith(" 0 unexplained\n")

    agree, known = map(int, re.search(r"(\d+) agree, (\d+) known", out).groups())
    assert len(re.findall(r"^lifelib .*  (agrees|known difference)", out, re.M)) == 20
    for page in ("README.md", "docs/reference/validation.md"):
        text = " ".join((ROOT / page).read_text("utf-8").split())
        assert re.search(rf"{agree + known} [\w ]+: {agree} agree, (and )?{known} are known", text)


def test_validate_fails_on_any_other_difference(cli, monkeypatch):
    known = Known("a misprint", independent=9.0, accuracy=0.1)
    figures = [
        Figure("p", "i", "10.0", computed, known=k)
        for computed, k in [(10.04, None), (10.06, None), (9.0, known), (8.0, known), (math.nan, None)]
    ]
    assert [row[-1] for row in verdicts(figures)[0].rows] == [
        "agrees",
        "DIFFERS",
        "known difference [1]",
        "DIFFERS [1]",
        "DIFFERS",
    ]
    monkeypatch.setattr(validation, "recompute", lambda: figures)
    assert cli("validate").code == 1


@pytest.mark.parametrize("name", MODELS)
def test_every_parameter_is_documented(name):
    text = "".join(
        (ROOT / "docs" / page).read_text("utf-8")
        for page in (f"models/{name}.md", "reference/studies.md", "guides/in_force.md")
    )
    assert [key for key in get_model(name).declarations if f"`{key}`" not in text] == []


def imported_by(*arguments):
    command = [sys.executable, "-X", "importtime", "-m", "lifegrid", *arguments]
    return set(
        re.findall(r"\| +(\w+)$", subprocess.run(command, capture_output=True, text=True).stderr, re.M)
    )


def test_help_and_a_wrong_study_load_nothing_heavy():
    heavy = {"pandas", "xarray", "zarr", "scipy", "numba", "dask", "prefect"}
    assert "click" in imported_by("--help")
    assert imported_by("--help").isdisjoint({"numpy", *heavy})
    Path("wrong.toml").write_text('model = "premium_options"\n[parameters]\nmortality = "soa:42"')
    assert imported_by("run", "wrong.toml", "-o", "s.zarr").isdisjoint(heavy)


def test_version(cli):
    assert cli("--version").out == f"lifegrid {lifegrid.__version__}\n"


def test_the_wheel_holds_every_file_of_the_package():
    shutil.copytree(ROOT / "lifegrid", "lifegrid", ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, ".")
    files = {path.as_posix() for path in Path("lifegrid").rglob("*") if path.is_file()}
    build = "from setuptools.build_meta import build_wheel; build_wheel('dist')"
    subprocess.run([sys.executable, "-c", build], check=True, capture_output=True)
    assert files <= set(zipfile.ZipFile(next(Path("dist").iterdir())).namelist())


def test_a_small_study_starts_no_cluster():
    loaded = imported_by("run", saved(study("policy_design")), "-o", "s.zarr")
    assert lifegrid.open("s.zarr").status == 1
    assert "distributed" not in loaded
