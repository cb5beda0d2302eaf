"""A fourth model, for testing the pipeline. Its outputs spell its coordinates, and it fails to order."""

from dataclasses import dataclass

from lifegrid.cell_by_cell import CellByCell
from lifegrid.contract import MONEY, Cost, Layout, Variable
from lifegrid.parameters.kinds import Text
from lifegrid.parameters.parameter import Parameter


@dataclass(frozen=True, kw_only=True)
class Parameters:
    x: int = Parameter("hundreds", 0, default=0, whole=True).field()
    y: int = Parameter("units", 0, 99, default=0, whole=True).field()
    seconds: float = Parameter("how long a cell takes", 0, default=0.0).field()
    claims: float = Parameter("how long it says that it takes", 0, default=0.5).field()
    # Each cell appends a line to `log` here. A file named raise-N or die-N makes cell N do so.
    folder: str | None = Parameter("where to leave a trace", default=None, read_as=Text()).field()


def layout(parameters, term, outputs):
    variables = [
        Variable("code", "100 x + y", MONEY),
        Variable("by_year", "code + year / 10", "1", ("year",)),
    ]
    return Layout(variables, {"year": range(1, term + 1)})


MODEL = CellByCell(
    name="probe",
    method=1,
    parameters=Parameters,
    cell_layout=layout,
    cell_cost=lambda given, term, outputs: Cost(given.claims),
    headline=("code",),
)
