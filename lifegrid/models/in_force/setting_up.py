"""From a cell to a policy that the engine can run. This is where a product's plain Python is called."""

import math
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from lifegrid.errors import InputError
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.markets.paths import Calendar, Forward
from lifegrid.models.interface import Cell
from lifegrid.models.kinds import by_year
from lifegrid.projection.lanes import compile_product
from lifegrid.projection.policy import STEP, Policy, lay_out_steps
from lifegrid.projection.product import MOST_SEEN, MOST_STATE, TIMINGS, Product, is_name
from lifegrid.projection.source import Restored

_ENGINES_TERMS = ("age", "term", "duration", "q", "response_from", "surrender_rates", "surrender_response")


class Started(NamedTuple):
    """A policy as the product's own code sees it."""

    terms: SimpleNamespace
    names: tuple[str, ...]  # of the terms that compiled formulas get
    derived: tuple[str, ...]
    state: Any


def calendar_of(product: Product, months: int) -> Calendar:
    return Calendar(1, 1) if product.monthly else Calendar(12 - months % 12, 12)


@contextmanager
def users_errors(restored: Restored) -> Iterator[None]:
    """An error in a product's own code is told with its line."""
    try:
        yield
    except (InputError, OutsideTable):
        raise
    except Exception as error:
        frames = reversed(traceback.extract_tb(error.__traceback__))
        place = next(
            filter(None, (restored.place(frame.filename, frame.lineno or 0) for frame in frames)), None
        )
        fault = f"the product {restored.product.name} raised {type(error).__name__}: {error}"
        raise InputError(fault + (f"\n    {place}" if place else "")) from None


def started(restored: Restored, cell: Cell[Any]) -> Started:
    product, given = restored.product, cell.parameters
    q = [min(rate * cell.mortality_scale, 1.0) for rate in cell.table_q]
    known = {**vars(given), "duration": given.months / 12, "q": q}
    known["response_from"] = known.get("g") or 0.0
    for name in _needed_in_force(restored):
        if known[name] is None:
            known[name] = product.parameters[name].default
    terms = SimpleNamespace(**known)
    with users_errors(restored):
        derived = dict(product.derive(terms)) if product.derive else {}
        vars(terms).update(derived)
        state = product.start(terms)
    if not hasattr(state, "_fields") or not 0 < len(state) <= MOST_STATE:
        raise InputError(f"the product's start must return a NamedTuple of 1 to {MOST_STATE} numbers")
    # A table need not reach back to issue, unless the product works from there.
    if math.isnan(q[0]) and any(isinstance(x, float) and math.isnan(x) for x in (*state, *derived.values())):
        raise OutsideTable("the mortality table has no rates from issue, which this policy's terms need")
    return Started(terms, _numeric_terms(restored, tuple(derived)), tuple(derived), state)


@lru_cache(maxsize=64)
def _needed_in_force(restored: Restored) -> list[str]:
    return [name for name, given in restored.product.parameters.items() if given.in_force]


@lru_cache(maxsize=64)
def _numeric_terms(restored: Restored, derived: tuple[str, ...]) -> tuple[str, ...]:
    if wrong := [name for name in derived if not is_name(name)]:
        raise InputError(f"the product's derive gives {wrong[0]!r}, but a term's name must be one word")
    numeric = (name for name, given in restored.product.parameters.items() if not given.choices)
    return tuple(dict.fromkeys([*_ENGINES_TERMS, *numeric, *derived]))


def terms_by_year(start: Started) -> np.ndarray:
    """By [policy year, term]. What was left out is NaN."""
    known, years = vars(start.terms), start.terms.term
    table, numbers = np.empty((years, len(start.names))), [known[name] for name in start.names]
    schedules = [(k, item) for k, item in enumerate(numbers) if isinstance(item, tuple | list | np.ndarray)]
    try:
        for k, _ in schedules:
            numbers[k] = 0.0
        table[:] = np.array(numbers, float)
        for k, schedule in schedules:
            # The study has checked its own schedules. One for exercise may lack the year of maturity.
            if len(schedule) < years and start.names[k] in start.derived:
                raise InputError(f"the term {start.names[k]} has {len(schedule)} entries, for {years} years")
            table[:, k] = schedule[-1] if len(schedule) else 0.0
            table[: len(schedule), k] = schedule[:years]
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the product's derive must give numbers, or lists of them by year: {error}"
        ) from None
    return table


def policy_of(restored: Restored, cell: Cell[Any], forward: Forward) -> Policy:
    product, given, start = restored.product, cell.parameters, started(restored, cell)
    terms, calendar = terms_by_year(start), calendar_of(product, given.months)
    ends = _ends(calendar, 12 * given.term - given.months)
    steps, resumes = np.empty(len(ends) - 1, STEP), np.empty(given.term - given.months // 12 + 1, int)
    premiums = np.zeros(len(steps))
    with users_errors(restored):
        if (premium := product.premium) is not None:
            premiums[:] = [premium(start.terms, given.months + month) for month in ends[:-1].tolist()]
        state, seen = np.array(start.state, float), len(start.state)
        if product.sees is not None:
            shown = product.sees(SimpleNamespace(**dict(zip(start.names, terms[-1].tolist()))), start.state)
            if not isinstance(shown, tuple):
                raise InputError("the product's sees must return a tuple, such as (policy.account,)")
            seen = len(shown)
    if not math.isfinite(premiums.sum()):
        raise InputError("the product's premium must give a number for every month, and 0 where none is due")
    if seen > MOST_SEEN:
        raise InputError(f"a rule can see up to {MOST_SEEN} numbers, not {seen}. Give the product a `sees`")
    lay_out_steps(
        ends,
        given.months,
        np.array(start.terms.q),
        premiums,
        np.append(by_year(given.paid_up_rates, given.term), 0.0),
        (given.expense, given.expense_inflation),
        forward,
        steps,
        resumes,
    )
    kind: Any = type(start.state)
    formulas = compile_product(restored, start.names, kind, seen).address
    return Policy(formulas, terms, state, seen, _timings(restored), steps, resumes)


@lru_cache(maxsize=4096)
def _ends(calendar: Calendar, months_left: int) -> np.ndarray:
    return calendar.months((months_left - calendar.first) // calendar.later + 1)


@lru_cache(maxsize=64)
def _timings(restored: Restored) -> np.ndarray:
    return np.array([TIMINGS.index(when) for _, when, _ in restored.product.present_values.values()], int)
