"""A real Prefect server, Prefect worker and Dask cluster, as deploy/local.py starts them."""

import json
import re
import signal
import sqlite3
import time
from contextlib import closing, suppress
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import httpx
import numpy as np
import pandas as pd
import psutil
import pytest
from distributed import Client

import lifegrid
from tests.prefect_api import artifacts, ask, deployment, final_state, messages, post, retry, start, state_of
from tests.probing import assert_complete, computed, probe, stored
from tests.processes import Processes, free_port, refusing_proxy, until
from tests.support import ROOT, assert_same_bits, files_of, saved, study

DEPLOY = ROOT / "deploy"
EAGER = {
    "PREFECT_WORKER_QUERY_SECONDS": "1",
    "PREFECT_SERVER_SERVICES_SCHEDULER_LOOP_SECONDS": "3",
    "PREFECT_SERVER_DEPLOYMENTS_CONCURRENCY_SLOT_WAIT_SECONDS": "2",
    "LIFEGRID_SILENCE_SECONDS": "15",
}


def alive(family):
    found = []
    for process in family:
        with suppress(psutil.NoSuchProcess):
            if process.is_running() and process.status() != psutil.STATUS_ZOMBIE:
                found.append(process)
    return found


def member(parent, words):
    """The process that `parent` started with these words in its command, if any."""
    for process in psutil.Process(parent.pid).children():
        with suppress(psutil.NoSuchProcess):
            if words in " ".join(process.cmdline()):
                return process


def absolute(path):
    return str(Path(path).absolute())


@pytest.fixture(scope="module")
def proxy():
    """An office's proxy, which forwards nothing. Every process here is told to use it."""
    with refusing_proxy() as started:
        yield started


@pytest.fixture(scope="module")
def stack(tmp_path_factory, proxy):
    folder, prefect_port, dask_port = tmp_path_factory.mktemp("stack"), free_port(), free_port()
    with pytest.MonkeyPatch.context() as patch, Processes() as processes:
        patch.chdir(folder)
        arguments = ["--prefect-port", prefect_port, "--dask-port", dask_port, "--workers", 1]
        arguments += ["--state", "state", "--results", "results"]
        up = processes.python(DEPLOY / "local.py", *arguments, env=EAGER | proxy.environment)
        try:
            until(lambda: "Ready" in up.output or up.poll() is not None, 400)
            assert up.poll() is None, up.output
            family = psutil.Process(up.pid).children(recursive=True)
            listening = {
                c.laddr.ip for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN
            }
            assert listening == {"127.0.0.1"}
            url, scheduler = f"http://127.0.0.1:{prefect_port}/api", f"tcp://127.0.0.1:{dask_port}"
            with httpx.Client(base_url=url, timeout=60, trust_env=False) as api:
                yield SimpleNamespace(
                    api=api, url=url, scheduler=scheduler, up=up, folder=folder, results=folder / "results"
                )
        finally:
            up.send_signal(signal.SIGINT)
            assert "Stopped" in up.ends_with(0)
        assert not alive(family)
        assert proxy.requests == []


def run_named_in(stack, output):
    name = re.search(r"Prefect flow run (\S+)", output)[1]
    (run,) = post(stack, "/flow_runs/filter", flow_runs={"name": {"any_": [name]}})
    return run["id"]


def assert_dask_falls_idle(stack):
    with Client(stack.scheduler, set_as_default=False) as client:
        until(lambda: client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.tasks), 30)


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
    assert "rates_down" in shown["lifegrid-results"]
    study = json.loads(lifegrid.open(stack.results / "portfolio" / latest).attrs["study"])
    assert study["parameters"]["valuation_date"] == f"{soon:%Y-%m-%d}"


def test_a_revaluation_of_ones_own_product_publishes_the_books_move_and_its_capital(stack, cli):
    Path("product.py").write_text(cli("init", "product").out)
    basis = {"mortality": "soa:42", "term": 5, "r": 0.04, "sigma": 0.1}
    parts = {"mine": {"model": "smoothed", "cases": {"file": "book.csv"}}}
    document = {"parameters": basis | {"expense": 10}, "parts": parts, "capital": {"rules": "solvency_ii"}}
    Path("book.csv").write_text("id,age\nA,30\nB,40\n")
    with Client(stack.scheduler, set_as_default=False) as client:
        before = lifegrid.run(saved(document), "series/2020.zarr", product="product.py", client=client)
    Path("series/latest.json").write_text('{"store": "2020.zarr"}')
    Path("book.csv").write_text("id,age\nA,30\n")
    paths = {"study": "study.toml", "folder": "series", "product": "product.py"}
    given = {name: str(Path(path).absolute()) for name, path in paths.items()}
    run = start(stack, "revalue/nightly-portfolio", valuation_date=None, **given)
    assert final_state(stack, run) == "COMPLETED"
    first, *_ = json.loads(artifacts(stack, run)["lifegrid-book-move"])
    assert float(first["gone"]) == pytest.approx(-before["mine"].liability[1, 0].item(), abs=0.006)
    (capital,) = json.loads(artifacts(stack, run)["lifegrid-capital"])
    assert 0 < float(capital["life_scr"].split()[0]) < lifegrid.capital(before).life_scr[0]


