"""The Python interface.

The examples share a small book:

>>> import lifegrid, pandas as pd
>>> policies = pd.DataFrame({"id": ["A", "B"], "age": [35, 50], "count": [10, 4]})
>>> terms = {"term": 10, "premium": 1200, "g": "2%", "alpha": "40%", "mortality": "soa:3287"}
>>> study = {"model": "endowment", "cases": policies, "parameters": terms | {"r": "3%", "sigma": "10%"}}
"""

import logging
import os
import re
import sys
import tempfile
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import pandas as pd
import xarray as xr

from lifegrid.contract import Status
from lifegrid.errors import InputError, LifegridWarning, listing, warn
from lifegrid.outputs import answers
from lifegrid.outputs.comparison import Comparison
from lifegrid.parameters.kinds import Number
from lifegrid.pipeline.evaluation import as_stored
from lifegrid.progress import is_interactive, progress_on_stderr
from lifegrid.projection.product import Product
from lifegrid.results.book_totals import book_totals
from lifegrid.results.capital import capital_of
from lifegrid.results.filters import Filters, filters_from
from lifegrid.results.parts import Results, open_results, open_selection, parts_of, results_from, selection
from lifegrid.results.slices import with_dimensions
from lifegrid.results.totals import finished
from lifegrid.store.notes import remarks
from lifegrid.store.parts import open_parts
from lifegrid.store.reading import in_memory, open_dataset, single_cell
from lifegrid.store.schema import schema_of
from lifegrid.store.survey import Survey, require_whole
from lifegrid.study import StudySource, load_study
from lifegrid.study.parts import for_each_part, load_parts

if TYPE_CHECKING:
    from distributed import Client

log = logging.getLogger("lifegrid")
Location = str | os.PathLike[str]
Source = Results | Location
Products = Product | Location | Sequence[Product | Location] | None
Names = str | Sequence[str] | None
Where = Mapping[str, Any] | None
_IN_PYTHON = {"--overwrite": "overwrite=True", "--reuse": "reuse=", "--total": "total=True", "--by": "by"}
_IN_PYTHON |= {"--var": "variables", "--where": "where"}


@contextmanager
def _in_python_terms() -> Iterator[None]:
    """Reword an InputError to name Python's arguments in place of the command line's flags."""
    try:
        yield
    except InputError as error:
        faults = [
            re.sub(r"--[a-z]+\b", lambda flag: _IN_PYTHON.get(flag[0], flag[0]), f) for f in error.faults
        ]
        raise InputError(*faults, count=error.count) from None


def _names(names: Names) -> list[str]:
    return [names] if isinstance(names, str) else list(names or ())


def _selection(results: Source, filters: Filters) -> Results:
    """Open a store, or check results already in hand, and apply the filters."""
    if isinstance(results, str | os.PathLike):
        return open_selection(os.fspath(results), filters)
    parts = parts_of(results) if isinstance(results, xr.Dataset | xr.DataTree) else {}
    if not parts or any("study" not in own.attrs or "status" not in own for own in parts.values()):
        raise InputError(
            "results must be a store, or a Dataset from lifegrid with its `status` and attributes"
        )
    whole = results_from({name: with_dimensions(dataset) for name, dataset in parts.items()})
    return selection(whole, filters, "this dataset")


