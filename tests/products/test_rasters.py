"""Every kind of raster, against brute force and peers, in windows of a few cells."""

import shutil
import subprocess

import numpy as np
import pyflwdir
import pytest
import rasterio
import rioxarray  # noqa: F401
import shapely

from tests import standing_water as plain
from tests.commands import command
from tests.data import DEMS, QUEBEC, shared, slow_but
from tests.drained import KINDS
from tests.landscapes import UTM, placed, random_grid, random_heights
from tests.sql.test_basin_stats import slopes
from topostore import ConflictError, InputError, LimitError, NotFoundError, condition, flow
from topostore.grid import grid_from_array, memory, writer
from topostore.products.grids import cuts, routes
from topostore.products.grids.kinds import KINDS as RASTERS

CASES = slow_but([*KINDS, "bridged", "steered"], "ties", "culverts", "degrees", "brid", "steered")


@pytest.fixture(params=CASES)
def d(request, drained, load, monkeypatch):
    monkeypatch.setattr(cuts, "SIDE", 30 if request.param == "four tiles" else 6)
    return plain.terrain_of(request.param, drained, load)


def assert_cells(d, kind, expected, min_area=None, **tolerance):
    """`expected` is by framed cell. All the others must have no data."""
    raster = d.terrain.raster(kind, min_area)
    grid = np.full(raster.shape, raster.nodata, float)
    for (row, column), value in expected.items():
        grid[row - 1, column - 1] = value
    np.testing.assert_allclose(raster.values, grid, **{"rtol": 1e-6} | tolerance, err_msg=kind)


def test_areas_lengths_and_slopes_are_those_of_a_walk(d):
    areas, slope = plain.areas(d), slopes(plain.ground(d))
    assert_cells(d, "drainage-area", areas, rtol=1e-12)
    assert_cells(d, "flow-length", {cell: d.length(d.path(cell)) for cell in d.below})
    assert_cells(d, "slope", {cell: slope[cell] for cell in d.below}, atol=1e-12)
    width = {cell: d.area([cell]) ** 0.5 for cell in d.below}
    wetness = {cell: np.log(areas[cell] / width[cell] / max(slope[cell], 1e-3)) for cell in areas}
    assert_cells(d, "wetness", wetness)
    np.testing.assert_array_equal(d.terrain.raster("heights"), d.grid.heights)


def test_streams_and_their_basins_are_those_of_a_walk(d):
    def order(cell, least):
        above = sorted(order(one, least) for one in d.above[cell] if plain.areas(d)[one] >= least)
        return max([1, *above]) + (len(above) > 1 and above[-1] == above[-2])

    def labels(shapes):
        inside = {id: shapely.contains(geom, d.points(list(d.below))) for id, geom in shapes}
        return {
            cell: sum(id * cells[at] for id, cells in inside.items())
            for at, cell in enumerate(d.below)
        }

    for least in plain.thresholds(d):
        assert_cells(d, "hand", plain.hands(d, least), least)
        orders = {c: order(c, least) * (area >= least) for c, area in plain.areas(d).items()}
        assert_cells(d, "strahler", orders, least)
        subbasins = d.terrain._rows("subbasins", least)
        assert_cells(d, "basin", labels((one.id, one.geom) for one in subbasins), least)
    outlets = [one.id for one in d.terrain._rows("thalwegs") if one.downstream_id is None]
    assert_cells(d, "basin", labels((id, d.terrain.basin(id)) for id in outlets))


def test_depressions_are_those_of_the_load(d):
    z, basin, stored = plain.ground(d).z, d.drainage.basin, list(d.terrain._rows("depressions"))
    leaves = {basin[d.cells(one.geom.wkb)[0]]: one.id for one in stored if one.is_leaf} | {0: 0}
    assert_cells(d, "pit-basin", {cell: leaves[basin[cell]] for cell in d.below})
    depths = {cell: plain.filled(d)[cell] - z[cell] for cell in d.below}
    assert_cells(d, "fill-depth", depths)
    spots = d.terrain._rows("bluespots")
    owners = {c: sum(s.id for s in spots if s.geom.contains(d.points([c])[0])) for c in d.below}
    assert_cells(d, "depression", owners)


