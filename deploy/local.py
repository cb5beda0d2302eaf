"""Run a Prefect server, a Prefect worker and a Dask cluster on this machine, with the deployments.

All listen on loopback. Ctrl-C, or SIGTERM, takes them down again.
"""

import argparse
import os
import signal
import socket
import subprocess
import sys
import time
import urllib.request
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from dask.system import CPU_COUNT

from lifegrid.telemetry import NO_USAGE_REPORTS

HOME = Path(__file__).resolve().parent.parent
HOST = "127.0.0.1"
POOL = "lifegrid"
START_SECONDS, STOP_SECONDS = 300, 20


class Services:
    """Each runs in a process group of its own, so that stopping it stops what it started."""

    def __init__(self, logs: Path, environment: dict[str, str]) -> None:
        self.logs, self.environment = logs, environment
        self.running: dict[str, subprocess.Popen[bytes]] = {}

    def start(self, name: str, command: str) -> None:
        with (self.logs / f"{name}.log").open("ab") as log:
            self.running[name] = subprocess.Popen(
                [sys.executable, "-m", *command.split()],
                cwd=HOME,
                env=self.environment,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
            )

    def run(self, name: str, command: str) -> None:
        self.start(name, command)
        if self.running[name].wait() != 0:
            sys.exit(f"{name} failed; see {self.logs / name}.log")
        del self.running[name]

    def check(self) -> None:
        for name, process in self.running.items():
            if process.poll() is not None:
                sys.exit(f"{name} stopped; see {self.logs / name}.log")

    def wait_until(self, ready: Callable[[], object], what: str) -> None:
        deadline = time.monotonic() + START_SECONDS
        while time.monotonic() < deadline:
            self.check()
            with suppress(OSError):
                ready()
                return
            time.sleep(0.5)
        sys.exit(f"{what} did not start within {START_SECONDS} s; see {self.logs}")

    def stop(self) -> None:
        for process in reversed(self.running.values()):
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                os.killpg(process.pid, signal.SIGINT)
                process.wait(STOP_SECONDS)
            with suppress(ProcessLookupError):
                os.killpg(process.pid, signal.SIGKILL)
            process.wait()


def require_free(port: int, flag: str) -> None:
    with socket.socket() as probe:
        probe.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        try:
            probe.bind((HOST, port))
        except OSError:
            sys.exit(f"port {port} is in use; choose another with {flag}")


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    parser.add_argument("--prefect-port", type=int, default=4200, help="of Prefect's API and pages")
    parser.add_argument("--dask-port", type=int, default=8786, help="of the Dask scheduler")
    parser.add_argument("--workers", type=int, default=CPU_COUNT, help="Dask worker processes")
    parser.add_argument("--results", default=str(HOME / "results"), help="a folder or a URL for the stores")
    parser.add_argument(
        "--state", type=Path, default=HOME / "deploy" / "state", help="Prefect's database, and logs"
    )
    given = parser.parse_args()
    require_free(given.prefect_port, "--prefect-port")
    require_free(given.dask_port, "--dask-port")

    api, scheduler = f"http://{HOST}:{given.prefect_port}/api", f"tcp://{HOST}:{given.dask_port}"
    state = given.state.resolve()
    state.mkdir(parents=True, exist_ok=True)
    settings = {
        "PREFECT_HOME": str(state),
        "PREFECT_API_URL": api,
        "LIFEGRID_HOME": str(HOME),
        "LIFEGRID_RESULTS": given.results if "://" in given.results else str(Path(given.results).resolve()),
        "LIFEGRID_SCHEDULER": scheduler,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
    }
    services = Services(state, NO_USAGE_REPORTS | dict(os.environ) | settings)
    fetch = urllib.request.build_opener(urllib.request.ProxyHandler({})).open
    # Set even for SIGINT, which a shell ignores for a job in the background, and children would inherit.
    stops = (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    for stop in stops:
        signal.signal(stop, lambda *_: sys.exit(0))
    try:
        print("Starting Prefect and Dask...", flush=True)
        quiet = f"--host {HOST} --no-dashboard --dashboard-address {HOST}:0"
        services.start(
            "prefect-server",
            f"prefect server start --host {HOST} --port {given.prefect_port} --analytics-off",
        )
        services.start("dask-scheduler", f"dask scheduler --port {given.dask_port} {quiet}")
        services.start(
            "dask-workers", f"dask worker {scheduler} --nworkers {given.workers} --nthreads 1 {quiet}"
        )
        services.wait_until(lambda: fetch(f"{api}/health", timeout=5).close(), "Prefect's server")
        # A worker makes its own pool; `prefect work-pool create` would fetch a template from the internet.
        services.start(
            "prefect-worker", f"prefect worker start --pool {POOL} --type process --install-policy never"
        )
        services.wait_until(lambda: fetch(f"{api}/work_pools/{POOL}", timeout=5).close(), "Prefect's worker")
        services.run("prefect-deploy", "prefect --no-prompt deploy --all")
        print(f"Ready. Prefect: {api.removesuffix('/api')}  Dask: {scheduler}  Stop with Ctrl-C.", flush=True)
        while True:
            services.check()
            time.sleep(1)
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_IGN)
        services.stop()
        print("Stopped.", flush=True)


if __name__ == "__main__":
    main()
