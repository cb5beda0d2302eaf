"""Ask a fitted rule what it would do: for a trace, and for the rates that trigger a surrender."""

import numpy as np

from lifegrid.markets.paths import Forward
from lifegrid.montecarlo.jit import compiled, inlined, routine
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, store
from lifegrid.projection.compiler.callback import RATE
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import Policy, policy_at, step_before
from lifegrid.projection.engine.rules import Rules, apply_rule, choose, rules_of
from lifegrid.projection.engine.sums import OPTIMAL
from lifegrid.projection.engine.workspace import Workspace

_TRIGGER_REACH = 3.0  # standard deviations of the rate. Beyond them a rule has met few paths


@routine
def _exercise(rules: Rules, number: int, martingales: np.ndarray, work: Workspace) -> None:
    rule, regressors, shares = rules.rules[number], work.lanes[0].regressors[:], work.shares[OPTIMAL]
    apply_rule(rule, rules.coefficients[number], regressors, martingales, work.design[0])
    for lane in range(0, TILE, LANES):
        leaving, going_paid_up = choose(rule, regressors, work.design[0], lane)
        store(shares.leaving, lane, leaving)
        store(shares.going_paid_up, lane, going_paid_up)


@compiled
def exercise(rules: Rules, number: int, martingales: np.ndarray, work: Workspace) -> None:
    """Write one rule's choices, for the lanes' regressors, to the shares of `optimal`. Any martingales do."""
    _exercise(rules, number, martingales, work)


@compiled
def find_triggers(
    formulas: np.ndarray,
    policies: Policies,
    places: np.ndarray,
    forward: Forward,
    martingales: np.ndarray,
    work: Workspace,
    all_rules: Rules,
    triggers: np.ndarray,
) -> None:
    """Fill in triggers[policy, year] for the policy at each of `places`. Any martingales do."""
    for row in range(len(places)):
        policy = policy_at(formulas, policies, places[row], forward, work.steps, work.first_steps)
        _find_triggers(policy, rules_of(all_rules, row), martingales, work, triggers[row])


@inlined
def _find_triggers(
    policy: Policy, rules: Rules, martingales: np.ndarray, work: Workspace, triggers: np.ndarray
) -> None:
    """By year: the one-year rate above which a paying policy surrenders, with all else at its mean."""
    regressors, leaving = work.lanes[0].regressors, work.shares[OPTIMAL].leaving
    for anniversary in range(1, len(policy.first_steps) - 1):
        rule = rules.rules[anniversary]
        if not (rule.offers_surrender and rule.scales[RATE]):
            continue
        reach = _TRIGGER_REACH / rule.scales[RATE]
        low, spacing = rule.means[RATE] - reach, 2 * reach / (TILE - 1)
        for _ in range(3):  # each round looks between the two rates that the last one found
            for row in range(policy.formulas[0].regressors):
                for lane in range(TILE):
                    regressors[row, lane] = low + lane * spacing if row == RATE else rule.means[row]
            _exercise(rules, anniversary, martingales, work)
            for lane in range(TILE - 2, -1, -1):
                if leaving[lane + 1] > leaving[lane]:
                    low, spacing = low + lane * spacing, spacing / (TILE - 1)
                    triggers[step_before(policy, anniversary).last_year] = low
                    break
