"""A grid cut into blocks. A block is one Zarr chunk of every variable, and the unit of finished work."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifegrid.contract import Status as Status
from lifegrid.contract import Values

Index = tuple[int, ...]
MISSED = "missed target_stderr within max_paths"
USED = "_used"  # ends the name of an output whose own name an axis has taken


@dataclass(frozen=True)
class Blocks:
    shape: Index
    block: Index

    @cached_property
    def counts(self) -> Index:
        return tuple(-(-size // edge) for size, edge in zip(self.shape, self.block))

    def __iter__(self) -> Iterator[Index]:
        return itertools.product(*map(range, self.counts))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def extent(self, number: Index) -> Index:
        """A block's own shape, which is smaller at the grid's far edges."""
        return tuple(min(edge, size - n * edge) for n, edge, size in zip(number, self.block, self.shape))

    def cells(self, number: Index) -> list[Index]:
        sides = zip(number, self.block, self.extent(number))
        return list(itertools.product(*(range(n * edge, n * edge + length) for n, edge, length in sides)))

    def locate(self, cell: Index) -> tuple[Index, int]:
        """The block that holds a cell, and the cell's place in `cells`."""
        number, place = tuple(i // edge for i, edge in zip(cell, self.block)), 0
        for i, edge, length in zip(cell, self.block, self.extent(number)):
            place = place * length + i % edge
        return number, place


def block_shape(shape: Index, cells: int) -> Index:
    """Even blocks of at most so many cells, which take whole axes from the last one back."""
    edges = []
    for size in reversed(shape):
        pieces = -(-size // max(cells, 1))
        edges.append(-(-size // pieces))
        cells //= edges[-1]
    return tuple(reversed(edges))


@dataclass(frozen=True)
class RowFormat:
    """All of one cell's numbers, side by side in one row."""

    shapes: Mapping[str, Index]
    afterwards: Mapping[str, float] = field(default_factory=dict)  # what fills later years, if not NaN

    @cached_property
    def columns(self) -> dict[str, slice]:
        ends = list(itertools.accumulate(map(math.prod, self.shapes.values()), initial=0))
        return {name: slice(*span) for name, span in zip(self.shapes, itertools.pairwise(ends))}

    @cached_property
    def width(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def pack(self, values: Values) -> np.ndarray:
        """Years that a cell does not have are filled, and years that the row has no room for are dropped."""
        row = np.empty(self.width)
        for name, shape in self.shapes.items():
            room, value = (
                row[self.columns[name]].reshape(shape),
                np.asarray(values[name if name in values else name.replace(USED, "")]),
            )
            if value.shape == shape:
                room[...] = value
            else:
                common = tuple(slice(min(sizes)) for sizes in zip(shape, value.shape, strict=True))
                room[...], room[common] = self.afterwards.get(name, np.nan), value[common]
        row[np.isnan(row)] = np.nan  # NaN has many bit patterns; stores should be equal bit for bit
        return row

    def unpack(self, row: np.ndarray) -> dict[str, np.ndarray]:
        return {name: row[self.columns[name]].reshape(shape) for name, shape in self.shapes.items()}


class Outcome(NamedTuple):
    """One cell's result. An ok cell has a reason if it missed its target, or has a note."""

    status: Status
    reason: str = ""
    paths: int = 0
    row: np.ndarray | None = None


@dataclass
class Block:
    status: np.ndarray
    paths: np.ndarray
    rows: np.ndarray
    keys: list[str]  # by which --reuse knows each cell
    reasons: dict[int, str] = field(default_factory=dict)

    @classmethod
    def empty(cls, cells: int, width: int) -> "Block":
        return cls(
            np.zeros(cells, np.int8), np.zeros(cells, np.int64), np.full((cells, width), np.nan), [""] * cells
        )

    def get(self, place: int) -> Outcome:
        return Outcome(
            Status(self.status[place]), self.reasons.get(place, ""), self.paths[place], self.rows[place]
        )

    def put(self, place: int, outcome: Outcome, key: str) -> None:
        self.status[place], self.paths[place], self.keys[place] = outcome.status, outcome.paths, key
        self.rows[place] = np.nan if outcome.row is None else outcome.row
        self.reasons.pop(place, None)
        if outcome.reason:
            self.reasons[place] = outcome.reason


def to_do(status: np.ndarray) -> np.ndarray:
    """The places of the cells that a run must compute."""
    return np.flatnonzero((status == Status.pending) | (status == Status.failed))
