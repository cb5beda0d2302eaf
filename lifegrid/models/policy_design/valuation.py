"""The value of a design, in closed form. Arrays may hold many designs, along their first axis."""

import numpy as np

from lifegrid.cell_by_cell import Cell
from lifegrid.markets.black import participation
from lifegrid.models.policy_design.declaration import Parameters
from lifegrid.parameters.kinds import by_year


class Valuation:
    def __init__(self, cell: Cell[Parameters]) -> None:
        self.given = given = cell.parameters
        term, survival = cell.term, cell.survival
        lapse = by_year(given.lapse, term - 1)
        staying = np.concatenate([[1.0], np.cumprod(1 - lapse)])  # s[t] for t = 0..T-1
        published = given.convention == "published"

        # The chance that the benefit is paid at t = 1..T; a surrender counts by its share of it.
        leaving = -np.diff(survival)[:-1] + survival[1:-1] * lapse * by_year(
            given.surrender_payout or 0.0, term - 1
        )
        self.paid_at = np.append(leaving if published else leaving * staying[:-1], survival[-2] * staying[-1])
        interest = np.exp(given.r * np.arange(term))
        self.annuity = (survival[:-1] * (interest if published else staying / interest)).sum()

    def __call__(self, alpha: np.ndarray, g: np.ndarray) -> dict[str, np.ndarray]:
        """The outputs for `alpha` by design, and `g` by design and year. A low ceiling sells nothing."""
        given = self.given
        yearly = participation(g, alpha[:, None], np.exp(-given.r), given.sigma)
        fair = given.benefit * (np.cumprod(yearly, axis=1) * self.paid_at).sum(axis=1)
        expected = 1 + np.maximum(g, alpha[:, None] * given.expected_return)
        ceiling = given.benefit * (expected / (1 + given.r)).prod(axis=1)

        growth = 1 + given.invested_share * given.expected_return
        premium = np.minimum(np.maximum(fair, (ceiling + fair / growth) / 2), ceiling)
        room = np.where(ceiling > fair, ceiling - fair, np.inf)
        policies = given.market_size * given.take_up * (ceiling - premium) / room
        return {
            "alpha": alpha,
            "guarantee": g,
            "fair_value": fair,
            "premium_ceiling": ceiling,
            "single_premium": premium,
            "annual_premium": premium / self.annuity,
            "policies": policies,
            "profit": policies * (premium * growth - fair),
        }
