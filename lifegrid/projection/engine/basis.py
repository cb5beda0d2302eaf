"""Choose a rule's index, knots and factors from the fitting paths. Nothing here knows any product.

`regressors` are by [tile, regressor, lane], and `designs` by tile.
"""

import numpy as np

from lifegrid.montecarlo.jit import inlined, routine
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, anywhere, load, spread, total, where, widen
from lifegrid.projection.compiler.callback import CASH_VALUE, MOST_REGRESSORS, RATE
from lifegrid.projection.engine.policy import Record
from lifegrid.projection.engine.rules import BINS, MOST_FACTORS, set_index, set_terms, set_variables

_FEWEST_NONZERO = 24  # paths. A regressor that is 0 on all but fewer cannot be fitted, as with empty accounts
_REACH = 4.5  # standard deviations of the index that its bins cover, on each side
_NEW_VARIANCE = 1e-6  # the least share of its variance that a regressor must add to those before it
# What the index is made to follow. The first has no unit, so where value is in proportion to two amounts, as
# with a ratchet, the index becomes their ratio. The second suits a value that goes by a sum of them.
RELATIVE_GAIN, VALUE = range(2)
BASIS_WORKSPACE = np.dtype(
    [
        ("useful", "i8", MOST_REGRESSORS),  # by regressor: whether it can bear on later payments
        ("directions", "f8", (2, MOST_REGRESSORS)),  # for those two: each regressor's weight in the index
        ("index_target", "i8"),  # which of them is in use
        ("deviations", "f8", MOST_REGRESSORS),  # by variable
        ("centres", "f8", MOST_REGRESSORS + 1),
        ("covariance", "f8", (MOST_REGRESSORS + 1, MOST_REGRESSORS + 1)),
        ("density", "f8", BINS),
    ],
    align=True,
)


@routine
def choose_basis(rule: Record, regressors: np.ndarray, knots: int, designs: np.ndarray, work: Record) -> None:
    """Fill in the rule's basis, and each tile's terms. The designs must hold their targets already."""
    _choose_variables(rule, regressors, work)
    for tile in range(len(designs)):
        set_variables(rule, regressors[tile], designs[tile])
    known = 0.0
    for k in range(rule.variable_count):
        known += abs(work.directions[work.index_target, rule.variables[k]])
    if known == 0:
        find_direction(rule, regressors, designs, work.index_target, work)
    _scale_index(rule, designs, work)
    _place_knots(rule, knots, designs, work.density)
    _choose_factors(rule, regressors, work)
    for tile in range(len(designs)):
        set_terms(rule, regressors[tile], designs[tile])


@inlined
def _choose_variables(rule: Record, regressors: np.ndarray, work: Record) -> None:
    """The useful regressors that differ between paths. Failing those, the cash value."""
    rule.variable_count, paths = 0, len(regressors) * TILE
    for row in range(regressors.shape[1]):
        origin, sums, squares, least = regressors[0, row, 0], spread(0.0), spread(0.0), spread(0.0)
        nonzero = spread(0.0)
        for tile in range(len(regressors)):
            for lane in range(0, TILE, LANES):
                numbers = load(regressors, (tile, row, lane))
                nonzero += where(abs(numbers) > 0, 1, 0)
                sums += numbers - origin
                squares += (numbers - origin) * (numbers - origin)
                least = min(least, numbers)
        offset = total(sums) / paths
        variance = total(squares) / paths - offset * offset
        varies = work.useful[row] and variance > (1e-9 * origin) ** 2 + 1e-200
        varies &= total(nonzero) >= _FEWEST_NONZERO
        rule.means[row], rule.scales[row] = origin + offset, 1 / np.sqrt(variance) if varies else 0.0
        # A logarithm of a number that hardly varies would be mostly rounding.
        rule.in_logs[row] = row != RATE and not anywhere(least < 0) and variance > (1e-3 * origin) ** 2
        if varies and row != CASH_VALUE:
            rule.variables[rule.variable_count] = row
            rule.variable_count += 1
    if rule.variable_count == 0 and rule.scales[CASH_VALUE]:
        rule.variable_count, rule.variables[0] = 1, CASH_VALUE


@routine
def find_direction(
    rule: Record, regressors: np.ndarray, designs: np.ndarray, index_target: int, work: Record
) -> None:
    """Set one of `work.directions` to the slopes of what it follows, on the rule's variables.

    The anniversary before uses it, since by then the hedge has taken most noise out of the targets.
    """
    count, covariance = rule.variable_count, work.covariance
    for row in range(MOST_REGRESSORS):
        work.directions[index_target, row] = 0.0
    if count < 2:
        return
    for tile in range(len(designs)):
        design, cash_values = designs[tile], regressors[tile, CASH_VALUE]
        for lane in range(TILE):
            cash, relative = np.float32(cash_values[lane] / rule.unit), np.float32(0)
            for half in range(2):
                gain = design.targets[half, lane]
                size = abs(cash + gain) + (np.float32(1) if index_target == VALUE else abs(cash))
                relative += (cash + gain if index_target == VALUE else gain) / (size + np.float32(1e-20))
            design.variables[count, lane] = relative
    _covariances(designs, count + 1, work)
    for k in range(count):
        work.deviations[k] = covariance[k, k]
    for k in range(count):
        if not _sweep(covariance, k, count + 1, work.deviations[k]):
            covariance[k, count] = 0.0
    for k in range(count):
        work.directions[index_target, rule.variables[k]] = covariance[k, count]


