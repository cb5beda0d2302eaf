"""An existing store, a block at a time.

Chunks are encoded here and not through Zarr's arrays, which cost several times as much for each write
and cannot say when one is durable.
"""

import itertools
import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

import google_crc32c
import numpy as np
from numcodecs import zstd

from lifegrid.errors import InputError, RunError
from lifegrid.inputs.locations import redact, refusal
from lifegrid.store.backends import PRIVATE, Backend
from lifegrid.store.blocks import Block, Blocks, Index, RowFormat
from lifegrid.store.schema import BOOKKEEPING, FORMAT, ROOT, VALUES

OWNER = f"{PRIVATE}/fingerprint"
NOTES = f"{PRIVATE}/notes"
CREATING = "lifegrid_creating"  # an attribute of the root, until the rest of an empty store is in place


class Damaged(Exception):
    """A file that should be there is missing, or is not as it was written."""


def damage_error(location: str, damage: Sequence[str]) -> InputError:
    more = f", and {len(damage) - 1:,} more" if len(damage) > 1 else ""
    return InputError(f"{location} is damaged ({damage[0]}{more}). Repair it with lifegrid run --verify")


def _encode(content: bytes) -> bytes:
    packed = zstd.compress(content, 1)
    return bytes(packed + google_crc32c.value(packed).to_bytes(4, "little"))


def intact(content: bytes | None) -> bool:
    if content is None or len(content) <= 4:
        return False
    return bool(google_crc32c.value(content[:-4]) == int.from_bytes(content[-4:], "little"))


def _whole(key: str, content: bytes | None) -> bytes:
    if content is None or not intact(content):
        raise Damaged(f"{key} is {'missing' if content is None else 'corrupt'}")
    return content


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
def first_contact(location: str) -> Iterator[None]:
    """Until a place has been read, an error may be the user's, such as a wrong name or no credentials."""
    try:
        yield
    except (InputError, RunError):
        raise
    except Exception as error:
        raise refusal("read", location, error) from None


def is_vacant(backend: Backend) -> bool:
    with first_contact(backend.location):
        return backend.is_vacant()


def read_root(backend: Backend) -> dict[str, Any] | None:
    """The root's metadata, or None if this is no lifegrid store."""
    with first_contact(backend.location):
        content = backend.read(ROOT)
    try:
        root = json.loads(content or "{}")
        found = root["attributes"]["lifegrid_format"]
    except (ValueError, KeyError, TypeError):
        return None
    if found != FORMAT:
        raise InputError(
            f"{backend.location} has lifegrid_format {found}, and this lifegrid reads format {FORMAT}. "
            "Upgrade lifegrid to use it"
        )
    return dict(root)


