"""SIMD vectors for compiled code: one number on each of LANES paths, written like a scalar, in registers.

A Vector takes + - * /, `max`, `min` and `abs`, with another or with a plain number. Comparisons give a mask,
for `where`, `anywhere`, & and |. The Vector that starts at a path holds replicates from path % REPLICATES on.

`load` from a float32 array gives a Pair instead: two halves of HALF numbers, with the same arithmetic. A
regression keeps the coefficients of two right sides in them.

A loop over lanes would leave it to the compiler to prove that arrays do not overlap, and would pass every
step through memory. Here each operation is one LLVM vector instruction, which fits any processor.
Nothing checks bounds: an array's last axis must be contiguous, with LANES numbers from where it is read.
"""

import math
import operator
from collections.abc import Callable
from functools import cache
from itertools import product
from typing import Any, cast

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils, config
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from lifegrid.montecarlo.jit import scratch
from lifegrid.montecarlo.sampling import REPLICATES

_FEATURES = vars(config)["CPU_FEATURES"]  # Numba sets it from NUMBA_CPU_FEATURES
if _FEATURES is None:
    _FEATURES = binding.get_host_cpu_features().flatten()
# A Vector should take four registers: with fewer the processor waits, and with more it runs out of them.
LANES = REPLICATES if "+avx512f" in _FEATURES else REPLICATES // 2
HALF = 8
Vector = Any
Pair = Any

_FLAGS = ("contract", "nnan", "nsz")  # as in all compiled code


# Its first argument is for Numba alone, so callers are not held to the signature.
_intrinsic: Callable[[Callable[..., Any]], Callable[..., Any]] = intrinsic


class _Lanes(types.Type):
    """The Numba type of a Vector, a mask or a Pair."""

    def __init__(self, name: str, number: Any, machine_type: Any) -> None:
        super().__init__(name)
        self.number, self.machine_type = number, machine_type


_VECTOR = _Lanes("Vector", types.float64, ir.VectorType(ir.DoubleType(), LANES))
_MASK = _Lanes("Mask", types.boolean, ir.VectorType(ir.IntType(1), LANES))
_PAIR = _Lanes("Pair", types.float32, ir.VectorType(ir.FloatType(), 2 * HALF))


@register_model(_Lanes)
class _InRegisters(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, kind.machine_type)


def _shuffled(builder: Any, vector: Any, lanes: list[int]) -> Any:
    return builder.shuffle_vector(vector, vector, ir.VectorType(ir.IntType(32), len(lanes))(lanes))


def _widened(context: Any, builder: Any, value: Any, kind: Any, wide: _Lanes = _VECTOR) -> Any:
    """Broadcast a scalar to every lane. A value that already has lanes is returned as it is."""
    if isinstance(kind, _Lanes):
        return value
    number = context.cast(builder, value, kind, wide.number)
    first = builder.insert_element(wide.machine_type(None), number, ir.IntType(32)(0))
    return _shuffled(builder, first, [0] * wide.machine_type.count)


def _define(operation: Callable[..., Any], build: Callable[..., Any], result: _Lanes | None = None) -> None:
    """Define a binary operation on lanes. Its result has the type `result`, or else that of its operands."""

    def wide(*kinds: Any) -> Any:
        return next((kind for kind in kinds if isinstance(kind, _Lanes)), None)

    @type_callable(operation)
    def typing(context: Any) -> Any:
        return lambda a, b: wide(a, b) and (result or wide(a, b))

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args)
        return build(builder, *(_widened(context, builder, *pair, wide(*signature.args)) for pair in pairs))

    for kinds in product((_Lanes, types.Number), repeat=2):
        if _Lanes in kinds:
            lower_builtin(operation, *kinds)(generate)


def _instruction(name: str, *first: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(*first, a, b, flags=_FLAGS)


def _first_if(comparison: str) -> Callable[..., Any]:
    """Make the instructions for `a if a <comparison> b else b`, which is `max` or `min`."""
    compare = _instruction("fcmp_ordered", comparison)
    return lambda builder, a, b: builder.select(compare(builder, a, b), a, b, flags=_FLAGS)


for _name, _code in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction(_code))
    _define(getattr(operator, f"i{_name}"), _instruction(_code))
for _name, _code in {"lt": "<", "le": "<=", "eq": "==", "ge": ">=", "gt": ">"}.items():
    _define(getattr(operator, _name), _instruction("fcmp_ordered", _code), _MASK)
_define(operator.and_, ir.IRBuilder.and_)
_define(operator.or_, ir.IRBuilder.or_)
_define(max, _first_if(">"))
_define(min, _first_if("<"))


@type_callable(abs)
def _type_abs(context: Any) -> Any:
    return lambda a: _VECTOR if a == _VECTOR else None


@lower_builtin(abs, _Lanes)
def _abs(context: Any, builder: Any, signature: Any, values: Any) -> Any:
    kind = ir.FunctionType(values[0].type, [values[0].type])
    return builder.call(
        cgutils.get_or_insert_function(builder.module, kind, f"llvm.fabs.v{LANES}f64"), values
    )


