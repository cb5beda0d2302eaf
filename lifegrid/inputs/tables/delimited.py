"""Text whose cells are separated by commas, semicolons, tabs, bars or spaces."""

import csv
import io
import re
from collections.abc import Iterator
from functools import cached_property, partial
from typing import IO, TYPE_CHECKING

import numpy as np

from lifegrid.errors import InputError
from lifegrid.inputs.limits import MOST_COLUMNS, check_columns
from lifegrid.inputs.tables.cells import Rows, as_entry, is_number
from lifegrid.inputs.tables.sheet import Sheet
from lifegrid.inputs.text import decode

if TYPE_CHECKING:
    from lifegrid.inputs.tables.columns import Batch

HEAD_BYTES, BATCH_BYTES = 300_000, 4_000_000
_DECLARED = re.compile(r'\A"?sep=(.)"?[,;\t]*(?=\n)', re.I)  # Excel's own hint
# A cell that still holds another delimiter beside a number. A semicolon before a word is only punctuation.
_UNSPLIT = re.compile(r"\d(?!; +[^\W\d])[;\t|]|[;\t|]\d|^[\d.]+ +[\d.]+$")


class DelimitedSheet(Sheet):
    def __init__(self, start: bytes, rest: IO[bytes]) -> None:
        """Detect the delimiter. `start` is what has been read of the file, and `rest` the open file."""
        super().__init__()
        if b"\0" in start or b"\n" not in start:  # UTF-16, or old line ends: it cannot be cut at a byte
            text, self.guessed_encoding = decode(start + rest.read())
            rest = io.BytesIO(text.encode())
            start = rest.read(HEAD_BYTES)
        self._start, self._rest = start + rest.readline(), rest
        text = self._decoded(self._start)
        declared, sample = _DECLARED.match(text), "\n".join(text[:200_000].split("\n")[:300])
        self.delimiter = declared[1] if declared else max("\t;,| ", key=partial(_delimiter_score, sample))
        self._first_lines = _DECLARED.sub("", text)
        # Semicolons are the habit of countries that write 1.200 for twelve hundred.
        self.points_usual = self.delimiter != ";"

    def _decoded(self, content: bytes) -> str:
        text, guessed = decode(content)
        self.guessed_encoding |= guessed
        return text

    def _load(self) -> Rows:
        return _split(_DECLARED.sub("", self._decoded(self._start + self._rest.read())), self.delimiter, 1)

    @cached_property
    def head(self) -> Sheet:
        _check_width(self._first_lines, self.delimiter)
        return Sheet(_split(self._first_lines, self.delimiter))

    def _read_batches(self, skip: int) -> Iterator["Batch"]:
        from lifegrid.inputs.tables.columns import batch_of

        block, row, file = self._first_lines.encode(), 1, self._rest
        while block:
            while block.count(b'"') % 2 and len(block) < 2 * BATCH_BYTES and (more := file.readline()):
                block += more + _read_to_closing_quote(file, more)
            width = len(self.head.rows[0])
            batch = None if row <= skip else _split_with_arrow(block, self.delimiter, width, row)
            if batch is None:
                text = self._decoded(block)
                rows = _split(text.removesuffix("\n") if self.delimiter == " " else text, self.delimiter, row)
                batch = batch_of(rows[max(skip + 1 - row, 0) :], max(row, skip + 1))
                row += len(rows)
            else:
                row += len(batch.rows)
            yield batch
            block = file.read(BATCH_BYTES) + file.readline()


def _delimiter_score(sample: str, delimiter: str) -> tuple[int, int]:
    """Score a delimiter: by the rows that it splits into clean numbers, then by whether it splits any."""
    try:
        rows = [[cell for cell in row if cell != ""] for row in _split(sample, delimiter)]
    except InputError:
        return -1, 0
    clean = 0
    for row in rows:
        unsplit = any(_UNSPLIT.search(str(cell)) and not is_number(cell) for cell in row)
        if delimiter == " ":
            unsplit = unsplit or any("," in str(cell) and not is_number(cell) for cell in row)
        clean += len(row) > 1 and not unsplit and any(map(is_number, row))
    return clean, int(delimiter != " " and any(len(row) > 1 for row in rows))


def _check_width(text: str, delimiter: str) -> None:
    """Refuse a line with too many cells, before splitting it uses up memory."""
    for line in re.findall(rf"(?m)^.{{{MOST_COLUMNS},}}", text):
        check_columns(len(line.split(None, 10**6)) if delimiter == " " else line.count(delimiter) + 1)


def _split(text: str, delimiter: str, first: int | None = None) -> Rows:
    """Split text into rows of cells.

    `first` is the number of the first row. Without it the text is a sample, which may end anywhere.
    """
    if first:
        _check_width(text, delimiter)
    if delimiter == " ":
        return [list(line.split()) for line in text.split("\n")]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows: Rows = []
    row: list[str] = []
    try:
        for row in reader:
            if first and any(_holds_rows(cell, delimiter, len(row)) for cell in row if "\n" in cell):
                raise InputError(
                    f'row {first + len(rows)} has a quote mark (") that is never closed in it, and joins it '
                    "to the next rows. If it is a ditto mark, write the value out"
                )
            rows.append([as_entry(cell) for cell in row])
    except csv.Error as error:
        raise InputError(f"row {(first or 1) + len(rows)}: {error}. A quote may never be closed") from None
    if first and row and "\n" in row[-1].rstrip("\n") and text.count('"') % 2:
        raise InputError(f"row {first + len(rows) - 1} opens a quote that is never closed")
    return rows


def _holds_rows(cell: str, delimiter: str, width: int) -> bool:
    """Whether a quoted cell of several lines is really rows of the table, between two stray quote marks."""
    cell, delimiters = cell.strip(" "), cell.count(delimiter)
    between_lone_marks = cell[0] in (delimiter, "\n") and cell[-1] in (delimiter, "\n")
    whole_rows = delimiters == cell.count("\n") * (width - 1) and any(map(is_number, cell.split(delimiter)))
    return delimiters >= width - 1 > 0 and (between_lone_marks or whole_rows)


def _read_to_closing_quote(file: IO[bytes], line: bytes) -> bytes:
    """Read on from `line` to the one that closes a quoted cell, which may hold line ends.

    A lone quote, as in 5", only makes this read more lines, which does no harm.
    """
    lines: list[bytes] = []
    while not line.count(b'"') % 2 and len(lines) < 10_000 and (line := file.readline()):
        lines.append(line)
    return b"".join(lines)


def _split_with_arrow(block: bytes, delimiter: str, width: int, first: int) -> "Batch | None":
    """Split a block quickly with Arrow. None if it is ragged, or `_split` would treat it differently."""
    import pyarrow as pa
    import pyarrow.compute as pc
    from pyarrow import csv

    from lifegrid.inputs.tables.columns import Batch, Column

    oddities = (b"\r\r", b"\0", b"\x1a", b' "', b"\xe2\x80\x8b", b"\xef\xbb\xbf")
    if delimiter == " " or (quotes := block.count(b'"')) % 2 or any(oddity in block for oddity in oddities):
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
    for column in (
        table.columns if quotes and block.count(b"\n") >= len(table) + block.endswith(b"\n") else ()
    ):
        cells = column.filter(pc.match_substring(column, "\n")).to_pylist()
        if any(_holds_rows(cell.replace("\r", ""), delimiter, width) for cell in cells):
            return None
    columns = [Column(pc.utf8_trim_whitespace(column.combine_chunks())) for column in table.columns]
    return Batch(np.arange(first, first + len(table)), columns)
