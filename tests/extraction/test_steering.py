"""Mapped rivers and walls steer the water, and no height changes."""

import re

import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.ndimage import gaussian_filter, maximum_filter

import topostore
from tests import brute_force
from tests.commands import command
from tests.contents import digests
from tests.data import shared, slow
from tests.examples import DOCS
from tests.landscapes import UTM, placed, random_grid, random_heights
from topostore import InputError
from topostore.extraction.ground import prepare_ground
from topostore.grid import grid_from_array
from topostore.kernels.flow import accumulate

ROWS, COLS = np.mgrid[:60, :41]
PLAIN = 0.02 * abs(COLS - 10) + 0.05 * (60 - ROWS)
"""It drains south along column 10. Row r is at y = 59.5 - r."""


def line(*xy):
    return shapely.linestrings(np.reshape(xy, (-1, 2)) + 0.5)


def routed(z, **given):
    """Each cell's drainage area in cells, and the notes."""
    ground = prepare_ground(grid_from_array(z) if isinstance(z, np.ndarray) else z, **given)
    return accumulate(ground.drain().flow, ground.grid.weight)[1:-1, 1:-1], " ".join(ground.notes)


def random_lines(grid, rng, count):
    """They cross each other, and some leave the data."""
    places = rng.uniform(-0.1, 1.1, (count, 1, 2)) + rng.normal(0, 0.2, (count, 4, 2)).cumsum(1)
    places[0, 0] = (rng.choice(np.argwhere(np.isfinite(grid.heights))) + 0.5) / grid.shape
    row, col = np.moveaxis(places * grid.shape, -1, 0)
    return shapely.linestrings(np.stack(grid.transform @ (col, row), axis=-1))


MAPS = {
    "downstream": [line(30, 55, 30, -9)],
    "upstream": [line(30, -9, 30, 55)],
    "entering": [line(30, 900, 30, -900)],
    "gaps": [line(30, 70, 30, 45), line(30, 20, 30, 38), line(30, 14, 30, 5)],
    "braid": [line(30, 70, 30, -9), line(30, 45, 36, 40, 36, 20, 30, 15)],
    "twice": [line(30, 70, 30, -9), line(30, -9, 30, 70)],
}


@pytest.mark.parametrize("name", MAPS)
def test_water_follows_a_river_that_is_off_the_valley(name):
    z = PLAIN + np.random.default_rng(0).normal(0, 0.01, PLAIN.shape)
    area, notes = routed(z, rivers=MAPS[name])
    assert routed(z)[0][-1, 30] < 60 and area[-1, 30] > 11 * 55
    assert (np.diff(area[45:, 30]) > 0).all() and (np.diff(area[5:12, 30]) > 0).all()
    assert ("joined across gaps: 3." in notes) == (name == "gaps")


def test_a_river_that_enters_and_ends_inland_does_not_run_backward():
    area, notes = routed(PLAIN, rivers=line(30, 70, 30, 25))
    assert (np.diff(area[1:35, 30]) > 0).all() and "end inland" in notes
    assert area[-1].max() > area[34, 30] > 11 * 30


def test_a_river_that_ends_inland_keeps_its_water_past_a_low_bank():
    """The ground is lowest beside its middle, where a trench leads off the map."""
    z = np.where((ROWS == 20) & (COLS > 30), PLAIN[45, 30] - 0.5, PLAIN)
    area, notes = routed(z, rivers=line(30, 55, 30, 15))
    assert (np.diff(area[5:44, 30]) > 0).all() and "backward" not in notes


def test_a_river_with_no_way_on_from_its_ends_is_noted():
    z = np.where((ROWS == 30) & (COLS > 30), -20, PLAIN)
    area, notes = routed(z, rivers=line(25, 45, 30, 40, 30, 20, 25, 15))
    assert "may run backward: 1, such as near (3" in notes and area[30, -1] > 200


@pytest.mark.parametrize("below", [[], [line(28, 22, 28, -9)]])
def test_a_map_may_stop_at_a_confluence(below):
    arms = [line(20, 45, 28, 28), line(28, 28, 36, 45)]
    area, notes = routed(20 * PLAIN, rivers=arms + below)
    assert area[31, 28] > 400 and "backward" not in notes
    assert ("across gaps: 1." in notes) == (area[-1, 28] > area[31, 28]) == bool(below)


def test_two_rivers_that_share_a_head_keep_their_own_mouths():
    z = 100 - abs(ROWS - 20) + 0.1 * abs(COLS - 20)
    area, _ = routed(z, rivers=line(20, 70, 20, -9))
    assert area[0, 20] > 19 and area[-1, 20] > 38 and area[18:23, 20].min() <= 6


