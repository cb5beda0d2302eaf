"""From a block of cells to batches of policies that the engine can run."""

from collections.abc import Iterator
from contextlib import nullcontext
from itertools import groupby
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from lifegrid.contract import Cells, Status
from lifegrid.errors import InputError
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.projection.compiler.callback import CompiledProduct, compile_product
from lifegrid.projection.compiler.capture import Source
from lifegrid.projection.compiler.isolation import Isolation
from lifegrid.projection.compiler.loading import LoadedProduct
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.product import MOST_SEEN
from lifegrid.projection.valuation.lives import Lives, end_with_certain_death
from lifegrid.projection.valuation.starts import Insured, Start, Starter, schedule_by_year

_YEARS_IN_A_BATCH = 32_000  # of all its policies together, so that its arrays stay in the processor's cache


class Batch(NamedTuple):
    """Policies that are ready for the engine, with what is needed to compile or to trace their product."""

    places: np.ndarray  # of their cells in the block
    policies: Policies
    terms: dict[str, Any]  # names the last axis of `policies.terms`. The values are as `start` saw them
    state_type: Any  # the product's NamedTuple
    seen: int  # how many numbers the product shows to an exercise rule
    ignored_changes: list[str]  # as `Start.ignored_changes`


class LeftOut(NamedTuple):
    """Cells that the engine is not to run. Those whose status is ok are not in force, and are worth 0."""

    places: np.ndarray
    status: Status
    note: str


