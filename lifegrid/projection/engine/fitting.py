"""Fit `optimal`'s rules by least-squares Monte Carlo, backwards in time, on paths that are not valued.

All amounts here are the policyholder's, so they leave out expenses. They are discounted to the valuation
date and weighted by survival.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.markets.paths import SHOCKS, Paths
from lifegrid.montecarlo.jit import compiled, inlined, routine
from lifegrid.montecarlo.regression import centre_and_scale, solve_for
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, add_to, load, spread, store, total
from lifegrid.projection.engine.policy import Policy, Record, begin, begin_paid_up, keep, look, take_step
from lifegrid.projection.engine.polynomials import MOST_MOMENTS, MOST_TERMS, Bases, add_terms, set_factors
from lifegrid.projection.engine.rules import (
    GOING_ON,
    HOLDING,
    PAID_UP,
    SURRENDER,
    choose,
    move,
    squeeze,
    year_of_shocks,
)

_RIDGE = 1e-10
SUMS = MOST_MOMENTS + 2 * MOST_TERMS  # the moments, and then the right sides of one regression
# One tile of one cohort, on an anniversary.
ANNIVERSARY = np.dtype(
    [
        ("discount", "f8", TILE),
        ("exercised", "f8", (2, TILE)),  # by right: all that the policy is then worth
        ("flows", "f8", TILE),  # from holding until the next anniversary
    ],
    align=True,
)
# One tile, on the anniversary that is being fitted.
FUTURE = np.dtype(
    [
        ("values", "f8", (2, TILE)),  # by HOLDING or GOING_ON
        ("shocks", "f8", (SHOCKS, TILE)),
    ],
    align=True,
)


class History(NamedTuple):
    anniversaries: np.ndarray  # [anniversary, tile]
    seen: np.ndarray  # [anniversary, tile, variable, lane]


class Room(NamedTuple):
    paying: History
    paid_up: History
    kept: np.ndarray  # [anniversary, tile]: see policy.keep
    future: np.ndarray  # [tile]
    sums: np.ndarray  # by replicate, until `_solve` adds those up
    solving: np.ndarray


@compiled
def fit(
    policy: Policy,
    paths: Paths,
    rights: tuple[bool, bool],
    lanes: np.ndarray,
    bases: Bases,
    room: Room,
    rules: np.ndarray,
) -> None:
    """Fill in `rules`, which are by [cohort, anniversary]."""
    anniversaries = len(policy.resumes) - 2
    _project(policy, paths, 0, rights[PAID_UP], lanes[0], room.kept, room.paying)
    for cohort in range(anniversaries, -1, -1):
        if cohort and not (rights[PAID_UP] and policy.steps[policy.resumes[cohort] - 1].may_stop):
            continue
        history = room.paid_up if cohort else room.paying
        if cohort:
            _project(policy, paths, cohort, False, lanes[0], room.kept, history)
            rules[0, cohort].offered[PAID_UP] = 1
        for tile in range(len(room.future)):
            future = room.future[tile]
            for lane in range(TILE):
                future.values[HOLDING, lane] = future.values[GOING_ON, lane] = 0.0
        for anniversary in range(anniversaries, max(cohort, 1) - 1, -1):
            rule, tiles = rules[cohort, anniversary], history.anniversaries[anniversary]
            rule.offered[SURRENDER] = rights[SURRENDER] and anniversary > cohort
            for tile in range(len(tiles)):
                year_of_shocks(policy, anniversary, paths.shocks[tile], room.future[tile].shocks)
            _step_back(tiles, history.seen[anniversary], bases, room, rule)
        if cohort:
            for tile in range(len(room.future)):
                then, future = room.paying.anniversaries[cohort, tile], room.future[tile]
                for lane in range(TILE):
                    then.exercised[PAID_UP, lane] = future.values[GOING_ON, lane]


@routine
def _project(
    policy: Policy,
    paths: Paths,
    cohort: int,
    keeping: bool,
    lanes: Record,
    kept: np.ndarray,
    history: History,
) -> None:
    """Hold one cohort to maturity on every path."""
    for tile in range(len(paths.dates)):
        if cohort:
            begin_paid_up(policy, cohort, kept[cohort, tile], lanes)
        else:
            begin(policy, lanes)
        for anniversary in range(cohort, len(policy.resumes) - 1):
            now = history.anniversaries[anniversary, tile]
            if anniversary:
                _record(
                    policy, anniversary, anniversary > cohort, lanes, now, history.seen[anniversary, tile]
                )
            if keeping:
                keep(policy, lanes, kept[anniversary, tile])
            for k in range(policy.resumes[anniversary], policy.resumes[anniversary + 1]):
                take_step(policy, k, paths, tile, cohort == 0, lanes)
                step = policy.steps[k]
                for lane in range(0, TILE if anniversary else 0, LANES):
                    paid = step.dying * load(lanes.death, lane)
                    if k + 1 == len(policy.steps):
                        paid += (1 - step.dying) * load(lanes.maturity, lane)
                    net = paid * load(lanes.closing, lane) - lanes.premium * load(lanes.opening, lane)
                    add_to(now.flows, lane, step.alive * net)


@inlined
def _record(
    policy: Policy, anniversary: int, may_leave: bool, lanes: Record, now: Record, seen: np.ndarray
) -> None:
    alive = policy.steps[policy.resumes[anniversary]].alive
    look(policy, anniversary, lanes)
    for lane in range(0, TILE, LANES):
        discount = load(lanes.closing, lane)
        store(now.discount, lane, discount)
        store(now.flows, lane, spread(0.0))
        store(
            now.exercised,
            (SURRENDER, lane),
            alive * discount * (load(lanes.surrender, lane) if may_leave else spread(0.0)),
        )
        for variable in range(len(seen)):
            store(seen, (variable, lane), load(lanes.seen, (variable, lane)))


@inlined
def _step_back(tiles: Record, seen: np.ndarray, bases: Bases, room: Room, rule: Record) -> None:
    """Fit one anniversary's rule, and leave in `room.future` what each path gets from then on."""
    for variable in range(seen.shape[1]):
        centre, scale = centre_and_scale(seen, variable)
        if scale > 0:
            rule.variables[rule.count] = variable
            rule.frame[rule.count, 0], rule.frame[rule.count, 1] = centre, scale
            rule.count += 1
    _measure_moves(tiles, seen, bases, room, rule)
    _regress_gains(tiles, seen, bases, room, rule)
    for tile in range(len(tiles)):
        now, values = tiles[tile], room.future[tile].values
        for lane in range(0, TILE, LANES):
            taken, going_on = choose(rule, seen[tile], lane, bases), load(values, (GOING_ON, lane))
            gain = taken[SURRENDER] * (load(now.exercised, (SURRENDER, lane)) - going_on)
            if rule.offered[PAID_UP]:
                gain += taken[PAID_UP] * (load(now.exercised, (PAID_UP, lane)) - going_on)
            store(values, (GOING_ON, lane), going_on + gain)


