"""The endowment in force, valued without lifegrid's engine: by hand, and by backward induction."""

import numpy as np
from scipy.interpolate import RectBivariateSpline
from scipy.stats import norm


def by_hand(q, *, months, account, premium, cover, r, g, alpha, lapse=0.0, stop=0.0, **more):
    """Cash flows as (month, flow, amount) when nothing is random, with each group of policies in a list."""
    term, get = len(q), lambda name: more.get(name, 0.0)
    ins = np.ones(term + 1)
    for t in reversed(range(term)):
        ins[t] = (q[t] + (1 - q[t]) * ins[t + 1]) / (1 + g)
    groups, flows, now = [(1.0, account, cover, premium)], [], months
    while now < 12 * term:
        k, end, survivors = now // 12, now // 12 * 12 + 12, []
        h, since = (end - now) / 12, now - months
        for share, a, y, b in groups:
            b_now = b if h == 1 and k < more.get("premium_term", term) else 0.0
            cost = get("expense") * h * (1 + get("expense_inflation")) ** (since / 12)
            flows += [(since, "premiums", -share * b_now), (since, "expenses", share * cost)]
            if h == 1:
                a += b_now * (1 - get("premium_charge")) - q[k] * max(y - a, 0)
            a *= (1 + max((1 + g) ** h - 1, alpha * np.expm1(r * h))) * (1 - get("fund_charge")) ** h
            dead = share * (1 - (1 - q[k]) ** h)
            flows.append((end - months, "deaths", dead * max(a, y)))
            if end == 12 * term:
                flows.append((end - months, "maturities", (share - dead) * a))
                continue
            w = min(lapse + get("surrender_response") * max(np.expm1(r) - g, 0), 1) if lapse else 0
            gone = (share - dead) * (1 - (1 - w) ** h)
            flows.append((end - months, "surrenders", gone * a * (1 + get("surrender_adjustment"))))
            stopping = (share - dead - gone) * stop * (b > 0 and k + 1 < more.get("premium_term", term))
            survivors.append((share - dead - gone - stopping, a, y, b))
            if stopping:
                kept = a * (1 + get("paid_up_adjustment"))
                survivors.append((stopping, kept, kept / ins[k + 1], 0.0))
        groups, now = survivors, end
    return flows


def _normal_slices(count):
    """Equal slices of the standard normal, each stood for by its own mean."""
    edges = norm.ppf(np.linspace(0, 1, count + 1))
    means = -np.diff(norm.pdf(edges)) * count
    return means / means.std()


def surrender_option(
    q, *, account, premium, cover, r, g, alpha, sigma, rate_sigma, rate_speed, penalty=0.0, fineness=1
):
    """From an anniversary, with `q` for the years left. Hull-White rates, uncorrelated with the portfolio.

    Values are tables over the short rate's random part x and the account. Each year is taken under its own
    forward measure, and by quadrature over next year's x and the log return given it.
    """
    a, s, term = rate_speed, rate_sigma, len(q)
    b = (1 - np.exp(-a)) / a

    def integral_variance(t):
        return s**2 / a**2 * (t - 2 * (1 - np.exp(-a * t)) / a + (1 - np.exp(-2 * a * t)) / (2 * a))

    var_x, var_i, cov = s**2 * (1 - np.exp(-2 * a)) / (2 * a), integral_variance(1), s**2 * b**2 / 2
    xs = np.linspace(-5.5, 5.5, 101) * np.sqrt(s**2 * (1 - np.exp(-2 * a * term)) / (2 * a))
    accounts = np.geomspace(0.3 * (account + premium), 12 * (account + premium * term), 70 * fineness)
    news, returns = _normal_slices(40 * fineness), _normal_slices(150)
    spread = np.sqrt(sigma**2 + var_i - cov**2 / var_x)
    later = [np.tile(accounts, (len(xs), 1))] * 2  # holding, and with the right to surrender
    for t in reversed(range(term)):
        mean = r + (integral_variance(t + 1) - integral_variance(t)) / 2 + b * xs  # of the year's ∫r
        bond = np.exp(-mean + var_i / 2)
        starts = accounts if t else np.array([account])
        invested = starts + premium - q[t] * np.maximum(cover - starts, 0)
        splines = [RectBivariateSpline(xs, accounts, table, kx=3, ky=1) for table in later]
        later = [np.zeros((len(xs), len(starts))) for _ in splines]
        for i, x in enumerate(xs):
            for z in news:
                following = np.clip(np.exp(-a) * x - cov + np.sqrt(var_x) * z, xs[0], xs[-1])
                logs = mean[i] - var_i + cov / np.sqrt(var_x) * z - sigma**2 / 2 + spread * returns
                ends = invested[:, None] * (1 + np.maximum(g, alpha * np.expm1(logs)))
                for table, spline, may in zip(later, splines, (False, t + 1 < term)):
                    row = spline(following, accounts)[0]
                    slope = (row[-1] - row[-2]) / (accounts[-1] - accounts[-2])
                    value = np.interp(ends, accounts, row) + slope * np.maximum(ends - accounts[-1], 0)
                    value = np.maximum(value, ends * (1 - penalty)) if may else value
                    paid = q[t] * np.maximum(ends, cover) + (1 - q[t]) * value
                    table[i] += (bond[i] * paid.mean(axis=1) - premium) / len(news)
    held, optimal = (table[len(xs) // 2, 0] for table in later)
    return held, optimal - held


def smoothing_option(q, *, r, sigma, g, distribution, target_ratio, buffer_ratio, penalty=0.0):
    """Grosen and Jørgensen's policy, for an account of 1: its value if held, and that of surrender.

    The value is the account times a function of the ratio of assets to account.
    """
    logs, shocks = np.linspace(-4, 4, 4001), _normal_slices(1000)
    credit = 1 + np.maximum(g, distribution * (np.exp(logs) - 1 - target_ratio))
    following = (logs - np.log(credit))[:, None] + r - sigma**2 / 2 + sigma * shocks
    held = optimal = np.ones_like(logs)
    for t in reversed(range(len(q))):
        held, optimal = (
            np.exp(-r) * credit * (q[t] + (1 - q[t]) * np.interp(following, logs, later).mean(axis=1))
            for later in (held, optimal)
        )
        optimal = np.maximum(optimal, 1 - penalty) if t else optimal
    held, optimal = (np.interp(np.log1p(buffer_ratio), logs, table) for table in (held, optimal))
    return held, optimal - held
