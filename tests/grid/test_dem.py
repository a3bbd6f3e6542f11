"""DEMs that are objects, not files."""

import geopandas
import numpy as np
import pandas as pd
import pytest
import rasterio
import rioxarray
import shapely
import xarray as xr
from affine import Affine
from rasterio.io import MemoryFile
from rasterio.vrt import WarpedVRT

from tests.grid.rasters import HEIGHTS, HOLE, PLACE, UTM, WITH_HOLE, assert_same, said, save
from topostore.errors import InputError
from topostore.grid import ReadOptions, read_grid
from topostore.grid.dem import as_grid, default_name

X, Y = 500_005 + 10.0 * np.arange(8), 4_000_055 - 10.0 * np.arange(6)
CORNER = shapely.box(500_000, 4_000_030, 500_040, 4_000_060)


@pytest.fixture
def path(tmp_path):
    stored = np.where(HOLE, 7, HEIGHTS * 2).astype("int16")
    return save(tmp_path / "valley.tif", stored, nodata=7, set_={"scales": [0.5]})


@pytest.mark.parametrize("how", [{}, {"masked": True}, {"mask_and_scale": True}, {"chunks": 4}])
def test_rioxarray_gives_what_the_file_does(path, how):
    with rioxarray.open_rasterio(path, **how) as array:
        for form in (array, array.squeeze().T, array.sortby("y"), array.to_dataset(name="z")):
            grid = as_grid(form)
            assert_same(grid, WITH_HOLE)
            assert grid.crs.to_epsg() == 32611
        assert as_grid(array).files == (str(path),) and default_name(array) == "valley"
        coarse = PLACE @ Affine.translation(0.5, 1.5) @ Affine.scale(2)
        assert_same(as_grid(array[:, 2::2, 1::2]), WITH_HOLE[2::2, 1::2], coarse)
        assert_same(as_grid(array[:, 3:4]), WITH_HOLE[3:4], PLACE @ Affine.translation(0, 3))
        assert_same(as_grid(array, options=ReadOptions(clip=CORNER)), WITH_HOLE[:3, :4])


def test_a_slice_of_a_rotated_array(tmp_path):
    place = PLACE @ Affine.rotation(20)
    with rioxarray.open_rasterio(save(tmp_path / "a.tif", transform=place)) as array:
        grid = as_grid(array[0, 2:, 1:])
    np.testing.assert_array_equal(grid.heights, HEIGHTS[2:, 1:])
    assert grid.transform.almost_equals(place @ Affine.translation(1, 2), 1e-6)


def test_plain_xarray():
    attributes = {"crs": UTM, "units": "ft", "nodata": 1}
    array = xr.DataArray(np.where(HOLE, 1, HEIGHTS), {"y": Y, "x": X}, attrs=attributes, name="z")
    grid = as_grid(array[::-1, ::-1].T)
    assert_same(grid, WITH_HOLE.astype(float) * 0.3048)
    assert grid.crs.to_epsg() == 32611 and default_name(array) == "z"
    assert_same(as_grid(xr.DataArray(HEIGHTS), PLACE))
    degrees = xr.DataArray(HEIGHTS.T, {"lon": np.arange(8) + 0.5, "lat": 45.5 - np.arange(6)})
    assert_same(as_grid(degrees), HEIGHTS, Affine(1, 0, 0, 0, -1, 46))
    assert as_grid(degrees).crs.to_epsg() == 4326
    layers = xr.DataArray([HEIGHTS * 0, HEIGHTS], {"time": [1, 2], "y": Y, "x": X})
    assert_same(as_grid(layers, options=ReadOptions(band=2)))
    with pytest.raises(InputError, match="Select one layer"):
        as_grid(layers)
    with pytest.raises(InputError, match="uneven"):
        as_grid(array.isel(x=[0, 1, 2, 7]))
    with pytest.raises(InputError, match="Leave out the transform"):
        as_grid(array, PLACE)


