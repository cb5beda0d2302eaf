"""Mortality tables, improvement scales, and their readers."""

from lifegrid.inputs.mortality.basis import Basis
from lifegrid.inputs.mortality.scale import Scale
from lifegrid.inputs.mortality.sources import ScaleSource, Source, load, load_scale
from lifegrid.inputs.mortality.table import OutsideTable, Table

__all__ = ["Basis", "OutsideTable", "Scale", "ScaleSource", "Source", "Table", "load", "load_scale"]
