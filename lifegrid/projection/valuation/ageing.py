"""How old a policy is, and how old its holder was, from whichever of the durations and dates are given."""

import calendar
import math
from datetime import date
from functools import lru_cache

from lifegrid.errors import InputError
from lifegrid.inputs.mortality.table import OLDEST


def _months_after(start: date, months: int) -> date:
    year, month = divmod(12 * start.year + start.month - 1 + months, 12)
    return date(year, month + 1, min(start.day, calendar.monthrange(year, month + 1)[1]))


@lru_cache(maxsize=65536)
def _months_between(start: date, end: date) -> float:
    months = 12 * (end.year - start.year) + end.month - start.month
    months -= _months_after(start, months) > end
    before, after = _months_after(start, months), _months_after(start, months + 1)
    return months + (end - before) / (after - before)


def months_in_force(
    duration: float | None,
    duration_months: float | None,
    issue_date: date | None,
    valuation_date: date | None,
    round_duration: bool,
    term: int,
) -> int:
    """To the nearest month or anniversary. A policy that has yet to mature is never rounded onto its term."""
    if issue_date is not None and valuation_date is not None:
        if duration is not None or duration_months is not None:
            raise InputError("give a duration, or issue_date with valuation_date, not both")
        if issue_date > valuation_date:
            raise InputError(f"issue_date is after valuation_date, {valuation_date}")
        exact = _months_between(issue_date, valuation_date)
    elif duration is not None:
        if duration_months is not None:
            raise InputError("give duration or duration_months, not both")
        exact = 12 * duration
    elif duration_months is None and issue_date is not None:
        raise InputError("valuation_date is missing: with issue_date, it gives the time since issue")
    else:
        exact = duration_months or 0
    months = math.floor(exact + 0.5)
    if round_duration and months > 0:
        months = (months + 6) // 12 * 12
    return min(months, 12 * term - (12 if round_duration else 1)) if exact < 12 * term - 1e-9 else months


def months_left(term: int, months: int) -> int:
    """None are, for a policy that is past its term or not yet issued."""
    return max(12 * term - months, 0) if months >= 0 else 0


def age_at_issue(age: int | None, birth_date: date | None, issue_date: date | None) -> int:
    """The age last birthday."""
    if birth_date is None:
        if age is None:
            raise InputError("age is missing: age at issue. Or give birth_date and issue_date")
        return age
    if age is not None:
        raise InputError("give age or birth_date, not both")
    if issue_date is None:
        raise InputError("issue_date is missing: with birth_date, it gives the age at issue")
    age = issue_date.year - birth_date.year
    age -= (issue_date.month, issue_date.day) < (birth_date.month, birth_date.day)
    if not 0 <= age <= OLDEST:
        raise InputError(
            f"birth_date must be before issue_date, and by no more than {OLDEST} years. "
            "If its years have two digits, save them with four"
        )
    return age
