"""A model that is written for one cell at a time, in three steps: prepare, simulate and finish."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from importlib import import_module, resources
from typing import Any, Generic, Protocol, TypeVar, cast

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import (
    MISSED,
    TOO_LARGE,
    Cells,
    Cost,
    Layout,
    Model,
    Outputs,
    Status,
    Sweep,
    Unfinished,
    Valued,
    cut_to_term,
)
from lifegrid.inputs.mortality import OutsideTable, Table
from lifegrid.montecarlo.sampling import Chunk, PairwiseSum, Simulation, chunks
from lifegrid.parameters.kinds import Schedule
from lifegrid.parameters.life import LIFE
from lifegrid.parameters.parameter import Parameter, parameters_of

Parameters = TypeVar("Parameters")
Values = dict[str, Any]  # one cell's results, by name


class NoSolution(Exception):
    """The cell's assumptions are valid, but the model has no answer for them."""


@dataclass(frozen=True)
class Cell(Generic[Parameters]):
    """All that decides one cell's numbers. It holds values only, and never a path."""

    parameters: Parameters
    table_q: tuple[float, ...]  # one for each policy year, before scaling
    mortality_scale: float
    simulation: Simulation
    outputs: Outputs

    @property
    def term(self) -> int:
        return len(self.table_q)

    @property
    def q(self) -> np.ndarray:
        """q[t]: the probability of dying in year t + 1, when alive at its start."""
        return np.minimum(np.array(self.table_q) * self.mortality_scale, 1.0)

    @property
    def survival(self) -> np.ndarray:
        """p[t]: the probability of being alive at t = 0..T."""
        return np.concatenate([[1.0], np.cumprod(1 - self.q)])


class Steps(Protocol):
    """The pure functions in a model's `steps.py`. A model with no cost per path never has to simulate."""

    def prepare(self, cell: Cell[Any]) -> Any:
        """Solve and fit what all chunks share. May raise NoSolution."""

    def simulate(self, prepared: Any, chunk: Chunk) -> np.ndarray:
        """Sums over the chunk's paths, which merge by addition."""

    def finish(self, prepared: Any, sums: Any, paths: int) -> Values:
        """The layout's variables and their standard errors. May raise NoSolution.

        "replicates" holds, by name, the means by replicate of each simulated variable that adds up.
        """


