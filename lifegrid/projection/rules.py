"""What `optimal` does on an anniversary, and the control variate that goes with it.

A rule belongs to an anniversary and a cohort. Cohort 0 still pays its premiums, and cohort i stopped
paying on anniversary i. The rule estimates, from what can be seen then, the gain from each right.

The control variate asks nothing of the product. Over each year, a policy's value moves with the market's
shocks, by amounts that depend on what can be seen. Those amounts are measured on the fitting paths, for a
policy that is held and for one that follows the rules. Shocks have mean 0 given the past, so taking the
moves out leaves every rule's value as it is.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from lifegrid.markets.paths import SHOCKS
from lifegrid.montecarlo.jit import inlined, routine, scratch
from lifegrid.montecarlo.regression import Basis, advantage, expand, polynomials
from lifegrid.montecarlo.sampling import TILE
from lifegrid.projection.policy import Policy, Record
from lifegrid.projection.product import MOST_SEEN

SURRENDER, PAID_UP = range(2)  # the rights
HOLDING, GOING_ON = range(2)  # to maturity, and under the later rules
VARIABLES = 1 + MOST_SEEN  # the one-year rate, and then what the product shows
_DEGREES = (0, 5, 4, 3, 3, 2)  # of the polynomial, by the number of variables that differ between paths
MOST_TERMS = 35
RULE = np.dtype(
    [
        ("offered", "i8", 2),  # by right
        ("count", "i8"),  # of the variables that it uses
        ("variables", "i8", VARIABLES),
        ("frame", "f8", (VARIABLES, 2)),
        ("gains", "f8", (2, MOST_TERMS)),  # by right
        ("moves", "f8", (2, SHOCKS, 1 + VARIABLES)),  # by HOLDING or GOING_ON: linear in the variables
    ]
)


class Bases(NamedTuple):
    """A basis for each number of variables, and room to evaluate one."""

    sizes: np.ndarray
    recipes: np.ndarray
    twins: np.ndarray  # [count, row, column]: the first pair of terms that has the same product
    values: np.ndarray
    state: np.ndarray


@cache
def _recipes() -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    sizes, recipes = [], np.zeros((len(_DEGREES), MOST_TERMS, 2), int)
    twins = np.zeros((len(_DEGREES), MOST_TERMS, MOST_TERMS, 2), int)
    for count, degree in enumerate(_DEGREES):
        recipe = polynomials(count, degree).recipe
        sizes.append(len(recipe))
        recipes[count, : len(recipe)] = recipe
        factors: list[list[int]] = [[]]
        for earlier, variable in recipe[1:].tolist():
            factors.append([*factors[earlier], variable])
        first: dict[tuple[int, ...], tuple[int, int]] = {}
        for row, column in np.argwhere(np.tri(len(recipe))).tolist():
            twins[count, row, column] = first.setdefault(
                tuple(sorted(factors[row] + factors[column])), (row, column)
            )
    return np.array(sizes), recipes, twins


def new_bases() -> Bases:
    values = scratch((MOST_TERMS, TILE))
    values[0] = 1.0
    return Bases(*_recipes(), values, scratch((VARIABLES, TILE)))


@inlined
def basis_of(rule: Record, bases: Bases) -> Basis:
    return Basis(rule.count, bases.recipes[rule.count], bases.values[: bases.sizes[rule.count]])


@inlined
def observe(policy: Policy, lanes: Record, seen: np.ndarray) -> None:
    for lane in range(TILE):
        seen[0, lane] = lanes.rate[lane]
    for k in range(policy.seen):
        for lane in range(TILE):
            seen[1 + k, lane] = lanes.seen[k, lane]


@routine
def look(rule: Record, seen: np.ndarray, bases: Bases) -> None:
    """Evaluate the rule's basis on one tile."""
    for k in range(rule.count):
        variable = rule.variables[k]
        for lane in range(TILE):
            bases.state[k, lane] = seen[variable, lane]
    expand(basis_of(rule, bases), rule.frame, bases.state)


@routine
def choose(rule: Record, bases: Bases, taken: np.ndarray) -> None:
    """After `look`: set taken[right, lane] to 1 where that right gains most and gains anything, else to 0."""
    basis = basis_of(rule, bases)
    for right in range(2):
        advantage(basis, rule.gains[right, : len(basis.values) if rule.offered[right] else 1], taken[right])
    for lane in range(TILE):
        surrender, paid_up = taken[SURRENDER, lane], taken[PAID_UP, lane]
        taken[SURRENDER, lane] = 1.0 if (surrender > 0) & (surrender >= paid_up) else 0.0
        taken[PAID_UP, lane] = 1.0 if paid_up > max(surrender, 0.0) else 0.0


@routine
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


@routine
def moves(rule: Record, which: int, bases: Bases, shocks: np.ndarray, out: np.ndarray) -> None:
    """After `look`: what the next year's shocks add to the policy's value, in money of this anniversary."""
    for lane in range(TILE):
        out[lane] = 0.0
    for term in range(1 + rule.count):
        first, second, third = (
            rule.moves[which, 0, term],
            rule.moves[which, 1, term],
            rule.moves[which, 2, term],
        )
        for lane in range(TILE):
            move = first * shocks[0, lane] + second * shocks[1, lane] + third * shocks[2, lane]
            out[lane] += move * bases.values[term, lane]
