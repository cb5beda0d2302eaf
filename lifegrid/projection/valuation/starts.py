"""Calling a product's derive, start and premium: for one policy, or for many at once if it is vectorised."""

from collections.abc import Iterator, Mapping
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import Cells
from lifegrid.errors import InputError
from lifegrid.parameters.kinds import Number, Ongoing
from lifegrid.projection.product import MOST_STATE, Product, is_name
from lifegrid.projection.valuation.declaration import RESERVED, own_parameters

# The engine reads these from the terms, so `derive` may replace them.
_REPLACEABLE = ("q", "response_from", "surrender_rates", "surrender_response")
_ENGINE_TERMS = (*_REPLACEABLE, "age", "term", "duration")


class Insured(NamedTuple):
    """The ages, terms, months since issue and death rates of some policies in force, from `Lives`."""

    age: np.ndarray
    term: np.ndarray
    months: np.ndarray
    q: np.ndarray  # [policy, policy year]


class Start(NamedTuple):
    """The results of a product's derive, start and premium, for one or more policies."""

    terms: dict[str, Any]  # those that compiled formulas get, in order, as `start` saw them
    table: np.ndarray  # the same by [policy, policy year, term]. What was left out is NaN
    derived_numbers: list[int]  # the places among them of those that `derive` gave as single numbers
    state_type: Any  # the product's NamedTuple
    state: np.ndarray  # [policy, field]
    premiums: np.ndarray  # [policy, step]
    ignored_changes: list[str]  # the engine's own names that it has changed, to no effect on the engine


def schedule_by_year(column: Column, years: int) -> np.ndarray:
    """A parameter that may be a schedule, by [row, policy year]. A short list goes on with its last entry."""
    if column.values.dtype != object:
        return np.broadcast_to(column.array(float)[:, None], (len(column), years))
    used = column.compact()
    rows = np.empty((len(used.values), years))
    for row, value in zip(rows, used.values):
        _fill_years(row, value.first(years) if isinstance(value, Ongoing) else value)
    return rows[used.codes]


def _fill_years(years: np.ndarray, value: Any) -> None:
    """Fill `years` with a number, or with a schedule whose last entry goes on."""
    if isinstance(value, tuple | list | np.ndarray):
        years[:] = value[-1] if len(value) else 0.0
        years[: len(value)] = value[: len(years)]
    else:
        years[:] = value


class Starter:
    """Calls one product's set-up formulas. With `guarded`, it fills in `Start.ignored_changes`."""

    def __init__(self, product: Product, guarded: bool) -> None:
        self.product, self.guarded = product, guarded
        self._step_months = 1 if product.monthly else 12
        self._own = {name: declared.kind for name, declared in own_parameters(product).items()}
        self._numeric = (*_ENGINE_TERMS, *(n for n, given in product.parameters.items() if not given.choices))
        self._at_issue = {name: given.default for name, given in product.parameters.items() if given.in_force}
        self._schedules = [name for name, kind in self._own.items() if kind.schedule]

    def each_policy(self, cells: Cells, insured: Insured) -> Iterator[dict[str, Any]]:
        """Each policy's terms as plain Python values, for `of_one`."""
        names = [*self._own, *Insured._fields]
        for values in zip(*(cells[name] for name in self._own), *(column.tolist() for column in insured)):
            known = dict(zip(names, values))
            term = known["term"]
            for name in self._schedules:
                if isinstance(value := known[name], Ongoing | tuple):
                    known[name] = value[:term] if isinstance(value, tuple) else value.first(term)
            known |= {name: default for name, default in self._at_issue.items() if known[name] is None}
            response_from = known.get("g") or 0.0
            yield known | {
                "q": known["q"][:term],
                "duration": known["months"] / 12,
                "response_from": response_from,
            }

    def of_one(self, known: dict[str, Any]) -> Start:
        """Call the formulas for one policy, whose terms are from `each_policy`."""
        terms, numeric, derived, state, ignored_changes = self._derive_and_start(known)
        months, term, length, premium = (
            known["months"],
            known["term"],
            self._step_months,
            self.product.premium,
        )
        table = _by_policy_year(numeric, derived, term)[None]
        step_starts = (months, *range(months - months % length + length, 12 * term, length))
        premiums = np.array([[premium(terms, month) if premium else 0.0 for month in step_starts]], float)
        numbers = [k for k, name in enumerate(numeric) if isinstance(derived.get(name), float)]
        return Start(
            numeric, table, numbers, type(state), np.array([state], float), premiums, ignored_changes
        )

    def of_many(self, cells: Cells, insured: Insured) -> Start:
        """Call a vectorised product's formulas once, for all these policies."""
        count, years = insured.q.shape
        known = {name: self._as_array(name, cells[name], years) for name in self._own}
        months, term = insured.months[:, None], insured.term[:, None]
        known |= {"age": insured.age[:, None], "term": term, "months": months, "q": insured.q}
        known |= {"duration": months / 12, "response_from": np.nan_to_num(known.get("g", 0.0))}
        # np.where works out both of its branches, and rows are padded. What is used is checked afterwards.
        with np.errstate(all="ignore"):
            terms, numeric, derived, state, ignored_changes = self._derive_and_start(known)
            length = self._step_months
            begun = months - months % length
            step_starts = begun + np.arange(0, (12 * term - begun).max(), length)
            step_starts[:, :1] = months
            premiums = np.zeros(step_starts.shape)
            if self.product.premium:
                np.copyto(premiums, self.product.premium(terms, step_starts), where=step_starts < 12 * term)
        table, states = np.empty((count, years, len(numeric))), np.empty((count, len(state), 1))
        for k, (name, value) in enumerate(numeric.items()):
            _copy_rows(table[:, :, k], value, f"the term {name}")
        for k, (name, value) in enumerate(state._asdict().items()):
            _copy_rows(states[:, k], value, f"the policy's {name}")
        numbers = [k for k, name in enumerate(numeric) if np.shape(derived.get(name)) == (count, 1)]
        return Start(numeric, table, numbers, type(state), states[:, :, 0], premiums, ignored_changes)

    def _as_array(self, name: str, column: Column, years: int) -> np.ndarray:
        if name in self._schedules:
            values = schedule_by_year(column, years)
        else:
            is_number = isinstance(self._own[name], Number)
            values = column.array(float if is_number else None)[:, None]
        return np.where(np.isnan(values), self._at_issue[name], values) if name in self._at_issue else values

    def _derive_and_start(self, known: dict[str, Any]) -> tuple[Any, dict[str, Any], Any, Any, list[str]]:
        """Call derive and start. Returns (terms, numeric terms, derived, state, ignored changes)."""
        product, terms = self.product, SimpleNamespace(**known)
        derived = dict(product.derive(terms)) if product.derive else {}
        vars(terms).update(derived)
        state = product.start(terms)
        if not hasattr(state, "_fields") or not 0 < len(state) <= MOST_STATE:
            raise InputError(f"the product's start must return a NamedTuple of 1 to {MOST_STATE} numbers")
        ignored_changes = _ignored_changes(known, vars(terms)) if self.guarded else []
        numeric = {name: getattr(terms, name) for name in _term_names(self._numeric, tuple(derived))}
        return terms, numeric, derived, state, ignored_changes


