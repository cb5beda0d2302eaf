"""The arrays, coordinates and attributes that a study's results have."""

import json
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from lifegrid.store.blocks import USED, Index, RowFormat, Status
from lifegrid.store.control_totals import control_totals
from lifegrid.store.inputs_used import inputs_used
from lifegrid.store.names import column_names
from lifegrid.study import Study
from lifegrid.version import __version__

FORMAT = 1
ROOT = "zarr.json"
_LIBRARIES = ("numpy", "scipy", "numba", "zarr", "xarray", "distributed", "pymort")
BOOKKEEPING: dict[str, np.dtype] = {"status": np.dtype("int8"), "paths": np.dtype("<i8")}
VALUES = np.dtype("<f8")


class Described(NamedTuple):
    dims: tuple[str, ...]
    attrs: dict[str, Any]


class Coordinate(NamedTuple):
    dim: str
    values: np.ndarray
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Schema:
    axes: tuple[str, ...]
    shape: Index
    variables: dict[str, Described]  # each has the axes first, and then its own dimensions
    coordinates: dict[str, Coordinate]
    attrs: dict[str, Any]
    afterwards: dict[str, float]

    @cached_property
    def row(self) -> RowFormat:
        shapes = {
            name: tuple(len(self.coordinates[dim].values) for dim in variable.dims)
            for name, variable in sorted(self.variables.items())
            if name not in BOOKKEEPING
        }
        return RowFormat(shapes, self.afterwards)


@cache
def _library_versions() -> str:
    return json.dumps({name: version(name) for name in _LIBRARIES})


def _array(labels: Sequence[Any]) -> np.ndarray:
    if len(labels) and isinstance(labels[0], str):
        return np.array(labels, dtype=object)
    return np.array(labels, dtype=None if len(labels) else np.int64)


def schema_of(study: Study) -> Schema:
    layout = study.layout()
    coordinates = {
        axis.name: Coordinate(axis.name, _array(axis.labels), {"long_name": study.meaning(axis.name)})
        for axis in study.axes
    }
    variables, afterwards = {}, dict[str, float]()
    for name, long_name, units, dims, simulated, filling, *_ in layout.variables:
        afterwards |= dict.fromkeys([name, f"{name}_stderr"], filling)
        if name in coordinates:
            if coordinates[name].values.dtype != object:
                continue  # the axis stands for the output
            name += USED  # an axis that has "fair" on it cannot
        variables[name] = Described(dims, {"long_name": long_name, "units": units})
        if simulated:
            variables[f"{name}_stderr"] = Described(
                dims, {"long_name": f"standard error of {name}", "units": units}
            )
    flags = {
        "flag_values": [int(flag) for flag in Status],
        "flag_meanings": " ".join(flag.name for flag in Status),
    }
    variables["status"] = Described((), {"long_name": "state of the cell", "units": "1", **flags})
    variables["paths"] = Described((), {"long_name": "Monte Carlo paths used", "units": "1"})
    for dim, labels in layout.labels.items():
        coordinates[dim] = Coordinate(dim, _array(labels), {"long_name": dim.replace("_", " ")})

    for axis in study.axes:
        columns = axis.columns()
        names = column_names(columns, [*variables, *coordinates])
        for (name, described), labels in zip(names, columns.values()):
            coordinates[name] = Coordinate(axis.name, _array(labels), described)

    attrs = {
        "lifegrid_format": FORMAT,
        "lifegrid_version": __version__,
        "libraries": _library_versions(),
        "study": json.dumps(study.describe()),
        "fingerprint": study.fingerprint,
        "readings": json.dumps(study.readings),
        "control_totals": control_totals(study).to_json(),
        "inputs_used": json.dumps(inputs_used(study), separators=(",", ":")),
    }
    return Schema(
        tuple(axis.name for axis in study.axes), study.shape, variables, coordinates, attrs, afterwards
    )


def skeleton(schema: Schema, block: Index) -> dict[str, bytes]:
    """Every file of an empty store, as Zarr itself writes them."""
    import zarr
    from zarr.codecs import Crc32cCodec, ZstdCodec
    from zarr.storage import MemoryStore

    files: dict[str, Any] = {}
    memory = MemoryStore(files)
    options: dict[str, Any] = {
        "compressors": [ZstdCodec(level=1), Crc32cCodec()],
        "config": {"write_empty_chunks": True},
    }
    group = zarr.create_group(memory, zarr_format=3, attributes=schema.attrs)
    for name, (dim, values, attrs) in schema.coordinates.items():
        dtype: Any = str if values.dtype == object else values.dtype
        array = group.create_array(
            name,
            shape=values.shape,
            chunks=(max(len(values), 1),),
            dtype=dtype,
            dimension_names=[dim],
            attributes=attrs,
            **options,
        )
        array[:] = values
    labels = " ".join(name for name, coordinate in schema.coordinates.items() if name != coordinate.dim)
    inner = schema.row.shapes
    for name, (dims, attrs) in schema.variables.items():
        group.create_array(
            name,
            shape=(*schema.shape, *inner.get(name, ())),
            chunks=(*block, *(max(size, 1) for size in inner.get(name, ()))),
            dtype=BOOKKEEPING.get(name, VALUES),
            fill_value=0 if name in BOOKKEEPING else np.nan,
            dimension_names=[*schema.axes, *dims],
            attributes=attrs | ({"coordinates": labels} if labels else {}),
            **options,
        )
    # Metadata never changes after this, so the consolidated copy, which xarray wants, cannot go stale.
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Consolidated metadata")
        zarr.consolidate_metadata(memory)
    return {key: buffer.to_bytes() for key, buffer in files.items()}
