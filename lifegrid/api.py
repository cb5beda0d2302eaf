"""The Python interface."""

import os
import warnings
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import xarray as xr

from lifegrid.analysis.totals import totals_of
from lifegrid.errors import InputError, LifegridWarning, listing
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.models.kinds import Number
from lifegrid.pipeline.evaluation import advance
from lifegrid.pipeline.planning import plan_for
from lifegrid.store.backends import backend_for
from lifegrid.store.blocks import Outcome, Status
from lifegrid.store.reading import open_dataset, single_cell
from lifegrid.store.schema import schema_of
from lifegrid.store.store import Store
from lifegrid.store.survey import Survey, require_whole
from lifegrid.study import StudySource, load_study

if TYPE_CHECKING:
    from distributed import Client


def run(
    study: StudySource,
    store: str | os.PathLike[str],
    *,
    client: "Client | None" = None,
    workers: int | None = None,
) -> xr.Dataset:
    """Compute or resume a study, given as a TOML file's path or as a dict, and open its store.

    With no `client`, `workers` processes start on this machine: by default one for each core. A client
    that is given is left open. Raises InputError for a wrong study, and RunError if any cell failed.
    """
    from lifegrid.pipeline.running import Options, execute

    if workers is not None:
        try:
            workers = Number(1, whole=True).parse(workers)
        except InputError as error:
            raise InputError(f"workers = {workers!r}: {error}") from None
    report = execute(plan_for(load_study(study)), os.fspath(store), Options(client=client, workers=workers))
    report.raise_if_failed()
    if missed := report.survey.missed_target:
        warnings.warn(
            f"{missed:,} of the cells missed target_stderr within max_paths", LifegridWarning, stacklevel=2
        )
    _warn_of_no_value(report.survey)
    return open_dataset(report.store)


def _warn_of_no_value(found: Survey) -> None:
    if count := found.counts[Status.no_solution] + found.counts[Status.outside_table]:
        reasons = [reason for (status, reason), _ in found.reasons.most_common() if status != Status.ok]
        warnings.warn(
            f"{count:,} of the {found.counts.total():,} cells have no value, so a plain sum leaves them out: "
            + (listing(reasons, 3) if reasons else "see their status"),
            LifegridWarning,
            stacklevel=3,
        )


def total(dataset: xr.Dataset, by: str | Sequence[str] | None = None) -> xr.Dataset:
    """Add money and `in_force` over the cases, weighted by `count`."""
    dataset = dataset.to_dataset() if isinstance(dataset, xr.DataArray) else dataset
    return totals_of(dataset, by=[by] if isinstance(by, str) else by or ())


def open(store: str | os.PathLike[str]) -> xr.Dataset:
    """A store's results, read only as they are used. Warns if any cell is pending or failed."""
    opened = Store(backend_for(store))
    if (found := require_whole(opened)).unfinished:
        warnings.warn(f"{opened.location} is unfinished. It has {found}", LifegridWarning, stacklevel=2)
    return open_dataset(opened)


def value(
    model: str,
    *,
    simulation: Mapping[str, Any] | None = None,
    outputs: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """One cell, computed in this process. It has the same bits as that cell in any store.

    A cell that has no solution, or is past its table, comes back with that `status`, NaN for its
    values, and a warning that gives the reason.
    """
    given = {name: item for name, item in parameters.items() if item is not None}
    study = load_study(
        {"model": model, "parameters": given, "simulation": simulation or {}, "outputs": outputs or {}}
    )
    schema = schema_of(study)
    try:
        outcome = advance(study.model.reference, schema.row, study.cell(()))
    except OutsideTable as reason:
        outcome = Outcome(Status.outside_table, str(reason))
    assert isinstance(outcome, Outcome)
    if outcome.reason:
        warnings.warn(outcome.reason, LifegridWarning, stacklevel=2)
    return single_cell(schema, outcome)
