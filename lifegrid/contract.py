"""What a model gives the pipeline, and what it gets."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from enum import IntEnum
from functools import cached_property
from importlib import import_module, resources
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast

import numpy as np

from lifegrid.columns import Column, Places, as_array, distinct_rows
from lifegrid.montecarlo.sampling import DEFAULT_PATHS, Chunk, Simulation
from lifegrid.parameters.life import LIFE
from lifegrid.parameters.parameter import Parameter, parameters_of

Parameters = TypeVar("Parameters")
Outputs = Mapping[str, Any]  # a study's [outputs]
Values = dict[str, Any]  # a "note" among them goes into the run's summary, and "paths" is stored
Combinations = Callable[
    [Sequence[str]], Iterator[tuple[Any, ...]]
]  # the values that parameters take together

MONEY = "currency"  # the unit of values that can be added over a portfolio


class NoSolution(Exception):
    """The cell's assumptions are valid, but the model has no answer for them."""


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


@dataclass(frozen=True)
class Cell(Generic[Parameters]):
    """All that decides one cell's numbers. It holds values only, and never a path."""

    parameters: Parameters
    table_q: tuple[float, ...]  # one for each policy year, before scaling
    mortality_scale: float
    simulation: Simulation
    outputs: Outputs

    @property
    def term(self) -> int:
        return len(self.table_q)

    @property
    def q(self) -> np.ndarray:
        """q[t]: the probability of dying in year t + 1, when alive at its start."""
        return np.minimum(np.array(self.table_q) * self.mortality_scale, 1.0)

    @property
    def survival(self) -> np.ndarray:
        """p[t]: the probability of being alive at t = 0..T."""
        return np.concatenate([[1.0], np.cumprod(1 - self.q)])


class Variable(NamedTuple):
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
    """Rough seconds on one core. It sizes tasks, and has no bearing on any result."""

    fixed: float
    per_path: float = 0.0  # 0 for a model that simulates nothing


class Steps(Protocol):
    """Pure functions. A model with no cost per path is never asked to simulate."""

    def prepare(self, cell: Cell) -> Any:
        """Solve and fit what all chunks share. May raise NoSolution."""

    def simulate(self, prepared: Any, chunk: Chunk) -> np.ndarray:
        """Sums over the chunk's paths, which merge by addition."""

    def finish(self, prepared: Any, sums: Any, paths: int) -> Values:
        """The layout's variables and their standard errors. May raise NoSolution."""


class Choice(NamedTuple):
    """One key of [outputs]: a list of words, or with none allowed a switch."""

    allowed: tuple[str, ...]
    default: tuple[str, ...] | bool


@dataclass(frozen=True)
class Model:
    """A model's declaration. It is light to import, so that a study is checked without Numba or SciPy.

    The folder also holds `steps.py`, which is the `Steps`, and `template.toml`, for `lifegrid init`.
    `checks` raise InputError, and name the parameters that they need as their arguments.
    """

    name: str
    method: int  # raise it when the same study would give other numbers
    parameters: type
    layout: Callable[[Any, Any, Outputs], Layout]  # from parameters, `extent` and outputs
    cost: Callable[[Any, int, Outputs], Cost]
    headline: tuple[str, ...]  # what a short table shows
    focus: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # and at which labels, best first
    checks: tuple[Callable[..., Any], ...] = ()
    outputs: Mapping[str, Choice] = field(default_factory=dict)
    largest_stderr: Callable[[Any, Values], float] | None = None  # what target_stderr bounds
    wrong_methods: Mapping[int, str] = field(default_factory=dict)  # each with what it got wrong

    caveats: Mapping[str, str] = field(default_factory=dict)  # what a table must say of a variable
    default_paths: int = DEFAULT_PATHS
    per_policy: tuple[str, ...] = ()  # parameters whose default is unlikely to suit a book
    not_modelled: Mapping[str, str] = field(
        default_factory=dict
    )  # columns of a book, with what to do instead

    @cached_property
    def declarations(self) -> dict[str, Parameter]:
        """Every parameter that a study may set."""
        return LIFE | self.own

    @cached_property
    def own(self) -> dict[str, Parameter]:
        """Those that a cell holds."""
        return parameters_of(self.parameters)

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

    def replaced_death_rates(self, cell: Cell[Any]) -> list[float] | None:
        """The rates by policy year that a user's product puts in place of the table's, if it does."""
        return None

    def life(self, age: int) -> tuple[int, int]:
        """The age at issue, and how many policy years are past. Its arguments are named as a check's are."""
        return age, 0

    def cell_parameters(self, values: dict[str, Any], settings: Mapping[str, Any]) -> Any:
        return self.parameters(**values)

    def identity(self, parameters: Any) -> str | None:
        """Stands for a cell's parameters in its key, where their JSON would be too slow to make."""
        return None

    def affinity(self, parameters: Any) -> Any:
        """A task's cells are computed in this order, so that neighbours can share their paths."""
        return 0

    def extent(self, combinations: Combinations, outputs: Outputs) -> Any:
        """What `layout` must make room for: here, the longest term."""
        return max(term for (term,) in combinations(["term"]))

    def rehearse(self, cells: Iterable[Cell[Any]]) -> None:
        """Before a run, raise InputError if the model itself cannot work."""

    @property
    def steps(self) -> Steps:
        return cast(Steps, import_module(f"lifegrid.models.{self.name}.steps"))

    @property
    def template(self) -> str:
        return resources.files(f"lifegrid.models.{self.name}").joinpath("template.toml").read_text("utf-8")
