"""Giving back to a slice, such as `.sel(age=30)`, the dimensions that it dropped."""

import xarray as xr

from lifegrid.errors import InputError
from lifegrid.results.selection import UPPER, study_of

_EXERCISE = ("first_exercise", "second_exercise", "exercise_probability")
_BY_STRATEGY = ("value", "premiums_pv", "value_ratio", "sensitivity", *_EXERCISE)
_FLOWS = ("cash_flow", "cash_flow_pv")
# Which variables have each inner dimension. xarray does not remember.
_OWNERS: dict[str, tuple[str, ...]] = {
    "option": _BY_STRATEGY,
    "strategy": _BY_STRATEGY,
    "parameter": ("sensitivity",),
    "flow": ("present_value", *_FLOWS),
    "year": (*_FLOWS, "in_force", "surrender_trigger", "exercise_probability", "guarantee"),
    "paid_up_year": ("paid_up", "paid_up_resume", "paid_up_surrender"),
    "resume_year": ("paid_up_resume",),
    "surrender_year": ("surrender", "paid_up_surrender"),
}
_IN_FORCE = ("present_value", *_FLOWS, "in_force", "surrender_trigger")
_NOT_BY_BEHAVIOUR = ("status", "paths", "cases_valued", "surrender_trigger", "surrender_value", UPPER)


def _dims_of(name: str, in_force: bool) -> list[str]:
    """The inner dimensions that a variable has in a store."""
    stem = name.removesuffix("_stderr")
    if not in_force:
        return [dim for dim, owners in _OWNERS.items() if stem in owners]
    # A product's own sums may have any name, and are by behaviour alone.
    further = [dim for dim, owners in _OWNERS.items() if stem in owners and stem in _IN_FORCE]
    return further if stem in _NOT_BY_BEHAVIOUR else ["behaviour", *further]


def require_dimensions(dataset: xr.Dataset) -> None:
    """Refuse results that have lost an inner dimension, as by `drop=True` or a sum."""
    in_force = "behaviours" in study_of(dataset)["outputs"]
    for name, variable in dataset.data_vars.items():
        if name not in (*_IN_FORCE, "liability", "value"):
            continue
        if lost := [dim for dim in _dims_of(str(name), in_force) if dim not in variable.dims]:
            raise InputError(
                f"{name} has lost its dimension {lost[0]}, which a report needs. Select without drop=True"
            )


def with_dimensions(dataset: xr.Dataset) -> xr.Dataset:
    """The slice with each single label as a dimension of length 1 again."""
    if empty := [
        str(dim) for dim, size in dataset.sizes.items() if not size and dim in dataset["status"].dims
    ]:
        raise InputError(f"this slice is empty: it has no {empty[0]}")
    single = [str(name) for name, coordinate in dataset.coords.items() if not coordinate.ndim]
    if not single:
        return dataset
    study = study_of(dataset)
    axes, in_force = study["axes"], "behaviours" in study["outputs"]
    inner = [dim for dim in ("behaviour", *_OWNERS) if dim in single and dim not in axes]
    dropped = [axis for axis in axes if axis in single]
    columns = [name for name in single if name not in (*dropped, *inner)] if "case" in dropped else []
    homes = {name: name for name in (*dropped, *inner)} | dict.fromkeys(columns, "case")

    present = [*dataset["status"].dims, *dropped]
    first = [*(dim for dim in present if dim not in axes), *(axis for axis in axes if axis in present)]
    variables = {}
    for name, array in dataset.data_vars.items():
        own = [dim for dim in inner if dim in _dims_of(str(name), in_force)]
        dims = [*first, *own, *(dim for dim in array.dims if dim not in first)]
        variables[name] = array.variable.set_dims({dim: dataset.sizes.get(dim, 1) for dim in dims})
    coordinates = {
        name: coordinate.variable.set_dims([homes[name]]) if name in homes else coordinate.variable
        for name, coordinate in dataset.coords.items()
    }
    restored = xr.Dataset(variables, coordinates, dataset.attrs)
    restored.encoding = dataset.encoding  # which holds the store's totals and notes
    return restored
