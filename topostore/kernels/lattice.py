"""Neighbours and direction codes, which are defined here only.

Grids are framed by NaN (see `Grid`), and a cell is its flat index. Directions count clockwise
from east, so even ones are cardinal and `1 << k` is the ESRI code of direction `k`.
"""

import numpy as np

from topostore.kernels.compiled import Array, inlined, kernel

EAST, SOUTH_EAST, SOUTH, SOUTH_WEST, WEST, NORTH_WEST, NORTH, NORTH_EAST = range(8)
ROW_STEP = np.array([0, 1, 1, 1, 0, -1, -1, -1])
COL_STEP = np.array([1, 1, 0, -1, -1, -1, 0, 1])

# A direction grid holds a direction or one of these.
CULVERT = 8  # flows to a cell that need not be a neighbour
OUTLET = 9  # water leaves the data
PIT = 10
NO_DATA = 11

NONE = -1
"""The one sentinel for a missing cell, parent or index."""


@kernel
def neighbour_steps(width: int) -> Array:
    """What to add to a flat index to move in each direction."""
    steps = np.empty(8, np.int64)
    for k in range(8):
        steps[k] = ROW_STEP[k] * width + COL_STEP[k]
    return steps


@inlined
def opposite(direction: int) -> int:
    return direction ^ 4
