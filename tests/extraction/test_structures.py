"""Culverts and sinks in the thalweg tree, the ridge tree and the depression hierarchy."""

import numpy as np
import pytest
import shapely
from affine import Affine

import topostore
from tests import brute_force
from tests.data import QUEBEC, shared
from tests.landscapes import random_grid
from topostore import InputError
from topostore.extraction.drainage import drain
from topostore.vectors import read_features

ROWS, COLS = np.mgrid[:20, :11]
VALLEY = abs(COLS - 5) + 0.1 * (20 - ROWS) + 9 * (ROWS == 0)
DAMMED = np.where(ROWS == 10, 4 + 0.5 * abs(COLS - 5), VALLEY)
UNDER_THE_ROAD = shapely.LineString([(5.5, 10.5), (5.5, 8.5)])


def count(query, terrain, rows):
    return query(f"SELECT count(*) FROM {terrain.info.layer_schema}.{rows}")[0][0]


@pytest.mark.parametrize("line", [UNDER_THE_ROAD, UNDER_THE_ROAD.reverse()])
def test_a_culvert_drains_the_pond_behind_a_road_and_alters_no_height(line, load, query):
    assert count(query, load(DAMMED), "depression") == 1
    terrain = load(DAMMED, culverts=line)
    assert count(query, terrain, "depression") == 0
    assert count(query, terrain, "culvert WHERE carries_flow AND (from_row, to_row) = (9, 11)") == 1
    assert count(query, terrain, f"thalweg WHERE drainage_area = {DAMMED.size}") == 1
    np.testing.assert_array_equal(terrain.grid().heights, DAMMED)


def test_a_perched_culvert_is_the_saddle_of_the_pond(load, query):
    terrain = load(DAMMED, culverts=shapely.LineString([(4.5, 10.5), (3.5, 8.5)]))
    [pond] = query("SELECT * FROM topo.depressions(%s)", terrain.name)
    assert pond.spill_z == DAMMED[11, 3] < DAMMED[10].min()


def test_a_sink_keeps_its_water(load, query):
    terrain = load(DAMMED, sinks=shapely.Point(2.5, 17.5))
    [pond] = query("SELECT * FROM topo.depressions(%s)", terrain.name)
    assert pond.is_sink and pond.spill_z == 4
    outlets = "SELECT drainage_area FROM topo.thalwegs(%s) WHERE downstream_id IS NULL"
    areas = [area for (area,) in query(outlets, terrain.name)]
    assert len(areas) == 2 and pond.contributing_area in areas and sum(areas) == DAMMED.size
    assert count(query, terrain, "thalweg_node WHERE is_sink AND kind = 'outlet'") == 1


def test_sinks_come_from_a_table_too(load, query, tmp_path):
    (tmp_path / "sinks.csv").write_text("name;x;y\npond;2,5;17,5\nfar;99;99\nslope;5,5;2,5\n")
    terrain = load(DAMMED, sinks=tmp_path / "sinks.csv")
    assert count(query, terrain, "depression WHERE is_sink") == 1
    assert terrain.info.notes[-3:-1] == [
        "Sinks off the data are left out: 1 of 3 (line 3).",
        "Sinks that drain to no pit are left out: 1 of 2 (line 4).",
    ]


def test_useless_culverts_are_noted_and_other_shapes_refused(load):
    lines = [shapely.LineString(ends) for ends in ([(1, 1), (99, 1)], [(1.1, 1.1), (1.2, 1.2)])]
    notes = " ".join(load(DAMMED, culverts=lines).info.notes)
    assert "off the data are left out: 1 of 2" in notes and "within one cell" in notes
    with pytest.raises(InputError, match="lines only"):
        load(DAMMED, culverts=shapely.box(1, 1, 3, 3))


@pytest.mark.parametrize("seed", range(6))
def test_random_culverts_and_sinks_keep_every_invariant(seed, load, query):
    grid, rng = random_grid(seed), np.random.default_rng(seed)
    valid = np.flatnonzero(np.isfinite(grid.z))
    pairs = rng.choice(rng.choice(valid, 16, replace=False), (10, 2))
    pairs, sinks = pairs[pairs[:, 0] != pairs[:, 1]], rng.choice(valid, 3)

    flow = drain(grid, culverts=pairs, sinks=sinks).flow
    below = brute_force.receivers(flow)
    counts = brute_force.upstream_counts(below)
    assert sum(counts[cell] for cell in below if below[cell] is None) == grid.cell_count

    def places(cells):
        return np.stack(grid.xy(*np.divmod(cells, grid.z.shape[1])), axis=-1)

    terrain = load(
        grid, culverts=shapely.linestrings(places(pairs)), sinks=shapely.points(places(sinks))
    )
    assert [result for result in terrain.check() if result.breaches] == []
    for table, function, area in (
        ("thalweg", "basin", "drainage"),
        ("ridge", "dispersal", "dispersal"),
    ):
        wrong = f"""{table}, topo.{function}('{terrain.name}', id) AS shape
                    WHERE NOT ST_IsValid(shape) OR abs(ST_Area(shape) - {area}_area) > 1e-3"""
        assert count(query, terrain, wrong) == 0


