"""Books of policies in force."""

import itertools
import runpy
import subprocess
import tempfile
import time
from importlib import resources
from pathlib import Path
from types import SimpleNamespace

import numpy as np

from benchmarks import book_baseline, made_up
from benchmarks.scale import watch
from lifegrid.montecarlo.sampling import Chunk
from lifegrid.pipeline.evaluation import as_stored
from lifegrid.pipeline.planning import plan_for
from lifegrid.projection.valuation.valuing import run_of_one
from lifegrid.study import load_study
from lifegrid.validation import lifelib as example


def _cpu(work, rounds=3):
    times = []
    for _ in range(rounds):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def _book(count, **simulation):
    cases = made_up.policies(count)
    return {"model": "endowment", "cases": cases, "parameters": made_up.BASIS, "simulation": simulation}


def _on_a_worker(document):
    """A function that values the study's cells, and the plan."""
    plan = plan_for(load_study(document))
    model, cells = plan.study.model, plan.study.cells()
    return (lambda: as_stored(model.value(cells.take(model.order(cells))), plan.schema.row)), plan


def _for_numpy(model, one):
    run, only = run_of_one(model.builder, one), np.zeros(1, int)
    policy = run.projection.policy(0)
    own, markets, terms = policy.steps, [], SimpleNamespace(**dict(zip(run.batch.terms, policy.terms[-1])))
    for fitting in (True, False):
        dates = run.paths(only, Chunk(0, 0, 4096), fitting).dates[:, : len(own)]
        discount, growth, rate = (
            dates[name].swapaxes(0, 1).reshape(len(own), -1) * own[level][:, None]
            for name, level in (("discount", "bond"), ("growth", "growth"), ("rate", "rate"))
        )
        markets.append((np.vstack([np.ones(4096), discount]), growth - 1, rate - 1))
    given = {"first": own["length"][0], "q": own["q"], "dying": own["dying"], "premiums": own["premium"]}
    given |= {"expenses": own["expense"], "g": terms.g, "alpha": terms.alpha, "premium": terms.premium}
    given |= {"account": terms.account_value, "cover": terms.sum_assured, "lapse": terms.surrender_rates}
    return given | {"response": terms.surrender_response, "adjustment": terms.surrender_adjustment}, *markets


def _numpy_seconds(count=60):
    """For a policy. Its values are checked against lifegrid's."""
    work, plan = _on_a_worker(_book(count))
    inputs = [_for_numpy(plan.study.model, plan.study.cells(np.array([k]))) for k in range(count)]
    theirs = np.sum([book_baseline.liabilities(*given) for given in inputs], axis=0)
    ours = plan.schema.row.unpack(work().rows)["liability"].sum(axis=0)
    np.testing.assert_allclose(ours[:2], theirs[:2], rtol=1e-10)
    np.testing.assert_allclose(ours[2], theirs[2], rtol=2e-3)
    return _cpu(lambda: [book_baseline.liabilities(*given) for given in inputs], 5) / count


def whole_book():
    """100,000 endowments on two workers, from start to exit"""
    count = 100_000
    _numpy_seconds(2)  # compiles
    with tempfile.TemporaryDirectory() as folder:
        study, store = made_up.saved(folder, count), f"{folder}/s.zarr"
        plan = watch("-m", "lifegrid", "plan", study)
        run = watch("-m", "lifegrid", "run", study, "-o", store, "--workers", 2)
        show = watch("-m", "lifegrid", "show", store, "--total")
    each, numpy = (run.driver_cpu + run.worker_cpu) / count, _numpy_seconds()
    yield f"{count:,}: {run.seconds:.0f} s; driver {run.driver_mb:.0f} MB, worker {run.worker_mb:.0f} MB"
    yield f"    {1e3 * each:.2f} ms of CPU a policy, {run.driver_cpu / count / each:.0%} of it in the driver"
    yield f"    NumPy's arithmetic alone {1e3 * numpy:.2f} ms: {numpy / each:.1f} times as long"
    yield f"    plan {plan.seconds:.1f} s in {plan.driver_mb:.0f} MB; show --total {show.seconds:.1f} s"


