"""Ridges, with the hill that each climbs and the dales that it parts.

Thalwegs cut the surface, and so cut each cell that they touch into wedges. A wedge is known by
the direction of the thalweg at which it begins, clockwise. A ridge steps from wedge to wedge,
so it can run along a thalweg but never cross one.

Thalweg `t` has two ends, `2 * t` above and `2 * t + 1` below. One ridge starts in the wedge that
begins at each end: on the right of the descending thalweg above, and on its left below.
"""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, int64, kernel
from topostore.kernels.forest import find
from topostore.kernels.lattice import NONE, opposite
from topostore.kernels.sorting import sorted_with_order, stable_order
from topostore.kernels.surface.divides import along_divide
from topostore.kernels.surface.lines import Paths
from topostore.kernels.surface.shores import Shores
from topostore.kernels.surface.thalwegs import Thalwegs
from topostore.kernels.surface.triangulation import Surface, steepest
from topostore.kernels.surface.ways import AFTER, BEFORE, SECTOR


class Ridges(NamedTuple):
    """Ridges as they climb. A dale is known by its thalweg."""

    paths: Paths
    first: Array
    """The ridge that starts at each thalweg end. All others start at junctions."""
    parent: Array
    """The ridge that carries on upward, or `NONE` at the top of the hill."""
    left: Array
    right: Array
    hill: Array
    summit: Array
    """For each hill, one ridge that ends at its top."""
    summit_ring: Array
    """The shore that is each hill's top, or `NONE` where that is a cell."""


class _Wedges(NamedTuple):
    """For each thalweg end. On a shore, `way` leads from `cell`, beyond it, to the ridge's foot."""

    cell: Array
    way: Array
    next: Array
    """The thalweg end at which the wedge stops."""


def trace_ridges(surface: Surface, shores: Shores, thalwegs: Thalwegs, pull: Array) -> Ridges:
    """Climb from every wedge of every node, as far as a peak, a node or another ridge.

    Each hill's ridges form a tree, so the faces of both graphs follow from the order of the
    branches, with no walk and no geometry. Linear time, but for sorting the ends of the lines
    (Guilbert et al. 2023, section 3.2.2).
    """
    wedges = _wedges(surface, shores, thalwegs)
    paths, first, parent = _climb_all(surface, pull, thalwegs, wedges)
    left, right = _dales(surface.width, wedges, paths, first, parent)
    return Ridges(paths, first, parent, left, right, *_hills(surface, shores, paths, parent))


@kernel
def roots(parent: Array) -> Array:
    """The root above each node of an int32 forest."""
    sets = parent.copy()
    for node in range(len(sets)):
        if sets[node] == NONE:
            sets[node] = node
    for node in range(len(sets)):
        sets[node] = find(sets, node)
    return sets


def _wedges(surface: Surface, shores: Shores, thalwegs: Thalwegs) -> _Wedges:
    paths, width = thalwegs.paths, surface.width
    cell = np.column_stack((paths.first, paths.last)).ravel()
    way = np.column_stack((paths.way_out(width), paths.way_back(width))).ravel()
    node = np.column_stack((thalwegs.upper, thalwegs.lower)).ravel()

    leaving = np.flatnonzero(thalwegs.mouth != NONE)
    leaving = leaving[np.argsort(thalwegs.mouth[leaving])]
    mouths, ends = thalwegs.mouth[leaving], 2 * leaving + 1
    bearing = way.astype(np.int64)
    bearing[ends] = mouths[-1] - mouths  # seen from outside, a shore runs anticlockwise
    clockwise = stable_order(node * (bearing.max() + 1) + bearing)
    starts = np.flatnonzero(np.diff(node[clockwise], prepend=NONE))
    following = np.roll(clockwise, -1)
    following[np.append(starts[1:], len(node)) - 1] = clockwise[starts]
    next_end = np.empty(len(node), np.int32)
    next_end[clockwise] = following

    feet = _highest_ports(surface, shores, mouths)
    cell[ends] = shores.cell[feet] + surface.steps[shores.way[feet]]
    way[ends] = shores.way[feet] ^ 4
    return _Wedges(cell, way, next_end)


def _highest_ports(surface: Surface, shores: Shores, mouths: Array) -> Array:
    """Where a ridge leaves each stretch of shore, the one that ends with each mouth."""
    ports = np.flatnonzero(shores.is_low)
    stretch = shores.neighbour_among(mouths, ports, ahead=True)
    cell = shores.cell[ports]
    order = np.lexsort((ports != mouths[stretch], *surface.sort_keys(cell), stretch))
    return ports[order[np.diff(stretch[order], append=len(mouths)) != 0]]


