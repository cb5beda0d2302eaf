"""From a document to a study, or to the list of all that is wrong with it."""

import itertools
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from lifegrid.columns import Column, distinct_rows
from lifegrid.contract import Model
from lifegrid.errors import Faults, InputError, listing, suggestion
from lifegrid.inputs.policies.units import UNITS
from lifegrid.inputs.tables.dates import format_named
from lifegrid.inputs.tables.frames import is_frame
from lifegrid.models import find_model
from lifegrid.montecarlo.sampling import DEFAULT_PATHS, TILE, Simulation, whole_tiles
from lifegrid.parameters.kinds import (
    POSITIVE,
    Dates,
    DecimalMark,
    Kind,
    ListOf,
    Number,
    Switch,
    Text,
    Word,
    is_list,
    parse_table,
)
from lifegrid.parameters.parameter import Parameter
from lifegrid.parameters.sources import LongTable, with_table_as_file
from lifegrid.study.axes import (
    MOST_CELLS,
    MOST_CELLS_IN_ALL,
    Axis,
    axis_values,
    laid_out,
    parse_axis,
    shown,
    size_of,
)
from lifegrid.study.capital import parse_capital, require_best_estimate
from lifegrid.study.cross_checks import cross_check, warn_of_missing_percent_signs, warn_of_unused_columns
from lifegrid.study.document import KEYS, SECTIONS, StudySource, read_document
from lifegrid.study.study import Study, Totals
from lifegrid.study.variations import By, Change, find_column, look_up, parse_setting, parse_stresses

MOST_PRODUCTS = 20  # in a part. With more labels than that under `product`, it counts as one product
_PATHS = Number(1, 2**32, whole=True)
_SIMULATION: dict[str, Kind] = {
    "paths": _PATHS,
    "seed": Number(0, 2**64, whole=True),
    "sampling": Word(("sobol", "antithetic")),
    "control_variates": Switch(),
    "target_stderr": POSITIVE,
    "max_paths": _PATHS,
}


class _Columns(Kind):
    def parse(self, value: Any) -> dict[str, str]:
        if not isinstance(value, Mapping):
            raise InputError('must give each name its heading, as in { age = "Age at entry" }')
        return parse_table(value, dict.fromkeys(value, Text()))


class _Units(Kind):
    def parse(self, value: Any) -> dict[str, str | float]:
        if not isinstance(value, Mapping):
            raise InputError('must give each parameter its column\'s unit, as in { term = "months" }')
        return parse_table(value, dict.fromkeys(value, Number(0, above=True, words=UNITS)))


class _Where(Kind):
    def parse(self, value: Any) -> dict[str, list[str]]:
        if not isinstance(value, Mapping):
            raise InputError('must give the labels to keep, by column, as in { product = ["TERM", "WOL"] }')
        kept = {str(heading): list(own) if is_list(own) else [own] for heading, own in value.items()}
        for heading, labels in kept.items():
            if not labels or any(is_list(label) or isinstance(label, Mapping | None) for label in labels):
                raise InputError(f"{heading} needs a label, or a list of one or more")
        return {heading: [str(label).strip() for label in labels] for heading, labels in kept.items()}


class _Headings(ListOf):
    def parse(self, value: Any) -> Any:
        return super().parse([value] if isinstance(value, str) else value)


class _DateFormat(Text):
    def parse(self, value: Any) -> str:
        return format_named(super().parse(value))


_CASES: dict[str, Kind] = {"file": LongTable(), "sheet": Text(), "id": Text(), "labels": ListOf(Text())}
_CASES |= {"columns": _Columns(), "date_format": _DateFormat(), "decimal": DecimalMark(), "units": _Units()}
_CASES["where"] = _Where()


def load_study(source: StudySource, overrides: Sequence[str] = (), product: Any = None) -> Study:
    """A study that is ready to run, with its input files read. Raises InputError with every fault."""
    return study_from(*read_document(source, overrides), product)


