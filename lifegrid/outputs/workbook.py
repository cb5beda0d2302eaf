"""An Excel workbook: a sheet for each shape of result, the totals, and what is needed to check them."""

import logging
import math
import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
import xlsxwriter

from lifegrid.errors import InputError, warn, without_warnings
from lifegrid.inputs.locations import replacing
from lifegrid.outputs.basis import Basis, control_table, curves, death_rates, of_parts
from lifegrid.outputs.capital import CAPITAL_TITLE, capital_notes, other_dims, run_off_frame
from lifegrid.outputs.meanings import LABELS, Meaning, meanings_of
from lifegrid.outputs.provenance import assumptions, product_text
from lifegrid.outputs.sheets import EXCEL_ROWS
from lifegrid.outputs.tables import by_shape, joined_frames, long_frames
from lifegrid.results.book_totals import addable_in, available_totals
from lifegrid.results.capital import capital_of, has_capital, todays_figures
from lifegrid.results.parts import PART, PRODUCT, Datasets, Results, captions_of, parts_of
from lifegrid.results.selection import (
    axes_of,
    caveats,
    has_count_as_label,
    long_frame,
    table_dims,
    table_rows,
    with_errors,
)
from lifegrid.results.totals import CHANGE, errors_note, in_order, summed
from lifegrid.study.parts import WHOLE, in_part

log = logging.getLogger("lifegrid")
_LONGEST_NAME = 31
_WIDEST = 100
_RESERVED_NAMES = (
    "results",
    "assumptions",
    "contents",
    "totals",
    "variables",
    "death_rates",
    "curve",
    "product",
    "control_totals",
    "capital",
    "capital_by_year",
)
Sheet = dict[str, tuple[xr.Dataset, Sequence[str]]]  # each part's results, and the variables to write


def write_workbook(results: Results, names: Sequence[str], location: str, inputs: Results) -> None:
    """Write a workbook of the variables `names`, or of all if there are none, and the basis of `inputs`."""
    main, *others = _sheets(parts_of(results), names)
    for sheet in [main, *others] if names else [main]:
        if (rows := _row_count(sheet)) >= EXCEL_ROWS:
            has_cases = any("case" in dataset.dims for dataset, _ in sheet.values())
            raise InputError(
                f"{rows:,} rows will not fit in an Excel sheet, which holds {EXCEL_ROWS:,}. Narrow them "
                f"with --where{' or --total' if has_cases else ''}, or export to CSV or Parquet"
            )
    parts = parts_of(inputs)
    with replacing(location) as path, xlsxwriter.Workbook(path, {"constant_memory": True}) as file:
        book = _Workbook(file)
        book.results("results", main)
        book.assumptions(parts)
        contents = file.add_worksheet("contents")
        _write_totals(book, results, names)
        if has_capital(inputs):
            _write_capital(book, inputs)
        for sheet in others:
            book.results(book.free_name(_names_in(sheet)[0]), sheet, brief=True)
        book.variables()
        book.basis(
            "control_totals", "Figures to compare with the input files", of_parts(control_table, parts)
        )
        book.basis("death_rates", "The death rates as they were used", of_parts(death_rates, parts))
        book.basis("curve", "The risk-free curve as it was used", of_parts(curves, parts))
        if source := "\n\n".join(filter(None, dict.fromkeys(map(product_text, parts.values())))):
            book.product(source)
        listed = pd.DataFrame(book.contents, columns=["sheet", "rows", "holds", "notes"])
        book.table(contents, [listed], {"rows": "#,##0"}, wrapped=True)
    log.info("Wrote %s sheets to %s", len(file.worksheets()), location)


def _sheets(parts: Datasets, names: Sequence[str]) -> list[Sheet]:
    """Group variables into sheets: the main ones, and then one for each other set of inner dimensions."""
    sheets: dict[tuple[str, ...] | None, Sheet] = {}
    for part, dataset in parts.items():
        for number, shape in enumerate(by_shape(dataset, [name for name in names if name in dataset])):
            inner = tuple(dim for dim in table_dims(dataset, shape) if dim not in axes_of(dataset))
            sheets.setdefault(inner if number else None, {})[part] = dataset, shape
    return list(sheets.values())


