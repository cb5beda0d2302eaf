"""Capture a product as JSON text: its functions' source, and every value that they use.

The text is what is stored, sent to workers and compiled. So a worker needs no file, and what runs is exactly
what the store records. `loading` reads it, and `fingerprint` says when two texts give the same numbers.
"""

import ast
import dataclasses
import hashlib
import json
import sys
import warnings
from collections.abc import Mapping
from functools import cached_property
from importlib.metadata import packages_distributions, version
from pathlib import PurePath
from types import FunctionType, ModuleType
from typing import Any

import numpy as np

from lifegrid.errors import InputError, LifegridWarning
from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.compiler.function_text import operands, text_of
from lifegrid.projection.compiler.modules import is_installed, is_library
from lifegrid.projection.compiler.repeatable import require_repeatable
from lifegrid.projection.product import Product

_REFLECTION = {"getattr", "hasattr", "vars", "dir"}  # these can ask a module for any of its names


@dataclasses.dataclass(frozen=True)
class Source:
    """A captured product: its JSON text, and where its functions were written."""

    text: str  # JSON
    places: tuple[tuple[str, int], ...]  # each function's file and line

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()


def capture(product: Product) -> Source:
    """Capture a product's declaration, its functions' source and the values that they use.

    Raises InputError if a formula has no source, or uses what cannot be written down or repeated.
    """
    serialiser = _Serialiser()
    try:
        declaration = serialiser.write(product, "the product", set())
    except RecursionError:
        raise InputError("the product uses a value that contains itself") from None
    serialiser.refuse_shared_variables()
    return Source(
        json.dumps({"product": declaration, "functions": serialiser.functions}), tuple(serialiser.places)
    )


def single_imports(statement: ast.Import | ast.ImportFrom) -> list[tuple[str, str]]:
    """Each name that an import statement binds, with a statement that binds it alone."""
    if isinstance(statement, ast.Import):
        return [(n.asname or n.name.partition(".")[0], ast.unparse(ast.Import([n]))) for n in statement.names]
    module, level = statement.module, statement.level
    return [(n.asname or n.name, ast.unparse(ast.ImportFrom(module, [n], level))) for n in statement.names]


