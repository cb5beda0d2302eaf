"""Adding up a book."""

import math
from collections.abc import Sequence

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.contract import Status
from lifegrid.errors import InputError, listing, suggestion, warn
from lifegrid.inputs.policies.headings import find
from lifegrid.montecarlo.sampling import mean_and_stderr
from lifegrid.results.replicates import agrees, kept_for_totals, replicates_by_group
from lifegrid.results.selection import pieces, with_errors
from lifegrid.store.totals import REPLICATE
from lifegrid.store.variables import stderr_attrs, total_attrs
from lifegrid.study.variations import BASE

CHANGE = "_change"  # ends the name of a variable's change from the base
REPLICATES = "_replicates"  # ends the name of a total by replicate, until `finished` drops it
ERRORS, TRUE, BOUNDS = "errors", "true", "bounds"  # an attribute of totals, and its two values


def addable(dataset: xr.Dataset) -> list[str]:
    """The variables that have totals: those of the cases that add up, and any kept for the totals alone."""
    return [*_addable_by_case(dataset), *kept_for_totals(dataset)]


def _addable_by_case(dataset: xr.Dataset) -> list[str]:
    variables = ((str(name), own) for name, own in dataset.data_vars.items() if "case" in own.dims)
    return [name for name, variable in variables if total_attrs(name, variable.attrs)]


def weights_of(dataset: xr.Dataset) -> np.ndarray:
    """The number of policies that each case stands for."""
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


def totals_of(
    dataset: xr.Dataset, names: Sequence[str] = (), by: Sequence[str] = (), replicates: bool = False
) -> xr.Dataset:
    """Sums over the cases that have values, weighted by count, with a dimension for each column in `by`.

    Errors are true where these cases and groups are made of whole groups of the study's [totals]. Otherwise
    each is the sum of the cases' errors, which bounds it from above. With `replicates`, true totals are also
    given by replicate, so that they can be added to others and then `finished`.
    """
    if "case" not in dataset.dims:
        raise InputError("a total adds up a book, and these results have no axis of cases")
    by_case, known = _addable_by_case(dataset), addable(dataset)
    if wrong := [name for name in names if name not in known]:
        raise InputError(f"{wrong[0]} cannot be added up over the cases. These can: {listing(known)}")
    if not by_case:
        raise InputError("these results hold no money to add up")
    wanted = list(names or known)
    # At least one variable is added up, to check the stored totals against.
    added = [name for name in wanted if name in by_case] or by_case[:1]
    groups, labels = _groups(dataset, by, with_errors(dataset, added))
    totals = _sums_of_cases(dataset, added, groups, labels)

    found = replicates_by_group(dataset, [*added, *wanted], groups, labels)
    if found is not None and all(agrees(found[name], totals[name]) for name in added):
        totals = _with_replicates(totals, found)
    elif lacking := [name for name in names if name not in by_case]:
        raise InputError(
            f"{lacking[0]} is kept only for the whole book and the groups of its [totals], as they were run, "
            "and so not for these cases or groups. For other groups, list their columns in by under "
            "[totals], and run the study into a new store"
        )
    endings = ("", "_stderr", REPLICATES) if replicates else ("", "_stderr")
    ordered = (name + ending for name in wanted for ending in endings)
    totals = totals[[*(name for name in ordered if name in totals), "cases_valued", "status"]]
    if missing := cases_left_out(dataset, totals):
        warn(
            f"the total is incomplete: it leaves out cases that have no value, up to {missing:,} of "
            f"{len(groups):,}. lifegrid status gives the reasons"
        )
    return totals


def _groups(
    dataset: xr.Dataset, by: Sequence[str], names: Sequence[str]
) -> tuple[np.ndarray, dict[str, np.ndarray]]:
    """Each case's place among all combinations of the labels of the columns `by`, and those labels."""
    by = list(dict.fromkeys(column_named(dataset, heading) for heading in by))
    if "cases_valued" in by:
        raise InputError("a total has its own cases_valued, so it cannot go by a column of that name")
    if "case" in by:
        raise InputError("a total by case is the cases themselves; choose another column")
    groups, labels = np.zeros(dataset.sizes["case"], int), {}
    for column in by:
        codes, found = pd.factorize(np.array(dataset[column].values.tolist(), object), sort=True)
        groups, labels[column] = groups * len(found) + codes, np.array(found.tolist())
    count = math.prod(map(len, labels.values()))
    if count * sum(dataset[name].size for name in names) > 10**8 * len(groups):
        raise InputError(f"{listing(by)} make {count:,} groups, which is too many; choose fewer")
    return groups, labels


def _sums_of_cases(
    dataset: xr.Dataset, names: Sequence[str], groups: np.ndarray, labels: dict[str, np.ndarray]
) -> xr.Dataset:
    """Sum these variables and their errors by group, and add `cases_valued` and `status`."""
    shape, weights, stored = (
        tuple(map(len, labels.values())),
        weights_of(dataset),
        with_errors(dataset, names),
    )
    status = dataset["status"].variable if "status" in dataset else _status_from(dataset[stored[0]].variable)
    needed = dataset[stored].assign(status=status).reset_coords(drop=True).transpose("case", ...)
    sums = {str(name): np.full((math.prod(shape), *own.shape[1:]), np.nan) for name, own in needed.items()}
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
    sums["cases_valued"] = valued
    sums["status"] = np.where((valued > 0) | np.isnan(worst), Status.ok, worst).astype("i1")
    attrs = {"cases_valued": {"long_name": "cases that have a value", "units": "1"}, "status": status.attrs}
    for name in names:
        attrs[name] = total_attrs(name, dataset[name].attrs) or {}
        attrs[f"{name}_stderr"] = stderr_attrs(name, attrs[name], is_bound=True)
    totals = xr.Dataset(coords=labels, attrs=dataset.attrs | {ERRORS: BOUNDS})
    for name, array in sums.items():
        dims = needed[name if name in needed else "status"].dims[1:]
        totals[name] = ((*labels, *dims), array.reshape((*shape, *array.shape[1:])), attrs[name])
    others = (dim for dim in totals.dims if dim not in labels and dim in dataset.coords)
    return totals.assign_coords({dim: dataset[dim].variable for dim in others})


