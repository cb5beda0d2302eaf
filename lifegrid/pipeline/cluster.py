"""Getting a Dask client: to a scheduler, or to workers started here."""

import logging
import signal
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from importlib.machinery import ModuleSpec
from multiprocessing import resource_tracker
from typing import Any

import dask
from dask.system import CPU_COUNT
from distributed import Client, LocalCluster
from distributed.utils import silence_logging_cmgr

from lifegrid.errors import InputError, RunError
from lifegrid.inputs.locations import checked, redact

# Or Dask keeps its last 1,000 messages, with all the cells in them: a gigabyte, for a large book.
_NO_MESSAGE_LOG: dict[str, Any] = {"distributed.admin.low-level-log-length": 0}
_LOCAL_SETTINGS = _NO_MESSAGE_LOG | {
    "distributed.scheduler.allowed-failures": 1,  # the dispatcher has retries of its own
    "distributed.adaptive.target-duration": "0s",  # it cannot grow, so it is shown no backlog
    # Or Dask has glibc give back freed memory at once, and page faults then slow every large array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": 2**27,
    "distributed.nanny.pre-spawn-environ.MALLOC_MMAP_THRESHOLD_": 2**25,
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.tick.limit": "1h",
    "distributed.admin.system-monitor.interval": "5s",
    "distributed.admin.system-monitor.gil.enabled": False,
}


@contextmanager
def _closing(client: Client) -> Iterator[Client]:
    try:
        yield client
    finally:
        with suppress(OSError, TimeoutError):  # its scheduler may be gone
            client.close(timeout=5)


@contextmanager
def connect(address: str) -> Iterator[Client]:
    """A client of the scheduler at `address`. Its timeout and any TLS are Dask's own settings."""
    checked(address)
    try:
        with dask.config.set(_NO_MESSAGE_LOG):
            client = Client(address, set_as_default=False)
    except (ValueError, TypeError) as error:
        raise InputError(f"cannot use the scheduler address {address}: {redact(str(error))}") from None
    except Exception as error:
        raise RunError(f"cannot reach the Dask scheduler at {address}: {redact(str(error))}") from None
    # Dask logs a traceback for each lost connection. The run itself says what matters, once.
    with silence_logging_cmgr(logging.CRITICAL), _closing(client):
        yield client


@contextmanager
def local_cluster(workers: int | None) -> Iterator[Client]:
    """A client of new workers on loopback: by default, one single-threaded process for each core."""
    with ExitStack() as stack:
        stack.enter_context(dask.config.set(_LOCAL_SETTINGS))
        stack.enter_context(_main_module_hidden())
        with _interrupts_deferred():
            cluster = LocalCluster(
                n_workers=workers or CPU_COUNT,
                threads_per_worker=1,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                scheduler_kwargs={"dashboard": False},
                memory_limit=0,
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(_closing(Client(cluster, set_as_default=False)))
        yield client


@contextmanager
def _interrupts_deferred() -> Iterator[None]:
    """Block Ctrl-C in the threads and processes started here, so that the driver decides how to stop."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    resource_tracker.ensure_running()  # it would lift the mask when it starts
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _main_module_hidden() -> Iterator[None]:
    """Keep new processes from running their parent's script again, as they do unless it is only __main__.

    Workers need nothing from the script, and one with no `if __name__` guard would start the run anew.
    """
    main = sys.modules["__main__"]
    spec, main.__spec__ = getattr(main, "__spec__", None), ModuleSpec("__main__", None)
    try:
        yield
    finally:
        main.__spec__ = spec
