"""Parameters by a column, schedules of any length, and stresses."""

from pathlib import Path

import numpy as np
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
    cells = [checked.cell(index).parameters for index in np.ndindex(2, 2)]
    assert [(cell.g, cell.alpha) for cell in cells] == [(0.01, 0.3), (0.01, 0.4), (0.02, 0.3), (0.02, 0.4)]


def test_a_label_that_is_not_listed_names_its_row():
    with pytest.raises(
        InputError, match=r"book.csv, row 4, column sex: mortality has no value for 'X'. It lists M, F"
    ):
        book("sex,age\nM,30\n\nX,30\n", mortality=BY_SEX)
    with pytest.raises(InputError, match="did you mean sex"):
        book("sex,age\nM,30\n", mortality=BY_SEX | {"by": "sexe"})


def test_a_schedule_of_any_length_is_the_list_that_it_stands_for():
    for model in ("endowment", "premium_options"):
        ongoing = load_study(study(model, term=6, surrender_adjustment={"years": ["-3%", -0.02], "then": 0}))
        assert keys(ongoing) == keys(
            load_study(
                study(
                    model, term=6, surrender_adjustment=[-0.03, -0.02, 0, 0, 0] + [0] * (model == "endowment")
                )
            )
        )


def test_each_stress_is_the_study_that_one_would_write_by_hand():
    lapses = {"years": [0.1], "then": 0.04}
    stresses = {
        "lapse_up": {"surrender_rates": {"times": 1.5}},
        "costs": {"expense": {"times": 1.1}, "g": {"plus": "1%"}},
        "curve": {"curve": [0.01, 0.02]},
        "older": {"age": {"plus": 2}, "mortality": BY_SEX},
    }
    by_hand = [
        {},
        {"surrender_rates": {"years": [0.15], "then": 0.06}},
        {"expense": 55, "g": 0.03},
        {"r": None, "curve": [0.01, 0.02]},
        {"age": 32, "mortality": "soa:3288"},
    ]
    checked = book("sex,age\nF,30\n", stresses=stresses, surrender_rates=lapses)
    assert checked.axes[-1].labels == ["base", *stresses]
    alone = (study("endowment", **{"age": 30, "surrender_rates": lapses} | changes) for changes in by_hand)
    assert keys(checked) == [keys(load_study(document))[0] for document in alone]
    assert checked.fingerprint != book("sex,age\nF,30\n", stresses=stresses | {"costs": {"g": 0}}).fingerprint


@pytest.mark.parametrize(
    ("stresses", "reason"),
    [
        ({"base": {"g": 0}}, "name of the unstressed study"),
        ({"x": {"expens": 1}}, "did you mean expense"),
        ({"x": {"mortality": {"times": 1.1}}}, "stress mortality_scale"),
        ({"x": {"alpha": {"times": 4}}}, "stresses.x: alpha becomes 1.4: must be a number from 0% to 100%$"),
        ({"x": {"sum_assured": {"times": 2}}}, "sum_assured is not given"),
        ({"x": {"age": {"plus": -35}}}, "stresses.x: book.csv, row 2: age becomes -5"),
        ({"x": {"curve": "down.csv"}}, "down.csv: no such file"),
        ({"x": {"premium_term": 13}}, "stresses.x: premium_term is longer than term"),
        ({"x": {"g": {"times": 2, "minus": 1}}}, "unknown key minus"),
    ],
)
def test_faults_in_stresses(stresses, reason):
    with pytest.raises(InputError, match=reason):
        book("age\n30\n40\n", stresses=stresses)


def test_set_changes_one_parameter_of_a_stress():
    document = study("endowment", stresses={"x": {"g": 0.0, "r": 0.01}})
    assert load_study(document, ["stresses.x.r=5%"]).stresses["x"] == {"g": 0.0, "r": 0.05, "curve": None}


def test_a_designs_guarantee_is_a_schedule_like_any_other():
    stresses = {"up": {"g": {"plus": 0.01}}}
    checked = load_study(study("policy_design", g={"years": [0.01], "then": 0.02}, stresses=stresses))
    assert [checked.cell((k,)).parameters.g for k in (0, 1)] == [(0.01, *[0.02] * 5), (0.02, *[0.03] * 5)]
    with pytest.raises(InputError, match="no number to change"):
        load_study(study("policy_design", g={"low": 0, "high": 0.02}, stresses=stresses))
