"""deploy/compose.yaml with no container engine: `make rehearse`. It is too slow for the suite.

Each service's command, settings, health check, dependencies and restart policy come from the file, and
from the Dockerfile. Only these are changed: hosts and ports become loopback's, and folders temporary ones.
A service's home is new at each start, as in a container that is made again, and only its volumes last.
"""

import json
import os
import re
import shlex
import shutil
import signal
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import suppress
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
import yaml

import lifegrid
from tests.prefect_api import ask, final_state, messages, start, state_of
from tests.probing import assert_complete, computed, probe, stored
from tests.processes import LOOPBACK, free_port, refusing_proxy, until
from tests.support import PLUGINS, ROOT, saved

PASSWORD = "rehearsal"
DOCKERFILE = (ROOT / "deploy" / "Dockerfile").read_text().replace("\\\n", " ")
IMAGE = dict(setting.split("=") for setting in re.search(r"^ENV (.*)", DOCKERFILE, re.M)[1].split())
SERVICES = yaml.safe_load((ROOT / "deploy" / "compose.yaml").read_text())["services"]
# Debian keeps PostgreSQL's programs off the path.
PATH = os.pathsep.join(
    [
        str(Path(sys.executable).parent),
        os.environ["PATH"],
        *map(str, Path("/usr/lib/postgresql").glob("*/bin")),
    ]
)
OWNER = {"user": "postgres", "group": "postgres"} if os.geteuid() == 0 else {}  # it refuses to run as root


class Compose:
    def __init__(self, folder, proxy):
        self.folder, self.proxy = folder, proxy
        self.ports = {port: str(free_port()) for port in ("4200", "5432", "8786")}
        self.running, self.lock, self.down = {}, threading.RLock(), threading.Event()
        self.database = Path(tempfile.mkdtemp())
        for name in re.findall(r"^COPY (.*) \S+$", DOCKERFILE, re.M):  # the image's working folder
            for source in set(name.split()) - {"lifegrid"}:
                (folder / "opt").mkdir(exist_ok=True)
                (shutil.copytree if (ROOT / source).is_dir() else shutil.copy)(
                    ROOT / source, folder / "opt" / source
                )

    def local(self, name, text, home):
        text = re.sub(r"\$\{POSTGRES_PASSWORD[^}]*}", PASSWORD, text).replace("${NO_PROXY:-}", "")
        text = re.sub(r"[\w.-]+:(4200|5432|8786)\b", lambda found: f"127.0.0.1:{self.ports[found[1]]}", text)
        places = {"/opt/lifegrid": self.folder / "opt", "/home/lifegrid": home}
        places |= {"/results": home / "results", "/prefect": home / "prefect"}
        user = (
            "prefect-worker" if name == "register" else name
        )  # the paths that it registers are the worker's
        for volume in SERVICES[user].get("volumes", ()):
            places[volume.split(":")[1]] = self.folder / volume.split(":")[0]
        for inside, outside in places.items():
            if text.startswith(inside):
                return text.replace(inside, str(outside), 1)
        return text.replace("0.0.0.0", "127.0.0.1")

    def start(self, name):
        service, home = SERVICES[name], Path(tempfile.mkdtemp(dir=self.folder))
        settings = {k: self.local(name, v, home) for k, v in (IMAGE | service.get("environment", {})).items()}
        own = {"PATH": PATH, "HOME": str(home), "PYTHONPATH": f"{PLUGINS}{os.pathsep}{ROOT}"}
        own |= {"PGPORT": self.ports["5432"], "PREFECT_SERVER_API_PORT": self.ports["4200"]}
        options = {"env": self.proxy.environment | own | settings, "cwd": self.folder / "opt"}
        if name == "postgres":
            options |= OWNER | {"cwd": self.database}
            command = self.postgres(settings, options)
        else:
            command = [self.local(name, word, home) for word in shlex.split(service["command"])]
            command += LOOPBACK if command[0] == "dask" else []
            command += ["--port", self.ports["8786"]] if name == "dask-scheduler" else []
        with self.lock, (self.folder / f"{name}.log").open("ab") as log:
            process = subprocess.Popen(
                command,
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )
            check = [self.local(name, word, home) for word in service.get("healthcheck", {}).get("test", ())]
            self.running[name] = SimpleNamespace(process=process, check=check[1:], options=options, family=[])

    def postgres(self, settings, options):
        """What the image's entry point does: a database that is named after its user, with a password."""
        user, data = settings["POSTGRES_USER"], self.database / "data"
        if not data.exists():
            (self.database / "password").write_text(settings["POSTGRES_PASSWORD"])
            if OWNER:
                shutil.chown(self.database, **OWNER)
            initdb = [
                "initdb",
                "-D",
                data,
                "-U",
                user,
                "--pwfile=password",
                "-A",
                "scram-sha-256",
                "-E",
                "UTF8",
            ]
            subprocess.run(initdb, check=True, **options)
            create = f"create database {user}".encode()
            subprocess.run(
                ["postgres", "--single", "-D", data, "postgres"], input=create, check=True, **options
            )
        return ["postgres", "-D", data, "-h", "127.0.0.1", "-k", self.database]

    def is_healthy(self, name):
        started = self.running[name]
        assert started.process.poll() is None, (self.folder / f"{name}.log").read_text()
        return subprocess.run(started.check, capture_output=True, **started.options).returncode == 0

    def up(self, name):
        needs = SERVICES[name].get("depends_on", ())
        for need in needs:
            if need not in self.running:
                self.up(need)
            if isinstance(needs, dict):
                until(lambda need=need: self.is_healthy(need), 300, pause=1)
        if name not in self.running:
            self.start(name)

    def stop(self, name, number=None):
        """Its first process gets the signal and 10 s. Then all that the container held is killed."""
        with self.lock:
            started = self.running.pop(name)
            usual = "SIGINT" if name == "postgres" else "SIGTERM"
            started.process.send_signal(number or getattr(signal, SERVICES[name].get("stop_signal", usual)))
            with suppress(subprocess.TimeoutExpired):
                started.process.wait(10)
            for process in started.family:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
            started.process.kill()
            started.process.wait()

    def supervise(self):
        while not self.down.wait(0.5):
            with self.lock:
                for name, started in list(self.running.items()):
                    if started.process.poll() is None:
                        started.family = psutil.Process(started.process.pid).children(recursive=True)
                    elif SERVICES[name]["restart"] != "no":
                        self.stop(name)
                        self.start(name)


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    assert shutil.which("initdb", path=PATH), "install PostgreSQL, as with: apt-get install postgresql"
    with refusing_proxy() as proxy:
        compose = Compose(tmp_path_factory.mktemp("compose"), proxy)
        supervisor = threading.Thread(target=compose.supervise)
        supervisor.start()
        try:
            for name in SERVICES:
                compose.up(name)
            assert compose.running["register"].process.wait(300) == 0
            family = psutil.Process().children(recursive=True)
            listening = {
                c.laddr.ip for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN
            }
            assert listening == {"127.0.0.1"}
            url = f"http://127.0.0.1:{compose.ports['4200']}"
            with httpx.Client(base_url=f"{url}/api", timeout=60, trust_env=False) as api:
                yield SimpleNamespace(api=api, url=url, compose=compose, results=compose.folder / "results")
        finally:
            compose.down.set()
            supervisor.join()
            for name in sorted(compose.running, key=list(SERVICES).index, reverse=True):
                compose.stop(name)
            shutil.rmtree(compose.database)
        assert proxy.requests == []


