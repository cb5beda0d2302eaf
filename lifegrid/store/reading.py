"""Results as xarray datasets."""

from contextlib import suppress
from typing import Any

import xarray as xr

from lifegrid.errors import InputError, RunError
from lifegrid.store.blocks import Block
from lifegrid.store.encoding import BOOKKEEPING
from lifegrid.store.names import SHOWN
from lifegrid.store.notes import NOTES_KEY, StoredNotes, stored_notes
from lifegrid.store.presentation import PRESENTATION, presentation_of
from lifegrid.store.schema import TOTALS, Schema
from lifegrid.store.store import Store, damage_error
from lifegrid.store.survey import Survey
from lifegrid.store.totals import StoredTotals, stored_totals
from lifegrid.store.upgrades import warn_if_wrong


def open_dataset(store: Store) -> xr.Dataset:
    """A store's results, read on use. Not through Dask, since a cluster's workers may not see the store.

    Using a value raises InputError if its block is finished, but its chunk is lost or corrupt.
    """
    from lifegrid.store.chunks import CheckedChunks  # one cell's value needs no Zarr

    warn_if_wrong(store)
    try:
        dataset: xr.Dataset = xr.open_zarr(
            CheckedChunks(store), chunks=None, consolidated=True, zarr_format=3, decode_timedelta=False
        )
    except (InputError, RunError):
        raise
    except (ValueError, RuntimeError) as error:
        raise damage_error(store.location, [str(error)]) from None
    dataset = _as_shown(dataset)
    with suppress(InputError):  # an older store can be opened without its model, though not shown
        dataset.attrs[PRESENTATION] = presentation_of(dataset).to_json()
    dataset.encoding[NOTES_KEY] = StoredNotes(store, dataset)
    if TOTALS in store.attrs:
        dataset.encoding[TOTALS] = StoredTotals(store, dataset)
    return dataset


def in_memory(dataset: xr.Dataset) -> xr.Dataset:
    """A store's dataset with its totals and notes, which then no longer need the store."""
    loaded = dataset.load().drop_encoding()
    if (totals := stored_totals(dataset)) is not None:
        _ = totals.sums
        loaded.encoding[TOTALS] = totals
    if (notes := stored_notes(dataset)) is not None:
        notes.table(dataset)
        loaded.encoding[NOTES_KEY] = notes
    return loaded


def _as_shown(dataset: xr.Dataset) -> xr.Dataset:
    """Give back to each coordinate the name that its folder could not have."""
    names = {name: item.attrs.pop(SHOWN) for name, item in dataset.variables.items() if SHOWN in item.attrs}
    if not names:
        return dataset
    for variable in dataset.variables.values():
        variable.encoding.pop("coordinates", None)
    return dataset.rename_vars(names)


def single_cell(schema: Schema, cell: Block) -> xr.Dataset:
    """One cell's results, as a store with no axes would hold them."""
    values = schema.row.unpack(cell.rows[0]) | {name: getattr(cell, name)[0] for name in BOOKKEEPING}
    return xr.Dataset(
        {name: (dims, values[name], attrs) for name, (dims, attrs) in schema.variables.items()},
        {name: coordinate.variable for name, coordinate in schema.coordinates.items()},
        schema.attrs,
    )


def axis_labels(store: Store, found: Survey) -> dict[str, Any]:
    """Each axis's labels, to name the cells that a survey found. The cases' are None if not needed."""
    labels = {axis: store.study["grid"].get(axis) for axis in store.axes}
    if "case" in labels and found.reasons and None not in found.damage:
        labels["case"] = open_dataset(store)["case"].values
    return labels


def first_at(labels: dict[str, Any], cell: tuple[int, ...]) -> str:
    """The words that say where a cell is, for a message."""
    named = [f"{axis}={str(own[k])[:40]}" for (axis, own), k in zip(labels.items(), cell) if own is not None]
    return f" (first at {', '.join(named)})" if named else ""
