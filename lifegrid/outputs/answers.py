"""What `show`, `export` and `compare` do, for the command line and for Python alike."""

from collections.abc import Sequence

import xarray as xr

from lifegrid.errors import InputError, warn
from lifegrid.outputs.comparison import Comparison, compare
from lifegrid.outputs.tables import text_table, total_table
from lifegrid.results.book_totals import addable_in, book_totals
from lifegrid.results.filters import Filters, coordinate_named, select
from lifegrid.results.parts import (
    Results,
    parts_of,
    require_effect_in,
    results_from,
    select_parts,
    variables_by_part,
)
from lifegrid.results.selection import headline, main_money
from lifegrid.results.totals import errors_note, finished, in_order
from lifegrid.study.parts import WHOLE, in_part
from lifegrid.study.variations import BASE


def before_totals(where: Filters, total: bool) -> Filters:
    """The filters to apply on opening a store. With `total`, those on stress and year wait.

    A stress's change needs the base, and the totals may have years where the cases have none.
    """
    return [each for each in where if not (total and each.name in ("stress", "year"))]


def _in_years(results: Results, where: Filters) -> tuple[Results, Filters]:
    """Apply any filter on `year`, if the results have years. Also returns all filters applied so far."""
    parts, met = parts_of(results), before_totals(where, True)
    if not (on_year := [each for each in where if each.name == "year"]):
        return results, met
    if not any(coordinate_named(dataset, "year") for dataset in parts.values()):
        return results, met
    return results_from(select_parts(parts, on_year)), [*met, *on_year]


def _totals(
    results: Results, names: Sequence[str], by: Sequence[str], where: Filters, met: Filters
) -> xr.Dataset:
    """The finished totals, with those filters of `where` that are not in `met` applied afterwards."""
    known = {name for dataset in parts_of(results).values() for name in dataset.coords}
    columns = [column for text in by for column in ([text] if text in known else text.split(","))]
    totals = book_totals(results, names, columns)
    on_stress = [each for each in where if each.name == "stress"]
    only_base = "stress" in totals.dims and select(totals, on_stress)["stress"].values.tolist() == [BASE]
    left = [each for each in where if each not in met or (each.name == "year" and "year" in totals.dims)]
    return select(finished(totals, changes=not only_base), left)


def _require_total(total: bool, by: Sequence[str]) -> None:
    if by and not total:
        raise InputError("--by groups a total, so it goes with --total")


def _in_any_part(names: dict[str, list[str]]) -> list[str]:
    return list(dict.fromkeys(name for own in names.values() for name in own))


def results_text(
    results: Results, where: Filters, var: Sequence[str], total: bool, by: Sequence[str], limit: int
) -> str:
    """The text that `show` prints: the table of totals, or else a table for each part."""
    _require_total(total, by)
    names = variables_by_part(results, var, main_money if total else headline, total)
    results, met = _in_years(results, where) if total else (results, where)
    require_effect_in(results, met, _in_any_part(names))
    if total:
        return str(total_table(results, _totals(results, _in_any_part(names), by, where, met), limit))
    parts = parts_of(results)
    tables = {part: text_table(parts[part], own, limit) for part, own in names.items()}
    if WHOLE in tables:
        return str(tables[WHOLE])
    return "\n\n".join(
        str(own._replace(title=in_part(part, own.title).removesuffix(": "))) for part, own in tables.items()
    )


def export_results(
    results: Results, file: str, where: Filters, var: Sequence[str], total: bool, by: Sequence[str]
) -> None:
    """Write the chosen variables to a file, or with `total` their totals."""
    from lifegrid.outputs.export import export

    _require_total(total, by)
    names = _in_any_part(variables_by_part(results, var, total=total))
    if not total:
        export(results, names, file, where)
        return
    results, met = _in_years(results, where)
    require_effect_in(
        results,
        met,
        names
        or [n for n in addable_in(results) if any(n in own for own in parts_of(results).values())]
        or ["status"],
    )
    totals = _totals(results, names, by, where, met)
    if note := errors_note(totals):
        warn(note)
    names = [*in_order(totals, names), "cases_valued"] if names else []
    export(totals, names, file, [each for each in where if each.name in totals.coords], inputs=results)


def compare_results(
    old: Results, new: Results, where: Filters, var: Sequence[str], total: bool, limit: int
) -> Comparison:
    names = _in_any_part(variables_by_part(new, var, main_money))
    require_effect_in(new, where, names)
    return compare(old, new, names if var else (), limit, total)
