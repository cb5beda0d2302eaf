"""Parameters that are looked up by a column's label, and stresses on parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from lifegrid.columns import Column
from lifegrid.errors import Faults, InputError, listing, nearest, suggestion
from lifegrid.inputs.policies.headings import find
from lifegrid.inputs.tables import as_text
from lifegrid.inputs.tables.headings import label_key
from lifegrid.parameters.kinds import Dates, Kind, Number, Ongoing, parse_table
from lifegrid.parameters.parameter import Parameter
from lifegrid.study.axes import Axis, as_json, labels_for, shown

BASE = "base"
_INSTEAD = {"mortality": "mortality_scale", "curve": "curve_shift"}


@dataclass(frozen=True)
class By:
    """A parameter that is looked up by a column: a value for each of that column's labels."""

    column: str
    values: tuple[tuple[str, Any], ...]  # by label

    def as_json(self) -> dict[str, Any]:
        return {"by": self.column, "values": {label: as_json(value) for label, value in self.values}}


class Along(NamedTuple):
    """A parameter's value at each position of one axis."""

    axis: int
    values: Column


@dataclass(frozen=True)
class Change:
    """What a stress does to a number, or to each number of a schedule."""

    times: float = 1.0
    plus: float = 0.0

    def __call__(self, value: Any) -> Any:
        return _changed(value, self.times, self.plus)

    def applied_to(self, column: Column) -> Column:
        """Apply the change to a whole column. Numbers of a few decimals are changed all at once."""
        if column.values.dtype != float or column.is_constant:
            return column.map(self)
        column = column.compact() if len(column.values) > len(column) else column
        changed = np.full(len(column.values), np.nan)
        for decimals in (6, 2):
            left = np.flatnonzero(np.isnan(changed))
            changed[left] = self._in_integers(column.values[left], decimals)
        left = np.flatnonzero(np.isnan(changed))
        changed[left] = list(map(self, column.values[left].tolist()))
        return Column(changed, column.codes)

    def _in_integers(self, values: np.ndarray, decimals: int) -> np.ndarray:
        """Apply the change in exact integers, which round as decimals do. NaN where they are not exact."""
        times, plus = Decimal(repr(self.times)).scaleb(-decimals), Decimal(repr(self.plus))
        shift = -min(0, int(times.as_tuple().exponent), int(plus.as_tuple().exponent))
        factor, addend = float(times.scaleb(shift)), float(plus.scaleb(shift))
        if shift > 22 or max(abs(factor), abs(addend)) >= 2**52:  # 10^22 is the last exact power of ten
            return np.full(len(values), np.nan)
        units = np.rint(np.clip(values, -1e15, 1e15) * 10**decimals)
        exact = (units / 10**decimals == values) & (np.abs(units) < min(1e15, 2**52 / max(abs(factor), 1)))
        return np.where(exact, (units * factor + addend) / float(10**shift) + 0.0, np.nan)


@lru_cache(maxsize=4096, typed=True)
def _changed(value: Any, times: float, plus: float) -> Any:
    if isinstance(value, tuple):
        return tuple(_changed(item, times, plus) for item in value)
    if isinstance(value, Ongoing):
        return Ongoing(_changed(value.years, times, plus), _changed(value.then, times, plus))
    if not isinstance(value, int | float):
        return value  # which is refused when the study is checked
    # In decimal, so that 2% plus 1% is the very cell that 3% is.
    exact = Decimal(repr(value)) * Decimal(repr(times)) + Decimal(repr(plus))
    return int(exact) if isinstance(value, int) and exact == int(exact) else float(exact) + 0.0


Stress = Mapping[str, Any]  # each parameter's Change, By or new value


def parse_setting(kind: Kind, value: Any) -> Any:
    """A value of this kind, or { by, values }."""
    if not isinstance(value, Mapping) or {"by", "values"}.isdisjoint(value):
        return kind.parse(value)
    if set(value) != {"by", "values"} or not isinstance(value["values"], Mapping) or not value["values"]:
        raise InputError('must be as in { by = "sex", values = { M = ..., F = ... } }')
    if isinstance(kind, Dates):
        raise InputError("exercise years are the same for all cases")
    given = {str(label).strip(): item for label, item in value["values"].items()}
    return By(str(value["by"]), tuple(parse_table(given, dict.fromkeys(given, kind)).items()))


