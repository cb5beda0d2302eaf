"""Follow a policy forwards on a set of paths, under each behaviour, and add up what it pays.

A behaviour is the share of policies in force on each path. The policy's state is the same for all of them,
so it is moved once. Policies that go paid-up on an anniversary become a cohort, which is followed afterwards.
"""

from typing import Any, NamedTuple

import numpy as np

from lifegrid.markets.paths import SHOCKS, Paths
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.sampling import REPLICATES, TILE
from lifegrid.montecarlo.vectors import LANES, add_to, anywhere, load, spread, store
from lifegrid.projection.engine.policy import Policy, Record, begin, begin_paid_up, keep, look, take_step
from lifegrid.projection.engine.polynomials import VARIABLES, Bases
from lifegrid.projection.engine.rules import GOING_ON, HOLDING, PAID_UP, choose, move, squeeze, year_of_shocks
from lifegrid.projection.product import MOST_STATE, TIMINGS

HOLD, OBSERVED, OPTIMAL = range(3)
DISCOUNTED, NOMINAL = range(2)
# What is summed: five flows, the share of policies that end, the control variate of `optimal`,
# and then the product's own present values.
PREMIUMS, DEATHS, SURRENDERS, MATURITIES, EXPENSES, EXITS, CONTROL, OWN = range(8)
_AT_START, _ON_DEATH, _ON_SURRENDER, _AT_MATURITY = range(len(TIMINGS))
# So many terms of its series give 1 - (1 - w)^h to the last bit, for w up to 1/8 and up to 1/4.
_FEW_TERMS, _TERMS = 17, 26

# One behaviour, on one tile.
TALLY = np.dtype(
    [
        ("in_force", "f8", TILE),
        ("leaving", "f8", TILE),  # the share of this step's survivors that surrenders
        ("stopping", "f8", TILE),  # and the share of the rest that goes paid-up, where they may
    ],
    align=True,
)
# The policies that go paid-up on one anniversary.
COHORT = np.dtype([("kept", "f8", (2 + MOST_STATE, TILE)), ("in_force", "f8", (3, TILE))], align=True)
ROWS = np.dtype(
    [
        ("ones", "f8", TILE),
        ("variables", "f8", (VARIABLES, TILE)),  # of the latest anniversary's rule
        ("shocks", "f8", (SHOCKS, TILE)),
        ("series", "f8", _TERMS),
    ],
    align=True,
)


class Asked(NamedTuple):
    hold: bool  # it is followed anyway, since options are valued against it, but for no more than that
    observed: bool
    optimal: bool
    cash_flows: bool
    control_variates: bool


class Work(NamedTuple):
    lanes: np.ndarray
    tallies: np.ndarray  # [behaviour]
    cohorts: np.ndarray  # [anniversary]
    rows: np.ndarray
    bases: Bases


@compiled
def project(
    policy: Policy, rules: np.ndarray, paths: Paths, asked: Asked, work: Work, sums: np.ndarray
) -> None:
    """Add the paths to sums[behaviour, DISCOUNTED or NOMINAL, year, flow, replicate]."""
    lanes, series, length = work.lanes[0], work.rows[0].series, policy.steps[0].length
    series[0] = length  # of any step that is under a year
    for k in range(1, _TERMS):
        series[k] = series[k - 1] * (k - length) / (k + 1)
    for tile in range(len(paths.dates)):
        for cohort in range(len(policy.resumes) - 1):
            if cohort == 0:
                begin(policy, lanes)
            elif _may_go_paid_up(policy.steps[policy.resumes[cohort] - 1], rules, asked):
                begin_paid_up(policy, cohort, work.cohorts[cohort].kept, lanes)
            else:
                continue
            for behaviour in range(3):
                shares = work.cohorts[cohort].in_force[behaviour] if cohort else paths.counted[tile]
                for lane in range(0, TILE, LANES):
                    store(work.tallies[behaviour].in_force, lane, load(shares, lane))
            _follow(policy, rules, paths, tile, cohort, asked, work, sums)


@inlined
def _may_go_paid_up(step: Record, rules: np.ndarray, asked: Asked) -> bool:
    observed = asked.observed and step.paid_up_rate > 0
    return step.may_stop != 0 and (observed or rules[0, step.anniversary].offered[PAID_UP] != 0)