def against_release():
    """CPU time of whole runs, beside that of release 4221003, which is taken from git"""
    with tempfile.TemporaryDirectory() as folder:
        archive = subprocess.run(["git", "archive", "4221003", "lifegrid"], capture_output=True, check=True)
        subprocess.run(["tar", "-x", "-C", folder], input=archive.stdout, check=True)

        def seconds(study, released=False, *more):
            first = [folder] if released else []
            start = f"import sys; sys.path[:0] = {first}; import lifegrid.cli; lifegrid.cli.main()"
            run = watch(
                "-c", start, "run", study, "-o", f"{folder}/s.zarr", "--overwrite", "--workers", 2, *more
            )
            return run.driver_cpu + run.worker_cpu

        for model, count in (("endowment", 40_000), ("unit_linked", 6000)):
            for released in (True, False):  # compiles
                seconds(made_up.saved(folder, 10, model), released)
            study, bounds = made_up.saved(folder, count, model), ("--set", "outputs.bounds=true")
            rounds = [
                [seconds(study, True), seconds(study), seconds(study, False, *bounds)] for _ in range(2)
            ]
            then, now, bounded = np.min(rounds, axis=0)
            yield f"{count:,} of {model}: {1e3 * now / count:.2f} ms a policy, {now / then:.2f} of its time"
            yield f"    with bounds, {bounded / now:.2f} times as long"


def against_lifelib():
    """a policy for a month on one scenario, under observed: unit_linked and lifelib's CashValue_ME_EX4"""
    import modelx

    def theirs():
        model = modelx.read_model(resources.files("lifelib") / "libraries" / "savings" / "CashValue_ME_EX4")
        space = model.Projection
        months = len(space.model_point()) * space.max_proj_len()
        space.inv_return_table()  # neither side is charged for its scenarios
        seconds = _cpu(space.result_pv, 1)  # it keeps its results, so each round needs a new model
        model.close()
        return seconds / months

    policy = example.POLICY | {"surrender_rates": 0.05, "fund_charge": 0.01, "expense": 500}
    del policy["single_premium"]
    document = {"model": "unit_linked", "grid": {"single_premium": np.linspace(3e5, 5e5, 9)}}
    document["outputs"], contenders = {"behaviours": ["observed"]}, {}
    for count, moneyness in itertools.product((1000, 10_000), (False, True)):
        given = {
            "scenarios": example.scenarios().query(f"scenario <= {count}"),
            "lapse_by_moneyness": moneyness,
        }
        name = f"{count:,} scenarios, {'lapses by moneyness' if moneyness else 'fixed lapses'}"
        contenders[name] = _on_a_worker(document | {"parameters": policy | given})[0], 9 * count * 120
    rounds = [[theirs(), *(_cpu(work) / months for work, months in contenders.values())] for _ in range(10)]
    slow, *fast = np.min(rounds, axis=0)
    yield f"lifelib: {1e9 * slow:.0f} ns, and {1e9 * rounds[0][0]:.0f} in its first round"
    for name, ours in zip(contenders, fast):
        yield f"lifegrid, {name}: {1e9 * ours:.1f} ns, 1/{slow / ours:.0f}"


def large_scenario_file():
    """lifegrid scenarios, on monthly paths to 50 years in the long layout"""
    with tempfile.TemporaryDirectory() as folder:
        small, large = (
            watch("-m", "lifegrid", "scenarios", made_up.scenarios(f"{folder}/esg.csv", count))
            for count in (1000, 40_000)
        )
        size = Path(folder, "esg.csv").stat().st_size / 1e9
    added = (large.driver_mb - small.driver_mb) / (39_000 * 601 * 3 * 8 / 1e6)
    yield f"40,000 scenarios, {size:.1f} GB: {large.seconds:.0f} s in {large.driver_mb:.0f} MB"
    yield f"beyond 1,000 scenarios, memory grows by {added:.1f} times the size of the numbers"


def own_product():
    """the endowment's own file, run as a user's product"""
    text = (resources.files("lifegrid.products") / "endowment.py").read_text("utf-8")
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "mine.py").write_text(text.replace('name="endowment"', f'name="mine_{time.time_ns()}"'))
        built_in, _ = _on_a_worker(_book(100))
        built_in()
        start = time.process_time()
        mine, _ = _on_a_worker(_book(100) | {"model": runpy.run_path(f"{folder}/mine.py")["PRODUCT"]})
    yield f"compiling: {time.process_time() - start:.1f} s"
    times = np.min([[_cpu(work, 1) for work in (mine, built_in)] for _ in range(30)], axis=0)
    yield f"{times[0] / times[1]:.2f} times the built-in product's time"