class Store:
    def __init__(self, backend: Backend) -> None:
        self.backend, self.location = backend, backend.location
        root = read_root(backend)
        if root is None:
            raise InputError(
                f"{self.location} {'does not exist' if is_vacant(backend) else 'is not a lifegrid store'}"
            )
        self.attrs = root["attributes"]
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

    @property
    def study(self) -> dict[str, Any]:
        return dict(json.loads(self.attrs["study"]))

    def _key(self, name: str, number: Index) -> str:
        inner = [0] * len(self.row.shapes.get(name, ()))
        return "/".join(map(str, [name, "c", *number, *inner]))

    def _read(self, key: str) -> bytes | None:
        with storage_errors("read", self.location):
            return self.backend.read(key)

    def _decoded(self, key: str, content: bytes | None) -> bytes:
        return bytes(zstd.decompress(_whole(key, content)[:-4]))

    def _chunk(self, name: str, number: Index, content: bytes | None) -> np.ndarray:
        """By cell and column."""
        raw = self._decoded(self._key(name, number), content)
        whole = np.frombuffer(raw, BOOKKEEPING.get(name, VALUES)).reshape(*self.blocks.block, -1)
        extent = self.blocks.extent(number)
        return whole[tuple(map(slice, extent))].reshape(math.prod(extent), -1).copy()

    def _data(self) -> list[str]:
        return [name for name, shape in self.row.shapes.items() if math.prod(shape)]

    def status(self, number: Index) -> np.ndarray:
        """All pending if the block was never written. Raises Damaged."""
        content = self._read(self._key("status", number))
        if content is None:
            return np.zeros(math.prod(self.blocks.extent(number)), np.int8)
        return self._chunk("status", number, content)[:, 0]

    def checked_file(self, key: str) -> bytes | None:
        """A file as Zarr would read it, or None for a chunk of a pending block. Raises Damaged."""
        content, (name, *parts) = self._read(key), key.split("/")
        if parts[:1] != ["c"] or intact(content) or (name == "status" and content is None):
            return content
        if name in self.row.shapes or name == "paths":
            if not self.status(tuple(map(int, parts[1 : 1 + len(self.axes)]))).any():
                return None
            content = self._read(key)  # a run may have written the block between the two reads
        return _whole(key, content)

    def _missing(self, name: str, keys: Sequence[str]) -> list[str]:
        with storage_errors("read", self.location):
            return self.backend.missing(name, keys) if keys else []

    def lost_chunks(self, written: Sequence[Index]) -> dict[Index, list[str]]:
        """By listing. Data is written first, so none can be on its way once a status has been seen."""
        lost: dict[Index, list[str]] = {}
        for name in (*self._data(), "paths"):
            numbers = {self._key(name, number): number for number in written}
            for key in self._missing(name, list(numbers)):
                lost.setdefault(numbers[key], []).append(f"{key} is missing")
        return lost

    def _coordinate_keys(self) -> Iterator[tuple[str, list[str]]]:
        for name, array in self.arrays.items():
            if name not in self.row.shapes and name not in BOOKKEEPING:
                chunks = Blocks(array["shape"], array["chunk_grid"]["configuration"]["chunk_shape"])
                yield name, [self._key(name, number) for number in chunks]

    def lost_coordinates(self) -> list[str]:
        """By listing."""
        lost = itertools.starmap(self._missing, self._coordinate_keys())
        return [f"{key} is missing" for keys in lost for key in keys]

    def has_notes(self, number: Index) -> bool:
        return self._read(self._key(NOTES, number)) is not None

    def notes(self, number: Index) -> tuple[list[str], dict[int, str]]:
        """A written block's keys and reasons. Raises Damaged."""
        key = self._key(NOTES, number)
        notes = json.loads(self._decoded(key, self._read(key)))
        return notes["keys"], {int(place): reason for place, reason in notes["reasons"].items()}

    def read_block(self, number: Index) -> Block:
        """Raises Damaged."""
        status = self.status(number)
        block = Block.empty(len(status), self.row.width)
        if status.any():
            block.status, (block.keys, block.reasons) = status, self.notes(number)
            block.paths = self._chunk("paths", number, self._read(self._key("paths", number)))[:, 0]
            for name in self._data():
                block.rows[:, self.row.columns[name]] = self._chunk(
                    name, number, self._read(self._key(name, number))
                )
        return block

    def write_block(self, number: Index, block: Block) -> None:
        """The status goes last, once the data is durable: so a cell that says it is done, is."""
        extent = self.blocks.extent(number)

        def chunk(values: np.ndarray, dtype: np.dtype) -> bytes:
            whole = values.reshape(*extent, -1)
            if extent != self.blocks.block:  # Zarr's chunks are whole at the edges too
                padding = [(0, edge - length) for edge, length in zip(self.blocks.block, extent)]
                whole = np.pad(whole, [*padding, (0, 0)])
            return _encode(whole.astype(dtype, copy=False).tobytes())

        files = {
            self._key(name, number): chunk(block.rows[:, self.row.columns[name]], VALUES)
            for name in self._data()
        }
        files[self._key("paths", number)] = chunk(block.paths, BOOKKEEPING["paths"])
        notes = {"keys": block.keys, "reasons": dict(sorted(block.reasons.items()))}
        files[self._key(NOTES, number)] = _encode(json.dumps(notes).encode())
        for part in (files, {self._key("status", number): chunk(block.status, BOOKKEEPING["status"])}):
            if self._read(OWNER) != self.attrs["fingerprint"].encode():
                raise RunError(f"{self.location} was removed or replaced while this run was writing to it")
            with storage_errors("write to", self.location):
                self.backend.write(part)

    def forget(self, number: Index) -> None:
        """Mark a damaged block as pending, before any of its files is replaced."""
        with storage_errors("write to", self.location):
            self.backend.write({self._key("status", number): _encode(bytes(math.prod(self.blocks.block)))})

    def damaged_skeleton(self) -> list[str]:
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
