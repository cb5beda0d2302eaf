"""What a worker does: lay out a block's cells, value them, add up the totals, and encode the files."""

import math
from collections.abc import Hashable, Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import TOO_LARGE, Cells, Model, Status, Unfinished, Valued
from lifegrid.models import get_model
from lifegrid.montecarlo.sampling import REPLICATES
from lifegrid.pipeline.keys import keys_of
from lifegrid.pipeline.summing import Summing
from lifegrid.store.blocks import Block, Index, RowFormat, is_reusable
from lifegrid.store.encoding import Encoding
from lifegrid.study.grid import Grid

SPREAD_SECONDS = 1.0  # a round of paths that takes longer is spread over the workers
_BATCH_BYTES = 64_000_000  # of replicates, that a worker holds at once
Files = dict[str, bytes]
Parts = Sequence[tuple[np.ndarray, Valued]]  # the results of the cells at some places each


@dataclass(frozen=True)
class Task:
    """All that a worker needs to finish one block. It holds no path and no credential."""

    reference: Hashable  # of the model
    shared_key: str
    grid: Grid  # the block's part of the study's
    encoding: Encoding
    number: Index
    places: np.ndarray | None = None  # of the cells to compute, if not all
    stored: Block | None = None  # what the others hold
    summing: Summing | None = None

    @property
    def model(self) -> Model:
        return get_model(self.reference)

    @property
    def size(self) -> int:
        return math.prod(self.grid.shape) if self.places is None else len(self.places)

    def cells(self) -> Cells:
        """The cells to compute, with the variables that the totals need of them."""
        row, totalled = self.encoding.row, tuple(self.summing.row.shapes if self.summing else ())
        return replace(
            self.grid.cells(self.places),
            afterwards=row.afterwards,
            totalled=totalled,
            totals_only=tuple(name for name in totalled if name not in row.shapes),
        )


def value_or_divide(task: Task, task_seconds: float, spread_seconds: float) -> Files | list[np.ndarray]:
    """Value a block and return its files; or, if it may take too long, the places of its parts."""
    cells = task.cells()
    fixed, per_path, _ = task.model.cost(cells)
    simulating = np.broadcast_to(per_path * cells.simulation.paths, len(cells))
    seconds = fixed + simulating
    part_numbers = (seconds.cumsum() - seconds) // (2 * task_seconds)
    may_spread = cells.simulation.target_stderr is not None or (simulating > spread_seconds).any()
    if (may_spread or part_numbers[-1]) and fits_one_batch(task, len(cells)):
        return np.split(np.arange(len(cells)), np.flatnonzero(np.diff(part_numbers)) + 1)
    return finish_block(task, [], cells)


def fits_one_batch(task: Task, cells: int) -> bool:
    """Whether the replicates of so many cells are few enough to be sent to the driver."""
    return task.summing is None or cells == 1 or 8 * task.summing.row.width * cells <= _BATCH_BYTES


def value_part(task: Task, places: np.ndarray, seconds: float) -> Valued:
    """The results of some of the task's cells. Replicates are left out if the task has too many to send."""
    cells = task.cells().take(places)
    if not fits_one_batch(task, task.size):
        cells = replace(cells, totalled=())
    order = task.model.order(cells)
    return Valued.merged([(order, isolating_failures(task.model, cells.take(order), seconds))], cells)


def simulate(reference: Hashable, prepared: Any, start: int, stop: int) -> np.ndarray:
    return get_model(reference).simulate(prepared, start, stop)


def resume(task: Task, place: int, state: Unfinished, seconds: float) -> Valued:
    """Carry on with a large cell, whose round of paths the workers have simulated."""
    return task.model.resume(task.cells().take(slice(place, place + 1)), state, seconds)


def isolating_failures(model: Model, cells: Cells, seconds: float = math.inf) -> Valued:
    """Call `model.value`, halving the block on an error so that only the failing cells are lost."""
    try:
        return model.value(cells, seconds)
    except Exception as error:
        if len(cells) == 1:
            return Valued.failed(1, error)
    halves = np.array_split(np.arange(len(cells)), 2)
    return Valued.merged(
        [(half, isolating_failures(model, cells.take(half), seconds)) for half in halves], cells
    )


def finish_block(task: Task, known: Parts, cells: Cells | None = None) -> Files:
    """Value the task's cells, except those that are `known`, and give the files of the whole block."""
    cells, model, row = task.cells() if cells is None else cells, task.model, task.encoding.row
    size = math.prod(task.grid.shape)
    in_block = np.arange(size) if task.places is None else task.places
    block = Block.empty(size, row.width) if task.stored is None else task.stored.take(np.arange(size))
    sums = None if task.summing is None else task.summing.zeros()
    for places in _batches(task, cells):
        valued = _value_unknown(model, cells.take(places), places, known)
        block.put(in_block[places], batch := as_stored(valued, row))
        if task.summing is not None and sums is not None:
            task.summing.add(sums, valued.replicates, in_block[places], batch.status == Status.ok)
    if len(keyed := np.flatnonzero(is_reusable(block.status[in_block]))):
        block.keys[in_block[keyed]] = keys_of(model, task.shared_key, cells.take(keyed))
    return task.encoding.files(task.number, block, sums)


def _batches(task: Task, cells: Cells) -> Iterator[np.ndarray]:
    """The places of the cells that are valued at one call. They fix the order in which totals are added."""
    order = task.model.order(cells)
    if task.summing is None:
        return iter([order])
    replicates = np.where(np.broadcast_to(task.model.cost(cells).exact, len(cells)), 1, REPLICATES)[order]
    held = replicates.cumsum() * (8 * task.summing.row.width // REPLICATES)
    return iter(np.split(order, np.flatnonzero(np.diff((held - 1) // _BATCH_BYTES)) + 1))


def _value_unknown(model: Model, batch: Cells, places: np.ndarray, known: Parts) -> Valued:
    """Value a batch, which holds the task's cells at `places`, taking `known` results as they are."""
    if not known:
        return isolating_failures(model, batch)
    order, parts, left = np.argsort(places), [], np.ones(len(places), bool)
    for own, part in known:
        rows = np.flatnonzero(np.isin(own, places))
        in_batch = order[np.searchsorted(places, own[rows], sorter=order)]
        parts.append((in_batch, part.take(rows)))
        left[in_batch] = False
    if left.any():
        parts.append((np.flatnonzero(left), isolating_failures(model, batch.take(left))))
    return Valued.merged(parts, batch)


def as_stored(valued: Valued, row: RowFormat) -> Block:
    """A model's results as rows, with no keys yet. A cell with an infinite number has failed."""
    count = len(valued.status)
    block = Block.empty(count, 0)
    block.status[:], block.paths[:], block.reasons = valued.status, valued.paths, valued.notes
    block.rows = row.pack(valued.values, count)
    if (infinite := np.isinf(block.rows)).any():
        places = np.flatnonzero(infinite.any(axis=1) & (block.status == Status.ok))
        reasons = Column.constant(f"OverflowError: {TOO_LARGE}", len(places))
        block.status[places] = Status.failed
        block.reasons = Column.merged([(slice(None), block.reasons), (places, reasons)], count)
    without_values = np.flatnonzero(block.status != Status.ok)
    block.rows[without_values], block.paths[without_values] = np.nan, 0
    return block