def _copy_rows(rows: np.ndarray, value: Any, what: str) -> None:
    """Copy a formula's result to `rows`. A flat array is refused: it may be by policy or by year."""
    shape = np.shape(value)
    if shape and (len(shape) != 2 or shape[0] not in (1, len(rows)) or shape[1] not in (1, rows.shape[1])):
        columns = "one column" + (" or one for each policy year" if rows.shape[1] > 1 else "")
        raise InputError(f"{what} has the shape {shape}. It needs a row for each policy, and {columns}")
    rows[:] = value


def _ignored_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """The engine's names that a product has changed, to no effect. Raises InputError for `term`."""
    watched = RESERVED - {*_REPLACEABLE}
    if np.any(after["surrender_response"]) and np.array_equal(
        before["response_from"], after["response_from"]
    ):
        watched.add("g")
    changed = [
        name
        for name in watched & after.keys()
        if name not in before
        or not (after[name] is before[name] or np.array_equal(after[name], before[name]))
    ]
    if "term" in changed:
        raise InputError(
            "the product's derive changes term, which sets the policy's maturity. Give that number another "
            "name, such as years_left"
        )
    return changed


@lru_cache(maxsize=64)
def _term_names(given: tuple[str, ...], derived: tuple[str, ...]) -> tuple[str, ...]:
    if wrong := [name for name in derived if not is_name(name)]:
        raise InputError(f"the product's derive gives {wrong[0]!r}, but a term's name must be one word")
    return tuple(dict.fromkeys([*given, *derived]))


def _by_policy_year(terms: Mapping[str, Any], derived: Mapping[str, Any], years: int) -> np.ndarray:
    """One policy's terms, by [policy year, term]."""
    table, names, numbers = np.empty((years, len(terms))), list(terms), list(terms.values())
    schedules = [(k, item) for k, item in enumerate(numbers) if isinstance(item, tuple | list | np.ndarray)]
    try:
        for k, _ in schedules:
            numbers[k] = 0.0
        table[:] = np.array(numbers, float)
        for k, schedule in schedules:
            # The study has checked its own schedules. One for exercise may lack the year of maturity.
            if len(schedule) < years and names[k] in derived:
                raise InputError(f"the term {names[k]} has {len(schedule)} entries, for {years} years")
            _fill_years(table[:, k], schedule)
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the product's derive must give numbers, or lists of them by year: {error}"
        ) from None
    return table
