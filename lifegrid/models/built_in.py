"""The names of the built-in models: the folders beside this file, and the files of `lifegrid.products`."""

import pkgutil
import sys

from lifegrid import products


def product_names() -> list[str]:
    return [module.name for module in pkgutil.iter_modules(products.__path__) if module.name[0] != "_"]


def built_in_names() -> list[str]:
    beside = pkgutil.iter_modules(sys.modules["lifegrid.models"].__path__)
    return sorted([*(module.name for module in beside if module.ispkg), *product_names()])
