"""Scenarios in a file for each series: a table of scenarios by dates, either way round."""

import re
from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from lifegrid.errors import InputError, listing, warn
from lifegrid.inputs.scenarios.files import SERIES, WideFiles, numbers_in, scenario_order, table_in
from lifegrid.inputs.scenarios.sets import ScenarioSet
from lifegrid.inputs.scenarios.times import (
    LONGEST_TERM,
    agreed_unit,
    all_whole,
    unit_in_heading,
    warn_unless_years,
)
from lifegrid.inputs.tables import Sheet, as_text
from lifegrid.inputs.tables.columns import joined
from lifegrid.inputs.tables.numbers import parse_number
from lifegrid.inputs.tables.time_units import PER_YEAR
from lifegrid.inputs.text import plain

_UNIT = r"(m|mo|mths?|months?|q|quarters?|y|yrs?|years?|t|time)"
_DATE = re.compile(rf"(?:{_UNIT}[ _=]?)?(\d[\d.,]*(?:e[+-]?\d+)?) ?{_UNIT}?")
_BY_LETTER = {"m": "months", "q": "quarters", "y": "years"}
_DATES = "of dates, such as 0, 1, 2 or 0M, 1M, 2M, counted from the valuation date"
_TRANSPOSE_ADVICE = 'If each row is a date and each column a scenario, add rows = "dates" to scenarios'


class Series(NamedTuple):
    """One file's values, such as the index, by date and scenario."""

    ids: list[str] | None  # in the file's order
    dates: np.ndarray  # as numbers, in whatever unit
    units: set[str | None]  # of the dates, as far as the file says
    values: np.ndarray  # [date, scenario]
    corner: str  # the text to the left of the first row's labels


def read_wide(source: WideFiles, folder: str) -> ScenarioSet:
    files = {name: file for name in SERIES if (file := getattr(source, name))}
    series = {name: _read(file, folder, source) for name, file in files.items()}
    index = series["index"]
    for name, other in series.items():
        both = f"{files[name]} and {source.index}"
        if other.values.shape[1] != index.values.shape[1]:
            raise InputError(
                f"{both} have different numbers of scenarios: {other.values.shape[1]:,} and "
                f"{index.values.shape[1]:,}"
            )
        if other.dates.shape != index.dates.shape or not np.allclose(other.dates, index.dates, 0, 0.004):
            raise InputError(f"{both} have different dates")
    try:
        if source.rows is None:
            _check_orientation(source.index, series)
        ids, values = _align_scenarios(series, files)
        stated = agreed_unit(source.dates, {unit for each in series.values() for unit in each.units})
        unit = stated or ("months" if all_whole(index.dates) and index.dates[-1] > LONGEST_TERM else "years")
        note = f"{listing(f'{name} from {file}' for name, file in files.items())}; dates in {unit}"
        years = index.dates / PER_YEAR[unit]
        scenarios = ScenarioSet(source.index, ids, years, values, note, source.step_factors or ())
    except InputError as error:
        raise InputError(f"{listing(files.values())}: {error}") from None
    if stated is None and unit == "years":
        warn_unless_years(scenarios, "time", may_count_steps=True)
    elif stated is None:
        warn(
            f"the dates of {source.index} run to {index.dates[-1]:g} with no unit, and were read as months. "
            'Add dates = "years", "quarters" or "months" to scenarios'
        )
    return scenarios


def _read(file: str, folder: str, source: WideFiles) -> Series:
    by_date = source.rows == "dates"
    find_headings = _row_of_ids if by_date else _row_of_dates
    with table_in(file, folder, None, lambda head: find_headings(head) is not None, source.decimal) as table:
        series = (_read_dates_in_rows if by_date else _read_scenarios_in_rows)(table, file)
        if series.ids and len(set(series.ids)) < len(series.ids):
            raise InputError("names a scenario twice")
        return series


def _is_date(cell: str | float) -> bool:
    return _DATE.fullmatch(plain(as_text(cell))) is not None


def _row_of_dates(sheet: Sheet) -> int | None:
    """The index of the first row whose filled cells, after the first column, are all dates."""
    for n, row in enumerate(sheet.rows[:50]):
        cells = [cell for cell in row[1:] if cell != ""]
        if cells and all(map(_is_date, cells)):
            return n
    return None


def _row_of_ids(sheet: Sheet) -> int | None:
    """The index of the row of scenario names: the first of the fullest, unless it starts with a date."""
    filled = [sum(cell != "" for cell in row[1:]) for row in sheet.rows[:50]]
    top = filled.index(max(filled)) if any(filled) else None
    return None if top is None or _is_date(sheet.rows[top][0]) else top


def _parse_dates(
    labels: Sequence[str], corner: str, decimal: str | None, fault: str
) -> tuple[np.ndarray, set[str | None]]:
    """The dates as numbers, and the units that their labels and the corner name."""
    parts = [found for label in labels if (found := _DATE.fullmatch(plain(label)))]
    dates = np.array([parse_number(p[2], decimal or ("," if "," in p[2] else ".")) for p in parts], float)
    rising = len(dates) == len(labels) > 1 and (np.diff(dates) > 0).all()
    if not rising or not (dates[0] == 1 or dates[0] < 0.51):
        raise InputError(fault)
    units = {_BY_LETTER.get((part[1] or part[3] or "")[:1]) for part in parts}
    in_months = "month" in plain(corner)
    return dates, {*units, unit_in_heading(corner, dates), "months" if in_months else None}


