"""A grid cut into blocks. A block is one Zarr chunk of every variable, and the unit of finished work."""

import itertools
import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import Status

Index = tuple[int, ...]
KEY = np.dtype("S24")
USED = "_used"  # ends the name of an output whose own name an axis has taken


@dataclass(frozen=True)
class Blocks:
    """A grid of this `shape`, cut into blocks of the shape `block`. A block's number is its index tuple."""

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

    def ranges(self, number: Index) -> list[slice]:
        """A block's positions on each axis."""
        sides = zip(number, self.block, self.extent(number))
        return [slice(n * edge, n * edge + length) for n, edge, length in sides]

    def size(self, number: Index) -> int:
        return math.prod(self.extent(number))

    def cells(self, number: Index) -> np.ndarray:
        """The number of each of a block's cells in the whole grid, where the last axis runs fastest."""
        numbers = np.zeros(1, np.int64)
        for own, size in zip(self.ranges(number), self.shape):
            numbers = (numbers[:, None] * size + np.arange(own.start, own.stop)).ravel()
        return numbers

    def locate(self, cells: np.ndarray) -> Iterator[tuple[Index, np.ndarray, np.ndarray]]:
        """Each block that holds any of these cells, with their places in `cells` and their places in it."""
        holders = np.zeros(len(cells), np.int64)
        for axis, positions in enumerate(np.unravel_index(cells, self.shape) if self.shape else ()):
            holders = holders * self.counts[axis] + positions // self.block[axis]
        order = np.argsort(holders, kind="stable")
        found, starts = np.unique(holders[order], return_index=True)
        for holder, places in zip(found, np.split(order, starts[1:])):
            number = tuple(map(int, np.unravel_index(holder, self.counts)))
            yield number, places, np.searchsorted(self.cells(number), cells[places])


def block_shape(shape: Index, cells: int) -> Index:
    """The shape of even blocks of at most `cells` cells, which take whole axes from the last one back."""
    edges = []
    for size in reversed(shape):
        pieces = -(-size // max(cells, 1))
        edges.append(-(-size // pieces))
        cells //= edges[-1]
    return tuple(reversed(edges))


@dataclass(frozen=True)
class RowFormat:
    """The layout of a row that holds all of one cell's numbers side by side."""

    shapes: Mapping[str, Index]
    afterwards: Mapping[str, float] = field(default_factory=dict)  # what fills later years, if not NaN

    @cached_property
    def columns(self) -> dict[str, slice]:
        ends = list(itertools.accumulate(map(math.prod, self.shapes.values()), initial=0))
        return {name: slice(*span) for name, span in zip(self.shapes, itertools.pairwise(ends))}

    @cached_property
    def width(self) -> int:
        return sum(map(math.prod, self.shapes.values()))

    def pack(self, values: Mapping[str, np.ndarray], count: int) -> np.ndarray:
        """A row for each of `count` cells. Years that they lack are filled, and any beyond it dropped."""
        rows = np.empty((count, self.width))
        for name, target in self.unpack(rows).items():
            given = values.get(name, values.get(name.replace(USED, "")))
            if given is None or given.shape != target.shape:
                target[...] = self.afterwards.get(name, np.nan)
            if given is not None:
                common = tuple(slice(min(sizes)) for sizes in zip(target.shape, given.shape, strict=True))
                target[common] = given[common]
        rows[np.isnan(rows)] = np.nan  # NaN has many bit patterns; stores should be equal bit for bit
        return rows

    def unpack(self, rows: np.ndarray) -> dict[str, np.ndarray]:
        """Views of each variable. The last axis of `rows` becomes the variable's dimensions."""
        return {
            name: rows[..., self.columns[name]].reshape((*rows.shape[:-1], *shape), copy=False)
            for name, shape in self.shapes.items()
        }


@dataclass
class Block:
    """Some cells as a store holds them. An ok cell has a reason if it missed its target, or has a note."""

    status: np.ndarray
    paths: np.ndarray
    rows: np.ndarray
    keys: np.ndarray  # by which --reuse knows each cell. Empty for one that cannot be reused
    reasons: Column

    @classmethod
    def empty(cls, cells: int, width: int) -> "Block":
        status, paths, keys = (np.zeros(cells, dtype) for dtype in (np.int8, np.int64, KEY))
        return cls(status, paths, np.full((cells, width), np.nan), keys, Column.constant("", cells))

    def take(self, places: np.ndarray) -> "Block":
        arrays = self.status[places], self.paths[places], self.rows[places], self.keys[places]
        return Block(*arrays, self.reasons.take(places))

    def put(self, places: np.ndarray, part: "Block") -> None:
        self.status[places], self.paths[places] = part.status, part.paths
        self.rows[places], self.keys[places] = part.rows, part.keys
        self.reasons = Column.merged([(slice(None), self.reasons), (places, part.reasons)], len(self.status))


def is_reusable(status: np.ndarray) -> np.ndarray:
    """Marks the cells that have a key, since any study with that cell would get the same result."""
    return np.asarray((status == Status.ok) | (status == Status.no_solution))


def to_do(status: np.ndarray) -> np.ndarray:
    """The places of the cells that a run must compute."""
    return np.flatnonzero((status == Status.pending) | (status == Status.failed))
