"""The order of cells of equal height, as if each flat leaned the way it drains.

A cell is lower the nearer it is to a way off its flat, so only a closed flat holds a pit. Of two
that are as near, the lower is the one farther from any higher cell, so that neither a level spur
nor the corner of a flat makes a peak. After that it is the one farther from the higher banks.
"""

import numpy as np

from topostore.kernels.compiled import Array, int64, kernel
from topostore.kernels.facets import steepest_facets
from topostore.kernels.flats import measure_flats
from topostore.kernels.lattice import OUTLET, PIT, neighbour_steps

_MOST_STEPS = 63
_DIGIT = _MOST_STEPS + 1
_FARTHEST_EXIT = np.iinfo(np.int32).max // _DIGIT**2


def rank_ties(z: Array, edge: Array, dx: Array, dy: Array, sinks: Array) -> Array:
    """An int32 for each cell of a framed grid: of two equal cells, the smaller is the lower.

    Each of the cells `sinks` that has no lower neighbour becomes the pit of its flat. Linear.
    """
    direction = steepest_facets(z, edge, dx, dy, True)[1]
    sinks = sinks[direction.ravel()[sinks] == PIT]
    direction.ravel()[sinks] = OUTLET
    flats = measure_flats(z, direction)
    tie = np.zeros(z.size, np.int32)
    cells, from_exit = flats.cells, flats.from_exit[flats.cells]
    del flats, direction

    arrays = (z.ravel(), tie, neighbour_steps(z.shape[1]))
    from_higher_ground = _steps_from_higher(*arrays)
    tie[cells] = np.minimum(from_exit, _FARTHEST_EXIT)
    for steps in (_steps_from_higher(*arrays), from_higher_ground):
        tie *= _DIGIT
        tie -= steps
    tie[sinks] = -(_DIGIT**2)
    return tie


@kernel
def _steps_from_higher(z: Array, tier: Array, steps: Array) -> Array:
    """Counted from 1, over cells of equal `z` and `tier`. It is 0 on a level top.

    Only cardinal steps count, since a cell that is above those four neighbours is a peak.
    """
    width = steps[2]
    distance = np.zeros(len(z), np.uint8)
    queue = np.empty(len(z), np.int32)  # pages that are never written cost nothing
    count = at = 0
    for cell in range(width, len(z) - width):
        is_level = is_foot = False
        for beside in (cell + 1, cell + width, cell - 1, cell - width):
            is_equal = z[beside] == z[cell]
            is_level |= is_equal & (tier[beside] == tier[cell])
            is_foot |= (z[beside] > z[cell]) | is_equal & (tier[beside] > tier[cell])
        distance[cell] = is_foot
        queue[count] = cell
        count += is_level & is_foot
    while at < count:
        cell = int64(queue[at])
        at += 1
        for beside in (cell + 1, cell + width, cell - 1, cell - width):
            if z[beside] == z[cell] and tier[beside] == tier[cell] and not distance[beside]:
                distance[beside] = min(distance[cell] + 1, _MOST_STEPS)
                queue[count] = beside
                count += 1
    return distance
