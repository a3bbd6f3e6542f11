"""Walks over a direction grid: receivers, upstream labels, accumulation and reversal."""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, in_bands, inlined, kernel
from topostore.kernels.lattice import CULVERT, NO_DATA, NONE, OUTLET, neighbour_steps
from topostore.kernels.passes import CellPass
from topostore.kernels.sweeps import sweep

UNLABELLED = -2


class Flow(NamedTuple):
    """Where each cell drains to."""

    direction: Array
    """2-D: a direction, `CULVERT`, `OUTLET`, `PIT` or `NO_DATA`."""
    culverts: Array
    """Rows of (cell, receiver), sorted, for every culvert's ends. Read where `CULVERT` stands."""

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        """The first three arguments of `receiver`."""
        return self.direction.ravel(), neighbour_steps(self.direction.shape[1]), self.culverts

    def copy(self) -> "Flow":
        return Flow(self.direction.copy(), self.culverts.copy())

    def receivers(self, cells: Array) -> Array:
        way = self.direction.take(cells)
        steps = np.append(neighbour_steps(self.direction.shape[1]), 0)
        found = np.where(way < CULVERT, cells + steps[np.minimum(way, CULVERT)], NONE)
        rows = np.searchsorted(self.culverts[:, 0], cells[way == CULVERT])
        found[way == CULVERT] = self.culverts[rows, 1]
        return found


@kernel
def _culvert_row(culverts: Array, cell: int) -> int:
    low, high = 0, len(culverts) - 1
    while low < high:
        middle = (low + high) // 2
        if culverts[middle, 0] < cell:
            low = middle + 1
        else:
            high = middle
    return low


@inlined
def receiver(direction: Array, steps: Array, culverts: Array, cell: int) -> int:
    way = direction[cell]
    if way < CULVERT:
        return cell + steps[way]
    return culverts[_culvert_row(culverts, cell), 1] if way == CULVERT else NONE


@CellPass
def label_upstream(flow: Flow, cells: Array, labels: Array, otherwise: int) -> Array:
    """Give every cell the label of the first of `cells` on its way down, else `otherwise`.

    No data is `NONE`. Linear time. Threads may race, but only to write the same value.
    """
    grid = np.full(flow.direction.shape, UNLABELLED, np.int32)
    grid.ravel()[cells] = labels
    in_bands(_label_upstream, 0, len(grid), *flow.arrays, grid.ravel(), len(grid[0]), otherwise)
    return grid


@kernel
def _label_upstream(
    top: int,
    bottom: int,
    direction: Array,
    steps: Array,
    culverts: Array,
    labels: Array,
    width: int,
    otherwise: int,
) -> None:
    path = np.empty(len(labels), np.int32)
    for start in range(top * width, bottom * width):
        cell, length = start, 0
        while cell != NONE and labels[cell] == UNLABELLED:
            path[length] = cell
            length += 1
            cell = receiver(direction, steps, culverts, cell)
        if cell != NONE:
            label = labels[cell]
        else:
            label = NONE if direction[start] == NO_DATA else otherwise
        for at in range(length):
            labels[path[at]] = label


@CellPass
def accumulate(flow: Flow, weight: Array, inflow: tuple[Array, Array] | None = None) -> Array:
    """The row `weight`s of each cell and of all that drains through it; 0 on no data. Linear.

    `inflow` is cells, and what reaches them from elsewhere.
    """
    direction = flow.direction
    waiting = np.ones(direction.shape, np.uint8)
    area = np.zeros(direction.shape)
    in_bands(_start_accumulation, 1, len(direction) - 1, direction, weight, waiting, area)
    if inflow is not None:
        np.add.at(area.ravel(), *inflow)
    # A culvert may lead into another band, so its inlet waits for a second scan of its own.
    culverts = flow.culverts[direction.ravel()[flow.culverts[:, 0]] == CULVERT]
    np.add.at(waiting.ravel(), culverts, 1)
    arrays = (*flow.arrays, waiting.ravel(), area.ravel())
    sweep(_accumulate, direction.shape, *arrays)
    for inlet in culverts[:, 0].tolist():
        _accumulate(inlet, inlet + 1, *arrays)
    return area


@kernel
def _start_accumulation(
    top: int, bottom: int, direction: Array, weight: Array, waiting: Array, area: Array
) -> None:
    for row in range(top, bottom):
        above, here, below = direction[row - 1], direction[row], direction[row + 1]
        counts, own, row_weight = waiting[row], area[row], weight[row]
        for i in range(len(here) - 2):
            count = (here[i] == 0) + (above[i] == 1) + (above[i + 1] == 2) + (above[i + 2] == 3)
            count += (here[i + 2] == 4) + (below[i + 2] == 5) + (below[i + 1] == 6)
            counts[i + 1] += count + (below[i] == 7)
        for col in range(len(here)):
            own[col] = 0.0 if here[col] == NO_DATA else row_weight


@kernel
def _accumulate(
    first: int,
    stop: int,
    direction: Array,
    steps: Array,
    culverts: Array,
    waiting: Array,
    area: Array,
) -> None:
    for start in range(first, stop):
        cell = start
        waiting[cell] -= 1
        while waiting[cell] == 0:
            below = receiver(direction, steps, culverts, cell)
            if below == NONE:
                break
            area[below] += area[cell]
            waiting[below] -= 1
            cell = below


@CellPass
def redirect(
    flow: Flow, cells: Array, targets: Array, through_culvert: Array, ending: int = OUTLET
) -> None:
    """Send each cell to its target, and turn round the path that was below it.

    A cell whose target is `NONE` becomes an `ending`.
    """
    _redirect(*flow.arrays, cells.astype(np.int64), targets.astype(np.int64), through_culvert)
    flow.direction.put(cells[targets == NONE], ending)


@kernel
def _redirect(
    direction: Array,
    steps: Array,
    culverts: Array,
    cells: Array,
    targets: Array,
    through_culvert: Array,
) -> None:
    for i in range(len(cells)):
        cell, target, by_culvert = cells[i], targets[i], through_culvert[i]
        while cell != NONE:
            below = receiver(direction, steps, culverts, cell)
            was_culvert = direction[cell] == CULVERT
            direction[cell] = OUTLET
            if by_culvert:
                direction[cell] = CULVERT
                culverts[_culvert_row(culverts, cell), 1] = target
            elif target != NONE:
                for way in range(8):
                    if cell + steps[way] == target:
                        direction[cell] = way
            cell, target, by_culvert = below, cell, was_culvert
