import datetime

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import lifegrid
from lifegrid.results.filters import filters_from, parse_filters, select
from tests.outputs.pages import made_up
from tests.support import study

COLUMNS = {
    "g": [0.01, 0.03, 1.0],
    "alpha": ["fair", "0.3", "None"],
    "paid_up": ["true", "false", "true"],
    "smoker": ["False", "TRUE", "True"],
    "tariff": ["1,2", "1", "2"],
    "issue_date": ["2020-01-31", "2021-01-31", "2022-01-31"],
    "sex": ["F", "f", "M"],
}
BOOK = xr.Dataset(coords={"case": list("abc")} | {name: ("case", own) for name, own in COLUMNS.items()})


@pytest.mark.parametrize(
    ("where", "cases"),
    [
        ({"paid_up": True}, "ac"),
        ({"paid_up": np.False_}, "b"),
        ({"paid_up": "True"}, "ac"),
        ({"smoker": True}, "bc"),
        ({"g": np.float32(0.03)}, "b"),
        ({"g": "1%,3%"}, "ab"),
        ({"g": 1}, "c"),
        ({"alpha": "30%"}, "b"),
        ({"alpha": 0.3}, "b"),
        ({"tariff": "1,2"}, "a"),
        ({"tariff": [1, 2]}, "bc"),
        ({"case": {"a", "c"}, "g": 0.01}, "a"),
        ({"issue_date": datetime.date(2021, 1, 31)}, "b"),
        ({"issue_date": [pd.Timestamp("2020-01-31"), np.datetime64("2022-01-31", "ns")]}, "ac"),
    ],
)
def test_a_value_matches_its_label(where, cases):
    assert "".join(select(BOOK, filters_from(where)).case.values) == cases


@pytest.mark.parametrize("nothing", [[], (), set(), np.array([]), pd.Series([], dtype=str)])
def test_an_empty_list_never_selects_everything(nothing):
    with pytest.raises(lifegrid.InputError, match="no value of case"):
        filters_from({"case": nothing})


def test_options_with_one_name_add_up():
    assert select(BOOK, parse_filters(["case=a", " case = c"])).case.values.tolist() == ["a", "c"]


def test_a_mistyped_percentage_selects_nothing():
    with pytest.raises(lifegrid.InputError, match="there is no '3o%'"):
        select(BOOK, parse_filters(["alpha=3o%"]))


def test_a_filter_says_when_letter_case_leaves_labels_out():
    with pytest.warns(lifegrid.LifegridWarning, match="leaves out 'f'"):
        assert select(BOOK, parse_filters(["sex=F"])).case.values.tolist() == ["a"]


def test_a_switch_selects_from_a_book_and_its_total_has_changes():
    policies = pd.DataFrame({"id": ["A", "B"], "paid_up": [True, False], "sum_assured": 20_000})
    results = made_up(study("endowment", cases={"table": policies}, stresses={"up": {"r": 0.04}}))
    lifegrid.export(results, "out.csv", where={"paid_up": True})
    assert set(pd.read_csv("out.csv").case) == {"A"}
    totals = lifegrid.total(results)
    change = (results.liability.sel(stress="up") - results.liability.sel(stress="base")).sum("case")
    np.testing.assert_allclose(totals.liability_change.sel(stress="up"), change, rtol=1e-12)