@inlined
def _follow(
    policy: Policy,
    rules: np.ndarray,
    paths: Paths,
    tile: int,
    cohort: int,
    asked: Asked,
    work: Work,
    sums: np.ndarray,
) -> None:
    """One cohort on one tile, to maturity."""
    lanes, rows = work.lanes[0], work.rows[0]
    # A cohort that only `observed` has needs no rules, and there are then none for it.
    deciding = asked.optimal and (cohort == 0 or rules[0, cohort].offered[PAID_UP] != 0)
    active = (cohort == 0, asked.observed, deciding)
    if deciding and cohort:
        look(policy, cohort, lanes)
        squeeze(rules[cohort, cohort], lanes.seen, rows.variables)
    for anniversary in range(cohort, len(policy.resumes) - 1):
        if anniversary and deciding and asked.control_variates:
            control = sums[OPTIMAL, DISCOUNTED, 0, CONTROL]
            _control(
                policy, cohort, anniversary, rules[cohort, anniversary], paths.shocks[tile], work, control
            )
        for k in range(policy.resumes[anniversary], policy.resumes[anniversary + 1]):
            step, matures = policy.steps[k], k + 1 == len(policy.steps)
            take_step(policy, k, paths, tile, cohort == 0, lanes)
            leaving: Any = (np.False_, asked.observed and not matures, deciding and step.anniversary > 0)
            if leaving[OBSERVED]:
                _lapse(step, lanes, rows.series, work.tallies[OBSERVED])
            if leaving[OPTIMAL]:
                _decide(policy, step.anniversary, rules[cohort, step.anniversary], work)
            for behaviour in range(3):
                if active[behaviour]:
                    tally = work.tallies[behaviour]
                    for basis in range(1 + asked.cash_flows):
                        _pay(
                            policy,
                            k,
                            leaving[behaviour],
                            basis,
                            lanes,
                            rows.ones[:],
                            tally,
                            sums[behaviour, basis],
                        )
                    if behaviour != HOLD or asked.hold:
                        _pay_own(policy, k, leaving[behaviour], lanes, tally, sums[behaviour, DISCOUNTED, 0])
                    _decrement(step, leaving[behaviour], tally)
            if cohort == 0 and _may_go_paid_up(step, rules, asked):
                _split_off(policy, lanes, work.tallies, leaving, work.cohorts[step.anniversary])


@inlined
def _lapse(step: Record, lanes: Record, series: np.ndarray, tally: Record) -> None:
    """The observed shares. A yearly rate w takes 1 - (1 - w)^h in a step of length h."""
    rate = share = spread(0.0)
    for lane in range(0, TILE, LANES):
        before, rate = rate, min(max(load(lanes.lapse_rate, lane), 0), 1)
        if step.length == 1:
            share = rate
        elif anywhere(abs(rate - before) > 0):  # often all paths have the same
            share = spread(0.0)  # a power does not vectorise, but its series does
            for k in range(_TERMS - 1 if anywhere(rate > 1 / 8) else _FEW_TERMS - 1, -1, -1):
                share = share * rate + series[np.uintp(k)]
            share *= rate
        store(tally.leaving, lane, share)
        if step.length < 1 and anywhere(rate > 1 / 4):
            for own in range(lane, lane + LANES):
                if lanes.lapse_rate[own] > 1 / 4:
                    tally.leaving[own] = 1 - (1 - min(lanes.lapse_rate[own], 1.0)) ** step.length
        if step.may_stop:
            store(tally.stopping, lane, spread(step.paid_up_rate))


@inlined
def _decide(policy: Policy, anniversary: int, rule: Record, work: Work) -> None:
    lanes, variables, tally = work.lanes[0], work.rows[0].variables, work.tallies[OPTIMAL]
    look(policy, anniversary, lanes)
    squeeze(rule, lanes.seen, variables)
    for lane in range(0, TILE, LANES):
        leaving, stopping = choose(rule, variables, lane, work.bases)
        store(tally.leaving, lane, leaving)
        store(tally.stopping, lane, stopping)


