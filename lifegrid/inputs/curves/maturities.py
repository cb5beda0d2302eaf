"""Maturities as publishers write them: 5, 6M, "10 Yr" and SR_10Y."""

import re
from collections.abc import Sequence
from functools import lru_cache
from typing import NamedTuple

from lifegrid.errors import InputError, listing, warn
from lifegrid.inputs.curves.curve import LONGEST
from lifegrid.inputs.tables import Entry, is_number
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.numbers import parse_number
from lifegrid.inputs.tables.time_units import AFTER_A_NUMBER, PER_YEAR, first_time_unit, time_unit_in

_LONGEST_PUBLISHED = 151  # years. EIOPA's curves run to 150
_LENGTH = re.compile(
    rf"(?<![\d.,])(\d+(?:[.,]\d+)?|\.\d+)[ -]?({'|'.join(AFTER_A_NUMBER.values())})(?![a-z])\.?"
)
# "Year 10", and the US Federal Reserve's SVENY10 and DGS10.
_NUMBER_LAST = re.compile(r"(.*\b)(?:year ?|y|(sven(?:y|py|f)|dgs))(\d{1,3})")
_HUNDREDTHS = re.compile(r"zc(\d{3,4})year")  # the Bank of Canada's ZC025YR is a quarter of a year

_HEADING = re.compile(r"matur|tenor|term|year|laufzeit|echeance|^t$")
_IN_WORDS = "|".join(
    word for words in AFTER_A_NUMBER.values() for word in re.split(r"\|(?![^(]*\))", words)[:-1]
)
_ONLY_HEADING = re.compile(
    r"(?:(?:time to |residual |remaining )?(?:maturit(?:y|ies|e|es)|tenors?|term|(?:rest)?laufzeit|echeances?"
    r"|plazo|vencimiento|scadenza|looptijd|duree|duration|horizon|time|period|ttm|t|year ?frac\w*)\W*"
    rf"(?:(?:in |en )?(?:{_IN_WORDS}|a))?|years?|months?|days?|jahre|monate|tage|annees|mois|jours)\W*"
)


class Tenor(NamedTuple):
    """A length of time that was found in a text."""

    years: float
    rest: str  # the other words of a code or a heading


@lru_cache(maxsize=2**14)
def tenor_in(cell: Entry) -> Tenor | None:
    """The length of time that a text names, such as 6M. None unless it names exactly one."""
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
    counts = [PER_YEAR[str(first_time_unit([part[2]]))] for part in parts]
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
    """Whether a heading could be that of maturities. A looser test than `heads_maturities`."""
    text = worded(cell)
    return _HEADING.search(text) is not None and not re.search(r"rate|spot|yield|curve", text)


def heads_maturities(cell: Entry) -> bool:
    """Whether a heading can only be that of maturities. "Year end" could be of dates too."""
    return _ONLY_HEADING.fullmatch(worded(cell)) is not None


def unit_of_maturities(heading: str, title: str, asked: str | None) -> str | None:
    """The unit of maturities that are bare numbers: from the study (`asked`), their heading or the title."""
    titled = re.search(
        r"(?:maturit\w+|terms?|tenors?|laufzeit\w*) (?:in |en |\()(\w+)|^(\w+)$", worded(title)
    )
    headed = time_unit_in(heading)
    if asked and headed and asked != headed:
        raise InputError(f"maturity_unit is {asked}, but the heading {heading!r} says {headed}")
    return asked or headed or first_time_unit(titled.groups("") if titled else ())


def check_bare_years(name: str, maturities: Sequence[float]) -> None:
    """Refuse or warn of maturities that were taken for years, but look like months or days."""
    longest, later = max(maturities), [t for t in maturities if t > 12]
    # Months go 1, 3, 6, 12, 24, 36, where years go 1, 2, 5, 10, 15, 20.
    in_months = (
        any(t in (12, 24, 36, 48, 72, 84) for t in maturities)
        and all(t % 3 == 0 for t in later)
        and (len(later) > 2 or {5, 10}.isdisjoint(maturities))
    )
    in_days = longest > LONGEST or (len(later) < longest / 4 and not {91, 182, 365, 730}.isdisjoint(later))
    likely = "days" if in_days else "months"
    doubt = f"its maturities, {listing((f'{t:g}' for t in maturities), 8)}, have no unit"
    advice = f'Set maturity_unit = "{likely}" if they count {likely}, or "years"'
    if (in_months or in_days) and longest > 100:
        raise InputError(f"{doubt}, and can hardly be years. {advice}")
    if in_months or longest > _LONGEST_PUBLISHED:
        warn(f"{name}: {doubt}, and were read as years. {advice}")
