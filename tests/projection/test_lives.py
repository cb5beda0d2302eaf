"""Ages, durations, terms and death rates of a block, against the same worked out for one life at a time."""

import json
import re
from datetime import date, timedelta

import numpy as np
import pandas as pd
import pytest
from dateutil.relativedelta import relativedelta

from lifegrid import InputError, LifegridWarning
from lifegrid.inputs.mortality import Source, load
from lifegrid.parameters.sources import ImprovementScale
from lifegrid.projection.valuation.lives import Lives
from lifegrid.store.inputs_used import inputs_used
from lifegrid.study import load_study

FUND = {"single_premium": 100, "account_value": 0, "r": 0.03, "sigma": 0.1}
IAR = {"mortality": "soa:2585", "improvement": "soa:2583", "improvement_from": 2012}


def studied(cases=None, stresses=None, **parameters):
    document = {"model": "unit_linked", "parameters": FUND | parameters, "stresses": stresses or {}}
    return load_study(document | ({} if cases is None else {"cases": pd.DataFrame(cases)}))


def lives_of(cases=None, **parameters):
    return Lives(studied(cases, **parameters).cells())


def rates_of(lives, place=0):
    return lives.death_rates(np.array([place]))[0].tolist()


@pytest.mark.parametrize("valued", [date(2026, 12, 31), date(2028, 2, 29), date(2027, 3, 30)])
def test_dates_give_the_age_last_birthday_and_the_nearest_month(valued):
    generator = np.random.default_rng(1)
    issued = [valued - timedelta(days) for days in range(1500)]
    born = [day - timedelta(int(generator.choice([-1, 0, 1, 200]) + 365.25 * 40)) for day in issued]
    lives = lives_of(
        {"issue_date": issued, "birth_date": born}, valuation_date=valued, term=9, mortality="soa:42"
    )

    def nearest(day):  # of two that are as near, the later
        return min(range(60), key=lambda months: (abs(day + relativedelta(months=months) - valued), -months))

    assert lives.age.tolist() == [relativedelta(*pair).years for pair in zip(issued, born)]
    assert lives.months[::7].tolist() == list(map(nearest, issued[::7]))


def test_a_term_for_life_ends_with_the_tables_last_age_and_certain_death():
    cases = {
        "age": [0, 30, 30, 110, 100],
        "term": ["life", "Life", 105, "life", "life"],
        "duration": [0, 0, 0, 3, 21],
    }
    lives = lives_of(cases, mortality="soa:2585", mortality_scale=0.5)
    assert lives.term[:4].tolist() == [121, 91, 105, 11]
    assert rates_of(lives, 3)[-3:] == [0.2, 0.2, 1.0]  # the table has 0.4, 0.4 and 1
    assert [reason.partition("has no ")[2] for reason in lives.outside_table] == [
        *("", "", "rate for age 121"),
        *("", "rate for age 121"),
    ]


def test_a_term_for_life_on_a_table_of_working_ages_is_warned_of():
    with pytest.warns(LifegridWarning, match="ends at age 61"):
        lives_of(age=60, term="life", mortality={"first_age": 60, "q": [0.01, 0.02]})


def test_improvement_is_the_product_over_calendar_years():
    table, scale = load(Source("soa:3287")), ImprovementScale().read("soa:3610")
    generator = np.random.default_rng(2)
    ages, months = generator.integers(0, 80, 40), generator.integers(0, 300, 40)
    basis = {
        "mortality": "soa:3287",
        "improvement": "soa:3610",
        "improvement_from": 2015,
        "mortality_scale": 1.2,
    }
    lives = lives_of({"age": ages, "duration_months": months}, term=40, valuation_date="2026-06-30", **basis)
    for place, (age, past) in enumerate(zip(ages.tolist(), months.tolist())):
        issue_year, expected = (date(2026, 6, 30) - relativedelta(months=past)).year, []
        for t, q in enumerate(table.rates(age, 40)):
            for year in range(2016, issue_year + t + 1):
                q *= 1 - scale.rates[min(max(age + t, 20), 120) - 20, min(year, 2036) - 1951]
            expected.append(min(1.2 * q, 1))
        assert rates_of(lives, place) == pytest.approx(expected, rel=1e-13)


