"""Tables that Python callers give as a pandas Series or DataFrame."""

import hashlib
import sys
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from decimal import Decimal
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from lifegrid.errors import InputError
from lifegrid.inputs.limits import check_columns
from lifegrid.inputs.locations import check_size
from lifegrid.inputs.tables.cells import Entry, Rows, as_entry, as_text
from lifegrid.inputs.tables.sheet import Sheet

if TYPE_CHECKING:
    from lifegrid.inputs.tables.columns import Batch, Column


@dataclass(frozen=True)
class FrameCells:
    """A copy of a frame in plain types, which later changes to the frame do not reach."""

    kind: str
    rows: tuple[tuple[Entry, ...], ...]

    @property
    def name(self) -> str:
        """Short enough for a label, and different for different contents."""
        return f"{self.kind} #{hashlib.sha256(repr(self.rows).encode()).hexdigest()[:10]}"

    def sheet(self, decimal: str | None = None) -> Sheet:
        return Sheet([list(row) for row in self.rows], decimal=decimal)


class Frame(str):
    """A DataFrame given in place of a file's path. As a string, it is a name with a hash of the contents."""

    frame: Any

    @classmethod
    def of(cls, frame: Any) -> "Frame":
        if not is_frame(frame) or frame.ndim != 2:
            raise InputError("must be a pandas DataFrame")
        check_columns(frame.shape[1])
        hashed = sys.modules["pandas"].util.hash_pandas_object
        try:
            contents = hashed(frame).to_numpy().tobytes()
        except (TypeError, OverflowError):  # its cells hold lists
            contents = hashed(frame.map(str)).to_numpy().tobytes()
        named = cls(
            f"DataFrame #{hashlib.sha256(repr(list(frame.columns)).encode() + contents).hexdigest()[:10]}"
        )
        named.frame = frame
        return named


class FrameSheet(Sheet):
    """A long DataFrame as a sheet. An index that has a name, or holds text, becomes a column."""

    def __init__(self, named: Frame, decimal: str | None) -> None:
        super().__init__(decimal=decimal)
        self.file, frame = str(named), named.frame
        if frame.index.names == [None] and frame.index.dtype.kind not in "iuf":
            frame = frame.rename_axis("id")
        levels = [level for level in frame.index.names if level is not None and level not in frame.columns]
        self._frame = frame.reset_index(levels) if levels else frame

    @cached_property
    def head(self) -> Sheet:
        return Sheet([[as_text(as_entry(name)) for name in self._frame.columns]])

    def _read_batches(self, skip: int) -> Iterator["Batch"]:
        from lifegrid.inputs.tables.columns import Batch

        yield Batch(np.arange(len(self._frame)), [_column_of(cells) for _, cells in self._frame.items()])


def _column_of(series: Any) -> "Column":
    import pandas as pd
    import pyarrow as pa

    from lifegrid.inputs.tables.columns import column_of_array, column_of_cells

    # Arrow would give cells of several types the first one's, and so make a date of any number.
    if pd.api.types.infer_dtype(series) not in ("mixed", "mixed-integer"):
        with suppress(pa.ArrowException, OverflowError):
            return column_of_array(pa.array(series, from_pandas=True))
    values = (float(value) if isinstance(value, Decimal) else value for value in series)
    return column_of_cells(
        ["" if missing else as_entry(value) for value, missing in zip(values, series.isna())]
    )


def is_frame(value: object) -> bool:
    pandas = sys.modules.get("pandas")  # nobody has a frame without having imported it
    return pandas is not None and isinstance(value, pandas.Series | pandas.DataFrame)


def cells_of(frame: Any, key: str, heads_key: Callable[[Entry], bool]) -> FrameCells:
    """Copy the cells of a Series or DataFrame whose rows are by `key`, such as age.

    The key is in the index, or in a column whose heading `heads_key` recognises.
    """
    if frame.empty:
        raise InputError("is empty")
    index, kind = frame.index, "DataFrame"
    is_range = type(index).__name__ == "RangeIndex"
    counts_rows = is_range and (index.start, index.step, index.name) == (0, 1, None)
    if frame.ndim == 1:
        if counts_rows:
            raise InputError(
                f"is a Series whose index may only count its rows. Index it by {key}; "
                f"if 0, 1, 2, ... do stand for that, say so with .rename_axis({key!r})"
            )
        kind = "Series" if frame.name is None else as_text(_cell(frame.name))[:30]
        frame = frame.to_frame("value" if frame.name is None else frame.name)
    elif index.name is None and index.nlevels == 1 and index.dtype.kind in "iu":
        # If a column holds the key, this index is only row numbers, left by a filter or a sort.
        counts_rows = counts_rows or any(heads_key(str(name)) for name in frame.columns)
        if not counts_rows and (rivals := [name for name, column in frame.items() if _could_be_key(column)]):
            raise InputError(
                f"is a DataFrame whose {key} could be its index or its column {rivals[0]!r}. "
                f"Give the right one the name {key!r}"
            )
    if index.nlevels == 1 and index.name is None and not counts_rows:
        frame = frame.rename_axis(key if index.dtype.kind in "iuf" else "")
    return FrameCells(kind, tuple(map(tuple, _rows(frame, indexed=not counts_rows))))


def _could_be_key(column: Any) -> bool:
    """Whether a column could hold ages or maturities."""
    whole = column.dtype.kind in "iuf" and bool((column % 1 == 0).all())
    return whole and column.nunique() > 1 and column.max() <= 150


def _rows(frame: Any, indexed: bool) -> Rows:
    """A frame's titles, headings and values as rows of cells. With `indexed`, the index comes first."""
    check_size(8 * frame.size)
    index, heads = frame.index, frame.columns
    levels = [index.get_level_values(level) for level in range(index.nlevels if indexed else 0)]
    columns = [*levels, *(column for _, column in frame.items())]
    # What the columns stand for, such as "birth year", serves as a title.
    rows: Rows = [[_cell(name)] for name in heads.names if name is not None]
    for depth in range(heads.nlevels):
        corner = [_cell(level.name) if depth == heads.nlevels - 1 else "" for level in levels]
        rows.append([*corner, *(as_text(_cell(head)) for head in heads.get_level_values(depth))])
    cells = [
        ["" if missing else _cell(v) for v, missing in zip(column.array, column.isna())] for column in columns
    ]
    return [*rows, *map(list, zip(*cells))]


def _cell(value: object) -> Entry:
    if isinstance(value, np.number):  # by way of its digits, so that a float32's 0.03 stays 0.03
        value = float(str(value))
    entry = as_entry(value)
    return entry.removesuffix(" 00:00:00") if isinstance(entry, str) else entry
