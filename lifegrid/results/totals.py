"""Adding up a book."""

import math
import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.errors import InputError, LifegridWarning, listing, suggestion
from lifegrid.inputs.policies.headings import find
from lifegrid.results.selection import is_money, pieces, with_errors
from lifegrid.store.blocks import Status
from lifegrid.study.variations import BASE

CHANGE = "_change"  # ends the name of a variable's change from the base


def addable(dataset: xr.Dataset) -> list[str]:
    names = (str(name) for name, variable in dataset.data_vars.items() if "case" in variable.dims)
    return [name for name in names if is_money(dataset, name) or name == "in_force"]


def weights_of(dataset: xr.Dataset) -> np.ndarray:
    if "count" not in dataset.coords:
        return np.ones(dataset.sizes["case"])
    if dataset["count"].dtype.kind not in "if":  # a column that the study kept as a label
        raise InputError("count is a label in this store, and not a number, so it cannot weight a total")
    return dataset["count"].values


def column_named(dataset: xr.Dataset, heading: str) -> str:
    """The coordinate that holds a column of the cases, by its own name or by the file's heading."""
    names = [str(name) for name, coordinate in dataset.coords.items() if coordinate.dims == ("case",)]
    for known in (names, [dataset[name].attrs.get("long_name", "") for name in names]):
        if (place := find(heading, known)) is not None:
            return names[place]
    raise InputError(f"the cases have no column {heading!r}; {suggestion(heading, names)}")


def totals_of(dataset: xr.Dataset, names: Sequence[str] = (), by: Sequence[str] = ()) -> xr.Dataset:
    """Sums over the cases that have values, weighted by count, with a dimension for each column in `by`.

    Cases share their random numbers, so their errors are added, which bounds the total's from above.
    """
    if "case" not in dataset.dims:
        raise InputError("a total adds up a book, and these results have no axis of cases")
    for name in names:
        if name not in addable(dataset):
            raise InputError(
                f"{name} cannot be added up over the cases. These can: {listing(addable(dataset))}"
            )
    if not (stored := with_errors(dataset, names or addable(dataset))):
        raise InputError("these results hold no money to add up")
    by = list(dict.fromkeys(column_named(dataset, heading) for heading in by))
    if "cases_valued" in by:
        raise InputError("a total has its own cases_valued, so it cannot go by a column of that name")
    if "case" in by:
        raise InputError("a total by case is the cases themselves; choose another column")
    groups, labels = np.zeros(dataset.sizes["case"], int), {}
    for column in by:
        codes, labels[column] = pd.factorize(np.array(dataset[column].values.tolist(), object), sort=True)
        groups = groups * len(labels[column]) + codes
    shape, weights = tuple(map(len, labels.values())), weights_of(dataset)
    if math.prod(shape) * sum(dataset[name].size for name in stored) > 10**8 * len(groups):
        raise InputError(f"{listing(by)} make {math.prod(shape):,} groups, which is too many; choose fewer")

    status = dataset["status"].variable if "status" in dataset else _status_from(dataset[stored[0]].variable)
    needed = dataset[stored].assign(status=status).reset_coords(drop=True).transpose("case", ...)
    sums = {name: np.full((math.prod(shape), *array.shape[1:]), np.nan) for name, array in needed.items()}
    valued, start = np.zeros(sums["status"].shape, int), 0
    for piece in pieces(needed, ["case"]):
        part = slice(start, start := start + piece.sizes["case"])
        order = np.argsort(groups[part], kind="stable")
        present, firsts = np.unique(groups[part][order], return_index=True)
        statuses = piece["status"].values[order]
        valued[present] += np.add.reduceat(statuses == Status.ok, firsts, dtype=int)
        sums["status"][present] = np.fmax(sums["status"][present], np.maximum.reduceat(statuses, firsts))
        for name in stored:
            numbers = (piece[name].values[order].T * weights[part][order]).T
            added = np.add.reduceat(np.nan_to_num(numbers), firsts) + np.nan_to_num(sums[name][present])
            sums[name][present] = np.where(
                np.logical_and.reduceat(np.isnan(numbers), firsts), sums[name][present], added
            )

    worst = sums.pop("status")  # NaN for a combination of labels that no case has
    arrays = sums | {
        "cases_valued": valued,
        "status": np.where((valued > 0) | np.isnan(worst), Status.ok, worst).astype("i1"),
    }
    totals = xr.Dataset(attrs=dataset.attrs)
    for stored_name, array in arrays.items():
        name = str(stored_name)
        model = needed["status" if name == "cases_valued" else name]
        attrs = (
            {"long_name": "cases that have a value", "units": "1"} if name == "cases_valued" else model.attrs
        )
        totals[name] = ((*by, *model.dims[1:]), array.reshape((*shape, *array.shape[1:])), attrs)
    if "in_force" in totals:
        totals["in_force"].attrs = {"long_name": "expected number of policies left", "units": "1"}
    coordinates = {
        dim: dataset[dim].variable for dim in totals.dims if dim not in labels and dim in dataset.coords
    }
    totals = totals.assign_coords(
        coordinates | {column: np.array(own.tolist()) for column, own in labels.items()}
    )
    if missing := cases_left_out(dataset, totals):
        warnings.warn(
            f"the total is incomplete: it leaves out cases that have no value, up to {missing:,} of "
            f"{len(groups):,}. lifegrid status gives the reasons",
            LifegridWarning,
            stacklevel=3,
        )
    return totals


def _status_from(values: xr.Variable) -> xr.Variable:
    """A status by whether each case has values, for results from which `status` was dropped."""
    empty = values.isnull().all([dim for dim in values.dims if dim != "case"])
    return xr.Variable(empty.dims, np.where(empty, Status.pending, Status.ok))


def cases_left_out(dataset: xr.Dataset, totals: xr.Dataset) -> int:
    groups = [dim for dim in totals["cases_valued"].dims if dim not in dataset.dims]
    return dataset.sizes["case"] - int(totals["cases_valued"].sum(groups).min())


def with_changes(totals: xr.Dataset) -> xr.Dataset:
    """The totals with each variable's change from the base, if there are stresses."""
    if "stress" not in totals.dims or BASE not in totals["stress"].values:
        return totals
    base, changes = totals.sel(stress=BASE, drop=True), {}
    # A difference between totals over different cases would mean nothing.
    alike = totals["cases_valued"] == base["cases_valued"]
    for name in summed(totals):
        attrs = totals[name].attrs | {"long_name": f"change in {name} from {BASE}"}
        changes[name + CHANGE] = (totals[name] - base[name]).where(alike).assign_attrs(attrs)
    return totals.assign(changes)


def in_order(totals: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Each variable, followed by its change."""
    return [stored for name in names for stored in (name, name + CHANGE) if stored in totals]


def summed(totals: xr.Dataset) -> list[str]:
    """The names of the variables that were added up, without their errors and changes."""
    names = (str(name) for name in totals.data_vars if name not in ("status", "cases_valued"))
    return [
        name
        for name in names
        if not name.endswith("_stderr") and name.removesuffix(CHANGE) not in set(totals) - {name}
    ]
