"""A user's product: from an object, a file, or an installed package."""

import inspect
import linecache
import os
import sys
import traceback
from collections.abc import Mapping
from dataclasses import MISSING, replace
from functools import cache
from importlib.metadata import entry_points
from pathlib import Path
from types import ModuleType

from lifegrid.errors import Faults, InputError, listing
from lifegrid.inputs.locations import checked, is_url, read_bytes
from lifegrid.inputs.text import decode
from lifegrid.models.built_in import built_in_names
from lifegrid.parameters.parameter import Parameter
from lifegrid.projection.cash_flows import COMMON_FLOWS
from lifegrid.projection.compiler.capture import Source, capture
from lifegrid.projection.compiler.loading import LoadedProduct
from lifegrid.projection.compiler.modules import fresh_imports_from
from lifegrid.projection.product import MOST_OWN_FLOWS, TIMINGS, Product, is_name
from lifegrid.projection.valuation.declaration import RESERVED, SETTABLE
from lifegrid.projection.valuation.model import ProductModel, model_of

GROUP = "lifegrid.products"
_OUTPUTS = "liability option_value time_value present_value cash_flow cash_flow_pv in_force surrender_trigger"
_OUTPUTS += " option_value_upper"
_TAKEN = {*_OUTPUTS.split(), "status", "paths", "behaviour", "flow", "year", "note", "cases_valued"}
_ARGUMENTS = {"start": 1, "derive": 1, "premium": 2, "step": 3, "lapse_rate": 3, "sees": 2}
_ARGUMENTS |= dict.fromkeys(["on_death", "on_surrender", "on_maturity", "on_paid_up"], 2)


@cache
def model_from(source: Source) -> ProductModel:
    return model_of(LoadedProduct(source).product, source)


def installed_names() -> list[str]:
    return sorted({entry.name for entry in entry_points(group=GROUP)})


def installed(name: str) -> ProductModel:
    """The model of the product that an installed package offers under this entry point's name."""
    entry, *others = entry_points(group=GROUP, name=name)
    if rivals := [other.value for other in others if other.value != entry.value]:
        raise InputError(
            f"several installed packages have a product {name}: {listing([entry.value, *rivals])}"
        )
    try:
        product = entry.load()
    except Exception as error:
        raise InputError(
            f"the installed product {name} cannot be loaded: {type(error).__name__}: {error}"
        ) from None
    if not isinstance(product, Product):
        raise InputError(f"the entry point {name} = {entry.value} is not a lifegrid.Product")
    return own_model(replace(product, name=name))


def own_model(product: Product | str | os.PathLike[str], name: str | None = None) -> ProductModel:
    """The model of a user's product, from an object or a file. `name` is the study's `model`, if any."""
    if isinstance(product, Product):
        return _chosen_model([product], name)
    location = checked(product)
    try:
        text = decode(read_bytes(location)).content
    except InputError as error:
        raise InputError(f"{location}: {error}") from None
    with fresh_imports_from(None if is_url(location) else Path(location).absolute().parent):
        return replace(_chosen_model(_products_in(text, location), name), file_text=text)


def _chosen_model(products: list[Product], name: str | None) -> ProductModel:
    chosen = [found for found in products if name in (None, found.name)]
    if len(chosen) != 1:
        given = listing(found.name for found in products)
        raise InputError(
            f"is {name or 'missing'}, but the product that was given is {given}. Set model to that name"
        )
    _check_declaration(chosen[0])
    return model_from(capture(chosen[0]))


def _products_in(text: str, location: str) -> list[Product]:
    """Run a file's text, as `python` would, and find its products."""
    module = sys.modules["lifegrid_product_file"] = ModuleType("lifegrid_product_file")
    module.__file__ = location
    linecache.cache[location] = (len(text), None, text.splitlines(keepends=True), location)
    try:
        exec(compile(text, location, "exec"), vars(module))
    except (Exception, SystemExit) as error:
        lines = [
            frame.lineno for frame in traceback.extract_tb(error.__traceback__) if frame.filename == location
        ]
        line = lines[-1] if lines else getattr(error, "lineno", None)
        place = f", line {line}" if line else ""
        raise InputError(
            f"{location}{place}: {type(error).__name__}: {getattr(error, 'msg', error)}"
        ) from None
    found = {id(item): item for item in vars(module).values() if isinstance(item, Product)}
    products = [item for item in found.values() if item.name not in built_in_names()] or list(found.values())
    if not products:
        raise InputError(
            f"{location} makes no lifegrid.Product. `lifegrid init product` prints one that does"
        )
    return products


def _check_declaration(product: Product) -> None:
    """Raise InputError with every fault in a product's names, parameters, cash flows and signatures."""
    if not isinstance(product.parameters, Mapping):
        raise InputError("a product's parameters must be a dict of lifegrid.Parameter by name")
    faults = Faults()
    if not is_name(product.name) or product.name in built_in_names():
        faults.add(f"a product's name must be one word that no built-in model has, not {product.name!r}")
    for name, given in product.parameters.items():
        if not is_name(name) or name in RESERVED or name in _TAKEN:
            faults.add(
                f"a parameter cannot be called {name!r}: it must be one word that lifegrid does not use"
            )
        elif not isinstance(given, Parameter):
            faults.add(f"the parameter {name} must be a lifegrid.Parameter")
        elif not given.choices and given.default is not MISSING and isinstance(given.default, str):
            faults.add(f"the default of {name} must be a number, such as 0.02, and not {given.default!r}")
        elif given.in_force and not isinstance(given.default, int | float):
            faults.add(f"the parameter {name} is in_force, so it needs a number as its default at issue")
    formulas = [(name, getattr(product, name), count) for name, count in _ARGUMENTS.items()]
    named = {*_TAKEN, *RESERVED, *product.parameters}
    for label, flows in {
        "present value": product.present_values,
        "benefit": product.benefits,
        "cost": product.costs,
    }.items():
        before = len(formulas)
        for name, entry in flows.items():
            if not is_name(name) or name in named or name.endswith(("_stderr", "_change")):
                faults.add(f"a {label} cannot be called {name!r}: it must be one word that is not in use")
            timings = entry[1::2] if isinstance(entry, tuple) and len(entry) % 2 else ()
            if not timings or not all(when in TIMINGS for when in timings):
                faults.add(
                    f"the {label} {name} must be (meaning, when, amount), with when one of {listing(TIMINGS)}"
                )
            else:
                formulas += [(name, amount, 3) for amount in entry[2::2]]
        if len(formulas) - before > MOST_OWN_FLOWS:
            faults.add(f"a product may have up to {MOST_OWN_FLOWS} {label}s")
        # A benefit or a cost is a label of `flow`, and not a variable, so it may have a parameter's name.
        named = {*named, *flows, *COMMON_FLOWS} - {*product.parameters, *RESERVED}
    for name, formula, count in formulas:
        try:
            if formula is not None:
                inspect.signature(formula).bind(*range(count))
        except (TypeError, ValueError):
            faults.add(f"{name} must be a function of {count} arguments, the first of which is terms")
    for check in product.checks:
        if unknown := set(inspect.signature(check).parameters) - {*product.parameters, *SETTABLE}:
            faults.add(f"the check {check.__name__} asks for {listing(unknown)}, which is no parameter")
    faults.raise_any()
