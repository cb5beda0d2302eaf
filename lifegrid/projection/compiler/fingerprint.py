"""A digest of a captured product that changes only when its numbers could.

It leaves out comments, layout, docstrings, annotations, the words and limits of parameters, checks, and any
field of `Product` or `Parameter` that is at its default. It is the same on every version of Python.
"""

import ast
import dataclasses
import hashlib
import json
from typing import Any

from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.compiler.modules import is_library
from lifegrid.projection.product import Product

# Their values are captured apart, or have no effect.
_SYNTAX_LEFT_OUT = {"annotation", "returns", "decorator_list", "type_params", "type_comment", "kind", "ctx"}
_FIELDS_LEFT_OUT = {"meaning", "low", "high", "checks"}
_ADDED_AFTER_4221003 = {"object", "imports"}


def fingerprint(text: str, as_in_4221003: bool = False) -> str:
    """The SHA-256 of a captured product's canonical form.

    `as_in_4221003` leaves out what that release did not record: imports inside formulas, and shared objects.
    """
    form = _CanonicalForm(json.loads(text), _ADDED_AFTER_4221003 if as_in_4221003 else set())
    return hashlib.sha256(json.dumps([form.product, form.functions]).encode()).hexdigest()


def imports_own_modules(text: str) -> bool:
    """Whether a formula has an import statement for something that is not a library's."""
    statements = (line for entry in json.loads(text)["functions"] for line in entry.get("imports", ()))
    return not all(is_library(statement.split()[1]) for statement in statements)


class _CanonicalForm:
    """A captured product, reduced to what can affect its numbers.

    Functions and objects are numbered as they are met, so that those of checks leave no trace.
    """

    def __init__(self, content: dict[str, Any], ignored: set[str]) -> None:
        self.entries, self.ignored = content["functions"], ignored
        self.functions: list[Any] = []
        self.function_numbers: dict[int, int] = {}
        self.object_numbers: dict[int, int] = {}
        self.product = self._declaration(content["product"])

    def _declaration(self, item: dict[str, Any]) -> list[Any]:
        fields = dataclasses.fields(Product if item["declared"] == "Product" else Parameter)
        defaults = {field.name: field.default for field in fields}
        form = []
        for name, value in sorted(item["with"], key=lambda pair: pair[0]):
            empty = isinstance(value, dict) and value.get("items", value.get("mapping")) == []
            if name in _FIELDS_LEFT_OUT or empty or value == defaults.get(name):
                continue
            if name == "parameters":
                own = sorted(value["mapping"], key=lambda pair: pair[0])
                form.append([name, [[key, self._declaration(parameter)] for key, parameter in own]])
            elif isinstance(value, dict) and "mapping" in value:  # each is a meaning, a time and an amount
                form.append([name, [[key, self._value(flow["items"][1:])] for key, flow in value["mapping"]]])
            else:
                form.append([name, self._value(value["items"] if name == "choices" else value)])
        return form

    def _value(self, item: Any) -> Any:
        match item:
            case {"array": numbers}:
                return [numbers, self._value({"object": item.get("object")})]
            case list():
                return [self._value(part) for part in item]
            case {"function": number}:
                return {"function": self._function(number)}
            case dict():
                form = {key: self._value(part) for key, part in item.items() if key not in self.ignored}
                if "object" in form:
                    form["object"] = self.object_numbers.setdefault(item["object"], len(self.object_numbers))
                return form
        return item

    def _function(self, number: int) -> int:
        if number not in self.function_numbers:
            place = self.function_numbers[number] = len(self.functions)
            self.functions.append(None)
            entry = dict(self.entries[number])
            statement: Any = ast.parse(entry.pop("source")).body[0]
            node: Any = statement.value if isinstance(statement, ast.Expr) else statement
            body = _syntax(node.body) if node is statement else _syntax([ast.Return(node.body)])
            node.args.defaults, node.args.kw_defaults = [], []
            uses = [[name, self._value(value)] for name, value in entry.pop("uses").items()]
            self.functions[place] = [_syntax(node.args), body, uses, self._value(entry)]
        return self.function_numbers[number]


def _syntax(node: Any) -> Any:
    """A syntax tree in plain types, without docstrings, or the empty fields that vary by version."""
    match node:
        case list():
            is_text = [isinstance(n, ast.Expr) and isinstance(n.value, ast.Constant) for n in node]
            return [_syntax(item) for item, text in zip(node, is_text) if not text]
        case ast.AnnAssign(target=target, value=ast.expr() as value):
            return _syntax(ast.Assign([target], value))
        case ast.Constant(value=value):
            return ascii(value)
        case ast.AST():
            fields = ((name, _syntax(item)) for name, item in ast.iter_fields(node))
            kept = {name: item for name, item in fields if item and name not in _SYNTAX_LEFT_OUT}
            return [type(node).__name__, sorted(kept.items())]
    return node
