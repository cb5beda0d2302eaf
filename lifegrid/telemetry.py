"""Environment settings for Prefect: no usage reports, and no proxy for loopback."""

from collections.abc import Mapping
from contextlib import suppress
from ipaddress import ip_address
from urllib.parse import urlsplit

NO_USAGE_REPORTS = {  # Prefect reads these when it is imported
    "DO_NOT_TRACK": "1",
    "PREFECT_SERVER_ANALYTICS_ENABLED": "false",
    "PREFECT_CLOUD_ENABLE_ORCHESTRATION_TELEMETRY": "false",
    "PREFECT_TELEMETRY_ENABLE_RESOURCE_METRICS": "false",
}


def loopback_bypass(environment: Mapping[str, str], api: str | None = None) -> dict[str, str]:
    """The no_proxy variables that make loopback, and nothing more, bypass an environment's proxy."""
    named = {name.lower() for name, value in environment.items() if value}
    if named.isdisjoint(f"{scheme}_proxy" for scheme in ("http", "https", "all", "ws", "wss")):
        return {}  # on Windows and macOS, a lone NO_PROXY would switch off the system's own proxy
    hosts = ["localhost", "127.0.0.1", "::1"]
    with suppress(ValueError):  # all of 127.0.0.0/8 is loopback, but httpx takes no range
        if (address := ip_address(urlsplit(api or "").hostname or "")).is_loopback or address.is_unspecified:
            hosts.append(str(address))

    added = {}
    for name, other in (("no_proxy", "NO_PROXY"), ("NO_PROXY", "no_proxy")):  # programs differ on the case
        listed = [host.strip() for host in environment.get(name, environment.get(other, "")).split(",")]
        if listed != ["*"]:  # which means every host only when it stands alone
            added[name] = ",".join(dict.fromkeys(filter(None, listed + hosts)))
        else:
            added[name] = "*"
    return added
