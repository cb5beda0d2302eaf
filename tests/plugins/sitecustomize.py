"""Python imports this as it starts, which adds the probe model to every process that a test runs."""

import sys
from importlib.machinery import PathFinder
from pathlib import Path


class AddsProbe:
    @staticmethod
    def find_spec(name, path, target=None):
        spec = PathFinder.find_spec(name, path) if name == "lifegrid.models" else None
        if spec is not None:
            spec.submodule_search_locations.append(str(Path(__file__).parent))
        return spec


sys.meta_path.insert(0, AddsProbe)
