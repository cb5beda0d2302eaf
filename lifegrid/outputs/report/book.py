"""What a report says of a whole book. The grid may be thinned, but a total always covers every case."""

import re
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.contract import Status
from lifegrid.errors import InputError, without_warnings
from lifegrid.outputs.report.packing import Packer, Positions
from lifegrid.results.selection import with_errors
from lifegrid.results.totals import CHANGE, addable, errors_note, finished, totals_of, weights_of

_MOST_TOTALS = 30_000  # numbers, in each of the sets
_MOST_GROUPS = 30  # in one column; more are put into bands
_MOST_COLUMNS = 16
_BANDS = 8
_MOST_IN_MEMORY = 40_000_000
_OTHERS = "(all others)"


def columns_of(dataset: xr.Dataset) -> list[str]:
    """The names of the cases' columns, except the id."""
    return [str(name) for name, own in dataset.coords.items() if own.dims == ("case",) and name != "case"]


def largest_cases(
    dataset: xr.Dataset, measures: Sequence[str], start: Mapping[str, int], most: int
) -> np.ndarray:
    """The positions of the largest cases, taken in turn from the ranking by each measure and behaviour."""
    weights, rankings = weights_of(dataset), []
    for name in measures:
        values = dataset[name].isel(start).transpose("case", ...).values.reshape(len(weights), -1)
        for column in values.T:
            sizes = np.nan_to_num(np.abs(column) * weights, nan=-1)
            if sizes.max() > 0:
                top = np.argpartition(-sizes, min(most, len(sizes)) - 1)[:most]
                rankings.append(top[np.argsort(-sizes[top], kind="stable")])
    in_turn = np.array(rankings, int).T.ravel()
    return pd.unique(np.append(in_turn, np.arange(min(most, len(weights)))))[:most]


def book_data(
    dataset: xr.Dataset, measures: Sequence[str], parts: Sequence[str], grid: Positions, packer: Packer
) -> dict[str, Any]:
    """The book's totals for the page. `measures` are also split by the cases' columns; `parts` are not."""
    totals = finished(totals_of(dataset, [*measures, *parts], replicates=True))
    changes = [name + CHANGE for name in measures if name + CHANGE in totals]
    names = [*with_errors(totals, [*measures, *parts, *changes]), "cases_valued", "status"]
    grid = packer.thinned(totals, names, grid, _MOST_TOTALS)
    data: dict[str, Any] = {
        "cases": dataset.sizes["case"],
        "policies": float(weights_of(dataset).sum()),
        "errors": errors_note(totals),
        "counted": "count" in dataset.coords,
        "totals": packer.packed(totals, names, grid, "<f8"),
        "unvalued": _cases_without_value(dataset, packer),
    }
    with without_warnings():  # the first total has already warned
        if by_year := [name for name in ("cash_flow", "in_force") if name in addable(dataset)]:
            with suppress(InputError):  # [totals] keeps them for whole groups, and this is another slice
                flows = totals_of(dataset, by_year)
                places = packer.thinned(flows, by_year, grid, 2 * _MOST_TOTALS)
                data["flows"] = packer.packed(flows, by_year, places)
        data["groups"] = list(_totals_by_column(dataset, measures, grid, packer))
    return data


def _cases_without_value(dataset: xr.Dataset, packer: Packer) -> list[str]:
    """The first cases that lack a value somewhere, with the reason."""
    statuses = dataset["status"].transpose("case", ...).values.reshape(dataset.sizes["case"], -1)
    lacking = np.flatnonzero((statuses != Status.ok).any(axis=1))
    reasons = [Status(row[row != Status.ok][0]).name for row in statuses[lacking[:8]]]
    ids = dataset["case"].values[lacking[:8]].tolist()
    more = [f"and {len(lacking) - 8:,} more"] if len(lacking) > 8 else []
    return [*(f"{packer.text('case', own)} ({reason})" for own, reason in zip(ids, reasons)), *more]