@dataclass(frozen=True, kw_only=True)
class CellByCell(Model):
    """A model in a folder of `lifegrid/models/`, which also holds its `steps.py` and `template.toml`."""

    parameters: type  # a dataclass whose fields were made by `Parameter.field`
    cell_layout: Callable[[Any, int, Outputs], Layout]  # from a cell's parameters, its term and [outputs]
    cell_cost: Callable[[Any, int, Outputs], Cost]  # from the same
    largest_stderr: Callable[[Any, Values], float] | None = None  # of a cell: what target_stderr bounds

    @property
    def steps(self) -> Steps:
        return cast(Steps, import_module(f"lifegrid.models.{self.name}.steps"))

    @property
    def template(self) -> str:
        return resources.files(f"lifegrid.models.{self.name}").joinpath("template.toml").read_text("utf-8")

    @cached_property
    def own(self) -> dict[str, Parameter]:
        """The parameters that a cell holds."""
        return parameters_of(self.parameters)

    @cached_property
    def declarations(self) -> dict[str, Parameter]:
        return LIFE | self.own

    @property
    def simulates(self) -> bool:
        return self.largest_stderr is not None

    @cached_property
    def _schedules(self) -> dict[str, Schedule]:
        return {name: schedule for name, given in self.own.items() if (schedule := given.kind.schedule)}

    def _parameters_of(self, row: Mapping[str, Any]) -> Any:
        own = {name: row[name] for name in self.own}
        for name, schedule in self._schedules.items():
            own[name] = schedule.for_term(own[name], row["term"])
        return self.parameters(**own)

    def layout(self, first: Cells, sweep: Sweep) -> Layout:
        term = self.longest_term(sweep)
        return self.cell_layout(self._parameters_of(first.row(0) | {"term": term}), term, first.outputs)

    def cost(self, cells: Cells) -> Cost:
        rows = map(cells.row, range(len(cells)))
        costs = [self.cell_cost(self._parameters_of(row), row["term"], cells.outputs) for row in rows]
        return Cost(*map(np.array, zip(*costs)))

    def cell(self, cells: Cells, place: int = 0) -> Cell[Any]:
        """One cell of a block. Raises OutsideTable."""
        row = cells.row(place)
        if isinstance(rates := table_rates(*map(row.get, self.life_parameters)), OutsideTable):
            raise OutsideTable(*rates.args)
        return Cell(self._parameters_of(row), rates, row["mortality_scale"], cells.simulation, cells.outputs)

    def death_rates(self, cells: Cells) -> Column:
        return cells.apply(table_rates, self.life_parameters)

    def identity(self, cells: Cells) -> dict[str, Column]:
        return cut_to_term(cells, self.own) | {
            "mortality_scale": cells["mortality_scale"],
            "q": self.death_rates(cells),
        }

    def simulate(self, prepared: Any, start: int, stop: int) -> np.ndarray:
        sums = PairwiseSum()
        for chunk in chunks(start, stop):
            sums.add(self.steps.simulate(prepared, chunk))
        return sums.total()

    def value(self, cells: Cells, seconds: float = math.inf) -> Valued:
        parts = [
            (np.array([place]), self._value_one(cells, place, None, seconds)) for place in range(len(cells))
        ]
        return Valued.merged(parts, cells)

    def resume(self, one: Cells, state: Unfinished, seconds: float) -> Valued:
        return self._value_one(one, 0, state, seconds)

    def _value_one(self, cells: Cells, place: int, state: Unfinished | None, seconds: float) -> Valued:
        try:
            return _as_block(self._advance(self.cell(cells, place), state, seconds), cells)
        except NoSolution as reason:
            return Valued.without_values(1, Status.no_solution, str(reason))
        except OutsideTable as reason:
            return Valued.without_values(1, Status.outside_table, str(reason))
        except Exception as error:
            return Valued.failed(1, error)

    def _advance(self, cell: Cell[Any], state: Unfinished | None, seconds: float) -> Values | Unfinished:
        """Take a cell to its end, or to a round of paths that would outlast `seconds`."""
        steps, simulation = self.steps, cell.simulation
        if state is None:
            per_path = self.cell_cost(cell.parameters, cell.term, cell.outputs).per_path
            state = Unfinished(steps.prepare(cell), simulation.paths if per_path else 0, per_path)
        finished = state.run_rounds(
            simulation,
            seconds,
            lambda start, stop: self.simulate(state.prepared, start, stop),
            lambda: steps.finish(state.prepared, state.sums, state.paths),
            lambda values: self.largest_stderr(cell, values) if self.largest_stderr else 0.0,
        )
        if finished is None:
            return state
        values, missed = finished
        if state.sums is not None and not np.isfinite(state.sums).all():
            raise OverflowError(TOO_LARGE)
        return values | {"paths": state.paths, "note": MISSED if missed else ""}


def _as_block(result: Values | Unfinished, cells: Cells) -> Valued:
    """One cell's result as that of a block of one."""
    if isinstance(result, Unfinished):
        block = Valued.without_values(1, Status.pending)
        block.unfinished[0] = result
        return block
    block = Valued.without_values(1, Status.ok, result.pop("note"))
    block.paths[0], replicates = result.pop("paths"), result.pop("replicates", {})
    block.values = {name: np.asarray(value, float)[None] for name, value in result.items()}
    for name in cells.totalled:
        exact = name not in replicates and not np.any(result.get(f"{name}_stderr", 0))
        block.replicates[name] = block.values[name][..., None] if exact else replicates[name][None]
    return block


@lru_cache(maxsize=16384)
def table_rates(
    table: Table, period: int | None, cohort: int | None, term: int, age: int
) -> tuple[float, ...] | OutsideTable:
    """A life's death rates by policy year, or the OutsideTable that says why the table lacks them."""
    try:
        return table.rates(age, term, period, cohort)
    except OutsideTable as reason:
        return reason.with_traceback(None)
