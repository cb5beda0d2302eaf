"""Reading the mortality table that a study names or writes out."""

import re
from contextlib import nullcontext
from dataclasses import dataclass, field

from lifegrid.errors import InputError
from lifegrid.inputs.locations import read_bytes, within
from lifegrid.inputs.mortality import catalogue, soa
from lifegrid.inputs.mortality.columns import other_than_q
from lifegrid.inputs.mortality.general import read_general
from lifegrid.inputs.mortality.layout import has_ages
from lifegrid.inputs.mortality.table import Table
from lifegrid.inputs.tables import choose_sheet, read_sheets
from lifegrid.inputs.tables.frames import Cells


@dataclass(frozen=True)
class Source:
    """`file` is a path, a URL or "soa:ID". With no file, the rates are `q`, from `first_age` on."""

    file: str | None = None
    sheet: str | None = None
    column: str | None = None
    unit: str | None = None
    first_age: int = 0
    q: tuple[float, ...] = ()
    rows: str | None = None
    decimal: str | None = None
    # A table from pandas. `file` is then its name, which holds a digest of these.
    cells: Cells | None = field(default=None, compare=False, repr=False)


def load(source: Source, folder: str = ".") -> Table:
    if source.file is None:
        return Table("the inline table", dict(enumerate(source.q, source.first_age)), note="q as written")
    try:
        return _read(source.file, source, folder)
    except InputError as error:
        raise InputError(*(f"{source.file}: {fault}" for fault in error.faults)) from None


def _read(file: str, source: Source, folder: str) -> Table:
    if source.cells is not None:
        return read_general(file, source.cells.sheet(source.decimal), source.column, source.unit, source.rows)
    shipped = re.fullmatch(r"soa\s*:\s*(.*)", file.strip(), re.I)
    content = catalogue.content(shipped[1]) if shipped else read_bytes(within(folder, file))
    if soa.is_xml(content):
        return _assemble(file, soa.parse_xtbml(content), source.sheet, source)
    sheets = read_sheets(content, decimal=source.decimal)
    with sheets[0].in_part() if len(sheets) == 1 else nullcontext() as only:
        if only and soa.is_export(only) and source.sheet != only.name:  # `sheet` then numbers its tables
            return _assemble(file, soa.parse_export(only), source.sheet, source)
    if source.sheet is None:
        sheets = [sheet for sheet in sheets if not other_than_q(sheet.name)] or sheets
    with choose_sheet(sheets, source.sheet, has_ages).in_part() as sheet:
        if soa.is_export(sheet):
            return _assemble(file, soa.parse_export(sheet), None, source)
        return read_general(file, sheet, source.column, source.unit, source.rows)


def _assemble(file: str, publication: soa.Publication, part: str | None, source: Source) -> Table:
    if source.column is not None or source.unit not in (None, "plain"):
        raise InputError("is in the SOA's format, which has no column or unit to choose")
    return soa.assemble(file, publication, part, source.rows)
