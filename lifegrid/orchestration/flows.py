"""The Prefect flows `value_study` and `revalue`, their tasks, and how the command line runs one."""

import logging
import tempfile
from collections.abc import Callable
from contextvars import ContextVar
from dataclasses import dataclass, replace
from datetime import UTC
from pathlib import Path
from typing import Any, cast

import xarray as xr
from prefect import flow, get_run_logger, task
from prefect.artifacts import create_progress_artifact, create_table_artifact
from prefect.cache_policies import NO_CACHE
from prefect.exceptions import CancelledRun
from prefect.runtime import deployment, flow_run
from prefect.states import Cancelled
from prefect.utilities.annotations import quote

from lifegrid.errors import InputError, RunError
from lifegrid.inputs.locations import checked, is_url, redact
from lifegrid.orchestration.heartbeat import Heartbeat, RunCancelled, heartbeat
from lifegrid.orchestration.logs import run_log
from lifegrid.orchestration.server import api_url, bypass_proxy, start_embedded_server
from lifegrid.outputs.capital import capital_summary
from lifegrid.outputs.comparison import compare
from lifegrid.outputs.tables import TextTable, summary_table
from lifegrid.pipeline.parts import Plans, Reports, execute_parts, plan_parts
from lifegrid.pipeline.running import Options, Progress
from lifegrid.results.capital import has_capital
from lifegrid.results.parts import open_results, open_selection
from lifegrid.store.series import Series
from lifegrid.study.parts import load_parts

log = logging.getLogger("lifegrid")
# The store is what resumes a run, so Prefect neither caches nor keeps a step's result.
_STEP: dict[str, Any] = {"cache_policy": NO_CACHE, "persist_result": False}


@dataclass
class _Caller:
    """What the command line shares with its flow run. It is no parameter, since Prefect records those."""

    progress: Progress
    report: Reports | None = None


_caller: ContextVar[_Caller | None] = ContextVar("caller", default=None)


def _opaque(value: object) -> Any:
    """Wrap a task's argument or result, so that Prefect does not walk through it and rebuild it."""
    return quote(value)


def _worth_retrying(_task: Any, _run: Any, state: Any) -> bool:
    """Whether a task raised RunError. Bad input would only fail again."""
    return isinstance(state.result(raise_on_failure=False), RunError)


@task(name="check the study", retry_condition_fn=_worth_retrying, **_STEP)
def check(study: str, overrides: list[str], product: str | list[str] | None) -> Any:
    plan = plan_parts(load_parts(study, overrides, product))
    for line in plan.input_lines:
        get_run_logger().info("%s", line)
    return _opaque(plan)


@task(name="compute the cells", retry_condition_fn=_worth_retrying, **_STEP)
def compute(plan: Plans, store: str, options: Options, beat: Heartbeat) -> Any:
    beat.raise_if_cancelled()
    artifact: Any = create_progress_artifact(
        0.0, key="lifegrid-progress", description="Share of the cells stored"
    )
    caller = _caller.get()

    def progress(done: int, total: int) -> None:
        # The first call comes once the store is this run's, and before any cell is written to it.
        if options.overwrite and not beat.has_replaced(store):
            beat.note_replaced(store)
        beat.progress = (artifact, 100 * done / total)
        if caller is not None:
            caller.progress(done, total)
        beat.raise_if_cancelled()

    if beat.has_replaced(store):  # a retry resumes what an earlier attempt began
        options = replace(options, overwrite=False)
    return _opaque(execute_parts(plan, store, options, progress))


def _publish(key: str, table: TextTable) -> None:
    create_table_artifact(table.records(), key=key, description="\n\n".join([table.title, *table.notes]))


@task(name="publish the results", **_STEP)
def publish(reports: Reports) -> None:
    _publish("lifegrid-results", summary_table(results := open_results(reports.stores), most_rows=200))
    if has_capital(results):
        _publish("lifegrid-capital", capital_summary(results, most_rows=200))
    for report in reports.parts.values():
        get_run_logger().info("%s: %s", report.store.location, report)
        for (status, reason), count in report.survey.reasons.most_common(10):
            get_run_logger().warning("%s %s: %s", count, status.name, reason)


