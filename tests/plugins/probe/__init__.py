"""A fourth model, for testing the pipeline. Its outputs spell its coordinates, and it fails to order."""

from dataclasses import dataclass

from lifegrid.contract import MONEY, Cost, Layout, Model, Variable
from lifegrid.parameters.kinds import Number, Text, parameter


@dataclass(frozen=True, kw_only=True)
class Parameters:
    x: int = parameter(Number(0, whole=True), "hundreds", 0)
    y: int = parameter(Number(0, 99, whole=True), "units", 0)
    seconds: float = parameter(Number(0), "how long a cell takes", 0.0)
    claims: float = parameter(Number(0), "how long it says that it takes", 0.5)
    # Each cell appends a line to `log` here. A file named raise-N or die-N makes cell N do so.
    folder: str | None = parameter(Text(), "where to leave a trace", None)


def layout(parameters, term, outputs):
    variables = [
        Variable("code", "100 x + y", MONEY),
        Variable("by_year", "code + year / 10", "1", ("year",)),
    ]
    return Layout(variables, {"year": range(1, term + 1)})


MODEL = Model("probe", 1, Parameters, layout, lambda given, term, outputs: Cost(given.claims), ("code",))
