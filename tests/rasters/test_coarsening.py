import math
from fractions import Fraction

import numpy as np
import pytest
import rasterio
from affine import Affine
from scipy.stats import norm
from skimage.morphology import reconstruction

import topostore
from tests.data import QUEBEC, shared, slow
from tests.rasters.landforms import valley_and_canyon
from topostore.errors import InputError
from topostore.grid import read_grid
from topostore.rasters.coarsening import coarsen
from topostore.rasters.coarsening_report import entropy


def fill(z):
    z = np.pad(np.nan_to_num(z, nan=-1e9), 1, constant_values=-1e9)
    return reconstruction(np.where(z == -1e9, z, z.max()), z, "erosion")[1:-1, 1:-1]


def cells_to_fill(z):
    return int((fill(z) > z).sum())


def by_definition(filled, order, ratio, i, j):
    """Section 2.3 for one coarse cell, in exact arithmetic."""

    def cover(fine, coarse):
        return max(0, min(fine + 1, (coarse + 1) * ratio) - max(fine, coarse * ratio))

    def distance(fine, coarse):
        return (2 * fine + 1 - (2 * coarse + 1) * ratio) ** 2

    ranked = [
        (-min(part, 0.5), -int(order[r, c]), distance(r, i) + distance(c, j), filled[r, c])
        for r in range(len(filled))
        if cover(r, i)
        for c in range(filled.shape[1])
        if (part := cover(r, i) * cover(c, j)) and order[r, c]
    ]
    return min(ranked)[-1] if ranked else np.nan


@pytest.mark.parametrize("ratio", ["1", "6/5", "3/2", "2", "5/2", "10/3", "4", "40"])
def test_each_cell_takes_the_nearest_point_of_its_highest_order(ratio):
    rng = np.random.default_rng(5)
    z = rng.random((13, 17))
    z[:4, :5] = z[8, 9] = np.nan
    coarse = coarsen(z, float(Fraction(ratio)))
    fine = coarse.coarsening.hydrography
    filled, order = fine.filled[1:-1, 1:-1], fine.streams.order[1:-1, 1:-1]
    for (i, j), height in np.ndenumerate(coarse.heights):
        np.testing.assert_equal(height, by_definition(filled, order, Fraction(ratio), i, j))


def test_nearest_neighbour_averages_ties():
    z = np.random.default_rng(0).random((12, 12))
    assert np.array_equal(coarsen(z, 3, "nearest").heights, z[1::3, 1::3])
    corners = (z[1::4, 1::4] + z[1::4, 2::4] + z[2::4, 1::4] + z[2::4, 2::4]) / 4
    np.testing.assert_allclose(coarsen(z, 4, "nearest").heights, corners)
    wide_cells = coarsen(z, 6, "nearest", transform=Affine.scale(3, -2)).heights
    np.testing.assert_allclose(wide_cells, (z[1::3, 0::2] + z[1::3, 1::2]) / 2)
    assert coarsen(np.array([[1, np.nan], [2, 6]]), 2, "nearest").heights.tolist() == [[3]]


@pytest.fixture(scope="module")
def canyon():
    return valley_and_canyon(20)


