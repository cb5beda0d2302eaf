"""Columns of a long table, such as a million policies, held as arrays and not as Python objects."""

import itertools
import re
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifegrid.inputs.limits import check_rectangle
from lifegrid.inputs.tables.cells import Entry, Rows, as_entry, as_text
from lifegrid.inputs.tables.numbers import CURRENCY, TWO_READINGS, marks_shown

_MARKS_SAMPLE = 2000  # cells with a point, and cells with a comma, that show a column's decimal marks


class Column(NamedTuple):
    """One column's cells: their text, and the numbers that the file stores as numbers."""

    text: pa.Array | None  # stripped, and "" where a cell is empty. None if the file holds only numbers here
    stored: np.ndarray | None = None  # the cells that the file holds as numbers. The others are NaN

    def texts(self) -> pa.Array:
        if self.text is not None:
            return self.text
        assert self.stored is not None
        return pa.array([as_text(x) if x == x else "" for x in self.stored.tolist()], pa.string())

    def entries(self) -> list[Entry]:
        stored = itertools.repeat(np.nan) if self.stored is None else self.stored.tolist()
        return [x if abs(x) < 2**53 else as_entry(text) for text, x in zip(self.texts().to_pylist(), stored)]

    def filled(self) -> np.ndarray:
        if self.text is None:
            return ~np.isnan(np.asarray(self.stored))
        return np.asarray(pc.binary_length(self.text)) > 0

    def take(self, places: np.ndarray | slice) -> "Column":
        stored = None if self.stored is None else self.stored[places]
        if self.text is None:
            return Column(None, stored)
        return Column(self.text[places] if isinstance(places, slice) else self.text.take(places), stored)

    def distinct(self) -> tuple["Column", np.ndarray]:
        """The distinct cells, and for each row the index of its cell among them."""
        coded = (pa.array(self.stored) if self.text is None else self.text).dictionary_encode()
        codes = np.asarray(coded.indices)
        first = np.empty(len(coded.dictionary), np.int64)
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        return self.take(first), codes

    def marks(self) -> set[str]:
        """The decimal marks of the text cells that can be read in only one way."""
        if self.text is None:
            return set()
        text = self.text if self.stored is None else self.text.filter(np.isnan(self.stored))
        marks: set[str] = set()
        for sign in ".,":
            marked = text.filter(pc.match_substring(text, sign))
            if not (found := marks_shown(marked[:_MARKS_SAMPLE].to_pylist())):
                unambiguous = marked.filter(pc.invert(pc.match_substring_regex(marked, TWO_READINGS)))
                found = marks_shown(unambiguous[:_MARKS_SAMPLE].to_pylist())
            marks |= found
        return marks

    def plain_numbers(self, mark: str | None) -> np.ndarray:
        """Parse the simply written numbers in bulk, as `parse_number` would. Other cells give NaN."""
        if self.text is None:
            return np.array(self.stored)
        text, point, grouper = self.text, mark or ".", "." if mark == "," else ","
        whole = rf"\d+|[1-9]\d{{0,2}}(?:{re.escape(grouper)}\d{{3}})+" if mark else r"\d+"
        pattern = rf"^-?(?:{whole})(?:{re.escape(point)}\d+)?$|^-?\d+{re.escape(point)}\d+[eE][+-]?\d{{1,3}}$"
        plain = pc.match_substring_regex(text, pattern)
        if mark is None:
            plain = pc.and_not(plain, pc.match_substring_regex(text, TWO_READINGS))
        elif pc.any(pc.match_substring(text, grouper)).as_py():
            text = pc.replace_substring(text, grouper, "")
        text = pc.replace_substring(text, ",", ".") if mark == "," else text
        numbers = pc.cast(pc.if_else(plain, text, None), pa.float64())
        found = numbers.to_numpy(zero_copy_only=False, writable=True)
        return found if self.stored is None else np.where(np.isnan(self.stored), found, self.stored)

    def without_currency(self) -> tuple["Column", list[str]]:
        """The column with no currency signs around its amounts, and the signs that it had."""
        gap = "[ \xa0\u202f]*"
        pattern = f"^(?P<minus>-?)(?P<before>{CURRENCY}){gap}|{gap}(?P<after>{CURRENCY})$"
        if self.text is None or not pc.any(pc.match_substring_regex(self.text, CURRENCY)).as_py():
            return self, []
        found = pc.extract_regex(self.text, pattern).drop_null()
        signs = [sign for side in ("before", "after") for sign in found.field(side).unique().to_pylist()]
        bare = pc.replace_substring_regex(self.text, pattern, r"\1")
        return Column(bare, self.stored), list(filter(None, signs))


