"""A small risk-neutral set of monthly scenarios, for projections by hand."""

from types import SimpleNamespace

import numpy as np
import pandas as pd


def made_up_scenarios(count, years):
    """A long table for lifegrid, and the same as arrays by [month, scenario]."""
    generator, months = np.random.default_rng(count), 12 * years
    shocks = generator.standard_normal((2, months + 1, count // 2)).repeat(2, axis=-1) * np.tile(
        [1, -1], count // 2
    )
    shocks[:, 0] = 0
    short_rate = 0.03 + np.cumsum(0.002 * shocks[0], axis=0)
    deflator = np.exp(-(np.cumsum(short_rate, axis=0) - short_rate) / 12)
    deflated = np.exp(np.cumsum(0.04 * shocks[1], axis=0))
    market = SimpleNamespace(
        deflator=deflator, index=deflated / deflated.mean(axis=1, keepdims=True) / deflator
    )
    market.rate = np.expm1(short_rate)
    month, scenario = np.indices(deflator.shape).reshape(2, -1)
    columns = {name: values.ravel() for name, values in vars(market).items()}
    return pd.DataFrame({"scenario": scenario + 1, "month": month, **columns}), market
