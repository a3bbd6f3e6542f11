import numpy as np
import pytest
from affine import Affine
from pyproj import CRS, Transformer

from tests.grid.rasters import said
from topostore.grid import grid_from_array

FLAT = np.ones((40, 5))


def geodesic_sizes(grid, row):
    """A cell of the middle column, measured by GeographicLib."""
    geod = grid.crs.get_geod()
    to_degrees = Transformer.from_crs(grid.crs, grid.crs.geodetic_crs, always_xy=True).transform

    def at(down, across):
        return to_degrees(*grid.xy(row + np.array(down), 3 + np.array(across)))

    area, _ = geod.polygon_area_perimeter(*at([-0.5, 0.5, 0.5, -0.5], [-0.5, -0.5, 0.5, 0.5]))
    dx, dy = geod.line_length(*at([0, 0], [-0.5, 0.5])), geod.line_length(*at([-0.5, 0.5], [0, 0]))
    return dx, dy, area


@pytest.mark.parametrize(
    ("crs", "place"),
    [
        ("EPSG:4326", Affine(0.01, 0, 20, 0, -0.01, 70)),
        ("EPSG:4326", Affine(0.002, 0, 280, 0, -0.001, -35)),
        ("EPSG:4326", Affine(0.01, 0, 20, 0, -0.01, 70) @ Affine.rotation(20)),
        ("EPSG:4267", Affine(0.01, 0, -100, 0, -0.01, 0.2)),
        ("IAU_2015:49900", Affine(0.01, 0, 137, 0, -0.01, -5)),
        ("EPSG:3857", Affine(1000, 0, 1e6, 0, -1000, 8.4e6)),
        ("EPSG:3857", Affine(30, 0, 1e6, 0, -30, 600)),
        ("EPSG:3395", Affine(30, 0, 1e6, 0, -30, -5e6)),
        ("IAU_2015:49910", Affine(200, 0, 1e6, 0, -200, 3e6)),
        ("EPSG:3031", Affine(100, 0, 1e4, 0, -100, 1e5)),
    ],
)
def test_true_sizes_row_by_row(crs, place):
    grid = grid_from_array(FLAT, place, crs)
    for row in (1, 17, 40):
        sizes = grid.dx[row], grid.dy[row], grid.cell_area[row]
        assert sizes == pytest.approx(geodesic_sizes(grid, row), rel=1e-6)
    assert len(grid.dx) == len(grid.dy) == len(grid.cell_area) == 42


def test_planetocentric_degrees_are_degrees():
    grid = grid_from_array(FLAT, Affine(0.01, 0, 137, 0, -0.01, 0.2), "IAU_2015:49902")
    assert grid.dx[20] == pytest.approx(3_396_190 * np.radians(0.01), rel=1e-4)


@pytest.mark.parametrize(("rows", "north"), [(180, 90), (181, 90.5)])
def test_the_globe_has_the_area_of_wgs_84(rows, north):
    grid = grid_from_array(np.ones((rows, 360)), Affine(1, 0, 0, 0, -1, north), 4326)
    assert grid.area == pytest.approx(510_065_621.724e6, rel=1e-11)
    assert grid.dx.min() > 0


@pytest.mark.parametrize(
    ("crs", "x", "y", "metres"),
    [
        (32611, 200_000, 4e6, 1),
        (2229, 6.5e6, 1.9e6, 1200 / 3937),
        (5070, -2e6, 2e6, 1),
        (None, 0, 0, 1),
        (CRS('LOCAL_CS["site",UNIT["foot",0.3048]]'), 0, 0, 0.3048),
    ],
)
@pytest.mark.parametrize("angle", [0, 30])
def test_survey_grids_keep_their_nominal_size(crs, x, y, metres, angle):
    place = Affine.translation(x, y) @ Affine.rotation(angle) @ Affine.scale(10, -30)
    grid = grid_from_array(FLAT, place, crs)
    np.testing.assert_allclose(grid.dx, 10 * metres, rtol=1e-14)
    np.testing.assert_allclose(grid.dy, 30 * metres, rtol=1e-14)
    assert grid.area == pytest.approx(200 * 300 * metres**2, rel=1e-14)
    assert grid.transform == place and not said(grid, "distorts")


def test_distortion_that_rows_cannot_describe_is_noted():
    grid = grid_from_array(FLAT, Affine(500, 0, 8e6, 0, -500, 5e6), "ESRI:54008")
    assert said(grid, "reproject the DEM")
    assert grid.unit_area == pytest.approx(250_000)


def test_a_dem_off_its_projection_is_noted():
    grid = grid_from_array(FLAT, Affine(10, 0, 9e8, 0, -10, 5e6), 32611)
    assert said(grid, "beyond where") and grid.unit_area == 100
