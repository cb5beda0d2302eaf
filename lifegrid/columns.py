"""Columns of values, which let a million cells be handled without a Python object for each."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

Places = np.ndarray | slice


@dataclass(frozen=True, eq=False)
class Column:
    """A value for each row: row k holds `values[codes[k]]`.

    A constant has one value, a column of labels has a few, and a column of amounts may have one for each
    row. `values` are of a NumPy type if all are floats, all ints or all bools. Otherwise they are objects.
    """

    values: np.ndarray
    codes: np.ndarray
    in_order: bool = False  # row k holds values[k]

    @classmethod
    def constant(cls, value: Any, rows: int) -> "Column":
        return cls(as_array([value]), _zero_codes(rows))

    @classmethod
    def from_array(cls, array: np.ndarray) -> "Column":
        """A column with one row for each entry of an array. Equal values do not share a code."""
        return cls(array, np.arange(len(array), dtype=np.int32), in_order=True)

    @classmethod
    def of(cls, items: Iterable[Any]) -> "Column":
        """A column of hashable Python values. Equal ones of one type share a code."""
        numbers: dict[tuple[type, Any], int] = {}
        codes = [numbers.setdefault((type(item), item), len(numbers)) for item in items]
        return cls(as_array([item for _, item in numbers]), np.array(codes, np.int32))

    @classmethod
    def merged(cls, parts: Sequence[tuple[Places, "Column"]], rows: int) -> "Column":
        """A column from (rows, column) parts that each give some rows' values. A later part prevails."""
        codes, offset = np.zeros(rows, np.int32), 0
        for places, part in parts:
            codes[places] = part.codes + offset
            offset += len(part.values)
        alike = len({part.values.dtype for _, part in parts}) == 1
        return cls(np.concatenate([part.values for _, part in parts], dtype=None if alike else object), codes)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Column | list) and list(self) == list(other)

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> np.ndarray:
        return self.array(dtype)

    def __len__(self) -> int:
        return len(self.codes)

    def __getitem__(self, row: int) -> Any:
        """One row's value, as a Python value and never a NumPy scalar."""
        return self.values.item(self.codes[row])

    def __iter__(self) -> Iterator[Any]:
        return iter(self.array().tolist())

    @property
    def is_constant(self) -> bool:
        """Whether it is known, without a look at the rows, that all hold one value."""
        return len(self.values) == 1

    def array(self, dtype: Any = None) -> np.ndarray:
        """Each row's value. As floats, None is NaN."""
        return np.array(self.values, dtype) if self.in_order else np.asarray(self.values, dtype)[self.codes]

    def take(self, rows: Places) -> "Column":
        """A column of these rows. It may keep values that no row then holds."""
        if self.in_order and isinstance(rows, slice):
            return Column.from_array(self.values[rows])
        if self.is_constant and not isinstance(rows, slice):
            count = int(rows.sum()) if rows.dtype == bool else len(rows)
            return Column(self.values, _zero_codes(count))
        return Column(self.values, self.codes[rows])

    def compact(self) -> "Column":
        """The same rows, without the values that none of them holds."""
        if self.in_order or (self.is_constant and len(self)):
            return self
        firsts, codes = distinct_rows([self], len(self))
        return Column(self.values[self.codes[firsts]], codes)

    def unique(self) -> "Column":
        """The same rows, with one code for all that hold equal values."""
        if self.values.dtype == object:
            return Column.of(self.values).take(self.codes)
        values, codes = np.unique(self.values, return_inverse=True)
        return Column(values, codes.astype(np.int32)[self.codes])

    def where(self, test: Callable[[Any], Any]) -> np.ndarray:
        """The rows whose value passes a test."""
        return np.flatnonzero(self.map(test).array(bool))

    def map(self, function: Callable[[Any], Any]) -> "Column":
        """The function of each row's value. It is called once for each value that is in use."""
        used = self.compact()
        return Column(as_array(list(map(function, used.values.tolist()))), used.codes)


@lru_cache(maxsize=256)
def _zero_codes(rows: int) -> np.ndarray:
    """The codes of a constant column: read-only zeros that take no memory, shared between columns."""
    return np.broadcast_to(np.int32(0), rows)


def as_array(items: Sequence[Any]) -> np.ndarray:
    """A 1-D array with one entry for each item, even if that is a tuple. No item changes its type."""
    types = set(map(type, items))
    if types in ({float}, {bool}) or (types == {int} and -(2**63) <= min(items) <= max(items) < 2**63):
        return np.array(items)
    return np.fromiter(items, object, len(items))


def distinct_rows(columns: Iterable[Column], rows: int) -> tuple[np.ndarray, np.ndarray]:
    """Group the rows that have the same code in every column.

    Returns each group's first row, in ascending order, and each row's group.
    """
    varying = [column for column in columns if not column.is_constant]
    if not varying or not rows:
        return np.zeros(min(rows, 1), int), _zero_codes(rows)
    combined, size = np.zeros(rows, np.int64), 1
    for column in varying:
        if size * len(column.values) >= 2**62:
            combined, size = _renumbered(combined)
        combined *= len(column.values)
        combined += column.codes
        size *= len(column.values)
    if size > 4 * rows + 1024:  # a table of all combinations would cost more than a sort
        combined, size = _renumbered(combined)
    first = np.full(size, rows, np.int32)
    np.minimum.at(first, combined, np.arange(rows, dtype=np.int32))
    firsts = np.sort(first[first < rows])
    first[combined[firsts]] = np.arange(len(firsts))
    return firsts, first[combined]


def _renumbered(codes: np.ndarray) -> tuple[np.ndarray, int]:
    used, renumbered = np.unique(codes, return_inverse=True)
    return renumbered, len(used)
