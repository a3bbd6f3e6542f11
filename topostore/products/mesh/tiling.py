"""Voronoi cells cut to an outline, so that they tile it, and the sides that they share."""

import numpy as np
import shapely
from scipy.spatial import KDTree
from shapely.geometry.base import BaseGeometry

from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE
from topostore.products.mesh.ground import Ground
from topostore.products.mesh.voronoi import Diagram, groups


def tile(diagram: Diagram, outline: BaseGeometry, ground: Ground) -> tuple[Array, Array]:
    """Polygons and a centre in each, in the CRS, as `outline` is. The diagram is in metres."""
    seeds = ground.to_crs(diagram.seeds)
    rings = shapely.linearrings(ground.to_crs(diagram.corners), indices=diagram.cell)
    cells = shapely.polygons(rings)
    is_cut = np.zeros(len(cells), bool)
    is_cut[shapely.STRtree(cells).query(outline.boundary, "intersects")] = True

    # One overlay of all the lines gives both sides of a border the same vertices.
    lines = shapely.union_all([*rings[is_cut], outline.boundary])
    pieces = shapely.get_parts(shapely.polygonize(shapely.get_parts(lines)))
    inner_points = shapely.get_coordinates(shapely.point_on_surface(pieces))
    of_cell = KDTree(diagram.seeds).query(ground.to_metres(inner_points))[1]
    pieces = pieces[shapely.contains_xy(outline, inner_points) & is_cut[of_cell]]
    seed, piece = shapely.STRtree(pieces).query(shapely.points(seeds[is_cut]), "intersects")
    centres = np.full((len(pieces), 2), np.nan)
    centres[piece] = seeds[is_cut][seed]

    pieces, centres = _join_seedless(pieces, centres)
    return np.append(cells[~is_cut], pieces), np.vstack((seeds[~is_cut], centres))


def _join_seedless(pieces: Array, centres: Array) -> tuple[Array, Array]:
    """A piece that the outline parts from its seed joins a neighbour, if it has one."""
    has_seed = ~np.isnan(centres[:, 0])
    pairs, length = shared_sides(pieces)
    best_first = pairs[np.lexsort((-length, ~has_seed[pairs[:, 1]]))]
    joins = best_first[np.unique(best_first[:, 0], return_index=True)[1]]
    group = groups(joins[~has_seed[joins[:, 0]]], len(pieces))

    order = np.lexsort((~has_seed, group))
    starts, sizes = np.unique(group[order], return_index=True, return_counts=True)[1:]
    joined, centres = pieces[order[starts]], centres[order[starts]]
    for i in np.flatnonzero(sizes > 1):
        joined[i] = shapely.union_all(pieces[order[starts[i] : starts[i] + sizes[i]]])
    islands = np.isnan(centres[:, 0])
    centres[islands] = shapely.get_coordinates(shapely.point_on_surface(joined[islands]))
    return joined, centres


def sides(polygons: Array) -> tuple[Array, Array]:
    """Both ends of each side, and its two polygons. On the outline the second is `NONE`."""
    rings, of_ring = shapely.get_rings(polygons, return_index=True)
    xy, ring = shapely.get_coordinates(rings, return_index=True)
    starts = np.flatnonzero(ring[:-1] == ring[1:])
    doubled_middle = xy[starts] + xy[starts + 1]
    order = np.lexsort(doubled_middle.T)
    starts = starts[order]
    twins = np.flatnonzero((np.diff(doubled_middle[order], axis=0) == 0).all(axis=1))
    pairs = np.column_stack((of_ring[ring[starts]], np.full(len(starts), NONE)))
    pairs[twins, 1] = pairs[twins + 1, 0]
    return xy[np.delete(starts, twins + 1)[:, None] + [0, 1]], np.delete(pairs, twins + 1, axis=0)


def shared_sides(polygons: Array) -> tuple[Array, Array]:
    """Each pair of neighbours, both ways round and sorted, and the length of their border."""
    ends, pairs = sides(polygons)
    is_shared, count = pairs[:, 1] != NONE, len(polygons)
    (a, b), (start, end) = pairs[is_shared].T, ends[is_shared].swapaxes(0, 1)
    keys, pair = np.unique(np.append(a * count + b, b * count + a), return_inverse=True)
    length = np.tile(np.linalg.norm(end - start, axis=1), 2)
    return np.column_stack(np.divmod(keys, count)), np.bincount(pair, length, len(keys))
