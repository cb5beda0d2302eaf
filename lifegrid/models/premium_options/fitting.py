"""Fit the threshold and optimal rules, on paths that are not used for valuing.

What a first exercise is worth depends on how the second will be chosen, so the second's rules come first.
Each set of rules is fitted backwards in time: `later` is what each path gets from the dates fitted so far.
"""

from collections.abc import Collection

import numpy as np

from lifegrid.markets.yearly import Economy
from lifegrid.models.premium_options.accounts import new_group
from lifegrid.models.premium_options.contract import TWO_STEP, Contract
from lifegrid.models.premium_options.declaration import OPTIONS
from lifegrid.models.premium_options.fitting_data import LATEST, FittingData, record_basic, record_paid_up
from lifegrid.models.premium_options.kernel import kernel_sums
from lifegrid.models.premium_options.market import Crediting, Market
from lifegrid.models.premium_options.rules import OPTIMAL, THRESHOLD, Rules, never_exercise
from lifegrid.montecarlo.draws import Stream
from lifegrid.montecarlo.jit import scratch
from lifegrid.montecarlo.sampling import REPLICATES, Chunk
from lifegrid.montecarlo.stopping import VARIABLES, Fitter, Sample
from lifegrid.montecarlo.thresholds import LEVEL, fit_level
from lifegrid.montecarlo.vectors import LANES, unset

_PILOT_PATHS, _MOST_CHUNKS = 1024, 8
# Fixed rates leave gains that are small and sharply bent. Moving ones make them large, smooth and noisy.
_DEGREE_FIXED_RATES, _DEGREE_MOVING_RATES = 7, 4


