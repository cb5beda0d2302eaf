"""Compute or resume a study. The driver is the only writer."""

import logging
import os
import time
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from itertools import chain
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from lifegrid.contract import Status
from lifegrid.errors import InputError, RunError, warn
from lifegrid.pipeline.calls import Job, run_here
from lifegrid.pipeline.copying import CellReader, EarlierStore
from lifegrid.pipeline.evaluation import Files
from lifegrid.pipeline.jobs import compute
from lifegrid.pipeline.planning import Plan
from lifegrid.store.backends import Backend, backend_for
from lifegrid.store.blocks import Block, Index, to_do
from lifegrid.store.claiming import claim, inspect_target
from lifegrid.store.encoding import Damaged
from lifegrid.store.reading import axis_labels, first_at
from lifegrid.store.schema import Schema
from lifegrid.store.store import CREATING, Store, storage_errors
from lifegrid.store.survey import Survey, each_block, survey
from lifegrid.store.upgrades import methods_of, named, record_method, schema_to_resume, warn_if_not_reusable

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("lifegrid")
Progress = Callable[[int, int], None]  # cells done, and cells in all
_WRITERS, _BACKLOG = 8, 16
_STARTING_SECONDS = 7.0  # that a local cluster takes to start, with its workers' imports


@dataclass(frozen=True)
class Options:
    """Where to compute, and what to do with a store that is already there."""

    client: "Client | None" = None
    scheduler: str | None = None
    workers: int | None = None
    overwrite: bool = False
    reuse: str | None = None
    verify: bool = False

    def __post_init__(self) -> None:
        if self.workers is not None and (self.client is not None or self.scheduler is not None):
            raise InputError(
                "workers sets the size of a local cluster, so it cannot go with a scheduler or a client"
            )


class Report(NamedTuple):
    """What a run did, and what its store then holds."""

    store: Store
    survey: Survey
    computed: int
    copied: int
    seconds: float
    note: str = ""  # if an earlier method computed any of the cells

    def __str__(self) -> str:
        kept = self.survey.counts.total() - self.computed - self.copied
        work = [
            f"computed {self.computed:,}",
            *(f"{n} {c:,}" for n, c in (("copied", self.copied), ("kept", kept)) if c),
        ]
        summary = f"{self.survey} ({', '.join(work)}, in {self.seconds:.1f} s)"
        return f"{summary}. {self.note}" if self.note else summary

    def raise_if_failed(self) -> None:
        reasons = {status: reason for (status, reason), _ in reversed(self.survey.reasons.most_common())}
        if failed := self.survey.counts[Status.failed]:
            reason = reasons[Status.failed]
            where = first_at(
                axis_labels(self.store, self.survey), self.survey.examples[Status.failed, reason]
            )
            raise RunError(
                f"{failed:,} of the cells failed{where}, and the next run will retry them: {reason}"
            )
        if self.survey.unfinished:
            raise RunError(f"{self.store.location} is damaged. Run the study with --verify to repair it")
        if not self.survey.counts[Status.ok]:
            raise InputError(f"no cell can be valued: {'; '.join(reasons.values())}")


class Target(NamedTuple):
    """A study, where its store is, and the store to copy its cells from, if any."""

    plan: Plan
    location: str
    reuse: str | None = None


def execute(
    plan: Plan, location: str, options: Options, progress: Progress = lambda done, total: None
) -> Report:
    """Compute or resume a study. Failed cells are reported; bad input or a lost cluster or disk raises."""
    return execute_all([Target(plan, location, options.reuse)], options, progress)[0]


def execute_all(targets: Sequence[Target], options: Options, progress: Progress) -> list[Report]:
    """As `execute`, for several studies: one queue of jobs on one cluster, and one count of progress."""
    started = time.monotonic()
    checked = [_check_target(target, options, started) for target in targets]
    left = sum(target.plan.study.size for target, own in zip(targets, checked) if isinstance(own, Report))
    runs: dict[int, _Run] = {}

    def show_progress() -> None:
        progress(left + sum(run.done for run in runs.values()), sum(own.plan.study.size for own in targets))

    with ExitStack() as stack:
        to_run = {k: own for k, own in enumerate(checked) if not isinstance(own, Report)}
        client = given_client(stack, options) if to_run else None  # before a store is touched
        stores = {
            k: stack.enter_context(
                claim(backend, schema, targets[k].plan.blocks, options.overwrite, options.verify)
            )
            for k, (backend, schema, _) in to_run.items()
        }
        writers = stack.enter_context(ThreadPoolExecutor(_WRITERS))
        runs |= {
            k: _Run(targets[k].plan, own, writers, show_progress, options.verify) for k, own in stores.items()
        }
        if done := sum(run.done for run in runs.values()):
            size = sum(run.study.size for run in runs.values())
            log.info("Resuming: %s of %s cells are already stored", f"{done:,}", f"{size:,}")
        show_progress()
        for k, run in runs.items():
            run.begin(to_run[k].earlier)
        jobs = chain.from_iterable(run.jobs() for run in runs.values())
        if (first := next(jobs, None)) is not None:
            _run_jobs(stack, client, options.workers, list(runs.values()), chain([first], jobs))
        return [own if isinstance(own, Report) else runs[k].finish(started) for k, own in enumerate(checked)]


