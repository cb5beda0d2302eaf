"""Run the compiled engine from Python on a block of policies, with the memory that it works in."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from lifegrid.markets.bonds import LONGEST_MONTHS
from lifegrid.markets.paths import NO_PATHS, Forward, Paths
from lifegrid.montecarlo.jit import scratch
from lifegrid.montecarlo.sampling import REPLICATES, TILE
from lifegrid.montecarlo.vectors import HALF
from lifegrid.projection.cash_flows import COMMON_FLOWS, Kind, cash_flows
from lifegrid.projection.compiler.callback import FIRST_SEEN, LANE_DATA, CompiledProduct
from lifegrid.projection.engine.basis import BASIS_WORKSPACE
from lifegrid.projection.engine.capital import RECORDED, CapitalWorkspace, sum_rises
from lifegrid.projection.engine.decisions import exercise, find_triggers
from lifegrid.projection.engine.fitting import FitWorkspace, History, Rights, fit
from lifegrid.projection.engine.kernel import project
from lifegrid.projection.engine.least_squares import Solver
from lifegrid.projection.engine.one_path import value_on_forward_path
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import FORMULAS, SAVED_ROWS, STEP, Policy, policy_at
from lifegrid.projection.engine.rules import DESIGN, MOST_FACTORS, RULE, Rules, rule_number, rules_of
from lifegrid.projection.engine.sums import FIRST_FLOW, OPTIMAL, ProjectionFlags
from lifegrid.projection.engine.surrender_values import surrender_now
from lifegrid.projection.engine.workspace import COHORT, ROWS, SHARES, Workspace
from lifegrid.projection.product import TIMINGS
from lifegrid.solvency import RISKS

_RULE_BYTES_AT_ONCE = 2_000_000  # so that rules stay in the processor's cache until they are used


class _Memory(threading.local):
    """The engine's memory, which each thread reuses. New pages would cost as much as the arithmetic."""

    def __init__(self) -> None:
        self.work = Workspace(
            scratch(1, LANE_DATA),
            scratch(3, SHARES),
            scratch(LONGEST_MONTHS // 12, COHORT),
            scratch(1, ROWS),
            scratch(1, DESIGN),
            scratch(LONGEST_MONTHS, STEP),
            scratch(LONGEST_MONTHS // 12, int),
        )
        self.work.rows["ones"] = 1.0
        self.pages = scratch(0, np.uint8)

    def arrays(self, *parts: tuple[tuple[int, ...], Any]) -> list[np.ndarray]:
        """An uninitialised array for each shape and type. They last until the next call."""
        sizes = [math.prod(shape) * np.dtype(kind).itemsize for shape, kind in parts]
        starts = np.cumsum([0, *(-(-size // 64) * 64 for size in sizes)]).tolist()
        if starts[-1] > len(self.pages):
            self.pages = scratch(starts[-1], np.uint8)
        return [
            self.pages[start : start + size].view(kind).reshape(shape)
            for start, size, (shape, kind) in zip(starts, sizes, parts)
        ]


_memory = _Memory()


def formulas_of(compiled: CompiledProduct, seen: int) -> np.ndarray:
    """One FORMULAS record. `seen` counts the numbers that the product shows to a rule."""
    product, formulas = compiled.loaded.product, np.zeros(1, FORMULAS)
    formulas["address"], formulas["monthly"] = compiled.callback.address, product.monthly
    formulas["regressors"], formulas["sees_state"] = FIRST_SEEN + seen, product.sees is None
    for timing, when in enumerate(TIMINGS):
        own = sorted((f.kind, k) for k, f in enumerate(cash_flows(product)) if f.when == when and f.formula)
        formulas["flows"][0, timing, : len(own)] = [k for _, k in own]
        formulas["counts"][0, timing] = [sum(kind <= last for kind, _ in own) for last in Kind]
    return formulas


class Effort(NamedTuple):
    """How finely `optimal`'s rules are fitted."""

    paths: int
    knots: int
    blocks: int  # of martingales
    tolerance: float  # the share of the residuals' squares that a further pass must remove


class OnForwardPath(NamedTuple):
    """The engine's results on the forward-rate path, by policy."""

    sums: np.ndarray  # as in engine.sums, with one replicate
    faults: np.ndarray  # not finite where a formula has failed
    choices: np.ndarray  # the anniversaries on which `optimal` goes paid-up and surrenders, or 0


class OnPaths(NamedTuple):
    """The engine's results on many paths."""

    sums: np.ndarray  # by policy, as in engine.sums
    faults: np.ndarray  # [fitting or valued, policy, lane]: NaN where a formula has failed
    triggers: np.ndarray  # [policy, year]: the one-year rate above which `optimal` surrenders
    rules: Rules  # of the last few policies. They last until the engine is next run


@dataclass(frozen=True)
class Projection:
    """A block of one product's policies, on one curve. `places` say which of them to value."""

    formulas: np.ndarray
    policies: Policies
    forward: Forward
    flags: ProjectionFlags
    rights: Rights
    effort: Effort

    def policy(self, place: int) -> Policy:
        """One policy with its steps, for plain Python to follow."""
        steps, first_steps = np.zeros(LONGEST_MONTHS, STEP), np.zeros(LONGEST_MONTHS // 12, int)
        return policy_at(
            self.formulas.view(np.recarray), self.policies, place, self.forward, steps, first_steps
        )

    def years_left(self, places: np.ndarray) -> int:
        """The most years that any of these policies has left, with the year now running as a whole one."""
        return int((self.policies.term[places] - self.policies.months[places] // 12).max())

    def _empty_sums(self, places: np.ndarray, replicates: int) -> np.ndarray:
        by_year = (2, self.years_left(places) + 1) if self.flags.cash_flows else (1, 1)
        items = FIRST_FLOW + max(int(self.formulas["flows"].max()) + 1, len(COMMON_FLOWS))
        return scratch((len(places), 3, *by_year, items, replicates))

    def on_forward_path(self, places: np.ndarray) -> OnForwardPath:
        forward, work, count = self.forward.without_volatility(), _memory.work, len(places)
        found = OnForwardPath(self._empty_sums(places, 1), np.zeros((count, 1)), np.zeros((count, 2), int))
        set_curve(work.lanes, forward)
        value_on_forward_path(
            self.formulas, self.policies, places, forward, self.flags, self.rights, work, *found
        )
        return found

    def surrender_values(self, places: np.ndarray) -> np.ndarray:
        """By [without or with the insurer's costs, policy], on the valuation date."""
        paid = np.zeros((2, len(places)))
        set_curve(_memory.work.lanes, self.forward)
        surrender_now(self.formulas, self.policies, places, self.forward, _memory.work.lanes, paid)
        return paid

    def rises(self, places: np.ndarray, paths: Paths) -> np.ndarray:
        """The sums of `capital.sum_rises`, by [policy, risk, year, replicate]."""
        width, replicates = (TILE, REPLICATES) if len(paths.dates) else (1, 1)
        years = self.years_left(places)
        steps = years * (12 if self.formulas["monthly"][0] else 1)
        shapes = (2, steps, RECORDED, width), (steps, 3), (years, len(RISKS) + 1, width), (steps, replicates)
        own = CapitalWorkspace(*_memory.arrays(*((shape, float) for shape in shapes)))
        rises = scratch((len(places), len(RISKS), years, replicates))
        set_curve(_memory.work.lanes, self.forward)
        sum_rises(
            self.formulas, self.policies, places, self.forward, self.flags, paths, _memory.work, own, rises
        )
        _memory.work.lanes["faults"] = 0.0  # the policies' own valuation has reported any
        return rises

    def on_paths(
        self,
        places: np.ndarray,
        valued: Paths = NO_PATHS,
        fitting: Paths = NO_PATHS,
        rules: Rules | None = None,
    ) -> OnPaths:
        """Sum the paths `valued`. `optimal` follows rules fitted on `fitting`, or else those given."""
        sums, faults = self._empty_sums(places, REPLICATES), np.zeros((2, len(places), TILE))
        years, work, fits = self.years_left(places), _memory.work, len(fitting.dates) > 0
        triggers = np.full((len(places), years + 1 if self.flags.cash_flows else 0), np.nan)
        fit_work, room_for_rules = self._fit_workspace(len(places), years if fits else 0, fitting)
        rules = rules or room_for_rules
        set_curve(work.lanes, self.forward)
        for first in range(0, len(places), len(rules.rules)):
            own = slice(first, first + len(rules.rules))
            block = self.formulas, self.policies, places[own], self.forward
            if fits:
                fit(*block, fitting, self.rights, work, fit_work, rules, faults[0, own])
            if fits and self.flags.cash_flows:
                find_triggers(*block, fitting.martingales[0, 0], work, rules, triggers[own])
            project(*block, valued, self.flags, work, rules, sums[own], faults[1, own])
        return OnPaths(sums, faults, triggers, rules)

    def _fit_workspace(self, policies: int, years: int, fitting: Paths) -> tuple[FitWorkspace, Rules]:
        """Memory for fitting, and for the rules of as many of so many policies as are taken at once."""
        tiles, regressors = len(fitting.dates), int(self.formulas["regressors"][0])
        knots = self.effort.knots
        paid_up_years, factors = years if self.rights.paid_up else 0, min(1 + regressors, MOST_FACTORS)
        count = rule_number(years, paid_up_years - 1 if paid_up_years else 0, years)
        coefficients = (fitting.martingales.shape[2], knots * factors, 2 * HALF)
        rule_bytes = count * (RULE.itemsize + 4 * math.prod(coefficients))
        at_once = min(policies, 1 + _RULE_BYTES_AT_ONCE // max(rule_bytes, 1))
        *histories, saved, values, designs, basis, band, vectors, order, ends, rules, fitted = _memory.arrays(
            *(
                ((dates, tiles, rows, TILE), float)
                for dates in (years, paid_up_years)
                for rows in (3, regressors)
            ),
            ((paid_up_years, tiles, SAVED_ROWS + self.policies.state.shape[1], TILE), float),
            ((tiles, 2, TILE), float),
            ((tiles,), DESIGN),
            ((1,), BASIS_WORKSPACE),
            ((knots * factors, 2 * factors), float),
            ((3, *coefficients), np.float32),
            ((tiles * TILE,), np.uint32),
            ((knots * factors,), int),
            ((at_once, count), RULE),
            ((at_once, count, *coefficients), np.float32),
        )
        paying, paid_up = History(*histories[:2]), History(*histories[2:])
        solver = Solver(band, vectors, order, ends, knots, self.effort.tolerance)
        work = FitWorkspace(paying, paid_up, saved, values, designs, basis, solver)
        return work, Rules(rules, fitted)


def set_curve(lanes: np.ndarray, forward: Forward) -> None:
    """Give a LANE_DATA record what `period.bond` needs."""
    months = min(len(forward.log_bonds), lanes["log_bonds"].shape[1])
    lanes["log_bonds"][0, :months] = forward.log_bonds[:months]
    lanes["rate_variances"][0, :months] = forward.rate_variances[:months]
    lanes["rate_speed"] = forward.rate_speed


def decision(rules: Rules, number: int, regressors: Sequence[float]) -> tuple[float, float]:
    """Whether a rule of the first policy surrenders, and whether it goes paid-up, on one path."""
    work, rules = _memory.work, rules_of(rules, 0)
    work.lanes["regressors"][0, : len(regressors)] = np.array(regressors, float)[:, None]
    exercise(rules, number, np.zeros((rules.coefficients.shape[1], TILE, HALF), np.float32), work)
    return float(work.shares["leaving"][OPTIMAL, 0]), float(work.shares["going_paid_up"][OPTIMAL, 0])
