"""The calls that compute one block's cells, as a job for the dispatcher."""

from collections.abc import Generator, Hashable, Iterator, Sequence
from typing import Any

from lifegrid.contract import Cell
from lifegrid.pipeline.calls import Call, killed_its_worker
from lifegrid.pipeline.evaluation import PairwiseSum, Unfinished, advance, advance_all, failure, simulate
from lifegrid.pipeline.planning import SPREAD_SECONDS, Plan
from lifegrid.store.blocks import Outcome, RowFormat, Status

_WAVE = 256  # tasks of one cell whose sums the driver holds at once
_PARTS = 8  # into which a task is split when its worker dies
Cells = Sequence[Cell[Any]]


def compute(plan: Plan, row: RowFormat, cells: Cells) -> Generator[list[Call], list[Any], list[Outcome]]:
    model = plan.study.model.reference
    results = yield from _start(model, row, list(_by_cost(plan, cells)))
    outcomes = []
    for cell, result in zip(cells, results):
        while isinstance(result, Unfinished):
            result = yield from _spread(model, row, cell, result, min(plan.task_seconds, SPREAD_SECONDS))
        outcomes.append(result)
    return outcomes


def _by_cost(plan: Plan, cells: Cells) -> Iterator[Cells]:
    """A block is one task, unless its cells are much dearer than the study's average."""
    start, seconds = 0, 0.0
    for stop, cell in enumerate(cells, 1):
        fixed, per_path = plan.study.model.cost(cell.parameters, cell.term, cell.outputs)
        seconds += fixed + per_path * cell.simulation.paths
        if seconds > 2 * plan.task_seconds or stop == len(cells):
            yield cells[start:stop]
            start, seconds = stop, 0.0


def _start(
    model: Hashable, row: RowFormat, groups: list[Cells]
) -> Generator[list[Call], list[Any], list[Any]]:
    """Each cell's Outcome or Unfinished. A task that kills its worker is split until one cell is to blame."""
    calls = [Call(advance_all, (model, row, group, SPREAD_SECONDS)) for group in groups]
    results: list[Any] = []
    for group, call, answer in zip(groups, calls, (yield calls)):
        if killed_its_worker(answer) and len(group) > 1:
            size = -(-len(group) // _PARTS)
            answer = yield from _start(model, row, [group[k : k + size] for k in range(0, len(group), size)])
        answer = yield from _retried(call, answer)
        results += [answer] * len(group) if isinstance(answer, Outcome) else answer
    return results


def _retried(call: Call, answer: Any) -> Generator[list[Call], list[Any], Any]:
    """A call's answer, or a failed Outcome.

    Dask blames a worker's death on every task that it held, so a blamed call gets a trial on its own.
    """
    if killed_its_worker(answer):
        (answer,) = yield [call._replace(alone=True)]
    if killed_its_worker(answer):
        return Outcome(Status.failed, "KilledWorker: every worker that computed this cell died")
    return failure(answer) if isinstance(answer, BaseException) else answer


def _spread(
    model: Hashable, row: RowFormat, cell: Cell[Any], state: Unfinished, seconds: float
) -> Generator[list[Call], list[Any], Outcome | Unfinished]:
    """One round of a large cell's paths, over all the workers."""
    spans, sums = state.spans(seconds), PairwiseSum()
    for wave in range(0, len(spans), _WAVE):
        calls = [
            Call(
                simulate,
                (model, state.prepared, max(start, state.paths), min(start + spans.step, state.goal)),
            )
            for start in spans[wave : wave + _WAVE]
        ]
        for call, answer in zip(calls, (yield calls)):
            answer = yield from _retried(call, answer)
            if isinstance(answer, Outcome):
                return answer
            sums.add(answer)
    state.reach_goal(sums.total())
    call = Call(advance, (model, row, cell, state, SPREAD_SECONDS))
    (answer,) = yield [call]
    result: Outcome | Unfinished = yield from _retried(call, answer)
    return result
