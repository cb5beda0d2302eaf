"""The contract's rules, on one tile of paths. Every innermost loop runs over the tile's lanes.

Each payoff is kept in two forms. REALISED is what the path pays. SMOOTHED leaves out each year's
surprise in the account's value at maturity. Surprises have mean 0 given the past, so both forms have
the same mean under any rule that cannot see the future, and the smoothed one has far less noise.

Work space is held in records, whose fixed offsets let the compiler see that fields do not overlap.
"""

from typing import Any

import numpy as np

from lifegrid.models import participating
from lifegrid.models.premium_options.contract import Contract
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.sampling import REPLICATES, TILE

SMOOTHED, REALISED = range(2)

Record = Any

# One tile's market at time t. All values are discounted to issue, and weighted by survival.
YEAR = np.dtype(
    [
        ("credit", "f8", TILE),  # G[t]
        ("unit", "f8", TILE),  # the value of 1 that is in the account at t, and stays there
        ("surprise", "f8", TILE),  # what the year's return does to the value of 1 invested, beyond its mean
        ("alive", "f8", TILE),  # p[t] d[t]: the value of 1 paid at t
        ("cover", "f8", TILE),  # the value of a death benefit of 1 from t on
        ("dues", "f8", TILE),  # the value of the premiums from t on
        ("rate", "f8", TILE),
    ],
    align=True,
)
# A policy, which is carried forward in place. All of it stays in the fastest cache.
POLICY = np.dtype(
    [
        ("account", "f8", TILE),  # A[t]
        ("benefit", "f8", TILE),  # Y[t]
        ("paid", "f8", (2, TILE)),  # by form: all cash flows so far, less the basic contract's payoff
    ],
    align=True,
)


credited_rate, saved = inlined(participating.credited_rate), inlined(participating.saved)


@inlined
def credited(contract: Contract, growth: float) -> float:
    return 1 + credited_rate(contract.g, contract.alpha, growth - 1)


@inlined
def load_tile(contract: Contract, market: Market, start: int, years: Record) -> None:
    term, survival = contract.term, contract.survival
    shared = start % market.discount.shape[1]
    for t in range(term, -1, -1):
        year = years[t]
        discount, unit, rate = market.discount[t, shared:], market.unit[t, shared:], market.rate[t, shared:]
        alive_now, alive_at_end = survival[t], survival[term]
        for lane in range(TILE):
            year.alive[lane] = alive_now * discount[lane]
            year.unit[lane] = alive_at_end * unit[lane]
            year.rate[lane] = rate[lane]
        if t < term:  # at T, cover and dues stay 0
            following, deaths, leverage = years[t + 1], contract.deaths[t], contract.leverage[t + 1]
            growth, discount = market.growth[t, start:], market.discount[t + 1, shared:]
            for lane in range(TILE):
                year.credit[lane] = credited(contract, growth[lane])
                year.surprise[lane] = leverage * (year.credit[lane] * following.unit[lane] - year.unit[lane])
                year.cover[lane] = following.cover[lane] + deaths * discount[lane]
                year.dues[lane] = following.dues[lane] + contract.premium * year.alive[lane]


@inlined
def issue(contract: Contract, years: Record, policy: Record, payoff: np.ndarray) -> None:
    """Start the basic contract, with its cash flows counted net of its own whole payoff, left in `payoff`."""
    for form in range(2):
        for lane in range(TILE):
            policy.account[lane], policy.benefit[lane], policy.paid[form, lane] = 0.0, contract.benefit, 0.0
    for t in range(contract.term):
        live_a_year(contract, years, policy, t, 1.0)
    pay_out(contract, years, policy, contract.term, payoff)
    for form in range(2):
        for lane in range(TILE):
            policy.account[lane], policy.paid[form, lane] = 0.0, -payoff[form, lane]


