"""The calls that compute one block, as a job for the dispatcher. Nearly always there is just one."""

import math
from collections.abc import Generator
from typing import Any, TypeVar, cast

import numpy as np

from lifegrid.contract import Status, Unfinished, Valued
from lifegrid.montecarlo.sampling import CHUNK, PairwiseSum
from lifegrid.pipeline.calls import Call, killed_its_worker
from lifegrid.pipeline.evaluation import (
    SPREAD_SECONDS,
    Files,
    Task,
    finish_block,
    fits_one_batch,
    resume,
    simulate,
    value_or_divide,
    value_part,
)

_CALLS_AT_ONCE = 256  # tasks of one cell whose sums the driver holds at once
_PARTS = 8  # into which a task is split when its worker dies
_FEW_CELLS = 64  # whose results the driver encodes itself, sooner than a worker would get to them
_KILLED = "KilledWorker: every worker that computed this cell died"
Result = TypeVar("Result")
Calling = Generator[list[Call], list[Any], Result]


def compute(task: Task, task_seconds: float) -> Calling[Files]:
    """The job that computes a block's files. It splits a block that is too slow, or kills its worker."""
    (answer,) = yield [Call(value_or_divide, (task, task_seconds, SPREAD_SECONDS))]
    if isinstance(answer, dict):
        return answer
    everything = np.arange(task.size)
    parts = answer if isinstance(answer, list) else _split(everything)
    known = []
    if fits_one_batch(task, task.size):
        for places, valued in (yield from _value_parts(task, parts, SPREAD_SECONDS)):
            finished = np.flatnonzero(valued.status != Status.pending)
            known.append((places[finished], valued.take(finished)))
            for k, state in valued.unfinished.items():
                cell = yield from _simulate_on_all_workers(
                    task, int(places[k]), state, min(task_seconds, SPREAD_SECONDS)
                )
                known.append((places[k : k + 1], cell))
        if task.size <= _FEW_CELLS:
            return finish_block(task, known)
    else:  # the parts' replicates are too many to gather, so the parts only show which cells fail
        for places, valued in (yield from _value_parts(task, parts, math.inf)):
            failed = np.flatnonzero(valued.status == Status.failed)
            known.append((places[failed], valued.take(failed)))
    call = Call(finish_block, (task, known))
    answer = yield from _alone_if_killed(call, *(yield [call]))
    if isinstance(answer, BaseException):
        return finish_block(task, [(everything, _failed(task.size, answer))])
    return cast(Files, answer)


def _split(places: np.ndarray) -> list[np.ndarray]:
    return np.array_split(places, min(_PARTS, len(places)))


def _value_parts(
    task: Task, parts: list[np.ndarray], seconds: float
) -> Calling[list[tuple[np.ndarray, Valued]]]:
    """Value each part of a task. One that kills its worker is split, until a single cell is to blame."""
    calls, results = [Call(value_part, (task, places, seconds)) for places in parts], []
    for places, call, answer in zip(parts, calls, (yield calls)):
        if killed_its_worker(answer) and len(places) > 1:
            results += yield from _value_parts(task, _split(places), seconds)
        else:
            answer = yield from _alone_if_killed(call, answer)
            results.append((places, answer if isinstance(answer, Valued) else _failed(len(places), answer)))
    return results


def _alone_if_killed(call: Call, answer: Any) -> Calling[Any]:
    """Retry a call alone if its worker died, since Dask blames a death on all that worker's tasks."""
    if killed_its_worker(answer):
        (answer,) = yield [call._replace(alone=True)]
    return answer


def _failed(count: int, error: BaseException) -> Valued:
    if killed_its_worker(error):
        return Valued.without_values(count, Status.failed, _KILLED)
    return Valued.failed(count, error)


def _simulate_on_all_workers(task: Task, place: int, state: Unfinished, seconds: float) -> Calling[Valued]:
    """Finish a large cell, with each round of its paths spread over all the workers."""
    while True:
        # Each call takes a run of 2^k chunks, counted from the round's first, so the sum has the same bits.
        size = CHUNK << max(int(math.log2(seconds / (state.seconds_per_path * CHUNK))), 0)
        starts, sums = range(state.paths // CHUNK * CHUNK, state.goal, size), PairwiseSum()
        for wave in range(0, len(starts), _CALLS_AT_ONCE):
            spans = (
                (max(start, state.paths), min(start + size, state.goal))
                for start in starts[wave : wave + _CALLS_AT_ONCE]
            )
            calls = [Call(simulate, (task.reference, state.prepared, *span)) for span in spans]
            for call, answer in zip(calls, (yield calls)):
                answer = yield from _alone_if_killed(call, answer)
                if isinstance(answer, BaseException):
                    return _failed(1, answer)
                sums.add(answer)
        state.reach_goal(sums.total())
        call = Call(resume, (task, place, state, SPREAD_SECONDS))
        answer = yield from _alone_if_killed(call, *(yield [call]))
        if not isinstance(answer, Valued):
            return _failed(1, answer)
        if not answer.unfinished:
            return answer
        state = answer.unfinished[0]
