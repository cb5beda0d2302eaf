"""One cell of a table: text, or a number if the file stores it as one."""

import re

from lifegrid.errors import InputError
from lifegrid.inputs.tables.numbers import readings

Entry = str | float  # an empty cell is ""
Rows = list[list[Entry]]
STALE = "#STALE!"  # stands for a formula that was never calculated
_NO_DATA = re.compile(r"[-–—.:…x]*|n/?a|n\.a\.|nd|#n/a|nan|null", re.I)


class Percentage(float):
    """A number that a workbook shows with a % sign: 0.03, where its author sees 3%."""


def as_entry(value: object) -> Entry:
    """Convert any value that a library reads from a file to a cell."""
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 2**53:
            return str(value)  # a long policy number, or infinity
        return float(value) if value == value else ""
    return "" if value is None else str(value).strip().strip("\u200b")


def as_text(cell: Entry) -> str:
    """A cell as its author sees it: Excel holds the label 17 as 17.0."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def is_number(cell: Entry) -> bool:
    return not isinstance(cell, str) or cell == STALE or bool(readings(cell))


def is_blank(cell: Entry) -> bool:
    """Whether a cell is empty, or holds one of the signs for a missing value."""
    return isinstance(cell, str) and _NO_DATA.fullmatch(cell) is not None


def check_fresh(text: str) -> None:
    """Refuse a cell that holds a formula with no trustworthy result."""
    if STALE in text:
        raise InputError(f"{text!r} is a formula that was never calculated")
