"""Fit one rule's coefficients by weighted least squares, with conjugate gradients.

There may be a thousand coefficients, too many for normal equations at each anniversary. But the martingales
are orthonormal and independent of the past, so those equations are nearly one small banded matrix, of hats
and factors, repeated for each martingale. With that as the preconditioner a few passes are enough.

A small penalty on the differences between neighbouring knots holds the coefficients where paths are few.
"""

from typing import NamedTuple

import numpy as np

from lifegrid.montecarlo.jit import inlined, routine
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import (
    HALF,
    Pair,
    add_to,
    fill_halves,
    first_of_halves,
    half_totals,
    load,
    load_twice,
    store,
    zero_pair,
)
from lifegrid.projection.engine.policy import Record
from lifegrid.projection.engine.rules import estimate

_TILE = np.uint64(TILE)  # unsigned, so that dividing by it is a shift
_MOST_PASSES = 25
_LONGEST_STEP = 20  # the right one is near 1. Rounding could make it endless, once nothing is left to fit
# The square of a difference between neighbouring knots counts as so many paths' residuals. Hedges are held
# more firmly than gains: one that is wrong in a tail adds much noise, and smoothing one adds no bias.
_PENALTY, _ON_GAINS = 3.0, 0.5
_RIDGE = 0.003  # likewise on a coefficient itself, so that one which no path settles stays small
_PENALTIES = np.full((2, 2 * HALF), _PENALTY, np.float32)  # for the first block, and for any other
_PENALTIES[0, ::HALF] = _ON_GAINS
_GRADIENT, _DIRECTION, _PRODUCT = range(3)


class Solver(NamedTuple):
    band: np.ndarray  # [row, k]: the preconditioner's Cholesky factor, k places left of its diagonal
    vectors: np.ndarray  # three arrays shaped as a rule's coefficients
    order: np.ndarray  # uint32: the paths, sorted by the interval between knots that holds their index
    ends: np.ndarray  # by the first row of an interval's coefficients: where its paths end in `order`
    knots: int
    tolerance: float


@routine
def solve(
    rule: Record, designs: np.ndarray, martingales: np.ndarray, solver: Solver, coefficients: np.ndarray
) -> float:
    """Improve `coefficients` until a pass gains little, and return the first half's sum of squares.

    `martingales` are by [tile, block, lane, HALF]. Overwrites the designs' gains, hedges and residuals.
    """
    factors, vectors = rule.factor_count, solver.vectors
    rows, gradient, direction = solver.knots * factors, vectors[_GRADIENT], vectors[_DIRECTION]
    product, squares = vectors[_PRODUCT], zero_pair()
    _sort_by_interval(factors, designs, solver)
    _factorise(factors, designs, solver)
    clear(direction, rows)
    for tile in range(len(designs)):
        estimate(rule, coefficients, martingales[tile], designs[tile])
        squares += _weighted_squares(designs[tile], 1.0)
        _residuals_from_targets(designs[tile])
    floor, size, length = squares * 1e-9 + 1e-30, zero_pair() + 1, zero_pair() + 1
    for _ in range(_MOST_PASSES):
        for tile in range(len(designs)):
            _reduce_residuals(designs[tile], length)
        _penalty_gradient(coefficients, factors, rows, gradient)
        _add_paths_gradient(factors, designs, martingales, solver, gradient)
        _precondition(gradient, rows, 2 * factors, solver.band, product)
        before, size = size, _dot(gradient, product, rows)
        _combine(product, size / (before + 1e-30), direction, rows, direction)
        _penalty_gradient(direction, factors, rows, product)
        curvature = 0 - _dot(direction, product, rows)
        for tile in range(len(designs)):
            estimate(rule, direction, martingales[tile], designs[tile])
            curvature += _weighted_squares(designs[tile], 0.0)
        length = size / max(curvature, size / _LONGEST_STEP + 1e-30)
        _combine(coefficients, length, direction, rows, coefficients)
        squares -= length * size
        first, second = first_of_halves(length * size - max(solver.tolerance * squares, floor))
        if not (first > 0 or second > 0):
            break
    return float(first_of_halves(squares)[0])


@routine
def solve_for_level(
    factors: int, designs: np.ndarray, martingales: np.ndarray, solver: Solver, coefficients: np.ndarray
) -> None:
    """After `solve`: regress the second targets on hats and factors alone, into the second gain's place."""
    rows, gradient, solution = solver.knots * factors, solver.vectors[_GRADIENT], solver.vectors[_PRODUCT]
    for tile in range(len(designs)):
        _residuals_from_targets(designs[tile])
    clear(gradient, rows)
    _add_paths_gradient(factors, designs, martingales, solver, gradient)
    _precondition(gradient, rows, 2 * factors, solver.band, solution)
    for row in range(rows):
        coefficients[0, row, HALF] = solution[0, row, HALF]


