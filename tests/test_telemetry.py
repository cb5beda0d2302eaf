import socket

import httpx
import pytest

from lifegrid.telemetry import loopback_bypass
from tests.processes import refusing_proxy

PROXY = {"HTTPS_PROXY": "http://127.0.0.1:1"}
LOOPBACK = "localhost,127.0.0.1,::1"


@pytest.mark.parametrize(
    ("given", "api", "lower", "upper"),
    [
        ({}, None, LOOPBACK, LOOPBACK),
        ({"NO_PROXY": ".corp, localhost"}, None, f".corp,{LOOPBACK}", f".corp,{LOOPBACK}"),
        ({"no_proxy": "a", "NO_PROXY": "b"}, None, f"a,{LOOPBACK}", f"b,{LOOPBACK}"),
        ({"no_proxy": "*"}, None, "*", "*"),
        ({}, "http://127.0.0.2:4200/api", f"{LOOPBACK},127.0.0.2", f"{LOOPBACK},127.0.0.2"),
        ({}, "https://prefect.example/api", LOOPBACK, LOOPBACK),
    ],
)
def test_loopback_joins_the_users_own_exceptions(given, api, lower, upper):
    assert loopback_bypass(PROXY | given, api) == {"no_proxy": lower, "NO_PROXY": upper}


def test_nothing_is_set_without_a_proxy():
    assert loopback_bypass({"NO_PROXY": "a", "http_proxy": ""}) == {}


def test_only_loopback_goes_round_the_proxy(monkeypatch):
    with refusing_proxy() as proxy, refusing_proxy() as server, socket.socket() as other:
        for name, value in (proxy.environment | loopback_bypass(proxy.environment)).items():
            monkeypatch.setenv(name, value)
        httpx.get(f"{server.environment['HTTP_PROXY']}/near")
        other.bind(("127.0.0.1", 0))
        # Another name for this machine stands in for a far host, so that a fault could reach nothing else.
        far = f"http://127.1:{other.getsockname()[1]}/far"
        httpx.get(far)
    assert server.requests == ["GET /near HTTP/1.1"]
    assert proxy.requests == [f"GET {far} HTTP/1.1"]
