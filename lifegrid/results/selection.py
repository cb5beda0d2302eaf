"""Choosing variables and slices of a store, and walking them a piece at a time."""

import json
import re
import warnings
from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.errors import InputError, LifegridWarning, listing, suggestion
from lifegrid.inputs.tables.numbers import parse_number
from lifegrid.models import get_model
from lifegrid.models.interface import MONEY, Model
from lifegrid.store.backends import backend_for
from lifegrid.store.blocks import USED, Blocks, Status, block_shape, to_do
from lifegrid.store.reading import open_dataset
from lifegrid.store.store import Store

_VALUES_AT_ONCE = 500_000


def open_selection(location: str, where: Sequence[str] = ()) -> xr.Dataset:
    """`where` holds conditions such as "age=30" or "g=1%,3%". Only coordinates and statuses are read."""
    store = Store(backend_for(location))
    return warn_if_unfinished(select(open_dataset(store), where), store.location)


def warn_if_unfinished(dataset: xr.Dataset, name: str) -> xr.Dataset:
    if unfinished := len(to_do(dataset["status"].values)):
        warnings.warn(
            f"{name} is unfinished: {unfinished:,} of these {dataset['status'].size:,} cells are "
            "pending or failed, and have no values",
            LifegridWarning,
            stacklevel=3,
        )
    return dataset


def study_of(dataset: xr.Dataset) -> dict[str, Any]:
    return dict(json.loads(dataset.attrs["study"]))


def axes_of(dataset: xr.Dataset) -> list[str]:
    return [str(dim) for dim in dataset["status"].dims]


def model_of(dataset: xr.Dataset) -> Model:
    """For how to present results. A user's product is never loaded: it is presented as any product is."""
    study = study_of(dataset)
    return get_model("endowment" if "product" in study else study["model"])


def is_book(dataset: xr.Dataset) -> bool:
    """Whether these are policies in force."""
    return "case" in dataset.dims and "behaviour" in dataset.dims


def caveats(dataset: xr.Dataset, names: Sequence[str]) -> dict[str, str]:
    """What a table of these variables must say of them."""
    shown = {name.removesuffix("_stderr") for name in names}
    return {name: text for name, text in model_of(dataset).caveats.items() if name in shown}


def is_money(dataset: xr.Dataset, name: str) -> bool:
    return dataset[name].attrs.get("units") == MONEY and not name.endswith("_stderr")


def headline(dataset: xr.Dataset) -> list[str]:
    names = model_of(dataset).headline
    return [stored for name in names for stored in (name, name + USED) if stored in dataset.data_vars]


def _coordinate(dataset: xr.Dataset, name: str) -> str:
    """A column of the cases may also be called by its heading, where it had to be stored under another."""
    headed = (str(own) for own, labels in dataset.coords.items() if labels.attrs.get("long_name") == name)
    return name if name in dataset.coords else next(headed, name)


def select(dataset: xr.Dataset, where: Sequence[str]) -> xr.Dataset:
    wanted: dict[str, list[str]] = {}
    for condition in where:
        name, equals, text = (part.strip() for part in condition.partition("="))
        if not equals:
            raise InputError(f"--where {condition}: write NAME=VALUE, such as age=30")
        if (name := _coordinate(dataset, name)) not in dataset.coords:
            raise InputError(
                f"--where {condition}: no such axis; {suggestion(name, map(str, dataset.coords))}"
            )
        wanted.setdefault(name, []).append(text)
    for name, texts in wanted.items():
        labels = dataset[name].values
        chosen = np.logical_or.reduce([_matches(name, labels, text) for text in texts])
        dataset = dataset.isel({dataset[name].dims[0]: np.flatnonzero(chosen)})
    return dataset


def require_effect(dataset: xr.Dataset, where: Sequence[str], names: Sequence[str]) -> None:
    """A filter that none of these variables can obey would otherwise be passed over."""
    for condition in where:
        (dim,) = dataset[_coordinate(dataset, condition.partition("=")[0].strip())].dims
        if all(dim not in dataset[name].dims for name in names):
            others = [
                str(n)
                for n, v in dataset.data_vars.items()
                if dim in v.dims and not str(n).endswith("_stderr")
            ]
            raise InputError(
                f"--where {condition}: {dim} is no dimension of {listing(names)}, so the filter would do "
                f"nothing. It applies to {listing(others)}; choose with --var"
            )


def _matches(name: str, labels: np.ndarray, text: str) -> np.ndarray:
    is_text = labels.dtype.kind not in "if"
    chosen = np.zeros(len(labels), bool)
    for part in [text] if is_text and text in labels else text.split(","):
        number = parse_number(part)
        found = labels == (part.strip() if is_text else number)
        if is_text and not found.any() and number is not None and re.search("[%.]", part):
            found = labels == str(number)  # an axis of numbers and a word
        if not found.any():
            raise InputError(
                f"--where {name}={text}: there is no {part.strip()!r}. "
                f"It has {listing(dict.fromkeys(labels.tolist()), 20)}"
            )
        chosen |= found
    if is_text and name != "case":
        alike = {label.casefold() for label in set(labels[chosen].tolist())}
        if others := sorted(label for label in set(labels[~chosen].tolist()) if label.casefold() in alike):
            warnings.warn(
                f"the filter {name}={text} heeds letter case, so it leaves out {listing(map(repr, others))}",
                LifegridWarning,
                stacklevel=2,
            )
    return chosen


def variables(dataset: xr.Dataset, asked: Sequence[str]) -> list[str]:
    names = [name.strip() for text in asked for name in text.split(",")]
    for name in names:
        if name not in dataset.data_vars:
            known = [str(known) for known in dataset.data_vars if not str(known).endswith("_stderr")]
            raise InputError(f"--var {name}: no such variable; {suggestion(name, known)}")
    return list(dict.fromkeys(names))


def with_errors(dataset: xr.Dataset, names: Sequence[str]) -> list[str]:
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


def pieces(dataset: xr.Dataset, axes: Sequence[str], most_cells: int | None = None) -> Iterator[xr.Dataset]:
    """Loaded pieces of bounded size, in the order of the rows of a table."""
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
    """A row for each combination of `dims`, with the cases' other columns beside their ids."""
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
