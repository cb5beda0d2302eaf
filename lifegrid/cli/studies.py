"""Commands that start, check and run a study."""

import logging
import os
import re
from collections import Counter
from importlib import resources
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

from lifegrid.errors import counted

if TYPE_CHECKING:
    from lifegrid.pipeline.planning import Plan
    from lifegrid.store.store import Store
    from lifegrid.store.survey import Survey

log = logging.getLogger("lifegrid")
_MOST_REASONS = 10
set_option = click.option(
    "--set",
    "overrides",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change the study, as in parameters.r=0.03.",
)
product_option = click.option(
    "--product",
    "products",
    multiple=True,
    metavar="FILE",
    help="Run this Python file for a product of your own. A mixed book may need several.",
)


@click.command()
@click.argument("model")
@click.option("--product", metavar="FILE", help="The Python file of a product of your own.")
def init(model: str, product: str | None) -> None:
    """Print a study that runs as it is.

    MODEL is term_assurance, annuity, endowment, unit_linked, variable_annuity, premium_options, term_life,
    policy_design, or a product of your own. The word `product` prints the Python file of one.
    """
    from lifegrid.models import find_model

    if model == "product" and product is None:
        text = resources.files("lifegrid.products").joinpath("product_template.txt").read_text("utf-8")
    else:
        text = find_model(model, product).template
    click.echo(text, nl=False)


@click.command()
@click.argument("study")
@set_option
@product_option
def plan(study: str, overrides: tuple[str, ...], products: tuple[str, ...]) -> None:
    """Check a study, give its control totals, and estimate what it will take."""
    from lifegrid.pipeline.parts import plan_parts
    from lifegrid.study.parts import load_parts

    parts = plan_parts(load_parts(study, overrides, products)).parts
    for name, planned in parts.items():
        if name:
            click.echo(f"{'part':<12}{name}")
        _show_plan(planned)
        if name:
            click.echo()
    if len(parts) > 1:
        cells, seconds = (
            sum(p.study.size for p in parts.values()),
            sum(p.core_seconds for p in parts.values()),
        )
        click.echo(
            f"{'in all':<12}{len(parts)} parts, {cells:,} cells, about {seconds / 3600:.2g} core-hours"
        )


def _show_plan(planned: "Plan") -> None:
    checked = planned.study
    seconds, simulation = planned.core_seconds, checked.simulation
    lines = {
        "model": checked.model.name,
        "axes": " x ".join(f"{axis.name} ({len(axis):,})" for axis in checked.axes) or "none",
        "cells": f"{checked.size:,}",
        "tasks": f"about {planned.tasks:,}, stored in {counted(len(planned.blocks), 'block')}",
        "store size": f"up to {planned.store_bytes / 1e6:,.1f} MB",
        "core-hours": f"about {seconds / 3600:.2g}" + (f" ({seconds:.2g} s)" if seconds < 99 else ""),
    }
    if simulation.target_stderr is not None:
        lines["core-hours"] += (
            f", and up to {simulation.max_paths // simulation.paths:,} times that to meet target_stderr"
        )
    for name, text in lines.items():
        click.echo(f"{name:<12}{text}")
    for name, reading in checked.readings.items():
        click.echo(f"{'read':<12}{name}: {reading}")
    for line in planned.control_totals.lines():
        click.echo(f"{'control':<12}{line}")


@click.command()
@click.argument("study")
@click.option(
    "-o", "--output", "store", required=True, metavar="STORE", help="A folder or a URL for the results."
)
@click.option(
    "--workers", type=click.IntRange(1), help="Local worker processes. By default, one for each core."
)
@click.option("--scheduler", metavar="ADDRESS", help="Use this Dask scheduler, and start no workers.")
@click.option(
    "--prefect", is_flag=True, help="Run as a Prefect flow. This is the default if an API is configured."
)
@set_option
@click.option("--overwrite", is_flag=True, help="Replace the lifegrid store that is there.")
@click.option(
    "--reuse", metavar="STORE", help="Copy the cells that this store holds under the same assumptions."
)
@click.option("--verify", is_flag=True, help="Read back all stored cells, and compute damaged ones again.")
@product_option
def run(
    study: str,
    store: str,
    prefect: bool,
    overrides: tuple[str, ...],
    products: tuple[str, ...],
    **options: Any,
) -> None:
    """Compute a study, or resume it."""
    from lifegrid.inputs.locations import checked
    from lifegrid.study.parts import load_parts

    loaded = load_parts(study, overrides, products)  # first, so that a wrong study is refused at once

    from lifegrid.pipeline.parts import execute_parts, inspect_store, plan_parts
    from lifegrid.pipeline.running import Options
    from lifegrid.progress import progress_on_stderr

    planned = plan_parts(loaded)
    inspect_store(planned, store, options["overwrite"])
    for location in filter(None, [options["reuse"], options["scheduler"]]):
        checked(location)  # before Prefect can record it
    for line in planned.input_lines:
        log.info("%s", line)

    with progress_on_stderr() as progress:
        if prefect or _prefect_is_configured():
            os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
            from lifegrid.orchestration import run_through_prefect

            options["product"] = products[0] if len(products) == 1 else list(products) or None
            reports = run_through_prefect(study, store, list(overrides), options, progress)
        else:
            reports = execute_parts(planned, store, Options(**options), progress)

    from lifegrid.outputs.capital import capital_summary
    from lifegrid.outputs.tables import summary_table
    from lifegrid.results.capital import has_capital
    from lifegrid.results.parts import open_results
    from lifegrid.store.parts import part_location

    click.echo(f"{summary_table(results := open_results(reports.stores))}\n")
    if has_capital(results):
        click.echo(f"{capital_summary(results)}\n")
    for name, report in reports.parts.items():
        click.echo(
            "\n".join(
                [f"{part_location(store, name)}: {report}", *_reason_lines(report.store, report.survey)]
            )
        )
    reports.raise_if_failed()


