"""Real `dask scheduler` and `dask worker` processes."""

import datetime
import ipaddress
import signal
from pathlib import Path

import dask
import pytest
from cryptography import x509
from cryptography.hazmat.primitives import hashes, serialization
from cryptography.hazmat.primitives.asymmetric import ec
from distributed import Client, LocalCluster, get_task_stream

import lifegrid
from lifegrid.pipeline.calls import Call
from lifegrid.pipeline.dispatch import Dispatcher, Window
from tests.probing import assert_complete, probe, stored
from tests.processes import free_port, until
from tests.support import assert_same_bits, saved, study


def tls_settings():
    key = ec.generate_private_key(ec.SECP256R1())
    name, now = x509.Name.from_rfc4514_string("CN=lifegrid-test"), datetime.datetime.now(datetime.UTC)
    day = datetime.timedelta(days=1)
    builder = x509.CertificateBuilder(name, name, key.public_key(), 1, now - day, now + day)
    builder = builder.add_extension(
        x509.SubjectAlternativeName([x509.IPAddress(ipaddress.ip_address("127.0.0.1"))]), False
    )
    pem, path = serialization.Encoding.PEM, Path("tls.pem").absolute()
    private = key.private_bytes(pem, serialization.PrivateFormat.PKCS8, serialization.NoEncryption())
    path.write_bytes(private + builder.sign(key, hashes.SHA256()).public_bytes(pem))
    keys = ["CA_FILE", *(f"{role}__CERT" for role in ("SCHEDULER", "WORKER", "CLIENT"))]
    settings = {f"DASK_DISTRIBUTED__COMM__TLS__{key}": str(path) for key in keys}
    return settings | {"DASK_DISTRIBUTED__COMM__REQUIRE_ENCRYPTION": "True"}


def shadowing(source):
    """An environment in which `import lifegrid` runs this source."""
    Path("shadow/lifegrid").mkdir(parents=True)
    Path("shadow/lifegrid/__init__.py").write_text(source)
    return {"PYTHONPATH": str(Path("shadow").absolute())}


def test_tls_with_workers_that_cannot_see_the_files_and_a_scheduler_without_lifegrid(processes):
    tls = tls_settings()
    scheduler = processes.scheduler("tls", env=tls | shadowing("raise ImportError"))
    processes.worker(scheduler, env=tls)
    Path("q.csv").write_text("age,q\n30,0.001\n31,0.002\n32,0.003\n")
    Path("curve.csv").write_text("maturity,spot\n1,0.04\n")
    changes = {"mortality": "q.csv", "term": 3, "r": None, "curve": "curve.csv"}
    run = processes.lifegrid(
        "run", saved(study(**changes)), "-o", "s.zarr", "--scheduler", scheduler.address, env=tls
    )
    run.ends_with(0)
    assert_same_bits(
        lifegrid.open("s.zarr"), lifegrid.value("premium_options", **study(**changes)["parameters"])
    )


def test_an_unreachable_scheduler_is_given_dasks_own_time(cli):
    with dask.config.set({"distributed.comm.timeouts.connect": "1s"}):
        code, _, error = cli(
            "run", saved(probe()), "-o", "s.zarr", "--scheduler", f"tcp://127.0.0.1:{free_port()}"
        )
    assert (code, "cannot reach the Dask scheduler" in error) == (1, True)
    assert "after 1 s" in error
    assert not Path("s.zarr").exists()


@pytest.mark.parametrize(
    ("source", "found", "late"),
    [
        ("raise ImportError", "no lifegrid installed", True),
        ("__version__ = '0.0.1'", "lifegrid 0.0.1", False),
    ],
)
def test_an_unfit_worker(processes, source, found, late):
    scheduler = processes.scheduler()
    command = ["run", saved(probe()), "-o", "s.zarr", "--scheduler", scheduler.address]
    if late:
        run = processes.lifegrid(*command)
        until(lambda: "waiting for one to join" in run.output)
    processes.worker(scheduler, env=shadowing(source))
    if not late:
        until(lambda: "Register worker" in scheduler.output)
        run = processes.lifegrid(*command)
    assert f"has {found}, but this run needs lifegrid {lifegrid.__version__}" in run.ends_with(1)
    assert Path("s.zarr").exists() == late


def test_a_shared_scheduler_is_left_clean_and_a_given_client_open(processes):
    scheduler = processes.scheduler()
    processes.worker(scheduler)
    with Client(scheduler.address, set_as_default=False) as client:

        def is_clean():
            return client.run_on_scheduler(lambda dask_scheduler: not dask_scheduler.tasks)

        lifegrid.run(probe(), "first.zarr", client=client)
        until(is_clean, 20)
        run = processes.lifegrid(
            "run", saved(probe(40, 10, seconds=0.3)), "-o", "s.zarr", "--scheduler", scheduler.address
        )
        until(lambda: stored("s.zarr"))
        # A bounded window: 40 seconds of the 200 tasks, which take 0.6 s each.
        assert client.run_on_scheduler(lambda dask_scheduler: len(dask_scheduler.tasks)) <= 70
        run.send_signal(signal.SIGTERM)
        run.ends_with(143)
        until(is_clean, 20)


def test_an_adaptive_cluster_grows_to_its_limit():
    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    threads = {"processes": False, "threads_per_worker": 1, "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=0, **threads, **loopback) as cluster:
        cluster.adapt(minimum=0, maximum=8, interval="200ms")
        with Client(cluster, set_as_default=False) as client, get_task_stream(client) as tasks:
            lifegrid.run(probe(12, 10, seconds=0.5), "s.zarr", client=client)
    assert len({task["worker"] for task in tasks.data}) >= 8
    assert_complete("s.zarr")


@pytest.mark.parametrize(
    ("threads", "seconds", "size", "tasks"),
    [
        (10, 1, 1000, 200),  # 5 s of work for 40 threads
        (10, 0, 1000, 2048),
        (10, 1, 1_000_000, 64),
        (10, 1, 8_000_000, 32),
        (10, 30, 1000, 32),
        (1000, 1, 1000, 3002),
    ],
)
def test_the_window_is_bounded_in_tasks_and_in_bytes(threads, seconds, size, tasks):
    window = Window()
    window.note_bytes(size)
    window.note_seconds(seconds)
    assert window.size(threads) == tasks


def test_large_results_keep_the_window_narrow(client):
    open_jobs, most = 0, 0

    def job():
        nonlocal open_jobs, most
        open_jobs += 1
        most = max(most, open_jobs)
        yield [Call(bytes, (4_000_000,))]
        open_jobs -= 1

    Dispatcher(client, lambda: None).run(job() for _ in range(40))
    assert (open_jobs, most) == (0, 15)
