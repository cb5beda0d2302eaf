"""Checks on a study whose keys have been parsed: its files, and what involves several parameters."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Iterator, Mapping, Sequence
from functools import lru_cache, partial
from typing import Any

from lifegrid.errors import Faults, InputError, LifegridWarning, listing
from lifegrid.parameters.kinds import Dates, Kind, Number, Ongoing
from lifegrid.study.axes import as_json, shown
from lifegrid.study.study import Study
from lifegrid.study.variations import BASE, Change

_BATCH = 50_000
_SMALL_RATES, _UNLIKELY_RATE = {"g", "r", "curve_shift", "fund_charge", "expense_inflation"}, 0.2


def cross_check(study: Study, folder: str, unusable: set[str], faults: Faults) -> None:
    """`unusable` are the parameters that already have faults. Files are read into `study.inputs`."""
    kinds = {name: d.kind for name, d in study.model.declarations.items() if name not in unusable}
    changed = {
        name for stress in study.stresses.values() for name, how in stress.items() if isinstance(how, Change)
    }
    for name in sorted(changed & kinds.keys()):
        if not _apply(study, partial(_check_stressed, name, kinds[name]), [name], faults, base=False):
            unusable = unusable | {name}
    kinds = {name: kind for name, kind in kinds.items() if name not in unusable}
    unusable = unusable | _load_inputs(study, folder, kinds, faults)

    context: dict[str, Any] = {"outputs": study.outputs}
    if "term" in unusable:
        unusable = unusable | {"longest_term"}
    else:
        context["longest_term"] = study.longest_term
        for name, kind in kinds.items():
            for (value,) in study.combinations([name]) if kind.schedule or isinstance(kind, Dates) else ():
                if isinstance(value, tuple):
                    with faults.at(f"{name} = {shown(value)}"):
                        _check_length(kind, value, study.longest_term)
    for check in study.model.checks:
        arguments = _arguments(check)
        if unusable.isdisjoint(arguments):
            fixed = {name: context[name] for name in arguments if name in context}
            names = [name for name in arguments if name not in context]
            files = {name for name in names if type(kinds[name]).load is not Kind.load}
            if "scenarios" in files and not any(value for (value,) in study.combinations(["scenarios"])):
                files.remove("scenarios")  # so that a large book's checks stay quick
            adapted = partial(_with, check, fixed, names, study.inputs, files) if fixed or files else check
            _apply(study, adapted, names, faults)
    if unusable.isdisjoint(names := ["mortality", "mortality_year", "issue_year"]):
        _check_years(study, names, faults)


def _with(
    check: Callable[..., Any],
    fixed: dict[str, Any],
    names: Sequence[str],
    inputs: Mapping[Any, Any],
    files: set[str],
    *values: Any,
) -> None:
    """A check is given what a file holds, and not its name."""
    given = fixed | {
        name: inputs.get(value) if name in files else value for name, value in zip(names, values)
    }
    check(*map(given.get, _arguments(check)))


@lru_cache(maxsize=256)
def _arguments(check: Callable[..., Any]) -> list[str]:
    return list(inspect.signature(check).parameters)


def _apply(
    study: Study, check: Callable[..., Any], names: Sequence[str], faults: Faults, base: bool = True
) -> bool:
    """Whether the check passes everywhere. A fault of only some cases names their rows."""
    origin, seen = study.cases and study.cases.origin, set[str]()
    for stress, by_case, rows in study.sweep(names):
        wrong = _failures(check, rows) if base or stress != BASE else {}
        under = "" if stress == BASE else f"stresses.{stress}: "
        new = {fault: places for fault, places in wrong.items() if fault not in seen}
        seen |= new.keys()
        if by_case and origin and [len(places) for places in new.values()] != [len(origin.rows)]:
            found = sorted((place, fault) for fault, places in new.items() for place in places)
            lines = (f"{under}{origin.file}, row {origin.rows[place]}: {fault}" for place, fault in found)
            faults.add_some(lines, len(found), f"rows of {origin.file}, in {listing(names)}")
        else:
            for fault in new:
                faults.add(under + fault)
    return not seen


def _failures(check: Callable[..., Any], rows: Iterator[tuple[Any, ...]]) -> dict[str, list[int]]:
    """The places of each fault. Rows that are alike are checked once in each batch."""
    wrong, start = dict[str, list[int]](), 0
    while batch := list(itertools.islice(rows, _BATCH)):
        found = {}
        for values in dict.fromkeys(batch):
            try:
                check(*values)
            except InputError as error:
                found[values] = str(error)
            except (ArithmeticError, TypeError, ValueError) as error:  # of a product's own check
                found[values] = f"a check raised {type(error).__name__}: {error}"
        for place, values in enumerate(batch if found else (), start):
            if values in found:
                wrong.setdefault(found[values], []).append(place)
        start += len(batch)
    return wrong


def _check_stressed(name: str, kind: Kind, value: Any) -> None:
    if not isinstance(value, int | float | tuple | Ongoing):
        raise InputError(
            f"{name} is {'not given' if value is None else shown(as_json(value))}, so it has no number to "
            "change" + ". To move a curve, stress curve_shift" * (name == "r")
        )
    try:
        kind.parse(value if isinstance(kind, Number) else as_json(value))
    except InputError as error:
        reason = error.faults[0].partition("; did you mean")[0]
        raise InputError(f"{name} becomes {shown(as_json(value))}: {reason}") from None


def _load_inputs(study: Study, folder: str, kinds: dict[str, Kind], faults: Faults) -> set[str]:
    """Returns the parameters with a file that cannot be read."""
    unread = set()
    for name, kind in kinds.items():
        if type(kind).load is not Kind.load:
            for (value,) in dict.fromkeys(study.combinations([name])):
                if value is not None:
                    with faults.at(name):
                        study.inputs[value] = kind.load(value, folder)
                    unread |= set() if value in study.inputs else {name}
    return unread


def _check_years(study: Study, names: list[str], faults: Faults) -> None:
    choices = [(study.inputs.get(source), *years) for source, *years in study.combinations(names)]
    for table, *years in choices:
        if table is not None and table.by_year:
            with faults.at("mortality"):
                table.check_years(*years)
    # The year of issue is a fact about a policy, whatever the table. A choice of year is a mistake here.
    if all(table is not None and not table.by_year for table, *_ in choices) and choices[0][1] is not None:
        faults.add("mortality_year is given, but the mortality table is not by year; remove it")


def _check_length(kind: Kind, value: tuple[Any, ...], term: int) -> None:
    if isinstance(kind, Dates) and max(value) >= term:
        raise InputError(f"an option is exercised before maturity, and the longest term is {term}")
    needed = term + kind.schedule.offset if kind.schedule else 0
    if kind.schedule and (len(value) < needed or (len(value) > needed and not kind.schedule.spare)):
        raise InputError(
            f"a list here is a schedule by year, and a term of {term} needs {needed} entries, "
            f"not {len(value)}. For any term, write {{ years = [...], then = ... }}. "
            "To try several values, list them under [grid]"
        )


def warn_of_idle_input(study: Study, given: set[str]) -> None:
    """A column that was meant to count, such as a sum assured, must not be passed over in silence."""
    if study.cases is None or (origin := study.cases.origin) is None:
        return
    if origin.idle:
        warnings.warn(
            f"{origin.file} sets {listing(study.cases.settings) or 'no parameter'}. Only labels, with no "
            f"effect on values: {listing(map(repr, origin.idle))}. If that is right, list them under labels "
            "in [cases]",
            LifegridWarning,
            stacklevel=3,
        )
    for name in study.model.per_policy:
        if name not in given:
            warnings.warn(
                f"{origin.file} has no column for {name}, so every policy has the default {name}, "
                f"{study.constants[name]:,g}. Give it as a column, or under [parameters]",
                LifegridWarning,
                stacklevel=3,
            )


def warn_of_slipped_percentages(study: Study) -> None:
    """A guarantee of 0.9% that is typed as 0.9 is within its limits, and is valued as 90%."""
    for name in sorted(_SMALL_RATES & study.model.own.keys()):
        rates = (value for (value,) in study.combinations([name]) if isinstance(value, float))
        if (largest := max(rates, default=0.0)) >= _UNLIKELY_RATE:
            warnings.warn(
                f"{name} = {largest:g} is valued as {100 * largest:g}% a year. If you meant {largest:g}%, "
                "write each such rate with its % sign",
                LifegridWarning,
                stacklevel=3,
            )
