"""The contract's rules, on one tile of paths. Every innermost loop runs over the tile's lanes.

Each payoff is kept in two forms. REALISED is what the path pays. SMOOTHED leaves out each year's
surprise in the account's value at maturity. Surprises have mean 0 given the past, so both forms have
the same mean under any rule that cannot see the future, and the smoothed one has far less noise.

Work space is held in records, whose fixed offsets let the compiler see that fields do not overlap.
"""

from typing import Any

import numpy as np

from lifegrid.models.premium_options.contract import PAID_UP_RESUME, Contract
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.jit import compiled
from lifegrid.montecarlo.sampling import REPLICATES, TILE

SMOOTHED, REALISED = range(2)
END, RESUME = range(2)  # the ways out of a phase: surrender or maturity, and resuming premiums

Record = Any

# One tile's market at time t. All values are discounted to issue, and weighted by survival.
YEAR = np.dtype(
    [
        ("credit", "f8", TILE),  # G[t]
        ("unit", "f8", TILE),  # the value of 1 that is in the account at t, and stays there
        ("alive", "f8", TILE),  # p[t] d[t]: the value of 1 paid at t
        ("cover", "f8", TILE),  # the value of a death benefit of 1 from t on
        ("dues", "f8", TILE),  # the value of the premiums from t on
        ("rate", "f8", TILE),
    ],
    align=True,
)
# A policy at time t, in its basic or its paid-up phase.
POLICY = np.dtype(
    [
        ("account", "f8", TILE),  # A[t]
        ("benefit", "f8", TILE),  # Y[t]
        ("paid", "f8", (2, TILE)),  # by form: all cash flows before t
        ("payoff", "f8", (2, 2, TILE)),  # by way out and form: the option's payoff on leaving at t
    ],
    align=True,
)
RESUMED = np.dtype([("account", "f8", TILE), ("benefit", "f8", TILE), ("worth", "f8", TILE)], align=True)


@compiled
def credited(contract: Contract, growth: float) -> float:
    return 1 + max(contract.g, contract.alpha * (growth - 1))


@compiled
def saved(account: float, benefit: float, deposit: float, charge: float) -> float:
    """What a year adds to the account: the premium, less the cost of cover for the sum at risk."""
    return deposit - charge * max(benefit - account, 0.0)


@compiled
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
            following, deaths = years[t + 1], contract.deaths[t]
            growth, discount = market.growth[t, start:], market.discount[t + 1, shared:]
            for lane in range(TILE):
                year.credit[lane] = credited(contract, growth[lane])
                year.cover[lane] = following.cover[lane] + deaths * discount[lane]
                year.dues[lane] = following.dues[lane] + contract.premium * year.alive[lane]


@compiled
def _hold(contract: Contract, years: Record, policy: Record, start: int, paying: float) -> None:
    """Carry a policy from `start` to maturity. `paying` is 1 while premiums are paid, else 0."""
    for t in range(start, contract.term):
        now, then, year, following = policy[t], policy[t + 1], years[t], years[t + 1]
        deposit, charge, premium = paying * contract.deposit[t], contract.charge[t], paying * contract.premium
        for lane in range(TILE):
            account, benefit = now.account[lane], now.benefit[lane]
            invested = account + saved(account, benefit, deposit, charge)
            account = invested * year.credit[lane]
            cash = benefit * (year.cover[lane] - following.cover[lane]) - premium * year.alive[lane]
            surprise = account * following.unit[lane] - invested * year.unit[lane]
            then.account[lane], then.benefit[lane] = account, benefit
            then.paid[REALISED, lane] = now.paid[REALISED, lane] + cash
            then.paid[SMOOTHED, lane] = now.paid[SMOOTHED, lane] + cash - surprise