def _totals_by_column(
    dataset: xr.Dataset, measures: Sequence[str], grid: Positions, packer: Packer
) -> Iterator[dict[str, Any]]:
    """The totals of `measures` split by each column of the cases that is worth grouping by."""
    weights = weights_of(dataset)
    needed = dataset[[*measures, "status"]].reset_coords(drop=True).drop_vars("case", errors="ignore")
    if sum(variable.size for variable in needed.data_vars.values()) <= _MOST_IN_MEMORY:
        needed = needed.compute()  # once, and not for each column
    needed = needed.assign_coords(count=("case", weights))
    groupings = []
    for column in columns_of(dataset):
        if column != "count" and (found := _grouped(dataset[column].values, weights, column, packer)):
            groupings.append((column, *found))

    def rank(grouping: tuple[str, np.ndarray, list[str], bool]) -> tuple[bool, int, str]:
        """Sort plain labels first, as a book is most often split by them, and then the coarsest numbers."""
        column, _, labels, merged = grouping
        return merged, len(labels) if dataset[column].dtype.kind in "if" else 0, column

    groupings.sort(key=rank)
    for column, codes, labels, _ in groupings[:_MOST_COLUMNS]:
        by = "group"
        while by in needed.variables:
            by += "s"
        totals = totals_of(needed.assign_coords({by: ("case", codes)}), measures, [by])
        places = packer.thinned(totals, measures, grid, _MOST_TOTALS // 4)
        yield {
            "column": column,
            "dim": by,
            "labels": labels,
            "cases": np.bincount(codes).tolist(),
            "policies": np.bincount(codes, weights).tolist(),
            "totals": packer.packed(totals, measures, places, "<f8"),
        }


def _grouped(
    values: np.ndarray, weights: np.ndarray, column: str, packer: Packer
) -> tuple[np.ndarray, list[str], bool] | None:
    """Group the cases by a column: each one's group, the labels, and whether values were merged.

    None if the column has only one value, or is text that differs for most cases.
    """
    numeric = values.dtype.kind in "if"
    codes, distinct = pd.factorize(
        values if numeric else values.astype(object), sort=True, use_na_sentinel=False
    )
    merged = len(distinct) > _MOST_GROUPS
    if not numeric and all(re.fullmatch(r"\d{4}-\d\d-\d\d", text) for text in distinct):
        years = np.array([int(text[:4]) for text in distinct])[codes]
        codes, distinct = pd.factorize(years, sort=True)
        values, numeric, merged = years, True, True
    if len(distinct) < 2:
        return None
    if len(distinct) <= _MOST_GROUPS:
        return codes, [packer.text(column, label) or "(empty)" for label in distinct.tolist()], merged
    if numeric:
        return *_banded(values, column, packer), True
    if len(distinct) > len(values) / 2:  # as good as an id
        return None
    kept = np.sort(np.argsort(-np.bincount(codes, weights), kind="stable")[: _MOST_GROUPS - 1])
    groups = np.full(len(distinct), len(kept))
    groups[kept] = np.arange(len(kept))
    return groups[codes], [*(packer.text(column, own) or "(empty)" for own in distinct[kept]), _OTHERS], True


def _banded(values: np.ndarray, column: str, packer: Packer) -> tuple[np.ndarray, list[str]]:
    """Put numbers into bands of about equal count, with round edges. Returns each one's band, and labels."""
    cuts = np.nanquantile(values, np.linspace(0, 1, _BANDS + 1)[1:-1])
    for digits in range(2, 10):
        edges = np.unique([float(f"{cut:.{digits}g}") for cut in cuts])
        if 2 * len(edges) > len(np.unique(cuts)):
            break
    edges = np.unique(np.ceil(edges)).astype(int) if values.dtype.kind == "i" else edges
    texts = [packer.text(column, edge) for edge in edges.tolist()]
    labels = [f"under {texts[0]}", *map("{} to under {}".format, texts, texts[1:]), f"{texts[-1]} and over"]
    bands = np.where(np.isnan(values), len(labels), np.searchsorted(edges, values, side="right"))
    codes, present = pd.factorize(bands, sort=True)
    return codes, [[*labels, "(empty)"][band] for band in present]


def terms_of(dataset: xr.Dataset, cases: np.ndarray, packer: Packer) -> dict[str, Any]:
    """The counts and columns of these cases for the page, in the order of the book."""
    cases = np.sort(cases)
    return {
        "counts": weights_of(dataset)[cases].tolist(),
        "columns": [
            [column, [packer.text(column, value) for value in dataset[column].values[cases].tolist()]]
            for column in sorted(columns_of(dataset))[:60]
        ],
    }
