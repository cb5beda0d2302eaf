"""How much each of Solvency II's life shocks would add to a policy's liability, if it began in each year.

A shock changes who is in force, and never a policy's state. So the payments under `observed` are recorded
once, going forwards. Going backwards then gives, at each step's start and for one policy in force, the value
of the payments to come, and the change that each shock makes to it from then on. That change, times the share
in force, is the rise for a shock that begins there. Every value is discounted to the valuation date.

The same code runs on one path and on a tile of them: `zero` is a number or a vector, as are the values.
"""

from typing import Any, NamedTuple

import numpy as np

from lifegrid.markets.paths import Forward, Paths
from lifegrid.montecarlo.any_width import add_to, is_number, load, store
from lifegrid.montecarlo.jit import compiled, inlined, routine
from lifegrid.montecarlo.sampling import REPLICATES
from lifegrid.montecarlo.vectors import LANES, spread
from lifegrid.projection.engine.lapses import lapse_series, to_step_shares
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import (
    AT_END,
    AT_MATURITY,
    AT_START,
    COSTS,
    ON_DEATH,
    ON_SURRENDER,
    Policy,
    Record,
    begin,
    begin_paid_up,
    policy_at,
    save,
    step_before,
    take_forward_step,
    take_step,
)
from lifegrid.projection.engine.sums import OBSERVED, ProjectionFlags
from lifegrid.projection.engine.workspace import Workspace
from lifegrid.solvency import (
    CATASTROPHE_RISE,
    EXPENSE_FACTOR,
    EXPENSE_INFLATION_RISE,
    LAPSE_FALL,
    LAPSE_RISE,
    LARGEST_LAPSE_FALL,
    LONGEVITY_FACTOR,
    MORTALITY_FACTOR,
    RISKS,
)

MORTALITY, LONGEVITY, CATASTROPHE, EXPENSES, LAPSE_UP, LAPSE_DOWN, MASS_LAPSE = range(len(RISKS))
BASE = len(RISKS)  # in arrays by risk, the row with no shock
# What is recorded of each step: the share in force at its start, its payments, and its shares of lapses.
IN_FORCE, PAID_AT_START, PAID_ON_DEATH, PAID_TO_SURVIVORS, CASH_VALUE, LAPSING = range(6)
RECORDED = LAPSING + 3  # the shares under lapse_up and lapse_down follow that with no shock


class CapitalWorkspace(NamedTuple):
    """The pass's memory. The last axis of each array but `more_dying` is the lanes, or the replicates."""

    history: np.ndarray  # [paying or paid-up, step, RECORDED, lane]
    more_dying: np.ndarray  # [step, risk]: what each of the first three shocks adds to the share that dies
    values: np.ndarray  # [cohort, risk, lane]: the change in value under each shock, and at BASE the value
    expenses: np.ndarray  # [step, replicate]: the present value of that step's


@compiled
def sum_rises(
    formulas: np.ndarray,
    policies: Policies,
    places: np.ndarray,
    forward: Forward,
    flags: ProjectionFlags,
    paths: Paths,
    work: Workspace,
    own: CapitalWorkspace,
    rises: np.ndarray,
) -> None:
    """For the policy at each of `places`, add to its rises[risk, year, replicate] the sums over the paths.

    With no paths it takes the forward path, and one replicate. The mass lapse is of all the policies, and in
    year 0 it leaves out what they are paid.
    """
    for number in range(len(places)):
        place = places[number]
        policy = policy_at(formulas, policies, place, forward, work.steps, work.first_steps)
        _shock_deaths(policy, policies.for_life[place], own.more_dying)
        for k in range(len(policy.steps)):
            for replicate in range(own.expenses.shape[1]):
                own.expenses[k, replicate] = 0.0
        if len(paths.dates):
            lapse_series(policy.steps[0].length, work.rows[0].series[:])
            for tile in range(len(paths.dates)):
                _one_tile(spread(0.0), policy, flags, paths, tile, work, own, rises[number])
        else:
            _one_tile(0.0, policy, flags, paths, 0, work, own, rises[number])
        _add_expense_rises(policy, policies.expense_inflation[place], own.expenses, rises[number, EXPENSES])


