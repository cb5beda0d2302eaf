"""Any publisher's table: q or survivors; by age, select and ultimate, or by year."""

import re
from dataclasses import dataclass, field, replace

from lifegrid.errors import InputError, listing
from lifegrid.files.headings import matching
from lifegrid.files.tables import Entry, Sheet, as_text
from lifegrid.files.text import plain
from lifegrid.files.units import to_plain
from lifegrid.mortality.columns import Kind, kind_of, unit_of
from lifegrid.mortality.layout import Column, Layout, find_layout, is_blank
from lifegrid.mortality.table import Table, from_survivors, without_conflicts

_BY_BIRTH = re.compile(
    r"birth.?year|year.of.birth|\bborn\b|\byob\b|cohort|generation\b|jahrgang|de naissance"
)
_YEAR_KEY = re.compile(rf"year|annee|jahr|\bann?o\b|jaar|period|^time|{_BY_BIRTH.pattern}")
_DURATION_KEY = re.compile(r"^dur|policy.year|select.year")
_GROUP_KEY = re.compile(r"^(sex|gender|geschlecht|smok)")
_YEAR_HEADING = re.compile(r"\D{0,16}((?:1[6-9]|2[0-2])\d\d)")
_DURATION_HEADING = re.compile(r"(?:(?:dur\w*|year|select|q|t)[ _.]?)?(\d{1,2})|q_?\[x\](?:\+(\d{1,2}))?")
_ULTIMATE_HEADING = re.compile(r"ult\w*\.?( .*)?|(dur\w* ?)?\d+ ?\+|q_?\(?x\+\d+\)?")
_ULTIMATE = -1  # in place of a duration


@dataclass
class Series:
    """One table that the sheet offers. `axis` is what its rates depend on besides age."""

    headings: list[str]
    kind: Kind
    axis: str = ""
    axis_heading: str = ""
    cells: list[tuple[int, int, Entry]] = field(default_factory=list)  # row, place on the axis, content

    @property
    def label(self) -> str:
        return " / ".join(self.headings) or "the rates"


def read_general(name: str, sheet: Sheet, column: str | None, unit: str | None) -> Table:
    layout = find_layout(sheet)
    series = _choose(_offered(sheet, layout), column)
    pairs = []
    for row, place, cell in series.cells:
        if not is_blank(cell):
            if (value := sheet.number(cell)) is None:
                raise InputError(f"row {layout.row_numbers[row]}, {series.label}: {cell!r} is not a number")
            pairs.append(((layout.ages[row], place), value))
    if not pairs:
        raise InputError(f"{series.label} holds no rates")

    if series.kind == "survivors" or (series.kind == "unknown" and not unit and _like_survivors(pairs)):
        if series.axis == "duration":
            raise InputError("holds select numbers of survivors; a select table must be given as q")
        rates, how = _from_survivors(pairs), "q from numbers of survivors"
    else:
        signed = {as_text(cell)[-1:] in "%‰" for _, _, cell in series.cells if sheet.number(cell)}
        if len(signed) > 1:
            raise InputError(f"{series.label} has a % or ‰ sign on some of its values but not on all")
        by_age = [(age, value) for (age, _), value in pairs]
        unit = "plain" if signed == {True} else unit_of(by_age, unit, series.headings, layout.title)
        rates, how = _collect([(key, to_plain(q, unit)) for key, q in pairs]), unit
    note = ", ".join(filter(None, [sheet.name and f"sheet {sheet.name}", series.label, how]))

    if series.axis == "year":
        return Table(name, by_year=rates, cohort=_is_cohort(layout, series), note=note)
    if series.axis == "duration":
        return _select_table(name, rates, layout, series, note)
    return Table(name, {age: q for (age, _), q in rates.items()}, note=note)


Pairs = list[tuple[tuple[int, int], float]]


def _collect(pairs: Pairs) -> dict[tuple[int, int], float]:
    if all(place == 0 for (_, place), _ in pairs):  # so that a conflict is named by its age alone
        return {(age, 0): q for age, q in without_conflicts((age, q) for (age, _), q in pairs).items()}
    return without_conflicts(pairs)


def _like_survivors(pairs: Pairs) -> bool:
    """Whether an unnamed column falls all the way from a round number of births."""
    values = [value for (_, place), value in sorted(pairs) if place == pairs[0][0][1]]
    return values[0] in (1e3, 1e4, 1e5, 1e6, 1e7) and values == sorted(values, reverse=True)


def _from_survivors(pairs: Pairs) -> dict[tuple[int, int], float]:
    by_place: dict[int, dict[int, float]] = {}
    for (age, place), alive in _collect(pairs).items():
        by_place.setdefault(place, {})[age] = alive
    return {(age, place): q for place, alive in by_place.items() for age, q in from_survivors(alive).items()}


def _is_cohort(layout: Layout, series: Series) -> bool:
    heading, title = plain(f"{series.axis_heading} {layout.age_heading}"), plain(layout.title)
    if _BY_BIRTH.search(heading) or "calendar" in heading:
        return "calendar" not in heading
    if _BY_BIRTH.search(title) and "period" in title:
        raise InputError(
            "its title has both periods and cohorts. Head the years 'birth year' or 'calendar year'"
        )
    return _BY_BIRTH.search(title) is not None


