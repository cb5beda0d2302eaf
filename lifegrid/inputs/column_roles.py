"""Telling which columns of a curve's or a mortality table's sheet identify its rows, and which are notes."""

import re
from collections.abc import Hashable, Iterable, Mapping, Sequence

from lifegrid.errors import InputError
from lifegrid.inputs.tables.headings import worded

_NOTES = re.compile(
    r"\b(sources?|notes?|comments?|remarks?|provenance|descriptions?|references?|flags?|status|quality"
    r"|quelle|bemerkung\w*|anmerkung\w*|kommentar\w*|commentaires?|remarques?|fuente|notas?)\b"
)
_LONGEST_LABEL = 40


def holds_notes(heading: str, texts: Iterable[str]) -> bool:
    """Whether a column is headed as notes, or holds whole sentences."""
    return _NOTES.search(worded(heading)) is not None or any(len(text) > _LONGEST_LABEL for text in texts)


def needed_columns(
    keys: Sequence[Hashable], columns: Mapping[int, Sequence[str]], optional: Iterable[int]
) -> list[int]:
    """The `columns` that tell apart rows with the same key, such as an age.

    Each of `optional` is left out in turn, if the rest tell as many rows apart.
    """

    def different_rows(kept: Iterable[int]) -> int:
        return len(set(zip(keys, *(columns[i] for i in kept))))

    needed, rows = list(columns), different_rows(columns)
    for index in optional:
        if different_rows(rest := [i for i in needed if i != index]) == rows:
            needed = rest
    return needed


def follows_from(texts: Sequence[str], others: Sequence[Sequence[str]]) -> bool:
    """Whether a column has one text for each combination of the `others`, as a name has for its code."""
    return len(set(zip(texts, *others))) == max(len(set(zip(*others))), 1)


def no_heading_error(index: int) -> InputError:
    return InputError(
        f"column {index + 1} holds numbers but has no heading. "
        "If commas both separate the cells and mark decimals, save it with semicolons"
    )
