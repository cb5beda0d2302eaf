"""Prepare a policy, simulate a chunk, finish."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import lru_cache
from itertools import permutations
from typing import Any

import numpy as np

from lifegrid.contract import Cell, Values
from lifegrid.errors import InputError
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.outside import halves, implied_forward, outside
from lifegrid.markets.paths import Forward, Paths, forward_path
from lifegrid.markets.simulated import forward_of, simulated
from lifegrid.montecarlo.draws import FIT, Stream
from lifegrid.montecarlo.sampling import (
    CHUNK,
    REPLICATES,
    TILE,
    Chunk,
    replicate_means,
    uneven_means,
    whole_tiles,
)
from lifegrid.projection.engine.kernel import Asked
from lifegrid.projection.engine.policy import Policy
from lifegrid.projection.engine.running import FormulaFault, fitted_rules, summed_flows, surrender_triggers
from lifegrid.projection.valuation import rehearsal
from lifegrid.projection.valuation.ageing import months_left
from lifegrid.projection.valuation.declaration import BEHAVIOURS, MARKET, RIGHTS
from lifegrid.projection.valuation.results import estimates, liabilities, nothing_left, why_not_in_force
from lifegrid.projection.valuation.setting_up import PolicyBuilder, calendar_of

_FEWEST_FITTING_PATHS = 2048  # and twice that for paid-up, whose gain is the difference of two fitted values


@dataclass
class Prepared:
    cell: Cell[Any]
    policy: Policy | None = None
    rules: np.ndarray | None = None  # None for a policy that is not in force
    on_forward_path: np.ndarray | None = None  # the liability, by behaviour
    means: np.ndarray | None = None  # on outside scenarios, which need no simulating

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"policy": None}  # it holds an address in this process


@lru_cache(maxsize=256)
def _assumptions(*values: Any) -> Assumptions:
    return Assumptions(**dict(zip(MARKET, values)))


def assumptions_of(cell: Cell[Any]) -> Assumptions:
    return _assumptions(*map(vars(cell.parameters).get, MARKET))


def forward_for(cell: Cell[Any]) -> Forward:
    scenarios = cell.parameters.scenarios
    return forward_of(assumptions_of(cell)) if scenarios is None else implied_forward(scenarios)


def asked_by(cell: Cell[Any], control_variates: bool = False) -> Asked:
    hold, observed, optimal = (name in cell.outputs["behaviours"] for name in BEHAVIOURS)
    return Asked(hold or optimal, observed, optimal, cell.outputs["cash_flows"], control_variates and optimal)


class ProductSteps:
    def __init__(self, builder: PolicyBuilder) -> None:
        self.builder, self.product = builder, builder.product

    def policy(self, cell: Cell[Any]) -> Policy:
        return self.builder.setup(cell, forward_for(cell)).policy

    def rehearse(self, cells: Sequence[Cell[Any]]) -> None:
        """Raises InputError if the product cannot be compiled or repeated, or compiles to other numbers."""
        usable, unseen, errors = [], [], []
        for cell in cells:
            try:
                unseen += self.builder.start(cell).unseen
                usable.append(cell)
            except InputError as error:  # if others work, this policy fails by itself in the run
                errors.append(error)
            except OutsideTable:
                pass
        if errors and not usable:
            raise errors[0]
        rehearsal.warn_of_unseen(unseen)
        rehearsal.require_same_answers(self.builder, chosen := rehearsal.varied(usable))
        for cell in chosen:
            setup, scenarios = self.builder.setup(cell, forward_for(cell)), cell.parameters.scenarios
            first = Chunk(0, 0, TILE) if scenarios is None else range(min(scenarios.count, TILE))
            paths = self.paths(cell, setup.policy, first)
            places = rehearsal.extreme_paths(paths, len(setup.policy.steps))
            rehearsal.cross_check(self.builder, cell, setup, paths, places, len(cells) > 1)

    @contextmanager
    def explaining_faults(self, cell: Cell[Any]) -> Iterator[None]:
        try:
            yield
        except FormulaFault as fault:
            setup = self.builder.setup(cell, forward_for(cell))
            rehearsal.explain_fault(self.builder, cell, setup, fault.paths, fault.places.tolist())

    def paths(
        self, cell: Cell[Any], policy: Policy, which: Chunk | range, stream: Stream | None = None
    ) -> Paths:
        """A chunk of lifegrid's own, by default of those that are valued; or a range of outside scenarios."""
        calendar, steps = calendar_of(self.product, cell.parameters.months), len(policy.steps)
        if isinstance(which, range):
            return outside(cell.parameters.scenarios, which, calendar, steps)
        stream = stream or Stream(cell.simulation.seed, cell.simulation.sampling)
        return simulated(assumptions_of(cell), calendar, steps, stream, which)

    def rules(self, cell: Cell[Any], policy: Policy, paths: Paths | range | None = None) -> np.ndarray:
        """Fitted on `paths`, or else on paths of their own."""
        surrender, paid_up = (right in cell.outputs["rights"] for right in RIGHTS)
        if "optimal" not in cell.outputs["behaviours"]:
            return fitted_rules(policy, None, (False, False))
        if paths is None:
            count = min(
                max(whole_tiles(cell.simulation.paths // 2), _FEWEST_FITTING_PATHS * (1 + paid_up)), CHUNK
            )
            paths = self.paths(cell, policy, Chunk(0, 0, count), Stream(cell.simulation.seed, "sobol", FIT))
        elif isinstance(paths, range):
            paths = self.paths(cell, policy, paths)
        with self.explaining_faults(cell):
            return fitted_rules(policy, paths, (surrender, paid_up))

    def _sums(
        self, cell: Cell[Any], policy: Policy, rules: np.ndarray, paths: Paths, asked: Asked
    ) -> np.ndarray:
        with self.explaining_faults(cell):
            return summed_flows(policy, rules, paths, asked)

    def prepare(self, cell: Cell[Any]) -> Prepared:
        if not months_left(cell.term, cell.parameters.months):
            return Prepared(cell)
        policy = self.policy(cell)
        forward, asked = forward_path(len(policy.steps)), asked_by(cell)
        sums = self._sums(
            cell, policy, self.rules(cell, policy, forward), forward, asked._replace(cash_flows=False)
        )
        on_forward_path = liabilities(sums) / TILE
        if (scenarios := cell.parameters.scenarios) is None:
            return Prepared(cell, policy, self.rules(cell, policy), on_forward_path)

        sums, counts = np.zeros(1), np.zeros(REPLICATES)
        whole = range(scenarios.count)
        for fitting, valued in permutations(halves(scenarios)) if asked.optimal else [(whole, whole)]:
            rules, paths = self.rules(cell, policy, fitting), self.paths(cell, policy, valued)
            sums = sums + self._sums(cell, policy, rules, paths, asked)
            counts += paths.counted.reshape(-1, REPLICATES).sum(axis=0)
        return Prepared(cell, policy, rules, on_forward_path, uneven_means(sums, counts))

    def simulate(self, prepared: Prepared, chunk: Chunk) -> np.ndarray:
        if prepared.rules is None:
            return np.zeros(1)
        cell, policy = prepared.cell, prepared.policy or self.policy(prepared.cell)
        asked = asked_by(cell, cell.simulation.control_variates)
        return self._sums(cell, policy, prepared.rules, self.paths(cell, policy, chunk), asked)

    def finish(self, prepared: Prepared, sums: np.ndarray, paths: int) -> Values:
        cell, own = prepared.cell, list(self.product.present_values)
        if prepared.rules is None or prepared.on_forward_path is None:
            return nothing_left(cell.outputs, own) | {"note": why_not_in_force(cell.parameters.months)}
        means = replicate_means(sums, paths) if prepared.means is None else prepared.means
        values, holds = estimates(means, prepared.on_forward_path, cell.outputs, own)
        if cell.outputs["cash_flows"]:
            rules = np.zeros_like(prepared.rules) if holds else prepared.rules
            values["surrender_trigger"] = surrender_triggers(prepared.policy or self.policy(cell), rules)
        return values if prepared.means is None else values | {"paths": cell.parameters.scenarios.count}
