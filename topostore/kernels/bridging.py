"""Working heights for voids, which follow the ground around them and dam nothing."""

import heapq

import numpy as np

from topostore.kernels.compiled import Array, int64, kernel
from topostore.kernels.lattice import NONE, neighbour_steps

_VOID_COST = 0.1
"""A guessed metre of rise weighs this much against a measured one."""
_STEP_COST = 1e-3  # metres, so that the way over level ground is short
_MOST_MEASURED_CELLS = 20_000


@kernel
def interpolate(z: Array, width: int, cells: Array) -> Array:
    """A height for each of the sorted `cells`, from the lines that cross its void four ways.

    Short lines count most, so a seam takes the heights on its two sides. Exact on a plane.
    """
    total, weight = np.zeros(len(cells)), np.zeros(len(cells))
    steps, crossed = neighbour_steps(width), np.empty(len(cells), np.int64)
    for way in range(4):
        step, is_done = steps[way], np.zeros(len(cells), np.bool_)
        for first in range(len(cells)):
            count, at, cell = 0, first, cells[first]
            while at < len(cells) and cells[at] == cell and not is_done[at]:
                crossed[count], is_done[at] = at, True
                count, cell = count + 1, cell + step
                at = np.searchsorted(cells, cell)
            start, end, trust = np.float64(z[cells[first] - step]), np.float64(z[cell]), 1.0
            if start != start or end != end:  # It ends outside: the last resort.
                start = end = start if start == start else end
                trust = 1e-12
            for i in range(count if start == start else 0):
                share = trust / ((i + 1) * (count - i) * (1 + (way & 1))) ** 2
                total[crossed[i]] += share * (start + (end - start) * (i + 1) / (count + 1))
                weight[crossed[i]] += share
    return total / weight


@kernel
def breach(z: Array, width: int, is_void: Array, edge: Array, pits: Array) -> None:
    """Find each pit's cheapest way to lower ground, and lower the void cells on it, in place.

    No measured cell changes, so a real depression keeps its real sill. Give the lowest pit first.
    """
    steps = neighbour_steps(width)
    seen_by, came_by = np.zeros(len(z), np.int32), np.zeros(len(z), np.uint8)
    for number in range(1, len(pits) + 1):
        pit = pits[number - 1]
        seen_by[pit], level = number, np.float64(z[pit])
        front, measured, goal = [(0.0, pit)], 0, int64(NONE)
        while front and measured < _MOST_MEASURED_CELLS:
            cost, cell = heapq.heappop(front)
            # A pit of our own making must drain to the very shore.
            is_ashore = is_void[pit] and not is_void[cell]
            if z[cell] < level or edge[cell] or is_ashore:
                goal = cell
                break
            measured += not is_void[cell]
            for way in (0, 2, 4, 6, 1, 3, 5, 7):
                near = cell + steps[way]
                if seen_by[near] == number or z[near] != z[near]:
                    continue
                if is_void[pit] and not is_void[near] and z[near] > level:
                    continue
                seen_by[near], came_by[near] = number, way
                rise = max(z[near] - level, 0.0) * (_VOID_COST if is_void[near] else 1.0)
                heapq.heappush(front, (cost + rise + _STEP_COST, near))
        while goal != NONE and goal != pit:
            goal = _grade(z, steps, is_void, came_by, goal, pit)


@kernel
def _grade(z: Array, steps: Array, is_void: Array, came_by: Array, end: int, pit: int) -> int:
    """Cut the void cells that lead to `end` down to an even slope. Returns the cell before them."""
    start, length = end - steps[came_by[end]], 1
    while is_void[start] and start != pit:
        start, length = start - steps[came_by[start]], length + 1
    cell = end
    for i in range(1, length):
        cell -= steps[came_by[cell]]
        z[cell] = min(z[cell], z[end] + (np.float64(z[start]) - z[end]) * i / length)
    return start
