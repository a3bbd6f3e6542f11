import shutil
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import pytest
from sqlalchemy import event, make_url
from sqlalchemy.exc import DBAPIError

from tests.databases import execute, install_schema, temporary_role
from topostore.errors import ServerError
from topostore.store import schema
from topostore.store.connection import open_engine

PROBE = """
CREATE OR REPLACE FUNCTION topo._probe() RETURNS text LANGUAGE sql SET search_path FROM CURRENT
AS $$ SELECT '{} 100% :sure ' || ST_AsText(ST_Point(1, 2)) $$;
"""


@pytest.fixture
def edit_functions(tmp_path, monkeypatch):
    """Stand in for another edition of sql/, with one more file."""
    folder = shutil.copytree(schema.FUNCTIONS, tmp_path / "sql")
    monkeypatch.setattr(schema, "FUNCTIONS", folder)

    def edit(source):
        (folder / "zz_probe.sql").write_text(source)
        schema._functions_digest.cache_clear()

    yield edit
    schema._functions_digest.cache_clear()


def upgrade(url):
    engine = open_engine(url)
    try:
        schema.upgrade(engine)
    finally:
        engine.dispose()


def test_rivals_install_into_an_empty_database(empty_database_url):
    with ThreadPoolExecutor(3) as pool:
        list(pool.map(install_schema, [empty_database_url] * 3))
    assert execute(empty_database_url, "TABLE topo._migration") == [(schema.latest_revision(),)]
    assert execute(empty_database_url, "SELECT count(*) FROM topo._functions") == [(1,)]


def test_an_old_postgis_is_refused_with_its_version(fresh_database_url):
    execute(
        fresh_database_url, "UPDATE pg_extension SET extversion = '3.1.4' WHERE extname = 'postgis'"
    )
    with pytest.raises(ServerError, match=r"has PostGIS 3\.1\.4.*3\.2 or later"):
        upgrade(fresh_database_url)


def test_current_schema_costs_one_query(database_url):
    engine = open_engine(database_url)
    engine.connect().close()
    statements = []
    event.listen(engine, "before_cursor_execute", lambda *call: statements.append(call[2]))
    schema.ensure_schema(engine)
    engine.dispose()
    assert len(statements) == 1


def test_current_schema_needs_no_heavy_import(database_url):
    script = f"""
import sys
from topostore.store.connection import open_engine
from topostore.store.schema import ensure_schema
ensure_schema(open_engine({database_url!r}))
print({{"alembic", "numba", "rasterio"}} & set(sys.modules))"""
    assert subprocess.check_output([sys.executable], input=script, text=True) == "set()\n"


def test_changed_functions_are_applied_and_views_survive(fresh_database_url, edit_functions):
    edit_functions(PROBE.format("old"))
    install_schema(fresh_database_url)
    execute(fresh_database_url, "CREATE VIEW mine AS SELECT topo._probe()")
    edit_functions(PROBE.format("new"))
    install_schema(fresh_database_url)
    assert execute(fresh_database_url, "TABLE mine") == [("new 100% :sure POINT(1 2)",)]


def test_a_private_function_may_change_its_result(fresh_database_url, edit_functions):
    execute(fresh_database_url, "CREATE FUNCTION topo._probe() RETURNS integer RETURN 1")
    edit_functions(PROBE.format("new"))
    install_schema(fresh_database_url)
    assert execute(fresh_database_url, "SELECT left(topo._probe(), 3)") == [("new",)]


def test_functions_pin_their_search_path(database_url):
    query = """SELECT DISTINCT setting FROM pg_proc, unnest(proconfig) AS setting
               WHERE pronamespace = 'topo'::regnamespace AND setting LIKE 'search_path=%'"""
    assert execute(database_url, query) == [("search_path=public, pg_temp",)]


def test_upgrade_mends_an_edited_function(fresh_database_url, edit_functions):
    edit_functions(PROBE.format("ours"))
    install_schema(fresh_database_url)
    execute(fresh_database_url, PROBE.format("theirs"))
    upgrade(fresh_database_url)
    assert execute(fresh_database_url, "SELECT left(topo._probe(), 4)") == [("ours",)]


def test_failed_upgrade_changes_nothing(fresh_database_url, edit_functions):
    edit_functions(PROBE.format("half") + "SELECT 1 / 0;")
    with pytest.raises(DBAPIError, match=r"zz_probe\.sql"):
        install_schema(fresh_database_url)
    assert execute(fresh_database_url, "SELECT to_regproc('topo._probe')") == [(None,)]


def test_functions_of_a_newer_release_stay(fresh_database_url):
    newer = "UPDATE topo._functions SET digest = 'newer', topostore_version = '10.0'"
    execute(fresh_database_url, newer)
    install_schema(fresh_database_url)
    upgrade(fresh_database_url)
    assert execute(fresh_database_url, "TABLE topo._functions") == [("newer", "10.0")]


@pytest.mark.parametrize("use", [install_schema, upgrade])
def test_newer_schema_is_refused(fresh_database_url, use):
    execute(fresh_database_url, "UPDATE topo._migration SET version_num = '9999'")
    with pytest.raises(ServerError, match=r"newer schema.*9999.*Upgrade topostore"):
        use(fresh_database_url)


def test_read_only_role(fresh_database_url):
    with temporary_role(fresh_database_url) as (role, url):
        execute(fresh_database_url, f"GRANT USAGE ON SCHEMA topo TO {role}")
        execute(fresh_database_url, f"ALTER ROLE {role} SET default_transaction_read_only = on")
        install_schema(url)
        execute(fresh_database_url, "UPDATE topo._functions SET digest = 'older'")
        with pytest.raises(ServerError, match="topostore db upgrade"):
            install_schema(url)


def test_role_that_may_not_create(empty_database_url):
    with temporary_role(empty_database_url) as (role, url):
        with pytest.raises(ServerError, match="lacks a right: permission denied for database"):
            install_schema(url)
        execute(empty_database_url, f"GRANT CREATE ON DATABASE {make_url(url).database} TO {role}")
        with pytest.raises(ServerError, match=r"superuser.*CREATE EXTENSION postgis_raster"):
            install_schema(url)
        assert execute(empty_database_url, "SELECT to_regnamespace('topo')") == [(None,)]


def test_server_without_postgis(empty_database_url):
    # A table earlier on the path stands in for the catalogue of a server that has no PostGIS.
    execute(empty_database_url, "CREATE TABLE pg_available_extensions (name name)")
    with pytest.raises(ServerError, match=r"no postgis extension\. Install PostGIS"):
        install_schema(f"{empty_database_url}?options=-csearch_path%3Dpublic,pg_catalog")
