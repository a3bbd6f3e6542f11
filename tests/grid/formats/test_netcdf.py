import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.io import netcdf_file

from tests.grid.rasters import HEIGHTS, HOLE, PLACE, WITH_HOLE, assert_same, said
from topostore.errors import InputError
from topostore.grid import ReadOptions, read_grid

LAT = "lat", {"units": "degrees_north"}, 42.75 - np.arange(6) / 2
LON = "lon", {"units": "degrees_east"}, 280.25 + np.arange(8) / 2
DEGREES = Affine(0.5, 0, -80, 0, -0.5, 43)


def netcdf(path, variables, axes=(LAT, LON), **attributes):
    with netcdf_file(path, "w") as file:

        def add(name, kind, dimensions, values, attributes):
            variable = file.createVariable(name, kind, dimensions)
            variable[:] = values
            for key, value in attributes.items():
                setattr(variable, key, value)

        for name, meaning, values in axes:
            file.createDimension(name, len(values))
            add(name, "f" if np.asarray(values).dtype == "f" else "d", [name], values, meaning)
        for name, values in variables.items():
            add(name, "h", [axis[0] for axis in axes], values, attributes)
    return path


def test_several_variables_need_a_choice(tmp_path):
    variables = {"error": HEIGHTS * 0, "elevation": np.where(HOLE, -1, HEIGHTS * 2)}
    packing = {"scale_factor": 0.5, "_FillValue": np.int16(-1), "units": "m"}
    path = netcdf(tmp_path / "dem.nc", variables, **packing)
    with pytest.raises(InputError, match=r"several variables: .*elevation.*band="):
        read_grid(path)
    grid = read_grid(path, ReadOptions(band="elevation"))
    assert_same(grid, WITH_HOLE, DEGREES)
    assert grid.crs.to_epsg() == 4326 and said(grid, "WGS 84 is assumed")


def test_every_way_to_mark_a_missing_value(tmp_path):
    values = HEIGHTS.copy()
    values[HOLE] = 1, 2, 5000
    marks = {"_FillValue": 1, "missing_value": 2, "valid_range": [0, 4000]}
    path = netcdf(tmp_path / "dem.nc", {"z": values}, **{k: np.int16(v) for k, v in marks.items()})
    assert_same(read_grid(path), WITH_HOLE, DEGREES)


def test_longitude_as_the_first_dimension(tmp_path):
    path = netcdf(tmp_path / "dem.nc", {"z": HEIGHTS.T}, (LON, LAT))
    assert_same(read_grid(path), HEIGHTS, DEGREES)
    corner = read_grid(path, ReadOptions(clip=shapely.box(-80, 42, -78.5, 43)))
    assert_same(corner, HEIGHTS[:2, :3], DEGREES)


def test_axes_in_kilometres(tmp_path):
    axes = [
        (name, {"units": "km", "standard_name": f"projection_{name}_coordinate"}, values)
        for name, values in (
            ("y", 4000.055 - np.arange(6) / 100),
            ("x", 500.005 + np.arange(8) / 100),
        )
    ]
    assert read_grid(netcdf(tmp_path / "dem.nc", {"z": HEIGHTS}, axes)).transform.almost_equals(
        PLACE
    )


def test_uneven_axes_are_refused(tmp_path):
    uneven = (*LAT[:2], [10, 11, 12, 20, 21, 40])
    with pytest.raises(InputError, match="uneven"):
        read_grid(netcdf(tmp_path / "dem.nc", {"z": HEIGHTS}, (uneven, LON)))


def test_a_file_that_lacks_only_its_last_values(tmp_path):
    path = netcdf(tmp_path / "dem.nc", {"z": HEIGHTS})
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(InputError, match="truncated"):
        read_grid(path)


@pytest.mark.parametrize("step", [1, -1], ids=["rising", "falling"])
@pytest.mark.parametrize("turned", [False, True], ids=["y first", "x first"])
@pytest.mark.parametrize("cols", [40, 50])
@pytest.mark.parametrize("degrees", [True, False])
def test_axes_rounded_to_float32(tmp_path, step, turned, cols, degrees):
    z = np.arange(40 * cols).reshape(40, cols)
    if degrees:
        place, x, y = Affine(1 / 3600, 0, 150, 0, -1 / 3600, -33), LON[:2], LAT[:2]
    else:
        place = Affine(2.3, 0, 500_000, 0, -2.3, 5_000_000)
        x, y = (
            (name, {"units": "m", "standard_name": f"projection_{name}_coordinate"})
            for name in "xy"
        )
    across = (*x, np.float32(place.c + place.a * (np.arange(cols) + 0.5)))
    down = (*y, np.float32(place.f + place.e * (np.arange(40) + 0.5))[::-step])
    values, axes = (z[::-step].T, (across, down)) if turned else (z[::-step], (down, across))
    grid = read_grid(netcdf(tmp_path / "dem.nc", {"z": values}, axes))
    np.testing.assert_array_equal(grid.heights, z)
    for corner in ((0, 0), (cols, 40)):
        assert ~place @ (grid.transform @ corner) == pytest.approx(corner, abs=0.1)