class _Serialiser:
    """Turns a product's values into JSON types, and collects the functions that it meets."""

    def __init__(self) -> None:
        self.functions: list[dict[str, Any]] = []
        self.places: list[tuple[str, int]] = []
        self.numbers: dict[FunctionType, int] = {}
        self.mutables: dict[int, tuple[int, Any]] = {}  # by id: a number, and the object, to keep it alive

    def write(self, value: Any, what: str, attributes: set[str]) -> Any:
        """A value in JSON types. `what` names it in a message. Of a module, only `attributes` are kept."""
        value = getattr(value, "py_func", value)  # already compiled by the user

        def write_pairs(items: Mapping[Any, Any]) -> list[Any]:
            return [[write(key), write(item)] for key, item in items.items()]

        def write(item: Any) -> Any:
            return self.write(item, what, attributes)

        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, Product | Parameter):
            given = {name: item for name, item in vars(value).items() if item is not dataclasses.MISSING}
            return {"declared": type(value).__name__, "with": write_pairs(given)}
        if isinstance(value, type) and hasattr(value, "_fields"):
            _require_plain_tuple(value)
            defaults = list(value._field_defaults.values())  # type: ignore[attr-defined]
            return {"state": value.__name__, "fields": value._fields, "defaults": write(tuple(defaults))}
        if isinstance(value, tuple):
            kind = write(type(value)) if hasattr(value, "_fields") else None
            return {"items": list(map(write, value)), "of": kind}
        if isinstance(value, list):
            return {"items": list(map(write, value)), "of": None} | self._identity(value)
        if type(value) in (np.ndarray, np.memmap) and value.dtype.kind in "bif":
            return {"array": value.tolist()} | self._identity(value)
        if isinstance(value, Mapping):
            return {"mapping": write_pairs(value)} | self._identity(value)
        if isinstance(value, ModuleType):
            return self._module(value, what, attributes)
        home, name = getattr(value, "__module__", None) or "", getattr(value, "__name__", "")
        if (is_library(home) or value is InputError) and getattr(sys.modules[home], name, None) is value:
            return {"import": home, "name": name}
        if hasattr(value, "cache_info"):  # functools.cache only saves time
            return write(value.__wrapped__)
        if isinstance(value, FunctionType):
            return {"function": self._function(value)}
        raise InputError(
            f"{what} is a {type(value).__name__}. A product may use numbers, text, tuples, arrays, dicts, "
            "NamedTuples and plain functions"
        )

    def _identity(self, value: Any) -> dict[str, int]:
        """Number a list, a dict or an array, so that formulas that share it still do once loaded."""
        return {"object": self.mutables.setdefault(id(value), (len(self.mutables), value))[0]}

    def _module(self, module: ModuleType, what: str, attributes: set[str]) -> dict[str, Any]:
        if is_library(module.__name__):
            return {"import": module.__name__}
        names = {name for name in attributes if hasattr(module, name)}
        if "*" in attributes:
            public = (item for item in vars(module).items() if item[0][0] != "_")
            names |= {name for name, item in public if isinstance(item, FunctionType) or not callable(item)}
        inner = attributes - {module.__name__.rpartition(".")[2]}
        return {"module": [[name, self.write(getattr(module, name), what, inner)] for name in sorted(names)]}

    def _function(self, function: FunctionType) -> int:
        """Record a function's source and all that it uses, once, and return its number."""
        if function in self.numbers:
            return self.numbers[function]
        self.numbers[function] = len(self.functions)
        _warn_if_replaced(function)
        (text, line), code = text_of(function), function.__code__
        entry: dict[str, Any] = {"source": text}
        self.functions.append(entry)
        self.places.append((file := PurePath(code.co_filename).name, line))

        cells = zip(code.co_freevars, function.__closure__ or ())
        known = function.__globals__ | {name: cell.cell_contents for name, cell in cells}
        names = {*code.co_freevars, *operands(code, "LOAD_GLOBAL")}
        attributes = operands(code, "LOAD_ATTR", "LOAD_METHOD") | ({"*"} if names & _REFLECTION else set())
        tree = ast.parse(text)
        imports = _run_imports(tree, function)
        local_names = dict.fromkeys(operands(code, "LOAD_FAST", "STORE_FAST", "STORE_DEREF") - names)
        require_repeatable(tree, known | local_names | dict(filter(None, imports.values())), file, line)

        what = f"which {function.__name__} uses,"
        entry["uses"] = {
            name: self.write(known[name], f"{name}, {what}", attributes)
            for name in sorted(names & known.keys())
        }
        if imports:
            entry["imports"] = {
                statement: self._imported(statement, bound, what, attributes)
                for statement, bound in imports.items()
            }
        defaults = (function.__defaults__ or (), function.__kwdefaults__ or {})
        if any(defaults):
            entry["defaults"] = self.write(defaults, f"a default of {function.__name__}", set())
        return self.numbers[function]

    def _imported(
        self, statement: str, bound: tuple[str, Any] | None, what: str, attributes: set[str]
    ) -> Any:
        """What an import inside a formula gave. An installed package is left to workers to import."""
        if bound is None:
            return {"fails": True}
        package = statement.split()[1].partition(".")[0]
        if package in sys.modules and is_installed(sys.modules[package]) and not is_library(package):
            return {"versions": [version(name) for name in packages_distributions().get(package, ())]}
        if is_library(package) and not (isinstance(bound[1], ModuleType | float) or callable(bound[1])):
            return {"versions": []}
        return {"value": self.write(bound[1], f"{bound[0]}, {what}", attributes)}

    def refuse_shared_variables(self) -> None:
        """Refuse formulas that pass values through outer variables: once loaded, each has its own."""
        for function in self.numbers:
            code = function.__code__
            assigned = operands(code, "STORE_GLOBAL")
            shared = operands(code, "STORE_DEREF") & set(code.co_freevars)
            for other in self.numbers:
                if other is not function and other.__globals__ is function.__globals__:
                    shared |= assigned & operands(other.__code__, "LOAD_GLOBAL")
            if shared:
                raise InputError(
                    f"{function.__name__} assigns to {min(shared)}, which lives outside it. Pass a value to "
                    "other formulas by returning it from derive"
                )


def _run_imports(tree: ast.AST, function: FunctionType) -> dict[str, tuple[str, Any] | None]:
    """For each import inside a function, the name that it binds and its value. None if it fails."""
    found: dict[str, tuple[str, Any] | None] = {}
    for node in ast.walk(tree):
        for name, statement in single_imports(node) if isinstance(node, ast.Import | ast.ImportFrom) else ():
            scope = {key: function.__globals__.get(key) for key in ("__name__", "__package__")}
            try:
                exec(statement, scope)
                found[statement] = name, scope[name]
            except ImportError:
                found[statement] = None
            except Exception as error:
                fault = f"{type(error).__name__}: {error}"
                raise InputError(f"`{statement}`, in {function.__name__}, raised {fault}") from None
    return found


def _require_plain_tuple(kind: type) -> None:
    """Refuse a NamedTuple that overrides a method of tuple, since methods are not captured."""
    for base in kind.__mro__[:-2]:
        for name, method in vars(base).items():
            method = getattr(method, "__func__", method)
            own = isinstance(method, FunctionType) and method.__code__.co_qualname.endswith(f".{name}")
            replaces = hasattr(tuple, name) and name != "__repr__" and name != "__str__"
            if own and replaces and not is_library(method.__globals__.get("__name__", "")):
                raise InputError(f"{kind.__name__} defines {name}, but only a NamedTuple's fields are kept")


def _warn_if_replaced(function: FunctionType) -> None:
    """Warn if another notebook cell has redefined this function since the product was made."""
    newer = function.__globals__.get(function.__qualname__)
    if not isinstance(newer, FunctionType) or newer.__globals__ is not function.__globals__:
        return
    if newer.__code__.co_filename != function.__code__.co_filename:  # another cell
        warnings.warn(
            f"{function.__name__} has been defined again since this product was made, and the product has "
            "the older one. To use the new one, run Product(...) again",
            LifegridWarning,
            stacklevel=2,
        )
