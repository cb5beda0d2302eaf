"""Loads and stores for compiled code that is written once, to run on single numbers or on Vectors."""

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import overload

from lifegrid.montecarlo import vectors

_OPTIONS: Any = {"forceinline": True, "_nrt": False}


def _by_type(number: Callable[..., Any], vector: Callable[..., Any], deciding: int) -> Any:
    """A compiled function that calls `number` if argument `deciding` is a scalar, and else `vector`."""

    def either(*arguments: Any) -> Any:
        return number(*arguments)

    @overload(either, strict=False, jit_options=_OPTIONS)
    def choose(*kinds: Any) -> Any:
        return number if isinstance(kinds[deciding], types.Number) else vector

    return either


def _store_number(array: Any, index: Any, value: float) -> None:
    array[index] = value


def _add_number(array: Any, index: Any, value: float) -> None:
    array[index] += value


# load(like, array, index) is a number or a Vector, as `like` is. The others are as in `vectors`.
load = _by_type(
    lambda like, array, index: array[index], lambda like, array, index: vectors.load(array, index), 0
)
store = _by_type(_store_number, lambda array, index, value: vectors.store(array, index, value), 2)
add_to = _by_type(_add_number, lambda array, index, value: vectors.add_to(array, index, value), 2)
is_number = _by_type(lambda like: True, lambda like: False, 0)
