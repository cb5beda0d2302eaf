"""Try a user's product on a few of its policies before a run, and find the line at which one has failed."""

import warnings
from collections.abc import Iterable, Sequence
from typing import Any, NoReturn

import numpy as np

from lifegrid.contract import Cell
from lifegrid.errors import InputError, LifegridWarning
from lifegrid.markets.paths import Paths
from lifegrid.montecarlo.sampling import TILE
from lifegrid.projection.crosscheck import CrossCheck, Usage
from lifegrid.projection.valuation.setting_up import PolicyBuilder, Setup

_MOST_POLICIES = 8


def varied(cells: Sequence[Cell[Any]]) -> list[Cell[Any]]:
    """A few of the cells, chosen to have the least and the greatest value of as many parameters as can be."""
    extremes: list[set[tuple[str, Any]]] = [set() for _ in cells]
    for name in vars(cells[0].parameters) if cells else ():
        values = [getattr(cell.parameters, name) for cell in cells]
        numbers = [value for value in values if isinstance(value, int | float)]
        ends = (min(numbers), max(numbers)) if numbers else ()
        for own, value in zip(extremes, values):
            if value is None or isinstance(value, str) or value in ends:
                own.add((name, value))
    chosen: list[Cell[Any]] = []
    while any(extremes) and len(chosen) < _MOST_POLICIES:
        best = max(range(len(cells)), key=lambda place: len(extremes[place]))
        chosen.append(cells[best])
        extremes = [own - extremes[best] for own in extremes]
    return chosen


def extreme_paths(paths: Paths, steps: int) -> list[int]:
    """The places of the first path, and of those where the portfolio or the rate goes lowest or highest."""
    dates = paths.dates[:, :steps]
    levels = [dates["growth"].cumprod(axis=1), *([dates["rate"]] if paths.rates_move else [])]
    lowest, highest = (x.min(axis=1).argmin() for x in levels), (x.max(axis=1).argmax() for x in levels)
    return list(dict.fromkeys(map(int, [0, *lowest, *highest])))


def cross_check(
    builder: PolicyBuilder,
    cell: Cell[Any],
    setup: Setup,
    paths: Paths,
    places: list[int],
    in_book: bool = False,
) -> None:
    """`in_book` passes a policy that fails both as Python and compiled: in the run it fails by itself."""
    behaviours = cell.outputs["behaviours"]
    optimal = "optimal" in behaviours
    paid_up = optimal and "paid_up" in cell.outputs["rights"]
    paid_up |= "observed" in behaviours and bool(cell.parameters.paid_up_rates)
    check = CrossCheck(builder.loaded, setup.compiled, setup.policy, setup.terms, type(setup.state))
    check.on_paths(paths, places, Usage(optimal or "observed" in behaviours, paid_up, optimal), in_book)


def explain_fault(
    builder: PolicyBuilder, cell: Cell[Any], setup: Setup, paths: Paths, suspects: Iterable[int]
) -> NoReturn:
    """Raise InputError with the product's own line, by repeating in Python the paths that may have failed."""
    places = list(suspects)
    for first in range(0, len(places), TILE):
        cross_check(builder, cell, setup, paths, places[first : first + TILE])
    name = builder.loaded.product.name
    raise InputError(f"the product {name} gave NaN, or a number too large to hold, on some paths")


def require_same_answers(builder: PolicyBuilder, cells: Sequence[Cell[Any]]) -> None:
    """Chance, or a memory of earlier policies, would make a cell's numbers depend on more than the cell."""
    unguarded = PolicyBuilder(builder.loaded.source, trusted=True)  # it keeps what each policy leaves behind
    for cell in [*cells, *cells]:
        alone, after_others = builder.start(cell), unguarded.start(cell)
        for name, part in {"derive": "table", "start": "state", "premium": "premiums"}.items():
            if not np.array_equal(getattr(alone, part), getattr(after_others, part), equal_nan=True):
                raise InputError(
                    f"the product's {name} gave two different answers for one policy, so its numbers cannot "
                    "be repeated. It must not depend on chance, on the clock or on earlier calls"
                )


def warn_of_unseen(names: Iterable[str]) -> None:
    """Of the engine's own names, `derive` can change only a few for the engine too."""
    for name in sorted(set(names)):
        warnings.warn(
            f"the product changes {name}, but only its own formulas see that: lifegrid goes on using the "
            f"study's {name}. Set it in the study, or give the product's term another name",
            LifegridWarning,
            stacklevel=2,
        )
