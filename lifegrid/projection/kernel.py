"""Follow a policy forwards on a set of paths, under each behaviour, and add up what it pays.

A behaviour is the share of policies in force on each path. The policy's state is the same for all of them,
so it is moved once. Policies that go paid-up on an anniversary become a cohort, which is followed afterwards.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.markets.paths import SHOCKS, Paths
from lifegrid.montecarlo.jit import compiled, inlined, routine
from lifegrid.montecarlo.sampling import REPLICATES, TILE
from lifegrid.projection.policy import Policy, Record, begin, begin_paid_up, keep, take_step
from lifegrid.projection.product import MOST_PRESENT_VALUES, MOST_STATE, TIMINGS
from lifegrid.projection.rules import (
    GOING_ON,
    HOLDING,
    PAID_UP,
    SURRENDER,
    VARIABLES,
    Bases,
    choose,
    look,
    moves,
    observe,
    year_of_shocks,
)

HOLD, OBSERVED, OPTIMAL = range(3)
DISCOUNTED, NOMINAL = range(2)
# What is summed: five flows, the share of policies that end, the control variate of `optimal`,
# and then the product's own present values.
PREMIUMS, DEATHS, SURRENDERS, MATURITIES, EXPENSES, EXITS, CONTROL, OWN = range(8)
_AT_START, _ON_DEATH, _ON_SURRENDER, _AT_MATURITY = range(len(TIMINGS))
_SERIES, _SERIES_REACH = 26, 0.25  # terms that give 1 - (1 - w)^h to the last bit, for w up to this

# One behaviour, on one tile.
TALLY = np.dtype(
    [
        ("in_force", "f8", TILE),
        ("exercising", "f8", (2, TILE)),  # by right: the share of this step's survivors that does
        ("shares", "f8", (len(TIMINGS), TILE)),  # of the policies, to which each kind of payment is made
        (
            "flows",
            "f8",
            (2, OWN + MOST_PRESENT_VALUES, TILE),
        ),  # DISCOUNTED and NOMINAL, until they are booked
    ],
    align=True,
)
# The policies that go paid-up on one anniversary.
COHORT = np.dtype([("kept", "f8", (2 + MOST_STATE, TILE)), ("in_force", "f8", (3, TILE))], align=True)
# What `optimal` needs on one tile.
CHOICES = np.dtype(
    [
        ("seen", "f8", (VARIABLES, TILE)),
        ("shocks", "f8", (SHOCKS, TILE)),
        ("moves", "f8", TILE),
    ],
    align=True,
)


class Asked(NamedTuple):
    behaviours: tuple[bool, bool, bool]
    cash_flows: bool
    control_variates: bool


class Work(NamedTuple):
    lanes: np.ndarray
    tallies: np.ndarray  # [behaviour]
    cohorts: np.ndarray  # [anniversary]
    choices: np.ndarray
    bases: Bases
    series: np.ndarray


def new_series() -> np.ndarray:
    return np.zeros(_SERIES)


@compiled
def project(
    policy: Policy, rules: np.ndarray, paths: Paths, asked: Asked, work: Work, sums: np.ndarray
) -> None:
    """Add the paths to sums[behaviour, DISCOUNTED or NOMINAL, year, flow, replicate]."""
    lanes = work.lanes[0]
    for tile in range(len(paths.dates)):
        for cohort in range(len(policy.resumes) - 1):
            if cohort == 0:
                begin(policy, lanes)
            elif _may_go_paid_up(policy.steps[policy.resumes[cohort] - 1], rules, asked):
                begin_paid_up(policy, cohort, work.cohorts[cohort].kept, lanes)
            else:
                continue
            for behaviour in range(3):
                tally, wanted = work.tallies[behaviour], asked.behaviours[behaviour]
                shares = work.cohorts[cohort].in_force[behaviour] if cohort else paths.counted[tile]
                for lane in range(TILE):
                    tally.in_force[lane] = shares[lane] * wanted
            _follow(policy, rules, paths, tile, cohort, asked, work, sums)
    for behaviour in range(3):
        _book(policy, 0, 0, work.tallies[behaviour], sums[behaviour])


@inlined
def _may_go_paid_up(step: Record, rules: np.ndarray, asked: Asked) -> bool:
    observed = asked.behaviours[OBSERVED] and step.paid_up_rate > 0
    return step.may_stop != 0 and (observed or rules[0, step.anniversary].offered[PAID_UP] != 0)


@routine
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
    lanes, choices, optimal = work.lanes[0], work.choices[0], work.tallies[OPTIMAL]
    # A cohort that only `observed` has needs no rules, and there are then none for it.
    deciding = asked.behaviours[OPTIMAL] and (cohort == 0 or rules[0, cohort].offered[PAID_UP] != 0)
    active = (asked.behaviours[HOLD] and cohort == 0, asked.behaviours[OBSERVED], deciding)
    if deciding and cohort:
        observe(policy, lanes, choices.seen)
        look(rules[cohort, cohort], choices.seen, work.bases)
    for anniversary in range(cohort, len(policy.resumes) - 1):
        if anniversary and deciding and asked.control_variates:
            _control(policy, cohort, anniversary, rules[cohort, anniversary], paths.shocks[tile], work)
        for k in range(policy.resumes[anniversary], policy.resumes[anniversary + 1]):
            step, matures = policy.steps[k], k + 1 == len(policy.steps)
            take_step(policy, step, paths.dates[tile, k], cohort == 0, lanes)
            if active[OBSERVED]:
                _lapse(step, matures, lanes, work.series, work.tallies[OBSERVED])
            if deciding and step.anniversary:
                observe(policy, lanes, choices.seen)
                look(rules[cohort, step.anniversary], choices.seen, work.bases)
                choose(rules[cohort, step.anniversary], work.bases, optimal.exercising)
            elif deciding:
                for lane in range(TILE):
                    optimal.exercising[SURRENDER, lane] = 0.0
            for behaviour in range(3):
                if active[behaviour]:
                    _pay(policy, step, matures, asked.cash_flows, lanes, work.tallies[behaviour])
                    if asked.cash_flows:
                        _book(
                            policy, step.first_year, step.last_year, work.tallies[behaviour], sums[behaviour]
                        )
            if cohort == 0 and _may_go_paid_up(step, rules, asked):
                _split_off(policy, lanes, work.tallies, work.cohorts[step.anniversary])


@inlined
def _lapse(step: Record, matures: bool, lanes: Record, series: np.ndarray, tally: Record) -> None:
    """The observed shares. A yearly rate w takes 1 - (1 - w)^h in a step of length h."""
    length, stopping, shares = step.length, step.paid_up_rate, tally.exercising[SURRENDER]
    for lane in range(TILE):
        shares[lane] = 0.0 if matures else min(max(lanes.lapse_rate[lane], 0.0), 1.0)
        tally.exercising[PAID_UP, lane] = stopping
    if length == 1:
        return
    # The power does not vectorise, and would take most of a monthly product's time. Its series does.
    series[0] = length
    for k in range(1, _SERIES):
        series[k] = series[k - 1] * (k - length) * (1 / (k + 1))
    beyond = 0
    for lane in range(TILE):
        w, total = shares[lane], 0.0
        for k in range(_SERIES - 1, -1, -1):
            total = (total + series[k]) * w
        tally.shares[0, lane], shares[lane] = w, total
        beyond += w > _SERIES_REACH
    if beyond:
        previous, share = 0.0, 0.0
        for lane in range(TILE):
            rate = tally.shares[0, lane]
            if rate > _SERIES_REACH and rate != previous:
                previous, share = rate, 1 - (1 - rate) ** length
            if rate > _SERIES_REACH:
                shares[lane] = share


@inlined
def _pay(policy: Policy, step: Record, matures: bool, nominal: bool, lanes: Record, tally: Record) -> None:
    """One step's decrements and payments. Deaths come first, and then surrenders or maturity."""
    dying, premium, expense = step.dying, lanes.premium, step.expense
    shares, flows = tally.shares, tally.flows[DISCOUNTED]
    for lane in range(TILE):
        at_start = tally.in_force[lane]
        dead = at_start * dying
        surrendered = (at_start - dead) * tally.exercising[SURRENDER, lane]
        tally.in_force[lane] = at_start - dead - surrendered
        shares[_AT_START, lane], shares[_ON_DEATH, lane], shares[_ON_SURRENDER, lane] = (
            at_start,
            dead,
            surrendered,
        )
        flows[PREMIUMS, lane] -= at_start * lanes.opening[lane] * premium
        flows[EXPENSES, lane] += at_start * lanes.opening[lane] * expense
        flows[DEATHS, lane] += dead * lanes.closing[lane] * lanes.death[lane]
        flows[SURRENDERS, lane] += surrendered * lanes.closing[lane] * lanes.surrender[lane]
    if matures:
        for lane in range(TILE):
            shares[_AT_MATURITY, lane], tally.in_force[lane] = tally.in_force[lane], 0.0
            flows[MATURITIES, lane] += shares[_AT_MATURITY, lane] * lanes.closing[lane] * lanes.maturity[lane]
    for k in range(len(policy.timings)):
        when = policy.timings[k]
        if matures or when != _AT_MATURITY:
            discount = lanes.opening if when == _AT_START else lanes.closing
            for lane in range(TILE):
                flows[OWN + k, lane] += shares[when, lane] * discount[lane] * lanes.amounts[k, lane]
    if nominal:
        flows = tally.flows[NOMINAL]
        for lane in range(TILE):
            flows[PREMIUMS, lane] = -shares[_AT_START, lane] * premium
            flows[EXPENSES, lane] = shares[_AT_START, lane] * expense
            flows[DEATHS, lane] = shares[_ON_DEATH, lane] * lanes.death[lane]
            flows[SURRENDERS, lane] = shares[_ON_SURRENDER, lane] * lanes.surrender[lane]
            flows[MATURITIES, lane] = shares[_AT_MATURITY, lane] * lanes.maturity[lane] if matures else 0.0
            flows[EXITS, lane] = shares[_AT_START, lane] - tally.in_force[lane]


