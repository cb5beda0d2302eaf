"""Commands for policies in force: tracing one, and looking at or writing scenarios."""

from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import click

from lifegrid.cli.answers import Names, where_option
from lifegrid.cli.studies import product_option, set_option
from lifegrid.errors import InputError

if TYPE_CHECKING:
    from lifegrid.results.filters import Filters


@click.command()
@click.argument("study")
@where_option
@click.option(
    "--path", metavar="N", help="A path's number, or a scenario's name. By default, the forward rates."
)
@click.option("--behaviour", help="hold, observed or optimal. By default, observed.")
@click.option(
    "-o", "--output", "file", metavar="FILE", help="A .csv or .xlsx file. By default, CSV is printed."
)
@set_option
@product_option
def trace(
    study: str,
    where: "Filters",
    path: str | None,
    behaviour: str | None,
    file: str | None,
    overrides: Names,
    products: Names,
) -> None:
    """Show one policy step by step, to reconcile with a spreadsheet."""
    from lifegrid.outputs.sheets import write_numbers
    from lifegrid.results import traces
    from lifegrid.study.parts import load_parts

    frame = traces.trace(load_parts(study, overrides, products), where, path, behaviour)
    if file is None:
        click.echo(frame.to_csv(index=False, lineterminator="\n"), nl=False)
    else:
        write_numbers([frame], file)
        click.echo(f"Wrote {file}", err=True)
    click.echo(
        f"Under {frame.attrs['behaviour']}, on {f'path {path}' if path else 'the forward rates'}, "
        f"present_value adds up to {frame['present_value'].sum():.6f}. The engine's liability there is "
        f"{frame.attrs['liability']:.6f}.",
        err=True,
    )


@click.command()
@click.argument("source")
@click.option(
    "-o", "--output", "file", metavar="FILE", help="Write the study's own paths to a .csv, .parquet or .xlsx."
)
@click.option("--column", "columns", multiple=True, metavar="NAME=HEADING", help="As in scenario=Trial.")
@click.option("--sheet", help="The sheet of a workbook.")
@click.option("--dates", metavar="UNIT", help="What the column of times counts, such as years or months.")
@click.option("--step-factors/--levels", default=None, help="Whether the series hold each step's factor.")
@click.option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
@where_option
@set_option
@product_option
def scenarios(
    source: str,
    file: str | None,
    columns: Names,
    where: "Filters",
    overrides: Names,
    products: Names,
    **file_keys: Any,
) -> None:
    """Test a set of scenarios, or write lifegrid's own.

    SOURCE is a file in the long layout, or a study. A study without -o shows the sets that it names.
    """
    from lifegrid.inputs.scenarios import ScenarioSet
    from lifegrid.outputs.scenarios import scenario_table
    from lifegrid.outputs.sheets import write_numbers
    from lifegrid.projection.valuation.scenarios import Scenarios
    from lifegrid.results.own_paths import own_paths
    from lifegrid.study.parts import load_parts

    is_study = file is not None or PurePath(source).suffix.lower() == ".toml"
    file_keys = {key: value for key, value in file_keys.items() if value is not None}
    if (columns or file_keys) if is_study else (overrides or products):
        raise InputError("--set and --product go with a study, and the options for reading with a file")
    if where and file is None:
        raise InputError("--where chooses the market to write, so it goes with -o")
    if file is not None:
        rows = write_numbers(own_paths(load_parts(source, overrides, products), where), file)
        click.echo(f"Wrote {rows:,} rows to {file}", err=True)
        return
    if is_study:
        studies = load_parts(source, overrides, products).studies.values()
        inputs = {source: item for study in studies for source, item in study.inputs.items()}
        sets = [item for item in inputs.values() if isinstance(item, ScenarioSet)]
        if not sets:
            raise InputError(f"{source} names no scenarios. To write its own paths, give -o FILE")
    else:
        mapped = {name.strip(): heading for name, _, heading in (column.partition("=") for column in columns)}
        given = {"file": source, "columns": mapped} | file_keys
        sets = [Scenarios().load(Scenarios().parse(given), ".")]
    click.echo("\n\n".join(str(scenario_table(found)) for found in sets))


COMMANDS = (trace, scenarios)
