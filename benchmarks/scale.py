"""Whole runs of the command line, watched from outside."""

import json
import os
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import psutil

from benchmarks.kernels import CONTRACT
from lifegrid.validation import DESIGN


class Usage(NamedTuple):
    seconds: float
    driver_cpu: float  # the driver's process holds the scheduler too
    worker_cpu: float
    driver_mb: float
    worker_mb: float  # the largest worker's peak


def _cpu_of_children():
    times = os.times()
    return times.children_user + times.children_system


def watch(*arguments):
    """Run Python. Workers' CPU times are sampled, and the rest of the exact whole is the driver's."""
    started, before, cpu, peak = time.monotonic(), _cpu_of_children(), {}, {}
    process = psutil.Popen(
        [sys.executable, *map(str, arguments)], stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        with suppress(psutil.Error):
            for member in (process, *process.children(recursive=True)):
                cpu[member.pid] = sum(member.cpu_times()[:2])
                peak[member.pid] = max(peak.get(member.pid, 0), member.memory_info().rss / 1e6)
        with suppress(psutil.TimeoutExpired):
            assert process.wait(0.25) == 0, f"{arguments} failed"
            break
    sampled, driver_mb = cpu.pop(process.pid), peak.pop(process.pid)
    workers = sum(cpu.values())
    driver = max(_cpu_of_children() - before - workers, sampled)
    return Usage(time.monotonic() - started, driver, workers, driver_mb, max(peak.values(), default=0))


def _run(folder, model, parameters, grid, workers, paths=65536):
    lines = [f'model = "{model}"', f"simulation.paths = {paths}"]
    lines += [f"grid.{name} = {json.dumps(values)}" for name, values in grid.items()]
    lines += [
        f"parameters.{name} = {json.dumps(value)}" for name, value in parameters.items() if name not in grid
    ]
    Path(folder, "study.toml").write_text("\n".join(lines))
    return watch(
        "-m", "lifegrid", "run", f"{folder}/study.toml", "-o", f"{folder}/s.zarr", "--workers", workers
    )


def _once(*arguments, **options):
    with tempfile.TemporaryDirectory() as folder:
        return _run(folder, *arguments, **options)


def _spaced(low, high, count):
    return [round(low + (high - low) * k / (count - 1), 6) for k in range(count)]


def memory_by_paths():
    """peak memory of a worker, at term 30"""
    _once("premium_options", CONTRACT | {"term": 5}, {}, 1)  # compiling takes memory of its own
    for paths in (2**16, 10 * 2**16, 100 * 2**16):
        usage = _once("premium_options", CONTRACT | {"term": 30}, {}, 1, paths)
        yield f"{paths:>9,} paths: worker {usage.worker_mb:.0f} MB, driver {usage.driver_mb:.0f} MB"


def one_worker_and_two():
    """1,000 default cells, terms 10 to 30, from start to exit"""
    _once("premium_options", CONTRACT | {"term": 5}, {}, 1)
    grid = {"age": list(range(25, 55, 3)), "term": [10, 15, 20, 25, 30]}
    grid |= {"sigma": _spaced(0.1, 0.25, 4), "g": _spaced(0.01, 0.03, 5)}
    one, two = (_once("premium_options", CONTRACT, grid, workers) for workers in (1, 2))
    for name, usage in (("one worker", one), ("two workers", two)):
        share = usage.driver_cpu / (usage.driver_cpu + usage.worker_cpu)
        yield (
            f"{name}: {usage.seconds:.0f} s; workers' CPU {usage.worker_cpu:.0f} s, "
            f"largest {usage.worker_mb:.0f} MB; "
            f"scheduling and writing {usage.driver_cpu:.1f} s, {share:.1%} of all CPU"
        )
    yield f"two workers are {one.seconds / two.seconds:.2f} x one"


def cheap_cells():
    """valued policy designs, on two workers, from start to exit"""
    for count in (100, 1000):
        grid = {"alpha": _spaced(0.7, 1, count), "g": _spaced(0, 0.03, 10), "age": list(range(30, 80, 5))}
        with tempfile.TemporaryDirectory() as folder:
            usage = _run(folder, "policy_design", DESIGN, grid, 2)
            where = ["--where=alpha=1", "--where=g=0", "--where=age=50"]
            show = min(watch("-m", "lifegrid", "show", f"{folder}/s.zarr", *where).seconds for _ in range(3))
            export = watch("-m", "lifegrid", "export", f"{folder}/s.zarr", f"{folder}/out.csv")
            watch("-m", "lifegrid", "report", f"{folder}/s.zarr", "-o", f"{folder}/out.html")
            page = Path(folder, "out.html").stat().st_size / 1e6
        yield f"{100 * count:>7,} cells: {usage.seconds:.1f} s, driver and scheduler {usage.driver_mb:.0f} MB"
        yield f"    show one cell {show:.1f} s; report {page:.1f} MB"
        yield f"    export {export.seconds:.1f} s in {export.driver_mb:.0f} MB"


def driver_capacity():
    """the driver's share of the CPU time, on a million endowments under four stresses"""
    output = subprocess.run(
        [sys.executable, "-m", "benchmarks.driver"], capture_output=True, text=True, check=True
    )
    yield from output.stdout.splitlines()
