"""Which parts of the market a product's formulas can read, found from their text."""

import ast
from functools import lru_cache
from typing import Any

from lifegrid.projection.cash_flows import compiled_formulas
from lifegrid.projection.compiler.capture import Source
from lifegrid.projection.compiler.loading import LoadedProduct


@lru_cache(maxsize=64)
def fields_read(source: Source) -> frozenset[str]:
    """The attributes of `period` that any formula reads. Where that is unclear, it errs towards more."""
    loaded, found, visited = LoadedProduct(source), set[str](), set[tuple[Any, int]]()
    unvisited: list[tuple[Any, int]] = [
        (formula, 2) for formula in compiled_formulas(loaded.product).values()
    ]
    while unvisited:  # each is a function, and the place of the argument that is the period
        visited.add(item := unvisited.pop())
        function, place = item
        code = function.__code__
        period = code.co_varnames[place] if place < code.co_argcount else None
        nodes = list(ast.walk(loaded.trees[function]))
        uses = {node for node in nodes if isinstance(node, ast.Name) and node.id == period}
        for node in nodes:
            if isinstance(node, ast.Attribute) and node.value in uses:
                found.add(node.attr)
                uses.remove(node.value)
            elif isinstance(node, ast.Call) and isinstance(node.func, ast.Name):
                callee = None if node.func.id in code.co_varnames else function.__globals__.get(node.func.id)
                plain = not any(isinstance(given, ast.Starred) for given in node.args)
                if plain and callable(callee) and callee in loaded.trees:
                    passed = {(callee, k) for k, given in enumerate(node.args) if given in uses}
                    unvisited += passed - visited
                    uses -= set(node.args)
        if uses or any(isinstance(node, ast.arguments) and node.vararg for node in nodes):
            found |= {"portfolio_return", "rate", *_methods_called(loaded)}  # it may go anywhere
    return frozenset(found)


def _methods_called(loaded: LoadedProduct) -> set[str]:
    calls = (node for tree in loaded.trees.values() for node in ast.walk(tree) if isinstance(node, ast.Call))
    return {call.func.attr for call in calls if isinstance(call.func, ast.Attribute)}