@pytest.mark.parametrize("kind", RASTERS)
def test_a_clip_cuts_the_whole_terrains_values(kind, drained, monkeypatch):
    d = drained("culverts and sinks")
    whole = d.terrain.raster(kind)
    expected = whole.values[4:9, 7:12].copy()
    expected[0, 0] = whole.nodata
    monkeypatch.setattr(cuts, "SIDE", 4)
    corners = [(7, 5), (8, 5), (8, 4), (12, 4), (12, 9), (7, 9)]
    part = d.terrain.raster(kind, clip=shapely.Polygon([whole.transform @ at for at in corners]))
    np.testing.assert_array_equal(part.values, expected)
    assert part.transform @ (0, 0) == whole.transform @ (7, 4)


def test_only_windows_that_have_data_and_matter_are_read(load, monkeypatch, tmp_path):
    z = np.full((640, 640), np.nan)
    z[:20, :20] = z[-20:, -20:] = random_heights(1, (20, 20))
    terrain, read = load(grid_from_array(z, placed(640), UTM)), set()
    expected, piece = terrain.raster("drainage-area").values, routes.Routes._piece
    monkeypatch.setattr(cuts, "SIDE", 64)
    monkeypatch.setattr(routes.Routes, "_piece", lambda own, at: read.add(at) or piece(own, at))
    monkeypatch.setattr(memory, "available_memory", lambda: 100_000)
    monkeypatch.setattr(writer, "_SPARSE_CELLS", 1000)
    raster = terrain.raster("drainage-area")
    raster.write(tmp_path / "area.tif")
    with rasterio.open(tmp_path / "area.tif") as file:
        np.testing.assert_array_equal(file.read(1), expected)
    assert len(read) == 2
    with pytest.raises(InputError, match="holds no cell"):
        terrain.raster("slope", clip=terrain.outline.centroid.buffer(50)).write(tmp_path / "no.tif")
    with pytest.raises(LimitError, match=r"clip=, or write it to a \.tif"):
        raster.to_xarray()


@pytest.mark.parametrize("file", slow_but(DEMS, "eno", "usgs"))
def test_on_real_ground_the_rasters_are_the_peers(file, real_terrain, monkeypatch):
    monkeypatch.setattr(cuts, "SIDE", 200)
    terrain = real_terrain(file)
    field, fill = flow(terrain.grid()), condition(terrain.grid()).heights.astype(float)
    codes, least = terrain.raster("direction").values, 7.3001 * terrain.min_area
    np.testing.assert_array_equal(codes, field.directions)
    np.testing.assert_allclose(terrain.raster("drainage-area"), field.area, 1e-11)
    np.testing.assert_allclose(terrain.raster("fill-depth"), fill - field.grid.heights, 1e-6)

    peer = pyflwdir.from_array(np.where(codes == 255, 247, codes).astype("u1"), "d8")
    is_stream, hand = field.area >= least, terrain.raster("hand", least).values
    meets_stream = peer.basins(idxs=np.flatnonzero(is_stream)) > 0
    np.testing.assert_array_equal(~np.isnan(hand), meets_stream)
    theirs = peer.hand(is_stream, np.nan_to_num(fill))
    np.testing.assert_allclose(hand[meets_stream], theirs[meets_stream], atol=1e-3)
    orders = terrain.raster("strahler", least).values
    np.testing.assert_array_equal(orders[is_stream], peer.stream_order(mask=is_stream)[is_stream])

    subbasins, areas = terrain.raster("basin", least).values, field.grid.cell_area[1:-1, None]
    for reach in np.unique(subbasins[subbasins > 0])[::7][:6]:
        depth = np.where(subbasins == reach, np.maximum(2.0003 - hand.astype(float), 0), 0)
        expected = ((depth > 0) * areas).sum(), (depth * areas).sum()
        assert terrain.inundation(reach, 2.0003, least)[:2] == pytest.approx(expected, rel=1e-5)


