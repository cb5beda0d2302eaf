"""A mortality table, and looking up a life's death rates in it."""

import hashlib
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import TypeVar

import numpy as np

from lifegrid.errors import InputError, listing

OLDEST = 150
# Published tables are patchy beyond this age. A gap there only stops the contracts that reach it.
_GAPS_ALLOWED_FROM = 100
Key = TypeVar("Key", int, tuple[int, int])


class OutsideTable(Exception):
    """The table has no rate for a year that the contract needs. Rates are never extrapolated."""


@dataclass(frozen=True, eq=False)
class Table:
    """Yearly probabilities of death, q. Either `by_year` is filled, or `ultimate` and perhaps `select`."""

    name: str
    ultimate: Mapping[int, float] = field(default_factory=dict)  # by attained age
    select: Mapping[tuple[int, int], float] = field(default_factory=dict)  # by issue age and years since
    by_year: Mapping[tuple[int, int], float] = field(default_factory=dict)  # by age and year
    cohort: bool = False  # the years are years of birth, not calendar years
    note: str = ""  # how the file was understood
    last_duration_repeats: bool = False  # `ultimate` only repeats the last duration of `select`

    def __post_init__(self) -> None:
        if not (self.ultimate or self.select or self.by_year):
            raise InputError("holds no rates")
        check_ages(self.ultimate)
        for rates in (self.select, self.by_year):
            check_ages(age for age, _ in rates)
        for age, q in self.ultimate.items():
            _check_rate(age, q)
        for (age, _), q in (*self.select.items(), *self.by_year.items()):
            _check_rate(age, q)

    @cached_property
    def ages(self) -> list[int]:
        return sorted(
            {*self.ultimate, *(age + t for age, t in self.select), *(age for age, _ in self.by_year)}
        )

    @cached_property
    def years(self) -> list[int]:
        return sorted({year for _, year in self.by_year})

    @cached_property
    def select_period(self) -> int:
        return max((t + 1 for _, t in self.select), default=0)

    @cached_property
    def digest(self) -> str:
        """A hash of the rates that the file holds."""
        ultimate = {} if self.last_duration_repeats else self.ultimate
        content = [sorted(rates.items()) for rates in (ultimate, self.select, self.by_year)]
        return hashlib.sha256(repr((content, self.cohort)).encode()).hexdigest()

    @property
    def shape(self) -> str:
        """The ages, years and select period that it covers, in words."""
        ages = f"ages {self.ages[0]}-{self.ages[-1]}"
        if missing := sorted(set(range(self.ages[0], self.ages[-1])) - set(self.ages)):
            ages += f" with a gap at {listing(missing)}"
        if self.by_year:
            kind = "birth" if self.cohort else "calendar"
            return f"{ages}, by {kind} year {self.years[0]}-{self.years[-1]}"
        return f"{ages}, select for {self.select_period} years" if self.select else ages

    def check_years(self, mortality_year: int | None, issue_year: int | None) -> None:
        """Refuse a choice of years that does not pick one life's rates from a two-way table."""
        if mortality_year is not None and issue_year is not None:
            raise InputError("give mortality_year or issue_year, not both")
        if self.cohort and mortality_year is not None:
            raise InputError(f"{self.name} is by year of birth: give issue_year, not mortality_year")
        if len(self.years) > 1 and mortality_year is None and issue_year is None:
            raise InputError(
                f"{self.name} has {self.shape}. Give issue_year, or for a policy in force its dates, to "
                "follow the cohort; or, with calendar years, mortality_year to use one year's rates"
            )

    def rate(self, age: int, t: int, mortality_year: int | None, issue_year: int | None) -> float | None:
        """q in policy year t + 1 of a life aged `age` at issue, if the table has it."""
        if not self.by_year:
            return self.select.get((age, t)) if t < self.select_period else self.ultimate.get(age + t)
        if issue_year is None:
            year = self.years[0] if mortality_year is None else mortality_year
        else:
            year = issue_year - age if self.cohort else issue_year + t
        return self.by_year.get((age + t, year))

    def rates_of(
        self, ages: np.ndarray, years: int, mortality_year: int | None, issue_years: np.ndarray
    ) -> np.ndarray:
        """q by [life, policy year], for these ages at issue. NaN where the table has none.

        In a table by year, `mortality_year` picks one year's rates, and otherwise each life follows its
        cohort. A table of a single year needs neither: `issue_years` are then 0.
        """
        grid, since_issue = _as_grid(self), np.arange(years)
        attained = np.minimum(ages[:, None] + since_issue, OLDEST + 1)
        if not self.by_year:
            return grid[attained, np.minimum(since_issue, self.select_period)]
        issued = issue_years[:, None]
        followed = issued - ages[:, None] if self.cohort else issued + since_issue
        year = mortality_year or np.where(issued > 0, followed, self.years[0])
        return grid[attained, np.clip(year - self.years[0], -1, grid.shape[1] - 1)]

    def lacks(
        self, age: int, t: int, mortality_year: int | None = None, issue_year: int | None = None
    ) -> OutsideTable:
        """The error to raise for a rate that the table does not have."""
        life = f" of a life selected at {age}" if t < self.select_period else ""
        if self.by_year and mortality_year is not None:
            life = f" in {mortality_year}"
        elif self.by_year and issue_year is not None:
            life = f" in {issue_year + t}"
        return OutsideTable(f"{self.name} ({self.shape}) has no rate for age {age + t}{life}")

    def rates(
        self, age: int, term: int, mortality_year: int | None = None, issue_year: int | None = None
    ) -> tuple[float, ...]:
        """q for each policy year of one life. Raises OutsideTable if any is missing."""
        self.check_years(mortality_year, issue_year)
        found = []
        for t in range(term):
            q = self.rate(age, t, mortality_year, issue_year)
            if q is None:
                raise self.lacks(age, t, mortality_year, issue_year)
            found.append(q)
        return tuple(found)


