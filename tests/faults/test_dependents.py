"""What users have built on a terrain is kept, or stops the change."""

import pytest

from tests.commands import command
from tests.contents import everything
from tests.databases import execute, temporary_role

HEADS = "SELECT count(*) FROM topo_dem.thalweg_node WHERE kind = 'head'"


@pytest.fixture
def load(fresh_database_url, dems, monkeypatch):
    """Replaces `dem`, which starts as the first DEM."""
    monkeypatch.setenv("TOPOSTORE_URL", fresh_database_url)

    def load(dem, layers="thalwegs"):
        return command("load", dem, "--name", "dem", "--replace", "--layers", layers)

    assert load(dems[0]).status == 0
    return load


def test_views_and_rights_pass_to_the_new_tables(load, dems, fresh_database_url):
    url = fresh_database_url
    with temporary_role(url) as (role, guests_url):
        execute(
            url,
            f"""CREATE VIEW "My %s" WITH (security_barrier) AS {HEADS};
                CREATE VIEW above AS TABLE "My %s"; GRANT SELECT ON above TO {role};
                CREATE VIEW lines AS SELECT id, geom::geometry(LineStringZM) FROM topo_dem.thalweg;
                GRANT USAGE ON SCHEMA topo_dem TO {role};
                GRANT SELECT ON topo_dem.thalweg_node TO {role};
                GRANT SELECT (id) ON topo_dem.catchment TO {role}""",
        )
        old = execute(url, HEADS)
        assert load(dems[1]).status == 0
        assert execute(guests_url, "TABLE above") == execute(guests_url, HEADS) != old
        assert execute(guests_url, "SELECT min(id) FROM topo_dem.catchment") == [(1,)]
    options = "SELECT reloptions FROM pg_class WHERE relname LIKE 'My _s'"
    assert execute(url, options) == [(["security_barrier=true"],)]


@pytest.mark.parametrize(
    ("mine", "layers"),
    [
        (f"CREATE MATERIALIZED VIEW mine AS {HEADS}", "thalwegs"),
        (f"CREATE VIEW mine AS {HEADS}", "ridges"),
        ("CREATE TABLE mine (id integer REFERENCES topo_dem.thalweg)", "thalwegs"),
    ],
)
def test_what_cannot_be_kept_stops_a_replace_or_drop(load, dems, fresh_database_url, mine, layers):
    execute(fresh_database_url, mine)
    before = everything(fresh_database_url)
    for outcome in (load(dems[1], layers), command("drop", "dem")):
        assert outcome.status == 1 and "mine" in outcome.err and "CASCADE" not in outcome.err
    assert everything(fresh_database_url) == before


def test_a_users_table_in_the_layer_schema_stays(load, dems, fresh_database_url):
    execute(fresh_database_url, "CREATE TABLE topo_dem.ridge AS SELECT 'field notes'")
    assert "Rename that" in load(dems[1], "ridges").err
    assert load(dems[1]).status == 0
    assert "topo_dem" in command("drop", "dem").err
    assert execute(fresh_database_url, "TABLE topo_dem.ridge") == [("field notes",)]
