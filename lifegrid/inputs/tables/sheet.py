"""A sheet of cells, read by the row if it is short, or in batches of columns if it is long."""

import math
import re
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext, suppress
from functools import cache, cached_property
from typing import TYPE_CHECKING

import numpy as np

from lifegrid.errors import InputError, warn
from lifegrid.inputs.limits import check_rectangle
from lifegrid.inputs.tables.cells import Entry, Rows, check_fresh
from lifegrid.inputs.tables.numbers import marks_shown, other_reading, parse_number, readings

if TYPE_CHECKING:  # Arrow takes a while to import, and short tables do not need it
    from lifegrid.inputs.tables.columns import Batch, Column

Place = tuple[int, int]  # row and column, from 0


class Sheet:
    """A rectangle of cells. Row i is the one that the user's editor numbers i + 1.

    A format overrides `_load`. If its files can be long, it also overrides `head` and `_read_batches`.
    """

    file = ""  # for messages, where it is known
    delimiter = ""
    points_usual = True  # whether 1.200 is a decimal, where no other cell tells
    guessed_encoding = False
    hides_errors = False  # whether a cell such as #REF! reads as empty
    merged: Sequence[tuple[Place, Place]] = ()  # the first and last cell of each merged range

    def __init__(self, cells: Rows | None = None, name: str = "", decimal: str | None = None) -> None:
        self._cells, self.name = cells or [], name
        self.decimal = decimal  # the decimal mark, if the study states it
        self.empty_rows = 0  # how many `filled_batches` has skipped
        self._number_marks: set[str] | None = None
        self._label_marks: Callable[[], set[str]] = set
        self._warned = False

    def _load(self) -> Rows:
        return self._cells

    @cached_property
    def rows(self) -> Rows:
        """All the cells, in rows of one length."""
        rows = self._load()
        width = max(map(len, rows), default=0)
        check_rectangle(len(rows), width)
        return [row + [""] * (width - len(row)) for row in rows]

    @property
    def head(self) -> "Sheet":
        """A sheet of at least the first rows, in which to find the headings without reading the rest."""
        return self

    def in_part(self) -> AbstractContextManager["Sheet"]:
        """Open the sheet for a reader that uses only some cells, so that faults in the others are ignored."""
        return nullcontext(self)

    def _read_batches(self, skip: int) -> Iterator["Batch"]:
        from lifegrid.inputs.tables.columns import batch_of

        yield batch_of(self.rows[skip:], skip + 1)

    def filled_batches(self, skip: int) -> Iterator["Batch"]:
        """All the rows after the first `skip`, except the empty ones. A file can be read only once."""
        for batch in self._read_batches(skip):
            filled = batch.without_empty_rows()
            self.empty_rows += len(batch.rows) - len(filled.rows)
            if len(filled.rows):
                yield filled.widened(len(self.head.rows[0]))

    def batches(self, skip: int, numeric: Collection[int] | None = None) -> Iterator["Batch"]:
        """As `filled_batches`, learning the decimal mark from the columns `numeric`, or from all."""
        for batch in self.filled_batches(skip):
            if not self._number_marks:
                self.learn_marks(batch.columns, range(len(batch.columns)) if numeric is None else numeric)
            yield batch

    def learn_marks(self, columns: Sequence["Column"], numeric: Collection[int]) -> None:
        """Find the decimal marks of the columns `numeric`. The other columns are labels."""
        labels = [column for index, column in enumerate(columns) if index not in numeric]
        self._number_marks = {mark for index in numeric for mark in columns[index].marks()}
        self._label_marks = cache(lambda: {mark for column in labels for mark in column.marks()})

    def numbers(self, column: "Column", highest: float = math.inf) -> np.ndarray:
        """Parse a whole column as `number` does a cell, with NaN where a cell holds no number."""
        numbers = column.plain_numbers(self.decimal or _only(self._number_marks or set()))
        if len(others := np.flatnonzero(np.isnan(numbers) & column.filled())):
            cells, codes = column.take(others).distinct()
            found = np.full(codes.max() + 1, np.nan)
            for code, text in enumerate(cells.texts().to_pylist()):
                with suppress(InputError):
                    found[code] = self.number(text, highest)
            numbers[others] = found[codes]
        return numbers

    def number(self, cell: Entry, highest: float = math.inf) -> float | None:
        """The number in a cell, or None. Raises InputError where 1,200 could be either of two.

        A reading above `highest` is not worth a warning.
        """
        if not isinstance(cell, str):
            return cell
        check_fresh(cell)
        found = readings(cell)
        if self.decimal and found and self.decimal not in found:
            raise InputError(f'{cell!r} is no number if decimal = "{self.decimal}"')
        if len(set(found.values())) < 2:
            return next(iter(found.values()), None)
        mark, sure = (self.decimal, True) if self.decimal else self._mark_for(cell)
        if mark is None:
            raise InputError(
                f"{cell!r} could be {min(found.values()):g} or {max(found.values()):g}, and the file's other "
                'numbers do not tell. Beside file, give its decimal mark: decimal = "." or decimal = ","'
            )
        if not sure and not self._warned and max(map(abs, found.values())) <= highest:
            warn(f"{self.file or 'a table'}: {other_reading(cell, mark)}")
            self._warned = True
        return parse_number(cell, mark)

    def _mark_for(self, cell: str) -> tuple[str | None, bool]:
        """The decimal mark for a cell such as 1.200, or None, and whether it is beyond doubt.

        Only numbers settle it. Failing those, the mark is the one that is usual in such a file.
        """
        long_table = self._number_marks is not None
        own, others = (self._number_marks, self._label_marks()) if long_table else self._marks_around(cell)
        if own:
            return _only(own), True
        if "." in cell and (self.delimiter == "," or (self.points_usual and not others)):
            return ".", not long_table and (self.delimiter == "," or not self._among_hundreds(cell))
        usual = "." if self.points_usual else ","
        if long_table:  # labels may confirm the usual mark, but cannot choose the other
            return usual if others == {usual} else None, False
        # A short table's other columns are mostly numbers too.
        return _only(others), others == {usual}

    @cached_property
    def _column_texts(self) -> list[tuple[set[str], set[str]]]:
        """The texts in each column, and the decimal marks that they show."""
        columns = ({cell for cell in column if isinstance(cell, str)} for column in zip(*self.rows))
        return [(texts, marks_shown(texts)) for texts in columns]

    def _marks_around(self, cell: str) -> tuple[set[str], set[str]]:
        """The decimal marks in a cell's own column, and those in the whole sheet."""
        own = {mark for texts, marks in self._column_texts if cell in texts for mark in marks}
        return own, {mark for _, marks in self._column_texts for mark in marks}

    def _among_hundreds(self, cell: str) -> bool:
        """Whether a cell such as 1.200 shares a column with one such as 950."""
        beside = (text for texts, _ in self._column_texts if cell in texts for text in texts)
        return not self._warned and any(re.fullmatch(r"[1-9]\d\d", text) for text in beside)


def _only(marks: set[str]) -> str | None:
    return next(iter(marks)) if len(marks) == 1 else None