class BatchBuilder:
    """Sets up one product's policies in batches. A built-in product is `trusted`, and skips the checks."""

    def __init__(self, source: Source, trusted: bool) -> None:
        self.loaded, self.trusted = LoadedProduct(source), trusted
        self.product = self.loaded.product
        self._starter = Starter(self.product, guarded=not trusted)
        self._isolated: Any = nullcontext if trusted else Isolation(self.loaded).one_policy

    def block(self, cells: Cells) -> Iterator[Batch | LeftOut]:
        """Set up every cell. Batches keep the cells' order, so sort by length to keep the padding small."""
        lives = Lives(cells)
        outside, in_force = lives.outside_table, lives.months_left > 0
        not_in_force = {
            "not yet issued, so not in force and worth 0": lives.months < 0,
            "at or past its term, so worth 0": ~in_force & (lives.months >= 0),
        }
        for note, which in not_in_force.items():
            if which.any():
                yield LeftOut(np.flatnonzero(which), Status.ok, note)
        for code, note in enumerate(outside.values[1:], 1):
            yield LeftOut(np.flatnonzero(outside.codes == code), Status.outside_table, note)
        usable = np.flatnonzero(in_force & (outside.codes == 0))
        batch_numbers = lives.term[usable].cumsum() // _YEARS_IN_A_BATCH
        set_up = self._set_up_vectorised if self.product.vectorised else self._set_up_one_by_one
        for places in np.split(usable, np.flatnonzero(np.diff(batch_numbers)) + 1) if len(usable) else ():
            yield from set_up(lives, places)

    def one(self, cells: Cells, place: int) -> Batch:
        """A batch of one cell. Raises OutsideTable, or InputError if it has failed or is not in force."""
        (found,) = self.block(cells.take(np.array([place])))
        if isinstance(found, Batch):
            return found._replace(places=np.array([place]))
        if found.status == Status.outside_table:
            raise OutsideTable(found.note)
        raise InputError(f"this policy is {found.note}" if found.status == Status.ok else found.note)

    def compiled(self, batch: Batch) -> CompiledProduct:
        names, fields = tuple(batch.terms), batch.state_type._fields
        return compile_product(self.loaded.source, names, fields, batch.seen, not self.trusted)

    def _set_up_vectorised(self, lives: Lives, places: np.ndarray) -> Iterator[Batch | LeftOut]:
        """Set up a vectorised product's batch. If it fails, it is halved until the failures are found."""
        insured = _insured(lives, places)
        try:
            with self._isolated(), self.loaded.explaining_errors():
                start = self._starter.of_many(lives.cells.take(places), insured)
            seen = self._check_start(start, insured)
        except (InputError, OutsideTable) as error:
            if len(places) == 1:
                yield _failed(places, error)
            else:
                for half in np.array_split(places, 2):
                    yield from self._set_up_vectorised(lives, half)
        else:
            yield _batch(lives, places, start, seen)

    def _set_up_one_by_one(self, lives: Lives, places: np.ndarray) -> Iterator[Batch | LeftOut]:
        """Set up each policy by itself, and join those that succeed."""
        insured, started = _insured(lives, places), []
        for k, known in enumerate(self._starter.each_policy(lives.cells.take(places), insured)):
            try:
                with self._isolated(), self.loaded.explaining_errors():
                    start = self._starter.of_one(known)
                started.append(
                    (k, start, self._check_start(start, Insured(*(own[k : k + 1] for own in insured))))
                )
            except (InputError, OutsideTable) as error:
                yield _failed(places[k : k + 1], error)
        # Policies share compiled formulas only if their terms and their states have the same names.
        for _, alike in groupby(
            started, lambda own: (tuple(own[1].terms), own[1].state_type._fields, own[2])
        ):
            rows, starts, seen = zip(*alike)
            joined = starts[0]._replace(
                table=_stacked([start.table for start in starts]),
                state=np.concatenate([start.state for start in starts]),
                premiums=_stacked([start.premiums for start in starts]),
                ignored_changes=[name for start in starts for name in start.ignored_changes],
            )
            yield _batch(lives, places[list(rows)], joined, seen[0])

    def _check_start(self, start: Start, insured: Insured) -> int:
        """Check the policies' set-up, and return how many numbers the product shows to exercise rules.

        Raises InputError or OutsideTable if any policy is unusable.
        """
        # A table need not reach back to issue, unless the product works from there.
        if (unknown_past := np.isnan(insured.q[:, 0])).any():
            derived = start.table[:, 0, start.derived_numbers]
            if np.isnan(np.column_stack([start.state, derived])[unknown_past]).any():
                raise OutsideTable(
                    "the mortality table has no rates from issue, which this policy's terms need"
                )
        if not self.trusted:
            q, years = start.table[:, :, 0], np.arange(start.table.shape[1])
            to_come = (years >= insured.months[:, None] // 12) & (years < insured.term[:, None])
            if not (q * (1 - q) >= 0)[to_come].all():
                raise InputError("the product's derive gives a q that is not from 0 to 1")
        if not np.isfinite(start.premiums.sum(axis=1)).all():
            raise InputError(
                "the product's premium must give a number for every month, and 0 where none is due"
            )
        seen = start.state.shape[1]
        if self.product.sees is not None:
            terms = SimpleNamespace(**dict(zip(start.terms, start.table[0, insured.term[0] - 1].tolist())))
            with self.loaded.explaining_errors():
                shown = self.product.sees(terms, start.state_type(*start.state[0].tolist()))
            if not isinstance(shown, tuple):
                raise InputError("the product's sees must return a tuple, such as (policy.account,)")
            seen = len(shown)
        if seen > MOST_SEEN:
            raise InputError(
                f"a rule can see up to {MOST_SEEN} numbers, not {seen}. Give the product a `sees`"
            )
        return seen


def _insured(lives: Lives, places: np.ndarray) -> Insured:
    return Insured(lives.age[places], lives.term[places], lives.months[places], lives.death_rates(places))


def _failed(places: np.ndarray, error: Exception) -> LeftOut:
    return LeftOut(
        places, Status.outside_table if isinstance(error, OutsideTable) else Status.failed, str(error)
    )


def _stacked(parts: list[np.ndarray]) -> np.ndarray:
    """One array from several that have one row each, padded with zeros to the longest."""
    stacked = np.zeros((len(parts), max(part.shape[1] for part in parts), *parts[0].shape[2:]))
    for row, (part,) in zip(stacked, parts):
        row[: len(part)] = part
    return stacked


def _batch(lives: Lives, places: np.ndarray, start: Start, seen: int) -> Batch:
    """Assemble the engine's `Policies` from the lives and the results of the product's set-up formulas."""
    term, for_life = lives.term[places], lives.for_life[places]
    end_with_certain_death(start.table[:, :, 0], term, for_life)  # also where `derive` has replaced q
    paid_up_rates = schedule_by_year(lives.cells["paid_up_rates"].take(places), start.table.shape[1])
    expense, inflation = (
        lives.cells[name].take(places).array(float) for name in ("expense", "expense_inflation")
    )
    policies = Policies(
        terms=start.table,
        state=start.state,
        months=lives.months[places],
        term=term,
        premiums=start.premiums,
        paid_up_rates=np.array(paid_up_rates, order="C"),
        expense=expense,
        expense_inflation=inflation,
        for_life=for_life,
    )
    return Batch(places, policies, start.terms, start.state_type, seen, start.ignored_changes)
