"""From the engine's means by replicate to the variables, with their standard errors.

Arrays have the policies as their first axis and the replicates as their last. Where values are exact there
is one replicate. Sums here run over the axes between, so a policy's bits do not depend on the others.
"""

from collections.abc import Sequence
from functools import reduce

import numpy as np

from lifegrid.columns import Column, as_array
from lifegrid.contract import TOO_LARGE, Cells, Status, Valued
from lifegrid.montecarlo.sampling import mean_and_stderr
from lifegrid.projection.cash_flows import MATURITIES, SURRENDERS, CashFlow, Kind
from lifegrid.projection.engine.sums import (
    CONTROL,
    DISCOUNTED,
    EXERCISES,
    EXITS,
    FIRST_FLOW,
    HOLD,
    NOMINAL,
    OPTIMAL,
    UPPER_BOUND,
)
from lifegrid.projection.valuation.variables import BEHAVIOURS

POOR_RULE = (
    "optimal's rule may be poor, and its option_value well below the true one. Raise paths, or give the "
    "product a `sees`. bounds = true under [outputs] shows how high the true one can be"
)
POOR_ON_SCENARIOS = (
    "optimal's rule may be poor, and its option_value well below the true one. Give more scenarios, or check "
    "it on lifegrid's own market with bounds = true under [outputs]"
)
_ROUNDING = 1e-13  # of the flows' size: a difference below it is no difference
_SMALL = 5e-4  # of the benefits' size: a gap between the bounds that is not worth a remark


def _added(array: np.ndarray, axis: int, places: Sequence[int] | None = None) -> np.ndarray:
    """The sum along an axis, in order. NumPy's own order depends on the shape, and so on the padding."""
    rows = np.moveaxis(array, axis, 0)
    return reduce(np.add, rows if places is None else (rows[place] for place in places))


