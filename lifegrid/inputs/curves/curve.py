"""A yield curve, and its discount factors."""

from dataclasses import dataclass, field

import numpy as np

from lifegrid.errors import InputError

LONGEST = 1000
# Beyond every market on record. Swiss rates fell to -1.2%, and Turkish ones rose to about 50%.
_LOWEST_SPOT, _HIGHEST_SPOTS = -0.03, (0.6, 0.4)  # under 10 years, and from then on
_FORWARDS = (-0.1, 0.8)
_NEAR_ZERO = 0.001


@dataclass(frozen=True)
class Curve:
    """Annual-effective spot rates by maturity in years."""

    maturities: tuple[float, ...]
    spots: tuple[float, ...]
    note: str = field(default="", compare=False)  # how the file was understood

    def doubts(self, name: str) -> list[str]:
        """Warnings that the curve may have been misread. They call it `name`."""
        years = np.array(self.maturities)
        if fault := unlike_any_market(years, self.log_discounts_at(years)):
            return [f"{name} {fault}. Check its unit, decimal and maturity_unit"]
        return []

    def log_discounts(self, term: int, shift: float = 0.0) -> np.ndarray:
        """log P(0, t) for t = 0..term."""
        return self.log_discounts_at(np.arange(term + 1.0), shift)

    def log_discounts_at(self, years: np.ndarray, shift: float = 0.0) -> np.ndarray:
        """log P(0, t): linear between maturities, with the last forward rate held."""
        knots = np.array([0.0, *self.maturities])
        logs = -knots * np.log1p(np.array([0.0, *self.spots]) + shift)
        last_slope = (logs[-1] - logs[-2]) / (knots[-1] - knots[-2])
        return np.interp(years, knots, logs) + last_slope * np.maximum(years - knots[-1], 0)


def unlike_any_market(years: np.ndarray, log_discounts: np.ndarray) -> str | None:
    """Describe a rate that no real market has had, if there is one. `years` are rising and above 0."""
    spots = np.expm1(-log_discounts / years)
    impossible = (spots < _LOWEST_SPOT) | (spots > np.where(years < 10, *_HIGHEST_SPOTS))
    if impossible.any():
        k = impossible.argmax()
        return f"has a spot rate of {spots[k]:.2%} at {years[k]:.4g} years, which no real market has"
    if years[-1] >= 5 and 1e-9 < (largest := np.abs(spots).max()) < _NEAR_ZERO:
        return f"has no spot rate above {largest:.3%} in {years[-1]:.4g} years, as if divided by 100 twice"
    whole_years = np.arange(int(min(years[-1], 60)) + 1)
    forwards = np.expm1(-np.diff(np.interp(whole_years, [0, *years], [0, *log_discounts])))
    if (impossible := (forwards < _FORWARDS[0]) | (forwards > _FORWARDS[1])).any():
        k = impossible.argmax()
        return f"implies a rate of {forwards[k]:.1%} for year {k + 1}, which no real market has"
    return None


def curve_through(points: list[tuple[float, float]], note: str = "annual spot rates as written") -> Curve:
    """Build a curve from (maturity, spot rate) pairs, and check them. A rate at maturity 0 is dropped."""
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
