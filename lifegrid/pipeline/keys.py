"""Each cell's key. Two cells, in any studies, have the same key only if they must have the same numbers."""

import hashlib
import json
import struct
from contextlib import suppress
from typing import Any

import numpy as np

from lifegrid.cell_by_cell import CellByCell
from lifegrid.columns import as_array
from lifegrid.contract import Cells, Model
from lifegrid.inputs.mortality import OutsideTable
from lifegrid.store.blocks import KEY
from lifegrid.study.axes import as_json

# A key is written in the 16 letters from this one on. Those of release 4221003 are hexadecimal.
FIRST_LETTER = b"g"


def keys_of(model: Model, shared_key: str, cells: Cells) -> np.ndarray:
    """Each cell's key, by which --reuse finds it.

    It is the sum of a hash of each parameter, less that of its default, so a new parameter changes no key.
    """
    constant, varying = _hash(shared_key.encode()), np.zeros((len(cells), 2), np.uint64)
    for name, column in model.identity(cells).items():
        salt, declared = _hash(name.encode()), model.declarations.get(name)
        if declared is not None and not declared.required:
            constant = constant - _hashes(as_array([declared.default]), salt)[0]
        if column.is_constant:
            constant = constant + _hashes(column.values, salt)[0]
        else:
            column = column.compact() if len(column.values) > len(column) else column
            varying += _hashes(column.values, salt).take(column.codes, axis=0)
    octets = (varying + constant).astype("<u8").view(np.uint8)[:, : KEY.itemsize // 2]
    return (np.concatenate([octets >> 4, octets & 15], axis=1) + ord(FIRST_LETTER)).view(KEY)[:, 0]


def _hash(content: bytes) -> np.ndarray:
    return np.frombuffer(hashlib.sha256(content).digest(), "<u8", 2)


def _hashes(values: np.ndarray, salt: np.ndarray) -> np.ndarray:
    """A salted hash of each value, as two 64-bit words. A number's does not depend on its array's type."""
    if values.dtype == object:
        words = np.frombuffer(b"".join(map(_sixteen_bytes, values)), "<u8").reshape(-1, 2)
    else:
        words = values.astype(float).view(np.uint64)[:, None]
    for _ in range(2):  # SplitMix64's finaliser
        words = words + salt
        for shift, factor in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
            words = (words ^ (words >> shift)) * np.uint64(factor)
        words ^= words >> 31
    return words


def _sixteen_bytes(value: Any) -> bytes:
    if isinstance(value, int | float):
        return struct.pack("<2d", value, value)
    if isinstance(value, bytes):
        content = b"\1" + value
    elif isinstance(value, tuple):
        content = b"\0" + struct.pack(f"<{len(value)}d", *value)
    else:
        content = (getattr(value, "digest", None) or repr(as_json(value))).encode()
    return hashlib.sha256(content).digest()[:16]


def released_keys_of(model: Model, shared_key: str, cells: Cells) -> np.ndarray:
    """The keys that release 4221003 gave. They take a Python call for each cell."""
    keys = np.zeros(len(cells), KEY)
    if not isinstance(model, CellByCell):
        return keys
    for place in range(len(cells)):
        with suppress(OutsideTable):
            cell = model.cell(cells, place)
            own = json.dumps([shared_key, as_json(cell.parameters)], sort_keys=True)
            packed = struct.pack(f"<{cell.term + 1}d", cell.mortality_scale, *cell.table_q)
            keys[place] = hashlib.sha256(own.encode() + packed).hexdigest()[: KEY.itemsize]
    return keys
