"""Traces the borders between labelled faces of a square lattice.

A square is known by the flat index of its north-west vertex. It is one face, or two where a
diagonal splits it: the `north` face touches its north side and the `south` face its south side.
With the cells as squares this gives divides; with cell centres as vertices, dispersal areas.
"""

from typing import NamedTuple

import numpy as np

from topostore.kernels.compiled import Array, in_bands, inlined, int64, kernel
from topostore.kernels.facets import FIRST_DIRECTION
from topostore.kernels.lattice import (
    EAST,
    NORTH,
    NORTH_WEST,
    SOUTH,
    SOUTH_EAST,
    SOUTH_WEST,
    WEST,
    neighbour_steps,
    opposite,
)

WHOLE, FALLING, RISING = 0, 1, 2
"""A square is unsplit, split from north-west to south-east, or from south-west to north-east."""

_NODE = 256  # beside the eight bits for a vertex's borders


class Borders(NamedTuple):
    """Lines on an integer lattice that meet only at their ends.

    Rows grow southward. Left and right are as seen on the map, and `NONE` is no face.
    """

    row: Array
    col: Array
    offsets: Array
    left: Array
    right: Array


def trace_borders(north: Array, south: Array, split: Array, cuts: Array | None = None) -> Borders:
    """Every border between two labels, cut where three or more borders meet. Linear time.

    The arrays are 2-D: int32 labels, equal in a whole square, and uint8 splits. The outer rows and
    columns are `NONE`. Straight runs keep only their ends. Lines also end at the vertices `cuts`.
    """
    rows, width = north.shape
    faces = (north.ravel(), south.ravel(), split.ravel(), width)
    ways = np.zeros(north.size, np.uint16)
    # Each border edge is counted at both ends, which bounds the vertices. Unused pages are free.
    bound = sum(in_bands(_mark_borders, 1, rows, north, south, split, ways.reshape(rows, width)))
    if cuts is not None:
        ways[cuts] |= _NODE
    vertices = np.empty(bound, np.int32)
    offsets = np.zeros(bound // 2 + 1, np.int64)
    sides = np.empty((bound // 2, 2), np.int32)
    count = _follow_borders(*faces, ways, vertices, offsets, sides)
    del ways
    row, col = np.divmod(vertices[: offsets[count]], np.int32(width))
    return Borders(row, col, offsets[: count + 1].copy(), *sides[:count].T.copy())


@inlined
def _east_face(north: Array, south: Array, split: Array, square: int) -> int:
    return north[square] if split[square] == FALLING else south[square]


@inlined
def _west_face(north: Array, south: Array, split: Array, square: int) -> int:
    return south[square] if split[square] == FALLING else north[square]


@inlined
def _sides(
    north: Array, south: Array, split: Array, width: int, vertex: int, way: int
) -> tuple[int, int]:
    """The labels left and right of the edge that leaves `vertex` in direction `way`."""
    south_east, south_west = vertex, vertex - 1
    north_east, north_west = vertex - width, vertex - width - 1
    if way == EAST:
        return south[north_east], north[south_east]
    if way == WEST:
        return north[south_west], south[north_west]
    if way == SOUTH:
        left = _west_face(north, south, split, south_east)
        return left, _east_face(north, south, split, south_west)
    if way == NORTH:
        left = _east_face(north, south, split, north_west)
        return left, _west_face(north, south, split, north_east)
    if way == SOUTH_EAST:
        return north[south_east], south[south_east]
    if way == NORTH_WEST:
        return south[north_west], north[north_west]
    if way == SOUTH_WEST:
        return south[south_west], north[south_west]
    return north[north_east], south[north_east]


@kernel
def _mark_borders(
    top: int, bottom: int, north: Array, south: Array, split: Array, ways: Array
) -> int:
    """Set a bit for each border that leaves a vertex. No branches, so it vectorises."""
    total = 0
    for row in range(top, bottom):
        n0, s0, split0 = north[row - 1], south[row - 1], split[row - 1]
        n1, s1, split1, found = north[row], south[row], split[row], ways[row]
        for i in range(len(found) - 1):
            # The eight wedges round the vertex, clockwise from east.
            a, b, c, d = n1[i + 1], s1[i + 1], s1[i], n1[i]
            e, f, g, h = s0[i], n0[i], n0[i + 1], s0[i + 1]
            b = b if split1[i + 1] == FALLING else a
            c = d if split1[i] == FALLING else c
            f = f if split0[i] == FALLING else e
            g = h if split0[i + 1] == FALLING else g
            bits = (h != a) | (a != b) << 1 | (b != c) << 2 | (c != d) << 3
            bits |= (d != e) << 4 | (e != f) << 5 | (f != g) << 6 | (g != h) << 7
            degree = (h != a) + (a != b) + (b != c) + (c != d)
            degree += (d != e) + (e != f) + (f != g) + (g != h)
            found[i + 1] = bits | _NODE * (degree > 2)
            total += degree
    return total


@kernel
def _follow_borders(
    north: Array,
    south: Array,
    split: Array,
    width: int,
    ways: Array,
    vertices: Array,
    offsets: Array,
    sides: Array,
) -> int:
    steps = neighbour_steps(width)
    count = used = 0
    # Lines between nodes first; what is left is rings with no node.
    for needed in (_NODE, 0xFF):
        for start in range(len(ways)):
            while ways[start] & needed and ways[start] & 0xFF:
                vertex, heading = start, -1
                way = int64(FIRST_DIRECTION[ways[start] & 0xFF])
                sides[count, 0], sides[count, 1] = _sides(north, south, split, width, start, way)
                while True:
                    if way != heading:
                        vertices[used] = vertex
                        used += 1
                    ways[vertex] ^= 1 << way
                    vertex += steps[way]
                    ways[vertex] ^= 1 << opposite(way)
                    if ways[vertex] & _NODE or vertex == start:
                        break
                    heading, way = way, int64(FIRST_DIRECTION[ways[vertex]])
                vertices[used] = vertex
                used += 1
                count += 1
                offsets[count] = used
    return count