def test_open_datasets(path):
    with rasterio.open(path) as dataset, MemoryFile(path.read_bytes()) as memory:
        with memory.open() as held, WarpedVRT(dataset) as warped:
            for form in (dataset, held, memory, warped):
                grid = as_grid(form)
                assert_same(grid, WITH_HOLE)
                assert grid.crs.to_epsg() == 32611
            assert as_grid(warped).files == (str(path),) and default_name(warped) == "valley"
        assert not dataset.closed
    with pytest.raises(InputError, match="closed"):
        as_grid(dataset)


def test_a_warp_without_nodata_has_no_collar_of_zeros(tmp_path):
    wider = {"transform": PLACE @ Affine.translation(-2, 0), "width": 10, "height": 6}
    with rasterio.open(save(tmp_path / "a.tif")) as dataset, WarpedVRT(dataset, **wider) as warped:
        expected = np.hstack([np.full((6, 2), np.nan), HEIGHTS])
        assert_same(as_grid(warped), expected, wider["transform"])


def test_a_terrain_takes_reading_options(store):
    z = np.where(HOLE, -9999, HEIGHTS)
    options = {"nodata": np.nan, "z_unit": "m", "holes": "barrier", "layers": "thalwegs"}
    terrain = store.load(z, "in_feet", transform=PLACE, crs="EPSG:2229", **options)
    assert_same(as_grid(terrain), z)
    part = as_grid(terrain, options=ReadOptions(clip=CORNER))
    assert_same(part, z[:3, :4])
    assert part.holes == "barrier" and said(part, "is kept")
    assert as_grid(terrain, options=ReadOptions(sea_level=0)).cell_count == 47
    with pytest.raises(InputError, match="Give a name"):
        default_name(terrain)


@pytest.mark.parametrize(
    "other", [None, 3, b"dem.tif", {"dem.tif": 1}, [[1, 2]], pd.DataFrame({"z": [1]}), CORNER]
)
def test_anything_else_is_told_what_is_accepted(other):
    for function in (as_grid, default_name):
        with pytest.raises(InputError, match=r"DataArray.*Terrain"):
            function(other)


@pytest.mark.parametrize("file", ["a/dem.tif", "dem.asc.gz", "dem.tar.gz", "dem.hgt.zip", "dem/"])
def test_names_of_files(file):
    assert default_name(file) == default_name([file, "other.tif"]) == "dem"


@pytest.mark.parametrize(("unit", "per_metre"), [("dm", 10), ("cm", 100), ("mm", 1000)])
def test_small_units(tmp_path, unit, per_metre):
    path = save(tmp_path / "dem.tif", (HEIGHTS * per_metre).astype("int32"))
    assert_same(read_grid(path, ReadOptions(z_unit=unit)))


@pytest.mark.parametrize(
    ("place", "shape"),
    [
        (Affine(0.5, 0, -126, 0, -0.5, 53.5), (6, 8)),
        (Affine(1, 0, -126, 0, -1, 53), (6, 8)),
        (Affine(10, 0, -180, 0, -10, 90), (18, 36)),
        (Affine(2.5, 0, -1.25, 0, -2.5, 91.25), (73, 144)),
    ],
)
def test_coarse_degrees_need_a_crs(tmp_path, place, shape):
    with pytest.raises(InputError, match="crs='EPSG:4326'"):
        read_grid(save(tmp_path / "dem.tif", np.ones(shape), place, None))


def test_a_clip_is_any_vector_object(path):
    series = geopandas.GeoSeries([CORNER], crs=UTM).to_crs(4326)
    frame = geopandas.GeoDataFrame(geometry=series)
    tagged = shapely.set_srid(series[0], 4326)
    for clip in (series, frame, tagged, [CORNER], CORNER.wkt, list(CORNER.exterior.coords)):
        assert_same(as_grid(path, options=ReadOptions(clip=clip)), WITH_HOLE[:3, :4])
    for clip in (frame[:0], [], 7):
        with pytest.raises(InputError):
            as_grid(path, options=ReadOptions(clip=clip))
    with pytest.raises(InputError, match="read already"):
        as_grid(as_grid(path), options=ReadOptions(clip=frame))
