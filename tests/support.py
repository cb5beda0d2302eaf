"""Contracts and checks that many tests share."""

import json
from pathlib import Path
from typing import NamedTuple

import numpy as np

ROOT = Path(__file__).parent.parent
PLUGINS = ROOT / "tests" / "plugins"
OPTIONS = ["paid_up", "surrender", "paid_up_resume", "paid_up_surrender"]

# US males, from SSA Actuarial Study 120.
_FROM_30 = [
    116,
    120,
    126,
    134,
    143,
    153,
    165,
    178,
    192,
    208,
    224,
    240,
    258,
    276,
    294,
    315,
    336,
    353,
    367,
    378,
]
BORN_1980 = {"first_age": 30, "q": [q / 1e5 for q in _FROM_30]}
BORN_1960 = {"first_age": 50, "q": [q / 1e5 for q in (478, 498, 526, 561, 604, 653, 708, 767, 831, 900)]}

# Schmeiser and Wagner's reference contract.
REFERENCE = {"mortality": BORN_1980, "age": 30, "term": 10, "sigma": 0.2, "g": 0.03, "r": 0.04}
REFERENCE |= {"premium": 1200, "convention": "published"}
TERM_LIFE = {"age": 49, "term": 5, "mortality": "soa:107", "sigma": 0.2, "expense": 0.2, "correlation": 0.5}
TERM_LIFE |= {"r": 0.07, "rate_speed": 0.24, "rate_mean": 0.05, "rate_sigma": 0.1}
TERM_LIFE |= {"demand_intercept": 0.075, "demand_volume": 2e-6, "demand_default": 4e-4, "demand_claims": 0.1}
DESIGN = {"age": 40, "term": 6, "mortality": "soa:1501", "mortality_year": 2002, "benefit": 10, "r": 0.03}
DESIGN |= {
    "sigma": 0.15,
    "expected_return": 0.15,
    "invested_share": 0.85,
    "market_size": 10000,
    "take_up": 0.85,
}
DESIGN |= {"surrender_payout": [0, 0.6, 0.6, 0.8, 0.8], "lapse": [0, 0.1, 0.1, 0.1, 0.1]}
DESIGN |= {"convention": "published", "alpha": 0.986, "g": 0.01}
PROBE = {"age": 30, "term": 3, "mortality": "soa:42"}
ENDOWMENT = {"mortality": "soa:42", "age": 40, "term": 12, "premium": 1200, "g": 0.02, "alpha": 0.35}
ENDOWMENT |= {"duration": 4.5, "account_value": 6000, "surrender_rates": 0.04, "expense": 50}
ENDOWMENT |= {"r": 0.03, "sigma": 0.1, "rate_sigma": 0.01, "rate_speed": 0.1}
UNIT_LINKED = {"mortality": "soa:42", "age": 55, "term": 8, "duration_months": 31, "account_value": 11000}
UNIT_LINKED |= {"single_premium": 8000, "premium": 1200, "premium_term": 6, "fund_charge": 0.015}
UNIT_LINKED |= {"death_guarantee": 15000, "maturity_guarantee": 15000, "r": 0.03, "sigma": 0.15}
NO_MARKET = dict.fromkeys(["r", "sigma", "rate_sigma", "rate_speed"])
_BASES = {
    "unit_linked": UNIT_LINKED,
    "endowment": ENDOWMENT,
    "premium_options": REFERENCE,
    "term_life": TERM_LIFE,
    "policy_design": DESIGN,
    "probe": PROBE,
}


class Outcome(NamedTuple):
    code: int
    out: str
    err: str


def study(
    model="premium_options", grid=None, simulation=None, outputs=None, cases=None, stresses=None, **changes
):
    """A model's usual contract. A parameter that is on the grid, or changed to None, is left out."""
    parameters = {
        k: v for k, v in (_BASES[model] | changes).items() if v is not None and k not in (grid or {})
    }
    parts = {
        "grid": grid,
        "cases": cases,
        "parameters": parameters,
        "stresses": stresses,
        "simulation": simulation,
        "outputs": outputs,
    }
    return {"model": model} | {name: part for name, part in parts.items() if part}


def random_contract(seed):
    generator = np.random.default_rng(seed)
    r = generator.uniform(0.005, 0.06)
    contract = {"r": r, "g": r - generator.uniform(0.01, 0.04), "sigma": generator.uniform(0.1, 0.35)}
    contract["convention"] = ["consistent", "published"][seed % 2]
    for name in ("paid_up", "resume", "surrender"):
        contract[f"{name}_adjustment"] = generator.choice([0, 0, generator.uniform(-0.01, 0.01)])
    return {"age": int(generator.integers(25, 55)), "term": int(generator.integers(5, 26))}, contract


def saved(document, name="study.toml"):
    def toml(value):
        if isinstance(value, dict):
            return "{ " + ", ".join(f"{key} = {toml(item)}" for key, item in value.items()) + " }"
        return json.dumps(value)

    Path(name).write_text("".join(f"{key} = {toml(value)}\n" for key, value in document.items()))
    return name


def assert_within(value, stderr, expected, accuracy=0.0):
    """Four standard errors, plus the accuracy of what is expected."""
    excess = np.abs(np.asarray(value) - expected) - 4 * np.asarray(stderr) - accuracy
    assert np.all(excess <= 0), f"{np.asarray(value)} ± {np.asarray(stderr)} is not {expected}"


def assert_same_bits(first, second):
    assert set(first.data_vars) == set(second.data_vars)
    for name in first.data_vars:
        assert first[name].dims == second[name].dims, name
        assert first[name].values.tobytes() == second[name].values.tobytes(), name


def files_of(store):
    return {
        str(path.relative_to(store)): path.read_bytes() for path in Path(store).rglob("*") if path.is_file()
    }
