"""Dates as people spell them: 2026-01-31, 31.01.2026, 1/31/2026, 31 Jan 2026 and 20260131."""

import re
from collections.abc import Iterable
from datetime import date, datetime

from lifegrid.errors import InputError
from lifegrid.inputs.text import plain

_TIME = re.compile(r"[ t]\d{1,2}:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|[+-]\d\d:?\d\d)?$")
_TIME_IN_FORM = re.compile(r"[ T]%[HI].*")
_YEAR_FIRST = re.compile(r"(\d{4})[-/. ]?(\d\d)[-/. ]?(\d\d)|(\d{4})[-/.](\d\d?)[-/.](\d\d?)")
_YEAR_LAST = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4})")
_NAMED = re.compile(
    r"(?:[a-z]+day,? )?(?:(\d\d?)(?:st|nd|rd|th|er)?[-/. ]*([a-z]{3,})"
    r"|([a-z]{3,})[-/. ]*(\d\d?)(?:st|nd|rd|th)?\b)"
    r"[-/., ]*(\d{4})"
)
# How the months' names start, in English, German, French and Spanish.
_MONTHS = ["jan|ene", "fe[bv]", "mar|mrz", "a[pvb]r", "ma[yi]", "jun|juin"]
_MONTHS += ["jul|juil", "a[ou][gu]|ago", "sep", "o[ck]t", "nov", "d[ei][cz]"]
_LETTERS = {"yyyy": "%Y", "yy": "%y", "mmmm": "%B", "mmm": "%b", "mm": "%m", "m": "%m", "dd": "%d", "d": "%d"}


def format_named(text: str) -> str:
    """strptime's format, from itself or from a spreadsheet's, such as dd/mm/yyyy."""
    if "%" not in text:
        text = re.sub("|".join(_LETTERS), lambda letters: _LETTERS[letters[0]], text.lower())
    if not all(re.search(f"%[{letters}]", text) for letters in ("d", "mbB", "yY")):
        raise InputError('must place a day, a month and a year, as "dd/mm/yyyy" or "%m/%d/%Y" does')
    return text


def _bare(text: str) -> str:
    return _TIME.sub("", plain(text))


def day_comes_first(texts: Iterable[str]) -> bool | None:
    """What a file's dates show of their order, if they show anything."""
    shown = {}
    for text in texts:
        if (parts := _YEAR_LAST.fullmatch(_bare(text))) and (int(parts[1]) > 12) != (int(parts[2]) > 12):
            shown[int(parts[1]) > 12] = text
    if len(shown) > 1:
        raise InputError(f"its dates are in two orders: {shown[True]!r} and {shown[False]!r}")
    return next(iter(shown), None)


def check_not_half_converted(texts: Iterable[str]) -> None:
    """A spreadsheet that expects the other order converts just the dates that it can misread."""
    bare = list(map(_bare, texts))
    converted = [text for text in bare if _YEAR_FIRST.fullmatch(text)]
    left = next(filter(_YEAR_LAST.fullmatch, bare), None)
    if left and converted and all(re.search(r"-(0\d|1[012])$", text) for text in converted):
        raise InputError(
            f"holds both {converted[0]} and {left}. A spreadsheet may have swapped day and month in the "
            "dates that it converted; export them all in one form"
        )


def read_date(text: str, day_first: bool | None = None, form: str | None = None) -> date:
    bare = _bare(text)
    try:
        if form is not None and not re.fullmatch(r"\d{4}-\d\d-\d\d", bare):  # as a workbook's true dates are
            if re.fullmatch(r"(%[dm]){2}%Y", form):
                bare = bare.zfill(8)  # a spreadsheet drops the leading 0
            return datetime.strptime(bare, _TIME_IN_FORM.sub("", form)).date()
        if parts := _YEAR_FIRST.fullmatch(bare):
            year, month, day = map(int, filter(None, parts.groups()))
        elif parts := _YEAR_LAST.fullmatch(bare):
            day, month, year = map(int, parts.groups())
            if day_first is None and day != month and max(day, month) <= 12:
                raise InputError(
                    'its day and month cannot be told apart. Under [cases], give date_format = "dd/mm/yyyy" '
                    "or "
                    '"mm/dd/yyyy", with the file\'s own separators; elsewhere, write it as 2026-12-31'
                )
            if day_first is False or (day_first is None and month > 12):
                day, month = month, day
        elif parts := _NAMED.fullmatch(bare):
            name, day, year = parts[2] or parts[3], int(parts[1] or parts[4]), int(parts[5])
            month = next((number for number, start in enumerate(_MONTHS, 1) if re.match(start, name)), 0)
        else:
            raise InputError(
                "is not a date with a four-digit year, such as 2026-12-31. Save it so, or give date_format "
                "under [cases]"
            )
        if not 1800 <= year <= 2500:
            raise InputError("is not a date between the years 1800 and 2500")
        return date(year, month, day)
    except InputError:
        raise
    except ValueError:
        raise InputError(
            f"does not fit date_format, {form}" if form else "is no day of the calendar"
        ) from None
