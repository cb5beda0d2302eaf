"""The Python interface, as a notebook uses it."""

import doctest
import sys
from pathlib import Path
from types import SimpleNamespace

import pandas as pd
import pytest

import lifegrid
from lifegrid import api
from lifegrid.projection import product
from lifegrid.study import load_study
from tests.probing import computed, probe
from tests.support import study


def test_every_public_function_has_an_example_that_runs():
    names = {"Parameter": lifegrid.Parameter, "Product": lifegrid.Product}
    runner, parser = doctest.DocTestRunner(), doctest.DocTestParser()
    public = [getattr(lifegrid, name) for name in lifegrid.__all__ if name != "__version__"]
    for documented in (
        api,
        *(item for item in public if item.__module__ in (api.__name__, product.__name__)),
    ):
        example = parser.get_doctest(documented.__doc__, names, documented.__name__, None, 0)
        assert example.examples
        assert runner.run(example, clear_globs=False).failed == 0
        names = example.globs


def test_an_edited_cell_gets_advice_that_python_can_follow(client):
    lifegrid.run(probe(2, 2), "s.zarr", client=client)
    with pytest.raises(lifegrid.InputError, match=r"with reuse= .* with overwrite=True$"):
        lifegrid.run(probe(3, 2), "s.zarr", client=client)
    computed()
    seen = []
    in_memory = lifegrid.run(
        probe(3, 2), reuse="s.zarr", client=client, progress=lambda *counts: seen.append(counts)
    )
    assert (computed(), seen[-1], in_memory.code.sel(x=2, y=1)) == ([200, 201], (6, 6), 201)
    assert [path.name for path in Path().iterdir()] == ["s.zarr"]
    assert lifegrid.run(probe(3, 2), "s.zarr", overwrite=True, client=client).sizes["x"] == 3


def test_progress_shows_in_a_notebook(client, monkeypatch):
    shown = []
    handle = SimpleNamespace(update=lambda bundle, raw: shown.append(bundle["text/html"]))
    monkeypatch.setitem(
        sys.modules, "IPython", SimpleNamespace(get_ipython=lambda: SimpleNamespace(kernel=1))
    )
    monkeypatch.setitem(sys.modules, "IPython.display", SimpleNamespace(display=lambda *_, **__: handle))
    lifegrid.run(probe(2, 2), client=client)
    assert shown[-1] == '<progress value="4" max="4"></progress> 4/4 cells (100%)'


def test_pandas_gives_the_study_that_files_and_lists_give():
    book = pd.DataFrame({"Policy": ["7", "8"], "Entry": [30, 41], "issue_date": ["2020-02-01", "2021-11-30"]})
    book = book.assign(paid_up=[False, True], g=["1%", 0.02], sum_assured=[9000.5, 1e4])
    book.to_csv("book.csv", index=False)
    rest = {"age": None, "g": None, "duration": None, "valuation_date": "2026-12-31"}
    columns, lapses = {"columns": {"age": "Entry"}}, [0.1, 0.05] * 6
    expected = study(
        "endowment",
        {"sigma": [0.1, 0.2]},
        cases={"file": "book.csv"} | columns,
        surrender_rates=lapses,
        **rest,
    )
    typed = book.astype({"issue_date": "datetime64[ns]", "Policy": "category"}).set_index("Policy")
    sigmas = pd.Series([0.1, 0.2], dtype="float32")
    for axis in (sigmas, sigmas.to_frame(), pd.Index(sigmas)):
        given = study(
            "endowment",
            {"sigma": axis},
            cases={"table": typed} | columns,
            surrender_rates=pd.Series(lapses),
            **rest,
        )
        assert load_study(given).fingerprint == load_study(expected).fingerprint
    with pytest.raises(lifegrid.InputError, match="count the policy years"):
        load_study(study("endowment", surrender_rates=pd.Series(lapses, range(5, 17))))


def test_the_twins_take_a_slice(client):
    results = lifegrid.run(probe(3, 2), client=client)
    lifegrid.export(results.sel(x=2), "out.csv")
    assert pd.read_csv("out.csv").code.tolist() == [200, 201]
    assert "0 of 2 values moved" in repr(lifegrid.compare(results, results, where={"x": 1}))
    with pytest.raises(lifegrid.InputError, match=r"^variables cod: no such variable"):
        lifegrid.export(results, "out.csv", variables="cod")
