"""The command that shows a mortality table as it was read, with any improvement."""

from typing import TYPE_CHECKING, Any

import click

from lifegrid.errors import InputError

if TYPE_CHECKING:
    from lifegrid.inputs.mortality import Scale, Table

Rates = list[tuple[int, float]]  # each attained age, with its q
_SCALE_PREFIX = "improvement_"


@click.command()
@click.argument("source", required=False)
@click.option("--age", type=click.IntRange(0), help="Start at this age; in a select table, the age at issue.")
@click.option("--term", type=click.IntRange(1), help="Print this many years.")
@click.option("--year", type=int, help="The one calendar year whose rates to use.")
@click.option("--issue-year", type=int, help="Follow the cohort that has --age in this year.")
@click.option("--sheet", help="The sheet of a workbook, or the number of a table in an SOA file.")
@click.option("--column", help="The column's heading, or a word from it.")
@click.option("--unit", help="plain, percent, per_mille, per_10000, per_100000 or per_million.")
@click.option("--rows", help="What a row's age is in a select table: issue_age or attained_age.")
@click.option("--decimal", metavar="MARK", help="The decimal mark: . or ,")
@click.option("--improvement", metavar="SCALE", help="Improve the rates by soa:ID, a file, or a yearly rate.")
@click.option("--improvement-from", type=click.IntRange(1500, 2500), help="The table's own year.")
@click.option("--improvement-sheet", help="As --sheet, for the scale.")
@click.option("--improvement-column", help="As --column, for the scale.")
@click.option("--improvement-unit", help="As --unit, for the scale.")
@click.option("--search", metavar="WORDS", help="List the SOA tables whose names hold these words.")
def mortality(
    source: str | None,
    age: int | None,
    term: int | None,
    year: int | None,
    issue_year: int | None,
    improvement: str | None,
    improvement_from: int | None,
    search: str | None,
    **keys: Any,
) -> None:
    """Print a mortality table as CSV, as it was read.

    SOURCE is soa:ID, or a file's path.
    """
    from lifegrid.parameters.sources import ImprovementScale, MortalityTable

    if search is not None:
        _search(f"{search} {source or ''}")
        return
    if source is None:
        raise click.UsageError("give a SOURCE, such as soa:42, or --search WORDS")
    keys = {key: value for key, value in keys.items() if value is not None}
    scale_keys = {
        key.removeprefix(_SCALE_PREFIX): keys.pop(key) for key in [*keys] if key.startswith(_SCALE_PREFIX)
    }
    table = MortalityTable().read({"file": source} | keys)
    notes = [f"{table.name}: {table.note}; {table.shape}"]
    if improvement is None and improvement_from is None and not scale_keys:
        if not table.by_year and (year is not None or issue_year is not None):
            raise InputError(
                f"{table.name} is not a table by year, so --year and --issue-year need --improvement"
            )
        rates = _rates(table, age, term, year, issue_year)
    elif improvement is None or improvement_from is None:
        raise click.UsageError(
            "give both --improvement and --improvement-from, which is the table's own year"
        )
    else:
        scale = ImprovementScale().read({"file": improvement} | scale_keys if scale_keys else improvement)
        notes += [f"{scale.name}: {scale.note}; {scale.shape}"] if scale.note else []
        rates = _improved_rates(table, scale, improvement_from, age, term, year, issue_year)
    if table.select and age is None:
        notes.append("These are the ultimate rates. For select rates, give --age.")
    click.echo("\n".join(notes), err=True)
    click.echo("\n".join(["age,q", *(f"{attained},{q!r}" for attained, q in rates)]))


def _search(words: str) -> None:
    from lifegrid.inputs.mortality.catalogue import search

    found = search(words)
    for identity, kind, name in found:
        click.echo(f"{f'soa:{identity}':<10} {name}  [{kind}]")
    if not found:
        click.echo(f"No table's name holds all of: {words.strip()}", err=True)


def _improved_rates(
    table: "Table",
    scale: "Scale",
    table_year: int,
    age: int | None,
    term: int | None,
    year: int | None,
    issue_year: int | None,
) -> Rates:
    """The improved rates of a cohort, or of one calendar year. A table by year starts from `table_year`."""
    import numpy as np

    if (year is None) == (issue_year is None):
        raise click.UsageError("with --improvement, give either --year, or --issue-year and --age")
    if age is None and issue_year is not None:
        raise InputError("give --age: these rates depend on the age at issue")
    ages, rates = map(np.array, zip(*_rates(table, age, term, table_year if table.by_year else None, None)))
    years = np.full(len(ages), year) if issue_year is None else issue_year + ages - age
    return list(zip(ages.tolist(), np.minimum(rates * scale.factors(ages, years, table_year), 1.0).tolist()))


def _rates(
    table: "Table", age: int | None, term: int | None, year: int | None, issue_year: int | None
) -> Rates:
    """The table's rates from `age` at issue on, or with no `age` its ultimate rates, for `term` years."""
    from lifegrid.inputs.mortality import OutsideTable

    try:
        table.check_years(year, issue_year)
    except InputError as error:
        raise InputError(f"{error}. Here these are --issue-year and --year") from None
    if age is None:
        if issue_year is not None or not (table.ultimate or table.by_year):
            raise InputError("give --age: these rates depend on the age at issue")
        found = [
            (x, table.ultimate.get(x) if table.ultimate else table.rate(x, 0, year, None)) for x in table.ages
        ]
        if rates := [(x, q) for x, q in found if q is not None]:
            return rates[:term]
        age = table.ages[0]
    try:
        whole = table.rates(age, term or 1, year, issue_year)
    except OutsideTable as error:
        raise InputError(str(error)) from None
    if term is not None:
        return list(enumerate(whole, age))
    found = [(x, table.rate(age, x - age, year, issue_year)) for x in table.ages if x >= age]
    return [(x, q) for x, q in found if q is not None]
