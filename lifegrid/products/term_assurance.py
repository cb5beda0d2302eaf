"""Level or decreasing term cover, and whole life cover. See docs/models/term_assurance.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from lifegrid import Parameter, Product
from lifegrid.products._checks import instalments_fit_months, premiums_within_term
from lifegrid.projection.product import Period

Terms = Any

PARAMETERS = {
    "sum_assured": Parameter("what death pays; with loan_rate, in the first month", 0),
    "premium": Parameter("yearly premium", 0, default=0.0),
    "frequency": Parameter("instalments of premium in a year: 1, 2, 4 or 12", 1, 12, default=12, whole=True),
    "premium_term": Parameter("years of premiums", 0, 150, default=None, whole=True, may_be_empty=True),
    "loan_rate": Parameter("interest on a loan that the cover follows", 0, 0.99, None, may_be_empty=True),
    "commission": Parameter("share of each premium that is paid as commission", 0, 1, 0.0, by_year=True),
}


class Policy(NamedTuple):
    cover: float


def derive(terms: Terms) -> dict[str, Any]:
    return {
        "premium_term": np.fmin(terms.premium_term, terms.term),
        "decreasing": ~np.isnan(terms.loan_rate),
        "monthly_force": np.log1p(terms.loan_rate) / 12,  # v = exp(-monthly_force)
    }


def start(terms: Terms) -> Policy:
    return Policy(terms.sum_assured)


def premium(terms: Terms, month: np.ndarray) -> np.ndarray:
    instalments = month * terms.frequency / 12  # since issue
    due = (instalments == np.floor(instalments)) & (month < 12 * terms.premium_term)
    return np.where(due, terms.premium / terms.frequency, 0.0)


def share_outstanding(terms: Terms, months_left: float) -> float:
    """Of a loan that is repaid in level monthly instalments: (1 - v^months_left) / (1 - v^months)."""
    months = 12 * terms.term
    if terms.monthly_force == 0:
        return months_left / months
    return math.expm1(-terms.monthly_force * months_left) / math.expm1(-terms.monthly_force * months)


def step(terms: Terms, policy: Policy, period: Period) -> Policy:
    if terms.decreasing:
        return Policy(terms.sum_assured * share_outstanding(terms, 12 * terms.term - (period.month - 1)))
    return policy


def on_death(terms: Terms, policy: Policy) -> float:
    return policy.cover


def nothing(terms: Terms, policy: Policy) -> float:
    return 0.0


def commission(terms: Terms, policy: Policy, period: Period) -> float:
    return terms.commission * period.premium


PRODUCT = Product(
    name="term_assurance",
    monthly=True,
    vectorised=True,
    parameters=PARAMETERS,
    derive=derive,
    start=start,
    premium=premium,
    step=step,
    on_death=on_death,
    on_surrender=nothing,
    on_maturity=nothing,
    may_go_paid_up=False,
    costs={"commission": ("commission on premiums", "start", commission)},
    checks=(instalments_fit_months, premiums_within_term),
)