@inlined
def clear(vector: np.ndarray, rows: int) -> None:
    for block in range(len(vector)):
        for row in range(rows):
            store(vector, (block, row), zero_pair())


@inlined
def _combine(first: np.ndarray, multiple: Pair, second: np.ndarray, rows: int, out: np.ndarray) -> None:
    for block in range(len(out)):
        for row in range(rows):
            store(out, (block, row), load(first, (block, row)) + multiple * load(second, (block, row)))


@inlined
def _dot(first: np.ndarray, second: np.ndarray, rows: int) -> Pair:
    sums = zero_pair()
    for block in range(len(first)):
        for row in range(rows):
            sums += load(first, (block, row)) * load(second, (block, row))
    return half_totals(sums)


@inlined
def _fitted(design: Record, half: int, lane: int) -> Pair:
    """The last estimate, on the 2 * HALF paths from `lane` on."""
    return load(design.gains, (half, lane)) + load(design.hedges, (half, lane))


@inlined
def _weighted_squares(design: Record, of_targets: float) -> Pair:
    """By half: a tile's weighted sum of squares of `of_targets` times the targets, less the last estimate."""
    first = second = zero_pair()
    for lane in range(0, TILE, 2 * HALF):
        one = of_targets * load(design.targets, (0, lane)) - _fitted(design, 0, lane)
        other = of_targets * load(design.targets, (1, lane)) - _fitted(design, 1, lane)
        first += load(design.weight, lane) * one * one
        second += load(design.weight, lane) * other * other
    ones, others = first_of_halves(half_totals(first)), first_of_halves(half_totals(second))
    return fill_halves(ones[0] + ones[1], others[0] + others[1])


@inlined
def _residuals_from_targets(design: Record) -> None:
    """Set a tile's weighted residuals to those of coefficients that are all 0."""
    for half in range(2):
        for lane in range(0, TILE, 2 * HALF):
            weighted = load(design.weight, lane) * load(design.targets, (half, lane))
            store(design.residuals, (half, lane), weighted)


@inlined
def _reduce_residuals(design: Record, multiple: Pair) -> None:
    """Take a multiple of the last estimate from a tile's weighted residuals."""
    multiples = first_of_halves(multiple)
    for half in range(2):
        for lane in range(0, TILE, 2 * HALF):
            change = -multiples[half] * load(design.weight, lane) * _fitted(design, half, lane)
            add_to(design.residuals, (half, lane), change)


@routine
def _penalty_gradient(coefficients: np.ndarray, factors: int, rows: int, out: np.ndarray) -> None:
    """Put minus half the gradient of the ridge and of the penalty on neighbours in `out`."""
    for block in range(len(out)):
        for row in range(rows):
            store(out, (block, row), -_RIDGE * load(coefficients, (block, row)))
        for row in range(factors, rows):
            pull = load(_PENALTIES, min(block, 1)) * (
                load(coefficients, (block, row - factors)) - load(coefficients, (block, row))
            )
            add_to(out, (block, row), pull)
            add_to(out, (block, row - factors), 0 - pull)


@routine
def _add_paths_gradient(
    factors: int, designs: np.ndarray, martingales: np.ndarray, solver: Solver, out: np.ndarray
) -> None:
    """Add to `out` minus half the gradient of the weighted sum of squared residuals."""
    start = 0
    for row in range(0, (solver.knots - 1) * factors, factors):
        paths, start = solver.order[start : solver.ends[row]], solver.ends[row]
        for block in range(len(out)):
            for k in range(0, factors, 2):  # the sums for two factors fit in the processor's registers
                pair = np.uintp(k), np.uintp(min(k + 1, factors - 1))
                sums = _sums_for_two_factors(paths, pair, block, designs, martingales)
                for own in range(min(2, factors - k)):
                    whole, with_hat = sums[own]
                    add_to(out, (block, row + k + own), whole - with_hat)
                    add_to(out, (block, row + factors + k + own), with_hat)