def _estimate(replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return mean_and_stderr(np.ascontiguousarray(replicates))


def _items(flows: Sequence[CashFlow], *kinds: Kind) -> list[int]:
    return [FIRST_FLOW + row for row, flow in enumerate(flows) if flow.kind in kinds]


def liabilities(sums: np.ndarray, flows: Sequence[CashFlow]) -> np.ndarray:
    """By [policy, behaviour, replicate], with no control variate. `optimal` holds if it never exercises."""
    found = _added(_added(sums[:, :, DISCOUNTED], 2), 2, _items(flows, Kind.BENEFIT, Kind.COST))
    holds = ~sums[:, OPTIMAL, DISCOUNTED, 0, EXERCISES].any(axis=-1)
    found[holds, OPTIMAL] = found[holds, HOLD]
    return found


def estimates(
    means: np.ndarray,
    on_forward_path: np.ndarray,
    flows: Sequence[CashFlow],
    cells: Cells,
    paths: int,
    triggers: np.ndarray | None = None,
    usual_gap: float = 0.0,
    poor_note: str = POOR_RULE,
) -> Valued:
    """`means` are laid out as the engine's sums, and are changed. `on_forward_path` are its `liabilities`.

    A rule gets the `poor_note` if the gap between its bounds is above `usual_gap` of the upper one.
    """
    outputs, extras = cells.outputs, means[:, OPTIMAL, DISCOUNTED, 0, :FIRST_FLOW].copy()
    optimal, count = "optimal" in outputs["behaviours"], len(means)
    if optimal:
        _share_out(extras[:, CONTROL], means[:, OPTIMAL])
    present = _added(means[:, :, DISCOUNTED], 2)  # [policy, behaviour, item, replicate]
    benefits = _added(present, 2, _items(flows, Kind.BENEFIT))
    size = _added(np.abs(present[:, HOLD, :, 0]), 1, _items(flows, Kind.BENEFIT, Kind.COST))
    named = [BEHAVIOURS.index(name) for name in outputs["behaviours"]]

    def without_rounding(differences: np.ndarray) -> np.ndarray:
        return np.where(_ROUNDING * size > np.abs(differences).T, 0.0, differences.T).T

    holds, poor, found = np.zeros(count, bool), np.zeros(count, bool), {}
    if optimal:  # where its rule does no better than holding, holding is reported
        lower, noise = _estimate(without_rounding(benefits[:, OPTIMAL] - benefits[:, HOLD]))
        exercises = extras[:, EXERCISES].any(axis=-1)
        holds = ~exercises | (lower < 0)
        for array in (means, present, benefits):
            array[holds, OPTIMAL] = array[holds, HOLD]
        bound = without_rounding(extras[:, UPPER_BOUND])
        upper, reported = _estimate(bound)[0], np.where(holds, 0.0, lower)
        found["option_value_upper"] = bound + np.maximum(reported - upper, 0)[:, None]
        gap = (
            upper - np.where(exercises, lower, 0.0) - 3 * noise * (cells.simulation.control_variates is False)
        )
        poor = gap > usual_gap * np.abs(upper) + _SMALL * size
    found = {name: own for name, own in found.items() if outputs["bounds"]}
    liability = (benefits + _added(present, 2, _items(flows, Kind.COST)))[:, named]
    found["liability"] = liability
    found["option_value"] = without_rounding(benefits[:, named] - benefits[:, HOLD, None])
    found["time_value"] = without_rounding(liability - on_forward_path[:, named])
    found["present_value"] = _by_name(present[:, named], flows)
    for name in dict.fromkeys(flow.name for flow in flows if flow.kind == Kind.REPORTED):
        rows = [FIRST_FLOW + row for row, flow in enumerate(flows) if flow.name == name]
        found[name] = _added(present, 2, rows)[:, named]
    if outputs["cash_flows"]:
        found |= _by_year(means[:, named], flows)

    valued = Valued.without_values(count, Status.ok)
    valued.paths[:], valued.replicates = (
        paths,
        {name: found[name] for name in cells.totalled if name in found},
    )
    for name, replicates in found.items():
        if name not in cells.totals_only:
            valued.values[name], valued.values[f"{name}_stderr"] = _estimate(replicates)
    if optimal:  # an option that no path has found may still have a value, up to its bound
        doubt = np.maximum(noise * exercises, upper / 2)
        valued.values["option_value_stderr"][holds, named.index(OPTIMAL)] = doubt[holds]
    if triggers is not None and triggers.shape[1]:
        valued.values["surrender_trigger"] = np.where(holds[:, None], np.nan, triggers)
    too_large = ~np.isfinite(liability).all(axis=(1, 2))
    valued.status[too_large] = Status.failed
    valued.notes = Column(
        as_array(["", poor_note, f"OverflowError: {TOO_LARGE}"]), np.where(too_large, 2, poor)
    )
    return valued


def _share_out(control: np.ndarray, means: np.ndarray) -> None:
    """Put the control variate into surrenders and maturities pro rata, so that flows still add up."""
    payouts = means[:, :, :, FIRST_FLOW + SURRENDERS : FIRST_FLOW + MATURITIES + 1]
    sizes = np.abs(np.ascontiguousarray(payouts).sum(axis=-1, keepdims=True))
    whole = _added(_added(sizes[:, DISCOUNTED], 1), 1)  # [policy, 1]
    payouts += sizes * (control / np.where(whole > 0, whole, np.inf))[:, None, None, None]
    payouts[:, :, 0, 0] += np.where(whole > 0, 0.0, control)[:, None]  # where neither pays anything


def _by_name(means: np.ndarray, flows: Sequence[CashFlow]) -> np.ndarray:
    """The last axis but one, of items, becomes `flow`. A flow with two timings has two items."""
    items: dict[str, list[int]] = {}
    for item in _items(flows, Kind.BENEFIT, Kind.COST):
        items.setdefault(flows[item - FIRST_FLOW].name, []).append(item)
    return np.stack([_added(means, -2, own) for own in items.values()], axis=-2)


def _by_year(means: np.ndarray, flows: Sequence[CashFlow]) -> dict[str, np.ndarray]:
    exits = means[:, :, NOMINAL, ::-1, EXITS].cumsum(axis=2)[:, :, ::-1]  # in this year or later
    in_force = np.concatenate([exits[:, :, 1:], np.zeros_like(exits[:, :, :1])], axis=2)
    in_force[:, :, 0] = exits[:, :, 0].any(axis=-1, keepdims=True)  # exactly 1, or 0 if it is not in force
    by_flow = _by_name(means, flows).swapaxes(3, 4)
    return {
        "in_force": in_force,
        "cash_flow_pv": by_flow[:, :, DISCOUNTED],
        "cash_flow": by_flow[:, :, NOMINAL],
    }
