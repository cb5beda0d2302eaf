import pytest

from lifegrid import InputError, LifegridWarning
from tests.inputs.reading import curve

pytestmark = pytest.mark.filterwarnings("error::lifegrid.LifegridWarning")


def row_chosen(dates, date="latest"):
    """Counted from 1."""
    rows = (f"{day},{n}%,{n}%" for n, day in enumerate(dates.split(", "), 1))
    return round(100 * curve(" // ".join(["Spot rates", "Date,1Y,5Y", *rows]), date=date).spots[0])


@pytest.mark.parametrize(
    "dates",
    [
        *("Dec-25, Jan-26", "Dez 25, Jan 26", "December 2025, January 2026", "12/2025, 01/2026"),
        *("2025M12, 2026M01", "30/12/25, 31/12/25, 02/01/26", "31.12.24, 31.12.25", "99/12/31, 00/01/31"),
    ],
)
def test_the_latest_date(dates):
    assert row_chosen(dates) == dates.count(",") + 1


@pytest.mark.parametrize("dates", ["25/12/31, 26/01/30", "25.12.31, 26.01.30"])
def test_a_year_that_could_come_first_is_settled_by_a_full_date(dates):
    with pytest.raises(InputError, match=r"year first or last. Set date"):
        row_chosen(dates)
    assert (row_chosen(dates, "2025-12-31"), row_chosen(dates, "2026-01-30")) == (1, 2)


def test_a_year_that_is_less_likely_to_come_first_gets_a_warning():
    with pytest.warns(LifegridWarning, match="If its years come first, that is '25/12/30'"):
        assert row_chosen("24/01/31, 25/12/30") == 1
