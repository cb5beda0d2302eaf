"""One HTML file of charts that works offline. The drawing is done by the scripts beside this file."""

from collections.abc import Sequence
from functools import partial
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr
from jinja2 import Environment
from plotly.offline import get_plotlyjs

from lifegrid.contract import Status
from lifegrid.errors import InputError, counted, warn
from lifegrid.inputs.locations import replacing
from lifegrid.outputs.meanings import LABELS, as_shown, meanings_of, parameter_meanings
from lifegrid.outputs.provenance import assumptions, product_text, readings
from lifegrid.outputs.report.book import book_data, largest_cases, terms_of
from lifegrid.outputs.report.packing import Packer, opening_cell, sampled_grid
from lifegrid.outputs.report.summary import summary_of
from lifegrid.results.filters import Filters
from lifegrid.results.parts import (
    Datasets,
    Results,
    captions_of,
    parts_of,
    remarks_on,
    require_effect_in,
    results_from,
)
from lifegrid.results.selection import (
    axes_of,
    caveats,
    has_count_as_label,
    headline,
    is_book,
    is_money,
    study_of,
    with_errors,
)
from lifegrid.results.slices import require_dimensions, with_dimensions
from lifegrid.store.control_totals import stored_in
from lifegrid.study.parts import WHOLE, for_each_part, in_part

_MOST_BYTES = 9_900_000  # of which Plotly takes half
_MOST_NUMBERS = 280_000  # in each of two sets
_MOST_LABELS = 500  # on one axis, since each is an entry in a menu
_MOST_ROWS = 200  # of a table of assumptions
_LONGEST_TEXT = 2000
_SCRIPTS = ("drawing.js", "values.js", "book.js", "cell.js", "summary.js", "start.js")
_FURTHER_VARIABLES = (
    "value_ratio",
    "sensitivity",
    "present_value",
    "price_no_default",
    "policies_no_default",
)
_BY_YEAR = ("surrender_trigger", "guarantee")


def write_report(results: Results, name: str, location: str, where: Filters = ()) -> None:
    """Write the page. `where` are the filters that gave `results`; one that changes nothing is refused."""
    parts = for_each_part(parts_of(results), _checked)
    shown = [name for dataset in parts.values() for names in _contents(dataset) for name in names]
    try:
        require_effect_in(results_from(parts), where, list(dict.fromkeys(shown)))
    except InputError as error:
        raise InputError(str(error).replace("choose with", "show or export those with")) from None

    files, size_factor = resources.files(__package__), 1 / len(parts)
    page = Environment(autoescape=True).from_string(files.joinpath("page.html").read_text("utf-8"))
    script = "\n".join(files.joinpath(name).read_text("utf-8") for name in _SCRIPTS)
    captions, summary = captions_of(next(iter(parts.values()))), _summary(parts)
    shared: dict[str, Any] = {
        "currency": captions.get("currency", "currency"),
        "summary": summary,
        "glossary": LABELS,
    }
    # Flows add up to the liability only if none was left out. Every product has at least five.
    shared["allFlows"] = all(each.name != "flow" for each in where) and all(
        own.sizes.get("flow", 0) >= 5 for own in parts.values()
    )
    shared["statuses"] = [status.name for status in Status]
    while True:  # only long labels, or a great many, take a second round
        data = for_each_part(parts, partial(_page_data, size_factor=size_factor))
        content = page.render(
            title=", ".join([captions.get("title", name), *map(str, where)]),
            thinned=[in_part(part, text) for part in parts for text in _omissions(parts[part], data[part])],
            data=shared | {"parts": [own | {"name": part} for part, own in data.items()]},
            plotly=get_plotlyjs(),
            script=script,
            assumptions={part: _assumption_tables(own, size_factor) for part, own in parts.items()},
            **_heading(parts),
        ).encode()
        if len(content) <= _MOST_BYTES or size_factor < 0.01:
            break
        size_factor /= 2
    with replacing(location) as path:
        path.write_bytes(content)


def _checked(dataset: xr.Dataset) -> xr.Dataset:
    """The dataset made ready for a report. Refuses one that lacks its main variables or a dimension."""
    dataset = with_dimensions(dataset)
    if not headline(dataset):
        raise InputError("a report needs the model's main variables, and this dataset has none of them")
    require_dimensions(dataset)
    if has_count_as_label(dataset):
        warn("count is a label in this store, so the report counts each case once")
        return dataset.rename_vars(count="count (a label)")
    return dataset


def _summary(parts: Datasets) -> dict[str, Any] | None:
    """The summary of a book of policies in force, at the page's opening cell. None for other results."""
    if any("liability" not in own for own in parts.values()) or (
        WHOLE in parts and not is_book(parts[WHOLE])
    ):
        return None
    place = {
        axis: dataset[axis].values.tolist()[position]
        for dataset in reversed(parts.values())
        for axis, position in opening_cell(dataset).items()
        if axis != "stress"
    }
    return summary_of(parts, place)


def _heading(parts: Datasets) -> dict[str, Any]:
    """What the page says under its title."""
    studies = [study_of(dataset) for dataset in parts.values()]
    dates = (study["parameters"].get("valuation_date") for study in studies)
    statuses = np.concatenate([dataset["status"].values.ravel() for dataset in parts.values()])
    counts = np.bincount(statuses, minlength=len(Status))
    controls = {part: kept for part, own in parts.items() if (kept := stored_in(own.attrs))}
    doubts = [
        in_part(part, doubt[:_LONGEST_TEXT]) for part, kept in controls.items() for doubt in kept.doubts
    ]
    return {
        "models": f"Model {studies[0]['model']}"
        if WHOLE in parts
        else f"A book of {counted(len(parts), 'part')}",
        "valuation_date": " and ".join(dict.fromkeys(date for date in dates if isinstance(date, str))),
        "counts": [(status.name, f"{count:,}") for status, count in zip(Status, counts) if count],
        "doubts": [f"{doubt}." for doubt in doubts[:_MOST_ROWS]]
        + remarks_on(results_from(parts))[:_MOST_ROWS],
    }


