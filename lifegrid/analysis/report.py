"""One HTML file of charts that works offline. The drawing is done by report.js."""

import base64
import math
from collections.abc import Sequence
from importlib import resources
from typing import Any

import numpy as np
import xarray as xr
from jinja2 import Environment
from plotly.offline import get_plotlyjs

from lifegrid.analysis.export import assumptions
from lifegrid.analysis.selection import axes_of, headline, pieces, study_of, with_errors
from lifegrid.analysis.tables import label_text
from lifegrid.inputs.locations import replacing
from lifegrid.store.blocks import Status

# With Plotly's 5 MB, two sets of this many numbers keep the page under 10 MB.
_MOST_NUMBERS = 330_000
_MOST_LABELS = 500  # on one axis, since each is an entry in a menu
_LONGEST_TEXT = 2000


def write_report(dataset: xr.Dataset, title: str, location: str) -> None:
    main = [*headline(dataset), *(["sensitivity"] if "sensitivity" in dataset else [])]
    by_date = [
        str(name)
        for name in (*dataset.coords.get("option", xr.DataArray([])).values, "guarantee")
        if name in dataset
    ]
    # A heat map has no room for an error band.
    by_date = [
        n
        for name in by_date
        for n in with_errors(dataset, [name])[: 1 if _own_dims(dataset, name) > 1 else 2]
    ]
    overview, detail = _packed(dataset, [*with_errors(dataset, main), "status"]), _packed(dataset, by_date)
    data = {
        "axes": axes_of(dataset),
        "meanings": {axis: dataset[axis].attrs.get("long_name", axis) for axis in axes_of(dataset)},
        "headline": headline(dataset),
        "statuses": [status.name for status in Status],
        "overview": overview,
        "detail": detail,
    }
    counts = np.zeros(len(Status), int)
    for piece in pieces(dataset[["status"]], axes_of(dataset)):
        counts += np.bincount(piece["status"].values.ravel(), minlength=len(Status))

    files = resources.files(__package__)
    page = Environment(autoescape=True).from_string(files.joinpath("report.html").read_text("utf-8"))
    text = page.render(
        title=title,
        model=study_of(dataset)["model"],
        counts=[(status.name, f"{count:,}") for status, count in zip(Status, counts) if count],
        thinned=[
            f"{len(overview['labels'][axis]):,} of the {dataset.sizes[axis]:,} values of {axis}"
            for axis in axes_of(dataset)
            if len(overview["labels"][axis]) < dataset.sizes[axis]
        ],
        assumptions=[
            (k, v if len(v) <= _LONGEST_TEXT else v[:_LONGEST_TEXT] + "…") for k, v in assumptions(dataset)
        ],
        data=data,
        plotly=get_plotlyjs(),
        script=files.joinpath("report.js").read_text("utf-8"),
    )
    with replacing(location) as path:
        path.write_text(text, "utf-8")


def _own_dims(dataset: xr.Dataset, name: str) -> int:
    return dataset[name].ndim - dataset["status"].ndim


def _packed(dataset: xr.Dataset, names: Sequence[str]) -> dict[str, Any]:
    """These variables on as many evenly spaced cells as there is room for."""
    axes = axes_of(dataset)
    per_cell = sum(dataset[name].size for name in names) // dataset["status"].size
    sizes = {axis: min(dataset.sizes[axis], _MOST_LABELS) for axis in axes}
    while math.prod(sizes.values()) > max(_MOST_NUMBERS // max(per_cell, 1), 1):
        longest = max(sizes, key=lambda axis: sizes[axis])
        sizes[longest] -= 1
    places = {
        axis: np.linspace(0, dataset.sizes[axis] - 1, size).round().astype(int)
        for axis, size in sizes.items()
    }
    thinned = dataset[list(names)].reset_coords(drop=True).isel(places, missing_dims="ignore").compute()
    labels = {str(dim): thinned[dim].values.tolist() for dim in thinned.dims}
    return {
        "places": {axis: chosen.tolist() for axis, chosen in places.items()},
        "labels": {
            dim: [x[:200] if isinstance(x, str) else float(label_text(x)) for x in xs]
            for dim, xs in labels.items()
        },
        "variables": {
            name: {
                "dims": variable.dims,
                "meaning": variable.attrs["long_name"],
                "values": base64.b64encode(variable.values.astype("<f4").tobytes()).decode(),
            }
            for name, variable in thinned.data_vars.items()
        },
    }
