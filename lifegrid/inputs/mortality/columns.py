"""What a column of a life table holds, and in what unit."""

import math
import re
from collections.abc import Collection, Sequence
from itertools import pairwise
from typing import Literal

from lifegrid.errors import InputError, listing
from lifegrid.inputs.tables.headings import worded
from lifegrid.inputs.tables.units import DIGITS, stated

Kind = Literal["q", "survivors", "other", "unknown"]


def _symbol(letters: str) -> str:
    """A pattern for an actuarial symbol of any of `letters`: qx, q_x, q(x), q(x, x+1), 1000qx or a bare q."""
    return rf"(?<![a-z])n?(?:{letters})(?:[ _.]?[(\[]?[xy](?![a-z])|$|(?=[ _(\[]))"


_UNCERTAINTY = re.compile(r"margin of error|standard error|confidence|(?<![a-z])[ms]\.e\.")
_OTHER_WORDS = re.compile(
    r"central(.(death|mort|rate)|$)|force of|expect|esperan|erwartung|person.years|years lived|durchleb|lapse"
    r"|exposure|probability of surviv|survival (prob|rat)|uberlebenswahr"
    r"|number (of deaths|dying)|^deaths?$|gestorben|^deces"
    r"|surrender|withdrawal|storno|rachat|incidence|^weights?$|anteil\b|ubersterblich|hazard"
)
# Improvement rates and factors, which are often printed beside q and have values of the same size.
_ADJUSTMENT = re.compile(
    r"improvement|\bf?mi[rf]?\b|\bscale\b|projection (factor|rate)|reduction|\brf\b|trend|\blambda\b|λ"
    r"|^(aa|bb|g2|mp ?-?20\d\d)( ?(fe)?males?| [mf])?$|^f ?\(x\)$"
    r"|factors?\b|faktor|facteur|fattore|multiplier|\bchange\b"
    r"|verbesserung|amelioration|\bmejora\b|miglioramento|verbetering|melhoria"
)
_QUALIFIER = re.compile(
    r"\b(with|without|using|incl\w*|excl\w*|before|after|pre|post|no|projected|mit|ohne|inkl|avec|sans|con|sin)\b"
)
_Q_WORDS = re.compile(
    r"mortalit|mortalidad|death.(prob|rate)|prob\w*.(of|de|di).(d[eyi]|mu?e?or?t|muerte|fallec)|prob.?death"
    r"|quotient|sterbewahr|sterblichkeit|sterftekans"
)
_SURVIVOR_WORDS = re.compile(r"surviv|uberlebende|supervivientes|sopravviventi|number of lives|alive")
_ANY_RATE = re.compile(r"rates?|prob\w*")
# Titles of what would pass for q. "Death rates (period 1x1)" is the Human Mortality Database's mx.
_OTHER_TITLE = re.compile(
    r"(?<![a-z])m[ _]?\(?x\b|central (death|mort|rate)|force of mort|death rates(?= \((period|cohort) \d)"
    r"|(improvement|lapse|survival) (rate|factor|scale|prob)\w*"
    r"|projection (scale|factor)s?|reduction factors?"
    r"|^(mortality )?improvements?\b(?! (rate|factor|scale))|^scale \w+|^mi\b|^trends?$"
    r"|trendfunktion|trendfaktor\w*"
    r"|sterblichkeits(trend|verbesserung)|(taux|facteurs?|echelle) d.amelioration|factores de mejora"
)


def _subject_match(pattern: re.Pattern[str], text: str) -> str | None:
    """The match of `pattern`, unless it only qualifies the subject, as in "rates with improvement"."""
    found = pattern.search(text)
    return found[0] if found and not _QUALIFIER.search(text[: found.start()]) else None


def _kind_in_heading(heading: str) -> Kind:
    if _UNCERTAINTY.search(heading) or _subject_match(_ADJUSTMENT, heading):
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


def named_kind(headings: Sequence[str]) -> Kind:
    """The kind of column that its headings name. The lowest one that names any kind decides."""
    kinds = (_kind_in_heading(worded(heading)) for heading in reversed(headings))
    return next((kind for kind in kinds if kind != "unknown"), "unknown")


