"""How a study is cut into blocks and tasks, and what it will cost."""

import math
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from lifegrid.contract import Cell
from lifegrid.errors import warn
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.store.blocks import Blocks, Index, block_shape
from lifegrid.store.control_totals import ControlTotals, stored_in
from lifegrid.store.schema import Schema, schema_of
from lifegrid.store.sizing import estimated_bytes
from lifegrid.study import Study

_SAMPLED_CELLS = 256
_MOST_CELLS, _MOST_BYTES = 4096, 8_000_000  # in a block
_READ_SECONDS = 0.02  # for a block
COPYING_BYTES = 64_000_000  # of blocks that are kept to copy cells from
SPREAD_SECONDS = 1.0  # a round of paths that takes longer is spread over the workers


@dataclass(frozen=True)
class Plan:
    study: Study
    schema: Schema
    blocks: Blocks
    task_seconds: float
    core_seconds: float  # for `paths` in each cell, before target_stderr adds any
    tasks: int

    @cached_property
    def twins(self) -> list[int]:
        """For each case, the first one with the same inputs. Empty if computing is cheaper than copying."""
        in_memory = self.study.size * 8 * self.schema.row.width <= COPYING_BYTES
        return self.study.twins if in_memory or self.core_seconds / self.study.size > _READ_SECONDS else []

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


def _cells_in_table(study: Study, indices: Iterable[Index]) -> Iterator[Cell[Any]]:
    for index in indices:
        with suppress(OutsideTable):
            yield study.cell(index)


def plan_for(study: Study) -> Plan:
    """Size a study's blocks and tasks. Raises InputError if no cell can be valued."""
    study.require_a_cell_in_table()
    schema, simulation = schema_of(study), study.simulation
    sample = np.random.default_rng(0).choice(study.size, min(study.size, _SAMPLED_CELLS), replace=False)
    indices = [tuple(map(int, np.unravel_index(n, study.shape))) for n in sample]
    study.model.rehearse(_cells_in_table(study, indices))
    fixed, per_path = np.array(list(map(study.cost, indices))).T
    simulating = per_path * simulation.paths
    cell_seconds = float((fixed + simulating).mean())
    core_seconds = cell_seconds * study.size

    # About a second. Less for a small study, so that all workers get some; up to 30 for a large one,
    # so that one driver can feed many workers.
    task_seconds = float(min(np.clip(core_seconds / 16, 0.05, 1) * max(core_seconds / 2000, 1), 30))
    if simulation.target_stderr is not None:  # a block is written when its last cell ends, so keep it short
        cell_seconds *= math.sqrt(simulation.max_paths / simulation.paths)
    cells = min(round(task_seconds / cell_seconds), _MOST_CELLS, _MOST_BYTES // (8 * schema.row.width + 1))
    blocks = Blocks(study.shape, block_shape(study.shape, cells))
    spread = np.where(simulating > SPREAD_SECONDS, np.ceil(simulating / min(task_seconds, 1)) + 1, 0).mean()
    plan = Plan(study, schema, blocks, task_seconds, core_seconds, len(blocks) + round(spread * study.size))
    for doubt in plan.control_totals.doubts:
        warn(doubt)
    return plan
