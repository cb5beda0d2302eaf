"""How paths are counted and grouped, and how the groups give a standard error.

Path k belongs to replicate k % REPLICATES. Replicates are independent: each is one Sobol scramble, or
its own set of antithetic pairs. Simulations return sums by replicate, which merge by addition.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

REPLICATES = 32
TILE = 128  # paths that a kernel works on at once: enough to vectorise, few enough to stay in cache
CHUNK = 8192
DEFAULT_PATHS = 65536


@dataclass(frozen=True)
class Simulation:
    """A study's Monte Carlo settings."""

    paths: int = DEFAULT_PATHS
    seed: int = 0
    sampling: str = "sobol"
    control_variates: bool = True
    target_stderr: float | None = None
    max_paths: int = 2**22


class Chunk(NamedTuple):
    """Paths start..stop of the chunk with this number. Both are multiples of TILE."""

    number: int
    start: int = 0
    stop: int = CHUNK

    @property
    def size(self) -> int:
        return self.stop - self.start


class PairwiseSum:
    """A running sum in a fixed binary tree. Adding sums of aligned runs of 2^k items gives the same bits."""

    def __init__(self) -> None:
        self.count, self.subtotals = 0, list[np.ndarray]()

    def add(self, item: np.ndarray) -> None:
        self.count += 1
        for _ in range((self.count & -self.count).bit_length() - 1):
            item = self.subtotals.pop() + item
        self.subtotals.append(item)

    def total(self) -> np.ndarray:
        total = self.subtotals[-1]
        for subtotal in reversed(self.subtotals[:-1]):
            total = subtotal + total
        return total


def whole_tiles(paths: int) -> int:
    """Round a number of paths up to a multiple of `TILE`."""
    return -(-paths // TILE) * TILE


def chunks(start: int, stop: int) -> Iterator[Chunk]:
    """The chunks that hold paths start..stop."""
    for number in range(start // CHUNK, -(-stop // CHUNK)):
        yield Chunk(number, max(start - number * CHUNK, 0), min(stop - number * CHUNK, CHUNK))


def replicate_means(sums: np.ndarray, paths: int) -> np.ndarray:
    return sums / (paths // REPLICATES)


def uneven_means(sums: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Turn sums into replicate means, where the replicates differ in size and some may be empty.

    The result's mean counts each path once, and its spread gives that mean's error.
    """
    mean, used = sums.sum(axis=-1, keepdims=True) / counts.sum(), np.count_nonzero(counts)
    freedom = np.sqrt(used / (used - 1) * (REPLICATES - 1) / REPLICATES)
    return mean + (sums - counts * mean) * (freedom * REPLICATES / counts.sum())


def mean_and_stderr(replicates: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard error over the last axis. Equal replicates give their value and exactly 0."""
    if replicates.shape[-1] == 1:  # of an exact value
        return replicates[..., 0], np.zeros(replicates.shape[:-1])
    offsets = replicates - replicates[..., :1]
    mean = offsets.sum(axis=-1) / REPLICATES  # on so few numbers, `mean` and `std` take twice as long
    variance = np.square(offsets - mean[..., None]).sum(axis=-1) / (REPLICATES - 1)
    return replicates[..., 0] + mean, np.sqrt(variance) / math.sqrt(REPLICATES)


def ratio(top: np.ndarray, bottom: np.ndarray) -> np.ndarray:
    """Replicates whose mean is the ratio of two means, and whose spread is the delta method's."""
    scale = bottom.mean(axis=-1, keepdims=True)
    whole = top.mean(axis=-1, keepdims=True) / scale
    return whole + (top - whole * bottom) / scale


def leave_one_out(replicates: np.ndarray) -> np.ndarray:
    """The mean of all replicates, then the means that leave out each in turn, along the last axis."""
    mean = replicates.mean(axis=-1, keepdims=True)
    return np.concatenate([mean, mean + (mean - replicates) / (REPLICATES - 1)], axis=-1)


def jackknife(estimates: np.ndarray) -> tuple[float, float]:
    """A value and its standard error, from a smooth function of each of `leave_one_out`'s means."""
    return float(estimates[0]), float((estimates[1:] - estimates[0]).std() * np.sqrt(REPLICATES - 1))


def pseudo_values(estimates: np.ndarray) -> np.ndarray:
    """Replicates whose mean and standard error are those that `jackknife` gives."""
    return np.asarray(estimates[0] + (REPLICATES - 1) * (estimates[1:].mean() - estimates[1:]))
