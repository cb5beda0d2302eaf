"""Fit the threshold and optimal rules, backwards in time, on paths that are not used for valuing."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    END,
    POLICY,
    RESUME,
    SMOOTHED,
    YEAR,
    Record,
    hold_basic,
    hold_paid_up,
    load_tile,
)
from lifegrid.models.premium_options.contract import PAID_UP_RESUME, PAID_UP_SURRENDER, SURRENDER, Contract
from lifegrid.models.premium_options.declaration import OPTIONS
from lifegrid.models.premium_options.kernel import Rules, new_sums, observe, parts_of, play, records, work_for
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.jit import compiled
from lifegrid.montecarlo.regression import fit_date, polynomials
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.thresholds import apply_level, fit_level

_PILOT_PATHS = 1024


def idle_rules(contract: Contract, rates_move: bool) -> Rules:
    """Rules that never exercise, to be filled in."""
    first = polynomials(2, 4) if rates_move else polynomials(1, 5)
    second = polynomials(3, 3) if rates_move else polynomials(2, 3)
    by_date = (len(OPTIONS), contract.term + 1)
    return Rules(
        fitted=False,
        first_basis=first,
        second_basis=second,
        first_levels=np.zeros((*by_date, 2)),
        second_levels=np.zeros((*by_date, 2)),
        first_gains=np.zeros((*by_date, first.rule_size)),
        second_gains=np.zeros((contract.slots.max() + 1, second.rule_size)),
    )


class Trace(NamedTuple):
    """One phase of the policy on all the fitting paths."""

    states: np.ndarray  # [t, tile, variable, lane]
    ended: np.ndarray  # [t, tile, lane]: the payoff on surrender at t, or on maturity at T
    resumed: np.ndarray

    def payoffs(self, option: int) -> list[np.ndarray]:
        """By the date of the option's last exercise."""
        return [*(self.resumed if option == PAID_UP_RESUME else self.ended)[:-1], self.ended[-1]]


@compiled
def _record(years: Record, policy: Record, start: int, paid_up: bool, tile: int, trace: Trace) -> None:
    for t in range(start, len(policy)):
        observe(years, policy, t, paid_up, trace.states[t, tile])
        ended, resumed = policy[t].payoff[END, SMOOTHED], policy[t].payoff[RESUME, SMOOTHED]
        for lane in range(TILE):
            trace.ended[t, tile, lane] = ended[lane]
            trace.resumed[t, tile, lane] = resumed[lane]


@compiled
def _trace_basic(contract: Contract, market: Market, years: Record, basic: Record, trace: Trace) -> None:
    for tile in range(len(years)):
        load_tile(contract, market, tile * TILE, years[tile])
        hold_basic(contract, years[tile], basic[tile])
        _record(years[tile], basic[tile], 1, False, tile, trace)


@compiled
def _trace_paid_up(
    contract: Contract, years: Record, basic: Record, i: int, policy: Record, resumed: Record, trace: Trace
) -> None:
    for tile in range(len(years)):
        hold_paid_up(contract, years[tile], basic[tile], i, policy, resumed)
        _record(years[tile], policy, i + 1, True, tile, trace)


def fit_rules(contract: Contract, market: Market, rates_move: bool) -> Rules:
    rules = idle_rules(contract, rates_move)
    term, tiles, slots = contract.term, market.growth.shape[1] // TILE, contract.slots
    work = work_for(term)
    years, basic = records((tiles, term + 1), YEAR), records((tiles, term + 1), POLICY)
    before, after = (
        Trace(np.zeros((term + 1, tiles, basis.variables, TILE)), *np.zeros((2, term + 1, tiles, TILE)))
        for basis in (rules.first_basis, rules.second_basis)
    )
    discount = np.broadcast_to(market.discount.reshape(term + 1, -1, TILE), before.ended.shape).copy()
    _trace_basic(contract, market, years, basic, before)

    def second_dates(option: int, i: int) -> list[int]:
        """Latest first. Whoever is still waiting at the latest must take it."""
        return np.flatnonzero(slots[option, i] >= 0)[::-1].tolist()

    # One set of second levels must serve every first date. It is fitted for the best fixed one.
    for option, i in _best_fixed_first_dates(contract, rules, market).items():
        _trace_paid_up(contract, years, basic, i, work.paid_up, work.resumed, after)
        last, *earlier = second_dates(option, i)
        payoff = after.payoffs(option)
        later = payoff[last].copy()
        for j in earlier:
            rules.second_levels[option, j] = fit_level(after.states[j], payoff[j], later)
            apply_level(rules.second_levels[option, j], after.states[j], payoff[j], later)

    by_levels, by_gains = np.zeros((2, len(OPTIONS), tiles, TILE))  # never exercising pays 0
    for i in reversed(range(1, term)):
        options = [option for option in range(len(OPTIONS)) if second_dates(option, i)]
        if set(options) - {SURRENDER}:
            _trace_paid_up(contract, years, basic, i, work.paid_up, work.resumed, after)
        for option in options:
            last, *earlier = second_dates(option, i)
            payoff = (before if option == SURRENDER else after).payoffs(option)
            with_levels, with_gains = payoff[last].copy(), payoff[last].copy()
            for j in earlier:
                apply_level(rules.second_levels[option, j], after.states[j], payoff[j], with_levels)
                rule = fit_date(rules.second_basis, after.states[j], payoff[j], with_gains, discount[j])
                rules.second_gains[slots[option, i, j]] = rule
            state = before.states[i]
            rules.first_levels[option, i] = fit_level(state, with_levels, by_levels[option])
            apply_level(rules.first_levels[option, i], state, with_levels, by_levels[option])
            rules.first_gains[option, i] = fit_date(rules.first_basis, state, with_gains, by_gains[option], discount[i])
    return rules._replace(fitted=True)


def _best_fixed_first_dates(contract: Contract, idle: Rules, market: Market) -> dict[int, int]:
    """For each option with two exercises, by a short trial."""
    pilot = Market(*(np.ascontiguousarray(array[:, :_PILOT_PATHS]) for array in market))
    sums = parts_of(contract, new_sums(contract))
    play(contract, idle, pilot, SMOOTHED, work_for(contract.term), sums)
    totals, dates = sums.fixed.sum(axis=-1), {}
    for option in (PAID_UP_RESUME, PAID_UP_SURRENDER):
        first, second = np.nonzero(contract.slots[option] >= 0)
        if len(first):
            dates[option] = int(first[np.argmax(totals[contract.slots[option, first, second]])])
    return dates
