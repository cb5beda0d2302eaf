"""A Parquet file as a sheet, whose first row is the names of its columns."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq

from lifegrid.errors import InputError
from lifegrid.inputs.limits import MOST_LEVELS, check_columns
from lifegrid.inputs.locations import check_size
from lifegrid.inputs.tables.cells import Rows
from lifegrid.inputs.tables.columns import Batch, column_of_array
from lifegrid.inputs.tables.headings import ID_HEADINGS, key_of
from lifegrid.inputs.tables.sheet import Sheet

_BATCH_ROWS = 100_000
_UNNAMED_INDEX = "__index_level_"  # how pandas saves one


@contextmanager
def _as_input_error() -> Iterator[None]:
    """Turn the errors that a damaged file causes into InputError."""
    try:
        yield
    except InputError:
        raise
    except (pa.ArrowException, OSError, ValueError, LookupError, TypeError, OverflowError) as error:
        raise InputError(f"is not a Parquet file that can be read: {error}") from None


class ParquetSheet(Sheet):
    """A Parquet file as a sheet. An index that pandas saved becomes a column, as in `FrameSheet`."""

    def __init__(self, file: IO[bytes], limit: int | None) -> None:
        super().__init__()
        with _as_input_error():
            self._file = pq.ParquetFile(file)
            _check_limits(self._file, limit)
            if b'"period[' in (saved := (self._file.schema_arrow.metadata or {}).get(b"pandas", b"")) or (
                b'"interval[' in saved
            ):
                _register_pandas_types()
                self._file = pq.ParquetFile(file)
            schema = self._file.schema_arrow
            self._names = [name for name in schema.names if not name.startswith(_UNNAMED_INDEX)]
            self._headings = [name.strip() for name in self._names]
            self._range_index: range | None = None
            self._add_index((schema.pandas_metadata or {}).get("index_columns", []), schema)

    def _add_index(self, levels: list[Any], schema: pa.Schema) -> None:
        """Add the saved index as the first column, if it is a named range or can serve as the ids."""
        index = levels[0] if len(levels) == 1 else None
        if isinstance(index, dict):  # evenly spaced numbers, of which only the ends and the step are saved
            counter = range(index["start"], index["stop"], index["step"])
            if index["name"] in (None, *self._names):
                return
            if len(counter) == self._file.metadata.num_rows:
                self._range_index = counter
                self._headings.insert(0, str(index["name"]))
        elif index in schema.names and index not in self._names:
            is_text = schema.field(index).type in (pa.string(), pa.large_string())
            if is_text and set(ID_HEADINGS).isdisjoint(map(key_of, self._headings)):
                self._names.insert(0, index)
                self._headings.insert(0, "id")

    @cached_property
    def head(self) -> Sheet:
        return Sheet([list(self._headings)])

    def _load(self) -> Rows:
        rows: Rows = [list(self._headings)]
        for batch in self._read_batches(1):
            rows += map(list, zip(*(column.entries() for column in batch.columns)))
        return rows

    def _read_batches(self, skip: int) -> Iterator[Batch]:
        done = 0
        with _as_input_error():
            for batch in self._file.iter_batches(_BATCH_ROWS, columns=self._names, use_threads=False):
                arrays, places = batch.columns, np.arange(done, done + len(batch))
                if self._range_index is not None:
                    arrays.insert(0, pa.array(self._range_index.start + self._range_index.step * places))
                yield Batch(places + 2, list(map(column_of_array, arrays)))
                done += len(batch)


def _check_limits(file: pq.ParquetFile, limit: int | None) -> None:
    about = file.metadata
    check_columns(about.num_columns)
    columns = [file.schema.column(index) for index in range(about.num_columns)]
    if any(column.max_definition_level > MOST_LEVELS for column in columns):
        raise InputError(f"has a column that is nested too deeply; the limit is {MOST_LEVELS} levels")
    groups = [about.row_group(index) for index in range(about.num_row_groups)]
    lists = [index for index, column in enumerate(columns) if column.max_repetition_level]
    values = about.num_rows * about.num_columns
    values += sum(group.column(index).num_values for group in groups for index in lists)
    check_size(max(sum(group.total_byte_size for group in groups), 8 * values), ", unpacked,", limit)


def _register_pandas_types() -> None:
    """Make pandas register its periods and intervals with Arrow, which otherwise reads bare numbers."""
    import pandas as pd

    pa.array(pd.array([], dtype="period[D]"))
