"""The premium options, one contract and one pair of dates at a time, as the formulas have them."""

import numpy as np


def factors(q, g, convention):
    term = len(q)
    p = np.concatenate([[1], np.cumprod(1 - q)])
    ins, ann = np.ones(term + 1), np.zeros(term + 1)
    for t in range(term - 1, -1, -1):
        ins[t] = (q[t] + (1 - q[t]) * ins[t + 1]) / (1 + g)
        ann[t] = 1 + (1 - q[t]) * ann[t + 1] / (1 + g)
    return p, p if convention == "published" else np.ones(term + 1), ins, ann


def payoff(
    q, returns, d, *, g, alpha, convention, premium=1200.0, pause=None, resume=None, end=None, **changes
):
    """A contract's discounted payoff on each path. `returns` and `d` are by [t, path]."""
    term = len(q)
    p, w, ins, ann = factors(q, g, convention)

    def adjusted(account, name, t):
        return account * (1 + np.broadcast_to(changes.get(f"{name}_adjustment", 0), term - 1)[t - 1])

    account, benefit, paid, total = np.zeros(returns.shape[1]), premium * ann[0] / ins[0], premium, 0
    for t in range(term):
        if t == pause:
            account, paid = adjusted(account, "paid_up", t), 0
            benefit = account / ins[t]
        if t == resume:
            account, paid = adjusted(account, "resume", t), premium
            benefit = (account + premium * ann[t]) / ins[t]
        if t == end:
            return total + p[t] * d[t] * adjusted(account, "surrender", t)
        total = total + benefit * p[t] * q[t] * d[t + 1] - paid * p[t] * d[t]
        account = account + w[t] * (paid - q[t] * np.maximum(benefit - account, 0))
        account = account * (1 + np.maximum(g, alpha * returns[t]))
    return total + p[term] * account * d[term]


def option_payoffs(q, returns, d, max_pause=1000, **terms):
    """{option: {(first date, second date): payoff on each path}}. A second date of T is never."""
    term = len(q)
    basic = payoff(q, returns, d, **terms)

    def gain(**dates):
        return payoff(q, returns, d, **terms, **dates) - basic

    pairs = [(i, j) for i in range(1, term) for j in range(i + 1, term + 1)]
    return {
        "paid_up": {(i, term): gain(pause=i) for i in range(1, term)},
        "surrender": {(i, term): gain(end=i) for i in range(1, term)},
        "paid_up_resume": {(i, j): gain(pause=i, resume=j) for i, j in pairs if j - i <= max_pause},
        "paid_up_surrender": {(i, j): gain(pause=i, end=j) for i, j in pairs},
    }


def polynomial_gain(rule, seen):
    """A fitted rule's estimate, term by term. `seen` is by [variable, path]."""
    centre, scale = rule["frame"].T
    z = (seen - centre[:, None]) * scale[:, None]
    x, degree = z / (3 + abs(z)), rule["degree"]
    powers = [p for p in np.ndindex(*(1 + degree * (scale[::-1] > 0))) if sum(p) <= degree][::-1]
    return sum(k * x[0] ** a * x[1] ** b * x[2] ** c for k, (c, b, a) in zip(rule["coefficients"], powers))
