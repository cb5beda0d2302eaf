"""A model that is written for one cell at a time, in three steps: prepare, simulate and finish."""

import math
from collections import deque
from collections.abc import Callable, Generator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache, partial
from importlib import import_module
from typing import Any, Protocol, cast

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import (
    MISSED,
    TOO_LARGE,
    Cell,
    Cells,
    Cost,
    Layout,
    Model,
    NoSolution,
    Outputs,
    Status,
    Sweep,
    Unfinished,
    Valued,
    Values,
    cut_to_term,
)
from lifegrid.inputs.mortality import OutsideTable, Table
from lifegrid.montecarlo.sampling import Chunk, PairwiseSum, chunks
from lifegrid.parameters.kinds import Schedule
from lifegrid.parameters.life import LIFE
from lifegrid.parameters.parameter import Parameter, parameters_of

# So many cells take each step in turn, while its code and data are in the processor's caches.
_TOGETHER = 32


class Steps(Protocol):
    """Pure functions. A model with no cost per path is never asked to simulate."""

    def prepare(self, cell: Cell[Any]) -> Any:
        """Solve and fit what all chunks share. May raise NoSolution."""

    def simulate(self, prepared: Any, chunk: Chunk) -> np.ndarray:
        """Sums over the chunk's paths, which merge by addition."""

    def finish(self, prepared: Any, sums: Any, paths: int) -> Values:
        """The layout's variables and their standard errors. May raise NoSolution.

        "replicates" holds, by name, the means by replicate of each simulated variable that adds up. A "note"
        goes into the run's summary, and "paths" is stored in place of the number simulated.
        """


@dataclass(frozen=True, kw_only=True)
class CellByCell(Model):
    """Values a block by taking each cell through its `steps`."""

    largest_stderr: Callable[[Any, Values], float] | None = None  # of a cell: what target_stderr bounds

    @property
    def steps(self) -> Steps:
        return cast(Steps, import_module(f"lifegrid.models.{self.name}.steps"))

    @property
    def own(self) -> dict[str, Parameter]:
        """The parameters that a cell holds."""
        raise NotImplementedError

    def cell_parameters(self, own: dict[str, Any], settings: Mapping[str, Any]) -> Any:
        """What a cell holds as its `parameters`, from the values of its own and of all the declared ones."""
        raise NotImplementedError

    @property
    def simulates(self) -> bool:
        return self.largest_stderr is not None

    @cached_property
    def _schedules(self) -> dict[str, Schedule]:
        return {name: schedule for name, given in self.own.items() if (schedule := given.kind.schedule)}

    def parameters_from(self, settings: Mapping[str, Any]) -> Any:
        own = {name: settings[name] for name in self.own}
        for name, schedule in self._schedules.items():
            own[name] = schedule.for_term(own[name], settings["term"])
        return self.cell_parameters(own, settings)

    def cell(self, cells: Cells, place: int = 0) -> Cell[Any]:
        """One cell of a block. Raises OutsideTable."""
        return self.cell_with(self.death_rates(cells.take(slice(place, place + 1)))[0], cells, place)

    def cell_with(self, rates: tuple[float, ...] | OutsideTable, cells: Cells, place: int) -> Cell[Any]:
        """As `cell`, given its entry in `death_rates`."""
        if isinstance(rates, OutsideTable):
            raise OutsideTable(*rates.args)
        settings = cells.row(place)
        parameters = self.parameters_from(settings)
        return Cell(parameters, rates, settings["mortality_scale"], cells.simulation, cells.outputs)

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
        return self._in_turns(cells, None, seconds)

    def resume(self, one: Cells, state: Unfinished, seconds: float) -> Valued:
        return self._in_turns(one, state, seconds)

    def _in_turns(self, cells: Cells, state: Unfinished | None, seconds: float) -> Valued:
        rates, per_path = self.death_rates(cells), np.broadcast_to(self.cost(cells).per_path, len(cells))
        parts = []
        for first in range(0, len(cells), _TOGETHER):
            turns = deque(
                (k, self._in_steps(partial(self.cell_with, rates[k], cells, k), per_path[k], state, seconds))
                for k in range(first, min(first + _TOGETHER, len(cells)))
            )
            while turns:
                place, steps = turn = turns.popleft()
                try:
                    next(steps)
                    turns.append(turn)
                    continue
                except StopIteration as end:
                    result = _as_block(end.value, cells)
                except NoSolution as reason:
                    result = Valued.without_values(1, Status.no_solution, str(reason))
                except OutsideTable as reason:
                    result = Valued.without_values(1, Status.outside_table, str(reason))
                except Exception as error:
                    result = Valued.failed(1, error)
                parts.append((np.array([place]), result))
        return Valued.merged(parts, cells)

    def _in_steps(
        self, make_cell: Callable[[], Cell[Any]], per_path: float, state: Unfinished | None, seconds: float
    ) -> Generator[None, None, Values | Unfinished]:
        """Take a cell to its end, or to a round of paths that outlasts `seconds`. Pauses after each step."""
        cell = make_cell()
        simulation = cell.simulation
        if state is None:
            state = Unfinished(self.steps.prepare(cell), simulation.paths if per_path else 0, per_path)
            yield
        while True:
            if state.paths < state.goal:
                if (state.goal - state.paths) * state.seconds_per_path > seconds:
                    return state
                state.reach_goal(self.simulate(state.prepared, state.paths, state.goal))
                yield
            values = self.steps.finish(state.prepared, state.sums, state.paths)
            target, error = simulation.target_stderr, self.largest_stderr
            missed = target is not None and error is not None and error(cell, values) > target
            if not missed or not state.paths or state.paths >= simulation.max_paths:
                break
            state.goal = min(2 * state.paths, simulation.max_paths)  # Sobol points are best at powers of 2
        if state.sums is not None and not np.isfinite(state.sums).all():
            raise OverflowError(TOO_LARGE)
        return {"paths": state.paths} | values | ({"note": MISSED} if missed else {})


