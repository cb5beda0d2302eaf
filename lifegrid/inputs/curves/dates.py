"""The dates of a file that holds a curve for each, and the one that the user means."""

import datetime
import re
import warnings
from collections.abc import Mapping
from contextlib import suppress
from functools import lru_cache

from lifegrid.errors import InputError, LifegridWarning
from lifegrid.inputs.tables import Entry, as_text
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.text import plain

LATEST = "latest"
_ORDERS = ("day first", "month first")
_MONTHS = (
    "jan|ene|gen fe[bv] ma?r|maa a[pvb]r ma[iyg]|mei jun|juin|giu "
    "jul|juil|lug aug|aou|ago se[pt] o[ckt]t nov d[ei][cz]"
)
_TIME = re.compile(r"[t ]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|[+-]\d\d:?\d\d)?$")
_HEADING = re.compile(
    r"\b(dates?|datum|stichtag|fecha|data|as ?of|time period)\b(?! type)|^(day|period|time)$"
)
_EXCEL_EPOCH = datetime.date(1899, 12, 30)


def heads_dates(cell: Entry) -> bool:
    return _HEADING.search(worded(cell)) is not None


def date_text(cell: Entry, headed: bool = False) -> str | None:
    """A cell's text if it is a date. Under a heading that says so, Excel's count of days is one too."""
    text = as_text(cell)
    if headed and re.fullmatch(r"[2-6]\d{4}", text):
        return str(_EXCEL_EPOCH + datetime.timedelta(int(text)))
    return text if readings(text) else None


@lru_cache(maxsize=2**14)
def readings(text: str) -> dict[str, datetime.date]:
    """The date that `text` spells under each order of day and month that fits it."""
    text = _TIME.sub("", plain(text)) if 6 <= len(text) <= 40 else ""
    if found := re.fullmatch(
        r"(\d{4})[-/.](\d\d?)[-/.](\d\d?)|((?:19|20)\d\d)(?:(\d\d)(\d\d)|-(\d\d)())", text
    ):
        year, month, day = (part or "1" for part in found.groups() if part is not None)
        spelt = dict.fromkeys(_ORDERS, (month, day))
    elif found := re.fullmatch(r"(\d\d?)([-/.])(\d\d?)\2(\d{4}|\d\d)", text):
        year, spelt = found[4], {_ORDERS[0]: (found[3], found[1]), _ORDERS[1]: (found[1], found[3])}
        if found[2] == ".":  # nobody who writes points puts the month first
            spelt[_ORDERS[1]] = spelt[_ORDERS[0]]
    elif found := re.fullmatch(
        r"(\d\d?)?(?:st|nd|rd|th)?\W*([a-z]{3,10})\W*?(?(1)|(\d\d?)[a-z]{0,2}\W)\W*(\d{4}|\d\d)", text
    ):
        months = [str(n) for n, names in enumerate(_MONTHS.split(), 1) if re.match(names, found[2])]
        year, spelt = (
            found[4],
            dict.fromkeys(_ORDERS if months else (), ("".join(months[:1]), found[1] or found[3])),
        )
    else:
        return {}
    century = 0 if len(year) == 4 else 2000 if int(year) < 69 else 1900
    dates = {}
    for order, (month, day) in spelt.items():
        with suppress(ValueError):
            dates[order] = datetime.date(century + int(year), int(month), int(day))
    return dates


def date_named(value: object) -> str:
    """The `date` of a study, in one form however it was given."""
    text = str(value).strip()
    if text.lower() == LATEST:
        return LATEST
    dates = set(readings(text).values())
    if not dates:
        raise InputError(f'must be a date, such as 2026-01-06, or "{LATEST}"')
    return str(dates.pop()) if len(dates) == 1 else text  # 01/06/2026 can only match the same text


def _orders(texts: Mapping[str, bool]) -> list[str]:
    orders = [order for order in _ORDERS if all(order in readings(text) for text in texts)]
    if not orders:
        raise InputError("has dates with the day first, and others with the month first")
    return orders


def shown(text: str, texts: Mapping[str, bool]) -> str:
    """One of a file's dates as year-month-day, or as it stands if the others leave it in doubt."""
    dates = {readings(text)[order] for order in _orders(texts)}
    return str(dates.pop()) if len(dates) == 1 else text


def choose_date(has_rates: Mapping[str, bool], wanted: str | None) -> set[str]:
    """The file's spellings of the date that is wanted."""
    orders, filled = _orders(has_rates), [text for text, found in has_rates.items() if found]
    if not filled:
        raise InputError("holds no rates")
    first, last = (shown(end(filled, key=lambda t: readings(t)[orders[0]]), has_rates) for end in (min, max))
    if wanted is None and first == last:
        return set(filled)
    span = f'Set date to one from {first} to {last}, or to "{LATEST}"'
    if wanted is None:
        raise InputError(f"has curves for {len(filled):,} dates. {span}")

    def spellings(order: str) -> frozenset[str]:
        day = str(max(readings(text)[order] for text in filled)) if wanted == LATEST else wanted
        return frozenset(text for text in has_rates if str(readings(text)[order]) == day)

    by_order = {order: frozenset([wanted]) if wanted in has_rates else spellings(order) for order in orders}
    choices = set(by_order.values()) - {frozenset()}
    if not choices:
        doubt = ", or its day and month are in doubt" if len(set(readings(wanted).values())) > 1 else ""
        raise InputError(f"has no date {wanted}{doubt}. {span}")
    if len(choices) > 1:
        raise InputError(
            f"its dates, such as {filled[-1]!r}, could have the day or the month first. "
            "Write date just as the file does"
        )
    chosen = set(choices.pop())
    if chosen.isdisjoint(filled):
        raise InputError(f"has no rates on {wanted}. {span}")
    if len(taken := [order for order, found in by_order.items() if found]) < len(orders):
        warnings.warn(
            f"a curve's date {min(chosen)!r} was read with the {taken[0]}, as {wanted}, though nothing in "
            "its file says so. Write date just as the file does to settle it",
            LifegridWarning,
            stacklevel=2,
        )
    return chosen
