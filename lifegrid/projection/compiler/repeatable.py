"""Refuse a formula that draws on what no store can record: chance, the clock, files or the environment."""

import ast
import builtins
import re
from collections.abc import Mapping
from types import ModuleType
from typing import Any

from lifegrid.errors import InputError

_SEEDED = r"(?!(seed|Random|default_rng|Generator|RandomState|SeedSequence|PCG64|MT19937|Philox|SFC64)\b)"
_CHANCE = rf"(numpy\.)?random\.(\w+\.)?+{_SEEDED}\w|secrets\.|uuid\.uuid[14]|os\.urandom"
_CLOCK = r"time\.(time|localtime|gmtime)|(datetime|pandas)\.\S*\.(now|utcnow|today)$"
_FILES = (
    r"(_?io|builtins|gzip)\.open$|pandas\.\S*read_|numpy\.(load|genfromtxt|fromfile)|.*\.read_(text|bytes)$"
)
_HIDDEN = r"os\.(environ|getenv)|importlib\.|builtins\.(__import__|globals|input)$|sys\.modules"
_ADVICE = {
    _CHANCE: "it cannot be repeated. Only the market is random: use an expected value, or a parameter",
    _CLOCK: "it cannot be repeated. Make the date a constant, or a parameter",
    _FILES: "a store could not record what it reads. Read the file outside the formula, into a constant",
    _HIDDEN: "a store could not record what it finds. Look that up outside the formula, as a constant",
}


def require_repeatable(tree: ast.AST, known: Mapping[str, Any], file: str, first_line: int) -> None:
    """Raise InputError if a function uses chance, the clock, files or the environment.

    `known` has the values of the function's global and imported names.
    """
    nodes = [node for node in ast.walk(tree) if isinstance(node, ast.Name | ast.Attribute)]
    names = {node: _dotted_name(node, known) for node in nodes}
    last_words = {name.rpartition(".")[2] for name in names.values()}
    excused = {_CHANCE: "seed" in last_words, _FILES: bool(last_words & {"StringIO", "BytesIO"})}
    for node, name in names.items():
        for pattern, advice in _ADVICE.items():
            if re.match(pattern, name) and not excused.get(pattern):
                place = f"{file}, line {first_line + node.lineno - 1}"
                raise InputError(f"{place}: a formula cannot use {ast.unparse(node)}, since {advice}")


def _dotted_name(node: ast.AST, known: Mapping[str, Any]) -> str:
    """A name in full, as numpy.random.normal for np.random.normal. A local's attribute starts with a dot."""
    if isinstance(node, ast.Attribute):
        return f"{_dotted_name(node.value, known)}.{node.attr}"
    value = known.get(node.id, getattr(builtins, node.id, None)) if isinstance(node, ast.Name) else None
    if isinstance(value, ModuleType):
        return value.__name__
    if not callable(value):
        return ""
    home = getattr(value, "__module__", None) or type(getattr(value, "__self__", None)).__module__
    return f"{home}.{getattr(value, '__name__', '')}"
