"""A portfolio: one policy in each row of a file."""

import re
import warnings
from collections.abc import Mapping
from typing import Any, NamedTuple

from lifegrid.errors import Faults, InputError, LifegridWarning, listing, nearest
from lifegrid.inputs.locations import read_bytes, within
from lifegrid.inputs.tables import Entry, Sheet, as_text, choose_sheet, is_number, read_sheets
from lifegrid.inputs.text import GUESSED, plain
from lifegrid.models.kinds import NOT_NEGATIVE, Dates, Declared, Kind
from lifegrid.study.axes import Axis

_IDS = ("id", "case", "case_id", "policy_id", "policy", "policy_number", "policy_no")
_MOST_FAULTS = 40
_COUNT = re.compile(r"((n|no\.?|num|number)_(of_)?)?(policies|contracts|lives)")
_TOTAL = re.compile(r"(grand )?(totals?|sum|summe|gesamt|totale):?")

Rows = list[tuple[int, list[Entry]]]  # each with the number that the user's editor shows


class Place(NamedTuple):
    file: str
    column: str

    def row(self, number: int) -> str:
        return f"{self.file}, row {number}, column {self.column}"


def _key(heading: Entry) -> str:
    return re.sub(r"[\s-]+", "_", plain(as_text(heading)))


def read_cases(
    options: Mapping[str, Any], folder: str, parameters: Mapping[str, Declared], faults: Faults
) -> Axis:
    """The axis `case`. Faults in single cells are added to `faults`; an unreadable file raises."""

    def heading_row(sheet: Sheet) -> int | None:
        """The row, before any data, that names the most parameters. Rows above it are titles."""
        counts = [sum(_key(cell) in parameters for cell in row) for row in sheet.rows[:50]]
        return counts.index(max(counts)) if any(counts) else None

    file = options["file"]
    sheets = read_sheets(read_bytes(within(folder, file)))
    sheet = choose_sheet(sheets, options.get("sheet"), lambda sheet: heading_row(sheet) is not None)
    top = heading_row(sheet)
    if top is None:
        first = next((row for row in sheet.rows if any(cell != "" for cell in row)), [])
        raise InputError(
            f"has no column that is a parameter. Its first row is: {listing(map(as_text, first), 12)}"
        )
    headings = [as_text(cell) for cell in sheet.rows[top]]
    rows = [
        (n, row) for n, row in enumerate(sheet.rows[top + 1 :], top + 2) if any(cell != "" for cell in row)
    ]
    if not rows:
        raise InputError("has headings but no cases")
    if any(_TOTAL.fullmatch(plain(cell)) for cell in rows[-1][1]):
        raise InputError(f"row {rows[-1][0]} looks like a total, and not a policy; remove it")
    columns = _columns(headings, rows)
    id_key = _id_column(options.get("id"), columns)
    kept = {_key(name) for name in options.get("labels", ())}

    settings, notes, kinds = {}, {}, {name: declared.kind for name, declared in parameters.items()}
    kinds["count"] = NOT_NEGATIVE
    for key, index in columns.items():
        place = f"{file}, column {headings[index]}"
        if key in kinds and key not in kept and key != id_key:
            if isinstance(kinds[key], Dates):
                faults.add(f"{place}: exercise years are the same for all cases; list them under [grid]")
            else:
                settings[key] = _parse_column(
                    sheet, rows, index, kinds[key], Place(file, headings[index]), faults
                )
        elif key != id_key:
            unset, numeric = set(kinds) - set(columns), all(is_number(row[index]) for _, row in rows[:100])
            if key not in kept and (near := _misspelt(key, unset) or (numeric and _reworded(key, unset))):
                faults.add(
                    f"{place}: did you mean {near}? "
                    f'If it is only a label, add labels = ["{headings[index]}"] to [cases]'
                )
            notes[headings[index]] = [as_text(row[index]) for _, row in rows]
    if "count" in settings:
        notes["count"] = settings.pop("count")

    ids: list[Any] = list(range(len(rows)))
    if id_key is not None:
        ids = _ids(
            [(n, as_text(row[columns[id_key]])) for n, row in rows],
            Place(file, headings[columns[id_key]]),
            faults,
        )
    if sheet.guessed_encoding and not repr([ids, notes]).isascii():
        warnings.warn(f"{file} {GUESSED}", LifegridWarning, stacklevel=2)
    return Axis("case", ids, settings, notes)


def _columns(headings: list[str], rows: Rows) -> dict[str, int]:
    columns: dict[str, int] = {}
    for index, heading in enumerate(headings):
        if not heading:
            used = next((n for n, row in rows if row[index] != ""), None)
            if used is not None and any(headings[:index]):  # a first column with no name is a row counter
                raise InputError(f"row {used} has a value in column {index + 1}, which has no heading")
        elif columns.setdefault(_key(heading), index) != index:
            raise InputError(f"has two columns headed {heading}")
    return columns


def _id_column(wanted: str | None, columns: Mapping[str, int]) -> str | None:
    if wanted is None:
        return next((key for key in _IDS if key in columns), None)
    if _key(wanted) not in columns:
        raise InputError(f"has no id column {wanted!r}. Its columns: {listing(columns)}")
    return _key(wanted)


def _misspelt(key: str, names: set[str]) -> str | None:
    """A near spelling, two swapped letters, or a parameter with its unit: "g (%)"."""
    bare = re.sub(r"_?[(\[].*|_?%$|_(pct|percent|years)$|^(issue|entry)_(?=age$)", "", key)
    swapped = (name for name in sorted(names) if len(name) > 2 and sorted(name) == sorted(key))
    return bare if bare in names else nearest(key, sorted(names), 0.8) or next(swapped, None)


def _reworded(key: str, names: set[str]) -> str | None:
    """A parameter in other words, as "Annual premium" is. Numbers under such a heading are hardly labels."""
    if "count" in names and _COUNT.fullmatch(key):
        return "count"
    return next((name for name in sorted(names) if len(name) > 2 and f"_{name}_" in f"_{key}_"), None)


def _parse_column(
    sheet: Sheet, rows: Rows, index: int, kind: Kind, place: Place, faults: Faults
) -> list[Any]:
    known: dict[Entry, Any] = {}
    for number, row in rows:
        cell = row[index]
        if cell in known or len(faults.found) > _MOST_FAULTS:
            continue
        with faults.at(f"{place.row(number)}, {as_text(cell)!r}"):
            if cell == "":
                raise InputError("is empty; every case needs a value")
            keeps_sign = isinstance(cell, str) and cell.endswith("%") and "," not in cell
            known[cell] = kind.parse(sheet.number(cell) if is_number(cell) and not keeps_sign else cell)
    return [known.get(row[index]) for _, row in rows]


def _ids(cells: list[tuple[int, str]], place: Place, faults: Faults) -> list[str]:
    first_row: dict[str, int] = {}
    for number, name in cells:
        if not name:
            faults.add(f"{place.row(number)}: the id is empty")
        elif first_row.setdefault(name, number) != number:
            faults.add(f"{place.row(number)}: the id {name!r} is also in row {first_row[name]}")
    return [name for _, name in cells]
