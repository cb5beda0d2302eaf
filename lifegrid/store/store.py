"""Reading and writing an existing store, a block at a time."""

import itertools
import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

import numpy as np

from lifegrid.columns import Column
from lifegrid.errors import InputError, RunError
from lifegrid.inputs.locations import redact, refusal
from lifegrid.store.backends import PRIVATE, Backend
from lifegrid.store.blocks import Block, Blocks, Index, RowFormat
from lifegrid.store.encoding import (
    BOOKKEEPING,
    NOTES,
    SUMS,
    BlockSums,
    Damaged,
    Encoding,
    decode,
    encode,
    intact,
    require_intact,
)
from lifegrid.store.schema import FORMATS, ROOT, TOTALS

OWNER = f"{PRIVATE}/fingerprint"
CREATING = "lifegrid_creating"  # an attribute of the root, until the rest of an empty store is in place
PARTS = "parts"  # an attribute of a mixed book's root, which names the stores in it


def damage_error(location: str, damage: Sequence[str]) -> InputError:
    more = f", and {len(damage) - 1:,} more" if len(damage) > 1 else ""
    return InputError(f"{location} is damaged ({damage[0]}{more}). Repair it with lifegrid run --verify")


@contextmanager
def storage_errors(action: str, location: str) -> Iterator[None]:
    """Turn the errors of any filesystem into a message."""
    try:
        yield
    except (InputError, RunError, Damaged):
        raise
    except Exception as error:
        raise RunError(f"cannot {action} {location}: {redact(str(error))}") from None


@contextmanager
def _as_input_errors(location: str) -> Iterator[None]:
    """Report an error in the body as the user's, such as a wrong name or no credentials."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise refusal("read", location, error) from None


def is_vacant(backend: Backend) -> bool:
    """Whether a place is free for a new store."""
    with _as_input_errors(backend.location):
        return backend.is_vacant()


def read_root(backend: Backend) -> dict[str, Any] | None:
    """The root's metadata, or None if this is no lifegrid store."""
    with _as_input_errors(backend.location):
        content = backend.read(ROOT)
    try:
        root = json.loads(content or "{}")
        found = root["attributes"]["lifegrid_format"]
    except (ValueError, KeyError, TypeError):
        return None
    if found not in FORMATS:
        raise InputError(
            f"{backend.location} has lifegrid_format {found}, and this lifegrid reads up to format "
            f"{max(FORMATS)}. Upgrade lifegrid to use it"
        )
    return dict(root)


