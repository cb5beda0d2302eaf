"""Scenarios in one table, with a row for each scenario and date."""

import re
from array import array
from collections.abc import Mapping, Sequence

import numpy as np

from lifegrid.errors import InputError, listing, warn
from lifegrid.inputs.scenarios.files import COLUMNS, SERIES, LongFile, numbers_in, scenario_order, table_in
from lifegrid.inputs.scenarios.sets import NO_DEFLATOR, ScenarioSet
from lifegrid.inputs.scenarios.times import agreed_unit, unit_in_heading, warn_unless_years
from lifegrid.inputs.tables import Entry, Sheet, as_text, shown_in_percent
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.time_units import PER_YEAR
from lifegrid.inputs.tables.units import DIGITS, stated
from lifegrid.inputs.text import plain

_ALSO_CALLED = {
    "scenario": r"(scenario|scen|trial|simulation|sim|path)( (id|no|number))?",
    "time": r"(time|year)s?( (in )?years?)?",
    "month": r"(time (in )?)?months?",
    "index": r"(total return )?index",
}
_ROWS_AT_ONCE = 500_000
_LATEST_TIME = 1000  # years. A larger time is a calendar year or a date


def _without_spaces(text: str) -> str:
    return re.sub(r"\s", "", plain(text))


def _find_columns(headings: Sequence[str], source: LongFile) -> dict[str, int]:
    """The column of each of COLUMNS that these headings have."""
    mapped = {name: _without_spaces(heading) for name in COLUMNS if (heading := getattr(source, name))}
    words = [
        " ".join(re.findall(r"[a-z0-9]+", worded(heading))).removesuffix(" percent") for heading in headings
    ]
    places = {}
    for name in COLUMNS:
        if name in mapped:
            found = [i for i, heading in enumerate(headings) if _without_spaces(heading) == mapped[name]]
        else:
            free = [
                i for i, heading in enumerate(headings) if _without_spaces(heading) not in mapped.values()
            ]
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
        len(_find_columns([cell if isinstance(cell, str) else "" for cell in row], source))
        for row in sheet.rows[:50]
    ]
    return counts.index(max(counts)) if any(counts) else None


def _check_required_columns(places: Mapping[str, int], headings: Sequence[str], source: LongFile) -> None:
    """Refuse a table that lacks a column that is needed, or one that the study names."""
    others = f"Its columns: {listing(map(repr, filter(None, headings)), 30)}"
    for name in COLUMNS:
        if (heading := getattr(source, name)) and _without_spaces(heading) not in map(
            _without_spaces, headings
        ):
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
        source.file, folder, source.sheet, lambda head: _heading_row(head, source) is not None, source.decimal
    ) as table:
        top = _heading_row(table.head, source)
        if top is None:
            top = next((n for n, row in enumerate(table.head.rows) if any(cell != "" for cell in row)), 0)
        headings = [as_text(cell) for cell in table.head.rows[top]]
        _check_required_columns(places := _find_columns(headings, source), headings, source)
        ids, times, series = _read_series(table, top, places, headings)
        dated = headings[places.get("month", places.get("time", 0))]
        stated_unit = agreed_unit(
            source.dates, {"months" if "month" in places else unit_in_heading(dated, times)}
        )
        years = times / PER_YEAR[stated_unit or "years"]
        if not 0 <= years[0] <= years[-1] <= _LATEST_TIME:
            raise InputError(
                f"its dates run from {times[0]:g} to {times[-1]:g}; they must count from the valuation date. "
                'If they count months or days, say so, as with dates = "months"'
            )
        if "rate" in series and (unit := stated(heading := headings[places["rate"]])):
            cells = [row[places["rate"]] for row in table.head.rows[top + 1 : top + 1000] if row]
            _make_plain(series["rate"], unit, heading, cells)
        read = (name if name == headings[i] else f"{name} from {headings[i]!r}" for name, i in places.items())
        parts = [
            table.name and f"sheet {table.name}",
            listing(read),
            f"dates in {stated_unit}" if "time" in places and stated_unit not in (None, "years") else "",
            _unused_columns(source, headings, places),
        ]
        note = "; ".join(filter(None, parts))
        scenarios = ScenarioSet(source.file, ids, years, series, note, source.step_factors or ())
    if stated_unit is None:
        warn_unless_years(scenarios, dated, may_count_steps=source.time is not None)
    return scenarios


def _unused_columns(source: LongFile, headings: Sequence[str], places: Mapping[str, int]) -> str:
    """A note of the columns that are not read. Warns of them too, unless they repeat one that is read."""
    unused = [heading for i, heading in enumerate(headings) if heading and i not in places.values()]
    unknown = [heading for heading in unused if not _find_columns([heading], source)]
    if unknown and not source.ignore_others:
        warn(
            f"{source.file} has columns that are not used: {listing(map(repr, unknown), 10)}. Every scenario "
            "has the same weight. Map any that is needed under columns, or add ignore_others = true"
        )
    return f"not used: {listing(map(repr, unused), 10)}" if unused else ""


