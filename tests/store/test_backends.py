"""Places that cannot be used, outages, and what other systems do differently."""

import errno
import os
import shutil
import threading
from contextlib import contextmanager
from functools import partial
from http.server import BaseHTTPRequestHandler, SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import fsspec
import pytest
import s3fs

import lifegrid
from lifegrid.inputs import disk
from lifegrid.inputs.locations import checked, replacing
from lifegrid.store.series import Series
from tests.probing import assert_complete, probe
from tests.processes import free_port
from tests.support import saved


@contextmanager
def serving(handler):
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def answering(status):
    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            self.send_response(status)
            self.send_header("Content-Length", "0")
            self.end_headers()

        do_GET = do_HEAD = do_PUT = answer

    return Handler


@pytest.mark.parametrize(("status", "exit_code"), [(None, 1), (500, 1), (503, 1), (403, 2)])
def test_an_outage_is_failed_work_and_a_denial_is_bad_input(cli, client, monkeypatch, status, exit_code):
    lifegrid.run(probe(1, 1), "s.zarr", client=client)
    monkeypatch.setattr(s3fs.S3FileSystem, "retries", 1)
    with serving(answering(status)) as address:
        endpoint = address if status else f"http://127.0.0.1:{free_port()}"
        settings = {"endpoint_url": endpoint, "config_kwargs": {"retries": {"total_max_attempts": 1}}}
        monkeypatch.setitem(fsspec.config.conf, "s3", settings)
        for command in (
            ["run", saved(probe(1, 1)), "-o", "s3://bucket/a.zarr"],
            ["run", "study.toml", "-o", "new.zarr", "--reuse", "s3://bucket/a.zarr"],
            ["plan", "s3://bucket/study.toml"],
            ["plan", "study.toml", "--set", "parameters.mortality=s3://bucket/q.csv"],
            ["plan", f"{endpoint}/study.toml"],
            ["status", "s3://bucket/a.zarr"],
            ["show", "s3://bucket/a.zarr"],
            ["export", "s.zarr", "s3://bucket/a.csv"],
        ):
            code, _, error = cli(*command)
            assert (code, "://" in error) == (exit_code, True), (command, error)
        with pytest.raises(lifegrid.RunError):
            Series("s3://bucket/series").mark_latest("a.zarr")


@pytest.mark.parametrize("start", ["sftp://", "ftp://", "http://", "smb://", "simplecache::http://"])
def test_a_url_that_cannot_hold_a_store_is_refused_before_connecting(cli, monkeypatch, start):
    monkeypatch.setattr(fsspec.core, "url_to_fs", lambda *_, **__: pytest.fail("it connected"))
    for options in ([], ["--overwrite"]):
        code, _, error = cli("run", saved(probe()), "-o", f"{start}127.0.0.1:{free_port()}/a.zarr", *options)
        assert (code, "s3://" in error) == (2, True)


def test_a_store_is_read_from_an_archive_or_a_web_server(client, cli):
    lifegrid.run(probe(), "s.zarr", client=client)
    with serving(partial(SimpleHTTPRequestHandler, directory=Path.cwd())) as address:
        assert_complete(f"{address}/s.zarr")
        for kind in ("zip", "tar"):
            assert_complete(f"{kind}://s.zarr::{shutil.make_archive('whole', kind, '.', 's.zarr')}")
        assert cli("export", "s.zarr", f"{address}/out.csv").code != 0
        Path("s.zarr/code/c/1/0").unlink()
        for url in (
            f"{address}/s.zarr",
            f"zip://s.zarr::{shutil.make_archive('lost', 'zip', '.', 's.zarr')}",
        ):
            with pytest.raises(lifegrid.InputError, match="code/c/1/0 is missing"):
                lifegrid.open(url).load()


def test_other_names_for_a_place_that_works(client, tmp_path):
    Path("seen").mkdir()
    Path("seen/.DS_Store").touch()
    for place in (f"memory://{tmp_path.name}.zarr", f"local://{tmp_path}/a.zarr", "run[1].zarr", "seen"):
        lifegrid.run(probe(2, 1), place, client=client)
        assert_complete(place)


def test_a_store_is_not_overwritten_while_it_is_reused_under_another_name(client, cli):
    lifegrid.run(probe(1, 1), "s.zarr", client=client)
    Path("other").mkdir()
    assert cli("run", saved(probe()), "-o", "s.zarr", "--overwrite", "--reuse", "other/../s.zarr").code == 2
    assert_complete("s.zarr")


def test_a_file_that_windows_holds_open_is_waited_for(client, monkeypatch):
    monkeypatch.setattr(disk, "WINDOWS", True)
    replace, denied = Path.replace, set()

    def once_denied(path, target):
        if path not in denied:
            denied.add(path)
            raise PermissionError(errno.EACCES, "Access is denied")
        return replace(path, target)

    monkeypatch.setattr(Path, "replace", once_denied)
    lifegrid.run(probe(1, 1), "s.zarr", client=client)
    assert_complete("s.zarr")
    assert denied
    assert checked("file:///C:/results/a.zarr") == "C:/results/a.zarr"


@pytest.mark.parametrize("answer", [None, errno.ENOTSUP, errno.EIO])
def test_macos_is_asked_to_empty_the_drives_cache(monkeypatch, answer):
    fcntl, calls = pytest.importorskip("fcntl"), []

    def control(_descriptor, command):
        calls.append((command, Path("out.txt").exists()))
        if answer:
            raise OSError(answer, os.strerror(answer))

    monkeypatch.setattr(fcntl, "F_FULLFSYNC", 51, raising=False)
    monkeypatch.setattr(fcntl, "fcntl", control)
    try:
        with replacing("out.txt") as path:
            path.write_text("whole")
    except lifegrid.RunError:
        assert answer == errno.EIO
    assert calls == [(51, False)]
    assert Path("out.txt").exists() == (answer != errno.EIO)