def _with_replicates(totals: xr.Dataset, found: xr.Dataset) -> xr.Dataset:
    """Add the replicates in `found` to the totals, with true errors and any variables they lack."""
    totals = totals.assign_coords(
        {dim: found[dim].variable for dim in found.indexes if dim not in totals.dims}
    )
    for key, array in found.items():
        name, replicates = str(key), array.variable
        if name not in totals:
            means = _mean_and_stderr(replicates)[0].where(totals["cases_valued"].variable > 0)
            totals[name] = means.dims, means.values, total_attrs(name, array.attrs)
        totals[name + REPLICATES] = replicates.where(totals[name].variable.notnull())
    return _with_true_errors(totals.assign_attrs({ERRORS: TRUE}))


def _with_true_errors(totals: xr.Dataset) -> xr.Dataset:
    """Compute the standard error of each total that has replicates from those replicates."""
    errors = {}
    for name in summed(totals):
        if name + REPLICATES in totals:
            stderr = _mean_and_stderr(totals[name + REPLICATES].variable)[1].transpose(*totals[name].dims)
            errors[f"{name}_stderr"] = stderr.dims, stderr.values, stderr_attrs(name, totals[name].attrs)
    return totals.assign(errors)


def _mean_and_stderr(replicates: xr.Variable) -> tuple[xr.Variable, xr.Variable]:
    replicates = replicates.transpose(..., REPLICATE)
    mean, stderr = mean_and_stderr(replicates.values)
    return xr.Variable(replicates.dims[:-1], mean), xr.Variable(replicates.dims[:-1], stderr)


def _status_from(values: xr.Variable) -> xr.Variable:
    """Infer each case's status from whether it has values, for results that have lost `status`."""
    empty = values.isnull().all([dim for dim in values.dims if dim != "case"])
    return xr.Variable(empty.dims, np.where(empty, Status.pending, Status.ok))


def cases_left_out(dataset: xr.Dataset, totals: xr.Dataset) -> int:
    """The number of cases that have no value, at the point of the grid where most are missing."""
    groups = [dim for dim in totals["cases_valued"].dims if dim not in dataset.dims]
    return dataset.sizes["case"] - int(totals["cases_valued"].sum(groups).min())


def finished(totals: xr.Dataset, changes: bool = True) -> xr.Dataset:
    """Prepare totals for users: add each stress's change from the base, and drop the replicates.

    Errors, of the changes too, come from the replicates if the attribute `errors` says that all are there.
    """
    true, names, made = totals.attrs.get(ERRORS) == TRUE, summed(totals), {}
    totals = _with_true_errors(totals) if true else totals
    if changes and "stress" in totals.dims and BASE in totals["stress"].values:
        base = totals.sel(stress=BASE, drop=True)
        # A difference between totals over different cases would mean nothing.
        alike = totals["cases_valued"] == base["cases_valued"]
        for name in names:
            attrs = totals[name].attrs | {"long_name": f"change in {name} from {BASE}"}
            change = made[name + CHANGE] = (totals[name] - base[name]).where(alike).assign_attrs(attrs)
            if true and (key := name + REPLICATES) in totals:
                stderr = _mean_and_stderr((totals[key] - base[key]).where(alike).variable)[1]
                error = change.copy(data=stderr.transpose(*change.dims).values)
                made[f"{name}{CHANGE}_stderr"] = error.assign_attrs(stderr_attrs(name + CHANGE, attrs))
    return totals.assign(made).drop_dims(REPLICATE, errors="ignore")


def errors_note(totals: xr.Dataset) -> str:
    """The note that the totals' errors are only upper bounds. Empty if they are true, or all zero."""
    errors = (variable for name, variable in totals.items() if str(name).endswith("_stderr"))
    if totals.attrs.get(ERRORS) == TRUE or not any((variable > 0).any() for variable in errors):
        return ""
    return (
        "Cases share random numbers, so ± is the sum of their errors: an upper bound on the total's. True "
        "errors are kept for the whole book and the groups of a study's [totals]."
    )


def in_order(totals: xr.Dataset, names: Sequence[str]) -> list[str]:
    """Those of `names` that the totals have, each followed by the name of its change from the base."""
    return [stored for name in names for stored in (name, name + CHANGE) if stored in totals]


def summed(totals: xr.Dataset) -> list[str]:
    """The names of the variables that were added up, without their errors and changes."""
    names = (str(name) for name in totals.data_vars if name not in ("status", "cases_valued"))
    return [
        name
        for name in names
        if not name.endswith("_stderr")
        and REPLICATE not in totals[name].dims
        and name.removesuffix(CHANGE) not in set(totals) - {name}
    ]
