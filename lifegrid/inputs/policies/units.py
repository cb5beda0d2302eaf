"""The unit of a policy file's column: the one that the study states, and what its heading hints at."""

import re
from decimal import Decimal
from fractions import Fraction
from typing import Literal

from lifegrid.errors import InputError, listing
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.time_units import PER_YEAR, time_unit_in
from lifegrid.inputs.tables.units import DIGITS

# What a parameter measures: money or a count, a length of time, a rate or share, or anything else.
Measure = Literal["amount", "time", "rate", "other"]
Unit = str | float  # a name, or the factor itself

PLAIN = "plain"  # the column is in its parameter's own unit
_IN_YEARS = {unit: 1 / Fraction(count).limit_denominator(7) for unit, count in PER_YEAR.items()}
_SCALES = {"thousands": Fraction(10**3), "millions": Fraction(10**6), "cents": Fraction(1, 100)}
_TIMES_A_YEAR = {"yearly": 1, "half_yearly": 2, "quarterly": 4, "monthly": 12, "weekly": 52}
_SHARES = {name: Fraction(1, 10**digits) for name, digits in DIGITS.items()}
UNITS = (*_SHARES, *_IN_YEARS, *_SCALES, *_TIMES_A_YEAR)

_CURRENCY = "(eur|usd|gbp|chf|[€$£])"
_SCALE_WORDS = {
    "thousands": rf"thousands?|(1[ ,.']?)?000s?(?![ ,.']?\d)|k ?{_CURRENCY}?|t{_CURRENCY}|{_CURRENCY}k|tsd"
    "|tausend|milliers",
    "millions": rf"millions?|millionen|mio|mn|mln|m ?{_CURRENCY}|{_CURRENCY} ?m|1[ ,.']?000[ ,.']?000",
    "cents": "cents|pence|centimes",
}
_FREQUENCY_WORDS = {
    "half_yearly": r"half ?year(ly)?|semi ?annual(ly)?|halbjahr\w*",
    "quarterly": r"quarter(ly)?|qtr(ly)?|qtly|vierteljahr\w*",
    "monthly": r"month(ly)?|mthly|mtl|mo|p\.?m|pcm|monat\w*|mensu[ae]l\w*",
    "weekly": r"week(ly)?|wkly",
}
# Words by which a heading says that it is not quite its parameter, with what the parameter needs.
_OTHER_MEANINGS = [
    (
        "age",
        r"curr?|current|attained|now|today|present|valuation|val|maturity|expiry|exit|aktuell\w*|erreicht\w*",
        "age is the age at issue, and not at any later date. Give a column of ages at issue, or birth_date "
        "with issue_date",
    ),
    (
        "term|premium_term",
        r"rem|remaining|outstanding|os|left|unexpired|residual|rest\w*|to (maturity|run|go)",
        "a term counts from issue, and not from the valuation date. Give a column of whole terms",
    ),
    (
        "premium",
        r"single|sgl|sp|lump|one ?off|einmal\w*|unique",
        "premium is the level yearly premium. A single premium needs the parameter single_premium, or else "
        "premium_term = 1, where the model has one of them",
    ),
    (
        "premium",
        r"paid|total|cumulative|modal|instal+ments?",
        "premium is the level yearly premium of one policy. Give a column of such amounts",
    ),
    (
        "single_premium",
        r"annual|yearly|monthly|regular",
        "single_premium is paid only once. A regular premium needs the parameter premium",
    ),
]
_YEARLY_AMOUNT = re.compile(r"(?<!single_)(premium|expense|annuity|pension|income|salary|fee)s?$")


def _mentions(text: str, pattern: str) -> bool:
    """Whether `pattern` matches whole words of `text`."""
    return re.search(rf"(?<![a-z\d])(?:{pattern})(?![a-z])", worded(text)) is not None


def _own_time_unit(name: str) -> str:
    return "months" if "month" in name else "years"


def is_time(name: str) -> bool:
    """Whether a parameter's name shows it to be a length of time."""
    return re.search(r"(^|_)(term|duration|age|years|months)$", name) is not None


def factor_of(unit: Unit, name: str, measure: Measure) -> Fraction:
    """What a column in `unit` is multiplied by, to give the parameter `name`."""
    if not isinstance(unit, str):
        return Fraction(Decimal(repr(unit)))
    factors = dict(_SHARES)
    if measure == "time":
        factors = {PLAIN: Fraction(1)}
        factors |= {own: years / _IN_YEARS[_own_time_unit(name)] for own, years in _IN_YEARS.items()}
    elif measure == "amount":
        factors |= _SCALES
        if _YEARLY_AMOUNT.search(name):
            factors |= {own: Fraction(times) for own, times in _TIMES_A_YEAR.items()}
    if unit not in factors:
        raise InputError(
            f"units cannot give {name} in {unit}. Allowed: {listing(factors)}, or a number to multiply by"
        )
    return factors[unit]


def scaled(number: float, factor: Fraction) -> float:
    """Multiply `number` by `factor` in decimal, so that 1.2 thousands is exactly 1200."""
    return float(Decimal(repr(number)) * factor.numerator / factor.denominator)


def other_meaning(heading: str, name: str) -> str | None:
    """Why a column that is headed "Current age", say, may not be the parameter `name` in any unit."""
    found = (
        why
        for names, words, why in _OTHER_MEANINGS
        if re.fullmatch(names, name) and _mentions(heading, words)
    )
    return next(found, None)


def hinted_unit(heading: str, name: str, measure: Measure, title: str = "") -> Unit | None:
    """The unit that a heading or the file's title suggests, if it is not the parameter's own."""
    if measure == "time":
        unit = time_unit_in(heading) or ("months" if _mentions(heading, "mo|mm?") else None)
        return None if unit == _own_time_unit(name) else unit
    if measure != "amount":
        return None
    in_title = " ".join(re.findall(r"(?:\bin |\()\S+(?: [a-z]+)?", title.lower())) if name != "count" else ""
    signs = _SCALE_WORDS.items()
    scale = next(
        (unit for text in (heading, in_title) for unit, words in signs if _mentions(text, words)), None
    )
    signs = _FREQUENCY_WORDS.items()
    frequency = next(
        (unit for unit, words in signs if _YEARLY_AMOUNT.search(name) and _mentions(heading, words)), None
    )
    return float(_SCALES[scale] * _TIMES_A_YEAR[frequency]) if scale and frequency else scale or frequency


def units_line(name: str, unit: Unit) -> str:
    """The `units = { ... }` line that gives a parameter's column this unit, for a message to suggest."""
    return (
        f'units = {{ {name} = "{unit}" }}' if isinstance(unit, str) else f"units = {{ {name} = {unit:.10g} }}"
    )
