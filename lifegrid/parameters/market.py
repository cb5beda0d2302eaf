"""The parameters of lifegrid's own market, for every model that uses it."""

from dataclasses import dataclass

from lifegrid.errors import InputError
from lifegrid.inputs.curves import Curve
from lifegrid.markets.assumptions import Assumptions
from lifegrid.parameters.kinds import CORRELATION, RATE, VOLATILITY, Number, parameter
from lifegrid.parameters.sources import YieldCurve


@dataclass(frozen=True, kw_only=True)
class MarketParameters(Assumptions):
    sigma: float = parameter(VOLATILITY, "volatility of the portfolio")
    r: float | None = parameter(RATE, "risk-free rate, continuously compounded", None, ("curve",))
    curve: Curve | None = parameter(YieldCurve(), "annual-effective spot rates, in place of r", None, ("r",))
    curve_shift: float = parameter(Number(-0.25, 0.25, rate=True), "added to r or to each spot rate", 0.0)
    rate_sigma: float = parameter(Number(0, 0.1, rate=True), "volatility of the short rate", 0.0)
    rate_speed: float | None = parameter(Number(0, 10), "mean reversion of the short rate", None)
    correlation: float = parameter(CORRELATION, "between the short rate and the portfolio", 0.0)


def one_term_structure(r: float | None, curve: Curve | None) -> None:
    if r is None and curve is None:
        raise InputError("r is missing: the risk-free rate, continuously compounded. Or give a curve")
    if r is not None and curve is not None:
        raise InputError("give r or curve, not both. To move a curve, use curve_shift")


def speed_given(rate_sigma: float, rate_speed: float | None) -> None:
    if rate_sigma > 0 and rate_speed is None:
        raise InputError(
            "rate_speed is missing: with rate_sigma above 0, the short rate needs its mean reversion"
        )


MARKET_CHECKS = (one_term_structure, speed_given)
