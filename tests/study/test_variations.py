"""Parameters by a column, schedules of any length, and stresses."""

from pathlib import Path

import pytest

from lifegrid import InputError
from lifegrid.pipeline.keys import keys_of
from lifegrid.study import load_study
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
