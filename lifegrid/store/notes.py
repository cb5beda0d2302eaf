"""A model's notes on single cells: why one has no value, or a doubt about one that has."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.contract import MISSED, Status
from lifegrid.store.blocks import Index
from lifegrid.store.encoding import Damaged
from lifegrid.store.store import Store, damage_error

NOTES_KEY = "lifegrid_notes"  # in the `encoding` of a store's dataset
_NAMED = 5


class _BlockNotes(NamedTuple):
    cells: np.ndarray  # numbered through the whole store
    status: np.ndarray
    texts: np.ndarray


class StoredNotes:
    """The notes of a store, each block's read on first use."""

    def __init__(self, store: Store, dataset: xr.Dataset) -> None:
        self._store, self._labels = store, [dataset.indexes[axis] for axis in store.axes]
        self._read: dict[Index, _BlockNotes] = {}

    def __deepcopy__(self, memo: object) -> "StoredNotes":
        return self  # it never changes

    def _of_block(self, number: Index) -> _BlockNotes:
        if number not in self._read:
            try:
                status = self._store.status(number)
                reasons = self._store.reasons(number) if status.any() else None
            except Damaged as damage:
                raise damage_error(self._store.location, [str(damage)]) from None
            noted = np.zeros(0, int) if reasons is None else reasons.where(bool)
            texts = np.zeros(0, object) if reasons is None else reasons.take(noted).array(object)
            self._read[number] = _BlockNotes(self._store.blocks.cells(number)[noted], status[noted], texts)
        return self._read[number]

    def table(self, dataset: xr.Dataset) -> pd.DataFrame:
        """A row for each cell of a slice that has a note: its label on each axis, `status` and `note`."""
        axes, blocks = self._store.axes, self._store.blocks
        kept = [
            labels.isin(np.atleast_1d(dataset[axis]).tolist())
            if axis in dataset.coords
            else np.ones(len(labels), bool)
            for axis, labels in zip(axes, self._labels)
        ]
        needed = (n for n in blocks if all(mask[span].any() for mask, span in zip(kept, blocks.ranges(n))))
        empty = _BlockNotes(np.zeros(0, int), np.zeros(0, int), np.zeros(0, object))
        cells, status, texts = map(np.concatenate, zip(empty, *map(self._of_block, needed)))
        places = np.unravel_index(cells, blocks.shape) if axes else ()
        columns = {axis: labels[own] for axis, labels, own in zip(axes, self._labels, places)}
        table = pd.DataFrame(columns | {"status": np.array([s.name for s in Status])[status], "note": texts})
        return table[
            np.all([np.ones(len(cells), bool), *(mask[own] for mask, own in zip(kept, places))], axis=0)
        ]


def stored_notes(dataset: xr.Dataset) -> StoredNotes | None:
    found = dataset.encoding.get(NOTES_KEY)
    return found if isinstance(found, StoredNotes) else None


class Remark(NamedTuple):
    """One note on cells that have values."""

    note: str
    cells: int
    cases: str  # a sentence that names the first of them. Empty if the study has no cases

    def __str__(self) -> str:
        return f"{self.cells:,} of the cells{' ' if self.note == MISSED else ': '}{self.note}{self.cases}"


def remarks(dataset: xr.Dataset) -> Iterator[Remark]:
    """Each distinct note on the dataset's ok cells, with how many have it."""
    if (notes := stored_notes(dataset)) is None:
        return
    table = notes.table(dataset)
    for note, cells in table[table["status"] == Status.ok.name].groupby("note", sort=False):
        cases = cells["case"].unique() if "case" in cells else ()
        named = f". Cases: {', '.join(str(case)[:40] for case in cases[:_NAMED])}" if len(cases) else ""
        if len(cases) > _NAMED:
            named += f" and {len(cases) - _NAMED:,} more, which lifegrid status --cells lists"
        yield Remark(str(note), len(cells), named)
