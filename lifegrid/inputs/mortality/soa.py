"""The Society of Actuaries' format: XTbML, and the CSV and Excel exports of its site."""

import re
from dataclasses import dataclass, field
from xml.etree.ElementTree import Element, ParseError

from defusedxml import DefusedXmlException, ElementTree

from lifegrid.errors import InputError, listing
from lifegrid.inputs.mortality.select import ATTAINED, ISSUE
from lifegrid.inputs.mortality.table import Table, check_ages, from_survivors, without_conflicts
from lifegrid.inputs.tables import Sheet, as_text
from lifegrid.inputs.tables.numbers import parse_number
from lifegrid.inputs.tables.units import spelt
from lifegrid.inputs.text import decode, plain

_MORTALITY = re.compile(r"mortality|cso|life table|group life")
# Some tables of other things are filed under mortality, and only their names tell.
_OTHER_THINGS = re.compile(r"\bfactors\b|remarriage|improvement scale|plus waiver")
_BY_BIRTH = re.compile(r"generation table|table de generation|cohort|year of birth|birth year")
FIRST_YEAR = 1500  # a smaller number on an axis is a duration
_PLAIN = f"q {spelt('plain')}"


@dataclass
class Part:
    """One of the tables in a publication. A one-way part has 0 for its second coordinate."""

    description: str = ""
    axes: list[str] = field(default_factory=list)
    scaling: float = 0
    values: list[tuple[tuple[int, int], float]] = field(default_factory=list)

    @property
    def columns(self) -> set[int]:
        return {column for (_, column), _ in self.values}


@dataclass
class Publication:
    """One file of the SOA's, which may hold several tables, such as a select and an ultimate one."""

    name: str = ""
    kind: str = ""
    parts: list[Part] = field(default_factory=list)


def is_xml(content: bytes) -> bool:
    return content[:400].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n").startswith(b"<")


def _whole_number(value: float | None, shown: object) -> int:
    if value is None or not value.is_integer():
        raise InputError(f"{shown!r} is not a whole age, duration or year")
    return int(value)


