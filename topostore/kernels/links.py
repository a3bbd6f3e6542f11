"""Cuts a forest of points into links: the chains between its leaves, junctions and roots."""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, kernel
from topostore.kernels.forest import depth_first
from topostore.kernels.lattice import NONE


class Links(NamedTuple):
    """Links numbered depth first, largest first. A junction belongs to the link that leaves it."""

    parent: Array
    last: Array
    points: Array
    """The points of each link in turn, running toward the root."""
    offsets: Array

    @property
    def first_point(self) -> Array:
        return self.points[self.offsets[:-1]]

    @property
    def last_point(self) -> Array:
        return self.points[self.offsets[1:] - 1]


def cut_into_links(
    parent: Array, size: Array, forced_starts: Array | None = None, tie: Array | None = None
) -> Links:
    """`parent` is int32. A link starts at each point that has not one child, or is forced.

    Links of equal size go by the `tie` of their last points, else by their first points.
    """
    is_start = np.bincount(parent[parent != NONE], minlength=len(parent)) != 1
    if forced_starts is not None:
        is_start |= forced_starts
    starts = np.flatnonzero(is_start)
    ends, lengths = _measure_chains(parent, is_start, starts)
    below = parent[ends]
    below = np.where(below == NONE, NONE, np.searchsorted(starts, below))
    links = depth_first(below, size[ends], None if tie is None else tie[ends])
    offsets = np.append(0, np.cumsum(lengths[links.old]))
    return Links(
        links.parent, links.last, _list_chains(parent, starts[links.old], offsets), offsets
    )


@kernel
def _measure_chains(parent: Array, is_start: Array, starts: Array) -> tuple[Array, Array]:
    ends = np.empty(len(starts), np.int64)
    lengths = np.empty(len(starts), np.int64)
    for link in range(len(starts)):
        point, length = starts[link], 1
        while parent[point] != NONE and not is_start[parent[point]]:
            point = parent[point]
            length += 1
        ends[link], lengths[link] = point, length
    return ends, lengths


@kernel
def _list_chains(parent: Array, starts: Array, offsets: Array) -> Array:
    points = np.empty(offsets[-1], np.int32)
    for link in range(len(starts)):
        point = starts[link]
        for at in range(offsets[link], offsets[link + 1]):
            points[at] = point
            point = parent[point]
    return points