def _names_in(sheet: Sheet) -> list[str]:
    return list(dict.fromkeys(name for _, names in sheet.values() for name in names))


def _row_count(sheet: Sheet) -> int:
    return sum(table_rows(dataset, names) for dataset, names in sheet.values())


def _write_totals(book: "_Workbook", results: Results, names: Sequence[str]) -> None:
    """Write the sheets of totals. A mixed book's main ones are also given by part and product."""
    wanted = [name for name in addable_in(results) if name in names or not names]
    if not wanted:
        return
    try:
        totals = available_totals(results, wanted)
    except InputError as error:
        if not any(has_count_as_label(dataset) for dataset in parts_of(results).values()):
            raise  # such as a damaged store
        book.left_out("totals", "Totals over the cases", str(error))
        return
    main, *others = by_shape(totals[[*summed(totals)]], [n for n in wanted if n in totals] if names else ())
    sheets = [("totals", totals, main)]
    if isinstance(results, xr.DataTree):
        with without_warnings():  # the first total has already warned
            sheets += [
                (f"totals_by_{by}", available_totals(results, main, [by]), main) for by in (PART, PRODUCT)
            ]
    sheets += [(f"totals_{shape[0]}", totals, shape) for shape in others]
    for number, (name, own, shape) in enumerate(sheets):
        book.results(
            book.free_name(name) if number else name, {WHOLE: (own, [*in_order(own, shape), "cases_valued"])}
        )


def _write_capital(book: "_Workbook", results: Results) -> None:
    """Write the sheets of today's capital and of its run-off."""
    try:
        capital = capital_of(results)
    except InputError as error:  # such as for a slice of the cases
        book.left_out("capital", CAPITAL_TITLE, str(error))
        return
    today = long_frame(todays_figures(capital), ["value", "value_stderr"], [*other_dims(capital), "figure"])
    for name, frame in (("capital", today), ("capital_by_year", run_off_frame(capital))):
        formats = dict.fromkeys(frame.columns[len(other_dims(capital)) + 1 :], "#,##0.00")
        book.basis(
            name,
            CAPITAL_TITLE + (", by year" if frame is not today else ""),
            Basis(frame, formats, capital_notes(capital)),
        )


def _number_format(name: str, meaning: Meaning, column: pd.Series, label: bool) -> str:
    """Excel's number format for a column. `label` says that it is a coordinate, and not a result."""
    if column.dtype.kind != "f":
        return "#,##0" if name in ("paths", "cases_valued") else "0%" if meaning.rate else "General"
    numbers, error = column.dropna().to_numpy(), name.endswith("_stderr")
    if meaning.rate:
        finer = error or (label and not np.allclose(numbers, numbers.round(4), rtol=0, atol=1e-12))
        return "0.0000%" if finer else "0.00%"
    if label and not meaning.unit.startswith("currency"):
        return "General"
    largest = np.abs(numbers).max(initial=0)
    return "0.000000" if 0 < largest < 0.1 else "0.0000" if 0 < largest < 10 else "#,##0.00"


