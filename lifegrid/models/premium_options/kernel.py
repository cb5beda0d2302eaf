"""Value every fixed date and play every strategy on a chunk, one tile at a time, forwards in time."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    POLICY,
    REALISED,
    YEAR,
    Record,
    add_by_replicate,
    issue,
    live_a_year,
    load_tile,
    make_paid_up,
    pay_out,
    resume,
)
from lifegrid.models.premium_options.contract import (
    PAID_UP,
    PAID_UP_RESUME,
    PAID_UP_SURRENDER,
    SURRENDER,
    Contract,
)
from lifegrid.models.premium_options.declaration import OPTIONS
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.jit import compiled, inlined, scratch
from lifegrid.montecarlo.regression import Basis, advantage, expand, polynomials
from lifegrid.montecarlo.sampling import REPLICATES, TILE
from lifegrid.montecarlo.thresholds import margin

THRESHOLD, OPTIMAL, HINDSIGHT = range(3)
PLAYED = ("threshold", "optimal", "hindsight")
# What is summed for each option and strategy. From FIRST_AT on: how often it first exercises at t.
VALUE, PREMIUMS, SECOND, FIRST_AT = range(4)
BASIC, PAUSED, RESUMED = range(3)  # the phases of a policy
_OPTIONS = len(OPTIONS)

# What one strategy does on each path. A date of T is never. `waiting` is 1 between the two exercises.
OUTCOME = np.dtype([(name, "f8", TILE) for name in ("first", "second", "payoff", "waiting")], align=True)


class Rules(NamedTuple):
    """The threshold and optimal strategies. Unless `fitted`, they never exercise."""

    fitted: bool
    first_levels: np.ndarray  # [option, i]
    second_levels: np.ndarray  # [option, j]
    first_frames: np.ndarray  # [i]
    first_gains: np.ndarray  # [option, i]
    second_frames: np.ndarray  # [slot]
    second_gains: np.ndarray  # [slot]


class Work(NamedTuple):
    """All the memory that the kernel uses. Its size depends on the term, and not on the paths."""

    years: np.ndarray
    policies: np.ndarray  # [phase]
    outcomes: np.ndarray  # [option, strategy]
    waiting: np.ndarray  # [option, strategy]: on how many paths
    first_basis: Basis
    second_basis: Basis
    payoff: np.ndarray  # [form, lane]
    state: np.ndarray
    score: np.ndarray


def work_for(term: int, rates_move: bool) -> Work:
    return Work(
        years=scratch(term + 1, YEAR),
        policies=scratch(3, POLICY),
        outcomes=scratch((_OPTIONS, len(PLAYED)), OUTCOME),
        waiting=np.zeros((_OPTIONS, len(PLAYED)), int),
        first_basis=polynomials(2, 4) if rates_move else polynomials(1, 5),
        second_basis=polynomials(3, 3) if rates_move else polynomials(2, 3),
        payoff=scratch((2, TILE)),
        state=scratch((3, TILE)),
        score=scratch(TILE),
    )


class Sums(NamedTuple):
    """Views of one array of sums, each by replicate along its last axis."""

    contract: np.ndarray
    fair_contract: np.ndarray  # the contract's value by the estimate that decides the fair alpha
    fixed: np.ndarray  # [slot]
    played: np.ndarray  # [option, strategy, what]


def new_sums(contract: Contract) -> np.ndarray:
    played = _OPTIONS * len(PLAYED) * (FIRST_AT + contract.term + 1)
    return np.zeros((2 + contract.slots.max() + 1 + played, REPLICATES))


def parts_of(contract: Contract, sums: np.ndarray) -> Sums:
    played = 2 + contract.slots.max() + 1
    return Sums(
        sums[0], sums[1], sums[2:played], sums[played:].reshape(_OPTIONS, len(PLAYED), -1, REPLICATES)
    )


@inlined
def observe(year: Record, policy: Record, phase: int, state: np.ndarray) -> None:
    """All that a rule may see: the account, its share of a paid-up death benefit, and the short rate."""
    for lane in range(TILE):
        state[0, lane] = policy.account[lane]
    if phase == PAUSED:
        for lane in range(TILE):
            state[1, lane] = policy.account[lane] / max(policy.benefit[lane], 1e-9)
    if 1 + phase < len(state):
        for lane in range(TILE):
            state[1 + phase, lane] = year.rate[lane]


@inlined
def _first_decisions(contract: Contract, rules: Rules, work: Work, i: int) -> None:
    term, score = contract.term, work.score
    observe(work.years[i], work.policies[BASIC], BASIC, work.state)
    expand(work.first_basis, rules.first_frames[i], work.state)
    for option in range(_OPTIONS):
        if not contract.last_date[option, i]:
            continue
        for strategy in range(HINDSIGHT):
            if strategy == THRESHOLD:
                margin(rules.first_levels[option, i], work.state, score)
            else:
                advantage(work.first_basis, rules.first_gains[option, i], score)
            outcome, waiting = work.outcomes[option, strategy], 0
            for lane in range(TILE):
                takes = (score[lane] > 0) & (outcome.first[lane] == term)
                outcome.waiting[lane] = takes
                outcome.first[lane] += takes * float(i - term)
                waiting += takes
            work.waiting[option, strategy] = waiting


@inlined
def _second_decision(
    rules: Rules, work: Work, option: int, strategy: int, slot: int, j: int, must: bool, form: int
) -> None:
    score, payoff, term = work.score, work.payoff[form], len(work.years) - 1
    if not must:
        observe(work.years[j], work.policies[PAUSED], PAUSED, work.state)
        if strategy == THRESHOLD:
            margin(rules.second_levels[option, j], work.state, score)
        else:
            expand(work.second_basis, rules.second_frames[slot], work.state)
            advantage(work.second_basis, rules.second_gains[slot], score)
    outcome, taken = work.outcomes[option, strategy], 0
    for lane in range(TILE):
        takes = (must | (score[lane] > 0)) & (outcome.waiting[lane] > 0)
        outcome.waiting[lane] -= takes
        outcome.second[lane] += takes * float(j - term)
        outcome.payoff[lane] += takes * payoff[lane]
        taken += takes
    work.waiting[option, strategy] -= taken


@inlined
def _keep_best(best: Record, payoff: np.ndarray, i: int, j: int) -> None:
    for lane in range(TILE):  # as arithmetic, since a conditional store is several times slower
        gain = payoff[lane] - best.payoff[lane]
        best.first[lane] += i - best.first[lane] if gain > 0 else 0.0
        best.second[lane] += j - best.second[lane] if gain > 0 else 0.0
        best.payoff[lane] += max(gain, 0.0)


@inlined
def _offer(
    contract: Contract, rules: Rules, work: Work, sums: Sums, form: int, option: int, i: int, j: int
) -> None:
    """Put the payoff in `work.payoff`, of exercising at i and j, to every strategy."""
    slot = contract.slots[option, i, j]
    add_by_replicate(work.payoff[form], sums.fixed[slot])
    _keep_best(work.outcomes[option, HINDSIGHT], work.payoff[REALISED], i, j)
    for strategy in range(HINDSIGHT):
        if work.waiting[option, strategy]:
            _second_decision(rules, work, option, strategy, slot, j, j == contract.last_date[option, i], form)


@inlined
def _tally(contract: Contract, years: Record, option: int, outcome: Record, sums: np.ndarray) -> None:
    add_by_replicate(outcome.payoff, sums[VALUE])
    add_by_replicate(outcome.second, sums[SECOND])
    for lane in range(TILE):
        first, replicate = int(outcome.first[lane]), lane % REPLICATES
        resumed = int(outcome.second[lane]) if option == PAID_UP_RESUME else contract.term
        sums[PREMIUMS, replicate] += years[0].dues[lane] - years[first].dues[lane] + years[resumed].dues[lane]
        sums[FIRST_AT + first, replicate] += 1


@compiled
def play(contract: Contract, rules: Rules, market: Market, form: int, work: Work, sums: Sums) -> None:
    """Add a market's paths to `sums`. Hindsight always uses realised payoffs; all else uses `form`."""
    term, years, payoff = contract.term, work.years, work.payoff
    basic, paused, resumed = work.policies[BASIC], work.policies[PAUSED], work.policies[RESUMED]
    for start in range(0, market.growth.shape[1], TILE):
        load_tile(contract, market, start, years)
        issue(contract, years, basic, payoff)
        add_by_replicate(payoff[form], sums.contract)
        _clear(work.outcomes, term)
        for i in range(1, term):
            live_a_year(contract, years, basic, i - 1, 1.0)
            if rules.fitted:
                _first_decisions(contract, rules, work, i)
            make_paid_up(contract, basic, i, paused)
            for j in range(i, max(i, last_paid_up_date(contract, i)) + 1):
                if j > i:
                    live_a_year(contract, years, paused, j - 1, 0.0)
                pay_out(contract, years, paused if j > i else basic, j, payoff)
                for option in (SURRENDER, PAID_UP, PAID_UP_SURRENDER, PAID_UP_RESUME):
                    if contract.slots[option, i, j] >= 0:
                        if option == PAID_UP_RESUME and j < term:
                            resume(contract, years, paused, j, resumed, payoff)
                        _offer(contract, rules, work, sums, form, option, i, j)
        for option in range(_OPTIONS):
            for strategy in range(len(PLAYED)):
                _tally(
                    contract, years, option, work.outcomes[option, strategy], sums.played[option, strategy]
                )


@inlined
def last_paid_up_date(contract: Contract, i: int) -> int:
    last = contract.last_date
    return max(last[PAID_UP, i], last[PAID_UP_RESUME, i], last[PAID_UP_SURRENDER, i])


@inlined
def _clear(outcomes: Record, term: int) -> None:
    for option in range(_OPTIONS):
        for strategy in range(len(PLAYED)):
            outcome = outcomes[option, strategy]
            for lane in range(TILE):
                outcome.first[lane] = outcome.second[lane] = term
                outcome.payoff[lane] = outcome.waiting[lane] = 0.0
