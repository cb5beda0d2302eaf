"""The dates in a policy file, whose columns together settle the order of day and month."""

import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from datetime import date

from lifegrid.errors import InputError
from lifegrid.inputs.tables.dates import EXCEL, excel_date, read_date, spelling_of, without_time

_FIRST_SHORT_YEAR = 1950  # two digits stand for the hundred years from this one
_SIX_DIGITS = ("%d%m%y", "%m%d%y", "%y%m%d")


def order_is_open(texts: Sequence[str]) -> bool:
    """Whether some of these dates could have day or month first, and none of them shows which."""
    doubtful = (len(set(spelling.dates.values())) > 1 for spelling in filter(None, map(spelling_of, texts)))
    return any(doubtful) and not _orders_shown(texts)


def date_reader(own: Sequence[str], in_file: Sequence[str], form: str | None) -> Callable[[str], date]:
    """Make the function that parses one column's dates.

    `own` are the column's distinct cells, `in_file` those of all columns of dates, and `form` the study's
    date_format.
    """
    _check_not_half_converted([text if form else _as_iso(text) for text in own])
    if form is None:
        _check_serial_numbers(in_file)
        if len(shown := _orders_shown(in_file)) > 1:
            raise InputError("its dates are in two orders: " + " and ".join(map(repr, shown.values())))
        order = next(iter(shown), None)
        return lambda text: read_date(_as_iso(text), order)

    def read(text: str) -> date:
        day = read_date(text, form=form)
        short = "%y" in form and not re.match(r"\d{4}-", text)
        return day.replace(year=day.year - 100) if short and day.year >= _FIRST_SHORT_YEAR + 100 else day

    return read


def born_before_issue(birth: date, issue: date) -> date:
    """Move a date of birth back a century, if its two-digit year put it ten years or more after issue.

    One that is sooner after issue is left, as it may be mistyped.
    """
    in_wrong_century = birth.year > 2000 and birth.year - issue.year >= 10
    return birth.replace(year=birth.year - 100) if in_wrong_century else birth


def _as_iso(text: str) -> str:
    """Convert a five-digit Excel serial number to year-month-day. A shorter one could be a year."""
    return str(excel_date(text) or text) if re.fullmatch(r"\d{5}([.,]\d+)?", text) else text


def _check_serial_numbers(texts: Sequence[str]) -> None:
    """Refuse dates that could be Excel serial numbers or six-digit dates: 11215 may be 011215."""
    if not texts or not all(re.fullmatch(r"\d{5,6}", text) for text in texts):
        return
    for form in _SIX_DIGITS:
        with suppress(InputError):
            for text in texts:
                read_date(text, form=form)
            break
    else:
        return
    raise InputError(
        f"{texts[0]} could be Excel's count of days, or a date of six digits. Under [cases], give "
        f'date_format = "{EXCEL}" for the first, or else "ddmmyy", "mmddyy" or "yymmdd"'
    )


def _orders_shown(texts: Sequence[str]) -> dict[str, str]:
    """Each order of day and month that is the only one to fit some date, with such a date."""
    shown = {}
    for text in texts:
        if (spelling := spelling_of(text)) and spelling.has_century and len(spelling.dates) == 1:
            shown[next(iter(spelling.dates))] = text
    return shown


def _check_not_half_converted(texts: Sequence[str]) -> None:
    """Refuse a column in which a spreadsheet may have swapped day and month.

    A spreadsheet that expects the other order converts just the dates that it can misread.
    """
    bare = list(map(without_time, texts))
    converted = [text for text in bare if re.fullmatch(r"\d{4}-\d\d-\d\d", text)]
    left = next((text for text in bare if re.fullmatch(r"(\d\d?[-/. ] ?){2}\d{4}", text)), None)
    if left and converted and all(int(text[-2:]) <= 12 for text in converted):
        raise InputError(
            f"holds both {converted[0]} and {left}. A spreadsheet may have swapped day and month in the "
            "dates that it converted; export them all in one form"
        )
