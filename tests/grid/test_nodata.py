import numpy as np
import pytest
import rasterio
from affine import Affine
from rasterio.enums import ColorInterp

from tests.data import DEMS, shared, slow_but
from tests.grid.rasters import HEIGHTS, HOLE, PLACE, WITH_HOLE, assert_same, said, save
from topostore.grid import ReadOptions, grid_from_array, read_grid


def holed(value, dtype):
    return np.where(HOLE, value, HEIGHTS.astype(float)).astype(dtype)


@pytest.mark.parametrize(
    ("value", "dtype"),
    [
        (-9999, "int16"),
        (32767, "int16"),
        (0, "uint16"),
        (1.7e38, "float32"),
        (-3.4e38, "float32"),
        (-9999.9, "float32"),
        (np.nan, "float32"),
        (-1.797e308, "float64"),
    ],
)
def test_declared_or_given_nodata(tmp_path, value, dtype):
    declared = read_grid(save(tmp_path / "a.tif", holed(value, dtype), nodata=value))
    given = read_grid(save(tmp_path / "b.tif", holed(value, dtype)), ReadOptions(nodata=value))
    for grid in (declared, given):
        assert_same(grid, WITH_HOLE)
        assert not said(grid, "not declared")


@pytest.mark.parametrize(
    ("value", "dtype"),
    [
        (-9999, "float32"),
        (-32768, "int16"),
        (65535, "uint16"),
        (2**31 - 1, "int32"),
        (-(2**31), "float32"),
        (-3.4e38, "float32"),
        (-3.4e38, "float64"),
        (np.inf, "float32"),
    ],
)
def test_undeclared_nodata(tmp_path, value, dtype):
    grid = read_grid(save(tmp_path / "dem.tif", holed(value, dtype), nodata=1))
    assert_same(grid, WITH_HOLE)
    assert said(grid, "3 cells hold") and grid.z.dtype == np.float32


def test_nodata_that_went_through_float32(tmp_path):
    values = holed(-500.1, "float32").astype("float64")
    assert_same(read_grid(save(tmp_path / "dem.tif", values, nodata=-500.1)), WITH_HOLE)


def test_undeclared_nodata_is_found_before_scaling(tmp_path):
    path = save(tmp_path / "dem.tif", holed(-32768, "int16"), set_={"scales": [0.5]})
    assert_same(read_grid(path), WITH_HOLE / 2)


def test_two_sentinels_do_not_vouch_for_each_other():
    assert grid_from_array([[-32768, -32767, -32767, 5]]).cell_count == 1


@pytest.mark.parametrize("heights", [np.arange(-10_500, -500), np.arange(30_000, 70_000)])
def test_a_sentinel_among_its_neighbours_is_a_height(heights):
    assert grid_from_array(heights[None]).cell_count == len(heights)


def test_nodata_nan_stops_the_guessing():
    assert grid_from_array([[-9999, 5]], options=ReadOptions(nodata=np.nan)).cell_count == 2


def test_unearthly_heights_are_kept_with_a_warning():
    grid = grid_from_array([[12_345, 5]])
    assert grid.cell_count == 2 and said(grid, "nodata=")


@pytest.mark.parametrize("internal", [True, False])
def test_a_mask_and_a_nodata_value_both_count(tmp_path, internal):
    values = HEIGHTS.copy()
    values[0, 0] = -1
    path = save(tmp_path / "dem.tif", values, nodata=-1)
    with rasterio.Env(GDAL_TIFF_INTERNAL_MASK=internal), rasterio.open(path, "r+") as dataset:
        dataset.write_mask(~HOLE | (values == -1))
    assert_same(read_grid(path), WITH_HOLE)


@pytest.mark.parametrize(("dtype", "nodata"), [("uint16", None), ("uint16", 1), ("float32", None)])
def test_an_alpha_band(tmp_path, dtype, nodata):
    bands = np.array([HEIGHTS, ~HOLE * 255], dtype)
    alpha = {"colorinterp": [ColorInterp.gray, ColorInterp.alpha]}
    assert_same(read_grid(save(tmp_path / "dem.tif", bands, nodata=nodata, set_=alpha)), WITH_HOLE)


def hillside(base=100.0):
    return base + np.random.default_rng(2).random((20, 20)).cumsum(axis=0).round(2)


@pytest.mark.parametrize("dtype", ["float32", "float64"])
@pytest.mark.parametrize(
    ("base", "values"),
    [
        *((100, [v]) for v in (-9999.9, -999.9, -999.99, -9998, -9999 * 0.3048, -8888, -500, 9999)),
        (0, [-99]),
        (0, [999]),
        (2500, [0]),
        (-4000, [-20_000]),
        (100, [-9999.9, -999.9, -9998, 99_999]),
    ],
)
def test_what_stands_far_from_all_heights_is_nodata(base, values, dtype):
    z = hillside(base).astype(dtype)
    z[5, 5 : 5 + len(values)] = values
    grid = grid_from_array(z)
    z[5, 5 : 5 + len(values)] = np.nan
    np.testing.assert_array_equal(grid.heights, z)
    assert said(grid, "not declared")


@pytest.mark.parametrize(
    ("base", "part", "heights"),
    [
        (100, np.s_[5:9, 5:9], -40),
        (20, np.s_[5:9, 5:9], -120),
        (-4000, np.s_[5, 5:8], [-10_900, -10_500, -10_200]),
        (-4000, np.s_[5], -4600),
        (600, np.s_[:, :5], 0),
        (100, np.s_[:, :10], hillside(2000)[:, :10]),
        (100, np.s_[5, 5], 1800),
        (20, np.s_[5, 5], 99),
        (-97, np.s_[5, 5], -99),
    ],
    ids=["quarry", "mine", "trench", "trough", "sea cliff", "scarp", "spire", "99", "-99"],
)
def test_bold_ground_stays(base, part, heights):
    z = hillside(base)
    z[part] = heights
    np.testing.assert_array_equal(grid_from_array(z).heights, z)


def test_a_doubtful_height_is_kept_with_the_option_that_drops_it():
    z = hillside(600)
    z[3:5, 3:5] = 0
    assert said(grid_from_array(z), "give nodata=0.")
    assert not said(grid_from_array(hillside()), "nodata=")


def test_a_tile_of_nothing_but_a_marker(tmp_path):
    save(tmp_path / "a.tif", hillside())
    save(tmp_path / "b.tif", np.full((20, 20), -9999.9), PLACE @ Affine.translation(20, 0))
    assert read_grid(tmp_path).cell_count == 400


@pytest.mark.parametrize("nodata", [-32768, None])
def test_the_top_of_packed_heights_is_a_summit(tmp_path, nodata):
    stored = np.linspace(-32000, 32000, 48).astype("int16").reshape(6, 8)
    stored[3, 3] = 32767
    path = save(tmp_path / "dem.tif", stored, nodata=nodata, set_={"scales": [0.04]})
    assert_same(read_grid(path), stored / 25)


@pytest.mark.parametrize("name", slow_but(DEMS, "usgs", "tidal", "denmark", "lidar_potholes"))
def test_real_ground_is_never_isolated(name):
    grid = read_grid(shared(name))
    assert not said(grid, "not declared") and not said(grid, "from all others")
