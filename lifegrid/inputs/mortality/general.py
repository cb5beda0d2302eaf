"""Reading any publisher's table: q or survivors; by age, select and ultimate, or by year."""

from functools import partial

from lifegrid.errors import InputError, warn
from lifegrid.inputs.mortality.columns import check_titles, check_trend, too_low, unit_of
from lifegrid.inputs.mortality.select import ISSUE, ULTIMATE, rows_of, select_table
from lifegrid.inputs.mortality.series import BY_BIRTH, Series, choose_series, series_of
from lifegrid.inputs.mortality.table import Table, from_survivors, without_conflicts
from lifegrid.inputs.tables import Sheet, as_text, check_fresh, is_blank, shown_in_percent
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.units import spelt, to_plain

Pairs = list[tuple[tuple[int, int], float]]  # each number, with its age and its year or duration
_NO_SUITABLE_COLUMN = (
    "needs a column of death probabilities (qx) or survivors (lx), and has only {}. "
    "Improvement rates, factors and a life table's other functions are neither"
)
_NOT_A_TABLE = "holds neither death probabilities (qx) nor survivors (lx)"


def read_general(name: str, sheet: Sheet, column: str | None, unit: str | None, rows: str | None) -> Table:
    """Read a mortality table from a sheet that is not in the SOA's format. The options are the study's."""
    series = choose_series(
        series_of(sheet), column, partial(_likely_tables, column), _NO_SUITABLE_COLUMN, _NOT_A_TABLE
    )
    layout = series.layout
    check_fresh(series.label)
    check_titles(layout.title, sheet.name, series.headings)
    pairs = numbers_in(sheet, series)
    survivors = series.kind == "survivors" or (
        series.kind == "unknown" and not unit and _like_survivors(pairs)
    )
    if survivors and max(value for _, value in pairs) < 1:
        raise InputError(
            f"{series.label} is below 1 at all ages, so it may be each year's chance of surviving. "
            "Give q, or numbers of survivors that start from 1 or more"
        )
    if series.axis == "duration":
        beside = " ".join(other.heading for other in layout.columns if other.heading.endswith("age"))
        rows = rows_of(name, rows, series.durations, layout.age_heading, beside, layout.title)
    if survivors:
        values, how = collect(pairs), "q from numbers of survivors"
    else:
        values, how = _probabilities(name, sheet, series, pairs, unit, _attained_ages(series, pairs, rows))
    note = f"{series.place(sheet)}, {how}"

    if series.axis == "duration":
        return select_table(name, values, str(rows), series.ultimate_is_plain, survivors, note)
    if rows == ISSUE:
        raise InputError(f"rows is {ISSUE}, but no durations were found: it was read as {note}")
    rates = _from_survivors(values) if survivors else values
    if series.axis == "year":
        return Table(name, by_year=rates, cohort=is_cohort(series), note=note)
    return Table(name, {age: q for (age, _), q in rates.items()}, note=note)


def _likely_tables(wanted: str | None, candidates: list[Series]) -> list[Series]:
    """Keep the series that could be the table: those of q, or else of survivors, and any of unknown kind.

    q is preferred because numbers of survivors are rounded.
    """
    kinds = {series.kind for series in candidates}
    kept = {"q", "unknown"} if "q" in kinds else {"survivors", "unknown"}
    if wanted is None and len(kinds - {"unknown"}) > 1:
        kept.remove("unknown")  # in a full life table, it is one more of its functions
    return [series for series in candidates if series.kind in kept]


def numbers_in(sheet: Sheet, series: Series) -> Pairs:
    """Parse a series' cells, and skip the blank ones."""
    pairs = []
    for row, age, place, cell in series.cells:
        if not is_blank(cell):
            if (value := sheet.number(cell)) is None:
                raise InputError(f"row {row}, {series.label}: {cell!r} is not a number")
            pairs.append(((age, place), value))
    if not pairs:
        raise InputError(f"{series.label} holds no rates")
    return pairs


