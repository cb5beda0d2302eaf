"""A block as the bytes of its files. Workers encode them, so that the driver has only to write.

Chunks are encoded here and not through Zarr's arrays, which cost several times as much for each write
and cannot say when one is durable.
"""

import json
import math
from dataclasses import dataclass
from typing import NamedTuple

import google_crc32c
import numpy as np
from numcodecs import VLenUTF8, zstd

from lifegrid.columns import Column
from lifegrid.store.backends import PRIVATE
from lifegrid.store.blocks import KEY, Block, Blocks, Index, RowFormat

BOOKKEEPING: dict[str, np.dtype] = {"status": np.dtype("int8"), "paths": np.dtype("<i8")}
VALUES = np.dtype("<f8")
NOTES = f"{PRIVATE}/notes"  # each cell's key, and any reason
SUMS = f"{PRIVATE}/totals"  # each block's part of the totals
_LABELS_AT_ONCE = 100_000
_GROUP = np.dtype("<i4")
_REASONS = b'], "reasons": '  # no key and no JSON text can hold it


class Damaged(Exception):
    """A file that should be there is missing, or is not as it was written."""


def encode(content: bytes | bytearray) -> bytes:
    """Compress a file's content, and add its checksum, as Zarr's codecs would."""
    packed = zstd.compress(content, 1)
    return bytes(packed + google_crc32c.value(packed).to_bytes(4, "little"))


def coordinate_chunk(labels: Column) -> bytes:
    """The one chunk of a coordinate. Only a part of its texts are Python objects at any time."""
    if labels.values.dtype.kind in "if":
        return encode(labels.array(labels.values.dtype.newbyteorder("<")).tobytes())
    content = bytearray(len(labels).to_bytes(4, "little"))
    for start in range(0, len(labels), _LABELS_AT_ONCE):
        texts = labels.take(slice(start, start + _LABELS_AT_ONCE)).array(object)
        content += VLenUTF8().encode(texts)[4:]  # each part starts with its own length
    return encode(content)


def intact(content: bytes | None) -> bool:
    """Whether a file is there, and matches its checksum."""
    if content is None or len(content) <= 4:
        return False
    return bool(google_crc32c.value(content[:-4]) == int.from_bytes(content[-4:], "little"))


def require_intact(key: str, content: bytes | None) -> bytes:
    if content is None or not intact(content):
        raise Damaged(f"{key} is {'missing' if content is None else 'corrupt'}")
    return content


def decode(key: str, content: bytes | None) -> bytes:
    """The reverse of `encode`. Raises Damaged."""
    return bytes(zstd.decompress(require_intact(key, content)[:-4]))


class BlockSums(NamedTuple):
    """A block's part of the totals."""

    groups: np.ndarray  # of each of its cases
    sums: np.ndarray  # [each of those groups in ascending order, *its other axes, the totals' row]


@dataclass(frozen=True)
class Encoding:
    """How one store's blocks are laid out in files."""

    blocks: Blocks
    row: RowFormat

    @property
    def variables(self) -> list[str]:
        """The variables that have any values, and so have chunks."""
        return [name for name, shape in self.row.shapes.items() if math.prod(shape)]

    def key(self, name: str, number: Index) -> str:
        inner = [0] * len(self.row.shapes.get(name, ()))
        return "/".join(map(str, [name, "c", *number, *inner]))

    def files(self, number: Index, block: Block, sums: BlockSums | None = None) -> dict[str, bytes]:
        """Encode a block as its files, by key: a chunk for each variable, its notes and any sums."""
        extent = self.blocks.extent(number)

        def chunk(values: np.ndarray, dtype: np.dtype) -> bytes:
            whole = values.reshape(*extent, -1)
            if extent != self.blocks.block:  # Zarr's chunks are whole at the edges too
                padding = [(0, edge - length) for edge, length in zip(self.blocks.block, extent)]
                whole = np.pad(whole, [*padding, (0, 0)])
            return whole.astype(dtype, copy=False).tobytes()

        contents = {name: chunk(block.rows[:, self.row.columns[name]], VALUES) for name in self.variables}
        contents |= {name: chunk(getattr(block, name), dtype) for name, dtype in BOOKKEEPING.items()}
        noted = block.reasons.where(bool)
        reasons = json.dumps(dict(zip(noted.tolist(), block.reasons.take(noted)))).encode()
        contents[NOTES] = b'{"keys": ["%b"%b%b}' % (b'", "'.join(block.keys.tolist()), _REASONS, reasons)
        if sums is not None:
            contents[SUMS] = sums.groups.astype(_GROUP).tobytes() + sums.sums.astype(VALUES).tobytes()
        return {self.key(name, number): encode(content) for name, content in contents.items()}

    def chunk_from(self, name: str, number: Index, content: bytes) -> np.ndarray:
        """A decoded chunk, by cell and column."""
        whole = np.frombuffer(content, BOOKKEEPING.get(name, VALUES)).reshape(*self.blocks.block, -1)
        extent = self.blocks.extent(number)
        return whole[tuple(map(slice, extent))].reshape(math.prod(extent), -1).copy()

    def sums_from(self, number: Index, content: bytes, has_cases: bool) -> BlockSums:
        """Parse a block's file of sums. A study with no cases counts as one case."""
        extent = self.blocks.extent(number)
        cases, *others = extent if has_cases else (1, *extent)
        groups = np.frombuffer(content, _GROUP, cases)
        sums = np.frombuffer(content, VALUES, offset=groups.nbytes)
        return BlockSums(groups, sums.reshape(len(np.unique(groups)), *others, -1))

    def reasons_from(self, number: Index, notes: bytes) -> Column:
        """Each cell's reason. The keys, which are most of the file, are not parsed."""
        by_place, size = (
            json.loads(notes[notes.index(_REASONS) + len(_REASONS) : -1]),
            self.blocks.size(number),
        )
        given = np.array(list(by_place), int), Column.of(by_place.values())
        return Column.merged([(slice(None), Column.constant("", size)), given], size)

    def keys_from(self, notes: bytes) -> np.ndarray:
        return np.array(notes[len(b'{"keys": ["') : notes.index(_REASONS) - 1].split(b'", "'), KEY)
