"""The rings where the data ends: round each island, and round each hole in it."""

from functools import cached_property

import numpy as np

from topostore.kernels.compiled import Array, int64, kernel
from topostore.kernels.lattice import COL_STEP, EAST, NONE, ROW_STEP, WEST, opposite
from topostore.kernels.surface.triangulation import Surface
from topostore.kernels.surface.ways import AFTER

_PORT, _LOW, _PINCH = 1, 2, 4


class Shores:
    """Every point of every shore, ring by ring, with the land on the right.

    A point is half a step from the centre of `cell` in direction `way`: by turns the middle of
    the cell's side, which is always a port, and a corner, which may be one.
    """

    def __init__(self, surface: Surface) -> None:
        land = surface.links != 0
        beside = np.flatnonzero(land[1:] != land[:-1])
        sides = len(beside) + np.count_nonzero(land[surface.width :] != land[: -surface.width])
        del land
        self.cell, self.ring = np.empty((2, 2 * sides), np.int32)
        self.way, flags = np.empty((2, 2 * sides), np.uint8)
        mesh = (surface.links, surface.lower, surface.steps, np.zeros(len(surface.links), bool))
        self.count = _walk(beside, *mesh, self.cell, self.way, self.ring, flags)
        self.is_port, self.is_low, self.is_pinch = (flags & f != 0 for f in (_PORT, _LOW, _PINCH))
        self.offsets = np.searchsorted(self.ring, np.arange(self.count + 1))
        # A ring is found from the west, so an island's begins on a west side.
        self.is_hole = self.way[self.offsets[:-1]] == EAST
        row, col = np.divmod(self.cell, surface.width)
        self.row = (2 * row + ROW_STEP[self.way]).astype(np.int32)
        self.col = (2 * col + COL_STEP[self.way]).astype(np.int32)

    @cached_property
    def _ports(self) -> tuple[Array, Array]:
        ports = np.flatnonzero(self.is_port)
        keys = position_key(self.row[ports], self.col[ports])
        order = np.argsort(keys)
        return keys[order], ports[order]

    def port_at(self, row: Array, col: Array) -> Array:
        """The port at each position on the lattice of half cells, or `NONE`."""
        keys, ports = self._ports
        wanted = position_key(row, col)
        at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
        return np.where(keys[at] == wanted, ports[at], NONE)

    def port_between(self, cell: Array, other: Array, width: int) -> Array:
        return self.port_at(cell // width + other // width, cell % width + other % width)

    def wall_of(self, ports: Array) -> Array:
        """A number for the wall of each high port. A wall runs from one low port to the next."""
        gates = np.flatnonzero(self.is_low)
        wall = self.offsets[self.ring[ports]]
        has_gate = np.isin(self.ring[ports], self.ring[gates])
        wall[has_gate] = gates[self.neighbour_among(gates, ports[has_gate], ahead=True)]
        return wall

    def neighbour_among(self, marks: Array, points: Array, *, ahead: bool) -> Array:
        """For each point, the position in `marks` of the next mark round its ring, or the last.

        `marks` are sorted points. One on the point itself counts as ahead. Every ring that holds
        one of `points` holds a mark.
        """
        ring = self.ring[points]
        first, stop = (np.searchsorted(marks, self.offsets[ring + end]) for end in (0, 1))
        at = np.searchsorted(marks, points)
        if ahead:
            return np.where(at < stop, at, first)
        return np.where(at > first, at, stop) - 1


def position_key(row: Array, col: Array) -> Array:
    return (row.astype(np.int64) << 32) + col


@kernel
def _walk(
    beside: Array,
    links: Array,
    lower: Array,
    steps: Array,
    walked: Array,
    cells: Array,
    ways: Array,
    rings: Array,
    flags: Array,
) -> int:
    """Follow each ring from the first of its ports in `beside`, the west cells of such pairs."""
    count = used = 0
    for west in beside:
        if walked[west]:
            continue
        start, start_way = (west, EAST) if links[west] else (west + 1, WEST)
        cell, way = start, start_way
        while True:
            cells[used], ways[used], rings[used] = cell, way, count
            flags[used] = _PORT | _LOW * (lower[cell] >> way & 1)
            used += 1
            if way & 3 == 0:  # east or west
                walked[cell - (way == WEST)] = True
            onward = int64(AFTER[links[cell], way])
            next_cell, next_way = cell, onward
            if links[cell + steps[onward]]:
                next_cell = cell + steps[onward]
                next_way = int64(AFTER[links[next_cell], opposite(onward)])
            if way & 1 == 0 and next_way & 1 == 0:
                is_pinch = links[cell + steps[way + 1]] and (onward & 1 or next_cell == cell)
                cells[used], ways[used], rings[used] = cell, way + 1, count
                flags[used] = _PINCH if is_pinch else 0
                used += 1
            cell, way = next_cell, next_way
            if cell == start and way == start_way:
                break
        count += 1
    return count
