from typing import NamedTuple

import numba
import numpy as np

from lifegrid.montecarlo.vectors import (
    LANES,
    Vector,
    add_to,
    anywhere,
    load,
    load_as,
    room_for,
    spread,
    store,
    total,
    unset,
    where,
)


class Pair(NamedTuple):
    low: Vector
    high: Vector


def test_vectors_do_what_numpy_does():
    @numba.njit
    def work(given, pairs, out):
        a, b = load(given, (0, 3)), load(given, 1)
        store(pairs, 1, Pair(min(a, b), max(a, 0.5)))
        store(out, 0, (1 - a) * b / (2.0 + abs(a)))
        store(out, 1, where((a > b) & (b <= 0) | (a == 7), a, 3))
        add_to(out, 2, load_as(Pair, pairs, 1).high + spread(2))
        return total(a), anywhere(a >= 7), anywhere(a < -7)

    given = np.random.default_rng(0).standard_normal((2, 3 * LANES))[:, LANES:]  # rows that lie apart
    a, b, pairs, out = given[0, 3 : 3 + LANES], given[1, :LANES], room_for(Pair, 2), np.ones((3, LANES))
    a[-1] = 7
    np.testing.assert_allclose(work(given, pairs, out), [a.sum(), True, False])
    expected = [(1 - a) * b / (2 + abs(a)), np.where((a > b) & (b <= 0) | (a == 7), a, 3), 3 + a.clip(0.5)]
    np.testing.assert_allclose(out, expected)
    np.testing.assert_array_equal(pairs["low"], [np.zeros(LANES), np.minimum(a, b)])


def test_unset_starts_on_a_cache_line():
    assert {unset(3, size).ctypes.data % 64 for size in range(1, 50)} == {0}
