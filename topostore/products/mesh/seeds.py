"""The points whose Voronoi cells are the mesh. Coordinates are metres.

Each node of a breakline gets a circle, and each segment a seed at both crossings of its ends'
circles. While no other seed enters those circles, the segment is an edge of the diagram.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import shapely
from scipy.spatial import KDTree

from topostore.kernels.compiled import Array
from topostore.products.mesh.ground import Ground
from topostore.products.mesh.network import Network

# A circle's radius over its node's longest segment. The first makes nearly square elements, and
# the last lets lines meet at 23°.
RADII = np.array([0.68, 0.62, 0.57, 0.535, 0.51])
SHORTEST_SEGMENT = 0.2  # spacings
HALVINGS = 6
CLEARANCE = 1.001  # radii
FINEST_SQUARE = 2.1  # spacings
ROOM = 0.5
"""The part of its own size that a seed keeps from those placed before it."""
GROWTH = 1.0
"""Metres by which elements grow for each metre from a breakline."""


@dataclass(frozen=True)
class Circles:
    centres: Array
    radii: Array

    @cached_property
    def _tree(self) -> KDTree:
        return KDTree(self.centres)

    def holding(self, points: Array) -> tuple[Array, Array]:
        """Pairs of a point and a circle that it is in or on."""
        reach = self.radii * CLEARANCE
        pairs = KDTree(points).sparse_distance_matrix(
            self._tree, reach.max(initial=0), output_type="ndarray"
        )
        pairs = pairs[pairs["v"] < reach[pairs["j"]]]
        return pairs["i"], pairs["j"]

    def exclude(self, points: Array) -> Array:
        """Which points are outside every circle."""
        return np.bincount(self.holding(points)[0], minlength=len(points)) == 0


def breakline_seeds(network: Network, ground: Ground, spacing: float) -> tuple[Array, Circles]:
    """Circles that crowd each other or the outline shrink, and then their segments are halved."""
    is_on_crest = np.zeros(len(network.nodes), bool)
    is_on_crest[network.segments[network.is_fixed]] = True
    shortest = SHORTEST_SEGMENT * spacing
    finest = min(shortest, SHORTEST_SEGMENT * min(ground.grid.unit_size))
    for halvings_left in range(HALVINGS, -1, -1):
        seeds, circles, intruders, clashes = _fit_circles(network, ground)
        lengths, longest = network.lengths, _longest_at_nodes(network)
        largest = clashes[np.arange(len(clashes)), longest[clashes].argmax(axis=1)]
        # A crest may turn at every cell, whatever the spacing, and its surroundings must follow.
        least = np.full(len(longest), np.inf)
        is_at_crest = is_on_crest[clashes].any(axis=1)
        np.minimum.at(least, largest, np.where(is_at_crest, finest, shortest))
        is_longest = lengths[:, None] >= 0.9 * longest[network.segments]
        to_halve = (is_longest & (lengths[:, None] >= 2 * least[network.segments])).any(axis=1)
        if not (halvings_left and to_halve.any()):
            break
        is_on_crest = np.append(is_on_crest, network.is_fixed[to_halve])
        network = network.halved(np.flatnonzero(to_halve))
    # What still crowds a crest gives way to it.
    is_in_the_way = np.isin(network.segments, clashes[is_at_crest]).any(axis=1) & ~network.is_fixed
    if is_in_the_way.any():
        seeds, circles, intruders, _ = _fit_circles(network.only(~is_in_the_way), ground)
    return seeds[~intruders], circles


def _longest_at_nodes(network: Network) -> Array:
    longest = np.zeros(len(network.nodes))
    np.maximum.at(longest, network.segments, network.lengths[:, None])
    return longest


def _fit_circles(network: Network, ground: Ground) -> tuple[Array, Circles, Array, Array]:
    """Seeds and circles; the seeds still in the way, and the three nodes of each clash."""
    longest, ends = _longest_at_nodes(network), np.repeat(network.segments, 2, axis=0)
    shrunk = np.zeros(len(longest), int)
    is_on_data = ground.has_data(network.ends.mean(axis=1)).repeat(2)
    while True:
        circles = Circles(network.nodes, longest * RADII[shrunk])
        seeds = _crossings(network, circles.radii)
        seed, circle = circles.holding(seeds)
        clashes = np.column_stack((ends[seed], circle))
        is_foreign = (clashes[:, :2] != clashes[:, 2:]).all(axis=1)
        beyond = ends[is_on_data & ~ground.has_data(seeds)][:, [0, 1, 1]]
        seed, clashes = seed[is_foreign], np.vstack((clashes[is_foreign], beyond))
        can_shrink = np.unique(clashes[shrunk[clashes] < len(RADII) - 1])
        if not len(can_shrink):
            break
        shrunk[can_shrink] += 1
    return seeds, circles, np.bincount(seed, minlength=len(seeds)) > 0, clashes


def _crossings(network: Network, radii: Array) -> Array:
    """Two seeds for each segment in turn. Where one circle holds the other, they are near it."""
    length, (first, second) = network.lengths, radii[network.segments].T
    along = (length**2 + first**2 - second**2) / (2 * length)
    off = np.sqrt(np.maximum(first**2 - along**2, (length / 100) ** 2))
    return _mirrored(network, along, off)


def _mirrored(network: Network, along: Array, off: Array) -> Array:
    start, end = network.ends.swapaxes(0, 1)
    tangent = (end - start) / network.lengths[:, None]
    foot, aside = start + along[:, None] * tangent, off[:, None] * tangent[:, ::-1] * [-1, 1]
    return np.stack((foot + aside, foot - aside), axis=1).reshape(-1, 2)


def place_seeds(
    lines: Network, rim: Network, ground: Ground, spacing: float, max_size: float
) -> tuple[Array, Circles]:
    """Seeds along the breaklines, along the outline's segments `rim`, and in the space left."""
    seeds, circles = breakline_seeds(lines, ground, spacing)
    seeds = seeds[ground.has_data(seeds)]
    along_rim = _mirrored(rim, rim.lengths / 2, np.full(len(rim.line), spacing / 2))
    along_rim = along_rim[stand_apart(along_rim, spacing / 2)]
    between = _graded_lattice(ground.region.bounds, lines.nodes, spacing, max_size)
    for points, size in ((along_rim, spacing), between):
        is_free = KDTree(seeds).query(points)[0] > ROOM * size
        is_free &= ground.has_data(points) & circles.exclude(points)
        seeds = np.vstack((seeds, points[is_free]))
    return (
        seeds if len(seeds) else shapely.get_coordinates(ground.region.point_on_surface())
    ), circles


