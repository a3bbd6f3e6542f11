from dataclasses import replace

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy import ndimage
from scipy.spatial import KDTree

from tests.data import DEMS, QUEBEC, shared, slow_but
from tests.extraction import surface_checks as checks
from tests.extraction.surface_checks import Surface, check_network
from topostore.grid import ReadOptions, grid_from_array, read_grid

NAN = np.nan
ROW, COL = np.mgrid[-6:7, -6:7].astype(float)


def surface(z, holes="outlet", **options):
    return Surface(grid_from_array(np.array(z, float), options=ReadOptions(holes=holes)), **options)


def ragged(seed):
    """Few heights, so many ties; and at times an island inside a moat."""
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, (6, 12, 20)[seed % 3], 2)
    z = rng.integers(0, rng.choice([1, 2, 4, 100]), shape).astype(float)
    z[rng.random(shape) < rng.choice([0, 0.1, 0.3, 0.6])] = NAN
    z[0, 0] = 1
    return np.pad(np.pad(z, 1, constant_values=NAN), 1) if seed % 4 == 0 else z


@pytest.mark.parametrize(
    "name", slow_but(DEMS, "denmark", "integer", "kentucky", "lidar_q", "lidar_p", "tidal", "usgs")
)
def test_real_networks_are_sound(name):
    check_network(Surface(read_grid(shared(name))))


@pytest.mark.parametrize("seed", range(60))
def test_ragged_networks_are_sound(seed):
    s = surface(ragged(seed), distributaries=seed % 2 == 1)
    check_network(s)
    checks.check_puddles_are_the_depressions(s)


@pytest.mark.parametrize("seed", range(60))
def test_ragged_networks_with_walls_are_sound(seed):
    s = surface(ragged(seed), "barrier")
    check_network(s, islands=len(set(s.shores.ring[~s.shores.is_hole])))
    checks.check_puddles_are_the_depressions(s)


def closed(z, seed, share):
    """Water leaves by a coast, on this share of the void, or by an island's lowest shore."""
    grid = grid_from_array(z, options=ReadOptions(holes="barrier" if seed % 5 == 0 else "outlet"))
    around, is_void = np.ones((3, 3)), np.isnan(grid.z)
    sea = is_void & (np.random.default_rng(seed).random(is_void.shape) < share)
    edge = grid.edge & ndimage.binary_dilation(sea, around) & (grid.holes == "outlet")
    island, count = ndimage.label(~is_void, around)
    for shut in np.setdiff1d(np.arange(1, count + 1), island[edge]):
        edge.flat[np.where((island == shut) & grid.edge, grid.z, np.inf).argmin()] = True
    return replace(grid, edge=edge)


@pytest.mark.parametrize("share", [0, 0.1, 0.5])
@pytest.mark.parametrize("seed", range(20))
def test_networks_with_closed_edges_are_sound(seed, share):
    s = Surface(closed(ragged(seed), seed, share))
    check_network(s, islands=len(set(s.shores.ring[~s.shores.is_hole])))
    checks.check_puddles_are_the_depressions(s)


SHAPES = {
    # pits, saddles, peaks, shores
    "plane": (2 * ROW + COL, (0, 0, 1, 1)),
    "flat": (0 * ROW, (0, 0, 1, 1)),
    "cone": (-np.hypot(ROW, COL), (0, 0, 1, 1)),
    "bowl": (np.hypot(ROW, COL) - 100, (1, 4, 4, 1)),
    "one cell": ([[3]], (0, 0, 1, 1)),
    "one row": ([[9, 5, 8, 2, 4, 0]], (0, 2, 3, 1)),
    "one column": ([[1], [2], [3]], (0, 0, 1, 1)),
    "two by two": ([[1, 0], [0, 1]], (0, 1, 2, 1)),
    "two islands": ([[1, 2, NAN, 1], [3, 4, NAN, 2]], (0, 0, 2, 2)),
    "touching corners": ([[1, NAN, 1], [NAN, 2, NAN], [3, NAN, 1]], (0, 0, 5, 5)),
    "hole": ([[1, 2, 3], [2, NAN, 4], [3, 4, 5]], (0, 1, 1, 2)),
    "equal pits": ([[5, 5, 5, 5], [5, 1, 1, 5], [5, 5, 5, 5]], (1, 1, 1, 1)),
}


