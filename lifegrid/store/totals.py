"""The totals that workers added up, replicate by replicate, as a store gives them back."""

from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.store.blocks import Index
from lifegrid.store.encoding import BlockSums, Damaged
from lifegrid.store.schema import TOTALS, TotalsSchema
from lifegrid.store.store import Store, damage_error
from lifegrid.store.survey import each_block

GROUP, REPLICATE = "lifegrid_group", "replicate"  # dimensions


class GroupSums(NamedTuple):
    replicates: xr.Dataset  # each variable by [group, *the other axes, *its dimensions, replicate]
    groups: np.ndarray  # of each case. It is -1 for one that has not been computed


class StoredTotals:
    """A store's totals, kept in its dataset's `encoding`. They are read and added on first use."""

    def __init__(self, store: Store, dataset: xr.Dataset) -> None:
        self._store, self.schema = store, TotalsSchema.from_json(store.attrs[TOTALS])
        # Of the whole store. A study with no cases is a book of one policy, whose label is 0.
        self.labels = {"case": pd.Index([0])} | {axis: dataset.indexes[axis] for axis in store.axes}
        self.totals_only = [name for name in self.schema.variables if name not in dataset]

    def __deepcopy__(self, memo: object) -> "StoredTotals":
        return self  # it never changes

    @cached_property
    def sums(self) -> GroupSums:
        """The sum of the blocks' sums, in the order of their numbers: so its bits never depend on the run."""
        store, schema = self._store, self.schema
        (cases, *others), (_, *other_axes) = map(len, self.labels.values()), self.labels
        rows, groups = np.zeros((schema.groups, *others, schema.row.width)), np.full(cases, -1)

        def read(number: Index) -> BlockSums | None:
            try:
                return store.sums(number) if store.status(number).any() else None
            except Damaged as damage:
                raise damage_error(store.location, [str(damage)]) from None

        for number, found in each_block(store, read):
            if found is not None:
                ranges = store.blocks.ranges(number)
                groups[ranges.pop(0) if "case" in store.axes else slice(1)] = found.groups
                rows[(slice(None), *ranges)][np.unique(found.groups)] += found.sums
        arrays = schema.row.unpack(rows)
        variables = {
            name: ((GROUP, *other_axes, *dims, REPLICATE), arrays[name], attrs)
            for name, (dims, attrs) in schema.variables.items()
        }
        labels = {axis: self.labels[axis] for axis in other_axes} | schema.labels
        return GroupSums(xr.Dataset(variables, labels), groups)


def stored_totals(dataset: xr.Dataset) -> StoredTotals | None:
    found = dataset.encoding.get(TOTALS)
    return found if isinstance(found, StoredTotals) else None