def _read_scenarios_in_rows(table: Sheet, file: str) -> Series:
    fault = f"needs a first row {_DATES}. {_TRANSPOSE_ADVICE}"
    if (top := _row_of_dates(table.head)) is None:
        raise InputError(fault)
    headings = [as_text(cell) for cell in table.head.rows[top]]
    dated = [i for i, heading in enumerate(headings) if _is_date(heading)]
    corner = " ".join(headings[: dated[0]]).strip()
    dates, units = _parse_dates([headings[i] for i in dated], corner, table.decimal, fault)
    ids, parts, unused = list[str](), [], set[int]()
    for rows, columns in table.batches(top + 1, dated):
        if any(column.filled().any() for column in columns[dated[-1] + 1 :]):
            raise InputError("has values to the right of its last date")
        unused.update(i for i in range(1, dated[-1]) if not headings[i] and columns[i].filled().any())
        ids += columns[0].texts().to_pylist() if dated[0] else []
        parts.append([numbers_in(table, columns[i], rows, headings[i], blanks=True) for i in dated])
    if not parts:
        raise InputError("has dates but no scenarios")
    if unused:
        warn(f"{file}: column {listing((i + 1 for i in sorted(unused)), 10)} has no date, and is not used")
    return Series(ids or None, dates, units, np.concatenate(parts, axis=1), corner)


def _read_dates_in_rows(table: Sheet, _file: str) -> Series:
    fault = f'with rows = "dates", it needs a first row that names the scenarios, and a first column {_DATES}'
    if (top := _row_of_ids(table.head)) is None:
        raise InputError(fault)
    rows, columns = joined(list(table.batches(top + 1)))
    if not len(rows):
        raise InputError(fault)
    corner, *ids = [as_text(cell) for cell in table.head.rows[top]]
    ids += [""] * (len(columns) - 1 - len(ids))
    named = [(name, column) for name, column in zip(ids, columns[1:]) if name or column.filled().any()]
    dates, units = _parse_dates(columns[0].texts().to_pylist(), corner, table.decimal, fault)
    values = np.column_stack([numbers_in(table, column, rows, name, blanks=True) for name, column in named])
    return Series([name for name, _ in named], dates, units, values, corner)


def _check_orientation(name: str, series: Mapping[str, Series]) -> None:
    """Refuse or warn of files whose rows look like dates, and their columns like scenarios.

    A path moves little from one date to the next, while two paths end far apart.
    """
    index, discounting = series["index"], series.get("deflator") or series["cash_index"]
    logs, discounts = (np.log(np.abs(each.values[:500, :500]) + 1e-300) for each in (index, discounting))
    if min(logs.shape) < 2 or np.ptp(logs[0]) == 0:  # all start alike, as at time 0
        return
    by_date, by_scenario = (np.mean(np.diff(logs, axis=axis) ** 2) for axis in (0, 1))
    if not (0 < by_scenario < 0.7 * by_date or (by_scenario > 0 and np.ptp(logs[:, 0]) == 0)):
        return
    doubt = (
        f'its rows look like dates, and not like scenarios. {_TRANSPOSE_ADVICE}; otherwise rows = "scenarios"'
    )
    fall_by_date, fall_by_scenario = (np.ptp(discounts.mean(axis=axis)) for axis in (1, 0))
    if fall_by_scenario > fall_by_date or re.search("year|month|quarter|time|date", plain(index.corner)):
        raise InputError(doubt)
    warn(f"{name}: {doubt}")


def _align_scenarios(
    series: Mapping[str, Series], files: Mapping[str, str]
) -> tuple[list[str], dict[str, np.ndarray]]:
    """Put every series' scenarios in the same order. Returns their names, and the values by series.

    A file that names no scenarios is matched to the others row by row.
    """
    count = series["index"].values.shape[1]
    orders = {name: scenario_order(each.ids) for name, each in series.items() if each.ids}
    ids = {name: [(series[name].ids or [])[k] for k in order] for name, order in orders.items()}
    if len(set(map(tuple, ids.values()))) > 1:
        raise InputError("these name different scenarios, or have them in different orders")
    unnamed = [
        name for name, each in series.items() if not each.ids and np.ptp(each.values[1:], axis=1).any()
    ]
    if unnamed and (shuffled := [name for name, order in orders.items() if order != sorted(order)]):
        doubt = f"{files[unnamed[0]]} names no scenarios, and those of {files[shuffled[0]]} are not in order"
        remedy = "Name the scenarios in every file"
        if len(set(map(tuple, orders.values()))) > 1:
            raise InputError(f"{doubt}. {remedy}")
        warn(f"{doubt}. They were matched row by row. {remedy}")
        orders |= dict.fromkeys(unnamed, orders[shuffled[0]])
    values = {name: each.values for name, each in series.items()}
    for name, order in orders.items():
        if order != sorted(order):
            values[name] = np.ascontiguousarray(values[name][:, order])
    return ids.get("index") or list(map(str, range(1, count + 1))), values
