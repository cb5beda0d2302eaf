"""What a study says about files of scenarios, and what their readers share."""

import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING

import numpy as np

from lifegrid.errors import InputError, listing
from lifegrid.inputs.locations import naming_file
from lifegrid.inputs.tables import Sheet, chosen_sheet
from lifegrid.inputs.text import plain

if TYPE_CHECKING:
    from lifegrid.inputs.tables.columns import Column

SIZE_LIMIT = 2_000_000_000
SERIES = ("deflator", "cash_index", "index", "rate", "bond_price")
COLUMNS = ("scenario", "time", "month", *SERIES)
_SUMMARY = re.compile(r"|mean|average|avg|median|min(imum)?|max(imum)?|total|sum|st(an)?d\w*\.? ?(dev\w*)?")


@dataclass(frozen=True)
class LongFile:
    """One file with a row for each scenario and date. Each of COLUMNS may be given its heading."""

    file: str
    sheet: str | None = None
    scenario: str | None = None
    time: str | None = None
    month: str | None = None
    deflator: str | None = None
    cash_index: str | None = None
    index: str | None = None
    rate: str | None = None
    bond_price: str | None = None
    dates: str | None = None  # the unit of `time`
    step_factors: tuple[str, ...] | None = None  # the series that hold each step's factor, and not a level
    decimal: str | None = None
    ignore_others: bool = field(default=False, compare=False)  # no warning of columns that are not used


@dataclass(frozen=True)
class WideFiles:
    """A file for each of SERIES, with a row for each scenario and a column for each date."""

    index: str
    deflator: str | None = None
    cash_index: str | None = None
    rate: str | None = None
    bond_price: str | None = None
    dates: str | None = None  # the unit of bare numbers
    rows: str | None = None  # "scenarios", or "dates" if each column is a scenario
    step_factors: tuple[str, ...] | None = None
    decimal: str | None = None

    @property
    def file(self) -> str:
        return self.index


@contextmanager
def table_in(
    file: str, folder: str, sheet: str | None, usable: Callable[[Sheet], bool], decimal: str | None
) -> Iterator[Sheet]:
    """Open a file's table. An error in the body gets the file's name."""
    with naming_file(file), chosen_sheet(file, folder, sheet, usable, SIZE_LIMIT, decimal) as table:
        yield table


def numbers_in(
    table: Sheet, column: "Column", rows: np.ndarray, heading: str, blanks: bool = False
) -> np.ndarray:
    """A column's numbers. An empty cell is refused, or with `blanks` is NaN."""
    numbers = table.numbers(column)
    if len(wrong := np.flatnonzero(np.isnan(numbers) & (column.filled() | (not blanks)))):
        text = column.take(wrong[:1]).texts()[0].as_py()
        try:
            table.number(text)
            fault = f"{text!r} is not a number" if text else "is empty"
        except InputError as error:
            fault = str(error)
        raise InputError(f"row {rows[wrong[0]]}, column {heading}: {fault}")
    return numbers


def scenario_order(ids: Sequence[str]) -> list[int]:
    """The indices that sort scenarios by number, or the file's order if they have names.

    Either order keeps antithetic pairs together. Refuses a summary, such as a mean, among the scenarios.
    """
    words = [name for name in ids if not re.fullmatch(r"\d+", name)]
    odd = words if 2 * len(words) <= len(ids) else [name for name in words if _SUMMARY.fullmatch(plain(name))]
    if odd:
        raise InputError(
            f"has {listing(map(repr, odd), 5)} among its scenarios. Each scenario counts once, so remove any "
            "summary or central one; if there is none, number them all"
        )
    return sorted(range(len(ids)), key=lambda k: k if words else int(ids[k]))
