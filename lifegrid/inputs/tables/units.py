"""Whether rates are plain, percent, per mille or per some other power of ten."""

import re
from collections.abc import Iterable
from decimal import Decimal

from lifegrid.errors import InputError, listing
from lifegrid.inputs.tables.cells import Entry, Percentage
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.text import plain

DIGITS = {"plain": 0, "percent": 2, "per_mille": 3, "per_100000": 5, "per_10000": 4, "per_million": 6}
_PER = r"(?:\b(?:per|pour|pro|je|por|par|x)|[/*×])[ _]?"
_STATED = {
    "per_million": rf"{_PER}(?:1[ ,.'_]?000[ ,.'_]?000(?![ ,.]?\d)|million)|10\^6",
    "per_10000": rf"{_PER}10[ ,.'_]?000(?![ ,.]?\d)|^10[ ,.]?000 ?\*? ?q|10\^4|‱"
    r"|(?:^|\(|\bin |\b(?:rate|spot|zero|yield) )(?:bps?|basis points?)\b",  # but not "less 10 bp"
    "per_100000": rf"{_PER}100[ ,.'_]?000(?![ ,.]?\d)|^100[ ,.]?000 ?\*? ?q|10\^5",
    "per_mille": rf"{_PER}(?:1[ ,.'_]?000(?![ ,.]?\d)|mille?(?![a-z])|mil\b|thousand|tausend)|‰"
    r"|^1[ ,.]?000 ?\*? ?q|10\^3|\b0/00\b|\bo/oo\b",
    # But not "2.3% interest".
    "percent": r"(?<![\d.])(?<!\d )(?:%|per ?cent|pour ?cent|prozent|\bpct\b|por ?ciento)"
    r"|\b(?:per|pour|pro|je|por) ?100(?![ ,.'_]?\d)",
}


def unit_named(name: object) -> str:
    """Convert a study's `unit`, however it is spelt, to a key of DIGITS."""
    text = plain(name)
    if text in ("plain", "probability", "1"):
        return "plain"
    if unit := stated(text) or stated(f"per {text}"):
        return unit
    raise InputError(f"{name!r} is no unit. Allowed: {listing(DIGITS)}")


def stated(text: str) -> str | None:
    """The unit that a heading or a title states, if any."""
    forms = (plain(text), worded(text))
    return next((unit for unit, said in _STATED.items() if any(re.search(said, f) for f in forms)), None)


def has_own_unit(cell: Entry) -> bool:
    """Whether a cell has its own % or ‰ sign, so that its number is plain already."""
    return isinstance(cell, str) and cell.endswith(("%", "‰"))


def shown_in_percent(cells: Iterable[Entry]) -> bool:
    """Whether a workbook's numbers are plain already, though their heading says percent."""
    shown = {isinstance(cell, Percentage) for cell in cells if not isinstance(cell, str) and cell}
    if len(shown) > 1:
        raise InputError("some of its rates are formatted as percentages, and others are not")
    return shown == {True}


def to_plain(value: float, unit: str) -> float:
    """Convert a value in `unit` to a plain number, in decimal: 1342 per 100,000 is exactly 0.01342."""
    return value if unit == "plain" else float(Decimal(repr(value)).scaleb(-DIGITS[unit]))


def spelt(unit: str) -> str:
    """A unit in words, such as "in percent", for messages and notes."""
    words = {"plain": "as plain numbers", "percent": "in percent", "per_mille": "per mille"}
    return words.get(unit, f"per {10 ** DIGITS[unit]:,}")
