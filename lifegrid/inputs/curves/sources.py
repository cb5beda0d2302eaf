"""Reading the one curve that a study asks for from a file."""

import math
import re
from dataclasses import dataclass, field
from itertools import pairwise

from lifegrid.errors import Faults, InputError, listing, warn
from lifegrid.inputs.curves import by_column, by_row, dates, quotes
from lifegrid.inputs.curves.candidates import Candidate, CurveTable
from lifegrid.inputs.curves.curve import Curve, curve_through
from lifegrid.inputs.curves.maturities import check_bare_years
from lifegrid.inputs.curves.quotes import DISCOUNT, SPOT, Description, Points
from lifegrid.inputs.locations import naming_file, read_bytes, within
from lifegrid.inputs.tables import (
    Sheet,
    as_text,
    check_fresh,
    choose_sheet,
    is_blank,
    is_number,
    read_sheets,
    shown_in_percent,
)
from lifegrid.inputs.tables.frames import FrameCells
from lifegrid.inputs.tables.headings import matching, worded
from lifegrid.inputs.tables.units import spelt, stated, to_plain
from lifegrid.inputs.text import plain

_HIGHEST_PLAIN_RATE = 0.25  # a plain rate above this is taken for a percentage that does not say so


@dataclass(frozen=True)
class CurveFile:
    file: str
    sheet: str | None = None
    column: str | None = None
    unit: str | None = None
    date: str | None = None
    compounding: str | None = None
    quote: str | None = None
    decimal: str | None = None
    maturity_unit: str | None = None
    first_maturity: int | None = None  # what the first of rows numbered 0, 1, 2, ... stands for
    # A table from pandas. `file` is then its name, which holds a digest of these.
    cells: FrameCells | None = field(default=None, compare=False, repr=False)


def read_curve(source: CurveFile, folder: str = ".") -> Curve:
    with naming_file(source.file):
        if source.cells is not None:
            return _read(source.cells.sheet(source.decimal), source)
        sheets = read_sheets(read_bytes(within(folder, source.file)), decimal=source.decimal)
        if source.sheet is None:  # pass over sheets that are named for another kind of curve
            fit = [s for s in sheets if quotes.can_be(source.quote, quotes.description_of("", [], [s.name]))]
            sheets = fit if len(sheets) > 1 and len(fit) > 1 else sheets
        with choose_sheet(sheets, source.sheet, _has_curves).in_part() as sheet:
            return _read(sheet, source)


def _has_curves(sheet: Sheet) -> bool:
    return (by_row.heading_row(sheet.rows) or by_column.first_cell(sheet.rows)) is not None


def _curve_table(sheet: Sheet, maturity_unit: str | None) -> CurveTable:
    if headings := by_row.heading_row(sheet.rows):
        return by_row.read_rows(sheet, *headings, maturity_unit)
    if corner := by_column.first_cell(sheet.rows):
        return by_column.read_columns(sheet, *corner, maturity_unit)
    raise InputError("needs maturities down one column or across one row, and spot rates beside them")


def _read(sheet: Sheet, source: CurveFile) -> Curve:
    """Choose a sheet's curve, and convert it to annual-effective spot rates."""
    title, candidates, years_assumed, left_out = _curve_table(sheet, source.maturity_unit)
    curve, date = _choose(candidates, source)
    check_fresh(curve.label)
    if curve.fault:
        raise InputError(f"{curve.label!r} {curve.fault}")
    said = quotes.description_of(curve.label, curve.remarks, [title, sheet.name])
    points, signed = _numbers(sheet, curve)
    points = _from_first_maturity(points, source)
    in_rows = next(filter(None, (stated(remark) or _coded_unit(remark) for remark in curve.remarks)), None)
    headed = "plain" if signed else stated(curve.label) or in_rows
    if source.quote != DISCOUNT and not signed and quotes.can_be(None, said):
        _check_no_discount_factors(points, source, curve.label, headed, said)
    quotes.check_quote(source.quote, said, must_say=curve.is_row or curve.coded)

    if source.quote == DISCOUNT:
        points, how = _spots_from_discount_factors(
            points, source, "plain" if signed else source.unit or headed
        )
    else:
        compounding = quotes.compounding_of(
            source.compounding, [curve.label, *curve.remarks, title, sheet.name]
        )
        if (source.unit or headed or stated(title)) == "percent" and max(abs(r) for _, r in points) <= 1:
            signed = signed or shown_in_percent(point.cell for point in curve.points)
        unit = "plain" if signed else _unit_of_rates(points, source, headed or stated(title))
        points = [(t, quotes.annual(to_plain(rate, unit), compounding)) for t, rate in points]
        how = f"spot rates {spelt('percent' if signed else unit)}, {compounding} compounding"
    years = sorted({t for t, _ in points if t > 0}) or [0]
    if years_assumed:
        check_bare_years(source.file, years)
    unused = source.quote != DISCOUNT and any(t == 0 and rate for t, rate in points)
    if (
        unused
        and source.first_maturity is None
        and _counts_from_0(points)
        and len({r for _, r in points}) > 1
    ):
        warn(
            f"{source.file} starts at maturity 0, and the rate there is not used. If its rows 0, 1, 2, ... "
            "stand for maturities 1, 2, 3, ..., set first_maturity = 1. If not, set first_maturity = 0"
        )
    parts = [
        sheet.name and f"sheet {sheet.name!r}",
        curve.label and f"{'row' if curve.is_row else 'column'} {curve.label!r}",
        date and f"date {date}",
        how,
        f"maturities {years[0]:.4g} to {years[-1]:.4g} years",
        "the rate at maturity 0 not used" if unused else "",
        f"rows {listing(map(repr, left_out), 5)} not used" if left_out else "",
    ]
    return curve_through(points, ", ".join(filter(None, parts)))


