"""From what a study says about scenarios to a set."""

import warnings
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import TYPE_CHECKING

from lifegrid.errors import InputError, LifegridWarning
from lifegrid.inputs.scenarios.sets import ScenarioSet
from lifegrid.inputs.tables import Sheet

if TYPE_CHECKING:
    from lifegrid.inputs.tables.columnar import LongSheet

SIZE_LIMIT = 2_000_000_000
SERIES = ("deflator", "cash_index", "index", "rate", "bond_price")
COLUMNS = ("scenario", "time", "month", *SERIES)


@dataclass(frozen=True)
class LongFile:
    """A row for each scenario and date. Each of COLUMNS may be given its heading."""

    file: str
    sheet: str | None = None
    scenario: str | None = None
    time: str | None = None
    month: str | None = None
    deflator: str | None = None
    cash_index: str | None = None
    index: str | None = None
    rate: str | None = None
    bond_price: str | None = None


@dataclass(frozen=True)
class WideFiles:
    """A file for each of SERIES, with a row for each scenario and a column for each date."""

    index: str
    deflator: str | None = None
    cash_index: str | None = None
    rate: str | None = None
    bond_price: str | None = None
    dates: str | None = None  # "years" or "months", where the headings are bare numbers

    @property
    def file(self) -> str:
        return self.index


@contextmanager
def table_in(
    file: str, folder: str, sheet: str | None, usable: Callable[[Sheet], bool]
) -> Iterator["LongSheet"]:
    """Errors in the body are told with the file's name."""
    from lifegrid.inputs.tables.columnar import chosen_sheet  # Arrow takes a while to import

    try:
        with chosen_sheet(file, folder, sheet, usable, SIZE_LIMIT) as table:
            yield table
    except InputError as error:
        raise InputError(*(f"{file}: {fault}" for fault in error.faults)) from None


def load(source: LongFile | WideFiles, folder: str = ".") -> ScenarioSet:
    from lifegrid.inputs.scenarios.long import read_long
    from lifegrid.inputs.scenarios.wide import read_wide

    scenarios = read_long(source, folder) if isinstance(source, LongFile) else read_wide(source, folder)
    for doubt in scenarios.doubts():
        warnings.warn(doubt, LifegridWarning, stacklevel=2)
    scenarios.register()
    return scenarios
