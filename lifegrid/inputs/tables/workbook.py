"""The sheets of a workbook: xlsx, xls, xlsb or ods."""

import io
import zipfile
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Any

from lifegrid.errors import InputError, listing
from lifegrid.inputs.limits import check_rectangle
from lifegrid.inputs.locations import check_size
from lifegrid.inputs.tables.cells import STALE, Percentage, Rows, as_entry, is_number
from lifegrid.inputs.tables.sheet import Sheet
from lifegrid.inputs.tables.xlsx import SheetDetails, cell_name, details_of


def workbook_sheets(content: bytes, limit: int | None) -> list[Sheet]:
    from python_calamine import CalamineError, CalamineWorkbook, SheetTypeEnum

    try:
        if content.startswith(b"PK"):
            members = zipfile.ZipFile(io.BytesIO(content)).infolist()
            check_size(sum(member.file_size for member in members), ", unpacked,", limit)
        book = CalamineWorkbook.from_filelike(io.BytesIO(content))
    except (CalamineError, zipfile.BadZipFile) as error:
        raise InputError(f"is not a workbook that can be read: {error}") from None
    names = [sheet.name for sheet in book.sheets_metadata if sheet.typ == SheetTypeEnum.WorkSheet]
    return [WorkbookSheet(book, content, name) for name in names]


class WorkbookSheet(Sheet):
    """One sheet of a workbook. A formula in it is stale if it may never have been calculated.

    `rows` refuses a sheet with any stale formula. Under `in_part`, only those that are used are refused.
    """

    def __init__(self, book: Any, content: bytes, name: str) -> None:
        super().__init__(name=name)
        self._book, self._content = book, content

    @cached_property
    def _details(self) -> SheetDetails:
        details = details_of(self._content, self.name)
        self.hides_errors = details is None
        return details or SheetDetails([], [], {})

    def _load(self) -> Rows:
        if self._details.stale:
            raise InputError(self._stale_message())
        return self._saved_cells()

    def _saved_cells(self) -> Rows:
        from python_calamine import CalamineError

        details = self._details  # first, since it refuses a sheet that calamine has no room for
        try:
            sheet = self._book.get_sheet_by_name(self.name)
            rows = [[as_entry(value) for value in row] for row in sheet.to_python(skip_empty_area=False)]
        except CalamineError as error:
            raise InputError(f"sheet {self.name!r} cannot be read: {error}") from None
        self.merged = sheet.merged_cell_ranges or ()
        for n, i in details.in_percent:
            if n < len(rows) and i < len(rows[n]) and isinstance(rows[n][i], float):
                rows[n][i] = Percentage(rows[n][i])
        for (n, i), error_value in details.errors.items():
            if n < len(rows) and i < len(rows[n]):
                rows[n][i] = error_value
        return rows

    @cached_property
    def _with_stale_marked(self) -> Sheet:
        """The sheet with STALE in place of each stale number, and in front of each stale text."""
        if not (stale := self._details.stale):
            return self
        rows, height = self._saved_cells(), stale[-1][0] + 1
        check_rectangle(height, max(column for _, column in stale) + 1)
        rows += [[] for _ in range(height - len(rows))]
        for n, i in stale:
            rows[n] += [""] * (i + 1 - len(rows[n]))
            rows[n][i] = STALE if is_number(rows[n][i]) else f"{STALE} {rows[n][i]}".strip()
        return Sheet(rows, self.name, self.decimal)

    @contextmanager
    def in_part(self) -> Iterator[Sheet]:
        try:
            yield self._with_stale_marked
        except InputError as error:
            if not self._details.stale:
                raise
            # Where formulas hide the table, any other message would mislead.
            numbers = sum(is_number(cell) for row in self._with_stale_marked.rows for cell in row)
            hidden = STALE in str(error) or 2 * len(self._details.stale) >= numbers
            raise InputError(self._stale_message(), *(() if hidden else error.faults)) from None

    def _stale_message(self) -> str:
        return (
            f"sheet {self.name!r} has formulas that may never have been calculated, in "
            f"{listing(map(cell_name, self._details.stale), 5)}: the workbook is marked fullCalcOnLoad, or "
            "holds no results for them. Open and save it in Excel first; in LibreOffice, force a full "
            "recalculation (Ctrl+Shift+F9) before saving"
        )
