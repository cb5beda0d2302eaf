"""Numbers as people write them: 0,5 and 1 200 and 3%."""

import re
from decimal import Decimal

from lifegrid.errors import InputError

_SHAPE = re.compile(r"([+-]?)([\d.,' ]*\d[.,]?)(e[+-]?\d{1,3})? ?(%|‰)?", re.I | re.A)
_SPELLINGS = str.maketrans({"−": "-", "–": "-", "\xa0": " ", "\u202f": " ", "\u2009": " ", "’": "'"})
_SHIFT = {None: 0, "%": -2, "‰": -3}


def _pattern(mark: str, groupers: str) -> re.Pattern[str]:
    return re.compile(rf"(\d*|[1-9]\d{{0,2}}(?:[{groupers}]\d{{3}})+)(?:[{mark}](\d*))?")


_BY_MARK = {".": _pattern(".", ",' "), ",": _pattern(",", ".' ")}


def readings(text: str) -> dict[str, float]:
    """The number that `text` spells under each decimal mark that fits it."""
    shape = _SHAPE.fullmatch(text.translate(_SPELLINGS).strip())
    if shape is None:
        return {}
    sign, digits, exponent, unit = shape.groups()
    found = {}
    for mark, pattern in _BY_MARK.items():
        if parts := pattern.fullmatch(digits):
            whole = re.sub(r"\D", "", parts[1])
            # Scaling in decimal makes "2.9%" the very float that 0.029 is.
            exact = Decimal(f"{sign}0{whole}.{parts[2] or 0}{exponent or ''}").scaleb(_SHIFT[unit])
            found[mark] = float(exact)
    if len(found) == 2 and (unit or exponent):  # nobody groups thousands in these
        return {mark: value for mark, value in found.items() if mark in digits} or found
    return found


def parse_number(text: str, mark: str | None = ".") -> float | None:
    """The number in `text`, or None. `mark` settles 1,234 and 1.234; without it they are refused."""
    found = readings(text)
    values = set(found.values())
    if len(values) < 2:
        return next(iter(values), None)
    if mark is None:
        low, high = sorted(values)
        raise InputError(
            f"{text!r} could be {low:g} or {high:g}, and nothing else in the file tells which. "
            "Save it with no thousands separators, or with one more decimal"
        )
    return found[mark]
