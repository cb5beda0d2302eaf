"""Mortality tables and their readers."""

from lifegrid.mortality.sources import Source, load
from lifegrid.mortality.table import OutsideTable, Table

__all__ = ["OutsideTable", "Source", "Table", "load"]
