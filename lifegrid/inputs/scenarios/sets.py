"""A set of scenarios, and the tests that it must pass."""

import hashlib
from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from lifegrid.errors import InputError, counted
from lifegrid.inputs.curves.curve import unlike_any_market
from lifegrid.inputs.large import LargeInput

NO_DEFLATOR = (
    "has no deflator and no cash_index. Values need risk-neutral scenarios with their own discounting. "
    "Real-world sets, such as the NAIC's, have none, and cannot be used"
)
_FEWEST_SCENARIOS = 4  # two pairs, so that each half has one
_MONTH_TOLERANCE = 0.05  # of a month: 0.08 and 0.083 are both a twelfth of a year
# The martingale test is made at many dates, on skewed numbers, so it needs a wide margin.
_MARGIN_STDERRS, _SKEW_ALLOWANCE, _SMALLEST_MARGIN = 4.0, 25.0, 0.002
_HIGHEST_VOLATILITY = 0.8
_SAMPLE_SIZE = 2000  # scenarios, which are enough to tell levels from factors


class Martingale(NamedTuple):
    """The martingale test's statistics by date. In a risk-neutral set the deflated index has a mean of 1."""

    mean: np.ndarray
    stderr: np.ndarray
    volatility: np.ndarray  # yearly, over the step to each date
    pairs: int

    @property
    def failures(self) -> np.ndarray:
        """A mask of the dates at which the mean is clearly not 1."""
        errors = _MARGIN_STDERRS + _SKEW_ALLOWANCE / self.pairs**0.5
        return np.abs(self.mean - 1) > np.maximum(errors * self.stderr, _SMALLEST_MARGIN)