def test_the_quebec_culverts_lower_the_ponds_along_the_road(real_terrain, query):
    culverts = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    before, after = real_terrain(QUEBEC), real_terrain(QUEBEC, culverts=culverts)
    held = "SELECT sum(volume) FROM topo.depressions(%s) WHERE parent_id IS NULL"
    assert query(held, after.name)[0][0] < 0.5 * query(held, before.name)[0][0]
    assert count(query, after, "culvert") == 12
    streams = f"""culvert AS c WHERE EXISTS (SELECT FROM topo.thalwegs('{after.name}', 400) AS t
                                             WHERE ST_Covers(t.geom, c.geom))"""
    assert count(query, after, streams) >= 9


def walled(*rows):
    return np.pad(np.array(rows, float), 1, constant_values=9)


def test_a_marked_lake_keeps_its_size_and_its_water_ends_at_the_sink(load):
    z = walled([1, 2, 1.5, 2, 1.2])
    plain, marked = load(z, min_area=0), load(z, sinks=[(3.5, 1.5)], min_area=0)
    sizes = ["parent_id", "area", "volume", "spill_z"]
    assert marked.depressions()[sizes].equals(plain.depressions()[sizes])
    assert list(marked.depressions()["is_sink"]) == [True, False, False, False, False]
    assert marked.basin_at((3.5, 1.5)).area == z.size
    flood = marked.flood(10)
    assert (flood.stored_volume, flood.sink_volume) == pytest.approx((37.3, 210 - 37.3))
    assert not [found for found in marked.check() if found.breaches]


def test_a_sink_on_a_level_floor_is_its_pit(load):
    terrain = load(walled(*[[1] * 5] * 3), sinks=[(5.5, 1.5)], min_area=0)
    assert terrain.basin_at((5.5, 1.5)).area == 35
    assert terrain.reload(flow="d8").basin_at((5.5, 1.5)).area == 35


def test_a_sink_that_acts_far_from_its_point_is_noted():
    notes = topostore.extract(DAMMED, sinks=[(5.5, 17.5)], layers="thalwegs").notes
    assert "The sink at (5.5, 17.5) acts 7 m away, at the pit (5.5, 10.5)" in notes[-1]


@pytest.mark.parametrize("ends", [(6.7, 4.3), (6.7, 3.5), (7.5, 4.3)])
def test_a_culvert_shorter_than_its_bank_works_and_an_idle_one_is_noted(ends):
    z = np.where(abs(ROWS[:11, :7] - 5) < 2, 108, 105 + abs(COLS[:11, :7] - 3) - ROWS[:11, :7] / 2)
    lines = [shapely.LineString([(35, 10 * y) for y in ends]), "LINESTRING (5 105, 65 105)"]
    tables = topostore.extract(z, Affine(10, 0, 0, 0, -10, 110), culverts=lines, layers="thalwegs")
    culverts = tables.culvert.sort_values("line")
    assert list(culverts["carries_flow"]) == [True, False]
    assert culverts["drainage_area"].tolist()[0] >= 2800 and culverts["drainage_area"].min() == 0
    assert "carry no flow" in tables.notes[-1] and "1 of 2 (line 2)" in tables.notes[-1]


@pytest.mark.parametrize(("west", "given"), [(179.99, -180.01), (-100, 260), (260, -100)])
def test_longitudes_come_round(west, given):
    def at(col, row):
        return given + col / 500, 10 - row / 500

    tables = topostore.extract(
        DAMMED,
        Affine(1 / 500, 0, west, 0, -1 / 500, 10),
        crs=4326,
        culverts=shapely.LineString([at(6.5, 9.5), at(6.5, 11.5)]),
        sinks=[at(5.5, 9.5)],
        layers="depressions",
    )
    assert len(tables.culvert) == 1 and list(tables.depression["is_sink"]) == [True]


def test_a_point_over_a_culvert_gets_its_flow(real_terrain):
    file = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    terrain = real_terrain(QUEBEC, culverts=file)
    middles = shapely.centroid(read_features(file, terrain.crs).geometries)
    culverts = terrain.table("culvert").sort_values("line")
    assert list(culverts["line"]) == list(range(1, 13))
    assert [terrain.basin_at(at, 10).area for at in middles] == list(culverts["drainage_area"])
    stored = np.array([terrain.basin_at(at, 10).area for at in middles])
    col, row = culverts["from_column"], culverts["from_row"]
    np.testing.assert_allclose(topostore.flow(terrain.grid()).area[row, col], stored)
