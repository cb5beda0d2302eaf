"""Dates as people spell them: 2026-01-31, 31.01.2026, 1/31/26, 31 Jan 2026, Jan-26 and Excel's 46053."""

import re
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from typing import NamedTuple

from lifegrid.errors import InputError
from lifegrid.inputs.text import plain

DAY_FIRST, MONTH_FIRST, YEAR_FIRST = ORDERS = ("day first", "month first", "year first")
EXCEL = "excel"  # the date_format of Excel's count of days

_TIME = re.compile(r"[ t]\d\d?:\d\d(:\d\d(\.\d+)?)? ?([ap]m|z|[+-]\d\d:?\d\d)?$")
_TIME_IN_FORMAT = re.compile(r"[ T]%[HI].*")
_THREE_NUMBERS = re.compile(r"(\d\d?)[-/. ] ?(\d\d?)[-/. ] ?(\d{4})|(\d\d?)([-/.])(\d\d?)\5(\d\d)")
_YEAR, _NAME, _DAY = r"(?P<year>\d{4}|\d\d)", r"(?P<month>[a-z]{3,10})", r"(?P<day>\d\d?)(?:st|nd|rd|th|er)?"
_WEEKDAY = r"(?:[a-z]+day,? )?"
_UNAMBIGUOUS_FORMS = [
    re.compile(form)
    for form in (
        r"(?P<year>\d{4})[-/.](?P<month>\d\d?)[-/.](?P<day>\d\d?)",
        r"(?P<year>(?:1[89]|2[01])\d\d) ?(?P<month>\d\d) ?(?P<day>\d\d)",
        rf"{_WEEKDAY}{_DAY}\W*{_NAME}\W*{_YEAR}",
        rf"{_WEEKDAY}{_NAME}\W*{_DAY}\W+{_YEAR}",
        rf"(?P<year>\d{{4}})\W{_NAME}\W{_DAY}",
        # Months, with no day. "Set 10" and "Gen 10" are likelier to be names than Italian months.
        r"(?P<year>(?:19|20)\d\d)[-/m](?P<month>\d\d)",
        r"(?P<month>\d\d?)[-/](?P<year>(?:19|20)\d\d)",
        rf"(?!set\b|gen\b){_NAME}\W{{0,2}}(?P<year>(?:19|20)?\d\d)",
        rf"(?P<year>(?:19|20)\d\d)\W{_NAME}",
    )
]
_MONTH_NAMES = [
    "january januar janvier enero gennaio januari",
    "february februar fevrier febrero febbraio februari",
    "march marz mrz mars marzo maart",
    "april avril abril aprile",
    "may mai mayo maggio mei",
    "june juni juin junio giugno",
    "july juli juillet julio luglio",
    "august aout agosto augustus",
    "september septembre septiembre settembre",
    "october oktober octobre octubre ottobre",
    "november novembre noviembre",
    "december dezember decembre diciembre dicembre",
]
_STRPTIME_CODES = {
    "yyyy": "%Y",
    "yy": "%y",
    "mmmm": "%B",
    "mmm": "%b",
    "mm": "%m",
    "m": "%m",
    "dd": "%d",
    "d": "%d",
}


class Spelling(NamedTuple):
    """The dates that a text could stand for."""

    dates: dict[str, date]  # under each of ORDERS that fits it. Empty if it is no day of the calendar
    has_day: bool  # otherwise it names a month, and its dates are the first of that
    has_century: bool  # otherwise its years run from 1969 to 2068


def without_time(text: str) -> str:
    return _TIME.sub("", plain(text))


def _month_named(word: str) -> int:
    """The month whose name starts with `word`, or 0."""
    found = [n for n, names in enumerate(_MONTH_NAMES, 1) if re.search(rf"\b{word}", names)]
    return found[0] if len(found) == 1 else 0


