"""Fit `optimal`'s rules by least-squares Monte Carlo, backwards in time, on paths that are not valued.

Each year's hedge is taken out of the paths' values before the year before it is fitted, so noise never
builds up. Amounts are the policyholder's, discounted to the valuation date and weighted by survival.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.markets.paths import Forward, Paths
from lifegrid.montecarlo.jit import compiled, inlined, routine
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, add_to, anywhere, load, spread, store, total, widen
from lifegrid.projection.compiler.callback import CASH_VALUE, FIRST_SEEN, MAKE_PAID_UP
from lifegrid.projection.engine.basis import RELATIVE_GAIN, choose_basis, find_direction
from lifegrid.projection.engine.least_squares import Solver, clear, solve, solve_for_level
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import (
    Policy,
    Record,
    add_benefits,
    begin,
    begin_paid_up,
    policy_at,
    read_regressors,
    run_formulas,
    save,
    step_before,
    take_faults,
    take_step,
)
from lifegrid.projection.engine.rules import (
    EXERCISING,
    HOLDING,
    Rules,
    choose,
    estimate,
    rule_number,
    rules_of,
)
from lifegrid.projection.engine.workspace import Workspace

_PATHS_TO_COMPARE, _COMPARED_EVERY = 2048, 6  # fewer paths cannot tell two indices apart; anniversaries
# The rows of History.amounts.
_DISCOUNT, _YEARS_BENEFITS, _IF_PAID_UP = range(3)


class Rights(NamedTuple):
    surrender: bool
    paid_up: bool


class History(NamedTuple):
    """One cohort, held to maturity on the fitting paths."""

    amounts: np.ndarray  # [anniversary, tile, row, lane]. _DISCOUNT is with survival
    regressors: np.ndarray  # [anniversary, tile, regressor, lane]


class FitWorkspace(NamedTuple):
    paying: History
    paid_up: History
    saved: np.ndarray  # [anniversary, tile, row, lane]: see policy.save
    values: np.ndarray  # [tile, EXERCISING or HOLDING, lane], from the anniversary being fitted on
    designs: np.ndarray  # DESIGN, by tile
    basis: np.ndarray  # one BASIS_WORKSPACE
    solver: Solver


@compiled
def fit(
    formulas: np.ndarray,
    policies: Policies,
    places: np.ndarray,
    forward: Forward,
    paths: Paths,
    rights: Rights,
    shared: Workspace,
    work: FitWorkspace,
    all_rules: Rules,
    faults: np.ndarray,
) -> None:
    """Fit the rules of the policy at each of `places`: each paid-up cohort's, and then the payers'.

    faults[policy, lane] is NaN where a formula has failed.
    """
    lanes = shared.lanes[0]
    for row in range(len(places)):
        policy = policy_at(formulas, policies, places[row], forward, shared.steps, shared.first_steps)
        rules = rules_of(all_rules, row)
        years = len(policy.first_steps) - 1
        _find_useful_fields(policy, paths, rights, lanes, work)
        _hold(policy, paths, 0, rights, lanes, work.saved, work.paying)
        for cohort in range(years - 1 if rights.paid_up else 0, -1, -1):
            if cohort and not step_before(policy, cohort).premiums_left:
                continue
            history, never_negative = work.paid_up if cohort else work.paying, True
            if cohort:
                _hold(policy, paths, cohort, rights, lanes, work.saved, history)
            _fill(work.values, 0.0)
            _fill(work.basis[0].directions, 0.0)
            work.basis[0].index_target = RELATIVE_GAIN
            for anniversary in range(years - 1, cohort - 1, -1):
                number = rule_number(years, cohort, anniversary)
                rule, amounts = rules.rules[number], history.amounts[anniversary]
                paying = cohort == 0 and anniversary > 0
                rule.offers_surrender = rights.surrender and anniversary > cohort
                rule.offers_paid_up = (
                    rights.paid_up and paying and step_before(policy, anniversary).premiums_left != 0
                )
                never_negative &= _add_years_benefits(amounts, work.values)
                rule.only_for_cash = never_negative
                regressors, martingales = history.regressors[anniversary], paths.martingales[anniversary]
                _step_back(amounts, regressors, martingales, work, rules, number, years - 1 - anniversary)
            for tile in range(len(work.values) if cohort else 0):
                for lane in range(0, TILE, LANES):
                    value = load(work.values, (tile, EXERCISING, lane))
                    store(work.paying.amounts, (cohort, tile, _IF_PAID_UP, lane), value)
        take_faults(lanes, faults[row])


@inlined
def _fill(array: np.ndarray, number: float) -> None:
    for place in range(array.size):
        array.flat[place] = number


@routine
def _hold_for_a_year(
    policy: Policy,
    paths: Paths,
    tile: int,
    anniversary: int,
    paying: bool,
    lanes: Record,
    benefits: np.ndarray,
) -> None:
    for k in range(policy.first_steps[anniversary], policy.first_steps[anniversary + 1]):
        take_step(policy, k, paths, tile, paying, lanes)
        add_benefits(policy, k, lanes, benefits)


@routine
def _hold(
    policy: Policy,
    paths: Paths,
    cohort: int,
    rights: Rights,
    lanes: Record,
    saved: np.ndarray,
    history: History,
) -> None:
    """Hold one cohort to maturity on every path."""
    for tile in range(len(paths.dates)):
        if cohort:
            begin_paid_up(policy, cohort, saved[cohort, tile], lanes)
        else:
            begin(policy, TILE, lanes)
        for anniversary in range(cohort, len(policy.first_steps) - 1):
            amounts, alive = (
                history.amounts[anniversary, tile],
                policy.steps[policy.first_steps[anniversary]].alive,
            )
            read_regressors(policy, cohort, anniversary, lanes)
            for lane in range(0, TILE, LANES):
                store(amounts, (_DISCOUNT, lane), alive * load(lanes.closing, lane))
                store(amounts, (_YEARS_BENEFITS, lane), spread(0.0))
                for row in range(policy.formulas[0].regressors):
                    store(
                        history.regressors,
                        (anniversary, tile, row, lane),
                        load(lanes.regressors, (row, lane)),
                    )
            if rights.paid_up and cohort == 0:
                save(policy, lanes, saved[anniversary, tile])
            _hold_for_a_year(policy, paths, tile, anniversary, cohort == 0, lanes, amounts[_YEARS_BENEFITS])


@inlined
def _find_useful_fields(
    policy: Policy, paths: Paths, rights: Rights, lanes: Record, work: FitWorkspace
) -> None:
    """Mark the state's useful fields. One is useless if paths can swap it and still pay the same."""
    useful, as_it_is, swapped = work.basis[0].useful, work.values[0, 0], work.values[0, 1]
    probing = policy.formulas[0].sees_state and len(policy.state) > 1
    for row in range(len(useful)):
        useful[row] = row < FIRST_SEEN or not probing
    for stops in range(1 + rights.paid_up if probing else 0):
        varying = _probe(policy, paths, -1, stops, lanes, as_it_is)
        for field in range(len(policy.state)):
            if varying == 1 << field:
                useful[FIRST_SEEN + field] = 1
            elif varying >> field & 1 and not useful[FIRST_SEEN + field]:
                _probe(policy, paths, field, stops, lanes, swapped)
                for lane in range(TILE):
                    useful[FIRST_SEEN + field] |= swapped[lane] != as_it_is[lane]
    _fill(lanes.faults, 0.0)  # a swap can make a state that no path has


