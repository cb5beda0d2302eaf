"""Studies of the probe model, and the trace that they leave."""

from pathlib import Path

import numpy as np

import lifegrid
from tests.support import study


def probe(xs=4, ys=4, **changes):
    return study("probe", {"x": list(range(xs)), "y": list(range(ys))}, folder=str(Path.cwd()), **changes)


def computed():
    """The cells computed since this was last asked."""
    log = Path("log")
    codes = sorted(map(int, log.read_text().split())) if log.exists() else []
    log.unlink(missing_ok=True)
    return codes


def stored(store):
    """The cells that a store, finished or not, says are ok."""
    from lifegrid.store.backends import backend_for
    from lifegrid.store.reading import open_dataset
    from lifegrid.store.store import Store

    try:
        dataset = open_dataset(Store(backend_for(str(store))))
    except lifegrid.InputError:
        return set()
    return set((100 * dataset.x + dataset.y).values[dataset.status.values == 1].tolist())


def assert_complete(store):
    dataset = lifegrid.open(store)
    assert (dataset.status == 1).all()
    np.testing.assert_array_equal(dataset.code, 100 * dataset.x + dataset.y)
    np.testing.assert_array_equal(dataset.by_year, dataset.code + dataset.year / 10)
