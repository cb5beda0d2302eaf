"""How close `optimal` and its upper bound come to backward induction."""

import warnings

import numpy as np
import pandas as pd

import lifegrid
from benchmarks import made_up
from tests.independent.in_force import surrender_option
from tests.independent.in_force_figures import KNOWN, RIGHTS
from tests.projection import exercise_cases as cases
from tests.projection.test_endowment import TABLE, in_force, random_policy

_NAMES = ("option_value", "option_value_stderr", "option_value_upper", "option_value_upper_stderr")


def _endowments():
    """The known ones under each set of rights, and random ones, as (exact value, parameters, rights)."""
    for known in KNOWN:
        yield from ((x, known.parameters, rights) for rights, x in zip(RIGHTS, known.optimal_option) if x)
    for age, past, left, policy in map(random_policy, range(100, 112)):
        q = TABLE.rates(age, past + left)[past:]
        coarse, fine = (surrender_option(q, **policy, fineness=fineness)[1] for fineness in (1, 2))
        yield (
            2 * fine - coarse,
            in_force(age, past, left, policy),
            RIGHTS[0],
        )  # its error halves with its grid


def _families():
    """Each is a list of (exact value, model, parameters, rights)."""
    generator, endowments = np.random.default_rng(0), list(_endowments())
    ratchets = [
        cases.ratchet(term=int(10 + 20 * a), sigma=0.08 + 0.17 * b, charge=0.02 + 0.03 * c, r=0.02 + 0.03 * d)
        for a, b, c, d in generator.uniform(size=(10, 4))
    ]
    flat = {
        "guarantees": [cases.unit_linked(**policy) for policy in cases.GUARANTEES],
        "random unit_linked": list(map(cases.random_unit_linked, range(40))),
        "random ratchets": [case for case in ratchets if case.option > 1e-3],
        "puts": [cases.put(36, 1), cases.put(44, 2)],
    }
    families = {
        name: [(c.option, c.model, c.parameters, RIGHTS[0]) for c in own] for name, own in flat.items()
    }
    for name, own in {
        "endowments, each right": endowments[:13],
        "random endowments": endowments[13:],
    }.items():
        families[name] = [(exact, "endowment", *more) for exact, *more in own]
    return families


def _by_seed(family, paths, seeds):
    """By [name, policy, seed]. The seed is the outer loop, so that policies share their draws."""
    found = np.empty((len(_NAMES), len(family), seeds))
    for seed, k in np.ndindex(seeds, len(family)):
        _, model, parameters, rights = family[k]
        outputs = {"behaviours": ["optimal"], "rights": rights, "bounds": True}
        cell = lifegrid.value(model, simulation={"paths": paths, "seed": seed}, outputs=outputs, **parameters)
        found[:, k, seed] = [cell[name].item() for name in _NAMES]
    return found


def _miss(ratios):
    return f"{np.mean(ratios) - 1:+.2%} ± {np.std(ratios, ddof=1) / len(ratios) ** 0.5:.2%}"


def _summary(family, paths, seeds):
    exact, (lower, error, upper, _) = np.array([own[0] for own in family]), _by_seed(family, paths, seeds)
    totals, below, above = (
        lower.sum(axis=0) / exact.sum(),
        lower.mean(axis=1) / exact,
        upper.mean(axis=1) / exact,
    )
    yield (
        f"    {paths:,} paths: together {_miss(totals)} "
        f"to {upper.mean(axis=1).sum() / exact.sum() - 1:+.2%}; "
        f"a policy's error {np.median(error.T / exact):.2%}"
    )
    yield (
        f"        the lowest {below.min() - 1:+.2%} of {exact[below.argmin()]:.3g}, "
        f"the highest bound {above.max() - 1:+.2%} of {exact[above.argmax()]:.3g}"
    )


def against_induction():
    """optimal's option value and its upper bound, as the mean over seeds, against backward induction"""
    warnings.simplefilter("ignore", lifegrid.LifegridWarning)
    families = _families()
    for name, family in families.items():
        yield f"{name}: {len(family)}"
        yield from _summary(family, 4096, 24 if "endowment" in name else 8)
        yield from _summary(family, 65536, 3)

    guarantees = families["guarantees"]
    exact = np.array([own[0] for own in guarantees])[:, None]
    lower, error, upper, upper_error = _by_seed(guarantees, 4096, 100)
    covered = abs(lower - exact) < 2.04 * error
    yield f"of 100 seeds, the 95% interval holds the exact value for {covered.sum(axis=1)}"
    between = (lower - 2.04 * error <= exact) & (exact <= upper + 2.04 * upper_error)
    yield f"    and that between the bounds for {between.sum(axis=1)}"

    market, ratios = {"r": 0.03, "sigma": 0.2}, []
    policies = [cases.random_unit_linked(seed, **market) for seed in range(40)]
    for seed in range(12):
        book = {
            "model": "unit_linked",
            "cases": pd.DataFrame(c.parameters for c in policies).drop(columns=[*market, "mortality"]),
        }
        book["parameters"] = {
            "mortality": "soa:3287",
            "scenarios": cases.lognormal_scenarios(seed, 5000, 408, **market),
        }
        ratios.append(lifegrid.run(book).option_value[:, -1].sum().item() / sum(c.option for c in policies))
    yield f"40 unit_linked on 12 sets of 5,000 scenarios: together {_miss(ratios)}"

    book = {"model": "endowment", "cases": made_up.policies(1000), "parameters": made_up.BASIS, "totals": {}}
    totals = lifegrid.total(lifegrid.run(book)).sel(behaviour="optimal")
    for name in ("option_value", "liability"):
        yield f"1,000 endowments, {name}: error {(totals[f'{name}_stderr'] / totals[name]).item():.3%}"
