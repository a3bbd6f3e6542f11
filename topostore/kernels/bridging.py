"""Working heights for voids, which follow the ground around them and dam nothing.

They work on the square blocks of cells near voids, so that the grid need not be in memory. A cell
is its index into `z[block, row, column]`. `beside[block]` is the 3 × 3 blocks around each. The last
block is infinitely high, and stands for all that were left out.
"""

import heapq

import numpy as np

from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.lattice import COL_STEP, NONE, ROW_STEP

_BITS = 5
BLOCK = 1 << _BITS
_VOID_COST = 0.1
"""A guessed metre of rise weighs this much against a measured one."""
_STEP_COST = 1e-3  # metres, so that the way over level ground is short
_MOST_MEASURED_CELLS = 20_000


@inlined
def _neighbour(beside: Array, cell: int, way: int) -> int:
    row, col = (cell >> _BITS) % BLOCK + ROW_STEP[way], cell % BLOCK + COL_STEP[way]
    block = beside[cell >> 2 * _BITS, (row >> _BITS) + 1, (col >> _BITS) + 1]
    return (block * BLOCK + row % BLOCK) * BLOCK + col % BLOCK


@kernel
def interpolate(z: Array, beside: Array, is_void: Array) -> None:
    """Give each void cell a height, in place, from the lines that cross its void four ways.

    Short lines count most, so a seam takes the heights on its two sides. Exact on a plane.
    """
    total, weight = np.zeros(len(z)), np.zeros(len(z))
    for way in range(4):
        for first in range(len(z)):
            before, count, cell = _neighbour(beside, first, way ^ 4), 0, first
            if is_void[before] or not is_void[first]:
                continue
            while is_void[cell]:
                count, cell = count + 1, _neighbour(beside, cell, way)
            start, end, trust, cell = np.float64(z[before]), np.float64(z[cell]), 1.0, first
            if start != start or end != end:  # It ends outside: the last resort.
                start = end = start if start == start else end
                trust = 1e-12
            for i in range(count if start == start else 0):
                share = trust / (float(i + 1) * (count - i) * (1 + (way & 1))) ** 2
                total[cell] += share * (start + (end - start) * (i + 1) / (count + 1))
                weight[cell] += share
                cell = _neighbour(beside, cell, way)
    for cell in range(len(z)):
        if is_void[cell]:
            z[cell] = total[cell] / weight[cell]


@inlined
def _is_on_edge(z: Array, beside: Array, cell: int) -> bool:
    found = False
    for way in range(8):
        found |= np.isnan(z[_neighbour(beside, cell, int64(way))])
    return found


@kernel
def find_pits(z: Array, beside: Array) -> Array:
    """Which cells have eight known neighbours, of which none is lower."""
    is_pit = np.isfinite(z)
    for cell in range(len(z)):
        for way in range(8):
            is_pit[cell] &= z[cell] <= z[_neighbour(beside, cell, int64(way))] < np.inf
    return is_pit


@kernel
def breach(z: Array, beside: Array, is_void: Array, pits: Array) -> None:
    """Find each pit's cheapest way to lower ground, and lower the void cells on it, in place.

    No measured cell changes, so a real depression keeps its real sill. Give the lowest pit first.
    """
    seen_by, came_by = np.zeros(len(z), np.int32), np.zeros(len(z), np.uint8)
    level, first_at_level = -np.inf, 0
    for number in range(1, len(pits) + 1):
        pit = pits[number - 1]
        if z[pit] != level:
            level, first_at_level = np.float64(z[pit]), number
        if seen_by[pit] >= first_at_level and not is_void[pit]:  # One search serves a whole flat.
            continue
        seen_by[pit] = number
        front, measured, goal = [(0.0, pit)], 0, int64(NONE)
        while front and measured < _MOST_MEASURED_CELLS:
            cost, cell = heapq.heappop(front)
            # A pit of our own making must drain to the very shore.
            is_ashore = is_void[pit] and not is_void[cell]
            if z[cell] < level or is_ashore or _is_on_edge(z, beside, cell):
                goal = cell
                break
            measured += not is_void[cell]
            for way in (0, 2, 4, 6, 1, 3, 5, 7):
                near = _neighbour(beside, cell, way)
                if seen_by[near] == number or z[near] == np.inf:
                    continue
                if is_void[pit] and not is_void[near] and z[near] > level:
                    continue
                seen_by[near], came_by[near] = number, way ^ 4
                rise = max(z[near] - level, 0.0) * (_VOID_COST if is_void[near] else 1.0)
                heapq.heappush(front, (cost + rise + _STEP_COST, near))
        while goal != NONE and goal != pit:
            goal = _grade(z, beside, is_void, came_by, goal, pit)


@kernel
def _grade(z: Array, beside: Array, is_void: Array, back: Array, end: int, pit: int) -> int:
    """Cut the void cells that lead to `end` down to an even slope. Returns the cell before them."""
    start, length = _neighbour(beside, end, int64(back[end])), 1
    while is_void[start] and start != pit:
        start, length = _neighbour(beside, start, int64(back[start])), length + 1
    cell = end
    for i in range(1, length):
        cell = _neighbour(beside, cell, int64(back[cell]))
        z[cell] = min(z[cell], z[end] + (np.float64(z[start]) - z[end]) * i / length)
    return start
