"""A progress bar on a terminal, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_SECONDS = 5.0


@contextmanager
def progress_on_stderr() -> Iterator[Callable[[int, int], None]]:
    if not sys.stderr.isatty():
        yield _Lines()
        return
    from rich import progress as rich
    from rich.console import Console

    columns = (
        rich.BarColumn(),
        rich.MofNCompleteColumn(),
        "cells",
        rich.TimeElapsedColumn(),
        rich.TimeRemainingColumn(),
    )
    with rich.Progress(*columns, console=Console(stderr=True), refresh_per_second=4, transient=True) as bar:
        task = bar.add_task("", total=None)
        yield lambda done, total: bar.update(task, completed=done, total=total)


class _Lines:
    def __init__(self) -> None:
        self.done, self.at = -1, 0.0

    def __call__(self, done: int, total: int) -> None:
        due = self.done < 0 or done == total or time.monotonic() - self.at > _LINE_SECONDS
        if due and done != self.done:
            self.done, self.at = done, time.monotonic()
            print(f"{done:,}/{total:,} cells ({done / total:.0%})", file=sys.stderr, flush=True)