@routine
def _book(policy: Policy, first_year: int, last_year: int, tally: Record, sums: np.ndarray) -> None:
    """Move a tally's flows into the sums by replicate, in the year of the step's start or of its end."""
    for basis in range(len(sums)):
        for flow in range(OWN + len(policy.timings)):
            pending = tally.flows[basis, flow]
            booked = sums[basis, first_year if flow in (PREMIUMS, EXPENSES) else last_year, flow]
            for replicate in range(REPLICATES):
                total = 0.0
                for lane in range(0, TILE, REPLICATES):
                    total += pending[lane + replicate]
                booked[replicate] += total
            for lane in range(TILE):
                pending[lane] = 0.0


@inlined
def _split_off(policy: Policy, lanes: Record, tallies: Record, cohort: Record) -> None:
    keep(policy, lanes, cohort.kept)
    for behaviour in range(3):
        tally = tallies[behaviour]
        for lane in range(TILE):
            stopping = tally.in_force[lane] * tally.exercising[PAID_UP, lane]
            cohort.in_force[behaviour, lane] = stopping
            tally.in_force[lane] -= stopping


@inlined
def _control(
    policy: Policy, cohort: int, anniversary: int, rule: Record, shocks: np.ndarray, work: Work
) -> None:
    """Give `optimal` the next year's noise of `hold` in place of its own, so their difference has little."""
    lanes, choices, tally = work.lanes[0], work.choices[0], work.tallies[OPTIMAL]
    year_of_shocks(policy, anniversary, shocks, choices.shocks)
    alive, control = policy.steps[policy.resumes[anniversary]].alive, tally.flows[DISCOUNTED, CONTROL]
    if cohort == 0:
        moves(rule, HOLDING, work.bases, choices.shocks, choices.moves)
        for lane in range(TILE):
            control[lane] += lanes.closing[lane] * choices.moves[lane]
    moves(rule, GOING_ON, work.bases, choices.shocks, choices.moves)
    per_life = 1 / alive if alive > 0 else 0.0  # the moves are weighted by survival already
    for lane in range(TILE):
        control[lane] -= tally.in_force[lane] * per_life * lanes.closing[lane] * choices.moves[lane]
