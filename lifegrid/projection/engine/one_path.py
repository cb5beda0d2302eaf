"""Value policies on the one path where every asset earns the forward rate.

That is exact for a policy whose payments do not depend on the market. For others, `time_value` is measured
from it. The future is known here, so `optimal` needs no rules: it takes the best sequence of choices.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.markets.paths import Forward
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.projection.cash_flows import EXPENSES, PREMIUMS
from lifegrid.projection.engine.fitting import Rights
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import (
    AT_END,
    AT_MATURITY,
    AT_START,
    BENEFITS,
    ON_DEATH,
    ON_SURRENDER,
    REPORTED,
    Policy,
    Record,
    begin,
    begin_paid_up,
    policy_at,
    save,
    step_before,
    take_forward_step,
)
from lifegrid.projection.engine.sums import (
    DISCOUNTED,
    EXERCISES,
    EXITS,
    FIRST_FLOW,
    HOLD,
    NOMINAL,
    OBSERVED,
    OPTIMAL,
    UPPER_BOUND,
    ProjectionFlags,
)
from lifegrid.projection.engine.workspace import Workspace

_MARGIN = 1e-12  # of a value. A smaller gain is rounding


class Choices(NamedTuple):
    """The anniversaries on which a policy goes paid-up and surrenders, or 0, and the benefits that gives."""

    paid_up: int
    surrender: int
    benefits: float


@compiled
def value_on_forward_path(
    formulas: np.ndarray,
    policies: Policies,
    places: np.ndarray,
    forward: Forward,
    flags: ProjectionFlags,
    rights: Rights,
    work: Workspace,
    sums: np.ndarray,
    faults: np.ndarray,
    choices: np.ndarray,
) -> None:
    """For the policy at each of `places`, fill in its `sums`, with one replicate, `faults` and `choices`."""
    lanes = work.lanes[0]
    for number in range(len(places)):
        policy = policy_at(formulas, policies, places[number], forward, work.steps, work.first_steps)
        own, best = sums[number], Choices(0, 0, 0.0)
        if flags.optimal:
            best = _best_choices(policy, rights, work)
            own[OPTIMAL, DISCOUNTED, 0, UPPER_BOUND, 0] = best.benefits
            own[OPTIMAL, DISCOUNTED, 0, EXERCISES, 0] = best.paid_up + best.surrender > 0
        _project(policy, flags, best, work, own)
        faults[number, 0], lanes.faults[0] = lanes.faults[0], 0.0
        choices[number, 0], choices[number, 1] = best.paid_up, best.surrender


@inlined
def _benefits(formulas: Record, when: int, lanes: Record) -> float:
    amount = 0.0
    for place in range(formulas.counts[when, BENEFITS]):
        amount += lanes.amounts[formulas.flows[when, place], 0]
    return amount


@inlined
def _best_choices(policy: Policy, rights: Rights, work: Workspace) -> Choices:
    """The best choices on this path, with the `benefits` that they add to those of holding."""
    lanes, formulas, best, held = work.lanes[0], policy.formulas[0], Choices(0, 0, -1e300), 0.0
    for cohort in range(len(policy.first_steps) - 1 if rights.paid_up else 1):
        if cohort == 0:
            begin(policy, 1, lanes)
        elif step_before(policy, cohort).premiums_left:
            begin_paid_up(policy, cohort, work.cohorts[cohort].saved, lanes)
        else:
            continue
        so_far = work.cohorts[cohort].hedged[0] if cohort else 0.0
        for k in range(policy.first_steps[cohort], len(policy.steps)):
            step, matures = policy.steps[k], k + 1 == len(policy.steps)
            take_forward_step(policy, k, cohort == 0, lanes)
            survivors = step.alive * (1 - step.dying) * step.bond
            so_far += step.alive * lanes.opening[0] * (_benefits(formulas, AT_START, lanes) - lanes.premium)
            so_far += step.alive * step.dying * step.bond * _benefits(formulas, ON_DEATH, lanes)
            so_far += survivors * _benefits(formulas, AT_END, lanes)
            if matures or (step.anniversary and rights.surrender):
                whole = so_far + survivors * _benefits(
                    formulas, AT_MATURITY if matures else ON_SURRENDER, lanes
                )
                held = whole if cohort == 0 else held
                lanes.faults[0] += whole  # a comparison would hide a NaN
                if whole > best.benefits + _MARGIN * abs(whole):
                    best = Choices(cohort, step.anniversary, whole)
            if cohort == 0 and step.premiums_left:
                save(policy, lanes, work.cohorts[step.anniversary].saved)
                work.cohorts[step.anniversary].hedged[0] = so_far
    gain = best.benefits - held
    return Choices(best.paid_up, best.surrender, gain) if gain > _MARGIN * abs(held) else Choices(0, 0, 0.0)


@inlined
def _project(
    policy: Policy, flags: ProjectionFlags, best: Choices, work: Workspace, sums: np.ndarray
) -> None:
    lanes, lapsing, yearly_rate, lapsed = work.lanes[0], flags.observed and flags.may_surrender, 0.0, 0.0
    for cohort in range(len(policy.first_steps) - 1):
        if cohort == 0:
            begin(policy, 1, lanes)
            held, observed, optimal = 1.0, 1.0 * flags.observed, 1.0 if best.paid_up + best.surrender else 0.0
        else:
            shares = work.cohorts[cohort].in_force
            held, observed, optimal = 0.0, shares[OBSERVED, 0], shares[OPTIMAL, 0]
            if not step_before(policy, cohort).premiums_left or observed + optimal == 0:
                continue
            begin_paid_up(policy, cohort, work.cohorts[cohort].saved, lanes)
        for k in range(policy.first_steps[cohort], len(policy.steps)):
            step = policy.steps[k]
            take_forward_step(policy, k, cohort == 0, lanes)
            if cohort == 0:
                held = _pay(
                    policy, k, held, False, 0.0, REPORTED if flags.hold else BENEFITS, lanes, sums[HOLD]
                )
            if flags.observed:
                may_leave = lapsing and k + 1 < len(policy.steps)
                rate = min(max(lanes.lapse_rate[0], 0.0), 1.0) if may_leave else 0.0
                if step.length == 1 or rate != yearly_rate or k == 0:  # a power is dear, so it is kept
                    yearly_rate, lapsed = rate, rate if step.length == 1 else 1 - (1 - rate) ** step.length
                observed = _pay(policy, k, observed, may_leave, lapsed, REPORTED, lanes, sums[OBSERVED])
            if optimal:
                leaving = 1.0 if step.anniversary and step.anniversary == best.surrender else 0.0
                optimal = _pay(policy, k, optimal, leaving > 0, leaving, REPORTED, lanes, sums[OPTIMAL])
            if cohort == 0 and step.premiums_left:
                stopped = work.cohorts[step.anniversary]
                stopped.in_force[OBSERVED, 0] = observed * step.paid_up_rate if flags.may_go_paid_up else 0.0
                stopped.in_force[OPTIMAL, 0] = optimal if step.anniversary == best.paid_up else 0.0
                observed, optimal = (
                    observed - stopped.in_force[OBSERVED, 0],
                    optimal - stopped.in_force[OPTIMAL, 0],
                )
                save(policy, lanes, stopped.saved)


@inlined
def _pay(
    policy: Policy,
    k: int,
    in_force: float,
    may_leave: bool,
    leaving: float,
    last_kind: int,
    lanes: Record,
    sums: np.ndarray,
) -> float:
    """Add one step's payments to one behaviour's sums, and return the share that is then in force."""
    step, formulas, by_year = policy.steps[k], policy.formulas[0], len(sums) > 1
    dying, living = in_force * step.dying, in_force * (1 - step.dying)
    maturing = living if k + 1 == len(policy.steps) else 0.0
    for basis in range(len(sums)):
        opening, closing = (1.0, 1.0) if basis == NOMINAL else (lanes.opening[0], step.bond)
        start, end = (
            sums[basis, np.uintp(step.first_year * by_year)],
            sums[basis, np.uintp(step.last_year * by_year)],
        )
        start[FIRST_FLOW + PREMIUMS, 0] -= in_force * opening * lanes.premium
        start[FIRST_FLOW + EXPENSES, 0] += in_force * opening * step.expense
        _add_flows(formulas, AT_START, last_kind, in_force * opening, lanes, start)
        _add_flows(formulas, ON_DEATH, last_kind, dying * closing, lanes, end)
        _add_flows(formulas, AT_END, last_kind, living * closing, lanes, end)
        if may_leave:  # even if none leaves, so that a NaN shows
            _add_flows(formulas, ON_SURRENDER, last_kind, living * leaving * closing, lanes, end)
        if maturing:
            _add_flows(formulas, AT_MATURITY, last_kind, maturing * closing, lanes, end)
        if basis == NOMINAL:
            end[EXITS, 0] += dying + living * leaving + maturing
    return living - living * leaving


@inlined
def _add_flows(
    formulas: Record, when: int, last_kind: int, weight: float, lanes: Record, sums: np.ndarray
) -> None:
    for place in range(formulas.counts[when, last_kind]):
        flow = np.uintp(formulas.flows[when, np.uintp(place)])
        sums[np.uintp(FIRST_FLOW) + flow, 0] += weight * lanes.amounts[flow, 0]