@inlined
def _shock_deaths(policy: Policy, for_life: bool, more_dying: np.ndarray) -> None:
    last_year = policy.steps[-1].policy_year
    for k in range(len(policy.steps)):
        step = policy.steps[k]
        rates = step.q * MORTALITY_FACTOR, step.q * LONGEVITY_FACTOR, step.q + CATASTROPHE_RISE
        for risk, shocked in enumerate(rates):
            if k and step.policy_year == policy.steps[k - 1].policy_year:  # a power is dear
                more_dying[k, risk] = more_dying[k - 1, risk]
            elif shocked == step.q or (for_life and step.policy_year == last_year):
                more_dying[k, risk] = 0.0
            else:
                more_dying[k, risk] = _share_of_step(min(shocked, 1.0), step.length) - step.dying


@inlined
def _share_of_step(yearly_rate: float, length: float) -> float:
    return yearly_rate if length == 1 else 1 - (1 - yearly_rate) ** length


@inlined
def _shocked(rate: Any, risk: int) -> Any:
    """A yearly rate of surrender, or of going paid-up, under a shock."""
    if risk == LAPSE_UP:
        return min(rate * (1 + LAPSE_RISE), 1.0)
    return rate - min(rate * LAPSE_FALL, LARGEST_LAPSE_FALL) if risk == LAPSE_DOWN else rate


@inlined
def _stopping(step: Record, flags: ProjectionFlags) -> float:
    """The share of those who pay and stay that goes paid-up at the step's end."""
    return step.paid_up_rate if step.premiums_left and flags.may_go_paid_up else 0.0


@routine
def _one_tile(
    zero: Any,
    policy: Policy,
    flags: ProjectionFlags,
    paths: Paths,
    tile: int,
    work: Workspace,
    own: CapitalWorkspace,
    rises: np.ndarray,
) -> None:
    """Add one tile's rises. Payers are recorded first and valued last, after each paid-up cohort."""
    lanes, width, years = work.lanes[0], own.values.shape[2], len(policy.first_steps) - 1
    for turn in range(years + 1):
        cohort = turn % years
        if cohort and not _stopping(step_before(policy, cohort), flags):
            continue
        history = own.history[min(cohort, 1)]
        if turn == 0:
            begin(policy, width, lanes)
            for lane in range(width):
                history[0, IN_FORCE, lane] = paths.counted[tile, lane] if width > 1 else 1.0
        elif cohort:
            begin_paid_up(policy, cohort, work.cohorts[cohort].saved, lanes)
            for lane in range(width):
                history[policy.first_steps[cohort], IN_FORCE, lane] = work.cohorts[cohort].in_force[
                    OBSERVED, lane
                ]
        if turn < years:
            _record(zero, policy, cohort, flags, paths, tile, work, history, own.expenses)
        if turn:
            _look_back(zero, policy, cohort, flags, own, history, rises)
    for lane in range(0, width, LANES):
        value = load(zero, own.history, (0, 0, IN_FORCE, lane)) * load(zero, own.values, (0, BASE, lane))
        add_to(rises, (MASS_LAPSE, 0, lane % REPLICATES), zero - value)


