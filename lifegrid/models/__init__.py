"""Find a model by name. Each folder here is a model, and so is each built-in product.

A user's product is a model too, whether it is given as an object or installed as an entry point.
"""

from collections.abc import Hashable
from functools import cache
from importlib import import_module
from typing import Any

from lifegrid import products
from lifegrid.contract import Model
from lifegrid.errors import InputError, listing, suggestion
from lifegrid.models.built_in import built_in_names, product_names
from lifegrid.projection.product import Product


def model_names() -> list[str]:
    from lifegrid.models.own_products import installed_names

    return [*built_in_names(), *installed_names()]


@cache
def get_model(reference: Hashable) -> Model:
    """The model of a `Model.reference`. A name gives only a built-in one, so it never runs a user's code."""
    if not isinstance(reference, str):
        from lifegrid.models.own_products import model_from

        return model_from(reference)
    if reference in product_names():
        from lifegrid.projection.valuation.model import model_of

        return model_of(import_module(f"{products.__name__}.{reference}").PRODUCT)
    if reference not in built_in_names():
        raise InputError(f"there is no model {reference!r}")
    model: Model = import_module(f"{__name__}.{reference}").MODEL
    return model


def find_model(name: Any, product: Any = None) -> Model:
    """The model that a study names, or holds as an object. `product` is an object or a file's path."""
    if isinstance(name, Product):
        if product is not None:
            raise InputError("is a product, and another was given too")
        name, product = None, name
    name = None if name is None else str(name).strip()
    if product is None and name in built_in_names():
        return get_model(name)
    from lifegrid.models import own_products

    if product is not None:
        return own_products.own_model(product, name)
    if name is None:
        raise InputError(f"is missing. Allowed: {listing(model_names())}")
    if name in own_products.installed_names():
        return own_products.installed(name)
    raise InputError(
        f"there is no model {name!r}; {suggestion(name, model_names())}. A product of your own is given "
        "apart from its study, by --product FILE, or in Python by product="
    )
