"""How a study is cut into blocks and tasks, and what it will cost."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from lifegrid.errors import InputError, listing, warn
from lifegrid.pipeline.evaluation import SPREAD_SECONDS, Task
from lifegrid.pipeline.summing import Summing
from lifegrid.store.blocks import Block, Blocks, Index, block_shape
from lifegrid.store.control_totals import ControlTotals, stored_in
from lifegrid.store.encoding import Encoding
from lifegrid.store.schema import Schema, schema_of
from lifegrid.store.sizing import estimated_bytes
from lifegrid.study import Study

_SAMPLED_CELLS = 256
_MOST_CELLS, _MOST_BYTES = 65_536, 16_000_000  # in a block
_MOST_TOTALS_BYTES = 500_000_000  # a reader holds all groups' replicates at once
_READ_SECONDS = 0.02  # for a block
_LEAST_COPIED_SECONDS = 1e-4  # a cell that takes less is computed again, since copying is the driver's work
COPYING_BYTES = 64_000_000  # of blocks that are kept to copy cells from


@dataclass(frozen=True)
class Plan:
    """A checked study, with its store's layout, the size of its tasks, and an estimate of its cost."""

    study: Study
    schema: Schema
    blocks: Blocks
    task_seconds: float
    core_seconds: float  # for `paths` in each cell, before target_stderr adds any
    tasks: int

    @cached_property
    def first_duplicates(self) -> np.ndarray | None:
        """For each case, the first one with the same inputs. None if duplicates are not to be copied.

        Totals need each cell's replicates, which a store does not keep.
        """
        in_memory = self.study.size * 8 * self.schema.row.width <= COPYING_BYTES
        worth_copying = self.core_seconds / self.study.size > (
            _LEAST_COPIED_SECONDS if in_memory else _READ_SECONDS
        )
        return self.study.first_duplicates if worth_copying and self.schema.totals is None else None

    def task(self, blocks: Blocks, number: Index, places: np.ndarray | None, stored: Block | None) -> Task:
        """The task for the cells at `places` in one of the store's `blocks`, or for all its cells."""
        study, ranges, summing = self.study, blocks.ranges(number), None
        grid = replace(study.grid.part(ranges), outputs=study.outputs_with_totals)
        if study.totals is not None and self.schema.totals is not None:
            cases, others = (ranges[0], grid.shape[1:]) if study.cases else (slice(1), grid.shape)
            groups, counts = study.totals.groups.codes[cases], study.cases and study.cases.notes.get("count")
            weights = np.ones(len(groups))
            if counts and not isinstance(counts[0], str):  # readers refuse totals if it is only a label
                weights = counts.take(cases).array(float)
            summing = Summing(self.schema.totals.row, groups, weights, others)
        encoding = Encoding(blocks, self.schema.row)
        return Task(study.model.reference, study.shared_key, grid, encoding, number, places, stored, summing)

    @cached_property
    def control_totals(self) -> ControlTotals:
        return stored_in(self.schema.attrs) or ControlTotals([], [])

    @property
    def input_lines(self) -> list[str]:
        """What a run says at its start: how each input was read, and the control totals."""
        readings = [f"Read {name}: {reading}" for name, reading in self.study.readings.items()]
        return [*readings, *(f"Control total of {line}" for line in self.control_totals.lines())]

    @property
    def store_bytes(self) -> int:
        return estimated_bytes(self.schema, self.blocks)


def plan_for(study: Study) -> Plan:
    """Size a study's blocks and tasks. Raises InputError if no cell can be valued."""
    study.require_a_cell_in_table()
    schema, simulation = schema_of(study), study.simulation
    numbers = np.random.default_rng(0).choice(study.size, min(study.size, _SAMPLED_CELLS), replace=False)
    sample = replace(study.cells(numbers), outputs=study.outputs_with_totals)
    study.model.rehearse(sample)
    fixed, per_path, _ = study.model.cost(sample)
    simulating = np.broadcast_to(per_path * simulation.paths, len(sample))
    cell_seconds = float((fixed + simulating).mean())
    core_seconds = cell_seconds * study.size

    # About a second. Less for a small study, so that all workers get some; up to 30 for a large one,
    # so that one driver can feed many workers.
    task_seconds = float(min(np.clip(core_seconds / 16, 0.05, 1) * max(core_seconds / 256, 1), 30))
    if simulation.target_stderr is not None:  # a block is written when its last cell ends, so keep it short
        cell_seconds *= math.sqrt(simulation.max_paths / simulation.paths)
    cells = min(round(task_seconds / cell_seconds), _MOST_CELLS, _MOST_BYTES // (8 * schema.row.width + 1))
    if schema.totals is None:
        blocks = Blocks(study.shape, block_shape(study.shape, cells))
    else:  # a block stores sums for each of its places on the other axes, so it takes cases first
        _check_size_of_totals(study, schema.totals.groups, schema.totals.row.width)
        blocks = Blocks(study.shape, block_shape(study.shape[::-1], cells)[::-1])
    spread = np.where(simulating > SPREAD_SECONDS, np.ceil(simulating / min(task_seconds, 1)) + 2, 0).mean()
    plan = Plan(study, schema, blocks, task_seconds, core_seconds, len(blocks) + round(spread * study.size))
    for doubt in plan.control_totals.doubts:
        warn(doubt)
    return plan


def _check_size_of_totals(study: Study, groups: int, width: int) -> None:
    if (
        size := 8 * groups * math.prod(study.shape[1:] if study.cases else study.shape) * width
    ) > _MOST_TOTALS_BYTES:
        by = listing(study.totals.by if study.totals else ()) or "the book"
        raise InputError(
            f"totals: the replicates of {groups:,} groups, by {by}, take {size / 1e6:,.0f} MB, and the "
            f"limit is {_MOST_TOTALS_BYTES / 1e6:,.0f} MB. Choose fewer groups or stresses, or no cash_flows"
        )
