"""How long a product's cells take, and the order in which they best share paths. Neither changes a value."""

import numpy as np

from lifegrid.columns import distinct_rows
from lifegrid.contract import Cells, Cost
from lifegrid.projection.product import Product
from lifegrid.projection.valuation.declaration import MARKET
from lifegrid.projection.valuation.lives import Lives


def _on_one_path(product: Product, read: frozenset[str], cells: Cells) -> np.ndarray:
    """Whether each cell is likely to be valued exactly. `read` are the fields of Period in use."""
    given = {
        name: cells[name].map(bool).array()
        for name in ("sigma", "rate_sigma", "scenarios", "surrender_response")
    }
    rates_move = given["rate_sigma"] | given["scenarios"]
    chooses = product.on_surrender is not None and "optimal" in cells.outputs["behaviours"]
    rates_matter = given["surrender_response"] | (chooses or not read.isdisjoint({"rate", "bond"}))
    return ~((rates_move & rates_matter) | ((rates_move | given["sigma"]) & ("portfolio_return" in read)))


def cost_of(product: Product, read: frozenset[str], cells: Cells) -> Cost:
    """Estimate each cell's seconds of computing: a fixed part, and a part for each path."""
    outputs, years = cells.outputs, -(-Lives(cells).months_left // 12)
    steps, exact = 12 * years if product.monthly else years, _on_one_path(product, read, cells)
    optimal = product.on_surrender is not None and "optimal" in outputs["behaviours"]
    fitted_cohorts = 1 + (optimal and "paid_up" in outputs["rights"]) * years / 2
    cohorts = np.maximum(fitted_cohorts, 1 + cells["paid_up_rates"].map(bool).array() * years / 2)
    fixed = (8e-6 if product.vectorised else 1e-4) + 4e-8 * (1 + outputs["cash_flows"]) * steps * cohorts
    per_path = 1e-9 * ((2 + 2 * outputs["cash_flows"]) * (steps + 1) + 8 * optimal * years) * cohorts * ~exact
    fitting = optimal * fitted_cohorts * (6e-8 * years + 3e-9 * steps) * ~exact  # for each path
    if "capital" in outputs:
        fixed, per_path = fixed + 6e-8 * steps * cohorts, per_path + 5e-9 * steps * cohorts * ~exact
    # Outside scenarios are all valued at once, so they count as fixed.
    scenarios = cells["scenarios"].map(lambda own: 0 if own is None else own.count).array()
    fitted = min(cells.simulation.paths, 8192) / (1 if product.monthly else 3)
    fixed = fixed + np.where(scenarios, (fitting + per_path) * scenarios, fitting * fitted)
    return Cost(fixed, np.where(scenarios, 0.0, per_path), exact)


def order_of(product: Product, read: frozenset[str], cells: Cells) -> np.ndarray:
    """Order cells to share paths: by market and anniversary, and then the longest policy first."""
    lives, shared = Lives(cells), product.monthly and "optimal" not in cells.outputs["behaviours"]
    _, markets = distinct_rows(map(cells.__getitem__, (*MARKET, "scenarios")), len(cells))
    offsets = 0 if shared else lives.months % 12 * ~_on_one_path(product, read, cells)
    keys = (markets.astype(int) * 12 + offsets) * 2048 + 2047 - lives.months_left
    return np.argsort(keys.astype(np.min_scalar_type(keys.max())), kind="stable")  # small types sort by radix