@routine
def _probe(policy: Policy, paths: Paths, swapped: int, stops: int, lanes: Record, paid: np.ndarray) -> int:
    """Add up all that one tile could pay, with a field passed to the next path on each anniversary.

    With `stops`, it goes paid-up a third of the way through its premiums. Returns a bit for each field that
    has differed between paths.
    """
    years, varying, last_premium = len(policy.first_steps) - 1, 0, 0
    for anniversary in range(1, years):
        last_premium += step_before(policy, anniversary).premiums_left
    stop = (last_premium + 2) // 3 if stops and last_premium else years
    begin(policy, TILE, lanes)
    _fill(paid, 0.0)
    for anniversary in range(years):
        read_regressors(policy, 0, anniversary, lanes)
        for lane in range(0, TILE, LANES):
            add_to(paid, lane, load(lanes.regressors, (CASH_VALUE, lane)))
            for field in range(len(policy.state)):
                varying |= (
                    anywhere(abs(load(lanes.state, (field, lane)) - lanes.state[field, 0]) > 0) << field
                )
        for lane in range(TILE - 1 if swapped >= 0 else 0):
            row = lanes.state[swapped]
            row[lane], row[lane + 1] = row[lane + 1], row[lane]
        if anniversary == stop:
            run_formulas(policy, MAKE_PAID_UP, step_before(policy, anniversary), lanes)
        _hold_for_a_year(policy, paths, 0, anniversary, anniversary < stop, lanes, paid)
    return varying


