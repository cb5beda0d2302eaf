"""Sending large inputs once to each worker, those that join later included."""

import uuid
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from distributed import Client, WorkerPlugin

from lifegrid.inputs.large import LargeInput

_PREFIX = "lifegrid-input-"


def _inputs_plugin(parts: list[tuple[str, str, dict[str, Any]]]) -> WorkerPlugin:
    """A plugin that holds the inputs on a worker. It is nested, so that it needs no lifegrid to unpickle."""

    class InputsPlugin(WorkerPlugin):
        def __init__(self, parts: list[tuple[str, str, dict[str, Any]]]) -> None:
            self.parts = parts

        def setup(self, worker: Any) -> None:
            import importlib

            try:
                from_parts = importlib.import_module("lifegrid.inputs.large").from_parts
                self.held = [
                    from_parts(getattr(importlib.import_module(home), name), own)
                    for home, name, own in self.parts
                ]
            except (ImportError, AttributeError):
                self.held = []
            self.parts = []

    return InputsPlugin(parts)


def _leftover_plugin_finder() -> Any:
    """A function for the scheduler, which names the plugins of runs whose clients are gone."""

    def names(dask_scheduler: Any, prefix: str) -> list[str]:
        ours = [name for name in dask_scheduler.worker_plugins if name.startswith(prefix)]
        return [name for name in ours if name.rpartition(" ")[2] not in dask_scheduler.clients]

    return names


@contextmanager
def shared(client: Client, inputs: Iterable[object]) -> Iterator[None]:
    """Give every worker the large inputs until the body ends, and remove any that a killed run left."""
    large = {item.digest: item.parts() for item in inputs if isinstance(item, LargeInput)}
    if not large:
        yield
        return
    with suppress(Exception):  # a scheduler may forbid this, and the run does not depend on it
        for left in client.run_on_scheduler(_leftover_plugin_finder(), prefix=_PREFIX):
            client.unregister_worker_plugin(left)
    name = f"{_PREFIX}{uuid.uuid4().hex} {client.id}"
    client.register_plugin(
        _inputs_plugin([(kind.__module__, kind.__name__, own) for kind, own in large.values()]), name
    )
    try:
        yield
    finally:
        if client.status == "running":
            with suppress(Exception):  # it must not hide the error that ended the run
                client.unregister_worker_plugin(name)
