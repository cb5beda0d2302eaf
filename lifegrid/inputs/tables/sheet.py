"""The one way of reading a table: delimited text, Excel or Parquet, told apart by content."""

import csv
import io
import re
import zipfile
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial

from lifegrid.errors import InputError, listing
from lifegrid.inputs.locations import check_size
from lifegrid.inputs.tables.numbers import parse_number, readings
from lifegrid.inputs.tables.xlsx import Place, cell_name, percent_cells, stale_cells
from lifegrid.inputs.text import decode, plain

Entry = str | float  # an empty cell is ""
Rows = list[list[Entry]]
STALE = "#STALE!"  # stands for a formula that was never calculated
_NO_DATA = re.compile(r"[-–—.:…x]*|n/?a|n\.a\.|nd|#n/a|nan|null", re.I)


class Percentage(float):
    """A number that a workbook shows with a % sign: 0.03, where its author sees 3%."""


@dataclass
class Sheet:
    """A rectangle of cells. Row i is the one that the user's editor numbers i + 1."""

    name: str
    load: Callable[[], Rows]
    points_usual: bool = True  # whether 1.200 is a decimal, where no other cell tells
    guessed_encoding: bool = False
    find_stale: Callable[[], list[Place]] = list
    decimal: str | None = None  # the decimal mark, if the study states it

    @cached_property
    def stale(self) -> list[Place]:
        return self.find_stale()

    @cached_property
    def rows(self) -> Rows:
        """Refused if any cell is a stale formula. A reader that needs only some cells calls `in_part`."""
        if self.stale:
            raise InputError(self._why_stale())
        rows = self.load()
        width = max(map(len, rows), default=0)
        check_size(width * len(rows), ", with its empty cells,")
        return [row + [""] * (width - len(row)) for row in rows]

    @cached_property
    def _marked(self) -> "Sheet":
        """The sheet with STALE in place of each stale number, and in front of each stale text."""
        if not self.stale:
            return self
        rows, width = self.load(), max(column for _, column in self.stale) + 1
        check_size(width * (self.stale[-1][0] + 1), ", with its empty cells,")
        rows += [[] for _ in range(self.stale[-1][0] + 1 - len(rows))]
        for n, i in self.stale:
            rows[n] += [""] * (i + 1 - len(rows[n]))
            rows[n][i] = STALE if is_number(rows[n][i]) else f"{STALE} {rows[n][i]}".strip()
        return Sheet(self.name, lambda: rows, decimal=self.decimal)

    @contextmanager
    def in_part(self) -> Iterator["Sheet"]:
        """The sheet for a reader that picks among its cells. Only the stale ones that it uses are refused."""
        try:
            yield self._marked
        except InputError as error:
            if not self.stale:
                raise
            # Where formulas hide the table, any other message would mislead.
            numbers = sum(is_number(cell) for row in self._marked.rows for cell in row)
            hidden = STALE in str(error) or 2 * len(self.stale) >= numbers
            raise InputError(self._why_stale(), *(() if hidden else error.faults)) from None

    def _why_stale(self) -> str:
        return (
            f"sheet {self.name!r} has formulas that may never have been calculated, in "
            f"{listing(map(cell_name, self.stale), 5)}: the workbook is marked fullCalcOnLoad, or holds no "
            "results for them. Open and save it in Excel first; in LibreOffice, force a full recalculation "
            "(Ctrl+Shift+F9) before saving"
        )

    @cached_property
    def _marks_seen(self) -> set[str]:
        """The decimal marks of the cells that can be read in only one way."""
        texts = {cell for row in self.rows for cell in row if isinstance(cell, str)}
        return {mark for found in map(readings, texts) if len(found) == 1 for mark in found}

    def number(self, cell: Entry) -> float | None:
        if not isinstance(cell, str):
            return cell
        check_fresh(cell)
        if self.decimal:
            return parse_number(cell, self.decimal)
        try:
            return parse_number(cell, None)
        except InputError:
            marks = self._marks_seen or ({"."} if self.points_usual and "." in cell else set())
            return parse_number(cell, next(iter(marks)) if len(marks) == 1 else None)


def is_number(cell: Entry) -> bool:
    return not isinstance(cell, str) or cell == STALE or bool(readings(cell))


def is_blank(cell: Entry) -> bool:
    """Whether a cell is empty, or holds one of the signs for a missing value."""
    return isinstance(cell, str) and _NO_DATA.fullmatch(cell) is not None


def shown_in_percent(cells: Iterable[Entry]) -> bool:
    """Whether a workbook's numbers are plain already, though their heading says percent."""
    numbers = [cell for cell in cells if not isinstance(cell, str) and cell]
    shown = {isinstance(cell, Percentage) for cell in numbers}
    if len(shown) > 1:
        raise InputError("some of its rates are formatted as percentages, and others are not")
    return shown == {True}


def check_fresh(text: str) -> None:
    if STALE in text:
        raise InputError(f"{text!r} is a formula that was never calculated")


def as_text(cell: Entry) -> str:
    """A cell as its author sees it: Excel holds the label 17 as 17.0."""
    return cell if isinstance(cell, str) else repr(cell).removesuffix(".0")


def read_sheets(content: bytes, limit: int | None = None, decimal: str | None = None) -> list[Sheet]:
    """A file's sheets. `decimal` is the decimal mark, "." or ",", if the study states it."""
    return [replace(sheet, decimal=decimal) for sheet in _sheets(content, limit)]


