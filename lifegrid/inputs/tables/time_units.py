"""Units of time, and the words by which any table's headings name them."""

import re
from collections.abc import Iterable

from lifegrid.inputs.tables.headings import worded

PER_YEAR = {"years": 1, "half_years": 2, "quarters": 4, "months": 12, "weeks": 365 / 7, "days": 365}
AFTER_A_NUMBER = {  # as in 6M and "10 Yr"
    "years": r"years?|y|jahre?n?|j|ans?|annees?|anos?|ann[io]|jaar|a",
    "months": r"months?|mos?|m|monate?n?|mois|mes(?:es|e|i)?|maanden",
    "weeks": r"weeks?|wks?|w|wochen?|semaines?|semanas?",
    "days": r"days?|d|tage?n?|jours?|dias?|giorni|dagen",
}
_IN_HEADINGS = AFTER_A_NUMBER | {  # these two only here, since 2Q may be a date
    "half_years": r"half ?years?|halbjahre?n?|semest(er|re)s?",
    "quarters": r"quarters?|qtrs?|quartale?n?|trimest(er|re)s?",
}


def first_time_unit(words: Iterable[str]) -> str | None:
    """The first unit of time that any of `words` names, or None."""
    stems = (word.removesuffix("ly") for word in words)
    return next((u for stem in stems for u, names in _IN_HEADINGS.items() if re.fullmatch(names, stem)), None)


def time_unit_in(heading: str) -> str | None:
    """The unit that a heading names, in a word or by a letter in brackets."""
    text = worded(heading)
    return first_time_unit(
        [*re.findall(r"[(\[]([ymwd])[)\]]", text), *re.findall(r"(?:half )?[a-z]{3,}", text)]
    )
