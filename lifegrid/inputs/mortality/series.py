"""Finding every table of rates in a sheet, and choosing the one that a study names."""

import re
from collections.abc import Callable, Iterator
from typing import NamedTuple

from lifegrid.errors import InputError, listing
from lifegrid.inputs.column_roles import follows_from, holds_notes, needed_columns
from lifegrid.inputs.mortality.columns import Kind, kind_of
from lifegrid.inputs.mortality.layout import Column, Layout, find_layouts
from lifegrid.inputs.mortality.select import ULTIMATE, Duration, duration_in
from lifegrid.inputs.tables import Entry, Sheet, as_text
from lifegrid.inputs.tables.headings import grouped, matching, names_a_sex
from lifegrid.inputs.tables.units import stated

BY_BIRTH = re.compile(r"birth.?year|year.of.birth|\bborn\b|\byob\b|cohort|generation\b|jahrgang|de naissance")
_YEAR_KEY = re.compile(rf"year|annee|jahr|\bann?o\b|jaar|period|^time|^ref.date|{BY_BIRTH.pattern}")
_DURATION_KEY = re.compile(
    r"^dur|policy.(year|dur)|select.(year|dur)|years since|^t$|dauer|versicherungsjahr|anciennete"
)
_GROUP_KEY = re.compile(r"^(sex|gender|geschlecht|smok)")
_VALUE_KEY = re.compile(r"(obs.)?(value|valeur|valor|wert)")
_YEAR_HEADING = re.compile(r"\D{0,16}((?:1[6-9]|2[0-2])\d\d) ?\+?")  # a scale's last may be 2037+
_OTHER_AGES = re.compile(r"\bage$|^age (at|x)\b|^[xy] ?\+ ?(\d+|t)$|^erreichtes alter$|^age atteint$")


class Series(NamedTuple):
    """One of a sheet's tables. `axis` is what its rates depend on besides age."""

    layout: Layout
    headings: list[str]
    kind: Kind
    axis: str
    axis_heading: str
    cells: list[tuple[int, int, int, Entry]]  # the row's number, age, place on the axis, content
    durations: tuple[Duration, ...] = ()  # what the headings of a select table say
    by_name_only: bool = False  # it is a part of another series, and is read only if the study names it
    notes: tuple[str, ...] = ()  # those of its headings that are not needed to name it

    @property
    def label(self) -> str:
        return " / ".join(self.headings) or "the rates"

    @property
    def name(self) -> str:
        """Its label without any notes."""
        return " / ".join(text for text in self.headings if text not in self.notes) or self.label

    def place(self, sheet: Sheet) -> str:
        """Where it was found, for the note on how a file was read."""
        columns = f"column {self.name!r}" if self.headings else f"a column for each {self.axis}"
        return f"sheet {sheet.name!r}, {columns}" if sheet.name else columns

    @property
    def ultimate_is_plain(self) -> bool:
        """Whether its ultimate column is headed just qx or lx."""
        return any(duration.is_plain for duration in self.durations)


def series_of(sheet: Sheet) -> list[Series]:
    """Every table in a sheet."""
    available: list[Series] = []
    for layout in find_layouts(sheet):
        earlier = {series.label: series for series in available}
        for series in _series_in(sheet, layout):
            before = earlier.get(series.label)
            if before and max(age for _, age, _, _ in before.cells) < min(layout.ages):
                before.cells.extend(series.cells)  # the table continues in a further block of columns
            else:
                available.append(series)
    return available


