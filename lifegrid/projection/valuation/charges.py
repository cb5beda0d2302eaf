"""Each policy's part in Solvency II's life charges, for every shock and year, as variables to be summed."""

from collections.abc import Iterator

import numpy as np

from lifegrid.markets.paths import NO_PATHS, Forward
from lifegrid.montecarlo.sampling import REPLICATES, PairwiseSum, chunks, replicate_means, uneven_means
from lifegrid.projection.engine.capital import MASS_LAPSE
from lifegrid.projection.engine.sums import OBSERVED
from lifegrid.projection.valuation.batch_run import BatchRun, FormulaFault


def charges(run: BatchRun, places: np.ndarray, mass_lapse: float, paths: int) -> dict[str, np.ndarray]:
    """Compute `charge` and `charge_pv` by [policy, risk, year, replicate], on the valuation's paths.

    A policy counts in a charge only if its mean rise is positive. Each replicate then has its own rise.
    """
    exact = run.exact_behaviours()[places, OBSERVED]
    rises = np.zeros(
        (len(places), MASS_LAPSE + 1, run.projection.years_left(places), 1 if exact.all() else REPLICATES)
    )
    for which, means in _mean_rises(run, places, exact, paths):
        rises[which, :, : means.shape[2]] = means
    if not (finite := np.isfinite(rises.sum(axis=(1, 2, 3)))).all():
        raise FormulaFault(int(places[finite.argmin()]))
    paid_today = run.surrender_values(places)[1]
    rises[:, MASS_LAPSE, 0] += paid_today[:, None]
    rises[:, MASS_LAPSE] *= mass_lapse * run.flags.may_surrender
    bonds = _yearly_bonds(run.market.forward, rises.shape[2] + 1)[:, None]
    charge = rises * ((rises.sum(axis=-1, keepdims=True) > 0) / bonds[:-1])
    return {"charge": charge, "charge_pv": charge * bonds[1:]}


def _mean_rises(
    run: BatchRun, places: np.ndarray, exact: np.ndarray, paths: int
) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Yield masks over `places`, each with its policies' mean rises by [policy, risk, year, replicate]."""
    if exact.any():
        yield exact, run.projection.rises(places[exact], NO_PATHS)
    if len(simulated := places[~exact]) and (scenarios := run.market.scenarios) is not None:
        outside = run.paths(simulated, range(scenarios.count))
        counts = outside.counted.reshape(-1, REPLICATES).sum(axis=0)
        yield ~exact, uneven_means(run.projection.rises(simulated, outside), counts)
    elif len(simulated):
        sums = PairwiseSum()
        for chunk in chunks(0, paths):
            sums.add(run.projection.rises(simulated, run.paths(simulated, chunk)))
        yield ~exact, replicate_means(sums.total(), paths)


def _yearly_bonds(forward: Forward, count: int) -> np.ndarray:
    """P(0, t) by year. Between and beyond the dates of outside scenarios, the forward rate is held."""
    months = 12 * np.arange(count)
    known = np.flatnonzero(~np.isnan(forward.bonds))
    logs = np.log(forward.bonds[known])
    beyond = np.maximum(months - known[-1], 0) * (logs[-1] - logs[-2]) / (known[-1] - known[-2])
    return np.exp(np.interp(months, known, logs) + beyond)
