"""Value a block of cells of one product: set its policies up, run the engine, and estimate the variables."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import MISSED, Cells, Status, Unfinished, Valued
from lifegrid.markets.paths import NO_PATHS
from lifegrid.montecarlo.sampling import CHUNK, REPLICATES, replicate_means
from lifegrid.projection.cash_flows import cash_flows
from lifegrid.projection.engine.rules import Rules
from lifegrid.projection.engine.sums import FIRST_FLOW, HOLD
from lifegrid.projection.product import Product
from lifegrid.projection.valuation.batch_run import BatchRun, FormulaFault, put_in_exact
from lifegrid.projection.valuation.batches import BatchBuilder, LeftOut
from lifegrid.projection.valuation.charges import charges
from lifegrid.projection.valuation.declaration import MARKET
from lifegrid.projection.valuation.estimates import (
    AT_FIXED_RATES,
    AT_MOVING_RATES,
    ON_SCENARIOS,
    estimates,
    liabilities,
)
from lifegrid.projection.valuation.market import Market
from lifegrid.projection.valuation.rehearsal import explained
from lifegrid.projection.valuation.variables import CHARGES
from lifegrid.solvency import RISKS

_MARKET = (*MARKET, "scenarios")
ONE_POLICY = np.zeros(1, int)  # the places of a batch of one
Part = tuple[np.ndarray, Valued]  # some cells' places, and their results


class Prepared(NamedTuple):
    """A cell whose paths are simulated in rounds, perhaps on several workers."""

    cell: Cells
    rules: Rules
    triggers: np.ndarray


def value(builder: BatchBuilder, cells: Cells, seconds_per_path: np.ndarray, seconds: float) -> Valued:
    """Value a block of cells, market by market and batch by batch. Implements `Model.value`."""
    parts: list[Part] = []
    for given, places in cells.groups(_MARKET):
        market, own = Market(dict(zip(_MARKET, given)), cells.simulation), cells.take(places)
        for batch in builder.block(own):
            if isinstance(batch, LeftOut):
                parts.append((places[batch.places], _left_out(builder, batch, cells)))
                continue
            run, among = BatchRun(builder, batch, market, cells), places[batch.places]
            parts += [
                (among[k], found) for k, found in _value_batch(run, cells, among, seconds_per_path, seconds)
            ]
    return Valued.merged(parts, cells)


def _left_out(builder: BatchBuilder, left: LeftOut, cells: Cells) -> Valued:
    """The results of cells that the engine does not run: zeros if not in force, and otherwise no values."""
    count, flows = len(left.places), cash_flows(builder.product)
    if left.status != Status.ok:
        return Valued.without_values(count, left.status, left.note[:500])
    nothing = np.zeros((count, 3, 2, 1, FIRST_FLOW + len(flows), 1))
    valued = estimates(nothing, np.zeros((count, 3, 1)), flows, cells, 0)
    valued.notes = Column.constant(left.note, count)
    if _wants_surrender_values(builder.product, cells):
        _set_surrender_values(valued, np.zeros(count), cells)
    if "capital" in cells.outputs:
        valued.replicates |= dict.fromkeys(CHARGES, np.zeros((count, len(RISKS), 1, 1)))
    return valued


def _value_batch(
    run: BatchRun, cells: Cells, among: np.ndarray, seconds_per_path: np.ndarray, seconds: float
) -> Iterator[Part]:
    """Value a batch's policies, yielding their places in it and their results.

    `among` are the places of the batch's cells in `cells`. A policy whose formulas fail does so alone.
    """
    simulation, exact = cells.simulation, np.asarray(run.exact_behaviours().all(axis=1))
    in_rounds = seconds_per_path[among] * simulation.paths > seconds
    in_rounds |= simulation.target_stderr is not None or (run.flags.optimal and simulation.paths > CHUNK)
    in_rounds &= ~exact & (run.market.scenarios is None)
    groups = [np.array([place]) for place in np.flatnonzero(in_rounds)]
    for chosen, replicates in ((exact, 1), (~exact & ~in_rounds, REPLICATES)):
        groups += run.groups(np.flatnonzero(chosen), replicates) if chosen.any() else ()
    for places in groups:
        while len(places):
            try:
                if exact[places[0]]:
                    sums, _ = run.on_forward_path(places)
                    valued = estimates(sums, liabilities(sums, run.flows), run.flows, cells, 1)
                elif in_rounds[places[0]]:
                    cell, per_path = among[places], seconds_per_path[among[places[0]]]
                    valued = _first_round(run, places, cells.take(cell), per_path, seconds)
                else:
                    valued = _value_in_one_round(run, places, cells)
                yield places, _with_further_variables(run, places, cells, valued)
                break
            except FormulaFault as fault:
                yield np.array([fault.place]), Valued.failed(1, explained(run, fault))
                places = places[places != fault.place]


def _with_further_variables(run: BatchRun, places: np.ndarray, cells: Cells, valued: Valued) -> Valued:
    """Add the variables that are worked out apart from the liability, if they are wanted."""
    if valued.unfinished:
        return valued
    if _wants_surrender_values(run.product, cells):
        _set_surrender_values(valued, run.surrender_values(places)[0], cells)
    if "capital" in cells.outputs:
        valued.replicates |= charges(run, places, cells.outputs["capital"].mass_lapse, int(valued.paths[0]))
    return valued


def _wants_surrender_values(product: Product, cells: Cells) -> bool:
    wanted = cells.outputs["surrender_value"] or "surrender_value" in cells.totalled
    return wanted and "surrender_value" not in product.present_values


def _set_surrender_values(valued: Valued, paid: np.ndarray, cells: Cells) -> None:
    if cells.outputs["surrender_value"]:
        valued.values["surrender_value"] = paid
    if "surrender_value" in cells.totalled:
        valued.replicates["surrender_value"] = paid[:, None]


def _value_in_one_round(run: BatchRun, places: np.ndarray, cells: Cells) -> Valued:
    """Value these policies on all their paths or scenarios, in one round."""
    if (scenarios := run.market.scenarios) is not None:
        found = run.means_on_scenarios(places)
        return _estimates_from_means(run, places, found.sums, found.triggers, cells, scenarios.count)
    found = run.sums(places, 0, paths := cells.simulation.paths)
    return _estimates_from_means(
        run, places, replicate_means(found.sums, paths), found.triggers, cells, paths
    )


def _estimates_from_means(
    run: BatchRun, places: np.ndarray, means: np.ndarray, triggers: np.ndarray, cells: Cells, paths: int
) -> Valued:
    """Estimate the variables from simulated means, with exact values for the behaviours that have them."""
    exact = run.exact_behaviours()[places]
    sums, _ = run.on_forward_path(places)
    if exact[:, HOLD].any():
        put_in_exact(means, exact, sums)
    check = AT_MOVING_RATES if run.market.rates_move else AT_FIXED_RATES
    check = check if run.market.scenarios is None else ON_SCENARIOS
    return estimates(means, liabilities(sums, run.flows), run.flows, cells, paths, triggers, check)


def run_of_one(builder: BatchBuilder, one: Cells) -> BatchRun:
    """The `BatchRun` of one cell. Raises OutsideTable, or InputError if it has failed or is not in force."""
    market = Market({name: one[name][0] for name in _MARKET}, one.simulation)
    return BatchRun(builder, builder.one(one, 0), market, one)


def _first_round(
    run: BatchRun, place: np.ndarray, one: Cells, seconds_per_path: float, seconds: float
) -> Valued:
    """Fit one cell's exercise rules, and begin to simulate it in rounds."""
    found = run.on_paths(place, NO_PATHS)
    one = replace(one, columns={name: column.compact() for name, column in one.columns.items()})
    prepared = Prepared(one, Rules(*map(np.copy, found.rules)), found.triggers)
    return _run_rounds(run, place, Unfinished(prepared, one.simulation.paths, seconds_per_path), seconds)


