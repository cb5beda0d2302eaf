"""Results as tables: long ones for files, and short ones for people."""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from lifegrid.errors import counted, without_warnings
from lifegrid.results.book_totals import book_totals, case_count, cases_left_out
from lifegrid.results.parts import PART, Results, parts_of
from lifegrid.results.selection import (
    UPPER,
    axes_of,
    caveats,
    headline,
    is_book,
    is_money,
    long_frame,
    pieces,
    table_dims,
    with_errors,
)
from lifegrid.results.totals import errors_note, finished, in_order, summed
from lifegrid.store.notes import stored_notes
from lifegrid.store.presentation import presentation_of
from lifegrid.study.parts import WHOLE


class TextTable(NamedTuple):
    """A table of text cells with a title and notes. `str` lays it out for the terminal."""

    title: str
    headings: list[str]
    rows: list[list[str]]
    notes: Sequence[str] = ()

    def __str__(self) -> str:
        columns = [_pad_errors([_printable(cell) for cell in column]) for column in zip(*self.rows)]
        lines = [[_printable(heading) for heading in self.headings], *zip(*columns)]
        widths = [max(map(len, column)) for column in zip(*lines)]
        worded = [
            all(not cell[:1].isdigit() and cell[:1] != "-" for cell in column) for column in zip(*lines)
        ]
        body = [
            "  ".join(c.ljust(w) if left else c.rjust(w) for c, w, left in zip(line, widths, worded)).rstrip()
            for line in lines
        ]
        return "\n".join(filter(None, [_printable(self.title), *body, *self.notes]))

    def records(self) -> list[dict[str, str]]:
        return [dict(zip(self.headings, row)) for row in self.rows]


def _pad_errors(cells: list[str]) -> list[str]:
    """Pad the errors in a column, so that its values end in one place."""
    tails = [len(cell) - cell.find(" ± ") if " ± " in cell else 0 for cell in cells]
    longest = max(tails)
    return [cell + " " * (longest - tail) for cell, tail in zip(cells, tails)]


def _printable(text: str) -> str:
    """Blank out control characters, so that no label can move the cursor or break a line."""
    return "".join(letter if letter.isprintable() else " " for letter in text)


def label_text(label: Any) -> str:
    return f"{label:.12g}" if isinstance(label, float) else str(label)


def long_frames(dataset: xr.Dataset, names: Sequence[str]) -> Iterator[pd.DataFrame]:
    """One long table of these variables, their errors and the status, a piece at a time."""
    notes = {f"{name}_note": text for name, text in caveats(dataset, names).items()}
    names = [*(name for name in with_errors(dataset, names) if name != "status"), "status"]
    dims = table_dims(dataset, names)
    for piece in pieces(dataset[names], axes_of(dataset)):
        yield long_frame(piece, names, dims).assign(**notes)


def joined_frames(parts: Mapping[str, Iterable[pd.DataFrame]]) -> Iterator[pd.DataFrame]:
    """The parts' tables as one, with a first column `part`, and all the columns that any of them has."""
    if WHOLE in parts:
        yield from parts[WHOLE]
        return
    rests = {name: iter(frames) for name, frames in parts.items()}
    firsts = {name: next(rest) for name, rest in rests.items()}
    columns: list[str] = []
    for frame in firsts.values():  # each new column goes before the next one that is already placed
        place = len(columns)
        for column in reversed(frame.columns):
            place = columns.index(column) if column in columns else place
            columns[place:place] = [] if column in columns else [column]
    kinds = {c: {frame[c].dtype.kind if c in frame else "f" for frame in firsts.values()} for c in columns}
    for name, first in firsts.items():
        for frame in itertools.chain([first], rests[name]):
            frame = frame.reindex(columns=columns)
            for column, own in kinds.items():
                if own - {"i", "f"}:
                    frame[column] = (
                        frame[column].map(label_text, na_action="ignore").astype(object).fillna("")
                    )
                elif "f" in own:
                    frame[column] = frame[column].astype(float)
            frame = frame.rename(columns={PART: f"case_{PART}"})
            frame.insert(0, PART, name)
            yield frame


