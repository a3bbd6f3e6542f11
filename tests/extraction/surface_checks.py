"""What must hold in every surface network, checked from its tables and the DEM alone."""

from functools import cache, cached_property

import numpy as np
import shapely
from scipy import ndimage
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from skimage.morphology import reconstruction

from topostore.extraction.surface import surface_tables
from topostore.tables.columns import Labels

# Clockwise from east, by the signs of a step's rows and columns.
WAY = np.array([[0, 0, 4], [2, 1, 3], [6, 7, 5]])


class Rows:
    """A table's columns as attributes. References become positions, with -1 for NULL."""

    def __init__(self, table):
        for name, column in table.items():
            if name.endswith("_id"):
                setattr(self, name[:-3], np.ma.filled(column, 0) - 1)
            else:
                setattr(self, name, column.to_numpy() if isinstance(column, Labels) else column)

    def __len__(self):
        return len(self.id)


class Surface:
    def __init__(self, grid, **options):
        self.grid = grid
        tables = dict(surface_tables(grid, **options))
        self.nodes, self.thalwegs, self.ridges, self.shores = (
            Rows(tables[f"surface_{name}"]) for name in ("node", "thalweg", "ridge", "shore")
        )
        self.dales, self.hills, self.puddles = (Rows(tables[n]) for n in ("dale", "hill", "puddle"))

    def count(self, *kinds):
        return np.count_nonzero(np.isin(self.nodes.kind, kinds))

    def lattice(self, rows):
        """Each vertex's row and column in half cells: (2, 2) is the centre of the first cell."""
        col, row = ~self.grid.transform @ tuple(rows.geom.coordinates[:, :2].T)
        return np.rint(2 * np.column_stack((row, col)) + 1).astype(int)

    @cached_property
    def valid(self):
        return ~np.isnan(self.grid.z)

    @cached_property
    def thalweg_ways(self):
        """The directions in which thalwegs leave each point of the lattice, as bits."""
        ways = np.zeros(2 * np.array(self.valid.shape), np.uint8)
        a, b = segments(self.lattice(self.thalwegs), self.thalwegs.geom.offsets[0])
        for here, there in ((a, b), (b, a)):
            np.bitwise_or.at(ways, tuple(here.T), (1 << heading(here, there)).astype(np.uint8))
        return ways


def segments(points, offsets):
    starts = np.delete(np.arange(len(points)), offsets[1:] - 1)
    return points[starts], points[starts + 1]


def heading(here, there):
    return WAY[tuple(np.sign(there - here).T)]


def sample(count, limit=1000):
    return np.random.default_rng(0).permutation(count)[:limit]


def check_euler(s, islands):
    extrema = s.count("pit", "outside", "peak")
    assert extrema - s.nodes.multiplicity.sum() == 2 * islands
    assert len(set(s.shores.ring[~s.shores.is_hole])) == islands


def check_lines_join_their_nodes(s):
    at = s.lattice(s.nodes)
    is_point = (s.nodes.kind != "outside") & ~s.nodes.is_wall
    for lines in (s.thalwegs, s.ridges):
        points, offsets = s.lattice(lines), lines.geom.offsets[0]
        for node, end in ((lines.from_node, offsets[:-1]), (lines.to_node, offsets[1:] - 1)):
            assert (at[node] == points[end])[is_point[node]].all()
        a, b = segments(points, offsets)
        assert np.isin(np.abs(b - a).max(axis=1), (1, 2)).all()
    low, high = segments(s.ridges.geom.coordinates[:, 2], s.ridges.geom.offsets[0])
    assert (low <= high).all()


def check_diagonals_end_in_the_lowest_corner(s):
    for lines in (s.thalwegs, s.ridges):
        a, b = segments(s.lattice(lines), lines.geom.offsets[0])
        is_diagonal = (np.abs(b - a) == 2).all(axis=1)
        (row, col), (other_row, other_col) = a[is_diagonal].T // 2, b[is_diagonal].T // 2
        on = np.minimum(s.grid.z[row, col], s.grid.z[other_row, other_col])
        off = np.minimum(s.grid.z[row, other_col], s.grid.z[other_row, col])
        assert (on <= off).all()


def check_a_ridge_starts_in_every_wedge(s):
    ends = np.append(s.thalwegs.from_node, s.thalwegs.to_node)
    expected = np.bincount(ends, minlength=len(s.nodes)) + (s.nodes.kind == "junction")
    assert (np.bincount(s.ridges.from_node, minlength=len(s.nodes)) == expected).all()
    assert len(s.ridges) - s.count("junction") == 2 * len(s.thalwegs)


