"""What `optimal` does on an anniversary, and the control variate that goes with it.

A rule belongs to an anniversary and a cohort. Cohort 0 still pays its premiums, and cohort i stopped
paying on anniversary i. The rule estimates the gain from each right, by a polynomial in what it sees.

The control variate asks nothing of the product. Over each year, a policy's value moves with the market's
shocks, by amounts that depend on what can be seen. Those amounts are measured on the fitting paths, for a
policy that is held and for one that follows the rules. Shocks have mean 0 given the past, so taking the
moves out leaves every rule's value as it is.

`seen` is one tile's [variable, lane], and `lane` is where a Vector starts in it.
"""

import numpy as np

from lifegrid.markets.paths import SHOCKS
from lifegrid.montecarlo.jit import inlined
from lifegrid.montecarlo.regression import squeezed
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, Vector, load, spread, store, where
from lifegrid.projection.engine.policy import Policy, Record
from lifegrid.projection.engine.polynomials import MOST_TERMS, VARIABLES, Bases, evaluate, set_factors

SURRENDER, PAID_UP = range(2)  # the rights
HOLDING, GOING_ON = range(2)  # to maturity, and under the later rules
RULE = np.dtype(
    [
        ("offered", "i8", 2),  # by right
        ("count", "i8"),  # of the variables that differ between paths. Only those are used
        ("variables", "i8", VARIABLES),
        ("frame", "f8", (VARIABLES, 2)),  # their centres and scales
        ("gains", "f8", (2, MOST_TERMS)),  # by right
        ("moves", "f8", (2, SHOCKS, 1 + VARIABLES)),  # by HOLDING or GOING_ON: linear in the variables
    ]
)


@inlined
def squeeze(rule: Record, seen: np.ndarray, variables: np.ndarray) -> None:
    """Put the rule's own variables into the first rows of `variables`, which may be `seen` itself."""
    for k in range(rule.count):
        centre, scale, row = rule.frame[k, 0], rule.frame[k, 1], rule.variables[k]
        for lane in range(0, TILE, LANES):
            store(variables, (k, lane), squeezed(load(seen, (row, lane)), centre, scale))


@inlined
def choose(rule: Record, variables: np.ndarray, lane: int, bases: Bases) -> tuple[Vector, Vector]:
    """For surrender and for paid-up: 1 where that right gains most, and gains anything. Elsewhere 0."""
    basis = bases.of_count[rule.count]
    set_factors(basis, basis.factors, variables, lane, bases.factors)
    x, surrender, paid_up = load(variables, (0, lane)), spread(0.0), spread(0.0)
    if rule.offered[SURRENDER]:
        surrender = evaluate(basis, rule.gains[SURRENDER], x, bases.factors)
    if rule.offered[PAID_UP]:
        paid_up = evaluate(basis, rule.gains[PAID_UP], x, bases.factors)
    return where((surrender > 0) & (surrender >= paid_up), 1, 0), where(paid_up > max(surrender, 0), 1, 0)


@inlined
def year_of_shocks(policy: Policy, anniversary: int, shocks: np.ndarray, total: np.ndarray) -> None:
    """One tile's shocks, summed from this anniversary to the next, and scaled to a variance of 1."""
    first, stop = policy.resumes[anniversary], policy.resumes[anniversary + 1]
    scale = 1 / np.sqrt(stop - first)
    for shock in range(SHOCKS):
        for lane in range(TILE):
            total[shock, lane] = scale * shocks[first, shock, lane]
        for step in range(first + 1, stop):
            for lane in range(TILE):
                total[shock, lane] += scale * shocks[step, shock, lane]


@inlined
def move(rule: Record, which: int, variables: np.ndarray, shocks: np.ndarray, lane: int) -> Vector:
    """What the next year's shocks add to the policy's value, in money of this anniversary."""
    moved = spread(0.0)
    for shock in range(SHOCKS):
        size = spread(rule.moves[which, shock, 0])
        for k in range(rule.count):
            size += rule.moves[which, shock, 1 + k] * load(variables, (k, lane))
        moved += size * load(shocks, (shock, lane))
    return moved
