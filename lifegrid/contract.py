"""What a model and the pipeline promise each other: the pipeline gives `Cells`, and gets `Valued` back."""

import inspect
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from typing import Any, NamedTuple, TypeVar

import numpy as np

from lifegrid.columns import Column, Places, as_array, distinct_rows
from lifegrid.errors import InputError
from lifegrid.inputs.locations import redact
from lifegrid.montecarlo.sampling import DEFAULT_PATHS, Simulation
from lifegrid.parameters.parameter import Parameter

Outputs = Mapping[str, Any]  # a study's [outputs]
# Blocks that together hold every set of values that some parameters take in a study. They have no others.
Sweep = Callable[[Sequence[str]], Iterator["Cells"]]
Estimates = TypeVar("Estimates")

MISSED = "missed target_stderr within max_paths"
TOO_LARGE = "these assumptions give numbers too large to hold"
MONEY = "currency"  # the unit of values that can be added over a portfolio


class Status(IntEnum):
    pending = 0
    ok = 1
    no_solution = 2
    outside_table = 3
    failed = 4


@dataclass(frozen=True)
class Cells:
    """A block of cells, as a column for each of the model's parameters, with stresses applied.

    A parameter that names a file holds what was read from it, so a model needs no files. A schedule is as the
    study gave it: a number, a tuple that may outlast the cell's term, or an `Ongoing`.
    """

    columns: Mapping[str, Column]
    size: int
    simulation: Simulation
    outputs: Outputs
    afterwards: Mapping[str, float] = field(default_factory=dict)  # what fills later years, if not NaN
    totalled: tuple[str, ...] = ()  # the variables whose means by replicate are wanted, for totals
    totals_only: tuple[str, ...] = ()  # those of them whose values are not kept for each cell

    def __len__(self) -> int:
        return self.size

    def __getitem__(self, name: str) -> Column:
        return self.columns[name]

    def take(self, places: Places) -> "Cells":
        columns = {name: column.take(places) for name, column in self.columns.items()}
        return replace(self, columns=columns, size=len(np.broadcast_to(0, self.size)[places]))

    def row(self, place: int) -> dict[str, Any]:
        """One cell's parameters."""
        return {name: column[place] for name, column in self.columns.items()}

    def distinct(self, names: Sequence[str]) -> tuple[list[tuple[Any, ...]], np.ndarray]:
        """The sets of values that these parameters take together, and the number of each cell's set."""
        firsts, codes = distinct_rows(map(self.__getitem__, names), self.size)
        return list(zip(*(self[name].take(firsts) for name in names))) or [()] * len(firsts), codes

    def apply(self, function: Callable[..., Any], names: Sequence[str]) -> Column:
        """A function of these parameters for each cell. It is called once for each set of their values."""
        combinations, codes = self.distinct(names)
        return Column(as_array([function(*values) for values in combinations]), codes)

    def groups(self, names: Sequence[str]) -> Iterator[tuple[tuple[Any, ...], np.ndarray]]:
        """Each set of values that these parameters take together, with the places of its cells."""
        combinations, codes = self.distinct(names)
        ends = np.bincount(codes).cumsum()
        return zip(combinations, np.split(np.argsort(codes, kind="stable"), ends[:-1]))