def parse_xtbml(content: bytes) -> Publication:
    try:
        root = ElementTree.fromstring(decode(content).content.lstrip())
    except DefusedXmlException:
        raise InputError("declares XML entities, which are never expanded") from None
    except ParseError as error:
        raise InputError(f"is not well-formed XML: {error}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    if root.tag != "xtbml":
        raise InputError(f"is XML, but its root is <{root.tag}>, not <XTbML>")
    name, kind = (root.findtext(f"*/{tag}", "").strip() for tag in ("tablename", "contenttype"))
    return Publication(name, kind, [_xml_part(table) for table in root.findall("table")])


def _xml_part(table: Element) -> Part:
    def position(element: Element) -> int:
        text = element.get("t", "").strip()
        return int(text) if text.isdecimal() else _whole_number(parse_number(text), text)

    part = Part(
        table.findtext("metadata/tabledescription", "").strip(),
        [axis.findtext("axisname") or axis.get("id", "") for axis in table.findall("metadata/axisdef")],
        parse_number(table.findtext("metadata/scalingfactor", "")) or 0,
    )
    for axis in table.findall("values/axis"):
        row = position(axis) if "t" in axis.attrib else None
        for cell in axis.iter("y"):
            if text := (cell.text or "").strip():
                key = (position(cell), 0) if row is None else (row, position(cell))
                try:
                    part.values.append((key, float(text)))
                except ValueError:
                    raise InputError(f"the rate at age {key[0]} is {text!r}, not a number") from None
    return part


def is_export(sheet: Sheet) -> bool:
    """Whether a sheet is a CSV or Excel export from the SOA's site."""
    return any(plain(cell) == "row\\column" for row in sheet.rows[:80] for cell in row[:3])


def parse_export(sheet: Sheet) -> Publication:
    publication, part = Publication(), Part()
    columns: list[int] | None = None
    indent = next(i for row in sheet.rows for i, cell in enumerate(row) if plain(cell) == "row\\column")
    for number, row in enumerate(sheet.rows, 1):
        first, *rest = [*row[indent:], ""]
        label, text = plain(first).rstrip(": "), as_text(rest[0])
        if label.startswith("table #"):
            part, columns = Part(), None
        elif label == "row\\column":
            columns = [_whole_number(sheet.number(cell), cell) for cell in rest if cell != ""]
            if not any(part is known for known in publication.parts):
                publication.parts.append(part)
        elif columns is not None:
            if (age := sheet.number(first)) is None:
                continue  # an empty row or a footnote; a mistyped age shows as a gap
            if any(cell != "" for cell in rest[len(columns) :]):
                raise InputError(f"row {number} has more cells than its heading")
            for column, cell in zip(columns, rest):
                if cell == "":
                    continue
                if (value := sheet.number(cell)) is None:
                    raise InputError(f"row {number}: {cell!r} is not a number")
                one_way = len(columns) == 1 and len(part.axes) != 2
                part.values.append(((_whole_number(age, first), 0 if one_way else column), value))
        elif label == "table name":
            publication.name = text
        elif label == "content type":
            publication.kind = text
        elif label == "table description":
            part.description = text
        elif label == "scaling factor":
            part.scaling = sheet.number(rest[0]) or 0
        elif label.endswith("axisname"):
            part.axes = [as_text(cell) for cell in rest if cell != ""]
    return publication


def chosen_parts(publication: Publication, wanted: str | None) -> list[Part]:
    """The part with the number `wanted`, or else all of them. Raises InputError if any cannot be read."""
    parts = publication.parts
    if wanted is not None:
        if wanted not in [str(number + 1) for number in range(len(parts))]:
            raise InputError(f"has no sheet {wanted!r}. Its sheets: {_choices(parts)}")
        parts = [parts[int(wanted) - 1]]
    if not parts or not all(part.values for part in parts):
        raise InputError("holds a table with no rates")
    for part in parts:
        if part.scaling:
            raise InputError(f"has a scaling factor of {part.scaling:g}; only unscaled rates are read")
        if len(part.axes) > 2 or (part.axes and not any("age" in plain(axis) for axis in part.axes)):
            raise InputError(f"has the axes {listing(part.axes)}; age and at most one other can be read")
        check_ages(age for (age, _), _ in part.values)
    return parts


def several_parts_error(parts: list[Part]) -> InputError:
    return InputError(f"has several tables. Set sheet to one of: {_choices(parts)}")


def assemble(name: str, publication: Publication, wanted: str | None, rows: str | None = None) -> Table:
    """The table that a publication's parts make up. `wanted` picks one part, by its number."""
    title = publication.name
    if publication.kind and not _MORTALITY.search(plain(publication.kind)):
        hint = ". Give a scale as improvement" if "scale" in plain(publication.kind) else ""
        raise InputError(f"is not a mortality table: its kind is {publication.kind!r} ({title}){hint}")
    if _OTHER_THINGS.search(plain(title)):
        raise InputError(f"is not a mortality table, going by its name: {title!r}")
    parts = chosen_parts(publication, wanted)
    first, last = parts[0], parts[-1]
    note = ", ".join(
        filter(None, [" ".join(title.split()), wanted and f"table {wanted}", "in the SOA's format"])
    )
    # The CMI's 92 series has a row for each attained age. AM92 is the one that does not say so.
    attained = "q[x-t]+t" in first.description or title == "AM92"
    # Axes are told apart by their values, as some files have their names swapped or misspelt.
    if len(parts) == 1 and min(first.columns) >= FIRST_YEAR:
        cohort = _BY_BIRTH.search(plain(" ".join([title, first.description, *first.axes]))) is not None
        rates = without_conflicts(first.values)
        return Table(name, by_year=_without_padding(rates), cohort=cohort, note=f"{note}, {_PLAIN}")
    if len(parts) == 1 and len(first.columns) == 1:
        ultimate = _by_age(first)
        if max(ultimate.values()) > 1 and "life table" in plain(publication.kind):
            return Table(name, from_survivors(ultimate), note=f"{note}, q from numbers of survivors")
        return Table(name, ultimate, note=f"{note}, {_PLAIN}")
    is_select = len(first.columns) > 1 or re.search("dura|select age", plain([first.axes, first.description]))
    if is_select and (len(parts) == 1 or (len(parts) == 2 and len(last.columns) == 1)):
        own = ATTAINED if attained else ISSUE
        if rows not in (None, own):
            raise InputError(f"rows is {rows}, but this table of the SOA's is by {own.replace('_', ' ')}")
        note = f"{note}, {_PLAIN}, select rows by {own.replace('_', ' ')}"
        return _select_table(name, note, first, _by_age(last) if len(parts) == 2 else {}, attained)
    raise several_parts_error(parts)


def _select_table(name: str, note: str, part: Part, ultimate: dict[int, float], attained: bool) -> Table:
    """Build a select table from its select `part`, whose rows are by issue age unless `attained`."""
    start, period = min(part.columns), len(part.columns)  # durations count from 0 or from 1
    if start > 1 or max(part.columns) - start + 1 != period:
        raise InputError(f"its durations, {listing(sorted(part.columns))}, are not consecutive years")
    rates = _without_padding(without_conflicts(part.values))
    select = {(age, column - start): q for (age, column), q in rates.items()}
    if attained:
        select = {(age - t, t): q for (age, t), q in select.items() if (age - t, 0) in select}
    # An ultimate rate at age x cannot always exceed the select rate at age x + period - 1.
    # Where it does, the ultimate column was filed under the issue age.
    closing = {age: q for (age, t), q in select.items() if t == period - 1 and age >= 40}
    if period > 5 and closing and all(ultimate.get(age, 0) >= q for age, q in closing.items()):
        ultimate = {age + period: q for age, q in ultimate.items()}
        note += ", ultimate rates by issue age too"
    return Table(name, ultimate, select, note=note)


def _by_age(part: Part) -> dict[int, float]:
    """A one-way part's values by age."""
    rates = without_conflicts((age, q) for (age, _), q in part.values)
    if max(rates.values()) > 1:  # survivors, whose last 0 means what it says
        return rates
    return {age: q for (age, _), q in _without_padding(dict(part.values)).items()}


def _without_padding(rates: dict[tuple[int, int], float]) -> dict[tuple[int, int], float]:
    """Drop the zeros that fill a column past its last age, which would make the oldest immortal."""
    oldest = {column: age for (age, column), q in sorted(rates.items()) if q}
    return {(age, column): q for (age, column), q in rates.items() if age <= oldest.get(column, -1)}


def _choices(parts: list[Part]) -> str:
    return listing(f"{number} ({part.description})" for number, part in enumerate(parts, 1))
