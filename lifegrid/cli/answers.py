"""Commands that read a store."""

from pathlib import PurePath

import click

where_option = click.option(
    "--where", multiple=True, metavar="NAME=VALUE", help="Keep only this slice, as in age=30 or g=1%,3%."
)
var_option = click.option("--var", multiple=True, metavar="NAME", help="A variable, with its standard error.")


@click.command()
@click.argument("store")
@where_option
@var_option
@click.option("--total", is_flag=True, help="Add up money over the cases, weighted by count.")
@click.option(
    "--limit", type=click.IntRange(1), default=1000, show_default=True, help="The most rows to print."
)
def show(store: str, where: tuple[str, ...], var: tuple[str, ...], total: bool, limit: int) -> None:
    """Print results as a table."""
    from lifegrid.analysis.selection import headline, open_selection, variables
    from lifegrid.analysis.tables import is_money, text_table, total_table

    dataset = open_selection(store, where)
    names = variables(dataset, var)
    if total:
        click.echo(
            total_table(dataset, names or [n for n in headline(dataset) if is_money(dataset, n)], limit)
        )
    else:
        click.echo(text_table(dataset, names or headline(dataset), limit))


@click.command()
@click.argument("store")
@click.argument("file")
@where_option
@var_option
def export(store: str, file: str, where: tuple[str, ...], var: tuple[str, ...]) -> None:
    """Write results to a .csv, .xlsx, .parquet or .nc file."""
    from lifegrid.analysis.export import export
    from lifegrid.analysis.selection import open_selection, variables

    dataset = open_selection(store, where)
    export(dataset, variables(dataset, var), file)


@click.command()
@click.argument("a")
@click.argument("b")
@where_option
@var_option
@click.option(
    "--limit", type=click.IntRange(1), default=10, show_default=True, help="The most moves to print."
)
def compare(a: str, b: str, where: tuple[str, ...], var: tuple[str, ...], limit: int) -> None:
    """Show what changed from store A to store B."""
    from lifegrid.analysis.compare import compare
    from lifegrid.analysis.selection import open_selection, variables

    old, new = open_selection(a, where), open_selection(b, where)
    click.echo(compare(old, new, variables(new, var), limit))


@click.command()
@click.argument("store")
@click.option("-o", "--output", "file", required=True, metavar="FILE.html", help="The page to write.")
@where_option
def report(store: str, file: str, where: tuple[str, ...]) -> None:
    """Write one HTML page of charts, which works offline."""
    from lifegrid.analysis.report import write_report
    from lifegrid.analysis.selection import open_selection

    write_report(open_selection(store, where), ", ".join([PurePath(store).name, *where]), file)
    click.echo(f"Wrote {file}", err=True)


COMMANDS = (show, export, compare, report)