def test_a_failed_revaluation_keeps_the_pointer_and_a_retry_resumes(stack):
    folder = Path("series").absolute()
    (folder / "2020-01-01T000000Z.zarr").mkdir(parents=True)
    with Client(stack.scheduler, set_as_default=False) as client:
        lifegrid.run(probe(2, 2), folder / "2020-01-01T000000Z.zarr", client=client)
    pointer = folder / "latest.json"
    pointer.write_text('{"store": "2020-01-01T000000Z.zarr"}')
    Path("raise-1").touch()
    study = str(Path(saved(probe(3, 2))).absolute())
    run = start(stack, "revalue/nightly-portfolio", study=study, folder=str(folder), valuation_date=None)
    assert final_state(stack, run) == "FAILED"
    assert json.loads(pointer.read_text())["store"].startswith("2020")
    logs = post(stack, "/logs/filter", logs={"flow_run_id": {"any_": [run]}})
    assert "dummy-secret-key" not in json.dumps([logs, artifacts(stack, run)])

    Path("raise-1").unlink()
    computed()
    retry(stack, run)
    assert final_state(stack, run) == "COMPLETED"
    assert computed() == [1]
    assert len(list(folder.glob("*.zarr"))) == 2
    assert_complete(folder / json.loads(pointer.read_text())["store"])
    assert "0 of 4 values moved" in artifacts(stack, run)["lifegrid-moves"]


def test_cancelling_stops_the_dask_work(stack):
    study = absolute(saved(probe(40, 10, seconds=0.5)))
    run = start(stack, "value-study/weekly-grid", study=study, store=absolute("s.zarr"))
    until(lambda: stored("s.zarr"), pause=0.5)
    post(stack, f"/flow_runs/{run}/set_state", state={"type": "CANCELLING"})
    assert final_state(stack, run) == "CANCELLED"
    assert_dask_falls_idle(stack)
    assert len(stored("s.zarr")) < 400


def test_cancelling_stops_a_run_of_the_command_line(stack, processes, proxy):
    arguments = [saved(probe(40, 10, seconds=0.5)), "-o", "s.zarr", "--scheduler", stack.scheduler]
    command = processes.lifegrid("run", *arguments, env={"PREFECT_API_URL": stack.url} | proxy.environment)
    until(lambda: stored("s.zarr"), pause=0.5)
    run = run_named_in(stack, command.output)
    post(stack, f"/flow_runs/{run}/set_state", state={"type": "CANCELLING"})
    assert "Error: the run was cancelled in Prefect" in command.ends_with(1, seconds=60)
    assert "Traceback" not in command.output
    assert state_of(stack, run) == "CANCELLED"
    assert_dask_falls_idle(stack)
    assert len(stored("s.zarr")) < 400


def test_a_book_with_totals_outlives_a_worker_and_the_driver(stack, processes):
    """Through a flow, on a scheduler and workers that each have a folder of their own."""
    generator = np.random.default_rng(0)
    columns = {"age": generator.integers(25, 55, 320), "account_value": generator.uniform(4000, 8000, 320)}
    columns |= {"product": generator.choice(["A", "B", "C"], 320), "count": generator.integers(1, 9, 320)}
    pd.DataFrame(columns).to_csv("book.csv", index=False)
    document = study(
        "endowment",
        None,
        {"paths": 2**17},
        {"behaviours": ["observed"]},
        {"file": "book.csv"},
        {"down": {"r": {"plus": -0.01}}},
        age=None,
        account_value=None,
    )
    saved(document | {"totals": {"by": ["product"], "cash_flows": True}})
    scheduler = processes.scheduler()
    command = ["run", "study.toml", "-o", "s.zarr", "--scheduler", scheduler.address]
    first, run = processes.worker(scheduler), processes.lifegrid(*command, env={"PREFECT_API_URL": stack.url})

    def blocks(store="s.zarr"):
        return sum(path.is_file() for path in Path(store, "status/c").rglob("*"))

    until(blocks, pause=0.005)
    first.kill()
    processes.worker(scheduler)
    before = blocks()
    until(lambda: blocks() > before + 2, pause=0.005)
    run.kill()
    run.wait()
    left_by_the_kill = blocks()
    output = processes.lifegrid(*command, env={"PREFECT_API_URL": stack.url}).ends_with(0)
    assert state_of(stack, run_named_in(stack, output)) == "COMPLETED"

    whole = lifegrid.run("study.toml", "whole.zarr", client=scheduler.address)
    assert left_by_the_kill < blocks("whole.zarr")
    assert files_of("s.zarr") == files_of("whole.zarr")
    totals = lifegrid.total(lifegrid.open("s.zarr"), by="product")
    assert {"cash_flow", "liability_change_stderr"} <= set(totals)
    assert_same_bits(totals, lifegrid.total(whole, by="product"))


