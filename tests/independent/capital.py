"""Solvency II's shocks by revaluing a policy forwards, for each shock and each year in which it begins."""

from types import SimpleNamespace

import numpy as np

RISKS = ["mortality", "longevity", "catastrophe", "expenses", "lapse_up", "lapse_down", "mass_lapse"]
_DEATHS = {
    "mortality": lambda q: 1.15 * q,
    "longevity": lambda q: 0.8 * q,
    "catastrophe": lambda q: q + 0.0015,
}
_LAPSES = {"lapse_up": lambda w: np.minimum(1.5 * w, 1), "lapse_down": lambda w: w - np.minimum(w / 2, 0.2)}


def liability(product, terms, q, market, risk=None, begins=0):
    """The mean over scenarios, with a shock from the month `begins`.

    `market` has arrays by [month, scenario]. The product's formulas must work on arrays, and
    `terms` must hold no schedule.
    """
    past, left = terms.duration_months, 12 * len(q) - terms.duration_months
    ends = range(1, left + 1) if product.monthly else range(12 - past % 12, left + 1, 12)
    last_premium = max(
        start for start in (0, *ends[:-1]) if product.premium(terms, past + start) or not start
    )
    flows = [*product.benefits.values(), *product.costs.values()]
    groups, total, start = [(1.0, product.start(terms), True)], 0.0, 0

    def paid(when, state, period):
        usual = {
            "death": product.on_death,
            "surrender": product.on_surrender,
            "maturity": product.on_maturity,
        }
        own = sum(amount(terms, state, period) for _, timing, amount in flows if timing == when)
        return own + (usual[when](terms, state) if when in usual else 0.0)

    if risk == "mass_lapse" and begins == 0:
        total, groups = 0.4 * paid("surrender", groups[0][1], None), [(0.6, *groups[0][1:])]
    for end in ends:
        h, year, stops = (
            (end - start) / 12,
            (past + start) // 12,
            begins + 12 if risk == "catastrophe" else left,
        )
        share = max(min(end, stops) - max(start, begins), 0) / (end - start)

        def shocked(rate, shocks, share=share):
            return rate + share * (np.minimum(shocks[risk](rate), 1) - rate) if risk in shocks else rate

        expense = terms.expense * h * (1 + terms.expense_inflation) ** (start / 12)
        if risk == "expenses":
            faster = (1.01 + terms.expense_inflation) / (1 + terms.expense_inflation)
            expense *= 1 + share * (1.1 * faster ** (max(start - begins, 0) / 12) - 1)
        dying, later = 1 - (1 - shocked(q[year], _DEATHS)) ** h, []
        for in_force, state, paying in groups:
            premium = product.premium(terms, past + start) if paying else 0.0
            growth = market.index[end] / market.index[start]
            period = SimpleNamespace(
                length=h, premium=premium, portfolio_return=growth - 1, rate=market.rate[end]
            )
            total += in_force * market.deflator[start] * (expense - premium + paid("start", state, period))
            state, deflator = product.step(terms, state, period), market.deflator[end]
            total += in_force * dying * deflator * paid("death", state, period)
            in_force = in_force * (1 - dying)
            total += in_force * deflator * paid("end", state, period)
            if end == left:
                total += in_force * deflator * paid("maturity", state, period)
                continue
            staying = (1 - shocked(np.clip(product.lapse_rate(terms, state, period), 0, 1), _LAPSES)) ** h
            staying *= 0.6 if risk == "mass_lapse" and start < begins <= end else 1.0
            total += in_force * (1 - staying) * deflator * paid("surrender", state, period)
            may_stop = paying and (past + end) % 12 == 0 and end <= last_premium
            stopping = shocked(terms.paid_up_rates, _LAPSES) if may_stop else 0.0
            later.append((in_force * staying * (1 - stopping), state, paying))
            if may_stop:
                later.append((in_force * staying * stopping, product.on_paid_up(terms, state), False))
        groups, start = later, end
    return np.mean(total)


def rises(product, terms, q, market):
    """By [risk, year], in today's money."""
    base, years = liability(product, terms, q, market), range(len(q) - terms.duration_months // 12)
    return np.array(
        [[liability(product, terms, q, market, risk, 12 * t) - base for t in years] for risk in RISKS]
    )
