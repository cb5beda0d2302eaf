"""A block of columns, from the study to the worker and back."""

import pickle
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid.cell_by_cell import CellByCell
from lifegrid.pipeline import evaluation, jobs
from lifegrid.pipeline.keys import keys_of
from lifegrid.pipeline.planning import plan_for
from lifegrid.pipeline.running import Options, execute
from lifegrid.study import load_study
from tests.probing import probe
from tests.support import BORN_1980, files_of, study

STRESSES = {"up": {"account_value": {"times": 1.1}}, "old": {"mortality": "soa:107", "g": 0.01}}


def book(count):
    generator = np.random.default_rng(0)
    columns = {"id": [f"P{k}" for k in range(count)], "age": generator.integers(30, 35, count)}
    columns |= {
        "account_value": generator.uniform(4000, 8000, count).round(2),
        "sex": ["M", "F"] * (count // 2),
    }
    pd.DataFrame(columns).to_csv("book.csv", index=False)
    expense = {"by": "sex", "values": {"M": 50, "F": 60}}
    given = {"age": None, "account_value": None, "expense": expense}
    return study("endowment", {"alpha": [0.3, 0.4]}, None, None, {"file": "book.csv"}, STRESSES, **given)


def keys(document):
    checked = load_study(document)
    return keys_of(checked.model, checked.shared_key, checked.cells()).tolist()


def test_a_worker_lays_out_the_studys_own_cells():
    plan = plan_for(load_study(book(200)))
    assert len(plan.blocks) > 1
    for number in plan.blocks:
        sent = pickle.dumps(plan.task(plan.blocks, number, None, None))
        assert b"book.csv" not in sent
        cells, expected = pickle.loads(sent).cells(), plan.study.cells(plan.blocks.cells(number))
        for name in plan.study.model.declarations.keys() - {"mortality"}:
            assert cells[name] == expected[name], name
        assert [table.digest for table in cells["mortality"]] == [own.digest for own in expected["mortality"]]
    row = plan.study.cells(np.array([np.ravel_multi_index((7, 1, 1), plan.study.shape)])).row(0)
    written = pd.read_csv("book.csv").account_value[7]
    assert (row["account_value"], row["alpha"], row["expense"]) == (round(written * 1.1, 3), 0.4, 60)


def test_the_driver_makes_no_call_for_each_policy():
    def calls(count):
        document, made = book(count), []
        sys.setprofile(lambda frame, event, _: made.append(event == "call"))
        try:
            plan = plan_for(load_study(document))
            plan.task(type(plan.blocks)(plan.study.shape, plan.study.shape), (0, 0, 0), None, None)
        finally:
            sys.setprofile(None)
        return sum(made)

    calls(2)  # imports
    assert calls(80_000) - calls(20_000) < 6000  # the first 20,000 or so rows of a file are read in Python


def test_a_key_goes_by_the_cell_and_not_by_how_it_was_written():
    rates = {"first_age": 30, "q": [*BORN_1980["q"][:12], 0.5]}
    plain = study("endowment", age=30, mortality=BORN_1980)
    same = [
        study("endowment", age=30, mortality=rates, duration=None, duration_months=54, surrender_response=0),
        study("endowment", {"age": [30, 31], "expense": [50, 60]}, mortality=BORN_1980),
    ]
    assert {keys(document)[0] for document in same} == set(keys(plain))
    changes = {"age": 31, "duration": 4, "term": 11, "expense": 0, "g": 0.03, "alpha": 0.02}
    changes |= {"mortality_scale": 1.1, "mortality": "soa:42", "surrender_rates": [0.04] * 12}
    others = [plain | {"parameters": plain["parameters"] | {name: value}} for name, value in changes.items()]
    others += [plain | {"simulation": {"seed": 1}}, plain | {"outputs": {"cash_flows": True}}]
    others += [plain | {"parameters": plain["parameters"] | {"g": 0.035, "alpha": 0.02}}]
    others += [plain | {"parameters": plain["parameters"] | {"g": 0.02, "alpha": 0.035}}]
    found = [keys(document)[0] for document in (plain, *others)]
    assert len(set(found)) == len(found)


def test_a_block_that_is_far_dearer_than_planned_is_divided(monkeypatch):
    def recorded(task, places, seconds):
        sizes.append(len(places))
        return evaluation.value_part(task, places, seconds)

    sizes, plan = [], plan_for(load_study(probe(10, 10, claims=1e-4)))
    monkeypatch.setattr(jobs, "value_part", recorded)
    execute(plan, "whole.zarr", Options())
    execute(replace(plan, task_seconds=1.26e-3), "s.zarr", Options())
    assert sizes == [26, 25, 25, 24]
    assert files_of("s.zarr") == files_of("whole.zarr")


def test_a_model_that_raises_for_a_whole_block_fails_only_the_cell_to_blame(monkeypatch):
    def value(model, cells, seconds):
        if any(x == 1 and y == 2 for x, y in zip(cells["x"], cells["y"])):
            raise ZeroDivisionError("somewhere in the block")
        return whole(model, cells, seconds)

    whole = CellByCell.value
    monkeypatch.setattr(CellByCell, "value", value)
    with pytest.raises(lifegrid.RunError, match=r"1 of the cells failed \(first at x=1, y=2\).*somewhere"):
        lifegrid.run(probe(claims=1e-4), "s.zarr")
    assert len(Path("log").read_text().split()) == 15