@dataclass
class Unfinished:
    """A cell that is simulated in rounds: it has `sums` over `paths` paths, and next needs `goal` paths."""

    prepared: Any
    goal: int
    seconds_per_path: float
    paths: int = 0
    sums: np.ndarray | None = None

    def reach_goal(self, sums: np.ndarray) -> None:
        """Add the sums over the paths from `paths` to `goal`, which completes the round."""
        self.paths, self.sums = self.goal, sums if self.sums is None else self.sums + sums

    def run_rounds(
        self,
        simulation: Simulation,
        seconds: float,
        simulate: Callable[[int, int], np.ndarray],
        estimate: Callable[[], Estimates],
        largest_stderr: Callable[[Estimates], float],
    ) -> tuple[Estimates, bool] | None:
        """Double the paths until the errors meet any target, or no more paths are allowed.

        `simulate` gives the sums over a range of paths, and `estimate` the values from all so far. Returns
        those values and whether they miss the target, or None if the next round would outlast `seconds`.
        """
        while True:
            if self.paths < self.goal:
                if (self.goal - self.paths) * self.seconds_per_path > seconds:
                    return None
                self.reach_goal(simulate(self.paths, self.goal))
            values, target = estimate(), simulation.target_stderr
            missed = target is not None and largest_stderr(values) > target
            if not missed or not self.paths or self.paths >= simulation.max_paths:
                return values, missed
            self.goal = min(2 * self.paths, simulation.max_paths)  # Sobol points are best at powers of 2


def cut_to_term(cells: Cells, parameters: Mapping[str, Parameter]) -> dict[str, Column]:
    """These parameters' columns, with each schedule cut to the entries that the cell's term takes."""
    columns = {name: cells[name] for name in parameters}
    for name, given in parameters.items():
        if (schedule := given.kind.schedule) and cells[name].values.dtype == object:
            columns[name] = cells.apply(schedule.for_term, [name, "term"])
    return columns


@dataclass
class Valued:
    """A model's results for a block. Every array has the cells as its first axis.

    An axis of years may be shorter than the layout's, and is then filled with the variable's `afterwards`.
    The numbers of a cell that is not ok are ignored.
    """

    status: np.ndarray
    notes: Column  # why a cell is not ok, or a remark on one that is. Otherwise ""
    paths: np.ndarray
    values: dict[str, np.ndarray]  # [cell, *dims] for each variable, and for each <name>_stderr
    # [cell, *dims, replicate] for each of `Cells.totalled`. One replicate will do where all are the same.
    replicates: dict[str, np.ndarray] = field(default_factory=dict)
    unfinished: dict[int, Unfinished] = field(default_factory=dict)  # by place. These cells are pending

    @classmethod
    def without_values(cls, count: int, status: Status, reason: str = "") -> "Valued":
        return cls(np.full(count, status, np.int8), Column.constant(reason, count), np.zeros(count, int), {})

    @classmethod
    def failed(cls, count: int, error: BaseException) -> "Valued":
        """Cells that raised this error. An InputError is already worded for the user."""
        reason = str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"
        return cls.without_values(count, Status.failed, redact(reason)[:500])

    def take(self, places: np.ndarray) -> "Valued":
        """The results of some cells, none of which is unfinished."""
        values, replicates = (
            {name: own[places] for name, own in by.items()} for by in (self.values, self.replicates)
        )
        return Valued(self.status[places], self.notes.take(places), self.paths[places], values, replicates)

    @classmethod
    def merged(cls, parts: Sequence[tuple[np.ndarray, "Valued"]], cells: Cells) -> "Valued":
        """Merge (places, results) parts into the results of all `cells`. A later part prevails."""
        whole = cls.without_values(len(cells), Status.pending)
        notes = [(places, part.notes) for places, part in parts]
        whole.notes = Column.merged([(slice(None), whole.notes), *notes], len(cells))
        for places, part in parts:
            whole.status[places], whole.paths[places] = part.status, part.paths
            whole.unfinished |= {int(places[k]): state for k, state in part.unfinished.items()}
        for name in dict.fromkeys(name for _, part in parts for name in part.values):
            arrays = [(places, part.values[name]) for places, part in parts if name in part.values]
            whole.values[name] = _padded(arrays, len(cells), cells.afterwards.get(name, np.nan))
        for name in dict.fromkeys(name for _, part in parts for name in part.replicates):
            arrays = [(places, part.replicates[name]) for places, part in parts if name in part.replicates]
            count = max(array.shape[-1] for _, array in arrays)
            arrays = [(places, np.broadcast_to(a, (*a.shape[:-1], count))) for places, a in arrays]
            whole.replicates[name] = _padded(arrays, len(cells), 0.0)
        return whole


