"""Value every fixed date and play every strategy on a chunk, one tile at a time."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    END,
    POLICY,
    REALISED,
    RESUME,
    RESUMED,
    YEAR,
    Record,
    add_by_replicate,
    hold_basic,
    hold_paid_up,
    load_tile,
)
from lifegrid.models.premium_options.contract import PAID_UP_RESUME, SURRENDER, Contract
from lifegrid.models.premium_options.declaration import OPTIONS
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.jit import compiled
from lifegrid.montecarlo.regression import Basis, advantage
from lifegrid.montecarlo.sampling import REPLICATES, TILE
from lifegrid.montecarlo.thresholds import margin

THRESHOLD, OPTIMAL, HINDSIGHT = range(3)
PLAYED = ("threshold", "optimal", "hindsight")
# What is summed for each option and strategy. From FIRST_AT on: how often it first exercises at t.
VALUE, PREMIUMS, SECOND, FIRST_AT = range(4)
_OPTIONS = len(OPTIONS)

# What one strategy does on each path. A date of T is never.
OUTCOME = np.dtype([("first", "f8", TILE), ("second", "f8", TILE), ("payoff", "f8", TILE)], align=True)


class Rules(NamedTuple):
    """The threshold and optimal strategies. Unless `fitted`, they never exercise."""

    fitted: bool
    first_basis: Basis
    second_basis: Basis
    first_levels: np.ndarray  # [option, i]
    second_levels: np.ndarray  # [option, j]
    first_gains: np.ndarray  # [option, i]
    second_gains: np.ndarray  # [slot]

    def with_own_scratch(self) -> "Rules":
        """Threads may share a prepared cell, but not the space in which its polynomials are evaluated."""
        first, second = (b._replace(values=b.values.copy()) for b in (self.first_basis, self.second_basis))
        return self._replace(first_basis=first, second_basis=second)


class Work(NamedTuple):
    """All the memory that the kernel uses. Its size depends on the term, and not on the paths."""

    years: np.ndarray
    basic: np.ndarray
    paid_up: np.ndarray
    resumed: np.ndarray
    outcomes: np.ndarray  # [option, strategy]
    state: np.ndarray
    score: np.ndarray


def records(shape: int | tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Zeroed records that start on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * dtype.itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)


def work_for(term: int) -> Work:
    years, basic, paid_up = (records(term + 1, dtype) for dtype in (YEAR, POLICY, POLICY))
    outcomes = records((_OPTIONS, len(PLAYED)), OUTCOME)
    return Work(years, basic, paid_up, records(1, RESUMED), outcomes, np.zeros((3, TILE)), np.zeros(TILE))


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
    return Sums(sums[0], sums[1], sums[2:played], sums[played:].reshape(_OPTIONS, len(PLAYED), -1, REPLICATES))


@compiled
def observe(years: Record, policy: Record, t: int, paid_up: bool, state: np.ndarray) -> None:
    """All that a rule may see at t: the account, a paid-up policy's death benefit, and the short rate."""
    now, year, last = policy[t], years[t], 2 if paid_up else 1
    for lane in range(TILE):
        state[0, lane] = now.account[lane]
    if paid_up:
        for lane in range(TILE):
            state[1, lane] = now.benefit[lane]
    if last < len(state):
        for lane in range(TILE):
            state[last, lane] = year.rate[lane]


@compiled
def way_out(contract: Contract, option: int, j: int) -> int:
    return RESUME if option == PAID_UP_RESUME and j < contract.term else END


@compiled
def is_open(contract: Contract, option: int, i: int) -> bool:
    for j in range(contract.term, i - 1, -1):  # noqa: SIM110 (Numba has no generators here)
        if contract.slots[option, i, j] >= 0:
            return True
    return False


@compiled
def _choose_first_dates(contract: Contract, rules: Rules, work: Work) -> None:
    term, score = contract.term, work.score
    for option in range(_OPTIONS):
        for strategy in range(len(PLAYED)):
            outcome = work.outcomes[option, strategy]
            for lane in range(TILE):
                outcome.first[lane], outcome.second[lane], outcome.payoff[lane] = term, term, 0.0
    if not rules.fitted:
        return
    for i in range(term - 1, 0, -1):  # backwards, so that the earliest wish to exercise prevails
        observe(work.years, work.basic, i, False, work.state)
        for option in range(_OPTIONS):
            if is_open(contract, option, i):
                for strategy in range(HINDSIGHT):
                    if strategy == THRESHOLD:
                        margin(rules.first_levels[option, i], work.state, score)
                    else:
                        advantage(rules.first_basis, rules.first_gains[option, i], work.state, score)
                    outcome = work.outcomes[option, strategy]
                    for lane in range(TILE):
                        outcome.first[lane] = i if score[lane] > 0 else outcome.first[lane]


@compiled
def _follow_rule(
    contract: Contract, rules: Rules, work: Work, policy: Record, option: int, strategy: int, i: int, form: int
) -> None:
    """Choose the second date on the paths whose first is i."""
    outcome, score = work.outcomes[option, strategy], work.score
    takers = 0
    for lane in range(TILE):
        takers += outcome.first[lane] == i
    if takers == 0:
        return
    last_chance = True
    for j in range(contract.term, i - 1, -1):
        slot = contract.slots[option, i, j]
        if slot < 0:
            continue
        if not last_chance:
            observe(work.years, policy, j, True, work.state)
            if strategy == THRESHOLD:
                margin(rules.second_levels[option, j], work.state, score)
            else:
                advantage(rules.second_basis, rules.second_gains[slot], work.state, score)
        payoff = policy[j].payoff[way_out(contract, option, j), form]
        for lane in range(TILE):
            takes = (outcome.first[lane] == i) & (last_chance | (score[lane] > 0))
            outcome.second[lane] = j if takes else outcome.second[lane]
            outcome.payoff[lane] = payoff[lane] if takes else outcome.payoff[lane]
        last_chance = False


@compiled
def _keep_best(best: Record, payoff: np.ndarray, i: int, j: int) -> None:
    for lane in range(TILE):
        better = payoff[lane] > best.payoff[lane]
        best.first[lane] = i if better else best.first[lane]
        best.second[lane] = j if better else best.second[lane]
        best.payoff[lane] = max(payoff[lane], best.payoff[lane])


@compiled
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
    term = contract.term
    for start in range(0, market.growth.shape[1], TILE):
        load_tile(contract, market, start, work.years)
        hold_basic(contract, work.years, work.basic)
        add_by_replicate(work.basic[term].payoff[END, form], sums.contract)
        _choose_first_dates(contract, rules, work)
        for i in range(1, term):
            held = False
            for option in range(_OPTIONS):
                if not is_open(contract, option, i):
                    continue
                if option != SURRENDER and not held:
                    hold_paid_up(contract, work.years, work.basic, i, work.paid_up, work.resumed)
                    held = True
                policy = work.basic if option == SURRENDER else work.paid_up
                for j in range(term, i - 1, -1):
                    slot = contract.slots[option, i, j]
                    if slot >= 0:
                        payoff = policy[j].payoff[way_out(contract, option, j)]
                        add_by_replicate(payoff[form], sums.fixed[slot])
                        _keep_best(work.outcomes[option, HINDSIGHT], payoff[REALISED], i, j)
                for strategy in range(HINDSIGHT):
                    _follow_rule(contract, rules, work, policy, option, strategy, i, form)
        for option in range(_OPTIONS):
            for strategy in range(len(PLAYED)):
                _tally(contract, work.years, option, work.outcomes[option, strategy], sums.played[option, strategy])
