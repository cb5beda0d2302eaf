"""What policies would be paid if they were surrendered on the valuation date."""

import numpy as np

from lifegrid.markets.paths import Forward
from lifegrid.montecarlo.jit import compiled
from lifegrid.projection.compiler.callback import SURRENDER_NOW, call
from lifegrid.projection.engine.policies import Policies
from lifegrid.projection.engine.policy import BENEFITS, COSTS, ON_SURRENDER


@compiled
def surrender_now(
    formulas: np.ndarray,
    policies: Policies,
    places: np.ndarray,
    forward: Forward,
    lane_data: np.ndarray,
    paid: np.ndarray,
) -> None:
    """Add to paid[0, policy] the benefits, and to paid[1, policy] those and the costs.

    On an anniversary the terms are those of the year that ends, as they are for that day's other surrenders.
    """
    product, lanes = formulas[0], lane_data[0]
    lanes.length = lanes.premium = lanes.portfolio_return[0] = 0.0
    lanes.width, lanes.elapsed, lanes.rate[0] = 1, 0, forward.rates[0] - 1
    for number in range(len(places)):
        place = places[number]
        terms = policies.terms[place, max(policies.months[place] - 1, 0) // 12]
        lanes.month, lanes.q = policies.months[place], terms[0]
        for field in range(policies.state.shape[1]):
            lanes.state[field, 0] = policies.state[place, field]
        call(product.address, SURRENDER_NOW, terms, lanes)
        for last_kind in (BENEFITS, COSTS):
            for flow in product.flows[ON_SURRENDER, : product.counts[ON_SURRENDER, last_kind]]:
                paid[last_kind, number] += lanes.amounts[flow, 0]
        paid[0, number] += lanes.faults[0]  # NaN if a formula has raised an error
        lanes.faults[0] = 0.0
