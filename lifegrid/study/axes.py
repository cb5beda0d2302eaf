"""The axes of a grid, and how values are written as labels and as JSON."""

import dataclasses
import json
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from datetime import date
from decimal import Decimal
from typing import Any, NamedTuple

import numpy as np

from lifegrid.columns import Column
from lifegrid.errors import Faults, InputError
from lifegrid.inputs.locations import redact
from lifegrid.inputs.tables.frames import is_frame
from lifegrid.parameters.kinds import Kind, Number, is_list, parse_table

MOST_CELLS = 10_000_000  # of [grid]
MOST_CELLS_IN_ALL = 200_000_000  # with the cases and the stresses


class Origin(NamedTuple):
    """Where the cases came from."""

    file: str
    rows: np.ndarray  # as the user's editor numbers them
    headings: Mapping[str, str]  # of the columns that were given a name
    without_effect: Sequence[str]  # the headings of those that have no effect, though nobody said so
    sheet: str
    set_aside: Mapping[str, int]  # how many rows below the headings are no cases, by reason, such as "empty"
    unselected: np.ndarray  # the rows that `where` left out

    @property
    def rows_in_file(self) -> int:
        """All the rows below the headings: the cases, and those set aside."""
        return len(self.rows) + sum(self.set_aside.values())


@dataclass(frozen=True)
class Axis:
    """One dimension of the result. A grid axis sets one parameter; the axis of cases sets several."""

    name: str
    labels: Column
    settings: Mapping[str, Column]  # each parameter's value at each position
    notes: Mapping[str, Column] = field(default_factory=dict)  # the cases' other columns
    origin: Origin | None = None

    def __len__(self) -> int:
        return len(self.labels)

    def columns(self) -> dict[str, Column]:
        """The axis's further coordinates: the other parameters that it sets, and the cases' other columns."""
        settings = {name: labels_for(values) for name, values in self.settings.items() if name != self.name}
        return {**settings, **self.notes}


def shown(value: Any, most: int = 70) -> str:
    """A user's value, for a message."""
    if is_frame(value):
        return f"a {type(value).__name__}"
    try:
        text = json.dumps(
            value, ensure_ascii=False, default=lambda part: shown(part) if is_frame(part) else str(part)
        )
    except (TypeError, ValueError):
        text = str(value)
    text = redact(text)
    return text if len(text) <= most else text[: most - 3] + "..."


def as_json(value: Any) -> Any:
    """A parsed value in plain types. Fields at their defaults are left out, so new ones change nothing.

    So are fields that take no part in equality, such as a note on how a file was read.
    """
    if dataclasses.is_dataclass(value):
        given = {
            own.name: as_json(item)
            for own in dataclasses.fields(value)
            if own.compare and (item := getattr(value, own.name)) != own.default
        }
        return given["file"] if list(given) == ["file"] else given
    if isinstance(value, date):
        return value.isoformat()
    return [as_json(item) for item in value] if isinstance(value, tuple) else value


def labels_for(column: Column) -> Column:
    """A column's values as labels: numbers if all are numbers, and otherwise all text."""
    numeric = column.values.dtype.kind in "if" or set(map(type, column.values)) <= {int, float}
    return column if numeric else column.map(as_label)


def as_label(parsed: Any) -> str:
    if isinstance(value := as_json(parsed), dict):
        return ", ".join(item if key == "file" else f"{key}={item}" for key, item in value.items())
    return str(value).lower() if isinstance(value, bool) else str(value)


@dataclass(frozen=True)
class Range:
    """A { start, stop, step } before its values are listed. In decimal, so 0.01 + 2 × 0.01 is 0.03."""

    start: Decimal
    step: Decimal
    count: int


def axis_values(value: Any) -> Sequence[Any] | Range:
    """What a key of [grid] lists, before any value is checked."""
    if isinstance(value, Mapping) and not {"start", "stop", "step"}.isdisjoint(value):
        keys = ("start", "stop", "step")
        parsed = parse_table(value, dict.fromkeys(keys, Number()), required=keys)
        start, stop, step = (Decimal(repr(parsed[key])) for key in keys)
        if step == 0 or (stop - start) / step < 0:
            raise InputError("is an empty range: its step never leads from start to stop")
        return Range(start, step, int((stop - start) / step) + 1)
    if is_frame(value) and value.ndim == 2:
        if value.shape[1] != 1:
            raise InputError(
                "a DataFrame here must have one column. For several parameters at once, use cases"
            )
        value = value.iloc[:, 0]
    if not is_list(value):
        raise InputError("must be a list, or { start, stop, step }. A single value goes under [parameters]")
    if len(value) == 0:
        raise InputError("is an empty axis; list at least one value")
    return list(getattr(value, "array", value)) if not isinstance(value, range) else value


def size_of(values: Sequence[Any] | Range) -> int:
    return values.count if isinstance(values, Range) else len(values)


def laid_out(values: Sequence[Any] | Range, ends_only: bool = False) -> Sequence[Any]:
    """An axis's values. With `ends_only`, only a range's first and last, which are enough to check it."""
    if not isinstance(values, Range):
        return (
            list(dict.fromkeys([values[0], values[-1]]))
            if ends_only and isinstance(values, range)
            else values
        )
    places = sorted({0, values.count - 1}) if ends_only else range(values.count)
    return [float(values.start + k * values.step) for k in places]


def parse_axis(name: str, kind: Kind, values: Sequence[Any], faults: Faults) -> Axis:
    """The axis of the values that are good. The others are added to `faults`."""
    parsed, wrong = [], 0
    for value in values:
        try:
            parsed.append(kind.parse(value))
        except InputError as error:
            for fault in error.faults:
                faults.add(f"grid.{name} has {shown(value)}: {fault}")
            if (wrong := wrong + 1) == 8:
                break
    for value, count in Counter(parsed).most_common(5):
        if count > 1:
            faults.add(f"grid.{name} repeats {shown(as_json(value))}")
    column = Column.of(parsed)
    return Axis(name, labels_for(column), {name: column})
