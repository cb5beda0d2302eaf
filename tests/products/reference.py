"""Values computed independently of lifegrid, by plain sums, Black's formula and backward induction."""

_COSTS = {"expense": 60, "expense_inflation": 0.02, "r": 0.03}
_LAPSES = {"years": [0.12, 0.09, 0.07], "then": 0.04}
_TERM = _COSTS | {"mortality": "soa:3287", "surrender_rates": _LAPSES}
_ANNUITY = _COSTS | {"term": "life", "improvement_from": 2012, "valuation_date": "2026-12-31"}
_FUND = _COSTS | {"mortality": "soa:3287", "death_guarantee": 1e5, "maturity_guarantee": 1e5, "sigma": 0.12}
_VARIABLE = {"mortality": "soa:3287", "surrender_rates": _LAPSES, "surrender_adjustment": -0.01, "sigma": 0.2}
_BOTH = {"guarantee_on_death": True, "guarantee_at_maturity": True}

# Each is a model, its parameters, and its liability by behaviour.
ON_ONE_PATH = [
    (
        "term_assurance",
        dict(
            _TERM, age=40, term=20, sum_assured=2e5, premium=520, commission={"years": [0.8], "then": 0.025}
        ),
        [159.6157469, -413.1793925],
    ),
    (
        "term_assurance",
        dict(
            _TERM,
            age=35,
            term=25,
            duration_months=77,
            sum_assured=3e5,
            loan_rate=0.05,
            premium=330,
            frequency=4,
        ),
        [605.3250869, 425.0367893],
    ),
    (
        "term_assurance",
        dict(_COSTS, mortality="soa:42", age=18, term="life", duration_months=366, surrender_rates=0.01)
        | {"sum_assured": 2e4, "premium": 180, "frequency": 1, "premium_term": 40},
        [9491.307106, 7465.566439],
    ),
    (
        "annuity",
        dict(_ANNUITY, mortality="soa:2585", improvement="soa:2583", age=65, duration_months=29, income=12000)
        | {"escalation": 0.02, "guarantee_years": 10, "commutation_rate": 0.03},
        [240723.874, 240723.874],
    ),
    (
        "annuity",
        dict(_ANNUITY, mortality="soa:3534", improvement="soa:3610", age=55, duration_months=48, income=8000)
        | {"deferment": 10, "frequency": 4, "in_advance": True, "guarantee_years": 5},
        [98179.28211, 98179.28211],
    ),
]
VARIABLE_ANNUITIES = [
    (
        dict(_VARIABLE | _BOTH, age=55, term=15, single_premium=1e5, ratchet=True, fund_charge=0.035)
        | {"r": 0.04, "sigma": 0.15},
        [-17635.509, -17029.29135, -4441.047108],
    ),
    (
        dict(_VARIABLE | _BOTH, age=50, term=20, duration_months=63, account_value=118000, r=0.035)
        | {"guarantee_base": 111000, "roll_up": 0.02, "fund_charge": 0.025, "surrender_adjustment": -0.02},
        [111201.6611, 105994.1319, 120100.8117],
    ),
    (
        dict(_VARIABLE, age=60, term=25, single_premium=1e5, fund_charge=0.015, r=0.03)
        | {"withdrawal": 6000, "withdrawals_left": 1e5, "first_withdrawal_year": 3},
        [-7983.918416, -7473.277491, 458.5124038],
    ),
]

# A book of those on one path and two more, as a model, its parameters and a count; and the book's capital.
BOOK = [
    *((model, parameters, 12 if model == "annuity" else 400) for model, parameters, _ in ON_ONE_PATH),
    (
        "unit_linked",
        dict(_FUND, age=50, term=15, duration_months=50, account_value=105000, fund_charge=0.02)
        | {"surrender_adjustment": -0.01, "surrender_rates": 0.05},
        30,
    ),
    (
        "unit_linked",
        dict(_FUND, age=55, term=12, duration_months=60, account_value=65000, fund_charge=0.01)
        | {"surrender_rates": 0.45},
        30,
    ),
]
CHARGES = [510453.8799, 269095.098, 265362.9688, 236855.2778, 17379.91338, 554497.0511, 194572.6163]
LIFE_SCR = {0: 1081326.695, 1: 1044864.722, 5: 898563.1102, 11: 660375.6581, 30: 110678.7139, 55: 1.201636406}
RISK_MARGINS = {"solvency_ii": 751530.1103, "solvency_ii_2027": 443843.7054, "solvency_uk": 267579.8806}
