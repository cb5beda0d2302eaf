"""Every command on s3:// URLs, against a moto server."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime

import fsspec
import pytest
import s3fs

import lifegrid
from lifegrid.store.series import Series
from tests.probing import assert_complete, computed, probe
from tests.processes import Processes, free_port, listens, until
from tests.support import assert_same_bits, saved, study


@pytest.fixture(scope="module")
def s3(tmp_path_factory):
    port = free_port()
    with pytest.MonkeyPatch.context() as patch, Processes() as processes:
        patch.chdir(tmp_path_factory.mktemp("moto"))
        patch.setenv("AWS_ENDPOINT_URL", f"http://127.0.0.1:{port}")
        processes.python("-m", "moto.server", "--host", "127.0.0.1", "--port", port)
        until(lambda: listens(port))
        system = s3fs.S3FileSystem(endpoint_url=os.environ["AWS_ENDPOINT_URL"], use_listings_cache=False)
        system.mkdir("bucket")
        yield system


def test_every_command(s3, cli, client, tmp_path):
    s3.put_file(saved(probe(2, 2, mortality="q.csv")), "bucket/in/study.toml")
    s3.pipe("bucket/in/q.csv", b"age,q\n30,0.001\n31,0.001\n32,0.001\n")
    store, scheduler = "s3://bucket/a.zarr", ["--scheduler", client.scheduler.address]
    run = ["run", "s3://bucket/in/study.toml", *scheduler, "-o"]
    (tmp_path / "raise-1").touch()
    code, out, error = cli(*run, store)
    assert code == 1
    assert "dummy-secret-key" not in out + error + cli("status", store).out
    (tmp_path / "raise-1").unlink()
    assert computed() == [0, 1, 100, 101]

    s3.rm("bucket/a.zarr/code/c/1/0")
    assert cli("status", store, "--verify").code == 1
    assert cli(*run, store, "--verify").code == 0
    assert cli(*run, "local.zarr", "--reuse", store).code == 0
    assert computed() == [1, 100]
    assert_same_bits(lifegrid.open(store), lifegrid.open("local.zarr"))
    assert "101" in cli("show", store).out
    assert "0 of 4 values moved" in cli("compare", store, "local.zarr").out
    assert (
        cli("export", store, "s3://bucket/out.csv").code
        == cli("report", store, "-o", "s3://bucket/out.html").code
        == 0
    )
    assert s3.cat("bucket/out.csv").startswith(b"x,y,code")
    assert not any(b"dummy-" in content for content in s3.cat(s3.find("bucket")).values())

    assert cli("run", saved(probe(1, 3)), *scheduler, "-o", store, "--overwrite").code == 0
    assert_complete(store)
    assert not s3.exists("bucket/a.zarr/code/c/1/0")


def test_of_two_different_studies_at_once_exactly_one_runs(s3, client):
    def attempt(term):
        try:
            return lifegrid.run(probe(2, 2, term=term), "s3://bucket/race.zarr", client=client).sizes["year"]
        except lifegrid.InputError as error:
            return str(error)

    with ThreadPoolExecutor() as pool:
        winner, loser = sorted(pool.map(attempt, [2, 5]), key=lambda result: isinstance(result, str))
    assert "different study" in loser
    assert lifegrid.open("s3://bucket/race.zarr").sizes["year"] == winner
    assert_complete("s3://bucket/race.zarr")


def test_places_that_cannot_be_used(s3, cli, client):
    s3.pipe("bucket/photos/cat.jpg", b"meow")
    for place in ("s3://bucket/photos", "s3://no-such-bucket/a.zarr", "nonsense://a"):
        code, _, error = cli(
            "run", saved(study("probe")), "-o", place, "--scheduler", client.scheduler.address
        )
        assert (code, place in error) == (2, True)


@pytest.mark.parametrize("folder", ["s3://bucket/series", "series"])
def test_the_pointer_only_moves_forward(s3, folder):
    series = Series(folder)
    first, second = (series.name_for(datetime(2030, 1, day, tzinfo=UTC)) for day in (1, 2))
    assert [series.mark_latest(name) for name in (first, second, second, first)] == [None, first, first, None]
    with fsspec.open(series.location("latest.json")) as file:
        assert json.load(file)["store"] == "2030-01-02T000000Z.zarr"