class _Workbook:
    """Writes each sheet row by row, and remembers what `contents` and `variables` are to say."""

    def __init__(self, file: xlsxwriter.Workbook) -> None:
        self.file = file
        self.heading = file.add_format({"bold": True, "bg_color": "#e3e9f0", "bottom": 1})
        self.bold = file.add_format({"bold": True, "valign": "top"})
        self.wrapped = file.add_format({"text_wrap": True, "valign": "top"})
        self.contents: list[tuple[str, int, str, str]] = []
        self.described: dict[tuple[str, Meaning], dict[str, None]] = {}  # with the sheets that have it
        self.labels: dict[tuple[str, str], None] = {}

    def free_name(self, wanted: str) -> str:
        """A valid sheet name like `wanted` that is neither in use nor reserved."""
        taken = {*_RESERVED_NAMES, "history", *(sheet.name.lower() for sheet in self.file.worksheets())}
        name = stem = re.sub(r"\W", "_", wanted)[:_LONGEST_NAME]
        number = 1
        while name.lower() in taken:
            name = f"{stem[: _LONGEST_NAME - 3]}_{(number := number + 1)}"
        return name

    def left_out(self, name: str, holds: str, reason: str) -> None:
        """Warn that a sheet could not be written, and say why in `contents`."""
        self.contents.append((name, 0, holds, f"LEFT OUT: {reason}"))
        warn(f"the workbook has no sheet {name}: {reason}")

    def results(self, name: str, sheet: Sheet, brief: bool = False) -> None:
        """Write a sheet of variables. A `brief` one has no empty rows, and of the cases only `count`."""
        names, (dataset, own_names) = _names_in(sheet), next(iter(sheet.values()))
        dims, totals = table_dims(dataset, own_names), "cases_valued" in dataset
        shown = [n for n in names if n not in ("status", "paths", "cases_valued") and not n.endswith(CHANGE)]
        holds = ("Totals of " if totals else "") + ", ".join(shown or names)
        holds += f", by {', '.join(dims)}" if dims else ""
        if (rows := _row_count(sheet)) >= EXCEL_ROWS:
            remedy = (
                f"export it to CSV or Parquet with {'--total ' if name.startswith('totals') else ''}--var"
            )
            self.left_out(name, holds, f"{rows:,} rows will not fit. Use --where, or {remedy} {shown[0]}")
            return
        if rows > 100_000:
            log.info("Writing the sheet %s, of up to %s rows. --var writes fewer sheets", name, f"{rows:,}")
        notes = [*caveats(dataset, names).values()]
        if totals:
            notes.append(
                f"Over all cases that have a value, weighted by count. {errors_note(dataset)}".strip()
            )
        elif "case" in dims:
            notes.append("For one policy of each case, not weighted by count.")
        zeros = not {"cash_flow", "cash_flow_pv", "in_force"}.isdisjoint(names)
        if brief:
            notes.append(f"Rows with no value{', or with only zeros,' if zeros else ''} are left out.")
        formats: dict[str, str] = {}

        def frames_of(dataset: xr.Dataset, names: Sequence[str]) -> Iterator[pd.DataFrame]:
            if brief:
                dataset = dataset.drop_vars([c for c in dataset.coords if c not in (*dataset.dims, "count")])
            for number, frame in enumerate(long_frames(dataset, names)):
                frame = _rows_with_values(frame, with_errors(dataset, names), zeros) if brief else frame
                if not number:
                    formats.update(self._describe_columns(name, frame, dataset) | formats)
                yield frame

        frames = joined_frames({part: frames_of(*own) for part, own in sheet.items()})
        rows = self.table(self.file.add_worksheet(name), frames, formats)
        self.contents.append((name, rows, holds, " ".join(notes)))

    def _describe_columns(self, sheet: str, frame: pd.DataFrame, dataset: xr.Dataset) -> dict[str, str]:
        """Note a frame's columns and labels for the sheet `variables`. Returns their number formats."""
        meanings, formats = meanings_of(dataset), {}
        for name in (name for name in frame.columns if name in meanings):
            formats[name] = _number_format(name, meanings[name], frame[name], name in dataset.coords)
            self.described.setdefault((name, meanings[name]), {})[sheet] = None
            if name in LABELS and (name == "status" or name in dataset.dims):
                labels = LABELS[name] if name == "status" else dataset[name].values.tolist()
                self.labels |= {(name, label): None for label in labels if label in LABELS[name]}
        return formats

    def table(
        self, sheet: Any, frames: Iterable[pd.DataFrame], formats: Mapping[str, str], wrapped: bool = False
    ) -> int:
        """Write a table under frozen headings with filters. Returns the number of rows."""
        row, styles = 0, list[Any]()
        for frame in frames:
            for column, heading in enumerate(() if styles else frame.columns):
                number_format = formats.get(heading, "General")
                style = {"num_format": number_format} | (
                    {"text_wrap": True, "valign": "top"} if wrapped else {}
                )
                styles.append(self.file.add_format(style))
                sheet.set_column(column, column, _width(frame[heading], _WIDEST * 2 // 3 if wrapped else 40))
                sheet.write_string(0, column, heading, self.heading)
            for cells in frame.itertuples(index=False, name=None):
                row += 1
                for column, cell in enumerate(cells):
                    if isinstance(cell, str):  # by its type, so that no text is ever taken for a formula
                        sheet.write_string(row, column, cell, styles[column])
                    elif cell is not None and math.isfinite(cell):
                        sheet.write_number(row, column, cell, styles[column])
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, row, len(styles) - 1)
        return row

    def assumptions(self, parts: Datasets) -> None:
        sheet, facts = (
            self.file.add_worksheet("assumptions"),
            list(captions_of(next(iter(parts.values()))).items()),
        )
        facts += [
            (in_part(part, name), value) for part, own in parts.items() for name, value in assumptions(own)
        ]
        sheet.set_column(0, 0, 40)
        sheet.set_column(1, 1, _WIDEST)
        for row, (name, value) in enumerate(facts):
            cut = value if len(value) < 32_000 else value[:32_000] + "… (cut to fit a cell)"
            sheet.write_string(row, 0, name, self.bold)
            sheet.write_string(row, 1, cut, self.wrapped)
        self.contents.append(("assumptions", len(facts), "The study, and how each input was read", ""))

    def variables(self) -> None:
        """Write the sheet that explains each column and label written so far."""
        rows = [
            (name, meaning.text or "a column of the cases", meaning.unit, ", ".join(sheets))
            for (name, meaning), sheets in self.described.items()
        ]
        rows += [(f"{dim} = {label}", LABELS[dim][label], "", "") for dim, label in self.labels]
        frame = pd.DataFrame(rows, columns=["name", "meaning", "unit", "sheets"])
        count = self.table(self.file.add_worksheet("variables"), [frame], {}, wrapped=True)
        self.contents.append(("variables", count, "What each column and label means", ""))

    def basis(self, name: str, holds: str, basis: Basis) -> None:
        """Write a sheet of one table with its notes. `holds` describes it in `contents`."""
        sheet, rows = self.file.add_worksheet(name), 0
        if basis.frame.empty:
            sheet.write_string(0, 0, basis.notes[0], self.bold)
        else:
            rows = self.table(sheet, [basis.frame.assign(**_notes_column(basis))], basis.formats)
        self.contents.append((name, rows, holds, " ".join(basis.notes)))

    def product(self, source: str) -> None:
        sheet, lines = self.file.add_worksheet("product"), source.splitlines()
        sheet.set_column(0, 0, 120)
        code = self.file.add_format({"font_name": "Consolas"})
        for row, line in enumerate(lines):
            sheet.write_string(row, 0, line, code)
        self.contents.append(("product", len(lines), "The product's source, as text", ""))


def _notes_column(basis: Basis) -> dict[str, list[str | None]]:
    """The notes, as a last column of the table itself, where its reader will see them."""
    notes = [*basis.notes[: len(basis.frame) - 1], " ".join(basis.notes[len(basis.frame) - 1 :]) or None]
    return {"notes": [*notes, *[None] * (len(basis.frame) - len(notes))]}


def _rows_with_values(frame: pd.DataFrame, names: Sequence[str], zeros: bool) -> pd.DataFrame:
    """Drop the rows with no value, and with `zeros` those that hold only zeros."""
    values = frame[list(names)].to_numpy()
    return frame[(np.nan_to_num(values) != 0 if zeros else ~np.isnan(values)).any(axis=1)]


def _width(column: pd.Series, most: int) -> int:
    """A column's width, which fits its heading, its filter button and its largest number or longest text."""
    if column.dtype.kind in "if":
        largest = np.nan_to_num(np.abs(column.to_numpy(float))).max(initial=0)
        longest = max(len(f"{largest:,.2f}") + 3, 12) if column.dtype.kind == "f" else len(f"{largest:,.0f}")
    else:
        longest = max((len(cell) for cell in column.head(1000) if isinstance(cell, str)), default=0)
    return min(max(len(str(column.name)) + 4, longest + 2, 10), most)
