"""Writing results to CSV, Excel, Parquet or netCDF, a piece at a time."""

import json
import logging
import math
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path, PurePath

import pandas as pd
import xarray as xr

from lifegrid.analysis.selection import (
    axes_of,
    caveats,
    headline,
    pieces,
    require_effect,
    study_of,
    table_dims,
    with_errors,
)
from lifegrid.analysis.tables import long_frame
from lifegrid.errors import InputError
from lifegrid.inputs.locations import replacing
from lifegrid.store.blocks import block_shape
from lifegrid.study.differences import flattened

log = logging.getLogger("lifegrid")
_EXCEL_ROWS = 1_048_576
Frames = Iterator[pd.DataFrame]


def assumptions(dataset: xr.Dataset) -> list[tuple[str, str]]:
    """The study and its provenance, as names and values."""
    libraries = ", ".join(
        f"{name} {version}" for name, version in json.loads(dataset.attrs["libraries"]).items()
    )
    facts = {
        key: value
        for key, value in flattened(study_of(dataset)).items()
        if key != "axes" and value not in (None, [])
    }
    facts |= {f"read {name}": line for name, line in json.loads(dataset.attrs.get("readings", "{}")).items()}
    facts |= {
        "method": dataset.attrs.get("methods", facts["method"]),
        "lifegrid": dataset.attrs["lifegrid_version"],
        "libraries": libraries,
        "fingerprint": dataset.attrs["fingerprint"],
    }
    return [
        (key, value if isinstance(value, str) else json.dumps(value, ensure_ascii=False))
        for key, value in facts.items()
    ]


def export(dataset: xr.Dataset, names: Sequence[str], location: str, where: Sequence[str] = ()) -> None:
    """With no `names`: all variables for netCDF, and for a table all that fit beside the main one."""
    ending = PurePath(location).suffix.lower()
    if ending in (".nc", ".nc4"):
        require_effect(dataset, where, names or list(map(str, dataset.data_vars)))
        with replacing(location) as path:
            _netcdf(
                dataset[[*dict.fromkeys([*with_errors(dataset, names), "status"])]] if names else dataset,
                path,
            )
        return
    if ending not in _WRITERS:
        raise InputError(f"{location}: the file's name must end in .csv, .xlsx, .parquet or .nc")
    if not names:
        main = set(table_dims(dataset, headline(dataset)))
        known = [str(name) for name in dataset.data_vars if not str(name).endswith("_stderr")]
        names = list(dict.fromkeys([*headline(dataset), *(n for n in known if set(dataset[n].dims) <= main)]))
        if left := [name for name in known if name not in names]:
            log.info("These have dimensions of their own, so export each with --var: %s", ", ".join(left))
    require_effect(dataset, where, names)
    notes = {f"{name}_note": text for name, text in caveats(dataset, names).items()}
    names = [*(name for name in with_errors(dataset, names) if name != "status"), "status"]
    dims = table_dims(dataset, names)
    rows = math.prod(dataset.sizes[dim] for dim in dims)
    if ending == ".xlsx" and rows >= _EXCEL_ROWS:
        raise InputError(
            f"{rows:,} rows will not fit in an Excel sheet, which holds {_EXCEL_ROWS:,}. "
            "Narrow them with --where, or export to CSV or Parquet"
        )
    frames = (
        long_frame(piece, names, dims).assign(**notes) for piece in pieces(dataset[names], axes_of(dataset))
    )
    with replacing(location) as path:
        _WRITERS[ending](frames, path, dataset)
    log.info("Wrote %s rows to %s", f"{rows:,}", location)


def _as_text(cell: str) -> str:
    """Spreadsheets run a CSV cell that starts like a formula; an apostrophe stops that."""
    return f"'{cell}" if cell.startswith(("=", "+", "-", "@", "\t", "\r")) else cell


def _csv(frames: Frames, path: Path, dataset: xr.Dataset) -> None:
    texts = (
        text for name, c in dataset.coords.items() if c.dtype.kind not in "if" for text in (name, *c.values)
    )
    encoding = "utf-8" if all(str(text).isascii() for text in texts) else "utf-8-sig"  # Excel needs the mark
    with path.open("w", encoding=encoding, newline="") as file:
        for number, frame in enumerate(frames):
            for name in frame.select_dtypes(exclude="number"):
                frame[name] = frame[name].map(_as_text)
            frame.rename(columns=_as_text).to_csv(file, index=False, header=number == 0)


def _parquet(frames: Frames, path: Path, dataset: xr.Dataset) -> None:
    import pyarrow as pa
    import pyarrow.parquet as pq

    first = pa.Table.from_pandas(next(frames), preserve_index=False)
    schema = first.schema.with_metadata({key: str(value) for key, value in dataset.attrs.items()})
    with pq.ParquetWriter(path, schema) as writer:
        writer.write_table(first)
        for frame in frames:
            writer.write_table(pa.Table.from_pandas(frame, schema, preserve_index=False))


def _excel(frames: Frames, path: Path, dataset: xr.Dataset) -> None:
    import xlsxwriter

    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        results, about = book.add_worksheet("results"), book.add_worksheet("assumptions")
        bold, row = book.add_format({"bold": True}), 0
        results.freeze_panes(1, 0)
        for frame in frames:
            for column, heading in enumerate(frame.columns if row == 0 else ()):
                results.set_column(column, column, max(len(heading) + 2, 12))
                results.write_string(0, column, heading, bold)
            for cells in frame.itertuples(index=False):
                row += 1
                for column, cell in enumerate(cells):
                    if isinstance(cell, str):  # by its type, so that no text is ever taken for a formula
                        results.write_string(row, column, cell)
                    elif math.isfinite(cell):
                        results.write_number(row, column, cell)
        about.set_column(0, 1, 40)
        for row, (name, value) in enumerate(assumptions(dataset)):
            about.write_string(row, 0, name, bold)
            about.write_string(row, 1, value)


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
    ".xlsx": _excel,
    ".parquet": _parquet,
}
