"""The rules of a participating endowment, which `premium_options` and `endowment` share."""

from typing import Any

import numpy as np


def credited_rate(guaranteed: float, alpha: float, portfolio_return: float) -> float:
    return max(guaranteed, alpha * portfolio_return)


def saved(account: float, benefit: float, deposit: float, charge: float) -> float:
    """What a year adds to the account: the premium, less the cost of cover for the sum at risk."""
    return deposit - charge * max(benefit - account, 0.0)


def endowment_factors(q: np.ndarray, g: Any, premium_term: Any, term: Any) -> tuple[np.ndarray, np.ndarray]:
    """ins and ann by [policy, t = 0..T]: an endowment of 1, and premiums of 1, at the guaranteed rate.

    `q` is by [policy, policy year]. The others are numbers, or have one column.
    """
    insurance, annuity = np.ones((len(q), q.shape[1] + 1)), np.zeros((len(q), q.shape[1] + 1))
    for t in reversed(range(q.shape[1])):
        now, later = np.s_[:, t : t + 1], np.s_[:, t + 1 : t + 2]
        insurance[now] = np.where(t < term, (q[now] + (1 - q[now]) * insurance[later]) / (1 + g), 1.0)
        annuity[now] = np.where(t < premium_term, 1 + (1 - q[now]) * annuity[later] / (1 + g), 0.0)
    return insurance, annuity