def run(
    study: StudySource,
    store: Location | None = None,
    *,
    client: "Client | str | None" = None,
    workers: int | None = None,
    overwrite: bool = False,
    reuse: Location | None = None,
    progress: bool | Callable[[int, int], None] | None = None,
    product: Products = None,
) -> Any:
    """Compute or resume a study, given as a TOML file's path or as a dict, and open its store.

    With no `store` the results come back in memory. `overwrite` replaces a store that holds another study,
    and `reuse` copies the cells that an earlier store has. With no `client`, `workers` processes start on
    this machine: by default one for each core. `client` may be a scheduler's address; a Dask client is left
    open. Progress shows in a notebook or a terminal, unless `progress` is False, or a function of the cells
    done and the cells in all. `product` is one of your own, or its file, or a list of them.

    The results are an `xarray.Dataset`. A study with `parts` gives a `DataTree`, with a child for each.

    The inputs' control totals show with the progress. They are also logged, and are in the results'
    `attrs["control_totals"]`, as JSON.

    Raises InputError for a wrong study, and RunError if any cell failed.

    >>> lifegrid.run(study).liability.dims
    ('case', 'behaviour')
    """
    from lifegrid.pipeline.parts import execute_parts, plan_parts
    from lifegrid.pipeline.running import Options

    if workers is not None:
        try:
            workers = Number(1, whole=True).parse(workers)
        except InputError as error:
            raise InputError(f"workers = {workers!r}: {error}") from None
    earlier = None if reuse is None else os.fspath(reuse)
    with ExitStack() as stack, _in_python_terms():
        plans = plan_parts(load_parts(study, product=product))
        watched = not callable(progress) and (is_interactive() if progress is None else progress)
        for line in plans.input_lines:
            log.info("%s", line)
            if watched:
                print(line, file=sys.stderr)
        if not callable(progress):
            progress = stack.enter_context(progress_on_stderr()) if watched else lambda done, total: None
        place = (
            stack.enter_context(tempfile.TemporaryDirectory(prefix="lifegrid-")) if store is None else store
        )
        given, address = (None, client) if isinstance(client, str) else (client, None)
        options = Options(
            client=given, scheduler=address, workers=workers, overwrite=overwrite, reuse=earlier
        )
        reports = execute_parts(plans, os.fspath(place), options, progress)
        reports.raise_if_failed()
        parts = {name: open_dataset(own) for name, own in reports.stores.items()}
        for_each_part(
            {n: n for n in parts}, lambda name: _warn_of_gaps(parts[name], reports.parts[name].survey)
        )
        for name, dataset in parts.items():  # an older store has none
            dataset.attrs.setdefault("control_totals", plans.parts[name].schema.attrs["control_totals"])
        if store is None:
            parts = {name: in_memory(dataset) for name, dataset in parts.items()}
        return results_from(parts)


def _warn_of_gaps(dataset: xr.Dataset, found: Survey) -> None:
    """Warn of the model's remarks, and of cells that have no value."""
    if any(status == Status.ok for status, _ in found.reasons):
        for remark in remarks(dataset):
            warn(str(remark))
    if count := found.counts[Status.no_solution] + found.counts[Status.outside_table]:
        reasons = [reason for (status, reason), _ in found.reasons.most_common() if status != Status.ok]
        warn(
            f"{count:,} of the {found.counts.total():,} cells have no value, so a plain sum leaves them out: "
            + listing(reasons, 3)
        )


def open(store: Location) -> Any:
    """A store's results, read only as they are used. Warns if any cell is pending or failed.

    They are a Dataset, or for a mixed book a DataTree. Raises InputError if the store has lost a file.

    >>> _ = lifegrid.run(study, "book.zarr")
    >>> lifegrid.open("book.zarr").case.values.tolist()
    ['A', 'B']
    """
    stores = open_parts(store)
    for opened in stores.values():
        if (found := require_whole(opened)).unfinished:
            warn(f"{opened.location} is unfinished. It has {found}")
    return open_results(stores)


def value(
    model: str | Product,
    *,
    simulation: Mapping[str, Any] | None = None,
    outputs: Mapping[str, Any] | None = None,
    **parameters: Any,
) -> xr.Dataset:
    """One cell, computed in this process. It has the same bits as that cell in any store.

    A cell that has no solution, or is past its table, comes back with that `status`, NaN for its
    values, and a warning that gives the reason.

    >>> cell = lifegrid.value("endowment", age=35, r="3%", sigma="10%", **terms)
    >>> float(cell.option_value.sel(behaviour="hold"))
    0.0
    """
    given = {name: item for name, item in parameters.items() if item is not None}
    study = load_study(
        {"model": model, "parameters": given, "simulation": simulation or {}, "outputs": outputs or {}}
    )
    schema, cells = schema_of(study), study.cells()
    study.model.rehearse(cells)
    cell = as_stored(study.model.value(cells), schema.row)
    if cell.status[0] == Status.failed:
        raise InputError(cell.reasons[0])
    if cell.reasons[0]:
        warnings.warn(cell.reasons[0], LifegridWarning, stacklevel=2)
    return single_cell(schema, cell)


