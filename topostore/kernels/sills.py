"""The lowest ground along straight lines, and the levels at which a graph of sills holds water."""

import math

import numpy as np

from topostore.kernels.compiled import Array, in_bands, kernel
from topostore.kernels.forest import kruskal
from topostore.kernels.lattice import NONE


def lowest_cells(z: Array, segments: Array, margin: float) -> Array:
    """The lowest cell that each segment comes within `margin` cells of; `NONE` if none has data.

    `segments` are pairs of framed (column, row). `NONE` indexes the frame, whose height is NaN.
    """
    found = np.full(len(segments), NONE, np.int64)
    in_bands(_lowest_cells, 0, len(found), z, np.ascontiguousarray(segments), 0.5 + margin, found)
    return found


@kernel
def _lowest_cells(
    first: int, stop: int, z: Array, segments: Array, reach: float, found: Array
) -> None:
    rows, width = z.shape
    for at in range(first, stop):
        upper = 1 if segments[at, 1, 1] < segments[at, 0, 1] else 0
        x, y = segments[at, upper, 0], segments[at, upper, 1]
        across, down = segments[at, 1 - upper, 0] - x, segments[at, 1 - upper, 1] - y
        lowest = np.inf
        for row in range(max(math.ceil(y - reach), 0), min(math.floor(y + down + reach) + 1, rows)):
            a, b = x, x + across
            if down > 0:
                a = x + across * max((row - reach - y) / down, 0.0)
                b = x + across * min((row + reach - y) / down, 1.0)
            left, right = math.ceil(min(a, b) - reach), math.floor(max(a, b) + reach)
            for col in range(max(left, 0), min(right + 1, width)):
                if z[row, col] < lowest:
                    lowest, found[at] = z[row, col], row * width + col


def spill_levels(pairs: Array, sills: Array, count: int) -> Array:
    """How high water stands in each of `count` nodes before it reaches node 0; ∞ if it cannot."""
    order = np.argsort(sills, kind="stable")[: np.count_nonzero(sills == sills)]
    merges = kruskal(pairs[order, 0], pairs[order, 1], count)
    return _spill_levels(
        merges.first, merges.second, sills[order[merges.edge]].astype(float), count
    )


@kernel
def _spill_levels(first: Array, second: Array, sills: Array, count: int) -> Array:
    """A component fills to the sill at which it joins the one that holds node 0."""
    drains = np.zeros(count + len(sills), np.bool_)
    drains[0] = True
    for merge in range(len(sills)):
        drains[count + merge] = drains[first[merge]] or drains[second[merge]]
    level = np.full(len(drains), np.inf)
    for merge in range(len(sills) - 1, -1, -1):
        own = sills[merge] if drains[count + merge] else level[count + merge]
        level[first[merge]] = level[second[merge]] = own
    return level[:count]
