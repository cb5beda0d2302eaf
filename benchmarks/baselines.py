"""What a quant would write instead: the papers' methods, in vectorised NumPy and in jitted JAX."""

from functools import partial

import numpy as np
from scipy.optimize import minimize_scalar

CHUNK = 8192


def _factors(q, g):
    term = len(q)
    ins, ann = np.ones(term + 1), np.zeros(term + 1)
    for t in reversed(range(term)):
        ins[t] = (q[t] + (1 - q[t]) * ins[t + 1]) / (1 + g)
        ann[t] = 1 + (1 - q[t]) * ann[t + 1] / (1 + g)
    return np.concatenate([[1], np.cumprod(1 - q)]), ins, ann


def _options_on_chunk(xp, shocks, q, *, g, alpha, r, sigma, premium=1200.0):
    """Mean payoffs at every date of all four options, and hindsight, in the consistent convention.

    Tuned: all paid-up dates move as one array, as do all that resume in the same year, and the
    cash flows other than the account are summed in closed form.
    """
    term = len(q)
    p, ins, ann = _factors(q, g)
    d = np.exp(-r * np.arange(term + 1))
    cover = np.append(np.cumsum((p[:-1] * q * d[1:])[::-1])[::-1], 0)
    dues = premium * np.append(np.cumsum((p * d)[:-1][::-1])[::-1], 0)
    credit = 1 + xp.maximum(
        g, alpha * xp.expm1(r - sigma**2 / 2 + sigma * xp.concatenate([shocks, -shocks], 1))
    )

    def step(account, benefit, paid, t):
        if xp is not np:
            return (account + paid - q[t] * xp.maximum(benefit - account, 0)) * credit[t]
        new = benefit - account  # in place from here on
        np.maximum(new, 0, out=new)
        new *= -q[t]
        new += account
        new += paid
        new *= credit[t]
        return new

    benefit = premium * ann[0] / ins[0]
    basic = [xp.zeros(CHUNK)]
    for t in range(term):
        basic.append(step(basic[t], benefit, premium, t))
    total = benefit * cover[0] - dues[0] + p[term] * d[term] * basic[term]

    means = {name: [] for name in ("paid_up", "surrender", "paid_up_resume", "paid_up_surrender")}
    best = dict.fromkeys(means, xp.zeros(CHUNK))

    def record(name, payoffs):
        means[name].append(payoffs.mean(axis=1))
        best[name] = xp.maximum(best[name], payoffs.max(axis=0))

    accounts = benefits = flows = xp.zeros((0, CHUNK))  # by paid-up date; flows are as if held to maturity
    for t in range(1, term):
        before = benefit * (cover[0] - cover[t]) - (dues[0] - dues[t]) - total
        record("surrender", (before + p[t] * d[t] * basic[t])[None])
        if t > 1:
            so_far = flows - benefits * cover[t]
            record("paid_up_surrender", so_far + p[t] * d[t] * accounts)
            resumed, raised = accounts, (accounts + premium * ann[t]) / ins[t]
            for later in range(t, term):
                resumed = step(resumed, raised, premium, later)
            record("paid_up_resume", so_far + raised * cover[t] - dues[t] + p[term] * d[term] * resumed)
        benefits = xp.concatenate([benefits, basic[t][None] / ins[t]])
        flows = xp.concatenate([flows, (before + benefits[-1] * cover[t])[None]])
        accounts = step(xp.concatenate([accounts, basic[t][None]]), benefits, 0.0, t)
    for name in ("paid_up", "paid_up_resume", "paid_up_surrender"):
        record(name, flows + p[term] * d[term] * accounts)
    return {name: xp.concatenate(rows) for name, rows in means.items()}, xp.stack(
        [b.mean() for b in best.values()]
    )


