"""Missing ground that water would really cross: holes in the data, and seams between tiles."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from topostore.grid.outside import shore
from topostore.grid.runs import Indices, Runs

SHORTEST_SEAM = 8
"""Cells. A shorter gap of one cell's width is a notch in a ragged outline."""


class Voids(NamedTuple):
    cells: Indices
    """In order."""
    number: Indices
    """Of each cell's void, from 0."""

    def beside(self, cells: Indices, width: int) -> Indices:
        """The number of a void among each cell's eight neighbours, or −1."""
        if not len(self.cells):
            return np.full(len(cells), -1)
        near = around(cells, width)
        at = np.searchsorted(self.cells, near).clip(max=len(self.cells) - 1)
        return np.where(self.cells[at] == near, self.number[at], -1).max(axis=1)


NO_VOIDS = Voids(np.empty(0, np.intp), np.empty(0, np.intp))


def around(cells: Indices, width: int) -> Indices:
    """Each cell's 3 × 3 block, as a row."""
    return cells[:, None] + np.add.outer([-width, 0, width], [-1, 0, 1]).ravel()


def find_voids(z: NDArray[np.floating], coast: Indices) -> Voids:
    """No part of the sea is a void, however narrow or enclosed. `coast` is the land beside it."""
    missing = np.isnan(z)
    if not missing[1:-1, 1:-1].any():
        return NO_VOIDS
    inland = np.setdiff1d(np.flatnonzero(shore(missing, missing)), coast, assume_unique=True)
    seams = _seams(missing, inland)
    missing.flat[seams] = False
    runs = Runs.of(missing)
    region = runs.regions(diagonal=False)
    near = around(inland, z.shape[1]).ravel()
    has_inland_shore = np.isin(region, region[runs.holding(near[missing.flat[near]])])
    cells = np.union1d(runs.only(has_inland_shore & (region != region[0])).cells(), seams)
    return Voids(cells, _numbered(cells, z.shape)) if len(cells) else NO_VOIDS


def _seams(missing: NDArray[np.bool_], shores: Indices) -> Indices:
    """The missing cells with data on two opposite sides, where enough of them are in a row."""
    flat, (height, width), found = missing.ravel(), missing.shape, []
    for step in (1, width):
        gaps = shores[flat[shores + step]] + step
        found.append(gaps[~np.take(flat, gaps + step, mode="clip")])
    cells = np.union1d(*found)
    if not len(cells):
        return cells
    number = _numbered(cells, missing.shape)
    return cells[np.bincount(number)[number] >= min(SHORTEST_SEAM, height - 2, width - 2)]


def _numbered(cells: Indices, shape: tuple[int, ...]) -> Indices:
    runs = Runs.of_cells(cells, shape)
    return np.repeat(runs.regions(diagonal=True), runs.stop - runs.start).astype(np.intp)
