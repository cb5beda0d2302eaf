"""CPU time on one core, warm, with the contenders taking turns."""

import itertools
import os
import time
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

import lifegrid
from benchmarks.baselines import options_in_jax, options_in_numpy, term_life_in_numpy
from lifegrid.pipeline.evaluation import simulate
from lifegrid.study import load_study
from lifegrid.validation import MAO, reference_contract

CONTRACT = {
    "convention": "consistent",
    "mortality": "soa:3287",
    "age": 40,
    "g": 0.03,
    "r": 0.04,
    "sigma": 0.2,
}
MOVING = {"rate_sigma": 0.01, "rate_speed": 0.1, "correlation": 0.2}
PATHS = 65536
_seeds = itertools.count(1)  # a new seed means that no draw is reused


@contextmanager
def one_core():
    allowed = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else None
    if allowed:
        os.sched_setaffinity(0, {min(allowed)})
    try:
        yield
    finally:
        if allowed:
            os.sched_setaffinity(0, allowed)


def race(contenders, rounds=5):
    """Each one's least CPU seconds, and its last result. An untimed first round warms all of them."""
    seconds, results = dict.fromkeys(contenders, np.inf), {}
    with one_core():
        for number in range(rounds + 1):
            for name, run in contenders.items():
                start = time.process_time()
                results[name] = run()
                if number:
                    seconds[name] = min(seconds[name], time.process_time() - start)
    return seconds, results


def _cell(term, simulation=None, outputs=None, **changes):
    parts = {
        "parameters": CONTRACT | {"term": term} | changes,
        "simulation": simulation or {},
        "outputs": outputs or {},
    }
    return load_study({"model": "premium_options", **parts})


def _valued(study, seed):
    cell, model = study.cell(()), study.model
    prepared = model.steps.prepare(replace(cell, simulation=replace(cell.simulation, seed=seed)))
    return model.steps.finish(prepared, simulate(model.name, prepared, 0, PATHS), PATHS)


def _against_baselines(term):
    terms = {"g": 0.03, "alpha": 0.24, "r": 0.04, "sigma": 0.2}
    study = _cell(
        term,
        {"sampling": "antithetic", "control_variates": False},
        {"strategies": ["best_fixed", "hindsight"]},
        alpha=0.24,
    )
    q = study.cell(()).q

    def ours():
        values = _valued(study, next(_seeds))
        return values["value"][:, 1], values["value_stderr"][:, 1]

    with one_core():  # JAX sizes its pool of threads as it starts
        in_jax = options_in_jax(q, **terms)
    seconds, results = race(
        {
            "lifegrid": ours,
            "NumPy": lambda: options_in_numpy(q, PATHS, **terms),
            "NumPy, tuned": lambda: options_in_numpy(q, PATHS, tuned=True, **terms),
            "JAX, tuned": lambda: in_jax(PATHS),
        }
    )
    values, stderr = results.pop("lifegrid")
    for name, theirs in results.items():
        assert np.all(abs(theirs - values) < 4 * np.sqrt(2) * stderr), f"{name} did other work"
    account_years = PATHS * sum(1 + t + t * (t - 1) // 2 for t in range(term))
    for name, taken in seconds.items():
        yield (
            f"term {term}, {name:<15}{taken / PATHS * 1e6:6.2f} s a million paths, "
            f"{taken / account_years * 1e9:5.2f} ns an account-year, {taken / seconds['lifegrid']:5.1f} x"
        )


def against_baselines():
    """every date of all four options and hindsight: antithetic paths, no control variate, draws included"""
    for term in (10, 20, 30):
        yield from _against_baselines(term)


def default_cells():
    """whole cells at term 20, with fair alpha and all options and strategies"""
    q = _cell(20).cell(()).q

    flat_study, moving_study = _cell(20), _cell(20, **MOVING)
    terms = {"g": 0.03, "alpha": 0.24, "r": 0.04, "sigma": 0.2}
    seconds, _ = race(
        {
            "flat, new draws": lambda: _valued(flat_study, next(_seeds)),
            "flat, first of a pair": lambda: _valued(flat_study, 0),
            "flat, shared draws": lambda: _valued(flat_study, 0),
            "moving, new draws": lambda: _valued(moving_study, next(_seeds)),
            "moving, first of a pair": lambda: _valued(moving_study, 0),
            "moving, shared draws": lambda: _valued(moving_study, 0),
            "NumPy": lambda: options_in_numpy(q, PATHS, **terms),
        }
    )
    million = seconds["NumPy"] * 1e6 / PATHS
    for draws in ("new draws", "shared draws"):
        flat, moving = seconds[f"flat, {draws}"], seconds[f"moving, {draws}"]
        yield f"{draws}: flat {flat:.3f} s, 1/{million / flat:.0f} of NumPy's million paths ({million:.1f} s)"
        yield f"{draws}: moving rates {moving:.3f} s, {moving / flat:.1f} x flat"
    for rates, changes in {"flat": {}, "moving": MOVING}.items():
        cell = lifegrid.value("premium_options", term=20, **CONTRACT, **changes).sel(strategy="optimal")
        pairs = zip(cell.option.values, cell.value.values, cell.value_stderr.values)
        yield f"{rates}: " + ", ".join(
            f"{option} {value:.3f} ± {stderr:.3f}" for option, value, stderr in pairs
        )
    stderr = reference_contract().value_stderr.sel(option="paid_up", strategy="optimal")
    yield f"standard error of the reference contract's paid-up value: {float(stderr):.5f}"


def term_life():
    """one optimal price, draws included"""
    given = MAO | {"sigma": 0.2}
    study = load_study({"model": "term_life", "parameters": given, "simulation": {"sampling": "antithetic"}})
    cell = study.cell(())
    q, claim_value = cell.q, study.model.steps.prepare(cell).claim_value

    def ours():
        values = _valued(study, next(_seeds))
        return values["profit"], values["profit_stderr"]

    seconds, results = race(
        {"lifegrid": ours, "NumPy": lambda: term_life_in_numpy(q, PATHS, claim_value, given)}
    )
    profit, stderr = results["lifegrid"]
    assert abs(results["NumPy"] - profit) < 4 * np.sqrt(2) * stderr, "NumPy did other work"
    fast, slow = seconds.values()
    yield f"lifegrid {fast:.2f} s, NumPy {slow:.2f} s: {slow / fast:.1f} x"