@inlined
def _measure_moves(tiles: Record, seen: np.ndarray, bases: Bases, room: Room, rule: Record) -> None:
    """Add the year's flows to the future, and regress that on each shock alone: they are uncorrelated.

    On the way, `seen` becomes the rule's variables, and their moments are summed.
    """
    basis, sums, linear = bases.of_count[rule.count], room.sums, 1 + rule.count
    means = (_add_flows(tiles, room.future, HOLDING), _add_flows(tiles, room.future, GOING_ON))
    _clear(sums, 0, basis.moments + 2 * SHOCKS * linear)
    for tile in range(len(tiles)):
        now, future, variables = tiles[tile], room.future[tile], seen[tile]
        squeeze(rule, variables, variables)
        for lane in range(0, TILE, LANES):
            set_factors(basis, basis.all_factors, variables, lane, bases.factors)
            x, side = load(variables, (0, lane)), basis.moments
            add_terms(basis, basis.all_factors, 2 * basis.degree, spread(1.0), x, bases.factors, sums, 0)
            per_unit = 1 / load(now.discount, lane)
            for which in range(2):  # what is known already would only add noise
                excess = load(future.values, (which, lane)) - load(now.exercised, (SURRENDER, lane))
                for shock in range(SHOCKS):
                    weighted = (excess * per_unit - means[which]) * load(future.shocks, (shock, lane))
                    add_to(sums, side, weighted)
                    for k in range(rule.count):
                        add_to(sums, side + 1 + k, weighted * load(variables, (k, lane)))
                    side += linear
    for moment in range(basis.moments):
        sums[moment, 0] = total(load(sums, moment))
    _solve(room, basis.moments, basis.linear_twins, linear, 2 * SHOCKS)
    for which in range(2):
        for shock in range(SHOCKS):
            for term in range(linear):
                rule.moves[which, shock, term] = room.solving[linear + which * SHOCKS + shock, term]


@inlined
def _add_flows(tiles: Record, futures: Record, which: int) -> float:
    """Returns about how far the value then is above the surrender value."""
    excess = discounts = spread(0.0)
    for tile in range(len(tiles)):
        now, values = tiles[tile], futures[tile].values
        for lane in range(0, TILE, LANES):
            add_to(values, (which, lane), load(now.flows, lane))
            excess += load(values, (which, lane)) - load(now.exercised, (SURRENDER, lane))
            discounts += load(now.discount, lane)
    return total(excess) / total(discounts)


@inlined
def _regress_gains(tiles: Record, seen: np.ndarray, bases: Bases, room: Room, rule: Record) -> None:
    """Take the year's moves out of the future, and regress each right's gain over going on."""
    basis = bases.of_count[rule.count]
    _clear(room.sums, basis.moments, 2 * basis.terms)
    for tile in range(len(tiles)):
        now, future, variables = tiles[tile], room.future[tile], seen[tile]
        for lane in range(0, TILE, LANES):
            discount, x = load(now.discount, lane), load(variables, (0, lane))
            for which in range(2):
                add_to(
                    future.values,
                    (which, lane),
                    0 - discount * move(rule, which, variables, future.shocks, lane),
                )
            set_factors(basis, basis.factors, variables, lane, bases.factors)
            for right in range(2):
                if rule.offered[right]:
                    gain = load(now.exercised, (right, lane)) - load(future.values, (GOING_ON, lane))
                    gain /= discount  # which depends on the past, and not only on what is seen
                    side = basis.moments + right * basis.terms
                    add_terms(basis, basis.factors, basis.degree, gain, x, bases.factors, room.sums, side)
    _solve(room, basis.moments, basis.twins, basis.terms, 2)
    for right in range(2):
        for term in range(basis.terms):
            rule.gains[right, term] = room.solving[basis.terms + right, term]


@inlined
def _clear(sums: np.ndarray, first: int, count: int) -> None:
    for row in range(first, first + count):
        store(sums, row, spread(0.0))


@inlined
def _solve(room: Room, first: int, twins: np.ndarray, terms: int, sides: int) -> None:
    """The right sides are in `room.sums` from `first` on. Solutions follow the square in `room.solving`."""
    for side in range(sides):
        for term in range(terms):
            room.solving[terms + side, term] = total(load(room.sums, first + side * terms + term))
    solve_for(room.sums, twins[:], room.solving, terms, sides, _RIDGE)
