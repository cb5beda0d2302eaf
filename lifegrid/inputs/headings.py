"""Which column, or which group of rows, the user means."""

import re
from collections.abc import Iterable, Sequence
from functools import cache

from lifegrid.inputs.text import plain

_SEXES = {
    "male": "males men man m mannlich manner masculin homme hommes hombre hombres maschi mannen",
    "female": "females women woman f weiblich frauen feminin femme femmes mujer mujeres femmine vrouwen",
}
_SEX_OF = {word: sex for sex, words in _SEXES.items() for word in words.split()}


def _words(text: str) -> set[str]:
    joined = re.sub(r"(?<![a-z])([a-z])[_(]x\)?", r"\1x", plain(text))
    return {_SEX_OF.get(word, word) for word in re.findall(r"[^\W_]+", joined)}


def names_a_sex(text: str) -> bool:
    return not _words(text).isdisjoint(_SEXES)


def grouped(labels: Iterable[str]) -> dict[str, list[int]]:
    """The places of each label, under its first spelling. Letter case does not matter."""
    spellings: dict[str, str] = {}
    groups: dict[str, list[int]] = {}
    simplified = cache(plain)
    for place, label in enumerate(labels):
        groups.setdefault(spellings.setdefault(simplified(label), label), []).append(place)
    return groups


def matching(wanted: str, labels: Sequence[str]) -> list[int]:
    """The labels that `wanted` is, or else those that hold all its words. Sexes match across languages."""
    words = _words(wanted)
    return (
        [i for i, label in enumerate(labels) if label == wanted]
        or [i for i, label in enumerate(labels) if plain(label) == plain(wanted)]
        or [i for i, label in enumerate(labels) if words and words <= _words(label)]
    )
