"""Numbers as people write them: 0,5 and 1 200 and 3%."""

import re
from collections.abc import Iterable
from decimal import Decimal

from lifegrid.errors import InputError
from lifegrid.inputs.limits import MOST_DIGITS

TWO_READINGS = r"^[+-]?[1-9]\d{0,2}[.,]\d{3}$"  # such as 1.200, which could be 1.2 or 1200
CURRENCY = (
    r"(?:US|CA|AU|NZ|HK|[ACRS])?\$|[€£¥₹₩₽₺₪฿]|kr\.?|Fr\.|zł|Kč|Ft|"
    "AUD|BRL|CAD|CHF|CNY|CZK|DKK|EUR|GBP|HKD|HUF|INR|JPY|KRW|MXN|NOK|NZD|PLN|SEK|SGD|USD|ZAR"
)

_SHAPE = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(e[+-]?\d{1,3})? ?(%|‰)?", re.I | re.A)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_POWER_OF_TEN = {None: 0, "%": -2, "‰": -3}


def _pattern(mark: str, groupers: str) -> re.Pattern[str]:
    """A pattern for a number's whole part and fraction. `groupers` are the thousands separators."""
    return re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+)(?:[{mark}](\d*))?")


_BY_MARK = {".": _pattern(".", ",' "), ",": _pattern(",", ".' ")}


def readings(text: str) -> dict[str, float]:
    """The number that `text` spells under each decimal mark that fits it."""
    shape = _SHAPE.fullmatch(text.translate(_SPELLINGS).strip()) if len(text) <= MOST_DIGITS else None
    if shape is None:
        return {}
    sign, digits, exponent, unit = shape.groups()
    found = {}
    for mark, pattern in _BY_MARK.items():
        if parts := pattern.fullmatch(digits):
            whole = re.sub(r"\D", "", parts[1])
            # Scaling in decimal makes "2.9%" exactly the same float as 0.029.
            exact = Decimal(f"{sign}0{whole}.{parts[2] or 0}{exponent or ''}").scaleb(_POWER_OF_TEN[unit])
            found[mark] = float(exact)
    if len(found) == 2 and (unit or exponent):  # nobody groups thousands in these
        return {mark: value for mark, value in found.items() if mark in digits} or found
    return found


def marks_shown(texts: Iterable[str]) -> set[str]:
    """The decimal marks of the texts that can be read in only one way."""
    return {mark for found in map(readings, set(texts)) if len(found) == 1 for mark in found}


def parse_number(text: str, mark: str | None = ".") -> float | None:
    """The number in `text`, or None. `mark` settles 1,234 and 1.234; without it they are refused."""
    found = readings(text)
    values = set(found.values())
    if len(values) < 2:
        return next(iter(values), None)
    if mark is None:
        raise InputError(f"{text!r} could be {min(values):g} or {max(values):g}. Write it with no comma")
    return found[mark]


def other_reading(text: str, mark: str) -> str:
    """The warning for a number such as 1.200, which was read with a decimal mark that is in doubt."""
    found, other = readings(text), "," if mark == "." else "."
    return (
        f"{text!r} was read as {found[mark]:g}, but could be {found[other]:g}. Beside file, add "
        f'decimal = "{mark}" if {found[mark]:g} is right, or decimal = "{other}" for {found[other]:g}'
    )
