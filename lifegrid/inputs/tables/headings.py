"""Normalising headings and labels, and matching them to the name that a user gives."""

import re
from collections.abc import Iterable, Sequence
from functools import cache, lru_cache

from lifegrid.inputs.tables.numbers import parse_number
from lifegrid.inputs.text import plain

ID_HEADINGS = ("id", "case", "case_id", "policy_id", "policy", "policy_number", "policy_no")


def _by_spelling(spellings: dict[str, str]) -> dict[str, str]:
    """Invert {word: "its spellings"} to {spelling: word}."""
    return {spelling: word for word, listed in spellings.items() for spelling in listed.split()}


_IN_FULL = _by_spelling(
    {
        "attained": "att attd attn",
        "calendar": "cal",
        "currency": "ccy",
        "discount": "disc",
        "duration": "dur durn",
        "factor": "fac fact fctr",
        "forward": "fwd fwds",
        "improvement": "imp impr improv",
        "issue": "iss",
        "maturity": "mat",
        "month": "mth mths",
        "mortality": "mort",
        "policy": "pol",
        "probability": "prob probs",
        "projection": "proj",
        "select": "sel",
        "swap": "swp",
        "ultimate": "ult",
        "year": "yr yrs",
        "yield": "yld",
    }
)
# Words that are found run together in one case, as in ISSUEAGE.
_RUN_TOGETHER = (
    "age birth coupon curve date death entry female male non par qx lx rate scale smoker spot zero"
)
_KNOWN = sorted({*_RUN_TOGETHER.split(), *_IN_FULL, *_IN_FULL.values()}, key=lambda word: (-len(word), word))

_SEXES = {
    "male": "males men man m mannlich manner masculin homme hommes hombre hombres maschi mannen",
    "female": "females women woman f weiblich frauen feminin femme femmes mujer mujeres femmine vrouwen",
}
_SYNONYMS = _by_spelling(
    _SEXES
    | {
        "smoker": "smokers sm raucher fumeur fumeurs fumador fumadores",
        "nonsmoker": "nonsmokers ns nichtraucher nonfumeur nonfumeurs",
        "aggregate": "aggregat agg",
        "order": "ordnung ordre orden",
        "1": "first 1st erste erster premier 1er primer",
        "2": "second 2nd zweite zweiter segundo 2do",
    }
)


def key_of(heading: object) -> str:
    """A heading as a study would write it: Policy ID is policy_id."""
    return re.sub(r"[\s-]+", "_", plain(heading))


def label_key(label: str) -> object:
    """A key for comparing labels, which ignores letter case and treats 10 and 10.0 as equal."""
    number = parse_number(label) if re.fullmatch(r"-?(0|[1-9]\d*)(\.\d+)?%?", label) else None
    return plain(label) if number is None else number


def _split_words(word: str) -> list[str] | None:
    """Split run-together words, as in "issueage". None unless every part is a known word."""
    if word in _KNOWN:
        return [word]
    for first in _KNOWN if len(word) <= 30 else ():
        if word.startswith(first) and (rest := _split_words(word[len(first) :])):
            return [first, *rest]
    return None


@lru_cache(maxsize=2**14)
def worded(text: object) -> str:
    """A heading in plain, whole words: IssAge, issue_age, Issue-Age and ISSUEAGE are all "issue age"."""
    spaced = re.sub(r"(?<=[a-zß-ÿ])(?=[A-ZÀ-Þ])|(?<=[A-Z])(?=[A-Z][a-z])", " ", str(text))
    spaced = re.sub(r"_|(?<=[a-z]{2})[-.](?=[a-z]{2}| |$)", " ", plain(spaced))

    def in_full(found: re.Match[str]) -> str:
        return " ".join(_IN_FULL.get(word, word) for word in _split_words(found[0]) or [found[0]])

    return " ".join(re.sub(r"[a-z]+", in_full, spaced).split())


def _words(text: str) -> set[str]:
    """The words of a label, with synonyms made the same."""
    joined = re.sub(r"(?<![a-z])([a-z])[ (]x\b\)?", r"\1x", worded(text))
    joined = re.sub(r"\b(non|not|nicht) (?=[a-z])", "non", joined)  # a non-smoker is no kind of smoker
    # A date is one word, or 1 May would pass for 5 January.
    found = re.findall(r"\d+[-/.]\d+[-/.]\d+|[^\W_]+", joined)
    return {_SYNONYMS.get(word, word) for word in found}


def names_a_sex(text: str) -> bool:
    return not _words(text).isdisjoint(_SEXES)


def grouped(labels: Iterable[str]) -> dict[str, list[int]]:
    """Group positions by label, ignoring letter case. Each group is keyed by its first spelling."""
    spellings: dict[str, str] = {}
    groups: dict[str, list[int]] = {}
    simplified = cache(plain)
    for place, label in enumerate(labels):
        groups.setdefault(spellings.setdefault(simplified(label), label), []).append(place)
    return groups


def matching(wanted: str, labels: Sequence[str]) -> list[int]:
    """The positions of the labels that best match `wanted`: exactly, or else by holding all its words.

    Words for the sexes match across languages.
    """

    def letters(text: str) -> str:
        return re.sub(r"[ _]", "", plain(text))

    words = _words(wanted)
    return (
        [i for i, label in enumerate(labels) if label == wanted]
        or [i for i, label in enumerate(labels) if plain(label) == plain(wanted)]
        or [i for i, label in enumerate(labels) if letters(label) == letters(wanted)]
        or [i for i, label in enumerate(labels) if words and words == _words(label)]
        or [i for i, label in enumerate(labels) if words and words <= _words(label)]
        or [i for i, label in enumerate(labels) if words and _words(plain(wanted)) <= _words(plain(label))]
    )