class Store:
    """A store's metadata, and the reading and writing of its blocks."""

    def __init__(self, backend: Backend) -> None:
        self.backend, self.location = backend, backend.location
        root = read_root(backend)
        if root is None:
            raise InputError(
                f"{self.location} {'does not exist' if is_vacant(backend) else 'is not a lifegrid store'}"
            )
        self.attrs = root["attributes"]
        if PARTS in self.attrs:
            example = f"{self.location}/{self.attrs[PARTS][0]}"
            raise InputError(f"{self.location} is a mixed book. Name one of its parts, such as {example}")
        if CREATING in self.attrs:
            raise InputError(f"{self.location} is unfinished and holds no cells yet. Run its study again")
        self.arrays: dict[str, Any] = root["consolidated_metadata"]["metadata"]
        status = self.arrays["status"]
        self.axes = tuple(status.get("dimension_names") or ())
        self.blocks = Blocks(
            tuple(status["shape"]), tuple(status["chunk_grid"]["configuration"]["chunk_shape"])
        )
        values = sorted(name for name, array in self.arrays.items() if array["fill_value"] == "NaN")
        self.row = RowFormat({name: tuple(self.arrays[name]["shape"][len(self.axes) :]) for name in values})
        self.encoding = Encoding(self.blocks, self.row)

    @property
    def study(self) -> dict[str, Any]:
        return dict(json.loads(self.attrs["study"]))

    def _read(self, key: str) -> bytes | None:
        with storage_errors("read", self.location):
            return self.backend.read(key)

    def _decoded(self, name: str, number: Index) -> bytes:
        """One of a written block's files. Raises Damaged."""
        return decode(key := self.encoding.key(name, number), self._read(key))

    def status(self, number: Index) -> np.ndarray:
        """Each of a block's cells' status: all pending if it was never written. Raises Damaged."""
        content = self._read(key := self.encoding.key("status", number))
        if content is None:
            return np.zeros(self.blocks.size(number), np.int8)
        return self.encoding.chunk_from("status", number, decode(key, content))[:, 0]

    def checked_file(self, key: str) -> bytes | None:
        """A file as Zarr would read it, or None for a chunk of a pending block. Raises Damaged."""
        content, (name, *parts) = self._read(key), key.split("/")
        if parts[:1] != ["c"] or intact(content) or (name == "status" and content is None):
            return content
        if name in self.row.shapes or name == "paths":
            if not self.status(tuple(map(int, parts[1 : 1 + len(self.axes)]))).any():
                return None
            content = self._read(key)  # a run may have written the block between the two reads
        return require_intact(key, content)

    def _missing(self, name: str, keys: Sequence[str]) -> list[str]:
        with storage_errors("read", self.location):
            return self.backend.missing(name, keys) if keys else []

    def lost_chunks(self, written: Sequence[Index]) -> dict[Index, list[str]]:
        """The missing files of written blocks. Data is written first, so none can still be on its way."""
        lost: dict[Index, list[str]] = {}
        for name in (*self.encoding.variables, "paths", *([SUMS] if TOTALS in self.attrs else [])):
            numbers = {self.encoding.key(name, number): number for number in written}
            for key in self._missing(name, list(numbers)):
                lost.setdefault(numbers[key], []).append(f"{key} is missing")
        return lost

    def _coordinate_keys(self) -> Iterator[tuple[str, list[str]]]:
        for name, array in self.arrays.items():
            if name not in self.row.shapes and name not in BOOKKEEPING:
                chunks = Blocks(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"])
                yield name, [self.encoding.key(name, number) for number in chunks]

    def lost_coordinates(self) -> list[str]:
        """The coordinates' chunks that are missing. Nothing is read."""
        lost = itertools.starmap(self._missing, self._coordinate_keys())
        return [f"{key} is missing" for keys in lost for key in keys]

    def has_notes(self, number: Index) -> bool:
        return self._read(self.encoding.key(NOTES, number)) is not None

    def keys(self, number: Index) -> np.ndarray:
        """The keys of a written block's cells. Raises Damaged."""
        return self.encoding.keys_from(self._decoded(NOTES, number))

    def reasons(self, number: Index) -> Column:
        """The reasons of a written block's cells. Raises Damaged."""
        return self.encoding.reasons_from(number, self._decoded(NOTES, number))

    def sums(self, number: Index) -> BlockSums:
        """A written block's part of the totals. Raises Damaged."""
        return self.encoding.sums_from(number, self._decoded(SUMS, number), "case" in self.axes)

    def read_block(self, number: Index) -> Block:
        """All that the store holds of a block. Raises Damaged."""

        def chunk(name: str) -> np.ndarray:
            return self.encoding.chunk_from(name, number, self._decoded(name, number))

        status = self.status(number)
        block = Block.empty(len(status), self.row.width)
        if status.any():
            notes = self._decoded(NOTES, number)
            block.keys, block.reasons = (
                self.encoding.keys_from(notes),
                self.encoding.reasons_from(number, notes),
            )
            block.status, block.paths = status, chunk("paths")[:, 0]
            for name in self.encoding.variables:
                block.rows[:, self.row.columns[name]] = chunk(name)
        return block

    def write_block(self, number: Index, files: Mapping[str, bytes]) -> None:
        """Write a block's files. The status goes last, once the data is durable, so it can be trusted."""
        data, status = dict(files), self.encoding.key("status", number)
        for part in (data, {status: data.pop(status)}):
            if self._read(OWNER) != self.attrs["fingerprint"].encode():
                raise RunError(f"{self.location} was removed or replaced while this run was writing to it")
            with storage_errors("write to", self.location):
                self.backend.write(part)

    def mark_pending(self, number: Index) -> None:
        """Mark a block as pending, before any of its files is replaced."""
        with storage_errors("write to", self.location):
            self.backend.write(
                {self.encoding.key("status", number): encode(bytes(math.prod(self.blocks.block)))}
            )

    def damaged_metadata(self) -> list[str]:
        """Metadata and coordinates that are missing or corrupt."""
        damage = []
        for name in self.arrays:
            try:
                json.loads(self._read(f"{name}/{ROOT}") or "")
            except ValueError:
                damage.append(f"{name}/{ROOT} is missing or corrupt")
        for _, keys in self._coordinate_keys():
            damage += [f"{key} is missing or corrupt" for key in keys if not intact(self._read(key))]
        return damage
