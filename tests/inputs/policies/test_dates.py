from datetime import date, datetime

import pandas as pd
import pytest

from lifegrid import InputError
from tests.inputs.policies.reading import book

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")
IN_FORCE = {"valuation_date": "2026-09-30", "account_value": 1000}


def issued(*cells, **options):
    return book(pd.DataFrame({"issue_date": cells}), "", IN_FORCE, **options).settings["issue_date"]


@pytest.mark.parametrize(
    ("form", "cell", "day"),
    [
        ("ddmmyy", 11215, date(2015, 12, 1)),
        ("mmddyy", "11215", date(2015, 1, 12)),
        ("yymmdd", 1115, date(2000, 11, 15)),
        ("ddmmyyyy", 1122015, date(2015, 12, 1)),
        ("dd/mm/yy", "01/06/65", date(1965, 6, 1)),
        ("excel", 41215, date(2012, 11, 2)),
        (None, 44239, date(2021, 2, 12)),
        (None, 44239.5, date(2021, 2, 12)),
    ],
)
def test_dates_that_a_spreadsheet_took_for_numbers_or_shortened(form, cell, day):
    assert issued(cell, **({"date_format": form} if form else {})) == [day]


@pytest.mark.parametrize(
    ("cells", "reason"),
    [
        ([41215], "count of days, or a date of six digits.*date_format"),
        ([11215, 150321], "date_format"),
        ([2015], "not a date with a day"),
        (["Dec 2015"], "not a date with a day"),
        (["13/02/2020", 43832], "swapped day and month"),
    ],
)
def test_dates_in_doubt(cells, reason):
    with pytest.raises(InputError, match=reason):
        issued(*cells)


def test_numbers_among_a_frames_dates():
    assert issued(datetime(2020, 1, 2), 20210304, 44259) == [date(2020, 1, 2), *[date(2021, 3, 4)] * 2]


def test_a_short_year_of_birth_comes_before_issue():
    text = "birth_date,issue_date // 23/07/61,15/06/09 // 04/03/45,15/06/09 // 04/03/05,15/06/09"
    births = book(text, "age", IN_FORCE, date_format="dd/mm/yy").settings["birth_date"]
    assert [birth.year for birth in births] == [1961, 1945, 2005]
    with pytest.raises(InputError, match="birth_date must be before issue_date"):
        book("birth_date,issue_date // 23/07/10,15/06/09", "age", IN_FORCE, date_format="dd/mm/yy")
