"""A book: one policy in each row of a file."""

import json
import math
import re
import warnings
from collections import Counter
from collections.abc import Callable, Collection, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from lifegrid.errors import Faults, InputError, LifegridWarning, listing, suggestion
from lifegrid.inputs.tables import Sheet, as_text, shown_in_percent
from lifegrid.inputs.tables.dates import check_not_half_converted, day_comes_first, read_date
from lifegrid.inputs.tables.units import stated, to_plain
from lifegrid.inputs.text import GUESSED, plain
from lifegrid.models.interface import Model
from lifegrid.models.kinds import NOT_NEGATIVE, Dates, Day, Kind, Number, Schedule, Switch
from lifegrid.study.axes import Axis, Origin
from lifegrid.study.case_headings import (
    Roles,
    columns_line,
    exactly,
    find,
    heading_row,
    key_of,
    resembled,
    roles_of,
    says_more,
)
from lifegrid.study.total_rows import TOTAL, check_no_totals

if TYPE_CHECKING:
    from lifegrid.inputs.tables.columnar import Column, LongSheet

_SWITCHES = dict.fromkeys(["true", "t", "yes", "y", "1", "wahr", "ja", "j", "vrai", "oui"], True)
_SWITCHES |= dict.fromkeys(["false", "f", "no", "n", "0", "falsch", "nein", "faux", "non"], False)


def read_cases(
    options: Mapping[str, Any], folder: str, model: Model, used: Collection[str], faults: Faults
) -> Axis:
    """The axis `case`. `used` are the columns that parameters go by.

    Faults in single cells are added to `faults`; an unreadable file raises.
    """
    kinds = {name: declared.kind for name, declared in model.declarations.items()} | {"count": NOT_NEGATIVE}
    mapped = options.get("columns", {})
    for name in mapped:
        if name not in (*kinds, "id", *used):
            raise InputError(
                f"cases.columns has {name}, which is no parameter; {suggestion(name, [*kinds, 'id'])}"
            )
    from lifegrid.inputs.tables.columnar import chosen_sheet  # Arrow takes a while to import

    def usable(head: Sheet) -> bool:
        return heading_row(head, kinds, mapped.values()) is not None

    with chosen_sheet(options["file"], folder, options.get("sheet"), usable) as sheet:
        head = sheet.head
        if (top := heading_row(head, kinds, mapped.values())) is None:
            first = next((row for row in head.rows if any(cell != "" for cell in row)), [])
            raise InputError(
                f"has no column that is a parameter. Its first row is: {listing(map(as_text, first), 12)}. "
                'Name its columns under [cases], as in columns = { age = "its heading" }'
            )
        book = _Book(options, sheet, top, faults)
    roles = roles_of(book.headings, kinds, options)
    sheet.trust_only([book.columns[index] for name, index in roles.named.items() if name in kinds])
    settings = {
        name: book.parse(i, kinds[name], roles, kinds) for name, i in roles.named.items() if name in kinds
    }
    notes = {book.headings[i]: book.texts(i) for i in roles.labels}
    notes |= {name: book.texts(i) for name, i in roles.named.items() if name not in kinds}
    if "count" in settings:
        notes["count"] = settings.pop("count")
    ids = list(range(len(book.rows))) if roles.id is None else book.ids(roles.id)
    amounts = [name for name in roles.named if getattr(kinds.get(name), "high", 0) == math.inf]
    check_no_totals(book.file, book.rows, ids, [(settings | notes)[name] for name in amounts])

    meant = {find(heading, book.headings) for heading in (*options.get("labels", ()), *used)}
    idle = [index for index in roles.labels if index not in meant]
    _check_labels(book, idle, roles, kinds, model, "columns" in options)
    if head.guessed_encoding and not all(
        str(text).isascii() for texts in (ids, notes, *notes.values()) for text in texts
    ):
        warnings.warn(f"{book.file} {GUESSED}", LifegridWarning, stacklevel=2)
    origin = Origin(
        book.file,
        book.rows,
        {name: book.headings[i] for name, i in ({"id": roles.id} | roles.named).items() if i is not None},
        [book.headings[index] for index in idle],
        head.name,
        {"empty": sheet.empty_rows} if sheet.empty_rows else {},
    )
    return Axis("case", ids, settings, notes, origin=origin)


