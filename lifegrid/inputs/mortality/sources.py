"""From what a study says about mortality to a table."""

import re
from dataclasses import dataclass

from lifegrid.errors import InputError
from lifegrid.inputs.locations import read_bytes, within
from lifegrid.inputs.mortality import catalogue, soa
from lifegrid.inputs.mortality.general import read_general
from lifegrid.inputs.mortality.layout import has_ages
from lifegrid.inputs.mortality.table import Table
from lifegrid.inputs.tables import choose_sheet, read_sheets


@dataclass(frozen=True)
class Source:
    """`file` is a path, a URL or "soa:ID". With no file, the rates are `q`, from `first_age` on."""

    file: str | None = None
    sheet: str | None = None
    column: str | None = None
    unit: str | None = None
    first_age: int = 0
    q: tuple[float, ...] = ()


def load(source: Source, folder: str = ".") -> Table:
    if source.file is None:
        return Table("the inline table", dict(enumerate(source.q, source.first_age)))
    try:
        return _read(source.file, source, folder)
    except InputError as error:
        raise InputError(*(f"{source.file}: {fault}" for fault in error.faults)) from None


def _read(file: str, source: Source, folder: str) -> Table:
    shipped = re.fullmatch(r"soa\s*:\s*(.*)", file.strip(), re.I)
    content = catalogue.content(shipped[1]) if shipped else read_bytes(within(folder, file))
    part = source.sheet
    if soa.is_xml(content):
        publication = soa.parse_xtbml(content)
    else:
        sheets = read_sheets(content)
        if len(sheets) == 1 and soa.is_export(sheets[0]) and part != sheets[0].name:
            sheet = sheets[0]
        else:
            sheet, part = choose_sheet(sheets, source.sheet, has_ages), None
        if not soa.is_export(sheet):
            return read_general(file, sheet, source.column, source.unit)
        publication = soa.parse_export(sheet)
    if source.column is not None or source.unit not in (None, "plain"):
        raise InputError("is in the SOA's format, which has no column or unit to choose")
    return soa.assemble(file, publication, part)
