"""Fit `optimal`'s rules by least-squares Monte Carlo, backwards in time, on paths that are not valued.

All amounts here are the policyholder's, so they leave out expenses. They are discounted to the valuation
date and weighted by survival.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.markets.paths import SHOCKS, Paths
from lifegrid.montecarlo.jit import compiled, inlined, inlined_sum, routine
from lifegrid.montecarlo.regression import centre_and_scale, dot, solve_for
from lifegrid.montecarlo.sampling import TILE
from lifegrid.projection.policy import Policy, Record, begin, begin_paid_up, keep, take_step
from lifegrid.projection.rules import (
    GOING_ON,
    HOLDING,
    PAID_UP,
    SURRENDER,
    Bases,
    basis_of,
    choose,
    look,
    moves,
    observe,
    year_of_shocks,
)

_RIDGE = 1e-10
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
    normal: np.ndarray
    solving: np.ndarray
    rows: np.ndarray  # two, of one tile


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
    steps = policy.steps
    for tile in range(len(paths.dates)):
        if cohort:
            begin_paid_up(policy, cohort, kept[cohort, tile], lanes)
        else:
            begin(policy, lanes)
        for anniversary in range(cohort, len(policy.resumes) - 1):
            now, first = history.anniversaries[anniversary, tile], policy.resumes[anniversary]
            alive = steps[first].alive
            for lane in range(TILE):
                now.discount[lane], now.flows[lane] = lanes.closing[lane], 0.0
                now.exercised[SURRENDER, lane] = alive * lanes.closing[lane] * lanes.surrender[lane]
            observe(policy, lanes, history.seen[anniversary, tile])
            if keeping:
                keep(policy, lanes, kept[anniversary, tile])
            for k in range(first, policy.resumes[anniversary + 1]):
                step = steps[k]
                take_step(policy, step, paths.dates[tile, k], cohort == 0, lanes)
                premium, dying = step.alive * lanes.premium, step.alive * step.dying
                for lane in range(TILE):
                    now.flows[lane] += (
                        dying * lanes.death[lane] * lanes.closing[lane] - premium * lanes.opening[lane]
                    )
                if k + 1 == len(steps):
                    maturing = step.alive - dying
                    for lane in range(TILE):
                        now.flows[lane] += maturing * lanes.maturity[lane] * lanes.closing[lane]


@routine
def _step_back(tiles: Record, seen: np.ndarray, bases: Bases, room: Room, rule: Record) -> None:
    """Fit one anniversary's rule, and leave in `room.future` what each path gets from then on."""
    for variable in range(seen.shape[1]):
        centre, scale = centre_and_scale(seen, variable)
        if scale > 0:
            rule.variables[rule.count] = variable
            rule.frame[rule.count, 0], rule.frame[rule.count, 1] = centre, scale
            rule.count += 1
    for row in range(len(room.normal)):
        for column in range(len(room.normal)):
            room.normal[row, column] = 0.0
    _measure_moves(tiles, seen, bases, room, rule)
    _regress_gains(tiles, seen, bases, room, rule)
    taken = room.rows
    for tile in range(len(tiles)):
        now, going_on = tiles[tile], room.future[tile].values[GOING_ON]
        look(rule, seen[tile], bases)
        choose(rule, bases, taken)
        for right in range(2):
            if rule.offered[right]:
                for lane in range(TILE):
                    going_on[lane] += taken[right, lane] * (now.exercised[right, lane] - going_on[lane])


@inlined
def _measure_moves(tiles: Record, seen: np.ndarray, bases: Bases, room: Room, rule: Record) -> None:
    """Add the year's flows to the future, and regress that on each shock. Sums `room.normal` on the way.

    The shocks are uncorrelated, so each is fitted alone.
    """
    values, linear, sides = basis_of(rule, bases).values, 1 + rule.count, room.solving
    excess, weighted, twins = room.rows[0], room.rows[1], bases.twins[rule.count]
    means = (_add_flows(tiles, room.future, HOLDING), _add_flows(tiles, room.future, GOING_ON))
    _clear(sides, linear, 2 * SHOCKS)
    for tile in range(len(tiles)):
        now, future = tiles[tile], room.future[tile]
        look(rule, seen[tile], bases)
        for row in range(len(values)):
            for column in range(row + 1):
                if twins[row, column, 0] == row and twins[row, column, 1] == column:
                    room.normal[row, column] += dot(values[row], values[column])
        for which in range(2):
            mean = means[which]
            for lane in range(TILE):  # what is known already would only add noise
                excess[lane] = (future.values[which, lane] - now.exercised[SURRENDER, lane]) / now.discount[
                    lane
                ] - mean
            for shock in range(SHOCKS):
                for lane in range(TILE):
                    weighted[lane] = excess[lane] * future.shocks[shock, lane]
                for term in range(linear):
                    sides[linear + which * SHOCKS + shock, term] += dot(weighted, values[term])
    solve_for(room.normal, twins, sides, linear, 2 * SHOCKS, _RIDGE)
    for which in range(2):
        for shock in range(SHOCKS):
            for term in range(linear):
                rule.moves[which, shock, term] = sides[linear + which * SHOCKS + shock, term]


@inlined_sum
def _add_flows(tiles: Record, futures: Record, which: int) -> float:
    """Returns about how far the value then is above the surrender value."""
    excess = discounts = 0.0
    for tile in range(len(tiles)):
        now, values = tiles[tile], futures[tile].values[which]
        for lane in range(TILE):
            values[lane] += now.flows[lane]
            excess += values[lane] - now.exercised[SURRENDER, lane]
            discounts += now.discount[lane]
    return excess / discounts


@inlined
def _regress_gains(tiles: Record, seen: np.ndarray, bases: Bases, room: Room, rule: Record) -> None:
    """Take the year's moves out of the future, and regress each right's gain over going on."""
    values, sides, row = basis_of(rule, bases).values, room.solving, room.rows[0]
    terms = len(values)
    _clear(sides, terms, 2)
    for tile in range(len(tiles)):
        now, future = tiles[tile], room.future[tile]
        look(rule, seen[tile], bases)
        for which in range(2):
            moves(rule, which, bases, future.shocks, row)
            for lane in range(TILE):
                future.values[which, lane] -= now.discount[lane] * row[lane]
        for right in range(2):
            if rule.offered[right]:
                for lane in range(
                    TILE
                ):  # the discount factor depends on the past, and not only on what is seen
                    row[lane] = (now.exercised[right, lane] - future.values[GOING_ON, lane]) / now.discount[
                        lane
                    ]
                for term in range(terms):
                    sides[terms + right, term] += dot(row, values[term])
    solve_for(room.normal, bases.twins[rule.count], sides, terms, 2, _RIDGE)
    for right in range(2):
        for term in range(terms):
            rule.gains[right, term] = sides[terms + right, term]


@inlined
def _clear(solving: np.ndarray, terms: int, sides: int) -> None:
    for side in range(sides):
        for term in range(terms):
            solving[terms + side, term] = 0.0
