"""Try a user's product on a few of its policies before a run, and find the line at which one has failed."""

from collections.abc import Iterable, Sequence

import numpy as np

from lifegrid.contract import Cells, Status
from lifegrid.errors import InputError, warn
from lifegrid.markets.paths import Paths, forward_path
from lifegrid.montecarlo.sampling import TILE, Chunk
from lifegrid.projection.crosscheck import CrossCheck, Usage
from lifegrid.projection.valuation.batch_run import BatchRun, FormulaFault
from lifegrid.projection.valuation.batches import Batch, BatchBuilder, LeftOut
from lifegrid.projection.valuation.market import Market

_MOST_POLICIES = 8
_FIELD_SET_BY = {"derive": "terms", "start": "state", "premium": "premiums"}  # fields of Policies


def rehearse(builder: BatchBuilder, cells: Cells) -> None:
    """Try a product on a few cells. Raises InputError if it fails to compile, repeat or match Python."""
    found = list(builder.block(cells))
    batches = [batch for batch in found if isinstance(batch, Batch)]
    errors = [left.note for left in found if isinstance(left, LeftOut) and left.status == Status.failed]
    if errors and not batches:  # if others work, a policy fails by itself in the run
        raise InputError(errors[0])
    _warn_of_ignored_changes(name for batch in batches for name in batch.ignored_changes)
    chosen = _extreme_cells(cells, [place for batch in batches for place in batch.places.tolist()])
    _require_same_answers(builder, cells, chosen)
    for batch in batches if builder.product.vectorised else ():
        _require_same_alone(builder, cells, batch, chosen)
    for place in chosen:
        run = BatchRun(
            builder, builder.one(cells, place), market := Market(cells.row(place), cells.simulation), cells
        )
        first = Chunk(0, 0, TILE) if market.scenarios is None else range(min(market.scenarios.count, TILE))
        paths = run.paths(np.zeros(1, int), first)
        _cross_check(
            run, 0, paths, _extreme_paths(paths, len(run.projection.policy(0).steps)), len(cells) > 1
        )


def _extreme_cells(cells: Cells, places: Sequence[int]) -> list[int]:
    """A few of the places, chosen to hold the least and the greatest value of most parameters."""
    extremes: dict[int, set[tuple[str, object]]] = {place: set() for place in places}
    for name, column in cells.columns.items():
        values = [column[place] for place in places]
        numbers = [value for value in values if isinstance(value, int | float)]
        ends = (min(numbers), max(numbers)) if numbers else ()
        for place, value in zip(places, values):
            if value is None or isinstance(value, str) or (isinstance(value, int | float) and value in ends):
                extremes[place].add((name, value))
    chosen: list[int] = []
    while any(extremes.values()) and len(chosen) < _MOST_POLICIES:
        chosen.append(best := max(places, key=lambda place: len(extremes[place])))
        extremes = {place: own - extremes[best] for place, own in extremes.items()}
    return chosen


def _extreme_paths(paths: Paths, steps: int) -> list[int]:
    """The places of the first path, and of those where the portfolio or the rate goes lowest or highest."""
    dates = paths.dates[:, :steps]
    levels = [dates["growth"].cumprod(axis=1), *([dates["rate"]] if paths.rates_move else [])]
    lowest, highest = (x.min(axis=1).argmin() for x in levels), (x.max(axis=1).argmax() for x in levels)
    return list(dict.fromkeys(map(int, [0, *lowest, *highest])))


def _cross_check(run: BatchRun, place: int, paths: Paths, lanes: list[int], in_book: bool = False) -> None:
    """Compare one policy's compiled formulas with plain Python, on the paths at `lanes`.

    With `in_book`, a policy that fails both ways passes, since in the run it fails by itself.
    """
    flags, policy = run.flags, run.projection.policy(place)
    paid_up = flags.optimal and run.rights.paid_up
    paid_up |= flags.observed and flags.may_go_paid_up and bool(policy.steps["paid_up_rate"].any())
    usage = Usage(flags.may_surrender and (flags.optimal or flags.observed), paid_up, flags.optimal)
    check = CrossCheck(
        run.builder.loaded, run.compiled, policy, run.market.forward, run.batch.terms, run.batch.state_type
    )
    check.on_paths(paths, lanes, usage, in_book)


def explained(run: BatchRun, fault: FormulaFault) -> InputError:
    """An error with the product's own line, found by repeating in Python the paths that may have failed."""
    paths = fault.paths or forward_path(len(run.projection.policy(fault.place).steps))
    try:
        for first in range(0, len(fault.suspects), TILE):
            _cross_check(run, fault.place, paths, fault.suspects[first : first + TILE])
    except InputError as error:
        return error
    return InputError(
        f"the product {run.product.name} gave NaN, or a number too large to hold, on some paths"
    )


def _require_same_answers(builder: BatchBuilder, cells: Cells, places: list[int]) -> None:
    """Refuse set-up formulas whose results depend on chance or on earlier policies."""
    unguarded = BatchBuilder(builder.loaded.source, trusted=True)  # it keeps what each policy leaves behind
    for place in places * 2:
        alone, after_others = (own.one(cells, place).policies for own in (builder, unguarded))
        for name, part in _FIELD_SET_BY.items():
            if not np.array_equal(getattr(alone, part), getattr(after_others, part), equal_nan=True):
                raise InputError(
                    f"the product's {name} gave two different answers for one policy, so its numbers cannot "
                    "be repeated. It must not depend on chance, on the clock or on earlier calls"
                )


def _require_same_alone(builder: BatchBuilder, cells: Cells, batch: Batch, places: list[int]) -> None:
    """Refuse vectorised formulas that give a policy other numbers in a batch than alone."""
    for row in np.flatnonzero(np.isin(batch.places, places)):
        alone = builder.one(cells, batch.places[row]).policies
        for name, part in _FIELD_SET_BY.items():
            (own,), among_others = getattr(alone, part), getattr(batch.policies, part)[row]
            if not np.array_equal(own, among_others[: len(own)], equal_nan=True):
                raise InputError(
                    f"the product's {name} gave a policy other numbers in a block than alone. It is "
                    "vectorised, so each row must depend on that row only, and not on years past its term"
                )


def _warn_of_ignored_changes(names: Iterable[str]) -> None:
    """Warn of each engine parameter that the product changes for its own formulas only."""
    for name in sorted(set(names)):
        warn(
            f"the product changes {name}, but only its own formulas see that: lifegrid goes on using the "
            f"study's {name}. Set it in the study, or give the product's term another name"
        )
