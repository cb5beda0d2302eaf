import os
import sys

import pytest

from tests.support import PLUGINS, ROOT, Outcome

# Nothing here may reach a real service, or depend on the developer's own settings.
for name in [name for name in os.environ if name.startswith(("PREFECT_", "AWS_", "DASK_"))]:
    del os.environ[name]
os.environ.update(
    AWS_ACCESS_KEY_ID="dummy-key-id",
    AWS_SECRET_ACCESS_KEY="dummy-secret-key",
    AWS_DEFAULT_REGION="us-east-1",
    AWS_EC2_METADATA_DISABLED="true",
    DO_NOT_TRACK="1",
    PREFECT_SERVER_ANALYTICS_ENABLED="false",
    PYTHONPATH=os.pathsep.join([str(PLUGINS), str(ROOT)]),  # so that every process knows the probe model
)


def pytest_collection_modifyitems(items):
    """The slowest files first, so that parallel workers finish together."""
    first = [
        "test_deployments.py",
        "test_premium_values.py",  # these two need no engine, which the first is then compiling
        "test_faults.py",
        "test_endowment.py",
        "test_as_written.py",
        "test_own_products.py",
        "test_clusters.py",
        "test_commands.py",
        "test_mixed_books.py",
    ]
    rank = {name: place for place, name in enumerate(first)}
    items.sort(key=lambda item: rank.get(item.path.name, len(first)))


@pytest.fixture(scope="session", autouse=True)
def _setting(tmp_path_factory):
    import lifegrid.models

    os.environ["PREFECT_HOME"] = str(tmp_path_factory.mktemp("prefect"))
    lifegrid.models.__path__.append(str(PLUGINS))


@pytest.fixture(autouse=True)
def _in_scratch_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def cli(monkeypatch, capsys):
    """The command line, in this process."""
    from lifegrid.cli import _exit_code

    def call(*arguments):
        monkeypatch.setattr(sys, "argv", ["lifegrid", *map(str, arguments)])
        capsys.readouterr()
        return Outcome(_exit_code(), *capsys.readouterr())

    return call


@pytest.fixture(scope="session")
def client():
    from distributed import Client

    loopback = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0"}
    with Client(
        n_workers=2,
        threads_per_worker=1,
        processes=False,
        set_as_default=False,
        worker_dashboard_address="127.0.0.1:0",
        **loopback,
    ) as client:
        yield client


@pytest.fixture
def processes():
    from tests.processes import Processes

    with Processes() as started:
        yield started