def study_from(document: Mapping[str, Any], folder: str, product: Any, in_part: bool = False) -> Study:
    """As `load_study`. In a part of a mixed book, a stress passes over a parameter that has no value."""
    faults = Faults()
    tables = _sections(document, faults)
    model = None
    with faults.at("model"):
        model = find_model(document.get("model"), product)
    simulation = _simulation(tables["simulation"], model.default_paths if model else DEFAULT_PATHS, faults)
    if model is None:
        raise InputError(*faults.found)
    if simulation.target_stderr is not None and not model.simulates:
        faults.add(f"simulation.target_stderr: {model.name} simulates nothing, so it has no standard errors")

    parameters = model.declarations
    for section, name in itertools.product(("parameters", "grid"), model.not_modelled):
        if name in tables[section]:
            faults.add(f"{section}.{name}: {model.not_modelled[name]}")
            tables[section] = {key: value for key, value in tables[section].items() if key != name}
    constants = _parse_keys(
        "parameters", tables["parameters"], {n: d.kind for n, d in parameters.items()}, faults
    )
    stresses = parse_stresses(tables["stresses"], parameters, faults, in_part)
    by_column = [
        (n, by) for part in (constants, *stresses.values()) for n, by in part.items() if isinstance(by, By)
    ]
    switches = {key: Switch() for key in ("cash_flows",) if key in model.outputs}
    for_totals = _parse_keys("totals", tables["totals"], {"by": _Headings(Text()), **switches}, faults)
    used = [*(by.column for _, by in by_column), *for_totals.get("by", ())]
    axes: list[Axis] = []
    named: set[str] | None = set()
    if "cases" in document:
        written = {*tables["parameters"], *tables["grid"], *itertools.chain(*stresses.values())}
        issue_date = constants.get("issue_date")
        axes, named = _cases(tables["cases"], folder, model, used, written, issue_date, faults)
    axes += _grid(
        tables["grid"], parameters, constants, math.prod(map(len, axes)) * max(len(stresses), 1), faults
    )
    given = {*tables["grid"], *tables["parameters"], *(named or ())}
    if in_part:
        absent = {name for name, own in parameters.items() if own.default is None and name not in given}
        stresses = {
            label: {n: how for n, how in stress.items() if n not in absent or not isinstance(how, Change)}
            for label, stress in stresses.items()
        }
    good = {*constants, *(name for axis in axes for name, values in axis.settings.items() if values)}
    unusable = _check_given_once(tables, named, parameters, faults) | (given - good)
    unusable |= {
        name for axis in axes for name, column in axis.settings.items() if _has_unread_values(column)
    }
    axes = [axis for axis in (*axes, Axis("stress", Column.of(stresses), {})) if len(axis)]

    looked_up = {}
    for name, by in by_column:
        if named is not None and by.column not in unusable and (along := look_up(name, by, axes, faults)):
            looked_up[by] = along
        else:
            unusable.add(name)
    defaults = {name: d.default for name, d in parameters.items() if not d.required}
    outputs = _outputs(tables["outputs"], model, faults)
    if "capital" in document:
        with faults.at("capital"):
            require_best_estimate(model, outputs)
            outputs["capital"] = parse_capital(tables["capital"])
    totals = None
    if "totals" in document and "cases" not in document and not in_part:
        faults.add("[totals] adds up a book, and this study has no [cases]")
    elif ("totals" in document or "capital" in outputs or in_part) and named is not None:
        if in_part:
            for_totals["by"] = _groups_of_part(
                for_totals.get("by", ()), axes[:1] if "cases" in document else []
            )
        with faults.at("totals"):
            totals = _totals(for_totals, axes[0] if "cases" in document else None, outputs)
    study = Study(
        model, tuple(axes), defaults | constants, simulation, outputs, {}, stresses, looked_up, totals
    )
    cross_check(study, folder, unusable, faults)
    faults.raise_any()
    warn_of_unused_columns(study, given)
    warn_of_missing_percent_signs(study)
    return study


