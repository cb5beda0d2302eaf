"""What calamine does not tell of an xlsx workbook: which formulas are stale, and which cells show a % sign.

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
from contextlib import contextmanager
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from lifegrid.errors import InputError
from lifegrid.inputs.locations import check_size

Place = tuple[int, int]  # row and column, from 0

_BOOK, _STYLES = "xl/workbook.xml", "xl/styles.xml"
_BUILT_IN = {"9": "0%", "10": "0.00%"}  # number formats
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^]]*\]')  # in a number format: a % here does not scale
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
_WITHOUT_RESULT = re.compile(rb"(?:</(?:\w+:)?f>|<(?:\w+:)?f\b[^>]*/>)(?!\s*<(?:\w+:)?v>[^<])")


@contextmanager
def _opened(content: bytes, sheet: str) -> Iterator[zipfile.ZipFile | None]:
    """None for xls, xlsb and ods."""
    try:
        archive = zipfile.ZipFile(io.BytesIO(content)) if content.startswith(b"PK") else None
        yield archive if archive and _BOOK in archive.namelist() else None
    except (KeyError, ParseError, DefusedXmlException, zipfile.BadZipFile, zlib.error) as error:
        raise InputError(f"sheet {sheet!r} cannot be read: {error}") from None


def stale_cells(content: bytes, sheet: str) -> list[Place]:
    """The places, in order, of the formulas in `sheet` whose saved results cannot be trusted."""
    with _opened(content, sheet) as archive:
        if archive is None:
            return []
        book = ElementTree.fromstring(archive.read(_BOOK))
        marked = any(mark.get("fullCalcOnLoad") in ("1", "true") for mark in book.findall("{*}calcPr"))
        xml = archive.read(_part(archive, book, sheet))
        # Parsing is slow, and most sheets have no formulas.
        suspect = _FORMULA.search(xml) and (marked or _WITHOUT_RESULT.search(xml))
        return sorted(set(_formulas(xml, marked))) if suspect else []


def percent_cells(content: bytes, sheet: str) -> list[Place]:
    """The places of the cells that show 0.03 as 3%."""
    with _opened(content, sheet) as archive:
        if archive is None or _STYLES not in archive.namelist():
            return []
        styles = ElementTree.fromstring(archive.read(_STYLES))
        codes = {own.get("numFmtId"): own.get("formatCode", "") for own in styles.iterfind("{*}numFmts/*")}
        in_percent = [
            str(number)
            for number, style in enumerate(styles.iterfind("{*}cellXfs/*"))
            if "%" in _LITERAL.sub("", (_BUILT_IN | codes).get(style.get("numFmtId"), ""))
        ]
        if not in_percent:
            return []
        xml = archive.read(_part(archive, ElementTree.fromstring(archive.read(_BOOK)), sheet))
        cell = rf"""<(?:\w+:)?c(?=[^>]*\ss=["'](?:{"|".join(in_percent)})["'])[^>]*\sr=["'](\w+)"""
        return [_place(name.decode()) for name in re.findall(cell.encode(), xml)]


def cell_name(place: Place) -> str:
    letters, column = "", place[1] + 1
    while column:
        column, last = divmod(column - 1, 26)
        letters = chr(ord("A") + last) + letters
    return f"{letters}{place[0] + 1}"


def _part(archive: zipfile.ZipFile, book: Element, sheet: str) -> str:
    """The name of the archive's member that holds a sheet."""
    entry = {each.get("name"): each for each in book.iterfind(".//{*}sheet")}[sheet]
    identity = {key.rpartition("}")[2]: value for key, value in entry.attrib.items()}["id"]
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = {link.get("Id"): link.get("Target", "") for link in links}[identity]
    path = posixpath.normpath(posixpath.join("/xl", target)).lstrip("/")
    return {name.lower(): name for name in archive.namelist()}[path.lower()]


def _place(name: str) -> Place:
    if not (found := re.fullmatch(r"\$?([A-Z]{1,3})\$?(\d{1,7})", name.upper())):
        raise ParseError(f"{name!r} names no cell")
    column = sum((ord(letter) - ord("A") + 1) * 26**power for power, letter in enumerate(found[1][::-1]))
    return int(found[2]) - 1, column - 1


def _formulas(xml: bytes, marked: bool) -> Iterator[Place]:
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(xml)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        # Rows and cells need not be numbered. Each then follows the one before.
        row, column = int(element.get("r", row + 2)) - 1, -1
        for cell in element.iterfind("{*}c"):
            row, column = _place(cell.get("r")) if cell.get("r") else (row, column + 1)
            formula = cell.find("{*}f")
            if formula is None or not (marked or (not cell.findtext("{*}v") and cell.get("t", "n") == "n")):
                continue
            yield row, column
            if formula.get("t") in ("array", "dataTable") and ":" in formula.get("ref", ""):
                # Only the first cell of an array holds its formula.
                (top, left), (bottom, right) = map(_place, formula.get("ref").split(":", 1))
                check_size(8 * (bottom + 1) * (right + 1), ", with its empty cells,")
                yield from itertools.product(range(top, bottom + 1), range(left, right + 1))
        element.clear()
