"""Tracing a cell on one of its paths, step by step, to reconcile it."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from lifegrid.contract import Cells
from lifegrid.errors import InputError, listing
from lifegrid.markets.outside import halves, place_in_order
from lifegrid.markets.paths import Paths, forward_path
from lifegrid.montecarlo.sampling import CHUNK, TILE, Chunk
from lifegrid.projection.engine.rules import rule_number
from lifegrid.projection.engine.running import decision
from lifegrid.projection.engine.trace import Behaviour, Tracer, hold, observed
from lifegrid.projection.valuation.batch_run import BatchRun, FormulaFault
from lifegrid.projection.valuation.batches import BatchBuilder
from lifegrid.projection.valuation.estimates import liabilities
from lifegrid.projection.valuation.rehearsal import explained
from lifegrid.projection.valuation.valuing import ONE_POLICY, run_of_one
from lifegrid.projection.valuation.variables import BEHAVIOURS


def traced(
    builder: BatchBuilder, one: Cells, path: int | str | None, behaviour: str
) -> tuple[list[dict[str, Any]], float]:
    """Trace one cell on one path: a row for each step, and the compiled engine's liability there.

    With no `path`, it takes the path on which every asset earns the forward rate.
    """
    run = run_of_one(builder, one)
    policy = run.projection.policy(0)
    try:
        if path is None:
            paths, place, (sums, optimal) = forward_path(len(policy.steps)), 0, _on_forward_path(run)
        else:
            paths, place, fitted_on = _chosen_path(run, str(path))
            alone = (np.arange(paths.counted.size) == place).reshape(-1, TILE).astype(float)
            sums, optimal = _on_paths(run, paths._replace(counted=alone), fitted_on)
    except FormulaFault as fault:
        raise explained(run, fault) from None
    chosen = {"hold": hold, "observed": observed, "optimal": optimal if run.flags.optimal else hold}[
        behaviour
    ]
    dates = paths.dates[place // TILE, : len(policy.steps)]
    market = list(zip(*(dates[name][:, place % TILE].tolist() for name in ("discount", "growth", "rate"))))
    state = run.batch.state_type(*policy.state.tolist())
    forward = run.market.forward.without_volatility() if path is None else run.market.forward
    with builder.loaded.explaining_errors(), np.errstate(all="ignore"):
        rows = list(
            Tracer(builder.loaded, policy, forward, list(run.batch.terms), state, market).rows(chosen)
        )
    return rows, float(liabilities(sums, run.flows)[0, BEHAVIOURS.index(behaviour)].sum())


def _chosen_path(run: BatchRun, path: str) -> tuple[Paths, int, range | None]:
    """A tile that holds the path, its place there, and any outside scenarios that its rules are fitted on."""
    if (scenarios := run.market.scenarios) is not None:
        if path not in scenarios.ids:
            raise InputError(f"{scenarios.name} has no scenario {path}. It has {listing(scenarios.ids, 6)}")
        number = scenarios.ids.index(path)
        paths = run.paths(ONE_POLICY, range(number, number + 1))
        return (
            paths,
            int(paths.counted.argmax()),
            next(half for half in halves(scenarios) if number not in half),
        )
    if not path.isdecimal() or not 1 <= int(path) <= run.market.simulation.paths:
        count = run.market.simulation.paths
        raise InputError(f"the path must be a number from 1 to {count:,}, not {path}")
    chunk, number = divmod(int(path) - 1, CHUNK)
    tile = number // TILE * TILE
    return (
        run.paths(ONE_POLICY, Chunk(chunk, tile, tile + TILE)),
        place_in_order(TILE).tolist().index(number % TILE),
        None,
    )


def _on_forward_path(run: BatchRun) -> tuple[np.ndarray, Behaviour]:
    """The engine's sums on the forward path, and a behaviour that replays `optimal`'s choices there."""
    sums, ((paid_up, surrender),) = run.on_forward_path(ONE_POLICY)

    def optimal(
        cohort: int, step: Any, lapse_rate: float, regressors: Sequence[float]
    ) -> tuple[float, float]:
        return float(0 < step.anniversary == surrender), float(0 < step.anniversary == paid_up)

    return sums, optimal


def _on_paths(run: BatchRun, paths: Paths, fitted_on: range | None) -> tuple[np.ndarray, Behaviour]:
    """The engine's sums on these paths, and a behaviour that applies `optimal`'s fitted rules."""
    found, years = (
        run.on_paths(ONE_POLICY, paths, fitted_on=fitted_on),
        run.projection.years_left(ONE_POLICY),
    )

    def optimal(
        cohort: int, step: Any, lapse_rate: float, regressors: Sequence[float]
    ) -> tuple[float, float]:
        number = rule_number(years, cohort, step.anniversary)
        return decision(found.rules, number, regressors) if step.anniversary else (0.0, 0.0)

    return found.sums, optimal
