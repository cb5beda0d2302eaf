"""Whether rates are plain, percent, per mille or per 100,000."""

import re
from decimal import Decimal

from lifegrid.errors import InputError, listing
from lifegrid.inputs.text import plain

DIGITS = {"plain": 0, "percent": 2, "per_mille": 3, "per_100000": 5}
_PER = r"(?:\b(?:per|pour|pro|je|por|par|x)|[/*×])[ _]?"
_STATED = {
    "per_100000": rf"{_PER}100[ ,.'_]?000(?![ ,.]?\d)|^100[ ,.]?000 ?\*? ?q|10\^5",
    "per_mille": rf"{_PER}(?:1[ ,.'_]?000(?![ ,.]?\d)|mille?|mil\b|thousand)|‰|^1[ ,.]?000 ?\*? ?q",
    "percent": r"(?<![\d.])(?<!\d )(?:%|per ?cent|pour ?cent|prozent|\bpct\b)",  # but not "2.3% interest"
}


def unit_named(name: object) -> str:
    text = plain(name)
    if text in ("plain", "probability", "1"):
        return "plain"
    if unit := stated(text) or stated(f"per {text}"):
        return unit
    raise InputError(f"{name!r} is no unit. Allowed: {listing(DIGITS)}")


def stated(text: str) -> str | None:
    return next((unit for unit, pattern in _STATED.items() if re.search(pattern, plain(text))), None)


def to_plain(value: float, unit: str) -> float:
    """Scaled in decimal, so that 1342 per 100,000 is the very float that 0.01342 is."""
    return value if unit == "plain" else float(Decimal(repr(value)).scaleb(-DIGITS[unit]))
