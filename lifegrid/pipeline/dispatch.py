"""Running jobs on a Dask client, with a bounded number of tasks in flight."""

import heapq
import logging
import pickle
import queue
import time
import uuid
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import dask
from dask.utils import parse_timedelta
from distributed import Client, Future

from lifegrid.errors import RunError
from lifegrid.pipeline.calls import Call, Job
from lifegrid.version import __version__, source_digest

log = logging.getLogger("lifegrid")
_TASKS_PER_THREAD = 3
_GROWTH = 4  # how many times its size an adaptive cluster is shown work for
_BACKLOG_TASKS, _BACKLOG_BYTES = 2048, 64_000_000
_RECOUNT_SECONDS = 2.0
_LOST = "lost the Dask scheduler. Finished blocks are stored; run the same command again to resume"


def _entry_point() -> Callable[..., Any]:
    """The function that every task runs. It checks the worker's build of lifegrid, and then makes a call.

    It is nested, to be sent by value: a scheduler then needs no lifegrid, and a worker can say it has none.
    """

    def lifegrid_task(expected: str, payload: bytes | None = None) -> tuple[str | None, Any]:
        import importlib
        import pickle
        import time

        try:
            found = f"lifegrid {importlib.import_module('lifegrid').__version__}"
        except (ImportError, AttributeError):
            return "no lifegrid installed", None
        if expected.startswith(found + " "):
            found += f" (source {importlib.import_module('lifegrid.version').source_digest()})"
        if found != expected:
            return found, None
        if payload is None:
            return None, None
        function, arguments = pickle.loads(payload)
        started = time.perf_counter()
        result = pickle.dumps(function(*arguments), pickle.HIGHEST_PROTOCOL)
        return None, (result, time.perf_counter() - started)

    return lifegrid_task


_TASK = _entry_point()


def _build_id() -> str:
    """This lifegrid's version and the digest of its source, which workers must share."""
    return f"lifegrid {__version__} (source {source_digest()})"


def _refuse_other_build(found: str | None, worker: str = "a worker") -> None:
    if found is not None:
        raise RunError(
            f"{worker} has {found}, but this run needs {_build_id()}. Install the same version on all workers"
        )


def check_workers(client: Client) -> None:
    """Refuse a cluster whose present workers cannot do the work. Each task checks those that join later."""
    for address, answer in client.run(_TASK, _build_id(), on_error="ignore").items():
        _refuse_other_build(answer[0], f"the worker {address}")


class Window:
    """Decides how many tasks to have in flight.

    A few for each thread keep the workers busy. But an adaptive cluster asks only for the threads that would
    finish the tasks that it can see within its target duration. So it is shown a backlog too, bounded in
    tasks for the scheduler's sake, and in bytes for the driver's.
    """

    def __init__(self) -> None:
        self.target_seconds = parse_timedelta(dask.config.get("distributed.adaptive.target-duration"))
        self.task_seconds: float | None = None
        self.task_bytes = 1

    def note_bytes(self, size: int) -> None:
        """Record the size of a call or of a result. The largest is kept."""
        self.task_bytes = max(self.task_bytes, size)

    def note_seconds(self, seconds: float) -> None:
        """Record a task's duration, in the same running mean as the scheduler keeps."""
        self.task_seconds = seconds if self.task_seconds is None else (self.task_seconds + seconds) / 2

    def size(self, threads: int) -> int:
        busy = _TASKS_PER_THREAD * threads + 2
        if self.task_seconds is None:  # nothing is known yet of what a result weighs
            return busy
        wanted = _GROWTH * max(threads, 2) * self.target_seconds / max(self.task_seconds, 1e-3)
        return max(busy, int(min(wanted, _BACKLOG_TASKS, _BACKLOG_BYTES / self.task_bytes)))


@dataclass
class _PendingCalls:
    """The calls that a job is waiting for."""

    job: Job
    number: int  # of the job, in the order of starting
    results: list[Any]
    missing: int


