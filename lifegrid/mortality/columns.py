"""What a column of a life table holds, and in what unit."""

import re
from collections.abc import Sequence
from typing import Literal

from lifegrid.errors import InputError, listing
from lifegrid.files.text import plain
from lifegrid.files.units import DIGITS, stated

Kind = Literal["q", "survivors", "other", "unknown"]


def _symbol(letters: str) -> str:
    """qx, q_x, q(x), q(x, x+1), 1000qx or a bare q, for any of `letters`."""
    return rf"(?<![a-z])n?(?:{letters})(?:[ _]?[(\[]?[xy](?![a-z])|$|(?=[ _(\[]))"


_OTHER_WORDS = re.compile(
    r"central|force of|expect|esperan|erwartung|person.years|years lived|durchleb|lapse|improvement|exposure"
    r"|probability of surviv|survival prob|uberlebenswahr|number (of deaths|dying)|^deaths?$|gestorben|^deces"
)
_Q_WORDS = re.compile(
    r"mortalit|mortalidad|death.(prob|rate)|prob\w*.(of|de|di).(d[eyi]|mu?e?or?t|muerte|fallec)"
    r"|quotient|sterbewahr|sterftekans|^(rates?|prob\w*)$"
)
_SURVIVOR_WORDS = re.compile(r"surviv|uberlebende|supervivientes|sopravviventi|number of lives|alive")


def kind_of(headings: Sequence[str]) -> Kind:
    """The lowest heading that names a life-table function decides."""
    for heading in map(plain, reversed(headings)):
        if re.search(_symbol("q"), heading):
            return "q"
        if re.search(_symbol("l"), heading):
            return "survivors"
        if _OTHER_WORDS.search(heading) or re.search(r"(?<![a-z])n?(mu|[mdetpanc])[ _]?\(?x\b", heading):
            return "other"
        if _Q_WORDS.search(heading):
            return "q"
        if _SURVIVOR_WORDS.search(heading):
            return "survivors"
    return "unknown"


def unit_of(
    values: Sequence[tuple[int, float]], asked: str | None, headings: Sequence[str], title: str
) -> str:
    """The unit of `values`, which are by age: the user's, the heading's, or the only one that can be."""
    headed = next((unit for heading in reversed(headings) if (unit := stated(heading))), None)
    if asked and headed and asked != headed:
        raise InputError(f"unit is {asked}, but the column's heading says {headed}")
    if unit := asked or headed:
        return unit
    titled = stated(title)
    age, largest = max(values, key=lambda pair: pair[1])
    if largest > 1:
        if titled:
            return titled
        doubt = f"its value at age {age} is {largest:g}, so it is not in plain probabilities"
    elif titled:
        doubt = f"its title says {titled}, but its values could be plain probabilities"
    elif young := [(age, q) for age, q in values if 1 <= age <= 60 and 0.25 < q < 1]:
        doubt = f"its value at age {young[0][0]} is {young[0][1]:g}, which is high for a plain probability"
    else:
        return "plain"
    possible = [unit for unit, digits in DIGITS.items() if largest <= 10**digits]
    raise InputError(f"{doubt}. Set unit to one of: {listing(possible or DIGITS)}")
