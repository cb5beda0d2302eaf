"""The exact optimal value of each option at a flat rate, by backward induction on a grid."""

import numpy as np
from scipy.stats import norm

from tests.independent.plain import factors


def line(x, grid, values):
    """Linear interpolation along the last axis, and extrapolation past its ends."""
    k = np.clip(np.searchsorted(grid, x) - 1, 0, len(grid) - 2)
    share = (x - grid[k]) / (grid[k + 1] - grid[k])
    low, high = (np.take_along_axis(values, k + step, axis=-1) for step in (0, 1))
    return low + share * (high - low)


def expectation_matrix(ratios, g, alpha, r, sigma, slices):
    """Takes f on the grid to E f(ratio G). Each slice of the normal is stood for by its own mean return."""
    kink = (np.log(1 + g / alpha) - r + sigma**2 / 2) / sigma if g > -alpha else -8.0
    edges = np.concatenate([[-np.inf], np.linspace(kink, max(kink, 0) + 6, slices), [np.inf]])
    chances = -np.diff(norm.sf(edges))
    returns = np.exp(r) * -np.diff(norm.sf(edges - sigma)) / chances - 1
    matrix = np.zeros((len(ratios), len(ratios)))
    for chance, credit in zip(chances, 1 + np.maximum(g, alpha * returns)):
        k = np.clip(np.searchsorted(ratios, ratios * credit) - 1, 0, len(ratios) - 2)
        share = (ratios * credit - ratios[k]) / (ratios[k + 1] - ratios[k])
        matrix[np.arange(len(ratios)), k] += chance * (1 - share)
        matrix[np.arange(len(ratios)), k + 1] += chance * share
    return matrix.T


def optimal_values(q, alpha, *, g, r, sigma, convention, premium=1200.0, fineness=1, **adjustments):
    """Values are tables over the death benefit Y (rows) and the ratio A / Y (columns).

    `fineness` divides the steps of the ratio and of the return.
    """
    q, term = np.asarray(q), len(q)
    p, weight, ins, ann = factors(q, g, convention)
    d = np.exp(-r * np.arange(term + 1))
    to_pause, to_resume, to_surrender = (
        1 + adjustments.get(f"{name}_adjustment", 0) for name in ("paid_up", "resume", "surrender")
    )
    basic_benefit = premium * ann[0] / ins[0]
    ratios = np.concatenate(
        [
            np.linspace(0, 0.1, 150 * fineness)[:-1],
            np.geomspace(0.1, 3, 1400 * fineness)[:-1],
            np.geomspace(3, 60, 80 * fineness),
        ]
    )
    spread = np.concatenate(
        [np.geomspace(0.005, 1, 150)[:-1], np.geomspace(1, 3, 120)[:-1], np.geomspace(3, 40, 20)]
    )
    benefits, own = basic_benefit * spread, 149
    expect = expectation_matrix(ratios, g, alpha, r, sigma, 300 * fineness)
    accounts = benefits[:, None] * ratios

    def back(later, t, paid, cover=benefits[:, None]):
        invested = ratios + weight[t] * (paid / cover - q[t] * np.maximum(1 - ratios, 0))
        return line(invested, ratios, later @ expect) + cover * p[t] * q[t] * d[t + 1] - paid * p[t] * d[t]

    def at(table, account, benefit):
        ratio = (account / benefit).ravel()
        k = np.clip(np.searchsorted(ratios, ratio) - 1, 0, len(ratios) - 2)
        m = np.clip(np.searchsorted(benefits, benefit.ravel()) - 1, 0, len(benefits) - 2)
        u = (ratio - ratios[k]) / (ratios[k + 1] - ratios[k])
        v = (benefit.ravel() - benefits[m]) / (benefits[m + 1] - benefits[m])
        low, high = (table[row, k] + u * (table[row, k + 1] - table[row, k]) for row in (m, m + 1))
        return (low + v * (high - low)).reshape(account.shape)

    paying = p[term] * d[term] * accounts
    paused = dict.fromkeys(["paid_up", "paid_up_resume", "paid_up_surrender"], paying)
    holding = dict.fromkeys([*paused, "surrender"], paying[own : own + 1])
    for t in range(term - 1, -1, -1):
        paying = back(paying, t, premium)
        paused = {name: back(table, t, 0.0) for name, table in paused.items()}
        holding = {
            name: back(row, t, premium, benefits[own : own + 1, None]) for name, row in holding.items()
        }
        if t == 0:
            break
        surrendered = p[t] * d[t] * accounts * to_surrender
        account = np.maximum(accounts[own : own + 1] * to_pause, 1e-9)
        exercised = {name: at(table, account, account / ins[t]) for name, table in paused.items()}
        exercised["surrender"] = surrendered[own : own + 1]
        holding = {name: np.maximum(row, exercised[name]) for name, row in holding.items()}
        resumed = at(paying, accounts * to_resume, (accounts * to_resume + premium * ann[t]) / ins[t])
        paused["paid_up_resume"] = np.maximum(paused["paid_up_resume"], resumed)
        paused["paid_up_surrender"] = np.maximum(paused["paid_up_surrender"], surrendered)
    return {name: row[0, 0] - paying[own, 0] for name, row in holding.items()}
