"""The kinds of value that a parameter takes, each with the message for a wrong one."""

import datetime
import math
from collections.abc import Mapping
from dataclasses import dataclass
from decimal import Decimal
from typing import Any

import numpy as np

from lifegrid.errors import Faults, InputError, listing, nearest, suggestion
from lifegrid.inputs.tables.dates import read_date
from lifegrid.inputs.tables.frames import is_frame
from lifegrid.inputs.tables.numbers import parse_number


class Kind:
    """How to parse and check the values that a study gives for one parameter or key."""

    def parse(self, value: Any) -> Any:
        """Check a value, and return it in one hashable form however it was spelt. Raises InputError."""
        raise NotImplementedError

    def load(self, value: Any, folder: str) -> Any:
        """Turn a parsed value into what a model uses, reading any file that it names from `folder`."""
        return value

    def read(self, value: Any) -> Any:
        """Parse and load a value, whose files are in the working folder."""
        return self.load(self.parse(value), ".")

    @property
    def schedule(self) -> "Schedule | None":
        """The Schedule that reads a list of this kind, if such a list goes by policy year."""
        return None


def is_list(value: Any) -> bool:
    """Whether a value is a list, a tuple, a range, an array, or a pandas Series or Index."""
    if isinstance(value, list | tuple | range):
        return True
    return value.ndim > 0 if isinstance(value, np.ndarray) else getattr(value, "ndim", 0) == 1


@dataclass(frozen=True)
class Number(Kind):
    """A number from `low` to `high`, or one of `words`."""

    low: float = -math.inf
    high: float = math.inf
    rate: bool = False  # people think of it in percent
    whole: bool = False
    above: bool = False  # `low` itself is not allowed
    words: tuple[str, ...] = ()

    def parse(self, value: Any) -> Any:
        number = value
        if isinstance(value, str):
            if value.strip().lower() in self.words:
                return value.strip().lower()
            number = parse_number(value, None if "," in value else ".")
            if number is None and (near := nearest(value, self.words)):
                raise InputError(f"must be {self.allowed}; did you mean {near}?")
        elif isinstance(value, np.number | Decimal):
            # Converted through text, so that a float32's 0.03 stays 0.03.
            number = int(value) if isinstance(value, np.integer) else float(str(value))
        if isinstance(number, bool) or not isinstance(number, int | float) or not abs(number) < 1e300:
            raise InputError(f"must be {self.allowed}")
        if not self._in_range(number) or (self.whole and number != int(number)):
            in_percent = self.rate and "%" not in str(value) and self._in_range(number / 100)
            raise InputError(
                f"must be {self.allowed}" + (f"; did you mean {number:g}%?" if in_percent else "")
            )
        return int(number) if self.whole else number + 0.0  # which also turns -0.0 into 0.0

    def _in_range(self, number: float) -> bool:
        return (self.low < number if self.above else self.low <= number) and number <= self.high

    def accepts(self, numbers: np.ndarray) -> np.ndarray:
        """A mask of the `numbers` that `parse` would accept unchanged."""
        above = numbers > self.low if self.above else numbers >= self.low
        fits = above & (numbers <= self.high) & (np.abs(numbers) < (2**53 if self.whole else 1e300))
        return fits & (numbers == np.round(numbers)) if self.whole else fits

    @property
    def allowed(self) -> str:
        """The allowed values in words, for a message."""
        low, high = (f"{x:.0%}" if self.rate else f"{x:,.10g}" for x in (self.low, self.high))
        text = "a whole number" if self.whole else "a number"
        if self.low > -math.inf:
            text += f" above {low}" if self.above else f" from {low}"
        if self.high < math.inf:
            text += f", up to {high}" if self.above else f" to {high}"
        return " or ".join([text, *(f'"{word}"' for word in self.words)])


RATE = Number(-0.5, 0.99, rate=True)
SHARE = Number(0, 1, rate=True)
VOLATILITY = Number(0, 2, rate=True)
POSITIVE = Number(0, above=True)
NOT_NEGATIVE = Number(0)


@dataclass(frozen=True)
class Word(Kind):
    """One of a fixed set of words."""

    words: tuple[str, ...]

    def parse(self, value: Any) -> str:
        if isinstance(value, str) and value.strip().lower() in self.words:
            return value.strip().lower()
        raise InputError(f"is not known; {suggestion(value, self.words)}")


