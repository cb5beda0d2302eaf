"""The numbers of Solvency II's standard formula for life underwriting risk, and of the risk margin.

Articles are those of Delegated Regulation (EU) 2015/35.
"""

from dataclasses import dataclass

MORTALITY_FACTOR = 1.15  # Article 137
LONGEVITY_FACTOR = 0.8  # Article 138
EXPENSE_FACTOR, EXPENSE_INFLATION_RISE = 1.1, 0.01  # Article 140
LAPSE_RISE, LAPSE_FALL, LARGEST_LAPSE_FALL = 0.5, 0.5, 0.2  # Article 142 (2) and (3)
MASS_LAPSE = 0.4  # Article 142 (6)
CATASTROPHE_RISE = 0.0015  # Article 143

LAPSE_RISKS = ("lapse_up", "lapse_down", "mass_lapse")  # `lapse` is the largest of them
RISKS = ("mortality", "longevity", "catastrophe", "expenses", *LAPSE_RISKS)
CORRELATIONS = {  # Article 136. The columns are in the order of the rows
    "mortality": (1, -0.25, 0.25, 0, 0.25),
    "longevity": (-0.25, 1, 0.25, 0.25, 0),
    "expenses": (0.25, 0.25, 1, 0.5, 0.25),
    "lapse": (0, 0.25, 0.5, 1, 0.25),
    "catastrophe": (0.25, 0, 0.25, 0.25, 1),
}
RULES = {  # Articles 37 and 39
    "solvency_ii": {"cost_of_capital": 0.06, "taper": 1.0, "floor": 1.0},
    "solvency_ii_2027": {"cost_of_capital": 0.0475, "taper": 0.96, "floor": 0.5},
    "solvency_uk": {"cost_of_capital": 0.04, "taper": 0.9, "floor": 0.25},
}


@dataclass(frozen=True)
class Capital:
    """A study's [capital]. In the risk margin, year t's capital has the weight max(taper^t, floor)."""

    rules: str
    cost_of_capital: float
    taper: float
    floor: float
    mass_lapse: float = MASS_LAPSE
