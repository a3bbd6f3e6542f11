"""The Horton order of every cell of a direction grid without culverts."""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, in_bands, inlined, kernel
from topostore.kernels.lattice import CULVERT, NO_DATA, neighbour_steps
from topostore.kernels.slopelines import count_waits

SOURCE = 8
"""In `main_donor`, a cell that nothing drains into."""


class Streams(NamedTuple):
    """At a junction, a stream goes on up the branch of higher order, then of more cells."""

    order: Array
    """The Strahler order at the mouth of the cell's stream; 0 on no data."""
    main_donor: Array
    """The direction in which the cell's stream enters it, or `SOURCE`."""
    cell_count: Array
    """The cells that drain through it, itself included."""

    def upstream(self, mouth: int) -> Array:
        """The cells of the stream above `mouth`, from its source down."""
        donor, steps = self.main_donor.ravel(), neighbour_steps(self.order.shape[1])
        cells = [mouth]
        while donor[cells[-1]] != SOURCE:
            cells.append(cells[-1] - steps[donor[cells[-1]]])
        return np.array(cells[::-1])


def horton_streams(direction: Array, bits: Array) -> Streams:
    """`bits` is `1 << direction` where that leads to a neighbour, else 0. Linear time."""
    order, meeting = np.zeros((2, *direction.shape), np.uint8)
    main_donor = np.full(direction.shape, SOURCE, np.uint8)
    cell_count = np.ones(direction.shape, np.int32)
    steps = neighbour_steps(direction.shape[1])
    grids = (direction.ravel(), order.ravel(), main_donor.ravel())
    _strahler(steps, *grids, count_waits(bits), meeting.ravel(), cell_count.ravel())
    in_bands(_extend_to_sources, 0, len(direction), direction.shape[1], steps, *grids)
    return Streams(order, main_donor, cell_count)


@kernel
def _strahler(
    steps: Array,
    direction: Array,
    order: Array,
    main_donor: Array,
    waiting: Array,
    meeting: Array,
    cell_count: Array,
) -> None:
    """Until a cell is done, `order` is its donors' highest, and `meeting` says two have it."""
    for start in range(len(direction)):
        cell = start
        waiting[cell] -= 1
        while waiting[cell] == 0 and direction[cell] != NO_DATA:
            own = max(order[cell] + meeting[cell], 1)
            order[cell], way = own, direction[cell]
            if way >= CULVERT:
                break
            below = cell + steps[way]
            if own > order[below]:
                order[below], meeting[below], main_donor[below] = own, 0, way
            elif own == order[below]:
                meeting[below] = 1
                if cell_count[cell] > cell_count[below - steps[main_donor[below]]]:
                    main_donor[below] = way
            cell_count[below] += cell_count[cell]
            waiting[below] -= 1
            cell = below


@inlined
def _is_mouth(steps: Array, direction: Array, main_donor: Array, cell: int) -> bool:
    way = direction[cell]
    return bool(way >= CULVERT or main_donor[cell + steps[way]] != way)


@kernel
def _extend_to_sources(
    top: int,
    bottom: int,
    width: int,
    steps: Array,
    direction: Array,
    order: Array,
    main_donor: Array,
) -> None:
    """Each stream has one mouth, so no two threads write the same cell."""
    for mouth in range(top * width, bottom * width):
        if order[mouth] > 1 and _is_mouth(steps, direction, main_donor, mouth):
            cell = mouth
            while main_donor[cell] != SOURCE:
                cell -= steps[main_donor[cell]]
                order[cell] = order[mouth]
