"""The most room that a store can take on a disk, where each file and each folder takes whole pages."""

import json
import math

from lifegrid.store.blocks import Blocks, Index
from lifegrid.store.encoding import BOOKKEEPING, VALUES
from lifegrid.store.schema import Coordinate, Schema, VariableSchema

_PAGE = 4096
_ENTRY = 48  # of a numbered file in its folder's index, whose pages may be half empty
_NOTE = 64  # for a cell's key, and its reason if it has one, once compressed
_METADATA = 2048  # of an array, without its attributes
_OWN_PAGES = 32  # the lock, the fingerprint and the writers' scratch folders


def estimated_bytes(schema: Schema, blocks: Blocks) -> int:
    """The most that a store can take: as if no result could be compressed."""
    cells, shapes = math.prod(blocks.block), schema.row.shapes
    total = _OWN_PAGES * _PAGE + _array_bytes(blocks.counts, cells * _NOTE)
    for name in schema.variables:
        inner = shapes.get(name, ())
        size = cells * math.prod(inner) * BOOKKEEPING.get(name, VALUES).itemsize
        total += _array_bytes((*blocks.counts, *(1 for _ in inner)), size)
    if schema.totals is not None:
        cases, *others = blocks.block if "case" in schema.axes else (1, *blocks.block)
        sums = min(cases, schema.totals.groups) * math.prod(others) * schema.totals.row.width
        total += _array_bytes(blocks.counts, 4 * cases + sums * VALUES.itemsize)
    for coordinate in schema.coordinates.values():
        total += _array_bytes((1,), len(coordinate.chunk))

    labels = len(json.dumps(list(schema.coordinates)))  # which each variable names
    arrays: list[VariableSchema | Coordinate] = [*schema.variables.values(), *schema.coordinates.values()]
    metadata = [_METADATA + labels + len(json.dumps(array.attrs)) for array in arrays]
    return total + sum(map(_pages, metadata)) + _pages(sum(metadata) + len(json.dumps(schema.attrs)))


def _pages(size: int) -> int:
    """A size in bytes, rounded up to whole pages."""
    return -(-size // _PAGE) * _PAGE


def _array_bytes(counts: Index, size: int) -> int:
    """The bytes of an array's chunks and folders. Each number of value/c/3/0/0 but the last is a folder."""
    total, entries = _PAGE, 1
    for count in counts:
        index = _pages(count * _ENTRY)
        total += entries * (index if index == _PAGE else index + _PAGE)
        entries *= count
    return total + entries * _pages(size + size // 256 + 68)  # Zstandard's worst case, and the checksum
