"""What the study makes of a policy's dates and amounts."""

from datetime import date

import pytest

from lifegrid import InputError, LifegridWarning
from lifegrid.projection.valuation.lives import Lives
from lifegrid.study import load_study
from tests.support import study


def policy(**changes):
    return Lives(load_study(study("endowment", **{"duration": None} | changes)).cells())


@pytest.mark.parametrize(
    ("given", "months"),
    [
        ({}, 0),
        ({"duration": 7.25}, 87),
        ({"duration": 0.0833}, 1),
        ({"duration_months": 40.5}, 41),
        ({"issue_date": date(2020, 1, 31), "valuation_date": "2020-02-29"}, 1),
        ({"issue_date": "2020-01-01", "valuation_date": "2026-12-31"}, 84),
        ({"issue_date": "2020-01-17", "valuation_date": "2026-12-31"}, 83),
        ({"duration_months": 41, "round_duration": True}, 36),
        ({"duration": 11.6, "round_duration": True}, 132),
        ({"issue_date": "2015-01-10", "valuation_date": "2026-12-31"}, 143),
        ({"issue_date": "2015-01-10", "valuation_date": "2027-01-10"}, 144),
        ({"duration_months": 42, "round_duration": True}, 48),
    ],
)
def test_time_since_issue_is_in_whole_months(given, months):
    assert policy(**given).months == months


@pytest.mark.parametrize(("issued", "age"), [("2020-02-28", 39), ("2020-02-29", 40), ("2021-03-01", 41)])
def test_age_is_last_birthday(issued, age):
    assert policy(age=None, birth_date="1980-02-29", issue_date=issued, duration=1).age == age


@pytest.mark.parametrize(
    ("given", "reason"),
    [
        ({"duration": 1, "duration_months": 12}, "not both"),
        ({"duration": 1, "issue_date": "2020-01-01", "valuation_date": "2021-01-01"}, "not both"),
        ({"issue_date": "2020-01-01"}, "valuation_date is missing"),
        ({"duration": -1}, "from 0 to 150"),
        ({"age": None}, "age is missing"),
        ({"age": None, "birth_date": "1980-01-01"}, "issue_date is missing"),
        ({"duration": 3, "account_value": None}, "account_value is missing"),
        ({"premium": None}, "premium and sum_assured are missing"),
        ({"paid_up": True}, "sum_assured is missing"),
        ({"alpha": "fair"}, "must be a number"),
        ({"surrender_rates": [0.1, 0.1]}, "needs 11 entries.*years = "),
    ],
)
def test_faults(given, reason):
    with pytest.raises(InputError, match=reason):
        policy(**given)


def test_a_valuation_date_that_ages_nothing_is_pointed_out():
    with pytest.warns(LifegridWarning, match="valuation_date has no effect"):
        policy(duration=2, valuation_date="2026-12-31")


def test_the_year_of_issue_is_harmless_with_a_table_that_has_no_years():
    cells = [load_study(study(issue_year=year)).cell(()) for year in (None, 2010)]
    assert cells[0].table_q == cells[1].table_q


def test_an_account_at_issue_is_pointed_out():
    with pytest.warns(LifegridWarning, match="before its first premium"):
        policy(issue_date="2026-12-20", valuation_date="2026-12-31")
