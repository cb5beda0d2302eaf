"""Writing a plain table of numbers, such as a trace or a set of scenarios."""

import itertools
from collections.abc import Iterable
from pathlib import Path, PurePath

import pandas as pd
import pyarrow as pa

from lifegrid.errors import InputError
from lifegrid.inputs.locations import replacing

EXCEL_ROWS = 1_048_576


def write_numbers(frames: Iterable[pd.DataFrame], location: str) -> int:
    """Write the frames as one table, in the format of the file's ending. Returns its number of rows."""
    ending, rows = PurePath(location).suffix.lower(), 0
    if ending not in (".csv", ".xlsx", ".parquet"):
        raise InputError(f"{location}: the file's name must end in .csv, .xlsx or .parquet")
    tables = (pa.Table.from_pandas(frame, preserve_index=False) for frame in frames)
    first = next(tables)
    with replacing(location) as path:
        if ending == ".xlsx":
            return _write_excel(first.column_names, itertools.chain([first], tables), path)
        from pyarrow import csv, parquet

        with (csv.CSVWriter if ending == ".csv" else parquet.ParquetWriter)(
            str(path), first.schema
        ) as writer:
            for table in itertools.chain([first], tables):
                writer.write_table(table)
                rows += len(table)
    return rows


def _write_excel(headings: list[str], tables: Iterable[pa.Table], path: Path) -> int:
    import xlsxwriter

    with xlsxwriter.Workbook(path, {"constant_memory": True}) as book:
        sheet, bold, row = book.add_worksheet(), book.add_format({"bold": True}), 0
        for column, heading in enumerate(headings):
            sheet.set_column(column, column, max(len(heading) + 3, 12))
            sheet.write_string(0, column, heading, bold)
        for table in tables:
            if row + len(table) >= EXCEL_ROWS:
                raise InputError(f"an Excel sheet holds only {EXCEL_ROWS:,} rows. Write CSV or Parquet")
            for numbers in zip(*table.to_pydict().values()):
                sheet.write_row(row := row + 1, 0, numbers)
        sheet.freeze_panes(1, 0)
        sheet.autofilter(0, 0, row, len(headings) - 1)
    return row
