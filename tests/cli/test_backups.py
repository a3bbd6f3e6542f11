import pytest
from sqlalchemy import make_url

import topostore
from tests.commands import command
from tests.contents import digests
from tests.databases import (
    execute,
    quick_folder,
    temporary_database,
    temporary_role,
    temporary_server,
)
from tests.landscapes import placed, random_heights

NO_EPSG_CODE = "+proj=tmerc +lon_0=15.25 +k=0.9996 +x_0=500000 +ellps=GRS80"
POSTGIS = (
    """CREATE SCHEMA "Geo Tools"; CREATE EXTENSION postgis_raster SCHEMA "Geo Tools" CASCADE"""
)


@pytest.fixture(scope="module")
def saved(server_url, tmp_path_factory):
    """The backup of a database whose reader is gone by now, and its terrain's digests."""
    file = tmp_path_factory.mktemp("backup") / "-my terrains.dump"
    with temporary_database(server_url) as url, temporary_role(url) as (role, _):
        execute(url, POSTGIS)
        with topostore.connect(url) as store:
            z = random_heights(0, (25, 25))
            store.load(z, "dem", transform=placed(25), crs=NO_EPSG_CODE, min_area=300)
            store.grant_read(role)
        execute(url, "CREATE VIEW rivers AS SELECT id FROM topo.thalwegs('dem', 800)")
        assert command("db", "backup", file, "--url", url).status == 0
        return file, digests(url, "dem")


def test_restore_on_a_host_that_made_postgis_and_gives_no_superuser(saved, empty_database_url):
    (file, before), admin = saved, empty_database_url
    with temporary_role(admin) as (role, url):
        database = make_url(url).database
        execute(
            admin,
            f"""{POSTGIS}; GRANT USAGE ON SCHEMA "Geo Tools" TO {role};
                GRANT INSERT ON "Geo Tools".spatial_ref_sys TO {role};
                GRANT CREATE ON SCHEMA public TO {role};
                GRANT CREATE ON DATABASE {database} TO {role}""",
        )
        assert command("list", "--url", url).status == 0  # which installs an empty store
        execute(url, "CREATE VIEW mine AS SELECT name FROM topo.terrain")
        assert "of your own depends" in command("db", "restore", file, "--url", url).err
        execute(url, "DROP VIEW mine")

        assert command("db", "restore", file, "--url", url) == (0, "Restored dem.\n", "")
        assert digests(url, "dem") == before and execute(url, "TABLE rivers")
        styled = "SELECT DISTINCT f_table_catalog FROM layer_styles WHERE useasdefault"
        assert (database,) in execute(url, styled)
        assert execute(url, "SELECT FROM pg_stats WHERE schemaname = 'topo_dem' LIMIT 1") == [()]
        assert "holds terrains already" in command("db", "restore", file, "--url", url).err


def test_replace_keeps_the_earlier_database_and_a_cut_file_changes_nothing(
    saved, tmp_path, monkeypatch
):
    file, before = saved
    with quick_folder() as home, temporary_server(home) as server:
        monkeypatch.setenv("TOPOSTORE_HOME", home)
        url = server.start()
        execute(url, "CREATE TABLE rivers AS SELECT 42")
        assert "give --replace" in command("db", "restore", file).err
        cut = tmp_path / "cut.dump"
        cut.write_bytes(file.read_bytes()[:-2000])
        status, _, err = command("db", "restore", cut, "--replace")
        assert status == 1 and "Nothing of" in err
        assert execute(url, "TABLE rivers") == [(42,)]

        status, _, err = command("db", "restore", file, "--replace")
        assert status == 0 and digests(url, "dem") == before
        [(earlier,)] = execute(url, "SELECT datname FROM pg_database WHERE datname ~ 'topostore_'")
        assert earlier in err
        assert execute(f"{url.rpartition('/')[0]}/{earlier}", "TABLE rivers") == [(42,)]


@pytest.mark.parametrize(
    ("action", "content", "message"),
    [
        ("backup", b"II*\0 a DEM", "exists and is no backup"),
        ("backup", None, "has not used this database"),
        ("restore", None, "does not exist"),
        ("restore", b"SELECT 1", "is no backup"),
        ("restore", b"PGDMP\1\16", "is damaged"),
        ("restore", b"PGDMP\1\77\0\4\10\1", "newer PostgreSQL"),
    ],
)
def test_a_wrong_file_is_refused_and_spared(server_url, tmp_path, action, content, message):
    file = tmp_path / "file"
    if content:
        file.write_bytes(content)
    status, _, err = command("db", action, file, "--url", server_url)
    assert status == 1 and message in err
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [content] * bool(content)