@lru_cache(maxsize=64)
def _as_grid(table: Table) -> np.ndarray:
    """q by [attained age, years since selection], with the ultimate rates last; or by [age, year].

    What the table lacks is NaN, as is the last row, and the last column of a table by year.
    """
    first_year = table.years[0] if table.by_year else 0
    columns = table.years[-1] - first_year + 1 if table.by_year else table.select_period
    cells = {(age, year - first_year): q for (age, year), q in table.by_year.items()}
    cells |= {(age + t, t): q for (age, t), q in table.select.items() if age + t <= OLDEST}
    cells |= {(age, columns): q for age, q in table.ultimate.items()}
    grid = np.full((OLDEST + 2, columns + 1), np.nan)
    grid[tuple(zip(*cells))] = list(cells.values())
    return grid


def _check_rate(age: int, q: float) -> None:
    if not 0 <= q <= 1:
        raise InputError(f"the rate at age {age} is {q:g}, which is no probability")


def check_ages(ages: Iterable[int]) -> None:
    """Refuse ages that are out of range, or that have a gap before the oldest ages."""
    ordered = sorted(set(ages))
    if ordered and not 0 <= ordered[0] <= ordered[-1] <= OLDEST:
        raise InputError(f"its ages, {ordered[0]} to {ordered[-1]}, are not all between 0 and {OLDEST}")
    gaps = [(before, after) for before, after in pairwise(ordered) if after - before > 1]
    if len(gaps) > 2 and len({after - before for before, after in gaps[1:]}) <= 2:
        step = gaps[-1][1] - gaps[-1][0]
        if step >= 5:
            raise InputError(f"its ages go in steps of {step} years; a rate for each single age is needed")
    if gaps and gaps[0][0] < _GAPS_ALLOWED_FROM:
        before, after = gaps[0]
        missing = f"age {before + 1}" if after - before == 2 else f"ages {before + 1} to {after - 1}"
        raise InputError(f"there is a gap in its ages: no rate for {missing}")


def without_conflicts(pairs: Iterable[tuple[Key, float]]) -> dict[Key, float]:
    """Rates by key. Refuses a key that is repeated with another rate."""
    rates: dict[Key, float] = {}
    for key, value in pairs:
        if rates.setdefault(key, value) != value:
            place = f"age {key}" if isinstance(key, int) else f"age {key[0]}, year {key[1]},"
            raise InputError(f"{place} has two different rates: {rates[key]:g} and {value:g}")
    return rates


def from_survivors(survivors: Mapping[int, float]) -> dict[int, float]:
    """q = 1 - l[x+1] / l[x]. The last age has no rate, unless nobody is left after it."""
    check_ages(survivors)
    rates = {}
    for age, next_age in pairwise(sorted(survivors)):
        if survivors[next_age] > survivors[age]:
            raise InputError(f"the number of survivors rises from age {age} to {next_age}")
        if survivors[age] > 0 and next_age == age + 1:
            rates[age] = (survivors[age] - survivors[next_age]) / survivors[age]
    return rates