def _has_unread_values(column: Column) -> bool:
    """Whether any value could not be read."""
    return column.values.dtype == object and any(value is None for value in column.values)


def _groups_of_part(by: Sequence[str], cases: Sequence[Axis]) -> list[str]:
    """Those of the columns `by` that a part has, and `product`, by which the report adds it up."""
    products = find_column("product", cases)
    is_few = products is not None and len(products[1].unique().values) <= MOST_PRODUCTS
    return [heading for heading in (*by, *(["product"] if is_few else [])) if find_column(heading, cases)]


def _totals(given: Mapping[str, Any], cases: Axis | None, outputs: Mapping[str, Any]) -> Totals:
    """Group the cases by the columns of [totals]. A study with no cases counts as one case."""
    by, columns = tuple(dict.fromkeys(given.get("by", ()))), []
    for heading in by:
        if (found := find_column(heading, [cases] if cases else [])) is None:
            known = suggestion(heading, [*cases.settings, *cases.notes] if cases else [])
            raise InputError(f"by has {heading!r}, which is no column of the cases; {known}")
        if cases and found[1] is cases.labels:
            raise InputError("a total by id is the cases themselves; choose another column")
        columns.append(found[1].unique())
    firsts, codes = distinct_rows(columns, len(cases) if cases else 1)
    switches = {key: True for key, on in given.items() if key != "by" and on and not outputs[key]}
    return Totals(by, Column(np.arange(len(firsts)), codes), switches)


def _sections(document: Mapping[str, Any], faults: Faults) -> dict[str, Mapping[str, Any]]:
    """Each section's table, empty if it is absent. Unknown keys are added to `faults`."""
    tables: dict[str, Mapping[str, Any]] = {section: {} for section in SECTIONS}
    for key, value in document.items():
        if key == "cases" and (is_frame(value) or isinstance(value, Mapping)):
            with faults.at("cases"):
                tables[key] = with_table_as_file({"table": value} if is_frame(value) else value)
        elif key in SECTIONS and isinstance(value, Mapping):
            tables[key] = value
        elif key in SECTIONS:
            faults.add(f"{key} = {shown(value)}: must be a table, headed [{key}]")
        elif key != "model":
            faults.add(f"{key}: is not a key of a study; {suggestion(key, KEYS)}")
    return tables


def _parse_keys(
    section: str, table: Mapping[str, Any], kinds: Mapping[str, Kind], faults: Faults
) -> dict[str, Any]:
    parsed = {}
    for key, value in table.items():
        with faults.at(f"{section}.{key} = {shown(value)}"):
            if key not in kinds:
                elsewhere = section == "parameters" and key in _SIMULATION
                raise InputError(
                    "belongs under [simulation]" if elsewhere else f"unknown key; {suggestion(key, kinds)}"
                )
            try:
                parsed[key] = (
                    parse_setting(kinds[key], value) if section == "parameters" else kinds[key].parse(value)
                )
            except InputError as error:
                if section == "parameters" and is_list(value) and isinstance(kinds[key], Number | Word):
                    raise InputError(f"{error}. To try several values, list them under [grid]") from None
                raise
    return parsed


