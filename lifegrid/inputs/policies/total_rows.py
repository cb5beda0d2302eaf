"""The rows of a policy file that add up others, and so must not be valued as policies."""

import math
import re
from collections.abc import Sequence

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from lifegrid.columns import Column
from lifegrid.errors import InputError, warn

_TOTAL_WORD = r"(?:grand |sub[ -]?)?(?:totals?|totale|totaal|sum|(?:gesamt|zwischen)?summe|gesamt)"
TOTAL = re.compile(rf"{_TOTAL_WORD}:?", re.I)
_TOTAL_ID = re.compile(
    rf"{_TOTAL_WORD}(?:[ :(].*)?|.* {_TOTAL_WORD}:?", re.I
)  # Excel's subtotals are "North Total"
_SUMMARY = re.compile(r"(mean|average|avg|median|mittelwert|durchschnitt|moyenne|trailer|trl)\W*", re.I)


def check_no_totals(file: str, rows: np.ndarray, ids: pa.Array | None, amounts: Sequence[Column]) -> None:
    """Refuse a row whose id marks it as a total, and warn of a last row that looks like a summary.

    `amounts` are the columns that can be added up: money, and counts.
    """
    if ids is not None:
        suspects = np.flatnonzero(pc.match_substring_regex(ids, _TOTAL_WORD, ignore_case=True))
        named = {
            k: name for k, name in zip(suspects, ids.take(suspects).to_pylist()) if _TOTAL_ID.fullmatch(name)
        }
        if 0 < 2 * len(named) < len(ids):  # more would be a product's name
            raise InputError(
                f"row {rows[min(named)]}, {named[min(named)]!r}, looks like a total, and not a policy; "
                "remove it, or give it another id"
            )
        if _SUMMARY.fullmatch(last := ids[-1].as_py()):
            warn(f"{file}, row {rows[-1]}, {last!r}, was valued as a policy. If it is not one, remove it")
    columns = [column.array(float) for column in amounts]
    adds_up = all(math.isclose(column[:-1].sum(), column[-1], rel_tol=1e-6) for column in columns)
    if len(rows) > 3 and adds_up and any(column[-1] for column in columns):
        warn(
            f"{file}, row {rows[-1]}, holds the sums of the rows above it, and was valued as a policy. "
            "If it is a total, remove it"
        )
