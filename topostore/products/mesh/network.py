"""Lines reduced to one network of short, straight segments that a mesh can follow.

Thalwegs and ridges run half a cell apart and meet at sharp angles, which would call for tiny
elements. So nodes are picked along the lines, never close together, and each line is redrawn
through the nodes nearest it. Lines that are too close become one. Coordinates are metres.
"""

from typing import NamedTuple

import numpy as np
import shapely
from scipy.spatial import KDTree

from topostore.kernels.compiled import Array

SAMPLES_PER_STEP = 6
# In spacings: the least distance between nodes, and how far that lets a line move at most.
NODE_GAP = 0.6
TOLERANCE = 0.8
CREST_GAP = 0.78  # spacings; wider, so that a ridge half a diagonal from its crest joins it
LONGEST_FIXED = 1.1  # spacings; no point in the circle on such a chord is beyond the tolerance


class Network(NamedTuple):
    nodes: Array
    segments: Array
    """Rows of two nodes."""
    line: Array
    """The first of the lines that follow each segment."""
    is_fixed: Array
    """Which segments are part of a crest, and so give way to no other."""

    @property
    def ends(self) -> Array:
        return self.nodes[self.segments]

    @property
    def lengths(self) -> Array:
        return np.linalg.norm(np.diff(self.ends, axis=1)[:, 0], axis=1)

    def only(self, segments: Array) -> "Network":
        return Network(
            self.nodes, self.segments[segments], self.line[segments], self.is_fixed[segments]
        )

    def halved(self, segments: Array) -> "Network":
        """With a new node in the middle of each of `segments`, which are distinct indices."""
        middle = len(self.nodes) + np.arange(len(segments))
        first_halves = self.segments.copy()
        first_halves[segments, 1] = middle
        second_halves = np.column_stack((middle, self.segments[segments, 1]))
        return Network(
            np.vstack((self.nodes, self.ends[segments].mean(axis=1))),
            np.vstack((first_halves, second_halves)),
            np.append(self.line, self.line[segments]),
            np.append(self.is_fixed, self.is_fixed[segments]),
        )


def simplify(lines: Array, outline_count: int, spacing: float, crests: Array) -> Network:
    """Earlier lines keep their course, and later ones give way. The outline's rings come first.

    No point of a segment is further than `TOLERANCE` spacings from its line. The `crests` do not
    move at all, and are numbered after `lines`.
    """
    fixed = _fixed_network(crests, spacing)
    samples, line, step = _sample(lines, spacing)
    picked = _pick_nodes(samples, line, step, spacing, fixed)
    nodes = np.vstack((fixed.nodes, samples[picked]))
    node = KDTree(nodes).query(samples)[1]
    moves = np.flatnonzero((node[:-1] != node[1:]) & (line[:-1] == line[1:]))
    moves = moves[np.maximum(node[moves], node[moves + 1]) >= len(fixed.nodes)]
    segments = np.vstack((fixed.segments, np.column_stack((node[moves], node[moves + 1]))))
    of_line = np.append(fixed.line + len(lines), line[moves])
    first = np.sort(np.unique(np.sort(segments) @ [len(nodes), 1], return_index=True)[1])
    network = Network(nodes, segments, of_line, of_line >= len(lines)).only(first)
    network = network.only(np.argsort(network.line, kind="stable"))
    is_on_outline = np.append(np.zeros(len(fixed.nodes), bool), line[picked] < outline_count)
    along_outline = is_on_outline[network.segments].all(axis=1)
    return network.only(~along_outline | (network.line < outline_count))


def _fixed_network(lines: Array, spacing: float) -> Network:
    divided = shapely.segmentize(lines, LONGEST_FIXED * spacing)
    vertices, line = shapely.get_coordinates(divided, return_index=True)
    # Lines that run together are divided alike, up to rounding.
    rounded = np.round(vertices / spacing, 5)
    _, first, node = np.unique(rounded, axis=0, return_index=True, return_inverse=True)
    starts = np.flatnonzero((line[:-1] == line[1:]) & (node[:-1] != node[1:]))
    segments = node[np.column_stack((starts, starts + 1))]
    return Network(vertices[first], segments, line[starts], np.ones(len(starts), bool))


def _sample(lines: Array, spacing: float) -> tuple[Array, Array, Array]:
    """Evenly spread points, the line of each, and its number along that line."""
    vertices, of_vertex = shapely.get_coordinates(lines, return_index=True)
    travelled = np.append(0, np.cumsum(np.linalg.norm(np.diff(vertices, axis=0), axis=1)))
    length = shapely.length(lines)
    intervals = np.maximum(np.ceil(length / spacing), 1).astype(int) * SAMPLES_PER_STEP
    line = np.repeat(np.arange(len(lines)), intervals + 1)
    step = np.arange(len(line)) - np.searchsorted(line, line)
    at = travelled[np.searchsorted(of_vertex, line)] + (length / intervals)[line] * step
    samples = np.column_stack([np.interp(at, travelled, axis) for axis in vertices.T])
    return samples, line, step


def _pick_nodes(samples: Array, line: Array, step: Array, spacing: float, fixed: Network) -> Array:
    """Line by line, take a sample at every spacing and then any that is still far from a node."""
    tree = KDTree(samples)
    is_blocked, is_node = np.zeros((2, len(samples)), bool)
    for centres, radii in (
        (fixed.nodes, CREST_GAP * spacing),
        (fixed.ends.mean(axis=1), fixed.lengths / 2),
    ):
        for near in tree.query_ball_point(centres, radii):
            is_blocked[near] = True
    for sample in np.lexsort((step % SAMPLES_PER_STEP > 0, line)).tolist():
        if is_blocked[sample]:
            continue
        is_node[sample] = True
        is_blocked[tree.query_ball_point(samples[sample], NODE_GAP * spacing)] = True
        before = sample - SAMPLES_PER_STEP
        if step[sample] >= SAMPLES_PER_STEP and is_node[before]:
            # A later node in the circle on this chord would pull the line aside.
            half = (samples[sample] - samples[before]) / 2
            is_blocked[tree.query_ball_point(samples[sample] - half, np.hypot(*half))] = True
    return np.flatnonzero(is_node)
