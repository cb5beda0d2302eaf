"""Run the compiled engine from Python on a block of policies, with the memory that it works in."""

import math
import threading
from collections.abc import Sequence
from dataclasses import dataclass, replace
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
from lifegrid.projection.engine.fitting import FitWorkspace, History, Rights
from lifegrid.projection.engine.kernel import COHORT, ROWS, SHARES, Workspace
from lifegrid.projection.engine.least_squares import Solver
from lifegrid.projection.engine.many_paths import exercise, value_on_paths
from lifegrid.projection.engine.one_path import value_on_forward_path
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import FORMULAS, SAVED_ROWS, STEP, Policy, policy_at
from lifegrid.projection.engine.rules import DESIGN, MOST_FACTORS, RULE, Rules, rule_number
from lifegrid.projection.engine.sums import FIRST_FLOW, OPTIMAL, ProjectionFlags
from lifegrid.projection.engine.surrender_values import surrender_now
from lifegrid.projection.product import TIMINGS
from lifegrid.solvency import RISKS


class _Memory(threading.local):
    """Each thread keeps its own. Asking the system for new pages would cost as much as the arithmetic."""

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
        """One for each shape and type. They hold whatever was there, and last until the next call."""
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
    """Each array has the policies as its first axis."""

    sums: np.ndarray  # as in engine.sums, with one replicate
    faults: np.ndarray  # not finite where a formula has failed
    choices: np.ndarray  # the anniversaries on which `optimal` goes paid-up and surrenders, or 0


class OnPaths(NamedTuple):
    sums: np.ndarray  # by policy, as in engine.sums
    faults: np.ndarray  # [policy, fitting or valued, lane]: NaN where a formula has failed
    triggers: np.ndarray  # [policy, year]: the one-year rate above which `optimal` surrenders
    rules: Rules  # the last policy's. They last until the engine is next run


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
        """The most that any of them has, counting the year now running as a whole one."""
        return int((self.policies.term[places] - self.policies.months[places] // 12).max())

    def _arguments(self, places: np.ndarray, replicates: int) -> tuple[Any, np.ndarray]:
        """Those that both compiled entry points begin with, and then the empty sums."""
        set_curve(_memory.work.lanes, self.forward)
        by_year = (2, self.years_left(places) + 1) if self.flags.cash_flows else (1, 1)
        items = FIRST_FLOW + max(int(self.formulas["flows"].max()) + 1, len(COMMON_FLOWS))
        sums = scratch((len(places), 3, *by_year, items, replicates))
        return (
            self.formulas,
            self.policies,
            places,
            self.forward,
            self.flags,
            self.rights,
            _memory.work,
        ), sums

    def on_forward_path(self, places: np.ndarray) -> OnForwardPath:
        arguments, sums = replace(self, forward=self.forward.without_volatility())._arguments(places, 1)
        faults, choices = np.zeros((len(places), 1)), np.zeros((len(places), 2), int)
        value_on_forward_path(*arguments, sums, faults, choices)  # type: ignore[call-arg]
        return OnForwardPath(sums, faults, choices)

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
        """`optimal` follows rules fitted on `fitting`; or else one policy's `rules`."""
        (arguments, sums), faults = self._arguments(places, REPLICATES), np.zeros((len(places), 2, TILE))
        years = self.years_left(places)
        triggers = np.full((len(places), years + 1 if self.flags.cash_flows else 0), np.nan)
        fit_work, room_for_rules = self._fit_workspace(years if len(fitting.dates) else 0, fitting)
        rules = rules or room_for_rules
        value_on_paths(*arguments, sums, faults, fitting, valued, fit_work, rules, triggers)  # type: ignore[call-arg]
        return OnPaths(sums, faults, triggers, rules)

    def _fit_workspace(self, years: int, fitting: Paths) -> tuple[FitWorkspace, Rules]:
        tiles, regressors = len(fitting.dates), int(self.formulas["regressors"][0])
        knots = self.effort.knots
        paid_up_years, factors = years if self.rights.paid_up else 0, min(1 + regressors, MOST_FACTORS)
        count = rule_number(years, paid_up_years - 1 if paid_up_years else 0, years)
        coefficients = (fitting.martingales.shape[2], knots * factors, 2 * HALF)
        *histories, saved, values, designs, basis, band, vectors, rules, fitted = _memory.arrays(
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
            ((4, *coefficients), np.float32),
            ((count,), RULE),
            ((count, *coefficients), np.float32),
        )
        paying, paid_up = History(*histories[:2]), History(*histories[2:])
        solver = Solver(band, vectors, knots, self.effort.tolerance)
        work = FitWorkspace(paying, paid_up, saved, values, designs, basis, solver)
        return work, Rules(rules, fitted)


def set_curve(lanes: np.ndarray, forward: Forward) -> None:
    """Give a LANE_DATA record what `period.bond` needs."""
    months = min(len(forward.log_bonds), lanes["log_bonds"].shape[1])
    lanes["log_bonds"][0, :months] = forward.log_bonds[:months]
    lanes["rate_variances"][0, :months] = forward.rate_variances[:months]
    lanes["rate_speed"] = forward.rate_speed


def decision(rules: Rules, number: int, regressors: Sequence[float]) -> tuple[float, float]:
    """Whether a rule surrenders, and whether it goes paid-up, on one path."""
    work = _memory.work
    work.lanes["regressors"][0, : len(regressors)] = np.array(regressors, float)[:, None]
    exercise(rules, number, np.zeros((rules.coefficients.shape[1], TILE, HALF), np.float32), work)
    return float(work.shares["leaving"][OPTIMAL, 0]), float(work.shares["going_paid_up"][OPTIMAL, 0])