@_intrinsic
def spread(typing: Any, number: Any) -> Any:
    """spread(x): x in every lane."""
    return _VECTOR(number), lambda context, builder, _, values: _widened(context, builder, values[0], number)


@_intrinsic
def where(typing: Any, mask: Any, yes: Any, no: Any) -> Any:
    """where(mask, yes, no): `yes` in the lanes where the mask is true, and `no` in the others."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.select(
            values[0], *(_widened(context, builder, *p) for p in zip(values[1:], (yes, no)))
        )

    return _VECTOR(_MASK, yes, no), generate


@_intrinsic
def anywhere(typing: Any, mask: Any) -> Any:
    """anywhere(mask): whether the mask is true in any lane."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.icmp_unsigned(
            "!=", builder.bitcast(values[0], ir.IntType(LANES)), ir.IntType(LANES)(0)
        )

    return types.boolean(_MASK), generate


@_intrinsic
def total(typing: Any, vector: Any) -> Any:
    """The sum over the lanes, always in the same order."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        left = values[0]
        while half := left.type.count // 2:
            left = builder.fadd(*(_shuffled(builder, left, [*range(k, k + half)]) for k in (0, half)))
        return builder.extract_element(left, ir.IntType(32)(0))

    return types.float64(_VECTOR), generate


@_intrinsic
def zero_pair(typing: Any) -> Any:
    return _PAIR(), lambda *_: _PAIR.machine_type(None)


@_intrinsic
def half_totals(typing: Any, pair: Any) -> Any:
    """half_totals(pair): a Pair in which each number is replaced by the sum of its half."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, apart = values[0], HALF
        while apart := apart // 2:
            sums = builder.fadd(sums, _shuffled(builder, sums, [k ^ apart for k in range(2 * HALF)]))
        return sums

    return _PAIR(_PAIR), generate


