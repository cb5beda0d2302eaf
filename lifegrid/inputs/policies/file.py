"""A policy file in memory: its headings, and a column of cells under each."""

import re
from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from fractions import Fraction

import numpy as np

from lifegrid import columns
from lifegrid.errors import Faults, InputError, listing, warn
from lifegrid.inputs.limits import MOST_POLICY_COLUMNS, check_columns
from lifegrid.inputs.policies import units
from lifegrid.inputs.policies.dates import order_is_open
from lifegrid.inputs.policies.headings import find
from lifegrid.inputs.policies.total_rows import TOTAL
from lifegrid.inputs.policies.units import PLAIN, Measure, Unit, units_line
from lifegrid.inputs.tables import Sheet, as_text
from lifegrid.inputs.tables.columns import Column, joined
from lifegrid.inputs.tables.headings import key_of, label_key
from lifegrid.inputs.tables.units import has_own_unit, shown_in_percent, stated
from lifegrid.inputs.tables.workbook import WorkbookSheet
from lifegrid.inputs.text import plain

NOT_SELECTED = "not selected by where"
_IDS_AT_ONCE = 100_000
_END_MARKER = re.compile(r"\W*(eof|ende|fin|end([ _]of[ _](file|data|report|extract|list))?)\W*", re.I)
_ERROR_VALUE = re.compile(r"#(N/A|[A-Z/0]+[!?])")
_SAME_CURRENCY = {"EUR": "€", "GBP": "£", "USD": "$", "US$": "$", "JPY": "¥"}


