"""Commands that read a store."""

from pathlib import PurePath

import click

where_option = click.option(
    "--where", multiple=True, metavar="NAME=VALUE", help="Keep only this slice, as in age=30 or g=1%,3%."
)
var_option = click.option("--var", multiple=True, metavar="NAME", help="A variable, with its standard error.")
total_option = click.option("--total", is_flag=True, help="Add up money over the cases, weighted by count.")
by_option = click.option(
    "--by", multiple=True, metavar="COLUMN", help="With --total: one for each value of it."
)
Names = tuple[str, ...]


@click.command()
@click.argument("store")
@where_option
@var_option
@total_option
@by_option
@click.option(
    "--limit", type=click.IntRange(1), default=1000, show_default=True, help="The most rows to print."
)
def show(store: str, where: Names, var: Names, total: bool, by: Names, limit: int) -> None:
    """Print results as a table."""
    from lifegrid.outputs.answers import before_totals, shown
    from lifegrid.results.selection import open_selection

    click.echo(shown(open_selection(store, before_totals(where, total)), where, var, total, by, limit))


@click.command()
@click.argument("store")
@click.argument("file")
@where_option
@var_option
@total_option
@by_option
def export(store: str, file: str, where: Names, var: Names, total: bool, by: Names) -> None:
    """Write results to a .csv, .xlsx, .parquet or .nc file."""
    from lifegrid.outputs.answers import before_totals, exported
    from lifegrid.results.selection import open_selection

    exported(open_selection(store, before_totals(where, total)), file, where, var, total, by)


@click.command()
@click.argument("a")
@click.argument("b")
@where_option
@var_option
@click.option(
    "--limit", type=click.IntRange(1), default=10, show_default=True, help="The most moves to print."
)
@click.option("--total", is_flag=True, help="Split a book's move into policies gone, new, and in both.")
def compare(a: str, b: str, where: Names, var: Names, limit: int, total: bool) -> None:
    """Show what changed from store A to store B."""
    from lifegrid.outputs.answers import compared
    from lifegrid.results.selection import open_selection

    click.echo(compared(open_selection(a, where), open_selection(b, where), where, var, total, limit))


@click.command()
@click.argument("store")
@click.option("-o", "--output", "file", required=True, metavar="FILE.html", help="The page to write.")
@where_option
def report(store: str, file: str, where: tuple[str, ...]) -> None:
    """Write one HTML page of charts, which works offline."""
    from lifegrid.outputs.report import write_report
    from lifegrid.results.selection import open_selection

    write_report(open_selection(store, where), ", ".join([PurePath(store).name, *where]), file, where)
    click.echo(f"Wrote {file}", err=True)


COMMANDS = (show, export, compare, report)
