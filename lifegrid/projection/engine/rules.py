"""An exercise rule: what `optimal` does on one anniversary, and the hedge of the year that follows.

A rule belongs to an anniversary and a cohort. Cohort 0 still pays its premiums, and cohort i stopped
paying on anniversary i. It estimates next anniversary's value, less today's cash value, as

    Σ hat(index) × factor × martingale × coefficient

- The index is one number made from the regressors. Between knots, hat functions are straight lines in it.
- The factors are 1 and the regressors themselves. They carry the value's scale, and its straight tails.
- The martingales are 1 and the year's `Paths.martingales`, which have mean 0 given the past.

The terms in 1 are the gain from staying. The others are the hedge. It has mean 0 whatever its coefficients,
so taking it out of a value removes noise and adds no bias, and it makes a true dual upper bound.

Coefficients are by [block of martingales, knot and factor, Pair]. A Pair's first half is for a policy that
follows the later rules, and its second for one that is held to maturity. The gain from holding decides
nothing, so where paid-up is offered its place has the gain from that.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.montecarlo.jit import inlined, routine
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import (
    HALF,
    Pair,
    Vector,
    load,
    load_twice,
    spread,
    store,
    store_halves,
    unzip,
    unzip_fours,
    where,
    widen,
    zero_pair,
)
from lifegrid.projection.compiler.callback import CASH_VALUE, MOST_REGRESSORS
from lifegrid.projection.engine.policy import Record

EXERCISING, HOLDING = range(2)  # the halves of a Pair
MOST_FACTORS, MOST_KNOTS, BINS = 8, 48, 128
_LOG_SHIFT = 0.01  # of its mean, added to a regressor before its logarithm is taken, since it may be 0
_FURTHEST = 1000.0  # standard deviations from its mean, beyond which a factor is not extrapolated
_MARGIN = 1e-7  # of the cash value. A smaller gain is rounding
RULE = np.dtype(
    [
        ("offers_surrender", "i8"),
        ("offers_paid_up", "i8"),
        ("only_for_cash", "i8"),  # nothing later is negative, so a surrender for nothing cannot be right
        ("unit", "f8"),  # of money, in which the coefficients are
        ("means", "f8", MOST_REGRESSORS),
        ("scales", "f8", MOST_REGRESSORS),  # one over the standard deviation, or 0 for a constant
        ("in_logs", "i8", MOST_REGRESSORS),  # whether it enters the index by its logarithm
        ("variable_count", "i8"),  # the regressors that the index is made from
        ("variables", "i8", MOST_REGRESSORS),
        ("factor_count", "i8"),  # the first is the constant 1
        ("factors", "i8", MOST_FACTORS),
        ("weights", "f4", MOST_REGRESSORS),  # by variable. With `origin`, they give the index in bins
        ("origin", "f4"),
        ("knot_count", "i8"),
        ("knots", "f4", MOST_KNOTS),  # on the edges of bins
        ("slopes", "f4", MOST_KNOTS),  # one over the distance to the next
    ],
    align=True,
)
# A rule's terms and estimates on one tile of paths.
DESIGN = np.dtype(
    [
        ("variables", "f4", (MOST_REGRESSORS, TILE)),
        ("index", "f4", TILE),
        ("row", "u4", TILE),  # of the coefficients: the first for the knot before the index
        ("hat", "f4", TILE),  # of the knot after it. That of the one before is 1 - hat
        ("factors", "f4", (MOST_FACTORS, TILE)),
        ("weight", "f4", TILE),  # in the fit
        ("targets", "f4", (2, TILE)),
        ("residuals", "f4", (2, TILE)),  # times the weights
        ("gains", "f4", (2, TILE)),  # from staying and not surrendering; from going paid-up and not staying
        ("hedges", "f4", (2, TILE)),
    ],
    align=True,
)


class Rules(NamedTuple):
    """One policy's rules, in the order of `rule_number`; or several policies', along one more axis."""

    rules: np.ndarray  # RULE
    coefficients: np.ndarray  # float32 [rule, block, row, 2 * HALF]


@inlined
def rules_of(several: Rules, number: int) -> Rules:
    return Rules(several.rules[number], several.coefficients[number])


@inlined
def rule_number(years: int, cohort: int, anniversary: int) -> int:
    """A cohort has a rule for each anniversary from its own on. The valuation date is anniversary 0."""
    return cohort * years - cohort * (cohort + 1) // 2 + anniversary


@inlined
def _rough_log2(x: np.float32) -> np.float32:
    """Within 0.01. A float's bits are its logarithm at powers of 2, and a parabola mends the rest."""
    bits = np.float32(x).view(np.int32)
    fraction = np.float32(np.int32(bits & 0x7FFFFF)) * np.float32(2.0**-23)
    bend = np.float32(0.3466) * fraction * (np.float32(1) - fraction)
    return np.float32(np.int32(bits - 0x3F800000)) * np.float32(2.0**-23) + bend


@routine
def set_variables(rule: Record, regressors: np.ndarray, design: Record) -> None:
    """Amounts enter by their logarithms, so that a sum of them can be a ratio such as moneyness."""
    for k in range(rule.variable_count):
        row = rule.variables[k]
        numbers, mean, scale = regressors[row], rule.means[row], rule.scales[row]
        if rule.in_logs[row]:
            scale = 1 / mean
            for lane in range(TILE):
                design.variables[k, lane] = _rough_log2(
                    np.float32(max(numbers[lane] * scale, 0) + _LOG_SHIFT)
                )
        else:
            for lane in range(TILE):
                design.variables[k, lane] = (numbers[lane] - mean) * scale


