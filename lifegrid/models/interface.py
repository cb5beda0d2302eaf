"""What a model gives the pipeline, and what it gets."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from importlib import import_module, resources
from typing import Any, Generic, NamedTuple, Protocol, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike

from lifegrid.montecarlo.sampling import Chunk, Simulation

Parameters = TypeVar("Parameters")
Outputs = Mapping[str, tuple[str, ...]]  # a study's [outputs]
Values = dict[str, ArrayLike]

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
    """One key of [outputs]."""

    allowed: tuple[str, ...]
    default: tuple[str, ...]


@dataclass(frozen=True)
class Model:
    """A model's declaration. It is light to import, so that a study is checked without Numba or SciPy.

    The folder also holds `steps.py`, which is the `Steps`, and `template.toml`, for `lifegrid init`.
    `checks` raise InputError, and name the parameters that they need as their arguments.
    """

    name: str
    method: int  # raise it when the same study would give other numbers
    parameters: type
    layout: Callable[[Any, int, Outputs], Layout]  # from parameters, term and outputs
    cost: Callable[[Any, int, Outputs], Cost]
    headline: tuple[str, ...]  # what a short table shows
    focus: Mapping[str, tuple[str, ...]] = field(default_factory=dict)  # and at which labels, best first
    checks: tuple[Callable[..., None], ...] = ()
    outputs: Mapping[str, Choice] = field(default_factory=dict)
    largest_stderr: Callable[[Any, Values], float] | None = None  # what target_stderr bounds
    wrong_methods: Mapping[int, str] = field(default_factory=dict)  # each with what it got wrong

    @property
    def steps(self) -> Steps:
        return cast(Steps, import_module(f"lifegrid.models.{self.name}.steps"))

    @property
    def template(self) -> str:
        return resources.files(f"lifegrid.models.{self.name}").joinpath("template.toml").read_text("utf-8")