def _sheets(content: bytes, limit: int | None) -> list[Sheet]:
    if content.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        return _workbook(content, limit)
    if content.startswith(b"PAR1"):
        return [Sheet("", partial(_parquet, content))]
    return [_delimited(content)]


def choose_sheet(sheets: list[Sheet], wanted: object, usable: Callable[[Sheet], bool]) -> Sheet:
    """The sheet named `wanted`, or else the only usable one."""
    if wanted is not None:
        for sheet in sheets:
            if plain(sheet.name) == plain(wanted):
                return sheet
        names = listing(repr(sheet.name) for sheet in sheets if sheet.name)
        raise InputError(f"has no sheet {wanted!r}. Its sheets: {names or 'none, as it is no workbook'}")
    if len(sheets) > 1:
        sheets = [sheet for sheet in sheets if usable(sheet._marked)]
    if not sheets:
        raise InputError("has no sheet that holds a table of the right kind")
    if len(sheets) > 1:
        raise InputError(f"has several tables. Set sheet to one of: {listing(repr(s.name) for s in sheets)}")
    return sheets[0]


def _entry(value: object) -> Entry:
    if isinstance(value, int | float) and not isinstance(value, bool):
        if abs(value) >= 2**53:
            return str(value)  # a long policy number, or infinity
        return float(value) if value == value else ""
    return "" if value is None else str(value).strip().strip("\u200b")


def _workbook(content: bytes, limit: int | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        if content.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_size(sum(member.file_size for member in members), ", unpacked,", limit)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"is not a workbook that can be read: {error}") from None

    def load(name: str) -> Rows:
        try:
            rows = book.get_sheet_by_name(name).to_python(skip_empty_area=False)
        except CalamineError as error:
            raise InputError(f"sheet {name!r} cannot be read: {error}") from None
        cells = [[_entry(value) for value in row] for row in rows]
        for n, i in percent_cells(content, name):
            if n < len(cells) and i < len(cells[n]) and isinstance(cells[n][i], float):
                cells[n][i] = Percentage(cells[n][i])
        return cells

    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [
        Sheet(name, partial(load, name), find_stale=partial(stale_cells, content, name)) for name in names
    ]


def _parquet(content: bytes) -> Rows:
    import pyarrow as pa
    import pyarrow.parquet as pq

    try:
        file = pq.ParquetFile(io.BytesIO(content))
        about = file.metadata
        packed = sum(about.row_group(group).total_byte_size for group in range(about.num_row_groups))
        check_size(max(packed, 8 * about.num_rows * about.num_columns), ", unpacked,")
        table = file.read()
    except (pa.ArrowException, OSError) as error:
        raise InputError(f"is not a Parquet file that can be read: {error}") from None
    names = [name for name in table.column_names if not name.startswith("__index_level_")]
    columns = []
    for column in table.select(names).columns:
        if pa.types.is_float32(column.type):  # by way of its digits, so that 0.03 stays 0.03
            column = column.cast(pa.string()).cast(pa.float64())
        columns.append([_entry(value) for value in column.to_pylist()])
    return [[_entry(name) for name in names], *map(list, zip(*columns))]


def split_text(text: str, delimiter: str, first: int | None = None) -> Rows:
    """`first` is the number of its first row. Without it the text is a sample, which may end anywhere."""
    if delimiter == " ":
        return [list(line.split()) for line in text.split("\n")]
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    try:
        rows: Rows = [[_entry(cell) for cell in row] for row in reader]
    except csv.Error as error:
        raise InputError(f"line {(first or 1) + reader.line_num - 1}: {error}") from None
    # An open quote makes one cell of all the lines after it.
    last = str(rows[-1][-1]) if rows and rows[-1] else ""
    if first and "\n" in last and text.count('"') % 2:
        raise InputError(f"row {first + len(rows) - 1} opens a quote that is never closed")
    return rows


def delimiter_of(text: str) -> tuple[str, str]:
    """What separates the cells, and the text without any line that only says so."""
    if declared := re.match(r'"?sep=(.)"?[,;\t]*(?=\n)', text, re.I):  # Excel's own hint
        return declared[1], text[declared.end() :]
    sample = "\n".join(text[:200_000].split("\n")[:300])
    return max("\t;,| ", key=partial(_fit, sample)), text


def _delimited(content: bytes) -> Sheet:
    text, guessed = decode(content)
    delimiter, text = delimiter_of(text)
    # Semicolons are the habit of countries that write 1.200 for twelve hundred.
    return Sheet("", partial(split_text, text, delimiter, 1), delimiter != ";", guessed)


def _fit(sample: str, delimiter: str) -> tuple[int, int]:
    """How well a delimiter explains the text: the rows that yield clean numbers, then any split at all."""
    try:
        rows = [[cell for cell in row if cell != ""] for row in split_text(sample, delimiter)]
    except InputError:
        return -1, 0
    clean = 0
    for row in rows:
        # A semicolon with a space and a word after it is a sentence's.
        separator = r"\d(?!; +[^\W\d])[;\t|]|[;\t|]\d|^[\d.]+ +[\d.]+$"
        torn = any(re.search(separator, str(cell)) and not is_number(cell) for cell in row)
        if delimiter == " ":
            torn = torn or any("," in str(cell) and not is_number(cell) for cell in row)
        clean += len(row) > 1 and not torn and any(map(is_number, row))
    return clean, int(delimiter != " " and any(len(row) > 1 for row in rows))
