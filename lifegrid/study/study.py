"""A checked study, and its cells."""

import hashlib
import itertools
import json
import math
import re
import struct
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from lifegrid.errors import InputError
from lifegrid.inputs.mortality import OutsideTable, Table
from lifegrid.models.interface import Cell, Cost, Layout, Model, Outputs
from lifegrid.models.kinds import Declared, declared
from lifegrid.models.life import Life
from lifegrid.montecarlo.sampling import Simulation
from lifegrid.study.axes import Axis, as_json

Index = tuple[int, ...]


def digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()


@dataclass(frozen=True)
class Study:
    model: Model
    axes: tuple[Axis, ...]
    constants: Mapping[str, Any]  # with the defaults; an axis overrides them
    simulation: Simulation
    outputs: Outputs
    inputs: dict[Any, Any]  # the tables and curves that parameters name

    @property
    def shape(self) -> tuple[int, ...]:
        return tuple(map(len, self.axes))

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @cached_property
    def _own(self) -> dict[str, Declared]:
        return declared(self.model.parameters)

    @cached_property
    def longest_term(self) -> int:
        return max(int(term) for (term,) in self.combinations(["term"]))

    def meaning(self, name: str) -> str:
        """A parameter's meaning, in a few words."""
        declaration = (declared(Life) | self._own).get(name)
        return re.split(r"[.:] ", declaration.meaning)[0] if declaration else name

    def settings(self, index: Index) -> dict[str, Any]:
        """Every parameter's value in one cell."""
        settings = dict(self.constants)
        for axis, position in zip(self.axes, index):
            for name, values in axis.settings.items():
                settings[name] = values[position]
        return settings

    def combinations(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """Each different set of values that these parameters take together."""
        parts = []
        for axis in self.axes:
            if own := [name for name in names if name in axis.settings]:
                parts.append(
                    [dict(zip(own, row)) for row in dict.fromkeys(zip(*(axis.settings[n] for n in own)))]
                )
        for chosen in itertools.product(*parts):
            settings = {name: value for part in chosen for name, value in part.items()}
            yield tuple(settings[name] if name in settings else self.constants[name] for name in names)

    def _parameters(self, settings: Mapping[str, Any]) -> Any:
        values = {}
        for name, declaration in self._own.items():
            value = settings[name]
            if isinstance(value, tuple):  # a shorter term takes the start of a schedule
                value = value[: declaration.kind.entries(settings["term"])]
            elif not isinstance(value, float | str | None):
                value = self.inputs.get(value, value)
            values[name] = value
        return self.model.parameters(**values)

    def cell(self, index: Index) -> Cell[Any]:
        """Raises OutsideTable."""
        s = self.settings(index)
        q = self.inputs[s["mortality"]].rates(s["age"], s["term"], s["mortality_year"], s["issue_year"])
        return Cell(self._parameters(s), q, s["mortality_scale"], self.simulation, self.outputs)

    def cost(self, index: Index) -> Cost:
        settings = self.settings(index)
        return self.model.cost(self._parameters(settings), settings["term"], self.outputs)

    def layout(self) -> Layout:
        """The outputs of a cell of the longest term, which has room for all the others'."""
        settings = self.settings((0,) * len(self.axes)) | {"term": self.longest_term}
        return self.model.layout(self._parameters(settings), self.longest_term, self.outputs)

    def require_a_cell_in_table(self) -> None:
        reason = None
        for source, *life in self.combinations(["mortality", "age", "term", "mortality_year", "issue_year"]):
            try:
                self.inputs[source].rates(*life)
                return
            except OutsideTable as error:
                reason = reason or error
        raise InputError(f"no cell can be valued: {reason}")

    @cached_property
    def twins(self) -> list[int]:
        """For each case, the first one with the same parameters. Empty if no two are the same."""
        if not self.axes or self.axes[0].name != "case":
            return []
        first: dict[tuple[Any, ...], int] = {}
        cases = self.axes[0]
        rows = zip(*cases.settings.values()) if cases.settings else [()] * len(cases)
        twins = [first.setdefault(row, position) for position, row in enumerate(rows)]
        return twins if len(first) < len(twins) else []

    def key(self, cell: Cell[Any]) -> str:
        """Equal for two cells, in any studies, only if their numbers are bound to be equal."""
        own = json.dumps([self._shared_key, as_json(cell.parameters)], sort_keys=True).encode()
        rates = struct.pack(f"<{cell.term + 1}d", cell.mortality_scale, *cell.table_q)
        return hashlib.sha256(own + rates).hexdigest()[:24]

    @cached_property
    def _shared_key(self) -> str:
        return digest([self.model.name, self.model.method, as_json(self.simulation), self._chosen_outputs()])

    def _chosen_outputs(self) -> dict[str, list[str]]:
        defaults = self.model.outputs
        return {key: list(chosen) for key, chosen in self.outputs.items() if chosen != defaults[key].default}

    def describe(self, defaults: bool = True) -> dict[str, Any]:
        """The study in plain types, with a digest of what was read from each file."""
        varying = {name for axis in self.axes for name in axis.settings}
        declarations = declared(Life) | self._own
        description: dict[str, Any] = {
            "model": self.model.name,
            "method": self.model.method,
            "axes": [axis.name for axis in self.axes],
            "grid": {a.name: _all_as_json(a.settings[a.name]) for a in self.axes if a.name != "case"},
            "parameters": {
                name: as_json(self.constants[name])
                for name, declaration in declarations.items()
                if name not in varying
                and self.constants[name] is not None
                and (defaults or self.constants[name] != declaration.default)
            },
            "simulation": vars(self.simulation) if defaults else as_json(self.simulation),
            "outputs": {k: list(v) for k, v in self.outputs.items()} if defaults else self._chosen_outputs(),
            "inputs": {
                _name_of(source): content.digest if isinstance(content, Table) else digest(as_json(content))
                for source, content in self.inputs.items()
                if getattr(source, "file", None)
            },
        }
        for axis in self.axes:
            if axis.name == "case":
                settings = {name: _all_as_json(values) for name, values in axis.settings.items()}
                description["cases"] = {"rows": len(axis), "parameters": sorted(settings)}
                description["inputs"]["cases"] = digest([axis.labels, settings, axis.notes])
        return description

    def under_method(self, method: int) -> "Study":
        """The same study as an earlier release saw it, with that release's fingerprint and keys."""
        return replace(self, model=replace(self.model, method=method))

    @cached_property
    def fingerprint(self) -> str:
        """Of all that decides the numbers. Defaults are left out, so that a new parameter changes none."""
        return digest(self.describe(defaults=False))


def _all_as_json(values: Iterable[Any]) -> list[Any]:
    return [value if isinstance(value, int | float) else as_json(value) for value in values]


def _name_of(source: Any) -> str:
    name = as_json(source)
    return name if isinstance(name, str) else ", ".join(name.values())