@routine
def _covariances(designs: np.ndarray, count: int, work: Record) -> None:
    """Put the covariances of the designs' first `count` variables in `work`, and their means."""
    paths = len(designs) * TILE
    for row in range(count):
        for column in range(-1, row + 1):
            sums = spread(0.0)
            for tile in range(len(designs)):
                variables = designs[tile].variables
                for lane in range(0, TILE, LANES):
                    numbers = widen(variables, (row, lane))
                    sums += numbers if column < 0 else numbers * widen(variables, (column, lane))
            if column < 0:
                work.centres[row] = total(sums) / paths
            else:
                covariance = total(sums) / paths - work.centres[row] * work.centres[column]
                work.covariance[row, column] = work.covariance[column, row] = covariance


@inlined
def _sweep(matrix: np.ndarray, pivot: int, size: int, variance: float) -> bool:
    """One step of Gauss-Jordan elimination, unless this variable only repeats those before it."""
    left = matrix[pivot, pivot]
    if not left > _NEW_VARIANCE * variance:
        for column in range(size):
            matrix[pivot, column] = 0.0
        return False
    for column in range(size):
        matrix[pivot, column] /= left
    for row in range(size):
        multiple = matrix[row, pivot] * (row != pivot)
        for column in range(size):
            matrix[row, column] -= multiple * matrix[pivot, column]
    return True


@inlined
def _scale_index(rule: Record, designs: np.ndarray, work: Record) -> None:
    """Set the weights and the origin. With no direction to go by, each variable counts alike."""
    count, spread_out = rule.variable_count, 0.0
    _covariances(designs, count, work)
    for k in range(count):
        work.deviations[k] = np.sqrt(max(work.covariance[k, k], 1e-30))
        spread_out += abs(work.directions[work.index_target, rule.variables[k]])
    for k in range(count if spread_out == 0 else 0):
        work.directions[work.index_target, rule.variables[k]] = 1 / work.deviations[k]
    mean, variance = 0.0, 1e-200
    for k in range(count):
        weight = work.directions[work.index_target, rule.variables[k]]
        mean += weight * work.centres[k]
        for other in range(count):
            variance += (
                weight * work.covariance[k, other] * work.directions[work.index_target, rule.variables[other]]
            )
    scale = BINS / (2 * _REACH * np.sqrt(abs(variance)))
    rule.origin = BINS / 2 - mean * scale
    for k in range(count):
        rule.weights[k] = work.directions[work.index_target, rule.variables[k]] * scale


@inlined
def _place_knots(rule: Record, knots: int, designs: np.ndarray, density: np.ndarray) -> None:
    """Space the knots by the square root of the paths' density, so that the tails get enough of them."""
    for edge in range(BINS):
        density[edge] = 0.0
    for tile in range(len(designs)):
        design = designs[tile]
        set_index(rule, design)
        for lane in range(0, TILE, 2):
            density[
                np.int32(min(max(design.index[lane], np.float32(0)), np.float32(BINS - 1))) & BINS - 1
            ] += 1
    whole = 0.0
    for edge in range(BINS):
        whole += np.sqrt(density[edge])
    knot, so_far = -1, 0.0
    for edge in range(BINS):
        if density[edge] > 0 and knot < knots - 2 and so_far >= whole * (knot + 1) / (knots - 1):
            knot += 1
            rule.knots[knot] = edge
        if density[edge] > 0:
            rule.knots[knot + 1] = edge + 1
        so_far += np.sqrt(density[edge])
    rule.knot_count = knot + 2
    for before in range(knot + 1):
        rule.slopes[before] = 1 / (rule.knots[before + 1] - rule.knots[before])


@inlined
def _choose_factors(rule: Record, regressors: np.ndarray, work: Record) -> None:
    """Take each regressor that adds to those before it, but not the rate if it is most of the index."""
    rows, rate_leads = regressors.shape[1], rule.scales[RATE] > 0
    for k in range(1, rule.variable_count):
        rate_leads &= (
            abs(rule.weights[0]) * work.deviations[0] > 2 * abs(rule.weights[k]) * work.deviations[k]
        )
    count = 0
    for row in range(rows - 1, -1, -1):  # the product's own first, and the rate last
        if rule.scales[row] > 0 and not (row == RATE and rate_leads):
            work.centres[count] = row
            count += 1
    for first in range(count):
        work.covariance[first, first] = 1.0
        for second in range(first):
            correlation = _correlation(rule, regressors, int(work.centres[first]), int(work.centres[second]))
            work.covariance[first, second] = work.covariance[second, first] = correlation
    rule.factor_count = 1
    for k in range(count):
        if rule.factor_count < MOST_FACTORS and _sweep(work.covariance, k, count, 1.0):
            rule.factors[rule.factor_count] = int(work.centres[k])
            rule.factor_count += 1


@inlined
def _correlation(rule: Record, regressors: np.ndarray, first: int, second: int) -> float:
    sums = spread(0.0)
    for tile in range(len(regressors)):
        for lane in range(0, TILE, LANES):
            one = (load(regressors, (tile, first, lane)) - rule.means[first]) * rule.scales[first]
            sums += one * (load(regressors, (tile, second, lane)) - rule.means[second])
    return float(total(sums) * rule.scales[second] / (len(regressors) * TILE))
