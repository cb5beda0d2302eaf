"""python -m benchmarks [NAME ...]"""

import os
import platform
import sys

from benchmarks import books, kernels, precision, rules, scale, term

SECTIONS = {
    "kernel": kernels.against_baselines,
    "cells": kernels.default_cells,
    "rules": rules.shortfall,
    "term_life": kernels.term_life,
    "book": books.whole_book,
    "release": books.against_release,
    "precision": precision.against_induction,
    "lifelib": books.against_lifelib,
    "term": term.against_lifelib,
    "capital": term.capital,
    "scenarios": books.large_scenario_file,
    "product": books.own_product,
    "memory": scale.memory_by_paths,
    "grid": scale.one_worker_and_two,
    "cheap": scale.cheap_cells,
    "driver": scale.driver_capacity,
}

if __name__ == "__main__":
    if unknown := set(sys.argv[1:]) - set(SECTIONS):
        sys.exit(f"No such benchmark: {', '.join(unknown)}. There are: {', '.join(SECTIONS)}")
    print(f"{os.cpu_count()} cores, {platform.machine()}, Python {platform.python_version()}")
    for name in sys.argv[1:] or SECTIONS:
        print(f"\n{name}: {SECTIONS[name].__doc__}", flush=True)
        for line in SECTIONS[name]():
            print(f"  {line}", flush=True)