def _measures(dataset: xr.Dataset) -> list[str]:
    """The variables that the page charts: the main ones, and a product's further sums of money."""
    own = {*axes_of(dataset), "behaviour"}
    further = sorted(str(name) for name, variable in dataset.data_vars.items() if set(variable.dims) == own)
    return list(dict.fromkeys([*headline(dataset), *(name for name in further if is_money(dataset, name))]))


def _contents(dataset: xr.Dataset) -> tuple[list[str], list[str]]:
    """The page's variables: those of the overview, and those by date, which may cover fewer cells."""
    beside = [name for name in (*_FURTHER_VARIABLES, "profit_no_default") if name in dataset]
    overview = [*with_errors(dataset, [*_measures(dataset), *beside]), "status"]
    overview += [name for name in _BY_YEAR if name in dataset and "year" in dataset[name].dims]
    options = dataset["option"].values.tolist() if "option" in dataset.dims else []
    detail = [name for name in (*options, "exercise_probability", "cash_flow", "in_force") if name in dataset]
    # A heat map has no room for an error band.
    lines = [name for name in detail if name in options and dataset[name].ndim == dataset["status"].ndim + 1]
    return overview, list(dict.fromkeys([*detail, *with_errors(dataset, lines)]))


def _page_data(dataset: xr.Dataset, size_factor: float) -> dict[str, Any]:
    """The data of one part for the page's scripts, thinned to fit `size_factor`."""
    measures, (overview, detail) = _measures(dataset), _contents(dataset)
    money = [name for name in measures if is_money(dataset, name)]
    meanings, start = meanings_of(dataset), opening_cell(dataset)
    packer, most_labels = Packer(meanings, start, size_factor), max(int(_MOST_LABELS * size_factor), 2)
    places, most = sampled_grid(dataset, start, most_labels), _MOST_NUMBERS
    data: dict[str, Any] = {"book": None, "terms": None}
    if "case" in dataset.dims:
        if money:
            parts = [
                name for name in ("present_value", "premiums_pv", "profit_no_default") if name in dataset
            ]
            data["book"] = book_data(dataset, money, parts, places, packer)
            places = {axis: np.array(own) for axis, own in data["book"]["totals"]["places"].items()}
        places["case"], most = largest_cases(dataset, money, start, most_labels), most * 3 // 4
    places = packer.thinned(dataset, overview, places, most)
    if "case" in places:
        start = start | {"case": int(places["case"][0])}
        data["terms"] = terms_of(dataset, places["case"], packer)
    return data | {
        "axes": axes_of(dataset),
        "start": start,
        "about": {name: meaning._asdict() for name, meaning in meanings.items()},
        "notes": caveats(dataset, overview),
        "measures": measures,
        "money": money,
        "overview": packer.packed(dataset, overview, places),
        "detail": packer.packed(dataset, detail, packer.thinned(dataset, detail, places, most)),
    }


def _omissions(dataset: xr.Dataset, data: dict[str, Any]) -> list[str]:
    """A phrase for each axis of the grid of which the page holds only some values."""
    places = (data["book"]["totals"] if data["book"] else data["overview"])["places"]
    return [
        f"{len(own):,} of the {dataset.sizes[axis]:,} values of {axis}"
        for axis, own in places.items()
        if len(own) < dataset.sizes[axis]
    ]


def _assumption_tables(dataset: xr.Dataset, size_factor: float) -> dict[str, Any]:
    """The tables at the foot of the page."""
    study, meanings = study_of(dataset), parameter_meanings(dataset)

    def cut(text: str, most: int = _LONGEST_TEXT) -> str:
        most = max(int(most * size_factor), 100)
        return text if len(text) <= most else text[:most] + "…"

    def rows(table: Sequence[Sequence[str]]) -> list[list[str]]:
        more = [["…", f"and {len(table) - _MOST_ROWS:,} more"]] if len(table) > _MOST_ROWS else []
        return [*([cut(cell) for cell in row] for row in table[:_MOST_ROWS]), *more]

    def setting(name: str, value: Any) -> str:
        return as_shown(
            value[:200] if isinstance(value, list) else value, name in meanings and meanings[name].rate
        )

    kept = stored_in(dataset.attrs)
    given = study["parameters"] | {name: own for name, own in study["grid"].items() if name != "stress"}
    return {
        "model": study["model"],
        "parameters": rows(
            [
                (
                    name,
                    ("on the grid: " if name in study["grid"] else "") + cut(setting(name, value), 400),
                    meanings[name].text if name in meanings else "",
                )
                for name, value in given.items()
            ]
        ),
        "stresses": rows(
            [
                (label, "; ".join(f"{n} {setting(n, how)}" for n, how in stress.items() if how is not None))
                for label, stress in study.get("stresses", {}).items()
            ]
        ),
        "readings": rows(list(readings(dataset).items())),
        "control_totals": None if kept is None else rows([(own.name, own.text) for own in kept.totals]),
        "readings_kept": "readings" in dataset.attrs,
        "product": cut(product_text(dataset), 20 * _LONGEST_TEXT),
        "provenance": rows(
            [
                row
                for row in assumptions(dataset)
                if not row[0].startswith(("parameters.", "grid.", "stresses.", "read "))
            ]
        ),
    }
