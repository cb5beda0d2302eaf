from types import SimpleNamespace

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import kstest, qmc

from lifegrid.montecarlo import sobol
from lifegrid.montecarlo.draws import FIT, Stream, normals, within_year
from lifegrid.montecarlo.exponential import small_exp
from lifegrid.montecarlo.sampling import REPLICATES, Chunk, PairwiseSum, chunks

SOBOL = Stream(0, "sobol")


def uniforms(dimension, numbers=(0,)):
    rows = [normals(SOBOL, Chunk(number), dimension) for number in numbers]
    return ndtr(np.concatenate(rows)).reshape(-1, REPLICATES)


def test_directions_give_scipys_points():
    points = (qmc.Sobol(300, scramble=False).random_base2(10) * 2**32).astype(np.uint32)
    for dimension in (0, 1, 17, 299):
        ours = [
            np.bitwise_xor.reduce(sobol.directions(dimension)[:10][(n >> np.arange(10)) & 1 == 1])
            for n in range(1024)
        ]
        assert [ours[n ^ n >> 1] for n in range(1024)] == points[:, dimension].tolist()


def test_scipys_file_and_its_engine_give_the_same_directions():
    by_engine = sobol._from_scipys_engine(1024)
    np.testing.assert_array_equal([sobol.directions(dimension) for dimension in range(600)], by_engine[:600])


@pytest.mark.parametrize("fault", ["missing", "changed"])
def test_directions_do_without_scipys_file(fault, monkeypatch, tmp_path):
    expected = sobol.directions(17)
    if fault == "changed":
        (tmp_path / "stats").mkdir()
        np.savez(tmp_path / "stats/_sobol_direction_numbers", poly=np.full(600, 3), vinit=np.ones((600, 18)))
    monkeypatch.setattr(sobol, "scipy", SimpleNamespace(__file__=tmp_path / "__init__.py"))
    monkeypatch.setattr(sobol, "_from_scipys_file", sobol._from_scipys_file.__wrapped__)
    assert sobol._from_scipys_file() is None
    np.testing.assert_array_equal(sobol.directions.__wrapped__(17), expected)


def test_antithetic_draws_are_numpys():
    generator = np.random.Generator(np.random.SFC64(np.random.SeedSequence(5, spawn_key=(0, 1, 2, 3))))
    pairs = normals(Stream(5, "antithetic"), Chunk(2), 3).reshape(-1, 2, REPLICATES)
    np.testing.assert_array_equal(pairs[:, 0].ravel(), generator.standard_normal(4096))


def test_each_scramble_is_a_net_across_chunks():
    first, second = uniforms(0, range(4)), uniforms(1, range(4))
    for replicate in range(REPLICATES):
        for across in (1, 32, 1024):
            boxes = (first[:, replicate] * across).astype(int) * 1024 + (
                second[:, replicate] * 1024 / across
            ).astype(int)
            assert len(set(boxes)) == 1024


def test_a_single_point_is_uniform():
    assert (
        kstest(np.concatenate([uniforms(dimension)[5] for dimension in range(100)]), "uniform").pvalue > 0.001
    )


@pytest.mark.parametrize("sampling", ["sobol", "antithetic"])
def test_rows_differ_by_seed_purpose_chunk_and_dimension_only(sampling):
    base = Stream(0, sampling)
    row = normals(base, Chunk(9), 3)
    np.testing.assert_array_equal(normals(base, Chunk(9, 128, 512), 3), row[128:512])
    others = [
        (Stream(1, sampling), 9, 3),
        (Stream(0, sampling, FIT), 9, 3),
        (base, 9 + 2**10, 3),
        (base, 9, 4),
    ]
    for stream, number, dimension in others:
        assert len(np.intersect1d(normals(stream, Chunk(number), dimension), row)) < 3


def test_antithetic_pairs_share_a_replicate():
    by_replicate = normals(Stream(0, "antithetic"), Chunk(0, 0, 128), 0).reshape(-1, REPLICATES)
    np.testing.assert_array_equal(by_replicate[::2], -by_replicate[1::2])


@pytest.mark.parametrize("count", [1, 6, 30])
def test_steps_within_a_year_are_independent_normals(count):
    steps = np.hstack([list(within_year(SOBOL, Chunk(number), 0, count)) for number in range(16)])
    np.testing.assert_allclose(np.cov(steps), np.eye(count), atol=4 * np.sqrt(2 / (steps.shape[1] / 2)))


def test_small_exp():
    x = np.linspace(-8, 8, 1001)
    np.testing.assert_allclose(small_exp(x), np.exp(x), rtol=1e-13)


def test_chunks_cover_a_range_of_paths():
    assert list(chunks(8064, 16512)) == [Chunk(0, 8064, 8192), Chunk(1), Chunk(2, 0, 128)]


@pytest.mark.parametrize("count", [1, 7, 16, 37])
def test_sums_do_not_depend_on_their_grouping(count):
    def total(items):
        sums = PairwiseSum()
        for item in items:
            sums.add(item)
        return sums.total()

    items = np.random.default_rng(count).standard_normal((count, 100))
    np.testing.assert_allclose(total(items), items.sum(axis=0), atol=1e-12)
    for size in (2, 8, 64):
        assert (
            total(total(items[k : k + size]) for k in range(0, count, size)).tobytes()
            == total(items).tobytes()
        )
