"""Encoding variables for the report's page, on as many cells as its limit on size allows."""

import base64
import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from lifegrid.contract import Status
from lifegrid.outputs.meanings import Meaning, as_shown
from lifegrid.results.selection import axes_of
from lifegrid.study.variations import BASE

Positions = dict[str, np.ndarray]  # positions along each axis. Those of the cases are in order of importance


def opening_cell(dataset: xr.Dataset) -> dict[str, int]:
    """The cell that the page shows first: the grid's middle under base, or the nearest with values."""
    status = dataset["status"].variable
    valued = (status == Status.ok).any("case") if "case" in status.dims else status == Status.ok
    middle, distance = {}, xr.Variable((), np.float32(0))
    for axis in map(str, valued.dims):
        labels = dataset[axis].values
        ranks = np.argsort(np.argsort(labels)) if labels.dtype.kind in "if" else np.arange(len(labels))
        if axis == "stress":
            away = 1e3 * (labels != BASE)
        else:
            away = np.abs(ranks - (len(labels) - 1) // 2) / len(labels)
        middle[axis] = int(away.argmin())
        distance = distance + xr.Variable(axis, away.astype("f4"))
    if valued.isel(middle) or not valued.any():
        return middle
    nearest = np.where(valued.values, distance.values, np.inf).argmin()
    return dict(zip(middle, map(int, np.unravel_index(nearest, valued.shape))))


def _evenly_spaced(places: np.ndarray, size: int, kept: int) -> np.ndarray:
    """`size` of the positions, evenly spaced, with `kept` in place of the one nearest to it."""
    chosen = places[np.linspace(0, len(places) - 1, size).round().astype(int)]
    chosen[np.abs(chosen - kept).argmin()] = kept
    return chosen


@dataclass(frozen=True)
class Packer:
    """Turns variables and labels into the page's data, within its limit on size."""

    meanings: Mapping[str, Meaning]
    start: Mapping[str, int]  # the page opens here, so every set holds it
    size_factor: float  # 1, or less if the page came out too large

    def text(self, name: str, label: Any) -> str:
        """A label of `name` as the page shows it, with the middle cut out of a long one."""
        text = as_shown(label, name in self.meanings and self.meanings[name].rate)
        most = max(int(120 * self.size_factor), 20)
        return text if len(text) <= most else f"{text[: most // 2]}…{text[-most // 2 :]}"

    def thinned(self, dataset: xr.Dataset, names: Sequence[str], within: Positions, most: int) -> Positions:
        """Thin the positions `within` until the variables fit in `most` numbers. Stresses go last."""
        per_cell = sum(dataset[name].size for name in names) // dataset["status"].size
        sizes = {axis: len(within[axis]) for axis in axes_of(dataset) if axis in within}
        unthinned = dataset["status"].size // math.prod(dataset.sizes[axis] for axis in sizes)
        while math.prod(sizes.values()) > max(most * self.size_factor // max(per_cell * unthinned, 1), 1):
            sizes[
                max(sizes, key=lambda axis: min(sizes[axis], 1.5) if axis == "stress" else sizes[axis])
            ] -= 1
        return {
            axis: within[axis][:size]
            if axis == "case"
            else _evenly_spaced(within[axis], size, self.start[axis])
            for axis, size in sizes.items()
        }

    def packed(
        self, dataset: xr.Dataset, names: Sequence[str], places: Positions, dtype: str = "<f4"
    ) -> dict[str, Any]:
        """Encode the variables at these positions, with labels. Values are base64, in row-major order."""
        places = {axis: np.sort(chosen) for axis, chosen in places.items()}
        part = dataset[list(names)].reset_coords(drop=True).isel(places, missing_dims="ignore").compute()
        labels = {str(dim): part[dim].values.tolist() for dim in part.dims}
        texts = {dim: [self.text(dim, label) for label in own] for dim, own in labels.items()}
        return {
            "places": {axis: chosen.tolist() for axis, chosen in places.items()},
            "texts": texts,
            "numbers": {
                dim: own for dim, own in labels.items() if part[dim].dtype.kind in "if" and dim != "case"
            },
            "double": dtype == "<f8",
            "variables": {
                name: {
                    "dims": variable.dims,
                    "values": base64.b64encode(variable.values.astype(dtype).tobytes()).decode(),
                }
                for name, variable in part.data_vars.items()
            },
        }


def sampled_grid(dataset: xr.Dataset, start: Mapping[str, int], most: int) -> Positions:
    """At most `most` positions on each axis of the grid, which include those in `start`."""
    return {
        axis: _evenly_spaced(np.arange(dataset.sizes[axis]), min(dataset.sizes[axis], most), place)
        for axis, place in start.items()
    }
