"""What a worker does: take cells through their model's three steps."""

import math
from collections import deque
from collections.abc import Generator, Hashable, Sequence
from dataclasses import dataclass
from typing import Any, cast

import numpy as np

from lifegrid.contract import Cell, NoSolution
from lifegrid.errors import InputError
from lifegrid.inputs.locations import redact
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.models import get_model
from lifegrid.montecarlo.sampling import CHUNK, chunks
from lifegrid.store.blocks import MISSED, Outcome, RowFormat, Status

# So many cells take each step in turn, while its code and data are in the processor's caches.
_TOGETHER = 32


class PairwiseSum:
    """Adds in a fixed binary tree. Adding sums of aligned runs of 2^k items gives the very same bits."""

    def __init__(self) -> None:
        self.count, self.subtotals = 0, list[np.ndarray]()

    def add(self, item: np.ndarray) -> None:
        self.count += 1
        for _ in range((self.count & -self.count).bit_length() - 1):
            item = self.subtotals.pop() + item
        self.subtotals.append(item)

    def total(self) -> np.ndarray:
        total = self.subtotals[-1]
        for subtotal in reversed(self.subtotals[:-1]):
            total = subtotal + total
        return total


@dataclass
class Unfinished:
    """A prepared cell that has `paths` of the `goal` that it needs before it is next finished."""

    prepared: Any
    goal: int
    seconds_per_path: float
    paths: int = 0
    sums: np.ndarray | None = None

    def spans(self, seconds: float) -> range:
        """Where each task of the next round starts: runs of 2^k chunks, from the round's first."""
        size = CHUNK << max(int(math.log2(seconds / (self.seconds_per_path * CHUNK))), 0)
        return range(self.paths // CHUNK * CHUNK, self.goal, size)

    def reach_goal(self, sums: np.ndarray) -> None:
        self.paths, self.sums = self.goal, sums if self.sums is None else self.sums + sums


def simulate(reference: Hashable, prepared: Any, start: int, stop: int) -> np.ndarray:
    steps, sums = get_model(reference).steps, PairwiseSum()
    for chunk in chunks(start, stop):
        sums.add(steps.simulate(prepared, chunk))
    return sums.total()


def advance(
    reference: Hashable,
    row: RowFormat,
    cell: Cell[Any],
    state: Unfinished | None = None,
    seconds: float = math.inf,
) -> Outcome | Unfinished:
    """Take a cell to its end, or up to a round of paths that would take longer than `seconds`."""
    steps = _in_steps(reference, row, cell, state, seconds)
    while True:
        try:
            next(steps)
        except StopIteration as end:
            return cast(Outcome | Unfinished, end.value)


def _in_steps(
    reference: Hashable, row: RowFormat, cell: Cell[Any], state: Unfinished | None, seconds: float
) -> Generator[None, None, Outcome | Unfinished]:
    """`advance`, with a pause after each of the model's steps."""
    model, simulation = get_model(reference), cell.simulation
    try:
        if state is None:
            per_path = model.cost(cell.parameters, cell.term, cell.outputs).per_path
            state = Unfinished(model.steps.prepare(cell), simulation.paths if per_path else 0, per_path)
            yield
        while True:
            if state.paths < state.goal:
                if (state.goal - state.paths) * state.seconds_per_path > seconds:
                    return state
                state.reach_goal(simulate(reference, state.prepared, state.paths, state.goal))
                yield
            values = model.steps.finish(state.prepared, state.sums, state.paths)
            target, error = simulation.target_stderr, model.largest_stderr
            missed = target is not None and error is not None and error(cell, values) > target
            if not missed or not state.paths or state.paths >= simulation.max_paths:
                break
            state.goal = min(2 * state.paths, simulation.max_paths)  # Sobol points are best at powers of 2
    except NoSolution as reason:
        return Outcome(Status.no_solution, str(reason))
    except OutsideTable as reason:
        return Outcome(Status.outside_table, str(reason))
    packed = row.pack(values)
    if np.isinf(packed).any() or (state.sums is not None and not np.isfinite(state.sums).all()):
        raise OverflowError("these assumptions give numbers too large to hold")
    return Outcome(
        Status.ok,
        MISSED if missed else str(values.get("note", "")),
        int(values.get("paths", state.paths)),
        packed,
    )


def failure(error: BaseException) -> Outcome:
    if isinstance(error, InputError):  # it is already put for the user
        return Outcome(Status.failed, redact(str(error))[:500])
    return Outcome(Status.failed, redact(f"{type(error).__name__}: {error}")[:500])


def advance_all(
    reference: Hashable, row: RowFormat, cells: Sequence[Cell[Any]], seconds: float
) -> list[Outcome | Unfinished]:
    """One cell's error must not cost the others in its task their results."""
    affinity, results = get_model(reference).affinity, dict[int, Outcome | Unfinished]()
    order = sorted(range(len(cells)), key=lambda place: affinity(cells[place].parameters))
    for first in range(0, len(order), _TOGETHER):
        turns = deque(
            (place, _in_steps(reference, row, cells[place], None, seconds))
            for place in order[first : first + _TOGETHER]
        )
        while turns:
            place, steps = turn = turns.popleft()
            try:
                next(steps)
                turns.append(turn)
            except StopIteration as end:
                results[place] = end.value
            except Exception as error:
                results[place] = failure(error)
    return [results[place] for place in range(len(cells))]
