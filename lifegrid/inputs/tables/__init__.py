"""The one reader of tables: delimited text, workbooks, Parquet and pandas, with their numbers and dates.

Each format has a module with a subclass of `Sheet`, and `reading.py` chooses among them.
"""

from lifegrid.inputs.tables.cells import Entry, Rows, as_text, check_fresh, is_blank, is_number
from lifegrid.inputs.tables.reading import choose_sheet, chosen_sheet, read_sheets
from lifegrid.inputs.tables.sheet import Sheet
from lifegrid.inputs.tables.units import shown_in_percent

__all__ = [
    "Entry",
    "Rows",
    "Sheet",
    "as_text",
    "check_fresh",
    "choose_sheet",
    "chosen_sheet",
    "is_blank",
    "is_number",
    "read_sheets",
    "shown_in_percent",
]
