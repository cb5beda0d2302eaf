"""An improvement scale: the share by which each age's death rate falls in each calendar year."""

import hashlib
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from lifegrid.errors import InputError
from lifegrid.inputs.mortality.table import check_ages

LARGEST_IMPROVEMENT = 0.2  # in size. The largest in the SOA's scales is 0.085


@dataclass(frozen=True, eq=False)
class Scale:
    """Yearly rates of mortality improvement, by age and calendar year.

    Outside its ages or years, the nearest one's rate applies. A scale by age alone has the one year 0.
    """

    name: str
    rates: np.ndarray  # G, by [age, calendar year]
    first_age: int = 0
    first_year: int = 0
    note: str = ""  # how the file was understood

    @cached_property
    def digest(self) -> str:
        """A hash of the rates that the file holds."""
        content = (self.first_age, self.first_year, self.rates.tolist())
        return hashlib.sha256(repr(content).encode()).hexdigest()

    @property
    def shape(self) -> str:
        """The ages and years that it covers, in words."""
        ages, years = self.rates.shape
        by_year = f", by calendar year {self.first_year}-{self.first_year + years - 1}"
        return f"ages {self.first_age}-{self.first_age + ages - 1}" + (by_year if self.first_year else "")

    def factors(self, ages: np.ndarray, years: np.ndarray, table_year: int) -> np.ndarray:
        """The cumulative improvement factors that multiply the table's q, at these ages and calendar years.

        Each is the product of 1 - G(age, y) over y = table_year + 1 .. year, and so 1 up to the table's year.
        """
        passed = np.maximum(years - table_year, 0)
        columns = table_year + 1 + np.arange(passed.max(initial=0)) - self.first_year
        yearly = 1 - self.rates.take(columns, axis=1, mode="clip")
        cumulative = np.cumprod(np.column_stack([np.ones(len(yearly)), yearly]), axis=1)
        return cumulative[np.clip(ages - self.first_age, 0, len(yearly) - 1), passed]


def scale_of(name: str, rates: Mapping[tuple[int, int], float], note: str, named: bool = False) -> Scale:
    """The scale of these rates by age and year. Raises InputError for a gap, or for rates of death.

    `named` says that their file calls them improvement rates.
    """
    if not rates:
        raise InputError("holds no rates")
    check_ages(age for age, _ in rates)
    ages, years = (range(min(axis), max(axis) + 1) for axis in zip(*rates))
    if missing := next(((age, year) for age in ages for year in years if (age, year) not in rates), None):
        raise InputError(f"has no rate for age {missing[0]}" + (f" in {missing[1]}" if missing[1] else ""))
    grid = np.array([[rates[age, year] for year in years] for age in ages], float)
    if not named and _rises_like_mortality(grid[max(30 - ages.start, 0) :, -1]):
        raise InputError(
            "its values rise steadily with age, so it looks like a mortality table, and not an improvement "
            "scale. Give a table of death rates as mortality"
        )
    (age, _), largest = max(rates.items(), key=lambda item: abs(item[1]))
    if not abs(largest) <= LARGEST_IMPROVEMENT:
        raise InputError(
            f"its value at age {age} is {largest:g}, but an improvement scale holds yearly falls in death "
            f"rates, of {LARGEST_IMPROVEMENT:.0%} at most. It may be a mortality table, or cumulative "
            'factors. If it is in percent, set unit = "percent"'
        )
    return Scale(name, grid, ages.start, years.start, note)


def _rises_like_mortality(adult: np.ndarray) -> bool:
    """Whether values by age rise nearly every year, and by 3% a year overall. Adults' q rises by about 9%."""
    steadily = len(adult) >= 5 and (np.diff(adult) > 0).mean() > 0.8
    return bool(steadily and adult[-1] > adult[0] * 1.03 ** len(adult) > 0)
