"""What must hold of every mesh, worked out from its polygons alone."""

import heapq
from collections import defaultdict

import numpy as np
import shapely
from skimage.segmentation import flood


def assert_tiles(polygons, outline):
    assert shapely.is_valid(polygons).all()
    assert set(shapely.get_type_id(polygons)) == {shapely.GeometryType.POLYGON}
    assert abs(shapely.area(polygons).sum() / outline.area - 1) < 1e-9
    assert (shapely.union_all(polygons) ^ outline).area < 1e-9 * outline.area


def share_on_edges(lines, polygons, margin):
    """The part of the lines' length within `margin` of a polygon's boundary."""
    xy = shapely.get_coordinates(
        shapely.segmentize(lines, shapely.length(lines).sum() / 3000), return_index=True
    )
    points, line = xy
    is_step = line[:-1] == line[1:]
    middles = shapely.points((points[:-1] + points[1:])[is_step] / 2)
    weights = np.hypot(*np.diff(points, axis=0)[is_step].T)
    near = shapely.STRtree(shapely.boundary(polygons)).query(middles, "dwithin", margin)[0]
    return weights[np.unique(near)].sum() / weights.sum()


def farthest(lines, others):
    """How far the lines get from the others."""
    step = shapely.length(lines).sum() / 3000
    points = shapely.points(shapely.get_coordinates(shapely.segmentize(lines, step)))
    return shapely.STRtree(others).query_nearest(points, return_distance=True)[1].max()


def shares_held(mesh, grid, depressions):
    """The share of each depression's water that stays, by sampled sills and a priority flood."""
    elements = mesh.elements

    def cells(x, y):
        col, row = np.floor(~grid.transform @ (x, y)).astype(int) + 1
        return row, col

    def sills(lines):
        step = mesh.cell_size / 10
        xy, line = shapely.get_coordinates(shapely.segmentize(lines, step), return_index=True)
        lowest = np.full(len(lines), np.inf)
        for nudge in step / 1e4 * np.array([(1, 1), (1, -1), (-1, 1), (-1, -1)]):
            np.fmin.at(lowest, line, grid.z[cells(*(xy + nudge).T)])
        return lowest.tolist()

    rings = shapely.boundary(elements.geom)
    one, other = (elements.pairs[elements.pairs[:, 0] < elements.pairs[:, 1]] - 1).T
    beside = defaultdict(list)
    shared = shapely.intersection(rings[one], rings[other])
    for a, b, sill in zip(one.tolist(), other.tolist(), sills(shared), strict=True):
        beside[a].append((sill, b))
        beside[b].append((sill, a))
    shore = mesh.outline.boundary.buffer(mesh.cell_size * 1e-6)
    outer = shapely.STRtree(rings).query(shore, "intersects")
    queue = sorted(zip(sills(shapely.intersection(rings[outer], shore)), outer, strict=True))
    level = np.full(len(elements), np.nan)
    while queue:
        height, element = heapq.heappop(queue)
        if np.isnan(level[element]):
            level[element] = height
            for sill, neighbour in beside[element]:
                heapq.heappush(queue, (max(sill, height), neighbour))

    shares, tree = [], shapely.STRtree(elements.geom)
    for pond in depressions.itertuples():
        is_below = grid.z.astype(float) < pond.spill_z
        row, col = np.nonzero(flood(is_below, tuple(cells(pond.geom.x, pond.geom.y))))
        at, element = tree.query(shapely.points(*grid.xy(row, col)), "intersects")
        stands = np.minimum(level[element[np.unique(at, return_index=True)[1]]], pond.spill_z)
        shares.append(np.maximum(stands - grid.z[row, col], 0) @ grid.cell_area[row] / pond.volume)
    return np.array(shares)


def largest_depressions(terrain, count=5):
    depressions = terrain.depressions()
    return depressions[depressions.parent_id.isna()].nlargest(count, "volume")
