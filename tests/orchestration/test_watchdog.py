import logging
import os
from types import SimpleNamespace
from unittest.mock import patch

import httpx
import pytest


@pytest.fixture
def rounds_to_end():
    """After how many rounds of 3 s a watchdog with 30 s of patience ends a run, and in what state."""
    # The import changes both, and other tests would inherit that.
    with patch.dict(os.environ), patch.object(logging.root, "handlers", []):
        from lifegrid.orchestration.watchdog import Watchdog

    def watch(state="RUNNING", beat=lambda round: "a", pool=None, down=()):
        watchdog, ended = Watchdog(30), []

        def read(**filters):
            if round in down:
                raise httpx.ConnectError("refused")
            labels = {} if beat is None else {"lifegrid.heartbeat": beat(round)}
            run = {"id": 1, "name": "run", "state_id": 2, "state_type": state, "work_pool_name": pool}
            return [SimpleNamespace(labels=labels, **run)]

        client = SimpleNamespace(read_flow_runs=read, set_flow_run_state=lambda _, new: ended.append(new))
        for round in range(200):
            watchdog.end_dead_runs(client)
            if ended:
                return round, ended[0].name

    return watch


def test_a_silent_run_is_ended(rounds_to_end):
    assert rounds_to_end() == (10, "Crashed")
    assert rounds_to_end("CANCELLING") == (10, "Cancelled")
    assert rounds_to_end(beat=lambda round: min(round, 50)) == (60, "Crashed")


def test_a_living_run_is_left_alone(rounds_to_end):
    assert rounds_to_end(beat=lambda round: round // 5) is None


def test_the_servers_absence_does_not_count_against_a_run(rounds_to_end):
    assert rounds_to_end(down=range(8, 100)) == (110, "Crashed")


def test_a_run_with_no_pulse_is_judged_only_in_lifegrids_pool(rounds_to_end):
    assert rounds_to_end(beat=None) is None
    assert rounds_to_end(beat=None, pool="lifegrid") == (10, "Crashed")
    assert rounds_to_end("PENDING", beat=None, pool="lifegrid") == (80, "Crashed")