def _select_table(
    name: str, rates: dict[tuple[int, int], float], layout: Layout, series: Series, note: str
) -> Table:
    """A row follows one life from selection, unless the headings say that rows are by attained age."""
    durations = sorted({place for _, place in rates} - {_ULTIMATE})
    if not durations or durations[0] > 1 or durations != list(range(durations[0], durations[-1] + 1)):
        raise InputError(f"its durations, {listing(durations)}, are not consecutive years from 0 or 1")
    attained = "attained" in plain(layout.age_heading) or series.axis_heading.endswith("+")
    attained = attained and not re.search(r"issue|entry|select", plain(layout.age_heading))
    select, ultimate = {}, {}
    for (age, place), q in rates.items():
        t = place - durations[0]
        if place == _ULTIMATE:
            ultimate[age if attained else age + len(durations)] = q
        elif not attained or age >= t:
            select[age - t if attained else age, t] = q
    return Table(name, ultimate, select, note=f"{note}, rows by {'attained' if attained else 'issue'} age")


def _offered(sheet: Sheet, layout: Layout) -> list[Series]:
    """Every table in the sheet: one for each column or run of columns, and for each group of rows."""
    axis, key = _row_axis(sheet, layout)
    places = [0] * len(layout.ages)
    if key is not None:
        for row, cell in enumerate(key.cells):
            place = sheet.number(cell)
            if place is None or not place.is_integer():
                raise InputError(f"row {layout.row_numbers[row]}, {key.label}: {cell!r} is no whole number")
            places[row] = int(place)
    others = [column for column in layout.columns if column is not key]
    labels = [column for column in others if not column.numeric or _GROUP_KEY.match(column.heading)]
    values = [
        column for column in others if column not in labels and not re.search(r"\bage\b", column.heading[-4:])
    ]

    groups: dict[tuple[str, ...], list[int]] = {}
    repeated = len(set(zip(layout.ages, places))) < len(places)
    # Labels such as a sex tell repeated ages apart. A mostly empty column is only a remark.
    labels = [c for c in labels if repeated and len(set(c.cells)) > 1 and all(cell != "" for cell in c.cells)]
    for row in range(len(places)):
        groups.setdefault(tuple(as_text(column.cells[row]) for column in labels), []).append(row)

    offered = []
    for group, rows in groups.items():
        for series, members in _runs(values) if key is None else _singles(values):
            cells = [(row, place + places[row], c.cells[row]) for place, c in members for row in rows]
            if key is not None:
                series = replace(series, axis=axis, axis_heading=key.label)
            offered.append(replace(series, headings=[*group, *series.headings], cells=cells))
    return offered


def _row_axis(sheet: Sheet, layout: Layout) -> tuple[str, Column | None]:
    """The column that gives each row's year or duration, in a table with a row for each."""
    for column in layout.columns:
        first = sheet.number(column.cells[0])
        if first is not None and first.is_integer() and not re.search(r"\d|qx", column.heading):
            if _DURATION_KEY.search(column.heading) and first <= 100:
                return "duration", column
            if _YEAR_KEY.search(column.heading) and 1600 <= first < 2300:
                return "year", column
    return "", None


Members = list[tuple[int, Column]]


def _singles(columns: list[Column]) -> list[tuple[Series, Members]]:
    return [(Series(c.headings or [c.label], kind_of(c.headings)), [(0, c)]) for c in columns]


def _runs(columns: list[Column]) -> list[tuple[Series, Members]]:
    """Columns headed by years, or by durations, under the same upper headings make one table."""
    runs: dict[tuple[str, ...], Members] = {}
    for column in columns:
        above = column.headings[:-1]
        if year := _YEAR_HEADING.fullmatch(column.heading):
            runs.setdefault(("year", *above, column.heading[:-4].strip(" _")), []).append(
                (int(year[1]), column)
            )
        elif duration := _DURATION_HEADING.fullmatch(column.heading):
            runs.setdefault(("duration", *above), []).append((int(duration[1] or duration[2] or 0), column))
        elif (
            runs and (last := list(runs)[-1])[0] == "duration" and _ULTIMATE_HEADING.fullmatch(column.heading)
        ):
            runs[last].append((_ULTIMATE, column))
    found = []
    for (axis, *headings), members in runs.items():
        if len(members) > 1:
            headings = [heading for heading in headings if heading]
            axis_heading = " ".join([*headings, members[-1][1].heading])
            found.append((Series(headings, kind_of(headings), axis, axis_heading), members))
    taken = {column.index for _, members in found for _, column in members}
    return found + _singles([column for column in columns if column.index not in taken])


def _choose(offered: list[Series], wanted: str | None) -> Series:
    def best(candidates: list[Series]) -> list[Series]:
        """q is preferred to survivors, which are rounded. An unnamed column could be either."""
        kinds = {series.kind for series in candidates}
        kept = {"q", "unknown"} if "q" in kinds else {"survivors", "unknown"}
        if wanted is None and len(kinds - {"unknown"}) > 1:
            kept.remove("unknown")  # in a full life table, it is one more of its functions
        return [series for series in candidates if series.kind in kept]

    candidates = offered
    if wanted is not None:
        candidates = [offered[i] for i in matching(wanted, [series.label for series in offered])]
        if not candidates:
            choices = listing(repr(series.label) for series in best(offered))
            raise InputError(f"has no column {wanted!r}. Set column to one of: {choices}")
    usable = best(candidates)
    if not usable:
        found = listing(repr(series.label) for series in candidates) or "no numbers"
        raise InputError(
            f"needs a column of death probabilities (qx) or survivors (lx), and has only {found}"
        )
    if len(usable) > 1:
        if len({series.label for series in usable}) < len(usable):
            raise InputError(
                f"has several columns headed {usable[0].label!r}; give each a heading of its own"
            )
        choices = listing(repr(series.label) for series in usable)
        raise InputError(f"has several tables. Set column to one of these, or to a word from it: {choices}")
    return usable[0]
