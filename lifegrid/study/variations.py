"""Parameters that go by a column, and stresses on parameters."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from functools import lru_cache
from typing import Any, NamedTuple

from lifegrid.errors import Faults, InputError, listing, suggestion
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
    column: str
    values: tuple[tuple[str, Any], ...]  # by label

    def as_json(self) -> dict[str, Any]:
        return {"by": self.column, "values": {label: as_json(value) for label, value in self.values}}


class Along(NamedTuple):
    """A parameter's value at each position of one axis."""

    axis: int
    values: Sequence[Any]


@dataclass(frozen=True)
class Change:
    """What a stress does to a number, or to each number of a schedule."""

    times: float = 1.0
    plus: float = 0.0

    def __call__(self, value: Any) -> Any:
        return _changed(value, self.times, self.plus)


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
    """In a part of a mixed book a stress may be empty, since it may be for the other parts."""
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
    if not isinstance(value, Mapping) or {"times", "plus"}.isdisjoint(value):
        return parse_setting(kind, value)
    if not isinstance(kind, Number) and not kind.schedule:
        raise InputError(
            f"is not a number. Give it a new value, or stress {_INSTEAD.get(name, 'one that is')}"
        )
    return Change(**parse_table(value, {"times": Number(), "plus": Number()}))


def look_up(name: str, by: By, axes: Sequence[Axis], faults: Faults) -> Along | None:
    """None if it has faults."""
    if (found := _column(by.column, axes)) is None:
        known = [heading for axis in axes for heading in (*axis.settings, *axis.notes)]
        faults.add(
            f"{name} goes by {by.column!r}, which is no column of the cases, nor an axis; "
            f"{suggestion(by.column, known)}"
        )
        return None
    number, cells = found
    listed, loosely = dict(by.values), {label_key(label): value for label, value in by.values}
    if len(loosely) < len(listed):  # labels that differ only in case are then told apart
        loosely = {}
    texts = {cell: as_text(cell) for cell in set(cells)}
    values = {cell: listed.get(text, loosely.get(label_key(text))) for cell, text in texts.items()}
    if None not in values.values():
        return Along(number, list(map(values.get, cells)))
    origin, wrong = axes[number].origin, [k for k, cell in enumerate(cells) if values[cell] is None]
    faults.add_some(
        (
            (f"{origin.file}, row {origin.rows[k]}, column {by.column}" if origin else f"grid.{by.column}")
            + f": {name} has no value for {texts[cells[k]]!r}. It lists {listing(listed, 12)}"
            for k in wrong
        ),
        len(wrong),
        f"rows for which {name} has no value",
    )
    return None


def _column(heading: str, axes: Sequence[Axis]) -> tuple[int, Sequence[Any]] | None:
    for number, axis in enumerate(axes):
        columns = {**axis.settings, **axis.notes, **({"id": axis.labels} if axis.origin else {})}
        names = {own: name for name, own in axis.origin.headings.items()} if axis.origin else {}
        for offered in ({name: name for name in columns}, names):
            if (index := find(heading, list(offered))) is not None:
                cells = columns[list(offered.values())[index]]
                return number, cells if isinstance(cells[0], str) else labels_for(cells)
    return None