def total(dataset: Source, by: Names = None) -> xr.Dataset:
    """Add money and `in_force` over the cases, weighted by `count`, for each label of the columns `by`.

    A mixed book's parts are all added, and `by` may name `part`. With stresses, each `_change` is the change
    from the base. Errors are true for the whole book and the groups of a study's `totals`. Otherwise each is
    the sum of the cases' errors, an upper bound. Warns if any case has no value.

    >>> lifegrid.total(lifegrid.run(study), by="age").liability.dims
    ('age', 'behaviour')
    """
    if isinstance(dataset, xr.DataArray):
        dataset = dataset.to_dataset()
    results = dataset if isinstance(dataset, xr.Dataset | xr.DataTree) else open(dataset)
    return finished(book_totals(results, by=_names(by)))


def capital(
    results: Source, by: Names = None, *, where: Where = None, rules: str | None = None
) -> xr.Dataset:
    """Solvency II's life underwriting capital and risk margin, from the results of a study with `capital`.

    Gives `best_estimate`, `charge` by `risk` and `year`, `diversification` and `life_scr` by `year`,
    `risk_margin` and `technical_provisions`, each with its `_stderr`. Other risks are left out, so this is
    not the whole Solvency Capital Requirement. `by` names `part`, or columns of the study's `totals`. `rules`
    replaces the study's. Warns if any case has no value.

    >>> figures = lifegrid.capital(lifegrid.run(study | {"capital": {"rules": "solvency_ii"}}))
    >>> figures.charge.dims
    ('risk', 'year')
    """
    if where or not isinstance(results, xr.Dataset | xr.DataTree):
        with _in_python_terms():
            results = _selection(results, filters_from(where))
    return capital_of(results, _names(by), rules)


def export(
    results: Source,
    file: Location,
    *,
    where: Where = None,
    variables: Names = None,
    total: bool = False,
    by: Names = None,
) -> None:
    """Write results, or with `total` their totals, to a .csv, .xlsx, .parquet or .nc file.

    >>> lifegrid.export(lifegrid.run(study), "book.csv", where={"behaviour": "observed"})
    >>> pd.read_csv("book.csv").case.tolist()
    ['A', 'B']
    """
    filters = filters_from(where)
    with _in_python_terms():
        dataset = _selection(results, answers.before_totals(filters, total))
        answers.export_results(dataset, os.fspath(file), filters, _names(variables), total, _names(by))


def compare(
    a: Source,
    b: Source,
    *,
    where: Where = None,
    variables: Names = None,
    total: bool = False,
    limit: int = 10,
) -> Comparison:
    """What changed from `a` to `b`: the `limit` largest moves, or with `total` the move of a whole book.

    Print the answer, or take its `inputs`, a list of changes, and `moves`, a DataFrame.

    >>> before, after = lifegrid.run(study), lifegrid.run(study | {"cases": policies[:1]})
    >>> lifegrid.compare(before, after, total=True).moves.columns.tolist()
    ['variable', 'behaviour', 'A', 'gone', 'new', 'in_both', 'B', 'change']
    """
    filters = filters_from(where)
    with _in_python_terms():
        return answers.compare_results(
            _selection(a, filters), _selection(b, filters), filters, _names(variables), total, limit
        )


def report(results: Source, file: Location, *, where: Where = None) -> None:
    """Write one HTML page of charts, which works offline.

    >>> lifegrid.report(lifegrid.run(study), "book.html")
    """
    from lifegrid.outputs.report import write_report

    filters = filters_from(where)
    name = PurePath(results).name if isinstance(results, str | os.PathLike) else PurePath(file).stem
    with _in_python_terms():
        write_report(_selection(results, filters), name, os.fspath(file), filters)


def trace(
    study: StudySource,
    where: Where = None,
    *,
    path: int | str | None = None,
    behaviour: str | None = None,
    product: Products = None,
) -> pd.DataFrame:
    """One policy step by step, in plain Python: on the forward-rate path, or on the numbered `path`.

    The behaviour is `observed` by default. `present_value` adds up to `attrs["liability"]`, which is the
    compiled engine's value on that path.

    >>> steps = lifegrid.trace(study, {"case": "A"}, path=7)
    >>> bool(abs(steps.present_value.sum() - steps.attrs["liability"]) < 1e-8)
    True
    """
    from lifegrid.results import traces

    with _in_python_terms():
        return traces.trace(load_parts(study, product=product), filters_from(where), path, behaviour)
