"""A yield curve, and its discount factors."""

from dataclasses import dataclass, field

import numpy as np

from lifegrid.errors import InputError

LONGEST = 1000


@dataclass(frozen=True)
class Curve:
    """Annual-effective spot rates by maturity in years."""

    maturities: tuple[float, ...]
    spots: tuple[float, ...]
    note: str = field(default="", compare=False)  # how the file was understood

    def log_discounts(self, term: int, shift: float = 0.0) -> np.ndarray:
        """log P(0, t) for t = 0..term."""
        return self.log_discounts_at(np.arange(term + 1.0), shift)

    def log_discounts_at(self, years: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """log P(0, t): linear between maturities, with the last forward rate held."""
        knots = np.array([0.0, *self.maturities])
        logs = -knots * np.log1p(np.array([0.0, *self.spots]) + shift)
        last_slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.interp(years, knots, logs) + last_slope * np.maximum(years - knots[-1], 0)


def curve_through(points: list[tuple[float, float]], note: str = "annual spot rates as written") -> Curve:
    spots: dict[float, float] = {}
    for maturity, spot in points:
        if not 0 <= maturity <= LONGEST:
            raise InputError(f"a maturity must be between 0 and {LONGEST} years, not {maturity:g}")
        if not -0.5 < spot < 1:
            raise InputError(
                f"the rate at maturity {maturity:g} is {spot:g}; it must be within -50% and 100%"
            )
        if spots.setdefault(maturity, spot) != spot:
            raise InputError(
                f"maturity {maturity:g} has two different rates: {spots[maturity]:g} and {spot:g}"
            )
    maturities = tuple(sorted(maturity for maturity in spots if maturity > 0))
    if not maturities:
        raise InputError("holds no rates")
    return Curve(maturities, tuple(spots[maturity] for maturity in maturities), note)
