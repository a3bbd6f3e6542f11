import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.ndimage import gaussian_filter
from scipy.spatial import KDTree

from tests.products.mesh.checks import assert_tiles, farthest, share_on_edges
from topostore.errors import InputError, LimitError
from topostore.extraction.geometry import outline
from topostore.grid import grid_from_array
from topostore.products.mesh.partition import partition
from topostore.products.mesh.sizes import Sizes

NO_LINES = np.empty(0, object)


def mesh_of(grid, spacing, max_size, ridges=NO_LINES, thalwegs=NO_LINES):
    lines = {"ridge": [np.array(ridges)], "thalweg": [np.array(thalwegs)]}
    return partition(grid, outline(grid).to_numpy()[0], lines, Sizes(spacing, max_size))


def wandering_lines(rng, count, size):
    heading = np.cumsum(rng.normal(0, 0.25, (count, 50)), axis=1) + rng.random((count, 1)) * 7
    steps = np.stack((np.cos(heading), np.sin(heading)), axis=-1)
    lines = shapely.linestrings(rng.random((count, 1, 2)) * size + np.cumsum(steps, axis=1))
    return shapely.get_parts(shapely.clip_by_rect(lines, 0, 0, size, size))


@pytest.fixture(scope="module", params=range(3))
def crossing(request):
    """A mesh on lines that cross, touch and run side by side, and those lines."""
    rng = np.random.default_rng(request.param)
    grid = grid_from_array(rng.random((80, 80)), Affine(1, 0, 0, 0, -1, 80))
    ridges, thalwegs = wandering_lines(rng, 7, 80), wandering_lines(rng, 7, 80)
    return grid, mesh_of(grid, 1 + request.param, 12, ridges, thalwegs), ridges, thalwegs


def test_breaklines_are_edges_within_the_tolerance(crossing):
    _, mesh, ridges, thalwegs = crossing
    lines, tolerance = mesh.breaklines, mesh.sizes.tolerance
    assert_tiles(mesh.elements.geom, shapely.box(0, 0, 80, 80))
    share = share_on_edges(lines.geom[lines.kind != "outline"], mesh.elements.geom, 1e-3)
    assert share > 0.95
    assert mesh.followed == pytest.approx(share, abs=0.01)
    for kind, true in (("ridge", ridges), ("thalweg", thalwegs)):
        assert farthest(lines.geom[lines.kind == kind], true) <= tolerance
        assert farthest(true, lines.geom) <= tolerance
    np.testing.assert_allclose(lines.length, shapely.length(lines.geom))


def test_neighbours_share_a_side_and_are_at_most_eight(crossing):
    elements = crossing[1].elements
    one, other = shapely.STRtree(elements.geom).query(elements.geom, "touches")
    is_side = shapely.length(shapely.intersection(elements.geom[one], elements.geom[other])) > 0
    expected = sorted(zip(one[is_side] + 1, other[is_side] + 1, strict=True))
    found = [(i, j) for i, ids in enumerate(elements.neighbours, 1) for j in ids]
    assert found == expected
    assert max(map(len, elements.neighbours)) <= 8


def test_elements_are_voronoi_cells_with_the_heights_in_them(crossing):
    grid, mesh, *_ = crossing
    elements = mesh.elements
    x, y = grid.xy(*(np.indices(grid.shape).reshape(2, -1) + 1))
    distance, nearest = KDTree(np.column_stack((elements.x, elements.y))).query(np.c_[x, y], 2)
    is_tie = distance[:, 1] - distance[:, 0] < 1e-3
    assert shapely.contains_xy(elements.geom[nearest[~is_tie, 0]], x[~is_tie], y[~is_tie]).all()
    under = grid.heights[(80 - elements.y).astype(int), elements.x.astype(int)]
    assert np.array_equal(elements.z, under)
    clear = np.setdiff1d(nearest[:, 0], nearest[is_tie])
    assert len(clear) > len(elements) / 3
    for i in clear:
        z = grid.heights.ravel()[nearest[:, 0] == i]
        expected = min(z.min(), under[i]), z.mean(), max(z.max(), under[i])
        assert (elements.z_min[i], elements.z_mean[i], elements.z_max[i]) == pytest.approx(expected)


def test_elements_are_fine_at_a_line_and_coarse_away_from_it():
    grid = grid_from_array(np.ones((300, 300)), Affine(1, 0, 0, 0, -1, 300))
    line = shapely.LineString([(20, 30), (280, 90)])
    elements = mesh_of(grid, 2, 25, [line]).elements
    widths = np.sqrt(elements.area)
    assert 1.5 < np.median(widths[shapely.dwithin(elements.geom, line, 0.01)]) < 3
    assert widths.max() == pytest.approx(25, rel=0.1)


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (Affine(10, 0, 5e5, 0, -30, 5e6), "EPSG:32632"),
        (Affine.translation(1.6e6, 2e5) @ Affine.rotation(30) @ Affine.scale(50, -50), "EPSG:2246"),
        (Affine(4e-4, 0, 10, 0, -2e-4, 70), "EPSG:4326"),
    ],
)
@pytest.mark.parametrize("spacing", [15, 70])
def test_islands_and_voids_are_tiled_in_any_crs(transform, crs, spacing):
    rng = np.random.default_rng(spacing)
    z = gaussian_filter(rng.normal(size=(50, 50)), 2)
    z[(z < -0.08) | (rng.random(z.shape) < 0.02)] = np.nan
    grid = grid_from_array(z, transform, crs)
    lines = shapely.transform(wandering_lines(rng, 4, 50), lambda p: np.transpose(transform @ p.T))
    mesh = mesh_of(grid, spacing, 8 * spacing, lines)
    assert_tiles(mesh.elements.geom, mesh.outline)
    assert mesh.elements.area.sum() == pytest.approx(grid.area, rel=1e-6)
    assert shapely.intersects_xy(mesh.elements.geom, mesh.elements.x, mesh.elements.y).all()
    assert np.isfinite(list(mesh.elements.measures.values())).all()
    assert shapely.covers(mesh.outline.buffer(mesh.cell_size * 1e-6), mesh.breaklines.geom).all()


@pytest.mark.parametrize("shape", [(1, 1), (1, 9), (2, 2)])
@pytest.mark.parametrize("spacing", [0.3, 1, 1000])
def test_tiny_grids_and_large_elements(shape, spacing):
    mesh = mesh_of(grid_from_array(np.ones(shape)), spacing, 10 * spacing)
    assert_tiles(mesh.elements.geom, mesh.outline)
    assert "No thalweg or ridge" in mesh.notes[0]


@pytest.mark.parametrize(
    ("spacing", "max_size", "error", "message"),
    [
        (0, 5, InputError, "spacing= must be a length"),
        (1, np.nan, InputError, "max_size= must be a length"),
        (5, 2, InputError, "less than spacing="),
        (1e-4, 50, LimitError, r"1\.2e\+07 elements.*larger spacing="),
        (0.01, 0.01, LimitError, "larger max_size="),
        (1e-300, 1e-300, LimitError, "elements"),
    ],
)
def test_bad_sizes(spacing, max_size, error, message):
    with pytest.raises(error, match=message):
        mesh_of(grid_from_array(np.ones((100, 100))), spacing, max_size)
