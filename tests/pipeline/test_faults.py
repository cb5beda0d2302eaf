"""What really happens to an overnight run, done to real processes."""

import resource
import signal
import time
from pathlib import Path

import psutil
import pytest

import lifegrid
from tests.probing import assert_complete, computed, probe, stored
from tests.processes import until
from tests.support import assert_same_bits, files_of, saved, study

RUN = ["run", "study.toml", "-o", "s.zarr"]


@pytest.fixture
def undisturbed(client):
    """The files of the saved study's store, when nothing goes wrong."""
    lifegrid.run(saved(probe(6, 4, seconds=0.2)), "whole.zarr", client=client)
    computed()
    return files_of("whole.zarr")


def resumes(processes, undisturbed, *arguments):
    done = stored("s.zarr")
    assert len(done) < 24
    computed()
    processes.lifegrid(*RUN, *arguments).ends_with(0)
    assert done.isdisjoint(computed())
    assert files_of("s.zarr") == undisturbed


def test_one_worker_or_two_give_the_same_bits_and_listen_on_loopback(processes):
    saved(study(grid={"age": [30, 35], "term": [5, 10]}, simulation={"paths": 16384}))
    Path("script.py").write_text("import lifegrid\nlifegrid.run('study.toml', 'one.zarr', workers=1)\n")
    processes.python("script.py").ends_with(0)  # it has no __main__ guard
    run, listening = processes.lifegrid(*RUN, "--workers", 2), set()
    while run.poll() is None:
        try:
            family = [psutil.Process(run.pid), *psutil.Process(run.pid).children(recursive=True)]
            listening |= {
                c.laddr.ip for p in family for c in p.net_connections() if c.status == psutil.CONN_LISTEN
            }
        except psutil.Error:
            continue
        time.sleep(0.1)
    assert "Traceback" not in run.ends_with(0)
    assert listening == {"127.0.0.1"}
    assert_same_bits(lifegrid.open("one.zarr"), lifegrid.open("s.zarr"))


def test_ctrl_c(processes, undisturbed):
    run = processes.lifegrid(*RUN, "--workers", 2)
    until(lambda: stored("s.zarr"))
    family = psutil.Process(run.pid).children(recursive=True)
    run.signal_group(signal.SIGINT)
    assert "Traceback" not in run.ends_with(130)
    until(lambda: not any(p.is_running() and p.status() != psutil.STATUS_ZOMBIE for p in family), 20)
    resumes(processes, undisturbed)


def test_the_driver_killed_again_and_again(processes, undisturbed, client):
    scheduler = ["--scheduler", client.scheduler.address]
    moments = [Path("s.zarr").exists, Path("s.zarr/zarr.json").exists, Path("s.zarr/code").exists]
    moments += [
        Path(f"s.zarr/{name}/c/{row}").exists for row, name in enumerate(["by_year", "paths", "status"])
    ]
    for moment in moments:
        done, run = stored("s.zarr"), processes.lifegrid(*RUN, *scheduler)
        until(moment, pause=0.0005)
        run.kill()
        run.wait()
        until(lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()))
        assert done.isdisjoint(computed())
    resumes(processes, undisturbed, *scheduler)


def test_a_write_that_the_system_refuses(processes, undisturbed, client):
    scheduler = ["--scheduler", client.scheduler.address]
    run = processes.lifegrid(*RUN, *scheduler)
    until(lambda: stored("s.zarr"))
    resource.prlimit(run.pid, resource.RLIMIT_FSIZE, (0, 0))  # from here on, no file may grow
    assert run.wait(60) != 0
    until(lambda: not any(client.run(lambda dask_worker: dask_worker.state.executing_count).values()))
    resumes(processes, undisturbed, *scheduler)


def test_workers_come_and_go_and_the_scheduler_dies(processes, undisturbed):
    scheduler = processes.scheduler()
    run = processes.lifegrid(*RUN, "--scheduler", scheduler.address)
    until(lambda: "waiting for one to join" in run.output)
    first = processes.worker(scheduler)
    until(lambda: stored("s.zarr"))
    first.kill()
    processes.worker(scheduler)
    run.ends_with(0)
    assert files_of("s.zarr") == undisturbed

    run = processes.lifegrid(*RUN, "--scheduler", scheduler.address, "--overwrite")
    until(lambda: 0 < len(stored("s.zarr")) < 24)
    scheduler.kill()
    output = run.ends_with(1, seconds=90)
    assert "lost the Dask scheduler" in output
    assert "Traceback" not in output
    resumes(processes, undisturbed)


def test_a_cell_that_kills_every_worker(processes):
    saved(probe(4, 3, claims=0.02))
    Path("die-101").touch()
    output = processes.lifegrid(*RUN, "--workers", 2).ends_with(1)
    assert "11 ok, 1 failed" in output
    assert "every worker that computed this cell died (first at x=1, y=1)" in output
    Path("die-101").unlink()
    computed()
    processes.lifegrid(*RUN, "--workers", 1).ends_with(0)
    assert computed() == [101]
    assert_complete("s.zarr")


def test_runs_at_once_on_one_store(processes, undisturbed, client):
    arguments = [*RUN, "--scheduler", client.scheduler.address]
    same = [processes.lifegrid(*arguments) for _ in range(2)]
    until(lambda: stored("s.zarr"))
    with pytest.raises(lifegrid.InputError, match="different study"):
        lifegrid.run(probe(6, 4, term=2), "s.zarr", client=client)
    for run in same:
        run.ends_with(0)
    assert len(computed()) == 24
    assert files_of("s.zarr") == undisturbed

    rivals = [
        processes.lifegrid(*arguments, "-o", "race.zarr", "--set", f"parameters.term={term}")
        for term in (2, 4)
    ]
    assert sorted(rival.wait(120) for rival in rivals) == [0, 2]
    assert_complete("race.zarr")
