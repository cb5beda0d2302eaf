"""The curves that a sheet holds, whatever its layout, before one is chosen."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

from lifegrid.errors import InputError
from lifegrid.inputs.curves.quotes import SPOT, description_of
from lifegrid.inputs.tables import Entry, Rows, as_text, is_number


class Point(NamedTuple):
    row: int  # as the user's editor numbers it
    years: float
    cell: Entry


@dataclass
class Candidate:
    """One of a sheet's curves, with its cells still unparsed."""

    names: list[str]  # the headings and the texts in its rows that tell it from the others
    points: list[Point]
    date: str | None = None
    remarks: list[str] = field(default_factory=list)  # the other texts in its rows
    is_row: bool = False  # it is a row of the sheet, under a row of maturities
    coded: bool = False  # its maturities are inside codes
    fault: str = ""  # why it cannot be read, which matters only if it is chosen

    @property
    def label(self) -> str:
        return " / ".join(self.names)


class CurveTable(NamedTuple):
    """All the curves found in one sheet."""

    title: str
    curves: list[Candidate]
    years_assumed: bool  # its maturities are bare numbers, and nothing gives their unit
    left_out: Sequence[str] = ()  # the labels of rows that hold numbers but no curve, such as an average


def check_one_table(rows: Rows, first: int, last: int) -> None:
    """Refuse a title between the rows numbered `first` and `last` that starts a table of something else."""
    for number, row in enumerate(rows[first:last], first + 1):
        filled = [cell for cell in row if cell != ""]
        if len(filled) == 1 and not is_number(filled[0]):
            said = description_of("", [], [as_text(filled[0])])
            if said and said.kind != SPOT:
                raise InputError(
                    f"row {number} says {said.words!r}, and starts another table. Keep one table in a sheet"
                )
