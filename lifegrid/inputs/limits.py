"""The limits on any input, far above real use, so that a damaged file is refused before it fills memory."""

from lifegrid.errors import InputError

MOST_COLUMNS = 20_000
MOST_POLICY_COLUMNS = 5_000
MOST_POLICY_BYTES = 2 * 10**9  # of a CSV or Parquet file
MOST_CELLS = 25_000_000  # of a sheet that is held whole, with its empty cells
MOST_DIGITS = 400
MOST_LEVELS = 32  # of tables and lists within each other


def check_columns(columns: int, most: int = MOST_COLUMNS) -> None:
    if columns > most:
        raise InputError(f"has {columns:,} columns; the limit is {most:,}")


def check_rectangle(rows: int, columns: int) -> None:
    check_columns(columns)
    if rows * columns > MOST_CELLS:
        raise InputError(
            f"spans {rows:,} rows and {columns:,} columns; the limit is {MOST_CELLS:,} cells, empty ones "
            "included. Remove any stray cell far from the table"
        )