def _check_labels(
    book: "_Book", idle: list[int], roles: Roles, kinds: Mapping[str, Kind], model: Model, mapped: bool
) -> None:
    """A column that was meant to count must not pass for a label."""
    unset, meant = set(kinds) - set(roles.named), dict[str, str]()
    for index in idle:
        heading, place = book.headings[index], f"{book.file}, column {book.headings[index]}"
        as_label = (
            f"If it is only a label, add labels = [{json.dumps(heading, ensure_ascii=False)}] to [cases]"
        )
        foreign = exactly(heading, model.not_modelled)
        name = (
            None
            if mapped or foreign
            else resembled(heading, {*unset, *model.not_modelled}, book.has_values(index))
        )
        if (foreign := foreign or name or "") in model.not_modelled:
            fault = f"{place}: {model.not_modelled[foreign]}. {as_label}"
            if foreign == "issue_date":  # new business has one too
                warnings.warn(fault, LifegridWarning, stacklevel=2)
            else:
                book.faults.add(fault)
        elif name == "count" and "weight" in plain(heading):  # it may be the insured's own
            advice = f"If it is the number of policies, add {columns_line({name: heading})} to [cases]"
            warnings.warn(f"{place} has no effect. {advice}. {as_label}", LifegridWarning, stacklevel=2)
        elif name is not None and says_more(heading, name):
            meaning = model.declarations[name].meaning if name in model.declarations else "number of policies"
            book.faults.add(
                f"{place}: did you mean {name}? That is: {meaning}. If this column is in another unit, "
                f"convert it; then head it {name}. {as_label}"
            )
        elif name is not None:
            book.faults.add(f"{place}: did you mean {name}? {as_label}")
            meant.setdefault(name, heading)
    if meant:
        book.faults.add(
            f"{book.file}: if these columns are those parameters, in the same units, add to [cases]: "
            + columns_line(meant)
        )