def _make_plain(rates: np.ndarray, unit: str, heading: str, first_cells: Sequence[Entry]) -> None:
    """Divide rates by the unit in their heading, unless their cells have % signs of their own."""
    if any(as_text(cell).endswith("%") for cell in first_cells) or shown_in_percent(first_cells):
        return
    if 0 < np.nanmedian(np.abs(rates[-1])) < 0.15 and np.nanmax(np.abs(rates)) < 1:
        raise InputError(
            f"column {heading}: its heading says {unit}, but its rates seem to be plain numbers. Write "
            "them with a % sign each, or as plain numbers under a heading with no unit"
        )
    rates /= 10 ** DIGITS[unit]


def _codes_of(values: Sequence[object], known: dict[object, int]) -> np.ndarray:
    """Each value's integer code in `known`, to which new values are added."""
    return np.array([known.setdefault(value, len(known)) for value in values], np.int32)


def _read_series(
    table: Sheet, top: int, places: Mapping[str, int], headings: Sequence[str]
) -> tuple[list[str], np.ndarray, dict[str, np.ndarray]]:
    """The scenarios' names, the dates, and each series by [date, scenario]. Rows may come in any order."""
    scenarios: dict[object, int] = {}
    dates: dict[object, int] = {}
    dated = places.get("month", places.get("time", 0))
    # Unlike a list of pieces, an array grows in place, and its memory returns to the system when it is freed.
    date_codes, scenario_codes = array("i"), array("i")
    parts = {name: array("d") for name in SERIES if name in places}
    for rows, columns in table.batches(top + 1, [i for name, i in places.items() if name != "scenario"]):
        for index in range(places["scenario"] + 1, len(columns)):
            if not any(headings[index : index + 1]) and (filled := columns[index].filled()).any():
                raise InputError(
                    f"row {rows[filled.argmax()]} has a value in column {index + 1}, which has no heading"
                )
        if not (named := columns[places["scenario"]].filled()).all():
            raise InputError(f"row {rows[named.argmin()]} names no scenario")
        names, codes = columns[places["scenario"]].distinct()
        times, when = np.unique(numbers_in(table, columns[dated], rows, headings[dated]), return_inverse=True)
        date_codes.frombytes(_codes_of(times.tolist(), dates)[when].tobytes())
        scenario_codes.frombytes(_codes_of(names.texts().to_pylist(), scenarios)[codes].tobytes())
        for name, found in parts.items():
            numbers = numbers_in(table, columns[places[name]], rows, headings[places[name]], blanks=True)
            found.frombytes(numbers.tobytes())
    if not date_codes:
        raise InputError("has headings but no scenarios")

    ids, times = list(map(str, scenarios)), np.array(list(dates))
    order, shape = scenario_order(ids), (len(times), len(ids))
    ids, row_of, column_of = [ids[k] for k in order], np.argsort(np.argsort(times)), np.argsort(order)
    times, count = np.sort(times), len(date_codes)
    if shape[0] * shape[1] > 4 * count:
        raise InputError(
            f"has {count:,} rows, for {shape[1]:,} scenarios and {shape[0]:,} dates. Each scenario needs "
            "every date"
        )
    pieces = [slice(start, start + _ROWS_AT_ONCE) for start in range(0, count, _ROWS_AT_ONCE)]
    positions = np.asarray(date_codes)  # becomes each row's place in a series
    for piece in pieces:
        positions[piece] = row_of[positions[piece]] * shape[1] + column_of[np.asarray(scenario_codes)[piece]]
    del scenario_codes
    if wrong := _first_without_one_row(positions, pieces, shape):
        row, column, found_rows = wrong
        fault = f"{found_rows} rows" if found_rows else "no row"
        raise InputError(f"scenario {ids[column]} has {fault} for {headings[dated]} {times[row]:g}")
    series = {}
    while parts:  # one at a time, so that only one is held twice
        name, found = parts.popitem()
        series[name] = np.empty(shape)
        for piece in pieces:
            series[name].ravel()[positions[piece]] = np.asarray(found)[piece]
    return ids, times, series


def _first_without_one_row(
    positions: np.ndarray, pieces: Sequence[slice], shape: tuple[int, int]
) -> tuple[int, int, int] | None:
    """The first date and scenario with no row or several, and how many it has."""
    found_rows = np.zeros(shape, np.int32)
    for piece in pieces:
        np.add.at(found_rows.ravel(), positions[piece], np.int32(1))
    row, column = divmod(int((found_rows != 1).argmax()), shape[1])
    return None if found_rows[row, column] == 1 else (row, column, int(found_rows[row, column]))
