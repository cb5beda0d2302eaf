"""From a cell to a policy that the engine can run. This is where a product's plain Python is called."""

import math
from collections.abc import Mapping
from contextlib import nullcontext
from functools import lru_cache
from types import SimpleNamespace
from typing import Any, NamedTuple

import numpy as np

from lifegrid.contract import Cell
from lifegrid.errors import InputError
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.markets.paths import Calendar, Forward
from lifegrid.parameters.kinds import by_year
from lifegrid.projection.compiler.callback import CompiledProduct, compile_product
from lifegrid.projection.compiler.capture import Source
from lifegrid.projection.compiler.isolation import Isolation
from lifegrid.projection.compiler.loading import LoadedProduct
from lifegrid.projection.engine.policy import STEP, Policy, lay_out_steps
from lifegrid.projection.product import MOST_SEEN, MOST_STATE, TIMINGS, Product, is_name
from lifegrid.projection.valuation.declaration import RESERVED

# The engine reads these from the terms, so `derive` may replace them.
_REPLACEABLE = ("q", "response_from", "surrender_rates", "surrender_response")
_ENGINE_TERMS = (*_REPLACEABLE, "age", "term", "duration")


class Start(NamedTuple):
    """What a product's plain Python gives for one policy."""

    terms: dict[str, Any]  # those that compiled formulas get
    table: np.ndarray  # the same, by [policy year, term]. What was left out is NaN
    state: Any
    premiums: list[float]  # by step
    unseen: list[str]  # the engine's own names that it has changed, to no effect on the engine


class Setup(NamedTuple):
    """A policy for the engine, with what is needed to follow it in plain Python."""

    policy: Policy
    compiled: CompiledProduct
    terms: dict[str, Any]
    state: Any


def calendar_of(product: Product, months: int) -> Calendar:
    return Calendar(1, 1) if product.monthly else Calendar(12 - months % 12, 12)


def scaled_rates(cell: Cell[Any]) -> list[float]:
    return [min(rate * cell.mortality_scale, 1.0) for rate in cell.table_q]


class PolicyBuilder:
    """Sets up one product's policies. A built-in product is `trusted`, and is spared the guards."""

    def __init__(self, source: Source, trusted: bool) -> None:
        self.loaded, self.trusted = LoadedProduct(source), trusted
        self.product = product = self.loaded.product
        self._isolated: Any = nullcontext if trusted else Isolation(self.loaded).one_policy
        self._numeric = (*_ENGINE_TERMS, *(n for n, given in product.parameters.items() if not given.choices))
        self._at_issue = {name: given.default for name, given in product.parameters.items() if given.in_force}
        self._timings = np.array([TIMINGS.index(when) for _, when, _ in product.present_values.values()], int)

    def start(self, cell: Cell[Any]) -> Start:
        product, given = self.product, cell.parameters
        known = {**vars(given), "duration": given.months / 12, "q": scaled_rates(cell)}
        known["response_from"] = known.get("g") or 0.0
        known |= {name: default for name, default in self._at_issue.items() if known[name] is None}
        terms, months = SimpleNamespace(**known), given.months + self._ends(cell)[:-1]
        with self._isolated(), self.loaded.explaining_errors():
            derived = dict(product.derive(terms)) if product.derive else {}
            vars(terms).update(derived)
            state = product.start(terms)
            if not hasattr(state, "_fields") or not 0 < len(state) <= MOST_STATE:
                raise InputError(f"the product's start must return a NamedTuple of 1 to {MOST_STATE} numbers")
            unseen = [] if self.trusted else _unseen_changes(known, vars(terms))
            numeric = {name: getattr(terms, name) for name in _term_names(self._numeric, tuple(derived))}
            table = _by_policy_year(numeric, derived, given.term)
            premium = product.premium
            premiums = [premium(terms, month) if premium else 0.0 for month in months.tolist()]
        # A table need not reach back to issue, unless the product works from there.
        numbers = (*state, *derived.values())
        if math.isnan(cell.table_q[0]) and any(isinstance(x, float) and math.isnan(x) for x in numbers):
            raise OutsideTable("the mortality table has no rates from issue, which this policy's terms need")
        if not self.trusted and not ((q := table[given.months // 12 :, 0]) * (1 - q) >= 0).all():
            raise InputError("the product's derive gives a q that is not from 0 to 1")
        return Start(numeric, table, state, premiums, unseen)

    def setup(self, cell: Cell[Any], forward: Forward) -> Setup:
        product, given, start, ends = self.product, cell.parameters, self.start(cell), self._ends(cell)
        with self.loaded.explaining_errors():
            state, seen = np.array(start.state, float), len(start.state)
            premiums = np.array(start.premiums, float)
            if product.sees is not None:
                terms = SimpleNamespace(**dict(zip(start.terms, start.table[-1].tolist())))
                if not isinstance(shown := product.sees(terms, start.state), tuple):
                    raise InputError("the product's sees must return a tuple, such as (policy.account,)")
                seen = len(shown)
        if not math.isfinite(premiums.sum()):
            raise InputError(
                "the product's premium must give a number for every month, and 0 where none is due"
            )
        if seen > MOST_SEEN:
            raise InputError(
                f"a rule can see up to {MOST_SEEN} numbers, not {seen}. Give the product a `sees`"
            )
        steps, resumes = np.empty(len(ends) - 1, STEP), np.empty(given.term - given.months // 12 + 1, int)
        lay_out_steps(
            ends,
            given.months,
            start.table[:, 0].copy(),
            premiums,
            np.append(by_year(given.paid_up_rates, given.term), 0.0),
            (given.expense, given.expense_inflation),
            forward,
            steps,
            resumes,
        )
        source, fields = self.loaded.source, start.state._fields
        compiled = compile_product(source, tuple(start.terms), fields, seen, not self.trusted)
        policy = Policy(compiled.callback.address, start.table, state, seen, self._timings, steps, resumes)
        return Setup(policy, compiled, start.terms, start.state)

    def _ends(self, cell: Cell[Any]) -> np.ndarray:
        months = cell.parameters.months
        return _step_ends(calendar_of(self.product, months), 12 * cell.term - months)


def _unseen_changes(before: Mapping[str, Any], after: Mapping[str, Any]) -> list[str]:
    """Which of the engine's own names a product has changed in vain. Raises InputError for `term`."""
    watched = RESERVED - {*_REPLACEABLE}
    if after["surrender_response"] and before["response_from"] == after["response_from"]:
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
            table[:, k] = schedule[-1] if len(schedule) else 0.0
            table[: len(schedule), k] = schedule[:years]
    except InputError:
        raise
    except (TypeError, ValueError) as error:
        raise InputError(
            f"the product's derive must give numbers, or lists of them by year: {error}"
        ) from None
    return table


@lru_cache(maxsize=4096)
def _step_ends(calendar: Calendar, months_left: int) -> np.ndarray:
    return calendar.months((months_left - calendar.first) // calendar.later + 1)