class Switch(Kind):
    def parse(self, value: Any) -> bool:
        if not isinstance(value, bool | np.bool_):
            raise InputError("must be true or false")
        return bool(value)


class Day(Kind):
    """A calendar date."""

    def parse(self, value: Any) -> datetime.date:
        if isinstance(value, np.datetime64):
            value = str(value.astype("datetime64[D]"))
        if isinstance(value, datetime.date):
            value = str(value)[:10]
        if not isinstance(value, str):
            raise InputError("must be a date, such as 2026-12-31")
        return read_date(value)


class Text(Kind):
    def parse(self, value: Any) -> str:
        if isinstance(value, bool) or not isinstance(value, str | int) or not str(value).strip():
            raise InputError("must be text")
        return str(value).strip()


class DecimalMark(Kind):
    """The key `decimal` of any table's file."""

    def parse(self, value: Any) -> str:
        mark = {"point": ".", "comma": ","}.get(text := str(value).strip().lower(), text)
        if mark not in (".", ","):
            raise InputError('must be "." or ","')
        return mark


@dataclass(frozen=True)
class ListOf(Kind):
    item: Kind

    def parse(self, value: Any) -> Any:
        if not is_list(value):
            raise InputError("must be a list")
        faults, items = Faults(), []
        for number, item in enumerate(getattr(value, "array", value), 1):
            with faults.at(f"entry {number}, {item}"):
                items.append(self.item.parse(item))
        faults.raise_any(most=5)
        return tuple(items)


@dataclass(frozen=True)
class Ongoing:
    """A schedule for any term: the entries `years`, and `then` for each later year."""

    years: tuple[float, ...]
    then: float

    def first(self, entries: int) -> tuple[float, ...]:
        """The schedule's first `entries` values."""
        return (*self.years, *[self.then] * (entries - len(self.years)))[:entries]


@dataclass(frozen=True)
class Schedule(ListOf):
    """A number, a list by year with term + `offset` entries, or { years, then }."""

    offset: int = 0
    spare: bool = False  # a list may be longer than needed, and a policy takes its first `term` entries

    def parse(self, value: Any) -> Any:
        if is_frame(value) and value.index.tolist() not in ([*range(k, k + len(value))] for k in (0, 1)):
            raise InputError(
                "a Series here is a schedule, so its index must count the policy years from 0 or 1"
            )
        if isinstance(value, Mapping):
            keys = {"years": ListOf(self.item), "then": self.item}
            return Ongoing(**parse_table(value, keys, required=tuple(keys)))
        return super().parse(value) if is_list(value) else self.item.parse(value)

    @property
    def schedule(self) -> "Schedule":
        return self

    def entries(self, term: int) -> int:
        """The number of entries that a policy of this term takes."""
        return term if self.spare else term + self.offset

    def for_term(self, value: Any, term: int) -> Any:
        """The entries that a policy of this term takes. A number stays as it is."""
        if isinstance(value, Ongoing):
            return value.first(self.entries(term))
        return value[: self.entries(term)] if isinstance(value, tuple) else value


def by_year(schedule: float | tuple[float, ...], years: int) -> np.ndarray:
    """A schedule as an array. A single number is repeated `years` times."""
    return np.array(schedule, float) if isinstance(schedule, tuple) else np.full(years, schedule)


class Dates(Kind):
    """The policy years in which an option may be exercised. Under [grid] the list is not an axis."""

    def parse(self, value: Any) -> tuple[int, ...]:
        years = ListOf(Number(1, 99, whole=True)).parse(value if is_list(value) else [value])
        if not years:
            raise InputError("must list at least one year")
        if len(set(years)) < len(years):
            raise InputError(f"repeats {listing({year for year in years if years.count(year) > 1})}")
        return tuple(sorted(years))


def parse_table(
    value: Mapping[str, Any], kinds: Mapping[str, Kind], required: tuple[str, ...] = ()
) -> dict[str, Any]:
    """Parse each key of an inline table, such as { low = 0, high = 1 }, by its kind."""
    faults, parsed = Faults(), {}
    for key, item in value.items():
        if key not in kinds:
            faults.add(f"has an unknown key {key}; {suggestion(key, kinds)}")
            continue
        with faults.at(key if is_list(item) else f"{key} = {item!r}"):
            parsed[key] = kinds[key].parse(item)
    for key in required:
        if key not in value:
            faults.add(f"needs {key}")
    faults.raise_any()
    return parsed