def _counts_from_0(points: Points) -> bool:
    """Whether the maturities are 0, 1, 2, ... of some unit, as the numbers of rows are."""
    years = sorted({t for t, _ in points})
    return len(years) > 1 and all(math.isclose(t, k * years[1], rel_tol=1e-6) for k, t in enumerate(years))


def _from_first_maturity(points: Points, source: CurveFile) -> Points:
    """Move every maturity one period later, if first_maturity = 1 and the rows are numbered from 0."""
    years = sorted({t for t, _ in points})
    if not source.first_maturity or years[0] > 0:
        return points
    if not _counts_from_0(points):
        raise InputError("first_maturity is 1, but its maturities do not count 0, 1, 2, ...")
    later = dict(pairwise([*years, round(len(years) * years[1], 9)]))
    return [(later[t], value) for t, value in points]


def _coded_unit(remark: str) -> str | None:
    return "percent" if remark == "PCPA" else None  # SDMX's code for percent a year


def _choose(candidates: list[Candidate], source: CurveFile) -> tuple[Candidate, str | None]:
    """Choose the curve that the study's `column` and `date` name. Returns it with its date."""
    if not candidates:
        raise InputError("holds no rates")
    labels: dict[str, list[Candidate]] = {}
    for curve in candidates:
        labels.setdefault(curve.label, []).append(curve)
    said = {label: quotes.description_of(label, same[0].remarks, []) for label, same in labels.items()}
    fit = [label for label in labels if quotes.can_be(source.quote, said[label])]
    named = candidates if source.column is None else _curves_named(source.column, labels)
    if not named:
        choices = _choices(fit or list(labels), labels)
        advice = f"Set column to one of: {choices}" if choices else "Its curves have no names"
        raise InputError(f"has no column {source.column!r}. {advice}")
    chosen = list(dict.fromkeys(curve.label for curve in named))
    left = [label for label in chosen if label in fit]
    # One curve among others of the wrong kind is taken only if it says that it is of the right one.
    if len(left) > 1 or (len(chosen) > 1 and left and said[left[0]] is None):
        raise InputError(f"has several curves. Set column to one of: {_choices(left, labels)}")
    named = [curve for curve in named if curve.label == (left or chosen)[0]]

    has_rates = {curve.date: False for curve in candidates if curve.date}
    has_rates |= {o.date: True for o in named if o.date and any(is_number(p.cell) for p in o.points)}
    if any(curve.date for curve in named):
        spellings = dates.choose_date(has_rates, source.date)
        named = [curve for curve in named if curve.date in spellings]
        if source.date == dates.LATEST:
            _warn_of_a_later_date(source.file, named[0], candidates)
    elif source.date is not None:
        raise InputError(
            "has no dates to choose from. Leave out date only if its one curve is of the date that you want"
        )
    if len({tuple((p.years, p.cell) for p in curve.points) for curve in named}) > 1:
        heading = " / ".join(filter(None, [named[0].date, named[0].label]))
        raise InputError(f"has several different curves for {heading!r}; give each a heading of its own")
    return named[0], named[0].date and dates.shown(named[0].date, has_rates)


def _warn_of_a_later_date(name: str, chosen: Candidate, candidates: list[Candidate]) -> None:
    """Warn if a curve of another name is later than the one chosen, in a file with one curve a date."""
    filled = [each for each in candidates if each.date and any(is_number(p.cell) for p in each.points)]
    by_date = {str(each.date): each for each in filled}
    if len(by_date) == len(filled) > 1:
        latest = dates.choose_date(dict.fromkeys(by_date, True), dates.LATEST)
        if chosen.date not in latest:
            warn(
                f"{name}: the latest curve named {chosen.label!r} is of {chosen.date}, but the file goes on "
                f"to {min(latest)}. For that one, set column = {by_date[min(latest)].label!r}. To keep this "
                "one, set date to its own"
            )


