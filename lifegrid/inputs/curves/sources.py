"""From what a study says about a curve's file to a curve."""

import re
import warnings
from dataclasses import dataclass, field

from lifegrid.errors import Faults, InputError, LifegridWarning, listing
from lifegrid.inputs.curves import across, dates, down, quotes
from lifegrid.inputs.curves.curve import Curve, curve_through
from lifegrid.inputs.curves.offers import Offer, Offers
from lifegrid.inputs.curves.quotes import DISCOUNT, SPOT, Points, Said
from lifegrid.inputs.locations import read_bytes, within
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
from lifegrid.inputs.tables.frames import Cells
from lifegrid.inputs.tables.headings import matching, worded
from lifegrid.inputs.tables.units import spelt, stated, to_plain
from lifegrid.inputs.text import plain

_HIGHEST = 0.25  # a plain rate above this is taken for a percentage that does not say so


@dataclass(frozen=True)
class CurveFile:
    file: str
    sheet: str | None = None
    column: str | None = None
    unit: str | None = None
    date: str | None = None
    compounding: str | None = None
    quote: str | None = None
    # A table from pandas. `file` is then its name, which holds a digest of these.
    cells: Cells | None = field(default=None, compare=False, repr=False)


def read_curve(source: CurveFile, folder: str = ".") -> Curve:
    try:
        if source.cells is not None:
            return _read(source.cells.sheet(), source)
        sheets = read_sheets(read_bytes(within(folder, source.file)))
        if source.sheet is None:  # a sheet that is named for something else is no choice
            fit = [s for s in sheets if quotes.can_be(source.quote, quotes.said_of("", [], [s.name]))]
            sheets = fit if len(sheets) > 1 and len(fit) > 1 else sheets
        with choose_sheet(sheets, source.sheet, _has_curves).in_part() as sheet:
            return _read(sheet, source)
    except InputError as error:
        raise InputError(*(f"{source.file}: {fault}" for fault in error.faults)) from None


def _has_curves(sheet: Sheet) -> bool:
    return (across.heading_row(sheet.rows) or down.first_cell(sheet.rows)) is not None


def _offers(sheet: Sheet) -> Offers:
    if headings := across.heading_row(sheet.rows):
        return across.read_across(sheet, *headings)
    if corner := down.first_cell(sheet.rows):
        return down.read_down(sheet, *corner)
    raise InputError("needs maturities down one column or across one row, and spot rates beside them")


def _read(sheet: Sheet, source: CurveFile) -> Curve:
    title, offered = _offers(sheet)
    offer, date = _choose(offered, source)
    check_fresh(offer.label)
    if offer.fault:
        raise InputError(f"{offer.label!r} {offer.fault}")
    said = quotes.said_of(offer.label, offer.remarks, [title, sheet.name])
    points, signed = _numbers(sheet, offer)
    in_rows = next(filter(None, (stated(remark) or _coded_unit(remark) for remark in offer.remarks)), None)
    headed = "plain" if signed else stated(offer.label) or in_rows
    if source.quote != DISCOUNT and not signed and quotes.can_be(None, said):
        _check_no_discount_factors(points, source, offer.label, headed, said)
    quotes.check_quote(source.quote, said, must_say=offer.across or offer.coded)

    if source.quote == DISCOUNT:
        points, how = _discount_factors(points, source, "plain" if signed else source.unit or headed)
    else:
        compounding = quotes.compounding_of(
            source.compounding, [offer.label, *offer.remarks, title, sheet.name]
        )
        if (source.unit or headed or stated(title)) == "percent" and max(abs(r) for _, r in points) <= 1:
            signed = signed or shown_in_percent(point.cell for point in offer.points)
        unit = "plain" if signed else _unit(points, source, headed or stated(title))
        points = [(t, quotes.annual(to_plain(rate, unit), compounding)) for t, rate in points]
        how = f"spot rates {spelt('percent' if signed else unit)}, {compounding} compounding"
    years = sorted({t for t, _ in points if t > 0}) or [0]
    parts = [
        sheet.name and f"sheet {sheet.name!r}",
        offer.label and f"{'row' if offer.across else 'column'} {offer.label!r}",
        date and f"date {date}",
        how,
        f"maturities {years[0]:.4g} to {years[-1]:.4g} years",
    ]
    return curve_through(points, ", ".join(filter(None, parts)))


def _coded_unit(remark: str) -> str | None:
    return "percent" if remark == "PCPA" else None  # SDMX's code for percent a year


