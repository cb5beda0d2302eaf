"""A real Prefect server, Prefect worker and Dask cluster, as deploy/local.py starts them."""

import json
import re
import signal
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import httpx
import psutil
import pytest
import yaml
from distributed import Client

import lifegrid
from tests.probing import assert_complete, computed, probe, stored
from tests.processes import Processes, free_port, until
from tests.support import ROOT, saved

DEPLOY = ROOT / "deploy"


@pytest.fixture(scope="module")
def stack(tmp_path_factory):
    folder, prefect_port, dask_port = tmp_path_factory.mktemp("stack"), free_port(), free_port()
    with pytest.MonkeyPatch.context() as patch, Processes() as processes:
        patch.chdir(folder)
        ports = ["--prefect-port", prefect_port, "--dask-port", dask_port]
        eager = {"PREFECT_WORKER_QUERY_SECONDS": "2", "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3"}
        up = processes.python(
            DEPLOY / "local.py", *ports, "--workers", 1, "--state", "state", "--results", "results", env=eager
        )
        try:
            until(lambda: "Ready" in up.output or up.poll() is not None, 400)
            assert up.poll() is None, up.output
            family = psutil.Process(up.pid).children(recursive=True)
            listening = {
                c.laddr.ip for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN
            }
            assert listening == {"127.0.0.1"}
            url = f"http://127.0.0.1:{prefect_port}/api"
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as api:
                yield SimpleNamespace(
                    api=api, url=url, scheduler=f"tcp://127.0.0.1:{dask_port}", results=folder / "results"
                )
        finally:
            up.send_signal(signal.SIGINT)
            assert "Stopped" in up.ends_with(0)
        assert not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in family)


def ask(stack, method, path, body=None):
    """The server answers 503 while its database is locked. Prefect's own client asks again, too."""

    def answer():
        response = stack.api.request(method, path, json=body)
        return response.status_code != httpx.codes.SERVICE_UNAVAILABLE and response

    return until(answer, pause=0.5).raise_for_status().json()


def post(stack, path, **body):
    return ask(stack, "POST", path, body)


def deployment(stack, name):
    return ask(stack, "GET", f"/deployments/name/{name}")


def start(stack, name, **parameters):
    path = f"/deployments/{deployment(stack, name)['id']}/create_flow_run"
    return post(stack, path, parameters=parameters)["id"]


def final_state(stack, run):
    def state():
        found = ask(stack, "GET", f"/flow_runs/{run}")["state_type"]
        return found in ("COMPLETED", "FAILED", "CANCELLED", "CRASHED") and found

    return until(state, 240, pause=0.5)


def artifacts(stack, run):
    found = post(stack, "/artifacts/filter", artifacts={"flow_run_id": {"any_": [run]}})
    return {artifact["key"]: artifact["data"] for artifact in found}


def test_a_scheduled_revaluation_completes(stack):
    nightly = deployment(stack, "revalue/nightly-portfolio")
    assert nightly["schedules"][0]["schedule"]["cron"] == "0 2 * * *"
    for lead in (8, 30, 90):  # a time that has passed before the server sees it is never scheduled
        soon = datetime.now(UTC) + timedelta(seconds=lead)
        schedule = {"schedule": {"interval": 86400, "anchor_date": soon.isoformat()}}
        ask(stack, "POST", f"/deployments/{nightly['id']}/schedules", [schedule])
        time.sleep(lead + 2)
        second = timedelta(seconds=1)
        around = {"after_": (soon - second).isoformat(), "before_": (soon + second).isoformat()}
        if runs := post(stack, "/flow_runs/filter", flow_runs={"expected_start_time": around}):
            break
    (run,) = runs
    assert run["auto_scheduled"]
    assert final_state(stack, run["id"]) == "COMPLETED"
    latest = json.loads((stack.results / "portfolio" / "latest.json").read_text())["store"]
    assert latest == f"{soon:%Y-%m-%dT%H%M%SZ}.zarr"
    assert (lifegrid.open(stack.results / "portfolio" / latest).status == 1).all()
    shown = artifacts(stack, run["id"])
    assert shown["lifegrid-progress"] == 100
    assert "P-4" in shown["lifegrid-results"]


