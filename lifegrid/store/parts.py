"""The store of a mixed book: a Zarr group that holds an ordinary store for each part."""

import json
import os
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from lifegrid.errors import InputError, listing
from lifegrid.inputs.locations import is_url, refusal
from lifegrid.store.backends import Backend, backend_for
from lifegrid.store.claiming import remove_contents, writable_root
from lifegrid.store.schema import FORMATS, ROOT
from lifegrid.store.store import CREATING, OWNER, PARTS, Store, is_vacant, read_root, storage_errors
from lifegrid.study.document import CAPTIONS
from lifegrid.study.parts import WHOLE
from lifegrid.version import __version__

MIXED_BOOK = "a mixed book"  # stands for the model, where a store's root describes its study


def part_location(location: str, name: str) -> str:
    if name == WHOLE:
        return location
    return f"{location.rstrip('/')}/{name}" if is_url(location) else str(Path(location, name))


def part_names(location: str) -> list[str]:
    """The parts of the store that is there. Only WHOLE, if it is of one study or is no store."""
    root = read_root(backend_for(location))
    return list(root["attributes"].get(PARTS, [WHOLE])) if root else [WHOLE]


def open_parts(location: str | os.PathLike[str]) -> dict[str, Store]:
    """The store of each part, or the one store under the name WHOLE."""
    location = backend_for(location).location
    backends = {name: backend_for(part_location(location, name)) for name in part_names(location)}
    if WHOLE not in backends and (absent := [name for name, own in backends.items() if is_vacant(own)]):
        raise InputError(f"{location} is unfinished, and lacks the part {absent[0]}. Run its study again")
    return {name: Store(backend) for name, backend in backends.items()}


def inspect_root(backend: Backend, names: Sequence[str], overwrite: bool) -> None:
    """Refuse a place that a mixed book of these parts may not write to."""
    root = writable_root(backend)
    if root is not None and not overwrite and set(stored := root["attributes"].get(PARTS, ())) != set(names):
        raise InputError(
            f"{backend.location} holds a different study:\n    parts: {listing(stored) or 'none'} -> "
            f"{listing(names)}\n  Name another store, with --reuse to copy the cells that both share; or "
            "replace this one with --overwrite"
        )


@contextmanager
def claim_root(backend: Backend, names: Sequence[str], overwrite: bool) -> Iterator[None]:
    """Lock the root of a mixed book for this run, creating or replacing it if need be.

    An overwrite removes all the old parts before it begins a new one, so no crash can leave a mixture.
    """

    def when_busy() -> None:
        if overwrite:
            raise InputError(f"another run is writing to {backend.location}, so it cannot be overwritten")
        inspect_root(backend, names, overwrite)

    with ExitStack() as stack:
        with storage_errors("write to", backend.location):
            try:
                stack.enter_context(backend.exclusive(when_busy))
                inspect_root(backend, names, overwrite)
                if (root := read_root(backend)) is not None and overwrite:
                    backend.remove(OWNER)  # a run that is still writing then stops
                    remove_contents(backend, root)
                    backend.remove(f"status/{ROOT}")
                    backend.write({ROOT: _encoded(_root(names))})
                elif root is None:
                    backend.create(ROOT, _encoded(_root(names)))
                inspect_root(backend, names, overwrite=False)
            except OSError as error:
                raise refusal("write to", backend.location, error) from None
        yield


def _root(names: Sequence[str]) -> dict[str, Any]:
    attributes = {"lifegrid_format": max(FORMATS), "lifegrid_version": __version__, PARTS: list(names)}
    # What a study with no parts is compared with, if it is given this store.
    attributes |= {"study": json.dumps({"model": MIXED_BOOK, "method": 0}), "fingerprint": ""}
    return {"zarr_format": 3, "node_type": "group", "attributes": attributes}


def _encoded(root: Mapping[str, Any]) -> bytes:
    return json.dumps(root, indent=2).encode()


def finish_root(backend: Backend, stores: Mapping[str, Store], captions: Mapping[str, str]) -> None:
    """Give each store the study's title and currency, and list the parts' arrays in the root, for xarray."""
    listed: dict[str, Any] = {}
    for name, store in stores.items():
        root = _update_root(store.backend, captions)
        store.attrs, consolidated = root["attributes"], root["consolidated_metadata"]
        listed[name] = root | {"consolidated_metadata": consolidated | {"metadata": {}}}
        listed |= {f"{name}/{array}": own for array, own in consolidated["metadata"].items()}
    if WHOLE not in stores:
        _update_root(backend, captions, consolidated_metadata=consolidated | {"metadata": listed})


def _update_root(backend: Backend, captions: Mapping[str, str], **changes: Any) -> dict[str, Any]:
    if (root := read_root(backend)) is None or CREATING in root["attributes"]:
        raise InputError(f"{backend.location} was removed or replaced while this run was writing to it")
    kept = {key: value for key, value in root["attributes"].items() if key not in CAPTIONS}
    if (updated := root | changes | {"attributes": kept | dict(captions)}) != root:
        with storage_errors("write to", backend.location):
            backend.write({ROOT: _encoded(updated)})
    return updated
