"""Value every fixed date and every strategy on a chunk, one group of paths at a time.

For each group, the rules first choose their dates. Then every pair of dates is valued: that gives the
fixed dates' sums, each rule's payoff, and hindsight's best.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.models.premium_options.accounts import (
    PathGroup,
    Payoff,
    at,
    begin,
    new_group,
    payoff_on,
    value_dates,
)
from lifegrid.models.premium_options.contract import PAID_UP_RESUME, TWO_STEP, Contract
from lifegrid.models.premium_options.declaration import OPTIONS
from lifegrid.models.premium_options.market import Market
from lifegrid.models.premium_options.rules import (
    OPTIMAL,
    THRESHOLD,
    Rules,
    first_dates,
    in_pause,
    second_dates,
)
from lifegrid.montecarlo.jit import compiled, inlined, scratch
from lifegrid.montecarlo.sampling import REPLICATES
from lifegrid.montecarlo.vectors import (
    LANES,
    Vector,
    add_to,
    anywhere,
    load,
    load_as,
    room_for,
    spread,
    store,
    where,
)

SIMULATED = ("threshold", "optimal", "hindsight")
HINDSIGHT = SIMULATED.index("hindsight")
# What is summed for each option and strategy. From FIRST_AT on: how often it first exercises at t.
VALUE, PREMIUMS, SECOND, FIRST_AT = range(4)
_OPTIONS = len(OPTIONS)


class Outcome(NamedTuple):
    """What one strategy does with one option. A date of T is never."""

    first: Vector
    second: Vector
    payoff: Vector


class KernelSums(NamedTuple):
    """Sums over paths, each by replicate along its last axis."""

    contract: np.ndarray  # the basic contract's payoff
    fixed: np.ndarray  # [option, i, j]
    by_strategy: np.ndarray  # [option, strategy, what]


def new_outcomes() -> np.ndarray:
    return room_for(Outcome, _OPTIONS, len(SIMULATED))


def new_sums(contract: Contract) -> KernelSums:
    by_strategy = scratch((_OPTIONS, len(SIMULATED), FIRST_AT + contract.term + 1, REPLICATES))
    return KernelSums(scratch(REPLICATES), scratch((*contract.offered.shape, REPLICATES)), by_strategy)


def kernel_sums(contract: Contract, rules: Rules, market: Market) -> KernelSums:
    totals = new_sums(contract)
    sum_payoffs(contract, rules, market, new_group(contract.term), new_outcomes(), totals)
    return totals


@compiled
def sum_payoffs(
    contract: Contract,
    rules: Rules,
    market: Market,
    group: PathGroup,
    outcomes: np.ndarray,
    totals: KernelSums,
) -> None:
    """Add a market's paths to `totals`. The last group's Outcomes are left in outcomes[option, strategy]."""
    for path in range(0, market.growth.shape[1], LANES):
        replicate = path % REPLICATES  # of the first lane
        add_to(totals.contract, replicate, begin(contract, market, path, group).realised)
        _choose_dates(contract, rules, group, outcomes)
        for i in range(1, contract.term):
            value_dates(contract, group, i)
            for option in range(_OPTIONS):
                if contract.terms[i].deadline[option]:
                    _add_payoffs(contract, group.payoffs, option, i, outcomes, totals.fixed, replicate)
        _add_outcomes(contract.term, group.years, outcomes, totals.by_strategy, replicate)


@inlined
def _choose_dates(contract: Contract, rules: Rules, group: PathGroup, outcomes: np.ndarray) -> None:
    """Write each rule's dates to `outcomes`. Hindsight's are never, until `_add_payoffs` finds better."""
    never = spread(contract.term)
    for option in range(_OPTIONS):
        for strategy in range(len(SIMULATED)):
            first = second = never
            if rules.fitted and strategy != HINDSIGHT:
                first = first_dates(contract, group, rules, option, strategy)
                for pause in range(len(rules.pauses)):
                    if rules.pauses[pause].option == option:
                        dates = second_dates(contract, group, rules, pause, strategy, first)
                        second = where(in_pause(first, rules.pauses[pause]), dates, second)
            store(outcomes, (option, strategy), Outcome(first, second, spread(0.0)))


@inlined
def _add_payoffs(
    contract: Contract,
    payoffs: np.ndarray,
    option: int,
    i: int,
    outcomes: np.ndarray,
    fixed: np.ndarray,
    replicate: int,
) -> None:
    """Add the payoffs of a first exercise at i to `fixed`, and to the outcomes that choose that date."""
    latest = contract.terms[i].deadline[option]
    earliest = i + 1 if option in TWO_STEP else latest
    before = load_as(Outcome, outcomes, (option, HINDSIGHT))
    best, second, offered = before.payoff, before.second, contract.offered[option, i]
    for j in range(earliest, latest + 1):
        if at(offered, j):
            payoff = load_as(Payoff, payoffs, (option, j))
            add_to(fixed, (option, i, j, replicate), payoff.controlled)
            best, second = max(payoff.realised, best), where(payoff.realised > best, j, second)
    store(outcomes, (option, HINDSIGHT), Outcome(where(best > before.payoff, i, before.first), second, best))

    for strategy in (THRESHOLD, OPTIMAL):
        first, second, so_far = load_as(Outcome, outcomes, (option, strategy))
        if anywhere(first == i):
            paid = where(first == i, payoff_on(payoffs, option, second, earliest, latest), so_far)
            store(outcomes, (option, strategy), Outcome(first, second, paid))


@inlined
def _add_outcomes(
    term: int, years: np.ndarray, outcomes: np.ndarray, by_strategy: np.ndarray, replicate: int
) -> None:
    """Add each strategy's payoffs, premiums and exercise dates to its sums."""
    for option in range(_OPTIONS):
        for strategy in range(len(SIMULATED)):
            outcome, sums = outcomes[option, strategy], by_strategy[option, strategy]
            add_to(sums, (VALUE, replicate), load(outcome.payoff, 0))
            add_to(sums, (SECOND, replicate), load(outcome.second, 0))
            for lane in range(LANES):
                first = np.uint32(outcome.first[lane])
                resumed = np.uint32(outcome.second[lane] if option == PAID_UP_RESUME else term)
                unpaid = years[first].premiums_due[lane] - years[resumed].premiums_due[lane]
                sums[PREMIUMS, replicate + lane] += years[0].premiums_due[lane] - unpaid
                sums[FIRST_AT + first, replicate + lane] += 1