class Dispatcher:
    """Submits the jobs' calls to a client, and gives each job its results once it has them all."""

    def __init__(self, client: Client, on_tick: Callable[[], None]) -> None:
        self.client, self.on_tick = client, on_tick
        # A heap, with the oldest job first: blocks then finish one by one, however wide the window.
        self.ready: list[tuple[int, int, _PendingCalls, Call]] = []
        self.in_flight: dict[Future, tuple[_PendingCalls, int]] = {}
        self.completed: queue.SimpleQueue[Future] = queue.SimpleQueue()
        self.window, self.started = Window(), 0
        self.running_alone = False
        self.threads, self.counted_at = -1, 0.0

    def run(self, jobs: Iterator[Job]) -> None:
        try:
            while self._submit_more(jobs):
                self._collect()
                self.on_tick()
        finally:
            if self.in_flight and self.client.status == "running":
                with suppress(Exception):  # it must not hide the error that ended the run
                    self.client.cancel(list(self.in_flight))
            self.in_flight.clear()

    def _count_threads(self) -> None:
        if self.client.status != "running":
            raise RunError(_LOST)
        if time.monotonic() - self.counted_at > _RECOUNT_SECONDS:
            try:
                threads = sum(self.client.nthreads().values())
            except OSError:
                raise RunError(_LOST) from None
            if threads == 0 and self.threads != 0:
                log.warning("The cluster has no workers; waiting for one to join")
            self.threads, self.counted_at = threads, time.monotonic()

    def _submit_more(self, jobs: Iterator[Job]) -> bool:
        """Submit calls until the window is full. Returns False once all is done."""
        self._count_threads()
        while len(self.in_flight) < self.window.size(self.threads):
            if not self.ready:
                if (job := next(jobs, None)) is None:
                    break
                self.started += 1
                self._advance(job, self.started, None)
                continue
            _, place, waiting, call = self.ready[0]
            if self.in_flight and (call.alone or self.running_alone):
                break
            heapq.heappop(self.ready)
            self.running_alone = call.alone
            payload = pickle.dumps((call.function, call.arguments), pickle.HIGHEST_PROTOCOL)
            self.window.note_bytes(len(payload))
            future = self.client.submit(_TASK, _build_id(), payload, key=f"lifegrid-{uuid.uuid4().hex}")
            self.in_flight[future] = (waiting, place)
            future.add_done_callback(self.completed.put)
        return bool(self.in_flight)

    def _advance(self, job: Job, number: int, results: Any) -> None:
        """Give a job its results, and queue its next calls."""
        with suppress(StopIteration):
            while not (calls := job.send(results)):
                results = []
            waiting = _PendingCalls(job, number, [None] * len(calls), len(calls))
            for place, call in enumerate(calls):
                heapq.heappush(self.ready, (number, place, waiting, call))

    def _collect(self) -> None:
        """Wait briefly for results, and pass them to their jobs."""
        try:
            futures = [self.completed.get(timeout=0.25)]
        except queue.Empty:
            return
        futures += [self.completed.get() for _ in range(self.completed.qsize())]
        try:
            answers = self.client.gather(futures)
        except Exception:
            answers = [self._outcome_of(future) for future in futures]
        for future, (other_build, result) in zip(futures, answers):
            _refuse_other_build(other_build)
            waiting, place = self.in_flight.pop(future)
            future.release()
            waiting.results[place] = result if isinstance(result, BaseException) else self._unpacked(*result)
            waiting.missing -= 1
            if not waiting.missing:
                self._advance(waiting.job, waiting.number, waiting.results)

    def _unpacked(self, result: bytes, seconds: float) -> Any:
        self.window.note_bytes(len(result))
        self.window.note_seconds(seconds)
        return pickle.loads(result)

    def _outcome_of(self, future: Future) -> tuple[str | None, Any]:
        """One finished future's (other build, result), where a task's error is its result."""
        try:
            other_build, result = future.result()
        except Exception as error:
            if future.status != "error":  # cancelled or cut off: not the task's own doing
                raise RunError(_LOST) from None
            return None, error
        return other_build, result