@inlined
def _pay(
    policy: Policy,
    k: int,
    leaving: bool,
    basis: int,
    lanes: Record,
    ones: np.ndarray,
    tally: Record,
    sums: np.ndarray,
) -> None:
    """Add one step's payments to sums[year, flow]. Deaths come first, and then surrenders or maturity."""
    step, matures = policy.steps[k], k + 1 == len(policy.steps)
    opening, closing = (ones, ones) if basis == NOMINAL else (lanes.opening[:], lanes.closing[:])
    by_year, dying, living = len(sums) > 1, step.dying, 1 - step.dying
    start, end = step.first_year * by_year, step.last_year * by_year
    if lanes.premium:
        _book(sums[start, PREMIUMS], -lanes.premium, (tally.in_force[:], opening))
    if step.expense:
        _book(sums[start, EXPENSES], step.expense, (tally.in_force[:], opening))
    all_of, leavers = (tally.in_force[:], closing), (tally.in_force[:], closing, tally.leaving[:])
    _book(sums[end, DEATHS], dying, (*all_of, lanes.death[:]))
    if leaving:
        _book(sums[end, SURRENDERS], living, (*leavers, lanes.surrender[:]))
    if matures:
        _book(sums[end, MATURITIES], living, (*all_of, lanes.maturity[:]))
    if basis == NOMINAL:
        _book(sums[end, EXITS], 1.0 if matures else dying, all_of)
        if leaving:
            _book(sums[end, EXITS], living, leavers)


@inlined
def _pay_own(policy: Policy, k: int, leaving: bool, lanes: Record, tally: Record, sums: np.ndarray) -> None:
    """Add one step's part of the product's own present values to sums[flow]."""
    in_force, closing, dying = tally.in_force[:], lanes.closing[:], policy.steps[k].dying
    for own in range(len(policy.timings)):
        when, amounts = policy.timings[own], lanes.amounts[own]
        if when == _AT_START:
            _book(sums[OWN + own], 1.0, (in_force, lanes.opening[:], amounts))
        elif when == _ON_DEATH or (when == _AT_MATURITY and k + 1 == len(policy.steps)):
            _book(sums[OWN + own], dying if when == _ON_DEATH else 1 - dying, (in_force, closing, amounts))
        elif when == _ON_SURRENDER and leaving:
            _book(sums[OWN + own], 1 - dying, (in_force, closing, tally.leaving[:], amounts))


@inlined
def _book(sums: np.ndarray, factor: float, rows: tuple[np.ndarray, ...]) -> None:
    """Add to each replicate's sum the factor times the product of a tile's rows."""
    for replicate in range(0, REPLICATES, LANES):
        added = spread(0.0)
        for lane in range(replicate, TILE, REPLICATES):
            product = load(rows[0], lane)
            for k in range(1, len(rows)):
                product *= load(rows[k], lane)
            added += product
        add_to(sums, replicate, factor * added)


@inlined
def _decrement(step: Record, leaving: bool, tally: Record) -> None:
    for lane in range(0, TILE, LANES):
        alive = load(tally.in_force, lane) * (1 - step.dying)
        store(tally.in_force, lane, alive - alive * load(tally.leaving, lane) if leaving else alive)


@inlined
def _split_off(
    policy: Policy, lanes: Record, tallies: Record, acting: tuple[bool, ...], cohort: Record
) -> None:
    keep(policy, lanes, cohort.kept)
    for behaviour in range(3):
        tally = tallies[behaviour]
        for lane in range(0, TILE, LANES):
            in_force = load(tally.in_force, lane)
            stopping = in_force * load(tally.stopping, lane) if acting[behaviour] else spread(0.0)
            store(cohort.in_force, (behaviour, lane), stopping)
            store(tally.in_force, lane, in_force - stopping)


@inlined
def _control(
    policy: Policy,
    cohort: int,
    anniversary: int,
    rule: Record,
    shocks: np.ndarray,
    work: Work,
    sums: np.ndarray,
) -> None:
    """Give `optimal` the next year's noise of `hold` in place of its own, so their difference has little."""
    lanes, rows = work.lanes[0], work.rows[0]
    year_of_shocks(policy, anniversary, shocks, rows.shocks)
    alive = policy.steps[policy.resumes[anniversary]].alive
    per_life = 1 / alive if alive > 0 else 0.0  # the moves are weighted by survival already
    for lane in range(0, TILE, LANES):
        share = load(work.tallies[OPTIMAL].in_force, lane) * -per_life
        moved = share * move(rule, GOING_ON, rows.variables, rows.shocks, lane)
        if cohort == 0:
            moved += move(rule, HOLDING, rows.variables, rows.shocks, lane)
        add_to(sums, lane % REPLICATES, moved * load(lanes.closing, lane))
