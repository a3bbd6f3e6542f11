"""Where the chunks of a framed grid lie, and which of them holds a cell."""

from collections.abc import Iterator
from functools import lru_cache
from itertools import pairwise, product
from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array

HALO = 2
"""How many of its neighbours' cells a chunk sees on each side."""

_Box = tuple[int, int, int, int]


class Chunk(NamedTuple):
    """Its arrays cover its window: its own cells, the halo, and a frame with no data.

    So to a kernel it is an ordinary grid. A *local* cell is a flat index into the window.
    """

    top: int
    left: int
    bottom: int
    right: int
    grid_shape: tuple[int, int]

    @property
    def rows(self) -> slice:
        return slice(max(self.top - HALO - 1, 0), min(self.bottom + HALO + 1, self.grid_shape[0]))

    @property
    def cols(self) -> slice:
        return slice(max(self.left - HALO - 1, 0), min(self.right + HALO + 1, self.grid_shape[1]))

    @property
    def shape(self) -> tuple[int, int]:
        return self.rows.stop - self.rows.start, self.cols.stop - self.cols.start

    @property
    def box(self) -> _Box:
        """The top, left, bottom and right of its own cells in the window."""
        row, col = self.rows.start, self.cols.start
        return self.top - row, self.left - col, self.bottom - row, self.right - col

    @property
    def own(self) -> tuple[slice, slice]:
        top, left, bottom, right = self.box
        return slice(top, bottom), slice(left, right)

    @property
    def is_own(self) -> Array:
        return _grown(self.shape, self.box, 0)

    def band(self, inner: int, outer: int) -> Array:
        """The local cells between two distances outward from its border: (-1, 0) is its rim."""
        return _band(self.shape, self.box, inner, outer)

    def to_local(self, cells: Array) -> Array:
        row, col = np.divmod(cells, self.grid_shape[1])
        return (row - self.rows.start) * self.shape[1] + col - self.cols.start

    def to_grid(self, local: Array) -> Array:
        row, col = np.divmod(np.asarray(local, np.int64), self.shape[1])
        return (row + self.rows.start) * self.grid_shape[1] + col + self.cols.start

    def faces_to_grid(self, faces: Array) -> Array:
        return 2 * self.to_grid(faces // 2) + faces % 2


def _grown(shape: tuple[int, int], box: _Box, by: int) -> Array:
    top, left, bottom, right = box
    mask = np.zeros(shape, bool)
    rows = slice(max(top - by, 1), max(min(bottom + by, shape[0] - 1), 0))
    mask[rows, max(left - by, 1) : max(min(right + by, shape[1] - 1), 0)] = True
    return mask


@lru_cache(64)
def _band(shape: tuple[int, int], box: _Box, inner: int, outer: int) -> Array:
    return np.flatnonzero(_grown(shape, box, outer) > _grown(shape, box, inner))


class Cutting:
    """A framed grid of this shape, cut into squares from its first cell. `size` is at least 2."""

    def __init__(self, shape: tuple[int, int], size: int) -> None:
        self.shape, self.size = shape, size
        self.down, self.across = (-(-(side - 2) // size) for side in shape)

    def at(self, number: int) -> Chunk:
        top, left = (1 + self.size * index for index in divmod(number, self.across))
        bottom = min(top + self.size, self.shape[0] - 1)
        return Chunk(top, left, bottom, min(left + self.size, self.shape[1] - 1), self.shape)

    def covering(self, row: int, col: int, shape: tuple[int, int]) -> Iterator[Chunk]:
        """Those that overlap a rectangle of the bare grid."""
        rows, cols = (
            range(max(start, 0) // self.size, min((start + length - 1) // self.size + 1, count))
            for start, length, count in zip(
                (row, col), shape, (self.down, self.across), strict=True
            )
        )
        return (self.at(down * self.across + across) for down, across in product(rows, cols))

    def owners(self, cells: Array) -> dict[Chunk, Array]:
        """Where among `cells` each chunk's own are, in order. The frame is nobody's."""
        return self._grouped(self._numbers(*np.divmod(cells, self.shape[1])))

    def holders(self, cells: Array) -> dict[Chunk, Array]:
        """As `owners`, with the halo."""
        row, col = np.divmod(cells, self.shape[1])
        rows = [(row + by).clip(1, self.shape[0] - 2) for by in (-HALO, 0, HALO)]
        cols = [(col + by).clip(1, self.shape[1] - 2) for by in (-HALO, 0, HALO)]
        numbers, places = [], []
        for (r, is_new_row), (c, is_new_col) in product(self._moves(rows), self._moves(cols)):
            places.append(np.flatnonzero(is_new_row & is_new_col))
            numbers.append(self._numbers(r[places[-1]], c[places[-1]]))
        place = np.concatenate(places)
        groups = self._grouped(np.concatenate(numbers))
        return {chunk: np.sort(place[at]) for chunk, at in groups.items()}

    def _moves(self, shifted: list[Array]) -> Iterator[tuple[Array, Array]]:
        """Each row or column, and whether it is in another chunk than the one before it."""
        index = [np.full(len(shifted[0]), -1), *((at - 1) // self.size for at in shifted)]
        return zip(shifted, (after != before for before, after in pairwise(index)), strict=True)

    def _numbers(self, row: Array, col: Array) -> Array:
        count = self.down * self.across
        is_inside = (row > 0) & (row < self.shape[0] - 1) & (col > 0) & (col < self.shape[1] - 1)
        number = (row - 1) // self.size * self.across + (col - 1) // self.size
        return np.where(is_inside, number, count).astype(np.min_scalar_type(count))

    def _grouped(self, numbers: Array) -> dict[Chunk, Array]:
        order = np.argsort(numbers, kind="stable")
        counts = np.bincount(numbers)[: self.down * self.across]
        stops = np.cumsum(counts)
        return {
            self.at(number): order[stops[number] - counts[number] : stops[number]]
            for number in np.flatnonzero(counts).tolist()
        }
