"""Servers with settings, versions and neighbours of their own."""

import json
import re
import time
from contextlib import chdir

import geopandas
import psycopg
import pytest
from alembic.autogenerate import compare_metadata
from alembic.migration import MigrationContext
from sqlalchemy import MetaData, make_url

import topostore
from tests.commands import command
from tests.databases import execute, install_schema, quick_folder, temporary_role, temporary_server
from tests.examples import DOCS
from tests.grid.rasters import HEIGHTS, PLACE, save
from tests.landscapes import random_grid
from topostore.errors import ServerError
from topostore.server.binaries import examine
from topostore.server.private import PrivateServer

VERSIONS = "SELECT extversion FROM pg_extension WHERE extname ~ '^postgis'"


def example(word):
    blocks = re.findall(r"```python\n(.*?)```", (DOCS / "server.md").read_text("utf-8"), re.DOTALL)
    (block,) = [block for block in blocks if word in block]
    return block


def test_a_database_that_publishes_all_its_tables(empty_database_url):
    url = empty_database_url
    execute(url, "CREATE PUBLICATION everything FOR ALL TABLES")
    with topostore.connect(url) as store:
        store.load(random_grid(0), "dem").flood(0.1)
        nameless = """SELECT tablename FROM pg_publication_tables, pg_class c
                      WHERE c.oid = format('%I.%I', schemaname, tablename)::regclass
                        AND relreplident = 'd' AND NOT EXISTS
                            (SELECT FROM pg_index WHERE indrelid = c.oid AND indisprimary)"""
        assert execute(url, nameless) == []
        assert command("db", "upgrade", "--url", url).status == 0
        store.drop("dem")


def test_upgrade_updates_postgis_or_says_who_can(fresh_database_url):
    url = fresh_database_url
    newest = execute(url, VERSIONS)
    execute(url, "UPDATE pg_extension SET extversion = '3.2.0' WHERE extname ~ '^postgis'")
    with temporary_role(url) as (_, other):
        assert "superuser to run: ALTER EXTENSION" in command("db", "upgrade", "--url", other).out
    status, out, _ = command("db", "upgrade", "--url", url)
    assert status == 0 and f"postgis_raster from 3.2.0 to {newest[0][0]}" in out
    assert execute(url, VERSIONS) == newest


def test_a_postgis_that_hides_the_layers_is_named(fresh_database_url, tmp_path):
    url = fresh_database_url
    execute(url, "UPDATE pg_extension SET extversion = '3.6.0' WHERE extname = 'postgis'")
    assert "no CRS" in json.loads(command("db", "status", "--json", "--url", url).out)["warning"]
    dem = save(tmp_path / "dem.tif", HEIGHTS, PLACE, "EPSG:32633")
    status, _, err = command("load", dem, "--layers", "thalwegs", "--url", url)
    assert status == 0 and "PostGIS 3.6.0" in err and "saved layers" in err


def test_transaction_timeout_spares_loads_and_is_named_for_queries(first_runs):
    def dawdle(stage):
        time.sleep(1.2 * (stage == "storing and indexing"))

    with quick_folder() as home, temporary_server(home):
        url = PrivateServer(home, examine(first_runs.programs)).start()
        execute(url, f"ALTER DATABASE {make_url(url).database} SET transaction_timeout = '1s'")
        install_schema(url)
        with topostore.connect(url) as store:
            store.load(random_grid(0), "dem", layers="thalwegs", progress=dawdle)
            with pytest.raises(ServerError, match=r"transaction timeout.*Raise that setting"):
                store.sql("SELECT pg_sleep(30)")


@pytest.mark.filterwarnings("ignore:Did not recognize type")
def test_the_manuals_filter_keeps_a_users_alembic_off_our_tables(store, random_terrain):
    def changes(**options):
        with store.engine.connect() as connection:
            context = MigrationContext.configure(connection, opts=options)
            return str(compare_metadata(context, MetaData()))

    random_terrain(3)
    names = {}
    exec(example("include_name"), names)
    assert "layer_styles" in changes()
    filtered = changes(include_name=names["include_name"], include_schemas=True)
    assert not re.search("layer_styles|spatial_ref_sys|thalweg", filtered)


@pytest.mark.filterwarnings("ignore:pandas only supports")
def test_the_manuals_way_from_read_postgis_to_a_file(database_url, random_terrain, tmp_path):
    terrain = random_terrain(3)
    script = example("read_postgis").replace("topo_demo", terrain.layer_schema)
    with psycopg.connect(database_url) as connection, chdir(tmp_path):
        exec(script, {"geopandas": geopandas, "connection": connection})
    written = geopandas.read_file(tmp_path / "thalwegs.gpkg")
    assert len(written) == terrain.row_counts["thalweg"] and written.has_z.all()
