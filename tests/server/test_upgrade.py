"""`db upgrade` from PostgreSQL 15 to the newest, with real programs of both."""

import subprocess
import sys
from contextlib import closing, nullcontext
from pathlib import Path

import psycopg
import pytest

import topostore
from tests.commands import command
from tests.contents import digests
from tests.data import slow
from tests.databases import changed_url, execute, quick_folder, temporary_server, wait_until
from tests.landscapes import placed, random_heights
from topostore.errors import ServerError
from topostore.server import binaries, upgrade
from topostore.server.download import PINNED_MAJOR, fetch
from topostore.server.private import PrivateServer

OLD = 15
NO_EPSG_CODE = "+proj=tmerc +lon_0=15.25 +k=0.9996 +x_0=500000 +ellps=GRS80"
MAJOR = "SELECT current_setting('server_version_num')::integer / 10000"
UPGRADE = """
import sys, topostore.cli, topostore.server.binaries as binaries
installed, sys.argv[1:] = list(map(binaries.Path, sys.argv[1:])), ["db", "upgrade"]
binaries._candidate_folders = installed.copy
topostore.cli.main()
"""
OWN = """
CREATE VIEW rivers AS SELECT id, strahler FROM topo.thalwegs('dem', 800);
CREATE ROLE viewer LOGIN PASSWORD 'secret';
SELECT topo.grant_read('viewer');
"""


@pytest.fixture
def are_old_programs_gone():
    return False


@pytest.fixture
def server(first_runs, open_folder, are_old_programs_gone, monkeypatch):
    """Made by PostgreSQL 15, on a system that now has the newest."""
    monkeypatch.delenv("TOPOSTORE_PG_BIN", raising=False)
    try:
        old = binaries.find_binaries(OLD)
    except ServerError:
        old = fetch(first_runs.folder / "old", OLD)
    with (
        nullcontext(open_folder) if are_old_programs_gone else quick_folder() as home,
        temporary_server(home) as server,
    ):
        monkeypatch.setenv("TOPOSTORE_HOME", str(home))
        url = PrivateServer(home, old).start()
        with topostore.connect(url) as store:
            z = random_heights(0, (25, 25))
            store.load(z, "dem", transform=placed(25), crs=NO_EPSG_CODE, min_area=300)
        execute(url, OWN)
        execute(url, "ALTER SYSTEM SET fsync = off")
        installed = [first_runs.programs, *[old.folder] * (not are_old_programs_gone)]
        monkeypatch.setattr(binaries, "_candidate_folders", lambda: installed)
        yield server


def contents(url):
    reader = changed_url(url, username="viewer", password="secret")
    wgs84 = "SELECT ST_AsText(ST_Transform(geom, 4326), 6) FROM topo_dem.thalweg_node WHERE id = 1"
    return digests(url, "dem"), execute(url, "TABLE rivers ORDER BY id"), execute(reader, wgs84)


@pytest.mark.parametrize("are_old_programs_gone", [False, pytest.param(True, marks=slow)])
def test_a_killed_upgrade_loses_nothing_and_the_next_one_ends_it(server, are_old_programs_gone):
    url = server.url
    execute(url, "CREATE DATABASE other")
    execute(changed_url(url, database="other"), "CREATE TABLE kept AS SELECT 42")
    before = contents(url)
    server.stop()

    draft = PrivateServer(server.home / "upgrade")
    line = [sys.executable, "-c", UPGRADE, *binaries._candidate_folders()]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True) as killed:
        copying = "SELECT FROM pg_database WHERE datname = 'other'"
        wait_until(
            lambda: (
                killed.poll() is not None
                or (draft.url and execute(changed_url(draft.url, database="postgres"), copying))
            ),
            seconds=600,
        )
        with pytest.raises(psycopg.OperationalError):  # A write now would be left behind.
            psycopg.connect(url)
        killed.kill()
        assert "Copying the data from PostgreSQL 15" in killed.stderr.read()
    assert (server.home / "programs" / str(OLD) / binaries.WHOLE).exists() == are_old_programs_gone
    assert "upgrade" in server.state

    assert server.start() == url
    assert (execute(url, MAJOR), contents(url)) == ([(OLD,)], before)
    assert not draft.home.exists()

    status, _, err = command("db", "upgrade")
    assert status == 0, err
    assert (execute(url, MAJOR), contents(url)) == ([(PINNED_MAJOR,)], before)
    assert execute(changed_url(url, database="other"), "TABLE kept") == [(42,)]
    assert execute(url, "SHOW fsync") == [("off",)]
    assert execute(url, "SELECT FROM pg_stats WHERE schemaname = 'topo_dem' LIMIT 1") == [()]
    (kept,) = server.home.glob(f"cluster.{OLD}-*")
    assert str(kept) in err and (kept / "PG_VERSION").read_text() == f"{OLD}\n"
    assert "dem is whole" in command("check", "dem").out
    assert command("db", "upgrade").err == ""


def test_a_copy_that_fails_its_check_is_not_used(server, monkeypatch):
    url, copy = server.url, upgrade._copy
    with closing(psycopg.connect(url)) as writer:
        writer.execute("CREATE TABLE unfinished ()")
        assert "Another session is writing" in command("db", "upgrade").err
        writer.rollback()

    def lose_a_row(old, new, programs):
        copy(old, new, programs)
        execute(new, "DELETE FROM topo_dem.thalweg WHERE id = 2")

    monkeypatch.setattr(upgrade, "_copy", lose_a_row)
    status, _, err = command("db", "upgrade")
    assert status == 1 and "The copy of dem does not pass" in err
    assert (server.start(), server.major) == (url, OLD)
    assert [path.name for path in server.home.glob("[cu]*")] == ["cluster"]
    assert "dem is whole" in command("check", "dem").out


@slow
def test_an_error_of_the_copy_is_quoted_and_old_damage_is_no_obstacle(server):
    removed_in_18 = "CREATE VIEW old AS SELECT datname FROM pg_database, pg_attribute a"
    execute(server.url, f"{removed_in_18} WHERE a.attcacheoff = 0")
    status, _, err = command("db", "upgrade")
    assert status == 1 and "attcacheoff" in err and server.major == OLD
    execute(server.start(), "DROP VIEW old; DELETE FROM topo_dem.thalweg WHERE id = 2")
    assert command("db", "upgrade").status == 0
    assert server.major == PINNED_MAJOR


@pytest.mark.parametrize(("folders", "used"), [(["cluster"], "old"), (["cluster.15-x"], "new")])
def test_a_kill_between_the_last_renames(tmp_path, folders, used):
    for name, version in (*((name, "old") for name in folders), ("cluster.checked", "new")):
        (tmp_path / name).mkdir()
        (tmp_path / name / "PG_VERSION").write_text(version)
    (tmp_path / "upgrade").mkdir()
    server = PrivateServer(tmp_path)
    assert server.exists and not server.stop()
    assert Path(server.data_folder, "PG_VERSION").read_text() == used
    assert {path.name for path in tmp_path.iterdir()} - {"lock"} == {"cluster", *folders}
