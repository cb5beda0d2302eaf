"""From a document to a study, or to the list of all that is wrong with it."""

import inspect
import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifegrid.errors import Faults, InputError, listing, suggestion
from lifegrid.models import get_model, model_names
from lifegrid.models.interface import Model
from lifegrid.models.kinds import (
    POSITIVE,
    Dates,
    Declared,
    Kind,
    ListOf,
    Number,
    Switch,
    Text,
    Word,
    declared,
    is_list,
)
from lifegrid.models.life import Life
from lifegrid.models.sources import Location
from lifegrid.montecarlo.sampling import TILE, Simulation, whole_tiles
from lifegrid.study.axes import MOST_CELLS, Axis, axis_values, laid_out, parse_axis, shown, size_of
from lifegrid.study.cases import read_cases
from lifegrid.study.document import SECTIONS, StudySource, read_document
from lifegrid.study.study import Study

_PATHS = Number(1, 2**32, whole=True)
_SIMULATION: dict[str, Kind] = {
    "paths": _PATHS,
    "seed": Number(0, 2**64, whole=True),
    "sampling": Word(("sobol", "antithetic")),
    "control_variates": Switch(),
    "target_stderr": POSITIVE,
    "max_paths": _PATHS,
}
_CASES: dict[str, Kind] = {"file": Location(), "sheet": Text(), "id": Text(), "labels": ListOf(Text())}


def load_study(source: StudySource, overrides: Sequence[str] = ()) -> Study:
    """A study that is ready to run, with its input files read. Raises InputError with every fault."""
    document, folder = read_document(source, overrides)
    faults = Faults()
    tables = _sections(document, faults)
    simulation = _simulation(tables["simulation"], faults)
    model = None
    with faults.at("model"):
        if "model" not in document:
            raise InputError(f"is missing. Allowed: {listing(model_names())}")
        model = get_model(str(document["model"]).strip())
    if model is None:
        raise InputError(*faults.found)
    if simulation.target_stderr is not None and model.largest_stderr is None:
        faults.add(f"simulation.target_stderr: {model.name} simulates nothing, so it has no standard errors")

    parameters = declared(Life) | declared(model.parameters)
    constants = _parse_keys(
        "parameters", tables["parameters"], {n: d.kind for n, d in parameters.items()}, faults
    )
    axes, named = _cases(tables["cases"], "cases" in document, folder, parameters, faults)
    axes += _grid(tables["grid"], parameters, constants, math.prod(map(len, axes)), faults)
    unusable = _placement(tables, named, parameters, faults)
    good = {*constants, *(name for axis in axes for name, values in axis.settings.items() if values)}
    unusable |= {
        name for name in (*tables["grid"], *tables["parameters"], *(named or ())) if name not in good
    }
    unusable |= {name for axis in axes for name, values in axis.settings.items() if None in values}

    defaults = {name: d.default for name, d in parameters.items() if not d.required}
    outputs = _outputs(tables["outputs"], model, faults)
    study = Study(
        model, tuple(axis for axis in axes if len(axis)), defaults | constants, simulation, outputs, {}
    )
    _load_inputs(study, folder, parameters, unusable, faults)
    _cross_check(study, parameters, unusable, faults)
    faults.raise_any()
    return study


def _sections(document: Mapping[str, Any], faults: Faults) -> dict[str, Mapping[str, Any]]:
    tables: dict[str, Mapping[str, Any]] = {section: {} for section in SECTIONS}
    for key, value in document.items():
        if key in SECTIONS and isinstance(value, Mapping):
            tables[key] = value
        elif key in SECTIONS:
            faults.add(f"{key} = {shown(value)}: must be a table, headed [{key}]")
        elif key != "model":
            faults.add(f"{key}: is not a part of a study; {suggestion(key, ('model', *SECTIONS))}")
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
                parsed[key] = kinds[key].parse(value)
            except InputError as error:
                if section == "parameters" and is_list(value) and isinstance(kinds[key], Number | Word):
                    raise InputError(f"{error}. To try several values, list them under [grid]") from None
                raise
    return parsed


