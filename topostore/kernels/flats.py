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
from topostore.kernels.lattice import COL_STEP, NONE, PIT, ROW_STEP, neighbour_steps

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

    middles: Array
    """For each of `cells` on a flat that may go on beyond the grid, the middle of its part here."""


class Beyond(NamedTuple):
    """What a part of a grid knows of the rest."""

    is_own: Array
    """For each cell. The others only carry distances."""
    cells: Array
    from_higher: Array
    """For each of `cells`; 0 where it is not known."""
    from_exit: Array


def drain_flats(z: Array, candidates: Array, direction: Array) -> None:
    """Give each `PIT` cell a direction, but for one in the middle of each closed flat. Linear."""
    descend(candidates, direction, measure_flats(z, direction), 0, z.shape[1])


def descend(candidates: Array, direction: Array, flats: Flats, origin: int, width: int) -> None:
    """The arrays' first cell is the cell `origin` of a grid of `width` columns."""
    steps = neighbour_steps(direction.shape[1])
    _descend(candidates.ravel(), direction.ravel(), steps, origin, width, *flats[:4])


def measure_flats(z: Array, direction: Array, beyond: Beyond | None = None) -> Flats:
    """How far each `PIT` cell is from higher ground, and from a level cell that drains."""
    cells = np.flatnonzero(direction == PIT).astype(np.int32)
    steps = neighbour_steps(z.shape[1])
    own = z.ravel()[cells]
    cells = cells[reduce(np.logical_or, (z.ravel()[cells + step] == own for step in steps))]
    # Only the pages that flats touch are ever allocated, where numpy would take huge ones.
    pages = mmap.mmap(-1, 8 * z.size, access=mmap.ACCESS_COPY)
    from_higher, from_exit = np.frombuffer(pages, np.int32).reshape(2, -1)
    exits, is_below_higher = _find_rims(z.ravel(), direction.ravel(), steps, cells)
    is_shared = ~beyond.is_own.take(cells) if beyond else np.zeros(len(cells), bool)
    exits[is_shared] = PIT
    walk = direction.ravel(), steps, np.empty(len(cells), np.int32)

    def spread(distance: Array, nearest: Array, known: Array | None = None) -> None:
        seeds, starts = nearest, np.ones(len(nearest), np.int32)
        if beyond and known is not None:
            order = np.argsort(known)[np.count_nonzero(known == 0) :]
            seeds, starts = np.append(seeds, beyond.cells[order]), np.append(starts, known[order])
        _spread(*walk, distance, seeds.astype(np.int32), starts.astype(np.int32))

    spread(from_higher, cells[is_below_higher], beyond.from_higher if beyond else None)
    spread(from_exit, cells[exits != PIT], beyond.from_exit if beyond else None)
    middles = _find_middles(*walk, cells, from_higher, from_exit)
    is_open = np.isin(middles, middles[is_shared])
    spread(from_exit, cells[(cells == middles) & ~is_open])
    return Flats(cells, exits, from_higher, from_exit, np.where(is_open, middles, NONE))


@kernel
def _find_rims(z: Array, direction: Array, steps: Array, cells: Array) -> tuple[Array, Array]:
    """Each cell's way out, or `PIT`; and whether it lies beside higher ground."""
    exits, is_below_higher = np.empty(len(cells), np.uint8), np.zeros(len(cells), np.bool_)
    for i, cell in enumerate(cells):
        exits[i] = PIT
        for way in _CARDINALS_FIRST:
            neighbour = cell + steps[way]
            if z[neighbour] != z[cell]:
                is_below_higher[i] = True
            elif direction[neighbour] != PIT and exits[i] == PIT:
                exits[i] = way
    return exits, is_below_higher


@kernel
def _spread(
    direction: Array, steps: Array, queue: Array, distance: Array, seeds: Array, starts: Array
) -> int:
    """Measure breadth first from `seeds`, whose distances `starts` rise. Counts the cells met."""
    at = count = seed = 0
    while at < count or seed < len(seeds):
        if seed < len(seeds) and (at == count or starts[seed] <= distance[queue[at]] + 1):
            if distance[seeds[seed]] == 0:
                distance[seeds[seed]], queue[count] = starts[seed], seeds[seed]
                count += 1
            seed += 1
            continue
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
def _find_middles(
    direction: Array, steps: Array, queue: Array, cells: Array, from_higher: Array, from_exit: Array
) -> Array:
    """For each cell of a closed flat, the first of the flat's cells farthest from higher ground."""
    middles, one = np.full(len(cells), NONE, np.int32), np.ones(1, np.int32)
    for i, middle in enumerate(cells):
        if from_exit[middle] == 0:
            met = queue[: _spread(direction, steps, queue, from_exit, cells[i : i + 1], one)]
            for cell in met:
                if (from_higher[cell], -cell) > (from_higher[middle], -middle):
                    middle = cell
            for cell in met:
                from_exit[cell] = -middle
    for i, cell in enumerate(cells):
        if from_exit[cell] < 0:
            middles[i], from_exit[cell] = -from_exit[cell], 0
    return middles


@inlined
def _potential(cell: int, place: int, from_higher: Array, from_exit: Array) -> float:
    if 0 < from_higher[cell] <= _REACH_OF_HIGHER_GROUND:
        return 2.0 * from_exit[cell] - from_higher[cell]
    mixed = (place * 0x2545F491) & 0xFFFFFFFF
    mixed = ((mixed ^ (mixed >> 15)) * 0x2C1B3C6D) & 0xFFFFFFFF
    return 2.0 * from_exit[cell] - _REACH_OF_HIGHER_GROUND + mixed / 2.0**32


@kernel
def _descend(
    candidates: Array,
    direction: Array,
    steps: Array,
    origin: int,
    width: int,
    cells: Array,
    exits: Array,
    from_higher: Array,
    from_exit: Array,
) -> None:
    for i in range(len(cells)):
        cell, best = int64(cells[i]), int64(exits[i])
        if from_exit[cell] > 1:
            lowest, place = np.inf, origin + cell // steps[2] * width + cell % steps[2]
            for way in _CARDINALS_FIRST:
                neighbour = cell + steps[way]
                if from_exit[neighbour]:
                    there = place + ROW_STEP[way] * width + COL_STEP[way]
                    potential = _potential(int64(neighbour), there, from_higher, from_exit)
                    if potential < lowest:
                        lowest, best = potential, way
        if best != PIT:
            direction[cell] = best
            candidates[cell] = 1 << best
