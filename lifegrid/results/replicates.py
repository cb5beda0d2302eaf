"""A store's totals by replicate, for a selection of its results that is made of whole groups."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.store.totals import GROUP, REPLICATE, StoredTotals, stored_totals

_ROUNDING = 1e-9  # of the largest total: the most by which two orders of adding may differ


def kept_for_totals(dataset: xr.Dataset) -> list[str]:
    """The variables that the dataset's store has for its groups, and not for each case."""
    stored = stored_totals(dataset)
    return [] if stored is None or "case" not in dataset.dims else stored.totals_only


def replicates_by_group(
    dataset: xr.Dataset, names: Sequence[str], groups: np.ndarray, labels: Mapping[str, np.ndarray]
) -> xr.Dataset | None:
    """Add the stored totals by replicate into new groups, with a dimension for each of `labels`.

    `groups` has each case's position among the combinations of those labels.
    None unless each stored group is either absent from the dataset, or all there and under one label.
    """
    stored = stored_totals(dataset)
    if stored is None or not stored.schema.variables.keys() >= set(names):
        return None
    targets = _target_groups(stored, dataset, groups)
    sums = _on_labels_of(dataset, stored.sums.replicates[list(dict.fromkeys(names))], stored)
    if targets is None or sums is None:
        return None
    shape, present = tuple(map(len, labels.values())), np.flatnonzero(targets >= 0)
    found = xr.Dataset(coords={dim: sums[dim].variable for dim in sums.indexes})
    for name, array in sums.items():
        added = np.zeros((math.prod(shape), *array.shape[1:]))
        np.add.at(added, targets[present], array.values[present])
        found[name] = (*labels, *array.dims[1:]), added.reshape(*shape, *array.shape[1:]), array.attrs
    return found


def _target_groups(stored: StoredTotals, dataset: xr.Dataset, groups: np.ndarray) -> np.ndarray | None:
    """For each stored group, the one of `groups` that has all its cases, or -1 if the dataset has none."""
    if "case" not in dataset.indexes:
        return None
    all_cases, cases = stored.labels["case"], dataset.indexes["case"]
    places = np.arange(len(cases)) if all_cases.equals(cases) else all_cases.get_indexer(cases)
    if places.min(initial=0) < 0 or np.bincount(places).max(initial=0) > 1:
        return None
    by_case = np.full(len(all_cases), -1)
    by_case[places] = groups
    computed = stored.sums.groups >= 0
    targets = np.full(stored.schema.groups, -1)
    targets[stored.sums.groups[computed]] = by_case[computed]
    return targets if (targets[stored.sums.groups] == by_case)[computed].all() else None


def _on_labels_of(dataset: xr.Dataset, sums: xr.Dataset, stored: StoredTotals) -> xr.Dataset | None:
    """Select the dataset's labels from the stored sums. None if it has others, or has dropped them."""
    for dim, index in sums.indexes.items():
        if dim in dataset.coords:
            places = index.get_indexer(pd.Index(np.atleast_1d(dataset[dim].values).tolist()))
            if places.min(initial=0) < 0 or dataset[dim].dims not in ((), (dim,)):
                return None
            sums = sums.isel({dim: places if dataset[dim].ndim else places[0]}, drop=True)
        elif dim in stored.labels:
            return None
    return sums.transpose(GROUP, ...)


def agrees(replicates: xr.DataArray, total: xr.DataArray) -> bool:
    """Whether stored sums are those of a dataset's own numbers, which a user may have masked or scaled."""
    means = replicates.variable.mean(REPLICATE)
    if dict(means.sizes) != dict(total.sizes):
        return False
    gaps = np.abs(means.transpose(*total.dims).values - np.nan_to_num(total.values))
    return bool((gaps <= _ROUNDING * np.abs(replicates.values).max(initial=0)).all())
