"""Any publisher's table: q or survivors; by age, select and ultimate, or by year."""

import re

from lifegrid.errors import InputError, listing
from lifegrid.inputs.mortality.columns import check_title, unit_of
from lifegrid.inputs.mortality.layout import is_blank
from lifegrid.inputs.mortality.series import BY_BIRTH, ULTIMATE, Series, choose_series
from lifegrid.inputs.mortality.table import Table, from_survivors, without_conflicts
from lifegrid.inputs.tables import Sheet, as_text
from lifegrid.inputs.text import plain
from lifegrid.inputs.units import to_plain


def read_general(name: str, sheet: Sheet, column: str | None, unit: str | None) -> Table:
    series = choose_series(sheet, column)
    check_title(series.layout.title, series.headings)
    pairs = []
    for row, age, place, cell in series.cells:
        if not is_blank(cell):
            if (value := sheet.number(cell)) is None:
                raise InputError(f"row {row}, {series.label}: {cell!r} is not a number")
            pairs.append(((age, place), value))
    if not pairs:
        raise InputError(f"{series.label} holds no rates")

    if series.kind == "survivors" or (series.kind == "unknown" and not unit and _like_survivors(pairs)):
        if series.axis == "duration":
            raise InputError("holds select numbers of survivors; a select table must be given as q")
        if max(value for _, value in pairs) < 1:
            raise InputError(
                f"{series.label} is below 1 at all ages, so it may be each year's chance of surviving. "
                "Give q, or numbers of survivors that start from 1 or more"
            )
        rates, how = _from_survivors(pairs), "q from numbers of survivors"
    else:
        signed = {as_text(cell)[-1:] in "%‰" for *_, cell in series.cells if sheet.number(cell)}
        if len(signed) > 1:
            raise InputError(f"{series.label} has a % or ‰ sign on some of its values but not on all")
        by_age = [(age, value) for (age, _), value in pairs]
        unit = "plain" if signed == {True} else unit_of(by_age, unit, series.headings, series.layout.title)
        rates, how = _collect([(key, to_plain(q, unit)) for key, q in pairs]), unit
    note = ", ".join(filter(None, [sheet.name and f"sheet {sheet.name}", series.label, how]))

    if series.axis == "year":
        return Table(name, by_year=rates, cohort=_is_cohort(series), note=note)
    if series.axis == "duration":
        return _select_table(name, rates, series, note)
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


def _is_cohort(series: Series) -> bool:
    heading, title = plain(f"{series.axis_heading} {series.layout.age_heading}"), plain(series.layout.title)
    if BY_BIRTH.search(heading) or "calendar" in heading:
        return "calendar" not in heading
    if BY_BIRTH.search(title) and "period" in title:
        raise InputError(
            "its title has both periods and cohorts. Head the years 'birth year' or 'calendar year'"
        )
    return BY_BIRTH.search(title) is not None


def _select_table(name: str, rates: dict[tuple[int, int], float], series: Series, note: str) -> Table:
    """A row follows one life from selection, unless the headings say that rows are by attained age."""
    durations = sorted({place for _, place in rates} - {ULTIMATE})
    if not durations or durations[0] > 1 or durations != list(range(durations[0], durations[-1] + 1)):
        raise InputError(f"its durations, {listing(durations)}, are not consecutive years from 0 or 1")
    attained = "attained" in plain(series.layout.age_heading) or series.axis_heading.endswith("+")
    attained = attained and not re.search(r"issue|entry|select", plain(series.layout.age_heading))
    select, ultimate = {}, {}
    for (age, place), q in rates.items():
        t = place - durations[0]
        if place == ULTIMATE:
            ultimate[age if attained else age + len(durations)] = q
        elif not attained or age >= t:
            select[age - t if attained else age, t] = q
    return Table(name, ultimate, select, note=f"{note}, rows by {'attained' if attained else 'issue'} age")
