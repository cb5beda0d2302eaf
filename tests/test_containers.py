"""The files in deploy/ that need a container engine, as far as they can be checked without one."""

import re

import httpx
import yaml

from tests.processes import LOOPBACK, free_port, listens, until
from tests.support import ROOT

DEPLOY = ROOT / "deploy"


def test_container_files_statically():
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert [port for service in services.values() for port in service.get("ports", ())] == [
        "127.0.0.1:4200:4200"
    ]
    assert "postgresql" in services["prefect"]["environment"]["PREFECT_SERVER_DATABASE_CONNECTION_URL"]
    assert all(need in services for service in services.values() for need in service.get("depends_on", ()))

    dockerfile = (DEPLOY / "Dockerfile").read_text()
    assert re.findall(r"^USER (.*)", dockerfile, re.M) == ["1000"]
    copied = [name for line in re.findall(r"^COPY (.*)", dockerfile, re.M) for name in line.split()[:-1]]
    assert all((ROOT / name).exists() for name in copied)
    needed = set(re.findall(r"\$(LIFEGRID_\w+)", (ROOT / "prefect.yaml").read_text()))
    assert needed == {*re.findall(r"LIFEGRID_\w+", f"{dockerfile} {services['register']['environment']}")}

    server = services["prefect"]
    assert server["environment"]["PREFECT_SERVER_CONCURRENCY_LEASE_STORAGE"].endswith(".filesystem")
    assert server["volumes"] == [f"prefect:{server['environment']['PREFECT_HOME']}"]
    owned = re.search(r"install -d -o lifegrid (.*)", dockerfile)[1].split()
    mounted = [volume for s in services.values() if "build" in s for volume in s.get("volumes", ())]
    assert {volume.split(":")[1] for volume in mounted} == set(owned)


def test_the_kubernetes_file_serves_what_the_operator_asks_for(processes):
    cluster, policy, job = yaml.safe_load_all((DEPLOY / "kubernetes.yaml").read_text())
    service = cluster["spec"]["scheduler"]["service"]
    assert service["type"] == "ClusterIP"
    driver = {"podSelector": {"matchLabels": job["spec"]["template"]["metadata"]["labels"]}}
    assert driver in policy["spec"]["ingress"][0]["from"]
    (scheduler,), (worker,) = (
        cluster["spec"][part]["spec"]["containers"] for part in ("scheduler", "worker")
    )
    inner = {port["name"]: port["containerPort"] for port in scheduler["ports"]}
    served = {port["name"]: (port["port"], inner[port["targetPort"]]) for port in service["ports"]}
    assert served == {"tcp-comm": (8786, 8786), "http-dashboard": (8787, 8787)}  # Dask's defaults

    comm, http, name = free_port(), free_port(), "lifegrid-default-worker-1"
    ports = ["--host", "127.0.0.1", "--port", comm, "--dashboard-address", f"127.0.0.1:{http}"]
    processes.python("-m", *scheduler["args"], *ports, env={e["name"]: e["value"] for e in scheduler["env"]})
    arguments = [word.replace("$(DASK_WORKER_NAME)", name) for word in worker["args"]]
    processes.python("-m", *arguments, *LOOPBACK, env={"DASK_SCHEDULER_ADDRESS": f"tcp://127.0.0.1:{comm}"})
    until(lambda: listens(http))
    with httpx.Client(base_url=f"http://127.0.0.1:{http}", timeout=60, trust_env=False) as api:
        api.get(scheduler["readinessProbe"]["httpGet"]["path"]).raise_for_status()
        assert api.get("/api/v1/adaptive_target").json() == {"workers": 0}
        until(lambda: api.get("/api/v1/get_workers").json()["num_workers"])
        retired = api.post("/api/v1/retire_workers", json={"n": 1}).json()
    assert [found["name"] for found in retired.values()] == [name]  # the deployment that it then deletes
