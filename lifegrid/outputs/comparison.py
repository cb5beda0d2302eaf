"""What changed between two stores, as text tables."""

from collections.abc import Sequence
from typing import NamedTuple

import pandas as pd

from lifegrid.outputs.tables import TextTable, label_text
from lifegrid.results.compare import changes_between
from lifegrid.results.parts import Results


class Comparison(NamedTuple):
    inputs: list[str]
    tables: list[TextTable]
    notes: list[str]
    moves: pd.DataFrame  # the first table's numbers

    def __str__(self) -> str:
        inputs = (
            "\n  ".join(["Inputs that changed:", *self.inputs]) if self.inputs else "The inputs are the same."
        )
        return "\n\n".join([inputs, *map(str, self.tables), "\n".join(self.notes)])

    def __repr__(self) -> str:
        return str(self)


def compare(
    old: Results, new: Results, names: Sequence[str] = (), top: int = 10, total: bool = False
) -> Comparison:
    """Compare two sets of results, and lay out the differences as text tables."""
    inputs, moves, notes = changes_between(old, new, names, top, total)
    tables = [_table(title, frame) for title, frame in moves.items() if len(frame)]
    return Comparison(inputs, tables, notes, next(iter(moves.values()), pd.DataFrame()))


def _table(title: str, frame: pd.DataFrame) -> TextTable:
    formats = {"A": "{:.6g}", "B": "{:.6g}", "change": "{:+.6g}", "in_stderrs": "{:+.1f}"}
    if "in_stderrs" not in frame:  # sums over a book
        names = (name for name in ("A", "gone", "new", "in_both", "B", "change") if name in frame)
        formats = {name: "{:z.2f}" if name in "AB" else "{:+z.2f}" for name in names}
    headings = [*(name for name in frame.columns if name not in formats), *formats]
    rows = [
        [
            "-" if pd.isna(cell) else formats[name].format(cell) if name in formats else label_text(cell)
            for name, cell in zip(headings, cells)
        ]
        for cells in frame[headings].itertuples(index=False)
    ]
    return TextTable(title, headings, rows)
