"""Reading the mortality table or improvement scale that a study names or writes out."""

import re
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, nullcontext
from dataclasses import dataclass, field

from lifegrid.errors import InputError
from lifegrid.inputs.locations import naming_file, read_bytes, within
from lifegrid.inputs.mortality import catalogue, soa
from lifegrid.inputs.mortality.columns import other_than_q
from lifegrid.inputs.mortality.general import read_general
from lifegrid.inputs.mortality.layout import has_ages
from lifegrid.inputs.mortality.scale import Scale, scale_of
from lifegrid.inputs.mortality.scale_files import scale_in_publication, scale_in_sheet
from lifegrid.inputs.mortality.table import Table
from lifegrid.inputs.tables import Sheet, choose_sheet, read_sheets
from lifegrid.inputs.tables.frames import FrameCells

_InSoaFormat = tuple[soa.Publication, str | None]  # with the number of the part that is wanted


@dataclass(frozen=True)
class Source:
    """Where a study's mortality table comes from, and how to read it.

    `file` is a path, a URL or "soa:ID". With no file, the rates are `q`, from `first_age` on.
    """

    file: str | None = None
    sheet: str | None = None
    column: str | None = None
    unit: str | None = None
    first_age: int = 0
    q: tuple[float, ...] = ()
    rows: str | None = None
    decimal: str | None = None
    # A table from pandas. `file` is then its name, which holds a digest of these.
    cells: FrameCells | None = field(default=None, compare=False, repr=False)


class ScaleSource(Source):
    """Where an improvement scale comes from. It never equals a table's Source, even for the same file."""


def load(source: Source, folder: str = ".") -> Table:
    if source.file is None:
        return Table("the inline table", dict(enumerate(source.q, source.first_age)), note="q as written")
    with _opened(source.file, source, folder, scale=False) as found:
        if isinstance(found, Sheet):
            return read_general(source.file, found, source.column, source.unit, source.rows)
        return soa.assemble(source.file, *found, source.rows)


def load_scale(source: ScaleSource, folder: str = ".") -> Scale:
    if source.file is None:
        rates = {(age, 0): rate for age, rate in enumerate(source.q, source.first_age)}
        return scale_of("the inline scale", rates, "rates as written")
    with _opened(source.file, source, folder, scale=True) as found:
        if isinstance(found, Sheet):
            return scale_in_sheet(source.file, found, source.column, source.unit)
        return scale_in_publication(source.file, *found)


@contextmanager
def _opened(file: str, source: Source, folder: str, scale: bool) -> Iterator[Sheet | _InSoaFormat]:
    """Open the sheet or publication of a table, or of a `scale`. Errors in the body get the file's name."""
    with naming_file(file), ExitStack() as stack:
        found = _sheet_or_publication(file, source, folder, scale, stack)
        if not isinstance(found, Sheet) and (source.column or source.unit not in (None, "plain")):
            raise InputError("is in the SOA's format, which has no column or unit to choose")
        yield found


def _sheet_or_publication(
    file: str, source: Source, folder: str, scale: bool, stack: ExitStack
) -> Sheet | _InSoaFormat:
    if source.cells is not None:
        return source.cells.sheet(source.decimal)
    shipped = re.fullmatch(r"soa\s*:\s*(.*)", file.strip(), re.I)
    content = catalogue.content(shipped[1]) if shipped else read_bytes(within(folder, file))
    if soa.is_xml(content):
        return soa.parse_xtbml(content), source.sheet
    sheets = read_sheets(content, decimal=source.decimal)
    with sheets[0].in_part() if len(sheets) == 1 else nullcontext() as only:
        if only and soa.is_export(only) and source.sheet != only.name:  # `sheet` then numbers its tables
            return soa.parse_export(only), source.sheet
    if source.sheet is None:
        sheets = [sheet for sheet in sheets if bool(other_than_q(sheet.name)) == scale] or sheets
    sheet = stack.enter_context(choose_sheet(sheets, source.sheet, has_ages).in_part())
    return (soa.parse_export(sheet), None) if soa.is_export(sheet) else sheet
