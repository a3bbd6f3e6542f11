"""Flow with weights."""

import numpy as np
import pytest
import rasterio
import shapely

from tests.commands import command
from tests.data import shared
from tests.grid.rasters import save
from tests.landscapes import UTM, placed, random_heights
from topostore import InputError, flow
from topostore.grid import read_grid
from topostore.rasters.routing import PRESETS


def test_the_sums_are_pyflwdirs_on_the_same_directions():
    import pyflwdir

    grid = read_grid(shared("usgs_st_helens_crater_10m.tif"))
    weights = np.random.default_rng(0).random(grid.shape)
    field = flow(grid, weights=weights)
    peer = pyflwdir.from_array(np.where(field.directions == 255, 247, field.directions), "d8")
    expected = np.where(np.isnan(field.area), np.nan, peer.accuflux(weights * grid.unit_area))
    np.testing.assert_allclose(field.total, expected, rtol=1e-9)


@pytest.mark.parametrize("method", PRESETS)
def test_by_every_method_weights_of_both_signs_add_up(method):
    z = random_heights(2, (20, 20))
    weights = np.random.default_rng(0).normal(size=z.shape)
    one, rest = (
        flow(z, method, transform=placed(20), crs=UTM, weights=part)
        for part in (weights, 1 - weights)
    )
    np.testing.assert_allclose(one.total + rest.total, one.area, rtol=1e-6)


def test_the_command_equals_the_store_through_culverts_and_sinks(load, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    save("dem.tif", random_heights(1, (20, 20)), placed(20), UTM)
    save("rain.tif", np.arange(25.0).reshape(5, 5), placed(5, 40, 40), UTM, nodata=7)
    ends = [(500_055, 5_000_055), (500_095, 5_000_065), (500_155, 5_000_135)]
    pipes = shapely.MultiLineString([ends[:2], ends[1:]])
    (tmp_path / "pipes.geojson").write_text(
        f'{{"type": "Feature", "crs": {{"type": "name", "properties": {{"name": "{UTM}"}}}}, '
        f'"properties": {{}}, "geometry": {shapely.to_geojson(pipes)}}}'
    )
    (tmp_path / "sinks.csv").write_text("x,y\n500105,5000105\n")
    given = "--weights", "rain.tif", "--culverts", "pipes.geojson", "--sinks", "sinks.csv"
    assert "16 of 400 cells have no weight" in command("flow", "dem.tif", "out.tif", *given).err
    assert command("flow", "dem.tif", "rain.tif", *given).status == 1

    terrain = load("dem.tif", "thalwegs", culverts="pipes.geojson", sinks="sinks.csv")
    terrain.attach("rain.tif", "rain")
    assert terrain.table("culvert")["carries_flow"].all()
    points = [*ends, *(placed(20) @ (at + 0.5, at + 0.5) for at in range(20))]
    with rasterio.open("out.tif") as file:
        found = np.concatenate(list(file.sample(points)))
    assert found == pytest.approx([terrain.basin_value("rain", at).total or 0 for at in points])


def test_weights_that_miss_the_dem_are_refused(tmp_path):
    with pytest.raises(InputError, match="no value on any cell"):
        flow(random_heights(1), transform=placed(20), crs=UTM, weights=save(tmp_path / "far.tif"))
