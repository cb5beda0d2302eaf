"""Sheets with a curve in each row, for a date or a name, under one row of maturities."""

import re
from itertools import pairwise

from lifegrid.errors import InputError
from lifegrid.inputs.column_roles import no_heading_error
from lifegrid.inputs.curves.candidates import Candidate, CurveTable, Point, check_one_table
from lifegrid.inputs.curves.curve import LONGEST
from lifegrid.inputs.curves.dates import date_text, heads_dates
from lifegrid.inputs.curves.maturities import (
    Tenor,
    heads_maturities,
    is_maturity,
    tenor_in,
    unit_of_maturities,
)
from lifegrid.inputs.tables import Entry, Rows, Sheet, as_text, check_fresh, is_blank, is_number
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.numbers import readings
from lifegrid.inputs.tables.time_units import PER_YEAR
from lifegrid.inputs.text import plain

_SAMPLE = 60  # rows in which to look for the headings, and to judge them by
# The last three are in the US Federal Reserve's files.
_NON_RATE_HEADING = re.compile(r"flag|status|^sven1f|^beta|^tau")


def heading_row(rows: Rows) -> tuple[int, list[int]] | None:
    """Find the row of maturities, and their columns. None if the sheet has no such layout."""
    for n, row in enumerate(rows[:_SAMPLE]):
        named = [i for i, cell in enumerate(row) if tenor_in(cell)]
        by_name = len({tenor.years for i in named if (tenor := tenor_in(row[i]))}) > 1
        columns = named if by_name else [i for i, cell in enumerate(row) if is_number(cell)]
        if len(columns) < 2:
            continue
        below = [lower for lower in rows[n + 1 : n + _SAMPLE] if any(is_number(lower[i]) for i in columns)]
        if not below or _maturities_on_left(row[: columns[0]], below):
            continue
        if by_name and not any(is_number(cell) for cell in row[columns[0] :]):
            return n, columns
        if not by_name and _numbers_are_headings(row, columns, rows[:n], below):
            return n, columns
    return None


def _maturities_on_left(corner: list[Entry], below: Rows) -> bool:
    """Whether the columns on the left hold maturities. The headings are then names, such as 3M and 6M."""
    dated = all(any(date_text(cell, headed=True) for cell in row[: len(corner)]) for row in below)
    for i, heading in enumerate(corner):
        cells = [row[i] for row in below if not date_text(row[i], heads_dates(heading))]
        found = [cell for cell in cells if is_maturity(cell) or tenor_in(cell)]
        if found and (heads_maturities(heading) or not (dated or (heading == "" and found[0] in ("0", 0)))):
            return True
    return False


def _numbers_are_headings(row: list[Entry], columns: list[int], above: Rows, below: Rows) -> bool:
    """Whether the numbers in a row are maturities that head its `columns`, and not rates."""

    def value(cell: Entry) -> float:
        return min(readings(cell).values(), default=-1) if isinstance(cell, str) else cell

    values, corner = [value(row[i]) for i in columns], row[: columns[0]]
    if any(date_text(cell) for cell in corner) or any(as_text(row[i]).endswith("%") for i in columns):
        return False
    labels = [cell for lower in below for cell in lower[: columns[0]] if cell != ""]
    said = any(heads_maturities(cell) or heads_dates(cell) for cell in corner)
    if labels and (said or any(date_text(cell) for cell in labels)):
        return True
    if any(upper[columns[-1]] != "" for upper in above):  # its columns have their headings already
        return False
    if not (values[0] >= 0 and values[-1] <= 365 * LONGEST and all(a < b for a, b in pairwise(values))):
        return False
    # With no word to go by, maturities are round numbers, and the rates under the first of them are not.
    first = [value(lower[columns[0]]) for lower in below]
    rounded = all((4 * each).is_integer() for each in values) and len(values) > (1 if labels else 2)
    return rounded and (len(below) == 1 < len(values) - 1 or not all((4 * x).is_integer() for x in first))


