"""One policy from the valuation date on: its terms by year, its state, and its steps."""

from typing import Any, NamedTuple

import numpy as np

from lifegrid.markets.paths import Forward, Paths
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, load, prefetch, spread, store
from lifegrid.projection.compiler.callback import MAKE_PAID_UP, MATURE, MOVE, SEE, call

Record = Any
STEP = np.dtype(
    [
        ("policy_year", "i8"),  # from 0
        ("first_year", "i8"),  # the `year` of the outputs that holds its start
        ("last_year", "i8"),  # and its end
        ("anniversary", "i8"),  # which it ends on, from the valuation date. Else, and at maturity, 0
        ("may_stop", "i8"),  # whether that anniversary has premiums after it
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
    formulas: int  # the address of the compiled product
    terms: np.ndarray  # [policy year, term]
    state: np.ndarray  # on the valuation date
    seen: int  # how many numbers the product shows to a rule
    timings: np.ndarray  # of its present values, as places in TIMINGS
    steps: np.ndarray
    resumes: np.ndarray  # [anniversary]: the step that follows it. The first is 0, and the last is the end


@compiled
def lay_out_steps(
    ends: np.ndarray,
    age: int,
    q: np.ndarray,
    premiums: np.ndarray,
    paid_up_rates: np.ndarray,
    expenses: tuple[float, float],
    forward: Forward,
    steps: np.ndarray,
    resumes: np.ndarray,
) -> None:
    """`ends` are months since the valuation date, when the policy is `age` months old."""
    expense, inflation = expenses
    last_premium, alive, anniversary = -1, 1.0, 0
    for k in range(len(steps)):
        if premiums[k] != 0:
            last_premium = k
    for k in range(len(steps)):
        step, start, end = steps[k], ends[k], ends[k + 1]
        year, length = (age + start) // 12, (end - start) / 12
        step.policy_year, step.first_year, step.last_year = year, -(-start // 12), -(-end // 12)
        step.length, step.q, step.alive = length, q[year], alive
        step.dying = q[year] if length == 1 else 1 - (1 - q[year]) ** length
        step.premium, step.paid_up_rate = premiums[k], paid_up_rates[year]
        step.expense = expense * length * (1 + inflation) ** (start / 12)
        step.bond, step.rate = forward.bonds[end], forward.rates[end]
        step.growth = forward.bonds[start] / forward.bonds[end]
        step.anniversary = step.may_stop = 0
        if (age + end) % 12 == 0 and k + 1 < len(steps):
            anniversary += 1
            step.anniversary, step.may_stop, resumes[anniversary] = anniversary, k < last_premium, k + 1
        alive *= 1 - step.dying
    resumes[0], resumes[anniversary + 1] = 0, len(steps)


@inlined
def begin(policy: Policy, lanes: Record) -> None:
    """Put the policy on every lane, as it is on the valuation date."""
    for k in range(len(policy.state)):
        number = policy.state[k]
        for lane in range(TILE):
            lanes.state[k, lane] = number
    for lane in range(TILE):
        lanes.closing[lane] = 1.0


@inlined
def keep(policy: Policy, lanes: Record, kept: np.ndarray) -> None:
    """`kept` has a row for each number of the state, after those of the discount factor and the rate."""
    for k in range(len(policy.state)):
        for lane in range(TILE):
            kept[2 + k, lane] = lanes.state[k, lane]
    for lane in range(TILE):
        kept[0, lane], kept[1, lane] = lanes.closing[lane], lanes.rate[lane]


@inlined
def begin_paid_up(policy: Policy, anniversary: int, kept: np.ndarray, lanes: Record) -> None:
    """Put on the lanes the policy that was kept on this anniversary, with its premiums stopped."""
    for k in range(len(policy.state)):
        for lane in range(TILE):
            lanes.state[k, lane] = kept[2 + k, lane]
    for lane in range(TILE):
        lanes.closing[lane], lanes.rate[lane] = kept[0, lane], kept[1, lane]
    year = policy.steps[policy.resumes[anniversary] - 1].policy_year
    call(policy.formulas, MAKE_PAID_UP, policy.terms[year], lanes)


@inlined
def take_step(policy: Policy, k: int, paths: Paths, tile: int, paying: bool, lanes: Record) -> None:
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
    lanes.length, lanes.q, lanes.premium = step.length, step.q, step.premium if paying else 0.0
    call(policy.formulas, MOVE, policy.terms[step.policy_year], lanes)
    if k + 1 == len(policy.steps):
        call(policy.formulas, MATURE, policy.terms[step.policy_year], lanes)


@inlined
def look(policy: Policy, anniversary: int, lanes: Record) -> None:
    """Fill in `lanes.seen`."""
    call(policy.formulas, SEE, policy.terms[policy.steps[policy.resumes[anniversary] - 1].policy_year], lanes)
