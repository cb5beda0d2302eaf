"""Run one batch of policies through the engine, on one market."""

from collections.abc import Iterator
from itertools import permutations

import numpy as np

from lifegrid.contract import Cells
from lifegrid.errors import InputError
from lifegrid.markets.outside import halves
from lifegrid.markets.paths import NO_PATHS, Paths
from lifegrid.montecarlo.sampling import REPLICATES, Chunk, PairwiseSum, chunks, uneven_means
from lifegrid.projection.cash_flows import cash_flows
from lifegrid.projection.compiler.period_use import fields_read
from lifegrid.projection.engine.fitting import Rights
from lifegrid.projection.engine.rules import Rules
from lifegrid.projection.engine.running import OnPaths, Projection, formulas_of
from lifegrid.projection.engine.sums import HOLD, OBSERVED, OPTIMAL, ProjectionFlags
from lifegrid.projection.valuation.batches import Batch, BatchBuilder
from lifegrid.projection.valuation.market import Horizon, Market
from lifegrid.projection.valuation.variables import BEHAVIOURS, RIGHTS

_SUMS_AT_ONCE = 200_000  # numbers, so that they stay in the processor's cache


class FormulaFault(Exception):
    """A formula has failed for one policy of a batch, on some of these paths or else on the forward path."""

    def __init__(self, place: int, paths: Paths | None = None, lanes: np.ndarray | None = None) -> None:
        self.place, self.paths, self.suspects = place, paths, [0]
        if paths is not None and lanes is not None:
            self.suspects = np.flatnonzero(np.tile(lanes, paths.counted.size // len(lanes))).tolist()


class BatchRun:
    """One batch on one market. Methods take the `places` of some policies, and may raise FormulaFault."""

    def __init__(self, builder: BatchBuilder, batch: Batch, market: Market, cells: Cells) -> None:
        self.builder, self.batch, self.market, self.product = builder, batch, market, builder.product
        self.compiled, self.flows = builder.compiled(batch), cash_flows(builder.product)
        hold, observed, optimal = (name in cells.outputs["behaviours"] for name in BEHAVIOURS)
        may_surrender = self.product.on_surrender is not None
        may_stop = may_surrender and self.product.may_go_paid_up
        self.rights = Rights(
            *(may and name in cells.outputs["rights"] for may, name in zip((may_surrender, may_stop), RIGHTS))
        )
        self.flags = ProjectionFlags(
            hold=hold or optimal,
            observed=observed,
            optimal=optimal and any(self.rights),
            may_surrender=may_surrender,
            may_go_paid_up=may_stop,
            cash_flows=cells.outputs["cash_flows"],
        )
        self.effort = market.effort(self.product.monthly, self.rights.paid_up)
        formulas = formulas_of(self.compiled, batch.seen)
        self.projection = Projection(
            formulas, batch.policies, market.forward, self.flags, self.rights, self.effort
        )

    def exact_behaviours(self) -> np.ndarray:
        """By [policy, behaviour]: whether its payments are the same on all paths, or it is not asked for."""
        policies, read = self.batch.policies, fields_read(self.builder.loaded.source)
        exact = np.full(
            (len(policies.term), 3), not (self.market.portfolio_moves and "portfolio_return" in read)
        )
        if self.market.rates_move:
            response = policies.terms[:, :, list(self.batch.terms).index("surrender_response")]
            responds = ((response != 0) & (np.arange(response.shape[1]) < policies.term[:, None])).any(axis=1)
            exact &= (read.isdisjoint({"rate", "bond"}) & ~(responds & ("lapse_rate" in read)))[:, None]
            exact[:, OBSERVED] &= ~(responds & self.flags.may_surrender & self.flags.observed)
            exact[:, OPTIMAL] &= not self.flags.optimal
        return exact

    def on_forward_path(self, places: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The engine's sums on the forward-rate path, and `optimal`'s choices there."""
        sums, faults, choices = self.projection.on_forward_path(places)
        if not np.isfinite(each := faults[:, 0] + sums.reshape(len(sums), -1).sum(axis=1)).all():
            raise FormulaFault(int(places[np.isfinite(each).argmin()]))
        return sums, choices

    def surrender_values(self, places: np.ndarray) -> np.ndarray:
        """As `Projection.surrender_values`. Raises InputError if any is not a number."""
        if not np.isfinite(paid := self.projection.surrender_values(places)).all():
            raise InputError(
                f"the product {self.product.name} gives no surrender value on the valuation date. "
                "Totals, a mass lapse and surrender_value need one"
            )
        return paid

    def groups(self, places: np.ndarray, replicates: int) -> Iterator[np.ndarray]:
        """Split `places` into the engine's calls. On many paths, policies of a call share anniversaries."""
        numbers = 30 * replicates * (2 * self.projection.years_left(places) if self.flags.cash_flows else 1)
        shared = replicates == 1 or (self.product.monthly and not self.flags.optimal)
        offsets, size = (
            self.batch.policies.months[places] % (1 if shared else 12),
            max(_SUMS_AT_ONCE // numbers, 1),
        )
        for offset in np.flatnonzero(np.bincount(offsets)):
            own = places[offsets == offset]
            yield from (own[first : first + size] for first in range(0, len(own), size))

    def paths(self, places: np.ndarray, which: Chunk | range, fitting: bool = False) -> Paths:
        months, term = self.batch.policies.months[places], self.batch.policies.term[places]
        longest = (12 * term - months).argmax()
        horizon = Horizon(
            self.product.monthly, int(12 - months[longest] % 12), int(term[longest] - months[longest] // 12)
        )
        return self.market.paths(horizon, which, self.effort.blocks * self.flags.optimal, fitting)

    def on_paths(
        self, places: np.ndarray, valued: Paths, rules: Rules | None = None, fitted_on: range | None = None
    ) -> OnPaths:
        """With no `rules`, `optimal` fits its own: on some outside scenarios, or on paths of their own."""
        fitting = NO_PATHS
        if self.flags.optimal and rules is None:
            fitting = self.paths(
                places, Chunk(0, 0, self.effort.paths) if fitted_on is None else fitted_on, True
            )
        found = self.projection.on_paths(places, valued, fitting, rules)
        if not np.isfinite(found.faults.sum() + found.sums.sum()):
            for place, faults, sums in zip(
                places.tolist(), np.isnan(found.faults).swapaxes(0, 1), found.sums
            ):
                in_sums = ~np.isfinite(sums).reshape(-1, REPLICATES).all(axis=0)
                for paths, lanes in ((fitting, faults[0]), (valued, faults[1]), (valued, in_sums)):
                    if lanes.any():
                        raise FormulaFault(place, paths, lanes)
        return found

    def sums(self, places: np.ndarray, start: int, stop: int, rules: Rules | None = None) -> OnPaths:
        """Sum a range of lifegrid's own paths. `optimal` needs `rules`, unless the range is in one chunk."""
        sums = PairwiseSum()
        for chunk in chunks(start, stop):
            found = self.on_paths(places, self.paths(places, chunk), rules)
            sums.add(found.sums)
        return found._replace(sums=sums.total())

    def means_on_scenarios(self, places: np.ndarray) -> OnPaths:
        """`optimal` is fitted on each half of the scenarios, and valued on the other."""
        scenarios = self.market.scenarios
        assert scenarios is not None
        sums, counts, whole = np.zeros(1), np.zeros(REPLICATES), range(scenarios.count)
        for fitted_on, valued in permutations(halves(scenarios)) if self.flags.optimal else [(whole, whole)]:
            found = self.on_paths(places, paths := self.paths(places, valued), fitted_on=fitted_on)
            sums = sums + found.sums
            counts += paths.counted.reshape(-1, REPLICATES).sum(axis=0)
        return found._replace(sums=uneven_means(sums, counts))


def put_in_exact(means: np.ndarray, exact: np.ndarray, on_forward_path: np.ndarray) -> None:
    """Replace simulated behaviours by their exact means. `optimal` keeps its difference from `hold`."""
    held = exact[:, HOLD]
    means[held, OPTIMAL] += on_forward_path[held, HOLD] - means[held, HOLD]
    for behaviour in (HOLD, OBSERVED):
        means[exact[:, behaviour], behaviour] = on_forward_path[exact[:, behaviour], behaviour]
