"""Long tables, such as a million policies, read by the column and a batch at a time.

They are understood as `tables` understands a short one, but their cells never become Python objects.
"""

import io
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import partial
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifegrid.errors import InputError
from lifegrid.inputs.locations import check_size, opened, within
from lifegrid.inputs.tables.frames import Frame
from lifegrid.inputs.tables.numbers import parse_number, readings
from lifegrid.inputs.tables.sheet import (
    Entry,
    Rows,
    Sheet,
    _entry,
    as_text,
    choose_sheet,
    delimiter_of,
    read_sheets,
    split_text,
)
from lifegrid.inputs.text import decode

_HEAD_BYTES, _BATCH_BYTES, _BATCH_ROWS = 300_000, 4_000_000, 100_000
_TELLING_CELLS = 2000  # of each column, in which the decimal mark is looked for first


class Column(NamedTuple):
    text: pa.Array | None  # stripped, and "" where a cell is empty. None if the file holds only numbers here
    stored: np.ndarray | None = None  # the cells that the file holds as numbers. The others are NaN

    def texts(self) -> pa.Array:
        if self.text is not None:
            return self.text
        assert self.stored is not None
        return pa.array([as_text(x) if x == x else "" for x in self.stored.tolist()], pa.string())

    def filled(self) -> np.ndarray:
        if self.text is None:
            return ~np.isnan(np.asarray(self.stored))
        return np.asarray(pc.binary_length(self.text)) > 0

    def take(self, places: np.ndarray) -> "Column":
        text = None if self.text is None else self.text.take(places)
        return Column(text, None if self.stored is None else self.stored[places])

    def distinct(self) -> tuple["Column", np.ndarray]:
        """The different cells, and each cell's place among them."""
        coded = (pa.array(self.stored) if self.text is None else self.text).dictionary_encode()
        codes = np.asarray(coded.indices)
        first = np.empty(len(coded.dictionary), np.int64)
        first[codes[::-1]] = np.arange(len(codes))[::-1]
        return self.take(first), codes


class Batch(NamedTuple):
    rows: np.ndarray  # as the user's editor numbers them
    columns: list[Column]


@dataclass
class LongSheet:
    head: Sheet  # at least its first rows, in which to find the headings
    read: Callable[[int], Iterator[Batch]]  # all the rows after so many
    marks: set[str] | None = None
    empty_rows: int = 0

    def batches(self, skip: int) -> Iterator[Batch]:
        """With no empty rows."""
        for rows, columns in self.read(skip):
            filled = np.flatnonzero(
                np.logical_or.reduce([column.filled() for column in columns], initial=False)
            )
            if len(filled) < len(rows):
                self.empty_rows += len(rows) - len(filled)
                rows, columns = rows[filled], [column.take(filled) for column in columns]
            if len(rows):
                columns += [_empty(len(rows))] * (len(self.head.rows[0]) - len(columns))
                self.marks = self.marks or _marks_in(columns, _TELLING_CELLS) or _marks_in(columns, None)
                yield Batch(rows, columns)

    def whole(self, skip: int) -> Batch:
        parts = list(self.batches(skip))
        if len(parts) < 2:
            return parts[0] if parts else Batch(np.empty(0, int), [])
        columns = []
        for index in range(max(len(part.columns) for part in parts)):
            pieces = [
                part.columns[index] if index < len(part.columns) else _empty(len(part.rows)) for part in parts
            ]
            stored = None if pieces[0].stored is None else np.concatenate([piece.stored for piece in pieces])
            text = None if pieces[0].text is None else pa.concat_arrays([piece.text for piece in pieces])
            columns.append(Column(text, stored))
        return Batch(np.concatenate([part.rows for part in parts]), columns)

    def trust_only(self, columns: Sequence[Column]) -> None:
        """Where commas are usual, a point in a label such as tariff 2.1 must not make 1.200 a decimal."""
        if self.marks == {"."} and not self.head.points_usual:
            self.marks = _marks_in(columns, None)

    def _mark(self, text: str) -> str | None:
        if self.head.decimal:
            return self.head.decimal
        marks = self.marks or ({"."} if self.head.points_usual and "." in text else set())
        return next(iter(marks)) if len(marks) == 1 else None

    def number(self, text: str) -> float | None:
        """Raises InputError where 1,200 could be either of two numbers."""
        return parse_number(text, self._mark(text))

    def numbers(self, column: Column) -> np.ndarray:
        """NaN for each cell that `number` would not read. Plain ones are read all at once."""
        if column.text is None:
            return np.asarray(column.stored)
        mark = self._mark(".")
        text = pc.replace_substring(column.text, ",", ".") if mark == "," else column.text
        fraction = rf"(?:{re.escape(mark)}\d+)?(?:[eE][+-]?\d{{1,3}})?" if mark else ""
        plain = pc.match_substring_regex(column.text, rf"^-?\d+{fraction}$")
        numbers = pc.cast(pc.if_else(plain, text, None), pa.float64()).to_numpy(
            zero_copy_only=False, writable=True
        )
        if column.stored is not None:
            numbers = np.where(np.isnan(column.stored), numbers, column.stored)
        if len(others := np.flatnonzero(np.isnan(numbers))):
            cells, codes = column.take(others).distinct()
            numbers[others] = np.array(list(map(self._number_or_none, cells.texts().to_pylist())), float)[
                codes
            ]
        return numbers

    def _number_or_none(self, text: str) -> float | None:
        try:
            return self.number(text)
        except InputError:
            return None


