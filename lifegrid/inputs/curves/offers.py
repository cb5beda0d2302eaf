"""The curves that a sheet offers, whatever its layout."""

from dataclasses import dataclass, field
from typing import NamedTuple

from lifegrid.inputs.tables import Entry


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

    @property
    def label(self) -> str:
        return " / ".join(self.names)


class Offers(NamedTuple):
    title: str
    curves: list[Offer]
