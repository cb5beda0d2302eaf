"""Sheets with one column of maturities, and either a column for each curve or one long table of all."""

import re
from collections.abc import Sequence

from lifegrid.errors import Faults, InputError, warn
from lifegrid.inputs.column_roles import follows_from, holds_notes, needed_columns, no_heading_error
from lifegrid.inputs.curves.candidates import Candidate, CurveTable, Point, check_one_table
from lifegrid.inputs.curves.dates import date_text, heads_dates
from lifegrid.inputs.curves.maturities import (
    heads_maturities,
    is_maturity,
    mentions_maturities,
    tenor_in,
    unit_of_maturities,
)
from lifegrid.inputs.tables import Entry, Rows, Sheet, as_text, is_number
from lifegrid.inputs.tables.headings import grouped, worded
from lifegrid.inputs.tables.time_units import PER_YEAR

_VALUE_HEADING = re.compile(r"obs ?value")
_SECOND_TABLE_FAULT = "stands beside another table, with other maturities. Keep one table in a sheet"
DataRows = list[tuple[int, float, list[Entry]]]  # each row's number, maturity and cells


def first_cell(rows: Rows) -> tuple[int, int] | None:
    """Find the first row of data and the column of maturities. None if the sheet has no such layout."""
    coded = _column_of_tenors(rows[:300] + rows[300 :: len(rows) // 300 + 1])  # one tenor may fill many rows
    for n, row in enumerate(rows):
        filled = [i for i, cell in enumerate(row) if cell != ""]
        if len(filled) < 2 or not any(map(is_number, row)):
            continue
        headed = [
            i
            for heads in (mentions_maturities, heads_maturities)
            for above in rows[max(n - 2, 0) : n]
            for i in filled
            if heads(above[i]) and not date_text(row[i], heads_dates(above[i]))
        ]
        index = headed[0] if headed else filled[0] if coded is None else coded

        def fits(cell: Entry, coded: bool = index == coded) -> bool:
            return is_maturity(cell) or (coded and tenor_in(cell) is not None)

        # A title can hold a tenor too, but no other row has the rest of its words.
        alike = (
            _words_around_tenor(lower[index]) == _words_around_tenor(row[index])
            for lower in rows[n + 1 : n + 300]
        )
        starts = is_maturity(row[index]) or (fits(row[index]) and any(alike))
        if starts and any(is_number(row[i]) for i in filled if i != index):
            # The first rows may have a mistyped rate, or a mistyped maturity beside the same date.
            others = [i for i in filled if i != index]
            while n > 0 and (
                (fits(rows[n - 1][index]) and any(rows[n - 1][i] != "" for i in others))
                or any(rows[n - 1][i] == row[i] and date_text(row[i]) for i in others)
            ):
                n -= 1
            return n, index
    return None


def _column_of_tenors(rows: Rows) -> int | None:
    """The column of codes such as SR_1Y and SR_2Y. Of several, the one with the shortest codes."""
    found = []
    for i, cells in enumerate(zip(*(row for row in rows if any(map(is_number, row))))):
        tenors = {tenor for tenor in map(tenor_in, cells) if tenor}
        if len(tenors) > len({tenor.rest for tenor in tenors}):
            found.append((max(len(tenor.rest) for tenor in tenors), i))
    return min(found)[1] if found else None


def read_columns(sheet: Sheet, start: int, index: int, asked_unit: str | None) -> CurveTable:
    """Every curve from row `start` on, with its maturities in column `index`."""
    title, headings = _title_and_headings(sheet.rows[:start], index, len(sheet.rows[0]))
    bare = any(is_number(row[index]) for row in sheet.rows[start:])
    unit = unit_of_maturities(" ".join(headings[index][-1:]), title, asked_unit) if bare else "years"
    data = _data_rows(sheet, start, index, PER_YEAR[unit or "years"])
    check_one_table(sheet.rows, data[0][0], data[-1][0])
    _check_row_above(sheet, start, index)
    dated = _column_of_dates(headings, index, data)
    numeric = [i for i in range(len(headings)) if any(is_number(row[i]) for *_, row in data)]
    columns = _columns_of_rates(headings, [i for i in numeric if i not in (index, dated)], index)
    texts = [i for i in range(len(headings)) if i != dated and (i == index or i not in numeric)]
    coded = any(tenor.rest for *_, row in data if (tenor := tenor_in(row[index])))

    # A second table, beside the first, must not be given the first one's maturities.
    apart = [
        i
        for i in range(min((i for i in columns if i > index), default=len(headings)), len(headings))
        if any(map(heads_maturities, headings[i][-1:]))
        and any(row[i] not in ("", row[index]) for *_, row in data)
    ]

    curves = []
    for date, names, remarks, rows in _split_into_curves(data, texts, index, dated, headings):
        for i in columns:
            own = headings[i] or [f"column {i + 1}"]
            # In a table of curves side by side, a heading may be the curve's date.
            day = date or next(filter(None, map(date_text, own)), None)
            own = [] if names and len(columns) == 1 and _VALUE_HEADING.fullmatch(worded(own[-1])) else own
            points = [Point(number, years, row[i]) for number, years, row in rows]
            label = [*names, *(text for text in own if text != day)]
            fault = _SECOND_TABLE_FAULT if apart and i > apart[0] else ""
            curves.append(Candidate(label, points, day, remarks, coded=coded, fault=fault))
    return CurveTable(title, curves, unit is None)


def _check_row_above(sheet: Sheet, start: int, index: int) -> None:
    """Refuse or warn of a first row that lacks its maturity or its rate, and so passed for a heading."""
    above = sheet.rows[max(start - 1, 0)]
    label, rates = as_text(above[index]), [cell for i, cell in enumerate(above) if i > index and cell != ""]
    broken = re.fullmatch(r"\W*|#.*|.{0,2}\d.{0,2}", label) and not is_maturity(label)
    if start and broken and all(map(is_number, rates)) and any((sheet.number(r) or 0) % 1 for r in rates):
        raise InputError(f"row {start}: {label!r} is not a maturity in years")
    before, first = sheet.number(above[index]), sheet.number(sheet.rows[start][index])
    if before and first and 0 < before < first:
        warn(f"the curve has no rate in row {start}, at maturity {before:g}, so it starts at {first:g}")


def _title_and_headings(rows: Rows, index: int, width: int) -> tuple[str, list[list[str]]]:
    """The title, and each column's headings from the top down."""
    above = [row for row in rows if sum(cell != "" for cell in row) > 1 or any(row[index + 1 :])]
    # A comma cuts a title into cells, and it then looks like a row of headings above the true one.
    worded_rows = [row for row in above if not any(is_number(cell) and not date_text(cell) for cell in row)]
    cut = [
        row for row in above if row[0] and row not in worded_rows[-1:] and not mentions_maturities(row[index])
    ]
    titles = [row for row in rows if row not in above or row in cut]
    headings = [
        [as_text(row[i]) for row in above if row[i] and (not is_number(row[i]) or date_text(row[i]))]
        for i in range(width)
    ]
    for i, own in enumerate(headings):
        if i < index and above and above[-1][i] == "":  # a row counter, under a title
            own.clear()
        # A row of years names its columns, if nothing else does.
        if not own and above and heads_maturities(above[-1][index]) and above[-1][i] != "":
            own.append(as_text(above[-1][i]))
    return " ".join(as_text(cell) for row in titles for cell in row if cell != ""), headings


def _data_rows(sheet: Sheet, start: int, index: int, per_year: float) -> DataRows:
    """The rows from `start` on that have a maturity. `per_year` converts bare numbers to years."""
    faults, data = Faults(), []
    # Where A is for "ans", J is for "jours" and not for "Jahre".
    french = any(re.fullmatch(r"\d+ ?(a|ans?)", as_text(row[index]), re.I) for row in sheet.rows[start:])
    for number, row in enumerate(sheet.rows[start:], start + 1):
        cell, beside = row[index], any(map(is_number, row))
        if (length := sheet.number(cell)) is not None:
            data.append((number, length / per_year, row))
        elif (tenor := tenor_in(cell)) and (sum(other != "" for other in row) > 1 or not tenor.rest):
            data.append((number, tenor.years / (365 if french and as_text(cell)[-1] in "jJ" else 1), row))
        elif beside:
            faults.add(f"row {number}: {cell!r} is not a maturity in years")
    faults.raise_any(most=5)
    return data


def _column_of_dates(headings: list[list[str]], index: int, data: DataRows) -> int | None:
    """The first column of dates, by preference one that dates whole curves and not each maturity."""
    found = []
    for i, own in enumerate(headings):
        headed = any(map(heads_dates, own[-1:]))
        if i != index and 2 * sum(bool(date_text(row[i], headed)) for *_, row in data[:200]) > len(
            data[:200]
        ):
            found.append(i)
    return min(found, key=lambda i: _one_maturity_each([row[i] for *_, row in data], data), default=None)


def _one_maturity_each(texts: Sequence[Entry], data: DataRows) -> bool:
    """Whether each text belongs to one maturity, as a bond's code or its date of maturity does."""
    maturities = [years for _, years, _ in data]
    return len(set(zip(texts, maturities))) == len(set(texts)) and len(set(maturities)) > 1


def _columns_of_rates(headings: list[list[str]], numeric: list[int], index: int) -> list[int]:
    """Those of the `numeric` columns that hold rates. `index` is the column of maturities."""
    if not any(headings):
        return numeric
    if unheaded := [i for i in numeric if i > index and not headings[i]]:
        raise no_heading_error(unheaded[0])
    named = [i for i in numeric if headings[i] and not heads_maturities(headings[i][-1])]
    # In a statistical office's long table, the other numbers are codes.
    return [i for i in named if _VALUE_HEADING.fullmatch(worded(headings[i][-1]))] or named


def _split_into_curves(
    data: DataRows, texts: list[int], index: int, dated: int | None, headings: list[list[str]]
) -> list[tuple[str | None, list[str], list[str], DataRows]]:
    """Split a long table by its dates and texts. Gives each curve's date, names, remarks and rows."""
    dates: list[str | None] = [None] * len(data)
    if dated is not None and not _one_maturity_each([row[dated] for *_, row in data], data):
        headed = any(map(heads_dates, headings[dated][-1:]))
        dates = [date_text(row[dated], headed) for *_, row in data]
        if None in dates:
            number, _, row = data[dates.index(None)]
            raise InputError(f"row {number}: {as_text(row[dated])!r} is not a date")

    def words(cell: Entry, years: float) -> str:
        """A text without its row's own tenor, as a series' key or title has it."""
        tenor = tenor_in(cell)
        return tenor.rest if tenor and tenor.years == years else "" if is_number(cell) else as_text(cell)

    cells = {
        i: [words(row[i], years) if i != index else _words_around_tenor(row[i]) for _, years, row in data]
        for i in texts
    }
    repeated = len({(date, years) for date, (_, years, _) in zip(dates, data)}) < len(data)
    naming = [
        i
        for i in texts
        if (i == index and any(cells[i]))
        or (repeated and len(set(cells[i])) > 1 and not _one_maturity_each(cells[i], data))
    ]
    notes = [i for i in naming if i != index and holds_notes(" ".join(headings[i]), cells[i])]
    keys = [(date, years) for date, (_, years, _) in zip(dates, data)]
    needed = needed_columns(keys, {i: cells[i] for i in naming}, notes)
    naming = [i for i in naming if i in needed or follows_from(cells[i], [cells[k] for k in needed])]
    if index in naming and len(set(zip(*(cells[i] for i in naming)))) == len(set(cells[index])):
        naming = [index]  # a key and a title only repeat the code
    named = grouped(" / ".join(cells[i][row] for i in naming) for row in range(len(data)))
    groups = []
    for label, rows in named.items():
        if len(rows) == 1 and len(named) > 1:  # most likely mistyped, and so missing from its curve
            raise InputError(f"has several curves, and only row {data[rows[0]][0]} is labelled {label!r}")
        names = [cells[i][rows[0]] for i in naming if cells[i][rows[0]]]
        for date, places in grouped(dates[row] or "" for row in rows).items():
            own = [rows[place] for place in places]
            remarks = dict.fromkeys(cells[i][row] for i in texts if i not in naming for row in own)
            groups.append((date or None, names, list(filter(None, remarks)), [data[row] for row in own]))
    return groups


def _words_around_tenor(cell: Entry) -> str:
    return tenor.rest if (tenor := tenor_in(cell)) else ""
