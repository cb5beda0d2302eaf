"""Reading an improvement scale, in the SOA's format or in any publisher's layout."""

import re

from lifegrid.errors import InputError, listing, warn
from lifegrid.inputs.mortality import soa
from lifegrid.inputs.mortality.columns import declared_unit, named_kind, names_improvement
from lifegrid.inputs.mortality.general import collect, has_signs, is_cohort, numbers_in
from lifegrid.inputs.mortality.scale import Scale, scale_of
from lifegrid.inputs.mortality.series import Series, choose_series, series_of
from lifegrid.inputs.mortality.table import without_conflicts
from lifegrid.inputs.tables import Sheet, check_fresh, shown_in_percent
from lifegrid.inputs.tables.units import spelt, stated, to_plain
from lifegrid.inputs.text import plain

_OPPOSITE_SIGN = "none of its rates is above 0, but here a fall in mortality is a positive rate"
_EXPONENT = re.compile(r"\blamb?da\b|λ")
_NO_SUITABLE_COLUMN = (
    "needs a column of yearly improvement rates, and has only {}. A mortality table is no scale"
)


def scale_in_publication(name: str, publication: soa.Publication, wanted: str | None) -> Scale:
    """Read a scale in the SOA's format. `wanted` picks one of the publication's parts, by its number."""
    title, kind = " ".join(publication.name.split()), publication.kind
    if kind and not re.search("scale|improvement", plain(kind)):
        raise InputError(
            f"is not an improvement scale: its kind is {kind!r} ({title}). Find one with: "
            "lifegrid mortality --search 'projection scale'"
        )
    part, *others = soa.chosen_parts(publication, wanted)
    if others:
        raise soa.several_parts_error(publication.parts)
    _refuse_exponents(title)
    if len(part.columns) > 1 and min(part.columns) < soa.FIRST_YEAR:
        raise InputError(
            "its columns are not calendar years. A scale goes by age, or by age and calendar year"
        )
    by_year = min(part.columns) >= soa.FIRST_YEAR
    rates = without_conflicts(((age, year if by_year else 0), rate) for (age, year), rate in part.values)
    if min(rates.values()) < 0 >= max(rates.values()):
        raise InputError(f"{_OPPOSITE_SIGN}. Save it as a file with the signs turned")
    return scale_of(name, rates, f"{title}, in the SOA's format", named=bool(kind))


def scale_in_sheet(name: str, sheet: Sheet, column: str | None, unit: str | None) -> Scale:
    series = choose_series(
        series_of(sheet), column, _likely_scales, _NO_SUITABLE_COLUMN, "holds no improvement rates"
    )
    check_fresh(series.label)
    _refuse_exponents(series.label)
    if series.axis == "duration" or (series.axis == "year" and is_cohort(series)):
        raise InputError(
            "goes by duration or year of birth. A scale goes by age, or by age and calendar year"
        )
    pairs = numbers_in(sheet, series)
    unit = declared_unit(unit, series.headings)
    if has_signs(sheet, series) or shown_in_percent(cell for *_, cell in series.cells):
        unit, how = "plain", "as percentages"
    else:
        unit = unit or stated(series.layout.title) or "plain"
        how = spelt(unit)
    rates = collect([(key, to_plain(rate, unit)) for key, rate in pairs])
    if min(rates.values()) < 0 >= max(rates.values()):
        warn(f"{name}: {_OPPOSITE_SIGN}. As it was read, death rates rise each year")
    scale = scale_of(name, rates, f"{series.place(sheet)}, rates {how}", names_improvement(series.headings))
    if empty := sorted({age for _, age, _, _ in series.cells} - {age for age, _ in rates}):
        warn(f"{name} has no rate at age {listing(empty, 5)}, so the nearest age's holds. Write 0 for none")
    return scale


def _likely_scales(candidates: list[Series]) -> list[Series]:
    """Keep the series that are headed as improvement, or else those of unknown kind."""
    named = [series for series in candidates if names_improvement(series.headings)]
    return named or [series for series in candidates if named_kind(series.headings) == "unknown"]


def _refuse_exponents(title: str) -> None:
    """Refuse a scale that is given as lambda, a trend in the logarithm of q."""
    if _EXPONENT.search(plain(title)):
        raise InputError(
            f"{title!r} is a trend in the logarithm of q. A scale holds the share by which q falls in a "
            "year, which for a constant trend is 1 - exp(-lambda)"
        )