def test_a_failed_revaluation_keeps_the_pointer_and_a_retry_resumes(stack):
    folder = Path("series").absolute()
    (folder / "2020-01-01T000000Z.zarr").mkdir(parents=True)
    with Client(stack.scheduler, set_as_default=False) as client:
        lifegrid.run(probe(2, 2), folder / "2020-01-01T000000Z.zarr", client=client)
    pointer = folder / "latest.json"
    pointer.write_text('{"store": "2020-01-01T000000Z.zarr"}')
    Path("raise-1").touch()
    run = start(
        stack, "revalue/nightly-portfolio", study=str(Path(saved(probe(3, 2))).absolute()), folder=str(folder)
    )
    assert final_state(stack, run) == "FAILED"
    assert json.loads(pointer.read_text())["store"].startswith("2020")
    logs = post(stack, "/logs/filter", logs={"flow_run_id": {"any_": [run]}})
    assert "dummy-secret-key" not in json.dumps([logs, artifacts(stack, run)])

    Path("raise-1").unlink()
    computed()
    post(
        stack, f"/flow_runs/{run}/set_state", state={"type": "SCHEDULED", "name": "AwaitingRetry"}, force=True
    )
    assert final_state(stack, run) == "COMPLETED"
    assert computed() == [1]
    assert len(list(folder.glob("*.zarr"))) == 2
    assert_complete(folder / json.loads(pointer.read_text())["store"])
    assert "0 of 4 values moved" in artifacts(stack, run)["lifegrid-moves"]


def test_cancelling_stops_the_dask_work(stack):
    study = str(Path(saved(probe(40, 10, seconds=0.5))).absolute())
    run = start(stack, "value-study/weekly-grid", study=study, store=str(Path("s.zarr").absolute()))
    until(lambda: stored("s.zarr"), pause=0.5)
    post(stack, f"/flow_runs/{run}/set_state", state={"type": "CANCELLING"})
    assert final_state(stack, run) == "CANCELLED"
    with Client(stack.scheduler, set_as_default=False) as client:
        until(lambda: client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.tasks), 30)
    assert len(stored("s.zarr")) < 400


def test_the_command_line_uses_a_configured_api_and_both_report_failure(stack, processes):
    Path("raise-1").touch()
    Path("prefect.toml").write_text(f'[api]\nurl = "{stack.url}"\n')
    output = processes.lifegrid(
        "run", saved(probe(1, 2)), "-o", "s.zarr", "--scheduler", stack.scheduler
    ).ends_with(1)
    assert "Traceback" not in output
    name = re.search(r"Prefect flow run (\S+)", output)[1]
    (run,) = post(stack, "/flow_runs/filter", flow_runs={"name": {"any_": [name]}})
    assert run["state_type"] == "FAILED"


def test_the_embedded_server(processes):
    output = processes.lifegrid(
        "run", saved(probe(1, 2)), "-o", "s.zarr", "--prefect", "--workers", 1
    ).ends_with(0)
    assert "embedded server" in output
    assert "Traceback" not in output
    assert_complete("s.zarr")


def test_container_files_statically():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert [port for service in services.values() for port in service.get("ports", ())] == [
        "127.0.0.1:4200:4200"
    ]
    assert "postgresql" in services["prefect"]["environment"]["PREFECT_SERVER_DATABASE_CONNECTION_URL"]
    assert all(need in services for service in services.values() for need in service.get("depends_on", ()))

    dockerfile = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["1000"]
    copied = [name for line in re.findall(r"^COPY (.*)", dockerfile, re.M) for name in line.split()[:-1]]
    assert all((ROOT / name).exists() for name in copied)
    needed = set(re.findall(r"\$(LIFEGRID_\w+)", (ROOT / "prefect.yaml").read_text()))
    assert needed == {*re.findall(r"LIFEGRID_\w+", f"{dockerfile} {services['register']['environment']}")}

    cluster, policy, job = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    assert cluster["spec"]["scheduler"]["service"]["type"] == "ClusterIP"
    assert {"podSelector": {"matchLabels": job["spec"]["template"]["metadata"]["labels"]}} in policy["spec"][
        "ingress"
    ][0]["from"]