@cache
def wedges(ways, way):
    """The wedges, each known by the thalweg at which it begins, that a direction lies in."""
    earlier = [(way - turn) % 8 for turn in range(1, 9) if ways >> (way - turn) % 8 & 1]
    return frozenset([earlier[0] if earlier else None, *([way] if ways >> way & 1 else [])])


def check_lines_alternate(s):
    points, offsets = s.lattice(s.ridges), s.ridges.geom.offsets[0]
    way_out = heading(points[offsets[:-1]], points[offsets[:-1] + 1])
    by_node = np.argsort(s.ridges.from_node, kind="stable")
    limits = np.searchsorted(s.ridges.from_node[by_node], np.arange(len(s.nodes) + 1))
    nodes = np.flatnonzero(np.isin(s.nodes.kind, ("pit", "saddle", "confluence")))
    for node in nodes[sample(len(nodes))]:
        ridges = by_node[limits[node] : limits[node + 1]]
        ways = int(s.thalweg_ways[tuple(points[offsets[ridges[0]]])])
        taken = {frozenset()}
        for ridge in ridges:
            options = wedges(ways, int(way_out[ridge]))
            taken = {used | {wedge} for used in taken for wedge in options - used}
        assert taken, f"two ridges start between the same thalwegs at node {node}"


def check_ridges_cross_no_thalweg(s):
    points, offsets = s.lattice(s.ridges), s.ridges.geom.offsets[0]
    ridges = sample(len(s.ridges))
    for ridge in ridges[np.cumsum(np.diff(offsets)[ridges]) < 10_000]:
        line = points[offsets[ridge] : offsets[ridge + 1]]
        ways, headings = (
            s.thalweg_ways[tuple(line.T)].tolist(),
            heading(line[:-1], line[1:]).tolist(),
        )
        possible = wedges(ways[0], headings[0])
        for at, way in enumerate(headings):
            possible &= wedges(ways[at], way)
            assert possible, f"ridge {ridge} crosses a thalweg"
            back = way ^ 4
            arrival = wedges(ways[at + 1], back)
            # Along a thalweg, the wedge that begins at it here is the one that ends at it there.
            if ways[at] >> way & 1 and len(arrival) == len(wedges(ways[at], way)) == 2:
                arrival = {back} if way not in possible else arrival
                arrival = arrival - {back} if possible == {way} else arrival
            possible = arrival


def check_one_peak_per_hill(s):
    tops = np.flatnonzero(s.nodes.kind == "peak")
    assert (np.sort(s.hills.peak_node) == tops).all()
    at_top = np.isin(s.ridges.to_node, tops)
    assert (s.hills.peak_node[s.ridges.hill[at_top]] == s.ridges.to_node[at_top]).all()
    hills, peaks = s.hills.geom.to_numpy(), s.nodes.geom.coordinates[s.hills.peak_node]
    is_peak = (s.lattice(s.nodes)[s.hills.peak_node] % 2 == 0).all(axis=1)
    assert shapely.contains_xy(hills[is_peak], *peaks[is_peak].T).all()


def check_ridges_go_round_each_dale(s):
    """Taken with the dale on the left, its ridges leave each node as often as they reach it."""
    ridges, size = s.ridges, len(s.nodes)
    dale = np.append(ridges.left_dale, ridges.right_dale).astype(np.int64)
    leaving = dale * size + np.append(ridges.from_node, ridges.to_node)
    reaching = dale * size + np.append(ridges.to_node, ridges.from_node)
    leaving.sort()
    assert (leaving == np.sort(reaching)).all()
    for end in (s.thalwegs.from_node, s.thalwegs.to_node):
        wanted = np.arange(len(end)) * size + end
        assert (leaving[np.searchsorted(leaving, wanted)] == wanted).all()


def check_tiling(s, faces):
    polygons = faces.geom.to_numpy()
    assert shapely.is_valid(polygons).all()
    assert (shapely.is_empty(polygons) == (faces.area == 0)).all()
    assert np.isclose(faces.area.sum(), s.grid.area, rtol=1e-10, atol=0)
    cells = shapely.area(polygons) / abs(s.grid.transform.determinant)
    spread = np.ptp(s.grid.weight) + 1e-5
    assert np.allclose(cells, faces.area / s.grid.unit_area, rtol=spread, atol=0)

    # The faces neither overlap nor leave a gap if all their edges cancel, save the shores.
    a, b = segments(s.lattice(faces), faces.geom.offsets[0])
    shape = 2 * np.array(s.valid.shape)
    start, stop = np.ravel_multi_index(a.T, shape), np.ravel_multi_index(b.T, shape)
    forward, backward = start * shape.prod() + stop, stop * shape.prod() + start
    assert (np.diff(np.sort(forward)) > 0).all()
    unmatched = backward[np.argsort(backward)]
    lone = unmatched[np.minimum(np.searchsorted(unmatched, forward), len(a) - 1)] != forward
    sides = sum(np.count_nonzero(np.diff(s.valid, axis=axis)) for axis in (0, 1))
    assert np.abs(b - a)[lone].sum() == 2 * sides