def parse_stresses(
    table: Mapping[str, Any], parameters: Mapping[str, Parameter], faults: Faults, in_part: bool
) -> dict[str, Stress]:
    """Parse [stresses], with the base first. In a part one may be empty, as it may be for other parts."""
    stresses: dict[str, Stress] = {BASE: {}} if table else {}
    for label, given in table.items():
        if label == BASE or not isinstance(given, Mapping) or not (given or in_part):
            reason = "is the name of the unstressed study" if label == BASE else "must change a parameter"
            faults.add(
                f'stresses.{label}: {reason}. Write [stresses.NAME], and under it r = {{ plus = "1%" }}'
            )
            continue
        stress: dict[str, Any] = {}
        for name, value in given.items():
            with faults.at(f"stresses.{label}.{name} = {shown(value)}"):
                if name not in parameters:
                    raise InputError(f"unknown key; {suggestion(name, parameters)}")
                stress[name] = _parse_stress(name, parameters[name].kind, value)
                if not isinstance(stress[name], Change):
                    stress |= {
                        other: parameters[other].default
                        for other in parameters[name].replaces
                        if other not in given
                    }
        stresses[str(label)] = stress
    return stresses


def _parse_stress(name: str, kind: Kind, value: Any) -> Any:
    if isinstance(kind, Dates):
        raise InputError("exercise years are the same in all cells")
    if not isinstance(value, Mapping) or not any(nearest(key, ("times", "plus"), 0.75) for key in value):
        return parse_setting(kind, value)
    if not isinstance(kind, Number) and not kind.schedule:
        raise InputError(
            f"is not a number. Give it a new value, or stress {_INSTEAD.get(name, 'one that is')}"
        )
    return Change(**parse_table(value, {"times": Number(), "plus": Number()}))


def look_up(name: str, by: By, axes: Sequence[Axis], faults: Faults) -> Along | None:
    """The parameter's value at each position of the axis that has the column. None if it has faults."""
    if (found := find_column(by.column, axes)) is None:
        known = [heading for axis in axes for heading in (*axis.settings, *axis.notes)]
        faults.add(
            f"{name} goes by {by.column!r}, which is no column of the cases, nor an axis; "
            f"{suggestion(by.column, known)}"
        )
        return None
    number, labels = found
    listed, loosely = dict(by.values), {label_key(label): value for label, value in by.values}
    if len(loosely) < len(listed):  # labels that differ only in case are then told apart
        loosely = {}
    texts = labels.map(as_text)
    values = texts.map(lambda text: listed.get(text, loosely.get(label_key(text))))
    if not len(wrong := values.where(lambda value: value is None)):
        return Along(number, values.unique())
    origin = axes[number].origin
    faults.add_some(
        (
            (f"{origin.file}, row {origin.rows[k]}, column {by.column}" if origin else f"grid.{by.column}")
            + f": {name} has no value for {texts[k]!r}. It lists {listing(listed, 12)}"
            for k in wrong
        ),
        len(wrong),
        f"rows for which {name} has no value",
    )
    return None


def find_column(heading: str, axes: Sequence[Axis]) -> tuple[int, Column] | None:
    """The number of the axis that has a column, and its labels. It goes by its name or the file's heading."""
    for number, axis in enumerate(axes):
        columns = {**axis.settings, **axis.notes, **({"id": axis.labels} if axis.origin else {})}
        names = {own: name for name, own in axis.origin.headings.items()} if axis.origin else {}
        for offered in ({name: name for name in columns}, names):
            if (index := find(heading, list(offered))) is not None:
                cells = columns[list(offered.values())[index]]
                return number, cells if isinstance(cells[0], str) else labels_for(cells)
    return None
