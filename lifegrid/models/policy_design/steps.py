"""Find a cell's best design. Values are in closed form, so nothing is simulated."""

import numpy as np

from lifegrid.cell_by_cell import Cell, NoSolution, Values
from lifegrid.models.policy_design.declaration import Parameters, soft_samples
from lifegrid.models.policy_design.search import Designs, exact_search, soft_search
from lifegrid.models.policy_design.valuation import Valuation


def prepare(cell: Cell[Parameters]) -> Values:
    given, designs, valuation = cell.parameters, Designs(cell), Valuation(cell)

    def score(points: np.ndarray) -> np.ndarray:
        """Profit; or where nothing sells, a negative number that rises towards designs that do."""
        values = valuation(*designs.at(points))
        room = values["premium_ceiling"] - values["fair_value"]
        return np.where(room > 0, values["profit"], room - 1)

    if designs.dimensions == 0:
        best = np.empty(0)
    elif given.search == "soft":
        best = soft_search(
            score, designs, soft_samples(given.soft_top, given.soft_confidence), cell.simulation.seed
        )
    else:
        best = exact_search(score, designs)
    values = valuation(*designs.at(best[None]))
    if values["premium_ceiling"][0] <= values["fair_value"][0]:
        raise NoSolution("no premium sells: buyers' ceiling is not above the fair value")
    return {name: by_design[0] for name, by_design in values.items()}


def finish(prepared: Values, sums: None, paths: int) -> Values:
    return prepared
