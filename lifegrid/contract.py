"""What a model gives the pipeline, and what it gets."""

from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from importlib import import_module, resources
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast

import numpy as np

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