def _series_in(sheet: Sheet, layout: Layout) -> list[Series]:
    """A series for each column or run of columns, in each group of rows."""
    axis, key = _row_axis(sheet, layout)
    places = [0] * len(layout.ages)
    durations: dict[Entry, Duration] = {}
    if key is not None:
        for row, cell in enumerate(key.cells):
            place = sheet.number(cell)
            if place is None and axis == "duration" and (duration := duration_in(as_text(cell))):
                place, durations[cell] = float(duration.t), duration
            if place is None or not place.is_integer():
                raise InputError(f"row {layout.row_numbers[row]}, {key.label}: {cell!r} is no whole number")
            places[row] = int(place)
    others = [column for column in layout.columns if column is not key]
    labels = [column for column in others if not column.numeric or _GROUP_KEY.match(column.heading)]
    values = [column for column in others if column not in labels and not _OTHER_AGES.search(column.heading)]
    if labels and (named := [column for column in values if _VALUE_KEY.fullmatch(column.heading)]):
        # In a statistical office's long table, the other numbers are codes.
        values = [column for column in values if column in named or kind_of(column.headings) != "unknown"]

    repeated = len(set(zip(layout.ages, places))) < len(places)
    labels = [column for column in labels if _describes_rows(column, layout.ages, repeated)]
    groups = _row_groups(labels, list(zip(layout.ages, places)))

    runs = _column_groups(values) if key is None else [_single_column_group(column) for column in values]
    runs = [run for run in runs if run.axis or run.by_name_only or not _is_shifted(run.headings, values)]
    beside, available = {heading for column in values for heading in column.headings}, []
    for group in groups:
        for run in runs:
            cells = [
                (layout.row_numbers[row], layout.ages[row], place + places[row], column.cells[row])
                for place, column in run.members
                for row in group.rows
            ]
            headings = [*group.labels, *run.headings]
            along = (run.axis, run.axis_heading) if key is None else (axis, key.label)
            said = run.durations or tuple(durations.values())
            kind = kind_of([*headings, *(f"{each.symbol}x" for each in said[:1] if each.symbol)], beside)
            is_part = run.by_name_only or group.is_part
            available.append(Series(layout, headings, kind, *along, cells, said, is_part, group.notes))
    return available


class _RowGroup(NamedTuple):
    labels: list[str]
    rows: list[int]
    notes: tuple[str, ...]  # the labels that the others make needless
    is_part: bool  # it is the rows of another group that share a note


def _row_groups(labels: list[Column], keys: list[tuple[int, int]]) -> list[_RowGroup]:
    """Split a long table's rows into its tables, by label. Text that changes within a table is ignored."""
    texts = {i: list(map(as_text, column.cells)) for i, column in enumerate(labels)}
    notes = [i for i, column in enumerate(labels) if holds_notes(column.heading, texts[i])]
    others = [
        i
        for i, column in enumerate(labels)
        if i not in notes and not _GROUP_KEY.match(column.heading) and not any(map(stated, set(texts[i])))
    ]
    others.sort(key=lambda i: (len(set(texts[i])), i), reverse=True)
    needed = needed_columns(keys, texts, [*notes, *others])
    naming = [i for i in texts if i in needed or follows_from(texts[i], [texts[k] for k in needed])]

    def split(columns: list[int], is_part: bool) -> Iterator[_RowGroup]:
        for rows in grouped(" / ".join(texts[i][row] for i in columns) for row in range(len(keys))).values():
            needless = tuple(texts[i][rows[0]] for i in columns if i in notes and i not in needed)
            yield _RowGroup([texts[i][rows[0]] for i in columns], rows, needless, is_part)

    return [*split(naming, False), *(split(list(texts), True) if len(naming) < len(texts) else ())]


def _is_shifted(headings: list[str], columns: list[Column]) -> bool:
    """Whether a lone column is one like q[x]+1 or lx+1, which would be read at the wrong ages."""

    def shifted(texts: list[str]) -> bool:
        return any((duration := duration_in(text)) and duration.rows for text in texts)

    first = any("[x]" in heading for heading in headings)
    return shifted(headings) or (first and any(shifted(column.headings) for column in columns))


def _describes_rows(column: Column, ages: list[int], repeated: bool) -> bool:
    """Whether a column of text tells repeated ages apart, as a sex does, or says what all the rates are."""
    texts = set(column.cells)
    if "" in texts:  # only a remark
        return False
    if len(texts) == 1:
        text = as_text(column.cells[0])
        return kind_of([text]) != "unknown" or stated(text) is not None or names_a_sex(text)
    one_age_each = len(set(zip(column.cells, ages))) == len(texts) and len(set(ages)) > 1  # a row's code
    return repeated and not one_age_each


def _row_axis(sheet: Sheet, layout: Layout) -> tuple[str, Column | None]:
    """The column that gives each row's year or duration, in a table with a row for each."""
    for column in layout.columns:
        first = sheet.number(column.cells[0])
        if first is not None and first.is_integer() and not re.search(r"\d|qx", column.heading):
            repeats = column.heading != "t" or len(set(layout.ages)) < len(layout.ages)  # or t counts rows
            if _DURATION_KEY.search(column.heading) and first <= 100 and repeats:
                return "duration", column
            if _YEAR_KEY.search(column.heading) and 1600 <= first < 2300:
                return "year", column
    return "", None


class _ColumnGroup(NamedTuple):
    """The columns of one table, each with its place on the axis."""

    headings: list[str]
    members: list[tuple[int, Column]]
    axis: str = ""
    axis_heading: str = ""
    durations: tuple[Duration, ...] = ()
    by_name_only: bool = False


