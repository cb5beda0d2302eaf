"""Reaching Prefect's server, whether it is configured or embedded."""

import atexit
import os
import subprocess
import sys
import threading
from functools import cache

from prefect.settings import get_current_settings

from lifegrid.telemetry import loopback_bypass

# A script that stops the server when its own stdin closes, which happens however this process ends.
_STOPPER = """
import signal, sys
signal.signal(signal.SIGINT, signal.SIG_IGN)
import psutil
try:
    server = psutil.Process(int(sys.argv[1]))
    sys.stdin.read()
    server.terminate()
    if psutil.wait_procs([server], timeout=5)[1]:
        server.kill()
except psutil.NoSuchProcess:
    pass
"""


def api_url() -> str | None:
    return get_current_settings().api.url


def bypass_proxy() -> None:
    """Keep Prefect's loopback requests off any proxy. Its clients take that from the environment alone."""
    os.environ.update(loopback_bypass(os.environ, api_url()))


def start_embedded_server() -> None:
    """Start Prefect's embedded server so that it ends with this process, even one that is killed."""
    from prefect.server.api.server import SubprocessASGIServer

    server, started = SubprocessASGIServer(), threading.Event()

    def attach_stopper() -> None:
        if (process := server.server_process) is not None:
            _stop_with_this_process(process.pid)

    def while_starting() -> None:  # starting takes most of a short run
        while not started.wait(0.05):
            attach_stopper()

    watcher = threading.Thread(target=while_starting, daemon=True)
    watcher.start()
    try:
        server.start()
    finally:
        started.set()
        watcher.join()
        attach_stopper()


@cache
def _stop_with_this_process(pid: int) -> None:
    """Start a small process that stops the server `pid` once this process has ended."""
    stopper = subprocess.Popen(
        [sys.executable, "-P", "-c", _STOPPER, str(pid)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    atexit.register(stopper.wait)
    atexit.register(stopper.kill)
