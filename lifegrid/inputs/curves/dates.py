"""Choosing a date in a file that holds a curve for each of many dates."""

import re
from collections.abc import Mapping
from datetime import date

from lifegrid.errors import InputError, warn
from lifegrid.inputs.tables import Entry, as_text
from lifegrid.inputs.tables.dates import DAY_FIRST, MONTH_FIRST, ORDERS, YEAR_FIRST, excel_date, spelling_of
from lifegrid.inputs.tables.headings import worded

LATEST = "latest"
_HEADING = re.compile(
    r"\b(dates?|datum|stichtag|fecha|data|as ?of|time period)\b(?! type)|^(day|period|time)$"
)


def heads_dates(cell: Entry) -> bool:
    """Whether a cell is the heading of a column of dates."""
    return _HEADING.search(worded(cell)) is not None


def date_text(cell: Entry, headed: bool = False) -> str | None:
    """A cell's text if it is a date. Under a heading that says so, Excel's count of days is one too."""
    text = as_text(cell)
    if headed and re.fullmatch(r"[2-6]\d{4}", text):
        return str(excel_date(text))
    return text if _dates_by_order(text) else None


def _dates_by_order(text: str) -> dict[str, date]:
    """The date that `text` spells under each order that fits it."""
    dates = spelling.dates if (spelling := spelling_of(text)) else {}
    if re.match(r"\d\d?\.\d", text):  # nobody who writes points puts the month first
        dates = {order: day for order, day in dates.items() if order != MONTH_FIRST}
        dates |= {MONTH_FIRST: dates[DAY_FIRST]} if DAY_FIRST in dates else {}
    return dates


def _named_dates(text: str) -> set[date]:
    """The dates that a study's `date` could mean. The year is read first only if it cannot come last."""
    dates = _dates_by_order(text)
    return {day for order, day in dates.items() if order != YEAR_FIRST} or set(dates.values())


def date_named(value: object) -> str:
    """The `date` of a study, in one form however it was given."""
    text = str(value).strip()
    if text.lower() == LATEST:
        return LATEST
    if not (dates := _named_dates(text)):
        raise InputError(f'must be a date, such as 2026-01-06, or "{LATEST}"')
    return str(dates.pop()) if len(dates) == 1 else text  # 01/06/2026 can only match the same text


def _fitting_orders(texts: Mapping[str, bool]) -> list[str]:
    return [order for order in ORDERS if all(order in _dates_by_order(text) for text in texts)]


def _order_score(texts: Mapping[str, bool], order: str) -> tuple[bool, int]:
    """Score an order of day, month and year, lowest best: whether the dates are unsorted, and their span."""
    days = [_dates_by_order(text)[order] for text in texts]
    return sorted(days) not in (days, days[::-1]), (max(days) - min(days)).days


def _likely_orders(texts: Mapping[str, bool]) -> list[str]:
    """The likely orders of day, month and year in a file. Year first must score better than the others."""
    if not (orders := _fitting_orders(texts)):
        raise InputError("has dates with the day first, and others with the month first")
    usual = [order for order in orders if order != YEAR_FIRST]
    if usual == orders or all(
        _order_score(texts, YEAR_FIRST) < _order_score(texts, order) for order in usual
    ):
        return orders
    return usual


def shown(text: str, texts: Mapping[str, bool]) -> str:
    """Format one of a file's dates as year-month-day, or leave it as written if its order is in doubt."""
    dates = {_dates_by_order(text)[order] for order in _likely_orders(texts)}
    return str(dates.pop()) if len(dates) == 1 else text


def choose_date(has_rates: Mapping[str, bool], wanted: str | None) -> set[str]:
    """The file's spellings of the date `wanted`, or of its only date.

    `has_rates` holds all the file's dates, in the file's order, and says whether each has any rates.
    """
    orders, filled = _likely_orders(has_rates), [text for text, found in has_rates.items() if found]
    if not filled:
        raise InputError("holds no rates")
    first, last = (
        shown(end(filled, key=lambda t: _dates_by_order(t)[orders[0]]), has_rates) for end in (min, max)
    )
    if wanted is None and first == last:
        return set(filled)
    span = f'Set date to one from {first} to {last}, or to "{LATEST}"'
    if wanted is None:
        raise InputError(f"has curves for {len(filled):,} dates. {span}")

    def spellings(order: str) -> frozenset[str]:
        if wanted in has_rates:
            return frozenset([wanted])
        day = str(max(_dates_by_order(text)[order] for text in filled)) if wanted == LATEST else wanted
        return frozenset(text for text in has_rates if str(_dates_by_order(text)[order]) == day)

    by_order = {order: spellings(order) for order in _fitting_orders(has_rates)}
    choices = {by_order[order] for order in orders if by_order[order]} or set(filter(None, by_order.values()))
    if not choices:
        doubt = ", or its day and month are in doubt" if len(_named_dates(wanted)) > 1 else ""
        raise InputError(f"has no date {wanted}{doubt}. {span}")
    if len(choices) > 1 and YEAR_FIRST in orders:
        raise InputError(
            f"its dates, such as {filled[-1]!r}, could have the year first or last. Set date to the one that "
            "you want, as in 2026-01-31, or save its years with four digits"
        )
    if len(choices) > 1:
        raise InputError(
            f"its dates, such as {filled[-1]!r}, could have the day or the month first. "
            "Write date just as the file does"
        )
    chosen = set(choices.pop())
    if chosen.isdisjoint(filled):
        raise InputError(f"has no rates on {wanted}. {span}")
    usual = [order for order in orders if order != YEAR_FIRST]
    if 0 < len(taken := [order for order in usual if by_order[order]]) < len(usual):
        warn(
            f"a curve's date {min(chosen)!r} was read with the {taken[0]}, as {wanted}, though nothing in "
            "its file says so. Write date just as the file does to settle it"
        )
    rival = by_order.get(YEAR_FIRST)
    if wanted == LATEST and rival and rival != chosen and not _order_score(has_rates, YEAR_FIRST)[0]:
        warn(
            f"a curve's latest date was taken to be {min(chosen)!r}. If its years come first, that is "
            f"{min(rival)!r}. Set date to the one that you want, as in 2026-01-31"
        )
    return chosen
