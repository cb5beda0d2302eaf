"""Prefect's REST API, as its pages use it. `stack.api` is an httpx client."""

import httpx

from tests.processes import until


def ask(stack, method, path, body=None):
    """The server may be restarting, or answer 503 while its database is locked."""

    def answer():
        try:
            response = stack.api.request(method, path, json=body)
        except httpx.ConnectError:
            return False
        return response.status_code != httpx.codes.SERVICE_UNAVAILABLE and response

    return until(answer, pause=0.5).raise_for_status().json()


def post(stack, path, **body):
    return ask(stack, "POST", path, body)


def deployment(stack, name):
    return ask(stack, "GET", f"/deployments/name/{name}")


def start(stack, name, **parameters):
    path = f"/deployments/{deployment(stack, name)['id']}/create_flow_run"
    return post(stack, path, parameters=parameters)["id"]


def retry(stack, run):
    state = {"type": "SCHEDULED", "name": "AwaitingRetry"}
    post(stack, f"/flow_runs/{run}/set_state", state=state, force=True)


def state_of(stack, run):
    return ask(stack, "GET", f"/flow_runs/{run}")["state_type"]


def final_state(stack, run, seconds=240):
    def state():
        return (found := state_of(stack, run)) in ("COMPLETED", "FAILED", "CANCELLED", "CRASHED") and found

    return until(state, seconds, pause=0.5)


def messages(stack, run):
    return [log["message"] for log in post(stack, "/logs/filter", logs={"flow_run_id": {"any_": [run]}})]


def artifacts(stack, run):
    found = post(stack, "/artifacts/filter", artifacts={"flow_run_id": {"any_": [run]}})
    return {artifact["key"]: artifact["data"] for artifact in found}
