"""Keep what one policy's formulas change from reaching the next policy.

`derive`, `start` and `premium` may write to a dict, a list or an array that they share. A cell's numbers must
depend on that cell alone, so each policy finds those as they were captured.
"""

import threading
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from lifegrid.errors import InputError
from lifegrid.projection.cash_flows import compiled_formulas
from lifegrid.projection.compiler.loading import LoadedProduct


class Isolation:
    """Restores a product's shared dicts, lists and arrays after each policy is set up."""

    def __init__(self, loaded: LoadedProduct) -> None:
        product, self._lock = loaded.product, threading.RLock()
        mutables = _mutables([product.derive, product.start, product.premium], loaded.module)
        # Machine code holds copies of its constants, and each function holds its own copy of a module.
        self._fixed = set(_mutables(compiled_formulas(product).values(), loaded.module))
        self._fixed |= {key for key, (_, value) in mutables.items() if "__spec__" in _keys(value)}
        self._originals = [(name, value, value.copy()) for name, value in mutables.values()]

    @contextmanager
    def one_policy(self) -> Iterator[None]:
        """Undo the body's changes. Raises InputError for one that other formulas would not have seen."""
        with self._lock:
            try:
                yield
            finally:
                changed = [(name, value) for name, value, was in self._originals if _reset(value, was)]
        for name, value in changed:
            if id(value) in self._fixed:
                raise InputError(
                    f"the product changes {name} as it runs, and its other formulas would not see that. "
                    "Pass the values to them by returning them from derive"
                )


def _keys(value: Any) -> Iterable[Any]:
    return value if isinstance(value, dict) else ()


def _mutables(formulas: Iterable[Any], module: str) -> dict[int, tuple[str, Any]]:
    """Each dict, list and array that the formulas can reach, by id, with a name for it."""
    found: dict[int, tuple[str, Any]] = {}
    unread = [("", formula) for formula in formulas]
    while unread:
        name, value = unread.pop()
        if isinstance(value, FunctionType) and value.__module__ == module:
            if id(value.__globals__) not in found:
                parts = (value.__globals__, vars(value), value.__defaults__, value.__kwdefaults__)
                unread += [(f"a variable of {value.__name__}", part) for part in parts]
        elif isinstance(value, ModuleType) and value.__name__ == module:
            unread.append((name, vars(value)))
        elif isinstance(value, dict | list | tuple | np.ndarray) and id(value) not in found:
            if not isinstance(value, tuple):
                found[id(value)] = name, value
            if isinstance(value, dict):
                unread += [(key if "__name__" in value else name, item) for key, item in value.items()]
            elif not isinstance(value, np.ndarray):
                unread += [(name, item) for item in value]
    return found


def _reset(value: Any, original: Any) -> bool:
    """Give a dict, a list or an array its original contents. Returns whether it had changed."""
    if isinstance(value, np.ndarray):
        same = np.array_equal(value, original, equal_nan=True)
    else:
        try:
            same = value == original  # which is true at once of items that are the very same objects
        except ValueError:  # an array has been replaced
            same = False
    if not same and isinstance(value, dict):
        for key in value.keys() - original.keys():
            del value[key]
        value.update(original)
    elif not same:
        value[:] = original
    return not same
