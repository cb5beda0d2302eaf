"""One policy from the valuation date on: its steps, and how to move it through them on a tile of paths."""

from typing import Any, NamedTuple

import numpy as np

from lifegrid.markets.paths import Forward, Paths
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, add_to, load, prefetch, spread, store
from lifegrid.projection.cash_flows import Kind
from lifegrid.projection.compiler.callback import (
    CASH_VALUE,
    MAKE_PAID_UP,
    MATURE,
    MOST_FLOWS,
    MOVE,
    SEE,
    call,
)
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.product import TIMINGS

Record = Any
AT_START, ON_DEATH, AT_END, ON_SURRENDER, AT_MATURITY = range(len(TIMINGS))
BENEFITS, COSTS, REPORTED = map(int, Kind)
SAVED_ROWS = 3  # before those of the state: see `save`
# What the engine knows of a product.
FORMULAS = np.dtype(
    [
        ("address", "i8"),  # of its compiled callback
        ("monthly", "i8"),
        ("regressors", "i8"),  # how many rows of them a rule can see
        ("sees_state", "i8"),  # whether it leaves the choice of those to the engine
        ("flows", "i8", (len(TIMINGS), MOST_FLOWS)),  # by timing: the flows that have formulas, by Kind
        ("counts", "i8", (len(TIMINGS), len(Kind))),  # how many of those are of this Kind or an earlier one
    ]
)
STEP = np.dtype(
    [
        ("policy_year", "i8"),  # from 0
        ("month", "i8"),  # at its end, since issue
        ("elapsed", "i8"),  # and since the valuation date
        ("first_year", "i8"),  # the `year` of the outputs that holds its start
        ("last_year", "i8"),  # and its end
        ("anniversary", "i8"),  # which it ends on, from the valuation date. Else, and at maturity, 0
        ("premiums_left", "i8"),  # whether that anniversary has premiums after it
        ("length", "f8"),
        ("q", "f8"),
        ("dying", "f8"),  # the share of policies that die at its end
        ("alive", "f8"),  # the share alive at its start, if nobody surrenders
        ("premium", "f8"),
        ("expense", "f8"),
        ("paid_up_rate", "f8"),
        ("bond", "f8"),  # these three are the forward path, as in markets.paths.DATE
        ("growth", "f8"),
        ("rate", "f8"),
    ]
)


class Policy(NamedTuple):
    formulas: np.ndarray  # one FORMULAS
    terms: np.ndarray  # [policy year, term]
    state: np.ndarray  # on the valuation date
    steps: np.ndarray  # STEP
    first_steps: np.ndarray  # [anniversary]: the step that follows it. The first is 0, and the last the end


@compiled
def lay_out_steps(
    policies: Policies, place: int, monthly: int, forward: Forward, steps: np.ndarray, first_steps: np.ndarray
) -> tuple[int, int]:
    """Fill in one policy's `steps` and `first_steps`, and return how many there are of each."""
    past, premiums = policies.months[place], policies.premiums[place]
    left = 12 * policies.term[place] - past
    count = left if monthly else (left + 11) // 12
    last_premium = count - 1
    while last_premium >= 0 and premiums[last_premium] == 0:
        last_premium -= 1
    inflation, prices, dying = 1 + policies.expense_inflation[place], 1.0, 0.0
    year, start, anniversary, alive, new_year, price_rise = past // 12, 0, 0, 1.0, True, 1.0
    for k in range(count):
        step, end = steps[k], start + 1 if monthly else 12 * (year + 1) - past
        length, q = (end - start) / 12, policies.terms[place, year, 0]
        if new_year:
            dying = q if length == 1 else 1 - (1 - q) ** length
            price_rise = inflation**length if k == 0 or not monthly else price_rise
        step.policy_year, step.month, step.elapsed = year, past + end, end
        step.first_year, step.last_year = (start + 11) // 12, (end + 11) // 12
        step.length, step.q, step.dying, step.alive = length, q, dying, alive
        step.premium, step.paid_up_rate = premiums[k], policies.paid_up_rates[place, year]
        step.expense = policies.expense[place] * length * prices
        step.bond, step.rate = forward.bonds[end], forward.rates[end]
        step.growth = forward.bonds[start] / forward.bonds[end]
        step.anniversary = step.premiums_left = 0
        new_year = past + end == 12 * (year + 1)
        if new_year and k + 1 < count:
            year, anniversary = year + 1, anniversary + 1
            step.anniversary, step.premiums_left, first_steps[anniversary] = (
                anniversary,
                k < last_premium,
                k + 1,
            )
        start, alive, prices = end, alive * (1 - dying), prices * price_rise
    first_steps[0], first_steps[anniversary + 1] = 0, count
    return count, anniversary + 2


@inlined
def policy_at(
    formulas: np.ndarray,
    policies: Policies,
    place: int,
    forward: Forward,
    steps: np.ndarray,
    first: np.ndarray,
) -> Policy:
    """One policy of a block, with its steps laid out in the arrays given."""
    count, years = lay_out_steps(policies, place, formulas[0].monthly, forward, steps, first)
    return Policy(formulas, policies.terms[place], policies.state[place], steps[:count], first[:years])


@inlined
def take_faults(lanes: Record, faults: np.ndarray) -> None:
    """Move the lanes' faults to `faults`: NaN for a lane on which a formula has failed, and else 0."""
    for lane in range(TILE):
        faults[lane], lanes.faults[lane] = lanes.faults[lane], 0.0


@inlined
def step_before(policy: Policy, anniversary: int) -> Record:
    return policy.steps[policy.first_steps[anniversary] - 1]


