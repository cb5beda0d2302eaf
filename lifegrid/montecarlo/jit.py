"""The one way in which lifegrid compiles a function."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add and a one-instruction max, but no reordering: the sums stay as they are written.
_IN_ORDER = {"contract", "nnan", "nsz"}


@cache
def _sources(folder: Path) -> str:
    files = sorted({*folder.glob("*.py"), *Path(__file__).parent.glob("*.py")})
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]


def _compile(function: Function, fastmath: set[str]) -> Function:
    # Numba's cache misses an edit to a callee in another file, so the name that it files a function
    # under carries a hash of all the files that the function can call.
    function.__qualname__ += "_" + _sources(Path(inspect.getfile(function)).parent)
    # Without its runtime, Numba cannot allocate, and counts no references in the inner loops.
    options: dict[str, Any] = {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "_nrt": False}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(Function, numba.njit(**options)(function))


def compiled(function: Function) -> Function:
    """Compile to machine code that releases the GIL. The caller provides all arrays."""
    return _compile(function, _IN_ORDER)


def compiled_sum(function: Function) -> Function:
    """As `compiled`, and a sum over a loop may be split across vector lanes."""
    return _compile(function, _IN_ORDER | {"reassoc"})
