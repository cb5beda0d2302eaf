"""Creating, resuming or replacing a store, such that a crash at any moment leaves one that can be resumed."""

import json
import logging
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from functools import cache
from typing import Any

from lifegrid.errors import InputError
from lifegrid.inputs.locations import refusal
from lifegrid.store.backends import Backend
from lifegrid.store.blocks import Blocks
from lifegrid.store.encoding import NOTES, SUMS
from lifegrid.store.names import SHOWN
from lifegrid.store.schema import ROOT, Schema, empty_store_files
from lifegrid.store.sizing import estimated_bytes
from lifegrid.store.store import CREATING, OWNER, PARTS, Store, is_vacant, read_root, storage_errors
from lifegrid.store.upgrades import methods_of
from lifegrid.study.differences import differences

log = logging.getLogger("lifegrid")


def writable_root(backend: Backend) -> dict[str, Any] | None:
    """The root of the store that is here, or None if the place is empty. Refuses any other place."""
    backend.require_writable()
    vacant = read_root(backend) is None and is_vacant(backend)
    root = read_root(backend)  # again, since another run may have just created it
    if root is None and not vacant:
        raise InputError(f"{backend.location} exists and is not a lifegrid store, so it is left alone")
    return root


def inspect_target(
    backend: Backend, schema: Schema, blocks: Blocks, overwrite: bool
) -> dict[str, Any] | None:
    """Refuse a place that this study may not write to. Returns the root that is there, if any."""
    root = writable_root(backend)
    if root is not None and not overwrite:
        _require_same_study(backend, root, schema)
    if root is None or overwrite:
        needed, free = estimated_bytes(schema, blocks), backend.free_bytes()
        if free is not None and needed > free:
            raise InputError(
                f"the store needs up to {needed / 1e6:,.1f} MB, but the disk of {backend.location} "
                f"has {free / 1e6:,.1f} MB free"
            )
    return root


def _require_same_study(backend: Backend, root: Mapping[str, Any] | None, schema: Schema) -> None:
    """Refuse a store that holds another study, and list the differences."""
    attrs = root["attributes"] if root else {}
    if attrs.get("fingerprint") != schema.attrs["fingerprint"]:
        old, new = json.loads(attrs.get("study", "{}")), json.loads(schema.attrs["study"])
        reusable = old.get("model") == new["model"] and new["method"] in methods_of(attrs)
        reuse = ", with --reuse to copy the cells that both share" if reusable else ""
        raise InputError(
            "\n    ".join([f"{backend.location} holds a different study:", *differences(old, new)[:20]])
            + f"\n  Name another store{reuse}; or replace this one with --overwrite"
        )


@contextmanager
def claim(backend: Backend, schema: Schema, blocks: Blocks, overwrite: bool, repair: bool) -> Iterator[Store]:
    """Lock the study's store for this run, creating or replacing it if need be.

    An existing store keeps its own blocks.
    """

    @cache
    def announce() -> None:
        log.warning("Another run of this study is writing to %s; waiting for it", backend.location)

    def when_busy() -> None:
        if overwrite:
            raise InputError(f"another run is writing to {backend.location}, so it cannot be overwritten")
        if inspect_target(backend, schema, blocks, overwrite) is not None:
            announce()

    with ExitStack() as stack:
        with storage_errors("write to", backend.location):
            try:
                inspect_target(backend, schema, blocks, overwrite)
                stack.enter_context(backend.exclusive(when_busy))
                _create_or_repair(backend, schema, blocks, overwrite, repair)
            except OSError as error:
                raise refusal("write to", backend.location, error) from None
        yield Store(backend)


def _create_or_repair(
    backend: Backend, schema: Schema, blocks: Blocks, overwrite: bool, repair: bool
) -> None:
    """Create or replace the store, finish an interrupted creation, or restore its lost metadata."""
    root = inspect_target(backend, schema, blocks, overwrite)
    if root is None or overwrite:
        # The root comes first. From then on the place is known as this study's, whatever else is missing.
        plan = {"block": blocks.block, "remove": _arrays_in(root) if root else []}
        marker = {"zarr_format": 3, "node_type": "group", "attributes": schema.attrs | {CREATING: plan}}
        if root is None:
            backend.create(ROOT, json.dumps(marker).encode())
        else:
            backend.write({ROOT: json.dumps(marker).encode()})
            backend.write({OWNER: b""})  # a run that is still writing stops when it sees this
            time.sleep(backend.settle_seconds)
        root = read_root(backend)
        _require_same_study(backend, root, schema)
    assert root is not None

    if plan := root["attributes"].get(CREATING, {}):
        remove_contents(backend, root)
        files = empty_store_files(schema, tuple(plan["block"]))
        last = {ROOT: files.pop(ROOT)}
        backend.write(files | {OWNER: schema.attrs["fingerprint"].encode()})
        backend.write(last)
        return
    store = Store(backend)
    if repair or backend.read(OWNER) != schema.attrs["fingerprint"].encode() or store.lost_coordinates():
        files = empty_store_files(_named_as_in(store, schema), store.blocks.block)
        del files[ROOT]
        backend.write(files | {OWNER: schema.attrs["fingerprint"].encode()})


def _named_as_in(store: Store, schema: Schema) -> Schema:
    """The schema with a store's own folder names, which a repair keeps though not all systems allow them."""
    coordinates = {}
    for name, coordinate in schema.coordinates.items():
        if name not in store.arrays and SHOWN in coordinate.attrs:
            attrs = dict(coordinate.attrs)
            name, coordinate = attrs.pop(SHOWN), replace(coordinate, attrs=attrs)
        coordinates[name] = coordinate
    return replace(schema, coordinates=coordinates)


def remove_contents(backend: Backend, root: Mapping[str, Any]) -> None:
    for name in _arrays_in(root):
        for key in ("status/c", NOTES, SUMS) if name == "status" else (name,):
            backend.remove(key)


def _arrays_in(root: Mapping[str, Any]) -> list[str]:
    """What an overwrite removes: the store's arrays or parts, and nothing that a person put beside them."""
    names = [*root["attributes"].get(CREATING, {}).get("remove", ()), *root["attributes"].get(PARTS, ())]
    names += (root.get("consolidated_metadata") or {}).get("metadata", ())
    return [name for name in dict.fromkeys(names) if name.strip(".") and "/" not in name and "\\" not in name]
