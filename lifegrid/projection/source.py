"""A product as text: its functions' source, and every value that they use.

The text is what is fingerprinted, stored, sent to workers and compiled. So a worker needs no file, and
what runs is exactly what the store records.
"""

import ast
import builtins
import collections
import dataclasses
import dis
import hashlib
import importlib
import inspect
import json
import linecache
import sys
import textwrap
import warnings
from collections.abc import Iterator, Mapping
from functools import cached_property
from pathlib import PurePath
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from lifegrid.errors import InputError, LifegridWarning
from lifegrid.projection.product import Parameter, Product

# Every worker has these, so they are imported there. Functions from anywhere else are taken along.
_LIBRARIES = {*sys.stdlib_module_names, "numpy", "scipy", "numba", "pandas"} - {"__main__"}
_DECLARATIONS = {"Product": Product, "Parameter": Parameter}


@dataclasses.dataclass(frozen=True)
class Source:
    text: str  # JSON
    places: tuple[tuple[str, int], ...]  # each function's file and line

    @cached_property
    def digest(self) -> str:
        return hashlib.sha256(self.text.encode()).hexdigest()


def capture(product: Product) -> Source:
    """Raises InputError if a formula has no source, or uses a value that cannot be written down."""
    writer = _Writer()
    declaration = writer.write(product, "the product", set())
    return Source(json.dumps({"product": declaration, "functions": writer.functions}), tuple(writer.places))


class _Writer:
    def __init__(self) -> None:
        self.functions: list[dict[str, Any]] = []
        self.places: list[tuple[str, int]] = []
        self.numbers: dict[FunctionType, int] = {}

    def write(self, value: Any, what: str, attributes: set[str]) -> Any:
        """`attributes` are those that the value's user may ask of it, if it is a module."""
        value = getattr(value, "py_func", value)  # already compiled by the user

        def each(items: Mapping[Any, Any]) -> list[Any]:
            return [[each_one(key), each_one(item)] for key, item in items.items()]

        def each_one(item: Any) -> Any:
            return self.write(item, what, attributes)

        if isinstance(value, np.generic):
            return value.item()
        if value is None or isinstance(value, bool | int | float | str):
            return value
        if isinstance(value, Product | Parameter):
            given = {name: item for name, item in vars(value).items() if item is not dataclasses.MISSING}
            return {"declared": type(value).__name__, "with": each(given)}
        if isinstance(value, type) and hasattr(value, "_fields"):
            defaults = list(value._field_defaults.values())  # type: ignore[attr-defined]
            return {"state": value.__name__, "fields": value._fields, "defaults": each_one(defaults)}
        if isinstance(value, tuple | list):
            kind = each_one(type(value)) if hasattr(value, "_fields") else None
            return {"items": list(map(each_one, value)), "of": kind}
        if isinstance(value, np.ndarray) and value.dtype.kind in "bif":
            return {"array": value.tolist()}
        if isinstance(value, Mapping):
            return {"mapping": each(value)}
        if isinstance(value, ModuleType):
            if _in_library(value.__name__):
                return {"import": value.__name__}
            used = {name: getattr(value, name) for name in sorted(attributes) if hasattr(value, name)}
            inner = attributes - {value.__name__.rpartition(".")[2]}
            return {"module": [[name, self.write(item, what, inner)] for name, item in used.items()]}
        home, name = getattr(value, "__module__", None) or "", getattr(value, "__name__", "")
        if (_in_library(home) or value is InputError) and getattr(sys.modules[home], name, None) is value:
            return {"import": home, "name": name}
        if isinstance(value, FunctionType):
            return {"function": self._function(value)}
        raise InputError(
            f"{what} is a {type(value).__name__}. A product may use numbers, text, tuples, arrays, dicts, "
            "NamedTuples and plain functions"
        )

    def _function(self, function: FunctionType) -> int:
        if function not in self.numbers:
            self.numbers[function] = len(self.functions)
            _warn_if_replaced(function)
            text, line = _text_of(function)
            entry: dict[str, Any] = {"source": text}
            self.functions.append(entry)
            self.places.append((PurePath(function.__code__.co_filename).name, line))
            code = function.__code__
            known = function.__globals__ | inspect.getclosurevars(function).nonlocals  # type: ignore[operator]
            instructions = list(_instructions(code))
            names = {*code.co_freevars, *(i.argval for i in instructions if i.opname == "LOAD_GLOBAL")}
            attributes = {i.argval for i in instructions if i.opname in ("LOAD_ATTR", "LOAD_METHOD")}
            entry["uses"] = {
                name: self.write(known[name], f"{name}, which {function.__name__} uses,", attributes)
                for name in sorted(names & known.keys())
            }
            defaults = (function.__defaults__ or (), function.__kwdefaults__ or {})
            if any(defaults):
                entry["defaults"] = self.write(defaults, f"a default of {function.__name__}", set())
        return self.numbers[function]


