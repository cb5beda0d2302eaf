"""How close the fitted exercise rules come to the exact optimum."""

import numpy as np

import lifegrid
from lifegrid.inputs.mortality import Source, load
from tests.independent.figures import MOVING_RATES
from tests.independent.induction import optimal_values
from tests.support import random_contract

SECOND_LOOK = 0.0015  # a shortfall above this may be the grid's error or the paths', so both are made smaller


def _optimal(paths, **contract):
    return lifegrid.value(
        "premium_options", simulation={"paths": paths}, outputs={"strategies": ["optimal"]}, **contract
    ).sel(strategy="optimal")


def _shortfalls(cell, exact):
    """Each as a share of the exact value, with its standard error. Values under 2 count as 2."""
    found, values = cell.sel(option=list(exact)), np.array(list(exact.values()))
    return np.transpose([values - found.value.values, found.value_stderr.values] / np.maximum(values, 2))


def _at_a_flat_rate(seed, table):
    life, terms = random_contract(seed)
    contract = {"mortality": "soa:3288"} | life | terms
    cell = _optimal(2**18, **contract)
    if cell.status != 1:
        return []
    q, alpha = table.rates(**life), float(cell.alpha)
    coarse = optimal_values(q, alpha, **terms)
    shortfalls = _shortfalls(cell, coarse)
    if shortfalls[:, 0].max() <= SECOND_LOOK:
        return shortfalls
    # The grid's error goes with the square of its step.
    fine = optimal_values(q, alpha, fineness=2, **terms)
    exact = {option: (4 * fine[option] - coarse[option]) / 3 for option in fine}
    return _shortfalls(_optimal(2**22, alpha=alpha, **contract), exact)


def shortfall(seeds=range(100, 140)):
    """optimal against backward induction: 40 random contracts at a flat rate, and two under moving rates"""
    table = load(Source("soa:3288"))
    shares = [(*pair, seed) for seed in seeds for pair in _at_a_flat_rate(seed, table)]
    most, stderr, seed = max(shares)
    yield (
        f"flat, {len(shares)} values: the mean shortfall is {np.mean(shares, axis=0)[0]:.3%}, "
        f"and the most {most:.2%} ± {stderr:.2%}, on contract {seed}"
    )
    for name, (contract, _, exact) in MOVING_RATES.items():
        pairs = zip(exact, _shortfalls(_optimal(2**22, **contract), exact))
        yield f"moving, {name}: " + ", ".join(f"{option} {s:.2%} ± {e:.2%}" for option, (s, e) in pairs)