def by_shape(dataset: xr.Dataset, names: Sequence[str] = ()) -> list[list[str]]:
    """Group variables into tables by their dimensions. The main variable's table comes first."""
    known = list(names) or [str(name) for name in dataset.data_vars if not str(name).endswith("_stderr")]
    leading = list(names) or headline(dataset) or known
    main = set(dataset[max(leading, key=lambda name: dataset[name].ndim)].dims)
    first = [name for name in dict.fromkeys([*leading, *known]) if set(dataset[name].dims) <= main]
    others: dict[tuple[Any, ...], list[str]] = {}
    for name in sorted(set(known) - set(first)):
        others.setdefault(dataset[name].dims, []).append(name)
    return [first, *others.values()]


def with_stderr(value: float, stderr: float | None) -> str:
    """A value as text, with two digits of its error and rounded to the same place."""
    if math.isnan(value):
        return "-"
    if not stderr or stderr < 1e-9 * abs(value) or math.isnan(stderr):
        return f"{value:.0f}" if abs(value) >= 1e6 else f"{value:.6g}"
    decimals = min(max(1 - math.floor(math.log10(stderr)), 0), 8)
    return f"{value:z.{decimals}f} ± {stderr:.{decimals}f}"


def text_table(dataset: xr.Dataset, names: Sequence[str], most_rows: int, title: str = "") -> TextTable:
    """Tabulate variables for the terminal. A lone one has a column for each label of its last dimension."""
    dims, axes = table_dims(dataset, names), axes_of(dataset)
    wide = [name for name in names if dataset[name].ndim == len(dims)]
    named = [d for d in dims if d not in axes and dataset[d].dtype.kind not in "if" and dataset.sizes[d] > 1]
    column_dim = named[-1] if named and len(wide) == 1 else None
    row_dims = [dim for dim in dims if dim != column_dim]
    columns: list[tuple[str, str, dict[str, Any]]] = []
    for name in names:
        if column_dim and name in wide:
            columns += [
                (str(label), name, {column_dim: k}) for k, label in enumerate(dataset[column_dim].values)
            ]
        elif name != "status":
            columns.append((name, name, {}))

    rows: list[list[str]] = []
    needed = dataset[[*dict.fromkeys([*with_errors(dataset, names), "status"])]]
    for piece in pieces(needed.reset_coords(drop=True), axes, most_rows + 1):
        frame = long_frame(
            piece[["status"]].assign_coords({d: piece[d] for d in row_dims}), ["status"], row_dims
        )
        sizes = {dim: piece.sizes[dim] for dim in row_dims}
        numbers = [
            [piece[n].isel(at).variable.set_dims(sizes).values.ravel() for n in with_errors(piece, [name])]
            for _, name, at in columns
        ]
        for k, (*labels, status) in enumerate(frame.itertuples(index=False)):
            cells = [with_stderr(value[k], errors[0][k] if errors else None) for value, *errors in numbers]
            if dict(zip(row_dims, labels)).get("behaviour", "optimal") != "optimal":
                cells = ["" if name.startswith(UPPER) else cell for cell, (_, name, _) in zip(cells, columns)]
            widest = {cell for cell, (_, name, _) in zip(cells, columns) if name in wide}
            if status != "ok" or widest != {"-"}:  # years past a cell's term are left out
                rows.append([*map(label_text, labels), *cells, status])
            if len(rows) > most_rows:
                break
        if len(rows) > most_rows:
            break

    notes = []
    if len(rows) > most_rows:
        notes.append(
            f"Only the first {most_rows:,} rows. For others: lifegrid show --where, or lifegrid export"
        )
    notes += caveats(dataset, names).values()
    headings = [*row_dims, *(heading for heading, _, _ in columns), "status"]
    width = len(headings) if "status" in names or any(row[-1] != "ok" for row in rows) else len(headings) - 1
    title = title or (f"{wide[0]} by {column_dim}" if column_dim else "")
    return TextTable(title, headings[:width], [row[:width] for row in rows[:most_rows]], notes)


