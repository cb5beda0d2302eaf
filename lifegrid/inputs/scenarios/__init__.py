"""Economic scenarios from an insurer's own generator, and their files."""

from lifegrid.inputs.scenarios.files import COLUMNS, SERIES, LongFile, WideFiles
from lifegrid.inputs.scenarios.sets import ScenarioSet
from lifegrid.inputs.scenarios.sources import load

__all__ = ["COLUMNS", "SERIES", "LongFile", "ScenarioSet", "WideFiles", "load"]