def fit_rules(contract: Contract, economy: Economy, crediting: Crediting, stream: Stream) -> Rules:
    rules, market = never_exercise(contract), crediting.market(economy.scenarios(stream, Chunk(0)))
    fit = _Fit(contract, crediting, market, rules)
    for option, i in _best_fixed_first_dates(contract, market).items():
        fit.second_levels(option, i)
    fit.second_gains(range(len(OPTIONS)))
    payoffs, noisy = fit.first_payoffs(), []
    little = contract.premium / 600  # a smaller value needs no closer rule than this one
    for option in range(len(OPTIONS)):
        fit.first_levels(option, payoffs)
        paid = fit.first_gains(option, payoffs)
        if paid.mean() > little / 10 and paid.std() > max(paid.mean(), little):
            noisy.append(option)

    # At fixed rates, an option whose payoff varies by more than its mean has dates that differ by less
    # than the noise. Few are like that, so unless worthless they get more paths, as memory allows.
    if noisy and economy.short_rate is None:
        chunks = map(Chunk, range(min(_MOST_CHUNKS, 200 // contract.term)))
        growth = np.hstack([economy.scenarios(stream, chunk).growth for chunk in chunks])
        fit = _Fit(contract, crediting, market._replace(growth=growth), rules)
        fit.second_gains(noisy)
        payoffs = fit.first_payoffs()
        for option in noisy:
            fit.first_gains(option, payoffs)
    return rules._replace(fitted=True)


class _Fit:
    """Fills in `rules` from one market's paths."""

    def __init__(self, contract: Contract, crediting: Crediting, market: Market, rules: Rules) -> None:
        self.contract, self.market, self.rules = contract, market, rules
        self.shocks = crediting.shocks(market)
        dates, self.paths = contract.term + 1, market.growth.shape[1]
        self.group, self.payoffs = new_group(contract.term), self._rows(dates)
        self.data = FittingData(*(self._rows(dates, *axes) for axes in ((), (VARIABLES,), ())))
        self.fitter = Fitter(self.paths, _DEGREE_MOVING_RATES if market.rate.any() else _DEGREE_FIXED_RATES)

    def second_levels(self, option: int, i: int) -> None:
        """Fit the second exercise's thresholds for a first one at i. They then serve every first date."""
        later = self._go_paid_up(option, np.full(self.paths // LANES, i))
        its_pauses = self.rules.pauses["option"] == option
        for j in self._second_choices(option, i):
            self.rules.second["level"][its_pauses, j] = fit_level(
                self.data.account[j], self.payoffs[j], later
            )

    def second_gains(self, options: Collection[int]) -> None:
        for pause, option in enumerate(self.rules.pauses["option"]):
            if option in options:
                self._gains_in_pause(pause)

    def _gains_in_pause(self, pause: int) -> None:
        """Fit the optimal second exercise for one pause.

        A paid-up policy's future depends on its state, and not on when it stopped paying. So one fit at each
        date serves all first dates, which are shared out among the paths. Early ones get most paths, since
        only those paths have early second dates.
        """
        option, earliest, latest, _ = self.rules.pauses[pause].tolist()
        dates = np.array([i for i in reversed(self._first_choices(option)) if earliest <= i <= latest])
        shares = np.linspace(0, 1, self.paths // REPLICATES, endpoint=False) ** 2
        first = dates[(shares * len(dates)).astype(int)].repeat(REPLICATES // LANES)
        later = self._go_paid_up(option, first)
        for j in self._second_choices(option, earliest):
            paid_up = slice(LANES * np.searchsorted(first, j))
            gain = self.fitter.fit(self._sample(j), self.payoffs[j, paid_up], later[paid_up])
            self.rules.second["gain"][pause, j] = gain

    def first_payoffs(self) -> np.ndarray:
        """The first exercise's payoffs, by [strategy, option, i, path]. Overwrites `self.data`."""
        payoffs = self._rows(LATEST + 1, len(OPTIONS), len(self.payoffs))
        record_basic(self.contract, self.market, self.group, self.rules, self.data, payoffs)
        return payoffs

    def first_levels(self, option: int, payoffs: np.ndarray) -> None:
        """Fit the first exercise's thresholds. The second's are dropped if they lower the value."""
        levels, value = self._levels(option, payoffs[LATEST, option])
        if option in TWO_STEP:
            with_second, its_value = self._levels(option, payoffs[THRESHOLD, option])
            if its_value >= value:
                levels = with_second
            else:
                self.rules.second["level"][self.rules.pauses["option"] == option] = 0
        self.rules.first["level"][option] = levels

    def first_gains(self, option: int, payoffs: np.ndarray) -> np.ndarray:
        """Fit the optimal first exercise, and return each path's payoff under it."""
        now, later = payoffs[OPTIMAL if option in TWO_STEP else LATEST, option], scratch(self.paths)
        for i in self._first_choices(option):
            self.rules.first["gain"][option, i] = self.fitter.fit(self._sample(i), now[i], later)
        return later

    def _levels(self, option: int, payoffs: np.ndarray) -> tuple[np.ndarray, float]:
        levels, later = np.zeros(len(payoffs), LEVEL), scratch(self.paths)
        for i in self._first_choices(option):
            levels[i] = fit_level(self.data.account[i], payoffs[i], later)
        return levels, later.mean()

    def _go_paid_up(self, option: int, first: np.ndarray) -> np.ndarray:
        """Record each group from its first date, and return each path's payoff at the deadline."""
        record_paid_up(self.contract, self.market, self.group, option, first, self.data, self.payoffs)
        return self.payoffs[self.contract.terms["deadline"][first[0], option]]

    def _rows(self, *shape: int) -> np.ndarray:
        """An array by path, padded: rows a power of 2 apart would compete for the same cache sets."""
        return unset(*shape, self.paths + LANES)[..., : self.paths]

    def _sample(self, t: int) -> Sample:
        return Sample(self.data.regressors[t], self.data.size[t], self.shocks[t])

    def _first_choices(self, option: int) -> list[int]:
        """The first dates on offer, latest first."""
        return np.flatnonzero(self.contract.terms["deadline"][:, option])[::-1].tolist()

    def _second_choices(self, option: int, i: int) -> list[int]:
        """The second dates at which there is a choice, latest first. At the deadline there is none."""
        return np.flatnonzero(self.contract.offered[option, i])[-2::-1].tolist()


def _best_fixed_first_dates(contract: Contract, market: Market) -> dict[int, int]:
    """The best fixed first date of each option with two exercises, estimated on a few paths."""
    pilot = Market(*(np.ascontiguousarray(array[:, :_PILOT_PATHS]) for array in market))
    sums = kernel_sums(contract, never_exercise(contract), pilot).fixed.sum(axis=-1)
    best = np.where(contract.offered, sums, -np.inf).max(axis=-1)
    return {option: int(best[option].argmax()) for option in TWO_STEP if contract.offered[option].any()}
