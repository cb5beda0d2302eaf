"""Tracing a cell on one of its paths, step by step, to reconcile it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifegrid.contract import Cell
from lifegrid.errors import InputError, listing
from lifegrid.markets.outside import halves, place_in_order
from lifegrid.markets.paths import forward_path
from lifegrid.montecarlo.sampling import CHUNK, TILE, Chunk
from lifegrid.projection.engine.running import decision, summed_flows
from lifegrid.projection.engine.trace import Tracer, hold, observed
from lifegrid.projection.valuation.ageing import months_left
from lifegrid.projection.valuation.declaration import BEHAVIOURS
from lifegrid.projection.valuation.results import liabilities, why_not_in_force
from lifegrid.projection.valuation.steps import ProductSteps, asked_by, forward_for


def traced(
    steps: ProductSteps, cell: Cell[Any], path: int | str | None, behaviour: str
) -> tuple[list[dict[str, Any]], float]:
    """The rows, and the compiled engine's liability on that path. By default it is the forward-rate one."""
    if not months_left(cell.term, cell.parameters.months):
        raise InputError(f"this policy is {why_not_in_force(cell.parameters.months)}")
    policy, _, terms, state = steps.builder.setup(cell, forward_for(cell))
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
    dates, loaded = paths.dates[place // TILE, : len(policy.steps)], steps.builder.loaded
    market = list(zip(*(dates[name][:, place % TILE].tolist() for name in ("discount", "growth", "rate"))))
    with loaded.explaining_errors(), np.errstate(all="ignore"):
        rows = list(Tracer(loaded, policy, list(terms), state, market).rows(chosen))
    alone = paths._replace(counted=(np.arange(paths.counted.size) == place).reshape(-1, TILE).astype(float))
    with steps.explaining_faults(cell):
        sums = summed_flows(policy, rules, alone, asked_by(cell))
    return rows, float(liabilities(sums)[BEHAVIOURS.index(behaviour)])