@pytest.mark.parametrize("wall", [line(-5, 8, 50, 47), line(-5, 0, 50, 55), line(-5, 30, 50, 30)])
def test_no_water_crosses_a_wall(wall):
    grid = grid_from_array(PLAIN)

    def crossings(**given):
        below = brute_force.receivers(prepare_ground(grid, **given).drain().flow)
        ends = [[cell, brute_force.path_from(below, cell)[-1]] for cell in below]
        x, y = grid.xy(*np.moveaxis(ends, -1, 0))
        (x0, y0), (x1, y1) = wall.coords
        side = y - y0 - (x - x0) * (y1 - y0) / (x1 - x0)
        return np.count_nonzero((side[:, 0] > 2) & (side[:, 1] < -2))

    assert crossings() > 500 and crossings(walls=wall) == 0


def test_a_ring_of_walls_is_left_by_a_river_a_culvert_or_a_sink_or_else_noted():
    ring = shapely.box(3.5, 20.5, 20.5, 40.5)
    assert "crossed at their lowest: 1 place, such as (10.5, 2" in routed(PLAIN, walls=ring)[1]
    for way_out, cell in (
        ({"rivers": line(15, 25, 15, -5)}, (39, 15)),
        ({"culverts": line(10, 22, 10, 17)}, (38, 10)),
    ):
        area, notes = routed(PLAIN, walls=ring, **way_out)
        assert "crossed" not in notes and area[cell] >= 16 * 19
    pitted = np.where((ROWS == 30) & (COLS == 10), 0, PLAIN)
    area, notes = routed(pitted, walls=ring, sinks=[(10.5, 29.5)])
    assert "crossed" not in notes and area[30, 10] >= 16 * 19


def test_a_sink_swallows_a_mapped_river():
    pitted = np.where((ROWS == 30) & (COLS == 30), 0, PLAIN)
    area, _ = routed(pitted, rivers=MAPS["entering"], sinks=[(30.5, 29.5)])
    assert area[30, 30] > 250 and area[32, 30] < 60


def test_longitudes_come_round():
    grid = grid_from_array(PLAIN, Affine(0.01, 0, 179.8, 0, -0.01, 0.6), 4326)
    area, _ = routed(grid, rivers="LINESTRING (179.9 0.59, -179.895 0.5, -179.895 -1)")
    assert area[-1, 30] > 500


def test_lines_that_cannot_be_used_are_noted_or_refused():
    away = line(100, 100, 200, 200)
    assert "left out: 1 of 2 (line 1)" in routed(PLAIN, rivers=[away, *MAPS["entering"]])[1]
    with pytest.raises(InputError, match=r"None of the walls .* lies on the data"):
        routed(PLAIN, walls=away)
    with pytest.raises(InputError, match="lines only"):
        routed(PLAIN, walls=shapely.Point(3, 3))
    with pytest.raises(InputError, match="lines only"):
        routed(PLAIN, rivers=shapely.box(1, 1, 9, 9))


@pytest.mark.parametrize("seed", [*range(40), pytest.param(range(40, 600), marks=slow)])
def test_random_lines_leave_a_planar_forest(seed):
    for one in np.atleast_1d(seed):
        grid, rng = random_grid(one), np.random.default_rng(one)
        given = {name: random_lines(grid, rng, rng.integers(1, 7)) for name in ("rivers", "walls")}
        ground = prepare_ground(grid, "closed" if one % 7 == 3 else "open", **given)
        below = brute_force.receivers(ground.drain().flow)
        counts = brute_force.upstream_counts(below)
        outlets = [cell for cell in below if below[cell] is None]
        assert sum(counts[cell] for cell in outlets) == grid.cell_count
        assert all(ground.grid.edge[cell] for cell in outlets)
        middles = [(a[0] + b[0], a[1] + b[1]) for a, b in below.items() if b]
        assert len(set(middles)) == len(middles)


@pytest.mark.parametrize("seed", range(6))
def test_random_lines_keep_every_invariant_and_the_ground(seed, load, query, database_url):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    common = {"min_area": 0, "layers": "thalwegs,ridges,depressions" + ",surface" * (seed == 1)}
    if seed % 2:
        lines = random_lines(grid, rng, 3)
        common |= {"culverts": lines, "sinks": shapely.get_point(lines, 0)}
    given = {name: random_lines(grid, rng, 4) for name in ("rivers", "walls")}
    plain, terrain = load(grid, **common), load(grid, **common, **given)
    assert [result for result in terrain.check() if result.breaches] == []
    before, after = digests(database_url, plain.name), digests(database_url, terrain.name)
    assert before["direction_tile"] != after["direction_tile"]
    for table in before.keys() & {"height_tile", "depression", "saddle", "surface_thalweg"}:
        assert before[table] == after[table]
    sums = [one.table("catchment")[["area", "fill_volume"]].sum() for one in (plain, terrain)]
    np.testing.assert_allclose(*sums)
    xyz = shapely.get_coordinates(terrain.table("thalweg").geometry.values, include_z=True)
    np.testing.assert_array_equal(xyz[:, 2], grid.z.take(grid.cells_at(xyz[:, :2])))
    wrong = f"""SELECT id FROM {terrain.info.layer_schema}.ridge, topo.dispersal(%s, id) AS shape
                WHERE NOT ST_IsValid(shape) OR abs(ST_Area(shape) - dispersal_area) > 1e-3"""
    assert query(wrong, terrain.name) == []
    assert digests(database_url, terrain.reload().name) == after


