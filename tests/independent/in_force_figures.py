"""Endowments in force, valued by backward induction on account and rate, independently of lifegrid.

Optimal values are good to 0.05%, and the others to 1.
"""

from typing import NamedTuple

RIGHTS = [["surrender"], ["paid_up"], ["surrender", "paid_up"]]
FLAT = {"sigma": 0.1, "rate_sigma": 0.01, "rate_speed": 0.05, "r": 0.03}
CURVED = {
    "sigma": 0.12,
    "rate_sigma": 0.008,
    "rate_speed": 0.1,
    "correlation": -0.25,
    "curve": [[1, 0.021], [5, 0.026], [10, 0.031], [30, 0.033]],
}
RUNNING = {"surrender_rates": 0.04, "surrender_response": 3.0, "expense": 60, "expense_inflation": 0.02}


class Known(NamedTuple):
    parameters: dict
    liability: list  # under hold and observed
    observed_option: float
    optimal_option: list  # by RIGHTS


KNOWN = [
    Known(
        FLAT
        | {"mortality": "soa:42", "age": 40, "term": 15, "g": 0.01}
        | {"alpha": 0.5, "premium": 1200, "death_pays": "sum_assured", "surrender_rates": 0.04},
        [198.61, 137.26],
        -61.34,
        [552.43, 276.55, 554.69],
    ),
    Known(
        FLAT
        | RUNNING
        | {"mortality": "soa:42", "age": 40, "term": 25, "duration": 10}
        | {"account_value": 13500, "g": 0.0225, "alpha": 0.4, "premium": 1200}
        | {"surrender_adjustment": -0.03},
        [15237.92, 14716.24],
        -246.0,
        [907.32, 284.66, 914.77],
    ),
    Known(
        CURVED
        | RUNNING
        | {"mortality": "soa:42", "age": 40, "term": 20, "duration": 7.25}
        | {"account_value": 31000, "g": 0.01, "alpha": 0.45, "sum_assured": 80000}
        | {"premium_charge": 0.04, "fund_charge": 0.005, "paid_up_rates": 0.02, "paid_up_adjustment": -0.01}
        | {"surrender_adjustment": -0.05},
        [28253.5, 28900.28],
        924.98,
        [2696.56, 2517.35, 3200.57],
    ),
    Known(
        CURVED
        | RUNNING
        | {"mortality": "soa:3287", "age": 58, "term": 12, "duration": 2.75}
        | {"account_value": 53000, "g": 0.0025, "alpha": 0.5, "premium": 50000}
        | {"premium_term": 1},
        [55388.24, 55208.01],
        8.7,
        [1001.08, 0.0, 1001.08],
    ),
    Known(
        FLAT
        | {"mortality": "soa:42", "age": 40, "term": 30, "duration": 18.5}
        | {"account_value": 9000, "g": 0.035, "alpha": 0.3, "sum_assured": 12500}
        | {"paid_up": True, "surrender_rates": 0.02},
        [9761.8, 9692.63],
        -69.17,
        [266.86, 0.0, 266.86],
    ),
]