WARNING_COMMAND = """
import warnings
from lifegrid import LifegridWarning, cli
from lifegrid.pipeline import planning, running

def warning_first(function, text):
    def call(*arguments, **named):
        warnings.warn(text, LifegridWarning)
        return function(*arguments, **named)
    return call

planning.plan_for = warning_first(planning.plan_for, "a doubt of the study")
running.execute_all = warning_first(running.execute_all, "a doubt of the run, with dummy-secret-key")
cli.main()
"""


def test_the_command_line_uses_a_configured_api_and_both_report_warnings_and_failure(stack, processes, proxy):
    Path("raise-1").touch()
    Path("prefect.toml").write_text(f'[api]\nurl = "{stack.url}"\n')
    arguments = ["run", saved(probe(1, 2)), "-o", "s.zarr", "--scheduler", stack.scheduler]
    output = processes.python("-c", WARNING_COMMAND, *arguments, env=proxy.environment).ends_with(1)
    assert "Traceback" not in output
    run = run_named_in(stack, output)
    assert state_of(stack, run) == "FAILED"
    logged = "\n".join(messages(stack, run))
    for text in ("a doubt of the study", "a doubt of the run"):
        assert (output.count(text), logged.count(text)) == (1, 1)
    assert "dummy-secret-key" not in logged


def test_a_retry_overwrites_if_the_first_attempt_never_reached_the_store(stack, processes):
    """Even a store of the same study, which an attempt without `overwrite` would keep in silence."""
    with Client(stack.scheduler, set_as_default=False) as client:
        lifegrid.run(probe(1, 2), "s.zarr", client=client)
    computed()
    script = f"""if True:
        from lifegrid import RunError
        from lifegrid.pipeline import dispatch

        def fails_once(client):
            dispatch.check_workers = lambda client: None
            raise RunError("the cluster is away")

        dispatch.check_workers = fails_once
        from lifegrid.orchestration import value_study

        value_study({saved(probe(1, 2))!r}, "s.zarr", scheduler={stack.scheduler!r}, overwrite=True,
                    retries=1, retry_delay_seconds=0)
    """
    output = processes.python("-c", script, env={"PREFECT_API_URL": stack.url}).ends_with(0)
    assert "the cluster is away" in output
    assert computed() == [0, 1]


def test_a_dead_run_is_crashed_and_frees_its_slot_and_retries_overwrite_once(stack):
    with Client(stack.scheduler, set_as_default=False) as client:
        lifegrid.run(probe(1, 2), "s.zarr", client=client)
    parameters = {"study": absolute("study.toml"), "store": absolute("s.zarr"), "overwrite": True}
    run = start(stack, "value-study/weekly-grid", **parameters)
    assert final_state(stack, run) == "FAILED"  # there is no such study yet

    saved(probe(4, 5, seconds=0.3))
    retry(stack, run)
    until(lambda: 2 < len(stored("s.zarr")) < 20)
    worker = member(stack.up, "prefect worker")
    for process in [worker, *worker.children(recursive=True)]:  # as when a container dies
        process.kill()
    assert len(list((stack.folder / "state" / "concurrency_leases").glob("*-*.json"))) == 1
    assert final_state(stack, run, seconds=90) == "CRASHED"

    done = stored("s.zarr")
    computed()
    retry(stack, run)  # it needs the deployment's one slot, and a new worker
    assert final_state(stack, run) == "COMPLETED"
    assert len(done) > 2 and done.isdisjoint(computed())
    assert_complete("s.zarr")


def test_ctrl_c_crashes_a_run_and_frees_its_slot(stack):
    """The last to use the stack, since it takes it down."""
    study = absolute(saved(probe(40, 10, seconds=0.5)))
    run = start(stack, "value-study/weekly-grid", study=study, store=absolute("s.zarr"))
    until(lambda: stored("s.zarr"), pause=0.5)
    family = psutil.Process(stack.up.pid).children(recursive=True)
    stack.up.send_signal(signal.SIGINT)
    stack.up.ends_with(0)
    assert not alive(family)
    with closing(sqlite3.connect(stack.folder / "state" / "prefect.db")) as database:
        assert dict(database.execute("select id, state_type from flow_run"))[run] == "CRASHED"
        assert set(database.execute("select active_slots from concurrency_limit_v2")) == {(0,)}


def test_the_embedded_server_behind_a_proxy(processes, proxy):
    arguments = ["run", saved(probe(1, 2)), "-o", "s.zarr", "--prefect", "--workers", 1]
    output = processes.lifegrid(*arguments, env=proxy.environment).ends_with(0)
    assert "embedded server" in output
    assert "Traceback" not in output
    assert proxy.requests == []
    assert_complete("s.zarr")


def test_the_embedded_server_ends_with_a_killed_driver(processes):
    driver = processes.lifegrid("run", saved(probe(1, 2)), "-o", "s.zarr", "--prefect", "--workers", 1)
    until(lambda: member(driver, "uvicorn") and member(driver, "psutil"))
    family = psutil.Process(driver.pid).children(recursive=True)
    driver.kill()
    until(lambda: not alive(family), 30)
