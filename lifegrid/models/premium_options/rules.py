"""The dates at which the threshold and optimal strategies exercise. They see only the past."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    PathGroup,
    Policy,
    Record,
    Year,
    advance_year,
    at,
    make_paid_up,
)
from lifegrid.models.premium_options.contract import PAID_UP_RESUME, TWO_STEP, Contract
from lifegrid.models.premium_options.declaration import OPTIONS
from lifegrid.montecarlo.jit import inlined
from lifegrid.montecarlo.stopping import POLYNOMIAL, estimate
from lifegrid.montecarlo.thresholds import LEVEL, margin
from lifegrid.montecarlo.vectors import Vector, anywhere, load_as, spread, where

THRESHOLD, OPTIMAL = range(2)

# One date's decision under each strategy. All zeros never exercises.
RULE = np.dtype([("level", LEVEL), ("gain", POLYNOMIAL)])
# The first dates of one option, from `earliest` to `latest`, that have the same deadline for the second
# exercise. From then on they have the same choices, and so share their rules. Only `max_pause` makes several.
PAUSE = np.dtype([(name, "i8") for name in ("option", "earliest", "latest", "deadline")])


class Rules(NamedTuple):
    """The threshold and optimal rules for the first and the second exercise, by date."""

    fitted: bool
    first: np.ndarray  # [option, i]: RULE
    pauses: np.ndarray  # PAUSE
    second: np.ndarray  # [pause, j]: RULE


def never_exercise(contract: Contract) -> Rules:
    """Rules that never exercise, to be filled in."""
    pauses, dates = [], contract.term + 1
    for option in TWO_STEP:
        deadlines = contract.terms["deadline"][:, option]
        for deadline in sorted(set(deadlines.tolist()) - {0}):
            pauses.append((option, *np.flatnonzero(deadlines == deadline)[[0, -1]], deadline))
    first, second = (np.zeros((count, dates), RULE) for count in (len(OPTIONS), len(pauses)))
    return Rules(False, first, np.array(pauses, PAUSE), second)


class Regressors(NamedTuple):
    """What the optimal strategy decides on. Given these, every gain is in proportion to `size`."""

    funding_ratio: Vector  # the account over the death benefit
    rate: Vector
    # For one who may resume: the account's share of what would then buy the death benefit.
    account_share: Vector
    size: Vector


@inlined
def read_regressors(
    terms: Record, rate: Vector, account: Vector, benefit: Vector, may_resume: bool
) -> Regressors:
    benefit = max(benefit, 1e-100)  # an adjustment of -100% leaves nothing
    if may_resume:
        return Regressors(
            account / benefit, rate, account / (account + terms.premiums), account + terms.premiums
        )
    return Regressors(account / benefit, rate, spread(0.0), benefit)


@inlined
def _exercise_signal(
    rule: Record, strategy: int, terms: Record, rate: Vector, policy: Policy, may_resume: bool
) -> Vector:
    """A number for each path, which is positive where the strategy exercises."""
    if strategy == THRESHOLD:
        return margin(rule.level, policy.account)
    regressors = read_regressors(terms, rate, policy.account, policy.benefit, may_resume)
    return estimate(rule.gain, regressors.funding_ratio, regressors.rate, regressors.account_share)


@inlined
def first_dates(contract: Contract, group: PathGroup, rules: Rules, option: int, strategy: int) -> Vector:
    """Each path's date of first exercise under this strategy's rules, or T for never."""
    never = contract.term
    first = spread(never)
    for i in range(1, never):
        if contract.terms[i].deadline[option]:
            rate, policy = load_as(Year, group.years, i).rate, load_as(Policy, group.basic, i)
            signal = _exercise_signal(
                rules.first[option, i], strategy, contract.terms[i], rate, policy, False
            )
            first = where((signal > 0) & (first == never), i, first)
            if not anywhere(first == never):
                break
    return first


@inlined
def in_pause(first: Vector, pause: Record) -> Vector:
    """Which paths' first dates are among those of this pause."""
    return (first >= pause.earliest) & (first <= pause.latest)


@inlined
def second_dates(
    contract: Contract, group: PathGroup, rules: Rules, pause: int, strategy: int, first: Vector
) -> Vector:
    """The second dates of the paths whose `first` date is in this pause. Others get its deadline.

    One paid-up policy is carried forward, and each path joins it at its own first date.
    """
    terms, shared = contract.terms, rules.pauses[pause]
    option, deadline = shared.option, shared.deadline
    second, nothing = spread(deadline), spread(0.0)
    first = where(in_pause(first, shared), first, deadline)
    account = benefit = nothing
    for j in range(shared.earliest + 1, deadline):
        if not anywhere((first < j) & (second == deadline)):
            if anywhere((first >= j) & (first < deadline)):
                continue  # none is waiting, but some have yet to go paid-up
            break
        before, year, is_new = at(terms, j - 1), load_as(Year, group.years, j - 1), first == j - 1
        if anywhere(is_new):
            new = make_paid_up(before, year, load_as(Policy, group.basic, j - 1))
            account, benefit = where(is_new, new.account, account), where(is_new, new.benefit, benefit)
        policy = advance_year(before, year, Policy(account, benefit, nothing, nothing), 0.0)
        account = policy.account
        if contract.offered[option, shared.earliest, j]:
            rate = load_as(Year, group.years, j).rate
            signal = _exercise_signal(
                rules.second[pause, j], strategy, at(terms, j), rate, policy, option == PAID_UP_RESUME
            )
            second = where((signal > 0) & (first < j) & (second == deadline), j, second)
    return second