def _attained_ages(series: Series, pairs: Pairs, rows: str | None) -> list[int]:
    """The age at which each rate applies. In a select table by issue age, that is not its row's."""
    durations = {place for (_, place), _ in pairs} - {ULTIMATE}
    if series.axis != "duration" or rows != ISSUE or not durations:
        return [age for (age, _), _ in pairs]
    first, period = min(durations), 0 if series.ultimate_is_plain else len(durations)
    return [age + (period if place == ULTIMATE else place - first) for (age, place), _ in pairs]


def has_signs(sheet: Sheet, series: Series) -> bool:
    """Whether the values have their own % or ‰ signs. Raises InputError if only some do."""
    signed = {as_text(cell)[-1:] in "%‰" for *_, cell in series.cells if sheet.number(cell)}
    if len(signed) > 1:
        raise InputError(f"{series.label} has a % or ‰ sign on some of its values but not on all")
    return signed == {True}


def _probabilities(
    name: str, sheet: Sheet, series: Series, pairs: Pairs, unit: str | None, ages: list[int]
) -> tuple[dict[tuple[int, int], float], str]:
    """Plain probabilities, and a note of the unit that they were in. `ages` are those attained."""
    signed = has_signs(sheet, series)
    if not any(duration.symbol for duration in series.durations):
        first = pairs[0][0][1]
        check_trend([(age, value) for (age, place), value in pairs if place == first], series.headings)
    if signed:
        return collect(pairs), "q with % or ‰ signs"
    by_age = [(age, value) for age, (_, value) in zip(ages, pairs)]
    headings = [*series.headings, *(f"{each.prefix}{each.symbol}" for each in series.durations[:1])]
    unit = unit_of(by_age, unit, headings, series.layout.title)
    if unit == "percent" and max(q for _, q in pairs) <= 1 and shown_in_percent(c for *_, c in series.cells):
        return collect(pairs), "q formatted as percentages"
    rates = collect([(key, to_plain(q, unit)) for key, q in pairs])
    if unit != "plain" and (low := too_low([(age, rates[key]) for age, (key, _) in zip(ages, pairs)])):
        warn(
            f"{name} was read {spelt(unit)}, which makes q at age {low[0]} only {low[1]:g}. Check the unit. "
            "Plain probabilities need a heading with no unit"
        )
    return rates, f"q {spelt(unit)}"


def collect(pairs: Pairs) -> dict[tuple[int, int], float]:
    """The values by (age, year or duration). Refuses a key that is repeated with another value."""
    if all(place == 0 for (_, place), _ in pairs):  # so that a conflict is named by its age alone
        return {(age, 0): q for age, q in without_conflicts((age, q) for (age, _), q in pairs).items()}
    return without_conflicts(pairs)


def _like_survivors(pairs: Pairs) -> bool:
    """Whether an unnamed column falls all the way from a round number of births."""
    values = [value for (_, place), value in sorted(pairs) if place == pairs[0][0][1]]
    return values[0] in (1e3, 1e4, 1e5, 1e6, 1e7) and values == sorted(values, reverse=True)


def _from_survivors(survivors: dict[tuple[int, int], float]) -> dict[tuple[int, int], float]:
    by_place: dict[int, dict[int, float]] = {}
    for (age, place), alive in survivors.items():
        by_place.setdefault(place, {})[age] = alive
    return {(age, place): q for place, alive in by_place.items() for age, q in from_survivors(alive).items()}


def is_cohort(series: Series) -> bool:
    """Whether a series' years are years of birth, and not calendar years."""
    heading, title = worded(f"{series.axis_heading} {series.layout.age_heading}"), worded(series.layout.title)
    if BY_BIRTH.search(heading) or "calendar" in heading:
        return "calendar" not in heading
    if BY_BIRTH.search(title) and "period" in title:
        raise InputError(
            "its title has both periods and cohorts. Head the years 'birth year' or 'calendar year'"
        )
    return BY_BIRTH.search(title) is not None
