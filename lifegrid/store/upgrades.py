"""Stores that were computed by another method of their model than this lifegrid's.

A store keeps the fingerprint that it was created with. Finishing it by a later method changes one
attribute of its root, in one atomic write, before any cell. Each cell's key tells which method made it.
"""

import json
import warnings
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from lifegrid.contract import Model
from lifegrid.errors import InputError, LifegridWarning, RunError
from lifegrid.models import get_model
from lifegrid.store.backends import Backend
from lifegrid.store.schema import ROOT, Schema
from lifegrid.store.store import Store, read_root, storage_errors
from lifegrid.study import Study

METHODS = "methods"  # an attribute of the root, once a second method has written to the store


def methods_of(attrs: Mapping[str, Any]) -> list[int]:
    """The methods that have written to a store, earliest first."""
    return list(attrs.get(METHODS) or [json.loads(attrs["study"])["method"]])


def named(methods: Sequence[int]) -> str:
    """Method numbers in words, such as "methods 1 and 2", for a message."""
    return f"method{'s' if len(methods) > 1 else ''} {' and '.join(map(str, methods))}"


def _what_was_wrong(location: str, model: Model, methods: Sequence[int]) -> str | None:
    faults = [
        f"method {method} of {model.name}, which was wrong: {model.wrong_methods[method].rstrip('.')}"
        for method in methods
        if method in model.wrong_methods
    ]
    advice = "For right numbers, run its study into another store, or replace this one with --overwrite"
    return f"{location} was computed by {'; and by '.join(faults)}. {advice}" if faults else None


def schema_to_resume(backend: Backend, study: Study, schema: Schema) -> Schema:
    """`schema`, with the store's own fingerprint if an earlier release began this study in it.

    Refuses a store of a wrong method, or of a later one.
    """
    backend.require_writable()
    root, model = read_root(backend), study.model
    if root is None:
        return schema
    methods = methods_of(attrs := root["attributes"])
    if methods == [model.method] and attrs["fingerprint"] == schema.attrs["fingerprint"]:
        return schema
    if study.fingerprint_in(json.loads(attrs["study"])) != attrs["fingerprint"]:
        return schema  # another study, which is refused with its differences
    if methods[-1] > model.method:
        raise InputError(
            f"{backend.location} was computed by method {methods[-1]} of {model.name}, and this lifegrid "
            f"has only method {model.method}. Upgrade lifegrid, or name another store"
        )
    if wrong := _what_was_wrong(backend.location, model, methods):
        raise InputError(wrong)
    return replace(schema, attrs=schema.attrs | {name: attrs[name] for name in ("study", "fingerprint")})


def record_method(store: Store, model: Model) -> None:
    """Record and warn that today's method is about to write to a store that an earlier one began."""
    earlier = [method for method in methods_of(store.attrs) if method != model.method]
    if not earlier:
        return
    if model.method not in methods_of(store.attrs):
        root = read_root(store.backend)
        if root is None or root["attributes"] != store.attrs:
            raise RunError(f"{store.location} was removed or replaced while this run was writing to it")
        root["attributes"][METHODS] = [*earlier, model.method]
        with storage_errors("write to", store.location):
            store.backend.write({ROOT: json.dumps(root, indent=2).encode()})
        store.attrs = root["attributes"]
    warnings.warn(
        f"{store.location} was begun by {named(earlier)} of {model.name}. Its missing cells are computed by "
        f"method {model.method}, so it holds both. For one throughout, use another store or --overwrite",
        LifegridWarning,
        stacklevel=2,
    )


def warn_if_not_reusable(store: Store, model: Model) -> None:
    """Warn of cells of another method, which are never copied into a new store."""
    others = [method for method in methods_of(store.attrs) if method != model.method]
    if others and store.study["model"] == model.name:
        warnings.warn(
            f"the cells that {store.location} has from {named(others)} of {model.name} are not reused, "
            f"since this lifegrid has method {model.method}. They are computed afresh",
            LifegridWarning,
            stacklevel=2,
        )


def warn_if_wrong(store: Store) -> None:
    """Warn if a store was computed by a method that its model now declares wrong."""
    try:
        model = get_model(store.study["model"])
    except InputError:  # a store can be read without its model
        return
    if wrong := _what_was_wrong(store.location, model, methods_of(store.attrs)):
        warnings.warn(wrong, LifegridWarning, stacklevel=2)
