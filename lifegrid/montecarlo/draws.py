"""Random numbers, one row of a chunk's paths at a time.

A row depends on the stream, the chunk and the dimension alone. So cells share their noise, and a
process keeps the rows of the first chunks for the next cell.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from lifegrid.montecarlo.jit import compiled, inlined
from lifegrid.montecarlo.sampling import CHUNK, DEFAULT_PATHS, REPLICATES, Chunk
from lifegrid.montecarlo.sobol import BITS, directions

VALUE, FIT = 0, 1
_SCRAMBLE, _PAIRS, _NOISE = range(3)
_POINTS = CHUNK // REPLICATES
_STEPS_AT_ONCE = 12  # bridge steps drawn in one call: calls are slow, but a whole year may not fit


class Stream(NamedTuple):
    """Identifies a sequence of random numbers. Valuing and fitting a rule have independent ones."""

    seed: int
    sampling: str
    purpose: int = VALUE


def _shared(rows: int) -> Callable[[Callable[..., np.ndarray]], Callable[..., np.ndarray]]:
    """A decorator that caches up to `rows` rows of draws, and gives a chunk's read-only slice of one.

    Only the first `DEFAULT_PATHS` paths are cached, so more paths take no more memory.
    """

    def decorate(make: Callable[..., np.ndarray]) -> Callable[..., np.ndarray]:
        kept = lru_cache(maxsize=rows)(make)

        def row(stream: Stream, chunk: Chunk, *key: object) -> np.ndarray:
            source = kept if chunk.number < DEFAULT_PATHS // CHUNK else make
            view = source(stream, chunk.number, *key)[chunk.start : chunk.stop]
            view.flags.writeable = False
            return view

        row.__doc__ = make.__doc__
        return row

    return decorate


@_shared(rows=1024)
def normals(stream: Stream, chunk: int, dimension: int) -> np.ndarray:
    """Standard normals: one dimension of the scrambled Sobol points, or antithetic pairs."""
    if stream.sampling == "antithetic":
        pairs = np.empty((_POINTS // 2, 2, REPLICATES))
        _fill_with_pairs(_generator(stream, _PAIRS, chunk, dimension), pairs)
        return pairs.ravel()
    scramble, first = divmod(chunk * _POINTS, 2**BITS)
    keys = _generator(stream, _SCRAMBLE, scramble, dimension).integers(
        2**32, size=(2, REPLICATES), dtype="u4"
    )
    uniforms = np.empty((_POINTS, REPLICATES))
    _scrambled_sobol(directions(dimension), first, keys, uniforms)
    return ndtri(uniforms, out=uniforms).ravel()


@_shared(rows=512)
def lognormals(stream: Stream, chunk: int, dimension: int, sigma: float) -> np.ndarray:
    """Lognormal draws with mean 1: exp(sigma Z - sigma²/2), for the Z of `normals`."""
    logs = sigma * normals(stream, Chunk(chunk), dimension)
    logs -= sigma**2 / 2
    return np.exp(logs, out=logs)


def within_year(stream: Stream, chunk: Chunk, dimension: int, steps: int) -> Iterator[np.ndarray]:
    """Independent standard normals for a year's steps, by a Brownian bridge.

    The year's total is what matters most, so it is the one that gets a Sobol dimension.
    """
    remaining = normals(stream, chunk, dimension) * np.sqrt(steps)
    generator, pairs = _generator(stream, _NOISE, chunk.number, dimension), (-1, 2, REPLICATES)
    noises = np.empty((min(steps - 1, _STEPS_AT_ONCE), CHUNK // 2))
    for left in range(steps, 1, -1):
        if (row := (steps - left) % _STEPS_AT_ONCE) == 0:
            _fill_with_normals(generator, noises[: left - 1].ravel())
        shock = np.empty(chunk.size)
        _bridge(noises[row, chunk.start // 2 :], left, remaining.reshape(pairs), shock.reshape(pairs))
        yield shock
    yield remaining


@compiled
def _fill_with_normals(generator: np.random.Generator, out: np.ndarray) -> None:
    """Fill `out` with the standard normals that NumPy would draw, in half the time."""
    for k in range(len(out)):
        out[k] = generator.standard_normal()


@compiled
def _fill_with_pairs(generator: np.random.Generator, out: np.ndarray) -> None:
    """Fill `out[pair, side, replicate]` with antithetic pairs of standard normals."""
    for pair in range(len(out)):
        for k in range(REPLICATES):
            normal = generator.standard_normal()
            out[pair, 0, k], out[pair, 1, k] = normal, -normal


@compiled
def _bridge(noise: np.ndarray, left: int, remaining: np.ndarray, shock: np.ndarray) -> None:
    """One step of a Brownian bridge: draw `shock`, the next of `left`, and take it from `remaining`.

    The two paths of a pair take opposite noise.
    """
    share, spread = 1 / left, np.sqrt(1 - 1 / left)
    for pair in range(len(shock)):
        for side, sign in enumerate((spread, -spread)):
            for k in range(REPLICATES):
                shock[pair, side, k] = share * remaining[pair, side, k] + sign * noise[pair * REPLICATES + k]
                remaining[pair, side, k] -= shock[pair, side, k]


def _generator(stream: Stream, *key: int) -> np.random.Generator:
    seeds = np.random.SeedSequence(stream.seed, spawn_key=(stream.purpose, *key))
    return np.random.Generator(np.random.SFC64(seeds))


@inlined
def _reversed_bits(x: np.uint32) -> np.uint32:
    for shift, mask in ((1, 0x55555555), (2, 0x33333333), (4, 0x0F0F0F0F), (8, 0x00FF00FF), (16, 0xFFFF)):
        x = np.uint32(((x >> shift) & mask) | ((x & mask) << shift))
    return x


@compiled
def _scrambled_sobol(direction: np.ndarray, first: int, keys: np.ndarray, out: np.ndarray) -> None:
    """Fill `out` with Sobol points, Owen-scrambled by a hash (Burley 2020, Vegdahl's constants).

    SciPy's own scramble depends on the number of dimensions, and so on the contract's term, and it can
    reach a chunk only by walking through all those before it.
    """
    for row in range(_POINTS):
        point = np.uint32(0)
        for bit in range(BITS):
            if (first + row) >> bit & 1:
                point = np.uint32(point ^ direction[bit])
        point = _reversed_bits(point)
        for replicate in range(REPLICATES):
            # In each step a bit depends only on lower bits, which are the point's leading digits.
            x = np.uint32(point ^ point * 0x3D20ADEA)
            x = np.uint32(x + keys[0, replicate])
            x = np.uint32(x * np.uint32(keys[1, replicate] | 1))
            x = np.uint32(x ^ x * 0x05526C56)
            x = np.uint32(x ^ x * 0x53A22864)
            out[row, replicate] = (_reversed_bits(x) + 0.5) / 2**32
