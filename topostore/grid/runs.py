"""Connected regions of a framed mask, held as runs so that no label is kept for each cell."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

Indices = NDArray[np.intp]


@dataclass(frozen=True)
class Runs:
    """Stretches `start[i] <= cell < stop[i]` of flat indices, in order."""

    shape: tuple[int, ...]
    start: Indices
    stop: Indices

    @classmethod
    def of(cls, mask: NDArray[np.bool_]) -> "Runs":
        flat = mask.ravel()
        changes = np.flatnonzero(flat[1:] != flat[:-1]) + 1
        first, last = np.flatnonzero(flat[:1]), np.flatnonzero(flat[-1:]) + flat.size
        bounds = np.concatenate([first, changes, last])
        return cls(mask.shape, bounds[::2], bounds[1::2])

    @classmethod
    def of_cells(cls, cells: Indices, shape: tuple[int, ...]) -> "Runs":
        """From at least one flat index, in order."""
        breaks = np.flatnonzero(np.diff(cells) != 1)
        return cls(shape, cells[np.append(0, breaks + 1)], cells[np.append(breaks, -1)] + 1)

    def cells(self) -> Indices:
        lengths = self.stop - self.start
        return np.arange(lengths.sum()) + np.repeat(self.stop - np.cumsum(lengths), lengths)

    @property
    def cell_count(self) -> int:
        return int((self.stop - self.start).sum())

    def only(self, keep: NDArray[np.bool_]) -> "Runs":
        return Runs(self.shape, self.start[keep], self.stop[keep])

    def holding(self, cells: Indices) -> Indices:
        return np.searchsorted(self.start, cells, side="right") - 1

    def mask(self) -> NDArray[np.bool_]:
        bounds = np.column_stack([self.start, self.stop]).ravel()
        lengths = np.diff(bounds, prepend=0, append=np.prod(self.shape))
        return np.repeat(np.arange(len(lengths)) % 2 == 1, lengths).reshape(self.shape)

    def regions(self, *, diagonal: bool) -> NDArray[np.int32]:
        """A label for each run. The frame must be all inside the mask or all outside it."""
        from scipy.sparse import csr_array  # slow to import, and a full DEM needs none of it
        from scipy.sparse.csgraph import connected_components

        width, runs = self.shape[1], len(self.start)
        # The runs that one touches in the next row are consecutive.
        first = np.searchsorted(self.stop, self.start + width - diagonal, side="right")
        count = np.searchsorted(self.start, self.stop + width + diagonal) - first
        offsets = np.concatenate([[0], np.cumsum(count)])
        below = np.arange(offsets[-1]) + np.repeat(first - offsets[:-1], count)
        touches = csr_array((np.ones(len(below)), below, offsets), shape=(runs, runs))
        return connected_components(touches, directed=False)[1]
