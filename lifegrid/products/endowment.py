"""The endowment's formulas, for one policy on one path. See docs/models/endowment.md."""

from typing import Any, NamedTuple

import numpy as np

from lifegrid import InputError, Parameter, Product
from lifegrid.products._checks import premiums_within_term
from lifegrid.products._participating import credited_rate, endowment_factors, saved
from lifegrid.projection.product import Period

Terms = Any

PARAMETERS = {
    "premium": Parameter("level yearly premium", 0, default=None),
    "sum_assured": Parameter("death benefit", 0, default=None),
    "premium_term": Parameter("years of premiums", 1, 150, default=None, whole=True),
    "account_value": Parameter("the account on the valuation date", 0, default=0.0, in_force=True),
    "paid_up": Parameter("whether premiums have already stopped", default=False),
    "g": Parameter("guaranteed yearly rate", -0.5, 0.99),
    "alpha": Parameter("participation rate", 0, 1),
    "premium_charge": Parameter("share of each premium that the insurer keeps", 0, 0.99, default=0.0),
    "fund_charge": Parameter("yearly charge on the account", 0, 0.99, default=0.0),
    "paid_up_adjustment": Parameter("change to the account when made paid-up", -1, 0.99, 0.0, by_year=True),
    "surrender_adjustment": Parameter("change to the account on surrender", -1, 0.99, 0.0, by_year=True),
    "death_pays": Parameter("what death pays", default="greater", choices=("greater", "sum_assured")),
}


class Policy(NamedTuple):
    account: float  # A
    sum_assured: float  # Y


def derive(terms: Terms) -> dict[str, Any]:
    """A missing premium or sum assured follows from Y = B (1 - premium_charge) ann[0] / ins[0]."""
    premium_term = np.fmin(terms.premium_term, terms.term)
    insurance, annuity = endowment_factors(terms.q, terms.g, premium_term, terms.term)
    cover_for_1 = (1 - terms.premium_charge) * annuity[:, :1] / insurance[:, :1]
    premium, sum_assured = np.where(terms.paid_up, 0.0, terms.premium), terms.sum_assured
    return {
        "premium": np.where(np.isnan(premium), sum_assured / cover_for_1, premium),
        "sum_assured": np.where(np.isnan(sum_assured), premium * cover_for_1, sum_assured),
        "premium_term": premium_term,
        "insurance": insurance[:, 1:],  # at the end of each policy year
        "death_pays_account": terms.death_pays == "greater",
    }


def start(terms: Terms) -> Policy:
    return Policy(terms.account_value, terms.sum_assured)


def premium(terms: Terms, month: np.ndarray) -> np.ndarray:
    return np.where((month % 12 == 0) & (month < 12 * terms.premium_term), terms.premium, 0.0)


def step(terms: Terms, policy: Policy, year: Period) -> Policy:
    account, sum_assured = policy
    guaranteed, after_charge = terms.g, 1 - terms.fund_charge
    if year.length == 1:
        account += saved(account, sum_assured, year.premium * (1 - terms.premium_charge), year.q)
    else:  # to the first anniversary. This year's premium and cover are already in the account
        guaranteed, after_charge = (1 + guaranteed) ** year.length - 1, after_charge**year.length
    credited = credited_rate(guaranteed, terms.alpha, year.portfolio_return)
    return Policy(account * (1 + credited) * after_charge, sum_assured)


def on_death(terms: Terms, policy: Policy) -> float:
    return max(policy.sum_assured, policy.account) if terms.death_pays_account else policy.sum_assured


def on_surrender(terms: Terms, policy: Policy) -> float:
    return policy.account * (1 + terms.surrender_adjustment)


def on_maturity(terms: Terms, policy: Policy) -> float:
    return policy.account


def on_paid_up(terms: Terms, policy: Policy) -> Policy:
    account = policy.account * (1 + terms.paid_up_adjustment)
    return Policy(account, account / terms.insurance)


def amounts_given(premium: float | None, sum_assured: float | None, paid_up: bool) -> None:
    if premium is None and sum_assured is None:
        raise InputError("premium and sum_assured are missing: give either, or both")
    if paid_up and sum_assured is None:
        raise InputError("sum_assured is missing: a paid-up policy's does not follow from its premium")


PRODUCT = Product(
    name="endowment",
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
    checks=(amounts_given, premiums_within_term),
)
