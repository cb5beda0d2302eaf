"""Reading the set of scenarios that a study names."""

from lifegrid.errors import warn
from lifegrid.inputs.scenarios.files import LongFile, WideFiles
from lifegrid.inputs.scenarios.sets import ScenarioSet


def load(source: LongFile | WideFiles, folder: str = ".") -> ScenarioSet:
    """Read a set of scenarios, warn of anything doubtful in it, and register it in this process."""
    from lifegrid.inputs.scenarios.long import read_long  # Arrow takes a while to import
    from lifegrid.inputs.scenarios.wide import read_wide

    scenarios = read_long(source, folder) if isinstance(source, LongFile) else read_wide(source, folder)
    for doubt in scenarios.doubts(levels_assumed=source.step_factors is None):
        warn(doubt)
    scenarios.register()
    return scenarios
