"""Maturities as publishers write them: 5, 6M, "10 Yr" and SR_10Y."""

import re
from functools import lru_cache
from typing import NamedTuple

from lifegrid.inputs.tables import Entry, is_number
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.numbers import parse_number

_PERIODS = {
    1: r"years?|y|jahre?n?|j|ans?|annees?|anos?|ann[io]|jaar|a",
    12: r"months?|mos?|m|monate?n?|mois|mes(?:es|e|i)?|maanden",
    365 / 7: r"weeks?|wks?|w|wochen?|semaines?|semanas?",
    365: r"days?|d|tage?n?|jours?|dias?|giorni|dagen",
}
_LENGTH = re.compile(rf"(?<![\d.,])(\d+(?:[.,]\d+)?|\.\d+)[ -]?({'|'.join(_PERIODS.values())})(?![a-z])\.?")
# "Year 10", and the US Federal Reserve's SVENY10 and DGS10.
_NUMBER_LAST = re.compile(r"(.*\b)(?:year ?|y|(sven(?:y|py|f)|dgs))(\d{1,3})")
_HUNDREDTHS = re.compile(r"zc(\d{3,4})year")  # the Bank of Canada's ZC025YR is a quarter of a year

_HEADING = re.compile(r"matur|tenor|term|year|laufzeit|echeance|^t$")
_IN_WORDS = "|".join(word for words in _PERIODS.values() for word in re.split(r"\|(?![^(]*\))", words)[:-1])
_ONLY_HEADING = re.compile(
    r"(?:(?:time to |residual |remaining )?(?:maturit(?:y|ies|e|es)|tenors?|term|(?:rest)?laufzeit|echeances?"
    r"|plazo|vencimiento|scadenza|looptijd|duree|duration|horizon|time|period|ttm|t|year ?frac\w*)\W*"
    rf"(?:(?:in |en )?(?:{_IN_WORDS}|a))?|years?|months?|days?|jahre|monate|tage|annees|mois|jours)\W*"
)


class Tenor(NamedTuple):
    years: float
    rest: str  # the other words of a code or a heading


def _in_a_year(period: str) -> float:
    return next(count for count, words in _PERIODS.items() if re.fullmatch(words, period))


@lru_cache(maxsize=2**14)
def tenor_in(cell: Entry) -> Tenor | None:
    """The one length of time that a text names."""
    if cell in ("ON", "O/N", "Overnight", "overnight"):
        return Tenor(1 / 365, "")
    if not isinstance(cell, str) or not re.search(r"\d", cell) or is_number(cell):
        return None
    text = worded(cell)
    if coded := _HUNDREDTHS.fullmatch(text):
        return Tenor(int(coded[1]) / 100, "zc")
    parts = list(_LENGTH.finditer(text))
    if not parts:
        last = _NUMBER_LAST.fullmatch(text)
        return Tenor(float(last[3]), (last[1] + (last[2] or "")).strip()) if last else None
    counts = [_in_a_year(part[2]) for part in parts]
    before, after = text[: parts[0].start()], text[parts[-1].end() :]
    if len(parts) > 1 and (counts != [1, 12] or text[parts[0].end() : parts[1].start()].strip()):
        return None  # 1Y6M is one length, but 5Y5Y is a forward's two
    if re.search(r"(^|\d ?)[-–x]$", before):  # below zero, or a range
        return None
    years = sum((parse_number(part[1]) or 0) / count for part, count in zip(parts, counts))
    return Tenor(years, " ".join(f"{before} {after}".split()).strip(" .:-"))


def is_maturity(cell: Entry) -> bool:
    """Whether a cell is a number or a tenor, and nothing more."""
    return is_number(cell) or ((tenor := tenor_in(cell)) is not None and not tenor.rest)


def mentions_maturities(cell: Entry) -> bool:
    text = worded(cell)
    return _HEADING.search(text) is not None and not re.search(r"rate|spot|yield|curve", text)


def heads_maturities(cell: Entry) -> bool:
    """Whether a heading can be of nothing else, as "Year end" could."""
    return _ONLY_HEADING.fullmatch(worded(cell)) is not None


def per_year(heading: str, title: str) -> float:
    """How many of the periods that bare numbers count make a year."""
    titled = re.search(
        r"(?:maturit\w+|terms?|tenors?|laufzeit\w*) (?:in |en |\()(\w+)|^(\w+)$", worded(title)
    )
    bracketed = re.findall(r"[(\[]([ymwd])[)\]]", worded(heading))
    words = [*re.findall(r"[a-z]{3,}", worded(heading)), *(titled.groups("") if titled else ())]
    for word in [*bracketed, *(word.removesuffix("ly") for word in words if len(word) > 2)]:
        if any(re.fullmatch(periods, word) for periods in _PERIODS.values()):
            return _in_a_year(word)
    return 1
