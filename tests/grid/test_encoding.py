import numpy as np
import pytest

from tests.grid.rasters import HEIGHTS, HOLE, WITH_HOLE, assert_same, said, save
from topostore.errors import InputError
from topostore.grid import ReadOptions, read_grid

US_FOOT = 1200 / 3937


def test_scale_and_offset_apply_after_nodata(tmp_path):
    stored = np.where(HOLE, 7, (HEIGHTS - 50) * 4).astype("uint16")
    scaling = {"scales": [0.25], "offsets": [50]}
    assert_same(read_grid(save(tmp_path / "dem.tif", stored, nodata=7, set_=scaling)), WITH_HOLE)


def test_tenths_equal_the_same_heights_as_floats(tmp_path):
    path = save(tmp_path / "dem.tif", HEIGHTS.astype("int16"), set_={"scales": [0.1]})
    assert_same(read_grid(path), [[float(f"{z:.0f}e-1") for z in row] for row in HEIGHTS])


@pytest.mark.parametrize(
    ("crs", "band_unit", "option", "metres", "words"),
    [
        ("EPSG:32611", None, None, 1, "assumed to be in metres"),
        ("EPSG:2229", None, None, US_FOOT, "assumed to be in US survey feet"),
        ("EPSG:2222", None, None, 0.3048, "assumed to be in feet"),
        ("EPSG:2229", "Meters", None, 1, None),
        ("EPSG:2229", None, "m", 1, None),
        ("EPSG:2229+5703", None, None, 1, None),
        ("EPSG:26911+6360", None, None, US_FOOT, "from US survey feet"),
        ("EPSG:26911+6360", "m", "ft", 0.3048, None),
        ("EPSG:32611", "ft", None, 0.3048, "from feet"),
        ("EPSG:32611", "Foot_US", None, US_FOOT, "from US survey feet"),
        ("EPSG:32611", "ftUS", None, US_FOOT, "from US survey feet"),
        ("EPSG:32611", "cm", None, 0.01, "from centimetres"),
        ("EPSG:32611", "m a.s.l.", None, 1, None),
        ("EPSG:32611", "miles", None, 1, "no known length"),
    ],
)
def test_the_unit_of_heights(tmp_path, crs, band_unit, option, metres, words):
    path = save(tmp_path / "dem.tif", crs=crs, set_=band_unit and {"units": [band_unit]})
    grid = read_grid(path, ReadOptions(z_unit=option))
    np.testing.assert_allclose(grid.heights, HEIGHTS.astype(float) * metres, rtol=1e-15)
    assert said(grid, words) if words else not said(grid, "Heights")
    assert not grid.crs.is_compound


def test_contradicting_units_are_refused(tmp_path):
    path = save(tmp_path / "dem.tif", crs="EPSG:26911+6360", set_={"units": ["m"]})
    with pytest.raises(InputError, match="z_unit="):
        read_grid(path)


def test_repeating_the_crs_keeps_the_files_height_unit(tmp_path):
    path = save(tmp_path / "dem.vrt.tif", crs="EPSG:26911+6360")
    grid = read_grid(path, ReadOptions(crs=26911))
    assert grid.heights[0, 0] == pytest.approx(HEIGHTS[0, 0] * US_FOOT)
