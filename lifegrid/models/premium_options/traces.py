"""What the fitting paths show at each date, and what exercising there would pay, less its luck."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    Group,
    Payoff,
    Policy,
    Record,
    Year,
    begin,
    live_a_year,
    make_paid_up,
    payoff_on,
    value_dates,
)
from lifegrid.models.premium_options.contract import PAID_UP_RESUME, Contract
from lifegrid.models.premium_options.market import Market
from lifegrid.models.premium_options.rules import OPTIMAL, THRESHOLD, Rules, observe, second_dates
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.vectors import LANES, Vector, load_as, prefetch, spread, store

LATEST = OPTIMAL + 1  # beside the two strategies: one who puts off any second exercise as long as possible


class Trace(NamedTuple):
    account: np.ndarray  # [t, path]
    seen: np.ndarray  # [t, variable, path]
    size: np.ndarray  # [t, path]


@inlined
def _put(array: np.ndarray, row: tuple[int, ...], path: int, value: Vector) -> None:
    store(array, (*row, path), value)
    prefetch(array, (*row, path + LANES))  # hundreds of rows are filled in turn


@inlined
def _note(
    terms: Record, year: Year, policy: Policy, may_resume: bool, trace: Trace, t: int, path: int
) -> None:
    seen = observe(terms, year.rate, policy.account, policy.benefit, may_resume)
    _put(trace.account, (t,), path, policy.account)
    _put(trace.seen, (t, 0), path, seen.funded)
    _put(trace.seen, (t, 1), path, seen.rate)
    _put(trace.seen, (t, 2), path, seen.bought)
    _put(trace.size, (t,), path, seen.size * year.alive)


@compiled
def trace_paid_up(
    contract: Contract,
    market: Market,
    group: Group,
    option: int,
    first: np.ndarray,
    trace: Trace,
    payoffs: np.ndarray,
) -> None:
    """Group k goes paid-up at first[k]. Fill the later dates, and their payoffs[j, path]."""
    terms = contract.terms
    for k in range(len(first)):
        path, i = k * LANES, first[k]
        begin(contract, market, path, group)
        value_dates(contract, group, i)
        policy = make_paid_up(terms[i], load_as(Year, group.years, i), load_as(Policy, group.basic, i))
        for j in range(i + 1, terms[i].deadline[option] + 1):
            policy = live_a_year(terms[j - 1], load_as(Year, group.years, j - 1), policy, 0.0)
            _note(terms[j], load_as(Year, group.years, j), policy, option == PAID_UP_RESUME, trace, j, path)
            _put(payoffs, (j,), path, load_as(Payoff, group.payoffs, (option, j)).steadied)


@compiled
def trace_basic(
    contract: Contract, market: Market, group: Group, rules: Rules, trace: Trace, payoffs: np.ndarray
) -> None:
    """Fill payoffs[strategy, option, i, path] of a first exercise, with the second left to the strategy.

    An option with no second exercise has only LATEST.
    """
    terms = contract.terms
    for path in range(0, market.growth.shape[1], LANES):
        begin(contract, market, path, group)
        for i in range(1, contract.term):
            _note(
                terms[i],
                load_as(Year, group.years, i),
                load_as(Policy, group.basic, i),
                False,
                trace,
                i,
                path,
            )
            value_dates(contract, group, i)
            for option in range(len(group.payoffs)):
                latest = load_as(Payoff, group.payoffs, (option, terms[i].deadline[option]))
                _put(payoffs, (LATEST, option, i), path, latest.steadied)
            for pause in range(len(rules.pauses)):
                shared = rules.pauses[pause]
                if shared.earliest <= i <= shared.latest:
                    for strategy in range(THRESHOLD, OPTIMAL + 1):
                        second = second_dates(contract, group, rules, pause, strategy, spread(i))
                        paid = payoff_on(group.payoffs, shared.option, second, i + 1, shared.deadline)
                        _put(payoffs, (strategy, shared.option, i), path, paid)
