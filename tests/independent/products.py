"""Term cover, annuities and variable annuities, by listing each payment. Nothing here uses lifegrid."""

import numpy as np


def _by_year(schedule, year):
    return schedule[year] if isinstance(schedule, list) else schedule


def term_assurance(q, *, duration_months, sum_assured, premium, frequency, premium_term, r, **more):
    """The present value of each flow. A loan's balance is followed from one instalment to the next."""
    months, values = 12 * len(q), dict.fromkeys(["premiums", "deaths", "expenses", "commission"], 0.0)
    cover = np.full(months, float(sum_assured))
    if (rate := more.get("loan_rate")) is not None:
        discounts = (1 + rate) ** (-np.arange(1, months + 1) / 12)
        cover = sum_assured * np.cumsum(discounts)[::-1] / discounts.sum()
    in_force = 1.0
    for month in range(duration_months, months):
        year, t = month // 12, (month - duration_months) / 12
        if month in range(0, 12 * premium_term, 12 // frequency):
            paid = in_force * premium / frequency * np.exp(-r * t)
            values["premiums"] -= paid
            values["commission"] += paid * _by_year(more["commission"], year)
        values["expenses"] += (
            in_force * more["expense"] / 12 * (1 + more["expense_inflation"]) ** t * np.exp(-r * t)
        )
        surviving = (1 - q[year]) ** (1 / 12)
        values["deaths"] += in_force * (1 - surviving) * cover[month] * np.exp(-r * (t + 1 / 12))
        in_force *= surviving * (1 - _by_year(more["surrender_rates"], year)) ** (1 / 12)
    return values


def annuity(q, *, duration_months, income, frequency, in_advance, escalation, deferment, r, **more):
    """The present values of the income, and of the guaranteed instalments that deaths are paid."""
    now, gap, instalments = duration_months, 12 // frequency, []  # each is its policy year and its month
    for year in range(deferment, len(q)):
        instalments += [(year, 12 * year + gap * (k + (not in_advance))) for k in range(frequency)]

    def level(year):
        return income / frequency * (1 + escalation) ** (year - max(now // 12, deferment))

    alive = np.cumprod([1.0, *((1 - q[month // 12]) ** (1 / 12) for month in range(now, 12 * len(q)))])
    discount = np.exp(-r * np.arange(len(alive)) / 12)
    to_come = [
        (year, month - now) for year, month in instalments if month > now or (in_advance and month == now)
    ]
    values = {
        "income": sum(level(year) * alive[wait] * discount[wait] for year, wait in to_come),
        "deaths": 0.0,
    }
    last_year = deferment + more["guarantee_years"]
    for end in range(max(now, 12 * deferment) + 1, 12 * min(last_year, len(q)) + 1):
        waits = [month - end for year, month in instalments if year < last_year and month >= end]
        commuted = level((end - 1) // 12) * sum((1 + more["commutation_rate"]) ** (-w / 12) for w in waits)
        values["deaths"] += (alive[end - now - 1] - alive[end - now]) * discount[end - now] * commuted
    return values


def variable_annuity(q, index, deflator, *, duration_months, account_value, guarantee_base, **more):
    """Present values, averaged over scenarios. `index` and `deflator` are by [month from now, scenario]."""
    account, base, left = account_value, guarantee_base, more.get("withdrawals_left", np.inf)
    values, in_force, start = {}, 1.0, 0

    def add(name, share, amount, month):
        values[name] = values.get(name, 0.0) + np.mean(share * amount * deflator[month])

    for year in range(duration_months // 12, len(q)):
        end = 12 * (year + 1) - duration_months
        h = (end - start) / 12
        add("fund_charges", in_force, account * (1 - (1 - more["fund_charge"]) ** h), start)
        account = account * index[end] / index[start] * (1 - more["fund_charge"]) ** h
        base = base * (1 + more["roll_up"]) ** h
        dying = in_force * (1 - (1 - q[year]) ** h)
        shortfall = np.maximum(base - account, 0) * more["guarantee_on_death"]
        add("deaths", dying, account + shortfall, end)
        add("death_guarantee_cost", dying, shortfall, end)
        in_force -= dying
        base = np.maximum(base, account) if more["ratchet"] else base
        withdrawn = min(more["withdrawal"], left) * (year + 1 >= more["first_withdrawal_year"])
        add("income", in_force, withdrawn, end)
        add("withdrawal_guarantee_cost", in_force, np.maximum(withdrawn - account, 0), end)
        if withdrawn:
            after, left = np.maximum(account - withdrawn, 0), left - withdrawn
            account, base = after, base * np.divide(after, account, np.zeros_like(after), where=account > 0)
        leaving = in_force * (1 - (1 - more["surrender_rates"]) ** h) * (year + 1 < len(q))
        add("surrenders", leaving, account * (1 + more["surrender_adjustment"]), end)
        in_force, start = in_force - leaving, end
    shortfall = np.maximum(base - account, 0) * more["guarantee_at_maturity"]
    add("maturities", in_force, account + shortfall, end)
    add("maturity_guarantee_cost", in_force, shortfall, end)
    return values
