"""The lowest pass between each two neighbouring pit basins (Barnes, Callaghan and Wickert 2020).

A pass joins two of the eight neighbours, at the height of the higher. A cell on the edge of the
data is a pass to the outside at its own height, and a culvert is one between its ends.

Among equal passes the edge wins, then a cardinal one. A diagonal pass that would cross a slopeline
or another pass has cardinal ones as low beside it, so no spanning tree ever takes it.
"""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, in_bands, inlined, int64, kernel
from topostore.kernels.lattice import NONE, neighbour_steps
from topostore.kernels.passes import CellPass
from topostore.kernels.sorting import lexical_order

OUTSIDE = 0
"""The basin of all cells that drain to an outlet. Pit basins count from 1."""

OVER_EDGE, CARDINAL, DIAGONAL, THROUGH_CULVERT = range(4)


class Saddles(NamedTuple):
    """Sorted by height, then kind, then position."""

    z: Array
    kind: Array
    cells: Array
    """(count, 2): the cell on either side. The second is `NONE` over the edge."""
    basins: Array
    """(count, 2): their basins."""


def find_saddles(z: Array, edge: Array, basin: Array, basin_count: int, culverts: Array) -> Saddles:
    """`culverts` holds pairs of cells. One pass over the grid, and a sort of the saddles."""
    through = np.column_stack((culverts, np.full(len(culverts), THROUGH_CULVERT)))
    passes = np.concatenate([*lowest_passes(z, edge, basin, basin_count), through])
    cells, kind = passes[:, :2].copy(), passes[:, 2].astype(np.uint8)
    del passes
    # NONE indexes the frame's last cell, which has no height and no basin.
    height = np.fmax(*z.take(cells).T).astype(np.float64)
    basins = np.maximum(basin.take(cells), OUTSIDE)
    order = lexical_order(np.unique(height, return_inverse=True)[1] << 2 | kind, *cells.T)
    low, high = np.minimum(*basins.T)[order], np.maximum(*basins.T)[order]
    _, lowest = np.unique(low.astype(np.int64) << 32 | high, return_index=True)
    order = order[np.sort(lowest[(low != high)[lowest]])]
    return Saddles(height[order], kind[order], cells[order], basins[order])


@CellPass
def lowest_passes(z: Array, edge: Array, basin: Array, basin_count: int) -> list[Array]:
    """Arrays of rows (cell, cell, kind), among which is the lowest for each pair of basins."""
    grids = (z.ravel(), edge.ravel(), basin.ravel(), z.shape[1])
    return in_bands(_lowest_passes, 1, len(z) - 1, *grids, basin_count)


@inlined
def _entry_for(slots: Array, pairs: Array, pair: int, count: int) -> int:
    """The entry of an open-addressed hash table that holds `pair`; `count` if it is new."""
    mask = len(slots) - 1
    slot = (pair * 0x2545F4914F6CDD1D >> 30) & mask
    while slots[slot] and pairs[slots[slot] - 1] != pair:
        slot = (slot + 1) & mask
    if not slots[slot]:
        slots[slot] = count + 1
        pairs[count] = pair
    return slots[slot] - 1


@kernel
def _lowest_passes(
    top: int, bottom: int, z: Array, edge: Array, basin: Array, width: int, basin_count: int
) -> Array:
    """Rows of (cell, cell, kind)."""
    # Basins that meet at most four to a corner have under 4 pairs each, and 1 with the outside.
    most = 5 * basin_count
    size = 16
    while size < 1.3 * most:
        size *= 2
    slots = np.zeros(size, np.int32)
    pairs, heights = np.empty(most, np.int64), np.empty(most, np.float64)
    passes = np.empty((most, 3), np.int64)
    steps = neighbour_steps(width)
    count, last_pair, entry = 0, NONE, 0
    for cell in range(top * width, bottom * width):
        own = int64(basin[cell])
        if own == NONE:
            continue
        differences = (basin[cell + 1] ^ own) | (basin[cell + width] ^ own)
        differences |= (basin[cell + width + 1] ^ own) | (basin[cell + width - 1] ^ own)
        if not (differences | edge[cell]):
            continue
        for way in range(0 - edge[cell], 4):
            neighbour, other, kind, height = NONE, OUTSIDE, OVER_EDGE, z[cell]
            if way >= 0:
                neighbour = cell + steps[way]
                other, kind = basin[neighbour], CARDINAL + (way & 1)
                height = max(height, z[neighbour])
            if other == own or other == NONE:
                continue
            pair = min(own, other) << 32 | max(own, other)
            if pair != last_pair:
                last_pair, entry = pair, _entry_for(slots, pairs, pair, count)
            if entry == count:
                count += 1
            elif height > heights[entry] or (height == heights[entry] and kind >= passes[entry, 2]):
                continue
            heights[entry] = height
            passes[entry, 0], passes[entry, 1], passes[entry, 2] = cell, neighbour, kind
    return passes[:count]
