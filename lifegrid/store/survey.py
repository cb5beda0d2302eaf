"""What a store holds: its cells by status, their reasons, and any damage."""

import itertools
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field
from typing import TypeVar

import numpy as np

from lifegrid.columns import Column, distinct_rows
from lifegrid.contract import MISSED, Status
from lifegrid.store.blocks import Index
from lifegrid.store.encoding import Damaged
from lifegrid.store.schema import TOTALS
from lifegrid.store.store import Store, damage_error

Found = TypeVar("Found")
_MOST_REASONS = 1000


def each_block(store: Store, read: Callable[[Index], Found]) -> Iterator[tuple[Index, Found]]:
    """Each block's number and what `read` gives for it, in order. Several reads are under way at once."""
    numbers = iter(store.blocks)
    with ThreadPoolExecutor(8) as pool:
        while batch := list(itertools.islice(numbers, 32)):
            yield from zip(batch, pool.map(read, batch))


@dataclass
class Survey:
    """The counts, reasons and damage of a store's cells."""

    shape: Index
    counts: Counter[Status] = field(default_factory=Counter)
    reasons: Counter[tuple[Status, str]] = field(default_factory=Counter)
    examples: dict[tuple[Status, str], Index] = field(default_factory=dict)  # each reason's first cell
    damage: dict[Index | None, list[str]] = field(default_factory=dict)  # by block
    written: list[Index] = field(default_factory=list, repr=False)  # the blocks that hold any cell

    @property
    def unfinished(self) -> int:
        return self.counts[Status.pending] + self.counts[Status.failed]

    @property
    def missed_target(self) -> int:
        return self.reasons[Status.ok, MISSED]

    def __str__(self) -> str:
        found = ", ".join(
            f"{self.counts[status]:,} {status.name}" for status in Status if self.counts[status]
        )
        total = self.counts.total()
        return f"{total:,} {'cell' if total == 1 else 'cells'}: {found}"


def survey(store: Store, verify: bool = False, reasons: bool = True) -> Survey:
    """Count a store's cells by status and reason. Those of a damaged block count as pending.

    Lost chunks are always found, by listing. With `verify` every file is read, which finds corrupt ones too.
    """
    found = _tally(store, verify, reasons, {})
    if not verify and (lost := store.lost_chunks(found.written)):
        found = _tally(store, verify, reasons, lost)
    if damage := store.damaged_metadata() if verify else store.lost_coordinates():
        found.damage = {None: damage, **found.damage}
    return found


def require_whole(store: Store) -> Survey:
    """A survey of statuses alone. Raises InputError if a coordinate or a finished block lost a chunk."""
    found = survey(store, reasons=False)
    if found.damage:
        raise damage_error(store.location, [line for lines in found.damage.values() for line in lines])
    return found


def _tally(store: Store, verify: bool, reasons: bool, lost: dict[Index, list[str]]) -> Survey:
    """Read every block's statuses, and count them. The blocks in `lost` count as damaged."""

    def read(number: Index) -> tuple[np.ndarray, Column | None] | Damaged:
        if number in lost:
            return Damaged(*lost[number])
        try:
            begun = verify and store.has_notes(number)
            status = store.read_block(number).status if verify else store.status(number)
            if begun and not status.any():
                raise Damaged(f"the status of block {number} is missing")
            if verify and status.any() and TOTALS in store.attrs:
                store.sums(number)
            return status, store.reasons(number) if reasons and status.any() else None
        except Damaged as damage:
            return damage

    found = Survey(store.blocks.shape)
    for number, result in each_block(store, read):
        if isinstance(result, Damaged):
            found.damage[number] = list(result.args)
            found.counts[Status.pending] += store.blocks.size(number)
            continue
        status, notes = result
        if status.any():
            found.written.append(number)
        found.counts.update(dict(zip(Status, np.bincount(status, minlength=len(Status)).tolist())))
        if notes is not None and len(noted := notes.where(bool)):
            _count_reasons(found, status[noted], notes.take(noted), store.blocks.cells(number)[noted])
    return found


def _count_reasons(found: Survey, status: np.ndarray, reasons: Column, cells: np.ndarray) -> None:
    firsts, groups = distinct_rows([Column(np.array(Status), status), reasons], len(status))
    for first, count in zip(firsts, np.bincount(groups).tolist()):
        key = (Status(status[first]), reasons[first])
        if key not in found.reasons and len(found.reasons) >= _MOST_REASONS:
            key = (key[0], "other reasons")
        found.reasons[key] += count
        found.examples.setdefault(key, tuple(map(int, np.unravel_index(cells[first], found.shape))))
