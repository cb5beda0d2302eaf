"""One total over all the parts of a book."""

import json
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.contract import Status
from lifegrid.errors import InputError, listing, suggestion, warn
from lifegrid.results.parts import PART, Datasets, Results, captions_of, default_label, parts_of
from lifegrid.results.replicates import kept_for_totals
from lifegrid.results.selection import UPPER, study_of
from lifegrid.results.totals import (
    BOUNDS,
    ERRORS,
    REPLICATES,
    TRUE,
    addable,
    column_named,
    finished,
    totals_of,
)
from lifegrid.store.parts import MIXED_BOOK
from lifegrid.store.presentation import PRESENTATION, presentation_of
from lifegrid.store.totals import REPLICATE
from lifegrid.study.parts import WHOLE, for_each_part, parts_named

# Optional outputs: in a part that lacks one, it is unknown. Any other variable that a part lacks is zero.
_ON_REQUEST = ("cash_flow", "cash_flow_pv", "in_force", "surrender_value", UPPER)
_ZERO_WHERE_ABSENT = ("flow", "year", "capital_year")  # dimensions whose labels differ by product


def as_cases(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset with a `case` dimension. A study with no policy file counts as one case."""
    return dataset if "case" in dataset.coords else dataset.expand_dims(case=[0])


def case_count(results: Results) -> int:
    return sum(dataset.sizes.get("case", 1) for dataset in parts_of(results).values())


def cases_left_out(results: Results, totals: xr.Dataset) -> int:
    """The number of cases that have no value, at the point of the grid where most are missing."""
    axes = {dim for dataset in parts_of(results).values() for dim in dataset.dims}
    valued = totals["cases_valued"]
    return case_count(results) - int(valued.sum([dim for dim in valued.dims if dim not in axes]).min())


def addable_in(results: Results) -> list[str]:
    """The variables that can be totalled in any part, except the capital charges."""
    parts = parts_of(results)
    books = parts.values() if WHOLE in parts else map(as_cases, parts.values())
    return list({name: None for own in books for name in addable(own) if name not in ("charge", "charge_pv")})


def book_totals(results: Results, names: Sequence[str] = (), by: Sequence[str] = ()) -> xr.Dataset:
    """Total the cases of all parts as `totals_of` does, keeping any replicates for `finished`.

    In a mixed book `by` may name `part`, and `product`. A part that lacks a column of `by` is under an empty
    label, or for `product` under its model's name.
    """
    parts = parts_of(results)
    if WHOLE in parts:
        return _without_charges(totals_of(parts[WHOLE], names, by, replicates=True), names)
    parts = {name: as_cases(dataset) for name, dataset in parts.items()}
    known = dict.fromkeys(name for dataset in parts.values() for name in addable(dataset))
    if wrong := [name for name in names if name not in known]:
        raise InputError(f"{wrong[0]} cannot be added up over the cases. These can: {listing(known)}")
    columns = {heading: _column_in_each_part(parts, heading) for heading in by}
    dims = {heading: next(iter(found.values()), heading.lower()) for heading, found in columns.items()}

    def part_totals(name: str) -> xr.Dataset:
        dataset = parts[name]
        own = {found[name]: dims[heading] for heading, found in columns.items() if name in found}
        wanted = [variable for variable in names if variable in addable(dataset)]
        totals = totals_of(dataset, wanted or (["liability"] if names else []), list(own), replicates=True)
        if names and not wanted:  # the part has none of these variables, but its cases are still counted
            totals = totals[["cases_valued", "status"]]
        totals = _without_charges(totals, names)
        absent = {dims[heading]: heading for heading, found in columns.items() if name not in found}
        labels = {dim: [default_label(name, dataset, heading) or ""] for dim, heading in absent.items()}
        return totals.rename({column: dim for column, dim in own.items() if column != dim}).expand_dims(
            labels
        )

    own_totals = for_each_part({name: name for name in parts}, part_totals)
    # What is kept only for the groups of [totals] is left out if these groups split any of a part's.
    lost = {
        name for part, own in own_totals.items() for name in kept_for_totals(parts[part]) if name not in own
    }
    lost = {name + ending for name in lost for ending in ("", "_stderr", REPLICATES)}
    own_totals = {part: own[[name for name in own if name not in lost]] for part, own in own_totals.items()}
    errors = TRUE if all(own.attrs[ERRORS] == TRUE for own in own_totals.values()) else BOUNDS
    if errors == BOUNDS:
        own_totals = {name: own.drop_dims(REPLICATE, errors="ignore") for name, own in own_totals.items()}
    totals = _sum_of_parts(own_totals, list(dict.fromkeys(dims.values())))
    totals.attrs = _attrs_of_book(parts) | {ERRORS: errors}
    return totals


def _attrs_of_book(parts: Datasets) -> dict[str, Any]:
    """The attributes of a total over all parts, which describe their studies together."""
    datasets, studies = list(parts.values()), {name: study_of(own) for name, own in parts.items()}
    shown = [presentation_of(dataset) for dataset in datasets]
    merged = shown[0]._replace(
        parameters={name: own for each in shown for name, own in each.parameters.items()},
        dims={name: own for each in shown for name, own in each.dims.items()},
    )
    axes = list(dict.fromkeys(axis for study in studies.values() for axis in study["axes"]))
    return {
        "study": json.dumps({"model": MIXED_BOOK, "method": 0, "axes": axes, "parts": studies}),
        "fingerprint": " ".join(dataset.attrs["fingerprint"] for dataset in datasets),
        PRESENTATION: merged.to_json(),
        **{key: datasets[0].attrs[key] for key in ("lifegrid_version", "libraries")},
        **captions_of(datasets[0]),
    }


def available_totals(results: Results, names: Sequence[str], by: Sequence[str] = ()) -> xr.Dataset:
    """The finished totals of `names`, leaving out any that the store lacks for this grouping."""
    try:
        return finished(book_totals(results, names, by))
    except InputError:
        by_case = [name for name in names if any(name in own for own in parts_of(results).values())]
        if len(by_case) in (0, len(names)):
            raise
        return finished(book_totals(results, by_case, by))


def _without_charges(totals: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """Drop the capital charges from the totals, unless variables were asked for by name."""
    return totals if names else totals.drop_dims("risk", errors="ignore")


def _column_in_each_part(parts: Datasets, heading: str) -> dict[str, str]:
    """The name of the coordinate that holds the column `heading`, in each part that has it."""
    found = {}
    for name, dataset in parts.items() if heading != PART else ():
        try:
            found[name] = column_named(dataset, heading)
        except InputError:
            continue
    if not found and default_label(*next(iter(parts.items())), heading) is None:
        known = {str(n): None for own in parts.values() for n, c in own.coords.items() if c.dims == ("case",)}
        raise InputError(f"no part has a column {heading!r}; {suggestion(heading, [PART, *known])}")
    return found


def _sum_of_parts(parts: Datasets, groups: list[str]) -> xr.Dataset:
    """Add up the parts' totals over the union of their labels. NaN where a part did not request an output."""
    dims = dict.fromkeys(str(dim) for own in parts.values() for dim in own.dims)
    labels = {dim: _all_labels(parts, dim, sort=dim in groups and dim != PART) for dim in dims}
    places = {name: _label_positions(own, labels) for name, own in parts.items()}
    behaviours = len(labels.get("behaviour", ()))
    if uneven := [name for name, own in places.items() if len(own.get("behaviour", ())) < behaviours]:
        warn(
            f"a total has only the behaviours that all its parts have. Some are not in {parts_named(uneven)}"
        )
    totals = {}
    for name in dict.fromkeys(str(name) for own in parts.values() for name in own.data_vars):
        arrays = {part: own.variables[name] for part, own in parts.items() if name in own}
        if name in _ON_REQUEST and (lacking := [part for part in parts if part not in arrays]):
            warn(f"a total has {name} only if all its parts do. It is not in {parts_named(lacking)}")
        totals[name] = _sum_of(name, arrays, places, {dim: len(own) for dim, own in labels.items()}, groups)
    valued, status = totals["cases_valued"].values, totals["status"].values
    totals["status"].values = np.where((valued > 0) | (status == 0), Status.ok, status).astype("i1")
    return xr.Dataset(totals, {dim: own for dim, own in labels.items() if dim != REPLICATE})


def _sum_of(
    name: str,
    arrays: Mapping[str, xr.Variable],
    places: Mapping[str, Mapping[str, np.ndarray]],
    sizes: Mapping[str, int],
    groups: list[str],
) -> xr.Variable:
    """One variable's sum, from the `arrays` of the parts that have it. `places` are those of all parts."""
    widest = max(arrays.values(), key=lambda array: array.ndim)
    dims = list(
        dict.fromkeys([*groups, *(str(dim) for own in (widest, *arrays.values()) for dim in own.dims)])
    )
    total = np.zeros([sizes[dim] for dim in dims], widest.dtype)
    found, unknown = np.zeros(total.shape, bool), np.zeros(total.shape, bool)
    for part, at in places.items():
        in_its_groups = np.ix_(*(at[dim] if dim in groups else np.arange(sizes[dim]) for dim in dims))
        if part not in arrays:
            unknown[in_its_groups] |= name.removesuffix("_stderr").removesuffix(REPLICATES) in _ON_REQUEST
            continue
        values = arrays[part].set_dims({dim: len(at[dim]) for dim in dims}).values
        own = np.ix_(*(at[dim] for dim in dims))
        total[own] = (np.maximum if name == "status" else np.add)(total[own], np.nan_to_num(values))
        found[own] |= ~np.isnan(values)
        if "behaviour" in dims:
            unknown[in_its_groups] |= ~np.isin(in_its_groups[dims.index("behaviour")], at["behaviour"])
    if total.dtype.kind == "f":
        spanned = tuple(k for k, dim in enumerate(dims) if dim in _ZERO_WHERE_ABSENT)
        total = np.where(found.any(spanned, keepdims=True) & ~unknown, total, np.nan)
    return xr.Variable(dims, total, widest.attrs)


def _all_labels(parts: Datasets, dim: str, sort: bool) -> np.ndarray:
    """The labels of a dimension in any part. If some are text, all are."""
    labels = [label for own in parts.values() if dim in own.dims for label in own[dim].values.tolist()]
    is_text = any(isinstance(label, str) for label in labels)
    distinct = pd.unique(np.array(list(map(str, labels)), object) if is_text else np.array(labels))
    return np.sort(distinct) if sort or dim in ("year", "capital_year") else np.asarray(distinct)


def _label_positions(totals: xr.Dataset, labels: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
    """For each dimension, the positions of a part's labels in `labels`: all, if the part lacks it."""
    places = {}
    for dim, known in labels.items():
        own = totals[dim].values.tolist() if dim in totals.dims else known
        places[dim] = pd.Index(known).get_indexer(list(map(str, own)) if known.dtype == object else own)
    return places
