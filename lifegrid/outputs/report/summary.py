"""The top of a book's report: totals by part and product, and each stress by product.

It is for the best estimate, at one place on the grid. `summary.js` draws it.
"""

import math
import warnings
from collections import Counter
from collections.abc import Mapping
from typing import Any, NamedTuple

import xarray as xr

from lifegrid.errors import LifegridWarning, counted
from lifegrid.outputs.meanings import as_shown
from lifegrid.results.book_totals import addable_in, as_cases, book_totals, case_count, cases_left_out
from lifegrid.results.filters import coordinate_named
from lifegrid.results.parts import PRODUCT, Datasets, results_from
from lifegrid.results.selection import study_of
from lifegrid.results.totals import CHANGE, weights_of, with_changes
from lifegrid.study.parts import WHOLE
from lifegrid.study.variations import BASE

_MOST_PRODUCTS = 20  # in a part. With more labels than that, it counts as one product
_MOST_STRESSES, _STRESSES_ACROSS = 40, 4
_GROUP = "_product"

Figure = dict[str, Any]  # a number with its error, as the page's scripts take it


class _Row(NamedTuple):
    labels: list[str]  # its part, if the book has parts, and its product
    policies: float
    totals: xr.Dataset
    is_sum: bool = False


def figure(totals: xr.Dataset, name: str, **style: bool) -> Figure:
    """`totals` hold one number for each variable."""
    value, error = (float(totals.get(own, math.nan)) for own in (name, f"{name}_stderr"))
    return _figure(value, error, **style)


def _figure(value: float, error: float = math.nan, **style: bool) -> Figure:
    shown = {"value": value, "error": error}
    return {key: own if math.isfinite(own) else None for key, own in shown.items()} | {"rate": False, **style}


def summary_of(parts: Datasets, place: Mapping[str, Any]) -> dict[str, Any]:
    """`place` has a label for each axis of the grid."""
    parts = {
        name: _with_products(as_cases(own).sel({a: [v] for a, v in place.items() if a in own.dims}))
        for name, own in parts.items()
    }
    with warnings.catch_warnings(action="ignore", category=LifegridWarning):  # the page itself says it
        rows = [row._replace(totals=row.totals.sel(place, drop=True)) for row in _rows(parts)]
    whole = rows[-1].totals
    shared = [
        b for b in whole["behaviour"].values.tolist() if all(b in own["behaviour"] for own in parts.values())
    ]
    if not shared:
        return {
            "cards": [],
            "notes": ["The parts have no behaviour in common, so there is no total."],
            "sections": [],
        }
    behaviour = "observed" if "observed" in shared else shared[0]
    stresses = whole["stress"].values.tolist() if "stress" in whole.dims else []
    at = {"stress": BASE if BASE in stresses else stresses[0]} if stresses else {}
    columns = {"Best estimate" if behaviour == "observed" else "Liability": ("liability", behaviour)}
    columns |= {"Surrender value": ("surrender_value", behaviour), "Time value": ("time_value", behaviour)}
    if "optimal" in shared:
        columns["Option value, optimal"] = "option_value", "optimal"
        columns["Its upper bound"] = "option_value_upper", "optimal"
    columns = {heading: column for heading, column in columns.items() if column[0] in whole}

    def figures(row: _Row) -> list[Figure]:
        cells = (figure(row.totals.sel({"behaviour": own, **at}), name) for name, own in columns.values())
        return [_figure(row.policies, whole=True), *cells]

    labels = ["Product"] if WHOLE in parts else ["Part", "Product"]
    products = [row for row in rows if not row.is_sum]
    chosen = ", ".join(
        f"{name} {as_shown(label)}" for name, label in {"behaviour": behaviour, **at, **place}.items()
    )
    series = {
        heading: k
        for k, (heading, (name, _)) in enumerate(columns.items(), 1)
        if name in ("liability", "surrender_value")
    }
    by_product = {
        "title": f"The book by {' and '.join(labels).lower()}",
        "texts": [
            f"For {chosen}. The liability is the present value of benefits and costs, less premiums.",
            "The surrender value is what all policies would be paid if they left today."
            if "surrender_value" in whole
            else "",
        ],
        "tables": [_table([*labels, "Policies", *columns], rows, list(map(figures, rows)))],
        "bars": _bars(
            products, {heading: [figures(row)[k] for row in products] for heading, k in series.items()}
        ),
    }
    results = results_from(parts)
    missing = cases_left_out(results, whole.sel(at))
    incomplete = (
        f"Incomplete: {counted(missing, 'case')} of {case_count(results):,} left out, having no value."
    )
    return {
        "cards": list(zip(["Policies", *columns], figures(rows[-1]))),
        "notes": [incomplete] if missing else [],
        "sections": [
            by_product,
            *([_stresses(rows, labels, behaviour)] if BASE in stresses and stresses[1:] else []),
        ],
    }