def check_flow(s):
    t, size = s.thalwegs, len(s.nodes)
    culverts = np.flatnonzero(s.nodes.culvert_to >= 0)
    source, target = (
        np.append(t.from_node, culverts),
        np.append(t.to_node, s.nodes.culvert_to[culverts]),
    )
    graph = coo_array((np.ones(len(source)), (source, target)), shape=(size, size))
    assert connected_components(graph, connection="strong")[0] == size, "the flow has a cycle"

    is_last = t.downstream < 0
    assert np.isclose(t.accumulation[is_last].sum(), s.grid.area, rtol=1e-10, atol=0)
    end = t.to_node
    while (s.nodes.culvert_to[end] >= 0).any():
        end = np.where(s.nodes.culvert_to[end] >= 0, s.nodes.culvert_to[end], end)
    assert (((s.nodes.kind == "outside") | s.nodes.is_sink)[end] == is_last).all()
    assert (t.from_node[t.downstream] == end)[~is_last].all()
    assert (t.flow_rank[t.downstream] < t.flow_rank)[~is_last].all()
    inflow = np.bincount(end, t.accumulation, size)
    assert np.allclose(t.accumulation, s.dales.area + t.share * inflow[t.from_node])

    climbs = s.nodes.z[t.from_node] < s.nodes.z[t.to_node]
    assert (s.nodes.puddle[t.from_node[climbs]] >= 0).all()


def check_water_leaves_only_at_the_edge(s):
    t = s.thalwegs
    last_cells = s.lattice(t)[t.geom.offsets[0][1:] - 2][s.nodes.kind[t.to_node] == "outside"]
    assert s.grid.edge[tuple(last_cells.T // 2)].all()


def water_levels(s):
    """At the ends of thalwegs, with every puddle full; and their framed rows and columns."""
    nodes = np.flatnonzero(np.isin(s.nodes.kind, ("pit", "saddle", "confluence")))
    puddle = s.nodes.puddle[nodes]
    level = np.where(puddle < 0, s.nodes.z[nodes], np.append(s.puddles.spill_z, 0)[puddle])
    return level, tuple(s.lattice(s.nodes)[nodes].T // 2)


def check_puddles_are_the_depressions(s):
    z = s.grid.z.astype(float)
    wall = np.nanmax(z) + 1
    z[~s.valid] = wall
    filled = reconstruction(np.where(s.grid.edge, z, wall), z, "erosion")
    level, cells = water_levels(s)
    assert (level == filled[cells]).all()
    # A puddle is one body of water, and every body of water is a puddle.
    body, count = ndimage.label(filled > z, np.ones((3, 3)))
    nodes = np.isin(s.nodes.kind, ("pit", "saddle", "confluence"))
    is_under = body[cells] > 0
    pairs = set(zip(body[cells][is_under], s.nodes.puddle[nodes][is_under], strict=True))
    assert len(pairs) == len({puddle for _, puddle in pairs}) == len(s.puddles) == count
    assert is_under[s.nodes.kind[nodes] == "pit"].all(), "a pit holds no water"
    assert set(np.flatnonzero(nodes)[~is_under & (s.nodes.puddle[nodes] >= 0)]) == set(
        s.puddles.outlet_node
    )
    assert (s.nodes.z[s.puddles.outlet_node] == s.puddles.spill_z).all()
    assert (s.nodes.kind[s.puddles.outlet_node] == "saddle").all()
    assert (s.nodes.puddle[s.puddles.pouring_node] != np.arange(len(s.puddles))).all()


def check_network(s, islands=None):
    check_euler(s, ndimage.label(s.valid)[1] if islands is None else islands)
    check_lines_join_their_nodes(s)
    check_diagonals_end_in_the_lowest_corner(s)
    check_a_ridge_starts_in_every_wedge(s)
    check_lines_alternate(s)
    check_ridges_cross_no_thalweg(s)
    check_one_peak_per_hill(s)
    check_ridges_go_round_each_dale(s)
    check_tiling(s, s.hills)
    check_tiling(s, s.dales)
    check_flow(s)
    check_water_leaves_only_at_the_edge(s)
