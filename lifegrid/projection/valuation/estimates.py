"""From the engine's means by replicate to the variables, with their standard errors.

Arrays have the policies as their first axis and the replicates as their last. Where values are exact there
is one replicate. Sums here run over the axes between, so a policy's bits do not depend on the others.
"""

from collections.abc import Sequence
from functools import reduce
from typing import NamedTuple

import numpy as np

from lifegrid.columns import Column, as_array
from lifegrid.contract import TOO_LARGE, Cells, Status, Valued
from lifegrid.montecarlo.sampling import REPLICATES, mean_and_stderr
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

_ROUNDING = 1e-13  # of the flows' size: a difference below it is no difference
_NEGLIGIBLE_GAP = 5e-4  # of the flows' size: a gap between the bounds that is not worth a remark
_MEAN_0_STDERR_1 = np.resize([1, -1], REPLICATES) * (REPLICATES - 1) ** 0.5
_POOR = "optimal's rule may be poor, and its option_value well below the true one. "


class RuleCheck(NamedTuple):
    """The test of `optimal`'s exercise rule on one kind of market, and whether hedges may enter values."""

    usual_gap: float  # between the bounds, as a share of the upper one, that a good rule stays within
    note: str  # for a rule that does not
    hedges_are_true: bool  # whether their mean is known to be 0, so that they may enter values


_ADVICE = (
    "Raise paths, or give your own product a `sees`. "
    "The true value is at most option_value_upper, which needs bounds = true under [outputs]"
)
AT_FIXED_RATES = RuleCheck(0.08, _POOR + _ADVICE, True)
AT_MOVING_RATES = RuleCheck(0.15, _POOR + _ADVICE, True)  # more of the value is then left unhedged
ON_SCENARIOS = RuleCheck(
    0.5,
    _POOR + "Give more scenarios, or check it on lifegrid's own market with bounds = true under [outputs]",
    False,
)


class _RuleOutcome(NamedTuple):
    """The outcome of testing `optimal`'s exercise rule, by policy."""

    holds: np.ndarray  # its rule does no better than holding, which is reported in its place
    stderr_if_held: np.ndarray  # of its value of 0
    upper: np.ndarray  # by replicate too
    poor: np.ndarray


def _ordered_sum(array: np.ndarray, axis: int, places: Sequence[int] | None = None) -> np.ndarray:
    """The sum along an axis, in order. NumPy's own order depends on the shape, and so on the padding."""
    rows = np.moveaxis(array, axis, 0)
    return reduce(np.add, rows if places is None else (rows[place] for place in places))


def _estimate(replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return mean_and_stderr(np.ascontiguousarray(replicates))


def _items(flows: Sequence[CashFlow], *kinds: Kind) -> list[int]:
    """The positions of the cash flows of these kinds on the item axis of the engine's sums."""
    return [FIRST_FLOW + row for row, flow in enumerate(flows) if flow.kind in kinds]


def _items_by_name(flows: Sequence[CashFlow], *kinds: Kind) -> dict[str, list[int]]:
    """The positions on the item axis of each named cash flow: one for each of its timings."""
    items: dict[str, list[int]] = {}
    for item in _items(flows, *kinds):
        items.setdefault(flows[item - FIRST_FLOW].name, []).append(item)
    return items


def liabilities(sums: np.ndarray, flows: Sequence[CashFlow]) -> np.ndarray:
    """The liability by [policy, behaviour, replicate], with no control variate.

    Where `optimal` never exercises, it gets the liability of `hold`.
    """
    found = _ordered_sum(_ordered_sum(sums[:, :, DISCOUNTED], 2), 2, _items(flows, Kind.BENEFIT, Kind.COST))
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
    check: RuleCheck = AT_FIXED_RATES,
) -> Valued:
    """Estimate the output variables and their standard errors. Overwrites `means`.

    `means` are laid out as the engine's sums. `on_forward_path` are the forward path's `liabilities`.
    """
    outputs, option = cells.outputs, None
    named = [BEHAVIOURS.index(name) for name in outputs["behaviours"]]
    size = _ordered_sum(
        np.abs(_present_values(means[:, :1, ..., :1])[:, HOLD]), 1, _items(flows, Kind.BENEFIT)
    )[:, 0]
    if OPTIMAL in named:
        controlled = check.hedges_are_true and cells.simulation.control_variates
        option = _settle_optimal(means, flows, size, check.usual_gap, controlled)
    present = _present_values(means)
    benefits = _ordered_sum(present, 2, _items(flows, Kind.BENEFIT))
    liability = (benefits + _ordered_sum(present, 2, _items(flows, Kind.COST)))[:, named]
    found = {
        "liability": liability,
        "option_value": _without_rounding(benefits[:, named] - benefits[:, HOLD, None], size),
        "time_value": _without_rounding(
            liability - on_forward_path[:, named], size + np.abs(liability[:, 0, 0])
        ),
        "present_value": _sum_by_flow(present[:, named], flows),
    }
    for name, items in _items_by_name(flows, Kind.REPORTED).items():
        found[name] = _ordered_sum(present, 2, items)[:, named]
    if outputs["cash_flows"]:
        found |= _yearly_variables(means[:, named], flows)
    if option is not None and outputs["bounds"]:
        found["option_value_upper"] = option.upper
    if option is not None and means.shape[-1] > 1:  # as replicates, that error reaches the totals too
        # In single precision they add up without rounding, to exactly 0.
        errors = option.stderr_if_held[option.holds, None]
        found["option_value"][option.holds, named.index(OPTIMAL)] = (errors * _MEAN_0_STDERR_1).astype(
            np.float32
        )

    valued = Valued.without_values(len(means), Status.ok)
    valued.paths[:] = paths
    valued.replicates = {name: found[name] for name in cells.totalled if name in found}
    for name, replicates in found.items():
        if name not in cells.totals_only:
            valued.values[name], valued.values[f"{name}_stderr"] = _estimate(replicates)
    if option is not None and triggers is not None and triggers.shape[1]:
        valued.values["surrender_trigger"] = np.where(option.holds[:, None], np.nan, triggers)
    too_large = ~np.isfinite(liability).all(axis=(1, 2))
    valued.status[too_large] = Status.failed
    notes = as_array(["", check.note, f"OverflowError: {TOO_LARGE}"])
    valued.notes = Column(notes, np.where(too_large, 2, option.poor if option else 0))
    return valued


