import numpy as np
import pytest
import shapely
from affine import Affine
from rasterio.features import rasterize

from tests.data import QUEBEC, shared, slow
from tests.lakes import DEEP, cascade, cell_at, cells_below, nest, random_structures, walled
from tests.landscapes import random_grid, random_heights
from topostore.errors import InputError
from topostore.products.flooding import flood
from topostore.store.terrains import open_connection

MISFITS = """
SELECT count(*) AS lakes, count(*) FILTER (WHERE (
           l.level = d.spill_z AND abs(l.area - d.area) <= 1e-9 * d.area
           AND abs(l.volume - d.volume) <= 1e-9 * d.volume AND ST_IsValid(l.geom)
           AND round(ST_Area(topo._to_cells(t.transform, l.geom))) = d.cell_count) IS NOT TRUE)
FROM topo.terrain AS t,
     LATERAL (SELECT * FROM topo.depressions(t.name) WHERE id %% %s = 0 OR id = 1) AS d,
     topo.lake(t.name, d.id) AS l
WHERE t.name = %s
"""


@pytest.mark.parametrize("seed", range(6))
def test_a_full_lake_has_its_depressions_area_and_volume(seed, load, query):
    terrain = load(random_grid(seed), "depressions", **random_structures(seed))
    assert query(MISFITS, 1, terrain.name) == [(terrain.info.row_counts["depression"], 0)]


@pytest.mark.parametrize(
    "file", ["lidar_potholes_1m.tif", "eno_geographic_10m.tif", "kentucky_usfeet_30ft.tif", QUEBEC]
)
def test_full_lakes_of_real_dems(file, real_terrain, query):
    culverts = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    options = {"culverts": culverts} if file == QUEBEC else {}
    terrain = real_terrain(file, layers="depressions", **options)
    every = terrain.info.row_counts["depression"] // 30 + 1
    [(count, misfits)] = query(MISFITS, every, terrain.name)
    assert count > 1
    assert misfits == 0


@pytest.mark.parametrize("seed", range(6))
def test_at_any_level_a_lake_is_what_a_flood_fill_finds(seed, load, query):
    shape = (70, 135)  # six tiles, four of them partial
    grid, structures = random_grid(seed, shape), random_structures(seed, shape)
    grid.heights[1:-1, 1:-1] -= 3  # one lake over nearly all, with many islands
    terrain = load(grid, "depressions", culverts=structures["culverts"])
    hollows = query("SELECT * FROM topo.depressions(%s)", terrain.name)
    for hollow, part in zip(hollows[::97], np.resize([0.5, 0.25, 0.9], 5), strict=False):
        level = hollow.pit_z + part * hollow.depth
        inside = hollows[hollow.id - 1 : hollow.last_id]
        pits = [cell_at(grid, shapely.from_wkb(one.geom)) for one in inside]
        wet = cells_below(grid, level, pits, structures["culverts"])
        [lake] = query("SELECT * FROM topo.lake(%s, %s, %s)", terrain.name, hollow.id, level)
        shore = shapely.from_wkb(lake.geom)
        assert shore.is_valid
        assert lake.area == shore.area == wet.sum() * grid.unit_area
        assert lake.volume == pytest.approx((level - grid.heights[wet]).sum() * grid.unit_area)
        np.testing.assert_array_equal(rasterize([shore], shape, transform=grid.transform), wet)


@pytest.mark.parametrize(
    ("asked", "level", "area", "volume"),
    [
        (None, 6, 3, 12),
        (99, 6, 3, 12),
        (3, 3, 2, 3),
        (2, 2, 1, 1),
        (1, 1, 0, 0),
        (-np.inf, -np.inf, 0, 0),
    ],
)
def test_levels_from_below_the_pit_to_above_the_spill(asked, level, area, volume, load, query):
    terrain = load(walled(9, 1, 3, 2, 6, 0), "depressions")
    [lake] = query("SELECT * FROM topo.lake(%s, 1, %s)", terrain.name, asked)
    shore = shapely.from_wkb(lake.geom)
    assert (*lake[:3], shore.area, shore.geom_type) == (level, area, volume, area, "MultiPolygon")


