"""Tracing a cell on one of its paths: to reconcile it, or to find where a product goes wrong."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifegrid.errors import InputError, listing
from lifegrid.markets.outside import halves, place_in_order
from lifegrid.markets.paths import Paths, forward_path
from lifegrid.models.in_force.ageing import months_left
from lifegrid.models.in_force.declaration import BEHAVIOURS
from lifegrid.models.in_force.results import liabilities, why_not_in_force
from lifegrid.models.in_force.setting_up import started, users_errors
from lifegrid.models.in_force.steps import ProductSteps, asked_by
from lifegrid.models.interface import Cell
from lifegrid.montecarlo.sampling import CHUNK, REPLICATES, TILE, Chunk
from lifegrid.projection.engine import decision, summed_flows
from lifegrid.projection.policy import Policy
from lifegrid.projection.source import Restored
from lifegrid.projection.trace import Behaviour, Tracer, hold, observed


def _rows(
    restored: Restored, cell: Cell[Any], policy: Policy, paths: Paths, place: int, behaviour: Behaviour
) -> list[dict[str, Any]]:
    start, dates = started(restored, cell), paths.dates[place // TILE, : len(policy.steps)]
    path = zip(*(dates[name][:, place % TILE].tolist() for name in ("discount", "growth", "rate")))
    with users_errors(restored), np.errstate(all="ignore"):
        return list(Tracer(restored, policy, start.names, start.state, list(path)).rows(behaviour))


def explain_nan(restored: Restored, cell: Cell[Any], policy: Policy, paths: Paths, sums: np.ndarray) -> None:
    """Raise InputError with the product's own line, by repeating in Python the paths that went wrong."""
    replicate = int(np.argmin(np.isfinite(sums).reshape(-1, REPLICATES).all(axis=0)))
    stopping = "paid_up" in cell.outputs["rights"] or cell.parameters.paid_up_rates
    for place in range(replicate, paths.counted.size, REPLICATES):
        _rows(restored, cell, policy, paths, place, (lambda *_: (0.0, 0.5)) if stopping else hold)
    raise InputError(
        f"the product {restored.product.name} gave NaN, or a number too large to hold, on some paths"
    )


def traced(
    steps: ProductSteps, cell: Cell[Any], path: int | str | None, behaviour: str
) -> tuple[list[dict[str, Any]], float]:
    """The rows, and the compiled engine's liability on that path. By default it is the forward-rate one."""
    if not months_left(cell.term, cell.parameters.months):
        raise InputError(f"this policy is {why_not_in_force(cell.parameters.months)}")
    policy = steps.policy(cell)
    if path is None:
        paths, place = forward_path(len(policy.steps)), 0
        rules = steps.rules(cell, policy, paths)
    elif (scenarios := cell.parameters.scenarios) is not None:
        if str(path) not in scenarios.ids:
            raise InputError(f"{scenarios.name} has no scenario {path}. It has {listing(scenarios.ids, 6)}")
        number = scenarios.ids.index(str(path))
        fitting, _ = sorted(halves(scenarios), key=lambda half: number in half)
        paths, rules = (
            steps.paths(cell, policy, range(number, number + 1)),
            steps.rules(cell, policy, fitting),
        )
        place = int(paths.counted.argmax())
    else:
        if not str(path).isdecimal() or not 1 <= int(path) <= cell.simulation.paths:
            raise InputError(f"the path must be a number from 1 to {cell.simulation.paths:,}, not {path}")
        chunk, number = divmod(int(path) - 1, CHUNK)
        tile = number // TILE * TILE
        paths, rules = steps.paths(cell, policy, Chunk(chunk, tile, tile + TILE)), steps.rules(cell, policy)
        place = place_in_order(TILE).tolist().index(number % TILE)

    def optimal(cohort: int, step: Any, _: float, seen: Sequence[float]) -> tuple[float, float]:
        return decision(rules[cohort, step.anniversary], seen) if step.anniversary else (0.0, 0.0)

    chosen = {"hold": hold, "observed": observed, "optimal": optimal}[behaviour]
    rows = _rows(steps.restored, cell, policy, paths, place, chosen)
    alone = paths._replace(counted=(np.arange(paths.counted.size) == place).reshape(-1, TILE).astype(float))
    return rows, float(
        liabilities(summed_flows(policy, rules, alone, asked_by(cell)))[BEHAVIOURS.index(behaviour)]
    )
