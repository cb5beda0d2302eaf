"""The arrays, coordinates and attributes that a study's results have."""

import json
import warnings
from dataclasses import dataclass
from functools import cache, cached_property
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import Layout, Status
from lifegrid.montecarlo.sampling import REPLICATES
from lifegrid.store.blocks import USED, Index, RowFormat
from lifegrid.store.control_totals import control_totals
from lifegrid.store.encoding import BOOKKEEPING, VALUES, coordinate_chunk
from lifegrid.store.inputs_used import inputs_used
from lifegrid.store.names import column_names
from lifegrid.store.presentation import PRESENTATION, presentation_for
from lifegrid.store.variables import attrs_of, stderr_attrs
from lifegrid.study import Study
from lifegrid.version import __version__

FORMATS = (1, 2)  # format 2 is format 1 with totals, or with parts
TOTALS = "totals"  # an attribute of the root, which describes them
ROOT = "zarr.json"
_LIBRARIES = ("numpy", "scipy", "numba", "zarr", "xarray", "distributed", "pymort")


class VariableSchema(NamedTuple):
    """A variable's own dimensions, and its attributes."""

    dims: tuple[str, ...]
    attrs: dict[str, Any]


@dataclass(frozen=True)
class Coordinate:
    dim: str
    labels: Column  # all text, or all numbers of one type
    attrs: dict[str, Any]

    @property
    def is_text(self) -> bool:
        return self.labels.values.dtype.kind not in "if"

    @property
    def variable(self) -> tuple[str, np.ndarray, dict[str, Any]]:
        """The (dimension, labels, attributes) from which xarray makes a coordinate."""
        return self.dim, self.labels.array(object if self.is_text else None), self.attrs

    @cached_property
    def chunk(self) -> bytes:
        return coordinate_chunk(self.labels)


class TotalsSchema(NamedTuple):
    """The variables that workers add up, replicate by replicate, for each group of cases."""

    variables: dict[str, VariableSchema]
    labels: dict[str, list[Any]]  # of their dimensions
    groups: int

    @property
    def row(self) -> RowFormat:
        sizes = {dim: len(labels) for dim, labels in self.labels.items()}
        return RowFormat(
            {name: (*map(sizes.__getitem__, own.dims), REPLICATES) for name, own in self.variables.items()}
        )

    @classmethod
    def from_json(cls, text: str) -> "TotalsSchema":
        given = json.loads(text)
        variables = {
            name: VariableSchema(tuple(dims), attrs) for name, (dims, attrs) in given["variables"].items()
        }
        return cls(**given | {"variables": variables})


@dataclass(frozen=True)
class Schema:
    """All that a study's store has before any cell is written."""

    axes: tuple[str, ...]
    shape: Index
    variables: dict[str, VariableSchema]  # each has the axes first, and then its own dimensions
    coordinates: dict[str, Coordinate]
    attrs: dict[str, Any]
    afterwards: dict[str, float]
    totals: TotalsSchema | None = None

    @cached_property
    def row(self) -> RowFormat:
        shapes = {
            name: tuple(len(self.coordinates[dim].labels) for dim in variable.dims)
            for name, variable in sorted(self.variables.items())
            if name not in BOOKKEEPING
        }
        return RowFormat(shapes, self.afterwards)


@cache
def _library_versions() -> str:
    return json.dumps({name: version(name) for name in _LIBRARIES})


def _of_one_type(labels: Column) -> Column:
    """The labels as text, or else as numbers of one NumPy type."""
    if labels.values.dtype != object or (len(labels) and isinstance(labels[0], str)):
        return labels
    return Column(np.array(labels.values.tolist(), None if len(labels) else np.int64), labels.codes)


def _totals_schema(study: Study, layout: Layout) -> TotalsSchema | None:
    if study.totals is None:
        return None
    layout = study.layout(study.outputs_with_totals) if study.totals.outputs else layout
    adding = [variable for variable in layout.variables if variable.adds]
    return TotalsSchema(
        {variable.name: VariableSchema(variable.dims, attrs_of(variable)) for variable in adding},
        {dim: list(layout.labels[dim]) for variable in adding for dim in variable.dims},
        len(study.totals.groups.values),
    )


def schema_of(study: Study) -> Schema:
    layout = study.layout(study.outputs)
    totals = _totals_schema(study, layout)
    coordinates = {
        axis.name: Coordinate(axis.name, _of_one_type(axis.labels), {"long_name": study.meaning(axis.name)})
        for axis in study.axes
    }
    variables, afterwards = {}, dict[str, float]()
    for variable in layout.variables:
        name = variable.name
        afterwards |= dict.fromkeys([name, f"{name}_stderr"], variable.afterwards)
        if variable.totals_only:
            continue
        if name in coordinates:
            if not coordinates[name].is_text:
                continue  # the axis stands for the output
            name += USED  # an axis that has "fair" on it cannot
        variables[name] = VariableSchema(variable.dims, attrs_of(variable))
        if variable.simulated:
            variables[f"{name}_stderr"] = VariableSchema(
                variable.dims, stderr_attrs(name, variables[name].attrs)
            )
    flags = {
        "flag_values": [int(flag) for flag in Status],
        "flag_meanings": " ".join(flag.name for flag in Status),
    }
    variables["status"] = VariableSchema((), {"long_name": "state of the cell", "units": "1", **flags})
    variables["paths"] = VariableSchema((), {"long_name": "Monte Carlo paths used", "units": "1"})
    for dim, labels in layout.labels.items():
        if totals is None or any(dim in own.dims for own in variables.values()):
            coordinates[dim] = Coordinate(
                dim, _of_one_type(Column.of(labels)), {"long_name": dim.replace("_", " ")}
            )

    for axis in study.axes:
        columns = axis.columns()
        names = column_names(
            columns, [*variables, *coordinates, *([*totals.variables, *totals.labels] if totals else [])]
        )
        for (name, described), column in zip(names, columns.values()):
            coordinates[name] = Coordinate(axis.name, _of_one_type(column), described)

    attrs = {
        "lifegrid_format": 1 if totals is None else 2,
        "lifegrid_version": __version__,
        "libraries": _library_versions(),
        "study": json.dumps(study.describe()),
        "fingerprint": study.fingerprint,
        "readings": json.dumps(study.readings),
        "control_totals": control_totals(study).to_json(),
        "inputs_used": json.dumps(inputs_used(study), separators=(",", ":")),
        PRESENTATION: presentation_for(study.model, {n: own.dims for n, own in variables.items()}).to_json(),
    }
    if totals is not None:
        attrs[TOTALS] = json.dumps(totals._asdict())
    return Schema(
        tuple(axis.name for axis in study.axes),
        study.shape,
        variables,
        coordinates,
        attrs,
        afterwards,
        totals,
    )


def empty_store_files(schema: Schema, block: Index) -> dict[str, bytes]:
    """Every file of an empty store, with its metadata as Zarr itself writes it."""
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
    for name, coordinate in schema.coordinates.items():
        dtype: Any = str if coordinate.is_text else coordinate.labels.values.dtype
        group.create_array(
            name,
            shape=(len(coordinate.labels),),
            chunks=(max(len(coordinate.labels), 1),),
            dtype=dtype,
            dimension_names=[coordinate.dim],
            attributes=coordinate.attrs,
            **options,
        )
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
    chunks = {f"{name}/c/0": own.chunk for name, own in schema.coordinates.items() if len(own.labels)}
    return {key: buffer.to_bytes() for key, buffer in files.items()} | chunks