def _warn_if_replaced(function: FunctionType) -> None:
    """In a notebook an edited helper takes effect at once, so one expects the same of an edited formula."""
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


def _in_library(module: str) -> bool:
    return module.partition(".")[0] in _LIBRARIES


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from _instructions(inner)


def _text_of(function: FunctionType) -> tuple[str, int]:
    """A def or a lambda as it was written, and its first line."""
    code = function.__code__
    try:
        whole = "".join(inspect.findsource(code)[0])
        nodes = list(ast.walk(ast.parse(whole)))
    except (OSError, SyntaxError):
        whole, nodes = "", []
    spots = [(line, column) for line, _, column, end in code.co_positions() if line and end]
    for node in reversed(nodes):  # inner ones first
        if isinstance(node, ast.Lambda) and code.co_name == "<lambda>" and node.lineno == code.co_firstlineno:
            span = (node.lineno, node.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
            if all(span[0] <= (line, column or 0) <= span[1] for line, column in spots):
                return f"({ast.get_source_segment(whole, node)})", node.lineno
        elif isinstance(node, ast.FunctionDef):
            first = min([node.lineno, *(part.lineno for part in node.decorator_list)])
            if (node.name, first) == (code.co_name, code.co_firstlineno):
                return textwrap.dedent(ast.get_source_segment(whole, node, padded=True) or ""), node.lineno
    raise InputError(
        f"the source of {function.__name__} cannot be found, and a store must keep it. Write the product in "
        "a file, or in a notebook's cell that has no %% magic. If its file has changed, load it again"
    )


class Items(tuple[Any, ...]):
    """A list or a tuple. The compiler needs a tuple, and plain Python may add either kind to it."""

    def __add__(self, other: Any) -> "Items":
        return Items((*self, *other))

    def __radd__(self, other: Any) -> "Items":
        return Items((*other, *self))

    def __mul__(self, times: Any) -> "Items":
        return Items(tuple(self) * times)


class Restored:
    """A product made anew from its text, with functions of its own that can be given to the compiler."""

    def __init__(self, source: Source) -> None:
        content = json.loads(source.text)
        self.module = f"lifegrid_product_{source.digest[:16]}"
        self.lines: dict[str, tuple[str, int, list[str]]] = {}  # by the file name that a function is given
        self._classes: dict[str, Any] = {}
        self.functions = [
            self._define(f"<{self.module} {number}>", entry["source"], place)
            for number, (entry, place) in enumerate(zip(content["functions"], source.places))
        ]
        for function, entry in zip(self.functions, content["functions"]):
            function.__globals__.update({name: self._read(item) for name, item in entry["uses"].items()})
            if "defaults" in entry:
                function.__defaults__, function.__kwdefaults__ = self._read(entry["defaults"])
        self.product: Product = self._read(content["product"])

    def _define(self, file: str, text: str, place: tuple[str, int]) -> FunctionType:
        lines = text.splitlines(keepends=True)
        self.lines[file], linecache.cache[file] = (*place, lines), (len(text), None, lines, file)
        # A function is made from its code alone: annotations and defaults are not evaluated again.
        codes = [code for code in compile(text, file, "exec").co_consts if isinstance(code, CodeType)]
        return FunctionType(codes[-1], {"__name__": self.module, "__builtins__": builtins})

    def _read(self, item: Any) -> Any:
        match item:
            case {"declared": kind, "with": given}:
                return _DECLARATIONS[kind](**self._read({"mapping": given}))
            case {"state": name, "fields": fields, "defaults": defaults}:
                made = collections.namedtuple(name, fields, defaults=self._read(defaults), module=self.module)  # type: ignore[misc]
                return self._classes.setdefault(json.dumps(item), made)
            case {"items": items, "of": kind}:
                return self._read(kind)(*map(self._read, items)) if kind else Items(map(self._read, items))
            case {"array": numbers}:
                return np.array(numbers)
            case {"mapping": pairs}:
                return {self._read(key): self._read(value) for key, value in pairs}
            case {"import": home, "name": name}:
                return getattr(importlib.import_module(home), name)
            case {"import": home}:
                return importlib.import_module(home)
            case {"module": pairs}:
                module = ModuleType(self.module)
                vars(module).update(self._read({"mapping": pairs}))
                return module
            case {"function": number}:
                return self.functions[number]
        return item

    def place(self, file: str, line: int) -> str | None:
        """The user's own line, for a message. None if it is not in the product."""
        if file not in self.lines:
            return None
        name, first, lines = self.lines[file]
        return f"{name}, line {first + line - 1}: {lines[line - 1].strip()}"
