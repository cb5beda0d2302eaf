"""Cells that need no computing, since an earlier store or an identical case already has them."""

import math
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np

from lifegrid.contract import Cell, Values
from lifegrid.pipeline.planning import COPYING_BYTES
from lifegrid.store.blocks import USED, Block, Index, Outcome, RowFormat, Status
from lifegrid.store.store import Damaged, Store
from lifegrid.store.survey import each_block


def cell_reader(store: Store) -> Callable[[Index], tuple[Outcome, str] | None]:
    """Gives a cell's outcome and key, or None if it is pending or damaged."""

    @lru_cache(
        maxsize=max(16, COPYING_BYTES // (8 * store.row.width * math.prod(store.blocks.block) + 1) + 1)
    )
    def block(number: Index) -> Block | None:
        try:
            return store.read_block(number)
        except Damaged:
            return None

    def read(index: Index) -> tuple[Outcome, str] | None:
        number, place = store.blocks.locate(index)
        found = block(number)
        return (found.get(place), found.keys[place]) if found is not None and found.status[place] else None

    return read


class EarlierStore:
    """Finds cells by their keys, so it does not matter how the earlier study laid out its grid."""

    def __init__(self, store: Store) -> None:
        self.store, self.read = store, cell_reader(store)

        def finished(number: Index) -> tuple[np.ndarray, np.ndarray]:
            try:
                status = store.status(number)
                places = np.flatnonzero((status == Status.ok) | (status == Status.no_solution))
                keys = np.array(store.notes(number)[0] if len(places) else [], "S24")[places]
            except Damaged:
                return np.empty(0, "S24"), np.empty((0, len(number)), np.int32)
            return keys, np.array(store.blocks.cells(number), np.int32)[places]

        keys, cells = map(np.concatenate, zip(*(found for _, found in each_block(store, finished))))
        order = np.argsort(keys)
        self.keys, self.cells = keys[order], cells[order]

    def find(self, key: str, cell: Cell[Any], row: RowFormat) -> Outcome | None:
        place = int(np.searchsorted(self.keys, key.encode()))
        if place == len(self.keys) or self.keys[place] != key.encode():
            return None
        found = self.read(tuple(self.cells[place].tolist()))
        if found is None or found[0].row is None:
            return None
        if found[0].status != Status.ok:
            return found[0]._replace(row=None)
        values: Values = {
            name.replace(USED, ""): v for name, v in self.store.row.unpack(found[0].row).items()
        }
        for axis in self.store.axes:  # an axis there may stand for an output here
            if axis not in values and isinstance(given := getattr(cell.parameters, axis, None), float):
                values |= {axis: given, f"{axis}_stderr": 0.0}
        absent = {name: np.full(shape, np.nan) for name, shape in row.shapes.items() if USED not in name}
        return found[0]._replace(row=row.pack(absent | values))  # as a trigger is, where no rate moved