def _padded(parts: Sequence[tuple[np.ndarray, np.ndarray]], count: int, filling: float) -> np.ndarray:
    """One array for `count` cells, with room for the largest part on each later axis."""
    whole = np.full((count, *map(max, zip(*(array.shape[1:] for _, array in parts)))), filling)
    for places, array in parts:
        whole[(slice(None), *map(slice, array.shape[1:]))][places] = array
    return whole


class Variable(NamedTuple):
    """The declaration of one output variable: its name, meaning, units and dimensions."""

    name: str
    long_name: str
    units: str
    dims: tuple[str, ...] = ()
    simulated: bool = False  # it then comes with <name>_stderr
    afterwards: float = np.nan  # what it holds in the years after a cell's last
    percent: bool = False  # people read it in percent
    total_name: str = ""  # for a variable that adds up though it is not money: its total's long name
    totals_only: bool = False  # it is kept for a book and its groups, and not for each cell

    @property
    def adds(self) -> bool:
        """Whether its sum over a book's policies means anything."""
        return self.units == MONEY or bool(self.total_name)


class Layout(NamedTuple):
    """A cell's outputs. A shorter term's labels must be the first of a longer term's."""

    variables: list[Variable]
    labels: dict[str, Sequence[int] | Sequence[str]]


class Cost(NamedTuple):
    """Rough seconds on one core, as numbers or as arrays by cell. It sizes tasks, and changes no cell."""

    fixed: Any
    per_path: Any = 0.0  # 0 for a cell that simulates nothing
    exact: Any = False  # whether the cell gives one replicate, and not all


class Choice(NamedTuple):
    """One key of [outputs]: a list of `allowed` words, or a switch if `allowed` is empty."""

    allowed: tuple[str, ...]
    default: tuple[str, ...] | bool


class Check(NamedTuple):
    """A rule on some parameters. `outputs` and `longest_term` may be among their `names`."""

    names: tuple[str, ...]
    faults: Callable[[Cells], Column]  # a message for each cell, which is "" if it passes

    @classmethod
    def of(
        cls,
        function: Callable[..., Any],
        names: Sequence[str] = (),
        suspects: Callable[[Cells], np.ndarray] | None = None,
    ) -> "Check":
        """Make a check from a function of one cell that raises InputError.

        By default its arguments give the `names`. `suspects` marks the cells that may fail, so that a large
        book's others need no call.
        """
        arguments = tuple(names or inspect.signature(function).parameters)

        def fault(*values: Any) -> str:
            try:
                function(*values)
            except InputError as error:
                return str(error)
            except (ArithmeticError, TypeError, ValueError) as error:  # of a product's own check
                return f"a check raised {type(error).__name__}: {error}"
            return ""

        def faults(cells: Cells) -> Column:
            if suspects is None:
                return cells.apply(fault, arguments)
            places = np.flatnonzero(suspects(cells))
            found = cells.take(places).apply(fault, arguments)
            return Column.merged(
                [(slice(None), Column.constant("", len(cells))), (places, found)], len(cells)
            )

        return cls(arguments, faults)


def checks_of(*functions: Any) -> tuple[Check, ...]:
    return tuple(map(Check.of, functions))


class Discounting(NamedTuple):
    """Today's prices of 1 in later years, for a model that does not take the usual market parameters."""

    names: tuple[str, ...]
    bonds: Callable[..., np.ndarray]  # from the years, and then those parameters


