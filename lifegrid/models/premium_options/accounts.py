"""The contract's formulas, on one group of paths. Each amount is a Vector, with a lane for each path.

Values are discounted to issue and weighted by survival. A policy's `control` is the control variate: the sum
of each year's innovation in the value of its account at maturity. Innovations have mean 0 given the past. So
under any rule that cannot see the future, a payoff less its control has the same mean, and far less noise.
"""

from typing import Any, NamedTuple

import numpy as np

from lifegrid.models.premium_options.contract import (
    PAID_UP,
    PAID_UP_RESUME,
    PAID_UP_SURRENDER,
    SURRENDER,
    Contract,
)
from lifegrid.models.premium_options.declaration import OPTIONS
from lifegrid.models.premium_options.market import Market
from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.sampling import REPLICATES
from lifegrid.montecarlo.vectors import (
    LANES,
    Vector,
    add_to,
    load,
    load_as,
    prefetch,
    room_for,
    spread,
    store,
    where,
)
from lifegrid.products import _participating

Record = Any


class Year(NamedTuple):
    """The market at time t, and over the year that follows."""

    credit: Vector  # G[t]
    credit_and_charge: Vector  # G[t] (1 + charge[t+1]): see `_reinvested`
    innovation: Vector  # what the year does to the value of 1 invested, beyond its mean
    alive: Vector  # p[t] d[t]: the value of 1 paid at t
    cover: Vector  # the value of a death benefit of 1 from t on
    premiums_due: Vector  # the value of the premiums from t on
    rate: Vector


class Policy(NamedTuple):
    account: Vector  # A[t]
    benefit: Vector  # Y[t]
    flows: Vector  # death benefits less premiums, from issue to maturity, if nothing more changes
    control: Vector


class Payoff(NamedTuple):
    realised: Vector
    controlled: Vector  # less its control


class PathGroup(NamedTuple):
    """The working arrays for one Vector of paths."""

    years: np.ndarray  # [t]: Year
    basic: np.ndarray  # [t]: the basic contract's Policy
    payoffs: np.ndarray  # [option, j]: Payoff, for one first date at a time


def new_group(term: int) -> PathGroup:
    dates = term + 1
    return PathGroup(room_for(Year, dates), room_for(Policy, dates), room_for(Payoff, len(OPTIONS), dates))


credited_rate, saved = inlined(_participating.credited_rate), inlined(_participating.saved)


@inlined
def at(by_date: np.ndarray, t: int) -> Record:
    """by_date[t], for inner loops: an unsigned index spares the test for a negative one."""
    return by_date[np.uintp(t)]


@inlined
def advance_year(terms: Record, year: Year, policy: Policy, deposit: float) -> Policy:
    """The policy a year later, after this deposit, the charge for cover, and the credited interest."""
    invested = policy.account + saved(policy.account, policy.benefit, deposit, terms.charge)
    return Policy(
        invested * year.credit, policy.benefit, policy.flows, policy.control + invested * year.innovation
    )


@inlined
def make_paid_up(terms: Record, year: Year, policy: Policy) -> Policy:
    account = policy.account * terms.on_paid_up
    benefit = account * terms.cover_per_unit
    return Policy(
        account,
        benefit,
        policy.flows + (benefit - policy.benefit) * year.cover + year.premiums_due,
        policy.control,
    )


@inlined
def resume(terms: Record, year: Year, policy: Policy) -> Policy:
    account = policy.account * terms.on_resume
    benefit = (account + terms.premiums) * terms.cover_per_unit
    return Policy(
        account,
        benefit,
        policy.flows + (benefit - policy.benefit) * year.cover - year.premiums_due,
        policy.control,
    )


@inlined
def pay_out(terms: Record, year: Year, policy: Policy) -> Payoff:
    """End the policy, by surrender or at maturity. No premiums may still be due."""
    realised = policy.flows - policy.benefit * year.cover + policy.account * terms.on_surrender * year.alive
    return Payoff(realised, realised - policy.control)


@inlined
def hold_to_maturity(terms: Record, years: np.ndarray, start: int, policy: Policy) -> Payoff:
    """The payoff of paying premiums from `start` to maturity: `advance_year` repeated, then `pay_out`."""
    term, now, (account, benefit, flows, control) = len(terms) - 1, at(terms, start), policy
    invested = account + saved(account, benefit, now.deposit, now.charge)
    if now.control_scale:
        for t in range(start, term):
            control += invested * load_as(Year, years, t).innovation
            invested = _reinvested(at(terms, t + 1), load_as(Year, years, t), invested, benefit)
    else:  # there is no control variate
        for t in range(start, term):
            invested = _reinvested(at(terms, t + 1), load_as(Year, years, t), invested, benefit)
    realised = flows + invested * load_as(Year, years, term).alive
    return Payoff(realised, realised - control)


@inlined
def _reinvested(following: Record, year: Year, invested: Vector, benefit: Vector) -> Vector:
    """What is invested a year later. At T there is no deposit and no charge, so that is the account.

    This is the innermost loop, and each year depends on the last. So `saved` is rearranged as the lesser of
    two single multiply-adds: one with cover to buy, and one without.
    """
    deposit, charge = following.deposit, following.charge
    return min(
        invested * year.credit + deposit, invested * year.credit_and_charge + (deposit - charge * benefit)
    )


