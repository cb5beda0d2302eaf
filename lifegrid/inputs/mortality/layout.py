"""Finding the ages, the headings and the columns in a publisher's sheet."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

from lifegrid.errors import InputError
from lifegrid.inputs.mortality.table import OLDEST
from lifegrid.inputs.numbers import readings
from lifegrid.inputs.tables import Entry, Rows, Sheet, as_text, is_number
from lifegrid.inputs.text import plain

_AGE = re.compile(r"(?:age |y|y_ge)?\[?(\d{1,3})(?:[.,]0+)?\]? ?(?:\+|[^\W\d]+\.?(?: [^\W\d]+){0,3} ?\+?)?")
_FIRST_YEAR = re.compile(r"(?:< ?|y_lt|(?:under|less than|unter|moins d\S+|menos de) ?)(?:1|one|un)(?: \D+)?")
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
    """One column of ages, and the columns that go with it."""

    title: str
    age_heading: str
    ages: list[int]
    row_numbers: list[int]
    columns: list[Column]


def is_blank(cell: Entry) -> bool:
    return isinstance(cell, str) and _NO_DATA.fullmatch(cell) is not None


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
    match = _AGE.fullmatch(plain(cell)) or _AGE_SPAN.fullmatch(plain(cell))
    return int(match[1]) if match and int(match[1]) <= OLDEST else None


def _read_as_ages(sample: Rows, index: int) -> tuple[str, bool]:
    """A column's heading if that names ages, and whether its cells count up or down as ages do."""
    ages = [(n, age) for n, row in enumerate(sample) if (age := age_in(row[index])) is not None]
    ages = [(n, age) for n, age in ages if sum(map(is_number, sample[n][:index] + sample[n][index + 1 :]))]
    if not ages:
        return "", False
    above = [plain(row[index]) for row in sample[: ages[0][0]] if row[index] != ""]
    named = [text for text in above[-2:] if len(text) <= 40 and _AGE_HEADING.search(text)]
    steps = sum(abs(after - before) == 1 for (_, before), (_, after) in pairwise(ages))
    return " ".join(named), steps >= max(2, 0.8 * (len(ages) - 1))


def _age_column(rows: Rows) -> int | None:
    """A column of ages that is headed as such; failing that, the first whose ages count up."""
    counting = None
    for index in range(min(len(rows[0]), 12) if rows else 0):
        heading, counts = _read_as_ages(rows[:400], index)
        if heading:
            return index
        if counting is None and counts:
            counting = index
    return counting


def _later_age_columns(rows: Rows, first: int, top: int) -> list[int]:
    """Those that start a table of their own, beside the first. A select table's attained ages do not."""
    found = []
    for index in range(first + 2, len(rows[0]) - 1):
        named = any(_AGE_HEADING.search(plain(row[index])) for row in rows[:top])
        if named and age_in(rows[top][index]) is not None:
            heading, counts = _read_as_ages(rows[:400], index)
            beside = any(map(is_number, rows[top][index + 1 :]))
            following = " ".join([heading, *(plain(row[index + 1]) for row in rows[:top])])
            if heading and counts and beside and not re.search(r"attained|\bult|x ?\+ ?[2-9]", following):
                found.append(index)
    return found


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


def find_layouts(sheet: Sheet) -> list[Layout]:
    """One for each column of ages, since tables may stand side by side."""
    oriented = _oriented(sheet)
    if oriented is None:
        raise InputError("has no column of ages with numbers beside it. It needs whole ages, headed 'age'")
    rows, first = oriented
    start, _ = next(_ages(rows, first))
    indices = [first, *_later_age_columns(rows, first, start)]
    top, headings = _headings(rows[:start], indices, len(rows[0]))
    # A title with a comma in it looks like one more row of headings, so those count as title too.
    title = " ".join(",".join(as_text(cell) for cell in row if cell != "") for row in rows[:top])
    spans = pairwise([0, *indices[1:], len(rows[0])])
    return [_layout(rows, index, range(*span), title, headings) for index, span in zip(indices, spans)]


def _ages(rows: Rows, index: int) -> Iterator[tuple[int, int]]:
    """Each row of data, and its age."""
    for n, row in enumerate(rows):
        if (age := age_in(row[index])) is not None and any(map(is_number, row)):
            yield n, age


def _layout(rows: Rows, index: int, span: range, title: str, headings: list[list[str]]) -> Layout:
    ages = dict(_ages(rows, index))
    data = sorted(ages)
    _check_strays(rows, index, data)
    columns = [
        Column(i, headings[i], [rows[n][i] for n in data])
        for i in span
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
    return Layout(title, " ".join(headings[index]), [ages[n] for n in data], [n + 1 for n in data], columns)


def _check_strays(rows: Rows, index: int, data: list[int]) -> None:
    """Refuse a row that holds a number in place of an age, which would otherwise be skipped."""
    known = set(data)
    for n in range(max(data[0] - 1, 0), min(data[-1] + 2, len(rows))):
        if n not in known and is_number(rows[n][index]) and sum(map(is_number, rows[n])) > 1:
            raise InputError(f"row {n + 1}: {as_text(rows[n][index])!r} is not a whole age")


def _headings(above: Rows, age_columns: list[int], width: int) -> tuple[int, list[list[str]]]:
    """The lowest row of headings, and each column's headings. An upper heading spans to the next."""
    block: Rows = []
    top, age_index = len(above), age_columns[0]
    for n in reversed(range(len(above))):
        filled = [i for i, cell in enumerate(above[n]) if cell != ""]
        if any(i > age_index for i in filled) or len(filled) > 1:
            block.insert(0, above[n])
            top = n if len(block) == 1 else top
        elif block:
            break
    block[:-1] = [_spread(row, block[-1], age_columns) for row in block[:-1]]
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


def _spread(upper: list[Entry], lowest: list[Entry], age_columns: list[int]) -> list[Entry]:
    """Where the lowest headings repeat in groups, one heading over each is for all of it, even if centred."""
    starts = age_columns
    if len(starts) == 1:
        named = [i for i, cell in enumerate(lowest) if cell != "" and i > age_columns[0]]
        starts = [i for i in named if lowest[i] == lowest[named[0]]]
    groups = [range(*span) for span in pairwise([*starts, len(upper)])]
    texts = [[upper[i] for i in group if upper[i] != ""] for group in groups]
    if len(groups) < 2 or any(len(found) != 1 for found in texts):
        return upper
    spread = {i: text for group, (text,) in zip(groups, texts) for i in group if lowest[i] != ""}
    return [spread.get(i, cell) for i, cell in enumerate(upper)]