def _prefect_is_configured() -> bool:
    """Whether Prefect has an API. Importing it takes seconds, so its settings' files are read first."""
    if "PREFECT_API_URL" in os.environ:
        return bool(os.environ["PREFECT_API_URL"])
    home = Path(os.environ.get("PREFECT_HOME", "~/.prefect")).expanduser()
    profiles = os.environ.get("PREFECT_PROFILES_PATH", home / "profiles.toml")
    files = [
        path for path in map(Path, (profiles, ".env", "prefect.toml", "pyproject.toml")) if path.is_file()
    ]
    mention = re.compile(rb"PREFECT_API_URL|\[tool\.prefect|^\s*(\[api\]|api\.url)", re.M)
    if not any(os.access(file, os.R_OK) and mention.search(file.read_bytes()) for file in files):
        return False
    os.environ.setdefault("PREFECT_LOGGING_HANDLERS_CONSOLE_LEVEL", "CRITICAL")
    from lifegrid.orchestration import api_url

    return api_url() is not None


def _reason_lines(store: "Store", found: "Survey") -> list[str]:
    """A line for each reason that cells failed, have no value or have a note, with a count and example."""
    from lifegrid.contract import Status
    from lifegrid.store.notes import remarks
    from lifegrid.store.reading import axis_labels, first_at, open_dataset

    labels = axis_labels(store, found)
    lines, shown, cases = [], Counter[int](), {}
    if not found.damage and any(status == Status.ok for status, _ in found.reasons):
        cases = {(Status.ok, remark.note): remark.cases for remark in remarks(open_dataset(store))}
    # Failures first, since they are what must be acted on.
    for (status, reason), count in sorted(found.reasons.items(), key=lambda item: (-item[0][0], -item[1])):
        shown[status] += 1
        if shown[status] <= _MOST_REASONS:
            where = cases.get((status, reason)) or first_at(labels, found.examples[status, reason])
            lines.append(f"  {count:,} {status.name}: {reason}{where}")
    if len(lines) < len(found.reasons):
        lines.append(f"  and {len(found.reasons) - len(lines):,} more reasons")
    return lines


@click.command()
@click.argument("store")
@click.option(
    "--verify", is_flag=True, help="Read back every file, and exit with 1 if any is missing or damaged."
)
@click.option("--cells", is_flag=True, help="List each cell that has no value, or has a note.")
def status(store: str, verify: bool, cells: bool) -> None:
    """Count a store's cells by status, with reasons."""
    from lifegrid.errors import RunError
    from lifegrid.outputs.tables import notes_table
    from lifegrid.store.parts import open_parts, part_location
    from lifegrid.store.reading import open_dataset
    from lifegrid.store.survey import survey
    from lifegrid.store.upgrades import methods_of, named, warn_if_wrong

    damage = 0
    for name, opened in open_parts(store).items():
        warn_if_wrong(opened)
        found = survey(opened, verify)
        click.echo(f"{part_location(store, name)} ({opened.study['model']}): {found}")
        click.echo(
            "\n".join([*_reason_lines(opened, found), f"Computed by {named(methods_of(opened.attrs))}."])
        )
        if cells and found.reasons:
            click.echo(notes_table(open_dataset(opened)))
        places = [line for lines in found.damage.values() for line in lines]
        for line in places[:20]:
            click.echo(f"  damaged: {line}")
        damage += len(places)
    if damage:
        raise RunError(
            f"the store is damaged in {counted(damage, 'place')}. Repair it with lifegrid run --verify"
        )
    if verify:
        click.echo("Verified: all stored cells are intact.")


@click.command()
def validate() -> int:
    """Recompute the published figures of the papers and of lifelib."""
    from lifegrid.validation import recompute, verdicts

    table, differences = verdicts(recompute())
    click.echo(table)
    return 1 if differences else 0


COMMANDS = (init, plan, run, status, validate)
