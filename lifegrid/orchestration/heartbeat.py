"""A flow run's heartbeat, which sends Prefect signs of life and progress, and checks for cancellation.

A thread does the talking, so the work goes on at full speed while the server is away.
"""

import logging
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import copy_context

from prefect.client.orchestration import SyncPrefectClient, get_client
from prefect.client.schemas.actions import ArtifactUpdate
from prefect.client.schemas.objects import FlowRun, StateType
from prefect.context import FlowRunContext
from prefect.settings import PREFECT_CLIENT_MAX_RETRIES, temporary_settings

from lifegrid.inputs.locations import redact

log = logging.getLogger("lifegrid")
BEAT_SECONDS = 3.0
# Labels of a flow run. They outlast its process, as they must for a retry from Prefect's pages.
BEAT, REPLACED = "lifegrid.heartbeat", "lifegrid.replaced"


class RunCancelled(Exception):
    """The flow run was cancelled in Prefect."""


@contextmanager
def client_without_retries() -> Iterator[SyncPrefectClient]:
    """A client for loops that soon ask again. Prefect's retries would sleep through a server's return."""
    with temporary_settings({PREFECT_CLIENT_MAX_RETRIES: 0}), get_client(sync_client=True) as client:
        yield client


class Heartbeat:
    """A flow run's link to Prefect: it sends signs of life and progress, and learns of cancellation."""

    def __init__(self, client: SyncPrefectClient, run: FlowRun) -> None:
        self.client, self.id = client, run.id
        self.labels = {name: value for name, value in run.labels.items() if name == REPLACED}
        self.cancelled = False
        self.progress: tuple[uuid.UUID, float] | None = None  # an artifact, and its percentage
        self._shown: tuple[uuid.UUID, float] | None = None

    def has_replaced(self, store: str) -> bool:
        """Whether this flow run has already overwritten `store`, perhaps in an earlier attempt."""
        return self.labels.get(REPLACED) == store

    def note_replaced(self, store: str) -> None:
        """Record that `store` was overwritten, so that a retry resumes it instead."""
        self.labels = {REPLACED: store}
        with suppress(Exception):  # each beat sends the labels again
            self.client.update_flow_run_labels(self.id, self.labels)

    def raise_if_cancelled(self) -> None:
        if self.cancelled:
            raise RunCancelled(
                "the run was cancelled in Prefect. Its finished blocks are stored, and the next run resumes"
            )

    def beat(self, client: SyncPrefectClient) -> None:
        """Send one sign of life and any new progress, and check for cancellation."""
        client.update_flow_run_labels(self.id, self.labels | {BEAT: uuid.uuid4().hex[:8]})
        # Prefect acts on Cancelling only through the worker that started a run, if there is one.
        if client.read_flow_run(self.id).state_type in (StateType.CANCELLING, StateType.CANCELLED):
            self.cancelled = True
        if (progress := self.progress) is not None and progress != self._shown:
            client.update_artifact(progress[0], ArtifactUpdate(data=progress[1]))
            self._shown = progress

    def beat_until(self, stopped: threading.Event) -> None:
        missed = 0
        with client_without_retries() as client:
            while not stopped.wait(BEAT_SECONDS):
                try:
                    self.beat(client)
                    missed = 0
                except Exception as error:
                    if (missed := missed + 1) == 3:  # a busy server misses one now and then
                        log.warning("Prefect does not answer, and the run goes on: %s", redact(str(error)))


@contextmanager
def heartbeat() -> Iterator[Heartbeat]:
    """Keep the present flow run's heartbeat going. Raises RunCancelled at the end if it was cancelled."""
    context, stopped = FlowRunContext.get(), threading.Event()
    assert context is not None and context.flow_run is not None
    assert isinstance(context.client, SyncPrefectClient)
    own = Heartbeat(context.client, context.client.read_flow_run(context.flow_run.id))
    own.beat(own.client)
    thread = threading.Thread(target=copy_context().run, args=(own.beat_until, stopped), daemon=True)

    def last_beat() -> None:
        """Check for cancellation once more: Prefect lets a Cancelling run end only as Cancelled."""
        stopped.set()
        thread.join(BEAT_SECONDS)
        with suppress(Exception):
            own.beat(own.client)
        own.raise_if_cancelled()

    thread.start()
    try:
        yield own
    except Exception:
        last_beat()
        raise
    else:
        last_beat()
    finally:
        stopped.set()