@pytest.mark.parametrize("name", SHAPES)
def test_simple_shapes(name):
    z, counts = SHAPES[name]
    s = surface(z)
    check_network(s)
    assert tuple(s.count(kind) for kind in ("pit", "saddle", "peak", "outside")) == counts
    assert shapely.is_valid(s.ridges.geom.to_numpy()).all()


def test_a_wall_holds_water_back_and_a_hole_lets_it_out():
    z = np.full((7, 7), 9.0)
    z[1:, 1:6] = [[6], [5], [4], [NAN], [2], [1]]
    z[4, 1] = 7
    z[4, 5] = 8
    z[5:, [1, 5]] = 7, 8
    assert surface(z).count("pit") == 0
    walled = surface(z, "barrier")
    check_network(walled)
    assert walled.puddles.spill_z.tolist() == [7]
    assert (walled.nodes.is_wall.sum(), walled.count("outside")) == (1, 1)


def test_fifty_thousand_nested_pits():
    count = 50_000
    z = np.full((3, 2 * count + 1), 1000.0)
    z[1, 1::2] = 0
    z[1, 2::2] = np.arange(1, count + 1) / 64
    s = surface(z)
    checks.check_flow(s)
    checks.check_euler(s, islands=1)
    assert s.puddles.spill_z.tolist() == [count / 64]
    assert np.count_nonzero(s.nodes.puddle[s.nodes.kind == "pit"] == 0) == count


def test_areas_and_lengths_are_on_the_ground():
    z = np.random.default_rng(1).random((12, 9))
    grid = grid_from_array(z, Affine(0.5, 0, 10, 0, -0.5, 75), "EPSG:4326")
    s = Surface(grid)
    check_network(s)
    geod = grid.crs.get_geod()
    lengths = [geod.geometry_length(line) for line in shapely.force_2d(s.thalwegs.geom.to_numpy())]
    assert s.thalwegs.length == pytest.approx(lengths, rel=0.03)
    dales = shapely.segmentize(s.dales.geom.to_numpy(), 0.01)
    areas = [abs(geod.geometry_area_perimeter(dale)[0]) for dale in dales]
    assert s.dales.area == pytest.approx(areas, rel=0.02)


def test_each_thalweg_lies_in_its_dale_and_between_its_hills():
    s = surface(np.random.default_rng(2).random((20, 20)))
    lines, hills = s.thalwegs.geom.to_numpy(), s.hills.geom.to_numpy()
    dales, ridges = s.dales.geom.to_numpy(), s.ridges.geom.to_numpy()
    for thalweg, line in enumerate(lines):
        rim = ridges[(s.ridges.left_dale == thalweg) | (s.ridges.right_dale == thalweg)]
        assert (line - dales[thalweg] - shapely.union_all(rim)).length == 0
        a, b = shapely.get_coordinates(line)[:2]
        to_left = 0.01 * np.array([a[1] - b[1], b[0] - a[0]])
        assert shapely.contains_xy(hills[s.thalwegs.left_hill[thalweg]], *(a + b) / 2 + to_left)
        assert shapely.contains_xy(hills[s.thalwegs.right_hill[thalweg]], *(a + b) / 2 - to_left)
    assert shapely.covers(hills[s.ridges.hill], ridges).all()


def test_quebec_agrees_with_the_authors_program_and_with_whitebox():
    s = Surface(read_grid(shared(QUEBEC)))
    counts = (s.count("pit"), s.count("saddle"), s.count("peak"), len(s.puddles), len(s.thalwegs))
    assert counts == pytest.approx((1356, 4027, 2698, 1253, 11753), rel=0.005)
    checks.check_puddles_are_the_depressions(s)

    name = f"expected/{QUEBEC.removesuffix('.tif')}.whitebox_breach_d8.csv"
    cells = np.loadtxt(shared(name), delimiter=",", skiprows=1)
    streams = s.thalwegs.geom.to_numpy()[s.thalwegs.accumulation >= 11_000]
    distance, _ = KDTree(cells[cells[:, 2] >= 11_000, :2]).query(shapely.get_coordinates(streams))
    assert np.mean(distance <= 1.01) >= 0.85  # the file is rounded to centimetres
