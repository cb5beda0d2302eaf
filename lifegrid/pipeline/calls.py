"""Calls and jobs, the units of work that a run hands out, and a way to run them in this process.

A job is a generator. It yields a list of calls, and is sent their results in the same order; a call
that raised, or whose worker died, gives its exception. Jobs start only as there is room for them.
"""

from collections.abc import Callable, Generator, Iterable
from contextlib import suppress
from typing import Any, NamedTuple


class Call(NamedTuple):
    """A function to be called on a worker."""

    function: Callable[..., Any]
    arguments: tuple[Any, ...]
    alone: bool = False  # run it with nothing else in flight, to tell whether it is what kills a worker


Job = Generator[list[Call], list[Any], None]


def run_here(jobs: Iterable[Job], on_tick: Callable[[], None]) -> None:
    """Run jobs in this process, for work that takes less time than starting a cluster would."""
    for job in jobs:
        answers: Any = None
        with suppress(StopIteration):
            while True:
                answers = list(map(_result_or_error, job.send(answers)))
                on_tick()


def _result_or_error(call: Call) -> Any:
    try:
        return call.function(*call.arguments)
    except Exception as error:
        return error


def killed_its_worker(answer: object) -> bool:
    return type(answer).__name__ == "KilledWorker"  # by name, since Dask takes half a second to import