def _simulation(table: Mapping[str, Any], faults: Faults) -> Simulation:
    given = _parse_keys("simulation", table, _SIMULATION, faults)
    simulation = Simulation(**given)
    if "max_paths" in given and "paths" not in given:
        simulation = replace(simulation, paths=min(simulation.paths, simulation.max_paths))
    if "max_paths" in given and simulation.max_paths < simulation.paths:
        faults.add(f"simulation.max_paths = {simulation.max_paths}: is below paths, {simulation.paths}")
    paths = whole_tiles(simulation.paths)
    if simulation.target_stderr is None:  # max_paths then has no bearing on the numbers
        return replace(simulation, paths=paths, max_paths=Simulation.max_paths)
    return replace(simulation, paths=paths, max_paths=max(paths, simulation.max_paths // TILE * TILE))


def _outputs(table: Mapping[str, Any], model: Model, faults: Faults) -> dict[str, tuple[str, ...]]:
    kinds = {key: ListOf(Word(choice.allowed)) for key, choice in model.outputs.items()}
    outputs = {key: choice.default for key, choice in model.outputs.items()}
    for key, chosen in _parse_keys("outputs", table, kinds, faults).items():
        if len(set(chosen)) < len(chosen):
            faults.add(f"outputs.{key} = {shown(chosen)}: repeats a value")
        elif outputs[key] and not chosen:
            faults.add(f"outputs.{key} = []: list at least one of {listing(outputs[key])}")
        else:
            outputs[key] = chosen
    return outputs


def _cases(
    table: Mapping[str, Any], present: bool, folder: str, parameters: Mapping[str, Declared], faults: Faults
) -> tuple[list[Axis], set[str] | None]:
    """The axis of cases, if any, and the parameters that it sets: None if its file cannot be read."""
    if not present:
        return [], set()
    options = _parse_keys("cases", table, _CASES, faults)
    if "file" not in table:
        faults.add("cases.file is missing: a CSV, Excel or Parquet file with a policy in each row")
    if "file" in options:
        with faults.at(options["file"]):
            axis = read_cases(options, folder, parameters, faults)
            return [axis], set(axis.settings)
    return [], None


def _grid(
    table: Mapping[str, Any],
    parameters: Mapping[str, Declared],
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
    cells = cases * math.prod(map(size_of, listed.values()))
    if cells > MOST_CELLS:
        faults.add(f"the grid has {cells:,} cells; the limit is {MOST_CELLS:,} (10 million)")
    return [
        parse_axis(key, parameters[key].kind, laid_out(values, ends_only=cells > MOST_CELLS), faults)
        for key, values in listed.items()
    ]


def _placement(
    tables: Mapping[str, Mapping[str, Any]],
    in_cases: set[str] | None,
    parameters: Mapping[str, Declared],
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


def _load_inputs(
    study: Study, folder: str, parameters: Mapping[str, Declared], unusable: set[str], faults: Faults
) -> None:
    for name, declaration in parameters.items():
        if name in unusable or type(declaration.kind).load is Kind.load:
            continue
        for (value,) in study.combinations([name]):
            if value is not None:
                with faults.at(name):
                    study.inputs[value] = declaration.kind.load(value, folder)


def _cross_check(
    study: Study, parameters: Mapping[str, Declared], unusable: set[str], faults: Faults
) -> None:
    """Check what involves several parameters, on each combination of just those."""
    context: dict[str, Any] = {"outputs": study.outputs}
    if "term" in unusable:
        unusable = unusable | {"longest_term"}
    else:
        context["longest_term"] = study.longest_term
        for name, declaration in parameters.items():
            for (value,) in study.combinations([name]) if name not in unusable else ():
                if isinstance(value, tuple):
                    with faults.at(f"{name} = {shown(value)}"):
                        _check_length(declaration.kind, value, study.longest_term)

    for check in study.model.checks:
        arguments = list(inspect.signature(check).parameters)
        names = [name for name in arguments if name not in context]
        if unusable.isdisjoint(arguments):
            fixed = {name: context[name] for name in arguments if name in context}
            for values in study.combinations(names):
                with faults.at():
                    check(**fixed, **dict(zip(names, values)))

    names = ["mortality", "mortality_year", "issue_year"]
    if unusable.isdisjoint(names):
        choices = [(study.inputs.get(source), *years) for source, *years in study.combinations(names)]
        for table, *years in choices:
            if table is not None:
                with faults.at("mortality"):
                    table.check_years(*years)
        if all(table is not None and not table.by_year for table, *_ in choices):
            for name, year in zip(names[1:], choices[0][1:]):
                if year is not None:
                    faults.add(f"{name} is given, but the mortality table is not by year; remove it")


def _check_length(kind: Kind, value: tuple[Any, ...], term: int) -> None:
    if isinstance(kind, Dates) and max(value) >= term:
        raise InputError(f"an option is exercised before maturity, and the longest term is {term}")
    if (needed := kind.entries(term)) not in (None, len(value)):
        raise InputError(
            f"a list here is a schedule by year, and a term of {term} needs {needed} entries, "
            f"not {len(value)}. To try several values, list them under [grid]"
        )
