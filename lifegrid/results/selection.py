"""Opening results, choosing their variables, and reading them a piece at a time."""

import json
import math
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.contract import MONEY, Status
from lifegrid.errors import InputError, warn
from lifegrid.store.blocks import USED, Blocks, block_shape, to_do
from lifegrid.store.presentation import presentation_of

UPPER = "option_value_upper"  # with [outputs] bounds. It is for the behaviour optimal alone
_INTERVAL = (
    "Under optimal, the exact value of the option lies between option_value and option_value_upper, up to "
    "their errors."
)
_VALUES_AT_ONCE = 500_000


def warn_if_unfinished(dataset: xr.Dataset, name: str) -> xr.Dataset:
    if unfinished := len(to_do(dataset["status"].values)):
        warn(
            f"{name} is unfinished: {unfinished:,} of these {dataset['status'].size:,} cells are "
            "pending or failed, and have no values"
        )
    return dataset


def study_of(dataset: xr.Dataset) -> dict[str, Any]:
    """The settings of the study that produced these results."""
    return dict(json.loads(dataset.attrs["study"]))


def axes_of(dataset: xr.Dataset) -> list[str]:
    """The dimensions that index cells: the cases, the grid's axes and the stresses."""
    return [str(dim) for dim in dataset["status"].dims]


def main_money(dataset: xr.Dataset) -> list[str]:
    """The main variables that are sums of money."""
    return [name for name in headline(dataset) if is_money(dataset, name)]


def is_book(dataset: xr.Dataset) -> bool:
    """Whether these are policies in force."""
    return "case" in dataset.dims and "behaviour" in dataset.dims


def has_count_as_label(dataset: xr.Dataset) -> bool:
    """Whether the study kept its column `count` as text, so that it cannot weight a total."""
    return "count" in dataset.coords and dataset["count"].dtype.kind not in "if"


def caveats(dataset: xr.Dataset, names: Sequence[str]) -> dict[str, str]:
    """The notes that any table of these variables must carry, by variable."""
    shown = {name.removesuffix("_stderr") for name in names}
    known = presentation_of(dataset).caveats | {UPPER: _INTERVAL}
    return {name: text for name, text in known.items() if name in shown}


def is_money(dataset: xr.Dataset, name: str) -> bool:
    return dataset[name].attrs.get("units") == MONEY and not name.endswith("_stderr")


def headline(dataset: xr.Dataset) -> list[str]:
    """The main variables, which a short table shows."""
    has_optimal = "behaviour" not in dataset.coords or "optimal" in dataset["behaviour"]
    names = (*presentation_of(dataset).headline, *([UPPER] if has_optimal else []))
    return [stored for name in names for stored in (name, name + USED) if stored in dataset.data_vars]


def with_errors(dataset: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Those of `names` that the dataset has, each followed by the name of its standard error."""
    return list(
        dict.fromkeys(n for name in names for n in (name, f"{name}_stderr") if n in dataset.data_vars)
    )


def table_dims(dataset: xr.Dataset, names: Sequence[str]) -> list[str]:
    """The dimensions of one table that holds all these variables."""
    widest = max(names, key=lambda name: dataset[name].ndim)
    for name in names:
        if not set(dataset[name].dims) <= set(dataset[widest].dims):
            raise InputError(f"{name} and {widest} have different dimensions, so they need a table each")
    return [str(dim) for dim in dataset[widest].dims]


def table_rows(dataset: xr.Dataset, names: Sequence[str]) -> int:
    return math.prod(dataset.sizes[dim] for dim in table_dims(dataset, names))


def pieces(dataset: xr.Dataset, axes: Sequence[str], most_cells: int | None = None) -> Iterator[xr.Dataset]:
    """Load the dataset in pieces of bounded size, in the order of a table's rows."""
    shape = tuple(dataset.sizes[axis] for axis in axes)
    per_cell = sum(variable.size for variable in dataset.data_vars.values()) // max(int(np.prod(shape)), 1)
    cells = _VALUES_AT_ONCE // max(per_cell, 1)
    blocks = Blocks(shape, block_shape(shape, min(cells, most_cells or cells)))
    for number in blocks:
        piece = dataset.isel(
            {a: slice(n * edge, (n + 1) * edge) for a, n, edge in zip(axes, number, blocks.block)}
        )
        yield piece.compute()


def long_frame(piece: xr.Dataset, names: Sequence[str], dims: Sequence[str]) -> pd.DataFrame:
    """A long table with a row for each combination of `dims`, and the cases' columns beside their ids."""
    labels = [
        name
        for dim in dims
        for name in dict.fromkeys([dim, *(c for c in piece.coords if piece[c].dims == (dim,))])
    ]
    sizes = {dim: piece.sizes[dim] for dim in dims}
    columns = {str(name): piece[name].variable.set_dims(sizes).values.ravel() for name in (*labels, *names)}
    if "status" in columns:
        columns["status"] = np.array([status.name for status in Status], object)[columns["status"]]
    return pd.DataFrame({name: v.astype(object) if v.dtype.kind == "T" else v for name, v in columns.items()})
