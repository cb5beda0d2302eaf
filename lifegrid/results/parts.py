"""Results that may be a mixed book's: a DataTree with a child for each part, in place of one Dataset."""

from collections.abc import Callable, Mapping, Sequence

import numpy as np
import xarray as xr

from lifegrid.errors import InputError, listing, suggestion, warn
from lifegrid.results.filters import (
    Filter,
    Filters,
    coordinate_named,
    matching_labels,
    require_effect,
    select,
)
from lifegrid.results.selection import study_of, warn_if_unfinished
from lifegrid.store.backends import backend_for
from lifegrid.store.notes import remarks
from lifegrid.store.parts import open_parts
from lifegrid.store.reading import open_dataset
from lifegrid.store.store import Store
from lifegrid.store.totals import stored_totals
from lifegrid.study.document import CAPTIONS
from lifegrid.study.parts import WHOLE, in_part, parts_named

Results = xr.Dataset | xr.DataTree
Datasets = dict[str, xr.Dataset]  # by part. A study with no parts has one, under WHOLE
PART, PRODUCT = "part", "product"


def parts_of(results: Results) -> Datasets:
    """Split results into a dataset for each part. A plain study is one part, named `WHOLE`."""
    if isinstance(results, xr.Dataset):
        return {WHOLE: results}
    return {name: child.to_dataset() for name, child in results.children.items()} or {
        WHOLE: results.to_dataset()
    }


def results_from(parts: Datasets) -> Results:
    """Join the parts' datasets into results: the reverse of `parts_of`."""
    if WHOLE in parts:
        return parts[WHOLE]
    root = xr.Dataset(attrs=captions_of(next(iter(parts.values()))))
    return xr.DataTree(root, {name: xr.DataTree(dataset) for name, dataset in parts.items()})


def captions_of(dataset: xr.Dataset) -> dict[str, str]:
    """The study's title and currency, if it gave them."""
    return {key: dataset.attrs[key] for key in CAPTIONS if key in dataset.attrs}


def open_results(stores: Mapping[str, Store]) -> Results:
    return results_from({name: open_dataset(store) for name, store in stores.items()})


def open_selection(location: str, where: Filters = ()) -> Results:
    """The slice of a store that passes the filters. Only coordinates and statuses are read."""
    return selection(open_results(open_parts(location)), where, backend_for(location).location)


def selection(results: Results, where: Filters, name: str) -> Results:
    """The slice that passes the filters, with a warning if it is unfinished. `name` is for that warning."""
    parts = select_parts(parts_of(results), where)
    for part, dataset in parts.items():
        warn_if_unfinished(dataset, name if part == WHOLE else f"the part {part} of {name}")
    return results_from(parts)


def select_parts(parts: Datasets, where: Filters) -> Datasets:
    """Apply the filters, which may name `part`, to each part. A part with no match is left out."""
    if WHOLE in parts:
        return {WHOLE: select(parts[WHOLE], where)}
    kept: dict[str, dict[str, np.ndarray]] = {name: {} for name in parts}  # a mask for each dimension
    for wanted in where:
        for name, (dim, mask) in _masks(parts, wanted).items():
            kept[name][dim] = kept[name].get(dim, True) & mask
    selected = {
        name: parts[name].isel({dim: np.flatnonzero(mask) for dim, mask in masks.items() if dim != PART})
        for name, masks in kept.items()
        if all(mask.any() for mask in masks.values())
    }
    if not selected:
        raise InputError(f"no part has anything that passes all of {listing(where)}")
    if lacking := [name for name, masks in kept.items() if not masks.get("behaviour", np.True_).any()]:
        warn(f"these results leave out {parts_named(lacking)}, where that behaviour was not valued")
    return selected


