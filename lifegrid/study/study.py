"""A checked study, and its cells."""

import hashlib
import inspect
import itertools
import json
import math
import re
import struct
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from typing import Any

from lifegrid.columns import Column
from lifegrid.contract import Cell, Cells, Cost, Layout, Model, Outputs
from lifegrid.errors import InputError, counted, listing
from lifegrid.inputs.mortality import OutsideTable, Table
from lifegrid.montecarlo.sampling import Simulation
from lifegrid.parameters.kinds import Kind, Ongoing, Schedule
from lifegrid.study.axes import Axis, as_json
from lifegrid.study.variations import BASE, Along, By, Change, Stress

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
    stresses: Mapping[str, Stress] = field(default_factory=dict)  # the last axis, if there are any
    looked_up: Mapping[By, Along] = field(default_factory=dict)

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
        return max(int(term) for (term,) in self.combinations(["term"]))

    def meaning(self, name: str) -> str:
        """A parameter's meaning, in a few words."""
        declaration = self.model.declarations.get(name)
        return re.split(r"[.:] ", declaration.meaning)[0] if declaration else name

    @cached_property
    def _varying(self) -> dict[str, Along]:
        """The parameters that an axis sets, or that go by a column."""
        varying = {name: self.looked_up[by] for name, by in self.constants.items() if by in self.looked_up}
        for number, axis in enumerate(self.axes):
            varying |= {name: Along(number, values) for name, values in axis.settings.items()}
        return varying

    @cached_property
    def _stresses(self) -> list[dict[str, Any]]:
        stresses = self.stresses.values()
        return [{name: self.looked_up.get(how, how) for name, how in stress.items()} for stress in stresses]

    def settings(self, index: Index) -> dict[str, Any]:
        """Every parameter's value in one cell."""
        settings = dict(self.constants)
        for name, (axis, values) in self._varying.items():
            settings[name] = values[index[axis]]
        for name, how in self._stresses[index[-1]].items() if self.stresses else ():
            if isinstance(how, Change):
                settings[name] = how(settings[name])
            else:
                settings[name] = how.values[index[how.axis]] if isinstance(how, Along) else how
        return settings

    def sweep(self, names: Sequence[str]) -> Iterator[tuple[str, bool, Iterator[tuple[Any, ...]]]]:
        """These parameters' values, for each stress and each place on the grid that changes any of them.

        With them come the stress's label, and whether they differ between cases. If so there is a row of
        values for each case, and otherwise only one. A million cases take a fraction of a second.
        """
        for label, stress in zip(self.stresses, self._stresses) if self.stresses else [(BASE, {})]:
            if label != BASE and stress.keys().isdisjoint(names):
                continue
            changes = [how if isinstance(how := stress.get(name), Change) else None for name in names]
            unstressed = [self._varying.get(name, self.constants.get(name)) for name in names]
            sources = [
                own if change else stress.get(n, own) for n, own, change in zip(names, unstressed, changes)
            ]
            axes = {source.axis for source in sources if isinstance(source, Along)}
            by_case = self.cases is not None and 0 in axes
            on_grid, rows = sorted(axes - {0} if by_case else axes), self.shape[0] if by_case else 1
            for positions in itertools.product(*(range(self.shape[axis]) for axis in on_grid)):
                at, columns = dict(zip(on_grid, positions)), list[Iterable[Any]]()
                for source, change in zip(sources, changes):
                    if isinstance(source, Along) and source.axis not in at:
                        columns.append(map(change, source.values) if change else source.values)
                    else:
                        value = source.values[at[source.axis]] if isinstance(source, Along) else source
                        columns.append(itertools.repeat(change(value) if change else value, rows))
                yield label, by_case, zip(*columns)

    def axes_that_set(self, names: Sequence[str]) -> set[int]:
        sources = [part.get(name) for part in (self._varying, *self._stresses) for name in names]
        stressed = {len(self.axes) - 1} if self.stresses else set()
        return {source.axis for source in sources if isinstance(source, Along)} | stressed

    def combinations(self, names: Sequence[str]) -> Iterator[tuple[Any, ...]]:
        """The sets of values that these parameters take together. One may come more than once."""
        for _, _, rows in self.sweep(names):
            yield from dict.fromkeys(rows)

    @cached_property
    def _compound(self) -> list[tuple[str, Schedule | None]]:
        """The parameters that a cell does not take just as they are: schedules, and those that name files."""
        kinds = ((name, declaration.kind) for name, declaration in self.model.own.items())
        return [
            (name, kind.schedule) for name, kind in kinds if kind.schedule or type(kind).load is not Kind.load
        ]

    def _parameters(self, settings: Mapping[str, Any]) -> Any:
        values = {name: settings[name] for name in self.model.own}
        for name, schedule in self._compound:
            value = values[name]
            if schedule is None:
                values[name] = self.inputs.get(value)
            elif isinstance(value, Ongoing):
                values[name] = _first_entries(value, schedule.entries(settings["term"]))
            elif isinstance(value, tuple):  # a shorter term takes the start of a schedule
                values[name] = value[: schedule.entries(settings["term"])]
        return self.model.cell_parameters(values, settings)

    @cached_property
    def _life_names(self) -> list[str]:
        own = inspect.signature(self.model.life).parameters
        return ["mortality", "mortality_year", "issue_year", "term", *own]

    def _rates(
        self, source: Any, period: int | None, cohort: int | None, term: int, *life: Any
    ) -> tuple[float, ...]:
        return _death_rates(self.inputs[source], *self.model.life(*life), term, period, cohort)

    def cell(self, index: Index) -> Cell[Any]:
        """Raises OutsideTable."""
        s = self.settings(index)
        q = self._rates(*map(s.get, self._life_names))  # type: ignore[arg-type]
        return Cell(self._parameters(s), q, s["mortality_scale"], self.simulation, self.outputs)

    def cells(self) -> Cells:
        """All the cells, with the last axis running fastest."""
        rows = [self.settings(index) for index in itertools.product(*map(range, self.shape))]
        columns = {name: Column.of(row[name] for row in rows) for name in self.model.declarations}
        for name, declaration in self.model.declarations.items():
            if type(declaration.kind).load is not Kind.load:
                columns[name] = columns[name].map(self.inputs.get)
        return Cells(columns, self.size, self.simulation, self.outputs)

    def cost(self, index: Index) -> Cost:
        settings = self.settings(index)
        return self.model.cost(self._parameters(settings), settings["term"], self.outputs)

    def layout(self) -> Layout:
        """The outputs of a cell of the longest term, which has room for all the others'."""
        settings = self.settings((0,) * len(self.axes)) | {"term": self.longest_term}
        extent = self.model.extent(self.combinations, self.outputs)
        return self.model.layout(self._parameters(settings), extent, self.outputs)

    def require_a_cell_in_table(self) -> None:
        reason = None
        for life in itertools.chain.from_iterable(rows for _, _, rows in self.sweep(self._life_names)):
            try:
                self._rates(*life)
                return
            except OutsideTable as error:
                reason = reason or error
        raise InputError(f"no cell can be valued: {reason}")

    @cached_property
    def twins(self) -> list[int]:
        """For each case, the first one with the same parameters. Empty if no two are the same."""
        if self.cases is None:
            return []
        first: dict[tuple[Any, ...], int] = {}
        alongs = (*self._varying.values(), *self.looked_up.values())
        columns = [values for axis, values in alongs if axis == 0]
        rows = zip(*columns) if columns else [()] * len(self.cases)
        twins = [first.setdefault(row, position) for position, row in enumerate(rows)]
        return twins if len(first) < len(twins) else []

    def key(self, cell: Cell[Any]) -> str:
        """Equal for two cells, in any studies, only if their numbers are bound to be equal."""
        if identity := self.model.identity(cell.parameters):
            own = (self._shared_key + identity).encode()
        else:
            own = json.dumps([self._shared_key, as_json(cell.parameters)], sort_keys=True).encode()
        rates = struct.pack(f"<{cell.term + 1}d", cell.mortality_scale, *cell.table_q)
        return hashlib.sha256(own + rates).hexdigest()[:24]

    @cached_property
    def _shared_key(self) -> str:
        model = [self.model.name, self.model.method, as_json(self.simulation), self._outputs(defaults=False)]
        return digest([*model, self.model.provenance["fingerprint"]] if self.model.provenance else model)

    def _outputs(self, defaults: bool) -> dict[str, Any]:
        choices = self.model.outputs
        return {
            key: as_json(chosen)
            for key, chosen in self.outputs.items()
            if defaults or chosen != choices[key].default
        }

    def describe(self, defaults: bool = True) -> dict[str, Any]:
        """The study in plain types, with a digest of what was read from each file."""
        varying = {name for axis in self.axes for name in axis.settings}
        description: dict[str, Any] = {
            "model": self.model.name,
            "method": self.model.method,
            "axes": [axis.name for axis in self.axes],
            "grid": {a.name: _all_as_json(a.settings[a.name]) for a in self.axes if a.name in a.settings},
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
        if self.model.provenance:
            description["product"] = (
                self.model.provenance if defaults else self.model.provenance["fingerprint"]
            )
        return description

    @cached_property
    def _cases_digest(self) -> str:
        assert self.cases is not None
        settings = {name: _all_as_json(values) for name, values in self.cases.settings.items()}
        return digest([self.cases.labels, settings, self.cases.notes])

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
        """Of all that decides the numbers. Defaults are left out, so that a new parameter changes none."""
        return digest(self.describe(defaults=False))


_first_entries: Callable[[Ongoing, Any], tuple[float, ...]] = lru_cache(maxsize=4096)(Ongoing.first)


@lru_cache(maxsize=16384)
def _death_rates(table: Table, age: int, past: int, term: int, *years: int | None) -> tuple[float, ...]:
    """By policy year. If the table does not reach back to issue, the `past` years are NaN."""
    try:
        return table.rates(age, term, *years)
    except OutsideTable:
        to_come = [table.rate(age, t, *years) for t in range(past, term)]
        if not past:
            raise
        if None in to_come:
            raise table.lacks(age, past + to_come.index(None), *years) from None
        return (*[math.nan] * min(past, term), *to_come)  # type: ignore[arg-type]


def _setting_as_json(value: Any) -> Any:
    return value.as_json() if isinstance(value, By) else as_json(value)


def _all_as_json(values: Sequence[Any]) -> Sequence[Any]:
    if set(map(type, values)) <= {int, float, bool, str}:
        return values
    converted = {value: as_json(value) for value in set(values)}
    return list(map(converted.get, values))


def _name_of(source: Any) -> str:
    name = as_json(source)
    return name if isinstance(name, str) else ", ".join(map(str, name.values()))
