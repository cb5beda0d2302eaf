"""What a study of any product must satisfy, beyond each parameter's own limits."""

import inspect
import math
from dataclasses import replace
from functools import partial

import numpy as np

from lifegrid.columns import Column
from lifegrid.contract import Cells, Check, checks_of
from lifegrid.errors import warn
from lifegrid.inputs.mortality import Table
from lifegrid.parameters.market import speed_given
from lifegrid.projection.product import Formula, Product
from lifegrid.projection.valuation.declaration import improvement_parameters
from lifegrid.projection.valuation.durations import (
    AGE,
    DURATION,
    age_faults,
    duration_faults,
    first_faults,
    is_given,
    year_of_issue,
)
from lifegrid.projection.valuation.lives import FOR_LIFE, TERM, Lives
from lifegrid.projection.valuation.scenarios import (
    one_market,
    own_market,
    rates_given,
    rates_seen,
    require_dates,
    sigma_given,
)

_WHOLE_TABLE = 90  # a table that ends before this age is not meant for the whole of life
_YEAR_OF_ISSUE = ("issue_year", *DURATION)


def checks_for(product: Product, read: frozenset[str]) -> tuple[Check, ...]:
    """All the checks on a study of this product. `read` are the fields of Period that its formulas read."""
    by_field: dict[str, Formula] = {"portfolio_return": sigma_given, "bond": own_market}
    improvement = tuple(improvement_parameters(product))
    return (
        Check(AGE, age_faults),
        Check(DURATION, duration_faults),
        Check.of(_table_reaches_old_age),
        Check(("valuation_date", "issue_date", "mortality", *improvement[:1]), _valuation_date_used),
        *(
            [Check(("mortality", "mortality_year", *improvement, *_YEAR_OF_ISSUE), _improvement_faults)]
            if improvement
            else []
        ),
        *(Check.of(check) for field, check in by_field.items() if field in read),
        *checks_of(one_market, rates_given, speed_given),
        *([Check.of(rates_seen)] if product.on_surrender else []),
        *(
            Check((name, *TERM), partial(_given_once_in_force, name, given.meaning, bool(product.premium)))
            for name, given in product.parameters.items()
            if given.in_force
        ),
        Check(("scenarios", *TERM), partial(_scenario_date_faults, product.monthly)),
        *map(_product_check, product.checks),
    )


def _product_check(function: Formula) -> Check:
    """Make a `Check` of one of the product's own check functions, which gets a term for life as infinity."""
    check = Check.of(function, tuple(inspect.signature(function).parameters))
    if "term" not in check.names:
        return check

    def faults(cells: Cells) -> Column:
        term = cells["term"].map(lambda term: math.inf if term == FOR_LIFE else term)
        return check.faults(replace(cells, columns={**cells.columns, "term": term}))

    return Check(check.names, faults)


def _table_reaches_old_age(term: int | str, mortality: Table) -> None:
    if term == FOR_LIFE and mortality.ages[-1] < _WHOLE_TABLE:
        warn(
            f'{mortality.name} ends at age {mortality.ages[-1]}, so with term = "life" everyone dies by '
            "then. Use a table that goes on to the oldest ages"
        )


def _valuation_date_used(cells: Cells) -> Column:
    """Warn if valuation_date is given but has no effect on any cell. No cell fails."""
    used = is_given(cells["issue_date"]) | cells["mortality"].map(lambda table: len(table.years) > 1).array(
        bool
    )
    if "improvement" in cells.columns:
        used |= is_given(cells["improvement"])
    if (is_given(cells["valuation_date"]) & ~used).any() and not used.any():
        warn("valuation_date has no effect, since the policies have no issue_date")
    return Column.constant("", len(cells))


def _improvement_faults(cells: Cells) -> Column:
    """Check that mortality improvement has the table's year and each policy's year of issue."""
    scale, table_year = is_given(cells["improvement"]), is_given(cells["improvement_from"])
    if not scale.any():
        return Column.constant("", len(cells))
    by_year = cells["mortality"].map(lambda table: len(table.years) > 1).array(bool)
    if (scale & by_year & ~is_given(cells["mortality_year"])).any():
        warn(
            "improvement is applied to a table whose rates already change by year, so it may be counted "
            "twice. To improve one year's rates, give mortality_year"
        )
    return first_faults(
        (
            scale & ~table_year,
            "improvement_from is missing: the calendar year that the table's rates are for",
        ),
        (
            scale & (year_of_issue(cells) == 0),
            "improvement needs each policy's calendar years: give valuation_date, issue_date or issue_year",
        ),
    )


def _lives_and_usable(cells: Cells) -> tuple[Lives, np.ndarray]:
    """The lives, and a mask of the cells whose duration is valid. Another check reports the rest."""
    return Lives(cells), duration_faults(cells).codes == 0


def _given_once_in_force(name: str, meaning: str, has_premiums: bool, cells: Cells) -> Column:
    """Check that the `in_force` parameter `name` is given for each policy with a duration above 0."""
    lives, usable = _lives_and_usable(cells)
    new = np.flatnonzero(usable & (lives.months == 0))
    if has_premiums and any(cells[name].take(new).compact().values):
        warn(
            f"a policy has a duration of 0 and {name} above 0. It is valued before its first premium, so "
            f"{name} must leave that premium out. If it is older, give its duration"
        )
    missing = usable & (lives.months > 0) & ~is_given(cells[name])
    return first_faults(
        (missing, f"{name} is missing: {meaning}. It is required once the duration is above 0")
    )


def _scenario_date_faults(monthly: bool, cells: Cells) -> Column:
    """Check that outside scenarios have every date that each policy needs."""
    if not is_given(cells["scenarios"]).any():
        return Column.constant("", len(cells))
    lives, usable = _lives_and_usable(cells)
    left = Column(np.arange(lives.months_left.max() + 1), lives.months_left * usable)
    check = Check.of(partial(require_dates, monthly), ("scenarios", "left"))
    return check.faults(replace(cells, columns={**cells.columns, "left": left}))
