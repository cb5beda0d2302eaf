"""The driver's CPU time against the workers', in runs that are too long to wait for.

The driver and the scheduler, which share this process, do all their work: they read the study, send every
task and write every block. The worker does all of its own but valuing and adding up, for which it hands
back a real sample's results. What valuing would have taken is measured on the sample.
"""

import sys
import tempfile
import time
from dataclasses import replace

import numpy as np

from benchmarks import made_up
from benchmarks.kernels import CONTRACT
from lifegrid.pipeline.cluster import local_cluster
from lifegrid.pipeline.planning import plan_for
from lifegrid.pipeline.running import Options, execute
from lifegrid.pipeline.summing import Summing
from lifegrid.study import load_study

_STRESSES = [
    "stresses.mortality.mortality_scale={times=1.15}",
    "stresses.lapse.surrender_rates={times=1.5}",
    "stresses.costs.expense={times=1.1}",
    "stresses.rates.r={plus=-0.01}",
]
_BOOKS = {  # each with the share of the policies that it takes. All their own cash flows would fill 80 GB
    "three behaviours": ([], 1),
    "observed alone": (['outputs.behaviours=["observed"]'], 1),
    "cash flows for three groups": (['totals.by=["alpha"]', "totals.cash_flows=true"], 1),
    "cash flows for each policy": (["outputs.cash_flows=true"], 0.02),
}


def stand_in_for_valuing(task, count):
    """On the worker. Returns the CPU seconds of a cell, from the best of two rounds on `count` of them."""
    model, cells = task.model, task.cells().take(slice(count))
    cells, times = cells.take(model.order(cells)), []
    vars(model).pop("value", None)
    for _ in range(2):
        started = time.process_time()
        sample = model.value(cells)
        times.append(time.process_time() - started)
    sample.replicates.clear()

    def value(cells, seconds=None):
        """With noise, so that the results compress no better than real ones do."""
        generator = np.random.default_rng()
        drawn = sample.take(generator.integers(len(sample.status), size=len(cells)))
        noise = 1 + generator.random(len(cells))
        return replace(drawn, values={name: (own.T * noise).T for name, own in drawn.values.items()})

    def add(summing, sums, *_):
        if not sums.sums.any():
            np.random.default_rng().random(out=sums.sums)

    vars(model)["value"], Summing.add = value, add
    return min(times) / len(cells)


def _idle_share():
    """Of a core, that the scheduler and the client use when they have nothing to do."""
    started, used = time.monotonic(), time.process_time()
    time.sleep(5)
    return (time.process_time() - used) / (time.monotonic() - started)


def _measure(client, name, source, overrides, sampled):
    from benchmarks import driver  # by name, so that the worker finds the function

    used = time.process_time()
    plan = plan_for(load_study(source, overrides))
    planning = time.process_time() - used
    task = plan.task(plan.blocks, next(iter(plan.blocks)), None, None)
    cell_seconds = client.submit(driver.stand_in_for_valuing, task, sampled, pure=False).result()
    idle = _idle_share()
    with tempfile.TemporaryDirectory() as folder:
        started, used = time.monotonic(), time.process_time()
        execute(plan, f"{folder}/s.zarr", Options(client=client)).raise_if_failed()
        running = time.process_time() - used - idle * (time.monotonic() - started)
    workers = cell_seconds * plan.study.size
    print(f"{name}: {plan.study.size:,} cells of {1e3 * cell_seconds:.3g} ms, in {len(plan.blocks):,} blocks")
    print(f"    workers {workers:,.0f} s; driver {planning:.1f} s to plan, and {running:.1f} s to run")
    print(
        f"    1/{workers / (planning + running):,.0f} in all; while it runs, 1/{workers / running:,.0f}",
        flush=True,
    )


def _grid():
    grid = {"sigma": np.linspace(0.1, 0.3, 60), "age": range(25, 65), "g": np.linspace(0, 0.03, 25)}
    constants = {name: value for name, value in CONTRACT.items() if name not in grid} | {"term": 20}
    return {"model": "premium_options", "grid": grid, "parameters": constants}


def main(policies=1_000_000):
    with local_cluster(1) as client, tempfile.TemporaryDirectory() as folder:
        for name, (overrides, share) in _BOOKS.items():
            book = made_up.saved(folder, round(share * policies))
            _measure(client, name, book, [*_STRESSES, *overrides], 1000)
        _measure(client, "a grid of premium_options", _grid(), [], 10)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
