"""Results as xarray datasets."""

import numpy as np
import xarray as xr

from lifegrid.errors import InputError
from lifegrid.store.backends import Folder
from lifegrid.store.blocks import Outcome
from lifegrid.store.names import SHOWN
from lifegrid.store.schema import BOOKKEEPING, Schema
from lifegrid.store.store import Store
from lifegrid.store.upgrades import warn_if_wrong


def open_dataset(store: Store) -> xr.Dataset:
    """Lazy, but not through Dask: a cluster's workers may not be able to see the store."""
    warn_if_wrong(store)
    backend = store.backend
    try:
        dataset: xr.Dataset = xr.open_zarr(
            backend.root if isinstance(backend, Folder) else store.location,
            chunks=None,
            consolidated=True,
            decode_timedelta=False,
        )
    except (ValueError, RuntimeError) as error:
        raise InputError(
            f"{store.location} is damaged ({error}). Repair it with lifegrid run --verify"
        ) from None
    return _as_shown(dataset)


def _as_shown(dataset: xr.Dataset) -> xr.Dataset:
    """Give back to each coordinate the name that its folder could not have."""
    names = {name: item.attrs.pop(SHOWN) for name, item in dataset.variables.items() if SHOWN in item.attrs}
    if not names:
        return dataset
    for variable in dataset.variables.values():
        variable.encoding.pop("coordinates", None)
    return dataset.rename_vars(names)


def single_cell(schema: Schema, outcome: Outcome) -> xr.Dataset:
    """What a store with no axes would hold."""
    row = np.full(schema.row.width, np.nan) if outcome.row is None else outcome.row
    values = schema.row.unpack(row) | {
        name: np.array(getattr(outcome, name), t) for name, t in BOOKKEEPING.items()
    }
    return xr.Dataset(
        {name: (dims, values[name], attrs) for name, (dims, attrs) in schema.variables.items()},
        {name: tuple(coordinate) for name, coordinate in schema.coordinates.items()},
        schema.attrs,
    )
