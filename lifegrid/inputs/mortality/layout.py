"""Finding the ages, the headings and the columns in a publisher's sheet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from lifegrid.errors import InputError, warn
from lifegrid.inputs.column_roles import no_heading_error
from lifegrid.inputs.mortality.captions import block_title, headings_of
from lifegrid.inputs.mortality.table import OLDEST
from lifegrid.inputs.tables import Entry, Rows, Sheet, as_text, is_blank, is_number
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.numbers import readings
from lifegrid.inputs.text import plain

_AGE = re.compile(
    r"(?:age |y|y_ge|≤ ?|<= ?)?\[?(\d{1,3})(?:[.,]0+)?\]? ?(?:\+|[^\W\d]+\.?(?: [^\W\d]+){0,3} ?\+?)?"
)
_FIRST_YEAR = re.compile(r"(?:< ?|y_lt|(?:under|less than|unter|moins d\S+|menos de) ?)(?:1|one|un)(?: \D+)?")
# A dash that passed through the wrong code page may have become any few signs or letters.
_AGE_SPAN = re.compile(r"(?:ages? |\[(?=\d+, ?\d+[)\[]))?(\d{1,3})(?!\+|[.,]\d+$)\D{1,12}(\d{1,3})\D*")
_AGE_HEADING = re.compile(
    r"(?<![a-z])(ages?|(eintritts|lebens|beginn)?alter|altersjahr|edad|eta|idade|leeftijd|wiek|alder|ika|vek)"
    r"(?![a-z])|^\W?[xy]\W?$"
)


@dataclass
class Column:
    """A column beside the ages, with its headings."""

    index: int
    headings: list[str]  # from the top down
    cells: list[Entry]  # one for each row of data

    @property
    def label(self) -> str:
        return " / ".join(self.headings) or f"column {self.index + 1}"

    @property
    def heading(self) -> str:
        return worded(self.headings[-1]) if self.headings else ""

    @property
    def numeric(self) -> bool:
        filled = [cell for cell in self.cells[:500] if not is_blank(cell)]
        return 2 * sum(map(is_number, filled)) > len(filled)


@dataclass
class Layout:
    """One column of ages, and the columns that go with it."""

    title: str
    age_heading: str
    ages: list[int]
    row_numbers: list[int]
    columns: list[Column]


def heads_ages(cell: Entry) -> bool:
    return _AGE_HEADING.search(worded(cell)) is not None


def age_in(cell: Entry) -> int | None:
    """The age in 65, "65 Jahre", "Y65", "under 1", "110+" or "65-66". A wider span gives its first age."""
    if not isinstance(cell, str):
        return int(cell) if cell.is_integer() and 0 <= cell <= OLDEST else None
    if len(cell) > 30:
        return None
    if len(numbers := set(readings(cell).values())) == 1 and cell[-1] not in "%‰":
        return age_in(numbers.pop())
    if _FIRST_YEAR.fullmatch(plain(cell)):
        return 0
    match = _AGE.fullmatch(plain(cell))
    if not match and (span := _AGE_SPAN.fullmatch(plain(cell))) and int(span[1]) <= int(span[2]):
        match = span
    return int(match[1]) if match and int(match[1]) <= OLDEST else None


def _evidence_of_ages(sample: Rows, index: int) -> tuple[str, bool]:
    """Test a column for ages. Returns its heading if that names ages, and whether its cells step by 1."""
    ages = [(n, age) for n, row in enumerate(sample) if (age := age_in(row[index])) is not None]
    ages = [(n, age) for n, age in ages if sum(map(is_number, sample[n][:index] + sample[n][index + 1 :]))]
    if not ages:
        return "", False
    above = [row[index] for row in sample[: ages[0][0]] if row[index] != ""]
    named = [worded(cell) for cell in above[-2:] if len(plain(cell)) <= 40 and heads_ages(cell)]
    steps = sum(abs(after - before) == 1 for (_, before), (_, after) in pairwise(ages))
    return " ".join(named), steps >= max(2, 0.8 * (len(ages) - 1))


def _age_column(rows: Rows) -> int | None:
    """A column of ages that is headed as such; failing that, the first whose ages count up."""
    counting = None
    for index in range(min(len(rows[0]), 12) if rows else 0):
        heading, counts = _evidence_of_ages(rows[:400], index)
        if heading:
            return index
        if counting is None and counts:
            counting = index
    return counting


def _later_age_columns(rows: Rows, first: int, top: int) -> list[int]:
    """The columns of ages that start further tables to the right, and not a select table's attained ages."""
    found = []
    for index in range(first + 2, len(rows[0]) - 1):
        named = any(heads_ages(row[index]) for row in rows[:top])
        if named and age_in(rows[top][index]) is not None:
            heading, counts = _evidence_of_ages(rows[:400], index)
            beside = any(map(is_number, rows[top][index + 1 :]))
            following = " ".join([heading, *(worded(row[index + 1]) for row in rows[:top])])
            if heading and counts and beside and not re.search(r"attained|\bult|x ?\+ ?[2-9]", following):
                found.append(index)
    return found


def _oriented(sheet: Sheet) -> tuple[Rows, int] | None:
    """The sheet's rows, transposed if the ages run across the page, and the index of the column of ages."""
    if (index := _age_column(sheet.rows)) is not None:
        return sheet.rows, index
    turned: Rows = [list(column) for column in zip(*sheet.rows[:1000])]
    index = _age_column(turned)
    return None if index is None else (turned, index)


