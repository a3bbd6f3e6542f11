"""Another raster on a grid's cells."""

import numpy as np
import pytest
import rasterio
import xarray
from affine import Affine
from pyproj import CRS, Transformer

from tests.grid.rasters import UTM, save
from topostore.errors import InputError
from topostore.grid import overlay
from topostore.grid.overlay import Overlay
from topostore.options import ReadOptions

SHAPE, PLACE = (30, 40), Affine(100, 0, 500_000, 0, -100, 4_003_000)
NOISE = np.random.default_rng(0).integers(1, 90, (90, 120)).astype(np.float32)


def on_grid(raster, place=PLACE, crs=UTM, classes=False, **options):
    return Overlay(raster, SHAPE, place, CRS(crs), ReadOptions(**options), is_classes=classes)


def at_centres(file, place=PLACE, crs=UTM):
    """Each centre is transformed on its own, and rasterio looks it up."""
    x, y = place @ tuple(np.indices(SHAPE)[::-1].reshape(2, -1) + 0.5)
    with rasterio.open(file) as source:
        x, y = Transformer.from_crs(crs, source.crs, always_xy=True).transform(x, y)
        x = x % 360 if source.bounds.right > 181 and source.crs.is_geographic else x
        found = np.ma.concatenate(list(source.sample(zip(x, y, strict=True), masked=True)))
    return found.astype(float).filled(np.nan).reshape(SHAPE)


@pytest.mark.parametrize(
    ("place", "crs", "classes"),
    [
        (Affine(700, 0, 499_930, 0, -300, 4_002_510), UTM, False),
        (Affine(0.0071, 0, -117.2, 0, -0.0053, 36.4), "EPSG:4326", False),
        (Affine(0.0071, 0, 242.8, 0, 0.0053, 36.0), "EPSG:4326", False),
        (Affine(31, 0, 500_007, 0, -31, 4_003_003), UTM, True),
    ],
    ids=["coarser, on a part", "degrees", "south up, 0 to 360", "finer classes"],
)
def test_a_cell_takes_the_value_at_its_centre(place, crs, classes, tmp_path):
    file = save(tmp_path / "v.tif", NOISE, place, crs, nodata=7)
    found = np.nan_to_num(on_grid(file, classes=classes).read_all())
    nudged = (Affine.translation(by, -by) @ PLACE for by in (-0.05, 0.05))  # m
    assert np.any([found == np.nan_to_num(at_centres(file, one)) for one in nudged], axis=0).all()
    assert len(np.unique(found)) > 10


def test_a_grid_across_the_180th_meridian_gets_both_ends_of_the_globe(tmp_path):
    file = save(tmp_path / "v.tif", NOISE, Affine(3, 0, -180, 0, -2, 90), "EPSG:4326")
    place = Affine(1000, 0, 800_000, 0, -1000, 8_200_000), "EPSG:32760"
    expected = at_centres(file, *place)
    assert expected[0, 0] != expected[0, -1]
    np.testing.assert_array_equal(on_grid(file, *place).read_all(), expected)


@pytest.mark.parametrize("at_once", [10**6, 500])
def test_a_finer_raster_is_averaged_over_what_has_a_value(at_once, tmp_path, monkeypatch):
    monkeypatch.setattr(overlay, "_MOST_SOURCE_CELLS", at_once)
    file = save(tmp_path / "v.tif", NOISE, PLACE @ Affine.scale(1 / 3), nodata=7)
    blocks = np.where(NOISE == 7, np.nan, NOISE).reshape(30, 3, 40, 3)
    found = on_grid(file)
    np.testing.assert_allclose(found.read_all(), np.nanmean(blocks, (1, 3)), 1e-6)
    assert "averaged" in found.notes[0]


def test_a_finer_raster_in_another_crs_is_averaged_in_its_place(tmp_path):
    place = Affine(0.0002, 0, -117.01, 0, -0.0002, 36.18)
    lon, lat = place @ tuple(np.indices((250, 300))[::-1] + 0.5)
    x, y = Transformer.from_crs(4326, UTM, always_xy=True).transform(lon, lat)
    found = on_grid(save(tmp_path / "v.tif", x + 2 * y, place, "EPSG:4326")).read_all()
    x, y = PLACE @ tuple(np.indices(SHAPE)[::-1] + 0.5)
    np.testing.assert_allclose(found, x + 2 * y, rtol=0, atol=3)


def test_values_are_unpacked_and_never_judged_as_heights(tmp_path):
    packed = np.zeros(SHAPE, np.int16)
    packed[0, :3] = -9999, -99, 30_000
    file = save(tmp_path / "v.tif", packed, PLACE, set_={"scales": [0.5], "units": ["ft"]})
    found = on_grid(file)
    np.testing.assert_array_equal(found.read_all()[0, :4], [np.nan, -49.5, 15_000, 0])
    assert "-9999, which is not declared" in " ".join(found.notes)
    np.testing.assert_array_equal(on_grid(file, nodata=0).read_all()[0, ::3][:2], [-4999.5, np.nan])


def test_a_band_a_palette_and_a_data_array(tmp_path):
    values = NOISE[:30, :40].astype(np.uint8)
    two = save(tmp_path / "two.tif", [values * 0, values], PLACE)
    with rasterio.open(save(tmp_path / "palette.tif", values, PLACE), "r+") as file:
        file.write_colormap(1, {one: (one, 0, 0) for one in range(90)})
    x, y = PLACE.c + 50 + 100 * np.arange(40), PLACE.f - 50 - 100 * np.arange(30)
    labelled = xarray.DataArray(values[::-1], {"y": y[::-1], "x": x})
    for found in (on_grid(two, band=2), on_grid(file.name, classes=True), on_grid(labelled)):
        np.testing.assert_array_equal(found.read_all(), values)
    assert "palette" in on_grid(file.name).notes[0] and not on_grid(file.name, classes=True).notes
    assert "no CRS" in " ".join(found.notes)
    with pytest.raises(InputError, match="band=") as refusal:
        on_grid(two)
    assert "heights" not in str(refusal.value)
