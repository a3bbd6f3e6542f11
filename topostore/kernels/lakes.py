"""Fill, spill and merge: where water rests in a depression hierarchy (Barnes et al. 2020, 6.5).

Depressions are numbered depth first, with `NONE` for no parent. The result does not depend on
the order in which water is poured, so a union-find can skip whatever is full already.
"""

import numpy as np

from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.forest import find
from topostore.kernels.lattice import NONE, neighbour_steps


@kernel
def pour(
    parent: Array, last: Array, onward: Array, room: Array, inflow: Array
) -> tuple[Array, Array]:
    """The water that each depression holds above its children, and whether it has filled.

    `room` is what it can hold there, and `onward` is where it overflows: a leaf, or one of the
    entries that follow the depressions in `room`, whose room is infinite. A depression whose
    sibling is full overflows into their parent. Near-linear time.
    """
    held = np.zeros(len(room))
    first_open = np.arange(len(room))
    for leaf in range(len(inflow)):
        water, node = inflow[leaf], int64(leaf)
        while water > 0:
            node = find(first_open, node)
            space = max(room[node] - held[node], 0.0)
            if water < space:
                held[node] += water
                break
            water -= space
            held[node] = room[node]
            first_open[node] = onward[node]
            above = parent[node]
            if above != NONE:
                sibling = last[node] + 1 if node == above + 1 else above + 1
                if first_open[sibling] != sibling:
                    first_open[node] = above
    return held, first_open != np.arange(len(room))


@inlined
def _wet(cell: int, lake: int, labels: Array, cells: Array, count: int) -> int:
    labels[cell] = lake
    cells[count] = cell
    return count + 1


@inlined
def _cells_below(
    z: Array, steps: Array, passes: Array, level: float, lake: int, labels: Array, cells: Array
) -> int:
    """Label and list what is below `level` and joined to `cells[0]`. Returns their count."""
    at, count = 0, _wet(int64(cells[0]), lake, labels, cells, 0)
    while at < count:
        cell = int64(cells[at])
        at += 1
        for step in steps:
            if z[cell + step] < level and labels[cell + step] == NONE:
                count = _wet(cell + step, lake, labels, cells, count)
        row = np.searchsorted(passes, cell << 32)
        while row < len(passes) and passes[row] >> 32 == cell:
            beyond = passes[row] & 0xFFFFFFFF
            if z[beyond] < level and labels[beyond] == NONE:
                count = _wet(beyond, lake, labels, cells, count)
            row += 1
    return count


def spread_lakes(
    z: Array, cell_area: Array, culverts: Array, pits: Array, spill_z: Array, volume: Array
) -> tuple[Array, Array, Array]:
    """Each cell's lake or `NONE`, and each lake's level and area. Linear in the depressions' cells.

    Lakes lie in depressions that are not nested in each other. `culverts` are pairs of cells, and
    a `volume` is infinite where the depression is full.
    """
    labels = np.full(z.shape, NONE, np.int32)
    first, second = culverts.astype(np.int64).T
    passes = np.sort(np.append(first << 32 | second, second << 32 | first))
    level, area = spill_z.copy(), np.zeros(len(pits))
    _spread(z.ravel(), z.shape[1], cell_area, passes, pits, volume, labels.ravel(), level, area)
    return labels, level, area


@kernel
def _spread(
    z: Array,
    width: int,
    cell_area: Array,
    passes: Array,
    pits: Array,
    volume: Array,
    labels: Array,
    level: Array,
    area: Array,
) -> None:
    steps = neighbour_steps(width)
    cells = np.empty(len(z), np.int32)
    for lake in range(len(pits)):
        cells[0] = pits[lake]
        floor = np.float64(z[pits[lake]])
        count = _cells_below(z, steps, passes, level[lake], lake, labels, cells)
        # Newton's method from above: spread the water over the wet cells, and drop the dry ones.
        wet = NONE
        while wet != count:
            wet, surface, ground = count, 0.0, 0.0
            for at in range(wet):
                surface += cell_area[cells[at] // width]
                ground += cell_area[cells[at] // width] * (z[cells[at]] - floor)
            level[lake] = min(level[lake], floor + (volume[lake] + ground) / surface)
            area[lake] = surface
            count = 1
            for at in range(1, wet):
                if z[cells[at]] < level[lake]:
                    cells[count] = cells[at]
                    count += 1
                else:
                    labels[cells[at]] = NONE
