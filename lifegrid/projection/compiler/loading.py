"""Rebuild a product from its captured text."""

import ast
import builtins
import collections
import importlib
import json
import linecache
import traceback
from collections.abc import Iterator
from contextlib import contextmanager
from types import CodeType, FunctionType, ModuleType
from typing import Any

import numpy as np

from lifegrid.errors import InputError
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.compiler.capture import Source, single_imports
from lifegrid.projection.product import Product

_DECLARATIONS = {"Product": Product, "Parameter": Parameter}


class ConstantTuple(tuple[Any, ...]):
    """A product's tuple. The compiler gives its numbers one type, and a list may be added to it."""

    def __add__(self, other: Any) -> "ConstantTuple":
        return ConstantTuple((*self, *other))

    def __radd__(self, other: Any) -> Any:
        return type(other)((*other, *self))


class LoadedProduct:
    """A product with functions and values of its own, which nothing else in the process shares.

    The compiler loads its own copy, under another `module` name, with tuples for lists.
    """

    def __init__(self, source: Source, module: str = "", lists_as: type = list) -> None:
        content = json.loads(source.text)
        self.source, self.module = source, module or f"lifegrid_product_{source.digest[:16]}"
        self._lists_as = lists_as
        self._lines: dict[str, tuple[str, int, list[str]]] = {}  # by the file name that a function is given
        self._shared: dict[Any, Any] = {}  # classes, lists, dicts and arrays
        self.trees: dict[FunctionType, ast.Module] = {}
        entries = content["functions"]
        self.functions = [self._define(number, entry) for number, entry in enumerate(entries)]
        for function, entry in zip(self.functions, entries):
            imported = enumerate(entry.get("imports", {}).values())
            uses = entry["uses"] | {f"import {k}": item["value"] for k, item in imported if "value" in item}
            function.__globals__.update({name: self._read(item) for name, item in uses.items()})
            if "defaults" in entry:
                function.__defaults__, function.__kwdefaults__ = self._read(entry["defaults"])
        self.product: Product = self._read(content["product"])

    def _define(self, number: int, entry: dict[str, Any]) -> FunctionType:
        file, text = f"<{self.module} {number}>", entry["source"]
        lines = text.splitlines(keepends=True)
        self._lines[file] = (*self.source.places[number], lines)
        linecache.cache[file] = (len(text), None, lines, file)
        tree = _CapturedImports(entry.get("imports", {})).visit(ast.parse(text))
        function = FunctionType(code_of(tree, file), {"__name__": self.module, "__builtins__": builtins})
        function.__qualname__ += f"_{number}"  # machine code is linked by name, so no two may share one
        self.trees[function] = tree
        return function

    def _read(self, item: Any) -> Any:
        match item:
            case {"object": number, **content}:
                if number not in self._shared:
                    value = self._read(content)
                    self._shared[number] = self._lists_as(value) if "items" in content else value
                return self._shared[number]
            case {"declared": kind, "with": given}:
                return _DECLARATIONS[kind](**self._read({"mapping": given}))
            case {"state": name, "fields": fields, "defaults": defaults}:
                made = collections.namedtuple(name, fields, defaults=self._read(defaults), module=self.module)  # type: ignore[misc]
                return self._shared.setdefault(json.dumps(item), made)
            case {"items": items, "of": None}:
                return ConstantTuple(map(self._read, items))
            case {"items": items, "of": kind}:
                return self._read(kind)(*map(self._read, items))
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

    def named_tuple(self, fields: tuple[str, ...]) -> type:
        """The product's own class that has these fields, or else a new one."""
        own = (kind for kind in self._shared.values() if getattr(kind, "_fields", None) == fields)
        return next(own, None) or collections.namedtuple("State", fields, module=self.module)

    def place(self, file: str, line: int) -> str | None:
        """The user's own line, for a message. None if it is not in the product."""
        if file not in self._lines:
            return None
        name, first, lines = self._lines[file]
        return f"{name}, line {first + line - 1}: {lines[line - 1].strip()}"

    def place_of(self, error: BaseException) -> str | None:
        """The deepest of the user's lines that an error passed through."""
        frames = reversed(traceback.extract_tb(error.__traceback__))
        return next(filter(None, (self.place(frame.filename, frame.lineno or 0) for frame in frames)), None)

    @contextmanager
    def explaining_errors(self) -> Iterator[None]:
        """Turn an error in the product's own code into an InputError that gives its line."""
        try:
            yield
        except (InputError, OutsideTable):
            raise
        except Exception as error:
            fault = f"the product {self.product.name} raised {type(error).__name__}: {error}"
            raise InputError("\n    ".join(filter(None, [fault, self.place_of(error)]))) from None


def code_of(tree: ast.Module, file: str) -> CodeType:
    """The code of the one function in a syntax tree. Its annotations and defaults are not evaluated."""
    constants = compile(ast.fix_missing_locations(tree), file, "exec").co_consts
    return [item for item in constants if isinstance(item, CodeType)][-1]


class _CapturedImports(ast.NodeTransformer):
    """Replaces each import inside a formula by what it gave when the product was captured."""

    def __init__(self, imports: dict[str, dict[str, Any]]) -> None:
        self.imports = imports

    def visit_Import(self, node: ast.Import | ast.ImportFrom) -> list[ast.stmt]:
        statements: list[ast.stmt] = []
        for name, text in single_imports(node):
            if "value" in self.imports[text]:
                captured = ast.Name(f"import {list(self.imports).index(text)}", ast.Load())
                statements.append(ast.Assign([ast.Name(name, ast.Store())], captured))
            else:
                failure = f"raise ImportError({f'`{text}` failed'!r})"
                statements += ast.parse(failure if "fails" in self.imports[text] else text).body
        for statement in statements:
            for part in ast.walk(statement):
                ast.copy_location(part, node)
        return statements

    visit_ImportFrom = visit_Import
