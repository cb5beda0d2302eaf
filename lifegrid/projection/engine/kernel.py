"""Follow a policy forwards on a set of paths, under each behaviour, and add up what it pays.

A behaviour is the share of policies in force on each path. The policy's state is the same for all of them,
so it is moved once. Policies that go paid-up on an anniversary become a cohort, which is followed afterwards.

The same pass gives the dual upper bound of Rogers (2002): on each path, the best that any sequence of
choices could have got with hindsight, from benefits less hedges.
"""

from typing import Any

import numpy as np

from lifegrid.markets.paths import Forward, Paths
from lifegrid.montecarlo.jit import compiled, inlined, routine
from lifegrid.montecarlo.sampling import REPLICATES, TILE
from lifegrid.montecarlo.vectors import (
    LANES,
    Vector,
    add_to,
    anywhere,
    load,
    prefetch,
    spread,
    store,
    widen,
)
from lifegrid.projection.cash_flows import EXPENSES, PREMIUMS
from lifegrid.projection.compiler.callback import CASH_VALUE
from lifegrid.projection.engine.lapses import lapse_series, to_step_shares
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
    add_benefits,
    begin,
    begin_paid_up,
    policy_at,
    read_regressors,
    save,
    step_before,
    take_faults,
    take_step,
)
from lifegrid.projection.engine.rules import (
    EXERCISING,
    HOLDING,
    Rules,
    apply_rule,
    choose,
    rule_number,
    rules_of,
)
from lifegrid.projection.engine.sums import (
    CONTROL,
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

Rows = tuple[Vector, Vector, Vector, Vector]  # a tile has four paths of each replicate


@compiled
def project(
    formulas: np.ndarray,
    policies: Policies,
    places: np.ndarray,
    forward: Forward,
    paths: Paths,
    flags: ProjectionFlags,
    work: Workspace,
    all_rules: Rules,
    sums: np.ndarray,
    faults: np.ndarray,
) -> None:
    """For the policy at each of `places`, add the paths to its `sums`.

    faults[policy, lane] is NaN where a formula has failed.
    """
    rows = work.rows[0]
    for row in range(len(places)):
        policy = policy_at(formulas, policies, places[row], forward, work.steps, work.first_steps)
        rules = rules_of(all_rules, row)
        lapse_series(policy.steps[0].length, rows.series[:])
        rows.lapse_length = 0.0
        for tile in range(len(paths.dates)):
            for cohort in range(len(policy.first_steps) - 1):
                if cohort == 0 or _may_go_paid_up(step_before(policy, cohort), rules, flags):
                    _begin_cohort(policy, cohort, paths.counted[tile], work)
                    _follow(policy, rules, paths, tile, cohort, flags, work, sums[row])
            for lane in range(0, TILE if flags.optimal else 0, LANES):
                _add(sums[row], UPPER_BOUND, lane, load(rows.best, lane) * load(paths.counted, (tile, lane)))
        take_faults(work.lanes[0], faults[row])


@inlined
def _begin_cohort(policy: Policy, cohort: int, counted: np.ndarray, work: Workspace) -> None:
    """Put a cohort on the lanes, with each behaviour's share of it. Cohort 0 has all that are `counted`."""
    rows, own = work.rows[0], work.cohorts[cohort]
    if cohort:
        begin_paid_up(policy, cohort, own.saved, work.lanes[0])
    else:
        begin(policy, TILE, work.lanes[0])
    for lane in range(0, TILE, LANES):
        for behaviour in range(3):
            shares = own.in_force[behaviour] if cohort else counted
            store(work.shares[behaviour].in_force, lane, load(shares, lane))
        store(rows.hedged, lane, load(own.hedged, lane) if cohort else spread(0.0))
        if cohort == 0:
            store(rows.best, lane, spread(-1e300))
            store(rows.hedge_difference, lane, spread(0.0))


@inlined
def _add(sums: np.ndarray, item: int, lane: int, amount: Vector) -> None:
    add_to(sums, (OPTIMAL, DISCOUNTED, 0, item, lane % REPLICATES), amount)


@inlined
def _may_go_paid_up(step: Record, rules: Rules, flags: ProjectionFlags) -> bool:
    observed = flags.observed and flags.may_go_paid_up and step.paid_up_rate > 0
    return step.premiums_left != 0 and (
        observed or (flags.optimal and rules.rules[step.anniversary].offers_paid_up != 0)
    )


@inlined
def _follow(
    policy: Policy,
    rules: Rules,
    paths: Paths,
    tile: int,
    cohort: int,
    flags: ProjectionFlags,
    work: Workspace,
    sums: np.ndarray,
) -> None:
    """Follow one cohort on one tile to maturity, and add its payments to `sums`."""
    lanes, rows, years = work.lanes[0], work.rows[0], len(policy.first_steps) - 1
    # A cohort that only `observed` has needs no rules, and there are then none for it.
    deciding = flags.optimal and (cohort == 0 or rules.rules[cohort].offers_paid_up != 0)
    active = (cohort == 0, flags.observed, deciding)
    if deciding:
        _decide(policy, rules, paths, tile, cohort, cohort, work)
    for anniversary in range(cohort, years):
        if deciding:
            rule = rules.rules[rule_number(years, cohort, anniversary)]
            _hedge(rule, policy.steps[policy.first_steps[anniversary]].alive, cohort, work, sums)
        for k in range(policy.first_steps[anniversary], policy.first_steps[anniversary + 1]):
            step, matures = policy.steps[k], k + 1 == len(policy.steps)
            take_step(policy, k, paths, tile, cohort == 0, lanes)
            lapsing = flags.observed and flags.may_surrender and not matures
            leaving: Any = (np.False_, lapsing, deciding and step.anniversary > 0)
            if lapsing:
                _lapse(step, flags.may_go_paid_up, lanes, rows, work.shares[OBSERVED])
            if deciding:
                add_benefits(policy, k, lanes, rows.hedged[:])
            if leaving[OPTIMAL]:
                _decide(policy, rules, paths, tile, cohort, step.anniversary, work)
                _count_exercises(work.shares[OPTIMAL], sums)
            for behaviour in range(3):
                if active[behaviour]:
                    last_kind = REPORTED if behaviour != HOLD or flags.hold else BENEFITS
                    _pay(
                        policy,
                        k,
                        leaving[behaviour],
                        last_kind,
                        work,
                        work.shares[behaviour],
                        sums[behaviour],
                    )
            if cohort == 0 and _may_go_paid_up(step, rules, flags):
                _split_off(policy, leaving, work, work.cohorts[step.anniversary])
    for lane in range(0, TILE if deciding else 0, LANES):
        store(rows.best, lane, max(load(rows.best, lane), load(rows.hedged, lane)))
        if cohort == 0:
            held = load(rows.hedged, lane) + load(rows.hedge_difference, lane)
            _add(sums, UPPER_BOUND, lane, 0 - held * load(paths.counted, (tile, lane)))


@inlined
def _lapse(step: Record, may_go_paid_up: bool, lanes: Record, rows: Record, shares: Record) -> None:
    """Set the observed shares that surrender, and that go paid-up."""
    first, apart = lanes.lapse_rate[0], spread(0.0)
    for lane in range(0, TILE, LANES):
        apart = max(apart, abs(load(lanes.lapse_rate, lane) - first))
        if step.premiums_left:
            store(shares.going_paid_up, lane, spread(step.paid_up_rate * may_go_paid_up))
    alike = not anywhere(apart > 0)
    if alike and first == rows.lapse_rate and step.length == rows.lapse_length:
        return
    rows.lapse_rate, rows.lapse_length = first, step.length if alike else 0.0
    for lane in range(0, TILE, LANES):
        store(shares.leaving, lane, min(max(load(lanes.lapse_rate, lane), 0), 1))
    if step.length < 1:
        to_step_shares(shares.leaving[:], step.length, rows.series[:])


@routine
def _decide(
    policy: Policy, rules: Rules, paths: Paths, tile: int, cohort: int, anniversary: int, work: Workspace
) -> None:
    """Set the shares that `optimal` exercises, and leave the next year's hedges in the design."""
    number = rule_number(len(policy.first_steps) - 1, cohort, anniversary)
    rule, lanes, rows, design, shares = (
        rules.rules[number],
        work.lanes[0],
        work.rows[0],
        work.design[0],
        work.shares[OPTIMAL],
    )
    read_regressors(policy, cohort, anniversary, lanes)
    regressors, alive = lanes.regressors[:], policy.steps[policy.first_steps[anniversary]].alive
    apply_rule(rule, rules.coefficients[number], regressors, paths.martingales[anniversary, tile], design)
    following = paths.martingales[min(anniversary + 1, len(paths.martingales) - 1), tile]
    for block in range(len(following)):
        for lane in range(0, TILE, 2):
            prefetch(following, (block, lane, 0))
    for lane in range(0, TILE, LANES):
        leaving, going_paid_up = choose(rule, regressors, design, lane)
        store(shares.leaving, lane, leaving)
        store(shares.going_paid_up, lane, going_paid_up)
        if rule.offers_surrender:
            cash = alive * load(lanes.closing, lane) * load(regressors, (CASH_VALUE, lane))
            store(rows.best, lane, max(load(rows.best, lane), load(rows.hedged, lane) + cash))


@inlined
def _count_exercises(shares: Record, sums: np.ndarray) -> None:
    for lane in range(0, TILE, LANES):
        exercising = load(shares.leaving, lane) + load(shares.going_paid_up, lane)
        _add(sums, EXERCISES, lane, exercising * load(shares.in_force, lane))


@inlined
def _hedge(rule: Record, alive: float, cohort: int, work: Workspace, sums: np.ndarray) -> None:
    """Give `optimal` the next year's noise of `hold` in place of its own, so their difference has little."""
    lanes, rows, design = work.lanes[0], work.rows[0], work.design[0]
    for lane in range(0, TILE, LANES):
        worth = rule.unit * load(lanes.closing, lane)
        own, held = worth * widen(design.hedges, (EXERCISING, lane)), spread(0.0)
        add_to(rows.hedged, lane, -alive * own)
        if cohort == 0:
            held = worth * widen(design.hedges, (HOLDING, lane))
            add_to(rows.hedge_difference, lane, alive * (own - held))
        held *= load(work.shares[HOLD].in_force, lane)
        _add(sums, CONTROL, lane, held - own * load(work.shares[OPTIMAL].in_force, lane))


@inlined
def _pay(
    policy: Policy, k: int, leaving: bool, last_kind: int, work: Workspace, shares: Record, sums: np.ndarray
) -> None:
    """Add one step's payments to one behaviour's sums, and take out the policies that end.

    Deaths come first, and then surrenders or maturity.
    """
    step, matures, formulas = policy.steps[k], k + 1 == len(policy.steps), policy.formulas[0]
    lanes, ones, by_year = work.lanes[0], work.rows[0].ones[:], len(sums) > 1
    dying, living, leavers = step.dying, 1 - step.dying, shares.leaving[:]
    for lane in range(0, REPLICATES, LANES):
        in_force = _rows(shares.in_force[:], lane)
        for basis in range(len(sums) if last_kind == REPORTED else 1):
            opening, closing = (ones, ones) if basis == NOMINAL else (lanes.opening[:], lanes.closing[:])
            start, end = (
                sums[basis, np.uintp(step.first_year * by_year)],
                sums[basis, np.uintp(step.last_year * by_year)],
            )
            if (
                lanes.premium
                or (step.expense and last_kind == REPORTED)
                or formulas.counts[AT_START, last_kind]
            ):
                weights = _times(in_force, _rows(opening, lane))
                add_to(start, (FIRST_FLOW + PREMIUMS, lane), -lanes.premium * _sum(weights))
                add_to(start, (FIRST_FLOW + EXPENSES, lane), step.expense * _sum(weights))
                _add_flows(formulas, AT_START, last_kind, 1.0, weights, lanes, lane, start)
            weights = _times(in_force, _rows(closing, lane))
            _add_flows(formulas, ON_DEATH, last_kind, dying, weights, lanes, lane, end)
            _add_flows(formulas, AT_END, last_kind, living, weights, lanes, lane, end)
            if basis == NOMINAL:
                add_to(end, (EXITS, lane), (1.0 if matures else dying) * _sum(weights))
            if matures:
                _add_flows(formulas, AT_MATURITY, last_kind, living, weights, lanes, lane, end)
            if leaving:
                weights = _times(weights, _rows(leavers, lane))
                _add_flows(formulas, ON_SURRENDER, last_kind, living, weights, lanes, lane, end)
                if basis == NOMINAL:
                    add_to(end, (EXITS, lane), living * _sum(weights))
        for row in range(len(in_force)):
            place, alive = lane + row * REPLICATES, in_force[row] * living
            store(shares.in_force, place, alive - alive * load(leavers, place) if leaving else alive)


@inlined
def _add_flows(
    formulas: Record,
    when: int,
    last_kind: int,
    share: float,
    weights: Rows,
    lanes: Record,
    lane: int,
    sums: np.ndarray,
) -> None:
    """Add to each flow of this timing its amounts, times the share and the weights."""
    for place in range(formulas.counts[when, last_kind]):
        flow = np.uintp(formulas.flows[when, place])
        add_to(
            sums,
            (FIRST_FLOW + np.intp(flow), lane),
            share * _sum(_times(weights, _rows(lanes.amounts[flow], lane))),
        )


@inlined
def _rows(numbers: np.ndarray, lane: int) -> Rows:
    first, second = load(numbers, lane), load(numbers, lane + REPLICATES)
    return first, second, load(numbers, lane + 2 * REPLICATES), load(numbers, lane + 3 * REPLICATES)


@inlined
def _times(a: Rows, b: Rows) -> Rows:
    return a[0] * b[0], a[1] * b[1], a[2] * b[2], a[3] * b[3]


@inlined
def _sum(rows: Rows) -> Vector:
    return rows[0] + rows[1] + rows[2] + rows[3]


@inlined
def _split_off(policy: Policy, acting: tuple[bool, ...], work: Workspace, cohort: Record) -> None:
    """Move the policies that go paid-up now out of those that pay, and into `cohort`."""
    save(policy, work.lanes[0], cohort.saved)
    for lane in range(0, TILE, LANES):
        store(cohort.hedged, lane, load(work.rows[0].hedged, lane))
        for behaviour in range(3):
            shares = work.shares[behaviour]
            in_force = load(shares.in_force, lane)
            going_paid_up = in_force * load(shares.going_paid_up, lane) if acting[behaviour] else spread(0.0)
            store(cohort.in_force, (behaviour, lane), going_paid_up)
            store(shares.in_force, lane, in_force - going_paid_up)
