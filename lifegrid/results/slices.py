"""Restoring the dimensions that a slice such as `.sel(age=30)` dropped."""

from collections.abc import Hashable

import xarray as xr

from lifegrid.errors import InputError
from lifegrid.results.selection import study_of
from lifegrid.results.totals import CHANGE
from lifegrid.store.presentation import presentation_of


def _inner_dims(dataset: xr.Dataset, name: Hashable) -> list[str]:
    """A variable's stored dimensions besides the axes. xarray forgets them once they are dropped."""
    stored = presentation_of(dataset).dims
    return stored.get(str(name), stored.get(str(name).removesuffix("_stderr").removesuffix(CHANGE), []))


def require_dimensions(dataset: xr.Dataset) -> None:
    """Refuse results that have lost an inner dimension, as by `drop=True` or a sum."""
    for name, variable in dataset.data_vars.items():
        if lost := [dim for dim in _inner_dims(dataset, name) if dim not in variable.dims]:
            raise InputError(
                f"{name} has lost its dimension {lost[0]}, which a report needs. Select without drop=True"
            )


def with_dimensions(dataset: xr.Dataset) -> xr.Dataset:
    """Turn each scalar coordinate of a slice back into a dimension of length 1."""
    if empty := [
        str(dim) for dim, size in dataset.sizes.items() if not size and dim in dataset["status"].dims
    ]:
        raise InputError(f"this slice is empty: it has no {empty[0]}")
    single = [str(name) for name, coordinate in dataset.coords.items() if not coordinate.ndim]
    if not single:
        return dataset
    axes = study_of(dataset)["axes"]
    inner = list(
        {dim: None for own in presentation_of(dataset).dims.values() for dim in own if dim in single}
    )
    dropped = [axis for axis in axes if axis in single]
    columns = [name for name in single if name not in (*dropped, *inner)] if "case" in dropped else []
    homes = {name: name for name in (*dropped, *inner)} | dict.fromkeys(columns, "case")

    present = [*dataset["status"].dims, *dropped]
    first = [*(dim for dim in present if dim not in axes), *(axis for axis in axes if axis in present)]
    variables = {}
    for name, array in dataset.data_vars.items():
        own = [dim for dim in _inner_dims(dataset, name) if dim in inner]
        dims = [*first, *own, *(dim for dim in array.dims if dim not in first)]
        variables[name] = array.variable.set_dims({dim: dataset.sizes.get(dim, 1) for dim in dims})
    coordinates = {
        name: coordinate.variable.set_dims([homes[name]]) if name in homes else coordinate.variable
        for name, coordinate in dataset.coords.items()
    }
    restored = xr.Dataset(variables, coordinates, dataset.attrs)
    restored.encoding = dataset.encoding  # which holds the store's totals and notes
    return restored