def _choices(fit: list[str], labels: dict[str, list[Candidate]]) -> str:
    """List curves for a message, each by its first name if that tells them apart."""
    short = {label: first.names[0] for label, (first, *_) in labels.items() if first.names}
    enough = len({plain(name) for name in short.values()}) == len(short)
    return listing(repr(short[label] if enough else label) for label in fit if label)


def _curves_named(wanted: str, labels: dict[str, list[Candidate]]) -> list[Candidate]:
    """The curves whose name is `wanted`, or else holds its words. A date or a remark may serve as a name."""
    exact = [label for label, (first, *_) in labels.items() if plain(wanted) in map(plain, first.names[:1])]
    if found := exact or [list(labels)[i] for i in matching(wanted, list(labels))]:
        return [curve for label in found for curve in labels[label]]
    candidates = [curve for same in labels.values() for curve in same]
    in_full = [" / ".join([curve.date or "", *curve.remarks, *curve.names]) for curve in candidates]
    # A missing value is no part of a name, so "sveny / NA" asks for "sveny".
    shorter = " / ".join(part for part in wanted.split(" / ") if not is_blank(part))
    places = matching(wanted, in_full)
    return (
        _curves_named(shorter, labels)
        if not places and shorter != wanted
        else [candidates[i] for i in places]
    )


def _numbers(sheet: Sheet, curve: Candidate) -> tuple[Points, bool]:
    """A curve's numbers by maturity, and whether they had % signs."""
    faults, points, signed, name = Faults(), [], set(), curve.label or curve.date or "the curve"
    filled = [place for place, point in enumerate(curve.points) if not is_blank(point.cell)]
    for row, years, cell in curve.points[: max(filled, default=-1) + 1]:  # a currency may end early
        if (value := sheet.number(cell)) is None:
            faults.add(
                f"row {row}, {f'maturity {years:g}' if curve.is_row else name}: {cell!r} is not a rate"
            )
        else:
            points.append((years, value))
            signed |= {as_text(cell).endswith("%")} if value else set()
    if len(signed) > 1:
        faults.add(f"{name} has a % sign on some of its rates but not on all")
    faults.raise_any(most=5)
    if not points:
        raise InputError(f"{name} holds no rates")
    return points, signed == {True}


def _check_no_discount_factors(
    points: Points, source: CurveFile, label: str, headed: str | None, said: Description | None
) -> None:
    """Refuse rates that look like discount factors, unless the file or the study says what they are."""
    if not quotes.like_discount_factors(points):
        return
    certain = min(points)[0] == 0 or min(points)[1] > 50
    spot = source.quote == SPOT or (said is not None and not said.in_title)
    rates = spot or headed is not None or re.search(r"rate|yield|zins|taux", worded(label))
    if certain or not (rates and (source.unit or headed or source.quote)):
        otherwise = (
            "" if certain else f'. Only if they are rates in percent, set quote = "{SPOT}" and the unit'
        )
        raise InputError(
            f'its values look like discount factors, not rates. Set quote = "{DISCOUNT}"{otherwise}'
        )


def _spots_from_discount_factors(points: Points, source: CurveFile, unit: str | None) -> tuple[Points, str]:
    """Convert discount factors to spot rates. Returns them with a note of how they were read."""
    if source.compounding is not None:
        raise InputError("discount factors have no compounding; leave it out")
    largest = max(value for _, value in points)
    if unit not in (None, "plain") and largest < 2:
        raise InputError(f'its discount factors are plain numbers, not {spelt(unit)}. Set unit = "plain"')
    if unit is None and largest > 2 and quotes.like_discount_factors(points):
        raise InputError('its discount factors are prices per 100. Set unit = "percent"')
    factors = [(t, to_plain(value, unit or "plain")) for t, value in points]
    return quotes.from_discount_factors(factors), f"discount factors {spelt(unit or 'plain')}"


def _unit_of_rates(points: Points, source: CurveFile, said: str | None) -> str:
    """The unit of the rates: the study's, or else the file's (`said`), or else plain if they are small."""
    maturity, largest = max(points, key=lambda point: abs(point[1]))
    unit = source.unit or said
    if unit is None and abs(largest) > _HIGHEST_PLAIN_RATE:
        raise InputError(
            f"the rate at maturity {maturity:g} is {largest:g}. Set unit to the one that its publisher "
            "states: percent, per_10000 for basis points, or plain"
        )
    if source.unit is None and unit == "percent" and 0 < abs(largest) < 0.15:
        warn(
            f"{source.file} says percent, so its largest rate was read as {largest:g}%. Excel holds a cell "
            'that shows 3% as 0.03: for such cells set unit = "plain", and otherwise unit = "percent"'
        )
    return unit or "plain"
