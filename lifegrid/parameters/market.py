"""The parameters of lifegrid's own market, for every model that uses it."""

from dataclasses import dataclass

from lifegrid.errors import InputError
from lifegrid.inputs.curves import Curve
from lifegrid.markets.assumptions import Assumptions
from lifegrid.parameters.kinds import VOLATILITY
from lifegrid.parameters.parameter import Parameter
from lifegrid.parameters.sources import YieldCurve


@dataclass(frozen=True, kw_only=True)
class MarketParameters(Assumptions):
    """The market's assumptions, each declared as a parameter."""

    sigma: float = Parameter("volatility of the portfolio", read_as=VOLATILITY).field()
    r: float | None = Parameter(
        "risk-free rate, continuously compounded", -0.5, 0.99, default=None, replaces=("curve",)
    ).field()
    curve: Curve | None = Parameter(
        "annual-effective spot rates, in place of r", default=None, read_as=YieldCurve(), replaces=("r",)
    ).field()
    curve_shift: float = Parameter("added to r or to each spot rate", -0.25, 0.25, default=0.0).field()
    rate_sigma: float = Parameter("volatility of the short rate", 0, 0.1, default=0.0).field()
    rate_speed: float | None = Parameter("mean reversion of the short rate", 0, 10, default=None).field()
    correlation: float = Parameter("between the short rate and the portfolio", -1, 1, default=0.0).field()


def one_term_structure(r: float | None, curve: Curve | None) -> None:
    """Require exactly one of `r` and `curve`."""
    if r is None and curve is None:
        raise InputError("r is missing: the risk-free rate, continuously compounded. Or give a curve")
    if r is not None and curve is not None:
        raise InputError("give r or curve, not both. To move a curve, use curve_shift")


def speed_given(rate_sigma: float, rate_speed: float | None) -> None:
    """Require `rate_speed` if the short rate is stochastic."""
    if rate_sigma > 0 and rate_speed is None:
        raise InputError(
            "rate_speed is missing: with rate_sigma above 0, the short rate needs its mean reversion"
        )


MARKET_CHECKS = (one_term_structure, speed_given)
