"""Make a user's compiled arithmetic fail where Python's would, instead of giving some other number.

Python raises an error on dividing by zero, or on a root of a negative number. Machine code gives infinity or
NaN, which a later `max` or `min` can drop. So here those give one particular NaN, which `max` and `min` pass
on, as all arithmetic does. That costs a few instructions, and unlike an exception it still vectorises.
Whole numbers have 64 bits in machine code, so where Python's would need more, or a fraction, these raise.
"""

import ast
import builtins
import math
import operator
from collections.abc import Callable
from functools import reduce
from types import BuiltinFunctionType
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic, overload, register_jitable

# NaN must survive in a product's arithmetic, so that it can be reported.
OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract"}}
_ERROR_BITS, _WITHOUT_SIGN, _MOST_WHOLE = 0x7FF8_0000_0BAD_0000, 2**63 - 1, 2.0**63
_MAY_FAIL = ("sqrt", "log", "log2", "log10", "log1p", "exp", "expm1", "acos", "asin", "acosh", "atanh")
_REAL = types.Integer | types.Float
_inlined = register_jitable(forceinline=True, **OPTIONS)


def _make_error(typing: Any) -> Any:
    return numba.float64(), lambda _, builder, *__: builder.bitcast(
        ir.IntType(64)(_ERROR_BITS), ir.DoubleType()
    )


def _test_for_error(typing: Any, number: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        bits = builder.bitcast(context.cast(builder, values[0], number, numba.float64), ir.IntType(64))
        return builder.icmp_unsigned(
            "==", builder.and_(bits, bits.type(_WITHOUT_SIGN)), bits.type(_ERROR_BITS)
        )

    return numba.boolean(number), generate


_error: Any = intrinsic(_make_error)
_is_error: Any = intrinsic(_test_for_error)


@_inlined
def _finite_or_error(result: float, first: float, second: float) -> float:
    """Return `result`, or the error NaN if finite operands have given a result that is not finite."""
    return _error() if (not abs(result) < math.inf) & (abs(first) + abs(second) < math.inf) else result


@_inlined
def _whole_product(a: int, b: int) -> int:
    if abs(float(a) * float(b)) >= _MOST_WHOLE:
        raise OverflowError("a whole number outgrows 64 bits. Write 1.0 in place of 1, to make it a float")
    return a * b


@_inlined
def _whole_power(a: int, b: int) -> int:
    if b < 0 or abs(float(a)) ** b >= _MOST_WHOLE:
        raise OverflowError("a power of a whole number must be whole, and fit 64 bits. Write 10.0 for 10")
    return int(a**b)


def _nonzero_divisor(operation: Callable[..., Any]) -> Any:
    def divide(a: int, b: int) -> Any:
        if b == 0:
            raise ZeroDivisionError("division by zero")
        return operation(a, b)

    return _inlined(_with_unique_name(divide, operation))


def _with_unique_name(implementation: Any, operation: Callable[..., Any]) -> Any:
    """Add the operation's name to its implementation's, since machine code is linked by name."""
    implementation.__qualname__ += f"_{operation.__name__}"
    return implementation


def _compiled_as(plain: Callable[..., Any], choose: Callable[..., Any]) -> Any:
    """Have Numba compile `plain` as the function that `choose` returns for the arguments' types."""
    options: Any = {"forceinline": True, **OPTIONS}
    overload(plain, jit_options=options, strict=False)(choose)
    return plain


def _checked_operator(operation: Callable[..., Any], of_whole_numbers: Any = None) -> Any:
    on_whole = of_whole_numbers or _nonzero_divisor(operation)

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, types.Integer) and isinstance(b, types.Integer):
            return _with_unique_name(lambda a, b: on_whole(a, b), operation)
        if operation is not operator.mul and isinstance(a, _REAL) and isinstance(b, _REAL):
            return _with_unique_name(lambda a, b: _finite_or_error(operation(a, b), a, b), operation)
        return _with_unique_name(lambda a, b: operation(a, b), operation)

    return _compiled_as(lambda a, b: (on_whole if type(a) is type(b) is int else operation)(a, b), choose)


def _checked_function(function: Callable[..., float]) -> Any:
    return _compiled_as(
        lambda x: function(x),
        lambda x: _with_unique_name(lambda x: _finite_or_error(function(x), x, 0.0), function),
    )


def _checked_extreme(extreme: Callable[..., Any], beats: Callable[..., Any]) -> Any:
    """A `max` or `min` of two that passes on the error NaN. Python's drop a NaN that comes second."""

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, _REAL) and isinstance(b, _REAL):
            return _with_unique_name(lambda a, b: b if beats(b, a) | _is_error(b) else a, extreme)
        return _with_unique_name(lambda a, b: extreme(a, b), extreme)

    return _compiled_as(lambda a, b: extreme(a, b), choose)


_OPERATORS = {
    ast.Mult: _checked_operator(operator.mul, _whole_product),
    ast.Pow: _checked_operator(operator.pow, _whole_power),
    ast.Div: _checked_operator(operator.truediv),
    ast.FloorDiv: _checked_operator(operator.floordiv),
    ast.Mod: _checked_operator(operator.mod),
}
_FUNCTIONS = {getattr(math, name): _checked_function(getattr(math, name)) for name in _MAY_FAIL}
_EXTREMES = {max: _checked_extreme(max, operator.gt), min: _checked_extreme(min, operator.lt)}
_STAND_INS: dict[Any, Any] = _OPERATORS | _FUNCTIONS | _EXTREMES


class CheckedArithmetic(ast.NodeTransformer):
    """Rewrites a function to call the stand-ins, and adds those that it needs to its global `names`."""

    def __init__(self, names: dict[str, Any], local_names: set[str]) -> None:
        self.names, self.local_names = names, local_names

    def _call(self, replaced: Any, arguments: list[ast.expr], place: ast.AST) -> ast.Call:
        self.names[name := f"checked {replaced.__name__}"] = _STAND_INS[replaced]
        return ast.copy_location(ast.Call(ast.Name(name, ast.Load()), arguments, []), place)

    def visit_BinOp(self, node: ast.BinOp) -> ast.expr:
        self.generic_visit(node)
        small_power = isinstance(node.op, ast.Pow) and ast.unparse(node.right) in ("2", "3", "4")
        literal = not any(isinstance(part, ast.Name) for part in ast.walk(node))  # Python works it out
        if type(node.op) not in _OPERATORS or literal or small_power:  # that one becomes products
            return node
        return self._call(type(node.op), [node.left, node.right], node)

    def visit_AugAssign(self, node: ast.AugAssign) -> ast.stmt:
        self.generic_visit(node)
        if type(node.op) not in _OPERATORS or not isinstance(node.target, ast.Name):
            return node
        value = self._call(type(node.op), [ast.Name(node.target.id, ast.Load()), node.value], node)
        return ast.copy_location(ast.Assign([node.target], value), node)

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        called = self._global_value(node.func)
        if not isinstance(called, BuiltinFunctionType) or node.keywords:
            return node
        if called in _FUNCTIONS and len(node.args) == 1:
            return self._call(called, node.args, node)
        if called in _EXTREMES and len(node.args) > 1 and ast.Starred not in map(type, node.args):
            return reduce(lambda a, b: self._call(called, [a, b], node), node.args)
        return node

    def _global_value(self, node: ast.expr) -> Any:
        if isinstance(node, ast.Attribute) and self._global_value(node.value) is math:
            return getattr(math, node.attr, None)
        if isinstance(node, ast.Name) and node.id not in self.local_names:
            return self.names.get(node.id, getattr(builtins, node.id, None))
        return None
