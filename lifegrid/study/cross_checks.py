"""Checks on a study whose keys have been parsed: its files, and what involves several parameters."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import Cells, Check
from lifegrid.errors import Faults, InputError, listing, warn
from lifegrid.parameters.kinds import Dates, Kind, Number, Ongoing
from lifegrid.study.axes import as_json, shown
from lifegrid.study.study import Study
from lifegrid.study.variations import BASE, Change

_TABLE = ("mortality", "mortality_year")
_SMALL_RATES, _UNLIKELY_RATE = {"g", "r", "curve_shift", "fund_charge", "expense_inflation"}, 0.2


def cross_check(study: Study, folder: str, unusable: set[str], faults: Faults) -> None:
    """Read the study's files into `study.inputs`, and run its checks. `unusable` parameters have faults."""
    kinds = {name: d.kind for name, d in study.model.declarations.items() if name not in unusable}
    changed = {
        name for stress in study.stresses.values() for name, how in stress.items() if isinstance(how, Change)
    }
    for name in sorted(changed & kinds.keys()):
        kind = kinds[name]
        check = Check.of(partial(_check_stressed, name, kind), [name], partial(_out_of_range, name, kind))
        if not _passes(study, check, {}, faults, of_stresses=True):
            unusable = unusable | {name}
    kinds = {name: kind for name, kind in kinds.items() if name not in unusable}
    unusable = unusable | _load_inputs(study, folder, kinds, faults)

    context: dict[str, Any] = {"outputs": study.outputs}
    if "term" in unusable:
        unusable = unusable | {"longest_term"}
    else:
        context["longest_term"] = study.longest_term
        for name, kind in kinds.items():
            if kind.schedule or isinstance(kind, Dates):
                _check_lengths(study, name, kind, faults)
    for check in study.model.checks:
        if unusable.isdisjoint(check.names):
            _passes(study, check, context, faults)
    if unusable.isdisjoint(study.model.life_parameters):
        _check_years(study, faults)


def _passes(
    study: Study, check: Check, context: Mapping[str, Any], faults: Faults, of_stresses: bool = False
) -> bool:
    """Whether the check passes everywhere. A fault of only some cases names their rows.

    A check `of_stresses` comes before the files are read, and leaves out the base.
    """
    origin, seen = study.cases and study.cases.origin, {""}
    names = [name for name in check.names if name not in context]
    for stress, by_case, cells in study.sections(names, as_written=of_stresses):
        if of_stresses and stress == BASE:
            continue
        constants = {name: Column.constant(value, len(cells)) for name, value in context.items()}
        found = check.faults(replace(cells, columns={**cells.columns, **constants}))
        if seen.issuperset(found.values):
            continue
        wrong = found.where(lambda fault: fault not in seen)
        new = list(dict.fromkeys(found.take(wrong).compact().values))
        seen.update(new)
        under = "" if stress == BASE else f"stresses.{stress}: "
        if by_case and origin and (len(new), len(wrong)) != (1, len(cells)):
            lines = (f"{under}{origin.file}, row {origin.rows[place]}: {found[place]}" for place in wrong)
            faults.add_some(lines, len(wrong), f"rows of {origin.file}, in {listing(names)}")
        else:
            for fault in new:
                faults.add(under + fault)
    return seen == {""}


def _out_of_range(name: str, kind: Kind, cells: Cells) -> np.ndarray:
    """Marks the cells whose value is not plainly a number that this kind allows."""
    number = kind.schedule.item if kind.schedule else kind
    if not isinstance(number, Number) or cells[name].values.dtype != float:
        return np.ones(len(cells), bool)
    return ~Number.accepts(number, cells[name].array())


def _check_stressed(name: str, kind: Kind, value: Any) -> None:
    """Raise InputError if a stressed parameter has no number to change, or ends up out of range."""
    if not isinstance(value, int | float | tuple | Ongoing):
        raise InputError(
            f"{name} is {'not given' if value is None else shown(as_json(value))}, so it has no number to "
            "change" + (". To move a curve, stress curve_shift" if name == "r" else "")
        )
    try:
        kind.parse(value if isinstance(kind, Number) else as_json(value))
    except InputError as error:
        reason = error.faults[0].partition("; did you mean")[0]
        raise InputError(f"{name} becomes {shown(as_json(value))}: {reason}") from None


def _load_inputs(study: Study, folder: str, kinds: dict[str, Kind], faults: Faults) -> set[str]:
    """Read each file that a parameter names. Returns the parameters with one that cannot be read."""
    unread = set()
    for name in filter(kinds.__contains__, study.file_parameters):
        for (value,) in dict.fromkeys(study.combinations([name])):
            if value is not None:
                with faults.at(name):
                    study.inputs[value] = kinds[name].load(value, folder)
                unread |= set() if value in study.inputs else {name}
    return unread


def _check_years(study: Study, faults: Faults) -> None:
    """Check that a table by year is told which years' rates to use, and that no other table is."""
    choices = list(dict.fromkeys(pair for c in study.sweep(_TABLE) for pair in c.distinct(_TABLE)[0]))
    if not any(table.by_year for table, _ in choices):
        # The year of issue is a fact about a policy, whatever the table. A choice of year is a mistake here.
        if choices[0][1] is not None:
            faults.add("mortality_year is given, but the mortality table is not by year; remove it")
        return
    for cells in study.sweep(study.model.life_parameters):
        lives = replace(cells, columns={**cells.columns, "followed": study.model.lives(cells)["issue_year"]})
        for table, year, stated, followed in lives.distinct([*_TABLE, "issue_year", "followed"])[0]:
            if table.by_year:
                with faults.at("mortality"):
                    table.check_years(year, followed if year is None else stated)


def _check_lengths(study: Study, name: str, kind: Kind, faults: Faults) -> None:
    for _, _, cells in study.sections([name], as_written=True):
        for value in cells[name].compact().values if cells[name].values.dtype == object else ():
            if isinstance(value, tuple):
                with faults.at(f"{name} = {shown(value)}"):
                    _check_length(kind, value, study.longest_term)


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


def warn_of_unused_columns(study: Study, given: set[str]) -> None:
    """Warn of a column that has no effect, and of a default that is unlikely to suit a book."""
    if study.cases is None or (origin := study.cases.origin) is None:
        return
    if origin.without_effect:
        warn(
            f"{origin.file} sets {listing(study.cases.settings) or 'no parameter'}. Only labels, with no "
            f"effect on values: {listing(map(repr, origin.without_effect))}. If that is right, list them "
            "under labels in [cases]",
        )
    for name in study.model.per_policy:
        if name not in given:
            warn(
                f"{origin.file} has no column for {name}, so every policy has the default {name}, "
                f"{study.constants[name]:,g}. Give it as a column, or under [parameters]",
            )


def warn_of_missing_percent_signs(study: Study) -> None:
    """Warn of a rate so high that 0.9, which is valued as 90%, may have been typed for 0.9%."""
    for name in sorted(_SMALL_RATES & study.model.declarations.keys()):
        columns = (cells[name].compact() for cells in study.sweep([name]))
        rates = (value for column in columns for value in column.values.tolist() if isinstance(value, float))
        if (largest := max(rates, default=0.0)) >= _UNLIKELY_RATE:
            warn(
                f"{name} = {largest:g} is valued as {100 * largest:g}% a year. If you meant {largest:g}%, "
                "write each such rate with its % sign",
            )
