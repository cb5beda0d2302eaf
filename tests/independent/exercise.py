"""Options with one variable, by backward induction on a grid of its logarithm, at a flat rate.

Each function gives the value if held, and that of the right to surrender on anniversaries.
"""

import numpy as np

_SPACING = 0.004
_LOGS = np.arange(-3500, 3501) * _SPACING
_LEVELS, _MIDDLE = np.exp(_LOGS), len(_LOGS) // 2


def _expectation(drift, deviation):
    """A function that takes values a step later to their means, where the logarithm takes a normal step."""
    reach = int((9 * deviation + abs(drift)) / _SPACING)
    weights = np.exp(-0.5 * ((np.arange(-reach, reach + 1) * _SPACING - drift) / deviation) ** 2)
    return lambda values: np.correlate(np.pad(values, reach, "edge"), weights / weights.sum(), "valid")


def put(*, spot, strike, term, r, sigma):
    """A Bermudan put with `term` dates, and no deaths."""
    mean, cash = _expectation(r - sigma**2 / 2, sigma), np.maximum(strike - spot * _LEVELS, 0)
    held = optimal = cash
    for date in reversed(range(term)):
        held, optimal = np.exp(-r) * mean(held), np.exp(-r) * mean(optimal)
        optimal = np.maximum(optimal, cash) if date else optimal
    return held[_MIDDLE], optimal[_MIDDLE] - held[_MIDDLE]


def unit_linked(q, *, duration_months, account_value, r, sigma, fund_charge, **more):
    """With no premiums left. `q` is by policy year from issue."""
    mean = _expectation((r - sigma**2 / 2) / 12 + np.log1p(-fund_charge / 12), sigma / np.sqrt(12))
    account = account_value * _LEVELS
    death, cash = (
        np.maximum(account, more.get("death_guarantee", 0)),
        account * (1 + more.get("surrender_adjustment", 0)),
    )
    held = optimal = np.maximum(account, more["maturity_guarantee"])
    for month in reversed(range(duration_months, 12 * len(q))):
        dying = 1 - (1 - q[month // 12]) ** (1 / 12)
        held, optimal = (np.exp(-r / 12) * mean(dying * death + (1 - dying) * own) for own in (held, optimal))
        if month % 12 == 0 and month > duration_months:
            optimal = np.maximum(optimal, cash)
    return held[_MIDDLE], optimal[_MIDDLE] - held[_MIDDLE]


def ratchet(q, *, r, sigma, charge, penalty):
    """For an account of 1. Each year the base rises to the account, and death and maturity pay the base.

    The value is the base times a function of the account over the base.
    """
    mean, rise = _expectation(r - sigma**2 / 2 + np.log1p(-charge), sigma), np.maximum(_LEVELS, 1)
    held = optimal = np.ones_like(_LOGS)
    for year in reversed(range(len(q))):
        held, optimal = (
            np.exp(-r) * mean(rise * (q[year] + (1 - q[year]) * np.where(_LOGS > 0, own[_MIDDLE], own)))
            for own in (held, optimal)
        )
        optimal = np.maximum(optimal, (1 - penalty) * _LEVELS) if year else optimal
    return held[_MIDDLE], optimal[_MIDDLE] - held[_MIDDLE]