def test_a_level_must_be_a_number(random_terrain, query):
    with pytest.raises(InputError, match="level"):
        query("SELECT * FROM topo.lake(%s, 1, 'NaN')", random_terrain(0).name)


def test_the_lakes_of_a_flood_on_a_rotated_grid_are_the_same_in_sql(load, query):
    turned = Affine.translation(500_000, 5_000_000) @ Affine.rotation(25) @ Affine.scale(10, -20)
    terrain = load(random_heights(1, (30, 80)), "depressions", transform=turned)
    lakes = flood(terrain.engine, terrain.name, 0.05, store=False).lakes
    assert 0 < lakes["is_full"].sum() < len(lakes)
    for expected in lakes:
        asked = (terrain.name, expected.depression_id, expected.level)
        [lake] = query("SELECT * FROM topo.lake(%s, %s, %s)", *asked)
        assert (lake.area, lake.volume) == pytest.approx((expected.area, expected.volume))
        assert shapely.from_wkb(lake.geom).symmetric_difference(expected.geom).area < 1e-3


def test_a_small_lake_reads_only_its_own_tile(load, store):
    z = np.tile(np.arange(640.0), (130, 1))
    z[100, 300] -= 5
    terrain = load(z, "depressions")
    read = """SELECT seq_tup_read + idx_tup_fetch FROM pg_stat_xact_user_tables
              WHERE schemaname = %s AND relname = 'height_tile'"""
    with open_connection(store.engine) as connection, connection.transaction():
        connection.execute("SET LOCAL enable_seqscan = off")  # as on a terrain of real size
        (before,) = next(connection.execute(read, [terrain.info.layer_schema]))
        connection.execute("SELECT * FROM topo.lake(%s, 1)", [terrain.name])
        assert next(connection.execute(read, [terrain.info.layer_schema])) == (before + 1,)


@pytest.mark.parametrize("seed", range(6))
def test_overflow_climbs_each_nest_and_falls_to_the_next(seed, load, query):
    terrain = load(random_grid(seed), "depressions", sinks=random_structures(seed)["sinks"])
    hollows = {row.id: row for row in query("SELECT * FROM topo.depressions(%s)", terrain.name)}
    saddles = dict(query("SELECT id, geom FROM topo.saddle WHERE terrain_id = %s", terrain.info.id))
    for start in list(hollows)[::3]:
        path = query("SELECT * FROM topo.spill_path(%s, %s)", terrain.name, start)
        assert [row.step for row in path] == list(range(1, len(path) + 1))
        onward = [hollows[row.id].parent_id or hollows[row.id].spills_into_id for row in path]
        assert [start, *onward] == [*(row.id for row in path), None]
        assert [row.geom for row in path] == [saddles.get(row.saddle_id) for row in path]
        sills = [row.spill_z for row in path if row.parent_id is None]
        assert sills == sorted(sills, reverse=True)


def test_a_path_ends_in_a_sink(load, query):
    terrain = load(walled(9, 5, 8, 2, 4, 0), "depressions", sinks=shapely.Point(3.5, 1.5))
    path = query("SELECT spill_z, is_sink, ST_X(geom) FROM topo.spill_path(%s, 1)", terrain.name)
    assert path == [(8, False, 2.5), (4, True, None)]


@pytest.mark.parametrize("landform", [pytest.param(nest, marks=slow), cascade])
def test_fifty_thousand_deep(landform, load, query):
    name = load(landform(), "depressions").name
    first = "SELECT id FROM topo.depressions(%s) WHERE is_leaf ORDER BY ST_X(geom) LIMIT 1"
    assert query(f"SELECT count(*) FROM topo.spill_path(%s, ({first}))", name, name) == [(DEEP,)]
    assert query(MISFITS, 10**9, name) == [(1, 0)]
