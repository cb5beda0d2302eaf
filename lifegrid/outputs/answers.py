"""What `show`, `export` and `compare` do, for the command line and for Python alike."""

from collections.abc import Sequence

import xarray as xr

from lifegrid.errors import InputError
from lifegrid.outputs.comparison import Comparison, compare
from lifegrid.outputs.tables import TextTable, text_table, total_table
from lifegrid.results.filters import Filters, require_effect, select
from lifegrid.results.selection import headline, main_money, variables
from lifegrid.results.totals import addable, in_order, totals_of, with_changes
from lifegrid.study.variations import BASE


def before_totals(where: Filters, total: bool) -> Filters:
    """The filters to open a store with. A stress's change needs the base, so that filter comes afterwards."""
    return [each for each in where if not (total and each.name == "stress")]


def _totals(dataset: xr.Dataset, names: Sequence[str], by: Sequence[str], where: Filters) -> xr.Dataset:
    columns = [column for text in by for column in ([text] if text in dataset.coords else text.split(","))]
    totals = totals_of(dataset, names, columns)
    on_stress = [each for each in where if each.name == "stress"]
    chosen = select(totals, on_stress)
    only_base = "stress" in chosen.dims and chosen["stress"].values.tolist() == [BASE]
    return chosen if only_base else select(with_changes(totals), on_stress)


def _require_total(total: bool, by: Sequence[str]) -> None:
    if by and not total:
        raise InputError("--by groups a total, so it goes with --total")


def results_table(
    dataset: xr.Dataset, where: Filters, var: Sequence[str], total: bool, by: Sequence[str], limit: int
) -> TextTable:
    _require_total(total, by)
    names = variables(dataset, var) or (main_money(dataset) if total else headline(dataset))
    require_effect(dataset, before_totals(where, total), names)
    return (
        total_table(dataset, _totals(dataset, names, by, where), limit)
        if total
        else text_table(dataset, names, limit)
    )


def export_results(
    dataset: xr.Dataset, file: str, where: Filters, var: Sequence[str], total: bool, by: Sequence[str]
) -> None:
    from lifegrid.outputs.export import export

    _require_total(total, by)
    names = variables(dataset, var)
    if total:
        require_effect(dataset, before_totals(where, total), names or addable(dataset) or ["status"])
        totals = _totals(dataset, names, by, where)
        names = [*in_order(totals, names), "cases_valued"] if names else []
        dataset, where = totals, [each for each in where if each.name in totals.coords]
    export(dataset, names, file, where)


def compare_results(
    old: xr.Dataset, new: xr.Dataset, where: Filters, var: Sequence[str], total: bool, limit: int
) -> Comparison:
    names = variables(new, var) or main_money(new)
    require_effect(new, where, names)
    return compare(old, new, names, limit, total)
