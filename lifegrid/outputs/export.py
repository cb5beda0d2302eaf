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
from lifegrid.outputs.tables import by_shape, long_frames
from lifegrid.results.filters import Filters, require_effect
from lifegrid.results.selection import axes_of, table_dims, with_errors
from lifegrid.results.slices import with_dimensions
from lifegrid.store.blocks import block_shape

log = logging.getLogger("lifegrid")
Frames = Iterator[pd.DataFrame]


def export(dataset: xr.Dataset, names: Sequence[str], location: str, where: Filters = ()) -> None:
    """With no `names`: all variables, or for CSV and Parquet all that fit beside the main one."""
    ending, dataset = PurePath(location).suffix.lower(), with_dimensions(dataset)
    if ending in (".nc", ".nc4"):
        require_effect(dataset, where, names or list(map(str, dataset.data_vars)))
        with replacing(location) as path:
            _netcdf(
                dataset[[*dict.fromkeys([*with_errors(dataset, names), "status"])]] if names else dataset,
                path,
            )
        return
    if ending == ".xlsx":
        from lifegrid.outputs.workbook import write_workbook

        require_effect(dataset, where, names or list(map(str, dataset.data_vars)))
        write_workbook(dataset, names, location)
        return
    if ending not in _WRITERS:
        raise InputError(f"{location}: the file's name must end in .csv, .xlsx, .parquet or .nc")
    if not names:
        names, *others = by_shape(dataset)
        if left := [name for shape in others for name in shape]:
            log.info("These have dimensions of their own, so export each with --var: %s", ", ".join(left))
    require_effect(dataset, where, names)
    rows = math.prod(dataset.sizes[dim] for dim in table_dims(dataset, names))
    with replacing(location) as path:
        _WRITERS[ending](long_frames(dataset, names), path, dataset)
    log.info("Wrote %s rows to %s", f"{rows:,}", location)


def _as_text(cell: str) -> str:
    """Spreadsheets run a CSV cell that starts like a formula; an apostrophe stops that."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _csv(frames: Frames, path: Path, dataset: xr.Dataset) -> None:
    labels = (c.values for c in dataset.coords.values() if c.dtype.kind not in "if")
    text = "".join(map(str, itertools.chain(dataset.coords, *labels)))
    encoding = "utf-8" if text.isascii() else "utf-8-sig"  # Excel needs the mark
    # Python quotes a carriage return only if it ends lines with one. Unquoted, it would split a row.
    line_end = "\r\n" if "\r" in text else os.linesep
    with path.open("w", encoding=encoding, newline="") as file:
        for number, frame in enumerate(frames):
            for name in frame.select_dtypes(exclude="number"):
                frame[name] = frame[name].map(_as_text)
            frame.rename(columns=_as_text).to_csv(
                file, index=False, header=number == 0, lineterminator=line_end
            )


def _parquet(frames: Frames, path: Path, dataset: xr.Dataset) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = pa.Table.from_pandas(next(frames), preserve_index=False)
    schema = first.schema.with_metadata({key: str(value) for key, value in dataset.attrs.items()})
    with pq.ParquetWriter(path, schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))


def _netcdf(dataset: xr.Dataset, path: Path) -> None:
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
        chunked.assign_coords(texts).to_netcdf(path, engine="h5netcdf")


_WRITERS: dict[str, Callable[[Frames, Path, xr.Dataset], None]] = {
    ".csv": _csv,
    ".parquet": _parquet,
}