def test_inundation_and_reservoirs_do_not_depend_on_the_stored_detail(real_terrain):
    file = "usgs_st_helens_crater_10m.tif"
    answers = []
    for terrain in (real_terrain(file), real_terrain(file, min_area=3e5)):
        reaches = list(terrain._rows("thalwegs", 3e5))[::2]
        dams = [reach.geom.coords[1] for reach in reaches if len(reach.geom.coords) > 2]
        answers.append(
            [terrain.inundation(reach.id, 3, 3e5)[:2] for reach in reaches]
            + [terrain.reservoir(dam[:2], dam[2] + 15)[:2] for dam in dams]
        )
    assert len(answers[0]) > 10
    np.testing.assert_allclose(*answers)


@pytest.mark.skipif(not shutil.which("gdaldem"), reason="gdaldem is not installed")
def test_slope_is_gdaldems(real_terrain, monkeypatch, tmp_path):
    monkeypatch.setattr(cuts, "SIDE", 200)
    line = ["gdaldem", "slope", "-p", "-compute_edges", "-q", shared(QUEBEC), "slope.tif"]
    subprocess.run(line, cwd=tmp_path, check=True)
    with rasterio.open(tmp_path / "slope.tif") as file:
        theirs = file.read(1, masked=True).filled(np.nan) / 100
    np.testing.assert_allclose(real_terrain(QUEBEC).raster("slope"), theirs, atol=2e-4)


@pytest.mark.parametrize("kind", ["strahler", "hand", "cover", "rain"])
@pytest.mark.parametrize("file", ["out.tif", "out.asc"])
def test_the_command_writes_the_values(kind, file, full_terrain, database_url, tmp_path):
    done = command(
        "raster", full_terrain.name, tmp_path / file, "--kind", kind, "--url", database_url
    )
    assert done.status == 0, done.err
    raster = full_terrain.raster(kind)
    with rasterio.open(tmp_path / file) as written:
        assert (written.transform, written.crs.to_epsg()) == (raster.transform, 32633)
        cells = written.read(1, masked=True)
    np.testing.assert_allclose(cells.filled(raster.nodata), raster.values, 1e-6)


def test_an_attached_raster_comes_back(full_terrain):
    noise = np.random.default_rng(0).random((25, 25))
    np.testing.assert_allclose(full_terrain.raster("rain"), noise, 1e-6)
    np.testing.assert_array_equal(full_terrain.raster("cover"), (noise * 4).astype(int))


def test_a_raster_that_is_named_like_a_kind_is_told_from_it(load):
    terrain = load(random_grid(0), "depressions")
    terrain.attach(np.full(terrain.raster("slope").shape, -3.0), "slope")
    assert np.nanmax(terrain.raster("attached:slope")) == -3
    assert np.nanmin(terrain.raster("slope")) >= 0
    assert "attached:slope" in terrain.raster("slope").notes[0]


def test_directions_are_those_that_flow_writes_with_culverts_and_sinks(drained):
    terrain = drained("culverts and sinks").terrain
    np.testing.assert_array_equal(terrain.raster("direction"), flow(terrain.grid()).directions)


@pytest.mark.parametrize("kind", ["degrees", "rotated"])
def test_xarray_knows_the_place(kind, drained):
    terrain = drained(kind).terrain
    array = terrain.raster("heights").to_xarray()
    np.testing.assert_array_equal(array, terrain.grid().heights)
    assert array.rio.transform().almost_equals(terrain.transform)
    assert array.rio.crs.to_epsg() == terrain.srid


def test_mistakes_are_named(full_terrain, load, tmp_path):
    with pytest.raises(InputError, match="pit-basin, rain, cover"):
        full_terrain.raster("aspect")
    with pytest.raises(InputError, match="min_area= is for"):
        full_terrain.raster("slope", 1e4)
    with pytest.raises(InputError, match="below the stored detail"):
        full_terrain.raster("hand", 1)
    with pytest.raises(InputError, match="misses the DEM"):
        full_terrain.raster("slope", clip=shapely.box(0, 0, 1, 1))
    with pytest.raises(InputError, match=r"\.tif"):
        full_terrain.raster("slope").write(tmp_path / "slope.png")
    terrain = load(random_grid(0), "ridges")
    with pytest.raises(NotFoundError, match="no depressions layer"):
        terrain.raster("fill-depth")
    raster = terrain.raster("drainage-area")
    terrain.reload()
    with pytest.raises(ConflictError, match="replaced"):
        raster.write(tmp_path / "area.tif")
    assert not list(tmp_path.iterdir())
