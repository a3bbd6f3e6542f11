"""Thalwegs, and the pits, saddles and confluences between them."""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, int64, kernel
from topostore.kernels.lattice import NONE, opposite
from topostore.kernels.surface.divides import within_basin
from topostore.kernels.surface.lines import Paths
from topostore.kernels.surface.shores import Shores
from topostore.kernels.surface.triangulation import Surface, steepest
from topostore.kernels.surface.ways import AFTER, COUNT, FIRST, SECTOR, turned

# Tables by two sets of directions at a cell, of which the second is those that descend.
_WAYS, _LOWER = np.ogrid[:256, :256]
_LOWER_SECTORS = (_LOWER | turned(_LOWER, 1) & ~_WAYS).astype(np.uint8)
"""By its links: what descends, and the gaps that missing diagonals leave after that."""
_RUN_STARTS = _LOWER_SECTORS & ~turned(_LOWER_SECTORS, 1)
"""By its links: where each run of lower neighbours starts. A saddle has two or more."""
_IS_PASSED = (COUNT[_WAYS] == 2) & (COUNT[_WAYS & _LOWER] == 1)
"""By its thalwegs: whether one runs through it, and no other touches it."""


class Thalwegs(NamedTuple):
    """Thalwegs as they descend. The nodes are `cells`, then the virtual pit of each open shore."""

    paths: Paths
    upper: Array
    """The node at which each starts."""
    lower: Array
    mouth: Array
    """The port at which each ends, or `NONE`."""
    cells: Array
    """The pits, saddles and confluences, in reading order."""
    descents: Array
    """How many thalwegs start at each of `cells`: 0 at a pit, 1 at a confluence."""
    outside: Array
    """For each virtual pit, the port of the lowest cell on its shore."""
    cut: Array
    """The directions in which a thalweg touches each cell of the grid."""


def trace_thalwegs(surface: Surface, shores: Shores, basin: Array) -> Thalwegs:
    """Descend from each lower run round each saddle, as far as a pit, a shore or another thalweg.

    An island with no saddle gets one thalweg from its lowest cell, to collect its water.
    Linear time (Guilbert et al. 2023, section 3.2.2).
    """
    cut = np.zeros(len(surface.z), np.uint8)
    _cut_from_saddles(*surface, basin, cut)
    outside = _lowest_ports(surface, shores)
    _cut_smooth_islands(shores, outside, cut)

    cells = np.flatnonzero(cut != 0)
    ways = cut[cells]
    down = np.take(COUNT, ways & surface.lower[cells])
    is_node = (down != 1) | (np.take(COUNT, ways) != 2)
    cells, descents = cells[is_node], down[is_node].astype(np.int32)
    count = int(descents.sum())
    paths = Paths(np.empty(int(down.sum()) + count, np.int32), np.zeros(count + 1, np.int64))
    _follow(cells, cut, surface.lower, surface.steps, *paths)

    upper = np.repeat(np.arange(len(cells), dtype=np.int32), descents)
    ends = (paths.last_but_one, paths.last)
    return Thalwegs(
        paths, upper, *_ends(surface, shores, cells, outside, *ends), cells, descents, outside, cut
    )


def nodes_below(surface: Surface, shores: Shores, thalwegs: Thalwegs, cells: Array) -> Array:
    """The first node that water meets on its way down from each of `cells`."""
    last_steps = np.empty((2, len(cells)), np.int64)
    if len(cells):
        _descend(*surface, thalwegs.cut, np.ascontiguousarray(cells, np.int64), last_steps)
    return _ends(surface, shores, thalwegs.cells, thalwegs.outside, *last_steps)[0]


def _ends(
    surface: Surface, shores: Shores, cells: Array, outside: Array, last_but_one: Array, last: Array
) -> tuple[Array, Array]:
    """The node and the port, if any, at which these last steps arrive."""
    node = np.searchsorted(cells, last).astype(np.int32)
    port = np.full(len(last), NONE)
    leaves = surface.links[last] == 0
    port[leaves] = shores.port_between(last_but_one[leaves], last[leaves], surface.width)
    node[leaves] = len(cells) + np.searchsorted(shores.ring[outside], shores.ring[port[leaves]])
    return node, port


def _lowest_ports(surface: Surface, shores: Shores) -> Array:
    ports = np.flatnonzero(shores.is_low)
    cell = shores.cell[ports]
    ports = ports[np.lexsort((shores.way[ports], *surface.sort_keys(cell), shores.ring[ports]))]
    return ports[np.diff(shores.ring[ports], prepend=NONE) != 0]


def _cut_smooth_islands(shores: Shores, outside: Array, cut: Array) -> None:
    is_mouth = shores.is_low & (cut[shores.cell] >> shores.way & 1 != 0)
    ports = outside[~np.isin(shores.ring[outside], shores.ring[is_mouth])]
    cut[shores.cell[ports]] = 1 << shores.way[ports]


@kernel
def _cut_from_saddles(
    z: Array,
    tie: Array,
    links: Array,
    lower: Array,
    steps: Array,
    distance: Array,
    width: int,
    basin: Array,
    cut: Array,
) -> None:
    for saddle in range(len(cut)):
        runs = int64(_RUN_STARTS[links[saddle], lower[saddle]])
        if COUNT[runs] < 2:
            continue
        higher = _LOWER_SECTORS[links[saddle], lower[saddle]] ^ 0xFF
        while runs:
            first = FIRST[runs]
            runs &= runs - 1
            stop = AFTER[higher, first]
            cell, ways = saddle, int64(lower[saddle] & SECTOR[first, stop] & ~(1 << stop))
            while ways:
                way = steepest(z, tie, steps, distance, cell // width, cell, ways, -1.0)
                cut[cell] |= 1 << way
                cell += steps[way]
                goes_on = (cut[cell] == 0) & (COUNT[_RUN_STARTS[links[cell], lower[cell]]] == 1)
                ways = within_basin(z, basin, steps, cell, int64(lower[cell]) * goes_on)
                cut[cell] |= (links[cell] != 0) << opposite(way)


@kernel
def _follow(
    nodes: Array, cut: Array, lower: Array, steps: Array, cells: Array, offsets: Array
) -> None:
    count = used = 0
    for node in nodes:
        for way in range(8):
            if not (cut[node] & lower[node]) >> way & 1:
                continue
            cell = node + steps[way]
            cells[used], cells[used + 1] = node, cell
            used += 2
            while _IS_PASSED[cut[cell], lower[cell]]:
                cell += steps[FIRST[cut[cell] & lower[cell]]]
                cells[used] = cell
                used += 1
            count += 1
            offsets[count] = used


@kernel
def _descend(
    z: Array,
    tie: Array,
    links: Array,
    lower: Array,
    steps: Array,
    distance: Array,
    width: int,
    cut: Array,
    starts: Array,
    last_steps: Array,
) -> None:
    for at in range(len(starts)):
        cell = previous = starts[at]
        while links[cell] and (not cut[cell] or _IS_PASSED[cut[cell], lower[cell]]):
            ways = int64(lower[cell] & (cut[cell] if cut[cell] else 0xFF))
            way = steepest(z, tie, steps, distance, cell // width, cell, ways, -1.0)
            previous, cell = cell, cell + steps[way]
        last_steps[0, at], last_steps[1, at] = previous, cell
