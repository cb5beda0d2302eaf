"""Run a Prefect server, a Prefect worker and a Dask cluster on this machine, with the deployments.

All listen on loopback, and one that dies is started again. Ctrl-C, or SIGTERM, takes them down.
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

import psutil
from dask.system import CPU_COUNT

from lifegrid.telemetry import NO_USAGE_REPORTS, loopback_bypass

HOME = Path(__file__).resolve().parent.parent
HOST = "127.0.0.1"
POOL = "lifegrid"
START_SECONDS, STOP_SECONDS = 300, 20
MOST_RESTARTS = 5  # of one service, within START_SECONDS


class Service:
    """A process, with all that it starts. Prefect's worker gives each flow run a process group of its own."""

    def __init__(self, command: str, log: Path, environment: dict[str, str]) -> None:
        self.command, self.family = command, set[psutil.Process]()
        with log.open("ab") as output:
            self.process = subprocess.Popen(
                [sys.executable, "-m", *command.split()],
                cwd=HOME,
                env=environment,
                stdin=subprocess.DEVNULL,
                stdout=output,
                stderr=output,
                start_new_session=True,
            )

    def is_alive(self) -> bool:
        """Also notes its descendants, which cannot be found once it has died."""
        if self.process.poll() is not None:
            return False
        with suppress(psutil.NoSuchProcess):
            self.family = set(filter(psutil.Process.is_running, self.family))
            self.family |= set(psutil.Process(self.process.pid).children(recursive=True))
        return True

    def stop(self) -> None:
        if self.is_alive():
            # Flow runs first, so that each reports its own crash. A worker that stops leaves them Running.
            runs = []
            for member in self.family:
                with suppress(ProcessLookupError):
                    if os.getpgid(member.pid) == member.pid:
                        os.killpg(member.pid, signal.SIGINT)
                        runs.append(member)
            psutil.wait_procs(runs, STOP_SECONDS)
            with suppress(ProcessLookupError, subprocess.TimeoutExpired):
                self.is_alive()
                os.killpg(self.process.pid, signal.SIGINT)
                self.process.wait(STOP_SECONDS)
        with suppress(ProcessLookupError):
            os.killpg(self.process.pid, signal.SIGKILL)
        for member in self.family:
            with suppress(psutil.NoSuchProcess):
                member.kill()
        self.process.wait()


class Services:
    def __init__(self, logs: Path, environment: dict[str, str]) -> None:
        self.logs, self.environment = logs, environment
        self.running: dict[str, Service] = {}
        self.restarts: dict[str, list[float]] = {}

    def start(self, name: str, command: str) -> None:
        self.running[name] = Service(command, self.logs / f"{name}.log", self.environment)

    def run(self, name: str, command: str) -> None:
        self.start(name, command)
        if self.running[name].process.wait() != 0:
            sys.exit(f"{name} failed; see {self.logs / name}.log")
        del self.running[name]

    def check(self) -> None:
        for name, service in self.running.items():
            if not service.is_alive():
                sys.exit(f"{name} stopped; see {self.logs / name}.log")

    def revive(self) -> None:
        for name, service in self.running.items():
            if not service.is_alive():
                now = time.monotonic()
                recent = [then for then in self.restarts.get(name, []) if now - then < START_SECONDS]
                if len(recent) >= MOST_RESTARTS:
                    sys.exit(f"{name} keeps stopping; see {self.logs / name}.log")
                self.restarts[name] = [*recent, now]
                print(f"{name} stopped, and is started again; see {self.logs / name}.log", flush=True)
                service.stop()
                self.start(name, service.command)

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
        for service in reversed(self.running.values()):
            service.stop()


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
        # In memory, a restart would forget who holds a deployment's slot, and nobody could renew or free it.
        "PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE": "prefect.server.concurrency.lease_storage.filesystem",
        "LIFEGRID_HOME": str(HOME),
        "LIFEGRID_RESULTS": given.results if "://" in given.results else str(Path(given.results).resolve()),
        "LIFEGRID_SCHEDULER": scheduler,
        "PATH": os.pathsep.join([str(Path(sys.executable).parent), os.environ.get("PATH", "")]),
    }
    services = Services(state, NO_USAGE_REPORTS | dict(os.environ) | settings | loopback_bypass(os.environ))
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
        services.start("watchdog", "lifegrid.orchestration.watchdog")
        services.wait_until(lambda: fetch(f"{api}/work_pools/{POOL}", timeout=5).close(), "Prefect's worker")
        services.run("prefect-deploy", "prefect --no-prompt deploy --all")
        print(f"Ready. Prefect: {api.removesuffix('/api')}  Dask: {scheduler}  Stop with Ctrl-C.", flush=True)
        while True:
            services.revive()
            time.sleep(1)
    finally:
        for stop in stops:
            signal.signal(stop, signal.SIG_IGN)
        services.stop()
        print("Stopped.", flush=True)


if __name__ == "__main__":
    main()
