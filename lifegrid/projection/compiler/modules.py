"""Which modules are libraries that every worker has, and which are the user's own."""

import importlib
import site
import sys
import sysconfig
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from types import ModuleType

_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "pandas"} - {"__main__"}
_INSTALLATION = {sysconfig.get_path("stdlib"), *site.getsitepackages(), site.getusersitepackages()}
_importing = threading.RLock()


def is_installed(module: ModuleType) -> bool:
    """Whether a module is part of Python, or of a package in its site-packages."""
    names = vars(module)
    places = [names["__file__"]] if names.get("__file__") else names.get("__path__", ())
    return all(any(Path(place).is_relative_to(folder) for folder in _INSTALLATION) for place in places)


def is_library(name: str) -> bool:
    """Whether workers import this module themselves. A user's own `statistics.py` is not a library."""
    package = name.partition(".")[0]
    if package not in _LIBRARIES:
        return False
    return package not in sys.stdlib_module_names or is_installed(sys.modules.get(package, sys))


def _is_the_users(name: str, module: object) -> bool:
    package = name.partition(".")[0]
    if not isinstance(module, ModuleType) or package in ("lifegrid", "__main__"):
        return False
    return not is_library(name) and not is_installed(module)


@contextmanager
def fresh_imports_from(folder: Path | None) -> Iterator[None]:
    """Import as a new process started in `folder` would, and then forget the user's modules.

    So each product's file gets the helpers that are beside it now, and never another folder's or older ones.
    """
    with _importing:
        beside = {entry.stem for entry in folder.iterdir()} if folder else set()
        hidden = {
            name: sys.modules.pop(name)
            for name, module in list(sys.modules.items())
            if name.partition(".")[0] in beside and _is_the_users(name, module)
        }
        known, path, no_bytecode = set(sys.modules), sys.path[:], sys.dont_write_bytecode
        sys.path[:0] = [str(folder)] if folder else []
        sys.dont_write_bytecode = True  # it would hide an edit of the same length within the same second
        importlib.invalidate_caches()
        try:
            yield
        finally:
            for name in [n for n in set(sys.modules) - known if _is_the_users(n, sys.modules[n])]:
                del sys.modules[name]
            sys.modules.update(hidden)
            sys.path[:], sys.dont_write_bytecode = path, no_bytecode
