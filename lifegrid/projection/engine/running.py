"""Fit and value one policy: the compiled parts, with the memory that they work in."""

import math
import threading
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from lifegrid.markets.paths import Paths
from lifegrid.montecarlo.jit import compiled, scratch
from lifegrid.montecarlo.sampling import REPLICATES, TILE
from lifegrid.montecarlo.vectors import LANES, store
from lifegrid.projection.compiler.callback import LANE_DATA
from lifegrid.projection.engine.fitting import ANNIVERSARY, FUTURE, SUMS, History, Room, fit
from lifegrid.projection.engine.kernel import COHORT, OWN, ROWS, TALLY, Asked, Work, project
from lifegrid.projection.engine.policy import Policy
from lifegrid.projection.engine.polynomials import MOST_TERMS, VARIABLES, Bases, new_bases
from lifegrid.projection.engine.rules import PAID_UP, RULE, SURRENDER, choose, squeeze

_LONGEST_TERM = 100
_TRIGGER_REACH = 3.0  # standard deviations of the rate. Beyond them a rule has met few paths


class _Memory(threading.local):
    """Each thread keeps its own. Asking the system for new pages would cost as much as the arithmetic."""

    def __init__(self) -> None:
        self.work = Work(
            scratch(1, LANE_DATA),
            scratch(3, TALLY),
            scratch(_LONGEST_TERM, COHORT),
            scratch(1, ROWS),
            new_bases(),
        )
        self.work.rows["ones"] = 1.0
        self.pages = scratch(0, np.uint8)
        self.room = lru_cache(maxsize=512)(self._room)

    def _room(self, dates: int, tiles: int, seen: int, state: int, paid_up: bool) -> Room:
        later = dates if paid_up else 0
        parts = [
            ((dates, tiles), ANNIVERSARY),
            ((dates, tiles, 1 + seen, TILE), np.dtype(float)),
            ((later, tiles), ANNIVERSARY),
            ((later, tiles, 1 + seen, TILE), np.dtype(float)),
            ((later, tiles, 2 + state, TILE), np.dtype(float)),
            ((tiles,), FUTURE),
            ((SUMS, LANES), np.dtype(float)),
            ((MOST_TERMS + 2, MOST_TERMS), np.dtype(float)),
        ]
        ends = np.cumsum([0, *(math.prod(shape) * kind.itemsize for shape, kind in parts)])
        if ends[-1] > len(self.pages):
            self.room.cache_clear()
            self.pages = scratch(int(ends[-1]), np.uint8)
        arrays = [
            self.pages[a:b].view(kind).reshape(shape) for a, b, (shape, kind) in zip(ends, ends[1:], parts)
        ]
        return Room(History(*arrays[:2]), History(*arrays[2:4]), *arrays[4:])


_memory = _Memory()


class FormulaFault(Exception):
    """A formula has failed on one of these paths, given by their places."""

    def __init__(self, paths: Paths, lanes: Any) -> None:
        self.paths, self.places = paths, np.flatnonzero(np.tile(lanes, paths.counted.size // len(lanes)))


def _raise_any_fault(paths: Paths) -> None:
    faults = _memory.work.lanes["faults"][0]
    if math.isnan(faults.sum()):
        failed, faults[:] = np.isnan(faults), 0.0
        raise FormulaFault(paths, failed)


def fitted_rules(policy: Policy, paths: Paths | None, rights: tuple[bool, bool]) -> np.ndarray:
    """By [cohort, anniversary]. With no paths they never exercise."""
    dates = len(policy.resumes) - 1
    rules = np.zeros((dates if rights[PAID_UP] else 1, dates), RULE)
    if paths is not None and dates > 1:
        room = _memory.room(dates, len(paths.dates), policy.seen, len(policy.state), rights[PAID_UP])
        fit(policy, paths, rights, _memory.work.lanes, _memory.work.bases, room, rules)
        _raise_any_fault(paths)
    return rules


def summed_flows(policy: Policy, rules: np.ndarray, paths: Paths, asked: Asked) -> np.ndarray:
    """By [behaviour, DISCOUNTED or NOMINAL, year, flow, replicate]. Without cash flows there is one year."""
    by_year = (2, policy.steps["last_year"][-1] + 1) if asked.cash_flows else (1, 1)
    sums = np.zeros((3, *by_year, OWN + len(policy.timings), REPLICATES))
    project(policy, rules, paths, asked, _memory.work, sums)
    _raise_any_fault(paths)
    if not math.isfinite(sums.sum()):
        raise FormulaFault(paths, ~np.isfinite(sums).reshape(-1, REPLICATES).all(axis=0))
    return sums


@compiled
def _choices(rule: np.ndarray, seen: np.ndarray, bases: Bases, taken: np.ndarray) -> None:
    """`seen` is used up."""
    squeeze(rule[0], seen, seen)
    for lane in range(0, TILE, LANES):
        surrender, paid_up = choose(rule[0], seen, lane, bases)
        store(taken, (SURRENDER, lane), surrender)
        store(taken, (PAID_UP, lane), paid_up)


def decision(rule: Any, seen: Sequence[float]) -> tuple[float, float]:
    """Whether a rule surrenders, and whether it goes paid-up, on one path."""
    lanes, taken = np.repeat(np.array(seen, float)[:, None], TILE, axis=1), np.empty((2, TILE))
    _choices(np.array([rule]), lanes, _memory.work.bases, taken)
    return float(taken[SURRENDER, 0]), float(taken[PAID_UP, 0])


def surrender_triggers(policy: Policy, rules: np.ndarray) -> np.ndarray:
    """By year: the one-year rate above which a paying policy surrenders, with all else at its mean."""
    triggers = np.full(policy.steps["last_year"][-1] + 1, np.nan)
    _triggers(
        policy, rules[0], _memory.work.bases, np.empty((VARIABLES, TILE)), np.empty((2, TILE)), triggers
    )
    return triggers


@compiled
def _triggers(
    policy: Policy, rules: np.ndarray, bases: Bases, seen: np.ndarray, taken: np.ndarray, triggers: np.ndarray
) -> None:
    for anniversary in range(1, len(rules)):
        rule = rules[anniversary]
        if not (rule.offered[SURRENDER] and rule.count and rule.variables[0] == 0):
            continue
        spacing = 2 * _TRIGGER_REACH / rule.frame[0, 1] / (TILE - 1)
        low, found = rule.frame[0, 0] - _TRIGGER_REACH / rule.frame[0, 1], False
        for _ in range(3):  # each round looks between the two rates that the last one found
            for k in range(rule.count):
                for lane in range(TILE):
                    seen[rule.variables[k], lane] = rule.frame[k, 0] if k else low + lane * spacing
            _choices(rules[anniversary:], seen, bases, taken)
            for lane in range(TILE - 2, -1, -1):
                if taken[SURRENDER, lane + 1] > taken[SURRENDER, lane]:
                    low, spacing, found = low + lane * spacing, spacing / (TILE - 1), True
                    break
        if found:
            triggers[policy.steps[policy.resumes[anniversary] - 1].last_year] = low
