"""Real processes, on loopback, that end with the test that started them."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import threading
import time
from contextlib import contextmanager, suppress
from pathlib import Path
from socketserver import StreamRequestHandler, ThreadingTCPServer
from types import SimpleNamespace

LOOPBACK = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def until(condition, seconds=120, pause=0.05):
    deadline = time.monotonic() + seconds
    while not (result := condition()):
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(pause)
    return result


def listens(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextmanager
def refusing_proxy():
    """Notes each request's first line, and forwards none."""
    requests = []

    class Refuse(StreamRequestHandler):
        def handle(self):
            requests.append(self.rfile.readline().decode().strip())
            while self.rfile.readline().strip():
                pass
            self.wfile.write(b"HTTP/1.0 403 Forbidden\r\nContent-Length: 0\r\n\r\n")

    with ThreadingTCPServer(("127.0.0.1", 0), Refuse) as server:
        threading.Thread(target=server.serve_forever, args=(0.05,), daemon=True).start()
        url = f"http://127.0.0.1:{server.server_address[1]}"
        environment = dict.fromkeys(["HTTP_PROXY", "http_proxy", "HTTPS_PROXY", "https_proxy"], url)
        try:
            yield SimpleNamespace(
                requests=requests, environment=environment | {"NO_PROXY": "", "no_proxy": ""}
            )
        finally:
            server.shutdown()


class Process(subprocess.Popen):
    def __init__(self, arguments, env=None, **options):
        self.log = Path(tempfile.mkdtemp(dir=Path.cwd()), "log")
        with self.log.open("wb") as log:
            super().__init__(
                [sys.executable, *map(str, arguments)],
                env=os.environ | (env or {}),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=log,
                start_new_session=True,
                preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
                **options,
            )

    @property
    def output(self):
        return self.log.read_text()

    def ends_with(self, code, seconds=240):
        assert self.wait(seconds) == code, self.output
        return self.output

    def signal_group(self, number=signal.SIGKILL):
        with suppress(ProcessLookupError):
            os.killpg(self.pid, number)


class Processes:
    def __init__(self):
        self.started = []

    def __enter__(self):
        return self

    def __exit__(self, *_):
        for process in self.started:
            process.signal_group()
            process.wait()

    def python(self, *arguments, **options):
        self.started.append(Process(arguments, **options))
        return self.started[-1]

    def lifegrid(self, *arguments, **options):
        return self.python("-m", "lifegrid", *arguments, **options)

    def scheduler(self, protocol="tcp", **options):
        port = free_port()
        process = self.python(
            "-m", "dask", "scheduler", "--port", port, "--protocol", protocol, *LOOPBACK, **options
        )
        until(lambda: listens(port))
        process.address = f"{protocol}://127.0.0.1:{port}"
        return process

    def worker(self, scheduler, **options):
        """In a folder of its own, where the relative paths of the study and the store lead nowhere."""
        arguments = ["-m", "dask", "worker", scheduler.address, "--nthreads", 1, "--no-nanny", *LOOPBACK]
        return self.python(*arguments, cwd=tempfile.mkdtemp(dir=Path.cwd()), **options)