class _Destination(NamedTuple):
    """A store that a study may write to, with the earlier store to copy cells from, if any."""

    backend: Backend
    schema: Schema  # with the store's own fingerprint, if an earlier release began it
    earlier: EarlierStore | None


def _check_target(target: Target, options: Options, started: float) -> _Destination | Report:
    """Check that a study may write to its store. Returns a report instead if it is to be left as it is."""
    plan, backend = target.plan, backend_for(target.location)
    with storage_errors("read", backend.location):
        schema = plan.schema if options.overwrite else schema_to_resume(backend, plan.study, plan.schema)
        root = inspect_target(backend, schema, plan.blocks, options.overwrite)
    outdated = methods_of(schema.attrs) != [plan.study.model.method]
    has_cells = root is not None and CREATING not in root["attributes"]
    if outdated and has_cells and (report := _report_if_finished(plan, backend, options.verify, started)):
        return report
    earlier = None if target.reuse is None else EarlierStore(Store(backend_for(target.reuse)))
    if options.overwrite and earlier is not None and earlier.store.backend.root == backend.root:
        raise InputError("a store cannot be both reused and overwritten; write to a new one")
    return _Destination(backend, schema, earlier)


def given_client(stack: ExitStack, options: Options) -> "Client | None":
    """The client of the cluster that the options name, with its workers checked; or None."""
    if options.client is None and not options.scheduler:
        return None
    from lifegrid.pipeline.cluster import connect
    from lifegrid.pipeline.dispatch import check_workers

    client = stack.enter_context(connect(options.scheduler)) if options.scheduler else options.client
    assert client is not None
    check_workers(client)
    return client


def _run_jobs(
    stack: ExitStack, client: "Client | None", workers: int | None, runs: list["_Run"], jobs: Iterator[Job]
) -> None:
    """Run the jobs on `client`; with none, in this process if they are brief, or on a new local cluster."""

    def tick() -> None:
        for run in runs:
            run.tick()

    seconds = sum(run.plan.core_seconds * (1 - run.done / run.study.size) for run in runs)
    cores = max(os.cpu_count() or 1, 2)  # long work always gets workers, whose deaths the run outlives
    brief = seconds < seconds / cores + _STARTING_SECONDS and all(
        run.study.simulation.target_stderr is None for run in runs
    )
    if brief and client is None and workers is None:
        run_here(jobs, tick)
        return
    from lifegrid.pipeline.cluster import local_cluster
    from lifegrid.pipeline.dispatch import Dispatcher
    from lifegrid.pipeline.sharing import shared

    client = client or stack.enter_context(local_cluster(workers))
    stack.enter_context(shared(client, [item for run in runs for item in run.study.inputs.values()]))
    Dispatcher(client, tick).run(jobs)


def _report_if_finished(plan: Plan, backend: Backend, verify: bool, started: float) -> Report | None:
    """The report on an earlier method's store, if it is finished and whole. Not even its lock is taken."""
    store, model = Store(backend), plan.study.model
    found = survey(store, verify)
    if found.unfinished or found.damage:
        return None
    note = f"Left as it is, computed by {named(methods_of(store.attrs))}"
    warn(
        f"{store.location} is finished, so it keeps the numbers of {named(methods_of(store.attrs))} of "
        f"{model.name}. For method {model.method} throughout, use another store or --overwrite",
    )
    return Report(store, found, 0, 0, time.monotonic() - started, note)


