"""Copies lifegrid's warnings and messages into a flow run's log."""

import logging
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from prefect.logging.handlers import APILogHandler
from prefect.runtime import flow_run

from lifegrid.errors import LifegridWarning
from lifegrid.inputs.locations import redact


class RunLog(APILogHandler):
    """A log handler that only sends to Prefect's API. Prefect's run loggers would also print each line."""

    def __init__(self) -> None:
        super().__init__()
        self.run = flow_run.id
        self.seen: set[str] = set()
        self.shows_warnings = True

    def prepare(self, record: logging.LogRecord) -> dict[str, Any]:
        changes = {"flow_run_id": self.run, "msg": redact(record.getMessage()), "args": None}
        return super().prepare(logging.makeLogRecord(vars(record) | changes))

    def take_warning(self, text: str) -> bool:
        """Log a warning once, though a retried step repeats it. Returns whether to show it too."""
        if text in self.seen:
            return False
        self.seen.add(text)
        self.handle(logging.makeLogRecord({"name": "lifegrid", "levelno": logging.WARNING, "msg": text}))
        return self.shows_warnings


@contextmanager
def run_log() -> Iterator[RunLog]:
    """A context in which lifegrid's messages and warnings are copied to the flow run's log."""
    handler, log, show = RunLog(), logging.getLogger("lifegrid"), warnings.showwarning

    def copy(message: Warning | str, category: type[Warning], *place: Any, **named: Any) -> None:
        if not issubclass(category, LifegridWarning) or handler.take_warning(str(message)):
            show(message, category, *place, **named)

    log.addHandler(handler)
    try:
        with warnings.catch_warnings():
            # Even one that this process gave before the run. A caller's own filters come first.
            warnings.simplefilter("always", LifegridWarning, append=True)
            warnings.showwarning = copy
            yield handler
    finally:
        log.removeHandler(handler)
