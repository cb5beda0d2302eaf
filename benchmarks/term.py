"""Term policies, which need one path, and the cost of capital."""

import os
import subprocess
import tempfile
import time
from importlib import resources
from pathlib import Path

import numpy as np
import pandas as pd

import lifegrid
from benchmarks import made_up
from benchmarks.scale import watch
from lifegrid.study import load_study
from lifegrid.validation import basic_term

_POINTS = 1_221_000  # of which a million are in force
_OBSERVED = 'outputs.behaviours = ["observed"]\n'
_STUDY = """model = "term_assurance"
cases.file = "book.csv"
parameters.mortality = "mortality.csv"
parameters.surrender_rates = { years = [0.1, 0.08, 0.06, 0.04], then = 0.02 }
parameters.commission = { years = [1.0], then = 0.0 }
parameters.expense = 60
parameters.expense_inflation = 0.01
parameters.curve = [0.03]
"""


def _saved(folder, points):
    """A study of policies like lifelib's, and how many it has."""
    (policies := basic_term.policies(points)).to_csv(Path(folder, "book.csv"), index=False)
    basic_term.mortality().to_csv(Path(folder, "mortality.csv"), index=False)
    Path(folder, "book.toml").write_text(_STUDY + _OBSERVED)
    return Path(folder, "book.toml"), len(policies)


def _cpu_of_run(study):
    """Of all its processes, from start to exit."""
    run = watch(
        "-m", "lifegrid", "run", study, "-o", study.with_suffix(".zarr"), "--overwrite", "--workers", 1
    )
    return run.driver_cpu + run.worker_cpu


def _lifelib_seconds():
    """For a policy, in the best of five rounds. Each policy's values are checked against lifegrid's."""
    import modelx

    book, rounds = basic_term.policies(), []
    for _ in range(5):  # it keeps its results, so each round needs a new model
        model = modelx.read_model(resources.files("lifelib") / "libraries" / "basiclife" / "BasicTerm_ME")
        space = model.Projection
        space.disc_rate_ann = pd.Series(basic_term.INTEREST, space.disc_rate_ann.index)
        space.model_point_table = space.model_point_table.loc[book["id"]]
        start = time.process_time()
        theirs = space.result_pv()
        rounds.append(time.process_time() - start)
        model.close()
    results = lifegrid.run({"model": "term_assurance", "cases": book, "parameters": basic_term.basis()})
    ours = (results.present_value * results["count"]).sel(behaviour="observed").to_pandas()
    ours["premiums"], ours["deaths"] = (
        -ours["premiums"],
        ours["deaths"] * (1 + basic_term.INTEREST) ** (1 / 12),
    )
    flows = ["premiums", "deaths", "expenses", "commission"]
    np.testing.assert_allclose(ours[flows], theirs.iloc[:, :4], rtol=0, atol=1e-5)
    return min(rounds) / len(book)


def _gaspatchio_seconds(python, folder, liability):
    files = [Path(folder, name) for name in ("book.csv", "mortality.csv", "gaspatchio.parquet")]
    script = Path(__file__).with_name("gaspatchio_term.py")
    seconds, total = map(
        float, subprocess.check_output([python, script, *files], stderr=subprocess.DEVNULL).split()
    )
    np.testing.assert_allclose(total, liability, rtol=1e-9)
    return seconds


def against_lifelib():
    """a million term policies from a CSV file to a store, beside lifelib's BasicTerm_ME and gaspatchio"""
    theirs = _lifelib_seconds()
    with tempfile.TemporaryDirectory() as folder:
        study, count = _saved(folder, _POINTS)
        ours = min(_cpu_of_run(study) for _ in range(3)) / count
        yield f"lifelib: {1e6 * theirs:.0f} µs of CPU a policy"
        yield f"lifegrid, {count:,} policies from start to exit: {1e6 * ours:.1f} µs, 1/{theirs / ours:.1f}"
        loaded = load_study(study)
        cells = loaded.cells(np.arange(50_000))
        cells = cells.take(loaded.model.order(cells))
        start = time.process_time()
        for _ in loaded.model.builder.block(cells):
            pass
        yield f"    setting up takes {1e6 * (time.process_time() - start) / len(cells):.1f} µs of that"
        if python := os.environ.get("GASPATCHIO_PYTHON"):
            liability = lifegrid.total(lifegrid.open(study.with_suffix(".zarr"))).liability.item()
            other = _gaspatchio_seconds(python, folder, liability) / count
            yield f"gaspatchio, warm: {1e6 * other:.1f} µs, {other / ours:.1f} times lifegrid's"
        else:
            yield "gaspatchio: set GASPATCHIO_PYTHON to a Python that has it"


def capital():
    """a whole run with [capital], over the same run under observed alone"""
    with tempfile.TemporaryDirectory() as term, tempfile.TemporaryDirectory() as savings:
        endowments = made_up.saved(savings, 100_000)
        endowments.write_text(f"{endowments.read_text()}\n{_OBSERVED}")
        for name, study in {
            "a million term policies": _saved(term, _POINTS)[0],
            "100,000 endowments": endowments,
        }.items():
            shocked = study.with_name("capital.toml")
            shocked.write_text(f'{study.read_text()}capital.rules = "solvency_ii"\n')
            plain, with_capital = np.min(
                [[_cpu_of_run(own) for own in (study, shocked)] for _ in range(2)], axis=0
            )
            yield f"{name}: {with_capital:.0f} s of CPU for {plain:.0f}, or {with_capital / plain:.1f} times"
