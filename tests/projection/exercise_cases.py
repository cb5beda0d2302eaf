"""Contracts on which optimal exercise is checked, here and in the benchmarks, with their exact values."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd

import lifegrid
from lifegrid import Parameter, Product
from lifegrid.inputs.mortality import Source, load
from tests.independent import exercise

TABLE = load(Source("soa:3287"))


class Case(NamedTuple):
    model: Any
    parameters: dict
    held: float
    option: float

    def value(self, paths=4096, seed=0, **changes):
        outputs = {"behaviours": ["hold", "optimal"], "bounds": "scenarios" not in changes}
        simulation = {"paths": paths, "seed": seed}
        cell = lifegrid.value(self.model, simulation=simulation, outputs=outputs, **self.parameters | changes)
        return cell.sel(behaviour="optimal")


def unit_linked(age, term, **policy):
    exact = exercise.unit_linked(TABLE.rates(age, term), **policy)
    given = {"mortality": "soa:3287", "age": age, "term": term} | policy
    if not policy["duration_months"]:
        given["single_premium"] = given.pop("account_value")
    return Case("unit_linked", given, *exact)


_NAMES = "age term duration_months account_value maturity_guarantee death_guarantee fund_charge r sigma"
GUARANTEES = [  # from long and volatile, where the account's tail is heaviest, to short
    dict(zip([*_NAMES.split(), "surrender_adjustment"], row))
    for row in (
        (45, 30, 0, 100_000, 200_000, 0, 0.01, 0.03, 0.3, -0.02),
        (50, 25, 40, 90_000, 130_000, 100_000, 0.015, 0.02, 0.25, -0.03),
        (60, 10, 12, 70_000, 100_000, 0, 0.03, 0.04, 0.15, 0),
    )
]


def random_unit_linked(seed, **market):
    generator = np.random.default_rng(seed)
    term = int(generator.integers(10, 35))
    policy = {"age": int(generator.integers(30, 56)), "term": term}
    policy["duration_months"] = int(generator.integers(1, 6 * term))
    ranges = {
        "account_value": (6e4, 1.5e5),
        "maturity_guarantee": (8e4, 1.3e5),
        "death_guarantee": (0, 1.2e5),
    }
    ranges |= {
        "fund_charge": (0.008, 0.03),
        "surrender_adjustment": (-0.05, 0),
        "r": (0.01, 0.05),
        "sigma": (0.08, 0.32),
    }
    return unit_linked(**policy | {name: generator.uniform(*ends) for name, ends in ranges.items()} | market)


class Share(NamedTuple):
    price: float


def _put_pays(terms, share):
    return max(terms.strike - share.price, 0.0)


PUT = Product(
    name="put",
    parameters={"spot": Parameter("today's price"), "strike": Parameter("the strike")},
    start=lambda terms: Share(terms.spot),
    step=lambda terms, share, period: Share(share.price * (1 + period.portfolio_return)),
    on_death=_put_pays,
    on_surrender=_put_pays,
    on_maturity=_put_pays,
)


def put(spot, years):
    """Of Longstaff and Schwartz (2001), table 1, at a volatility of 20%. Each of its dates is a step."""
    given = {"spot": spot, "strike": 40, "term": 50 * years, "r": 0.06 / 50, "sigma": 0.2 / 50**0.5}
    no_deaths = {"age": 0, "mortality": {"first_age": 0, "q": [0.0] * 50 * years}}
    return Case(PUT, given | no_deaths, *exercise.put(**given))


class Guaranteed(NamedTuple):
    one: float  # a constant
    account: float
    turbulence: float  # of no use
    base: float


def _ratchet_step(terms, policy, year):
    account = policy.account * (1 + year.portfolio_return) * (1 - terms.charge)
    return Guaranteed(1.0, account, policy.turbulence + year.portfolio_return**2, max(policy.base, account))


def _base(terms, policy):
    return policy.base * policy.one


RATCHET = Product(
    name="ratchet",
    parameters={name: Parameter(name) for name in ("size", "charge", "penalty")},
    start=lambda terms: Guaranteed(1.0, terms.size, 0.0, terms.size),
    step=_ratchet_step,
    on_death=_base,
    on_surrender=lambda terms, policy: policy.account * (1 - terms.penalty),
    on_maturity=_base,
)


def ratchet(size=100.0, age=50, term=20, **terms):
    given = {"r": 0.04, "sigma": 0.15, "charge": 0.04, "penalty": 0.02} | terms
    held, option = exercise.ratchet(TABLE.rates(age, term), **given)
    life = {"mortality": "soa:3287", "age": age, "term": term, "size": size}
    return Case(RATCHET, given | life, size * held, size * option)


def lognormal_scenarios(seed, count, months, r, sigma):
    """A monthly set in the long layout, with independent draws."""
    steps = np.random.default_rng(seed).normal((r - sigma**2 / 2) / 12, sigma / 12**0.5, (count, months))
    scenario, month = np.indices((count, months + 1)).reshape(2, -1)
    index = np.exp(np.pad(steps.cumsum(axis=1), [(0, 0), (1, 0)])).ravel()
    columns = {"scenario": scenario, "month": month, "deflator": np.exp(-r * month / 12), "index": index}
    return pd.DataFrame(columns | {"rate": np.expm1(r)})