class Batch(NamedTuple):
    """Some rows of a sheet, by column."""

    rows: np.ndarray  # as the user's editor numbers them
    columns: list[Column]

    def take(self, places: np.ndarray | slice) -> "Batch":
        return Batch(self.rows[places], [column.take(places) for column in self.columns])

    def without_empty_rows(self) -> "Batch":
        filled = np.zeros(len(self.rows), bool)
        for column in self.columns:
            filled |= column.filled()
        return self if filled.all() else self.take(np.flatnonzero(filled))

    def widened(self, width: int) -> "Batch":
        """The batch with empty columns added, up to `width`."""
        empty = Column(pa.repeat("", len(self.rows)))
        return Batch(self.rows, self.columns + [empty] * (width - len(self.columns)))


def joined(batches: list[Batch]) -> Batch:
    """Concatenate the batches of one sheet. Empties `batches` as it goes, to bound the memory."""
    if len(batches) < 2:
        return batches[0] if batches else Batch(np.empty(0, int), [])
    width, columns = max(len(batch.columns) for batch in batches), []
    batches[:] = [batch.widened(width) for batch in batches]
    for _ in range(width):
        pieces = [batch.columns.pop(0) for batch in batches]
        stored = None if pieces[0].stored is None else np.concatenate([piece.stored for piece in pieces])
        text = None if pieces[0].text is None else pa.concat_arrays([piece.text for piece in pieces])
        columns.append(Column(text, stored))
    return Batch(np.concatenate([batch.rows for batch in batches]), columns)


def batch_of(rows: Rows, first: int) -> Batch:
    """Turn rows of cells into a batch, whose rows are numbered from `first`."""
    check_rectangle(len(rows), max(map(len, rows), default=0))
    columns = itertools.zip_longest(*rows, fillvalue="")
    return Batch(np.arange(first, first + len(rows)), list(map(column_of_cells, columns)))


def column_of_cells(cells: Sequence[Entry]) -> Column:
    if all(isinstance(cell, str) for cell in cells):
        return Column(pa.array(cells, pa.string()))
    stored = np.array([np.nan if isinstance(cell, str) else cell for cell in cells])
    return Column(pa.array(map(as_text, cells), pa.string()) if np.isnan(stored).any() else None, stored)


def column_of_array(array: pa.Array) -> Column:
    """Convert an Arrow array, from Parquet or pandas. Its type says whether it holds numbers."""
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    if pa.types.is_float32(array.type):  # by way of its digits, so that 0.03 stays 0.03
        array = array.cast(pa.string()).cast(pa.float64())
    if pa.types.is_floating(array.type):
        return Column(None, array.to_numpy(zero_copy_only=False).astype(float))
    if pa.types.is_integer(array.type):  # with its text, since a long policy number has too many digits
        text = array.cast(pa.string()).fill_null("")
        return Column(text, array.to_numpy(zero_copy_only=False).astype(float))
    if pa.types.is_decimal(array.type):
        text = array.cast(pa.string())
        return Column(text.fill_null(""), text.cast(pa.float64()).to_numpy(zero_copy_only=False))
    if getattr(array.type, "extension_name", "").startswith("pandas."):  # periods and intervals
        cells = array.type.to_pandas_dtype().__from_arrow__(array)
        array = pa.array(
            [None if missing else str(cell) for cell, missing in zip(cells, cells.isna())], pa.string()
        )
    elif not (pa.types.is_string(array.type) or pa.types.is_large_string(array.type)):
        array = pa.array([None if cell is None else str(cell) for cell in array.to_pylist()], pa.string())
    return Column(pc.utf8_trim_whitespace(array.cast(pa.string()).fill_null("")))
