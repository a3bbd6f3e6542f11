"""The triangulated surface, closed beyond its shores.

Vertices are cell centres. An edge to a cell without data is a *port*. A low port descends to the
virtual pit. A high port climbs a wall, which is a virtual peak, so no thalweg ever takes it.
"""

from functools import reduce
from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.lattice import (
    NONE,
    NORTH_EAST,
    NORTH_WEST,
    SOUTH_EAST,
    SOUTH_WEST,
    WEST,
    neighbour_steps,
)
from topostore.kernels.surface.ways import FIRST

_LAND, _OUTSIDE, _WALL = 0, 1, 2
_EAST_TO_SOUTH, _WEST_TO_NORTH, _CARDINAL = 0b00000111, 0b01110000, 0b01010101

# A port is steeper than level ground, and less steep than any real slope.
_PORT_SLOPE = 1e-300


class Surface(NamedTuple):
    """Flat, framed arrays. `links` is 0 exactly where there is no data."""

    z: Array
    tie: Array
    """Cells are in order of `z`, then of this, then of reading."""
    links: Array
    """The directions in which each cell has an edge."""
    lower: Array
    """Those of them that descend, in the total order of cells."""
    steps: Array
    distance: Array
    """Ground metres to the neighbour in each direction, for each row."""
    width: int

    def sort_keys(self, cells: Array) -> tuple[Array, Array, Array]:
        """What `np.lexsort` needs to put cells in order, lowest first."""
        return cells, self.tie[cells], self.z[cells]


def triangulate(z: Array, tie: Array, edge: Array, dx: Array, dy: Array) -> Surface:
    """Split each 2×2 block through its lowest corner, counting the outside as lowest of all.

    `z` is framed by NaN, and `edge` marks the cells that water may leave. A cell without data is
    a wall if it is beside any other. A way out among walls is made the lowest of its equals in
    `tie`. Linear time.
    """
    width = z.shape[1]
    z, edge = z.ravel(), edge.ravel()
    steps = neighbour_steps(width)
    ground = np.isnan(z).view(np.uint8)
    shore = _shore_cells(ground, width)
    for step in steps:
        beside = shore[~edge[shore]] + step
        ground[beside[ground[beside] != _LAND]] = _WALL
    ways_out = shore[edge[shore]]
    is_open = reduce(np.logical_or, (ground[ways_out + step] == _OUTSIDE for step in steps))
    gates = ways_out[~is_open]
    tie[gates] = np.iinfo(tie.dtype).min
    lower = np.zeros(z.size, np.uint8)
    _compare_neighbours(z, tie, steps, width, lower)
    links = _inland_links(lower, width)
    _link_shores(shore, ground, steps, links, lower)
    _open_gates(gates, z, ground, steps, links, lower)
    _raise_lone_cells(ways_out, ground, steps, links, lower)
    links *= ground == _LAND
    lower &= links
    diagonal = np.hypot(dx, dy)
    distance = np.column_stack((dx, diagonal, dy, diagonal) * 2)
    return Surface(z, tie, links, lower, steps, distance, width)


def _shore_cells(is_void: Array, width: int) -> Array:
    """The cells with data that have a neighbour without."""
    across = is_void[:-2] | is_void[1:-1]
    across |= is_void[2:]
    around = across[: -2 * width] | across[width:-width]
    around |= across[2 * width :]
    return np.flatnonzero(around > is_void[width + 1 : -width - 1]) + width + 1


@kernel
def _compare_neighbours(z: Array, tie: Array, steps: Array, width: int, lower: Array) -> None:
    """Mark all the lower neighbours with data. One direction at a time makes vector code."""
    for first in range(width + 1, len(z) - width, width):
        here, own_tie, marks = z[first:], tie[first:], lower[first:]
        for way in range(8):
            step, bit = steps[way], 1 << way
            there, other_tie = z[first + step :], tie[first + step :]
            for at in range(width - 2):
                wins_tie = (other_tie[at] < own_tie[at]) | (other_tie[at] == own_tie[at]) & (
                    step < 0
                )
                marks[at] |= bit * ((there[at] < here[at]) | (there[at] == here[at]) & wins_tie)