def _empty(rows: int) -> Column:
    return Column(pa.repeat("", rows))


def _marks_in(columns: Sequence[Column], most: int | None) -> set[str]:
    """The decimal marks of the cells that can be read in only one way."""
    marks: set[str] = set()
    for text, stored in columns:
        if text is not None:
            text = (text if stored is None else text.filter(np.isnan(stored)))[:most]
            marked = text.filter(pc.match_substring_regex(text, r"^[^a-df-zA-DF-Z]*[.,]")).unique()
            marks.update(
                mark for found in map(readings, marked.to_pylist()) if len(found) == 1 for mark in found
            )
    return marks


@contextmanager
def chosen_sheet(
    file: str,
    folder: str,
    wanted: str | None,
    usable: Callable[[Sheet], bool],
    limit: int | None = None,
    decimal: str | None = None,
) -> Iterator[LongSheet]:
    """The sheet named `wanted`, or else the only usable one. It can be read until the body ends."""
    if isinstance(file, Frame):
        table = _frame(file.frame)
        table.head.decimal = decimal
        yield table
        return
    with opened(within(folder, file), limit) as stream:
        sheets = _sheets(stream, limit)
        head = choose_sheet([sheet.head for sheet in sheets], wanted, usable)
        head.decimal = decimal
        yield next(sheet for sheet in sheets if sheet.head is head)


def _sheets(file: IO[bytes], limit: int | None) -> list[LongSheet]:
    head = file.read(_HEAD_BYTES)
    if not head.strip():
        raise InputError("is empty")
    if head.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        # A 1.200 that a spreadsheet left as text may be an amount from a country that groups by points.
        sheets = read_sheets(head + file.read(), limit)
        return [long_sheet_of(replace(sheet, points_usual=False)) for sheet in sheets]
    if head.startswith(b"PAR1"):
        return [_parquet(file if file.seekable() else io.BytesIO(head + file.read()), limit)]
    guessed = False
    if b"\0" in head or b"\n" not in head:  # UTF-16, or old line ends: it cannot be cut at a byte
        text, guessed = decode(head + file.read())
        file = io.BytesIO(text.encode())
        head = file.read(_HEAD_BYTES)
    head += file.readline()
    text, first_guessed = decode(head)
    delimiter, text = delimiter_of(text)
    sheet = Sheet("", partial(split_text, text, delimiter), delimiter != ";", guessed or first_guessed)
    return [LongSheet(sheet, partial(_delimited, sheet, text, delimiter, file))]


def long_sheet_of(sheet: Sheet) -> LongSheet:
    return LongSheet(sheet, lambda skip: iter([_batch_of(sheet.rows[skip:], skip + 1)]))


def _batch_of(rows: Rows, first: int) -> Batch:
    width = max(map(len, rows), default=0)
    columns = zip(*(row + [""] * (width - len(row)) for row in rows))
    return Batch(np.arange(first, first + len(rows)), list(map(_column_of, columns)))


def _column_of(cells: Sequence[Entry]) -> Column:
    if all(isinstance(cell, str) for cell in cells):
        return Column(pa.array(cells, pa.string()))
    stored = np.array([np.nan if isinstance(cell, str) else cell for cell in cells])
    return Column(pa.array(map(as_text, cells), pa.string()) if np.isnan(stored).any() else None, stored)


def _delimited(head: Sheet, start: str, delimiter: str, file: IO[bytes], skip: int) -> Iterator[Batch]:
    block, row = start.encode(), 1
    while block:
        while block.count(b'"') % 2 and len(block) < 2 * _BATCH_BYTES and (more := file.readline()):
            block += more + _to_closing_quote(file, more)
        batch = None if row <= skip else _split_quickly(block, delimiter, len(head.rows[0]), row)
        if batch is None:
            text, guessed = decode(block)
            head.guessed_encoding |= guessed
            rows = split_text(text.removesuffix("\n") if delimiter == " " else text, delimiter, row)
            batch = _batch_of(rows[max(skip + 1 - row, 0) :], max(row, skip + 1))
            row += len(rows)
        else:
            row += len(batch.rows)
        yield batch
        block = file.read(_BATCH_BYTES) + file.readline()


