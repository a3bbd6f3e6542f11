"""Voronoi cells of few sides, with the corners that neighbours share made exactly equal."""

from typing import NamedTuple

import numpy as np
from scipy.sparse import coo_array, csr_array
from scipy.sparse.csgraph import connected_components
from scipy.spatial import Delaunay, KDTree

from topostore.kernels.compiled import Array
from topostore.products.mesh.ground import Ground
from topostore.products.mesh.seeds import Circles, stand_apart

MAX_SIDES = 8
"""HEC-RAS's limit."""
PASSES = 4
ROUNDS = 30
REACHES = np.array([0.55, 0.9])
"""How far toward a corner a new seed lies. The second serves where the first is in a circle."""
SAME_POINT = 1e-4  # spacings


class Diagram(NamedTuple):
    seeds: Array
    corners: Array
    """The corners of each cell in turn, anticlockwise."""
    cell: Array
    """The cell of each corner."""
    corner_id: Array
    """The same wherever cells share a corner."""


def groups(pairs: Array, count: int) -> Array:
    """Label the connected parts of a graph on `count` nodes."""
    graph = coo_array((np.ones(len(pairs), bool), tuple(pairs.T)), (count, count))
    return connected_components(graph, directed=False)[1]


def voronoi(seeds: Array, bounds: tuple[float, ...], spacing: float) -> Diagram:
    """The cells are bounded, and cover `bounds`."""
    low, high = np.reshape(bounds, (2, 2))
    middle, reach = (low + high) / 2, 2 * np.linalg.norm(high - low)
    far_off = reach * np.array([(-1, -1), (1, -1), (1, 1), (-1, 1)])
    mesh = Delaunay(np.vstack((seeds - middle, far_off)))
    centres = _circumcentres(mesh.points[mesh.simplices])

    # Four seeds on one circle are the rule here, and rounding would give them two corners.
    pairs = np.column_stack((np.repeat(np.arange(len(centres)), 3), mesh.neighbors.ravel()))
    pairs = pairs[pairs[:, 0] < pairs[:, 1]]
    apart = np.linalg.norm(centres[pairs[:, 0]] - centres[pairs[:, 1]], axis=1)
    corner_of = groups(pairs[apart < SAME_POINT * spacing], len(centres))
    corners = np.empty((corner_of.max() + 1, 2))
    corners[corner_of] = centres + middle

    uses = (np.ones(mesh.simplices.size, bool), (mesh.simplices.ravel(), corner_of.repeat(3)))
    cell, corner = csr_array(uses)[: len(seeds)].nonzero()
    x, y = (corners[corner] - seeds[cell]).T
    corner = corner[np.lexsort((np.arctan2(y, x), cell))]
    return Diagram(seeds, corners[corner], cell, corner)


def _circumcentres(triangles: Array) -> Array:
    (ax, ay), (bx, by) = (triangles[:, 1:] - triangles[:, :1]).transpose(1, 2, 0)
    a2, b2, scale = ax * ax + ay * ay, bx * bx + by * by, 0.5 / (ax * by - ay * bx)
    offset = np.column_stack((by * a2 - ay * b2, ax * b2 - bx * a2))
    return triangles[:, 0] + scale[:, None] * offset


def few_sided_voronoi(seeds: Array, circles: Circles, ground: Ground, spacing: float) -> Diagram:
    """Add a seed in each cell of more than `MAX_SIDES` sides, and again in those that makes."""
    diagram = voronoi(seeds, ground.region.bounds, spacing)
    for _ in range(PASSES):
        seeds = _repaired(diagram, circles, ground, spacing)
        if len(seeds) == len(diagram.seeds):
            break
        diagram = voronoi(seeds, ground.region.bounds, spacing)
    return diagram


def _repaired(whole: Diagram, circles: Circles, ground: Ground, spacing: float) -> Array:
    """Each round redraws only a patch: the cells of `whole` around the last change."""
    corners_of = csr_array((np.ones(len(whole.cell), bool), (whole.cell, whole.corner_id)))

    def widened(cells: Array) -> Array:
        return corners_of @ (cells @ corners_of)

    patch, seeds, tree = whole, whole.seeds, KDTree(whole.seeds)
    home = drawn = np.arange(len(seeds))
    is_near = np.ones(len(seeds), bool)
    for _ in range(ROUNDS):
        extra, divided = _dividing_seeds(patch, is_near[home[drawn]], circles, ground, spacing)
        if not len(extra):
            break
        new_homes = tree.query(extra)[1]
        is_changed = np.zeros(len(is_near), bool)
        is_changed[new_homes] = is_changed[home[drawn[divided]]] = True
        seeds, home = np.vstack((seeds, extra)), np.append(home, new_homes)
        is_near = widened(is_changed)
        is_drawn = widened(is_near)
        if is_drawn.mean() < 0.15:  # a wider rim is cheap then, and spares a pass
            is_near, is_drawn = is_drawn, widened(widened(is_drawn))
        drawn = np.flatnonzero(is_drawn[home])
        patch = voronoi(seeds[drawn], ground.region.bounds, spacing)
    return seeds


def _dividing_seeds(
    diagram: Diagram, is_open: Array, circles: Circles, ground: Ground, spacing: float
) -> tuple[Array, Array]:
    """New seeds, and the crowded cells. Each lies toward the farthest corner free of circles."""
    seeds, corners, cell, _ = diagram
    corner_count = np.bincount(cell)
    is_many = (is_open & (corner_count >= MAX_SIDES))[cell]
    corners, cell = corners[is_many], cell[is_many]
    # The outline takes the place of the corners beyond it, with two of its own.
    within = np.bincount(cell, ground.has_data(corners), len(seeds))
    is_crowded = (within + 2 * (within < corner_count) > MAX_SIDES)[cell]
    to_corner = corners[is_crowded] - seeds[cell[is_crowded]]
    cell, reach = np.tile(cell[is_crowded], len(REACHES)), REACHES.repeat(len(to_corner))
    step = reach[:, None] * np.tile(to_corner, (len(REACHES), 1))
    points, distance = seeds[cell] + step, np.linalg.norm(step, axis=1)
    least = min(
        spacing / 5, min(ground.grid.unit_size) / 2
    )  # at crests, elements may be a cell wide
    fits = ground.has_data(points) & circles.exclude(points) & (distance > least)
    farthest_first = np.flatnonzero(fits)[np.lexsort((-distance[fits], reach[fits]))]
    chosen = farthest_first[np.unique(cell[farthest_first], return_index=True)[1]]
    points = points[chosen]
    return points[stand_apart(points, spacing / 3)], cell[chosen]