@routine
def set_index(rule: Record, design: Record) -> None:
    origin = rule.origin
    for lane in range(TILE):
        design.index[lane] = origin
    for k in range(rule.variable_count):
        weight = rule.weights[k]
        for lane in range(TILE):
            design.index[lane] += weight * design.variables[k, lane]


@routine
def set_terms(rule: Record, regressors: np.ndarray, design: Record) -> None:
    """The hats, from the index, and the factors."""
    count, last = rule.factor_count, np.uint32(rule.knot_count - 2)
    for lane in range(0, TILE, 2 * HALF):
        index, knots_passed = load(design.index, lane), zero_pair()
        for knot in range(rule.knot_count - 1):
            knots_passed += min(max((index - rule.knots[np.uintp(knot)]) * rule.slopes[np.uintp(knot)], 0), 1)
        store(design.hat, lane, knots_passed)
    for lane in range(TILE):  # being unsigned keeps a NaN, from a formula that has failed, within the arrays
        before = min(np.uint32(np.int32(design.hat[lane])), last)
        design.row[lane] = before * np.uint32(count)
        design.hat[lane] -= np.float32(np.int32(before))
    for k in range(1, count):
        row = rule.factors[k]
        numbers, mean, scale = regressors[row], rule.means[row], rule.scales[row]
        for lane in range(TILE):
            design.factors[k, lane] = min(max((numbers[lane] - mean) * scale, -_FURTHEST), _FURTHEST)


@inlined
def _loadings(coefficients: np.ndarray, block: int, factors: int, design: Record, lane: int) -> Pair:
    """On one path: the coefficient of each martingale of a block."""
    row = np.intp(design.row[lane])
    before, after = load(coefficients, (block, row)), load(coefficients, (block, row + factors))
    for k in range(1, factors):
        factor = design.factors[np.uintp(k), lane]
        before += factor * load(coefficients, (block, row + k))
        after += factor * load(coefficients, (block, row + factors + k))
    return before + design.hat[lane] * (after - before)


@inlined
def _on_one_path(
    coefficients: np.ndarray, blocks: int, factors: int, martingales: np.ndarray, design: Record, lane: int
) -> tuple[Pair, Pair]:
    """A Pair whose halves begin with the gains, and one whose halves add up to the gains and hedges."""
    first = _loadings(coefficients, 0, factors, design, lane)
    terms = first * load_twice(martingales, (0, lane))
    for block in range(1, blocks):
        terms += _loadings(coefficients, block, factors, design, lane) * load_twice(
            martingales, (block, lane)
        )
    return first, terms


@inlined
def _merged(a: tuple[Pair, Pair], b: tuple[Pair, Pair]) -> tuple[Pair, Pair]:
    """Two rounds of this leave four paths' gains side by side, and likewise the two parts of their sums."""
    evens, odds = unzip(a[1], b[1])
    return unzip(a[0], b[0])[0], evens + odds


@inlined
def _on_four_paths(
    coefficients: np.ndarray, blocks: int, factors: int, martingales: np.ndarray, design: Record, lane: int
) -> tuple[Pair, Pair]:
    earlier = two = zero_pair(), zero_pair()
    for first in range(2):
        one = _on_one_path(coefficients, blocks, factors, martingales, design, lane + 2 * first)
        other = _on_one_path(coefficients, blocks, factors, martingales, design, lane + 2 * first + 1)
        earlier, two = two, _merged(one, other)
    return _merged(earlier, two)


@inlined
def _estimate(
    coefficients: np.ndarray, blocks: int, factors: int, martingales: np.ndarray, design: Record
) -> None:
    for lane in range(0, TILE, HALF):
        first = _on_four_paths(coefficients, blocks, factors, martingales, design, lane)
        second = _on_four_paths(coefficients, blocks, factors, martingales, design, lane + 4)
        gains, sums = unzip_fours(first[0], second[0])[0], unzip_fours(first[1], second[1])
        store_halves(design.gains, lane, gains)
        store_halves(design.hedges, lane, sums[0] + sums[1] - gains)


@routine
def estimate(rule: Record, coefficients: np.ndarray, martingales: np.ndarray, design: Record) -> None:
    """Fill in `design.gains` and `design.hedges`, in the rule's unit."""
    blocks, factors = len(coefficients), rule.factor_count
    if blocks == 1 and factors == 2:  # the usual sizes, as constants, so that their loops are unrolled
        _estimate(coefficients, 1, 2, martingales, design)
    else:
        _estimate(coefficients, blocks, factors, martingales, design)


@inlined
def apply_rule(
    rule: Record, coefficients: np.ndarray, regressors: np.ndarray, martingales: np.ndarray, design: Record
) -> None:
    set_variables(rule, regressors, design)
    set_index(rule, design)
    set_terms(rule, regressors, design)
    estimate(rule, coefficients, martingales, design)


@inlined
def choose(rule: Record, regressors: np.ndarray, design: Record, lane: int) -> tuple[Vector, Vector]:
    """For surrender and for paid-up: 1 where that right gains most, and gains anything. Elsewhere 0."""
    cash, surrender, paid_up = load(regressors, (CASH_VALUE, lane)), spread(0.0), spread(0.0)
    if rule.offers_surrender:
        surrender = -rule.unit * widen(design.gains, (0, lane))
    if rule.only_for_cash:
        surrender = where(cash > 0, surrender, 0)
    if rule.offers_paid_up:
        paid_up = rule.unit * widen(design.gains, (1, lane))
    least = _MARGIN * abs(cash)
    return where((surrender > least) & (surrender >= paid_up), 1, 0), where(
        paid_up > max(surrender, least), 1, 0
    )
