"""Directions over flats, with no height changed (Barnes, Lehman and Mulla 2014).

Each flat cell steps to the neighbour of lowest potential, which falls toward the flat's exits and
away from higher ground. Following one potential, no two diagonal steps can cross.

Departure: far from higher ground a fixed hash of the position breaks ties. Paths over a lake or a
sea then merge like a river network, where the paper's would run side by side in one-cell strips.
"""

import mmap
from functools import reduce
from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, inlined, int64, kernel
from topostore.kernels.lattice import PIT, neighbour_steps

_REACH_OF_HIGHER_GROUND = 16  # cells
_CARDINALS_FIRST = np.array([0, 2, 4, 6, 1, 3, 5, 7])


class Flats(NamedTuple):
    """Distances are in cells, counted from 1, for the whole grid. They are 0 off the flats."""

    cells: Array
    """The `PIT` cells that have a neighbour of their own height."""
    exits: Array
    """The direction in which each of those leaves its flat, or `PIT`."""
    from_higher: Array
    from_exit: Array
    """On a closed flat, from the pit in its middle."""


def drain_flats(z: Array, candidates: Array, direction: Array) -> None:
    """Give each `PIT` cell a direction, but for one in the middle of each closed flat. Linear."""
    steps = neighbour_steps(z.shape[1])
    _descend(candidates.ravel(), direction.ravel(), steps, *measure_flats(z, direction))


def measure_flats(z: Array, direction: Array) -> Flats:
    """How far each `PIT` cell is from higher ground, and from a level cell that drains."""
    cells = np.flatnonzero(direction == PIT).astype(np.int32)
    steps = neighbour_steps(z.shape[1])
    own = z.ravel()[cells]
    cells = cells[reduce(np.logical_or, (z.ravel()[cells + step] == own for step in steps))]
    flat_direction = direction.ravel()
    # Only the pages that flats touch are ever allocated, where numpy would take huge ones.
    pages = mmap.mmap(-1, 8 * z.size, access=mmap.ACCESS_COPY)
    from_higher, from_exit = np.frombuffer(pages, np.int32).reshape(2, -1)
    exits = _find_rims(z.ravel(), flat_direction, steps, cells, from_higher, from_exit)
    _measure_flats(flat_direction, steps, cells, from_higher, from_exit)
    return Flats(cells, exits, from_higher, from_exit)


@kernel
def _find_rims(
    z: Array, direction: Array, steps: Array, cells: Array, from_higher: Array, from_exit: Array
) -> Array:
    """Mark the cells beside higher ground and beside an exit; return each one's way out, or PIT."""
    exits = np.empty(len(cells), np.uint8)
    for i, cell in enumerate(cells):
        exits[i] = PIT
        for way in _CARDINALS_FIRST:
            neighbour = cell + steps[way]
            if z[neighbour] != z[cell]:
                from_higher[cell] = 1
            elif direction[neighbour] != PIT and exits[i] == PIT:
                from_exit[cell] = 1
                exits[i] = way
    return exits


@kernel
def _spread(direction: Array, steps: Array, distance: Array, queue: Array, count: int) -> int:
    """Measure breadth first from the first `count` cells of `queue`; return how many are met."""
    at = 0
    while at < count:
        cell = queue[at]
        at += 1
        for way in range(8):
            neighbour = cell + steps[way]
            if direction[neighbour] == PIT and distance[neighbour] == 0:
                distance[neighbour] = distance[cell] + 1
                queue[count] = neighbour
                count += 1
    return count


@kernel
def _measure_flats(
    direction: Array, steps: Array, cells: Array, from_higher: Array, from_exit: Array
) -> None:
    queue = np.empty(len(cells), np.int32)
    for distance in (from_higher, from_exit):
        count = 0
        for cell in cells:
            if distance[cell]:
                queue[count] = cell
                count += 1
        _spread(direction, steps, distance, queue, count)
    one = int64(1)
    for cell in cells:
        if from_exit[cell] == 0:
            # A closed flat: find its middle, and measure again from there.
            queue[0], from_exit[cell] = cell, 1
            pit = cell
            for at in range(_spread(direction, steps, from_exit, queue, one)):
                from_exit[queue[at]] = 0
                if from_higher[queue[at]] > from_higher[pit]:
                    pit = queue[at]
            queue[0], from_exit[pit] = pit, 1
            _spread(direction, steps, from_exit, queue, one)


@inlined
def _potential(cell: int, from_higher: Array, from_exit: Array) -> float:
    if 0 < from_higher[cell] <= _REACH_OF_HIGHER_GROUND:
        return 2.0 * from_exit[cell] - from_higher[cell]
    mixed = (cell * 0x2545F491) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    return 2.0 * from_exit[cell] - _REACH_OF_HIGHER_GROUND + mixed / 2.0**32


@kernel
def _descend(
    candidates: Array,
    direction: Array,
    steps: Array,
    cells: Array,
    exits: Array,
    from_higher: Array,
    from_exit: Array,
) -> None:
    for i in range(len(cells)):
        cell, best = int64(cells[i]), int64(exits[i])
        if from_exit[cell] > 1:
            lowest = np.inf
            for way in _CARDINALS_FIRST:
                neighbour = cell + steps[way]
                if from_exit[neighbour]:
                    potential = _potential(int64(neighbour), from_higher, from_exit)
                    if potential < lowest:
                        lowest, best = potential, way
        if best != PIT:
            direction[cell] = best
            candidates[cell] = 1 << best