@inlined
def run_formulas(policy: Policy, action: int, step: Record, lanes: Record) -> None:
    """Run some of the product's formulas on the lanes, with the terms of this step's policy year."""
    call(policy.formulas[0].address, action, policy.terms[step.policy_year], lanes)


@inlined
def begin(policy: Policy, width: int, lanes: Record) -> None:
    """Put the policy, as it is on the valuation date, on so many lanes: a tile of them, or one."""
    lanes.width = width
    for field in range(len(policy.state)):
        number = policy.state[field]
        for lane in range(width):
            lanes.state[field, lane] = number
    for lane in range(width):
        lanes.closing[lane] = 1.0


@inlined
def save(policy: Policy, lanes: Record, saved: np.ndarray) -> None:
    """Copy to the rows of `saved` the lanes' discount factors, rates and cash values, and then the state."""
    for field in range(len(policy.state)):
        for lane in range(lanes.width):
            saved[SAVED_ROWS + field, lane] = lanes.state[field, lane]
    for lane in range(lanes.width):
        saved[0, lane], saved[1, lane] = lanes.closing[lane], lanes.rate[lane]
        saved[2, lane] = lanes.regressors[CASH_VALUE, lane]


@inlined
def begin_paid_up(policy: Policy, anniversary: int, saved: np.ndarray, lanes: Record) -> None:
    """Put on the lanes the policy that was saved on this anniversary, with its premiums stopped."""
    for field in range(len(policy.state)):
        for lane in range(lanes.width):
            lanes.state[field, lane] = saved[SAVED_ROWS + field, lane]
    for lane in range(lanes.width):
        lanes.closing[lane], lanes.rate[lane] = saved[0, lane], saved[1, lane]
        lanes.regressors[CASH_VALUE, lane] = saved[2, lane]
    run_formulas(policy, MAKE_PAID_UP, step_before(policy, anniversary), lanes)


@inlined
def take_step(policy: Policy, k: int, paths: Paths, tile: int, paying: bool, lanes: Record) -> None:
    """Move the lanes through step k of a tile of paths. Its payments are then in `lanes.amounts`."""
    dates = paths.dates[tile]
    step, date, following = policy.steps[k], dates[k], dates[min(k + 1, len(dates) - 1)]
    for lane in range(0, TILE, LANES):
        discount = rate = spread(1.0)
        if paths.rates_move:  # long paths outgrow the cache, and then reading them is the dearest part
            discount, rate = load(date.discount, lane), load(date.rate, lane)
            prefetch(following.discount, lane)
            prefetch(following.rate, lane)
        store(lanes.opening, lane, load(lanes.closing, lane))
        store(lanes.closing, lane, step.bond * discount)
        store(lanes.portfolio_return, lane, step.growth * load(date.growth, lane) - 1)
        store(lanes.rate, lane, step.rate * rate - 1)
        prefetch(following.growth, lane)
    _move(policy, k, paying, lanes)


@inlined
def take_forward_step(policy: Policy, k: int, paying: bool, lanes: Record) -> None:
    """As `take_step`, on one lane, where every asset earns the forward rate."""
    step = policy.steps[k]
    lanes.opening[0], lanes.closing[0] = lanes.closing[0], step.bond
    lanes.portfolio_return[0], lanes.rate[0] = step.growth - 1, step.rate - 1
    _move(policy, k, paying, lanes)


@inlined
def _move(policy: Policy, k: int, paying: bool, lanes: Record) -> None:
    step = policy.steps[k]
    lanes.length, lanes.q, lanes.premium = step.length, step.q, step.premium if paying else 0.0
    lanes.month, lanes.elapsed = step.month, step.elapsed
    run_formulas(policy, MOVE, step, lanes)
    if k + 1 == len(policy.steps):
        run_formulas(policy, MATURE, step, lanes)


@inlined
def add_benefits(policy: Policy, k: int, lanes: Record, totals: np.ndarray) -> None:
    """Add to `totals` the present value of step k's benefits less its premium, if nobody surrenders."""
    step, formulas = policy.steps[k], policy.formulas[0]
    for lane in range(0, TILE, LANES):
        at_start = _benefits(formulas, AT_START, lanes, lane) - lanes.premium
        to_survivors = _benefits(formulas, AT_END, lanes, lane)
        if k + 1 == len(policy.steps):
            to_survivors += _benefits(formulas, AT_MATURITY, lanes, lane)
        at_end = step.dying * _benefits(formulas, ON_DEATH, lanes, lane) + (1 - step.dying) * to_survivors
        paid = at_start * load(lanes.opening, lane) + at_end * load(lanes.closing, lane)
        add_to(totals, lane, step.alive * paid)


@inlined
def _benefits(formulas: Record, when: int, lanes: Record, lane: int) -> Any:
    amount = spread(0.0)
    for place in range(formulas.counts[when, BENEFITS]):
        amount += load(lanes.amounts, (formulas.flows[when, place], lane))
    return amount


@inlined
def read_regressors(policy: Policy, cohort: int, anniversary: int, lanes: Record) -> None:
    """Fill in `lanes.regressors`. The cash value is all that a surrender pays.

    A cohort that has just gone paid-up keeps the cash value that it had before, as a measure of its size.
    """
    if anniversary:
        run_formulas(policy, SEE, step_before(policy, anniversary), lanes)
    for lane in range(0, TILE, LANES):
        if anniversary > cohort:
            store(
                lanes.regressors, (CASH_VALUE, lane), _benefits(policy.formulas[0], ON_SURRENDER, lanes, lane)
            )
        for row in range(0 if anniversary else policy.formulas[0].regressors):  # all paths are still alike
            store(lanes.regressors, (row, lane), spread(0.0))
