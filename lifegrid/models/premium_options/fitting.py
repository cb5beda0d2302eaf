"""Fit the threshold and optimal rules, backwards in time, on paths that are not used for valuing."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    POLICY,
    SMOOTHED,
    YEAR,
    Record,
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
from lifegrid.models.premium_options.kernel import (
    BASIC,
    PAUSED,
    RESUMED,
    Rules,
    Work,
    last_paid_up_date,
    new_sums,
    observe,
    parts_of,
    play,
)
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.jit import compiled, inlined, scratch
from lifegrid.montecarlo.regression import Basis, fit_date
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.thresholds import apply_level, fit_level

_PILOT_PATHS = 1024
_TWO_STEP = (PAID_UP_RESUME, PAID_UP_SURRENDER)
_RESUMING, _ENDING = range(2)  # their places in a trace


def idle_rules(contract: Contract, work: Work) -> Rules:
    """Rules that never exercise, to be filled in."""
    first, second = work.first_basis, work.second_basis
    dates, slots = contract.term + 1, contract.slots.max() + 1
    return Rules(
        fitted=False,
        first_levels=np.zeros((len(OPTIONS), dates, 2)),
        second_levels=np.zeros((len(OPTIONS), dates, 2)),
        first_frames=np.zeros((dates, first.variables, 2)),
        first_gains=np.zeros((len(OPTIONS), dates, len(first.values))),
        second_frames=np.zeros((slots, second.variables, 2)),
        second_gains=np.zeros((slots, len(second.values))),
    )


class Trace(NamedTuple):
    """One phase of the policy, on all the fitting paths."""

    states: np.ndarray  # [t, tile, variable, lane]
    payoffs: np.ndarray  # [t, _RESUMING or _ENDING, tile, lane]


def _new_trace(term: int, tiles: int, basis: Basis) -> Trace:
    return Trace(scratch((term + 1, tiles, basis.variables, TILE)), scratch((term + 1, 2, tiles, TILE)))


@inlined
def _keep(payoff: np.ndarray, out: np.ndarray) -> None:
    for lane in range(TILE):
        out[lane] = payoff[SMOOTHED, lane]


@compiled
def _trace_basic(
    contract: Contract, market: Market, work: Work, years: Record, kept: Record, trace: Trace
) -> None:
    policy = work.policies[BASIC]
    for tile in range(len(years)):
        load_tile(contract, market, tile * TILE, years[tile])
        issue(contract, years[tile], policy, work.payoff)
        for i in range(1, contract.term):
            live_a_year(contract, years[tile], policy, i - 1, 1.0)
            kept[tile, i] = policy
            observe(years[tile, i], policy, BASIC, trace.states[i, tile])
            pay_out(contract, years[tile], policy, i, work.payoff)
            _keep(work.payoff, trace.payoffs[i, _ENDING, tile])


@compiled
def _trace_paid_up(
    contract: Contract, work: Work, years: Record, basic: Record, i: int, trace: Trace
) -> None:
    policy = work.policies[PAUSED]
    for tile in range(len(years)):
        make_paid_up(contract, basic[tile, i], i, policy)
        for j in range(i + 1, last_paid_up_date(contract, i) + 1):
            live_a_year(contract, years[tile], policy, j - 1, 0.0)
            observe(years[tile, j], policy, PAUSED, trace.states[j, tile])
            pay_out(contract, years[tile], policy, j, work.payoff)
            _keep(work.payoff, trace.payoffs[j, _ENDING, tile])
            if j < contract.term and contract.slots[PAID_UP_RESUME, i, j] >= 0:
                resume(contract, years[tile], policy, j, work.policies[RESUMED], work.payoff)
            _keep(work.payoff, trace.payoffs[j, _RESUMING, tile])


class _Fit:
    def __init__(self, contract: Contract, market: Market, work: Work) -> None:
        self.contract, self.work, self.rules = contract, work, idle_rules(contract, work)
        term, tiles = contract.term, market.growth.shape[1] // TILE
        self.years, self.basic = scratch((tiles, term + 1), YEAR), scratch((tiles, term), POLICY)
        self.before, self.after = (_new_trace(term, tiles, b) for b in (work.first_basis, work.second_basis))
        self.discount = np.broadcast_to(
            market.discount.reshape(term + 1, -1, TILE), (term + 1, tiles, TILE)
        ).copy()
        # By option: what each path gets, under each strategy, from the first dates fitted so far.
        self.by_levels, self.by_gains, self.by_waiting = scratch((3, len(OPTIONS), tiles, TILE))
        self.waiting_levels = self.rules.first_levels.copy()  # for one who puts off the second exercise
        _trace_basic(contract, market, work, self.years, self.basic, self.before)

    def second_levels(self, option: int, i: int) -> None:
        """One set of levels must serve every first date. They are fitted for this one."""
        _trace_paid_up(self.contract, self.work, self.years, self.basic, i, self.after)
        self._follow_levels(option, i, fit=True)

    def first_date(self, i: int) -> None:
        rules, last = self.rules, self.contract.last_date[:, i]
        _trace_paid_up(self.contract, self.work, self.years, self.basic, i, self.after)
        with_gains = self.by_gains.copy()  # an option that is not on offer has nothing to gain
        single = {PAID_UP: self.after.payoffs[-1, _ENDING], SURRENDER: self.before.payoffs[i, _ENDING]}
        second = dict(zip(_TWO_STEP, self._second_gains(i)))
        state = self.before.states[i]
        for option in np.flatnonzero(last).tolist():
            with_gains[option] = (single | second)[option]
            with_levels = single[option] if option in single else self._follow_levels(option, i)
            rules.first_levels[option, i] = self._level(state, with_levels, self.by_levels[option])
            if option in _TWO_STEP:
                latest = self.after.payoffs[last[option], _TWO_STEP.index(option)]
                self.waiting_levels[option, i] = self._level(state, latest, self.by_waiting[option])
        fitted = fit_date(self.work.first_basis, state, self.discount[i], with_gains, self.by_gains)
        rules.first_frames[i], rules.first_gains[:, i] = fitted

    def finished(self) -> Rules:
        """Second levels that suit one first date can harm the others, and are then better dropped."""
        for option in _TWO_STEP:
            if self.by_waiting[option].sum() > self.by_levels[option].sum():
                self.rules.first_levels[option], self.rules.second_levels[option] = (
                    self.waiting_levels[option],
                    0.0,
                )
        return self.rules._replace(fitted=True)

    def _level(self, state: np.ndarray, now: np.ndarray, later: np.ndarray) -> np.ndarray:
        level = fit_level(state, now, later)
        apply_level(level, state, now, later, self.work.score)
        return level

    def _choices(self, option: int, i: int) -> list[int]:
        """The second dates at which there is a choice, latest first. At the last of all there is none."""
        return np.flatnonzero(self.contract.slots[option, i] >= 0)[-2::-1].tolist()

    def _follow_levels(self, option: int, i: int, fit: bool = False) -> np.ndarray:
        states, payoffs = self.after.states, self.after.payoffs[:, _TWO_STEP.index(option)]
        levels, later = self.rules.second_levels[option], payoffs[self.contract.last_date[option, i]].copy()
        for j in self._choices(option, i):
            if fit:
                levels[j] = self._level(states[j], payoffs[j], later)
            else:
                apply_level(levels[j], states[j], payoffs[j], later, self.work.score)
        return later

    def _second_gains(self, i: int) -> np.ndarray:
        states, payoffs = self.after
        later = np.array(
            [payoffs[self.contract.last_date[option, i], k] for k, option in enumerate(_TWO_STEP)]
        )
        choices = [self._choices(option, i) for option in _TWO_STEP]
        for j in sorted({*choices[_RESUMING], *choices[_ENDING]}, reverse=True):
            ways = [way for way, dates in enumerate(choices) if j in dates]
            some = slice(ways[0], ways[-1] + 1)
            frame, gains = fit_date(
                self.work.second_basis, states[j], self.discount[j], payoffs[j, some], later[some]
            )
            slots = self.contract.slots[_TWO_STEP[some], i, j]
            self.rules.second_frames[slots], self.rules.second_gains[slots] = frame, gains
        return later


def fit_rules(contract: Contract, market: Market, work: Work) -> Rules:
    fit = _Fit(contract, market, work)
    for option, i in _best_fixed_first_dates(contract, market, work).items():
        fit.second_levels(option, i)
    for i in reversed(range(1, contract.term)):
        if contract.last_date[:, i].any():
            fit.first_date(i)
    return fit.finished()


def _best_fixed_first_dates(contract: Contract, market: Market, work: Work) -> dict[int, int]:
    """For each option with two exercises, by a short trial."""
    pilot = Market(*(np.ascontiguousarray(array[:, :_PILOT_PATHS]) for array in market))
    sums = parts_of(contract, new_sums(contract))
    play(contract, idle_rules(contract, work), pilot, SMOOTHED, work, sums)
    totals, dates = sums.fixed.sum(axis=-1), {}
    for option in _TWO_STEP:
        first, second = np.nonzero(contract.slots[option] >= 0)
        if len(first):
            dates[option] = int(first[np.argmax(totals[contract.slots[option, first, second]])])
    return dates
