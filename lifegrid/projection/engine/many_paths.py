"""The compiled entry points for policies on many paths: fit and project them, and ask a rule what it does."""

import numpy as np

from lifegrid.markets.paths import Forward, Paths
from lifegrid.montecarlo.jit import compiled, inlined, routine
from lifegrid.montecarlo.sampling import TILE
from lifegrid.montecarlo.vectors import LANES, store
from lifegrid.projection.compiler.callback import RATE
from lifegrid.projection.engine.fitting import FitWorkspace, Rights, fit
from lifegrid.projection.engine.kernel import Workspace, project
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import Policy, policy_at, step_before
from lifegrid.projection.engine.rules import Rules, apply_rule, choose
from lifegrid.projection.engine.sums import OPTIMAL, ProjectionFlags

_TRIGGER_REACH = 3.0  # standard deviations of the rate. Beyond them a rule has met few paths


@compiled
def value_on_paths(
    formulas: np.ndarray,
    policies: Policies,
    places: np.ndarray,
    forward: Forward,
    flags: ProjectionFlags,
    rights: Rights,
    work: Workspace,
    sums: np.ndarray,
    faults: np.ndarray,
    fitting: Paths,
    valued: Paths,
    fit_work: FitWorkspace,
    rules: Rules,
    triggers: np.ndarray,
) -> None:
    """For the policy at each of `places`: fit its rules on some paths, and add the others to its `sums`.

    Either set of paths may be empty. `rules` are left as the last policy's. faults[policy, 0 or 1, lane] is
    NaN where a formula has failed on the first set or the second.
    """
    lanes = work.lanes[0]
    for number in range(len(places)):
        policy = policy_at(formulas, policies, places[number], forward, work.steps, work.first_steps)
        for stage in range(2):
            if stage:
                project(policy, rules, valued, flags, work, sums[number])
            elif len(fitting.dates):
                fit(policy, fitting, rights, lanes, fit_work, rules)
                if triggers.shape[1]:
                    _find_triggers(policy, rules, fitting.martingales[0, 0], work, triggers[number])
            for lane in range(TILE):
                faults[number, stage, lane], lanes.faults[lane] = lanes.faults[lane], 0.0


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
