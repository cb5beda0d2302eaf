"""Scenarios in a file for each series, with a row for each scenario and a column for each date."""

import re
import warnings
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lifegrid.errors import InputError, LifegridWarning, listing
from lifegrid.inputs.scenarios.long import LONGEST_TERM, in_order, numbers_in
from lifegrid.inputs.scenarios.sets import ScenarioSet
from lifegrid.inputs.scenarios.sources import SERIES, WideFiles, table_in
from lifegrid.inputs.tables import Sheet, as_text
from lifegrid.inputs.text import plain

_UNIT = r"(m|mo|mths?|months?|y|yrs?|years?|t|time)"
_DATE = re.compile(rf"(?:{_UNIT}[ _=]?)?(\d[\d.,]*(?:e[+-]?\d+)?) ?{_UNIT}?")


class Series(NamedTuple):
    ids: list[str] | None
    dates: np.ndarray  # as numbers, in whatever unit
    unit: str | None  # if the file says
    values: np.ndarray  # [date, scenario]


def _dates_row(sheet: Sheet) -> int | None:
    for n, row in enumerate(sheet.rows[:50]):
        cells = [cell for cell in row[1:] if cell != ""]
        if cells and all(_DATE.fullmatch(plain(as_text(cell))) for cell in cells):
            return n
    return None


def _unit_in(corner: str, dates: Sequence[str]) -> str | None:
    letters = {letter for date in dates for letter in re.findall(r"\b[my]|(?<=\d)[my]", plain(date))}
    months, years = (unit in plain(corner) or unit[0] in letters for unit in ("month", "year"))
    if months and years:
        raise InputError("its dates are in both months and years; use one of them")
    return "months" if months else "years" if years else None


def _read(file: str, folder: str) -> Series:
    with table_in(file, folder, None, lambda head: _dates_row(head) is not None) as table:
        advice = "needs a first row of dates, such as 0, 1, 2 or 0M, 1M, 2M, counted from the valuation date"
        if (top := _dates_row(table.head)) is None:
            raise InputError(advice)
        headings = [as_text(cell) for cell in table.head.rows[top]]
        dated = [i for i, heading in enumerate(headings) if _DATE.fullmatch(plain(heading))]
        try:
            dates = np.array([float(_DATE.fullmatch(plain(headings[i]))[2].replace(",", ".")) for i in dated])  # type: ignore[index]
        except ValueError:
            raise InputError(advice) from None
        if (
            len(dates) < 2
            or (np.diff(dates) <= 0).any()
            or (dates[0] not in (0, 1) and not 0 < dates[0] < 0.51)
        ):
            raise InputError(advice)
        ids, parts = list[str](), []
        for rows, columns in table.batches(top + 1):
            if any(column.filled().any() for column in columns[dated[-1] + 1 :]):
                raise InputError("has values to the right of its last date")
            ids += columns[0].texts().to_pylist() if dated[0] else []
            parts.append([numbers_in(table, columns[i], rows, headings[i], blanks=True) for i in dated])
        if not parts:
            raise InputError("has dates but no scenarios")
        if len(set(ids)) < len(ids):
            raise InputError("names a scenario twice. It needs one row for each")
        values = np.concatenate(parts, axis=1)
        if ids and (order := in_order(ids)) != sorted(order):
            ids, values = [ids[k] for k in order], np.ascontiguousarray(values[:, order])
        return Series(
            ids or None, dates, _unit_in(" ".join(headings[: dated[0]]), headings[dated[0] :]), values
        )


def read_wide(source: WideFiles, folder: str) -> ScenarioSet:
    files = {name: file for name in SERIES if (file := getattr(source, name))}
    series = {name: _read(file, folder) for name, file in files.items()}
    first = series["index"]
    for name, other in series.items():
        both = f"{files[name]} and {source.index}"
        if other.values.shape[1] != first.values.shape[1]:
            raise InputError(
                f"{both} have different numbers of scenarios: {other.values.shape[1]:,} and "
                f"{first.values.shape[1]:,}"
            )
        if other.ids and first.ids and other.ids != first.ids:
            raise InputError(f"{both} name different scenarios, or have them in different orders")
        if other.dates.shape != first.dates.shape or not np.allclose(other.dates, first.dates, 0, 0.004):
            raise InputError(f"{both} have different dates")
    unit = _unit(source, {other.unit for other in series.values()} - {None}, first.dates)
    ids = first.ids or list(map(str, range(1, first.values.shape[1] + 1)))
    note = f"{listing(f'{name} from {file}' for name, file in files.items())}; dates in {unit}"
    try:
        years = first.dates / (12 if unit == "months" else 1)
        return ScenarioSet(
            source.index, ids, years, {name: other.values for name, other in series.items()}, note
        )
    except InputError as error:
        raise InputError(f"{listing(files.values())}: {error}") from None


def _unit(source: WideFiles, said: set[str | None], dates: np.ndarray) -> str:
    """Bare numbers are years, as `time` is, unless there are too many for that."""
    if len(said := said | {source.dates} - {None}) > 1:
        raise InputError(f"{source.index}: its files and the study's `dates` do not agree on months or years")
    if said:
        return str(said.pop())
    whole = (dates == dates.round()).all()
    unit = "months" if whole and dates[-1] > LONGEST_TERM else "years"
    if whole and (unit == "months" or dates[-1] % 12 == 0):
        warnings.warn(
            f"the dates of {source.index} run to {dates[-1]:g} with no unit, and were read as {unit}. "
            'Add dates = "years" or dates = "months" to scenarios',
            LifegridWarning,
            stacklevel=2,
        )
    return unit