@inlined
def _sums_for_two_factors(
    paths: np.ndarray,
    pair: tuple[np.uintp, np.uintp],
    block: int,
    designs: np.ndarray,
    martingales: np.ndarray,
) -> tuple[tuple[Pair, Pair], tuple[Pair, Pair]]:
    """For each factor, the sum of it times the residual and the martingales; and of that times the hat."""
    first = first_with_hat = second = second_with_hat = zero_pair()
    for path in paths:
        design, tile, lane = designs[path // _TILE], path // _TILE, path % _TILE
        weighted = fill_halves(design.residuals[0, lane], design.residuals[1, lane])
        term, hat = weighted * load_twice(martingales, (tile, block, lane)), design.hat[lane]
        one, other = design.factors[pair[0], lane], design.factors[pair[1], lane]
        first, first_with_hat = first + one * term, first_with_hat + (one * hat) * term
        second, second_with_hat = second + other * term, second_with_hat + (other * hat) * term
    return (first, first_with_hat), (second, second_with_hat)


@inlined
def _sort_by_interval(factors: int, designs: np.ndarray, solver: Solver) -> None:
    """Fill in `solver.order` and `solver.ends`, by a counting sort."""
    ends, so_far = solver.ends, 0
    for row in range(len(ends)):
        ends[row] = 0
    for tile in range(len(designs)):
        for row in designs[tile].row:
            ends[row] += 1
    for row in range(0, len(ends), factors):
        ends[row], so_far = so_far, so_far + ends[row]
    for tile in range(len(designs)):
        for lane, row in enumerate(designs[tile].row):
            solver.order[np.uintp(ends[row])] = tile * TILE + lane
            ends[row] += 1


@inlined
def _factorise(factors: int, designs: np.ndarray, solver: Solver) -> None:
    """Weigh the paths, sum the products of hats and factors, and take that matrix's Cholesky factor."""
    band, rows, width = solver.band, solver.knots * factors, 2 * factors
    for row in range(rows):
        for k in range(width):
            band[row, k] = 0.0
        band[row, 0] = _RIDGE + _PENALTY * ((row >= factors) + (row < rows - factors))
        band[row, factors] = -_PENALTY * (row >= factors)
    for tile in range(len(designs)):
        _weigh(factors, designs[tile])
    for first in range(factors):
        for second in range(first + 1):
            _add_products(first, second, factors, designs, solver)
    for row in range(rows):
        # This keeps the matrix positive, though its sums were rounded to single precision.
        band[row, 0] *= 1 + 1e-7 * TILE * len(designs)
        diagonal = band[row, 0]
        for k in range(min(width - 1, row), -1, -1):
            left = band[row, k]
            for further in range(k + 1, min(width, row + 1)):
                left -= band[row, further] * band[row - k, further - k]
            band[row, k] = left * band[row - k, 0] if k else 1 / np.sqrt(max(left, 1e-6 * diagonal))


@inlined
def _weigh(factors: int, design: Record) -> None:
    """Set a tile's weights. Noise grows with the amounts, so paths far out count for less."""
    for lane in range(TILE):
        design.factors[0, lane], design.weight[lane] = 1, 4
    for k in range(1, factors):
        for lane in range(TILE):
            design.weight[lane] += design.factors[k, lane] * design.factors[k, lane]
    for lane in range(TILE):
        design.weight[lane] = np.float32(4) / design.weight[lane]


@inlined
def _add_products(first: int, second: int, factors: int, designs: np.ndarray, solver: Solver) -> None:
    """Add to the band the sums of two factors' product, times each product of an interval's hats."""
    band, apart, start = solver.band, first - second, 0
    for row in range(0, (solver.knots - 1) * factors, factors):
        paths, start = solver.order[start : solver.ends[row]], solver.ends[row]
        earlier = mixed = later = np.float32(0)  # times (1 - hat)², hat (1 - hat) and hat²
        for path in paths:
            design, lane = designs[path // _TILE], path % _TILE
            one, other = design.factors[np.uintp(first), lane], design.factors[np.uintp(second), lane]
            product = design.weight[lane] * one * other
            hat, rest = design.hat[lane], np.float32(1) - design.hat[lane]
            earlier += product * rest * rest
            mixed += product * rest * hat
            later += product * hat * hat
        band[row + first, apart] += earlier
        band[row + factors + first, factors + apart] += mixed
        if apart:
            band[row + factors + second, factors - apart] += mixed
        band[row + factors + first, apart] += later


@routine
def _precondition(vector: np.ndarray, rows: int, width: int, band: np.ndarray, out: np.ndarray) -> None:
    """Solve by the Cholesky factor, whose diagonal is kept as its inverse."""
    for block in range(len(out)):
        for row in range(rows):
            left = load(vector, (block, row))
            for k in range(min(width - 1, row), 0, -1):
                left -= band[row, k] * load(out, (block, row - k))
            store(out, (block, row), left * band[row, 0])
        for row in range(rows - 1, -1, -1):
            left = load(out, (block, row))
            for k in range(min(width, rows - row) - 1, 0, -1):
                left -= band[row + k, k] * load(out, (block, row + k))
            store(out, (block, row), left * band[row, 0])
