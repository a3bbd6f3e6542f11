"""Each stored invariant of the surface network holds, and notices damage."""

import pytest

from tests.landscapes import random_grid
from topostore.store.terrains import open_connection

DAMAGE = {
    "pits + peaks": "UPDATE surface_node SET multiplicity = 2 WHERE multiplicity = 1",
    "lines run between": "UPDATE surface_ridge SET geom = ST_Reverse(geom) WHERE id = 9",
    "a ridge starts": "DELETE FROM surface_ridge WHERE id = 9",
    "ridges close": "UPDATE surface_ridge SET left_dale_id = left_dale_id + 1 WHERE id = 9",
    "each hill has one": "UPDATE hill SET peak_node_id = 1 WHERE id = 2",
    "a ridge climbs": "UPDATE surface_ridge SET hill_id = 1 WHERE hill_id = 2",
    "dales are valid": "UPDATE dale SET geom = ST_Scale(geom, 1.01, 1) WHERE area > 300",
    "hills are valid": "DELETE FROM hill WHERE id = 2",
    "numbered depth first": "UPDATE surface_thalweg SET last_id = id WHERE id = 1",
    "no cycle": "UPDATE surface_thalweg SET flow_rank = 1000000 WHERE id = 1",
    "drains its dale": "UPDATE surface_thalweg SET share = 0.5 WHERE id = 1",
    "what leaves": "UPDATE surface_thalweg SET accumulation = accumulation + 1 WHERE id = 1",
    "water climbs": "UPDATE puddle SET spill_z = spill_z - 0.01",
}
BROKEN = "SELECT invariant FROM topo.check_terrain(%s) WHERE layer = 'surface' AND breaches > 0"


@pytest.mark.parametrize("seed", range(12))
def test_random_terrains_are_whole(seed, load, query):
    terrain = load(random_grid(seed), "surface", distributaries=seed % 4 < 2)
    assert query(BROKEN, terrain.name) == []


@pytest.mark.parametrize("invariant", DAMAGE)
def test_damage_is_noticed(invariant, random_terrain, store):
    terrain = random_terrain(0, layers="surface")
    with open_connection(store.engine) as connection, connection.transaction(force_rollback=True):
        path = "SELECT set_config('search_path', %s || ',' || current_setting('search_path'), true)"
        connection.execute(path, [terrain.info.layer_schema])
        connection.execute(DAMAGE[invariant])
        broken = connection.execute(BROKEN, [terrain.name]).fetchall()
    assert any(invariant in name for (name,) in broken)


def test_every_invariant_is_tried(random_terrain):
    checked = [i for i in random_terrain(0, layers="surface").check() if i.layer == "surface"]
    assert len(checked) == len(DAMAGE)


def test_several_processes_find_what_one_does(random_terrain, store):
    terrain = random_terrain(0, layers="surface")
    rows = "SELECT * FROM topo.check_terrain(%s) WHERE layer = 'surface' AND invariant !~ 'tile'"
    with open_connection(store.engine) as connection, connection.transaction(force_rollback=True):
        path = "SELECT set_config('search_path', %s || ',' || current_setting('search_path'), true)"
        connection.execute(path, [terrain.info.layer_schema])
        connection.execute(DAMAGE["lines run between"] + ";" + DAMAGE["no cycle"])
        alone = connection.execute(rows, [terrain.name]).fetchall()
        connection.execute("UPDATE topo.terrain SET cell_count = 1e7 WHERE id = %s", [terrain.id])
        assert connection.execute(rows, [terrain.name]).fetchall() == alone
    assert sum(breaches > 0 for *_, breaches in alone) == 2
