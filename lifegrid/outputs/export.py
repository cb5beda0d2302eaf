"""Writing results to CSV, Excel, Parquet or netCDF, a piece at a time."""

import itertools
import logging
import math
import os
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePath

import pandas as pd
import xarray as xr

from lifegrid.errors import InputError
from lifegrid.inputs.locations import replacing
from lifegrid.outputs.tables import by_shape, joined_frames, long_frames
from lifegrid.results.filters import Filters
from lifegrid.results.parts import Results, parts_of, require_effect_in, results_from, variables_by_part
from lifegrid.results.selection import axes_of, table_rows, with_errors
from lifegrid.results.slices import with_dimensions
from lifegrid.store.blocks import block_shape

log = logging.getLogger("lifegrid")
Frames = Iterator[pd.DataFrame]


def export(
    results: Results, names: Sequence[str], location: str, where: Filters = (), inputs: Results | None = None
) -> None:
    """Write the variables `names` to a file, in the format of its ending.

    With no `names` it writes all variables, or for CSV and Parquet all that fit beside the main one.
    `inputs` are the results that totals were made from, whose assumptions a workbook then gives.
    """
    ending, parts = PurePath(location).suffix.lower(), parts_of(results)
    chosen = variables_by_part(results, names)
    parts = {part: with_dimensions(parts[part]) for part in chosen}
    results = results_from(parts)
    if ending in (".nc", ".nc4", ".xlsx"):
        require_effect_in(results, where, names or [str(n) for own in parts.values() for n in own.data_vars])
        if ending == ".xlsx":
            from lifegrid.outputs.workbook import write_workbook

            write_workbook(results, names, location, results if inputs is None else inputs)
            return
        with replacing(location) as path:
            for part, dataset in parts.items():
                kept = [*dict.fromkeys([*with_errors(dataset, names), "status"])]
                _write_netcdf(dataset[kept] if names else dataset, path, part)
        return
    if ending not in _WRITERS:
        raise InputError(f"{location}: the file's name must end in .csv, .xlsx, .parquet or .nc")
    if not names:
        shapes = {part: by_shape(dataset) for part, dataset in parts.items()}
        chosen = {part: main for part, (main, *_) in shapes.items()}
        if left := {name: None for _, *others in shapes.values() for shape in others for name in shape}:
            log.info("These have dimensions of their own, so export each with --var: %s", ", ".join(left))
    require_effect_in(results, where, [name for own in chosen.values() for name in own])
    rows = sum(table_rows(parts[part], own) for part, own in chosen.items())
    frames = joined_frames({part: long_frames(parts[part], own) for part, own in chosen.items()})
    with replacing(location) as path:
        _WRITERS[ending](frames, path, results)
    log.info("Wrote %s rows to %s", f"{rows:,}", location)


def _escape_formula(cell: str) -> str:
    """Put an apostrophe before a CSV cell that a spreadsheet would otherwise run as a formula."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _write_csv(frames: Frames, path: Path, results: Results) -> None:
    parts = parts_of(results)
    coordinates = [item for dataset in parts.values() for item in dataset.coords.items()]
    labels = (own.values for _, own in coordinates if own.dtype.kind not in "if")
    text = "".join(map(str, itertools.chain(parts, (name for name, _ in coordinates), *labels)))
    encoding = "utf-8" if text.isascii() else "utf-8-sig"  # Excel needs the byte order mark
    # Python quotes a carriage return only if it ends lines with one. Unquoted, it would split a row.
    line_end = "\r\n" if "\r" in text else os.linesep
    with path.open("w", encoding=encoding, newline="") as file:
        for number, frame in enumerate(frames):
            for name in frame.select_dtypes(exclude="number"):
                frame[name] = frame[name].map(_escape_formula)
            frame.rename(columns=_escape_formula).to_csv(
                file, index=False, header=number == 0, lineterminator=line_end
            )


def _write_parquet(frames: Frames, path: Path, results: Results) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = pa.Table.from_pandas(next(frames), preserve_index=False)
    schema = first.schema.with_metadata({key: str(value) for key, value in results.attrs.items()})
    with pq.ParquetWriter(path, schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))


def _write_netcdf(dataset: xr.Dataset, path: Path, part: str) -> None:
    """Write one part's results to a netCDF file. Each part of a mixed book is added as a group."""
    import dask

    axes = axes_of(dataset)
    shape = tuple(dataset.sizes[axis] for axis in axes)
    per_cell = max(variable.size for variable in dataset.data_vars.values()) // math.prod(shape)
    texts = {
        name: (c.dims, c.values.astype(object), c.attrs)
        for name, c in dataset.coords.items()
        if c.dtype.kind in "TO"
    }
    chunked = dataset.drop_encoding().chunk(dict(zip(axes, block_shape(shape, 2_000_000 // per_cell))))
    with dask.config.set(scheduler="synchronous"):
        chunked.assign_coords(texts).to_netcdf(
            path, "a" if path.exists() else "w", group=part or None, engine="h5netcdf"
        )


_WRITERS: dict[str, Callable[[Frames, Path, Results], None]] = {
    ".csv": _write_csv,
    ".parquet": _write_parquet,
}
