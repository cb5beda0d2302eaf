"""The parameters of lifegrid's own market: today's rates, and how rates and the portfolio move."""

from dataclasses import dataclass

import numpy as np

from lifegrid.inputs.curves import Curve


@dataclass(frozen=True, kw_only=True)
class Assumptions:
    sigma: float
    r: float | None = None
    curve: Curve | None = None
    curve_shift: float = 0.0
    rate_sigma: float = 0.0
    rate_speed: float | None = None
    correlation: float = 0.0

    @property
    def rates_move(self) -> bool:
        return self.rate_sigma > 1e-100  # below that its square is lost, and so is its effect

    def log_bonds(self, years: np.ndarray) -> np.ndarray:
        """log P(0, t)"""
        if self.curve is not None:
            return self.curve.log_discounts_at(years, self.curve_shift)
        return -((self.r or 0.0) + self.curve_shift) * years
