"""Where runoff comes to rest in the depression hierarchy. No cell is needed for that."""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array
from topostore.kernels.folds import gather
from topostore.kernels.forest import subtree_sums
from topostore.kernels.lakes import pour
from topostore.kernels.lattice import NONE
from topostore.store.reading.products import Hierarchy


class Lakes(NamedTuple):
    """Larger volumes first."""

    depression: Array
    volume: Array
    is_full: Array
    spill_volume: Array

    def only(self, chosen: Array) -> "Lakes":
        return Lakes(*(column[chosen] for column in self))


class Rest(NamedTuple):
    lakes: Lakes
    outflow_volume: float
    """Of the inflow, what leaves the data."""
    sink_volume: float


def settle(hierarchy: Hierarchy, inflow: Array) -> Rest:
    """`inflow` is the m³ that drain straight to each depression."""
    parent, count, room = hierarchy.parent, len(hierarchy.parent), _room(hierarchy)
    outside, underground = count, count + 1
    onward = np.where(hierarchy.spills_into == NONE, outside, hierarchy.spills_into)
    onward[hierarchy.is_sink] = underground
    water, has_filled = pour(parent, hierarchy.last, onward, np.append(room, [np.inf] * 2), inflow)

    held = water[:count]
    wet = _outermost(np.flatnonzero(held > 0), hierarchy.last)
    is_full = held[wet] >= room[wet]
    volume = np.where(is_full, hierarchy.volume[wet], subtree_sums(parent, held)[wet])
    spilled = _spills(hierarchy, inflow, held, has_filled[:count], wet)
    lakes = Lakes(wet, volume, is_full, spilled).only(np.argsort(-volume, kind="stable"))
    return Rest(lakes, float(water[outside]), float(water[underground]))


def holding(nodes: Array, last: Array, members: Array) -> Array:
    """For each of `members`, the place in `nodes` of the one that it lies in; else `NONE`.

    No one of `nodes` lies in another.
    """
    order = np.append(np.argsort(nodes), NONE)
    place = order[np.searchsorted(nodes[order[:-1]], members, "right") - 1]
    return np.where(members <= np.append(last[nodes], NONE)[place], place, NONE)


def _spills(
    hierarchy: Hierarchy, inflow: Array, held: Array, has_filled: Array, lakes: Array
) -> Array:
    """What leaves each lake. Full ones that touch at their sill spill as one pool."""
    parent, last = hierarchy.parent, hierarchy.last
    full_children = np.bincount(parent[has_filled] + 1, minlength=len(parent) + 1)[1:]
    pools = _outermost(np.flatnonzero((held > 0) | has_filled | (full_children == 2)), last)
    below = np.where(has_filled[pools], holding(pools, last, hierarchy.spills_into[pools]), NONE)
    passed = gather(below, subtree_sums(parent, inflow - held)[pools])
    return np.where(has_filled[pools], np.maximum(passed, 0), 0.0)[holding(pools, last, lakes)]


def _room(hierarchy: Hierarchy) -> Array:
    """What each depression holds above its children."""
    nested = np.flatnonzero(hierarchy.parent != NONE)
    parent, volume, spill_z = hierarchy.parent[nested], hierarchy.volume, hierarchy.spill_z
    room = np.maximum(volume - np.bincount(parent, volume[nested], len(volume)), 0)
    # Rounding must leave no room in a parent that spills at its children's sill.
    room[parent[spill_z[parent] == spill_z[nested]]] = 0
    return room


def _outermost(nodes: Array, last: Array) -> Array:
    """Those of the sorted `nodes` that lie in no other of them."""
    covered = np.maximum.accumulate(np.append(NONE, last[nodes]))[:-1]
    return nodes[nodes > covered]