@inlined
def _record(
    zero: Any,
    policy: Policy,
    cohort: int,
    flags: ProjectionFlags,
    paths: Paths,
    tile: int,
    work: Workspace,
    history: np.ndarray,
    expenses: np.ndarray,
) -> None:
    """Follow one cohort to maturity."""
    lanes, formulas, width, last_rate = work.lanes[0], policy.formulas[0], history.shape[2], -1.0
    for k in range(policy.first_steps[cohort], len(policy.steps)):
        step, row, matures = policy.steps[k], history[k], k + 1 == len(policy.steps)
        if is_number(zero):
            take_forward_step(policy, k, cohort == 0, lanes)
        else:
            take_step(policy, k, paths, tile, cohort == 0, lanes)
        lapsing = flags.may_surrender and not matures
        for shock in range(3):  # none, up and down
            for lane in range(0, width, LANES):
                rate = min(max(load(zero, lanes.lapse_rate, lane), 0.0), 1.0) if lapsing else zero
                store(row, (LAPSING + shock, lane), _shocked(rate, EXPENSES + shock))
        if step.length < 1 and not is_number(zero):
            for shock in range(3):
                to_step_shares(row[LAPSING + shock], step.length, work.rows[0].series[:])
        elif step.length < 1:
            same, last_rate = row[LAPSING, 0] == last_rate, row[LAPSING, 0]  # a power is dear
            for item in range(LAPSING, LAPSING + 3):
                row[item, 0] = history[k - 1, item, 0] if same else _share_of_step(row[item, 0], step.length)
        stopping = _stopping(step, flags) if cohort == 0 else 0.0
        for lane in range(0, width, LANES):
            opening, closing = load(zero, lanes.opening, lane), load(zero, lanes.closing, lane)
            at_start = _paid(zero, formulas, AT_START, lanes, lane) + (step.expense - lanes.premium)
            to_survivors = _paid(zero, formulas, AT_END, lanes, lane)
            if matures:
                to_survivors += _paid(zero, formulas, AT_MATURITY, lanes, lane)
            cash_value = _paid(zero, formulas, ON_SURRENDER, lanes, lane) if lapsing else zero
            store(row, (PAID_AT_START, lane), opening * at_start)
            store(row, (PAID_ON_DEATH, lane), closing * _paid(zero, formulas, ON_DEATH, lanes, lane))
            store(row, (PAID_TO_SURVIVORS, lane), closing * to_survivors)
            store(row, (CASH_VALUE, lane), closing * cash_value)
            in_force = load(zero, row, (IN_FORCE, lane))
            add_to(expenses, (k, lane % REPLICATES), in_force * opening * step.expense)
            staying = in_force * (1 - step.dying) * (1 - load(zero, row, (LAPSING, lane)))
            if stopping:
                store(work.cohorts[step.anniversary].in_force, (OBSERVED, lane), staying * stopping)
            if not matures:
                store(history, (k + 1, IN_FORCE, lane), staying * (1 - stopping))
        if stopping:
            save(policy, lanes, work.cohorts[step.anniversary].saved)


@inlined
def _paid(zero: Any, formulas: Record, when: int, lanes: Record, lane: int) -> Any:
    """The benefits and costs of one timing."""
    amount = zero
    for place in range(formulas.counts[when, COSTS]):
        amount += load(zero, lanes.amounts, (formulas.flows[when, place], lane))
    return amount


@inlined
def _shock_in(policy: Policy, k: int) -> tuple[int, float]:
    """The first year whose shocks begin at or after step k's start, and the share of the step that they last.

    The share is not above 0 if they begin in a later step.
    """
    step, start = policy.steps[k], policy.steps[k - 1].elapsed if k else 0
    return step.first_year, (step.elapsed - 12 * step.first_year) / (step.elapsed - start)


