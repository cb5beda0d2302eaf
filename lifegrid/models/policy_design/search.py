"""The designs that a cell's ranges allow, and the two ways of searching them."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import differential_evolution, minimize

from lifegrid.cell_by_cell import Cell
from lifegrid.models.policy_design.declaration import Parameters, Range
from lifegrid.parameters.kinds import by_year

Score = Callable[[np.ndarray], np.ndarray]  # of points in the unit cube, by [point, dimension]
_BATCH = 4096


class Designs:
    """Maps the unit cube onto the allowed designs, so that uniform points give uniform designs."""

    def __init__(self, cell: Cell[Parameters]) -> None:
        self.alpha, self.g, self.term = cell.parameters.alpha, cell.parameters.g, cell.term
        self.free_rates = 0
        if isinstance(self.g, Range):
            self.free_rates = 1 if self.g.multiples else self.g.periods(cell.term)
        self.dimensions = self.free_rates + isinstance(self.alpha, Range)

    def at(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The designs at these points of the unit cube: alpha by design, and g by design and year."""
        if isinstance(self.alpha, Range):
            alpha = _between(self.alpha.low, self.alpha.high, points[:, -1])
        else:
            alpha = np.full(len(points), self.alpha)
        if not isinstance(self.g, Range):
            return alpha, np.broadcast_to(by_year(self.g, self.term), (len(points), self.term))
        rates = _between(*self.g.first_bounds(self.term), np.sort(points[:, : self.free_rates], axis=1))
        if self.g.multiples:
            rates = rates * np.array(self.g.multiples)
        return alpha, np.repeat(rates, self.g.every or self.term, axis=1)[:, : self.term]

    def corners(self) -> np.ndarray:
        """Guarantees that jump from lowest to highest in some period, at either end of alpha."""
        jumps = np.triu(np.ones((self.free_rates + 1, self.free_rates)))
        if not isinstance(self.alpha, Range):
            return jumps
        return np.vstack([np.column_stack([jumps, np.full(len(jumps), end)]) for end in (0.0, 1.0)])


def _between(low: float, high: float, share: np.ndarray) -> np.ndarray:
    return low * (1 - share) + high * share


def soft_search(score: Score, designs: Designs, samples: int, seed: int) -> np.ndarray:
    """The paper's method: the best of so many uniform samples."""
    generator, best = np.random.default_rng(seed), np.empty((0, designs.dimensions))
    for start in range(0, samples, _BATCH):
        points = np.vstack([best, generator.random((min(_BATCH, samples - start), designs.dimensions))])
        best = points[[score(points).argmax()]]
    return best[0]


def exact_search(score: Score, designs: Designs) -> np.ndarray:
    """Differential evolution from the corners and the best of a sample, then a local polish.

    Profit has kinks and several peaks, often at corners, so a gradient method alone would not do.
    """
    generator = np.random.default_rng(0)  # the optimum is the same for every study's seed
    sample = generator.random((_BATCH, designs.dimensions))
    start = np.vstack([designs.corners(), sample[np.argsort(-score(sample))[:32]], sample[:32]])
    bounds = [(0.0, 1.0)] * designs.dimensions
    found = differential_evolution(
        lambda points: -score(points.T),
        bounds,
        init=start,
        rng=generator,
        maxiter=300,
        tol=1e-10,
        polish=False,
        vectorized=True,
        updating="deferred",
    ).x
    polished = minimize(lambda point: -score(point[None])[0], found, bounds=bounds, method="L-BFGS-B").x
    # A corner goes first, so that it wins a tie with a point that is a rounding error away from it.
    finalists = np.vstack([designs.corners(), polished, found])
    scores = score(finalists)
    return np.asarray(finalists[np.argmax(scores >= scores.max() - 1e-13 * abs(scores.max()))])
