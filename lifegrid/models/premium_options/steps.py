"""The three steps of premium_options: fit a cell's alpha and rules, simulate a chunk, and estimate."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from lifegrid.cell_by_cell import Cell, Values
from lifegrid.markets.yearly import Economy
from lifegrid.models.premium_options.contract import (
    Contract,
    contract_of,
    with_control_variate,
    without_control_variate,
)
from lifegrid.models.premium_options.declaration import BUMPS, DATES, Parameters, strategies
from lifegrid.models.premium_options.fairness import contract_sums, fair_alpha
from lifegrid.models.premium_options.fitting import fit_rules
from lifegrid.models.premium_options.kernel import FIRST_AT, PREMIUMS, SECOND, VALUE, kernel_sums
from lifegrid.models.premium_options.market import Crediting
from lifegrid.models.premium_options.results import Results, parts_of, sums_of
from lifegrid.models.premium_options.rules import Rules, never_exercise
from lifegrid.montecarlo.draws import FIT, Stream
from lifegrid.montecarlo.sampling import REPLICATES, Chunk, mean_and_stderr, ratio, replicate_means

_FITTING = Chunk(0)
_SLOPES = Chunk(0, 0, 1024)
_ALPHA_STEP = 1e-4


class Priced(NamedTuple):
    """A contract that is ready to simulate."""

    cell: Cell[Parameters]
    contract: Contract
    economy: Economy
    crediting: Crediting
    rules: Rules


class Prepared(NamedTuple):
    contracts: list[Priced]  # the cell's own, then the low and the high one for each sensitivity
    widths: list[float]  # from each low one to its high one
    per_alpha: np.ndarray | None  # how each sum's mean moves with a fair alpha


def prepare(cell: Cell[Parameters]) -> Prepared:
    economy, alpha = Economy(cell.parameters, cell.term), cell.parameters.alpha
    if isinstance(alpha, str):
        alpha = fair_alpha(
            contract_of(cell, 0.0), economy, economy.scenarios(_fitting_stream(cell), _FITTING)
        )
    own = _priced(cell, alpha, economy)
    contracts, widths = [own], []
    for name in cell.outputs["sensitivities"]:
        # sigma and mortality_scale cannot go below 0, so near 0 the difference is lopsided.
        room = {"sigma": cell.parameters.sigma, "mortality_scale": cell.mortality_scale}.get(name, np.inf)
        down, up = min(BUMPS[name], room), BUMPS[name]
        widths.append(down + up)
        for bumped in (_bumped(cell, name, -down), _bumped(cell, name, up)):
            contracts.append(_priced(bumped, alpha, Economy(bumped.parameters, cell.term)))
    return Prepared(contracts, widths, _derivative_by_alpha(own) if cell.parameters.alpha == "fair" else None)


def _fitting_stream(cell: Cell[Parameters]) -> Stream:
    return Stream(cell.simulation.seed, "sobol", FIT)


def _priced(cell: Cell[Parameters], alpha: float, economy: Economy) -> Priced:
    crediting = Crediting(economy, cell.parameters.g, alpha)
    contract = with_control_variate(contract_of(cell, alpha), crediting.mean_credit)
    if {"threshold", "optimal"}.isdisjoint(cell.outputs["strategies"]):
        rules = never_exercise(contract)
    else:
        rules = fit_rules(contract, economy, crediting, _fitting_stream(cell))
    return Priced(cell, contract, economy, crediting, rules)


def _bumped(cell: Cell[Parameters], name: str, change: float) -> Cell[Parameters]:
    if name == "mortality_scale":
        return replace(cell, mortality_scale=cell.mortality_scale + change)
    name = "curve_shift" if name == "r" else name
    return replace(
        cell, parameters=replace(cell.parameters, **{name: getattr(cell.parameters, name) + change})
    )


def _derivative_by_alpha(own: Priced) -> np.ndarray:
    """The derivative of the money values by alpha, with the rules held. Other sums are left at 0."""
    alpha, stream = own.contract.alpha + _ALPHA_STEP, _fitting_stream(own.cell)
    higher = own._replace(
        contract=own.contract._replace(alpha=alpha), crediting=Crediting(own.economy, own.contract.g, alpha)
    )
    change = _sums(higher, stream, _SLOPES, True, True) - _sums(own, stream, _SLOPES, True, True)
    parts_of(own.contract, change).by_strategy[:, :, VALUE + 1 :] = 0.0
    return change.sum(axis=-1, keepdims=True) / (_SLOPES.size * _ALPHA_STEP)


def _sums(priced: Priced, stream: Stream, chunk: Chunk, controlled: bool, fair: bool) -> np.ndarray:
    """One contract's sums over a chunk, laid out as `Sums`. `fair` asks for the estimate that sets alpha."""
    _, contract, economy, crediting, rules = priced
    market = crediting.market(economy.scenarios(stream, chunk))
    sums = sums_of(
        contract, kernel_sums(contract if controlled else without_control_variate(contract), rules, market)
    )
    parts = parts_of(contract, sums)
    if controlled:
        parts.contract[:] = parts.fair_contract[:] = contract_sums(contract, economy, crediting, market)
    if fair and (not controlled or stream.sampling != "sobol"):
        # alpha always gets the most precise estimate, since its error spreads to every value.
        market = crediting.market(economy.scenarios(stream._replace(sampling="sobol"), chunk))
        parts.fair_contract[:] = contract_sums(contract, economy, crediting, market)
    return sums