class PolicyFile:
    """A policy file's headings and columns, with a row for each policy.

    `top` is the index of the row of headings. Every row below it is a policy, or is counted in `set_aside`.
    `where` keeps only the rows that have one of the given labels under each of its headings. A column that is
    empty in all those rows is then among the `ignored`.
    """

    def __init__(self, sheet: Sheet, top: int, where: Mapping[str, Sequence[str]] | None = None) -> None:
        self.sheet, self.name, self._top = sheet, sheet.file, top
        batch = joined(list(sheet.filled_batches(top + 1)))
        check_columns(len(batch.columns), MOST_POLICY_COLUMNS)
        self.set_aside = {"empty": sheet.empty_rows} if sheet.empty_rows else {}
        self.rows, self.columns = batch
        self.headings = [as_text(cell) for cell in sheet.head.rows[top]]
        self.headings += [""] * (len(self.columns) - len(self.headings))
        if len(last := self._last_row()) == 1 and _END_MARKER.fullmatch(last[0]):
            self.rows, self.columns = batch = batch.take(slice(-1))
            self.set_aside["end marker"] = 1
        if not len(self.rows):
            raise InputError("has headings but no cases")
        self._all_rows, self.ignored = batch, set[int]()
        if where:
            self.rows, self.columns = batch.take(np.flatnonzero(self._selected(where)))
            self.set_aside[NOT_SELECTED] = len(batch.rows) - len(self.rows)
            self.ignored = {index for index, column in enumerate(self.columns) if not column.filled().any()}
            merged = self.ignored & {left for (_, left), _ in sheet.merged}
            self.ignored -= {index for index in merged if any(self.labels(index))}
        if any(TOTAL.fullmatch(plain(cell)) for cell in self._last_row()):
            raise InputError(f"row {self.rows[-1]} looks like a total, and not a policy; remove it")
        self._check_headings()
        if sheet.hides_errors and sheet.empty_rows:
            warn(
                f"{self.name} has rows that read as empty. In this kind of workbook so does a row of errors, "
                "such as #REF!. Save it as xlsx, where the two can be told apart"
            )

    @property
    def unselected(self) -> np.ndarray:
        """The rows that `where` left out."""
        return np.delete(self._all_rows.rows, np.searchsorted(self._all_rows.rows, self.rows))

    def _last_row(self) -> list[str]:
        """The texts of the last row's cells, without the empty ones."""
        cells = (column.take(slice(-1, None)).texts().to_pylist() for column in self.columns)
        return [text for texts in cells for text in texts if text]

    def _selected(self, where: Mapping[str, Sequence[str]]) -> np.ndarray:
        """A mask of the rows that `where` keeps."""
        selected = np.ones(len(self.rows), bool)
        for heading, wanted in where.items():
            if (index := find(heading, self.headings)) is None:
                known = listing(filter(None, self.headings))
                raise InputError(f"has no column {heading!r}, which where names. Its columns: {known}")
            texts, codes = self._coded_labels(index)
            keys, wanted_keys = list(map(label_key, texts)), set(map(label_key, wanted))
            selected &= np.array([key in wanted_keys for key in keys])[codes]
            has = f"Its column {heading} has {listing(map(repr, texts), 20)}"
            if not selected.any():
                raise InputError(f"has no row that where selects. {has}")
            if absent := [repr(label) for label in wanted if label_key(label) not in keys]:
                warn(f"{self.name} has no row with {listing(absent)}, which where lists. {has}")
        return selected

    def _check_headings(self) -> None:
        first = next(index for index, heading in enumerate(self.headings) if heading)
        for index, heading in enumerate(self.headings[first:], first):  # any before it count the rows
            if not heading and (filled := self.columns[index].filled()).any():
                raise InputError(
                    f"row {self.rows[filled.argmax()]} has a value in column {index + 1}, "
                    "which has no heading. A number with a comma, if it is not quoted, can cause that"
                )
        keys = Counter(map(key_of, filter(None, self.headings)))
        if twice := [heading for heading in self.headings if keys[key_of(heading)] > 1]:
            raise InputError(f"has two columns headed {twice[-1]}")

    def check_rows_are_policies(self, parameters: Collection[int]) -> None:
        """Refuse a row, such as a footnote, that has nothing in any of the columns `parameters`."""
        filled = np.logical_or.reduce([self.columns[index].filled() for index in parameters])
        if len(parameters) > 1 and not filled.all():
            place = int(filled.argmin())
            cells = (column.take(slice(place, place + 1)).texts()[0].as_py() for column in self.columns)
            raise InputError(
                f"row {self.rows[place]}, {next(filter(None, cells))!r}, is empty in every parameter's "
                "column. If it is a note and not a policy, remove it"
            )

    def add_faults(self, faults: Faults, index: int, places: np.ndarray, reasons: Iterable[str]) -> None:
        """Record a fault for each of `places` in one column."""
        heading = self.headings[index]
        lines = (f"{self.name}, row {self.rows[k]}, column {heading}{why}" for k, why in zip(places, reasons))
        faults.add_some(lines, len(places), f"in {self.name}, column {heading}")

    def ids(self, index: int, faults: Faults) -> columns.Column:
        """The policies' ids, from column `index`. Empty and repeated ones are added to `faults`."""
        texts = self.columns[index].texts()
        if len(texts.unique()) < len(texts) or not self.columns[index].filled().all():
            ids, first = texts.to_pylist(), dict[str, int]()
            wrong = [k for k, name in enumerate(ids) if not name or first.setdefault(name, k) != k]
            reasons = (
                f": the id {name!r} is also in row {self.rows[first[name]]}" if name else ": the id is empty"
                for name in map(ids.__getitem__, wrong)
            )
            self.add_faults(faults, index, np.array(wrong), reasons)
        packed = np.empty(len(texts), np.dtypes.StringDType())  # a quarter of the size of Python's strings
        for start in range(0, len(texts), _IDS_AT_ONCE):
            part = slice(start, start + _IDS_AT_ONCE)
            packed[part] = texts[part].to_numpy(zero_copy_only=False)
        return columns.Column.from_array(packed)

    def _coded_labels(self, index: int) -> tuple[np.ndarray, np.ndarray]:
        """A column's distinct texts, and each row's index among them. A merged cell labels all its rows."""
        cells, codes = self.columns[index].distinct()
        texts, codes = cells.texts().to_pylist(), codes.copy()
        for (top, left), (bottom, _) in self.sheet.merged:
            first, after = np.searchsorted(self._all_rows.rows, [top + 1, bottom + 2])
            if left == index and top > self._top and first < after:
                label = self._all_rows.columns[index].take(slice(first, first + 1)).texts()[0].as_py()
                texts += [] if label in texts else [label]  # `where` may have left out the row that holds it
                codes[slice(*np.searchsorted(self.rows, [top + 1, bottom + 2]))] = texts.index(label)
        return np.array(texts, object), codes

    def labels(self, index: int) -> columns.Column:
        """Each row's label in column `index`. A workbook's error value, such as #REF!, reads as empty."""
        texts, codes = self._coded_labels(index)
        if isinstance(self.sheet, WorkbookSheet):
            errors = [code for code, text in enumerate(texts) if _ERROR_VALUE.fullmatch(text)]
            if errors:
                warn(f"{self.name}, column {self.headings[index]}: {texts[errors[0]]} was read as no label")
            texts[errors] = ""
        return columns.Column(texts, codes)

    def discard(self, index: int) -> None:
        """Free a column that has been parsed, which in a large file is a good part of the memory."""
        self.columns[index] = Column(None, np.broadcast_to(np.nan, len(self.rows)))

    def has_values(self, index: int) -> bool:
        """Whether a column seems to hold numbers or dates, and so is unlikely to hold labels."""
        sample = list(filter(None, self.columns[index].take(slice(100)).texts().to_pylist()))
        return bool(sample) and all(
            re.search(r"^[^a-z\d]*\d[^a-z]*$|^\d.*\d$", text, re.I) for text in sample
        )

    def prepare_numbers(self, numeric: Collection[int], amounts: Collection[int]) -> None:
        """Take currency signs off the columns `amounts`, and learn the decimal mark from those `numeric`."""
        currencies = set()
        for index in amounts:
            self.columns[index], signs = self.columns[index].without_currency()
            currencies |= {_SAME_CURRENCY.get(sign, sign) for sign in signs}
        if len(currencies) > 1:
            raise InputError(
                f"has amounts in several currencies: {listing(sorted(currencies))}. Convert them to one"
            )
        whole = self.columns
        if NOT_SELECTED in self.set_aside:  # the rows that `where` left out show the file's mark too
            every = enumerate(self._all_rows.columns)
            whole = [column.without_currency()[0] if index in amounts else column for index, column in every]
        self.sheet.learn_marks(whole, numeric)

    def dates(self, dated: Collection[int]) -> list[str]:
        """The distinct cells of the columns `dated`, from which the order of day and month is learnt.

        If the rows that `where` keeps leave that order open, the other rows' cells are given too.
        """

        def texts(among: Sequence[Column]) -> list[str]:
            return [text for index in dated for text in among[index].distinct()[0].texts().to_pylist()]

        kept = texts(self.columns)
        return (
            texts(self._all_rows.columns) if NOT_SELECTED in self.set_aside and order_is_open(kept) else kept
        )

    def in_own_unit(
        self, index: int, cells: Column, numbers: np.ndarray, name: str, measure: Measure, unit: Unit | None
    ) -> np.ndarray:
        """Convert a column's `numbers`, in place, to the unit of the parameter `name`.

        `cells` are what they were parsed from, and `unit` is the column's unit if the study states it.
        """
        headed = stated(self.headings[index])
        if unit is None and headed is None:
            self._warn_of_heading(index, name, measure)
        if (unit or headed or PLAIN) == PLAIN:
            return numbers
        below = (row[index] for row in self.sheet.head.rows[self._top + 1 :] if index < len(row))
        if (unit or headed) == "percent" and shown_in_percent(below):
            return numbers
        bare = ~np.isnan(numbers) & ~np.array(list(map(has_own_unit, cells.texts().to_pylist())))
        if not bare.any():
            return numbers
        if unit is None:
            self._check_headed_unit(index, numbers[bare], name, measure)
        factor: Fraction = units.factor_of(unit or headed or PLAIN, name, measure)
        numbers[bare] = [units.scaled(number, factor) for number in numbers[bare].tolist()]
        return numbers

    def _check_headed_unit(self, index: int, numbers: np.ndarray, name: str, measure: Measure) -> None:
        """Refuse a unit that only the heading states, unless the column holds rates that are clearly in it.

        Under "g (%)", 0.75 may be in percent. But a spreadsheet that showed 75% may have saved 0.75.
        """
        heading = self.headings[index]
        headed = stated(heading) or PLAIN
        if measure != "rate":
            hinted = units.hinted_unit(heading, name, measure)
            raise InputError(
                f"its heading says {headed}, but plain numbers are needed. Give its unit under [cases]: "
                + (f"{units_line(name, hinted)} if it is in {hinted}, or " if hinted else "")
                + f"{units_line(name, PLAIN)} to take them as they are, or a number to multiply them by"
            )
        if 0 < np.abs(numbers).max() <= 1:
            raise InputError(
                f"its heading says {headed}, but its values could be plain shares. Say which under [cases]: "
                f"{units_line(name, headed)} or {units_line(name, PLAIN)}"
            )

    def _warn_of_heading(self, index: int, name: str, measure: Measure) -> None:
        """Warn if a heading or the title suggests another unit or meaning than the parameter's own."""
        heading = self.headings[index]
        title = " ".join(as_text(cell) for row in self.sheet.head.rows[: self._top] for cell in row if cell)
        read = f"{self.name}, column {heading}, was read as {name}, just as it stands"
        if why := units.other_meaning(heading, name):
            warn(f"{read}. But {why}. If it is right as it stands, add {units_line(name, PLAIN)} to [cases]")
        elif hinted := units.hinted_unit(heading, name, measure, title[:2000]):
            factor = float(units.factor_of(hinted, name, measure))
            warn(
                f"{read}, though the file suggests another unit. Add {units_line(name, hinted)} to [cases] "
                f"to multiply it by {factor:.6g}, or {units_line(name, PLAIN)} if it is right as it stands"
            )