def _single_column_group(column: Column) -> _ColumnGroup:
    return _ColumnGroup(column.headings or [column.label], [(0, column)])


def _column_groups(columns: list[Column]) -> list[_ColumnGroup]:
    """Group columns into tables. Those of years, or of durations, under the same upper headings make one."""
    runs: dict[tuple[str, ...], list[tuple[int, Column]]] = {}
    durations: dict[int, Duration] = {}
    early = []  # ultimate columns that stand before their select ones
    for column in columns:
        above = column.headings[:-1]
        if year := _YEAR_HEADING.fullmatch(column.heading):
            runs.setdefault(("year", *above, column.heading[: year.start(1)].strip()), []).append(
                (int(year[1]), column)
            )
        elif column.headings and (duration := duration_in(column.headings[-1])):
            key = ("duration", *above, duration.prefix)
            if duration.t == ULTIMATE:
                own = [key, *list(runs)[-1:]]
                closed = [
                    k for k in own if k in runs and k[0] == "duration" and _is_ultimate_of(duration, runs[k])
                ]
                if not closed:
                    early.append((key, duration, column))
                    continue
                key = closed[0]
            elif key in runs and durations[runs[key][0][1].index].symbol != duration.symbol:
                key = (*key[:-1], f"{duration.prefix} {duration.symbol}x".strip())  # l[x] beside q[x]
            runs.setdefault(key, []).append((duration.t, column))
            durations[column.index] = duration
    for key, duration, column in early:
        if key in runs and _is_ultimate_of(duration, runs[key]):
            runs[key].append((ULTIMATE, column))
            durations[column.index] = duration
    found = []
    for (axis, *headings), members in runs.items():
        if len(members) > 1:
            headings = [heading for heading in headings if heading]
            axis_heading = " ".join([*headings, members[-1][1].heading])
            said = tuple(durations[column.index] for _, column in members if axis == "duration")
            found.append(_ColumnGroup(headings, members, axis, axis_heading, said))
    taken = {column.index for run in found for _, column in run.members}
    ultimates = [run.members[-1][1] for run in found if run.durations and run.durations[-1].is_plain]
    return [
        *found,
        *(_single_column_group(column) for column in columns if column.index not in taken),
        *(_single_column_group(column)._replace(by_name_only=True) for column in ultimates),
    ]


def _is_ultimate_of(ultimate: Duration, members: list[tuple[int, Column]]) -> bool:
    """Whether a column is the ultimate one of the select columns before it."""
    place, last = members[-1]
    before = duration_in(last.headings[-1])
    if before is None or place == ULTIMATE:
        return False
    if ultimate.is_plain:  # any table has a qx, so it must match the others' notation
        return "[" in last.heading and (before.prefix, before.symbol) == (ultimate.prefix, ultimate.symbol)
    return ultimate.prefix in ("", before.prefix) and before.symbol in ("", ultimate.symbol or before.symbol)


def _choices(tables: list[Series]) -> str:
    return listing((repr(series.name) for series in tables), 24)


def choose_series(
    available: list[Series],
    wanted: str | None,
    best: Callable[[list[Series]], list[Series]],
    if_none: str,
    if_unsuitable: str,
) -> Series:
    """The series that the column `wanted` names, or the only one. `best` keeps those of the right kind.

    `if_none` is the message for a sheet with none of that kind, with {} for what it has.
    `if_unsuitable` says what is wrong with a wanted column of another kind.
    """

    def named(among: list[Series]) -> list[Series]:
        """A note on one table may mention another's name, so names come first."""
        found = [among[i] for i in matching(wanted or "", [series.label for series in among])]
        return [found[i] for i in matching(wanted or "", [series.name for series in found])] or found

    candidates = whole = [series for series in available if not series.by_name_only]
    if wanted is not None and best(whole):
        candidates = named(whole) or named(available)
        if not best(candidates):
            problem = f"has no column {wanted!r}"
            if candidates:
                problem = f"{candidates[0].label!r} {if_unsuitable}"
            choices = _choices(best(whole))
            raise InputError(f"{problem}. Set column to one of: {choices}")
    usable = best(candidates)
    if not usable:
        raise InputError(if_none.format(_choices(candidates) or "no numbers"))
    if len(usable) > 1:
        if len({series.label for series in usable}) < len(usable):
            raise InputError(
                f"has several columns headed {usable[0].label!r}; give each a heading of its own"
            )
        choices = _choices(best(whole) if usable[0].by_name_only else usable)
        raise InputError(f"has several tables. Set column to one of these, or to a word from it: {choices}")
    return usable[0]
