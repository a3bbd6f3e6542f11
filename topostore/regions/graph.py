"""Joining units: one spanning tree over the basins of all their outlets. Arrays in, arrays out.

An outlet drains to its steepest lower neighbour in another unit. One that has none lies in a
depression that spans the border, and its water takes the lowest way out, as within a terrain.

Basins are numbered through the region from 1. A cell is `row * ROW + column` on the region's grid.
It uses scipy and not the kernels, because a `drop` joins too, and imports no numba.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.sparse import coo_array
from scipy.sparse.csgraph import breadth_first_order, minimum_spanning_tree

Array = NDArray[Any]

ROW = 1 << 32
OUTSIDE = 0
# Among passes of equal height, the first kind wins.
DOWNHILL, OUT_AT_OUTLET, OVER_EDGE, CARDINAL, DIAGONAL = range(5)
_WAYS = ((0, 1), (1, 1), (1, 0), (1, -1), (0, -1), (-1, -1), (-1, 0), (-1, 1))  # as ESRI's codes

BASIN = np.dtype([("outlet", "i8"), ("area", "f8"), ("is_sink", "?")])
RIM = np.dtype(
    [("cell", "i8"), ("z", "f8"), ("basin", "i8"), ("open_ways", "u1"), ("is_edge", "?")]
)
SADDLE = np.dtype([("z", "f8"), ("basins", "i8", 2), ("cells", "i8", 2), ("kind", "u1")])


class Joins(NamedTuple):
    """For each basin, with `OUTSIDE` first."""

    parent: Array
    """The basin that its water enters."""
    exit: Array
    entry: Array
    total_area: Array


def saddles(z: Any, kind: Any, basins: tuple[Any, Any], cells: tuple[Any, Any]) -> Array:
    made = np.empty(len(cells[0]), SADDLE)
    made["z"], made["kind"] = z, kind
    for side in (0, 1):
        made["basins"][:, side], made["cells"][:, side] = basins[side], cells[side]
    return made


def kind_of_step(first: Array, second: Array) -> Array:
    return np.where(np.isin(np.abs(first - second), (1, ROW)), CARDINAL, DIAGONAL)


def border_saddles(
    rim: Array, beyond: Array, basins: Array, cell_size: tuple[float, float]
) -> tuple[Array, Array]:
    """The ways out of a unit, given the others' rims; and its rim on the region's edge."""
    beyond = beyond[np.argsort(beyond["cell"], kind="stable")]
    cells_beyond = np.append(beyond["cell"], np.iinfo(np.int64).max)  # so every search ends in it
    is_outlet = basins["outlet"][rim["basin"]] == rim["cell"]
    is_exposed = np.zeros(len(rim), bool)
    slope, lowest = np.zeros(len(rim)), np.zeros(len(rim), np.int64)
    found = []
    for way, (down, across) in enumerate(_WAYS):
        own = np.flatnonzero(rim["open_ways"] >> way & 1)
        wanted = rim["cell"][own] + down * ROW + across
        other = np.searchsorted(cells_beyond, wanted)
        is_met = cells_beyond[other] == wanted
        is_exposed[own[~is_met]] = True
        own, other = own[is_met], other[is_met]
        found.append(_between(rim[own], beyond[other], DIAGONAL if way % 2 else CARDINAL))
        distance = np.hypot(across * cell_size[0], down * cell_size[1])
        fall = (rim["z"][own] - beyond["z"][other]) / distance
        is_steeper = fall > slope[own]
        slope[own[is_steeper]], lowest[own[is_steeper]] = fall[is_steeper], other[is_steeper]
    falls = is_outlet & (slope > 0)
    found.append(_between(rim[falls], beyond[lowest[falls]], DOWNHILL))

    is_exposed &= rim["is_edge"]
    edge, kind = rim[is_exposed], np.where(is_outlet[is_exposed], OUT_AT_OUTLET, OVER_EDGE)
    found.append(saddles(edge["z"], kind, (edge["basin"], OUTSIDE), (edge["cell"], edge["cell"])))
    return _lowest_of_each_pair(np.concatenate(found)), edge


def spanning_tree(basins: Array, passes: Array) -> Joins:
    """Lead every basin to the outside, or to a sink, over the lowest passes."""
    sinks = np.flatnonzero(basins["is_sink"])
    pits = basins["outlet"][sinks]
    kept = saddles(-np.inf, OUT_AT_OUTLET, (sinks, OUTSIDE), (pits, pits))
    passes = _lowest_of_each_pair(np.concatenate((kept, passes)))
    ranks = np.arange(1.0, len(passes) + 1)
    graph = coo_array((ranks, passes["basins"].T.astype(np.int32)), shape=(len(basins),) * 2)
    tree = minimum_spanning_tree(graph.tocsr())
    order, parent = breadth_first_order(tree, OUTSIDE, directed=False)
    parent = np.maximum(parent, OUTSIDE)

    used = passes[tree.data.astype(np.int64) - 1]
    exits, entries = basins["outlet"].copy(), basins["outlet"].copy()
    for side in (0, 1):
        leaving = used[parent[used["basins"][:, side]] == used["basins"][:, 1 - side]]
        basin = leaving["basins"][:, side]
        exits[basin], entries[basin] = leaving["cells"][:, side], leaving["cells"][:, 1 - side]

    total = basins["area"].copy()
    for basin in order[:0:-1]:
        total[parent[basin]] += total[basin]
    return Joins(parent, exits, entries, total)


def _between(own: Array, other: Array, kind: int) -> Array:
    z = np.maximum(own["z"], other["z"])
    return saddles(z, kind, (own["basin"], other["basin"]), (own["cell"], other["cell"]))


def _lowest_of_each_pair(passes: Array) -> Array:
    """Lowest first. Ties go by position, so the order in which units were loaded does not count."""
    cells = passes["cells"]
    passes = passes[np.lexsort((cells.max(axis=1), cells.min(axis=1), passes["kind"], passes["z"]))]
    pairs = passes["basins"].min(axis=1) << 32 | passes["basins"].max(axis=1)
    return passes[np.sort(np.unique(pairs, return_index=True)[1])]
