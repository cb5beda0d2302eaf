"""Setting up policies in batches, for products that are vectorised and for those that are not."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd
import pytest

import lifegrid
from lifegrid import InputError, Parameter, Product
from lifegrid.contract import Status
from lifegrid.projection.valuation.batches import Batch
from lifegrid.study import load_study
from tests.support import ENDOWMENT, UNIT_LINKED

BOOK = pd.DataFrame(
    {"age": [30, 55, 70, 90], "term": [40, 3, "life", 8], "duration_months": [0, 35, 100, 12]}
)
BASIS = {"mortality": "soa:42", "r": 0.03}
POLICIES = {
    "endowment": ENDOWMENT | {"premium_term": 2},
    "unit_linked": UNIT_LINKED | {"premium_term": 2},
    "term_assurance": BASIS | {"sum_assured": 1e5, "premium": 700, "frequency": 4, "loan_rate": 0.043},
    "annuity": BASIS | {"income": 9000, "escalation": 0.031, "guarantee_years": 2, "commutation_rate": 0.027},
    "variable_annuity": BASIS
    | {"account_value": 1e5, "withdrawal": 7000, "withdrawals_left": 5e4, "sigma": 0.1},
}


def rows_of(model, parameters, book=BOOK):
    """By place: what the engine is given for that policy, without its padding, or why it is left out."""
    shared = {name: value for name, value in parameters.items() if name not in (*book, "duration")}
    study, rows = load_study({"model": model, "cases": book, "parameters": shared}), {}
    for found in study.model.builder.block(study.cells()):
        for row, place in enumerate(found.places.tolist()):
            if isinstance(found, Batch):
                terms, state, _, term, premiums = (part[row] for part in found.policies[:5])
                rows[place] = terms[:term].tobytes(), state.tobytes(), np.trim_zeros(premiums, "b").tobytes()
            else:
                rows[place] = found.status, found.note
    return rows


@pytest.mark.filterwarnings("ignore:a policy has a duration of 0")
@pytest.mark.parametrize("model", POLICIES)
def test_a_policy_is_set_up_to_the_same_bits_alone_as_in_a_book(model):
    together = rows_of(model, POLICIES[model])
    assert all(len(row) == 3 for row in together.values())
    assert together == {k: rows_of(model, POLICIES[model], BOOK[k : k + 1])[0] for k in range(len(BOOK))}


class Policy(NamedTuple):
    cover: float


def derive_one(terms):
    if terms.age == 55:
        raise ValueError("not sold at this age")
    return {"q": [q / 2 for q in terms.q], "cover": [1000.0 * (terms.term - t) for t in range(terms.term)]}


def derive_many(terms):
    if (terms.age == 55).any():
        raise ValueError("not sold at this age")
    return {"q": terms.q / 2, "cover": 1000.0 * (terms.term - np.arange(terms.term.max()))}


PLAIN = Product(
    name="cover",
    parameters={"price": Parameter("yearly premium", default=5.0, by_year=True)},
    derive=derive_one,
    start=lambda terms: Policy(terms.duration),
    premium=lambda terms, month: terms.age * (month % 12 == 0),
    step=lambda terms, policy, period: Policy(terms.cover),
    on_death=lambda terms, policy: policy.cover,
    on_maturity=lambda terms, policy: 0.0,
)
VECTORISED = replace(PLAIN, derive=derive_many, vectorised=True)


def test_a_vectorised_product_is_the_plain_one_and_its_policies_fail_alone():
    parameters = BASIS | {"price": {"years": [1, 2], "then": 3}}
    plain, vectorised = (rows_of(product, parameters) for product in (PLAIN, VECTORISED))
    for status, note in (plain.pop(1), vectorised.pop(1)):
        assert status == Status.failed and "not sold at this age" in note and "line" in note
    assert plain == vectorised and len(plain) == 3
    q = np.frombuffer(plain[2][0]).reshape(30, -1)[:, 0]
    assert q[-2] < 0.5 and q[-1] == 1, "a whole life ends in certain death, even where derive halves q"


@pytest.mark.parametrize(
    ("changes", "fault"),
    [
        (
            {"derive": lambda terms: {"cover": terms.age - terms.age.mean()}},
            "other numbers in a block than alone",
        ),
        ({"derive": lambda terms: {"cover": np.arange(terms.term.max())}}, "a row for each policy"),
        ({"premium": lambda terms, month: np.log(month - 500)}, "premium must give a number"),
    ],
)
def test_a_vectorised_product_that_breaks_the_rules_is_refused(changes, fault):
    with pytest.raises(InputError, match=fault):
        lifegrid.run({"model": replace(VECTORISED, **changes), "cases": BOOK.drop(1), "parameters": BASIS})


def test_a_products_own_improvement_and_surrender_value_stay_its_own():
    product = replace(
        PLAIN,
        parameters={"improvement": Parameter("the cover, in this product")},
        derive=lambda terms: {"cover": terms.improvement},
        present_values={"surrender_value": ("its own", "start", lambda terms, policy, period: 7.0)},
    )
    study = {"model": product, "cases": pd.DataFrame({"age": [0], "improvement": [1e5]}), "totals": {}}
    results = lifegrid.run(study | {"parameters": {"mortality": "soa:42", "r": 0, "term": 1}})
    assert results.liability.values == pytest.approx(418)  # q is 0.00418
    assert (lifegrid.total(results).surrender_value == 7).all()
