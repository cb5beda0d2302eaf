"""The price of a zero-coupon bond at a later date, on one path. It runs as plain Python, and compiled."""

import math
from typing import Any

LONGEST_MONTHS = 12 * 153  # more than the longest term
CURVE_MONTHS = 2 * LONGEST_MONTHS  # that `Forward` covers, so that a bond can be priced at any step


def bond_price(curve: Any, rate: float, years: float) -> float:
    """Hull-White's P(t, t + years), where `rate` is the one-year rate at t. NaN if years is below 0.

    `curve` has `elapsed`, which is t in months, and `Forward`'s log_bonds, rate_variances and rate_speed.
    """
    if not years >= 0:
        return math.nan
    logs, now, speed = curve.log_bonds, curve.elapsed, curve.rate_speed
    end = now + 12 * years
    month = int(min(end, CURVE_MONTHS - 2))
    log_forward = logs[month] + (end - month) * (logs[month + 1] - logs[month]) - logs[now]
    one_year = -math.expm1(-speed) / speed if speed else 1.0
    duration = -math.expm1(-speed * years) / speed if speed else years
    excess = (math.log1p(rate) - (logs[now] - logs[now + 12])) / one_year  # over the forward rate
    return math.exp(log_forward - duration * (excess + (duration - one_year) * curve.rate_variances[now] / 2))