@inlined
def _add_years_benefits(amounts: np.ndarray, values: np.ndarray) -> bool:
    """Add the year's benefits to the paths' values, and return whether none of them is negative."""
    least = spread(0.0)
    for tile in range(len(values)):
        for lane in range(0, TILE, LANES):
            benefits = load(amounts, (tile, _YEARS_BENEFITS, lane))
            least = min(least, benefits)
            for half in range(2):
                add_to(values, (tile, half, lane), benefits)
    return not anywhere(least < 0)


@routine
def _step_back(
    amounts: np.ndarray,
    regressors: np.ndarray,
    martingales: np.ndarray,
    work: FitWorkspace,
    rules: Rules,
    number: int,
    rules_after: int,
) -> None:
    """Fit one anniversary's rule, and leave in `work.values` what each path gets from then on.

    `rules_after` counts the cohort's rules after it.
    """
    rule, coefficients, basis = rules.rules[number], rules.coefficients[number], work.basis[0]
    designs, values = work.designs, work.values
    rule.unit = _typical_value(amounts, regressors, values)
    _set_targets(rule, amounts, regressors, values, designs)
    squares = _regress(regressors, martingales, work, rules, number, rules_after)
    comparing = rule.variable_count > 1 and len(designs) * TILE >= _PATHS_TO_COMPARE
    if comparing and rules_after % _COMPARED_EVERY == 2:
        # Try the other kind of index, and keep it if it is better.
        basis.index_target ^= 1
        if not _regress(regressors, martingales, work, rules, number, rules_after) < 0.8 * squares:
            basis.index_target ^= 1
            _regress(regressors, martingales, work, rules, number, rules_after)
    for tile in range(len(designs)):
        estimate(rule, coefficients, martingales[tile], designs[tile])
        for half in range(2):
            for lane in range(0, TILE, LANES):
                worth = load(amounts, (tile, _DISCOUNT, lane)) * -rule.unit
                add_to(values, (tile, half, lane), worth * widen(designs[tile].hedges, (half, lane)))
            for lane in range(TILE):
                designs[tile].targets[half, lane] -= designs[tile].hedges[half, lane]
    for other in range(1 + (comparing and rules_after % _COMPARED_EVERY == 1)):
        find_direction(rule, regressors, designs, basis.index_target ^ other, basis)
    if rule.offers_paid_up:
        _fit_paid_up(rule, amounts, martingales, work, coefficients)
    for tile in range(len(designs)):
        for lane in range(0, TILE, LANES):
            surrender, paid_up = choose(rule, regressors[tile], designs[tile], lane)
            staying = load(values, (tile, EXERCISING, lane))
            cash = load(amounts, (tile, _DISCOUNT, lane)) * load(regressors, (tile, CASH_VALUE, lane))
            gain = surrender * (cash - staying)
            if rule.offers_paid_up:
                gain += paid_up * (load(amounts, (tile, _IF_PAID_UP, lane)) - staying)
            store(values, (tile, EXERCISING, lane), staying + gain)


