"""Filters, which keep some labels of an axis, an inner dimension or a column of the cases."""

import datetime
import re
from collections.abc import Mapping, Sequence, Set
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lifegrid.errors import InputError, listing, suggestion, warn
from lifegrid.inputs.tables.numbers import parse_number
from lifegrid.parameters.kinds import is_list


@dataclass(frozen=True)
class Filter:
    """Keeps the labels of `name` that match any of `values`.

    A value that is text may also spell a number, or several labels with commas between them.
    """

    name: str
    values: tuple[Any, ...]

    def __str__(self) -> str:
        return f"{self.name}={listing(self.values, 10)}"


Filters = Sequence[Filter]


def parse_filters(options: Sequence[str]) -> list[Filter]:
    """Parse the command line's NAME=VALUE options. Those with the same name make one filter."""
    values: dict[str, list[str]] = {}
    for option in options:
        name, equals, text = (part.strip() for part in option.partition("="))
        if not equals:
            raise InputError(f"--where {option}: write NAME=VALUE, such as age=30")
        values.setdefault(name, []).append(text)
    return filters_from(values)


def filters_from(where: Mapping[str, Any] | None) -> list[Filter]:
    """Make filters from the Python argument `where`, which gives each name one value or several."""
    if not isinstance(where, Mapping | None):
        raise InputError('where must be a dict, such as {"age": 30}')
    filters = [
        Filter(str(name).strip(), tuple(given) if is_list(given) or isinstance(given, Set) else (given,))
        for name, given in (where or {}).items()
    ]
    if empty := [each.name for each in filters if not each.values]:
        raise InputError(f"where lists no value of {empty[0]}, so it would select nothing")
    return filters


def select(dataset: xr.Dataset, where: Filters) -> xr.Dataset:
    """The slice that passes all the filters. Each of their values must match a label."""
    by_coordinate: dict[str, list[Any]] = {}
    for each in where:
        by_coordinate.setdefault(_coordinate(dataset, each), []).extend(each.values)
    for name, values in by_coordinate.items():
        kept = matching_labels(Filter(name, tuple(values)), dataset[name].values)
        dataset = dataset.isel({dataset[name].dims[0]: np.flatnonzero(kept)})
    return dataset


def matching_labels(wanted: Filter, labels: np.ndarray) -> np.ndarray:
    """A mask of the labels that pass the filter. Each of its values must match a label."""
    kept = np.zeros(len(labels), bool)
    for value in wanted.values:
        kept |= _matches(wanted.name, labels, value)
    if labels.dtype.kind not in "if" and wanted.name != "case":
        _warn_of_letter_case(wanted, labels, kept)
    return kept


def require_effect(dataset: xr.Dataset, where: Filters, names: Sequence[str]) -> None:
    """Refuse a filter on a dimension that none of the variables `names` has."""
    for each in where:
        (dim,) = dataset[_coordinate(dataset, each)].dims
        if all(dim not in dataset[name].dims for name in names):
            others = [
                str(name)
                for name, variable in dataset.data_vars.items()
                if dim in variable.dims and not str(name).endswith("_stderr")
            ]
            raise InputError(
                f"--where {each}: {dim} is no dimension of {listing(names)}, so the filter would do "
                f"nothing. It applies to {listing(others)}; choose with --var"
            )


def coordinate_named(dataset: xr.Dataset, heading: str) -> str | None:
    """The coordinate that `heading` refers to, or None.

    It is looked for by name, then by the column's heading in the policy file, then in any letter case.
    """
    if heading in dataset.coords:
        return heading
    names = [str(name) for name in dataset.coords]
    by_heading = [name for name in names if dataset.variables[name].attrs.get("long_name") == heading]
    return next(iter(by_heading or [name for name in names if name.lower() == heading.lower()]), None)


def _coordinate(dataset: xr.Dataset, wanted: Filter) -> str:
    if (name := coordinate_named(dataset, wanted.name)) is None:
        known = map(str, dataset.coords)
        raise InputError(f"--where {wanted}: no such axis; {suggestion(wanted.name, known)}")
    return name


def _matches(name: str, labels: np.ndarray, value: Any) -> np.ndarray:
    """A mask of the labels that match one value of a filter. Refuses a value that matches none."""
    is_label = labels.dtype.kind not in "if" and str(value).strip() in labels
    found = np.zeros(len(labels), bool)
    for part in value.split(",") if isinstance(value, str) and not is_label else [value]:
        if not (same := _equal_to(labels, part)).any():
            raise InputError(
                f"--where {name}={value}: there is no {str(part).strip()!r}. "
                f"It has {listing(dict.fromkeys(labels.tolist()), 20)}"
            )
        found |= same
    return found


def _equal_to(labels: np.ndarray, value: Any) -> np.ndarray:
    """A mask of the labels that equal `value`, however it is written.

    Labels are all numbers, or all text: a store holds switches and dates as text.
    """
    if isinstance(value, np.datetime64 | datetime.datetime):
        value = re.sub(r"[T ]00:00[0:.]*$", "", str(value))
    text = str(value).strip()  # by its digits, so that a float32's 0.03 is 0.03
    number = parse_number(text)
    if labels.dtype.kind in "if":
        return labels == number
    if (found := labels == text).any() and isinstance(value, str):
        return found
    if text.lower() in ("true", "false"):
        return np.isin(labels.astype(object), [text.lower(), text.title(), text.upper()])
    if not found.any() and number is not None and re.search("[%.]", text):
        return labels == str(number)  # an axis of numbers and a word
    return found


def _warn_of_letter_case(used: Filter, labels: np.ndarray, kept: np.ndarray) -> None:
    """Warn if the filter left out labels that differ from kept ones only in letter case."""
    alike = {label.casefold() for label in set(labels[kept].tolist())}
    if others := sorted(label for label in set(labels[~kept].tolist()) if label.casefold() in alike):
        warn(f"the filter {used} heeds letter case, so it leaves out {listing(map(repr, others))}")