def _choose(offered: list[Offer], source: CurveFile) -> tuple[Offer, str | None]:
    """The curve that is meant, and its date."""
    if not offered:
        raise InputError("holds no rates")
    labels: dict[str, list[Offer]] = {}
    for offer in offered:
        labels.setdefault(offer.label, []).append(offer)
    said = {label: quotes.said_of(label, same[0].remarks, []) for label, same in labels.items()}
    fit = [label for label in labels if quotes.can_be(source.quote, said[label])]
    named = offered if source.column is None else _named(source.column, labels)
    if not named:
        choices = _choices(fit or list(labels), labels)
        advice = f"Set column to one of: {choices}" if choices else "Its curves have no names"
        raise InputError(f"has no column {source.column!r}. {advice}")
    chosen = list(dict.fromkeys(offer.label for offer in named))
    left = [label for label in chosen if label in fit]
    # One curve among others of the wrong kind is taken only if it says that it is of the right one.
    if len(left) > 1 or (len(chosen) > 1 and left and said[left[0]] is None):
        raise InputError(f"has several curves. Set column to one of: {_choices(left, labels)}")
    named = [offer for offer in named if offer.label == (left or chosen)[0]]

    has_rates = {offer.date: False for offer in offered if offer.date}
    has_rates |= {o.date: True for o in named if o.date and any(is_number(p.cell) for p in o.points)}
    if any(offer.date for offer in named):
        spellings = dates.choose_date(has_rates, source.date)
        named = [offer for offer in named if offer.date in spellings]
    elif source.date is not None:
        raise InputError(
            "has no dates to choose from. Leave out date only if its one curve is of the date that you want"
        )
    if len({tuple((p.years, p.cell) for p in offer.points) for offer in named}) > 1:
        twins = " / ".join(filter(None, [named[0].date, named[0].label]))
        raise InputError(f"has several different curves for {twins!r}; give each a heading of its own")
    return named[0], named[0].date and dates.shown(named[0].date, has_rates)


def _choices(fit: list[str], labels: dict[str, list[Offer]]) -> str:
    """Each curve by its first name, if that is enough."""
    short = {label: first.names[0] for label, (first, *_) in labels.items() if first.names}
    enough = len({plain(name) for name in short.values()}) == len(short)
    return listing(repr(short[label] if enough else label) for label in fit if label)


def _named(wanted: str, labels: dict[str, list[Offer]]) -> list[Offer]:
    """The curves that have a name `wanted`, or else its words. A date or a remark may serve as a name."""
    exact = [label for label, (first, *_) in labels.items() if plain(wanted) in map(plain, first.names[:1])]
    if found := exact or [list(labels)[i] for i in matching(wanted, list(labels))]:
        return [offer for label in found for offer in labels[label]]
    offered = [offer for same in labels.values() for offer in same]
    in_full = [" / ".join([offer.date or "", *offer.remarks, *offer.names]) for offer in offered]
    return [offered[i] for i in matching(wanted, in_full)]


def _numbers(sheet: Sheet, offer: Offer) -> tuple[Points, bool]:
    """A curve's numbers by maturity, and whether they had % signs."""
    faults, points, signed, name = Faults(), [], set(), offer.label or offer.date or "the curve"
    filled = [place for place, point in enumerate(offer.points) if not is_blank(point.cell)]
    for row, years, cell in offer.points[: max(filled, default=-1) + 1]:  # a currency may end early
        if (value := sheet.number(cell)) is None:
            faults.add(
                f"row {row}, {f'maturity {years:g}' if offer.across else name}: {cell!r} is not a rate"
            )
        else:
            points.append((years, value))
            signed |= {as_text(cell).endswith("%")} if value else set()
    if len(signed) > 1:
        faults.add(f"{name} has a % sign on some of its rates but not on all")
    faults.raise_any()
    if not points:
        raise InputError(f"{name} holds no rates")
    return points, signed == {True}


def _check_no_discount_factors(
    points: Points, source: CurveFile, label: str, headed: str | None, said: Said | None
) -> None:
    """Falling rates of about 1% look like discount factors, so they must say what they are."""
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


def _discount_factors(points: Points, source: CurveFile, unit: str | None) -> tuple[Points, str]:
    if source.compounding is not None:
        raise InputError("discount factors have no compounding; leave it out")
    largest = max(value for _, value in points)
    if unit not in (None, "plain") and largest < 2:
        raise InputError(f'its discount factors are plain numbers, not {spelt(unit)}. Set unit = "plain"')
    if unit is None and largest > 2 and quotes.like_discount_factors(points):
        raise InputError('its discount factors are prices per 100. Set unit = "percent"')
    factors = [(t, to_plain(value, unit or "plain")) for t, value in points]
    return quotes.from_discount_factors(factors), f"discount factors {spelt(unit or 'plain')}"


def _unit(points: Points, source: CurveFile, said: str | None) -> str:
    maturity, largest = max(points, key=lambda point: abs(point[1]))
    unit = source.unit or said
    if unit is None and abs(largest) > _HIGHEST:
        raise InputError(
            f"the rate at maturity {maturity:g} is {largest:g}. Set unit to the one that its publisher "
            "states: percent, per_10000 for basis points, or plain"
        )
    if source.unit is None and unit == "percent" and 0 < abs(largest) < 0.15:
        warnings.warn(
            f"{source.file} says percent, so its largest rate was read as {largest:g}%. Excel holds a cell "
            'that shows 3% as 0.03: for such cells set unit = "plain", and otherwise unit = "percent"',
            LifegridWarning,
            stacklevel=2,
        )
    return unit or "plain"
