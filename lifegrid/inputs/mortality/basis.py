"""A mortality basis: a table, and any improvement on it."""

from typing import NamedTuple

import numpy as np

from lifegrid.inputs.mortality.scale import Scale
from lifegrid.inputs.mortality.table import Table


class Basis(NamedTuple):
    """A mortality table, with any improvement scale and the year from which that applies."""

    table: Table
    mortality_year: int | None = None
    scale: Scale | None = None
    improvement_from: int | None = None

    def rates(self, ages: np.ndarray, issue_years: np.ndarray, years: int) -> np.ndarray:
        """q by [life, policy year], or NaN where the table has none. An unknown year of issue is 0."""
        if self.scale is None or self.improvement_from is None:
            return self.table.rates_of(ages, years, self.mortality_year, issue_years)
        # The year of issue may be meant for the scale alone, so a table of a single year is not followed.
        found = self.table.rates_of(
            ages, years, self.mortality_year, issue_years * (len(self.table.years) > 1)
        )
        later = np.arange(years)
        factors = self.scale.factors(
            ages[:, None] + later, issue_years[:, None] + later, self.improvement_from
        )
        return np.minimum(found * factors, 1.0)
