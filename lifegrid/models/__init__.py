"""The models. Each folder here that defines MODEL is one; nothing else needs to know of it.

A user's product is a model too, whether it is given as an object or installed as an entry point.
"""

import pkgutil
from collections.abc import Hashable
from functools import cache
from importlib import import_module

from lifegrid.errors import InputError, suggestion
from lifegrid.models.interface import Model


def built_in_names() -> list[str]:
    found = (module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)
    return sorted(name for name in found if name != "in_force")  # which is what all products share


def model_names() -> list[str]:
    return built_in_names()


@cache
def get_model(reference: Hashable) -> Model:
    """By its name, or by a `Model.reference`."""
    if reference not in built_in_names():
        raise InputError(f"there is no model {reference!r}; {suggestion(reference, model_names())}")
    model: Model = import_module(f"{__name__}.{reference}").MODEL
    return model
