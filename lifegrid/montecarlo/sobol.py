"""Joe and Kuo's direction numbers, as SciPy ships them."""

import zipfile
import zlib
from functools import cache
from pathlib import Path

import numpy as np
import scipy

BITS = 18  # after 2^18 points, a replicate goes on with a new scramble
_KNOWN, _CHECKSUM = 512, 0xFD85059E  # dimensions that are read from SciPy's file, and their CRC-32


@cache
def directions(dimension: int) -> np.ndarray:
    """One dimension's direction numbers, as 32-bit fractions."""
    if dimension < _KNOWN and (table := _from_scipys_file()) is not None:
        return _by_recurrence(*table[dimension].tolist())
    return _from_scipys_engine(1 << max(dimension.bit_length(), 8))[dimension]


@cache
def _from_scipys_file() -> np.ndarray | None:
    """Each dimension's polynomial and first numbers, without the slow import of scipy.stats.

    The file is private to SciPy, so it is used only if it holds just what is expected.
    """
    try:
        with np.load(Path(scipy.__file__).with_name("stats") / "_sobol_direction_numbers.npz") as file:
            table = np.column_stack([file["poly"][:_KNOWN], file["vinit"][:_KNOWN]]).astype("<u4")
    except (OSError, KeyError, ValueError, zipfile.BadZipFile):
        return None
    return table if zlib.crc32(table.tobytes()) == _CHECKSUM else None


def _by_recurrence(polynomial: int, *first: int) -> np.ndarray:
    """Extend a dimension's first direction numbers by Bratley and Fox (1988), section 2.

    The first dimension has no polynomial, and is all ones.
    """
    degree = polynomial.bit_length() - 1
    numbers = list(first[:degree]) if degree else [1] * BITS
    while len(numbers) < BITS:
        following = numbers[-degree]
        for lag in range(1, degree + 1):
            following ^= (polynomial >> (degree - lag) & 1) * numbers[-lag] << lag
        numbers.append(following)
    return np.array([number << (31 - bit) for bit, number in enumerate(numbers)], np.uint32)


@cache
def _from_scipys_engine(dimensions: int) -> np.ndarray:
    """The direction numbers of the first `dimensions`, recovered from SciPy's Sobol points."""
    from scipy.stats import qmc

    # SciPy walks in Gray-code order, so its point 2^(k+1) - 1 is direction number k.
    engine = qmc.Sobol(dimensions, scramble=False)
    points = [engine.fast_forward(2 ** (k + 1) - 1 - engine.num_generated).random()[0] for k in range(BITS)]
    return np.ascontiguousarray((np.array(points).T * 2**32).astype(np.uint32))
