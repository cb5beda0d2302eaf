"""The parameters of every model."""

from dataclasses import dataclass
from typing import Any

from lifegrid.parameters.kinds import Number, parameter
from lifegrid.parameters.sources import AGE, MortalityTable

LONGEST_TERM = 100
YEAR = Number(1500, 2500, whole=True)


@dataclass(frozen=True, kw_only=True)
class Life:
    """The study turns these into a cell's death rates, so a model never sees a table."""

    age: int = parameter(AGE, "age at issue")
    term: int = parameter(Number(1, LONGEST_TERM, whole=True), "years to maturity")
    mortality: Any = parameter(MortalityTable(), f"the mortality table: {MortalityTable.forms}")
    mortality_year: int | None = parameter(YEAR, "the one calendar year whose rates are used", None)
    issue_year: int | None = parameter(YEAR, "calendar year of issue, to follow the cohort", None)
    mortality_scale: float = parameter(Number(0, 1000), "factor on every death rate", 1.0)