def _unzipping(evens: list[int], apart: int) -> Callable[..., Any]:
    """An intrinsic that makes two Pairs from two: of the places `evens`, and of those `apart` after them."""
    kind = types.UniTuple(_PAIR, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        masks = (ir.VectorType(ir.IntType(32), 2 * HALF)([k + odd for k in evens]) for odd in (0, apart))
        return context.make_tuple(builder, kind, [builder.shuffle_vector(*values, mask) for mask in masks])

    return _intrinsic(lambda typing, first, second: (kind(_PAIR, _PAIR), generate))


# unzip(a, b): within each four numbers, those of a and then of b at even places; and those at odd places.
# Moving a number within its four is far cheaper than moving it further.
unzip = _unzipping([four + k for four in range(0, 2 * HALF, 4) for k in (0, 2, 2 * HALF, 2 * HALF + 2)], 1)
# unzip_fours(a, b): within each half, the first four numbers of a and then of b; and their second four.
unzip_fours = _unzipping([half + own + k for half in (0, HALF) for own in (0, 2 * HALF) for k in range(4)], 4)


@_intrinsic
def store_halves(typing: Any, array: Any, column: Any, pair: Any) -> Any:
    """store_halves(array, column, pair): each half goes to its own row of the array, from that column on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        for row in range(2):
            index = context.make_tuple(
                builder, types.UniTuple(types.intp, 2), [ir.IntType(64)(row), values[1]]
            )
            address = _address(context, builder, array, values[0], types.UniTuple(types.intp, 2), index)
            half = _shuffled(builder, values[2], [*range(row * HALF, (row + 1) * HALF)])
            builder.store(half, builder.bitcast(address, half.type.as_pointer()), align=4)

    return types.void(array, types.intp, _PAIR), generate


@_intrinsic
def first_of_halves(typing: Any, pair: Any) -> Any:
    """The first number of each half."""
    kind = types.UniTuple(types.float32, 2)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        numbers = [builder.extract_element(values[0], ir.IntType(32)(k)) for k in (0, HALF)]
        return context.make_tuple(builder, kind, numbers)

    return kind(_PAIR), generate


@_intrinsic
def fill_halves(typing: Any, first: Any, second: Any) -> Any:
    """fill_halves(a, b): a Pair with a throughout its first half, and b throughout its second."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        a, b = (_widened(context, builder, *pair, _PAIR) for pair in zip(values, signature.args))
        lanes = [*range(HALF), *range(3 * HALF, 4 * HALF)]
        return builder.shuffle_vector(a, b, ir.VectorType(ir.IntType(32), len(lanes))(lanes))

    return _PAIR(first, second), generate


def room_for(named: Any, *shape: int) -> np.ndarray:
    """Allocate an array whose items are NamedTuples of Vectors, for `store` and `load_as`."""
    return scratch(shape, _record(named))


def unset(*shape: int) -> np.ndarray:
    """An uninitialised array that starts on a cache line, for large ones that are filled before use."""
    memory = np.empty(math.prod(shape) + 8)
    start = -memory.ctypes.data % 64 // 8
    return memory[start : start + len(memory) - 8].reshape(shape)


@cache
def _record(named: Any) -> np.dtype:
    return np.dtype([(field, "f8", LANES) for field in named._fields])


def _held_in(array: Any) -> _Lanes:
    """The type that `load` gives from this array: a Pair for float32, and otherwise a Vector."""
    return _PAIR if array.dtype == types.float32 else _VECTOR


def _address(
    context: Any, builder: Any, kind: Any, array: Any, index_kind: Any, index: Any, width: int = 2 * HALF
) -> Any:
    """A pointer to array[index]. Axes left out of the index are at 0. In float32 the last is `width` long."""
    if kind.dtype not in (types.float64, types.float32) and not isinstance(kind.dtype, types.Record):
        raise TypeError(f"Vectors are float64, not {kind.dtype}")
    given = [(index, index_kind)]
    if isinstance(index_kind, types.BaseTuple):
        given = list(zip(cgutils.unpack_tuple(builder, index), cast(Any, index_kind)))
    places = [context.cast(builder, *pair, types.intp) for pair in given]
    parts = context.make_array(kind)(context, builder, array)
    shape, strides = (cgutils.unpack_tuple(builder, sizes) for sizes in (parts.shape, parts.strides))
    if kind.dtype == types.float32 and len(places) < kind.ndim:  # a constant spares a multiplication
        shape[-1] = context.get_constant(types.intp, width)
    places += [context.get_constant(types.intp, 0)] * (kind.ndim - len(places))
    pointer = cgutils.get_item_pointer2(context, builder, parts.data, shape, strides, kind.layout, places)
    return builder.bitcast(pointer, _held_in(kind).machine_type.as_pointer())


def _rows(builder: Any, address: Any, count: int) -> list[Any]:
    return [builder.gep(address, [ir.IntType(32)(k)]) for k in range(count)]


@_intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    """load(array, index): the LANES numbers that start at array[index]."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], index, values[1]), align=4)

    return _held_in(array)(array, index), generate


@_intrinsic
def widen(typing: Any, array: Any, index: Any) -> Any:
    """widen(array, index): a Vector of the LANES numbers that start at array[index], which are float32."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], index, values[1])
        narrow = builder.load(
            builder.bitcast(address, ir.VectorType(ir.FloatType(), LANES).as_pointer()), align=4
        )
        return builder.fpext(narrow, _VECTOR.machine_type)

    return _VECTOR(array, index), generate


@_intrinsic
def load_twice(typing: Any, array: Any, index: Any) -> Any:
    """load_twice(array, index): a Pair with the HALF numbers that start at array[index] in each half."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], index, values[1], HALF)
        half = builder.load(
            builder.bitcast(address, ir.VectorType(ir.FloatType(), HALF).as_pointer()), align=4
        )
        return _shuffled(builder, half, 2 * [*range(HALF)])

    return _PAIR(array, index), generate


@_intrinsic
def prefetch(typing: Any, array: Any, index: Any) -> Any:
    """prefetch(array, index): start to fetch that Vector or Pair. Past the array's end it is harmless."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        byte, number = ir.IntType(8), ir.IntType(32)
        start = builder.bitcast(
            _address(context, builder, array, values[0], index, values[1]), byte.as_pointer()
        )
        kind = ir.FunctionType(ir.VoidType(), [start.type, number, number, number])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        size = 8 * HALF if array.dtype == types.float32 else 8 * LANES
        for line in range(0, size, 64):  # to be read, from the second-level cache, as data
            builder.call(function, [builder.gep(start, [number(line)]), number(0), number(2), number(1)])

    return types.void(array, index), generate


@_intrinsic
def load_as(typing: Any, named: Any, array: Any, index: Any) -> Any:
    """load_as(Named, array, index): a NamedTuple of Vectors, from `room_for(Named, ...)`."""
    kind = types.NamedUniTuple(_VECTOR, len(named.instance_class._fields), named.instance_class)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        rows = _rows(builder, _address(context, builder, array, values[1], index, values[2]), len(kind))
        return context.make_tuple(builder, kind, [builder.load(row, align=8) for row in rows])

    return kind(named, array, index), generate


@_intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """store(array, index, value): the reverse of `load`, or of `load_as` for a tuple."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        fields = [values[2]] if value == _held_in(array) else cgutils.unpack_tuple(builder, values[2])
        address = _address(context, builder, array, values[0], index, values[1])
        for field, row in zip(fields, _rows(builder, address, len(fields))):
            builder.store(field, row, align=4)

    return types.void(array, index, value), generate


@_intrinsic
def add_to(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """add_to(array, index, value): as `store`, but added to what is there."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        address = _address(context, builder, array, values[0], index, values[1])
        builder.store(builder.fadd(builder.load(address, align=4), values[2]), address, align=4)

    return types.void(array, index, _held_in(array)), generate