@inlined
def live_a_year(contract: Contract, years: Record, policy: Record, t: int, paying: float) -> None:
    """From t to t + 1. `paying` is 1 while premiums are paid, else 0."""
    year, following = years[t], years[t + 1]
    deposit, charge, premium = paying * contract.deposit[t], contract.charge[t], paying * contract.premium
    for lane in range(TILE):
        account, benefit = policy.account[lane], policy.benefit[lane]
        invested = account + saved(account, benefit, deposit, charge)
        account = invested * year.credit[lane]
        cash = benefit * (year.cover[lane] - following.cover[lane]) - premium * year.alive[lane]
        policy.account[lane] = account
        policy.paid[REALISED, lane] += cash
        policy.paid[SMOOTHED, lane] += cash - invested * year.surprise[lane]


@inlined
def pay_out(contract: Contract, years: Record, policy: Record, t: int, payoff: np.ndarray) -> None:
    """The payoff, by form, of ending the policy at t: by surrender, or at maturity."""
    year, factor = years[t], contract.on_surrender[t]
    for form in range(2):
        for lane in range(TILE):
            payoff[form, lane] = policy.paid[form, lane] + year.alive[lane] * policy.account[lane] * factor


@inlined
def make_paid_up(contract: Contract, basic: Record, i: int, policy: Record) -> None:
    factor, per_unit = contract.on_paid_up[i], 1 / contract.insurance[i]
    for lane in range(TILE):
        account = basic.account[lane] * factor
        policy.account[lane], policy.benefit[lane] = account, account * per_unit
        policy.paid[SMOOTHED, lane] = basic.paid[SMOOTHED, lane]
        policy.paid[REALISED, lane] = basic.paid[REALISED, lane]


@inlined
def resume(
    contract: Contract, years: Record, paid_up: Record, j: int, policy: Record, payoff: np.ndarray
) -> None:
    """The payoff, by form, of resuming at j and holding to maturity. Most of all the work is here."""
    year, factor, per_unit = years[j], contract.on_resume[j], 1 / contract.insurance[j]
    premiums = contract.premium * contract.annuity[j]
    for lane in range(TILE):
        account = paid_up.account[lane] * factor
        policy.account[lane], policy.benefit[lane] = account, (account + premiums) * per_unit
        policy.paid[SMOOTHED, lane] = 0.0
    for t in range(j, contract.term):  # only what depends on the account is done year by year
        passing, deposit, charge = years[t], contract.deposit[t], contract.charge[t]
        for lane in range(TILE):
            invested = policy.account[lane] + saved(
                policy.account[lane], policy.benefit[lane], deposit, charge
            )
            policy.paid[SMOOTHED, lane] -= invested * passing.surprise[lane]
            policy.account[lane] = invested * passing.credit[lane]
    last, smoothed, realised = years[contract.term], payoff[SMOOTHED], payoff[REALISED]
    for lane in range(TILE):
        cash = (
            policy.benefit[lane] * year.cover[lane]
            - year.dues[lane]
            + policy.account[lane] * last.alive[lane]
        )
        smoothed[lane] = paid_up.paid[SMOOTHED, lane] + cash + policy.paid[SMOOTHED, lane]
        realised[lane] = paid_up.paid[REALISED, lane] + cash


@inlined
def add_by_replicate(values: np.ndarray, sums: np.ndarray) -> None:
    for replicate in range(REPLICATES):
        total = 0.0
        for lane in range(0, TILE, REPLICATES):
            total += values[lane + replicate]
        sums[replicate] += total


@compiled
def cost_of_cover(contract: Contract, market: Market, work: np.ndarray, sums: np.ndarray) -> None:
    """What the basic account's charges for cover take from its value at maturity, by replicate."""
    account, cost = work[0], work[1]
    for start in range(0, market.growth.shape[1], TILE):
        for lane in range(TILE):
            account[lane] = cost[lane] = 0.0
        for t in range(contract.term):
            growth, unit = market.growth[t, start:], market.unit[t, start % market.unit.shape[1] :]
            deposit, charge = contract.deposit[t], contract.charge[t]
            for lane in range(TILE):
                net = saved(account[lane], contract.benefit, deposit, charge)
                cost[lane] += (deposit - net) * unit[lane]
                account[lane] = (account[lane] + net) * credited(contract, growth[lane])
        add_by_replicate(cost, sums)
