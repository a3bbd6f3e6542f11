"""D8-LTD: the least transverse deviation along each path (Orlandini and Moretti 2009).

The paper sorts the cells by height. Here a cell is decided as soon as every cell that has it as
a candidate is, which gives the same result in linear time.

Departure: where the steepest direction lies on a facet's edge, and on flats, the slopeline
follows that edge and passes its deviation on unchanged. So no step climbs or crosses another.
"""

import math
from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, in_bands, inlined, int64, kernel
from topostore.kernels.facets import CARDINALS, DIAGONALS, FIRST_DIRECTION
from topostore.kernels.lattice import neighbour_steps
from topostore.kernels.sweeps import release, sweep


def count_waits(candidates: Array) -> Array:
    """What each cell waits for in a sweep: the neighbours that have it as a candidate, and 1."""
    waiting = np.ones(candidates.shape, np.uint8)
    in_bands(_count_waits, 1, len(candidates) - 1, candidates, waiting)
    return waiting.ravel()


@kernel
def _count_waits(top: int, bottom: int, candidates: Array, waiting: Array) -> None:
    for row in range(top, bottom):
        above, here, below = candidates[row - 1], candidates[row], candidates[row + 1]
        counts = waiting[row]
        for i in range(len(here) - 2):
            count = (here[i] & 1) + (above[i] >> 1 & 1) + (above[i + 1] >> 2 & 1)
            count += (above[i + 2] >> 3 & 1) + (here[i + 2] >> 4 & 1) + (below[i + 2] >> 5 & 1)
            counts[i + 1] = 1 + count + (below[i + 1] >> 6 & 1) + (below[i] >> 7)


class Sweep(NamedTuple):
    """How far the settling of directions has come, for each cell."""

    waiting: Array
    donors: Array
    """A bit for each direction from which a settled cell drains to it."""
    outflow: Array
    """Of a settled cell: the area that leaves it, and that times its deviation (equation 9)."""

    @classmethod
    def start(cls, waiting: Array) -> "Sweep":
        return cls(waiting, np.zeros(len(waiting), np.uint8), np.zeros((len(waiting), 2)))


def least_transverse_deviation(
    z: Array,
    dx: Array,
    dy: Array,
    weight: Array,
    candidates: Array,
    direction: Array,
    state: Sweep | None = None,
) -> None:
    """Settle `direction` for each cell with two candidates that waits for nothing else."""
    state = state or Sweep.start(count_waits(candidates))
    grids = (z.ravel(), candidates.ravel(), direction.ravel())
    sweep(_least_transverse_deviation, z.shape, *grids, *state, dx, dy, weight)


@inlined
def transverse_deviations(
    centre: float, side: float, corner: float, along: float, across: float
) -> tuple[float, float]:
    """How far a facet's cardinal and diagonal neighbours lie from its line of steepest descent.

    `along` is the length of the facet's cardinal edge and `across` that of its far side.
    """
    s1, s2 = (centre - side) * across, (side - corner) * along
    scale = 1 / math.sqrt(s1 * s1 + s2 * s2)
    return along * s2 * scale, (across * s1 - along * s2) * scale


@kernel
def _least_transverse_deviation(
    first: int,
    stop: int,
    z: Array,
    candidates: Array,
    direction: Array,
    waiting: Array,
    donors: Array,
    outflow: Array,
    dx: Array,
    dy: Array,
    weight: Array,
) -> None:
    width = len(z) // len(weight)
    steps = neighbour_steps(width)
    ready = np.empty(len(z), np.int32)
    for start in range(first, stop):
        waiting[start] -= 1
        if waiting[start]:
            continue
        cell, depth = start, 0
        while True:
            bits = candidates[cell]
            if bits:
                row = np.uint32(cell) // np.uint32(width)
                # Summed round the cell, so that the order of the sweep decides no last bit.
                area, moment, unread = 0.0, 0.0, int64(donors[cell])
                while unread:
                    donor = cell + steps[FIRST_DIRECTION[unread]]
                    area, moment = area + outflow[donor, 0], moment + outflow[donor, 1]
                    unread &= unread - 1
                deviation = moment / area if area > 0 else 0.0
                way = int64(FIRST_DIRECTION[bits])
                if bits & CARDINALS and bits & DIAGONALS:
                    side = int64(FIRST_DIRECTION[bits & CARDINALS])
                    corner = int64(FIRST_DIRECTION[bits & DIAGONALS])
                    to_side, to_corner = transverse_deviations(
                        np.float64(z[cell]),
                        np.float64(z[cell + steps[side]]),
                        np.float64(z[cell + steps[corner]]),
                        dy[row] if side & 2 else dx[row],
                        dx[row] if side & 2 else dy[row],
                    )
                    sign = 1.0 if (side - corner) & 7 == 1 else -1.0
                    by_side, by_corner = deviation + sign * to_side, deviation - sign * to_corner
                    takes_side = abs(by_side) <= abs(by_corner)
                    deviation = by_side if takes_side else by_corner
                    way = side if takes_side else corner
                    direction[cell] = way
                    depth = release(waiting, ready, depth, cell + steps[side + corner - way])
                receiver = cell + steps[way]
                area += weight[row]
                outflow[cell, 0], outflow[cell, 1] = area, area * deviation
                donors[receiver] |= 1 << (way ^ 4)
                depth = release(waiting, ready, depth, receiver)
            if depth == 0:
                break
            depth -= 1
            cell = int64(ready[depth])
