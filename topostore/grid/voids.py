"""Missing ground that water would really cross: holes in the data, and seams between tiles."""

from typing import NamedTuple

import numpy as np

from topostore.grid.outside import shore
from topostore.grid.runs import Indices, Runs, around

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


def find_voids(missing: Runs, coast: Indices) -> Voids:
    """No part of the sea is a void, however narrow or enclosed. `coast` is the land beside it."""
    if missing.is_frame:
        return NO_VOIDS
    inland = np.setdiff1d(shore(missing, missing), coast, assume_unique=True)
    seams = _seams(missing, inland)
    rest = missing & ~Runs.of_cells(seams, missing.shape)
    region = rest.regions(diagonal=False)
    beside_land = Runs.of_cells(inland, missing.shape).grown() & rest
    has_inland_shore = np.isin(region, region[rest.holding(beside_land.start)])
    cells = np.union1d(rest.only(has_inland_shore & (region != region[0])).cells(), seams)
    return Voids(cells, _numbered(cells, missing.shape)) if len(cells) else NO_VOIDS


def _seams(missing: Runs, shores: Indices) -> Indices:
    """The missing cells with data on two opposite sides, where enough of them are in a row."""
    (height, width), land, found = missing.shape, ~missing, []
    for step in (1, width):
        gaps = shores[missing.has(shores + step)] + step
        found.append(gaps[land.has(gaps + step)])
    cells = np.union1d(*found)
    if not len(cells):
        return cells
    number = _numbered(cells, missing.shape)
    return cells[np.bincount(number)[number] >= min(SHORTEST_SEAM, height - 2, width - 2)]


def _numbered(cells: Indices, shape: tuple[int, ...]) -> Indices:
    runs = Runs.of_cells(cells, shape)
    return np.repeat(runs.regions(diagonal=True), runs.stop - runs.start).astype(np.intp)
