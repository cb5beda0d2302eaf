"""What a column of a life table holds, and in what unit."""

import re
from collections.abc import Collection, Sequence
from typing import Literal

from lifegrid.errors import InputError, listing
from lifegrid.inputs.text import plain
from lifegrid.inputs.units import DIGITS, stated

Kind = Literal["q", "survivors", "other", "unknown"]


def _symbol(letters: str) -> str:
    """qx, q_x, q(x), q(x, x+1), 1000qx or a bare q, for any of `letters`."""
    return rf"(?<![a-z])n?(?:{letters})(?:[ _]?[(\[]?[xy](?![a-z])|$|(?=[ _(\[]))"


_UNCERTAINTY = re.compile(r"margin of error|standard error|confidence|(?<![a-z])[ms]\.e\.")
_OTHER_WORDS = re.compile(
    r"central(.(death|mort|rate)|$)|force of|expect|esperan|erwartung|person.years|years lived|durchleb|lapse"
    r"|improvement|exposure|probability of surviv|survival (prob|rat)|uberlebenswahr"
    r"|number (of deaths|dying)|^deaths?$|gestorben|^deces"
)
_Q_WORDS = re.compile(
    r"mortalit|mortalidad|death.(prob|rate)|prob\w*.(of|de|di).(d[eyi]|mu?e?or?t|muerte|fallec)|prob.?death"
    r"|quotient|sterbewahr|sterftekans"
)
_SURVIVOR_WORDS = re.compile(r"surviv|uberlebende|supervivientes|sopravviventi|number of lives|alive")
_ANY_RATE = re.compile(r"rates?|prob\w*")
# Titles of what would pass for q. "Death rates (period 1x1)" is the Human Mortality Database's mx.
_OTHER_TITLE = re.compile(
    r"(?<![a-z])m[ _]?\(?x\b|central (death|mort|rate)|force of mort|death rates(?= \((period|cohort) \d)"
    r"|(improvement|lapse|survival) (rate|factor|scale|prob)\w*"
)


def _named(heading: str) -> Kind:
    if _UNCERTAINTY.search(heading):
        return "other"
    if re.search(_symbol("q"), heading):
        return "q"
    if re.search(_symbol("l"), heading):
        return "survivors"
    if _OTHER_WORDS.search(heading) or re.search(r"(?<![a-z])n?(mu|[mdetpanc])[ _]?\(?x\b", heading):
        return "other"
    if _Q_WORDS.search(heading):
        return "q"
    return "survivors" if _SURVIVOR_WORDS.search(heading) else "unknown"


def _named_lowest(headings: Sequence[str]) -> Kind:
    kinds = (_named(plain(heading)) for heading in reversed(headings))
    return next((kind for kind in kinds if kind != "unknown"), "unknown")


def kind_of(headings: Sequence[str], beside: Collection[str] = ()) -> Kind:
    """The lowest heading that names a life-table function decides. `beside` are the other columns'."""
    if "Lx" in headings and ("Tx" in beside or "lx" in beside):  # years lived; alone, it is survivors
        return "other"
    kind = _named_lowest(headings)
    return "q" if kind == "unknown" and any(_ANY_RATE.fullmatch(plain(h)) for h in headings) else kind


def check_title(title: str, headings: Sequence[str]) -> None:
    """Where the headings do not say what the rates are, the title must not say that they are not q."""
    found = _OTHER_TITLE.search(text := plain(title))
    if not found or _named_lowest(headings) != "unknown" or re.search(_symbol("q"), text):
        return
    if not re.search(r"\b(with|without|using|including|before|after)\b", text[: found.start()]):
        raise InputError(
            f"its title says {found[0]!r}, but death probabilities (qx) are needed. "
            "If it does hold them, put qx in the title"
        )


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
