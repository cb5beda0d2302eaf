"""Mortality tables and their readers."""

from lifegrid.inputs.mortality.sources import Source, load
from lifegrid.inputs.mortality.table import OutsideTable, Table

__all__ = ["OutsideTable", "Source", "Table", "load"]