def weekly(stack, study):
    paths = {"study": Path(saved(study)).absolute(), "store": Path("s.zarr").absolute()}
    return start(stack, "value-study/weekly-grid", **{name: str(path) for name, path in paths.items()})


def test_both_deployments_finish_and_the_pages_are_served(stack):
    for name in ("value-study/weekly-grid", "revalue/nightly-portfolio"):
        assert final_state(stack, start(stack, name), 600) == "COMPLETED"
    latest = json.loads((stack.results / "portfolio" / "latest.json").read_text())["store"]
    for store in ("weekly-grid.zarr", f"portfolio/{latest}"):
        assert (lifegrid.open(stack.results / store).status == 1).any()
    assert "<title>Prefect" in stack.api.get(stack.url, follow_redirects=True).text
    assert PASSWORD not in (stack.compose.folder / "prefect.log").read_text()


def test_a_run_outlives_a_new_server(stack):
    """Prefect renews a run's lease 225 s after its start."""
    run = weekly(stack, probe(25, 10, seconds=1, claims=1))
    until(lambda: stored("s.zarr"), pause=0.5)
    stack.compose.stop("prefect")
    time.sleep(20)
    stack.compose.start("prefect")
    assert final_state(stack, run, 400) == "COMPLETED", messages(stack, run)
    assert "CRASHED" not in {
        state["type"] for state in ask(stack, "GET", f"/flow_run_states/?flow_run_id={run}")
    }
    assert len(computed()) == 250


@pytest.mark.parametrize("number", [None, signal.SIGKILL], ids=["stopped", "killed"])
def test_a_run_that_dies_with_everything_is_crashed_and_the_next_goes_on(stack, number):
    study = probe(4, 5, seconds=1, claims=1)
    dead = weekly(stack, study)
    until(lambda: stored("s.zarr"), pause=0.5)
    following = weekly(stack, study)
    for name in ("prefect-worker", "watchdog", "prefect"):
        stack.compose.stop(name, number)
    assert len(stored("s.zarr")) < 20
    for name in SERVICES:
        stack.compose.up(name)
    assert final_state(stack, following, 400) == "COMPLETED"
    assert state_of(stack, dead) == "CRASHED"
    assert_complete("s.zarr")