@pytest.mark.parametrize("cell_size", [100, 200, 500, 1000])
def test_the_synthetic_canyon_is_never_dammed(canyon, cell_size):
    coarse = coarsen(canyon, cell_size)
    assert cells_to_fill(coarse.heights) == 0
    ours, nearest, _ = coarse.report().methods.values()
    assert ours.altered_cells == ours.out_of_range_cells == 0
    assert ours.height_error == (0, 0, 0)
    assert ours.plan_distance.mean_absolute < cell_size / 2
    assert ours.elevation_drop.mean_absolute < 0.18 < nearest.elevation_drop.mean_absolute
    assert nearest.altered_cells == cells_to_fill(coarsen(canyon, cell_size, "nearest").heights)
    blocks = canyon.heights.reshape(20_000 // cell_size, -1, 13_000 // cell_size, cell_size // 20)
    dammed = fill(coarsen(canyon, cell_size, "nearest").heights) > blocks.max(axis=(1, 3))
    assert nearest.altered_cells > nearest.out_of_range_cells == dammed.sum()


@pytest.mark.parametrize(
    ("name", "cell_size"),
    [
        ("srtm_bigtujunga_30m.tif", 150),
        ("srtm_bigtujunga_30m.tif", 100),
        ("eno_geographic_10m.tif", 50),
        ("integer_flats_canyon_10m.tif", 50),
        ("srtm_himalaya_basin_90m.bil", 500),
        (QUEBEC, 5),
        ("lidar_slovenia_ditches_nanholes_1m.tif", 5),
    ],
)
def test_real_dems_need_ten_times_less_filling(name, cell_size):
    grid = read_grid(shared(name))
    ours, nearest = (coarsen(grid, cell_size, way).heights for way in ("hydrography", "nearest"))
    assert 10 * max(cells_to_fill(ours), 1) <= cells_to_fill(nearest)


def test_a_small_void_in_a_gorge_is_neither_a_pit_nor_a_dam():
    row, col = np.mgrid[:60, :25]
    z = 3.0 * abs(col - 12) - 0.1 * row
    z[31:34, 10:15] = np.nan
    z[30, 12] -= 5
    floor = coarsen(z, 5).heights[:, 2]
    assert (np.diff(floor) < 0).all()
    assert np.array_equal(floor[:6], z[2:30:5, 12])


def test_the_report_measures_a_known_offset():
    """The gutter runs south along x = 10.5, the coarse one along 12.5: 2 m to its left."""
    row, col = np.mgrid[:60, :25]
    report = coarsen(3.0 * abs(col - 10) - 0.01 * row, 5).report()
    ours, nearest = report.methods["hydrography"], report.methods["nearest"]
    assert ours.cells == nearest.cells == 60
    assert ours.plan_distance == nearest.plan_distance == pytest.approx((-2, 2, 2), abs=0.1)
    assert ours.elevation_drop == pytest.approx((0, 0, 0), abs=0.01)
    assert nearest.elevation_drop == pytest.approx((6, 6, 6), abs=0.01)


@pytest.mark.parametrize("z", [[[1.0]], [[2.0, 2.0]], [[1, np.nan, np.nan], [np.nan] * 3] * 2])
def test_the_report_of_a_tiny_dem(z):
    assert coarsen(np.array(z), 3).report().methods["hydrography"].altered_cells == 0


def test_entropy_of_a_normal_distribution():
    heights = np.random.default_rng(0).normal(900, 200, 100_000)
    assert entropy(heights, 30) == pytest.approx(norm(scale=200).entropy(), abs=0.01)


@pytest.mark.parametrize(
    ("crs", "transform", "cell_size", "expected"),
    [
        ("EPSG:2246", Affine(30, 0, 1.6e6, 0, -30, 2e5), 45.72, (150, 150)),
        ("EPSG:4326", Affine(1e-4, 0, 10, 0, -1e-4, 60), 50, (50 / 55800, 50 / 111412)),
    ],
)
def test_the_cell_size_is_metres_in_any_crs(tmp_path, crs, transform, cell_size, expected):
    z = np.random.default_rng(1).integers(100, 200, (40, 40), np.int16)
    coarse = coarsen(z, cell_size, transform=transform, crs=crs)
    assert "on the ground" in coarse.notes[-1]
    coarse.write(tmp_path / "coarse.tif")
    with rasterio.open(tmp_path / "coarse.tif") as written:
        assert written.res == pytest.approx(expected, rel=1e-4)
        assert (written.bounds.left, written.bounds.top) == (transform.c, transform.f)
        assert written.crs == crs
        assert set(written.read(1).ravel()) <= set(z.ravel())


@pytest.mark.parametrize(
    ("cell_size", "method", "message"),
    [
        (20, "nearest", "finer than the DEM, whose cells are 10 by 30 m"),
        (0, "nearest", "above 0"),
        (math.nan, "nearest", "above 0"),
        (60, "mean", "hydrography or nearest"),
    ],
)
def test_bad_arguments(cell_size, method, message):
    with pytest.raises(InputError, match=message):
        coarsen(np.ones((9, 9)), cell_size, method, transform=Affine.scale(10, -30))


@pytest.mark.parametrize(("size", "in_table_1"), [pytest.param(100, 1180, marks=slow), (200, 714)])
def test_with_one_outlet_the_synthetic_valley_fills_as_in_the_paper(size, in_table_1):
    report = topostore.coarsen(valley_and_canyon(10), size, edges="closed").report()
    assert report.methods["nearest"].altered_cells == pytest.approx(in_table_1, rel=0.1)
    assert report.methods["hydrography"].altered_cells == 0