@dataclass(frozen=True, kw_only=True)
class FolderModel(CellByCell):
    """A model in a folder of `lifegrid/models/`, which also holds its `steps.py` and `template.toml`."""

    parameters: type  # a dataclass whose fields were made by `Parameter.field`
    cell_layout: Callable[[Any, int, Outputs], Layout]  # from a cell's parameters, its term and [outputs]
    cell_cost: Callable[[Any, int, Outputs], Cost]  # from the same

    @cached_property
    def own(self) -> dict[str, Parameter]:
        return parameters_of(self.parameters)

    @cached_property
    def declarations(self) -> dict[str, Parameter]:
        return LIFE | self.own

    def cell_parameters(self, own: dict[str, Any], settings: Mapping[str, Any]) -> Any:
        return self.parameters(**own)

    def layout(self, first: Cells, sweep: Sweep) -> Layout:
        term = self.longest_term(sweep)
        return self.cell_layout(self.parameters_from(first.row(0) | {"term": term}), term, first.outputs)

    def cost(self, cells: Cells) -> Cost:
        rows = map(cells.row, range(len(cells)))
        costs = [self.cell_cost(self.parameters_from(row), row["term"], cells.outputs) for row in rows]
        return Cost(*map(np.array, zip(*costs)))


def _as_block(result: Values | Unfinished, cells: Cells) -> Valued:
    """One cell's result as that of a block of one."""
    if isinstance(result, Unfinished):
        block = Valued.without_values(1, Status.pending)
        block.unfinished[0] = result
        return block
    block = Valued.without_values(1, Status.ok, str(result.pop("note", "")))
    block.paths[0], replicates = result.pop("paths"), result.pop("replicates", {})
    block.values = {name: np.asarray(value, float)[None] for name, value in result.items()}
    for name in cells.totalled:
        exact = name not in replicates and not np.any(result.get(f"{name}_stderr", 0))
        block.replicates[name] = block.values[name][..., None] if exact else replicates[name][None]
    for name in cells.totals_only:
        block.values.pop(name, None)
        block.values.pop(f"{name}_stderr", None)
    return block


@lru_cache(maxsize=16384)
def table_rates(
    table: Table, period: int | None, cohort: int | None, term: int, age: int
) -> tuple[float, ...] | OutsideTable:
    """Death rates by policy year."""
    try:
        return table.rates(age, term, period, cohort)
    except OutsideTable as reason:
        return reason.with_traceback(None)
