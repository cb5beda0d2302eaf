"""Tables that Python callers give as a pandas Series or DataFrame."""

import hashlib
import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from lifegrid.errors import InputError
from lifegrid.inputs.locations import check_size
from lifegrid.inputs.tables.sheet import Entry, Rows, Sheet, _entry, as_text


@dataclass(frozen=True)
class Cells:
    """A copy of a frame in plain types, which later changes to the frame do not reach."""

    kind: str
    rows: tuple[tuple[Entry, ...], ...]

    @property
    def name(self) -> str:
        """Short enough for a label, and different for different contents."""
        return f"{self.kind} #{hashlib.sha256(repr(self.rows).encode()).hexdigest()[:10]}"

    def sheet(self, decimal: str | None = None) -> Sheet:
        return Sheet("", lambda: [list(row) for row in self.rows], decimal=decimal)


class Frame(str):
    """A long frame, where a file's name would stand. As text it is a name that follows its contents."""

    frame: Any

    @classmethod
    def of(cls, frame: Any) -> "Frame":
        if not is_frame(frame) or frame.ndim != 2:
            raise InputError("must be a pandas DataFrame")
        contents = sys.modules["pandas"].util.hash_pandas_object(frame).to_numpy().tobytes()
        named = cls(
            f"DataFrame #{hashlib.sha256(repr(list(frame.columns)).encode() + contents).hexdigest()[:10]}"
        )
        named.frame = frame
        return named


def is_frame(value: object) -> bool:
    pandas = sys.modules.get("pandas")  # nobody has a frame without having imported it
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def cells_of(frame: Any, key: str, heads_key: Callable[[Entry], bool]) -> Cells:
    """A frame's cells. It is a table by `key`, such as age, which is in its index or in a column."""
    if frame.empty:
        raise InputError("is empty")
    index, kind = frame.index, "DataFrame"
    counts_rows = type(index).__name__ == "RangeIndex" and (index.start, index.step, index.name) == (
        0,
        1,
        None,
    )
    if frame.ndim == 1:
        if counts_rows:
            raise InputError(
                f"is a Series whose index may only count its rows. Index it by {key}; "
                f"if 0, 1, 2, ... do stand for that, say so with .rename_axis({key!r})"
            )
        kind = "Series" if frame.name is None else as_text(_cell(frame.name))[:30]
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    elif index.name is None and index.nlevels == 1 and index.dtype.kind in "iu":
        # What is left of the row numbers after a filter or a sort is no more meaningful than they were.
        counts_rows = counts_rows or any(heads_key(str(name)) for name in frame.columns)
        if not counts_rows and (rivals := [name for name, column in frame.items() if _could_be_key(column)]):
            raise InputError(
                f"is a DataFrame whose {key} could be its index or its column {rivals[0]!r}. "
                f"Give the right one the name {key!r}"
            )
    if index.nlevels == 1 and index.name is None and not counts_rows:
        frame = frame.rename_axis(key if index.dtype.kind in "iuf" else "")
    return Cells(kind, tuple(map(tuple, _rows(frame, indexed=not counts_rows))))


def _could_be_key(column: Any) -> bool:
    whole = column.dtype.kind in "iuf" and bool((column % 1 == 0).all())
    return whole and column.nunique() > 1 and column.max() <= 150


def _rows(frame: Any, indexed: bool) -> Rows:
    check_size(8 * frame.size)
    index, heads = frame.index, frame.columns
    levels = [index.get_level_values(level) for level in range(index.nlevels if indexed else 0)]
    columns = [*levels, *(column for _, column in frame.items())]
    # What the columns stand for, such as "birth year", serves as a title.
    rows: Rows = [[_cell(name)] for name in heads.names if name is not None]
    for depth in range(heads.nlevels):
        corner = [_cell(level.name) if depth == heads.nlevels - 1 else "" for level in levels]
        rows.append([*corner, *(as_text(_cell(head)) for head in heads.get_level_values(depth))])
    cells = [["" if lost else _cell(v) for v, lost in zip(column.array, column.isna())] for column in columns]
    return [*rows, *map(list, zip(*cells))]


def _cell(value: object) -> Entry:
    if isinstance(value, np.number):  # by way of its digits, so that a float32's 0.03 stays 0.03
        value = float(str(value))
    entry = _entry(value)
    return entry.removesuffix(" 00:00:00") if isinstance(entry, str) else entry
