"""The market of some cells, lifegrid's own or outside scenarios, and the paths that it gives a policy."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple

from lifegrid.inputs.scenarios import ScenarioSet
from lifegrid.markets.assumptions import Assumptions
from lifegrid.markets.martingales import with_estimated_martingales, with_own_martingales
from lifegrid.markets.outside import implied_forward, outside
from lifegrid.markets.paths import Calendar, Forward, Paths
from lifegrid.markets.simulated import forward_of, simulated
from lifegrid.montecarlo.draws import FIT, Stream
from lifegrid.montecarlo.sampling import CHUNK, Chunk, Simulation, whole_tiles
from lifegrid.projection.engine.running import Effort
from lifegrid.projection.valuation.declaration import MARKET


class Horizon(NamedTuple):
    """The dates that some policies need. They have their anniversaries on the same ones."""

    monthly: bool
    first: int  # months to the first anniversary
    years: int  # the most that any has left, counting the year now running

    @property
    def calendar(self) -> Calendar:
        return Calendar(1, 1) if self.monthly else Calendar(self.first, 12)

    @property
    def steps(self) -> int:
        return self.first + 12 * (self.years - 1) if self.monthly else self.years


@dataclass(frozen=True)
class Market:
    given: Mapping[str, Any]  # the parameters of MARKET, and `scenarios`
    simulation: Simulation

    @property
    def scenarios(self) -> ScenarioSet | None:
        return self.given["scenarios"]

    @cached_property
    def assumptions(self) -> Assumptions:
        given = {name: self.given[name] for name in MARKET}
        given["sigma"] = given["sigma"] or 0.0  # a product with no portfolio needs none
        return Assumptions(**given)

    @property
    def forward(self) -> Forward:
        return forward_of(self.assumptions) if self.scenarios is None else implied_forward(self.scenarios)

    @property
    def rates_move(self) -> bool:
        if self.scenarios is None:
            return self.assumptions.rates_move
        return self.scenarios.rate is not None or self.scenarios.deflators_differ

    @property
    def portfolio_moves(self) -> bool:
        return self.scenarios is not None or self.rates_move or self.assumptions.sigma > 0

    def effort(self, monthly: bool, paid_up: bool) -> Effort:
        """How finely to fit. It grows with the valued paths, so that the shortfall falls with the error."""
        if self.scenarios is not None:
            paths = self.scenarios.count // 2
            return Effort(paths, round(min(max(paths**0.5 / 4, 3), 24)), 1, 0.003)
        # Monthly steps make valuing dear beside fitting, and paid-up's gain is the difference of two fits.
        # Moving rates smooth a value, so that fewer paths and knots will do.
        times = 4 if monthly else 2 if paid_up or not self.rates_move else 1
        paths = min(max(whole_tiles(self.simulation.paths // 4), 1024) * times, CHUNK)
        knots = round(paths**0.5 / (4 if self.rates_move or monthly else 3))
        blocks = 2 if paths == CHUNK and self.rates_move else 1
        return Effort(paths, knots, blocks, 0.05 if paths == 1024 else 0.003)

    def paths(self, horizon: Horizon, which: Chunk | range, blocks: int = 0, fitting: bool = False) -> Paths:
        """A chunk of lifegrid's own, or a range of outside scenarios, with so many blocks of martingales."""
        _, first, years = horizon
        if isinstance(which, range):
            assert self.scenarios is not None
            paths = outside(self.scenarios, which, horizon.calendar, horizon.steps)
            if not blocks:
                return paths
            return with_estimated_martingales(paths, self.scenarios, which, horizon.calendar, first, years)
        seed = self.simulation.seed
        stream = Stream(seed, "sobol", FIT) if fitting else Stream(seed, self.simulation.sampling)
        if not blocks:
            return simulated(self.assumptions, horizon.calendar, horizon.steps, stream, which)
        return with_own_martingales(self.assumptions, horizon.calendar, first, years, stream, which, blocks)