def _options_date_by_date(shocks, q, *, g, alpha, r, sigma, premium=1200.0):
    """The same as the formulas read: each contract is a vector over paths, carried a year at a time."""
    term = len(q)
    p, ins, ann = _factors(q, g)
    d = np.exp(-r * np.arange(term + 1))
    credit = 1 + np.maximum(g, alpha * np.expm1(r - sigma**2 / 2 + sigma * np.hstack([shocks, -shocks])))

    def carry(start, account, benefit, paid, flows):
        """The account and the cash flows so far, at each time from `start` to maturity."""
        states = {start: (account, flows)}
        for t in range(start, term):
            flows = flows + benefit * (p[t] * q[t] * d[t + 1]) - paid * p[t] * d[t]
            account = (account + paid - q[t] * np.maximum(benefit - account, 0)) * credit[t]
            states[t + 1] = account, flows
        return states

    def ended(states, t):
        return states[t][1] + p[t] * d[t] * states[t][0]

    basic = carry(0, np.zeros(CHUNK), premium * ann[0] / ins[0], premium, 0.0)
    total, means, best = ended(basic, term), [], np.zeros((4, CHUNK))

    def record(options, payoff):
        gain = payoff - total
        means.append(gain.mean())
        for option in options:
            np.maximum(best[option], gain, out=best[option])

    for i in range(1, term):
        record([1], ended(basic, i))
        paid_up = carry(i, basic[i][0], basic[i][0] / ins[i], 0.0, basic[i][1])
        record([0, 2, 3], ended(paid_up, term))
        for j in range(i + 1, term):
            account, flows = paid_up[j]
            record([2], ended(carry(j, account, (account + premium * ann[j]) / ins[j], premium, flows), term))
            record([3], ended(paid_up, j))
    return means, best.mean(axis=1)


def options_in_numpy(q, paths, tuned=False, **terms):
    """The four hindsight values. The fixed-date values are computed too."""
    generator, on_chunk = (
        np.random.default_rng(0),
        partial(_options_on_chunk, np) if tuned else _options_date_by_date,
    )
    runs = [
        on_chunk(generator.standard_normal((len(q), CHUNK // 2)), q, **terms) for _ in range(paths // CHUNK)
    ]
    return np.mean([hindsight for _, hindsight in runs], axis=0)


def options_in_jax(q, **terms):
    """The same, as a function of the number of paths. Its first call compiles."""
    import jax

    jax.config.update("jax_enable_x64", True)

    @jax.jit
    def chunk(number):
        shocks = jax.random.normal(jax.random.key(number), (len(q), CHUNK // 2))
        return _options_on_chunk(jax.numpy, shocks, q, **terms)

    def run(paths):
        return np.mean([jax.block_until_ready(chunk(number))[1] for number in range(paths // CHUNK)], axis=0)

    return run


def term_life_in_numpy(q, paths, claim_value, given, steps_per_year=12):
    """Mao et al.'s method for a single premium: a search over n, with ten iterations on b for each."""
    generator, dt = np.random.default_rng(0), 1 / steps_per_year
    steps = len(q) * steps_per_year
    rate, integral, motion = np.full(paths, given["r"]), np.zeros(paths), np.zeros(paths)
    discount, fund = np.zeros((steps + 1, paths)), np.empty((steps, paths))
    for k in range(steps):
        first, second = (np.concatenate([z, -z]) for z in generator.standard_normal((2, paths // 2)))
        pull = given["rate_speed"] * (given["rate_mean"] - rate) * dt
        following = np.maximum(rate + pull + given["rate_sigma"] * np.sqrt(rate * dt) * first, 0)
        integral, rate = integral + (rate + following) * dt / 2, following
        motion += np.sqrt(dt) * (
            given["correlation"] * first + np.sqrt(1 - given["correlation"] ** 2) * second
        )
        discount[k] = np.exp(-integral)
        fund[k] = np.exp(integral + given["sigma"] * motion - given["sigma"] ** 2 * (k + 1) * dt / 2)
    weight = discount[:-1] - discount[1:]
    survival = np.concatenate([[1], np.cumprod(1 - q)])
    loaded = 1 + given["expense"]
    claims = loaded * (1 - np.interp(dt * np.arange(1, steps + 1), np.arange(len(q) + 1), survival))[:, None]
    ceiling, work = given["demand_intercept"] + given["demand_claims"] * claim_value, np.empty_like(fund)

    def loss(n):
        put = 0.0
        for _ in range(10):
            price = max(ceiling - given["demand_volume"] * n - given["demand_default"] * put, 0)
            np.add(np.multiply(fund, -price, out=work), claims, out=work)
            put = n * np.vdot(np.maximum(work, 0, out=work), weight) / paths
        return -(price * n - claim_value * loaded * n + put)

    most = (ceiling - claim_value * loaded) / given["demand_volume"]
    return -minimize_scalar(loss, bounds=(0, most), method="bounded", options={"xatol": 1.0}).fun