def _present_values(means: np.ndarray) -> np.ndarray:
    """Sum the discounted means over the years, giving [policy, behaviour, item, replicate]."""
    return _ordered_sum(means[:, :, DISCOUNTED], 2)


def _without_rounding(differences: np.ndarray, size: np.ndarray) -> np.ndarray:
    """Set to 0 the differences that are only rounding error, relative to each policy's `size`."""
    return np.where(_ROUNDING * size > np.abs(differences).T, 0.0, differences.T).T


def _settle_optimal(
    means: np.ndarray, flows: Sequence[CashFlow], size: np.ndarray, usual_gap: float, controlled: bool
) -> _RuleOutcome:
    """Add the control variate to `optimal`'s means if it is `controlled`, or replace them by `hold`'s."""
    control, bound, used = (
        means[:, OPTIMAL, DISCOUNTED, 0, k].copy() for k in (CONTROL, UPPER_BOUND, EXERCISES)
    )
    benefits, exercises = (
        _ordered_sum(_present_values(means), 2, _items(flows, Kind.BENEFIT)),
        used.sum(axis=-1) > 0,
    )
    plain = (benefits[:, OPTIMAL] - benefits[:, HOLD]) * exercises[:, None]
    hedged = plain + control * exercises[:, None]
    hedged_mean, hedged_noise = _estimate(hedged)
    # A hedge that adds much noise has been extrapolated too far, so it is left out of the value.
    used_control = control * (controlled & (hedged_noise <= 3 * _estimate(plain)[1]))[:, None]
    lower, noise = _estimate(_without_rounding(plain + used_control * exercises[:, None], size))
    holds, bound = ~exercises | (lower < 0), _without_rounding(bound, size)
    _allocate_control(used_control, means[:, OPTIMAL])
    means[holds, OPTIMAL] = means[holds, HOLD]
    upper, upper_noise = _estimate(bound)
    allowed = usual_gap * np.abs(upper) + _NEGLIGIBLE_GAP * size
    poor = np.maximum(upper - hedged_mean, upper_noise) > allowed
    # An option that no path has found may still have a value, up to its bound.
    return _RuleOutcome(holds, np.maximum(noise, upper / 2), bound + np.maximum(-upper, 0)[:, None], poor)


def _allocate_control(control: np.ndarray, means: np.ndarray) -> None:
    """Put the control variate into surrenders and maturities pro rata, so that flows still add up."""
    payouts = means[:, :, :, FIRST_FLOW + SURRENDERS : FIRST_FLOW + MATURITIES + 1]
    sizes = np.abs(np.ascontiguousarray(payouts).sum(axis=-1, keepdims=True))
    whole = _ordered_sum(_ordered_sum(sizes[:, DISCOUNTED], 1), 1)  # [policy, 1]
    payouts += sizes * (control / np.where(whole > 0, whole, np.inf))[:, None, None, None]
    payouts[:, :, 0, 0] += np.where(whole > 0, 0.0, control)[:, None]  # where neither pays anything


def _sum_by_flow(means: np.ndarray, flows: Sequence[CashFlow]) -> np.ndarray:
    """Sum benefits and costs over their timings, so that the item axis (last but one) becomes `flow`."""
    return np.stack(
        [_ordered_sum(means, -2, own) for own in _items_by_name(flows, Kind.BENEFIT, Kind.COST).values()],
        axis=-2,
    )


def _yearly_variables(means: np.ndarray, flows: Sequence[CashFlow]) -> dict[str, np.ndarray]:
    """The yearly variables: `in_force`, `cash_flow` and `cash_flow_pv`."""
    exits = means[:, :, NOMINAL, ::-1, EXITS].cumsum(axis=2)[:, :, ::-1]  # in this year or later
    in_force = np.concatenate([exits[:, :, 1:], np.zeros_like(exits[:, :, :1])], axis=2)
    in_force[:, :, 0] = exits[:, :, 0].any(axis=-1, keepdims=True)  # exactly 1, or 0 if it is not in force
    by_flow = _sum_by_flow(means, flows).swapaxes(3, 4)
    return {
        "in_force": in_force,
        "cash_flow_pv": by_flow[:, :, DISCOUNTED],
        "cash_flow": by_flow[:, :, NOMINAL],
    }
