"""Through a real PgBouncer in transaction mode, with PostGIS off the search path."""

import json
import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import ExitStack, contextmanager
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import func, make_url, select

import topostore
from tests.commands import command
from tests.contents import digests
from tests.databases import changed_url, execute, temporary_database, wait_until
from tests.faults.test_hosted import HEIGHTS, NO_EPSG_CODE, POSTGIS, succeed
from tests.grid.rasters import save
from tests.landscapes import placed, with_rasters
from tests.sql.test_contract import FUNCTIONS
from topostore.models import Thalweg
from topostore.store.writing import second_writer, staging

PGBOUNCER = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
pytestmark = pytest.mark.skipif(not PGBOUNCER, reason="pgbouncer is not installed")

_SETTINGS = """
[databases]
two = {server} pool_size=2
one = {server} pool_size=1
session = {server} pool_mode=session
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {port}
unix_socket_dir =
auth_type = scram-sha-256
auth_file = users
pool_mode = transaction
server_round_robin = 1
query_wait_timeout = 20
"""
_LEFT_BEHIND = """
SELECT name FROM pg_settings WHERE source = 'session' AND name NOT IN
    ('application_name', 'client_encoding', 'DateStyle', 'TimeZone', 'standard_conforming_strings')
    AND name NOT LIKE 'transaction\\_%'
UNION ALL SELECT statement FROM pg_prepared_statements
UNION ALL SELECT name FROM pg_cursors WHERE is_holdable
UNION ALL SELECT pg_listening_channels()
UNION ALL SELECT relname FROM pg_class WHERE relnamespace = pg_my_temp_schema()
UNION ALL SELECT 'an advisory lock' FROM pg_locks
    WHERE locktype = 'advisory' AND pid = pg_backend_pid()
"""


@contextmanager
def pgbouncer(url):
    direct = make_url(url)
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    server = f"host={direct.host} port={direct.port} dbname={direct.database}"
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "users").write_text(f'"{direct.username}" "{direct.password}"\n')
        Path(folder, "ini").write_text(_SETTINGS.format(server=server, port=port))
        if account := "nobody" if os.geteuid() == 0 else None:  # It refuses to run as root.
            shutil.chown(folder, account)
        with subprocess.Popen([PGBOUNCER, "--quiet", "ini"], cwd=folder, user=account) as process:
            try:
                wait_until(lambda: is_open(port))
                yield changed_url(url, port=port, database="two")
            finally:
                process.kill()


def is_open(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


def in_each_session(url, query):
    """Open transactions hold both of the pool's server sessions at once."""
    with ExitStack() as stack:
        clients = [stack.enter_context(psycopg.connect(url)) for _ in range(2)]
        return [client.execute(query).fetchall() for client in clients]


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    return save(tmp_path_factory.mktemp("dem") / "dem.tif", HEIGHTS, placed(25), NO_EPSG_CODE)


@pytest.fixture(scope="module")
def direct(server_url):
    with temporary_database(server_url) as url:
        execute(url, f"CREATE SCHEMA {POSTGIS}")
        execute(url, f"CREATE EXTENSION postgis_raster SCHEMA {POSTGIS} CASCADE")
        yield url


@pytest.fixture(scope="module")
def pooler(direct, dem):
    with pgbouncer(direct) as url:
        in_each_session(url, "SELECT")  # From now on, transactions take turns between the two.
        succeed("load", dem, "--min-area", 300, "--url", url)
        yield url


@pytest.fixture
def url(pooler):
    yield pooler
    assert in_each_session(pooler, _LEFT_BEHIND) == [[], []]


def test_every_function_answers_as_without_it(url, direct, dem):
    def answers(address):
        with topostore.connect(address) as store, store.engine.connect() as connection:
            rows = [connection.exec_driver_sql(f.call(), ("rich",)).all() for f in FUNCTIONS]
        return [sorted(found, key=str) for found in rows]

    with topostore.connect(url) as store:
        with_rasters(store.load(dem, "rich", min_area=300))
    assert answers(url) == answers(direct)


def test_a_query_may_be_repeated_in_python_and_through_the_models(url):
    with topostore.connect(url) as store:
        terrain, areas, lengths = store.terrain("dem"), set(), set()
        own = select(Thalweg).where(Thalweg.terrain_id == terrain.info.id)
        for _ in range(12):
            areas.add(terrain.basin_at((500_125, 5_000_125)).area)
            with store.session() as session:
                lengths.add(session.scalar(select(func.sum(Thalweg.geom.ST_Length()))))
                session.commit()
                streamed = session.scalars(own.execution_options(yield_per=5))
                assert sum(1 for _ in streamed) == terrain.row_counts["thalweg"]
        assert len(areas) == len(lengths) == 1


def test_the_commands(url, dem, tmp_path, monkeypatch):
    monkeypatch.setenv("TOPOSTORE_URL", url)
    monkeypatch.chdir(tmp_path)
    succeed("load", dem, "--name", "b")
    succeed("reload", "b", "--min-area", 300)
    assert digests(url, "b") == digests(url, "dem")
    succeed("flood", "b", "--runoff", 0.1)
    succeed("export", "b", "all.gpkg")
    succeed("basin", "b", 500_125, 5_000_125, "-o", "basin.geojson")
    assert "b is whole" in succeed("check", "b")
    assert "POINT" in succeed("sql", "SELECT ST_Centroid(topo.basin('b', 1))")
    succeed("sql", "VACUUM topo.terrain")
    succeed("db", "upgrade")
    assert json.loads(succeed("db", "status", "--json"))["pooler"] is True
    succeed("drop", "b")


def test_a_large_load_does_not_wait_for_a_second_session(url, dem, monkeypatch):
    monkeypatch.setattr(second_writer, "MIN_CELLS", 0)
    monkeypatch.setattr(staging, "_WAITING_BYTES", 0)
    monkeypatch.setattr(staging, "SCHEMA_SUFFIX", None)  # A second writer would fail on it.
    before = digests(url, "dem")
    succeed("load", dem, "--replace", "--min-area", 300, "--url", changed_url(url, database="one"))
    assert digests(url, "dem") == before


@pytest.mark.parametrize("pool", ["one", "two"])
def test_a_backup_is_refused_by_name_in_transaction_mode(url, pool, tmp_path):
    address = changed_url(url, database=pool)
    status, _, err = command("db", "backup", tmp_path / "x.dump", "--url", address)
    assert status == 1 and "pooler in transaction mode" in err and "direct address" in err


def test_a_backup_works_in_session_mode(url, tmp_path):
    succeed("db", "backup", tmp_path / "x.dump", "--url", changed_url(url, database="session"))
    assert (tmp_path / "x.dump").read_bytes().startswith(b"PGDMP")


def test_settings_in_the_url_are_refused_by_name(url):
    status, _, err = command("list", "--url", f"{url}?options=-cwork_mem%3D7MB")
    assert status == 1 and "ALTER ROLE" in err
