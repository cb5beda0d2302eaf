"""Yield curves, and their files."""

import re
from dataclasses import dataclass, field

import numpy as np

from lifegrid.errors import Faults, InputError, listing
from lifegrid.inputs.headings import grouped, matching
from lifegrid.inputs.locations import read_bytes, within
from lifegrid.inputs.numbers import parse_number
from lifegrid.inputs.tables import Entry, Sheet, as_text, choose_sheet, is_number, read_sheets
from lifegrid.inputs.text import plain
from lifegrid.inputs.units import stated, to_plain

_LONGEST = 1000
_HIGHEST = 0.25  # a plain rate above this is taken for a percentage that does not say so
_TENOR = re.compile(r"(.*\d) ?(y|yrs?|years?|j|jahre?|ans?|m|mo|months?|w|wk|weeks?|d|days?)")
_IN_A_YEAR = {"m": 12, "w": 365 / 7, "d": 365}  # by a period's first letter
_MATURITY = re.compile(r"matur|tenor|term|year|laufzeit|echeance|^t$")
_NOT_SPOT = re.compile(r"forward|\bfwd|discount( factors?|$)|^df$|\bpar\b")

Data = list[tuple[int, float | None, list[Entry]]]  # each row's number, maturity and cells


@dataclass(frozen=True)
class Curve:
    """Annual-effective spot rates by maturity in years."""

    maturities: tuple[float, ...]
    spots: tuple[float, ...]
    note: str = field(default="", compare=False)  # how the file was understood

    def log_discounts(self, term: int, shift: float = 0.0) -> np.ndarray:
        """log P(0, t) for t = 0..term."""
        return self.log_discounts_at(np.arange(term + 1.0), shift)

    def log_discounts_at(self, years: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """log P(0, t): linear between maturities, with the last forward rate held."""
        knots = np.array([0.0, *self.maturities])
        logs = -knots * np.log1p(np.array([0.0, *self.spots]) + shift)
        last_slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.interp(years, knots, logs) + last_slope * np.maximum(years - knots[-1], 0)


@dataclass(frozen=True)
class CurveFile:
    file: str
    sheet: str | None = None
    column: str | None = None
    unit: str | None = None


def curve_through(points: list[tuple[float, float]]) -> Curve:
    spots: dict[float, float] = {}
    for maturity, spot in points:
        if not 0 <= maturity <= _LONGEST:
            raise InputError(f"a maturity must be between 0 and {_LONGEST} years, not {maturity:g}")
        if not -0.5 < spot < 1:
            raise InputError(
                f"the rate at maturity {maturity:g} is {spot:g}; it must be within -50% and 100%"
            )
        if spots.setdefault(maturity, spot) != spot:
            raise InputError(
                f"maturity {maturity:g} has two different rates: {spots[maturity]:g} and {spot:g}"
            )
    maturities = tuple(sorted(maturity for maturity in spots if maturity > 0))
    if not maturities:
        raise InputError("holds no rates")
    return Curve(maturities, tuple(spots[maturity] for maturity in maturities))


def read_curve(source: CurveFile, folder: str = ".") -> Curve:
    try:
        sheets = read_sheets(read_bytes(within(folder, source.file)))
        return _read(choose_sheet(sheets, source.sheet, lambda sheet: _find(sheet) is not None), source)
    except InputError as error:
        raise InputError(*(f"{source.file}: {fault}" for fault in error.faults)) from None


def _maturity(sheet: Sheet, cell: Entry) -> float | None:
    if tenor := _TENOR.fullmatch(plain(cell)):
        length = parse_number(tenor[1])
        return None if length is None else length / _IN_A_YEAR.get(tenor[2][0], 1)
    return sheet.number(cell)


def _heads_maturities(cell: Entry) -> bool:
    return _MATURITY.search(plain(cell)) is not None and not re.search(r"rate|spot|yield|curve", plain(cell))


def _find(sheet: Sheet) -> tuple[int, int] | None:
    """The first row of data and the column of maturities."""

    def maturity_like(cell: Entry) -> bool:
        return is_number(cell) or _TENOR.fullmatch(plain(cell)) is not None

    for n, row in enumerate(sheet.rows):
        filled = [i for i, cell in enumerate(row) if cell != ""]
        if len(filled) < 2 or not any(is_number(row[i]) for i in filled[1:]):
            continue
        headed = [i for above in sheet.rows[max(n - 2, 0) : n] for i in filled if _heads_maturities(above[i])]
        index = headed[0] if headed else filled[0]
        if maturity_like(row[index]) and any(is_number(row[i]) for i in filled if i != index):
            while n > 0 and maturity_like(sheet.rows[n - 1][index]):  # first rows whose rates are mistyped
                n -= 1
            return n, index
    return None


def _read(sheet: Sheet, source: CurveFile) -> Curve:
    found = _find(sheet)
    if found is None:
        raise InputError("needs maturities in years down one column, and spot rates down another")
    start, index = found
    above = [
        row for row in sheet.rows[:start] if sum(cell != "" for cell in row) > 1 or any(row[index + 1 :])
    ]
    # A comma cuts a title into cells, and it then looks like a row of headings above the true one.
    lowest = [row for row in above if not any(map(is_number, row))][-1:]
    cut = [row for row in above if row[0] and row not in lowest and not _heads_maturities(row[index])]
    titles = [row for row in sheet.rows[:start] if row not in above or row in cut]
    title = " ".join(as_text(cell) for row in titles for cell in row)
    headings = [
        [row[i] for row in above if not is_number(row[i]) and row[i]] for i in range(len(sheet.rows[0]))
    ]
    data = [
        (number, maturity, row)
        for number, row in enumerate(sheet.rows[start:], start + 1)
        if (maturity := _maturity(sheet, row[index])) is not None or sum(map(is_number, row)) > 0
    ]
    columns = [i for i in range(len(headings)) if i != index and any(is_number(row[i]) for *_, row in data)]
    if any(headings):
        if unheaded := [i for i in columns if i > index and not headings[i]]:
            raise InputError(f"column {unheaded[0] + 1} holds numbers but has no heading")
        columns = [i for i in columns if headings[i]]
    labels = {i: " / ".join(map(as_text, headings[i])) or f"column {i + 1}" for i in columns}
    wanted, data = _rows_of_one_curve(source.column, data, [index, *columns])
    column = _choose(labels, {i: as_text(headings[i][0]) for i in columns if headings[i]}, wanted)
    _check_kind(plain(labels[column]), plain(title))

    faults, points, signed = Faults(), [], set()
    period = re.search(r"\b(month|week|day)", plain(headings[index][-1:]).replace("_", " "))
    per_year = _IN_A_YEAR[period[1][0]] if period else 1
    last = max(number for number, _, row in data if row[column] != "")  # a currency may end early
    for number, maturity, row in data:
        if maturity is None:
            faults.add(f"row {number}: {row[index]!r} is not a maturity in years")
        elif (spot := sheet.number(row[column])) is not None:
            points.append((maturity / (per_year if is_number(row[index]) else 1), spot))
            signed |= {as_text(row[column]).endswith("%")} if spot else set()
        elif number <= last:
            faults.add(f"row {number}, {labels[column]}: {row[column]!r} is not a rate")
    if len(signed) > 1:
        faults.add(f"{labels[column]} has a % sign on some of its rates but not on all")
    faults.raise_any()

    unit = "plain" if signed == {True} else source.unit or stated(labels[column]) or stated(title)
    maturity, largest = max(points, key=lambda point: abs(point[1]))
    if unit is None and abs(largest) > _HIGHEST:
        raise InputError(f"the rate at maturity {maturity:g} is {largest:g}. Set unit to percent or plain")
    return curve_through([(maturity, to_plain(spot, unit or "plain")) for maturity, spot in points])


def _rows_of_one_curve(wanted: str | None, data: Data, numeric: list[int]) -> tuple[str | None, Data]:
    """In a long table, text such as a currency tells the curves apart. Returns what is still to choose."""
    texts = [" / ".join(as_text(c) for i, c in enumerate(row) if i not in numeric and c) for *_, row in data]
    groups = grouped(texts)
    if len(groups) == 1 and len(numeric) == 2 and wanted is not None and matching(wanted, list(groups)):
        return None, data
    if len(groups) == 1 or len({maturity for _, maturity, _ in data}) == len(data):
        return wanted, data
    for label, rows in groups.items():
        if len(rows) == 1:  # most likely mistyped, and so missing from its curve
            raise InputError(
                f"maturities are repeated, and only row {data[rows[0]][0]} is labelled {label!r}"
            )
    labels = dict(enumerate(groups))
    return None, [data[row] for row in groups[labels[_choose(labels, {}, wanted)]]]


def _check_kind(heading: str, title: str) -> None:
    said = re.search(r"continuous\w*", f"{heading} {title}") or _NOT_SPOT.search(heading)
    if not said and not re.search(r"spot|zero", f"{heading} {title}"):
        said = _NOT_SPOT.search(title)
    if said:
        raise InputError(f"does not hold annual-effective spot rates: it says {said[0]!r}")


def _choose(labels: dict[int, str], names: dict[int, str], wanted: str | None) -> int:
    columns = list(labels)
    if wanted is not None:
        exact = [i for i, name in names.items() if plain(name) == plain(wanted)]
        columns = exact or [columns[i] for i in matching(wanted, list(labels.values()))]
    if len(columns) != 1:
        problem = "has several curves" if columns else f"has no column {wanted!r}"
        raise InputError(
            f"{problem}. Set column to one of: {listing(repr(labels[i]) for i in columns or labels)}"
        )
    return columns[0]
