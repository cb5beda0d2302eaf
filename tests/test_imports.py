"""Which of the package's modules may import which. Imports in functions, or only for types, count too."""

import ast
from graphlib import TopologicalSorter

from tests.support import ROOT

LAYERS = [  # the lowest first
    *("errors", "version", "columns", "telemetry", "progress", "solvency", "inputs", "montecarlo", "markets"),
    *(
        "parameters",
        "contract",
        "cell_by_cell",
        "projection",
        "products",
        "models",
        "study",
        "store",
        "pipeline",
    ),
    *("results", "outputs", "orchestration", "api", "validation", "cli"),
]
FILES = {
    ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__"): path
    for path in (ROOT / "lifegrid").rglob("*.py")
}


def imported_by(path):
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            assert not node.level, f"{path} has a relative import"
            for alias in node.names:
                yield module if (module := f"{node.module}.{alias.name}") in FILES else node.module


IMPORTS = {module: set(imported_by(path)) for module, path in FILES.items()}


def pairs():
    """Each import by a module of a layer, as the parts of both names."""
    for module, names in IMPORTS.items():
        if module not in ("lifegrid", "lifegrid.__main__"):
            yield from ((module.split("."), name.split(".")) for name in names)


def test_each_layer_imports_only_from_those_below_it():
    for module, name in pairs():
        if name[0] == "lifegrid" and len(name) > 1:
            assert LAYERS.index(name[1]) <= LAYERS.index(module[1]), (module, name)


def test_only_orchestration_imports_prefect():
    assert {module[1] for module, name in pairs() if name[0] == "prefect"} == {"orchestration"}


def test_only_models_import_a_model():
    models = {path.parent.name for path in (ROOT / "lifegrid/models").glob("*/__init__.py")}
    importers = {
        module[1] for module, name in pairs() if name[:2] == ["lifegrid", "models"] and models & {*name[2:3]}
    }
    assert importers == {"models"}


def test_results_are_shown_without_their_model():
    importers = {module[1] for module, name in pairs() if name[:2] == ["lifegrid", "models"]}
    assert importers.isdisjoint(["results", "outputs"])


def test_no_modules_import_each_other():
    # The package's own __init__ is left out: it loads `api` only on first use.
    graph = {module: names & FILES.keys() for module, names in IMPORTS.items() if module != "lifegrid"}
    TopologicalSorter(graph).prepare()  # raises CycleError, which lists the circle
