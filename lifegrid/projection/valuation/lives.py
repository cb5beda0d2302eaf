"""The insured lives of a block of cells: their ages, terms, times since issue and death rates."""

from functools import cached_property

import numpy as np

from lifegrid.columns import Column, Places, as_array, distinct_rows
from lifegrid.contract import Cells
from lifegrid.inputs.mortality import Basis, OutsideTable, Scale
from lifegrid.inputs.mortality.table import OLDEST
from lifegrid.projection.valuation import durations

FOR_LIFE = "life"  # as a term
# The columns that `Lives.term` and `Lives.months` read.
TERM = tuple(dict.fromkeys(["term", "mortality", *durations.AGE, *durations.DURATION, "round_duration"]))
_IMPROVEMENT = ("improvement", "improvement_from")


class Lives:
    """Ages, terms, durations and death rates by cell, each computed on first use from only its columns."""

    def __init__(self, cells: Cells) -> None:
        self.cells = cells

    @cached_property
    def age(self) -> np.ndarray:
        """The age at issue."""
        return durations.age_at_issue(self.cells)

    @cached_property
    def for_life(self) -> np.ndarray:
        return self.cells["term"].map(lambda term: term == FOR_LIFE).array(bool)

    @cached_property
    def term(self) -> np.ndarray:
        """Years from issue to maturity. A term for life ends with the table's last age."""
        years = self.cells["term"].map(lambda term: 0 if term == FOR_LIFE else term).array(int)
        if not self.for_life.any():
            return years
        last_age = self.cells["mortality"].map(lambda table: table.ages[-1] if table else 0).array(int)
        # Someone who has outlived the table is not worth 0. They are in force, with no rate for this year.
        current_year = (np.maximum(self._exact_months, 0) // 12).astype(int) + 1
        for_life = np.minimum(np.maximum(last_age - self.age + 1, current_year), OLDEST)
        return np.where(self.for_life, for_life, years)

    @cached_property
    def _exact_months(self) -> np.ndarray:
        return durations.months_since_issue(self.cells)

    @cached_property
    def months(self) -> np.ndarray:
        """Whole months since issue. It is below 0 for a policy that is yet to be issued."""
        return durations.whole_months(self._exact_months, self.term, self.cells["round_duration"].array(bool))

    @cached_property
    def months_left(self) -> np.ndarray:
        """Months to maturity. It is 0 for a policy that is past its term, or yet to be issued."""
        return np.where(self.months >= 0, np.maximum(12 * self.term - self.months, 0), 0)

    @cached_property
    def _bases(self) -> list[Column]:
        """A column for each field of `Basis`. A product's own parameter named `improvement` is no scale."""
        none = Column.constant(None, len(self.cells))
        scale, table_year = (self.cells.columns.get(name, none) for name in _IMPROVEMENT)
        if not any(isinstance(value, Scale) for value in scale.values):
            scale = table_year = none
        return [self.cells["mortality"], self.cells["mortality_year"], scale, table_year]

    @cached_property
    def issue_year(self) -> np.ndarray:
        """The calendar year of issue, where death rates depend on it and it is known. Otherwise 0."""
        tables, mortality_years, scales, _ = self._bases
        years = tables.map(lambda table: len(table.years)).array(int)
        follows_cohort = (years > 1) & ~durations.is_given(mortality_years)
        follows_cohort |= (years == 1) & durations.is_given(self.cells["issue_year"])
        needed = follows_cohort | durations.is_given(scales)
        return durations.year_of_issue(self.cells) * needed if needed.any() else np.zeros(len(needed), int)

    @cached_property
    def _rate_groups(self) -> tuple[np.ndarray, np.ndarray]:
        """Group cells by basis, age and year of issue: each group's first cell, and each cell's group."""
        return distinct_rows(
            [*self._bases, small_whole_numbers(self.age), small_whole_numbers(self.issue_year)],
            len(self.cells),
        )

    @property
    def numbers(self) -> np.ndarray:
        """A number for each cell's basis, age and year of issue. Cells that share it share their rates."""
        return self._rate_groups[1]

    def _basis(self, place: int) -> Basis:
        return Basis(*(column[place] for column in self._bases))

    @cached_property
    def _table_rates(self) -> np.ndarray:
        """q by [one of `numbers`, policy year], improved but not scaled. NaN where the table has none."""
        firsts, years = self._rate_groups[0], int(self.term.max(initial=0))
        rates = np.empty((len(firsts), years))
        first_of_basis, basis = distinct_rows([column.take(firsts) for column in self._bases], len(firsts))
        for number, first in enumerate(firsts[first_of_basis].tolist()):
            own = firsts[basis == number]
            rates[basis == number] = self._basis(first).rates(self.age[own], self.issue_year[own], years)
        return rates

    def table_rates(self, places: Places) -> np.ndarray:
        """q by [cell, policy year], up to the longest of these terms, before `mortality_scale`."""
        return self._table_rates[self._rate_groups[1][places], : self.term[places].max()]

    def columns(self) -> dict[str, Column]:
        """Ages, terms and years of issue, as `Model.lives` gives them."""
        return {
            "age": small_whole_numbers(self.age),
            "term": small_whole_numbers(self.term),
            "issue_year": small_whole_numbers(self.issue_year).map(lambda year: year or None),
            "for_life": Column(np.array([False, True]), self.for_life.astype(np.int32)),
        }

    def rates_or_reasons(self) -> Column:
        """Each cell's tuple of rates or its OutsideTable, as `Model.death_rates` gives them."""
        in_force = np.where(self.months >= 0, self.months // 12, OLDEST)  # from this policy year on
        firsts, codes = distinct_rows(
            map(small_whole_numbers, (self.numbers, self.term, in_force)), len(self.cells)
        )
        found: list[tuple[float, ...] | OutsideTable] = []
        for place, rates in zip(firsts.tolist(), self.table_rates(firsts)):
            rates = rates[: self.term[place]]
            if np.isnan(rates).any():
                rates[: in_force[place]] = np.nan
            reason = self.outside_table[place]
            found.append(OutsideTable(reason) if reason else tuple(rates.tolist()))
        return Column(as_array(found), codes)

    @cached_property
    def outside_table(self) -> Column:
        """Why a cell's table cannot value it, or "". A table need not reach back to issue."""
        missing = np.isnan(self._table_rates)
        years = missing.shape[1]
        next_missing = np.minimum.accumulate(np.where(missing, np.arange(years), years)[:, ::-1], axis=1)[
            :, ::-1
        ]
        first = next_missing[self._rate_groups[1], np.clip(self.months // 12, 0, years - 1)]

        def reason(place: int) -> str:
            (table, mortality_year, *_), issued = self._basis(place), int(self.issue_year[place]) or None
            return str(table.lacks(int(self.age[place]), int(first[place]), mortality_year, issued))

        return durations.first_faults(((first < self.term) & (self.months_left > 0), reason))

    def death_rates(self, places: Places) -> np.ndarray:
        """q by [cell, policy year], as it is used. It is 0 after a cell's term.

        Where the table lacks any of a policy's past years, they are all NaN.
        """
        rates, term = self.table_rates(places), self.term[places]
        years = np.arange(rates.shape[1])
        rates *= self.cells["mortality_scale"].take(places).array(float)[:, None]
        np.minimum(rates, 1.0, out=rates)
        rates[years >= term[:, None]] = 0.0
        if (missing := np.isnan(rates)).any():
            rates[missing.any(axis=1)[:, None] & (years < self.months[places, None] // 12)] = np.nan
        end_with_certain_death(rates, term, self.for_life[places])
        return rates


def end_with_certain_death(rates: np.ndarray, term: np.ndarray, for_life: np.ndarray) -> None:
    """Set q to 1 in the last year of each policy that is for life. `rates` are by [policy, policy year]."""
    rates[for_life, term[for_life] - 1] = 1.0


def small_whole_numbers(numbers: np.ndarray) -> Column:
    """A column of small whole numbers. Any below 0 are from refused cells, and are taken as 0."""
    return Column(np.arange(numbers.max(initial=0) + 1), np.maximum(numbers, 0))
