"""Opening a file as sheets, whatever its format, and choosing the sheet to read."""

import io
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import IO

from lifegrid.errors import InputError, listing
from lifegrid.inputs.locations import opened, within
from lifegrid.inputs.tables import delimited
from lifegrid.inputs.tables.frames import Frame, FrameSheet
from lifegrid.inputs.tables.sheet import Sheet
from lifegrid.inputs.tables.workbook import WorkbookSheet, workbook_sheets
from lifegrid.inputs.text import plain


def _sheets_in(
    file: IO[bytes], limit: int | None, streamed_limit: int | None, decimal: str | None
) -> list[Sheet]:
    """Detect a file's format from its first bytes, and return its sheets."""
    start = file.read(delimited.HEAD_BYTES)
    if not start.strip():
        raise InputError("is empty")
    if start.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0")):
        sheets = workbook_sheets(start + file.read(), limit)
    elif start.startswith(b"PAR1"):
        from lifegrid.inputs.tables.parquet import ParquetSheet  # Arrow takes a while to import

        sheets = [ParquetSheet(file if file.seekable() else io.BytesIO(start + file.read()), streamed_limit)]
    else:
        sheets = [delimited.DelimitedSheet(start, file)]
    for sheet in sheets:
        sheet.decimal = decimal
    return sheets


def read_sheets(content: bytes, limit: int | None = None, decimal: str | None = None) -> list[Sheet]:
    """A file's sheets. `decimal` is the decimal mark, "." or ",", if the study states it."""
    return _sheets_in(io.BytesIO(content), limit, limit, decimal)


def choose_sheet(sheets: list[Sheet], wanted: object, usable: Callable[[Sheet], bool]) -> Sheet:
    """The sheet named `wanted`, or else the only usable one."""
    if wanted is not None:
        for sheet in sheets:
            if plain(sheet.name) == plain(wanted):
                return sheet
        names = listing(repr(sheet.name) for sheet in sheets if sheet.name)
        raise InputError(f"has no sheet {wanted!r}. Its sheets: {names or 'none, as it is no workbook'}")

    def is_usable(sheet: Sheet) -> bool:
        with sheet.in_part() as cells:
            return usable(cells)

    if len(sheets) > 1:
        sheets = list(filter(is_usable, sheets))
    if not sheets:
        raise InputError("has no sheet that holds a table of the right kind")
    if len(sheets) > 1:
        raise InputError(f"has several tables. Set sheet to one of: {listing(repr(s.name) for s in sheets)}")
    return sheets[0]


@contextmanager
def chosen_sheet(
    file: str,
    folder: str,
    wanted: str | None,
    usable: Callable[[Sheet], bool],
    limit: int | None = None,
    decimal: str | None = None,
    streamed_limit: int | None = None,
) -> Iterator[Sheet]:
    """Open the sheet of a long table, in a file or a DataFrame. It can be read until the body ends.

    `limit` is the largest size in bytes. `streamed_limit` replaces it for text and Parquet, which may be
    larger than a workbook since they are not loaded whole.
    """
    if isinstance(file, Frame):
        yield FrameSheet(file, decimal)
        return
    with opened(within(folder, file), streamed_limit or limit) as stream:
        sheet = choose_sheet(_sheets_in(stream, limit, streamed_limit or limit, decimal), wanted, usable)
        sheet.file = file
        if isinstance(sheet, WorkbookSheet):
            # A 1.200 that a spreadsheet left as text may be an amount from a country that groups by points.
            sheet.points_usual = False
        yield sheet