class _Run:
    """One run's progress through a store: what is left to do, and the writes that are under way."""

    def __init__(
        self,
        plan: Plan,
        store: Store,
        writers: ThreadPoolExecutor,
        show_progress: Callable[[], None],
        verify: bool,
    ) -> None:
        self.plan, self.study, self.store = plan, plan.study, store
        self.writers, self.show_progress = writers, show_progress
        self.writing: deque[tuple[Future[None], int]] = deque()
        self.computed = self.copied = 0
        found = survey(store, verify, reasons=False)
        for number, (damage, *_) in found.damage.items():
            if number is not None:
                log.warning("%s; its block will be computed again", damage)
                store.mark_pending(number)
        self.done = self.study.size - found.unfinished

    def begin(self, earlier: EarlierStore | None) -> None:
        """Note the model's method in the store, and copy the cells that an `earlier` store has."""
        if self.done < self.study.size:
            record_method(self.store, self.study.model)
        if earlier is not None and self.plan.schema.totals is not None:
            self.copy_blocks(earlier.store)
        elif earlier is not None:
            warn_if_not_reusable(earlier.store, self.study.model)
            self.copy(lambda numbers: earlier.find(self.plan, self.study.cells(numbers)))
            log.info("Reused %s cells from %s", f"{self.copied:,}", earlier.store.location)

    def finish(self, started: float) -> Report:
        """Wait for the last writes, and fill in the cases that repeat an earlier one."""
        self.tick(backlog=0)
        if self.plan.first_duplicates is not None:
            read = CellReader(self.store)
            self.copy(lambda numbers: read(self.originals(numbers)))
        methods = methods_of(self.store.attrs)
        note = "" if methods == [self.study.model.method] else f"Computed by {named(methods)}"
        seconds = time.monotonic() - started
        return Report(self.store, survey(self.store), self.computed, self.copied, seconds, note)

    def tick(self, backlog: int = _BACKLOG) -> None:
        """Count the writes that have ended, raising their errors, and wait if too many have not."""
        while self.writing and (len(self.writing) > backlog or self.writing[0][0].done()):
            write, cells = self.writing.popleft()
            write.result()
            self.done += cells
        self.show_progress()

    def originals(self, numbers: np.ndarray) -> np.ndarray:
        """For each of these cells, the number of an earlier case's cell with the same parameters, or -1."""
        if (firsts := self.plan.first_duplicates) is None:
            return np.full(len(numbers), -1)
        cases, others = np.divmod(numbers, per_case := self.study.size // len(firsts))
        return np.where(firsts[cases] < cases, firsts[cases] * per_case + others, -1)

    def _unfinished_blocks(self) -> Iterator[tuple[Index, np.ndarray, bool]]:
        """Each block that has cells still to compute, with their places, and whether it has any others."""
        for number, status in each_block(self.store, self.store.status):
            if len(places := to_do(status)):
                yield number, places, len(places) < len(status)

    def _stored(self, number: Index) -> Block:
        try:
            return self.store.read_block(number)
        except Damaged:  # its cells are lost, and will show as pending
            self.store.mark_pending(number)
            return Block.empty(self.store.blocks.size(number), self.store.row.width)

    def _save(self, number: Index, files: Files, cells: int) -> None:
        self.writing.append((self.writers.submit(self.store.write_block, number, files), cells))
        self.tick()

    def copy(self, source: Callable[[np.ndarray], Block]) -> None:
        """Fill in unfinished cells from `source`, which takes their numbers. Those it lacks are pending."""
        for number, places, _ in self._unfinished_blocks():
            found = source(self.store.blocks.cells(number)[places])
            if len(copied := np.flatnonzero(found.status)):
                block = self._stored(number)
                block.put(places[copied], found.take(copied))
                self.copied += len(copied)
                self._save(number, self.store.encoding.files(number, block), len(copied))
        self.tick(backlog=0)

    def copy_blocks(self, earlier: Store) -> None:
        """Copy whole blocks with their totals, which only a store of this very study can give."""
        own = self.store
        if (earlier.attrs["fingerprint"], earlier.blocks) != (own.attrs["fingerprint"], own.blocks):
            warn(f"no cell of {earlier.location} is reused: the study differs, and its totals need all anew")
            return
        for number, places, _ in self._unfinished_blocks():
            with suppress(Damaged):
                if not len(to_do((block := earlier.read_block(number)).status)):
                    self._save(number, own.encoding.files(number, block, earlier.sums(number)), len(places))
                    self.copied += len(places)
        self.tick(backlog=0)

    def jobs(self) -> Iterator[Job]:
        for number, places, has_others in self._unfinished_blocks():
            if self.plan.first_duplicates is not None:
                places = places[self.originals(self.store.blocks.cells(number)[places]) < 0]
            if len(places):
                yield self._job(number, places, has_others)

    def _job(self, number: Index, places: np.ndarray, has_others: bool) -> Job:
        blocks = self.store.blocks
        if self.plan.schema.totals is not None or len(places) == blocks.size(number):
            if has_others:  # its sums are about to change, and must not be read with its old status
                self.store.mark_pending(number)
            task = self.plan.task(blocks, number, None, None)
        else:
            task = self.plan.task(blocks, number, places, self._stored(number) if has_others else None)
        files = yield from compute(task, self.plan.task_seconds)
        self.computed += task.size
        self._save(number, files, len(places))
