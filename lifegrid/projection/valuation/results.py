"""From the engine's means by replicate to the outputs, with their standard errors."""

from collections.abc import Sequence

import numpy as np

from lifegrid.contract import Outputs, Values
from lifegrid.montecarlo.sampling import REPLICATES, mean_and_stderr
from lifegrid.projection.engine.kernel import (
    CONTROL,
    DISCOUNTED,
    EXITS,
    EXPENSES,
    HOLD,
    MATURITIES,
    NOMINAL,
    OPTIMAL,
    OWN,
    SURRENDERS,
)
from lifegrid.projection.valuation.declaration import BEHAVIOURS

_ROUNDING = 1e-13  # of the flows' size: a difference below it is no difference


def liabilities(sums: np.ndarray) -> np.ndarray:
    """By behaviour, over all replicates."""
    return sums[:, DISCOUNTED, :, :EXITS].sum(axis=(1, 2, 3))


def estimates(
    means: np.ndarray, on_forward_path: np.ndarray, outputs: Outputs, own: Sequence[str]
) -> tuple[Values, bool]:
    """The outputs, and whether `optimal` is reported as holding, since its rule did worse than that."""
    _share_out_control(means[OPTIMAL])
    present = means[:, DISCOUNTED].sum(axis=1)  # [behaviour, flow, replicate]
    benefits = present[:, :EXPENSES].sum(axis=1)
    holds = bool((benefits[OPTIMAL] - benefits[HOLD]).sum() < 0)
    named = [BEHAVIOURS.index(name) for name in outputs["behaviours"]]
    shown = [HOLD if behaviour == OPTIMAL and holds else behaviour for behaviour in named]
    liability = benefits + present[:, EXPENSES]
    differences = np.array(
        [benefits[shown] - benefits[HOLD], liability[shown] - on_forward_path[named, None]]
    )
    differences[np.abs(differences) < _ROUNDING * np.abs(present[HOLD, :EXITS, 0]).sum()] = 0.0

    # One array, since a call to NumPy costs more than these few numbers do.
    rows = np.concatenate([present[shown].swapaxes(0, 1), liability[None, shown], differences])
    places = {"present_value": slice(EXITS), "liability": -3, "option_value": -2, "time_value": -1}
    places |= {name: OWN + k for k, name in enumerate(own)}
    mean, stderr = mean_and_stderr(rows)
    values: Values = {name: mean[place].T for name, place in places.items()}  # type: ignore[call-overload]
    values |= {f"{name}_stderr": stderr[place].T for name, place in places.items()}  # type: ignore[call-overload]
    values["replicates"] = {name: rows[place] for name, place in places.items()}  # type: ignore[call-overload]
    values["replicates"]["present_value"] = present[shown, :EXITS]
    for name, replicates in _by_year(means[shown]).items() if outputs["cash_flows"] else ():
        values[name], values[f"{name}_stderr"] = mean_and_stderr(replicates)
        values["replicates"][name] = replicates
    return values, holds


def _share_out_control(means: np.ndarray) -> None:
    """Put the control variate into surrenders and maturities pro rata, so that flows still add up."""
    payouts = means[:, :, SURRENDERS : MATURITIES + 1]
    sizes = np.abs(payouts.sum(axis=-1, keepdims=True))
    if (whole := sizes[DISCOUNTED].sum()) > 0:
        payouts += sizes * (means[DISCOUNTED, :, CONTROL].sum(axis=0) / whole)


def _by_year(means: np.ndarray) -> Values:
    # In this year or later. None are in year 0.
    exits = means[:, NOMINAL, ::-1, EXITS].cumsum(axis=1)[:, ::-1]
    in_force = np.concatenate([exits[:, 1:], np.zeros_like(exits[:, :1])], axis=1)
    in_force[:, 0] = 1.0
    flows = means[:, :, :, :EXITS].swapaxes(2, 3)
    return {"in_force": in_force, "cash_flow_pv": flows[:, DISCOUNTED], "cash_flow": flows[:, NOMINAL]}


def why_not_in_force(months: int) -> str:
    return "not yet issued, so not in force and worth 0" if months < 0 else "at or past its term, so worth 0"


def nothing_left(outputs: Outputs, own: Sequence[str]) -> Values:
    means = np.zeros((len(BEHAVIOURS), 2, 1, OWN + len(own), REPLICATES))
    values, _ = estimates(means, np.zeros(len(BEHAVIOURS)), outputs, own)
    values["replicates"].pop("in_force", None)
    return values | {
        "in_force": np.zeros((len(outputs["behaviours"]), 1)),
        "surrender_trigger": [np.nan],
    }
