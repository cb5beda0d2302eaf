"""Scenarios in one table, with a row for each scenario and date."""

import re
import warnings
from array import array
from collections.abc import Mapping, Sequence

import numpy as np

from lifegrid.errors import InputError, LifegridWarning, listing
from lifegrid.inputs.scenarios.sets import NO_DEFLATOR, ScenarioSet
from lifegrid.inputs.scenarios.sources import COLUMNS, SERIES, LongFile, table_in
from lifegrid.inputs.tables import Entry, Sheet, as_text, shown_in_percent
from lifegrid.inputs.tables.columnar import Column, LongSheet
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.units import DIGITS, stated
from lifegrid.inputs.text import plain

_ALSO_CALLED = {
    "scenario": r"(scenario|scen|trial|simulation|sim|path)( (id|no|number))?",
    "time": r"(time|year)s?( (in )?years?)?",
    "month": r"(time (in )?)?months?",
    "index": r"(total return )?index",
}
_SUMMARY = re.compile(r"|mean|average|avg|median|min(imum)?|max(imum)?|total|sum|st(an)?d\w*\.? ?(dev\w*)?")
LONGEST_TERM = 100
_ROWS_AT_ONCE = 500_000
_LATEST = 1000  # years. A larger time is a calendar year or a date


def _letters(text: str) -> str:
    return re.sub(r"\s", "", plain(text))


def _places(headings: Sequence[str], source: LongFile) -> dict[str, int]:
    """The column of each of COLUMNS that these headings have."""
    mapped = {name: _letters(heading) for name in COLUMNS if (heading := getattr(source, name))}
    words = [
        " ".join(re.findall(r"[a-z0-9]+", worded(heading))).removesuffix(" percent") for heading in headings
    ]
    places = {}
    for name in COLUMNS:
        if name in mapped:
            found = [i for i, heading in enumerate(headings) if _letters(heading) == mapped[name]]
        else:
            free = [i for i, heading in enumerate(headings) if _letters(heading) not in mapped.values()]
            found = [
                i for i in free if words[i] == name.replace("_", " ") or words[i] == name.replace("_", "")
            ]
            found = found or [i for i in free if re.fullmatch(_ALSO_CALLED.get(name, "$^"), words[i] or "?")]
        if len(found) > 1:
            raise InputError(f"has several columns for {name}: {listing(repr(headings[i]) for i in found)}")
        if found:
            places[name] = found[0]
    # Of two that say the same, the one that the study names is used, and otherwise the more exact.
    for first, second in (("month", "time"), ("deflator", "cash_index"), ("rate", "bond_price")):
        if first in places and second in places:
            del places[first if second in mapped and first not in mapped else second]
    return places


def _heading_row(sheet: Sheet, source: LongFile) -> int | None:
    counts = [
        len(_places([cell if isinstance(cell, str) else "" for cell in row], source))
        for row in sheet.rows[:50]
    ]
    return counts.index(max(counts)) if any(counts) else None


def _require(places: Mapping[str, int], headings: Sequence[str], source: LongFile) -> None:
    others = f"Its columns: {listing(map(repr, filter(None, headings)), 30)}"
    for name in COLUMNS:
        if (heading := getattr(source, name)) and _letters(heading) not in map(_letters, headings):
            raise InputError(f"has no column {heading!r}. {others}")
    advice = 'map it, as in { file = "...", columns = { %s = "its heading" } }'
    if "deflator" not in places and "cash_index" not in places:
        raise InputError(
            f"{NO_DEFLATOR}. If this set has one under another name, {advice % 'deflator'}. {others}"
        )
    for name, meaning in (
        ("scenario", "each row's scenario"),
        ("index", "the portfolio's total return index"),
    ):
        if name not in places:
            raise InputError(f"has no column {name}, for {meaning}; {advice % name}. {others}")
    if "time" not in places and "month" not in places:
        raise InputError(f"has no column time, in years, and no column month; {advice % 'time'}. {others}")


def read_long(source: LongFile, folder: str) -> ScenarioSet:
    with table_in(
        source.file, folder, source.sheet, lambda head: _heading_row(head, source) is not None
    ) as table:
        top = _heading_row(table.head, source)
        if top is None:
            top = next((n for n, row in enumerate(table.head.rows) if any(cell != "" for cell in row)), 0)
        headings = [as_text(cell) for cell in table.head.rows[top]]
        _require(places := _places(headings, source), headings, source)
        ids, times, series = _gather(table, top, places, headings)
        if not 0 <= times[0] <= times[-1] <= _LATEST * (12 if "month" in places else 1):
            raise InputError(
                f"its dates run from {times[0]:g} to {times[-1]:g}; they must count from the valuation date"
            )
        if "time" in places:
            _doubt_years(source, headings[places["time"]], times)
        if "rate" in series and (unit := stated(heading := headings[places["rate"]])):
            cells = [row[places["rate"]] for row in table.head.rows[top + 1 : top + 1000] if row]
            _make_plain(series["rate"], unit, heading, cells)
        read = (name if name == headings[i] else f"{name} from {headings[i]!r}" for name, i in places.items())
        note = "; ".join(filter(None, [table.head.name and f"sheet {table.head.name}", listing(read)]))
        return ScenarioSet(source.file, ids, times / 12 if "month" in places else times, series, note)


def _doubt_years(source: LongFile, heading: str, times: np.ndarray) -> None:
    """A generator's "Timestep" may count months."""
    if "year" in plain(heading) or (times != times.round()).any():
        return
    if times[-1] > LONGEST_TERM or (source.time and times[-1] % 12 == 0):
        warnings.warn(
            f"{source.file}: {heading} runs to {times[-1]:g}, and was read as years. If it counts months, "
            "map it to month in place of time",
            LifegridWarning,
            stacklevel=2,
        )


