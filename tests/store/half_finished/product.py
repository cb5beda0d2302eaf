"""An account with a terminal bonus. The store bonus.zarr holds this text, so do not edit it."""

import math
from typing import NamedTuple

from lifegrid import Parameter, Product

BONUS = [0.0, 0.02, 0.05]  # by five years of the term
SHARES = {"credited": 0.5}


class Policy(NamedTuple):
    account: float


def step(terms, policy, year):
    credited = max(terms.g * year.length, terms.share * year.portfolio_return)  # the guarantee
    return Policy(policy.account * math.exp(credited))


def account(terms, policy):
    return policy.account


def on_maturity(terms, policy):
    return policy.account * (1 + BONUS[min(int(terms.term) // 5, 2)])


PRODUCT = Product(
    name="bonus",
    parameters={
        "account_value": Parameter("the account today", low=0, default=100.0, in_force=True),
        "g": Parameter("guaranteed yearly rate", 0, 0.1, default=0.005),
    },
    derive=lambda terms: {"share": SHARES["credited"]},
    start=lambda terms: Policy(terms.account_value),
    step=step,
    on_death=account,
    on_surrender=account,
    on_maturity=on_maturity,
)