def _with_products(dataset: xr.Dataset) -> xr.Dataset:
    """With a column of products: the cases' own, or else the model's name."""
    column = coordinate_named(dataset, PRODUCT)
    labels = [as_shown(label) or "(empty)" for label in dataset[column].values.tolist()] if column else []
    if not 0 < len(set(labels)) <= _MOST_PRODUCTS:
        labels = [study_of(dataset)["model"]] * dataset.sizes["case"]
    return dataset.assign_coords({_GROUP: ("case", labels)})


def _rows(parts: Datasets) -> list[_Row]:
    """A row for each product, for each part that has several, and last for the whole book."""
    results, rows = results_from(parts), list[_Row]()
    shown = ("liability", "surrender_value", "time_value", "option_value", "option_value_upper")
    names = [name for name in shown if name in addable_in(results)]
    for part, dataset in parts.items():
        own, label = [name for name in names if name in dataset], [] if part == WHOLE else [part]
        policies = Counter[str]()
        for product in set(dataset[_GROUP].values.tolist()):
            policies[product] = weights_of(dataset)[dataset[_GROUP].values == product].sum()
        totals = with_changes(book_totals(dataset, own, [_GROUP]))
        rows += [_Row([*label, p], policies[p], totals.sel({_GROUP: p}, drop=True)) for p in sorted(policies)]
        if label and len(policies) > 1:
            rows.append(_Row([part, "All"], policies.total(), with_changes(book_totals(dataset, own)), True))
    policies_in_all = sum(row.policies for row in rows if not row.is_sum)
    whole = ["Whole book", *([] if WHOLE in parts else [""])]
    return [*rows, _Row(whole, policies_in_all, with_changes(book_totals(results, names)), True)]


def _stresses(rows: list[_Row], labels: list[str], behaviour: str) -> dict[str, Any]:
    stresses = [own for own in rows[-1].totals["stress"].values.tolist() if own != BASE][:_MOST_STRESSES]

    def changes(row: _Row, stress: str) -> list[Figure]:
        totals = row.totals.sel(behaviour=behaviour)
        change = totals.sel(stress=stress)
        base = abs(float(totals["liability"].sel(stress=BASE)))
        share = float(change["liability" + CHANGE]) / base if base else math.nan
        return [figure(change, "liability" + CHANGE, signed=True), _figure(share, rate=True, signed=True)]

    groups = (stresses[k : k + _STRESSES_ACROSS] for k in range(0, len(stresses), _STRESSES_ACROSS))
    tables = [
        _table(
            [*labels, *(heading for stress in group for heading in (stress, "%"))],
            rows,
            [[cell for stress in group for cell in changes(row, stress)] for row in rows],
        )
        for group in groups
    ]
    return {
        "title": "Each stress by product",
        "texts": [
            f"The change in the liability under {behaviour}, in money and in percent of its size under base."
        ],
        "tables": tables,
        "bars": {
            "labels": stresses,
            "series": [("Change in the whole book", [changes(rows[-1], s)[0] for s in stresses])],
        },
    }


def _table(headings: list[str], rows: list[_Row], figures: list[list[Figure]]) -> dict[str, Any]:
    cells = [[*row.labels, *own] for row, own in zip(rows, figures)]
    return {"headings": headings, "rows": cells, "sums": [k for k, row in enumerate(rows) if row.is_sum]}


def _bars(rows: list[_Row], series: Mapping[str, list[Figure]]) -> dict[str, Any]:
    return {"labels": [", ".join(row.labels) for row in rows], "series": list(series.items())}