@routine
def _regress(
    regressors: np.ndarray,
    martingales: np.ndarray,
    work: FitWorkspace,
    rules: Rules,
    number: int,
    rules_after: int,
) -> float:
    """Choose a rule's basis and solve for its coefficients. Returns the sum of squared residuals."""
    rule, coefficients, solver = rules.rules[number], rules.coefficients[number], work.solver
    choose_basis(rule, regressors, solver.knots, work.designs, work.basis[0])
    clear(coefficients, solver.knots * rule.factor_count)
    if rules_after:
        _start_from(rules.rules[number + 1], rules.coefficients[number + 1], rule, solver.knots, coefficients)
    return solve(rule, work.designs, martingales, solver, coefficients)


@inlined
def _start_from(later: Record, known: np.ndarray, rule: Record, knots: int, coefficients: np.ndarray) -> None:
    """Guess that each knot has the straight line in the factors that it has an anniversary later."""
    count, units = rule.factor_count, later.unit / rule.unit
    alike = later.factor_count == count
    for k in range(1, count):
        row = rule.factors[k]
        # A line through a far narrower spread, as where nearly all accounts are empty, is no guide here.
        alike &= later.factors[k] == row and later.scales[row] < 3 * rule.scales[row]
    for block in range(len(coefficients) if alike else 0):
        for first in range(0, knots * count, count):
            constant = units * load(known, (block, first))
            for k in range(1, count):
                row = rule.factors[k]
                slope = load(known, (block, first + k)) * (units * later.scales[row] / rule.scales[row])
                store(coefficients, (block, first + k), slope)
                constant += slope * ((rule.means[row] - later.means[row]) * rule.scales[row])
            store(coefficients, (block, first), constant)


@inlined
def _typical_value(amounts: np.ndarray, regressors: np.ndarray, values: np.ndarray) -> float:
    """The mean size of the value and the cash value. In that unit, single precision suits any currency."""
    sizes = worths = spread(0.0)
    for tile in range(len(values)):
        for lane in range(0, TILE, LANES):
            worth = load(amounts, (tile, _DISCOUNT, lane))
            cash = worth * load(regressors, (tile, CASH_VALUE, lane))
            sizes += (
                abs(load(values, (tile, EXERCISING, lane)))
                + abs(load(values, (tile, HOLDING, lane)))
                + abs(cash)
            )
            worths += worth
    return float(total(sizes) / (3 * total(worths))) if total(sizes) > 0 else 1.0


@inlined
def _set_targets(
    rule: Record, amounts: np.ndarray, regressors: np.ndarray, values: np.ndarray, designs: np.ndarray
) -> None:
    """For each survivor, in money of this anniversary: the value of staying, less the cash value."""
    per_unit = 1 / rule.unit
    for tile in range(len(designs)):
        design, worths, cash, own = (
            designs[tile],
            amounts[tile, _DISCOUNT],
            regressors[tile, CASH_VALUE],
            values[tile],
        )
        for lane in range(TILE):
            each = 1 / max(worths[lane], 1e-300)
            for half in range(2):
                design.targets[half, lane] = (own[half, lane] * each - cash[lane]) * per_unit


@inlined
def _fit_paid_up(
    rule: Record, amounts: np.ndarray, martingales: np.ndarray, work: FitWorkspace, coefficients: np.ndarray
) -> None:
    """Fit the gain from going paid-up. Both values are hedged by now, so it has little noise."""
    for tile in range(len(work.designs)):
        design, own = work.designs[tile], amounts[tile]
        for lane in range(TILE):
            gain = own[_IF_PAID_UP, lane] - work.values[tile, EXERCISING, lane]
            design.targets[1, lane] = gain / (max(own[_DISCOUNT, lane], 1e-300) * rule.unit)
    solve_for_level(rule.factor_count, work.designs, martingales, work.solver, coefficients)
    for tile in range(len(work.designs)):
        estimate(rule, coefficients, martingales[tile], work.designs[tile])