@inlined
def begin(contract: Contract, market: Market, path: int, group: PathGroup) -> Payoff:
    """Fill `group` for the paths from `path` on, and return the basic contract's payoff.

    That payoff is also taken off the basic policy's flows, so all that follows is an option's payoff.
    """
    term, terms, years = contract.term, contract.terms, group.years
    shared, at_maturity = path % market.discount.shape[1], terms[term].survival
    credit = credit_and_charge = innovation = cover = premiums_due = spread(0.0)  # at T
    for t in range(term, -1, -1):
        alive = terms[t].survival * load(market.discount, (t, shared))
        if t < term:
            credit = 1 + credited_rate(contract.g, contract.alpha, load(market.growth, (t, path)) - 1)
            credit_and_charge = credit * (1 + terms[t + 1].charge)
            innovation = credit * load(market.unit, (t + 1, shared)) - load(market.unit, (t, shared))
            innovation *= at_maturity * terms[t + 1].control_scale
            cover += terms[t].deaths * load(market.discount, (t + 1, shared))
            premiums_due += contract.premium * alive
        store(
            years,
            t,
            Year(
                credit,
                credit_and_charge,
                innovation,
                alive,
                cover,
                premiums_due,
                load(market.rate, (t, shared)),
            ),
        )

    policy = Policy(
        spread(0.0), spread(contract.benefit), contract.benefit * cover - premiums_due, spread(0.0)
    )
    for t in range(term):
        policy = advance_year(terms[t], load_as(Year, years, t), policy, terms[t].deposit)
        store(group.basic, t + 1, policy)
        prefetch_year(market, path, t)
    payoff = pay_out(terms[term], load_as(Year, years, term), policy)
    for t in range(1, term):
        account, benefit, flows, control = load_as(Policy, group.basic, t)
        store(group.basic, t, Policy(account, benefit, flows - payoff.realised, control - policy.control))
    return payoff


@inlined
def prefetch_year(market: Market, path: int, t: int) -> None:
    """Prefetch one year of the next group's market. It has too many rows for the processor's prefetcher."""
    prefetch(market.growth, (t, path + LANES))
    if market.unit.shape[1] == market.growth.shape[1]:
        prefetch(market.discount, (t, path + LANES))
        prefetch(market.rate, (t, path + LANES))
        prefetch(market.unit, (t, path + LANES))


@inlined
def value_dates(contract: Contract, group: PathGroup, i: int) -> None:
    """Fill `group.payoffs`, by option and second date, for a first exercise at i."""
    term, terms, years, payoffs = contract.term, contract.terms, group.years, group.payoffs
    year, basic = load_as(Year, years, i), load_as(Policy, group.basic, i)
    realised, controlled = pay_out(terms[i], year, basic)
    store(payoffs, (SURRENDER, term), Payoff(realised + year.premiums_due, controlled + year.premiums_due))

    paid_up, deadline = make_paid_up(terms[i], year, basic), terms[i].deadline
    last = max(deadline[PAID_UP], deadline[PAID_UP_RESUME], deadline[PAID_UP_SURRENDER])
    may_resume = contract.offered[PAID_UP_RESUME, i]
    for j in range(i + 1, last + 1):
        paid_up = advance_year(at(terms, j - 1), load_as(Year, years, j - 1), paid_up, 0.0)
        store(payoffs, (PAID_UP_SURRENDER, j), pay_out(at(terms, j), load_as(Year, years, j), paid_up))
        if j < term and at(may_resume, j):
            resumed = resume(at(terms, j), load_as(Year, years, j), paid_up)
            store(payoffs, (PAID_UP_RESUME, j), hold_to_maturity(terms, years, j, resumed))
    for option in (PAID_UP, PAID_UP_RESUME):  # with no second exercise, all three are the same
        store(payoffs, (option, term), load_as(Payoff, payoffs, (PAID_UP_SURRENDER, term)))


@inlined
def payoff_on(payoffs: np.ndarray, option: int, second: Vector, earliest: int, latest: int) -> Vector:
    """Each path's controlled payoff at its own second date."""
    picked = spread(0.0)
    for j in range(earliest, latest + 1):
        picked = where(second == j, load_as(Payoff, payoffs, (option, j)).controlled, picked)
    return picked


@compiled
def cost_of_cover(contract: Contract, market: Market, sums: np.ndarray) -> None:
    """What the basic account's charges for cover take from its value at maturity, by replicate."""
    for path in range(0, market.growth.shape[1], LANES):
        account = cost = spread(0.0)
        shared = path % market.unit.shape[1]
        for t in range(contract.term):
            terms, growth = contract.terms[t], load(market.growth, (t, path))
            net = saved(account, contract.benefit, terms.deposit, terms.charge)
            cost += (terms.deposit - net) * load(market.unit, (t, shared))
            account = (account + net) * (1 + credited_rate(contract.g, contract.alpha, growth - 1))
        add_to(sums, path % REPLICATES, cost)
