"""How close the fitted exercise rules come to the exact optimum."""

import numpy as np

import lifegrid
from lifegrid.inputs.mortality import Source, load
from tests.independent.induction import optimal_values
from tests.support import random_contract


def shortfall():
    """optimal against backward induction, on 40 random contracts; values under 2 count as 2"""
    shares, table = [], load(Source("soa:3288"))
    for seed in range(100, 140):
        life, terms = random_contract(seed)
        cell = lifegrid.value(
            "premium_options", simulation={"paths": 2**18}, mortality="soa:3288", **life, **terms
        )
        if cell.status == 1:
            for option, exact in optimal_values(table.rates(**life), float(cell.alpha), **terms).items():
                shares.append(
                    (exact - cell.value.sel(option=option, strategy="optimal").item()) / max(exact, 2)
                )
    yield f"{len(shares)} values: the mean shortfall is {np.mean(shares):.2%}, and the most {max(shares):.2%}"
