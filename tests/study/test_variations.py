"""Parameters by a column, schedules of any length, and stresses."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from lifegrid import InputError
from lifegrid.columns import Column
from lifegrid.pipeline.keys import keys_of
from lifegrid.study import load_study
from lifegrid.study.study import digest
from lifegrid.study.variations import Change
from tests.support import study

BY_SEX = {"by": "sex", "values": {"M": "soa:3287", "F": "soa:3288"}}


def book(text="id,Sex,age\nA,M,30\nB,f,30\nC,M,30\n", model="endowment", **changes):
    Path("book.csv").write_text(text)
    return load_study(study(model, cases={"file": "book.csv"}, age=None, **changes))


def keys(checked):
    return keys_of(checked.model, checked.shared_key, checked.cells()).tolist()


@pytest.mark.parametrize("model", ["endowment", "premium_options", "term_life", "policy_design"])
def test_a_parameter_by_a_column_gives_each_policy_its_own_cell(model):
    checked = book(model=model, mortality=BY_SEX, mortality_year=None)
    alone = [
        load_study(study(model, age=30, mortality=t, mortality_year=None)) for t in BY_SEX["values"].values()
    ]
    assert keys(checked) == [*keys(alone[0]), *keys(alone[1]), *keys(alone[0])]
    assert checked.first_duplicates.tolist() == [0, 1, 0]


def test_a_parameter_may_go_by_another_or_by_an_axis():
    checked = book(
        "age\n30\n40\n",
        grid={"term": [10, 20]},
        g={"by": "age", "values": {"30": "1%", "40.0": 0.02}},
        alpha={"by": "term", "values": {10: 0.3, 20: 0.4}},
    )
    cells = checked.cells()
    assert list(zip(cells["g"], cells["alpha"])) == [(0.01, 0.3), (0.01, 0.4), (0.02, 0.3), (0.02, 0.4)]


def test_a_designs_guarantee_is_a_schedule_like_any_other():
    stresses = {"up": {"g": {"plus": 0.01}}}
    checked = load_study(study("policy_design", g={"years": [0.01], "then": 0.02}, stresses=stresses))
    assert [checked.cell((k,)).parameters.g for k in (0, 1)] == [(0.01, *[0.02] * 5), (0.02, *[0.03] * 5)]
    with pytest.raises(InputError, match="no number to change"):
        load_study(study("policy_design", g={"low": 0, "high": 0.02}, stresses=stresses))


@pytest.mark.parametrize(
    ("times", "plus"), [(1.1, 0.0), (1.0, 0.01), (-0.85, 1e-9), (1 / 3, 0.1), (1e30, 0.0)]
)
def test_a_column_is_stressed_as_each_of_its_numbers_would_be(times, plus):
    numbers = np.random.default_rng(0).lognormal(0, 8, 2000) * np.resize([1, -1], 2000)
    numbers = np.concatenate([*(numbers.round(digits) for digits in (0, 2, 5, 9)), numbers, [0.0, 1e200]])
    change = Change(times, plus)
    expected = np.array([change(number) for number in numbers.tolist()])
    assert change.applied_to(Column.from_array(numbers)).array().tobytes() == expected.tobytes()


def test_the_cases_digest_is_that_of_their_json(monkeypatch):
    monkeypatch.setattr("lifegrid.study.study._ROWS_AT_ONCE", 30)
    columns = {"account_value": [6000.25 + k for k in range(100)], "age": [40, 41] * 50}
    columns |= {"issue_date": ["2020-01-31"] * 99 + ["2021-02-01"]}
    ids, notes = [f'"é{k}' for k in range(100)], {"count": [1.5] * 100, "ß": ["a, b", "c"] * 50}
    given = dict.fromkeys([*columns, "duration"]) | {"valuation_date": "2026-12-31"}
    cases = {"table": pd.DataFrame({"id": ids} | columns | notes), "labels": ["ß"]}
    described = load_study(study("endowment", cases=cases, **given)).describe()
    assert described["inputs"]["cases"] == digest([ids, columns, notes])