@pytest.mark.parametrize(
    "dates",
    [
        {"issue_year": 1990, "duration": 3},
        {"issue_date": "1990-12-31", "duration": 3},
        {"issue_date": "1990-01-01", "valuation_date": "1993-01-01"},
        {"valuation_date": "1993-12-31", "duration_months": 47},
    ],
)
def test_a_table_by_year_follows_the_cohort_from_the_date_of_issue(dates):
    lives = lives_of(age=40, term=10, mortality="soa:1501", **dates)
    assert rates_of(lives) == [load(Source("soa:1501")).by_year[40 + t, 1990 + t] for t in range(10)]


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        ({"improvement_from": None, "issue_year": 2020}, "improvement_from is missing"),
        ({}, "give valuation_date, issue_date or issue_year"),
        ({"improvement": None, "mortality": "soa:1501"}, "for a policy in force its dates"),
        ({"improvement": "soa:2585", "issue_year": 2020}, "is not an improvement scale"),
        ({"term": 151}, 'from 1 to 150 or "life"'),
        ({"term": "life", "issue_year": 2020, "surrender_rates": [0.1] * 5}, "a term of 56 needs 56 entries"),
    ],
)
def test_a_basis_that_cannot_give_rates_is_refused(changes, fault):
    given = {
        name: value for name, value in (IAR | {"age": 65, "term": 5} | changes).items() if value is not None
    }
    with pytest.raises(InputError, match=fault):
        studied(**given)


@pytest.mark.parametrize(
    ("heading", "cell", "warning"),
    [
        ("improvement", "yes", "no effect without improvement_from"),
        ("Improvement from", 2012, "no effect without improvement[.]"),
        ("improvements", "none", "Only labels"),
        ("Improvement rate", 0.01, "Only labels"),
    ],
)
def test_a_label_stays_one_in_a_study_with_no_improvement(heading, cell, warning):
    life = {"term": 5, "mortality": "soa:2585"}
    with pytest.warns(LifegridWarning) as caught:
        labelled = lives_of({"age": [65], heading: [cell]}, **life)
    assert any(re.search(warning, str(own.message)) for own in caught)
    assert rates_of(labelled) == rates_of(lives_of(age=65, **life))


@pytest.mark.parametrize(
    "in_file", [["improvement"], ["improvement_from"], ["improvement", "improvement_from"]]
)
def test_columns_may_set_the_improvement(in_file):
    given = IAR | {"improvement": "2%", "age": 65, "term": 5, "issue_year": 2020}
    rest = {name: value for name, value in given.items() if name not in in_file}
    from_file = lives_of({name: [given[name]] for name in in_file}, **rest)
    assert rates_of(from_file) == rates_of(lives_of(**given))


def test_improving_a_table_that_already_improves_is_warned_of():
    with pytest.warns(LifegridWarning, match="counted twice"):
        studied(
            age=40, term=5, mortality="soa:1501", improvement="1%", improvement_from=1990, issue_year=1995
        )


def test_the_store_records_the_rates_that_are_used():
    cases = {"age": [65, 65, 70], "term": ["life", 20, 10], "duration": [0, 5, 0]}
    study = studied(cases, {"flat": {"improvement": "2%"}}, **IAR, valuation_date="2026-12-31")
    record, lives = json.loads(json.dumps(inputs_used(study))), Lives(study.cells())
    kept = {(record["tables"][k]["name"], year, age): rates for k, _, year, age, rates in record["lives"]}
    assert len(kept) == 6
    for place, (case, stress) in enumerate(np.ndindex(3, 2)):
        name = f"soa:2585, improved by {['soa:2583', '2%'][stress]} from 2012" + (
            ", for life" if case == 0 else ""
        )
        assert kept[name, 2026 - cases["duration"][case], cases["age"][case]] == rates_of(lives, place)
