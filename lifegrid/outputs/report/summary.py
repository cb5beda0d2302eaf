"""The top of a book's report: totals by part and product, each stress by product, and the capital.

It is for the best estimate, at one place on the grid. `summary.js` draws it.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.errors import InputError, without_warnings
from lifegrid.outputs.capital import CAPITAL_TITLE, capital_notes
from lifegrid.outputs.meanings import as_shown
from lifegrid.results.book_totals import (
    addable_in,
    as_cases,
    available_totals,
    case_count,
    cases_left_out,
)
from lifegrid.results.capital import capital_of, has_capital, todays_figures
from lifegrid.results.filters import coordinate_named
from lifegrid.results.parts import PRODUCT, Datasets, Results, results_from
from lifegrid.results.selection import study_of
from lifegrid.results.totals import CHANGE, errors_note, weights_of
from lifegrid.solvency import CORRELATIONS, RISKS
from lifegrid.study.checking import MOST_PRODUCTS
from lifegrid.study.parts import WHOLE
from lifegrid.study.variations import BASE

_MOST_STRESSES, _STRESSES_ACROSS = 40, 4
_GROUP = "_product"
_SHOWN = ("liability", "surrender_value", "time_value", "option_value", "option_value_upper")
_SURRENDER_VALUE = "Surrender value"
_CAPITAL_CARDS = ("life_scr", "risk_margin", "technical_provisions")
_CAPITAL_LABELS = {"life_scr": "Life capital", "diversification": "Less diversification"}

Figure = dict[str, Any]  # a number with its error, as the page's scripts take it


class _Row(NamedTuple):
    """One row of the summary's tables: a product, a part's subtotal, or the whole book."""

    labels: list[str]  # its part, if the book has parts, and its product
    policies: float
    totals: xr.Dataset
    is_sum: bool = False


def figure(totals: xr.Dataset, name: str, **style: bool) -> Figure:
    """The variable `name` and its error as a Figure. `totals` must hold one number for each variable."""
    value, error = (float(totals.get(own, math.nan)) for own in (name, f"{name}_stderr"))
    return _figure(value, error, **style)


def _figure(value: float, error: float = math.nan, **style: bool) -> Figure:
    shown = {"value": value, "error": error}
    return {key: own if math.isfinite(own) else None for key, own in shown.items()} | {"rate": False, **style}


def summary_of(parts: Datasets, place: Mapping[str, Any]) -> dict[str, Any] | None:
    """The summary's cards, notes and sections. None if the parts have no behaviour in common.

    `place` has a label for each axis of the grid.
    """
    offered = [dataset["behaviour"].values.tolist() for dataset in parts.values()]
    if not (shared := [behaviour for behaviour in offered[0] if all(behaviour in own for own in offered)]):
        return None
    behaviour = "observed" if "observed" in shared else shared[0]
    parts = {
        name: _with_products(as_cases(own).sel({a: [v] for a, v in place.items() if a in own.dims}))
        for name, own in parts.items()
    }
    results = results_from(parts)
    with without_warnings():  # the page's notes report missing cases
        rows = [row._replace(totals=_at(row.totals, place)) for row in _rows(parts)]
        capital, notes = _capital_if_kept(results)
    whole, labels = rows[-1].totals, ["Product"] if WHOLE in parts else ["Part", "Product"]
    stresses = whole["stress"].values.tolist() if "stress" in whole.dims else []
    at = {"stress": BASE if BASE in stresses else stresses[0]} if stresses else {}

    columns = _columns(whole, behaviour, "optimal" in shared)
    figures = {
        heading: [figure(row.totals.sel({"behaviour": own, **at}), name) for row in rows]
        for heading, (name, own) in columns.items()
    }
    figures = {"Policies": [_figure(row.policies, whole=True) for row in rows]} | figures
    cards = {heading: own[-1] for heading, own in figures.items()}
    sections = [_product_section(rows, labels, figures, {"behaviour": behaviour, **at, **place})]
    if BASE in stresses and stresses[1:]:
        sections.append(_stress_section(rows, labels, behaviour))
    if capital is not None:
        capital = _at(capital, {**place, **at})
        sections.append(_capital_section(capital))
        cards = dict(list(cards.items())[:3])
        cards |= {_label(name): figure(capital.isel(year=0), name) for name in _CAPITAL_CARDS}
    if missing := cases_left_out(results, whole.sel(at)):
        notes.append(f"Incomplete: {missing:,} of the {case_count(results):,} cases have no value.")
    return {"cards": list(cards.items()), "notes": notes, "sections": sections}


def _at(totals: xr.Dataset, place: Mapping[str, Any]) -> xr.Dataset:
    """Select the labels in `place`, on those axes that the totals have."""
    return totals.sel({axis: label for axis, label in place.items() if axis in totals.dims}, drop=True)


def _capital_if_kept(results: Results) -> tuple[xr.Dataset | None, list[str]]:
    """The capital, if the study has any, and notes. A slice of the cases gets only a note."""
    try:
        return capital_of(results) if has_capital(results) else None, []
    except InputError as error:
        return None, [f"Capital is not shown: {error}."]


def _columns(totals: xr.Dataset, behaviour: str, has_optimal: bool) -> dict[str, tuple[str, str]]:
    """The summary's column headings, each with the variable and the behaviour that it shows."""
    columns = {
        "Best estimate" if behaviour == "observed" else "Liability": ("liability", behaviour),
        _SURRENDER_VALUE: ("surrender_value", behaviour),
        "Time value": ("time_value", behaviour),
    }
    if has_optimal and "option_value_upper" in totals:
        columns["Option value, at least"] = "option_value", "optimal"
        columns["Option value, at most"] = "option_value_upper", "optimal"
    elif has_optimal:
        columns["Option value"] = "option_value", "optimal"
    return {heading: column for heading, column in columns.items() if column[0] in totals}


