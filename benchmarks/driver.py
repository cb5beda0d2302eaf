"""How fast the driver goes when workers answer at once, with results of the real size.

The scheduler shares the driver's process, and the worker shares its cores, so this is a lower bound.
"""

import tempfile
import time
from dataclasses import replace

import numpy as np

import lifegrid
from benchmarks.kernels import CONTRACT, race
from lifegrid.pipeline import jobs
from lifegrid.pipeline.cluster import local_cluster
from lifegrid.pipeline.planning import plan_for
from lifegrid.pipeline.running import Options, execute
from lifegrid.store.blocks import Outcome, Status
from lifegrid.study import load_study

_real = {}


def remember(row):
    _real["row"] = row


def answer_at_once(model_name, row, cells, seconds):
    """A real cell's row, with noise so that it compresses no better than real ones do."""
    noise = 1 + np.random.default_rng().random((len(cells), 1))
    return [Outcome(Status.ok, "", 65536, values) for values in _real["row"] * noise]


def _study(count):
    grid = {"sigma": np.linspace(0.1, 0.3, count), "age": range(25, 65), "g": np.linspace(0, 0.03, 25)}
    constants = {name: value for name, value in CONTRACT.items() if name not in grid} | {"term": 20}
    return load_study({"model": "premium_options", "grid": grid, "parameters": constants})


def main():
    from benchmarks import driver  # by name, so that the worker finds these functions

    # 60,000 cells, cut into the blocks that a study of 600,000 would have.
    small, large = (plan_for(_study(count)) for count in (60, 600))
    plan = replace(
        small, blocks=replace(large.blocks, shape=small.study.shape), task_seconds=large.task_seconds
    )
    seconds, cell = race({"": lambda: lifegrid.value("premium_options", term=20, **CONTRACT)})
    jobs.advance_all = driver.answer_at_once
    with local_cluster(1) as client, tempfile.TemporaryDirectory() as folder:
        client.run(driver.remember, plan.schema.row.pack(cell[""]))
        started, used = time.monotonic(), time.process_time()
        execute(plan, f"{folder}/s.zarr", Options(client=client)).raise_if_failed()
        taken, used = time.monotonic() - started, time.process_time() - used
    rate, blocks = plan.study.size / taken, len(plan.blocks) / taken
    print(f"{rate:,.0f} cells a second, in {blocks:.0f} blocks a second, each one task and one durable write")
    print(f"a cell takes {seconds['']:.3f} s, so one driver feeds {rate * seconds['']:,.0f} cores")
    print(f"the driver and the scheduler kept {used / taken:.1f} cores busy")


if __name__ == "__main__":
    main()