@dataclass(frozen=True, kw_only=True)
class Model(ABC):
    """The interface of a model: all that the rest of lifegrid knows of one.

    It is light to import, so that a study is checked without Numba or SciPy. Its methods are pure, and a
    cell's results never depend on the other cells in its block.
    """

    name: str
    method: int  # raise it when the same study would give other numbers
    headline: tuple[str, ...]  # what a short table shows
    focus: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # and at which labels, best first
    checks: tuple[Check, ...] = ()
    outputs: Mapping[str, Choice] = field(default_factory=dict)  # [totals] may have its switches too
    wrong_methods: Mapping[int, str] = field(default_factory=dict)  # each with what it got wrong
    caveats: Mapping[str, str] = field(default_factory=dict)  # what a table must say of a variable
    default_paths: int = DEFAULT_PATHS
    per_policy: tuple[str, ...] = ()  # parameters whose default is unlikely to suit a book
    not_modelled: Mapping[str, str] = field(default_factory=dict)  # a book's columns, with what to do instead
    discounting: Discounting | None = None

    # What a study may ask, and what it gets.

    @property
    @abstractmethod
    def declarations(self) -> dict[str, Parameter]:
        """Every parameter that a study may set."""

    @property
    def only_together(self) -> tuple[str, ...]:
        """Parameters that need each other. In a study that names none, a lone column for one is a label."""
        return ()

    @property
    @abstractmethod
    def simulates(self) -> bool:
        """Whether target_stderr has any standard error to bound."""

    @abstractmethod
    def layout(self, first: Cells, sweep: Sweep) -> Layout:
        """The variables of a study whose first cell is `first`, with room for its longest cell."""

    def longest_term(self, sweep: Sweep) -> int:
        return max(int(max(cells["term"].compact().values)) for cells in sweep(["term"]))

    @property
    @abstractmethod
    def template(self) -> str:
        """The study that `lifegrid init` prints."""

    # Valuing.

    def rehearse(self, cells: Cells) -> None:  # noqa: B027
        """Before a run, raise InputError if the model itself cannot work on this sample of cells."""

    @abstractmethod
    def cost(self, cells: Cells) -> Cost: ...

    def order(self, cells: Cells) -> np.ndarray:
        """The cells' places, with those that can share work together. A block is cut in this order."""
        return np.arange(len(cells))

    @abstractmethod
    def value(self, cells: Cells, seconds: float = math.inf) -> Valued:
        """The cells' results. One whose next round of paths would outlast `seconds` is left unfinished.

        If this raises, the pipeline halves the block until it finds the cells that fail.
        """

    @abstractmethod
    def simulate(self, prepared: Any, start: int, stop: int) -> np.ndarray:
        """An unfinished cell's sums over some of its paths, added as a `PairwiseSum` of their chunks."""

    @abstractmethod
    def resume(self, one: Cells, state: Unfinished, seconds: float) -> Valued:
        """As `value`, for a block of one unfinished cell that has reached its goal."""

    # What a store records.

    @property
    def reference(self) -> Hashable:
        """What a worker needs to find this model."""
        return self.name

    @cached_property
    def provenance(self) -> dict[str, Any]:
        """A store's record of a user's product: its `fingerprint`, its `source` and perhaps its `file`."""
        return {}

    def matches_record(self, record: Mapping[str, Any]) -> bool:
        """Whether this is the product of a record from before records had a `fingerprint`."""
        return False

    @abstractmethod
    def identity(self, cells: Cells) -> Mapping[str, Column]:
        """All that decides each cell's numbers, beside [simulation] and [outputs]. --reuse goes by it."""

    @property
    def life_parameters(self) -> tuple[str, ...]:
        """The parameters that `lives` and `death_rates` read."""
        return ("mortality", "mortality_year", "issue_year", "term", "age")

    def lives(self, cells: Cells) -> dict[str, Column]:
        """Each cell's `age` at issue, `term` in years and `issue_year`, and whether it is `for_life`."""
        given = {name: cells[name] for name in ("age", "term", "issue_year")}
        return given | {"for_life": Column.constant(False, len(cells))}

    @abstractmethod
    def death_rates(self, cells: Cells) -> Column:
        """Each cell's tuple of rates by policy year, before `mortality_scale`; or else its OutsideTable."""

    def replaced_death_rates(self, one: Cells) -> list[float] | None:
        """For a block of one cell, any rates that a user's product puts in place of the table's."""
        return None