def _simulation(table: Mapping[str, Any], default_paths: int, faults: Faults) -> Simulation:
    given = _parse_keys("simulation", table, _SIMULATION, faults)
    simulation = replace(Simulation(default_paths), **given)
    if "max_paths" in given and "paths" not in given:
        simulation = replace(simulation, paths=min(simulation.paths, simulation.max_paths))
    if "max_paths" in given and simulation.max_paths < simulation.paths:
        faults.add(f"simulation.max_paths = {simulation.max_paths}: is below paths, {simulation.paths}")
    paths = whole_tiles(simulation.paths)
    if simulation.target_stderr is None:  # max_paths then has no bearing on the numbers
        return replace(simulation, paths=paths, max_paths=Simulation.max_paths)
    return replace(simulation, paths=paths, max_paths=max(paths, simulation.max_paths // TILE * TILE))


def _outputs(table: Mapping[str, Any], model: Model, faults: Faults) -> dict[str, Any]:
    kinds = {
        key: ListOf(Word(allowed)) if allowed else Switch() for key, (allowed, _) in model.outputs.items()
    }
    outputs: dict[str, Any] = {key: choice.default for key, choice in model.outputs.items()}
    for key, chosen in _parse_keys("outputs", table, kinds, faults).items():
        if isinstance(chosen, bool):
            outputs[key] = chosen
        elif len(set(chosen)) < len(chosen):
            faults.add(f"outputs.{key} = {shown(chosen)}: repeats a value")
        elif outputs[key] and not chosen:
            faults.add(f"outputs.{key} = []: list at least one of {listing(outputs[key])}")
        else:
            outputs[key] = chosen
    return outputs


def _cases(
    table: Mapping[str, Any],
    folder: str,
    model: Model,
    used: Sequence[str],
    written: set[str],
    issue_date: object,
    faults: Faults,
) -> tuple[list[Axis], set[str] | None]:
    """The axis of cases, and the parameters that it sets. No axis and None, if its file cannot be read."""
    import pyarrow  # it takes a while to import

    from lifegrid.study.cases import read_cases

    options = _parse_keys("cases", table, _CASES, faults)
    if "file" not in table:
        faults.add("cases.file is missing: a CSV, Excel or Parquet file with a policy in each row")
    if "file" in options and options.keys() == table.keys() & _CASES.keys():
        with faults.at(options["file"]):
            axis = read_cases(options, folder, model, used, written, issue_date, faults)
            pyarrow.default_memory_pool().release_unused()  # or Arrow keeps what the file's text took
            return [axis], set(axis.settings)
    return [], None


def _grid(
    table: Mapping[str, Any],
    parameters: Mapping[str, Parameter],
    constants: dict[str, Any],
    cases: int,
    faults: Faults,
) -> list[Axis]:
    """The grid's axes. Lists of exercise years are no axes, and go into `constants`."""
    listed = {}
    for key, value in table.items():
        with faults.at(f"grid.{key} = {shown(value)}"):
            if key not in parameters:
                raise InputError(f"unknown key; {suggestion(key, parameters)}")
            values = axis_values(value)
            if isinstance(parameters[key].kind, Dates):
                constants[key] = parameters[key].kind.parse(
                    laid_out(values, ends_only=size_of(values) > 1000)
                )
            else:
                listed[key] = values
    places = math.prod(map(size_of, listed.values()))
    cells, most = (places, MOST_CELLS) if places > MOST_CELLS else (cases * places, MOST_CELLS_IN_ALL)
    if too_many := cells > most:
        faults.add(f"the grid has {cells:,} cells; the limit is {most:,} ({most // 10**6} million)")
    return [
        parse_axis(key, parameters[key].kind, laid_out(values, ends_only=too_many), faults)
        for key, values in listed.items()
    ]


def _check_given_once(
    tables: Mapping[str, Mapping[str, Any]],
    in_cases: set[str] | None,
    parameters: Mapping[str, Parameter],
    faults: Faults,
) -> set[str]:
    """Check that each parameter is given once. Returns those that are not."""
    places = {
        "[grid]": tables["grid"],
        "[parameters]": tables["parameters"],
        "the cases' file": in_cases or (),
    }
    wrong = set()
    for name, declaration in parameters.items():
        found = [place for place, keys in places.items() if name in keys]
        if len(found) > 1:
            faults.add(f"{name} is in both {' and '.join(found)}; give it once")
        elif found or (in_cases is not None and not declaration.required):
            continue
        elif in_cases is not None:
            faults.add(f"{name} is missing: {declaration.meaning}")
        wrong.add(name)
    return wrong
