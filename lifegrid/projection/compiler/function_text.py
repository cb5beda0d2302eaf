"""The source text of a live function, and what its bytecode refers to."""

import ast
import dis
import inspect
import textwrap
import warnings
from collections.abc import Iterator
from functools import lru_cache
from types import CodeType, FunctionType
from typing import Any

from lifegrid.errors import InputError

Definition = ast.FunctionDef | ast.Lambda


def nested_code(code: CodeType) -> Iterator[CodeType]:
    """A code object, and those of all the functions and comprehensions inside it."""
    yield code
    for inner in code.co_consts:
        if isinstance(inner, CodeType):
            yield from nested_code(inner)


def operands(code: CodeType, *operations: str) -> set[str]:
    """The names that these bytecode operations act on, anywhere in the code."""
    instructions = (step for inner in nested_code(code) for step in dis.get_instructions(inner))
    return {step.argval for step in instructions if step.opname in operations}


def text_of(function: FunctionType) -> tuple[str, int]:
    """A def or a lambda as it was written, and its first line.

    Raises InputError if it has no source, or if its file no longer holds the code that it runs.
    """
    code = function.__code__
    try:
        whole = "".join(inspect.findsource(code)[0])
        tree = _parsed(whole)
    except (OSError, SyntaxError):
        whole, tree = "", ast.Module([], [])
    for statement in tree.body:
        for node in reversed(list(ast.walk(statement))):  # inner ones first
            if isinstance(node, Definition) and _defines(node, code):
                if not (_compiles_to(code, tree) or _compiles_to(code, ast.Module([statement], []))):
                    raise InputError(
                        f"{function.__name__} has been edited in {code.co_filename} since it was loaded. "
                        "Load it again, with importlib.reload or a restart"
                    )
                return _segment(whole, node), node.lineno
    raise InputError(
        f"the source of {function.__name__} cannot be found, and a store must keep it. Write the product in "
        "a file, or in a notebook's cell that has no %% magic. If its file has changed, load it again"
    )


_parsed = lru_cache(maxsize=8)(ast.parse)


def _defines(node: Definition, code: CodeType) -> bool:
    if isinstance(node, ast.FunctionDef):
        first = min([node.lineno, *(part.lineno for part in node.decorator_list)])
        return (node.name, first) == (code.co_name, code.co_firstlineno)
    if (code.co_name, code.co_firstlineno) != ("<lambda>", node.lineno):
        return False
    start, end = (node.lineno, node.col_offset), (node.end_lineno or 0, node.end_col_offset or 0)
    positions = [(line, column or 0) for line, _, column, last in code.co_positions() if line and last]
    return all(start <= position <= end for position in positions)


def _segment(whole: str, node: Definition) -> str:
    """The source text of one def or lambda in a file's text, in a form that parses alone."""
    if isinstance(node, ast.Lambda):
        return f"({ast.get_source_segment(whole, node)})"
    text = textwrap.dedent(ast.get_source_segment(whole, node, padded=True) or "")
    # A comment or a string that starts left of its function defeats dedent.
    return text if text.startswith("def") else ast.unparse(node)


def _compiles_to(code: CodeType, tree: ast.Module) -> bool:
    """Whether compiling `tree` gives this code.

    A module is compiled whole, and a notebook's cell statement by statement. Their bytecode can differ.
    """
    if "@pytest_ar" in code.co_names:  # pytest has rewritten its asserts
        return True
    try:
        with warnings.catch_warnings(action="ignore"):
            candidates = nested_code(compile(tree, code.co_filename, "exec", dont_inherit=True))
    except SyntaxError:
        return False
    return any(
        _code_contents(candidate) == _code_contents(code)
        for candidate in candidates
        if candidate.co_firstlineno == code.co_firstlineno
    )


def _code_contents(code: CodeType) -> tuple[Any, ...]:
    """The parts of a code object that decide what it does, without its file and lines."""
    constants = [
        _code_contents(item) if isinstance(item, CodeType) else (type(item), item) for item in code.co_consts
    ]
    return code.co_code, code.co_names, code.co_varnames, code.co_freevars, constants
