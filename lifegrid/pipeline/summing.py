"""Adding up a block's cells for the totals, replicate by replicate."""

import math
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from lifegrid.store.blocks import Index, RowFormat
from lifegrid.store.encoding import BlockSums


@dataclass(frozen=True)
class Summing:
    """What a worker needs to add up one block."""

    row: RowFormat  # of the variables that are added, with replicates as each one's last dimension
    groups: np.ndarray  # of each of the block's cases
    weights: np.ndarray  # each one's count
    others: Index  # the block's size on its other axes

    def zeros(self) -> BlockSums:
        return BlockSums(self.groups, np.zeros((len(np.unique(self.groups)), *self.others, self.row.width)))

    def add(
        self, sums: BlockSums, replicates: Mapping[str, np.ndarray], places: np.ndarray, ok: np.ndarray
    ) -> None:
        """Add in a batch of the block's cells, which are at `places`. NaN counts as 0.

        A sparse product adds the cells one after another, so its bits do not depend on the arrays' shapes.
        """
        from scipy.sparse import csr_array  # only a study with totals waits for SciPy

        if not ok.any():
            return
        totals = sums.sums.reshape(-1, self.row.width)
        case, other = np.divmod(places[ok], math.prod(self.others))
        group = np.searchsorted(np.unique(self.groups), self.groups[case])
        entries = (group * math.prod(self.others) + other, np.flatnonzero(ok))
        weights = csr_array((self.weights[case], entries), shape=(len(totals), len(places)))
        for name, target in self.row.unpack(totals).items():
            by_cell = replicates[name].reshape(len(places), -1)
            if np.isnan(added := weights @ by_cell).any():
                added = weights @ np.nan_to_num(by_cell)
            added = added.reshape(len(totals), *replicates[name].shape[1:])
            common = tuple(
                slice(min(sizes)) for sizes in zip(target.shape[:-1], added.shape[:-1], strict=True)
            )
            target[common] += added[common]
