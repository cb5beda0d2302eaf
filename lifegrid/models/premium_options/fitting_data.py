"""What rules are fitted to: each path's state at each date, and its payoff from exercising there."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    PathGroup,
    Payoff,
    Policy,
    Record,
    Year,
    advance_year,
    begin,
    make_paid_up,
    payoff_on,
    value_dates,
)
from lifegrid.models.premium_options.contract import PAID_UP_RESUME, Contract
from lifegrid.models.premium_options.market import Market
from lifegrid.models.premium_options.rules import OPTIMAL, THRESHOLD, Rules, read_regressors, second_dates
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.vectors import LANES, Vector, load_as, prefetch, spread, store

LATEST = OPTIMAL + 1  # beside the two strategies: one who puts off any second exercise as long as possible


class FittingData(NamedTuple):
    account: np.ndarray  # [t, path]
    regressors: np.ndarray  # [t, variable, path]
    size: np.ndarray  # [t, path]


@inlined
def _put(array: np.ndarray, row: tuple[int, ...], path: int, value: Vector) -> None:
    store(array, (*row, path), value)
    prefetch(array, (*row, path + LANES))  # hundreds of rows are filled in turn


@inlined
def _record_state(
    terms: Record, year: Year, policy: Policy, may_resume: bool, data: FittingData, t: int, path: int
) -> None:
    regressors = read_regressors(terms, year.rate, policy.account, policy.benefit, may_resume)
    _put(data.account, (t,), path, policy.account)
    _put(data.regressors, (t, 0), path, regressors.funding_ratio)
    _put(data.regressors, (t, 1), path, regressors.rate)
    _put(data.regressors, (t, 2), path, regressors.account_share)
    _put(data.size, (t,), path, regressors.size * year.alive)


@compiled
def record_paid_up(
    contract: Contract,
    market: Market,
    group: PathGroup,
    option: int,
    first: np.ndarray,
    data: FittingData,
    payoffs: np.ndarray,
) -> None:
    """Fill `data` and payoffs[j, path] for the dates after first[k], when the paths of group k go paid-up."""
    terms = contract.terms
    for k in range(len(first)):
        path, i = k * LANES, first[k]
        begin(contract, market, path, group)
        value_dates(contract, group, i)
        policy = make_paid_up(terms[i], load_as(Year, group.years, i), load_as(Policy, group.basic, i))
        for j in range(i + 1, terms[i].deadline[option] + 1):
            policy = advance_year(terms[j - 1], load_as(Year, group.years, j - 1), policy, 0.0)
            _record_state(
                terms[j], load_as(Year, group.years, j), policy, option == PAID_UP_RESUME, data, j, path
            )
            _put(payoffs, (j,), path, load_as(Payoff, group.payoffs, (option, j)).controlled)


@compiled
def record_basic(
    contract: Contract, market: Market, group: PathGroup, rules: Rules, data: FittingData, payoffs: np.ndarray
) -> None:
    """Fill payoffs[strategy, option, i, path] of a first exercise, with the second left to the strategy.

    An option with no second exercise has only LATEST.
    """
    terms = contract.terms
    for path in range(0, market.growth.shape[1], LANES):
        begin(contract, market, path, group)
        for i in range(1, contract.term):
            _record_state(
                terms[i],
                load_as(Year, group.years, i),
                load_as(Policy, group.basic, i),
                False,
                data,
                i,
                path,
            )
            value_dates(contract, group, i)
            for option in range(len(group.payoffs)):
                latest = load_as(Payoff, group.payoffs, (option, terms[i].deadline[option]))
                _put(payoffs, (LATEST, option, i), path, latest.controlled)
            for pause in range(len(rules.pauses)):
                shared = rules.pauses[pause]
                if shared.earliest <= i <= shared.latest:
                    for strategy in range(THRESHOLD, OPTIMAL + 1):
                        second = second_dates(contract, group, rules, pause, strategy, spread(i))
                        paid = payoff_on(group.payoffs, shared.option, second, i + 1, shared.deadline)
                        _put(payoffs, (strategy, shared.option, i), path, paid)