def simulate(prepared: Prepared, chunk: Chunk) -> np.ndarray:
    simulation = prepared.contracts[0].cell.simulation
    stream = Stream(simulation.seed, simulation.sampling)
    controlled, fair = simulation.control_variates, prepared.per_alpha is not None
    return np.array(
        [_sums(c, stream, chunk, controlled, fair and k == 0) for k, c in enumerate(prepared.contracts)]
    )


def finish(prepared: Prepared, sums: np.ndarray, paths: int) -> Values:
    cell, contract = prepared.contracts[0][:2]
    means = replicate_means(sums, paths)
    alpha = np.full(REPLICATES, contract.alpha)
    if prepared.per_alpha is not None:
        # One Newton step moves each replicate to the alpha that is fair on its own paths. So alpha
        # gains from all the paths, and its error is in the spread of every value.
        slope = parts_of(contract, prepared.per_alpha.repeat(REPLICATES, axis=1)).fair_contract[0]
        if abs(slope) > 1e-6 * contract.premium:
            step = -parts_of(contract, means[0]).fair_contract / slope
            alpha, means = alpha + step, means + prepared.per_alpha * step
            rest = parts_of(contract, means[0]).contract
            rest[np.abs(rest) < 1e-15 * contract.premium] = 0.0  # only rounding

    results = [
        Results(priced.cell.parameters, priced.contract, priced.economy.bonds, parts_of(contract, mean))
        for priced, mean in zip(prepared.contracts, means)
    ]
    options, names = cell.outputs["options"], strategies(cell.parameters, cell.outputs)
    own, *bumped = (
        np.array([[r.strategy(option, name) for name in names] for option in options]) for r in results
    )
    has_second = np.array([len(DATES[option]) == 2 for option in options])
    estimates = {
        "alpha": alpha,
        "contract_value": results[0].means.contract,
        "value": own[:, :, VALUE],
        "premiums_pv": own[:, :, PREMIUMS],
        "value_ratio": ratio(own[:, :, VALUE], own[:, :, PREMIUMS]),
        "first_exercise": (own[:, :, FIRST_AT:] * np.arange(cell.term + 1)[:, None]).sum(axis=2),
        "second_exercise": np.where(has_second[:, None, None], own[:, :, SECOND], np.nan),
        "exercise_probability": own[:, :, FIRST_AT + 1 : -1],
    } | {option: results[0].fixed_dates(option) for option in options}
    if bumped:
        pairs = zip(bumped[::2], bumped[1::2], prepared.widths)
        estimates["sensitivity"] = np.stack(
            [(high - low)[:, :, VALUE] / width for low, high, width in pairs], axis=2
        )

    values: Values = {"death_benefit": contract.benefit, "replicates": estimates}
    for name, replicates in estimates.items():
        values[name], values[f"{name}_stderr"] = mean_and_stderr(replicates)
    return values