def notes_table(dataset: xr.Dataset) -> TextTable:
    """A table of the cells that have no value, or have a note."""
    frame = pd.DataFrame() if (notes := stored_notes(dataset)) is None else notes.table(dataset)
    return TextTable(
        "", list(frame.columns), [list(map(label_text, row)) for row in frame.itertuples(index=False)]
    )


def summary_table(results: Results, most_rows: int = 40) -> TextTable:
    """The table that ends a run: a row for each cell, or the totals of a book of policies in force."""
    parts = list(parts_of(results).values())
    dataset = parts[0]
    if isinstance(results, xr.DataTree) or is_book(dataset):
        names = list(dict.fromkeys(name for own in parts for name in headline(own)))
        with without_warnings():  # the table's notes report missing cases
            return total_table(results, finished(book_totals(results, names)), most_rows)
    title = ""
    for dim, preferred in presentation_of(dataset).focus.items():
        label = next((label for label in preferred if label in dataset[dim].values), dataset[dim].values[0])
        dataset, title = (
            dataset.sel({dim: label}, drop=True),
            f"Values for {dim} = {label}, ± one standard error",
        )
    names = headline(dataset)
    if "profit_no_default" in dataset:
        table = text_table(dataset, [*names, "price_no_default", "profit_no_default"], most_rows)
        return table._replace(
            title="Values ± one standard error. Those with no_default are for an insurer that cannot default"
        )
    minor = [f"{name}_stderr" for name in names if not is_money(dataset, name)]
    table = text_table(dataset.drop_vars(minor, errors="ignore"), names, most_rows, title)
    return (
        _with_guarantees(table, dataset)
        if "guarantee" in dataset and "year" in dataset["guarantee"].dims
        else table
    )


def _with_guarantees(table: TextTable, dataset: xr.Dataset) -> TextTable:
    """Add a column of guarantees to a table that has a row for each of the first cells."""
    axes = axes_of(dataset)
    chunks = pieces(dataset[["guarantee"]].reset_coords(drop=True), axes, len(table.rows))
    cells = (row for piece in chunks for row in piece["guarantee"].values.reshape(-1, dataset.sizes["year"]))
    place = len(axes) + any(heading.startswith("alpha") for heading in table.headings[len(axes) :])
    return table._replace(
        headings=[*table.headings[:place], "guarantee", *table.headings[place:]],
        rows=[[*row[:place], _by_year(rates), *row[place:]] for row, rates in zip(table.rows, cells)],
    )


def _by_year(rates: np.ndarray) -> str:
    """Rates by year as text, such as "0.50%, 1.00% from year 3"."""
    texts = [f"{rate:z.2%}" for rate in rates if not math.isnan(rate)]
    steps = [next(run) for _, run in itertools.groupby(enumerate(texts, 1), lambda pair: pair[1])]
    return ", ".join(text if year == 1 else f"{text} from year {year}" for year, text in steps) or "-"


def total_table(results: Results, totals: xr.Dataset, most_rows: int) -> TextTable:
    """The table of a book's `totals`, with notes on their errors and on cases left out."""
    names = summed(totals)
    weights = (
        ", weighted by count" if any("count" in own.coords for own in parts_of(results).values()) else ""
    )
    title = f"Total of {', '.join(names)} over {counted(case_count(results), 'case')}{weights}"
    table = text_table(totals, [*in_order(totals, names), "cases_valued"], most_rows, title)
    notes = list(table.notes)
    notes += filter(None, [errors_note(totals)])
    if in_order(totals, names) != names:
        notes.append("Each change is from base, on the same random numbers.")
    if missing := cases_left_out(results, totals):
        notes.append(f"Incomplete: cases with no value are left out, up to {missing:,}. See lifegrid status.")
    return table._replace(notes=notes)
