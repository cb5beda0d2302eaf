"""A life annuity, in payment or deferred. See docs/models/annuity.md."""

import math
from typing import Any, NamedTuple

import numpy as np

from lifegrid import InputError, Parameter, Product
from lifegrid.products._checks import instalments_fit_months
from lifegrid.projection.product import Period

Terms = Any

PARAMETERS = {
    "income": Parameter("a year's payments: this policy year's, or the first year's if it is deferred", 0),
    "frequency": Parameter("instalments of income in a year: 1, 2, 4 or 12", 1, 12, default=12, whole=True),
    "in_advance": Parameter("whether each instalment is paid at the start of its period", default=False),
    "escalation": Parameter("rise in the income on each later anniversary", -0.5, 0.99, default=0.0),
    "deferment": Parameter("years from issue to the first year of payment", 0, 150, default=0, whole=True),
    "guarantee_years": Parameter(
        "years of payment that death does not cancel", 0, 150, default=0, whole=True
    ),
    "commutation_rate": Parameter("yearly rate at which guaranteed instalments are discounted", 0, 0.99, 0.0),
}


class Policy(NamedTuple):
    death_benefit: float  # the guaranteed instalments that are left, as one sum


def derive(terms: Terms) -> dict[str, Any]:
    year = np.arange(terms.term.max())  # the policy year, from 0
    rises = year - np.maximum(np.floor(terms.duration), terms.deferment)
    income = np.where(rises >= 0, terms.income * (1 + terms.escalation) ** rises, 0.0)
    return {
        "instalment": income / terms.frequency,
        "interval": 12 / terms.frequency,  # in months
        "monthly_force": np.log1p(terms.commutation_rate) / 12,
    }


def start(terms: Terms) -> Policy:
    return Policy(0.0)


def is_due(terms: Terms, month: int) -> bool:
    return month % int(terms.interval) == 0


def paid_in_advance(terms: Terms, policy: Policy, period: Period) -> float:
    return terms.instalment if terms.in_advance and is_due(terms, period.month - 1) else 0.0


def paid_in_arrears(terms: Terms, policy: Policy, period: Period) -> float:
    return terms.instalment if not terms.in_advance and is_due(terms, period.month) else 0.0


def step(terms: Terms, policy: Policy, period: Period) -> Policy:
    """One who dies in this month misses any instalment at its end, so the guarantee includes that."""
    last = 12 * (terms.deferment + terms.guarantee_years) - (terms.interval if terms.in_advance else 0)
    if period.month > last:
        return Policy(0.0)
    later, wait = divmod(last - period.month, terms.interval)  # the first is `wait` months from now
    force = terms.monthly_force
    if force == 0:
        return Policy(terms.instalment * (1 + later))
    annuity_due = math.expm1(-force * terms.interval * (1 + later)) / math.expm1(-force * terms.interval)
    return Policy(terms.instalment * math.exp(-force * wait) * annuity_due)


def on_death(terms: Terms, policy: Policy) -> float:
    return policy.death_benefit


def on_maturity(terms: Terms, policy: Policy) -> float:
    return 0.0


def payments_within_term(deferment: int, guarantee_years: int, term: float) -> None:
    if deferment >= term:
        raise InputError("deferment leaves no year of payment. The term counts from issue, and includes it")
    if deferment + guarantee_years > term:
        raise InputError("deferment and guarantee_years together are longer than term")


PRODUCT = Product(
    name="annuity",
    monthly=True,
    vectorised=True,
    parameters=PARAMETERS,
    derive=derive,
    start=start,
    step=step,
    on_death=on_death,
    on_maturity=on_maturity,
    benefits={"income": ("the annuity's instalments", "start", paid_in_advance, "end", paid_in_arrears)},
    checks=(instalments_fit_months, payments_within_term),
)
