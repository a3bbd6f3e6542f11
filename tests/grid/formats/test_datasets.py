import multiprocessing

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import shapely
from affine import Affine
from rasterio._err import CPLE_NotSupportedError
from rasterio.control import GroundControlPoint

from tests.grid.rasters import HEIGHTS, HOLE, PLACE, WITH_HOLE, assert_same, said, save
from topostore.errors import InputError
from topostore.grid import ReadOptions, read_grid
from topostore.grid.formats import datasets

FORMATS = {
    "GTiff": "dem.tif",
    "COG": "dem.tif",
    "VRT": "dem.vrt",
    "AAIGrid": "dem.asc",
    "ENVI": "dem.dat",
    "EHdr": "dem.bil",
    "HFA": "dem.img",
    "netCDF": "dem.nc",
    "GSBG": "dem.grd",
    "SAGA": "dem.sdat",
    "XYZ": "dem.xyz",
}


def converted(folder, driver, values=HEIGHTS, **profile):
    original = save(folder / "original.tif", values, **profile)
    rasterio.shutil.copy(original, folder / FORMATS[driver], driver=driver)
    return folder / FORMATS[driver]


@pytest.mark.parametrize("driver", FORMATS)
def test_every_format_gives_the_same_grid(tmp_path, driver):
    values = np.where(HOLE, np.float32(-9999), HEIGHTS)
    grid = read_grid(converted(tmp_path, driver, values, nodata=-9999))
    assert_same(grid, WITH_HOLE)
    assert driver == "XYZ" or grid.crs.to_epsg() == 32611


@pytest.mark.parametrize("driver", sorted(FORMATS.keys() - {"VRT", "XYZ"}))
def test_truncated_files_are_refused(tmp_path, driver):
    path = converted(tmp_path, driver, np.random.default_rng(0).random((90, 90), np.float32))
    path.write_bytes(path.read_bytes()[: path.stat().st_size * 2 // 3])
    with pytest.raises(InputError, match="truncated"):
        read_grid(path)


def test_a_vrt_without_its_tile(tmp_path):
    path = converted(tmp_path, "VRT")
    (tmp_path / "original.tif").unlink()
    with pytest.raises(InputError, match=r"original\.tif"):
        read_grid(path)


@pytest.mark.parametrize(("name", "driver"), [("N46E007.hgt", "SRTMHGT"), ("a.dem", "USGSDEM")])
def test_formats_of_whole_degrees(tmp_path, name, driver):
    side = 1201 if driver == "SRTMHGT" else 121
    values = np.resize(HEIGHTS, (side, side)).astype("int16")
    cell = 1 / (side - 1)
    place = Affine(cell, 0, 7 - cell / 2, 0, -cell, 47 + cell / 2)
    original = save(tmp_path / "original.tif", values, place, "EPSG:4326")
    with rasterio.Env(GDAL_PAM_ENABLED=False):
        try:
            rasterio.shutil.copy(original, tmp_path / name, driver=driver)
        except CPLE_NotSupportedError:
            pytest.skip(f"this GDAL only reads {driver}")
    assert_same(read_grid(tmp_path / name), values, place)
    (tmp_path / name).write_bytes((tmp_path / name).read_bytes()[:50_000])
    with pytest.raises(InputError, match="truncated"):
        read_grid(tmp_path / name)


def test_pixel_is_point_moves_nothing(tmp_path):
    path = save(tmp_path / "dem.tif")
    with rasterio.open(path, "r+") as dataset:
        dataset.update_tags(AREA_OR_POINT="Point")
        dataset.transform = PLACE
    with rasterio.Env(GTIFF_POINT_GEO_IGNORE=True), rasterio.open(path) as dataset:
        assert dataset.transform.c == 500_005
    assert_same(read_grid(path))


def test_a_window_across_many_blocks(tmp_path, monkeypatch):
    monkeypatch.setattr(datasets, "CELLS_PER_STRIP", 100)
    values = np.arange(70 * 50, dtype="float32").reshape(70, 50)
    path = save(tmp_path / "dem.tif", values, tiled=True, blockxsize=16, blockysize=16)
    box = rasterio.transform.array_bounds(41, 30, PLACE @ Affine.translation(3, 21))
    grid = read_grid(path, ReadOptions(clip=shapely.box(*box)))
    np.testing.assert_array_equal(grid.heights, values[21:62, 3:33])


def test_several_bands_need_a_choice(tmp_path):
    names = {"descriptions": ["slope", "height"]}
    path = save(tmp_path / "dem.tif", [HEIGHTS * 0, HEIGHTS], set_=names)
    with pytest.raises(InputError, match=r"1 \(slope\), 2 \(height\).*band="):
        read_grid(path)
    for band in (2, "2", "height"):
        assert_same(read_grid(path, ReadOptions(band=band)))
    for band in (0, 3, "z"):
        with pytest.raises(InputError, match="has no band"):
            read_grid(path, ReadOptions(band=band))


@pytest.mark.parametrize(
    ("values", "words"),
    [(np.ones((3, 4, 4), "uint8"), "RGB"), (np.ones((4, 4), "complex64"), "complex")],
)
def test_other_rasters_are_refused(tmp_path, values, words):
    with pytest.raises(InputError, match=words):
        read_grid(save(tmp_path / "image.tif", values))


def test_control_points_are_refused(tmp_path):
    points = [GroundControlPoint(row, col, col, row) for row in (0, 6) for col in (0, 8)]
    with pytest.raises(InputError, match="gdalwarp"):
        read_grid(save(tmp_path / "dem.tif", transform=None, gcps=points))


def test_a_plain_image_is_not_turned_over(tmp_path):
    grid = read_grid(save(tmp_path / "dem.tif", transform=None, crs=None))
    assert_same(grid, HEIGHTS, Affine(1, 0, 0, 0, -1, 6))
    assert said(grid, "no georeferencing")


def test_a_forked_process_reads_too(tmp_path):
    path = save(tmp_path / "dem.tif", np.ones((200, 200), "float32"), compress="deflate")
    read_grid(path)
    with multiprocessing.get_context("fork").Pool(1) as pool:
        assert pool.apply_async(read_grid, [path]).get(120).cell_count == 40_000
