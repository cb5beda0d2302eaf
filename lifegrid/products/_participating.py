"""The rules of a participating endowment, which `premium_options` and `endowment` share."""

from collections.abc import Sequence


def credited_rate(guaranteed: float, alpha: float, portfolio_return: float) -> float:
    return max(guaranteed, alpha * portfolio_return)


def saved(account: float, benefit: float, deposit: float, charge: float) -> float:
    """What a year adds to the account: the premium, less the cost of cover for the sum at risk."""
    return deposit - charge * max(benefit - account, 0.0)


def endowment_factors(q: Sequence[float], g: float, premium_term: int) -> tuple[list[float], list[float]]:
    """ins[t] and ann[t] for t = 0..T: an endowment of 1, and premiums of 1, at the guaranteed rate."""
    insurance, annuity = [1.0] * (len(q) + 1), [0.0] * (len(q) + 1)
    for t in reversed(range(len(q))):
        insurance[t] = (q[t] + (1 - q[t]) * insurance[t + 1]) / (1 + g)
        if t < premium_term:
            annuity[t] = 1 + (1 - q[t]) * annuity[t + 1] / (1 + g)
    return insurance, annuity