def _to_closing_quote(file: IO[bytes], line: bytes) -> bytes:
    """A quoted cell may hold line ends. A lone quote, as in 5", takes in the next lines to no harm."""
    lines: list[bytes] = []
    while not line.count(b'"') % 2 and len(lines) < 10_000 and (line := file.readline()):
        lines.append(line)
    return b"".join(lines)


def _split_quickly(block: bytes, delimiter: str, width: int, first: int) -> Batch | None:
    """By Arrow, unless the rows are ragged or hold anything that it would read differently."""
    from pyarrow import csv

    oddities = (b"\r\r", b"\0", b"\x1a", b' "', b"\xe2\x80\x8b", b"\xef\xbb\xbf")
    if delimiter == " " or block.count(b'"') % 2 or any(oddity in block for oddity in oddities):
        return None
    names = list(map(str, range(width)))
    try:
        table = csv.read_csv(
            pa.py_buffer(block),
            csv.ReadOptions(use_threads=False, column_names=names, block_size=len(block) + 1),
            csv.ParseOptions(delimiter=delimiter, newlines_in_values=True, ignore_empty_lines=False),
            csv.ConvertOptions(column_types=dict.fromkeys(names, pa.string())),
        )
    except pa.ArrowInvalid:
        return None
    columns = [Column(pc.utf8_trim_whitespace(column.combine_chunks())) for column in table.columns]
    return Batch(np.arange(first, first + len(table)), columns)


def _parquet(file: IO[bytes], limit: int | None) -> LongSheet:
    import pyarrow.parquet as pq

    try:
        parquet = pq.ParquetFile(file)
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"is not a Parquet file that can be read: {error}") from None
    about = parquet.metadata
    packed = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
    check_size(max(packed, 8 * about.num_rows * about.num_columns), ", unpacked,", limit)
    names = [name for name in parquet.schema_arrow.names if not name.startswith("__index_level_")]

    def read(_: int) -> Iterator[Batch]:
        row = 2
        try:
            for batch in parquet.iter_batches(_BATCH_ROWS, columns=names, use_threads=False):
                yield Batch(np.arange(row, row + len(batch)), list(map(_typed_column, batch.columns)))
                row += len(batch)
        except (pa.ArrowException, OSError) as error:
            raise InputError(f"is not a Parquet file that can be read: {error}") from None

    return LongSheet(Sheet("", lambda: [[name.strip() for name in names]]), read)


def _frame(frame: Any) -> LongSheet:
    """An index that has a name, or holds text, is a column like the others."""
    if frame.index.names == [None] and frame.index.dtype.kind not in "iuf":
        frame = frame.rename_axis("id")
    named = [level for level in frame.index.names if level is not None and level not in frame.columns]
    frame = frame.reset_index(named) if named else frame
    columns = []
    for _, cells in frame.items():
        try:
            columns.append(_typed_column(pa.array(cells, from_pandas=True)))
        except pa.ArrowException:  # numbers and text together
            columns.append(
                _column_of(["" if lost else _entry(cell) for cell, lost in zip(cells, cells.isna())])
            )
    headings: Rows = [[as_text(_entry(name)) for name in frame.columns]]
    return LongSheet(Sheet("", lambda: headings), lambda _: iter([Batch(np.arange(len(frame)), columns)]))


def _typed_column(array: pa.Array) -> Column:
    array = array.combine_chunks() if isinstance(array, pa.ChunkedArray) else array
    array = array.dictionary_decode() if pa.types.is_dictionary(array.type) else array
    if pa.types.is_float32(array.type):  # by way of its digits, so that 0.03 stays 0.03
        array = array.cast(pa.string()).cast(pa.float64())
    if pa.types.is_floating(array.type):
        return Column(None, array.to_numpy(zero_copy_only=False).astype(float))
    if pa.types.is_integer(array.type):  # with its text, since a long policy number has too many digits
        return Column(
            array.cast(pa.string()).fill_null(""), array.to_numpy(zero_copy_only=False).astype(float)
        )
    if not (pa.types.is_string(array.type) or pa.types.is_large_string(array.type)):
        array = pa.array([None if cell is None else str(cell) for cell in array.to_pylist()], pa.string())
    return Column(pc.utf8_trim_whitespace(array.cast(pa.string()).fill_null("")))