@inlined
def _look_back(
    zero: Any,
    policy: Policy,
    cohort: int,
    flags: ProjectionFlags,
    own: CapitalWorkspace,
    history: np.ndarray,
    rises: np.ndarray,
) -> None:
    """Add one cohort's rises, and leave in its `own.values` those of the day on which it was formed."""
    values, width = own.values[cohort], history.shape[2]
    for risk in range(BASE + 1):
        for lane in range(0, width, LANES):
            store(values, (risk, lane), zero)
    for k in range(len(policy.steps) - 1, policy.first_steps[cohort] - 1, -1):
        step, row = policy.steps[k], history[k]
        year, share = _shock_in(policy, k)
        stopping = _stopping(step, flags) if cohort == 0 else 0.0
        paid_up = own.values[step.anniversary] if stopping else values
        start_year = policy.steps[k - 1].elapsed // 12 if k else 0
        mass_lapses = step.elapsed // 12 > start_year and k + 1 < len(policy.steps)  # at this step's end
        for lane in range(0, width, LANES):
            in_force, lapsing = load(zero, row, (IN_FORCE, lane)), load(zero, row, (LAPSING, lane))
            # Each `on_` is a policy's value if it stops paying, lapses or dies, less its value otherwise.
            staying = load(zero, values, (BASE, lane))
            on_stopping = load(zero, paid_up, (BASE, lane)) - staying
            staying += stopping * on_stopping
            on_lapsing = load(zero, row, (CASH_VALUE, lane)) - staying
            surviving = load(zero, row, (PAID_TO_SURVIVORS, lane)) + staying + lapsing * on_lapsing
            on_dying = load(zero, row, (PAID_ON_DEATH, lane)) - surviving
            at_start = load(zero, row, (PAID_AT_START, lane))
            store(values, (BASE, lane), at_start + surviving + step.dying * on_dying)

            for risk in range(CATASTROPHE + 1):
                later = load(zero, values, (risk, lane))
                if stopping:
                    later += stopping * (load(zero, paid_up, (risk, lane)) - later)
                later *= 1 - lapsing
                more = own.more_dying[k, risk]
                of_later, of_this = (1 - step.dying) * later, more * (on_dying - later)
                store(values, (risk, lane), of_later + of_this)
                if share > 0:
                    add_to(rises, (risk, year, lane % REPLICATES), in_force * (of_later + share * of_this))
                    if risk == CATASTROPHE:  # the previous year's ends where this one begins
                        store(values, (risk, lane), (1 - share) * more * on_dying)

            for risk in range(LAPSE_UP, LAPSE_DOWN + 1):
                later, of_stopping = load(zero, values, (risk, lane)), zero
                if stopping:
                    apart = load(zero, paid_up, (risk, lane)) - later
                    later += stopping * apart
                    of_stopping = (_shocked(stopping, risk) - stopping) * (on_stopping + apart)
                more_lapsing = load(zero, row, (LAPSING + risk - EXPENSES, lane)) - lapsing
                change = _lapse_change(lapsing, more_lapsing, on_lapsing, later + of_stopping)
                store(values, (risk, lane), (1 - step.dying) * change)
                if 0 < share < 1:
                    change = _lapse_change(
                        lapsing, share * more_lapsing, on_lapsing, later + share * of_stopping
                    )
                if share > 0:
                    add_to(rises, (risk, year, lane % REPLICATES), in_force * (1 - step.dying) * change)

            if mass_lapses:
                left = in_force * (1 - step.dying) * (1 - lapsing)
                add_to(rises, (MASS_LAPSE, start_year + 1, lane % REPLICATES), left * on_lapsing)


@inlined
def _lapse_change(lapsing: Any, more: Any, on_lapsing: Any, if_staying: Any) -> Any:
    """The change in a survivor's value when `more` lapse, and that of those who stay changes too."""
    return more * on_lapsing + (1 - lapsing - more) * if_staying


@inlined
def _add_expense_rises(policy: Policy, inflation: float, expenses: np.ndarray, rises: np.ndarray) -> None:
    faster = 1 + EXPENSE_INFLATION_RISE / (1 + inflation)  # each year, than without the shock
    monthly = faster ** (1 / 12)
    for replicate in range(expenses.shape[1]):
        later = inflated = 0.0  # the expenses from a step's end on, and the same if inflation rose then
        for k in range(len(policy.steps) - 1, -1, -1):
            step, expense = policy.steps[k], expenses[k, replicate]
            year, share = _shock_in(policy, k)
            growth = (
                monthly if policy.formulas[0].monthly else faster if step.length == 1 else faster**step.length
            )
            if share > 0:
                shocked = EXPENSE_FACTOR * inflated * (growth if share == 1 else faster**share)
                rises[year, replicate] += share * (EXPENSE_FACTOR - 1) * expense + shocked - later
            later, inflated = later + expense, expense + growth * inflated
