"""Reaching Prefect's server, whether it is configured or embedded."""

import atexit
import os
import subprocess
import sys
import threading
from functools import cache

from prefect.settings import get_current_settings

from lifegrid.telemetry import loopback_bypass

# Its input closes when the driver ends, however that comes about.
_TETHER = """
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
    """Prefect's clients take their proxy from the environment, and have no setting of their own."""
    os.environ.update(loopback_bypass(os.environ, api_url()))


def tether_embedded_server() -> None:
    """Start it if need be, and see that it ends with this process. Prefect stops it only on a tidy exit."""
    from prefect.server.api.server import SubprocessASGIServer

    server, started = SubprocessASGIServer(), threading.Event()

    def tether() -> None:
        if (process := server.server_process) is not None:
            _tether(process.pid)

    def while_starting() -> None:  # which is most of a short run
        while not started.wait(0.05):
            tether()

    watcher = threading.Thread(target=while_starting, daemon=True)
    watcher.start()
    try:
        server.start()
    finally:
        started.set()
        watcher.join()
        tether()


@cache
def _tether(pid: int) -> None:
    tether = subprocess.Popen(
        [sys.executable, "-P", "-c", _TETHER, str(pid)],
        stdin=subprocess.PIPE,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
    )
    atexit.register(tether.wait)
    atexit.register(tether.kill)
