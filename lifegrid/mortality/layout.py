"""Finding the ages, the headings and the columns in a publisher's sheet."""

import re
from dataclasses import dataclass
from itertools import pairwise

from lifegrid.errors import InputError
from lifegrid.files.numbers import readings
from lifegrid.files.tables import Entry, Rows, Sheet, as_text, is_number
from lifegrid.files.text import plain
from lifegrid.mortality.table import OLDEST

_AGE = re.compile(r"(?:age )?\[?(\d{1,3})(?:[.,]0+)?\]? ?(?:\+|[^\W\d]+\.?(?: [^\W\d]+){0,3} ?\+?)?")
_AGE_SPAN = re.compile(r"(\d{1,3}) ?(?:-|–|to) ?(\d{1,3})\D*")
_AGE_HEADING = re.compile(
    r"(?<![a-z])(ages?|alter|altersjahr|edad|eta|idade|leeftijd|wiek|alder|ika|vek)(?![a-z])|^\W?[xy]\W?$"
)
_NO_DATA = re.compile(r"[-–—.:…x]*|n/?a|#n/a|nan|null", re.I)


@dataclass
class Column:
    index: int
    headings: list[str]  # from the top down
    cells: list[Entry]  # one for each row of data

    @property
    def label(self) -> str:
        return " / ".join(self.headings) or f"column {self.index + 1}"

    @property
    def heading(self) -> str:
        return plain(self.headings[-1]) if self.headings else ""

    @property
    def numeric(self) -> bool:
        filled = [cell for cell in self.cells[:500] if not is_blank(cell)]
        return 2 * sum(map(is_number, filled)) > len(filled)


@dataclass
class Layout:
    title: str
    age_heading: str
    ages: list[int]
    row_numbers: list[int]
    columns: list[Column]


def is_blank(cell: Entry) -> bool:
    return isinstance(cell, str) and _NO_DATA.fullmatch(cell) is not None


def age_in(cell: Entry) -> int | None:
    """The age in 65, "65 Jahre", "110+" or "65-66". A wider span gives its first age, leaving a gap."""
    if not isinstance(cell, str):
        return int(cell) if cell.is_integer() and 0 <= cell <= OLDEST else None
    if len(cell) > 30:
        return None
    if len(numbers := set(readings(cell).values())) == 1 and cell[-1] not in "%‰":
        return age_in(numbers.pop())
    match = _AGE.fullmatch(plain(cell)) or _AGE_SPAN.fullmatch(plain(cell))
    return int(match[1]) if match and int(match[1]) <= OLDEST else None


def _age_column(rows: Rows) -> int | None:
    """A column of ages that is headed as such; failing that, the first whose ages count up."""
    sample, counting = rows[:400], None
    for index in range(min(len(rows[0]), 12) if rows else 0):
        ages = [(n, age) for n, row in enumerate(sample) if (age := age_in(row[index])) is not None]
        ages = [
            (n, age) for n, age in ages if sum(map(is_number, sample[n][:index] + sample[n][index + 1 :]))
        ]
        if not ages:
            continue
        above = [plain(row[index]) for row in sample[: ages[0][0]] if row[index] != ""]
        if any(len(text) <= 40 and _AGE_HEADING.search(text) for text in above[-2:]):
            return index
        steps = sum(abs(after - before) == 1 for (_, before), (_, after) in pairwise(ages))
        if counting is None and steps >= max(2, 0.8 * (len(ages) - 1)):
            counting = index
    return counting


def _oriented(sheet: Sheet) -> tuple[Rows, int] | None:
    """The rows, turned if the ages run across the page, and their column of ages."""
    if (index := _age_column(sheet.rows)) is not None:
        return sheet.rows, index
    turned: Rows = [list(column) for column in zip(*sheet.rows[:1000])]
    index = _age_column(turned)
    return None if index is None else (turned, index)


def has_ages(sheet: Sheet) -> bool:
    """Whether a sheet holds a table, and not just notes with a number or two."""
    rows, index = _oriented(sheet) or ([], 0)
    return sum(age_in(row[index]) is not None and sum(map(is_number, row)) > 0 for row in rows[:400]) > 2


def find_layout(sheet: Sheet) -> Layout:
    oriented = _oriented(sheet)
    if oriented is None:
        raise InputError("has no column of ages with numbers beside it. Head that column 'age'")
    rows, index = oriented
    ages = {
        n: age
        for n, row in enumerate(rows)
        if (age := age_in(row[index])) is not None and any(map(is_number, row))
    }
    data = sorted(ages)
    _check_strays(rows, index, data)
    top, headings = _headings(rows[: data[0]], index, len(rows[0]))
    columns = [
        Column(i, headings[i], [rows[n][i] for n in data])
        for i in range(len(rows[0]))
        if i != index and any(rows[n][i] != "" for n in data)
    ]
    if any(headings):
        for column in columns:
            if not column.headings and column.index > index and column.numeric:
                raise InputError(
                    f"column {column.index + 1} holds numbers but has no heading. "
                    "If commas both separate the cells and mark decimals, save it with semicolons"
                )
        columns = [column for column in columns if column.headings or not column.numeric]  # a row counter
    # A title with a comma in it looks like one more row of headings, so those count as title too.
    title = " ".join(",".join(as_text(cell) for cell in row if cell != "") for row in rows[:top])
    return Layout(title, " ".join(headings[index]), [ages[n] for n in data], [n + 1 for n in data], columns)


def _check_strays(rows: Rows, index: int, data: list[int]) -> None:
    """Refuse a row that holds a number in place of an age, which would otherwise be skipped."""
    known = set(data)
    for n in range(max(data[0] - 1, 0), min(data[-1] + 2, len(rows))):
        if n not in known and is_number(rows[n][index]) and sum(map(is_number, rows[n])) > 1:
            raise InputError(f"row {n + 1}: {as_text(rows[n][index])!r} is not a whole age")


def _headings(above: Rows, age_index: int, width: int) -> tuple[int, list[list[str]]]:
    """The lowest row of headings, and each column's headings. An upper heading spans to the next."""
    block: Rows = []
    top = len(above)
    for n in reversed(range(len(above))):
        filled = [i for i, cell in enumerate(above[n]) if cell != ""]
        if any(i > age_index for i in filled) or len(filled) > 1:
            block.insert(0, above[n])
            top = n if len(block) == 1 else top
        elif block:
            break
    headings: list[list[str]] = [[] for _ in range(width)]
    for depth, row in enumerate(block, 1):
        spanning = ""
        for i, cell in enumerate(row):
            text = " ".join(as_text(cell).split())
            under = any(lower[i] != "" for lower in block[depth:])
            spanning = text or (spanning if under else "")
            if spanning and spanning not in headings[i]:
                headings[i].append(spanning)
            if i <= age_index:
                spanning = ""
    return top, headings
