"""Sets of cells of a framed grid, held as runs so that nothing is kept for each cell."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from topostore.kernels.passes import CellPass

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
        return cls.joined(cells, cells + 1, shape)

    @classmethod
    def joined(cls, start: Indices, stop: Indices, shape: tuple[int, ...]) -> "Runs":
        """From stretches in any order, which may touch and overlap."""
        start, stop = np.sort(start, kind="stable"), np.sort(stop, kind="stable")
        is_gap = np.ones(len(start) + 1, bool)
        is_gap[1:-1] = start[1:] > stop[:-1]
        return cls(shape, start[is_gap[:-1]], stop[is_gap[1:]])

    @classmethod
    def unframed(cls, shape: tuple[int, ...]) -> "Runs":
        """All cells but the frame."""
        start = np.arange(1, shape[0] - 1) * shape[1] + 1
        return cls(shape, start, start + shape[1] - 2)

    @property
    def is_frame(self) -> bool:
        """Whether these cells, among which is the frame, are no more than that."""
        return self.cell_count == 2 * (sum(self.shape) - 2)

    def __invert__(self) -> "Runs":
        start, stop = np.append(0, self.stop), np.append(self.start, math.prod(self.shape))
        return Runs(self.shape, start, stop).only(start < stop)

    def __or__(self, other: "Runs") -> "Runs":
        start, stop = np.append(self.start, other.start), np.append(self.stop, other.stop)
        return Runs.joined(start, stop, self.shape)

    def __and__(self, other: "Runs") -> "Runs":
        return ~(~self | ~other)

    def grown(self) -> "Runs":
        """With the eight neighbours of each cell."""
        size, rows = math.prod(self.shape), np.array([[-1], [0], [1]]) * self.shape[1]
        start, stop = (self.start - 1 + rows).clip(0, size), (self.stop + 1 + rows).clip(0, size)
        return Runs.joined(start[start < stop], stop[start < stop], self.shape)

    def has(self, cells: Indices) -> NDArray[np.bool_]:
        return cells < np.append(self.stop, -1)[self.holding(cells)]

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


@CellPass
def runs_where(z: NDArray[Any], test: Callable[[NDArray[Any]], NDArray[np.bool_]]) -> Runs:
    """`test` fails on no data."""
    return Runs.of(test(z))


def missing_cells(z: NDArray[Any]) -> Runs:
    return ~runs_where(z, lambda heights: heights == heights)


def around(cells: Indices, width: int) -> Indices:
    """Each cell's 3 × 3 block, as a row."""
    return cells[:, None] + np.add.outer([-width, 0, width], [-1, 0, 1]).ravel()
