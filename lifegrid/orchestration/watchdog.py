"""Ends the flow runs whose process has died. Prefect would show them as Running for ever.

Run one beside a Prefect server: python -m lifegrid.orchestration.watchdog
"""

import time
from collections.abc import Iterator
from contextlib import suppress
from uuid import UUID

import click
from prefect.client.orchestration import SyncPrefectClient
from prefect.client.schemas.filters import FlowFilter, FlowRunFilter
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.states import Cancelled, Crashed

from lifegrid.inputs.locations import redact
from lifegrid.orchestration import api_url, revalue, value_study
from lifegrid.orchestration.heartbeat import BEAT, BEAT_SECONDS, client_without_retries

POOL = "lifegrid"
SILENCE_SECONDS = 120
_STARTING_SECONDS = 240  # a Pending run has no heartbeat yet. Prefect holds its slot for 300
_FLOWS = FlowFilter.model_validate({"name": {"any_": [value_study.name, revalue.name]}})
_ACTIVE = FlowRunFilter.model_validate({"state": {"type": {"any_": ["PENDING", "RUNNING", "CANCELLING"]}}})


class Watchdog:
    """Finds runs with no heartbeat. It counts rounds and not time, so a suspended machine ends none."""

    def __init__(self, seconds: float) -> None:
        self.seconds = seconds
        self.silent: dict[tuple[UUID, UUID | None, object], int] = {}

    def dead(self, runs: list[FlowRun]) -> Iterator[FlowRun]:
        """Those of the active runs that have been silent for too long. Call it once a round."""
        before, self.silent = self.silent, {}
        for run in runs:
            if BEAT not in run.labels and run.work_pool_name != POOL:
                continue  # an earlier release's, or one that waits for somebody else's infrastructure
            sign = (run.id, run.state_id, run.labels.get(BEAT))
            self.silent[sign] = rounds = before.get(sign, -1) + 1
            starting = run.state_type == StateType.PENDING
            if rounds * BEAT_SECONDS >= max(self.seconds, _STARTING_SECONDS if starting else 0):
                yield run

    def end_dead_runs(self, client: SyncPrefectClient) -> None:
        """Mark each silent run as Crashed, or as Cancelled if it was being cancelled."""
        try:
            for run in self.dead(client.read_flow_runs(flow_filter=_FLOWS, flow_run_filter=_ACTIVE)):
                ended = Cancelled if run.state_type == StateType.CANCELLING else Crashed
                # Not forced, so Prefect refuses if the run has just ended by itself.
                client.set_flow_run_state(run.id, ended(message="Its process stopped giving signs of life."))
                print(f"Flow run {run.name} gave no sign of life: {ended.__name__}", flush=True)
        except Exception as error:
            print(f"Prefect does not answer: {redact(str(error))}", flush=True)
            self.silent = {}  # no run could be heard either, so each gets its whole time again


@click.command(help=__doc__)
@click.option(
    "--seconds",
    type=click.FloatRange(3 * BEAT_SECONDS),
    default=SILENCE_SECONDS,
    envvar="LIFEGRID_SILENCE_SECONDS",
    show_default=True,
    show_envvar=True,
    help="How long a run may give no sign of life.",
)
def main(seconds: float) -> None:
    if api_url() is None:
        raise click.UsageError("no Prefect API is configured; set PREFECT_API_URL")
    watchdog = Watchdog(seconds)
    with suppress(KeyboardInterrupt), client_without_retries() as client:
        while True:
            watchdog.end_dead_runs(client)
            time.sleep(BEAT_SECONDS)


if __name__ == "__main__":
    main()