def _run_rounds(run: BatchRun, place: np.ndarray, state: Unfinished, seconds: float) -> Valued:
    """Take a cell to its end, or to a round of paths that would outlast `seconds`."""
    one, rules, triggers = state.prepared

    def estimate() -> Valued:
        assert state.sums is not None
        means = replicate_means(state.sums, state.paths)
        return _estimates_from_means(run, place, means, triggers, one, state.paths)

    finished = state.run_rounds(
        one.simulation,
        seconds,
        lambda start, stop: run.sums(place, start, stop, rules).sums,
        estimate,
        lambda valued: max(valued.values[f"{name}_stderr"].max() for name in ("liability", "option_value")),
    )
    if finished is None:
        return replace(Valued.without_values(1, Status.pending), unfinished={0: state})
    valued, missed = finished
    if missed:
        return replace(valued, notes=Column.constant("; ".join(filter(None, [MISSED, valued.notes[0]])), 1))
    return valued


def resume(builder: BatchBuilder, one: Cells, state: Unfinished, seconds: float) -> Valued:
    """Carry on with an unfinished cell's rounds. Implements `Model.resume`."""
    run = run_of_one(builder, one)
    try:
        return _with_further_variables(run, ONE_POLICY, one, _run_rounds(run, ONE_POLICY, state, seconds))
    except FormulaFault as fault:
        return Valued.failed(1, explained(run, fault))


def simulate(builder: BatchBuilder, prepared: Prepared, start: int, stop: int) -> np.ndarray:
    """A prepared cell's sums over the paths from `start` to `stop`. Implements `Model.simulate`."""
    run = run_of_one(builder, prepared.cell)
    try:
        return run.sums(ONE_POLICY, start, stop, prepared.rules).sums
    except FormulaFault as fault:
        raise explained(run, fault) from None
