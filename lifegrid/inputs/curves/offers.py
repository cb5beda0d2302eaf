"""The curves that a sheet offers, whatever its layout."""

from dataclasses import dataclass, field
from typing import NamedTuple

from lifegrid.errors import InputError
from lifegrid.inputs.curves.quotes import SPOT, said_of
from lifegrid.inputs.tables import Entry, Rows, as_text, is_number


class Point(NamedTuple):
    row: int  # as the user's editor numbers it
    years: float
    cell: Entry


@dataclass
class Offer:
    """One curve, before anything is made of its numbers."""

    names: list[str]  # the headings and the texts in its rows that tell it from the others
    points: list[Point]
    date: str | None = None
    remarks: list[str] = field(default_factory=list)  # the other texts in its rows
    across: bool = False  # its maturities run across the page
    coded: bool = False  # its maturities are inside codes
    fault: str = ""  # why it cannot be read, which matters only if it is chosen

    @property
    def label(self) -> str:
        return " / ".join(self.names)


class Offers(NamedTuple):
    title: str
    curves: list[Offer]


def check_one_table(rows: Rows, first: int, last: int) -> None:
    """Refuse a title between the rows numbered `first` and `last` that starts a table of something else."""
    for number, row in enumerate(rows[first:last], first + 1):
        filled = [cell for cell in row if cell != ""]
        if len(filled) == 1 and not is_number(filled[0]):
            said = said_of("", [], [as_text(filled[0])])
            if said and said.kind != SPOT:
                raise InputError(
                    f"row {number} says {said.words!r}, and starts another table. Keep one table in a sheet"
                )