def _product_section(
    rows: list[_Row], labels: list[str], figures: dict[str, list[Figure]], chosen: Mapping[str, Any]
) -> dict[str, Any]:
    """The section of totals by product. `figures` are its columns, for the labels in `chosen`."""
    texts = [
        f"For {', '.join(f'{name} {as_shown(label)}' for name, label in chosen.items())}.",
        "The liability is the present value of benefits and costs, less premiums.",
    ]
    if _SURRENDER_VALUE in figures:
        texts.append("The surrender value is what all policies would be paid if they left today.")
    else:
        texts.append("For the surrender value too, run the study with a table [totals].")
    if any(heading.startswith("Option") for heading in figures):
        texts.append("The option value is what policyholders would gain by using their rights optimally.")
    texts += dict.fromkeys(errors_note(row.totals) for row in rows)
    products = [k for k, row in enumerate(rows) if not row.is_sum]
    names = [rows[k].labels[-1] for k in products]
    charted = list(figures)[1 : 3 if _SURRENDER_VALUE in figures else 2]
    return {
        "title": f"The book by {' and '.join(labels).lower()}",
        "texts": texts,
        "tables": [_table([*labels, *figures], rows, [list(own) for own in zip(*figures.values())])],
        "bars": {
            "labels": names
            if len(set(names)) == len(names)
            else [", ".join(rows[k].labels) for k in products],
            "series": [(heading, [figures[heading][k] for k in products]) for heading in charted],
        },
    }


def _with_products(dataset: xr.Dataset) -> xr.Dataset:
    """Add a column of each case's product: from the policy file, or else the model's name."""
    column = coordinate_named(dataset, PRODUCT)
    codes, labels = pd.factorize(dataset[column].values.astype(object) if column else np.empty(0))
    if not 0 < len(labels) <= MOST_PRODUCTS:
        codes, labels = np.zeros(dataset.sizes["case"], int), np.array([study_of(dataset)["model"]])
    shown = np.array([as_shown(label) or "(empty)" for label in labels.tolist()], object)
    return dataset.assign_coords({_GROUP: ("case", shown[codes])})


def _rows(parts: Datasets) -> list[_Row]:
    """A row for each product, for each part that has several, and last for the whole book."""
    rows = list[_Row]()
    for part, dataset in parts.items():
        label = [] if part == WHOLE else [part]
        policies = pd.Series(weights_of(dataset)).groupby(dataset[_GROUP].values).sum()
        totals = _totals(dataset, [_GROUP])
        rows += [
            _Row([*label, p], float(policies[p]), totals.sel({_GROUP: p}, drop=True)) for p in policies.index
        ]
        if label and len(policies) > 1:
            rows.append(_Row([part, "All"], float(policies.sum()), _totals(dataset), True))
    policies_in_all = sum(row.policies for row in rows if not row.is_sum)
    whole = ["Whole book", *([] if WHOLE in parts else [""])]
    return [*rows, _Row(whole, policies_in_all, _totals(results_from(parts)), True)]


def _totals(results: Results, by: Sequence[str] = ()) -> xr.Dataset:
    return available_totals(results, [name for name in _SHOWN if name in addable_in(results)], by)


def _stress_section(rows: list[_Row], labels: list[str], behaviour: str) -> dict[str, Any]:
    """The section that gives each stress's change in the liability, by product."""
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
            f"The change in the liability under {behaviour}, in money and in percent of its size under base.",
            f"Only the first {_MOST_STRESSES} stresses."
            if len(stresses) < rows[-1].totals.sizes["stress"] - 1
            else "",
        ],
        "tables": tables,
        "bars": {
            "labels": stresses,
            "series": [("Change in the whole book", [changes(rows[-1], s)[0] for s in stresses])],
        },
    }


def _capital_section(capital: xr.Dataset) -> dict[str, Any]:
    """The section on capital. `capital` must have no dimensions but `risk` and `year`."""
    today = todays_figures(capital)
    figures = {name: figure(today.sel(figure=name), "value") for name in today["figure"].values.tolist()}
    rows = [[_label(name), own] for name, own in figures.items()]
    run_off = {risk: capital[["charge", "charge_stderr"]].sel(risk=risk) for risk in CORRELATIONS}
    years = range(capital.sizes["year"])
    series = [("life capital", [figure(capital.isel(year=t), "life_scr") for t in years])]
    series += [(risk, [figure(own.isel(year=t), "charge") for t in years]) for risk, own in run_off.items()]
    sums = [list(figures).index(name) for name in ("life_scr", "technical_provisions")]
    return {
        "title": CAPITAL_TITLE,
        "texts": ["Lapse is the largest of the three charges above it.", *capital_notes(capital)],
        "tables": [{"headings": ["", "Today"], "rows": rows, "sums": sums}],
        "bars": {"labels": list(RISKS), "series": [("Charges", [figures[risk] for risk in RISKS])]},
        "lines": {"caption": "Run-off", "years": list(years), "series": series},
    }


def _label(name: str) -> str:
    return _CAPITAL_LABELS.get(name, name.replace("_", " ").capitalize())


def _table(headings: list[str], rows: list[_Row], figures: list[list[Figure]]) -> dict[str, Any]:
    cells = [[*row.labels, *own] for row, own in zip(rows, figures)]
    return {"headings": headings, "rows": cells, "sums": [k for k, row in enumerate(rows) if row.is_sum]}
