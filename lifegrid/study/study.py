"""A checked study, and its cells."""

import hashlib
import json
import math
import re
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, NamedTuple, cast

import numpy as np

from lifegrid.cell_by_cell import Cell, CellByCell
from lifegrid.columns import Column, distinct_rows
from lifegrid.contract import Cells, Layout, Model, Outputs
from lifegrid.errors import InputError, counted, listing
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.montecarlo.sampling import Simulation
from lifegrid.parameters.kinds import Kind
from lifegrid.study.axes import Axis, as_json
from lifegrid.study.grid import Grid, Setting
from lifegrid.study.variations import BASE, Along, By, Stress

Index = tuple[int, ...]
_ROWS_AT_ONCE = 100_000


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


class Totals(NamedTuple):
    """A study's [totals]."""

    by: tuple[str, ...]  # columns of the cases
    groups: Column  # the number of each case's group, counted in order of appearance
    outputs: Outputs  # the switches of [outputs] that are on for the totals alone


@dataclass(frozen=True)
class Study:
    """A model, its parameters over a grid, and what has been read from the study's files."""

    model: Model
    axes: tuple[Axis, ...]
    constants: Mapping[str, Any]  # with the defaults; an axis overrides them
    simulation: Simulation
    outputs: Outputs
    inputs: dict[Any, Any]  # the tables and curves that parameters name
    stresses: Mapping[str, Stress] = field(default_factory=dict)  # the last axis, if there are any
    looked_up: Mapping[By, Along] = field(default_factory=dict)
    totals: Totals | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def cases(self) -> Axis | None:
        return self.axes[0] if self.axes and self.axes[0].name == "case" else None

    @cached_property
    def longest_term(self) -> int:
        return self.model.longest_term(self.sweep)

    def meaning(self, name: str) -> str:
        """A parameter's meaning, in a few words."""
        declaration = self.model.declarations.get(name)
        return re.split(r"[.:] ", declaration.meaning)[0] if declaration else name

    @cached_property
    def file_parameters(self) -> list[str]:
        """The parameters whose values may name files."""
        kinds = ((name, declaration.kind) for name, declaration in self.model.declarations.items())
        return [name for name, kind in kinds if type(kind).load is not Kind.load]

    @cached_property
    def written_grid(self) -> Grid:
        """The parameters as the study gives them, where a file is only named."""

        def looked_up(settings: Mapping[str, Any]) -> dict[str, Setting]:
            return {name: self.looked_up.get(how, how) for name, how in settings.items()}

        base = dict.fromkeys(self.model.declarations) | looked_up(self.constants)
        for number, axis in enumerate(self.axes):
            base |= {name: Along(number, values) for name, values in axis.settings.items()}
        stresses = list(map(looked_up, self.stresses.values()))
        return Grid(self.shape, base, stresses, self.simulation, self.outputs)

    @cached_property
    def grid(self) -> Grid:
        """The parameters as a model gets them, with each file's contents. `inputs` must be filled first."""

        def read(how: Setting) -> Setting:
            if isinstance(how, Along):
                return Along(how.axis, how.values.map(self.inputs.get))
            return self.inputs.get(how)

        def with_contents(settings: Mapping[str, Setting]) -> dict[str, Setting]:
            return {
                name: read(how) if name in self.file_parameters else how for name, how in settings.items()
            }

        written = self.written_grid
        stresses = list(map(with_contents, written.stresses))
        return replace(written, base=with_contents(written.base), stresses=stresses)

    def cells(self, numbers: np.ndarray | None = None) -> Cells:
        """The cells with these numbers, or all. They are numbered with the last axis running fastest."""
        return self.grid.cells(numbers)

    def cell(self, index: Index) -> Cell[Any]:
        """One cell, for a model's own steps. Raises OutsideTable."""
        return cast(CellByCell, self.model).cell(self.grid.part([slice(k, k + 1) for k in index]).cells())

    def sections(self, names: Sequence[str], as_written: bool = False) -> Iterator[tuple[str, bool, Cells]]:
        """As `Grid.sections`, with each stress's label."""
        grid, labels = self.written_grid if as_written else self.grid, list(self.stresses) or [BASE]
        for stress, by_case, cells in grid.sections(names, self.cases is not None):
            yield labels[stress], by_case, cells

    def sweep(self, names: Sequence[str]) -> Iterator[Cells]:
        """Blocks that together hold every set of values that these parameters take."""
        return (cells for _, _, cells in self.sections(names))

    def combinations(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """The sets of values, as written, that these parameters take together. One may come twice."""
        for _, _, cells in self.sections(names, as_written=True):
            yield from cells.distinct(names)[0]

    def layout(self, outputs: Outputs) -> Layout:
        return self.model.layout(replace(self.cells(np.zeros(1, int)), outputs=outputs), self.sweep)

    @property
    def outputs_with_totals(self) -> Outputs:
        """All that the model must work out, for the cells and for the totals."""
        return {**self.outputs, **(self.totals.outputs if self.totals else {})}

    def require_a_cell_in_table(self) -> None:
        reason = None
        for cells in self.sweep(self.model.life_parameters):
            for start in range(0, len(cells), 256):
                rates = self.model.death_rates(cells.take(slice(start, start + 256)))
                if not all(isinstance(own, OutsideTable) for own in rates):
                    return
                reason = reason or rates[0]
        raise InputError(f"no cell can be valued: {reason}")

    @cached_property
    def first_duplicates(self) -> np.ndarray | None:
        """For each case, the first one with the same parameters. None if no two are the same."""
        if self.cases is None:
            return None
        looked_up = (values for axis, values in self.looked_up.values() if axis == 0)
        columns = (column.unique() for column in (*self.cases.settings.values(), *looked_up))
        firsts, groups = distinct_rows(columns, len(self.cases))
        return firsts[groups] if len(firsts) < len(groups) else None

    @cached_property
    def shared_key(self) -> str:
        """A digest of what decides the numbers of all cells alike."""
        model = [self.model.name, self.model.method, as_json(self.simulation), self._outputs(defaults=False)]
        return digest([*model, self.model.provenance["fingerprint"]] if self.model.provenance else model)

    def _outputs(self, defaults: bool) -> dict[str, Any]:
        choices = self.model.outputs
        return {
            key: as_json(chosen)
            for key, chosen in self.outputs.items()
            if defaults or key not in choices or chosen != choices[key].default
        }

    def describe(self, defaults: bool = True) -> dict[str, Any]:
        """The study in plain types, with a digest of what was read from each file."""
        varying = {name for axis in self.axes for name in axis.settings}
        description: dict[str, Any] = {
            "model": self.model.name,
            "method": self.model.method,
            "axes": [axis.name for axis in self.axes],
            "grid": {
                a.name: list(map(as_json, a.settings[a.name])) for a in self.axes if a.name in a.settings
            },
            "parameters": {
                name: _setting_as_json(self.constants[name])
                for name, declaration in self.model.declarations.items()
                if name not in varying
                and self.constants[name] is not None
                and (defaults or self.constants[name] != declaration.default)
            },
            "simulation": vars(self.simulation) if defaults else as_json(self.simulation),
            "outputs": self._outputs(defaults),
            "inputs": {
                _name_of(source): getattr(content, "digest", None) or digest(as_json(content))
                for source, content in self.inputs.items()
                if getattr(source, "file", None)
            },
        }
        if self.cases is not None:
            description["cases"] = {"rows": len(self.cases), "parameters": sorted(self.cases.settings)}
            description["inputs"]["cases"] = self._cases_digest
        if self.stresses:
            stresses = [(label, stress) for label, stress in self.stresses.items() if label != BASE]
            description["grid"]["stress"] = list(self.stresses)
            description["stresses"] = {
                label: {name: _setting_as_json(how) for name, how in stress.items()}
                for label, stress in stresses
            }
        if self.totals is not None:
            description["totals"] = {"by": list(self.totals.by), **self.totals.outputs}
        if self.model.provenance:
            description["product"] = (
                self.model.provenance if defaults else self.model.provenance["fingerprint"]
            )
        return description

    @cached_property
    def _cases_digest(self) -> str:
        """The `digest` of [labels, settings, notes]. Its JSON is never held whole."""
        assert self.cases is not None
        found = hashlib.sha256(b"[")
        _hash_as_json(found, self.cases.labels)
        for columns in (self.cases.settings, self.cases.notes):
            found.update(b", {")
            for number, name in enumerate(sorted(columns)):
                found.update(f"{', ' if number else ''}{json.dumps(name)}: ".encode())
                _hash_as_json(found, columns[name])
            found.update(b"}")
        found.update(b"]")
        return found.hexdigest()

    @property
    def readings(self) -> dict[str, str]:
        """A line on how each input was read."""
        lines = {}
        if self.cases is not None and (origin := self.cases.origin) is not None:
            columns = [
                name if name == own else f"{name} from {own!r}" for name, own in origin.headings.items()
            ]
            labels = [repr(heading) for heading in self.cases.notes if heading not in origin.headings]
            parts = [
                origin.sheet and f"sheet {origin.sheet}",
                counted(len(self.cases), "case"),
                listing(columns),
            ]
            parts.append(f"labels {listing(labels)}" if labels else "")
            lines[str(origin.file)] = "; ".join(filter(None, parts))
        for source, content in self.inputs.items():
            if getattr(source, "file", None):
                lines[_name_of(source)] = "; ".join(
                    filter(None, [content.note, getattr(content, "shape", "")])
                )
        return lines

    def fingerprint_in(self, stored: Mapping[str, Any]) -> str:
        """The fingerprint that this study would have had from the release that wrote a stored description."""
        description, record = self.describe(defaults=False), stored.get("product", {})
        if "fingerprint" not in record and self.model.matches_record(record):
            description["product"] = record
        return digest(description | {"method": stored["method"]})

    @cached_property
    def fingerprint(self) -> str:
        """A digest of all that decides the numbers. Defaults are left out, so a new one changes nothing."""
        return digest(self.describe(defaults=False))


def _setting_as_json(value: Any) -> Any:
    return value.as_json() if isinstance(value, By) else as_json(value)


def _hash_as_json(found: Any, column: Column) -> None:
    """Add the JSON of a column's list of values to a hash. Values that repeat are written out only once."""
    repeats = 16 * len(column.values) < len(column)
    if repeats:
        column = column.map(lambda value: json.dumps(as_json(value), sort_keys=True))
    for start in range(0, len(column), _ROWS_AT_ONCE):
        rows = column.take(slice(start, start + _ROWS_AT_ONCE)).array().tolist()
        text = ", ".join(rows) if repeats else json.dumps(rows, sort_keys=True, default=as_json)[1:-1]
        found.update(f"{', ' if start else '['}{text}".encode())
    found.update(b"]")


def _name_of(source: Any) -> str:
    name = as_json(source)
    return name if isinstance(name, str) else ", ".join(map(str, name.values()))