def _masks(parts: Datasets, wanted: Filter) -> dict[str, tuple[str, np.ndarray]]:
    """For each part that the filter applies to, a dimension and a mask of the labels on it that pass."""
    labels: dict[str, tuple[str, np.ndarray]] = {}
    for name, dataset in parts.items():
        if wanted.name != PART and (coordinate := coordinate_named(dataset, wanted.name)):
            labels[name] = str(dataset[coordinate].dims[0]), dataset[coordinate].values
        elif (label := default_label(name, dataset, wanted.name)) is not None:
            labels[name] = PART, np.array([label], object)
    if not labels:
        known = dict.fromkeys(str(name) for dataset in parts.values() for name in dataset.coords)
        raise InputError(f"--where {wanted}: no such axis; {suggestion(wanted.name, [PART, *known])}")
    arrays = [own for _, own in labels.values()]
    if any(own.dtype.kind not in "if" for own in arrays):
        arrays = [np.array(list(map(str, own.tolist())), object) for own in arrays]
    passing = np.split(matching_labels(wanted, np.concatenate(arrays)), np.cumsum(list(map(len, arrays))))
    masks = {name: (dim, mask) for (name, (dim, _)), mask in zip(labels.items(), passing)}
    # A part that lacks an axis of the grid is the same along it. One that lacks a column has no such case.
    if any(dim == "case" for dim, _ in labels.values()):
        masks |= {name: (PART, np.zeros(1, bool)) for name in parts if name not in masks}
    return masks


def default_label(name: str, dataset: xr.Dataset, column: str) -> str | None:
    """The default label of a part's cases: its name for the column `part`, its model's for `product`."""
    return {PART: name, PRODUCT: str(study_of(dataset)["model"])}.get(column.lower())


def remarks_on(results: Results) -> list[str]:
    """The model's remarks on policies in force that have values, such as that a rule may be poor."""
    parts = {name: own for name, own in parts_of(results).items() if "behaviour" in own.coords}
    return [in_part(name, f"{remark}.") for name, dataset in parts.items() for remark in remarks(dataset)]


def require_effect_in(results: Results, where: Filters, names: Sequence[str]) -> None:
    """Refuse a filter that changes the variables `names` in no part."""
    if any(name in _totals_only(dataset) for dataset in parts_of(results).values() for name in names):
        return  # their dimensions are not among the dataset's
    for wanted in where:
        refusals = []
        parts = [own for own in parts_of(results).values() if coordinate_named(own, wanted.name)]
        for dataset in parts:
            try:
                require_effect(dataset, [wanted], [name for name in names if name in dataset])
            except InputError as error:
                refusals.append(error)
        if refusals and len(refusals) == len(parts):
            raise refusals[0]


def _totals_only(dataset: xr.Dataset) -> list[str]:
    """The variables that the store holds only as totals, and not for each case."""
    stored = stored_totals(dataset)
    return [] if stored is None else stored.totals_only


def variables_by_part(
    results: Results,
    asked: Sequence[str],
    default: Callable[[xr.Dataset], list[str]] = lambda dataset: [],
    total: bool = False,
) -> dict[str, list[str]]:
    """The variables to show for each part: those of `asked` that it has, or else its `default`.

    An item of `asked` may list several names with commas. A part that has none of them is left out.
    """
    parts = parts_of(results)
    names = dict.fromkeys(name.strip() for text in asked for name in text.split(","))
    has = {
        part: [*map(str, own.data_vars), *(_totals_only(own) if total else ())] for part, own in parts.items()
    }
    known = dict.fromkeys(name for own in has.values() for name in own)
    for name in (name for name in names if name not in known):
        if any(name in _totals_only(own) for own in parts.values()):
            raise InputError(f"--var {name}: it is kept for totals alone, so it goes with --total")
        offered = [own for own in known if not own.endswith("_stderr")]
        raise InputError(f"--var {name}: no such variable; {suggestion(name, offered)}")
    if not names:
        return {part: default(dataset) for part, dataset in parts.items()}
    found = {part: [name for name in names if name in own] for part, own in has.items()}
    return {part: own for part, own in found.items() if own}
