"""A fund with guaranteed death, maturity and withdrawal benefits. See docs/models/variable_annuity.md."""

from typing import Any, NamedTuple

import numpy as np

from lifegrid import InputError, Parameter, Product
from lifegrid.projection.product import Period

Terms = Any

PARAMETERS = {
    "single_premium": Parameter("premium paid at issue", 0, default=0.0),
    "account_value": Parameter("the account on the valuation date", 0, default=0.0, in_force=True),
    "fund_charge": Parameter("yearly charge on the account", 0, 0.99, default=0.0),
    "surrender_adjustment": Parameter("change to the account on surrender", -1, 0.99, 0.0, by_year=True),
    "guarantee_base": Parameter("the guaranteed amount on the valuation date", 0, default=None),
    "guarantee_on_death": Parameter("whether death pays at least the guarantee base", default=False),
    "guarantee_at_maturity": Parameter("whether maturity pays at least the guarantee base", default=False),
    "roll_up": Parameter("yearly growth of the guarantee base", 0, 0.99, default=0.0),
    "ratchet": Parameter("whether the guarantee base rises to the account each year", default=False),
    "withdrawal": Parameter("guaranteed yearly withdrawal", 0, default=0.0),
    "first_withdrawal_year": Parameter("policy year that ends with the first one", 1, 150, 1, whole=True),
    "withdrawals_left": Parameter(
        "the most that is still to be withdrawn", 0, default=None, may_be_empty=True
    ),
}


class Policy(NamedTuple):
    account: float  # A, after the year's withdrawal
    base: float  # G, likewise
    account_before: float  # A before the withdrawal, which is when deaths are paid
    base_before: float


def derive(terms: Terms) -> dict[str, Any]:
    """Each policy year's withdrawal. Those still to come go on until `withdrawals_left` is used up."""
    year = np.arange(terms.term.max())  # from 0
    earlier = year - np.maximum(np.floor(terms.duration), terms.first_withdrawal_year - 1)
    left = np.maximum(terms.withdrawals_left - earlier * terms.withdrawal, 0.0)  # NaN if there is no limit
    return {"withdrawal": np.where(earlier >= 0, np.fmin(terms.withdrawal, left), 0.0)}


def start(terms: Terms) -> Policy:
    at_issue = np.where(terms.duration == 0, terms.single_premium, 0.0)
    base: Any = np.where(np.isnan(terms.guarantee_base), at_issue, terms.guarantee_base)
    return Policy(terms.account_value, base, terms.account_value, base)


def premium(terms: Terms, month: np.ndarray) -> np.ndarray:
    return np.where(month == 0, terms.single_premium, 0.0)


def fund_charge(terms: Terms, policy: Policy, year: Period) -> float:
    return (policy.account + year.premium) * (1 - (1 - terms.fund_charge) ** year.length)


def step(terms: Terms, policy: Policy, year: Period) -> Policy:
    account = (policy.account + year.premium - fund_charge(terms, policy, year)) * (1 + year.portfolio_return)
    base = policy.base * (1 + terms.roll_up) ** year.length
    ratcheted = max(base, account) if terms.ratchet else base
    if terms.withdrawal == 0:
        return Policy(account, ratcheted, account, base)
    left = max(account - terms.withdrawal, 0.0)
    return Policy(left, ratcheted * left / max(account, terms.withdrawal), account, base)


def on_death(terms: Terms, policy: Policy) -> float:
    return max(policy.account_before, policy.base_before if terms.guarantee_on_death else 0.0)


def on_maturity(terms: Terms, policy: Policy) -> float:
    return max(policy.account, policy.base if terms.guarantee_at_maturity else 0.0)


def on_surrender(terms: Terms, policy: Policy) -> float:
    return policy.account * (1 + terms.surrender_adjustment)


def income(terms: Terms, policy: Policy, year: Period) -> float:
    return terms.withdrawal


def death_guarantee_cost(terms: Terms, policy: Policy, year: Period) -> float:
    return on_death(terms, policy) - policy.account_before


def maturity_guarantee_cost(terms: Terms, policy: Policy, year: Period) -> float:
    return on_maturity(terms, policy) - policy.account


def withdrawal_guarantee_cost(terms: Terms, policy: Policy, year: Period) -> float:
    return max(terms.withdrawal - policy.account_before, 0.0)


def sees(terms: Terms, policy: Policy) -> tuple[float, float]:
    return policy.account, policy.base


def money_paid_in(single_premium: float, account_value: float | None) -> None:
    if not single_premium and account_value is None:
        raise InputError("single_premium and account_value are both missing: give at least one")


def base_given(
    guarantee_base: float | None,
    account_value: float | None,
    guarantee_on_death: bool,
    guarantee_at_maturity: bool,
) -> None:
    if guarantee_base is None and account_value and (guarantee_on_death or guarantee_at_maturity):
        raise InputError("guarantee_base is missing: with account_value, give today's guaranteed amount too")


PRODUCT = Product(
    name="variable_annuity",
    vectorised=True,
    parameters=PARAMETERS,
    derive=derive,
    start=start,
    premium=premium,
    step=step,
    on_death=on_death,
    on_surrender=on_surrender,
    on_maturity=on_maturity,
    sees=sees,
    benefits={"income": ("guaranteed withdrawals", "end", income)},
    present_values={
        "death_guarantee_cost": ("what death pays beyond the account", "death", death_guarantee_cost),
        "maturity_guarantee_cost": (
            "what maturity pays beyond the account",
            "maturity",
            maturity_guarantee_cost,
        ),
        "withdrawal_guarantee_cost": (
            "what withdrawals pay beyond the account",
            "end",
            withdrawal_guarantee_cost,
        ),
        "fund_charges": ("charges taken from the account", "start", fund_charge),
    },
    checks=(money_paid_in, base_given),
)
