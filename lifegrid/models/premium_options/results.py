"""From sums over paths to each option's value under each strategy. Arrays end in the replicate axis."""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.contract import PAID_UP_RESUME, Contract
from lifegrid.models.premium_options.declaration import DATES, OPTIONS, ByYear, Parameters
from lifegrid.models.premium_options.kernel import FIRST_AT, PREMIUMS, SECOND, SIMULATED, VALUE, KernelSums
from lifegrid.montecarlo.sampling import REPLICATES
from lifegrid.parameters.kinds import by_year


class Sums(NamedTuple):
    """Views of the one array of sums that a chunk gives."""

    contract: np.ndarray
    fair_contract: np.ndarray  # the contract's value by the estimate that decides the fair alpha
    fixed: np.ndarray  # for each option and pair of dates on offer, in the order of `contract.offered`
    by_strategy: np.ndarray  # [option, strategy, what]


def sums_of(contract: Contract, totals: KernelSums) -> np.ndarray:
    return np.vstack(
        [
            totals.contract,
            totals.contract,
            totals.fixed[contract.offered],
            totals.by_strategy.reshape(-1, REPLICATES),
        ]
    )


def parts_of(contract: Contract, sums: np.ndarray) -> Sums:
    fixed, by_strategy = np.split(sums[2:], [contract.offered.sum()])
    return Sums(
        sums[0], sums[1], fixed, by_strategy.reshape(len(OPTIONS), len(SIMULATED), -1, sums.shape[-1])
    )


class Results:
    """One contract's results. A strategy's are the rows VALUE, PREMIUMS, SECOND and FIRST_AT + t."""

    def __init__(self, given: Parameters, contract: Contract, bonds: np.ndarray, means: Sums) -> None:
        self.given, self.contract, self.means = given, contract, means
        self.premiums_due = contract.premium * (contract.terms["survival"] * bonds)[:-1]
        self.fixed = np.full((*contract.offered.shape, REPLICATES), np.nan)  # [option, i, j]
        self.fixed[contract.offered] = means.fixed
        self.best_fixed = [self._best_fixed(option) for option in range(len(OPTIONS))]

    def strategy(self, option_name: str, name: str) -> np.ndarray:
        option = OPTIONS.index(option_name)
        if name == "observed":
            return self._observed(option, self.given.observed_rates(option_name))
        if name == "hindsight":
            return self.means.by_strategy[option, SIMULATED.index(name)]
        # Fixed dates are a threshold rule, and a threshold rule uses only the past. So where fitting
        # falls short of a simpler strategy, the simpler one is the best that is known of the wider kind.
        fitted = self.means.by_strategy[option, : SIMULATED.index(name) + 1 if name in SIMULATED else 0]
        return max([self.best_fixed[option], *fitted], key=lambda rows: rows[VALUE].mean())

    def fixed_dates(self, option_name: str) -> np.ndarray:
        """The expected payoff at each date or pair of dates on offer; NaN where it cannot be taken."""
        option, term = OPTIONS.index(option_name), self.contract.term
        first, *second = (np.array(self.given.years(dates, term), int) for dates in DATES[option_name])
        return self.fixed[option][np.ix_(first, *second) if second else (first, term)]

    def _on_dates(self, option: int, i: int, j: int) -> np.ndarray:
        premiums_due, term = self.premiums_due, self.contract.term
        rows = np.zeros((FIRST_AT + term + 1, REPLICATES))
        rows[VALUE] = self.fixed[option, i, j] if i < term else 0.0
        rows[PREMIUMS] = premiums_due[:i].sum() + (
            premiums_due[j:].sum() if option == PAID_UP_RESUME else 0.0
        )
        rows[SECOND], rows[FIRST_AT + i] = j, 1.0
        return rows

    def _best_fixed(self, option: int) -> np.ndarray:
        term = self.contract.term
        # Latest dates first, so that a tie goes to not exercising.
        first, second = (dates[::-1] for dates in np.nonzero(self.contract.offered[option]))
        values = np.append(0.0, self.fixed[option, first, second].mean(axis=-1))
        best = int(np.argmax(values))
        return self._on_dates(option, np.append(term, first)[best], np.append(term, second)[best])

    def _observed(self, option: int, rates: ByYear | None) -> np.ndarray:
        """The observed strategy's rows. It does not depend on markets, so it is a mixture of fixed dates."""
        term = self.contract.term
        never = self._on_dates(option, term, term)
        if rates is None:
            return np.full_like(never, np.nan)
        rows, waiting = np.zeros_like(never), 1.0
        chances = by_year(rates, term - 1)
        for i, j in zip(*np.nonzero(self.contract.offered[option])):
            rows += waiting * chances[i - 1] * self._on_dates(option, i, j)
            waiting *= 1 - chances[i - 1]
        return rows + waiting * never
