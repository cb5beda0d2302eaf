"""The unit-linked policy's formulas, for one policy on one path. See docs/models/unit_linked.md."""

from typing import Any, NamedTuple

import numpy as np

from lifegrid import InputError, Parameter, Product
from lifegrid.products._checks import premiums_within_term
from lifegrid.projection.product import Period

Terms = Any

PARAMETERS = {
    "single_premium": Parameter("premium paid at issue", 0, default=0.0),
    "premium": Parameter("yearly premium, paid in twelve instalments", 0, default=0.0),
    "premium_term": Parameter("years of premiums", 0, 150, default=None, whole=True),
    "account_value": Parameter("the account on the valuation date", 0, default=0.0, in_force=True),
    "premium_charge": Parameter("share of each premium that the insurer keeps", 0, 0.99, default=0.0),
    "fund_charge": Parameter("yearly charge on the account", 0, 0.99, default=0.0),
    "surrender_adjustment": Parameter("change to the account on surrender", -1, 0.99, 0.0, by_year=True),
    "death_guarantee": Parameter("the least that death pays", 0, default=0.0),
    "maturity_guarantee": Parameter("the least that maturity pays", 0, default=0.0),
    "lapse_by_moneyness": Parameter("scale surrender_rates by the account over its guarantee", default=False),
}


class Policy(NamedTuple):
    account: float  # A
    guaranteed_share: float  # 1, until the policy goes paid-up


def derive(terms: Terms) -> dict[str, Any]:
    years = np.fmin(terms.premium_term, terms.term)
    agreed = terms.single_premium + terms.premium * years
    paid = terms.single_premium + terms.premium * np.minimum(np.arange(1, terms.term.max() + 1), years)
    return {"premium_term": years, "share_paid": np.where(agreed > 0, paid / agreed, 1.0)}


def start(terms: Terms) -> Policy:
    return Policy(terms.account_value, 1.0)


def premium(terms: Terms, month: np.ndarray) -> np.ndarray:
    instalment = np.where(month < 12 * terms.premium_term, terms.premium / 12, 0.0)
    return instalment + np.where(month == 0, terms.single_premium, 0.0)


def invested(terms: Terms, policy: Policy, month: Period) -> float:
    return policy.account + month.premium * (1 - terms.premium_charge)


def fund_charge(terms: Terms, policy: Policy, month: Period) -> float:
    return invested(terms, policy, month) * (terms.fund_charge / 12)


def step(terms: Terms, policy: Policy, month: Period) -> Policy:
    account = invested(terms, policy, month) - fund_charge(terms, policy, month)
    return Policy(account * (1 + month.portfolio_return), policy.guaranteed_share)


def on_death(terms: Terms, policy: Policy) -> float:
    return max(policy.account, policy.guaranteed_share * terms.death_guarantee)


def on_maturity(terms: Terms, policy: Policy) -> float:
    return max(policy.account, policy.guaranteed_share * terms.maturity_guarantee)


def on_surrender(terms: Terms, policy: Policy) -> float:
    return policy.account * (1 + terms.surrender_adjustment)


def on_paid_up(terms: Terms, policy: Policy) -> Policy:
    return Policy(policy.account, terms.share_paid)


def lapse_rate(terms: Terms, policy: Policy, month: Period) -> float:
    if terms.lapse_by_moneyness:
        return terms.surrender_rates * policy.account / (policy.guaranteed_share * terms.maturity_guarantee)
    return month.lapse_rate


def death_guarantee_cost(terms: Terms, policy: Policy, month: Period) -> float:
    return on_death(terms, policy) - policy.account


def maturity_guarantee_cost(terms: Terms, policy: Policy, month: Period) -> float:
    return on_maturity(terms, policy) - policy.account


def money_paid_in(single_premium: float, premium: float, account_value: float | None) -> None:
    if not single_premium and not premium and account_value is None:
        raise InputError("single_premium, premium and account_value are all missing: give at least one")


def moneyness_defined(lapse_by_moneyness: bool, maturity_guarantee: float, surrender_response: float) -> None:
    if lapse_by_moneyness and not maturity_guarantee:
        raise InputError("lapse_by_moneyness needs a maturity_guarantee above 0")
    if lapse_by_moneyness and surrender_response:
        raise InputError(
            "lapse_by_moneyness sets the lapse rate alone, so surrender_response would have no effect"
        )


PRODUCT = Product(
    name="unit_linked",
    monthly=True,
    vectorised=True,
    parameters=PARAMETERS,
    derive=derive,
    start=start,
    premium=premium,
    step=step,
    on_death=on_death,
    on_surrender=on_surrender,
    on_maturity=on_maturity,
    on_paid_up=on_paid_up,
    lapse_rate=lapse_rate,
    present_values={
        "death_guarantee_cost": ("what death pays beyond the account", "death", death_guarantee_cost),
        "maturity_guarantee_cost": (
            "what maturity pays beyond the account",
            "maturity",
            maturity_guarantee_cost,
        ),
        "fund_charges": ("charges taken from the account", "start", fund_charge),
    },
    checks=(money_paid_in, moneyness_defined, premiums_within_term),
)
