"""Cells that need no computing, since an earlier store or an identical case already has them."""

import math
from functools import lru_cache

import numpy as np

from lifegrid.contract import Cells, Status
from lifegrid.pipeline.keys import FIRST_LETTER, keys_of, released_keys_of
from lifegrid.pipeline.planning import COPYING_BYTES, Plan
from lifegrid.store.blocks import KEY, USED, Block, Index, is_reusable
from lifegrid.store.encoding import Damaged
from lifegrid.store.store import Store
from lifegrid.store.survey import each_block


class CellReader:
    """Reads cells from anywhere in a store, and keeps the last blocks that it has read."""

    def __init__(self, store: Store) -> None:
        block_bytes = 8 * store.row.width * math.prod(store.blocks.block) + 1
        self.store, self._block = store, lru_cache(max(16, COPYING_BYTES // block_bytes + 1))(self._read)

    def _read(self, number: Index) -> Block | None:
        try:
            return self.store.read_block(number)
        except Damaged:
            return None

    def __call__(self, cells: np.ndarray) -> Block:
        """The cells with these numbers. One that is damaged, or has a number below 0, is pending."""
        found, wanted = Block.empty(len(cells), self.store.row.width), np.flatnonzero(cells >= 0)
        for number, places, in_block in self.store.blocks.locate(cells[wanted]):
            if (block := self._block(number)) is not None:
                found.put(wanted[places], block.take(in_block))
        return found


class EarlierStore:
    """A store to reuse cells from. It finds them by key, however the earlier study laid out its grid."""

    def __init__(self, store: Store) -> None:
        self.store, self.read = store, CellReader(store)

        def finished(number: Index) -> tuple[np.ndarray, np.ndarray]:
            try:
                if len(places := np.flatnonzero(is_reusable(store.status(number)))):
                    return store.keys(number)[places], store.blocks.cells(number)[places]
            except Damaged:
                pass
            return np.empty(0, KEY), np.empty(0, np.int64)

        keys, cells = map(np.concatenate, zip(*(found for _, found in each_block(store, finished))))
        order = np.argsort(keys)
        self.keys, self.cells = keys[order], cells[order]

    def _numbers(self, keys: np.ndarray) -> np.ndarray:
        """The number of the cell that has each key, or -1."""
        if not len(self.keys):
            return np.full(len(keys), -1)
        places = np.searchsorted(self.keys, keys).clip(max=len(self.keys) - 1)
        return np.where(self.keys[places] == keys, self.cells[places], -1)

    def find(self, plan: Plan, cells: Cells) -> Block:
        """The cells as the plan's store would hold them. Those that this store lacks are pending."""
        model, shared_key, row = plan.study.model, plan.study.shared_key, plan.schema.row
        numbers = self._numbers(keys := keys_of(model, shared_key, cells))
        if len(self.keys) and self.keys[0] < FIRST_LETTER and len(left := np.flatnonzero(numbers < 0)):
            numbers[left] = self._numbers(released_keys_of(model, shared_key, cells.take(left)))
        found = self.read(numbers)
        ok = found.status == Status.ok
        values = {name.replace(USED, ""): own for name, own in self.store.row.unpack(found.rows).items()}
        for axis in self.store.axes:  # an axis there may stand for an output here
            if axis not in values and {axis, axis + USED} & row.shapes.keys():
                given = cells[axis].map(lambda value: value if isinstance(value, float) else np.nan)
                values |= {axis: given.array(float), f"{axis}_stderr": np.zeros(len(cells))}
        found.keys, found.rows = keys, row.pack(values if ok.any() else {}, len(cells))
        found.rows[~ok] = np.nan
        return found
