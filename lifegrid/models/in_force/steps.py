"""Prepare a policy, simulate a chunk, finish."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING, Any

import numpy as np

from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.paths import Forward, Paths, forward_path
from lifegrid.markets.simulated import forward_of, simulated
from lifegrid.models.in_force.declaration import BEHAVIOURS, MARKET, RIGHTS
from lifegrid.models.in_force.results import estimates, liabilities, nothing_left
from lifegrid.models.in_force.setting_up import calendar_of, policy_of
from lifegrid.models.interface import Cell, Values
from lifegrid.montecarlo.draws import FIT, Stream
from lifegrid.montecarlo.sampling import CHUNK, TILE, Chunk, replicate_means
from lifegrid.projection.engine import fitted_rules, summed_flows, surrender_triggers
from lifegrid.projection.kernel import Asked
from lifegrid.projection.policy import Policy
from lifegrid.projection.source import Restored, capture

if TYPE_CHECKING:
    from lifegrid.models.in_force.model import ProductModel

_FEWEST_FITTING_PATHS = 4096


@dataclass
class Prepared:
    cell: Cell[Any]
    policy: Policy | None = None
    rules: np.ndarray | None = None  # None for a policy that is past its term
    on_forward_path: np.ndarray | None = None  # the liability, by behaviour

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"policy": None}  # it holds an address in this process


@lru_cache(maxsize=256)
def _market(*values: Any) -> tuple[Assumptions, Forward]:
    assumptions = Assumptions(**dict(zip(MARKET, values)))
    return assumptions, forward_of(assumptions)


def market_of(cell: Cell[Any]) -> tuple[Assumptions, Forward]:
    return _market(*map(vars(cell.parameters).get, MARKET))


def asked_by(cell: Cell[Any], control_variates: bool = False) -> Asked:
    """`hold` is always followed, since options are valued against it."""
    _, observed, optimal = (name in cell.outputs["behaviours"] for name in BEHAVIOURS)
    return Asked((True, observed, optimal), cell.outputs["cash_flows"], control_variates and optimal)


class ProductSteps:
    def __init__(self, model: "ProductModel") -> None:
        self.restored = Restored(capture(model.product))
        self.product = self.restored.product

    def paths(self, cell: Cell[Any], steps: int, stream: Stream, chunk: Chunk) -> Paths:
        calendar = calendar_of(self.product, cell.parameters.months)
        return simulated(market_of(cell)[0], calendar, steps, stream, chunk)

    def rules(self, cell: Cell[Any], policy: Policy, paths: Paths | None = None) -> np.ndarray:
        """Fitted on `paths`, or else on paths of their own."""
        surrender, paid_up = (right in cell.outputs["rights"] for right in RIGHTS)
        if "optimal" not in cell.outputs["behaviours"]:
            return fitted_rules(policy, None, (False, False))
        if paths is None:
            count = min(max(cell.simulation.paths, _FEWEST_FITTING_PATHS), CHUNK)
            stream = Stream(cell.simulation.seed, "sobol", FIT)
            paths = self.paths(cell, len(policy.steps), stream, Chunk(0, 0, count))
        return fitted_rules(policy, paths, (surrender, paid_up))

    def prepare(self, cell: Cell[Any]) -> Prepared:
        if cell.parameters.months >= 12 * cell.term:
            return Prepared(cell)
        policy = policy_of(self.restored, cell, market_of(cell)[1])
        forward, asked = forward_path(len(policy.steps)), asked_by(cell)._replace(cash_flows=False)
        on_forward_path = summed_flows(policy, self.rules(cell, policy, forward), forward, asked)
        return Prepared(cell, policy, self.rules(cell, policy), liabilities(on_forward_path) / TILE)

    def _policy(self, prepared: Prepared) -> Policy:
        return prepared.policy or policy_of(self.restored, prepared.cell, market_of(prepared.cell)[1])

    def simulate(self, prepared: Prepared, chunk: Chunk) -> np.ndarray:
        if prepared.rules is None:
            return np.zeros(1)
        cell, simulation, policy = prepared.cell, prepared.cell.simulation, self._policy(prepared)
        paths = self.paths(cell, len(policy.steps), Stream(simulation.seed, simulation.sampling), chunk)
        return summed_flows(policy, prepared.rules, paths, asked_by(cell, simulation.control_variates))

    def finish(self, prepared: Prepared, sums: np.ndarray, paths: int) -> Values:
        outputs, own = prepared.cell.outputs, list(self.product.present_values)
        if prepared.rules is None or prepared.on_forward_path is None:
            return nothing_left(outputs, own)
        values, holds = estimates(replicate_means(sums, paths), prepared.on_forward_path, outputs, own)
        if outputs["cash_flows"]:
            rules = np.zeros_like(prepared.rules) if holds else prepared.rules
            values["surrender_trigger"] = surrender_triggers(self._policy(prepared), rules)
        return values