class _Book:
    def __init__(self, options: Mapping[str, Any], sheet: "LongSheet", top: int, faults: Faults) -> None:
        self.file, self.form, self.sheet, self.faults = (
            options["file"],
            options.get("date_format"),
            sheet,
            faults,
        )
        self.top = top
        self.rows, self.columns = sheet.whole(top + 1)
        if not len(self.rows):
            raise InputError("has headings but no cases")
        self.headings = [as_text(cell) for cell in sheet.head.rows[top]]
        self.headings += [""] * (len(self.columns) - len(self.headings))
        self._check_shape()

    def _check_shape(self) -> None:
        last = [column.take(np.array([len(self.rows) - 1])).texts()[0].as_py() for column in self.columns]
        if any(TOTAL.fullmatch(plain(cell)) for cell in last):
            raise InputError(f"row {self.rows[-1]} looks like a total, and not a policy; remove it")
        for index, heading in enumerate(self.headings):
            # A first column with no name is a row counter.
            if not heading and any(self.headings[:index]) and (filled := self.columns[index].filled()).any():
                raise InputError(
                    f"row {self.rows[filled.argmax()]} has a value in column {index + 1}, which has no "
                    "heading"
                )
        keys = Counter(map(key_of, filter(None, self.headings)))
        if twice := [heading for heading in self.headings if keys[key_of(heading)] > 1]:
            raise InputError(f"has two columns headed {twice[-1]}")

    def texts(self, index: int) -> list[str]:
        cells, codes = self.columns[index].distinct()
        return _spread(cells.texts().to_pylist(), codes)

    def has_values(self, index: int) -> bool:
        """Whether a column holds numbers or dates, which are hardly labels."""
        sample = self.columns[index].take(np.arange(min(len(self.rows), 100))).texts().to_pylist()
        valued = [
            re.search(r"^[^a-z]*\d[^a-z]*$|^\d.*\d$", text, re.I) is not None for text in sample if text
        ]
        return bool(valued) and all(valued)

    def ids(self, index: int) -> list[str]:
        ids = self.columns[index].texts().to_pylist()
        if len(different := set(ids)) < len(ids) or "" in different:
            first_row: dict[str, int] = {}
            wrong = [
                (n, name)
                for n, name in zip(self.rows.tolist(), ids)
                if not name or first_row.setdefault(name, n) != n
            ]
            self.faults.add_some(
                (
                    f"{self.file}, row {n}, column {self.headings[index]}: "
                    + (f"the id {name!r} is also in row {first_row[name]}" if name else "the id is empty")
                    for n, name in wrong
                ),
                len(wrong),
                f"in {self.file}, column {self.headings[index]}",
            )
        return ids

    def parse(self, index: int, kind: Kind, roles: Roles, kinds: Mapping[str, Kind]) -> list[Any]:
        """Each different cell is parsed once, and plain numbers all together. A wrong cell gives None."""
        place = f"{self.file}, column {self.headings[index]}"
        cells, codes = self.columns[index].distinct()
        values, others = np.full(codes.max() + 1, None, object), np.arange(codes.max() + 1)
        unit = None
        if isinstance(number := kind.item if isinstance(kind, Schedule) else kind, Number):
            numbers = self.sheet.numbers(cells)
            if unit := self._unit(index):
                numbers = self._in_unit(index, cells, numbers, unit, number.rate)
            good = number.accepts(numbers)
            values[good], others = (
                (numbers[good].astype(int) if number.whole else numbers[good] + 0.0),
                others[~good],
            )
        reasons = {}
        with self.faults.at(place):
            if isinstance(kind, Dates):
                raise InputError("exercise years are the same for all cases; list them under [grid]")
            read = self._dates(cells, roles, kinds) if isinstance(kind, Day) else self._reader(kind)
            for code, text in zip(others.tolist(), cells.take(others).texts().to_pylist()):
                try:
                    if not text:
                        raise InputError("is empty; every case needs a value")
                    values[code] = read(f"{text}%" if unit and not text.endswith("%") else text)
                except InputError as error:
                    reasons[code] = f"{text!r}: {error}"
        wrong = np.flatnonzero(np.isin(codes, list(reasons)))
        self.faults.add_some(
            (
                f"{self.file}, row {self.rows[k]}, column {self.headings[index]}, {reasons[codes[k]]}"
                for k in wrong
            ),
            len(wrong),
            f"in {place}",
        )
        return _spread(values, codes)

    def _unit(self, index: int) -> str | None:
        """The one that the heading states, unless a workbook's number format has applied it already."""
        unit = stated(self.headings[index])
        below = (row[index] for row in self.sheet.head.rows[self.top + 1 :] if index < len(row))
        return None if unit == "percent" and shown_in_percent(below) else unit

    def _in_unit(self, index: int, cells: "Column", numbers: np.ndarray, unit: str, rate: bool) -> np.ndarray:
        """Under "g (%)", 0.75 may be in percent. But a spreadsheet that showed 75% may have saved 0.75."""
        signed = np.array([text.endswith(("%", "‰")) for text in cells.texts().to_pylist()])
        bare = ~signed & ~np.isnan(numbers)
        if not rate and bare.any():
            raise InputError(
                f"column {self.headings[index]}: its heading says {unit}, but plain numbers are needed. "
                "Convert them if they are not, and take the unit out of the heading"
            )
        if 0 < np.abs(numbers[bare]).max(initial=0) <= 1:
            raise InputError(
                f"column {self.headings[index]}: its heading says {unit}, but its values could be plain "
                "shares. Write them with a % sign each, or as plain shares under a heading with no unit"
            )
        return np.array([to_plain(x, unit) if own else x for x, own in zip(numbers.tolist(), bare)])

    def _reader(self, kind: Kind) -> Callable[[str], Any]:
        def read(text: str) -> Any:
            if isinstance(kind, Switch):
                return kind.parse(_SWITCHES.get(plain(text)))
            number = None if text.endswith("%") and "," not in text else self.sheet.number(text)
            return kind.parse(text if number is None else number)

        return read

    def _dates(self, cells: "Column", roles: Roles, kinds: Mapping[str, Kind]) -> Callable[[str], Any]:
        """The file's other dates may tell the order of day and month."""
        check_not_half_converted(cells.texts().to_pylist())
        dated = [self.columns[i] for name, i in roles.named.items() if isinstance(kinds.get(name), Day)]
        texts = (text for column in dated for text in column.distinct()[0].texts().to_pylist())
        day_first = None if self.form else day_comes_first(texts)
        return lambda text: read_date(text, day_first, self.form)


def _spread(values: Sequence[Any] | np.ndarray, codes: np.ndarray) -> list[Any]:
    """Equal cells share one object, which keeps a large book small."""
    return list(np.fromiter(values, object, len(values))[codes].tolist())