class ScenarioSet(LargeInput):
    """Deflators, an index and perhaps rates, by [date, scenario]. At date 0, deflator and index are 1."""

    def __init__(
        self,
        name: str,
        ids: Sequence[str],
        years: np.ndarray,
        series: Mapping[str, np.ndarray],
        note: str,
        step_factors: Sequence[str] = (),
    ) -> None:
        """Check the `series` and convert them in place. Those in `step_factors` are compounded to levels."""
        self.name, self.ids, self.years = name, list(ids), years
        if len(ids) < _FEWEST_SCENARIOS:
            raise InputError(
                f"has {counted(len(ids), 'scenario')}, and at least {_FEWEST_SCENARIOS} are needed"
            )
        for kind, values in series.items():
            self._check(kind, values)
            if kind in step_factors:
                np.cumprod(values, axis=0, out=values)
                note += f"; {kind} from each step's factor"
        self.deflator = (
            series["deflator"]
            if "deflator" in series
            else np.reciprocal(series["cash_index"], out=series["cash_index"])
        )
        self.index, self.rate = series["index"], series.get("rate")
        if "bond_price" in series:
            self.rate = np.reciprocal(series["bond_price"], out=series["bond_price"])
            self.rate -= 1
        if years[-1] <= 0:
            raise InputError("has no date after 0")
        self.note = note + self._start_at_0() + ("" if self.rate is not None else "; no rates")
        self.deflators_differ = bool(np.ptp(self.deflator, axis=1).any())
        months = 12 * self.years
        whole = np.flatnonzero(np.abs(months - months.round()) < _MONTH_TOLERANCE).tolist()
        self.rows = {round(months[row]): row for row in whole}  # by month
        if len(self.rows) < len(whole):
            raise InputError("has two dates that are all but the same. Round its times in one way throughout")
        digest = hashlib.sha256(repr((self.deflator.shape, self.rows)).encode())
        for values in (self.deflator, self.index, *([] if self.rate is None else [self.rate[1:]])):
            digest.update(values.data)
        self.digest = digest.hexdigest()

    def _check(self, kind: str, values: np.ndarray) -> None:
        """Refuse a series with a value that is missing or out of range, or with rates in percent."""
        optional = int(kind in ("rate", "bond_price") and self.years[0] == 0)  # nothing is decided at 0
        low, high = {"rate": (-0.5, 10), "bond_price": (0, 2)}.get(kind, (0, np.inf))
        for row in range(optional, len(values)):
            if len(wrong := np.flatnonzero(~((values[row] > low) & (values[row] < high)))):
                value = values[row, wrong[0]]
                fault = (
                    "is missing"
                    if np.isnan(value)
                    else f"is {value:g}, which is not above {low:g}"
                    + (f" and below {high:g}" if high < np.inf else "")
                )
                raise InputError(
                    f"scenario {self.ids[wrong[0]]}, at {self.years[row]:.4g} years: {kind} {fault}"
                )
        if kind == "rate" and (usual := np.median(np.abs(values[-1]))) > 0.25:
            raise InputError(
                f"its rates are about {usual:.3g}, so they seem to be in percent. Divide them by 100"
            )

    def _start_at_0(self) -> str:
        """Add time 0 if it is missing, and scale deflator and index to 1 there. Returns text for the note."""
        note = ""
        if self.years[0] > 0:
            discount, level = _starting_level(self.deflator[0]), _starting_level(self.index[0])
            if discount is None or level is None or self.years[0] > 1:
                raise InputError(
                    "has no time 0, and its series do not plainly start from 1 or 100. Add time 0"
                )
            if (self.deflator[0] == discount).all() and (self.index[0] == level).all():
                raise InputError(
                    f"starts at {self.years[0]:.4g} years, with nothing moved. Count its dates from 0"
                )
            self.years, note = np.append(0.0, self.years), "; time 0 added"
            self.deflator = np.insert(self.deflator, 0, discount, axis=0)
            self.index = np.insert(self.index, 0, level, axis=0)
            self.rate = None if self.rate is None else np.insert(self.rate, 0, np.nan, axis=0)
        for values in (self.deflator, self.index):
            if np.ptp(values[0]) > 1e-6 * values[0, 0]:
                raise InputError(
                    "its scenarios differ at time 0. Its series must be levels, or with step_factors "
                    "each step's factor from 1 at time 0, and not returns"
                )
            values /= values[0].copy()
        return note

    @property
    def count(self) -> int:
        return len(self.ids)

    @property
    def shape(self) -> str:
        """The number of scenarios and their dates, in words."""
        steps = np.unique(np.round(12 * np.diff(self.years), 1)).tolist()
        spacing = len(steps) == 1 and {12: "yearly", 3: "quarterly", 1: "monthly"}.get(steps[0])
        dates = spacing or f"{len(self.years):,} dates"
        return f"{self.count:,} scenarios, {dates} to {self.years[-1]:.4g} years"

    def spot_rate(self, years: float) -> float:
        """The annual-effective rate that the mean deflator implies, log-linear between dates."""
        return float(np.expm1(-np.interp(years, self.years, np.log(self.deflator.mean(axis=1))) / years))

    @cached_property
    def martingale(self) -> Martingale:
        """Run the martingale test. Each pair of scenarios is one draw, since files are often antithetic."""
        found, before, pairs = np.zeros((3, len(self.years))), np.ones(self.count), self.count // 2
        for row, years in enumerate(np.diff(self.years, prepend=-1.0)):
            deflated = self.deflator[row] * self.index[row]
            paired = deflated[: 2 * pairs].reshape(pairs, 2).mean(axis=1)
            found[:, row] = (
                deflated.mean(),
                paired.std(ddof=1) / pairs**0.5,
                np.log(deflated / before).std() / years**0.5,
            )
            before = deflated
        return Martingale(found[0], found[1], found[2], pairs)

    def doubts(self, levels_assumed: bool) -> list[str]:
        """Warnings that the set is not risk-neutral, or may have been misread."""
        doubts, test = [], self.martingale
        if levels_assumed and self._like_step_factors():
            doubts.append(
                f"{self.name} seems to hold each step's factor, but was read as levels since time 0. That "
                f"gives a rate of {self.spot_rate(self.years[-1]):.2%} to its end. Add step_factors = true "
                'to scenarios if both its series are factors, step_factors = ["index"] or ["deflator"] if '
                "one is, or step_factors = false for levels"
            )
        elif fault := unlike_any_market(self.years[1:], np.log(self.deflator[1:].mean(axis=1))):
            doubts.append(f"{self.name} {fault}. Check its deflators, and the keys dates and step_factors")
        if (volatility := np.median(test.volatility[1:])) > _HIGHEST_VOLATILITY:
            doubts.append(
                f"the index of {self.name} has a volatility of {volatility:.0%} a year, which no real "
                "portfolio has. Check the keys dates, decimal and step_factors"
            )
        if test.failures.any():
            row = int(np.argmax(np.abs(test.mean - 1) * test.failures))
            doubts.append(
                f"{self.name} fails the martingale test: at {self.years[row]:.4g} years the deflated index "
                f"has a mean of {test.mean[row]:.4f} ± {test.stderr[row]:.4f}, not 1. If the set is not "
                "risk-neutral, or its index leaves out dividends, values from it are wrong"
            )
        pairs = [
            (row, self.rows[month + 12])
            for month, row in self.rows.items()
            if month and month + 12 in self.rows
        ]
        if self.rate is not None and pairs:
            priced = sum((self.deflator[now] / (1 + self.rate[now])).mean() for now, _ in pairs)
            if abs(gap := priced / sum(self.deflator[later].mean() for _, later in pairs) - 1) > 0.003:
                doubts.append(
                    f"the rates of {self.name} are {abs(gap):.2%} {'below' if gap > 0 else 'above'} what "
                    "its deflators imply. They must be annual-effective, for one year ahead; and check the "
                    "unit of its dates, which the key dates sets"
                )
        return doubts

    def _like_step_factors(self) -> bool:
        """Whether the series look like each step's factor, and not like levels.

        The mean deflator then moves only in the first step, or the index is uncorrelated from date to date.
        """
        means = np.log(self.deflator[1:].mean(axis=1))
        if len(means) > 2 and np.ptp(means) < 0.05 * abs(means[0]):
            return True
        logs = np.log(self.index[1:, :_SAMPLE_SIZE] * self.deflator[1:, :_SAMPLE_SIZE])
        logs -= logs.mean(axis=1, keepdims=True)
        if logs[1:].size < 30 or logs.std(axis=1).min() < 1e-5:
            return False
        logs /= logs.std(axis=1, keepdims=True)
        # Levels at neighbouring dates have a correlation of 0.7 or more, and factors have none.
        return bool(np.mean(logs[1:] * logs[:-1]) < 0.35)


def _starting_level(first: np.ndarray) -> float | None:
    """The round number from which a series started, given its values within the first year."""
    return next((level for level in (0.01, 1.0, 100.0) if 0.8 < first.mean() / level < 1.25), None)