@lru_cache(maxsize=2**14)
def spelling_of(text: str) -> Spelling | None:
    """The dates that a text could stand for, or None if it does not have the shape of a date."""
    bare, has_day = without_time(text) if 5 <= len(text) <= 60 else "", True
    if found := _THREE_NUMBERS.fullmatch(bare):
        first, second, year = re.findall(r"\d+", bare)
        parts = {DAY_FIRST: (year, second, first), MONTH_FIRST: (year, first, second)}
        if len(first) == len(year) == 2:
            parts[YEAR_FIRST] = (first, second, year)
    elif found := next(filter(None, (form.fullmatch(bare) for form in _UNAMBIGUOUS_FORMS)), None):
        year, month, has_day = found["year"], found["month"], "day" in found.groupdict()
        if month.isalpha():  # beside a day, three letters will do, as the name may be in another language
            month = str(_month_named(month) or (_month_named(month[:3]) if has_day else 0))
            if month == "0":
                return None
        parts = dict.fromkeys(ORDERS, (year, month, found["day"] if has_day else "1"))
    else:
        return None
    dates = {}
    for order, (years, month, day) in parts.items():
        century = 0 if len(years) == 4 else 2000 if int(years) < 69 else 1900
        with suppress(ValueError):
            dates[order] = date(century + int(years), int(month), int(day))
    return Spelling(dates, has_day, len(year) == 4)


def excel_date(text: str) -> date | None:
    """The date of an Excel serial number, or None. Any fraction is the time of day, and is dropped."""
    found = re.fullmatch(r"([1-9]\d{2,4})(?:[.,]\d+)?", text)
    return found and date(1899, 12, 30) + timedelta(int(found[1]))


def format_named(text: str) -> str:
    """Convert a study's date_format, such as dd/mm/yyyy or %d/%m/%Y, to strptime's format or to EXCEL."""
    if text.lower() == EXCEL:
        return EXCEL
    if "%" not in text:
        text = re.sub("|".join(_STRPTIME_CODES), lambda letters: _STRPTIME_CODES[letters[0]], text.lower())
    if not all(len(re.findall(f"%[{letters}]", text)) == 1 for letters in ("d", "mbB", "yY")):
        raise InputError(
            f'must place a day, a month and a year, as "dd/mm/yyyy" or "%m/%d/%Y" does, or be "{EXCEL}"'
        )
    return _TIME_IN_FORMAT.sub("", text)


def read_date(text: str, order: str | None = None, form: str | None = None) -> date:
    """Parse a date, refusing any doubt. `order` settles 01/02/2026, and `form` is from `format_named`."""
    bare = without_time(text)
    if form is not None and not re.fullmatch(r"\d{4}-\d\d-\d\d", bare):  # as a workbook's true dates are
        day = _parse_with_format(bare, form)
    else:
        spelling = spelling_of(bare)
        if spelling is None or not (spelling.has_day and spelling.has_century):
            raise InputError(
                "is not a date with a day and a four-digit year, such as 2026-12-31. Save it so, or give "
                "date_format under [cases]"
            )
        days = {spelling.dates[order]} if order in spelling.dates else set(spelling.dates.values())
        if not days:
            raise InputError("is no day of the calendar")
        if len(days) > 1:
            raise InputError(
                'its day and month cannot be told apart. Under [cases], give date_format = "dd/mm/yyyy" or '
                '"mm/dd/yyyy", with the file\'s own separators; elsewhere, write it as 2026-12-31'
            )
        day = days.pop()
    if not 1800 <= day.year <= 2500:
        raise InputError("is not a date between the years 1800 and 2500")
    return day


def _parse_with_format(text: str, form: str) -> date:
    if form == EXCEL and (day := excel_date(text)):
        return day
    if re.fullmatch(r"(%[dmyY]){3}", form):  # a spreadsheet takes it for a number, and drops leading zeros
        text = text.zfill(8 if "%Y" in form else 6)
    try:
        return datetime.strptime(text, form).date()
    except ValueError:
        raise InputError(f"does not fit date_format, {form}") from None