def stand_apart(points: Array, gap: float) -> Array:
    """Which points have no earlier one within `gap`."""
    later = KDTree(points).query_pairs(gap, output_type="ndarray")[:, 1]
    return np.bincount(later, minlength=len(points)) == 0


def _graded_lattice(
    bounds: tuple[float, ...], nodes: Array, spacing: float, max_size: float
) -> tuple[Array, Array]:
    """The centres and widths of a quadtree's squares, `max_size` wide far from the nodes."""
    left, bottom, right, top = bounds
    size = min(max_size, max(right - left, top - bottom))
    x, y = (np.arange(a + size / 2, b + size / 2, size) for a, b in ((left, right), (bottom, top)))
    centres = np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2)
    tree, leaves, sizes = KDTree(nodes), [], [size]
    while size >= 2 * FINEST_SQUARE * spacing:
        is_near = size > spacing + GROWTH * tree.query(centres, distance_upper_bound=size)[0]
        leaves.append(centres[~is_near])
        quarters = np.array([(-1, -1), (1, -1), (-1, 1), (1, 1)]) * size / 4
        centres, size = (centres[is_near, None] + quarters).reshape(-1, 2), size / 2
        sizes.append(size)
    leaves.append(centres)
    return np.vstack(leaves), np.repeat(sizes, [len(level) for level in leaves])