def _make_plain(rates: np.ndarray, unit: str, heading: str, first_cells: Sequence[Entry]) -> None:
    """Cells with % signs of their own are plain numbers already."""
    if any(as_text(cell).endswith("%") for cell in first_cells) or shown_in_percent(first_cells):
        return
    if 0 < np.nanmedian(np.abs(rates[-1])) < 0.15 and np.nanmax(np.abs(rates)) < 1:
        raise InputError(
            f"column {heading}: its heading says {unit}, but its rates seem to be plain numbers. Write "
            "them with a % sign each, or as plain numbers under a heading with no unit"
        )
    rates /= 10 ** DIGITS[unit]


def numbers_in(
    table: LongSheet, column: Column, rows: np.ndarray, heading: str, blanks: bool = False
) -> np.ndarray:
    numbers = table.numbers(column)
    if len(wrong := np.flatnonzero(np.isnan(numbers) & (column.filled() | (not blanks)))):
        text = column.take(wrong[:1]).texts()[0].as_py()
        try:
            table.number(text)
            fault = f"{text!r} is not a number" if text else "is empty"
        except InputError as error:
            fault = str(error)
        raise InputError(f"row {rows[wrong[0]]}, column {heading}: {fault}")
    return numbers


def _coded(values: Sequence[object], known: dict[object, int]) -> np.ndarray:
    return np.array([known.setdefault(value, len(known)) for value in values], np.int32)


def in_order(ids: Sequence[str]) -> list[int]:
    """Neighbours may be antithetic pairs. Numbers tell who they are; otherwise the file's order does."""
    words = [name for name in ids if not re.fullmatch(r"\d+", name)]
    odd = words if 2 * len(words) <= len(ids) else [name for name in words if _SUMMARY.fullmatch(plain(name))]
    if odd:
        raise InputError(
            f"has {listing(map(repr, odd), 5)} among its scenarios. Each scenario counts once, so remove any "
            "summary or central one; if there is none, number them all"
        )
    return sorted(range(len(ids)), key=lambda k: k if words else int(ids[k]))


def _gather(
    table: LongSheet, top: int, places: Mapping[str, int], headings: Sequence[str]
) -> tuple[list[str], np.ndarray, dict[str, np.ndarray]]:
    """The scenarios' names, the dates, and each series by [date, scenario]. Rows may come in any order."""
    scenarios: dict[object, int] = {}
    dates: dict[object, int] = {}
    dated = places.get("month", places.get("time", 0))
    # Each grows in place, and is given back to the system whole. A list of pieces would be neither.
    whens, whiches, parts = array("i"), array("i"), {name: array("d") for name in SERIES if name in places}
    for rows, columns in table.batches(top + 1):
        for index in range(places["scenario"] + 1, len(columns)):
            if not any(headings[index : index + 1]) and (filled := columns[index].filled()).any():
                raise InputError(
                    f"row {rows[filled.argmax()]} has a value in column {index + 1}, which has no heading"
                )
        if not (named := columns[places["scenario"]].filled()).all():
            raise InputError(f"row {rows[named.argmin()]} names no scenario")
        names, codes = columns[places["scenario"]].distinct()
        times, when = np.unique(numbers_in(table, columns[dated], rows, headings[dated]), return_inverse=True)
        whens.frombytes(_coded(times.tolist(), dates)[when].tobytes())
        whiches.frombytes(_coded(names.texts().to_pylist(), scenarios)[codes].tobytes())
        for name, found in parts.items():
            numbers = numbers_in(table, columns[places[name]], rows, headings[places[name]], blanks=True)
            found.frombytes(numbers.tobytes())
    if not whens:
        raise InputError("has headings but no scenarios")

    ids, times = list(map(str, scenarios)), np.array(list(dates))
    order, shape = in_order(ids), (len(times), len(ids))
    ids, row_of, column_of = [ids[k] for k in order], np.argsort(np.argsort(times)), np.argsort(order)
    times, count = np.sort(times), len(whens)
    if shape[0] * shape[1] > 4 * count:
        raise InputError(
            f"has {count:,} rows, for {shape[1]:,} scenarios and {shape[0]:,} dates. Each scenario needs "
            "every date"
        )
    pieces = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE)]
    spots = np.asarray(whens)  # becomes each row's place in a series
    for piece in pieces:
        spots[piece] = row_of[spots[piece]] * shape[1] + column_of[np.asarray(whiches)[piece]]
    del whiches
    if wrong := _not_met_once(spots, pieces, shape):
        row, column, met = wrong
        fault = f"{met} rows" if met else "no row"
        raise InputError(f"scenario {ids[column]} has {fault} for {headings[dated]} {times[row]:g}")
    series = {}
    while parts:  # one at a time, so that only one is held twice
        name, found = parts.popitem()
        series[name] = np.empty(shape)
        for piece in pieces:
            series[name].ravel()[spots[piece]] = np.asarray(found)[piece]
    return ids, times, series


def _not_met_once(
    spots: np.ndarray, pieces: Sequence[slice], shape: tuple[int, int]
) -> tuple[int, int, int] | None:
    """The first date and scenario with no row or several, and how many it has."""
    met = np.zeros(shape, np.int32)
    for piece in pieces:
        np.add.at(met.ravel(), spots[piece], np.int32(1))
    row, column = divmod(int((met != 1).argmax()), shape[1])
    return None if met[row, column] == 1 else (row, column, int(met[row, column]))