def test_a_steered_basin_holds_the_water_of_its_own_cells(load):
    grid = grid_from_array(random_heights(1, (20, 20)), placed(20), UTM)
    rng = np.random.default_rng(0)
    given = {name: random_lines(grid, rng, 3) for name in ("rivers", "walls")}
    terrain = load(grid, layers="thalwegs", **given)
    volumes = (prepare_ground(grid).drain().filled(grid) - grid.z) * grid.unit_area
    below = brute_force.receivers(prepare_ground(grid, **given).drain().flow)
    held = dict.fromkeys(below, 0.0)
    for cell in below:
        for passed in brute_force.path_from(below, cell):
            held[passed] += volumes[cell]
    for cell in [cell for cell in below if held[cell]][::8]:
        found = terrain.basin_stats(tuple(map(float, grid.xy(*cell)))).fill_volume
        assert found == pytest.approx(held[cell], rel=1e-4)


def test_the_lines_are_stored_and_need_no_file_again(load, database_url, tmp_path):
    grid = grid_from_array(random_heights(1, (20, 20)), placed(20), UTM)
    files, rng = {}, np.random.default_rng(0)
    for name in ("rivers", "walls"):
        files[name] = tmp_path / f"{name}.gpkg"
        geopandas = pytest.importorskip("geopandas")
        geopandas.GeoSeries(random_lines(grid, rng, 3), crs=UTM).to_crs(4326).to_file(files[name])
    terrain = load(grid)
    plain = digests(database_url, terrain.name)
    flags = [part for name, file in files.items() for part in (f"--{name}", file)]
    assert command("reload", terrain.name, *flags, "--url", database_url).status == 0
    steered, area = digests(database_url, terrain.name), topostore.flow(grid, **files).area
    assert not np.array_equal(area, topostore.flow(grid).area)
    spread = topostore.flow(grid, "dinf", **files).area
    assert not np.array_equal(spread, topostore.flow(grid, "dinf").area)
    for file in files.values():
        file.unlink()
    notes = terrain.reload().notes
    assert digests(database_url, terrain.reload().name) == steered and terrain.notes == notes
    assert len(terrain.table("river")) and len(terrain.table("wall"))
    np.testing.assert_array_equal(topostore.flow(terrain.grid()).area, area)
    assert digests(database_url, terrain.reload(rivers=[], walls=[]).name) == plain
    assert not [note for note in terrain.notes if note.startswith(("Rivers", "Walls"))]


@pytest.mark.parametrize(
    ("file", "noise"), [("srtm_bigtujunga_30m.tif", 60), ("eno_geographic_10m.tif", 3)]
)
def test_a_map_of_its_own_streams_brings_back_the_basins_of_a_noisy_dem(file, noise):
    tables = topostore.extract(shared(file), layers="thalwegs", min_area=None, frames=False)
    grid, links = tables.grid, tables.thalweg
    cells = links["drainage_area"] / grid.unit_area
    rng = np.random.default_rng(0)
    rivers = shapely.simplify(shapely.force_2d(links["geom"][cells > 500]), 1.5 * grid.transform.a)
    rivers = np.where(rng.random(len(rivers)) < 0.5, rivers, shapely.reverse(rivers))
    bumps = gaussian_filter(rng.normal(size=grid.shape), 8)
    noisy = grid_from_array(grid.heights + noise * bumps / bumps.std(), grid.transform, grid.crs)

    large = links["geom"][(cells > 5000) & (shapely.get_num_points(links["geom"]) > 10)]
    gauges = shapely.get_point(large, shapely.get_num_points(large) // 2)
    at = tuple(
        np.array(np.divmod(grid.cells_at(shapely.get_coordinates(gauges)), grid.z.shape[1])) - 1
    )
    true = maximum_filter(routed(grid)[0], 5)[at]

    def share_right(**given):
        return np.mean(abs(maximum_filter(routed(noisy, **given)[0], 5)[at] / true - 1) < 0.15)

    assert len(true) > 30 and share_right() < 0.65 and share_right(rivers=rivers) >= 0.9


def test_the_manual_straightens_a_thalweg_across_a_lake():
    page = (DOCS / "rivers.md").read_text(encoding="utf-8")
    [example] = re.findall(r"^```python\n(.*?)^```", page, re.DOTALL | re.MULTILINE)
    printed = []
    exec(example, {"print": printed.append})
    assert printed == re.findall(r"# (\d+ m)$", example, re.MULTILINE)
