"""Ages at issue and times since issue, for a block of cells, from whichever durations and dates are given."""

from collections.abc import Callable
from datetime import date

import numpy as np

from lifegrid.columns import Column, distinct_rows
from lifegrid.contract import Cells
from lifegrid.inputs.mortality.table import OLDEST

AGE = ("age", "birth_date", "issue_date")
DURATION = ("duration", "duration_months", "issue_date", "valuation_date")
Fault = tuple[np.ndarray, str | Callable[[int], str]]  # which cells have it; its message, or one by place
_EPOCH = date(1970, 1, 1).toordinal()


def first_faults(*faults: Fault) -> Column:
    """For each cell, the message of the first fault that it has, or ""."""
    messages, codes = {"": 0}, np.zeros(len(faults[0][0]), np.int32)
    for has_it, message in faults:
        places = np.flatnonzero(has_it & (codes == 0))
        texts = [message] if isinstance(message, str) else map(message, places.tolist())
        codes[places] = [messages.setdefault(text, len(messages)) for text in texts]
    return Column(np.array(list(messages), object), codes)


def is_given(column: Column) -> np.ndarray:
    if column.values.dtype != object:
        return np.ones(len(column), bool)
    return np.not_equal(column.values, np.array(None))[column.codes]


def _days(column: Column) -> np.ndarray:
    """A column of dates as datetime64[D]. A missing date becomes 1 January 1970."""
    return column.map(lambda day: day.toordinal() - _EPOCH if day else 0).array(int).astype("datetime64[D]")


def _map_date_pairs(function: Callable[..., np.ndarray], first: Column, second: Column) -> np.ndarray:
    """Apply `function` to two columns of dates, once for each distinct pair, since it is slow."""
    firsts, codes = distinct_rows([first, second], len(first))
    return function(_days(first.take(firsts)), _days(second.take(firsts)))[codes]


def _month_and_day(days: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Months since January 1970, and days since the first of the month."""
    months = days.astype("datetime64[M]")
    return months.astype(int), (days - months).astype(int)


def _months_between(start: np.ndarray, end: np.ndarray) -> np.ndarray:
    """Calendar months from `start` to `end`, with the fraction of the last one."""
    month, day = _month_and_day(start)

    def after(months: np.ndarray) -> np.ndarray:
        """The same day so many months later, or the last day of a shorter month."""
        later = (month + months).astype("datetime64[M]")
        return np.minimum(later.astype("datetime64[D]") + day, (later + 1).astype("datetime64[D]") - 1)

    whole = _month_and_day(end)[0] - month
    whole -= after(whole) > end
    before = after(whole)
    return whole + (end - before) / (after(whole + 1) - before)


def _age_last_birthday(born: np.ndarray, on: np.ndarray) -> np.ndarray:
    (birth_month, birth_day), (month, day) = _month_and_day(born), _month_and_day(on)
    return (month - birth_month - (day < birth_day)) // 12


def age_at_issue(cells: Cells) -> np.ndarray:
    """`age`, or else the age last birthday on `issue_date`."""
    ages = cells["age"].array(float)
    if (missing := np.isnan(ages)).any():
        ages = np.where(
            missing, _map_date_pairs(_age_last_birthday, cells["birth_date"], cells["issue_date"]), ages
        )
    return ages.astype(int)


def age_faults(cells: Cells) -> Column:
    age, born, issued = (is_given(cells[name]) for name in AGE)
    ages = age_at_issue(cells)
    return first_faults(
        (~age & ~born, "age is missing: age at issue. Or give birth_date and issue_date"),
        (age & born, "give age or birth_date, not both"),
        (born & ~issued, "issue_date is missing: with birth_date, it gives the age at issue"),
        (
            (ages < 0) | (ages > OLDEST),
            f"birth_date must be before issue_date, and by no more than {OLDEST} years. "
            "If its years have two digits, save them with four",
        ),
    )


def months_since_issue(cells: Cells) -> np.ndarray:
    """Each cell's unrounded months since issue: 0 if nothing is given, below 0 if not yet issued."""
    in_years, in_months = cells["duration"].array(float), cells["duration_months"].array(float)
    months = np.where(np.isnan(in_years), np.nan_to_num(in_months), 12 * in_years)
    issued, valued = cells["issue_date"], cells["valuation_date"]
    if (by_dates := is_given(issued) & is_given(valued)).any():
        months = np.where(by_dates, _map_date_pairs(_months_between, issued, valued), months)
    return months


def duration_faults(cells: Cells) -> Column:
    years, months, issued, valued = (is_given(cells[name]) for name in DURATION)
    return first_faults(
        (issued & valued & (years | months), "give a duration, or issue_date with valuation_date, not both"),
        (
            issued & valued & (months_since_issue(cells) < 0),
            lambda place: f"issue_date is after valuation_date, {cells['valuation_date'][place]}",
        ),
        (years & months, "give duration or duration_months, not both"),
        (
            issued & ~valued & ~years & ~months,
            "valuation_date is missing: with issue_date, it gives the time since issue",
        ),
    )


def whole_months(exact: np.ndarray, term: np.ndarray, to_anniversary: np.ndarray) -> np.ndarray:
    """Round months since issue to the nearest month or anniversary, but never up to maturity."""
    months = np.floor(exact + 0.5).astype(int)
    if to_anniversary.any():
        months = np.where(to_anniversary & (months > 0), (months + 6) // 12 * 12, months)
    latest = 12 * term - np.where(to_anniversary, 12, 1)
    return np.where(exact < 12 * term - 1e-9, np.minimum(months, latest), months)


def year_of_issue(cells: Cells) -> np.ndarray:
    """The year of issue: `issue_year`, else from `issue_date`, else from `valuation_date`, else 0."""
    stated = cells["issue_year"].map(lambda year: year or 0).array(int)
    dated = cells["issue_date"].map(lambda day: day.year if day else 0).array(int)
    valued = cells["valuation_date"].map(lambda day: 12 * day.year + day.month - 1 if day else 0).array(int)
    counted_back = (valued - np.floor(months_since_issue(cells) + 0.5).astype(int)) // 12
    return np.select([stated > 0, dated > 0, valued > 0], [stated, dated, counted_back], 0)