def read_rows(sheet: Sheet, n: int, columns: list[int], asked_unit: str | None) -> CurveTable:
    """Every curve under row `n`, whose `columns` hold the maturities."""
    rows, row = sheet.rows, sheet.rows[n]
    title = " ".join(as_text(cell) for above in rows[:n] for cell in above if cell != "")
    corner = " ".join(as_text(cell) for cell in row[: columns[0]] if cell != "")
    bare = any(is_number(row[i]) for i in columns)
    unit = unit_of_maturities(corner, title, asked_unit) if bare else "years"
    blocks = _maturities_by_curve(sheet, n, columns, PER_YEAR[unit or "years"])
    data = [
        (number, lower)
        for number, lower in enumerate(rows[n + 1 :], n + 2)
        if any(is_number(lower[i]) for i in columns) or any(map(date_text, lower[: columns[0]]))
        # The Bank of England gives the maturities twice, in months and in years.
        if not any(map(heads_maturities, lower[: columns[0]]))
    ]
    _check_other_columns(row, columns, [lower for _, lower in data])
    left = range(columns[0])
    if data:
        check_one_table(rows, data[0][0], data[-1][0])
        for number, lower in enumerate(rows[data[0][0] : data[-1][0]], data[0][0] + 1):
            again = any(row[i] != "" and lower[i] == row[i] for i in left) or tenor_in(lower[columns[0]])
            if again and lower != row:
                raise InputError(
                    f"row {number} has other maturities than row {n + 1}. Keep one table in a sheet"
                )
    # With no labels on the left, the dates may stand among or after the maturities.
    beside = left or [i for i, heading in enumerate(row) if i not in columns and heads_dates(heading)]
    dated = next((i for i in beside if any(date_text(r[i], heads_dates(row[i])) for _, r in data)), None)
    # "NA" among numbers, or in every row, is a missing value. Among other texts it may be a name.
    naming = [i for i in left if i != dated and _holds_names([lower[i] for _, lower in data])]
    curves, left_out = [], []
    for number, lower in data:
        date = None if dated is None else date_text(lower[dated], heads_dates(row[dated]))
        if dated is not None and date is None:
            check_fresh(as_text(lower[dated]))
            if lower[dated] == "" or re.search(r"[\d#]", as_text(lower[dated])):
                raise InputError(f"row {number}: {as_text(lower[dated])!r} is not a date")
            left_out.append(as_text(lower[dated]))  # an average, or the number of decimals
            continue
        texts = [as_text(lower[i]) for i in naming if lower[i] != "" and not is_number(lower[i])]
        for block, years in blocks.items():
            # No rate is published for some maturities on some dates.
            points = [
                Point(number, t, lower[i]) for i, t in years.items() if not (date and is_blank(lower[i]))
            ]
            names = [*block, *texts] or ([] if date or len(data) == 1 else [f"row {number}"])
            curves.append(Candidate(names, points, date, [] if left else [f"row {number}"], is_row=True))
    return CurveTable(f"{title} {corner}".strip(), curves, unit is None, left_out)


def _holds_names(cells: list[Entry]) -> bool:
    """Whether a column holds texts, and not numbers with signs for the missing ones."""
    texts = [cell for cell in cells if not is_number(cell) and not is_blank(cell)]
    if any(map(is_number, cells)):
        return not all(re.fullmatch(r"#.*|n\W*[acdv]\W*|none|missing", plain(text)) for text in texts)
    return bool(texts)


def _maturities_by_curve(
    sheet: Sheet, n: int, columns: list[int], per_year: float
) -> dict[tuple[str, ...], dict[int, float]]:
    """Each column's maturity in years, grouped by the words beside or above it that name its curve."""
    row = sheet.rows[n]
    tenors = {i: tenor_in(row[i]) or Tenor((sheet.number(row[i]) or 0) / per_year, "") for i in columns}
    repeated = len(set(tenors.values())) < len(tenors)
    above = next((upper for upper in reversed(sheet.rows[:n]) if any(upper[columns[0] :])), None)
    blocks: dict[tuple[str, ...], dict[int, float]] = {}
    spanning = ""
    for i, (years, rest) in tenors.items():
        spanning = (as_text(above[i]) or spanning) if repeated and above else ""
        blocks.setdefault(tuple(filter(None, [spanning, rest])), {})[i] = round(years, 12)
    return blocks


def _check_other_columns(row: list[Entry], columns: list[int], data: Rows) -> None:
    """Refuse a column of rates whose heading is no maturity, which would otherwise be silently skipped."""
    for i in sorted(set(range(len(row))) - set(columns)):
        numbers = [as_text(lower[i]) for lower in data if is_number(lower[i]) and not date_text(lower[i])]
        if not numbers or (i < columns[0] and all(map(str.isdecimal, numbers))):  # these number the rows
            continue
        if row[i] == "":
            raise no_heading_error(i)
        heading = as_text(row[i])
        mistyped = i < columns[-1] or is_blank(heading) or re.search(r"[\d#]", heading)
        if mistyped and not _NON_RATE_HEADING.search(worded(heading)):
            raise InputError(f"the heading {heading!r} is not a maturity")