def _inland_links(lower: Array, width: int) -> Array:
    """A block's diagonal falls if its north-west or its south-east corner is the lowest."""
    falls = lower[: -width - 1] & _EAST_TO_SOUTH == 0
    falls |= lower[width + 1 :] & _WEST_TO_NORTH == 0
    links = np.full(len(lower), _CARDINAL, np.uint8)
    for way, corner in ((SOUTH_EAST, 0), (NORTH_WEST, width + 1)):
        links[corner:][: len(falls)] |= falls * np.uint8(1 << way)
    rises = np.logical_not(falls, out=falls)
    for way, corner in ((SOUTH_WEST, 1), (NORTH_EAST, width)):
        links[corner:][: len(rises)] |= rises * np.uint8(1 << way)
    return links


@kernel
def _link_shores(shore: Array, ground: Array, steps: Array, links: Array, lower: Array) -> None:
    """Add the low ports, and settle the diagonals of the blocks that lack a corner."""
    for cell in shore:
        for way in range(8):
            across = ground[cell + steps[way]]
            lower[cell] |= (across == _OUTSIDE) << way
            beside = ground[cell + steps[way - 1]] | ground[cell + steps[(way + 1) & 7]]
            if way & 1 and across | beside != _LAND:
                is_port = (across == _OUTSIDE) & (beside & _OUTSIDE == 0)
                passes_wall = (across == _LAND) & (beside & _WALL != 0)
                links[cell] = links[cell] & ~(1 << way) | (is_port | passes_wall) << way


@kernel
def _raise_lone_cells(
    cells: Array, ground: Array, steps: Array, links: Array, lower: Array
) -> None:
    """Give a cell that has only low ports a high one to climb."""
    for cell in cells:
        is_lone = lower[cell] & links[cell] == links[cell]
        for way in range(8):
            is_lone &= (ground[cell + steps[way]] != _LAND) | (links[cell] >> way & 1 == 0)
        if is_lone:
            lower[cell] &= ~(1 << WEST)


@kernel
def _open_gates(
    gates: Array, z: Array, ground: Array, steps: Array, links: Array, lower: Array
) -> None:
    """Give each way out among walls a low port, in a wall that has no lower ground beside it."""
    for cell in gates:
        gate = NONE
        for way in (7, 5, 3, 1, 6, 4, 2, 0):
            is_lowest = ground[cell + steps[way]] == _WALL
            reach = 2 - (way & 1)  # to the neighbours that are beside the same piece of wall
            for turn in range(-reach, reach + 1):
                is_lowest &= not z[cell + steps[(way + turn) & 7]] < z[cell]
            gate = way if is_lowest else gate
        if gate == NONE:
            continue
        links[cell] |= 1 << gate
        lower[cell] |= 1 << gate
        if gate & 1:  # the gate takes the place of the diagonal that it crosses
            links[cell + steps[gate - 1]] &= ~(1 << ((gate + 2) & 7))
            links[cell + steps[(gate + 1) & 7]] &= ~(1 << ((gate - 2) & 7))


@inlined
def steepest(
    z: Array, tie: Array, steps: Array, distance: Array, row: int, cell: int, ways: int, sign: float
) -> int:
    """The steepest of `ways`: down if `sign` is -1, up if 1. The order of cells breaks ties."""
    best, best_slope = NONE, -1.0
    while ways:
        way = int64(FIRST[ways])
        ways &= ways - 1
        rise = np.float64(z[cell + steps[way]]) - z[cell]
        slope = sign * rise / distance[row, way] if rise == rise else _PORT_SLOPE
        is_best = slope > best_slope
        if slope == best_slope:
            lead = int64(tie[cell + steps[way]]) - tie[cell + steps[best]]
            is_best = sign * (lead if lead else steps[way] - steps[best]) > 0
        best = way if is_best else best
        best_slope = slope if is_best else best_slope
    return best