@compiled
def _end(contract: Contract, years: Record, policy: Record, t: int) -> None:
    """Pay out the account: on surrender, or at maturity."""
    now, year, factor = policy[t], years[t], contract.on_surrender[t]
    for lane in range(TILE):
        payout = year.alive[lane] * now.account[lane] * factor
        now.payoff[END, SMOOTHED, lane] = now.paid[SMOOTHED, lane] + payout
        now.payoff[END, REALISED, lane] = now.paid[REALISED, lane] + payout


@compiled
def hold_basic(contract: Contract, years: Record, basic: Record) -> None:
    """The basic contract. Afterwards basic[T].payoff is its own payoff, and all else is net of that."""
    term = contract.term
    for lane in range(TILE):
        basic[0].benefit[lane] = contract.benefit  # the account and the cash flows start at 0
    _hold(contract, years, basic, 0, 1.0)
    _end(contract, years, basic, term)
    whole = basic[term]
    for t in range(1, term):
        now = basic[t]
        for form in range(2):
            for lane in range(TILE):
                now.paid[form, lane] -= whole.payoff[END, form, lane]
        _end(contract, years, basic, t)


@compiled
def hold_paid_up(contract: Contract, years: Record, basic: Record, i: int, policy: Record, resumed: Record) -> None:
    """Stop the premiums at i, and find the payoff of every later way out."""
    before, after = basic[i], policy[i]
    factor, per_unit = contract.on_paid_up[i], 1 / contract.insurance[i]
    for lane in range(TILE):
        account = before.account[lane] * factor
        after.account[lane], after.benefit[lane] = account, account * per_unit
        after.paid[SMOOTHED, lane] = before.paid[SMOOTHED, lane]
        after.paid[REALISED, lane] = before.paid[REALISED, lane]
    _hold(contract, years, policy, i, 0.0)
    for j in range(i + 1, contract.term + 1):
        _end(contract, years, policy, j)
        if j < contract.term and contract.slots[PAID_UP_RESUME, i, j] >= 0:
            _resume(contract, years, policy[j], j, resumed[0])


@compiled
def _resume(contract: Contract, years: Record, policy: Record, j: int, resumed: Record) -> None:
    """Resume at j, and hold to maturity. Most of the work is here, so no year in between is stored."""
    term, year = contract.term, years[j]
    factor, per_unit = contract.on_resume[j], 1 / contract.insurance[j]
    premiums = contract.premium * contract.annuity[j]
    for lane in range(TILE):
        account = policy.account[lane] * factor
        resumed.account[lane], resumed.benefit[lane] = account, (account + premiums) * per_unit
        resumed.worth[lane] = account * year.unit[lane]
    if (term - j) % 2:
        deposit, charge = contract.deposit[j], contract.charge[j]
        for lane in range(TILE):
            _pay_premium(resumed, year, deposit, charge, lane)
    for t in range(j + (term - j) % 2, term, 2):  # two years a pass halves the loads and stores
        one, two = years[t], years[t + 1]
        deposits, charges = (contract.deposit[t], contract.deposit[t + 1]), (contract.charge[t], contract.charge[t + 1])
        for lane in range(TILE):
            _pay_premium(resumed, one, deposits[0], charges[0], lane)
            _pay_premium(resumed, two, deposits[1], charges[1], lane)
    last = years[term]
    for lane in range(TILE):
        cash = resumed.benefit[lane] * year.cover[lane] - year.dues[lane]
        smoothed, realised = resumed.worth[lane], resumed.account[lane] * last.alive[lane]
        policy.payoff[RESUME, SMOOTHED, lane] = policy.paid[SMOOTHED, lane] + cash + smoothed
        policy.payoff[RESUME, REALISED, lane] = policy.paid[REALISED, lane] + cash + realised


@compiled
def _pay_premium(resumed: Record, year: Record, deposit: float, charge: float, lane: int) -> None:
    account, credit, unit = resumed.account[lane], year.credit[lane], year.unit[lane]
    net = saved(account, resumed.benefit[lane], deposit, charge)
    resumed.worth[lane] += net * unit
    resumed.account[lane] = (account + net) * credit


@compiled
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
