"""Commands that read a store."""

from pathlib import PurePath
from typing import TYPE_CHECKING

import click

from lifegrid.errors import warn

if TYPE_CHECKING:
    from lifegrid.results.filters import Filters

Names = tuple[str, ...]


def _parse_filters(_context: click.Context, _option: click.Parameter, given: Names) -> "Filters":
    from lifegrid.results.filters import parse_filters

    return parse_filters(given)


where_option = click.option(
    "--where",
    multiple=True,
    metavar="NAME=VALUE",
    callback=_parse_filters,
    help="Keep only this slice, as in age=30 or g=1%,3%.",
)
var_option = click.option("--var", multiple=True, metavar="NAME", help="A variable, with its standard error.")
total_option = click.option("--total", is_flag=True, help="Add up money over the cases, weighted by count.")
by_option = click.option(
    "--by", multiple=True, metavar="COLUMN", help="With --total: one for each value of it."
)


@click.command()
@click.argument("store")
@where_option
@var_option
@total_option
@by_option
@click.option(
    "--limit", type=click.IntRange(1), default=1000, show_default=True, help="The most rows to print."
)
def show(store: str, where: "Filters", var: Names, total: bool, by: Names, limit: int) -> None:
    """Print results as a table."""
    from lifegrid.outputs.answers import before_totals, results_text
    from lifegrid.results.parts import open_selection, remarks_on

    results = open_selection(store, before_totals(where, total))
    click.echo(results_text(results, where, var, total, by, limit))
    for remark in remarks_on(results):
        warn(remark)


@click.command()
@click.argument("store")
@click.argument("file")
@where_option
@var_option
@total_option
@by_option
def export(store: str, file: str, where: "Filters", var: Names, total: bool, by: Names) -> None:
    """Write results to a .csv, .xlsx, .parquet or .nc file."""
    from lifegrid.outputs.answers import before_totals, export_results
    from lifegrid.results.parts import open_selection

    export_results(open_selection(store, before_totals(where, total)), file, where, var, total, by)


@click.command()
@click.argument("a")
@click.argument("b")
@where_option
@var_option
@click.option(
    "--limit", type=click.IntRange(1), default=10, show_default=True, help="The most moves to print."
)
@click.option("--total", is_flag=True, help="Split a book's move into policies gone, new, and in both.")
def compare(a: str, b: str, where: "Filters", var: Names, limit: int, total: bool) -> None:
    """Show what changed from store A to store B."""
    from lifegrid.outputs.answers import compare_results
    from lifegrid.results.parts import open_selection

    click.echo(compare_results(open_selection(a, where), open_selection(b, where), where, var, total, limit))


@click.command()
@click.argument("store")
@click.option("-o", "--output", "file", required=True, metavar="FILE.html", help="The page to write.")
@where_option
def report(store: str, file: str, where: "Filters") -> None:
    """Write one HTML page of charts, which works offline."""
    from lifegrid.outputs.report import write_report
    from lifegrid.results.parts import open_selection

    write_report(open_selection(store, where), PurePath(store).name, file, where)
    click.echo(f"Wrote {file}", err=True)


@click.command()
@click.argument("store")
@where_option
@click.option("--by", multiple=True, metavar="COLUMN", help="part, or a column of the study's [totals].")
@click.option("--rules", metavar="NAME", help="Give the risk margin under other rules than the study's.")
@click.option("--years", is_flag=True, help="Give the charges and the capital in each later year.")
def capital(store: str, where: "Filters", by: Names, rules: str | None, years: bool) -> None:
    """Print Solvency II's life capital and risk margin."""
    from lifegrid.outputs.capital import capital_tables, run_off_table
    from lifegrid.results.capital import capital_of
    from lifegrid.results.parts import open_selection

    figures = capital_of(
        open_selection(store, where), [name for text in by for name in text.split(",")], rules
    )
    click.echo("\n\n".join(map(str, [run_off_table(figures)] if years else capital_tables(figures))))


COMMANDS = (show, capital, export, compare, report)
