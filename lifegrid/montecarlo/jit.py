"""The decorators that compile lifegrid's functions with Numba, and aligned memory for them."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.extending import register_jitable
from numpy.typing import DTypeLike

Function = TypeVar("Function", bound=Callable[..., Any])

# Fused multiply-add and a one-instruction max, but no reordering: sums stay as they are written.
_IN_ORDER = {"contract", "nnan", "nsz"}
# Without its runtime, Numba cannot allocate, and counts no references in the inner loops.
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "_nrt": False, "no_cfunc_wrapper": True}


_PIECES: set[Callable[..., Any]] = set()  # every function that compiled code may call
_content = cache(Path.read_bytes)


def _sources(function: Callable[..., Any]) -> str:
    """A hash of the source files in the function's folder and this one, and of all that it can call."""
    reached, unread = {function}, [function]
    while unread:
        named = [getattr(item, "py_func", item) for item in unread.pop().__globals__.values()]
        pieces = {item for item in named if inspect.isfunction(item) and item in _PIECES} - reached
        reached |= pieces
        unread += pieces
    folders = (Path(inspect.getfile(function)).parent, Path(__file__).parent)
    files = {Path(inspect.getfile(piece)) for piece in reached}.union(*(f.rglob("*.py") for f in folders))
    return hashlib.sha256(b"".join(map(_content, sorted(files)))).hexdigest()[:10]


def compiled(function: Function) -> Function:
    """Compile a function that Python calls. It releases the GIL, and the caller provides all arrays."""
    # Numba's cache misses an edit to a callee in another file, so the name that it files a function
    # under carries a hash of all the files that the function can call.
    function.__qualname__ += "_" + _sources(function)
    _PIECES.add(function)
    options: dict[str, Any] = _OPTIONS | {"nogil": True, "fastmath": _IN_ORDER}
    try:
        return cast(Function, numba.njit(cache=True, **options)(function))
    except RuntimeError:  # no folder for the cache is writable
        return cast(Function, numba.njit(**options)(function))


def callback(function: Callable[..., Any], signature: Any, key: str, **options: Any) -> Any:
    """Compile a C callback, which compiled code calls by address. `key` must change when its code does."""
    function.__qualname__ += f"_{_sources(function)}_{key}"
    try:
        return numba.cfunc(signature, cache=True, **options)(function)
    except RuntimeError:  # no folder for the cache is writable
        return numba.cfunc(signature, **options)(function)


def inlined(function: Function) -> Function:
    """Mark a function to be inlined into compiled callers. Called from Python, it stays Python."""
    _PIECES.add(function)
    return cast(Function, register_jitable(forceinline=True, fastmath=_IN_ORDER, **_OPTIONS)(function))


def routine(function: Function) -> Function:
    """Mark a large function to be compiled once for all its compiled callers, and not inlined."""
    _PIECES.add(function)
    return cast(Function, register_jitable(fastmath=_IN_ORDER, no_cpython_wrapper=True, **_OPTIONS)(function))


def scratch(shape: int | tuple[int, ...], dtype: DTypeLike = float) -> np.ndarray:
    """An array of zeros that starts on a cache line, so that no vector straddles two."""
    size = int(np.prod(shape)) * np.dtype(dtype).itemsize
    memory = np.zeros(size + 64, np.uint8)
    start = -memory.ctypes.data % 64
    return memory[start : start + size].view(dtype).reshape(shape)
