"""Capital and the risk margin as tables."""

import itertools
import math
from collections.abc import Callable

import pandas as pd
import xarray as xr

from lifegrid.errors import without_warnings
from lifegrid.outputs.tables import TextTable, label_text, with_stderr
from lifegrid.results.capital import capital_of, todays_figures
from lifegrid.results.parts import Results
from lifegrid.results.selection import long_frame, with_errors

CAPITAL_TITLE = "Life underwriting capital and the risk margin"
_COLUMNS_ACROSS, _MOST_COLUMNS = 4, 48


def capital_notes(capital: xr.Dataset) -> list[str]:
    """The notes under every table of capital: any missing cases, the rules, and the risks covered."""
    rules, notes = capital.attrs, [capital.attrs["incomplete"]] if "incomplete" in capital.attrs else []
    margin = (
        f"The risk margin is under {rules['rules']}: a cost of capital of {100 * rules['cost_of_capital']:g}%"
    )
    if rules["taper"] < 1 and rules["floor"] < 1:
        margin += f", with year t weighted by max({rules['taper']:g}^t, {rules['floor']:g})"
    return [*notes, f"{margin}.", rules["scope"]]


def other_dims(capital: xr.Dataset) -> list[str]:
    """The dimensions of capital besides `risk` and `year`: groups, the grid's axes and stresses."""
    return [str(dim) for dim in capital["best_estimate"].dims]


def _formatter(capital: xr.Dataset) -> Callable[[float, float | None], str]:
    """Choose how to format figures: whole units for a book, so they line up, and digits for a policy."""

    def whole(value: float, stderr: float | None) -> str:
        error = f" ± {stderr:.0f}" if stderr and stderr >= 1 else ""
        return "-" if math.isnan(value) else f"{value:z.0f}{error}"

    return whole if capital["life_scr"].max() >= 1e5 else with_stderr


def capital_tables(capital: xr.Dataset) -> list[TextTable]:
    """Tables of today's capital, with a column for each stress, group and point of the grid."""
    figures, dims = todays_figures(capital), other_dims(capital)
    places = itertools.product(*(range(capital.sizes[dim]) for dim in dims))
    shown, columns = list(itertools.islice(places, _MOST_COLUMNS)), {}
    for place in shown:
        own = figures.isel(dict(zip(dims, place)))
        labels = (("" if dim == "stress" else f"{dim}=") + label_text(own[dim].item()) for dim in dims)
        columns[", ".join(labels) or "value"] = list(
            map(_formatter(capital), own["value"].values, own["value_stderr"].values)
        )
    names = [
        f"charge: {name}" if name in capital["risk"] else name for name in figures["figure"].values.tolist()
    ]
    tables = []
    for first in range(0, len(columns), _COLUMNS_ACROSS):
        headings = list(columns)[first : first + _COLUMNS_ACROSS]
        rows = [list(row) for row in zip(names, *(columns[heading] for heading in headings))]
        tables.append(TextTable("" if first else CAPITAL_TITLE, ["figure", *headings], rows))
    notes = ["lapse is the largest of the three charges above it. life_scr combines it with the first four."]
    if capital["best_estimate"].size > len(shown):
        notes.append(f"Only the first {len(shown)} columns. For others, use --where.")
    tables[-1] = tables[-1]._replace(notes=[*notes, *capital_notes(capital)])
    return tables


def capital_summary(results: Results, most_rows: int = 40) -> TextTable:
    """The capital table that ends a run, with a row for each stress and point of the grid."""
    with without_warnings():  # the table's notes report missing cases
        capital = capital_of(results).isel(year=0, drop=True)
    names, dims = ["best_estimate", "life_scr", "risk_margin", "technical_provisions"], other_dims(capital)
    frame = long_frame(capital, with_errors(capital, names), dims).head(most_rows)
    text = _formatter(capital)
    rows = [
        [*(label_text(row[dim]) for dim in dims), *(text(row[n], row[f"{n}_stderr"]) for n in names)]
        for row in frame.to_dict("records")
    ]
    return TextTable(CAPITAL_TITLE, [*dims, *names], rows, capital_notes(capital))


def run_off_frame(capital: xr.Dataset) -> pd.DataFrame:
    """The run-off of capital: a row for each year, with each charge, and life_scr with its error."""
    by_year = capital["charge"].to_dataset("risk").merge(capital[["life_scr", "life_scr_stderr"]])
    return long_frame(by_year, list(map(str, by_year.data_vars)), [*other_dims(capital), "year"])


def run_off_table(capital: xr.Dataset) -> TextTable:
    frame, dims = run_off_frame(capital).drop(columns="life_scr_stderr"), len(other_dims(capital)) + 1
    text = _formatter(capital)
    rows = [
        [*map(label_text, row[:dims]), *(text(value, None) for value in row[dims:])]
        for row in frame.itertuples(index=False)
    ]
    return TextTable(
        "Charges and life_scr in each later year", list(frame.columns), rows, capital_notes(capital)
    )