def names_improvement(headings: Sequence[str]) -> bool:
    """Whether a column is headed as mortality improvement. The lowest heading that names a kind decides."""
    telling = [text for text in map(worded, headings) if _kind_in_heading(text) != "unknown"]
    return bool(telling) and _subject_match(_ADJUSTMENT, telling[-1]) is not None


def kind_of(headings: Sequence[str], beside: Collection[str] = ()) -> Kind:
    """What a column holds: as `named_kind`, but "rate" means q, and Lx beside Tx or lx means years lived.

    `beside` are the other columns' headings.
    """

    def has(letters: str, texts: Collection[str]) -> bool:
        return any(re.search(rf"(?<![A-Za-z])n?[{letters}][_(]?x(?![a-z])", text) for text in texts)

    if has("L", headings) and has("Tl", beside):  # years lived; alone, it is survivors
        return "other"
    kind = named_kind(headings)
    return "q" if kind == "unknown" and any(_ANY_RATE.fullmatch(worded(h)) for h in headings) else kind


def other_than_q(title: str) -> str | None:
    """The words by which a title says that its table is of something else."""
    return None if re.search(_symbol("q"), worded(title)) else _subject_match(_OTHER_TITLE, worded(title))


def check_titles(title: str, sheet: str, headings: Sequence[str]) -> None:
    """Refuse rates that a title calls something other than q, unless their headings say what they are."""
    if named_kind(headings) != "unknown" or re.search(_symbol("q"), worded(title)):
        return
    for place, text in (("title", title), ("sheet's name", sheet)):
        if said := other_than_q(text):
            raise InputError(
                f"its {place} says {said!r}, but death probabilities (qx) are needed, "
                "and no heading says that it holds them"
            )


def check_trend(values: Sequence[tuple[int, float]], headings: Sequence[str]) -> None:
    """Refuse a column of unknown kind whose values fall with age, as survivors do. No unit makes them q."""
    if named_kind(headings) != "unknown":
        return
    ordered = sorted(dict(values).items())
    adult = [pair for pair in ordered if pair[0] >= 30]

    def falls(pairs: Sequence[tuple[int, float]]) -> bool:
        return (
            bool(pairs) and pairs[-1][1] < pairs[0][1] and all(b <= a for (_, a), (_, b) in pairwise(pairs))
        )

    # Mortality does fall in childhood, but fast, and in the twenties, but from a low level.
    gently = falls(ordered) and ordered[-1][1] > 0.9 * ordered[0][1] > 0.5
    lifelong = len(adult) > 40 and 0 < adult[-5][1] < adult[0][1]
    if gently or lifelong or (falls(adult) and (adult[0][1] > 0.25 or len(adult) > 15)):
        raise InputError(
            "its values fall with age, as numbers of survivors, chances of surviving, expectations of life "
            "and improvement rates do. Death probabilities headed qx, or survivors headed lx, are needed"
        )


def too_low(values: Sequence[tuple[int, float]]) -> tuple[int, float] | None:
    """An age and its q as an example, if most adult rates are below half of the lightest select mortality."""
    adult = [(age, q) for age, q in values if 30 <= age <= 100 and q > 0]
    low = [(age, q) for age, q in adult if q < 5e-5 * math.exp(0.08 * (age - 30))]
    return max(low) if 2 * len(low) > len(adult) else None


def declared_unit(asked: str | None, headings: Sequence[str]) -> str | None:
    """The unit that the study (`asked`) or a column's headings state, if any. Refuses a conflict."""
    headed = next((unit for heading in reversed(headings) if (unit := stated(heading))), None)
    if asked and headed and asked != headed:
        raise InputError(f"unit is {asked}, but the column's heading says {headed}")
    return asked or headed


def unit_of(
    values: Sequence[tuple[int, float]], asked: str | None, headings: Sequence[str], title: str
) -> str:
    """The unit of `values`, which are by age: the user's, the heading's, or the only one that can be."""
    if unit := declared_unit(asked, headings):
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
    if not possible:
        raise InputError(f"{doubt}, nor in any other unit")
    raise InputError(f"{doubt}. Set unit to the one that its publisher states: {listing(possible)}")