def has_ages(sheet: Sheet) -> bool:
    """Whether a sheet holds a table, and not just notes with a number or two."""
    rows, index = _oriented(sheet) or ([], 0)
    return sum(age_in(row[index]) is not None and sum(map(is_number, row)) > 0 for row in rows[:400]) > 2


def find_layouts(sheet: Sheet) -> list[Layout]:
    """The layout of each table in a sheet. Tables may stand side by side, or one under another."""
    oriented = _oriented(sheet)
    if oriented is None:
        raise InputError("has no column of ages with numbers beside it. It needs whole ages, headed 'age'")
    rows, first = oriented
    ages = dict(_ages(rows, first))
    start, width = min(ages), len(rows[0])
    indices = [first, *_later_age_columns(rows, first, start)]
    continues = len(indices) > 1 and (age_in(rows[start][indices[1]]) or 0) > max(ages.values())
    top, headings = headings_of(rows[:start], indices, width, titled=not continues)
    layouts = []
    for name, above, data in _stacked_tables(rows, ages, first) or [("", range(start), range(len(rows)))]:
        own = headings_of(rows[above.start : above.stop], indices, width)[1] if above.start else headings
        own = [[name, *column] if name and column else column for column in (own if any(own) else headings)]
        # A title with a comma in it looks like one more row of headings, so those count as title too.
        lines = [",".join(as_text(cell) for cell in row if cell != "") for row in rows[:top]]
        if name:  # the last line is then the first table's name
            lines = [*list(filter(None, lines))[:-1], name]
        spans = pairwise([0, *indices[1:], width])
        for index, span in zip(indices, spans):
            layouts.append(_layout(rows, index, data, range(*span), " ".join(lines), own))
    return layouts


def _ages(rows: Rows, index: int) -> Iterator[tuple[int, int]]:
    """Each row of data, and its age."""
    for n, row in enumerate(rows):
        if (age := age_in(row[index])) is not None and any(map(is_number, row)):
            yield n, age


def _stacked_tables(rows: Rows, ages: dict[int, int], index: int) -> list[tuple[str, range, range]]:
    """Split tables that stand one under another, each under its own title. Empty if there are none such.

    Returns each one's title, the rows above it, and its own rows.
    """
    blocks = [[min(ages)]]
    for before, n in pairwise(ages):
        if n > before + 1 and ages[n] <= ages[before] and block_title(rows[before + 1 : n]):
            blocks.append([])
        blocks[-1].append(n)
    above = [range(end + 1, block[0]) for end, block in zip([-1, *(block[-1] for block in blocks)], blocks)]
    names = [block_title(rows[span.start : span.stop]) for span in above]
    if len(set(names)) < 2 or not all(names):
        return []
    for i in set(range(len(rows[0]))) - {index}:
        cells = [{rows[n][i] for n in block} for block in blocks]
        if all(len(found) == 1 for found in cells) and len(set().union(*cells)) > 1:
            return []  # a column of sexes or years tells them apart
    return [(name, span, range(block[0], block[-1] + 1)) for name, span, block in zip(names, above, blocks)]


def _layout(rows: Rows, index: int, own: range, span: range, title: str, headings: list[list[str]]) -> Layout:
    """The layout of the table in the rows `own` and the columns `span`, whose ages are in column `index`."""
    ages = {own.start + n: age for n, age in _ages(rows[own.start : own.stop], index)}
    data = sorted(ages)
    if not data:
        raise InputError(f"column {index + 1} has no ages in rows {own.start + 1} to {own.stop}")
    _check_rows_without_age(rows, index, data)
    columns = [
        Column(i, headings[i], [rows[n][i] for n in data])
        for i in span
        if i != index and any(rows[n][i] != "" for n in data)
    ]
    if any(headings):
        for column in columns:
            if not column.headings and column.index > index and column.numeric:
                raise no_heading_error(column.index)
        columns = [column for column in columns if column.headings or not column.numeric]  # a row counter
    return Layout(title, " ".join(headings[index]), [ages[n] for n in data], [n + 1 for n in data], columns)


def _check_rows_without_age(rows: Rows, index: int, data: list[int]) -> None:
    """Refuse or warn of a row of rates with no whole age, which would otherwise be skipped."""
    known = set(data)
    for n in range(max(data[0] - 1, 0), min(data[-1] + 2, len(rows))):
        if n not in known and is_number(rows[n][index]) and sum(map(is_number, rows[n])) > 1:
            raise InputError(f"row {n + 1}: {as_text(rows[n][index])!r} is not a whole age")
    # A gap inside the table is refused later. At either end, nothing else would show the loss.
    for n, inside in ((data[0] - 1, data[0]), (data[-1] + 1, data[-1])):
        if 0 <= n < len(rows) and _could_be_rates(rows[n], rows[inside], index):
            warn(f"row {n + 1} of a mortality table is left out, since {as_text(rows[n][index])!r} is no age")


def _could_be_rates(row: list[Entry], neighbour: list[Entry], index: int) -> bool:
    """Whether a row has numbers where its neighbour has, and fractions among them, unlike a heading."""
    cells = [cell for i, cell in enumerate(row) if i != index and is_number(neighbour[i])]
    fractions = any(re.search(r"^0[.,]\d*[1-9]", as_text(cell)) for cell in cells)
    return fractions and all(map(is_number, cells)) and not heads_ages(row[index])
