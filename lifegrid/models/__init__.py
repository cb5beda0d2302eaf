"""The models. Each folder here that defines MODEL is one; nothing else needs to know of it."""

import pkgutil
from functools import cache
from importlib import import_module

from lifegrid.errors import InputError, suggestion
from lifegrid.models.interface import Model


def model_names() -> list[str]:
    return sorted(module.name for module in pkgutil.iter_modules(__path__) if module.ispkg)


@cache
def get_model(name: str) -> Model:
    if name not in model_names():
        raise InputError(f"there is no model {name!r}; {suggestion(name, model_names())}")
    model: Model = import_module(f"{__name__}.{name}").MODEL
    return model
