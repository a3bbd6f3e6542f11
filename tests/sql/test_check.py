"""Each stored invariant holds on real DEMs, and notices damage."""

import pytest

from tests.data import DEMS, shared, slow, slow_but
from topostore.store.terrains import open_connection
from topostore.tables.catalogue import EXTRACTED_GROUPS

BROKEN = "SELECT layer || ': ' || invariant FROM topo.check_terrain(%s) WHERE breaches > 0"
ONE_LESS = "SET rast = ST_SetValue(rast, 1, 1, NULL)"
DAMAGE = {
    "tables: saddle has its": "DELETE FROM saddle WHERE id = 1",
    "grid: the height tiles": f"UPDATE height_tile {ONE_LESS}",
    "grid: every cell has": f"UPDATE direction_tile {ONE_LESS}",
    "grid: the outline": "UPDATE topo.terrain SET geom = ST_Buffer(geom, 1) WHERE name = '{name}'",
    "thalwegs: links are numbered": "UPDATE thalweg SET downstream_id = id WHERE id = 2",
    "thalwegs: links run": "UPDATE thalweg_node SET geom = ST_Translate(geom, 1, 0) WHERE id = 2",
    "thalwegs: a link drains": "UPDATE catchment SET area = area + 100 WHERE id = 2",
    "thalwegs: M and": "UPDATE thalweg SET order_breaks[1] = 1 WHERE id = 2",
    "thalwegs: catchments are": "UPDATE catchment SET geom = ST_Scale(geom, 1, 2) WHERE id = 2",
    "thalwegs: divides close": "UPDATE divide SET geom = ST_Reverse(geom) WHERE id = 2",
    "ridges: links are numbered": "UPDATE ridge SET last_id = id WHERE id = 1",
    "ridges: links run": "UPDATE ridge SET geom = ST_Reverse(geom) WHERE id = 2",
    "ridges: the three areas": "UPDATE ridge SET junction_area = 1e9 WHERE id = 2",
    "ridges: M and": "UPDATE ridge SET dispersal_area = dispersal_area + 1 WHERE id = 1",
    "ridges: borders close": "DELETE FROM dispersal_border WHERE id = 1",
    "depressions: depressions are": "UPDATE depression SET last_id = id WHERE NOT is_leaf",
    "depressions: depth, area": "UPDATE depression SET spill_z = spill_z + 0.01 WHERE id = 1",
    "depressions: a depression holds": "UPDATE depression SET volume = 0 WHERE NOT is_leaf",
    "depressions: a depression spills": "UPDATE depression SET spills_into_id = id WHERE id = 1",
    "values: a basin's summary": "UPDATE basin_summary SET stream_length = 1 WHERE id = 2",
}


@pytest.mark.parametrize("invariant", DAMAGE)
def test_damage_is_noticed(invariant, random_terrain, store):
    terrain = random_terrain(0)
    with open_connection(store.engine) as connection, connection.transaction(force_rollback=True):
        path = "SELECT set_config('search_path', %s || ',' || current_setting('search_path'), true)"
        connection.execute(path, [terrain.info.layer_schema])
        connection.execute(DAMAGE[invariant].format(name=terrain.name))
        broken = connection.execute(BROKEN, [terrain.name]).fetchall()
    assert any(name.startswith(invariant) for (name,) in broken)


def test_every_invariant_is_tried_and_holds(random_terrain):
    for result in random_terrain(0).check():
        name = f"{result.layer}: {result.invariant}"
        assert result.breaches == 0
        assert result.layer == "tables" or name.startswith(tuple(DAMAGE))


@pytest.mark.parametrize("file", slow_but(DEMS, "denmark", "kentucky", "usgs"))
def test_real_dems_load_whole(file, load, query, store):
    terrain = load(shared(file), EXTRACTED_GROUPS)
    assert query(BROKEN, terrain.name) == []
    store.drop(terrain.name)


@slow
def test_awkward_nestings_load_whole(load, query, store):
    files = sorted(shared("tiny").glob("*.dem"))
    assert len(files) == 25
    for file in files:
        terrain = load(file, EXTRACTED_GROUPS)
        assert query(BROKEN, terrain.name) == [], file.name
        store.drop(terrain.name)
