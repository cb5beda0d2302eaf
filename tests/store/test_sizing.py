import os
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from lifegrid.store.backends import Folder
from lifegrid.store.blocks import Block, Blocks
from lifegrid.store.claiming import claim
from lifegrid.store.schema import schema_of
from lifegrid.store.sizing import estimated_bytes
from lifegrid.study import load_study
from tests.support import study


def disk_usage(folder):
    """As du counts it."""
    return sum(512 * path.stat().st_blocks for path in (Path(folder), *Path(folder).rglob("*")))


@pytest.mark.skipif(os.name != "posix", reason="only POSIX tells what a file takes")
@pytest.mark.parametrize(
    ("document", "block"),
    [
        (study(), ()),
        (study(grid={"age": [30, 31, 32], "g": [0.01, 0.02], "term": [5, 10]}), (1, 1, 2)),
        (study("probe", {"x": list(range(400))}), (1,)),
        (study("probe", {"x": list(range(300)), "y": list(range(100))}, term=20), (75, 100)),
        (study("probe", cases={"file": "cases.csv"}), (1000,)),
    ],
)
def test_the_estimate_bounds_a_store_of_noise(monkeypatch, document, block):
    monkeypatch.setattr(os, "fsync", lambda _: None)
    generator = np.random.default_rng(0)
    rows = (f"{n},{generator.bytes(40).hex()}é\n" for n in range(3000))
    Path("cases.csv").write_text("x,remarks\n" + "".join(rows), "utf-8")
    schema = schema_of(load_study(document))
    blocks = Blocks(schema.shape, block)
    with claim(Folder("s.zarr"), schema, blocks, False, False) as store:
        for number in blocks:
            cells = blocks.size(number)
            noise = np.frombuffer(generator.bytes(8 * cells * store.row.width)).reshape(cells, -1)
            keys = np.array([generator.bytes(12).hex() for _ in range(cells)], "S24")
            empty = Block.empty(cells, store.row.width)
            block = replace(empty, status=empty.status + 1, rows=noise, keys=keys)
            store.write_block(number, store.encoding.files(number, block))
    used, estimate = disk_usage("s.zarr"), estimated_bytes(schema, blocks)
    assert used <= estimate
    # Text does compress, and on some filesystems a small folder takes no room.
    if "cases" not in document and Path("s.zarr").stat().st_blocks:
        assert estimate < 1.5 * used