def _climb_all(
    surface: Surface, pull: Array, thalwegs: Thalwegs, wedges: _Wedges
) -> tuple[Paths, Array, Array]:
    """The ridges, cut at their junctions; the first from each wedge; and their parents."""
    cut = thalwegs.cut
    climbed, joined = np.zeros(len(cut), np.uint8), np.zeros(len(cut), np.uint8)
    climbed[thalwegs.cells] = cut[thalwegs.cells]
    # No wedge is climbed twice. Pages that are never written cost nothing.
    bound = len(cut) + len(thalwegs.paths.cells) + 2 * len(wedges.cell)
    cells, wedge = np.empty(bound, np.int32), np.empty(bound, np.uint8)
    offsets = np.zeros(len(wedges.cell) + 1, np.int64)
    _climb(*surface, pull, cut, wedges.cell, wedges.way, climbed, joined, cells, wedge, offsets)
    cells, wedge = cells[: offsets[-1]], wedge[: offsets[-1]]
    is_junction = (np.take(joined, cells) >> wedge & 1).view(np.bool_)
    del climbed, joined

    is_junction[offsets[:-1]] = is_junction[offsets[1:] - 1] = False
    junctions = np.flatnonzero(is_junction)
    bounds = (np.append(at, junctions) for at in (offsets[:-1], offsets[1:] - 1))
    starts, stops = (np.sort(at, kind="stable") for at in bounds)  # merges two sorted runs
    first = np.flatnonzero(~is_junction[starts])
    parent = _matches(*(8 * cells[at].astype(np.int64) + wedge[at] for at in (starts, stops)))
    parent[surface.links[cells[stops]] == 0] = NONE

    offsets = np.append(0, np.cumsum(stops - starts + 1))
    paths = Paths(np.insert(cells, junctions, cells[junctions]), offsets)
    return paths, first.astype(np.int32), parent


def _matches(keys: Array, wanted: Array) -> Array:
    """The position of each of `wanted` in `keys`, or `NONE`."""
    keys, order = sorted_with_order(keys)
    wanted, place = sorted_with_order(wanted)
    at = np.minimum(np.searchsorted(keys, wanted), len(keys) - 1)
    found = np.empty(len(wanted), np.int32)
    found[place] = np.where(keys[at] == wanted, order[at], NONE)
    return found


@kernel
def _climb(
    z: Array,
    tie: Array,
    links: Array,
    lower: Array,
    steps: Array,
    distance: Array,
    width: int,
    pull: Array,
    cut: Array,
    start_cell: Array,
    start_way: Array,
    climbed: Array,
    joined: Array,
    cells: Array,
    wedges: Array,
    offsets: Array,
) -> None:
    used = 0
    for start in range(len(start_cell)):
        cell, wedge = int64(start_cell[start]), int64(start_way[start])
        cells[used], wedges[used] = cell, wedge
        used += 1
        while True:
            way, is_far_side = wedge, False
            if links[cell]:
                far = int64(AFTER[cut[cell], wedge])
                ways = int64(links[cell] ^ lower[cell]) & SECTOR[wedge, far]
                if not ways:
                    break
                ways = along_divide(z, pull, steps, cell, ways)
                way = steepest(z, tie, steps, distance, cell // width, cell, ways, 1.0)
                is_far_side = (way == far) & (far != wedge)
            cell += steps[way]
            wedge = opposite(way) if is_far_side else int64(BEFORE[cut[cell], opposite(way)])
            cells[used], wedges[used] = cell, wedge
            used += 1
            if not links[cell] or climbed[cell] >> wedge & 1:
                joined[cell] |= 1 << wedge
                break
            climbed[cell] |= 1 << wedge
        offsets[start + 1] = used


def _dales(
    width: int, wedges: _Wedges, paths: Paths, first: Array, parent: Array
) -> tuple[Array, Array]:
    """A ridge has on its left what its leftmost branch has, and so on down to a wedge."""
    count = len(parent)
    way_out = paths.way_out(width)
    branches = np.flatnonzero(parent != NONE)
    # Turns are counted clockwise from the ridge that leaves, in half steps. A ridge that starts
    # at a node is a branch of its own, which lies just past the end of its wedge.
    turn = 2 * ((paths.way_back(width)[branches] - way_out[parent[branches]]) & 7)
    own_turn = 2 * ((wedges.way[wedges.next] - way_out[first]) & 7) + 1
    trunk, turn = np.append(parent[branches], first), np.append(turn, own_turn)
    ranked = (turn.astype(np.int64) << 32) + np.append(branches, first)

    sides = []
    for extreme, end in ((np.maximum, np.arange(len(first))), (np.minimum, wedges.next)):
        best = np.empty(count, np.int64)
        best[trunk] = ranked
        extreme.at(best, trunk, ranked)
        dale = np.empty(count, np.int32)
        dale[first] = end // 2
        sides.append(dale[roots(best.astype(np.int32))])
    return sides[0], sides[1]


def _hills(
    surface: Surface, shores: Shores, paths: Paths, parent: Array
) -> tuple[Array, Array, Array]:
    """Ridges that end at the same peak, or on the same wall, climb the same hill."""
    tops = np.flatnonzero(parent == NONE)
    summit, below = (
        paths.cells[paths.offsets[tops + 1] - back].astype(np.int64) for back in (1, 2)
    )
    ring = np.full(len(tops), NONE, np.int32)
    on_shore = surface.links[summit] == 0
    ports = shores.port_between(below[on_shore], summit[on_shore], surface.width)
    ring[on_shore] = shores.ring[ports]
    summit[on_shore] = len(surface.z) + shores.wall_of(ports)
    _, one, hill_of_top = np.unique(summit, return_index=True, return_inverse=True)
    hill = np.empty(len(parent), np.int32)
    hill[tops] = hill_of_top
    return hill[roots(parent)], tops[one], ring[one]
