"""The term policies of lifelib's BasicTerm_ME (lifelib 0.17.2, MIT), made again from lifelib's own seed."""

import tomllib
from collections.abc import Iterator
from importlib import resources
from typing import Any

import numpy as np
import pandas as pd

from lifegrid.study import load_study
from lifegrid.validation.figures import Figure, Known

_RATES = tomllib.loads(resources.files("lifegrid.validation").joinpath("basic_term.toml").read_text("utf-8"))
_FIRST_AGE, _SELECT_YEARS = 20, 5
_CLAIMS = Known("lifelib discounts claims from the start of the month of death.", 2_142_265_339.19, 0.005)
_OBSERVED = {"behaviours": ["observed"]}
INTEREST = 0.03  # a year, in place of lifelib's curve


def policies(points: int = 10_000) -> pd.DataFrame:
    """The policies in force among so many model points. Of lifelib's own 10,000, that is 8,193."""
    generator = np.random.default_rng(12345)
    age, _sex, term_number = (generator.integers(*span, points) for span in ((20, 60), (0, 2), (0, 3)))
    term = 10 + 5 * term_number
    sum_assured = np.round(990_000 * generator.random(points) + 10_000, -3)
    months = np.rint((term + 3) * 12 * generator.random(points) - 36).astype(int)
    count = np.rint(100 * generator.random(points)).astype(int)
    rate = np.array(list(_RATES["premium_rates"].values()))[term_number, age - _FIRST_AGE]
    columns = {"id": np.arange(1, points + 1), "age": age, "term": term, "duration_months": months}
    columns |= {"sum_assured": sum_assured, "premium": (12 * np.round(sum_assured * rate, 2)).round(2)}
    return pd.DataFrame(columns | {"count": count})[(months > 0) & (months < 12 * term)]


def mortality() -> pd.DataFrame:
    """lifelib's select table, by attained age and year since issue. The last column is the ultimate."""
    ultimate = np.array(_RATES["q"])
    rates = {f"duration {t}": ultimate / 1.1 ** (_SELECT_YEARS - t) for t in range(_SELECT_YEARS + 1)}
    return pd.DataFrame({"attained age": _FIRST_AGE + np.arange(len(ultimate)), **rates})


def basis() -> dict[str, Any]:
    return {
        "mortality": mortality(),
        "surrender_rates": {"years": [0.1, 0.08, 0.06, 0.04], "then": 0.02},
        "commission": {"years": [1.0], "then": 0.0},
        "expense": 60,
        "expense_inflation": 0.01,
        "r": float(np.log1p(INTEREST)),
    }


def figures() -> Iterator[Figure]:
    book = policies()
    study = load_study(
        {"model": "term_assurance", "cases": book, "parameters": basis(), "outputs": _OBSERVED}
    )
    by_policy = study.model.value(study.cells()).values["present_value"][:, 0]
    totals = dict(zip(study.layout(study.outputs).labels["flow"], book["count"].to_numpy() @ by_policy))

    def figure(item: str, published: str, computed: float, known: Known | None = None) -> Figure:
        return Figure("lifelib", f"term book of {len(book):,}: {item}", published, computed, known=known)

    yield figure("premiums", "2427464720.82", -totals["premiums"])
    yield figure("expenses", "147495338.40", totals["expenses"])
    yield figure("commissions", "12889714.41", totals["commission"])
    yield figure("claims", "2147548743.44", totals["deaths"], _CLAIMS)
    yield figure("claims, a month earlier", "2147548743.44", totals["deaths"] * (1 + INTEREST) ** (1 / 12))
