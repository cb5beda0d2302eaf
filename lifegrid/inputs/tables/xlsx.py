"""What calamine does not tell of an xlsx workbook: stale formulas, error values, and percent formats.

A program that writes a formula cannot work it out. It saves no result, or any result at all,
and marks the workbook `fullCalcOnLoad` so that Excel will calculate it on opening.
"""

import io
import itertools
import posixpath
import re
import zipfile
import zlib
from collections.abc import Iterator
from typing import NamedTuple
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from lifegrid.errors import InputError
from lifegrid.inputs.limits import check_rectangle
from lifegrid.inputs.locations import check_size
from lifegrid.inputs.tables.sheet import Place

_BOOK, _STYLES = "xl/workbook.xml", "xl/styles.xml"
_BUILT_IN = {"9": "0%", "10": "0.00%"}  # number formats
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')  # in a number format: a % here does not scale
_FILLED_CELL = rb"""r=["']%b["'][^>/]*>"""
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_WITHOUT_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


class SheetDetails(NamedTuple):
    stale: list[Place]  # in order: the formulas whose saved results cannot be trusted
    in_percent: list[Place]  # the cells that show 0.03 as 3%
    errors: dict[Place, str]  # such as #REF!


def details_of(content: bytes, sheet: str) -> SheetDetails | None:
    """Find a sheet's stale formulas, percent formats and errors. None for xls, xlsb and ods.

    Refuses a sheet whose cells lie too far apart.
    """
    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        if archive is None or _BOOK not in archive.namelist():
            return None
        book = ElementTree.fromstring(archive.read(_BOOK))
        xml = archive.read(_member_of(archive, book, sheet))
        _check_extent(xml)
        marked = any(mark.get("fullCalcOnLoad") in ("1", "true") for mark in book.findall("{*}calcPr"))
        # Parsing is slow, and most sheets have no formulas.
        suspect = _FORMULA.search(xml) and (marked or _WITHOUT_RESULT.search(xml))
        stale = sorted(set(_stale_formulas(xml, marked))) if suspect else []
        return SheetDetails(stale, _percent_cells(archive, xml), _error_cells(xml))
    except (KeyError, ParseError, DefusedXmlException, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"sheet {sheet!r} cannot be read: {error}") from None


def _check_extent(xml: bytes) -> None:
    """Refuse too large a sheet. Calamine allocates the whole rectangle, and aborts if it cannot."""
    columns = {b"A", *re.findall(_FILLED_CELL % rb"([A-Z]{1,3})\d+", xml)}
    rows = re.findall(_FILLED_CELL % rb"[A-Z]+(\d{4,10})", xml)
    width = max(_place(f"{letters.decode()}1")[1] for letters in columns) + 1
    check_rectangle(max(map(int, rows), default=1), width)


def _percent_cells(archive: zipfile.ZipFile, xml: bytes) -> list[Place]:
    if _STYLES not in archive.namelist():
        return []
    styles = ElementTree.fromstring(archive.read(_STYLES))
    codes = {own.get("numFmtId"): own.get("formatCode", "") for own in styles.iterfind("{*}numFmts/*")}
    in_percent = [
        str(number)
        for number, style in enumerate(styles.iterfind("{*}cellXfs/*"))
        if "%" in _LITERAL.sub("", (_BUILT_IN | codes).get(style.get("numFmtId"), ""))
    ]
    cell = rf"""<(?:\w+:)?c(?=[^>]*\ss=["'](?:{"|".join(in_percent)})["'])[^>]*\sr=["'](\w+)"""
    return [_place(name.decode()) for name in re.findall(cell.encode(), xml)] if in_percent else []


def _error_cells(xml: bytes) -> dict[Place, str]:
    cells = _cells(xml) if re.search(rb"""t=["']e["']""", xml) else ()
    return {place: cell.findtext("{*}v") or "" for place, cell in cells if cell.get("t") == "e"}


def cell_name(place: Place) -> str:
    """A cell's name in a spreadsheet, such as B3."""
    letters, column = "", place[1] + 1
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{place[0] + 1}"


def _member_of(archive: zipfile.ZipFile, book: Element, sheet: str) -> str:
    """The name of the archive's member that holds a sheet."""
    entry = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[sheet]
    identity = {key.rpartition("}")[2]: value for key, value in entry.attrib.items()}["id"]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.get("Target", "") for link in links}[identity]
    path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return {name.lower(): name for name in archive.namelist()}[path.lower()]


def _place(name: str) -> Place:
    """The row and column, from 0, of a cell named as in B3."""
    if not (found := re.fullmatch(r"\$?([A-Z]{1,3})\$?(\d{1,7})", name.upper())):
        raise ParseError(f"{name!r} names no cell")
    column = sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(found[1][::-1]))
    return int(found[2]) - 1, column - 1


def _cells(xml: bytes) -> Iterator[tuple[Place, Element]]:
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        # Rows and cells need not be numbered. Each then follows the one before.
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            row, column = _place(cell.get("r")) if cell.get("r") else (row, column + 1)
            yield (row, column), cell
        element.clear()


def _stale_formulas(xml: bytes, marked: bool) -> Iterator[Place]:
    """The cells whose formulas have no saved result, or all formulas if `marked` fullCalcOnLoad."""
    for place, cell in _cells(xml):
        formula = cell.find("{*}f")
        if formula is None or not (marked or (not cell.findtext("{*}v") and cell.get("t", "n") == "n")):
            continue
        yield place
        if formula.get("t") in ("array", "dataTable") and ":" in (span := formula.get("ref", "")):
            # Only the first cell of an array holds its formula.
            (top, left), (bottom, right) = map(_place, span.split(":", 1))
            check_size(8 * (bottom + 1) * (right + 1), ", with its empty cells,")
            yield from itertools.product(range(top, bottom + 1), range(left, right + 1))
