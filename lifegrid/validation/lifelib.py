"""The guarantees of lifelib's savings examples (lifelib 0.17.2, MIT), on lifelib's own draws."""

import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from lifegrid.api import value
from lifegrid.validation.figures import Figure, Known

_Q = [0.022364, 0.024169, 0.026249, 0.028642, 0.03138, 0.034593, 0.038235, 0.042159, 0.046336, 0.050917]
POLICY: dict[str, Any] = {"age": 70, "term": 10, "mortality": {"first_age": 70, "q": _Q}}
POLICY |= {"single_premium": 450_000, "death_guarantee": 500_000, "maturity_guarantee": 500_000}
R, SIGMA = 0.02, 0.03
_TIMING = (
    "lifelib takes the account at mid-month for deaths and moneyness, discounts deaths from the month's "
    "start, and lets policies lapse in the last month."
)
_LAPSES = {"years": [f"{points}%" for points in range(10, 2, -1)], "then": "2%"}
_NAMES = ("death_guarantee_cost", "maturity_guarantee_cost", "fund_charges")
# Each run adds to the one before. Where lifelib's timing matters, an independent projection's figure follows.
RUNS: list[tuple[str, dict[str, Any], list[str]]] = [
    ("guarantees alone", {"mortality_scale": 0}, ["0.00", "3338.08", "0.00"]),
    ("and a fund charge", {"fund_charge": 0.01}, ["0.00", "16480.13", "42862.66"]),
    ("and deaths", {"mortality_scale": 1}, ["8338.27 8256.67", "11594.86", "37284.47"]),
    ("and lapses", {"surrender_rates": _LAPSES}, ["6001.84 5942.89", "6488.84 6499.77", "26684.24"]),
    (
        "by moneyness",
        {"lapse_by_moneyness": True},
        ["6205.91 6144.39", "6907.09 6916.06", "27376.74 27369.42"],
    ),
]


def scenarios() -> pd.DataFrame:
    draws = np.random.default_rng(1234).standard_normal((10_000, 242))[:, :120]
    logs = np.cumsum((R - SIGMA**2 / 2) / 12 + SIGMA / np.sqrt(12) * draws, axis=1)
    scenario, month = np.indices((10_000, 121)).reshape(2, -1)
    index = np.exp(np.pad(logs, [(0, 0), (1, 0)])).ravel()
    return pd.DataFrame(
        {"scenario": scenario + 1, "month": month, "deflator": np.exp(-R * month / 12), "index": index}
    )


def figures() -> Iterator[Figure]:
    """lifelib's figures beside lifegrid's. The draws are the same, so they must agree to the cent."""
    with tempfile.TemporaryDirectory() as folder:
        policy: dict[str, Any] = POLICY | {"scenarios": Path(folder, "lifelib.parquet")}
        scenarios().to_parquet(policy["scenarios"], compression=None)
        for run, changes, printed in RUNS:
            policy |= changes
            cell = value("unit_linked", outputs={"behaviours": ["observed"]}, **policy)
            for name, (published, *independent) in zip(_NAMES, map(str.split, printed)):
                known = Known(_TIMING, float(independent[0]), 0.005) if independent else None
                yield Figure("lifelib", f"{run}: {name}", published, cell[name].item(), known=known)
