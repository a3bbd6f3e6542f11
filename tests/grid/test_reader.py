import subprocess
import sys

import numpy as np
import pytest
import rasterio
from affine import Affine

from tests.data import DEMS, shared
from tests.grid.rasters import HEIGHTS, HOLE, PLACE, UTM, WITH_HOLE, assert_same, said, save
from topostore.errors import InputError
from topostore.grid import ReadOptions, grid_from_array, read_grid, read_layout


@pytest.mark.parametrize("name", DEMS)
def test_real_dems_equal_gdals_masked_read(name):
    grid = read_grid(shared(name))
    with rasterio.open(shared(name)) as dataset:
        expected = dataset.read(1, masked=True).astype(float).filled(np.nan)
        expected = expected[::-1] if dataset.transform.e > 0 else expected
    if "usfeet" in name:
        expected *= 1200 / 3937
    np.testing.assert_allclose(grid.heights, expected, rtol=1e-7 if ".asc" in name else 0)
    assert grid.transform.e < 0
    assert said(grid, "voids") == (name.startswith(("S16", "lidar_slovenia")))
    assert said(grid, "sea_level=") == name.startswith(("S16", "denmark"))
    assert said(grid, "no CRS") == name.startswith(("tidal", "integer", "lidar_carrizo"))


def test_tiny_dems_load():
    paths = sorted(shared("tiny").glob("*.dem"))
    assert len(paths) == 25
    for path in paths:
        with rasterio.open(path, DATATYPE="Float64") as dataset:
            expected = dataset.read(1, masked=True).astype(float).filled(np.nan)
            expected[expected == -9999] = np.nan
            assert_same(read_grid(path), expected, dataset.transform)


@pytest.mark.parametrize("dtype", ["int16", "uint16", "int32", "int64", "float32", "float64"])
def test_every_type_gives_the_same_grid(tmp_path, dtype):
    grid = read_grid(save(tmp_path / "dem.tif", HEIGHTS.astype(dtype)))
    assert_same(grid)
    assert grid.z.dtype == np.float32


@pytest.mark.parametrize("values", [HEIGHTS + np.float64(1e-9), HEIGHTS.astype("int32") + 2**24])
def test_heights_are_never_narrowed(tmp_path, values):
    for grid in (read_grid(save(tmp_path / "dem.tif", values)), grid_from_array(values, PLACE)):
        assert grid.z.dtype == np.float64
        assert_same(grid, values)


@pytest.mark.parametrize(
    "array",
    [
        np.asfortranarray(HEIGHTS),
        np.repeat(HEIGHTS, 2, axis=1)[:, ::2],
        HEIGHTS[::-1].copy()[::-1],
        HEIGHTS.astype(">i2"),
        HEIGHTS.astype("float16"),
        HEIGHTS[None],
        HEIGHTS.tolist(),
    ],
)
def test_arrays_in_any_order(array):
    assert_same(grid_from_array(array, PLACE, UTM))


def test_the_callers_array_is_left_alone():
    array = np.ma.masked_array(HEIGHTS.copy(), HOLE.copy())
    grid = grid_from_array(array, options=ReadOptions(z_unit="ft", sea_level=100))
    assert np.isnan(grid.heights[HOLE]).all()
    assert (array.data == HEIGHTS).all() and (array.mask == HOLE).all()


def test_a_bare_array_has_metre_cells():
    grid = grid_from_array(np.ma.masked_array(HEIGHTS, HOLE))
    assert_same(grid, WITH_HOLE, Affine(1, 0, 0, 0, -1, 6))
    assert (grid.area, grid.crs) == (45, None)


@pytest.mark.parametrize("shape", [(1, 1), (1, 5), (5, 1), (20, 20)])
def test_a_flat_at_zero_loads(shape):
    assert grid_from_array(np.zeros(shape)).cell_count == shape[0] * shape[1]


@pytest.mark.parametrize(
    "array", [[1, 2], [[]], [[1], [2, 3]], [["a"]], [[1j]], np.ones((3, 2, 2)), None]
)
def test_other_arrays_are_refused(array):
    with pytest.raises(InputError, match="array"):
        grid_from_array(array)


def test_all_nodata(tmp_path):
    with pytest.raises(InputError, match="all nodata"):
        read_grid(save(tmp_path / "dem.tif", np.full((3, 3), -1.0), nodata=-1))


@pytest.mark.parametrize("place", [Affine(1 / 1200, 0, 7, 0, -1 / 1200, 46), Affine.scale(0.001)])
def test_cells_like_degrees_need_a_crs(tmp_path, place):
    path = save(tmp_path / "dem.tif", transform=place, crs=None)
    with pytest.raises(InputError, match="crs='EPSG:4326'"):
        read_grid(path)
    assert read_grid(path, ReadOptions(crs=4326)).dy[1] > 90
    assert read_grid(path, ReadOptions(crs="none")).dy[1] == abs(place.e)
    assert said(grid_from_array(HEIGHTS, place), "look like degrees")


def test_a_small_model_needs_no_crs(tmp_path):
    path = save(tmp_path / "dem.tif", transform=Affine(0.1, 0, 0, 0, -0.1, 0.6), crs=None)
    assert read_grid(path).area == pytest.approx(0.48)


def test_crs_replaces_the_files(tmp_path):
    grid = read_grid(save(tmp_path / "dem.tif"), ReadOptions(crs="EPSG:32612"))
    assert_same(grid)
    assert grid.crs.to_epsg() == 32612 and said(grid, "crs= replaces")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"crs": "EPSG:0"}, "not a known CRS"),
        ({"crs": 4326}, "is in degrees, but"),
        ({"crs": 5703}, "not the CRS of a map"),
        ({"crs": 4978}, "not the CRS of a map"),
        ({"z_unit": "yards"}, "z_unit="),
        ({"holes": "fill"}, "holes="),
        ({"sea_level": np.nan}, "sea_level="),
    ],
)
def test_bad_options(options, words):
    with pytest.raises(InputError, match=words):
        grid_from_array(HEIGHTS, PLACE, UTM, ReadOptions(**options))


def test_layout_comes_from_the_header(tmp_path):
    layout = read_layout(save(tmp_path / "dem.tif"))
    assert (layout.shape, layout.crs.to_epsg()) == ((6, 8), 32611)
    assert layout.bounds == (500_000, 4_000_000, 500_080, 4_000_060)


def test_imports_stay_light():
    script = (
        "import sys, topostore.vectors; assert 'rasterio' not in sys.modules;"
        "import topostore.grid; assert 'numba' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", script], check=True)
