"""The one reader of tables: delimited text, workbooks, Parquet and pandas, with their numbers and dates."""

from lifegrid.inputs.tables.sheet import (
    Entry,
    Rows,
    Sheet,
    as_text,
    check_fresh,
    choose_sheet,
    is_blank,
    is_number,
    read_sheets,
    shown_in_percent,
)

__all__ = [
    "Entry",
    "Rows",
    "Sheet",
    "as_text",
    "check_fresh",
    "choose_sheet",
    "is_blank",
    "is_number",
    "read_sheets",
    "shown_in_percent",
]
