"""Every command on s3:// URLs, against a moto server."""

import json
import os
from concurrent.futures import ThreadPoolExecutor
from datetime import UTC, datetime
from pathlib import Path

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


@pytest.mark.parametrize(("name", "lookalike"), [("run[1]", "run1"), ("all*", "all-of-them")])
def test_names_are_never_patterns(s3, cli, client, name, lookalike):
    store, other = f"s3://bucket/{name}.zarr", f"s3://bucket/{lookalike}.zarr"
    for place in (store, other):
        lifegrid.run(probe(2, 1), place, client=client)
    before = s3.find(other)
    s3.pipe_file(f"bucket/{name}.toml", Path(saved(probe(1, 1, term=2))).read_bytes())
    computed()
    run = ["run", f"s3://bucket/{name}.toml", "--scheduler", client.scheduler.address]
    assert cli(*run, "-o", store, "--overwrite").code == 0
    assert computed() == [0]
    assert s3.find(other) == before
    assert not s3.exists(f"{store}/code/c/1/0")
    assert_complete(store)
    assert cli("export", store, f"s3://bucket/{name}.csv").code == 0
    assert s3.cat_file(f"bucket/{name}.csv").startswith(b"x,y,code")


def test_a_lost_chunk_is_found_by_listing(s3, cli, client):
    lifegrid.run(probe(2, 1), "s3://bucket/lost.zarr", client=client)
    s3.rm_file("bucket/lost.zarr/code/c/1/0")
    code, out, _ = cli("status", "s3://bucket/lost.zarr")
    assert (code, "code/c/1/0 is missing" in out) == (1, True)
    assert "--verify" in cli("show", "s3://bucket/lost.zarr").err


def test_a_store_of_no_axes_in_a_folder_that_a_console_made(s3, cli, client):
    s3.call_s3("put_object", Bucket="bucket", Key="made.zarr/", Body=b"")
    run = ["-o", "s3://bucket/made.zarr", "--scheduler", client.scheduler.address]
    assert cli("run", saved(study("probe", x=1)), *run).code == 0
    assert cli("run", saved(study("probe", x=2)), *run, "--overwrite").code == 0
    assert lifegrid.open("s3://bucket/made.zarr").code == 200


@pytest.mark.parametrize("folder", ["s3://bucket/series", "series"])
def test_the_pointer_only_moves_forward(s3, folder):
    series = Series(folder)
    first, second = (series.name_for(datetime(2030, 1, day, tzinfo=UTC)) for day in (1, 2))
    assert [series.mark_latest(name) for name in (first, second, second, first)] == [None, first, first, None]
    with fsspec.open(series.location("latest.json")) as file:
        assert json.load(file)["store"] == "2030-01-02T000000Z.zarr"
