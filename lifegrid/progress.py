"""A progress bar on a terminal or in a notebook, and plain lines elsewhere."""

import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

_LINE_SECONDS = 5.0


def _in_notebook() -> bool:
    shell = "IPython" in sys.modules and sys.modules["IPython"].get_ipython()
    return getattr(shell, "kernel", None) is not None


def is_interactive() -> bool:
    """Whether this is a notebook or a terminal, where progress shows by default."""
    return _in_notebook() or sys.stderr.isatty()


@contextmanager
def progress_on_stderr() -> Iterator[Callable[[int, int], None]]:
    """Yield a callback that shows progress, given the cells done and the cells in all."""
    if _in_notebook():
        yield _ThrottledProgress(0.25, _notebook_bar())
        return
    if not sys.stderr.isatty():
        yield _ThrottledProgress(_LINE_SECONDS, lambda line, *_: print(line, file=sys.stderr, flush=True))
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


def _notebook_bar() -> Callable[[str, int, int], None]:
    """A callback that updates an HTML progress bar in a notebook. rich's would need ipywidgets."""
    from IPython.display import display

    handle = display({"text/plain": ""}, raw=True, display_id=True)

    def show(line: str, done: int, total: int) -> None:
        bar = f'<progress value="{done}" max="{total}"></progress> {line}'
        handle.update({"text/plain": line, "text/html": bar}, raw=True)

    return show


class _ThrottledProgress:
    """A progress callback that shows a line at the start, at the end, and at most every `seconds` between."""

    def __init__(self, seconds: float, show: Callable[[str, int, int], None]) -> None:
        self.seconds, self.show, self.done, self.at = seconds, show, -1, 0.0

    def __call__(self, done: int, total: int) -> None:
        due = self.done < 0 or done == total or time.monotonic() - self.at > self.seconds
        if due and done != self.done:
            self.done, self.at = done, time.monotonic()
            self.show(f"{done:,}/{total:,} cells ({done / total:.0%})", done, total)