def _run_steps(
    study: tuple[str, list[str], str | list[str] | None],  # as `check` takes it
    store: str,
    options: Options,
    retries: int,
    delay: float,
    conclude: Callable[[Reports], str],
) -> Any:
    """Check, compute and publish a study. Returns what `conclude` does, or the state Cancelled."""
    in_scratch = Path.cwd().resolve().is_relative_to(Path(tempfile.gettempdir()).resolve())
    if deployment.id and in_scratch and not is_url(checked(store)) and not Path(store).is_absolute():
        raise InputError(
            f"{store} is relative to a temporary folder that Prefect will delete; give an absolute path"
        )
    if api_url() is None:
        start_embedded_server()
    caller = _caller.get()
    try:
        with run_log() as messages, heartbeat() as beat:
            messages.shows_warnings = caller is None  # the command line has checked the study already
            plan = check.with_options(retries=retries, retry_delay_seconds=delay)(*study).unquote()
            messages.shows_warnings = True
            attempt = compute.with_options(retries=retries, retry_delay_seconds=delay)
            report: Reports = attempt(_opaque(plan), store, _opaque(options), _opaque(beat)).unquote()
            if caller is not None:
                caller.report = report
            publish(_opaque(report))
            report.raise_if_failed()
            beat.raise_if_cancelled()
            return conclude(report)
    except RunCancelled as reason:
        return Cancelled(message=str(reason))


@flow(name="value-study", persist_result=False)
def value_study(
    study: str,
    store: str,
    overrides: list[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    overwrite: bool = False,
    reuse: str | None = None,
    verify: bool = False,
    retries: int = 0,
    retry_delay_seconds: float = 60,
    product: str | list[str] | None = None,
) -> str:
    """Compute or resume one study. A lost cluster or a failed write is retried, into the same store."""
    if _caller.get() is not None:
        log.info("Prefect flow run %s", flow_run.name)
    options = Options(None, scheduler or None, workers, overwrite, reuse, verify)
    return cast(
        str,
        _run_steps(
            (study, overrides or [], product or None), store, options, retries, retry_delay_seconds, str
        ),
    )


@task(name="report the largest moves", **_STEP)
def report_moves(previous: str, store: str) -> None:
    try:
        old, new = open_selection(previous), open_selection(store)
        comparison = compare(old, new)
        are_books = all(isinstance(side, xr.DataTree) or "case" in side.dims for side in (old, new))
        if are_books and (book := compare(old, new, total=True)).tables:
            _publish("lifegrid-book-move", book.tables[0])
            get_run_logger().info("%s", "\n".join([str(book.tables[0]), *book.notes]))
    except InputError as error:  # such as a previous store that was deleted; the new one is still good
        get_run_logger().warning("No comparison with %s: %s", previous, error)
        return
    get_run_logger().info("Since %s:\n%s", previous, comparison)
    unmoved = TextTable("Largest moves", ["note"], [[note] for note in comparison.notes])
    _publish("lifegrid-moves", comparison.tables[0] if comparison.tables else unmoved)


@flow(name="revalue", persist_result=False)
def revalue(
    study: str,
    folder: str,
    overrides: list[str] | None = None,
    scheduler: str | None = None,
    workers: int | None = None,
    retries: int = 0,
    retry_delay_seconds: float = 60,
    product: str | list[str] | None = None,
    valuation_date: str | None = None,
) -> str:
    """Value a study into a dated store in `folder`, report what moved, and point latest.json at it.

    `valuation_date` replaces the study's. It is a date, or "scheduled" for the run's own, in UTC.
    """
    overrides = list(overrides or [])
    if valuation_date == "scheduled":
        valuation_date = f"{flow_run.scheduled_start_time.astimezone(UTC):%Y-%m-%d}"
    if valuation_date:
        overrides.append(f"parameters.valuation_date={valuation_date}")
    series = Series(folder)
    name = series.name_for(flow_run.scheduled_start_time)  # the same on every retry of this run
    store = series.location(name)

    def conclude(_: Reports) -> str:
        if (previous := series.mark_latest(name)) is not None:
            report_moves(series.location(previous), store)
        return store

    options = Options(None, scheduler or None, workers)
    return cast(
        str,
        _run_steps(
            (study, overrides, product or None), store, options, retries, retry_delay_seconds, conclude
        ),
    )


def run_through_prefect(
    study: str, store: str, overrides: list[str], options: dict[str, Any], progress: Progress
) -> Reports:
    """Run a study as a Prefect flow. Failed cells are in the reports, and make the run Failed.

    The caller has loaded the study and shown its warnings, so those go to the flow run's log alone.
    """
    bypass_proxy()
    log.info(
        f"Using Prefect at {redact(url)}" if (url := api_url()) else "Starting Prefect's embedded server"
    )
    caller = _Caller(progress)
    token = _caller.set(caller)
    try:
        if url is None:
            start_embedded_server()
        value_study(study, store, overrides, **options)
    except CancelledRun as reason:
        raise RunError(str(reason)) from None
    except (InputError, RunError):
        if caller.report is None:
            raise
    except Exception as error:
        raise RunError(f"Prefect could not run the flow: {redact(str(error))}") from error
    finally:
        _caller.reset(token)
    assert caller.report is not None
    return caller.report
