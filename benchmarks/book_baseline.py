"""One endowment in good NumPy: the arithmetic alone, on paths that are already made."""

import numpy as np


def _project(policy, market):
    """Accounts, and discounted flows for a policy that is alive at the step's start, by [step, path]."""
    discount, returns, _ = market
    steps, first = len(returns), policy["first"]
    floor = np.full((steps, 1), policy["g"])
    floor[0] = (1 + policy["g"]) ** first - 1
    credit = 1 + np.maximum(floor, policy["alpha"] * returns)
    accounts, account = np.empty_like(credit), policy["account"]
    for t in range(steps):
        if t or first == 1:
            account = account + policy["premium"] - policy["q"][t] * np.maximum(policy["cover"] - account, 0)
        account = np.multiply(account, credit[t], out=accounts[t])
    dying, premiums = policy["dying"][:, None], policy["premiums"][:, None]
    flows = dying * np.maximum(accounts, policy["cover"]) * discount[1:] - premiums * discount[:-1]
    cash = accounts * discount[1:] * (1 - dying)
    flows[-1] += cash[-1]
    return accounts, flows, cash * (1 + policy["adjustment"])


def _basis(account, rate, frame):
    a, x = (account - frame[0]) / frame[1], (rate - frame[2]) / frame[3]
    squared = x * x
    return np.array([np.ones_like(a), a, x, a * a, a * x, squared, squared * x])


def liabilities(policy, fitting, valuing):
    """Under hold, observed and optimal, with a rule of seven terms and no control variate."""
    staying = 1 - policy["dying"]
    accounts, flows, cash = _project(policy, fitting)
    discount, _, rates = fitting
    rules, later = {}, flows[-1]
    for t in range(len(flows) - 2, -1, -1):
        frame = accounts[t].mean(), accounts[t].std() + 1e-9, rates[t].mean(), rates[t].std()
        basis, going_on = _basis(accounts[t], rates[t], frame), staying[t] * later
        gain = (cash[t] - going_on) / discount[t + 1]
        rules[t] = frame, np.linalg.solve(basis @ basis.T + 1e-9 * np.eye(7), basis @ gain)
        later = flows[t] + np.where(rules[t][1] @ basis > 0, cash[t], going_on)

    accounts, flows, cash = _project(policy, valuing)
    discount, _, rates = valuing
    flows += policy["expenses"][:, None] * discount[:-1]
    leaving = np.zeros((3, *flows.shape))
    leaving[1] = np.clip(policy["lapse"] + policy["response"] * np.maximum(rates - policy["g"], 0), 0, 1)
    leaving[1, 0], leaving[1, -1] = 1 - (1 - leaving[1, 0]) ** policy["first"], 0
    for t, (frame, coefficients) in rules.items():
        leaving[2, t] = coefficients @ _basis(accounts[t], rates[t], frame) > 0
    alive = np.cumprod([1, *staying[:-1]])
    found = [alive @ flows.mean(axis=1)]
    for shares in leaving[1:]:
        paid = flows + shares * cash
        paid[1:] *= np.cumprod(1 - shares[:-1], axis=0)
        found.append(alive @ paid.mean(axis=1))
    return found
