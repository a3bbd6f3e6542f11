"""A server that someone else runs: no superuser, and PostGIS off the search path."""

import subprocess

import numpy as np
import psycopg
import pytest
from pyproj import CRS
from sqlalchemy import make_url

import topostore
from benchmarks.cutting import write_units
from tests.commands import command
from tests.contents import digests
from tests.data import slow
from tests.databases import changed_url, execute, temporary_database, temporary_role
from tests.grid.rasters import save
from tests.landscapes import placed, random_heights, with_rasters
from tests.sql.test_contract import FUNCTIONS, POINT, TESTED_ELSEWHERE, is_nothing
from tests.stored_regions import columns
from topostore.server.binaries import find_binaries

POSTGIS = '"Geo Tools"'
NO_EPSG_CODE = "+proj=tmerc +lon_0=15.25 +k=0.9996 +x_0=500000 +ellps=GRS80"
HEIGHTS = random_heights(0, (25, 25))


def answers(url):
    """Of every function that reads a terrain, in a session that finds nothing by itself."""
    with psycopg.connect(url, options="-c search_path=") as connection:
        found = {f.name: connection.execute(f.call(), ["dem"]).fetchall() for f in FUNCTIONS}
    return {name: sorted(map(rounded, rows), key=str) for name, rows in found.items()}


def rounded(row):
    """The plan decides the order of a sum, and so its last bit."""
    return tuple(float(f"{value:.10g}") if isinstance(value, float) else value for value in row)


def load_with_rasters(dem, url):
    succeed("load", dem, "--replace", "--min-area", 300, "--url", url)
    with topostore.connect(url) as store:
        with_rasters(store.terrain("dem"))


def succeed(*arguments):
    outcome = command(*arguments)
    assert outcome.status == 0, outcome.err
    return outcome.out


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    return save(tmp_path_factory.mktemp("dem") / "dem.tif", HEIGHTS, placed(25), NO_EPSG_CODE)


@pytest.fixture(scope="module")
def url(server_url, dem):
    """Of a role with just the rights that docs/server.md lists, which has loaded `dem`."""
    with temporary_database(server_url) as admin, temporary_role(admin) as (role, url):
        execute(
            admin,
            f"""REVOKE ALL ON SCHEMA public FROM PUBLIC; CREATE SCHEMA {POSTGIS};
                CREATE EXTENSION postgis_raster SCHEMA {POSTGIS} CASCADE;
                GRANT USAGE ON SCHEMA {POSTGIS} TO {role};
                GRANT INSERT ON {POSTGIS}.spatial_ref_sys TO {role};
                GRANT CREATE ON DATABASE {make_url(url).database} TO {role}""",
        )
        load_with_rasters(dem, url)
        yield url


@pytest.fixture
def admin(url, server_url):
    return changed_url(server_url, database=make_url(url).database)


def test_every_function_answers_as_on_a_plain_server(url, dem, fresh_database_url):
    load_with_rasters(dem, fresh_database_url)
    assert digests(url, "dem") == digests(fresh_database_url, "dem")
    found = answers(url)
    assert not any(map(is_nothing, found.values()))
    assert found == answers(fresh_database_url)


def test_the_other_functions(url, admin, dem, dask_client, tmp_path):
    execute(admin, f"GRANT ALL ON SCHEMA public TO {make_url(url).username}")  # for the styles
    halves = [("a", columns(0, 12)), ("b", columns(12, 25))]
    units = write_units(tmp_path / "units.gpkg", halves, CRS(NO_EPSG_CODE))
    with topostore.connect(url) as store:
        store.load_units(dem, units, "code", "r", client=dask_client, layers="thalwegs")
    calls = {
        "strahler": "'{3, 2}', 1",
        "tile": "0, 0, 0, 'dem'",
        "save_layer": "'dem', 'streams'",
        "save_basins": "'dem', 'basins', '{1}'",
        "save_basins_at": f"'dem', 'gauged', {POINT}",
        "refresh_styles": "",
        "grant_read": "'pg_monitor'",
        "revoke_read": "'pg_monitor'",
        "region_outlets": "'r'",
    } | dict.fromkeys(["unit_at", "region_drainage_area", "region_basin_at"], f"'r', {POINT}")
    assert calls.keys() == TESTED_ELSEWHERE
    with psycopg.connect(url, options="-c search_path=") as connection:
        for name, arguments in calls.items():
            assert not is_nothing(connection.execute(f"SELECT * FROM topo.{name}({arguments})"))
        connection.rollback()


@slow
def test_every_command(url, dem, tmp_path, monkeypatch):
    monkeypatch.setenv("TOPOSTORE_URL", url)
    monkeypatch.chdir(tmp_path)
    succeed("load", dem, "--name", "b")
    succeed("flood", "b", "--runoff", 0.1)
    succeed("mesh", "b", "mesh.gpkg", "--spacing", 40)
    succeed("export", "b", "all.gpkg")
    succeed("basin", "b", 500_125, 5_000_125, "-o", "basin.geojson")
    succeed("plot", "b", "map.png")
    assert "b is whole" in succeed("check", "b")
    assert "POINT" in succeed("sql", "SELECT ST_Centroid(topo.basin('b', 1))")
    with topostore.connect() as store:
        np.testing.assert_array_equal(store.terrain("b").grid().heights, HEIGHTS)
    succeed("db", "upgrade")
    succeed("load", dem, "--name", "b", "--replace")
    succeed("drop", "b")
    assert "topo_b" not in succeed("list")


def test_dump_and_restore_under_another_name_and_owner(url, dem, server_url, tmp_path):
    programs, dump = find_binaries().folder, tmp_path / "terrains.dump"
    subprocess.run([programs / "pg_dump", "--format=custom", f"--file={dump}", url], check=True)
    with temporary_database(server_url) as copy:
        restore = ["--no-owner", "--no-acl", "--exit-on-error", f"--dbname={copy}", dump]
        subprocess.run([programs / "pg_restore", *restore], check=True)
        assert answers(copy) == answers(url)
        assert digests(copy, "dem") == digests(url, "dem")
        placed_layer = f"""SELECT f_table_name, srtext FROM {POSTGIS}.geometry_columns
                           JOIN {POSTGIS}.spatial_ref_sys USING (srid)
                           WHERE f_table_schema = 'topo_dem' ORDER BY 1"""
        assert execute(copy, placed_layer) == execute(url, placed_layer) != []
        load_with_rasters(dem, copy)
        assert digests(copy, "dem") == digests(url, "dem")


@pytest.mark.parametrize("arguments", [["list"], ["load", "dem.tif"], ["db", "status"]])
def test_a_wrong_password_is_named_and_not_printed(url, arguments):
    status, out, err = command(*arguments, "--url", changed_url(url, password="hunter2"))
    assert status == 1 and "Check the user name and password" in err
    assert "hunter2" not in out + err


def test_a_newer_schema_is_left_alone(fresh_database_url, dem):
    execute(fresh_database_url, "UPDATE topo._migration SET version_num = '9999'")
    status, _, err = command("load", dem, "--url", fresh_database_url)
    assert status == 1 and "Upgrade topostore" in err
    assert execute(fresh_database_url, "TABLE topo.terrain") == []


def test_a_reader_cannot_load_or_drop(admin, dem):
    with temporary_role(admin) as (role, readers_url):
        execute(admin, "SELECT topo.grant_read(%s)", [role])
        assert "dem is whole" in succeed("check", "dem", "--url", readers_url)
        for change in (["load", dem, "--name", "b"], ["load", dem, "--replace"], ["drop", "dem"]):
            status, _, err = command(*change, "--url", readers_url)
            assert status == 1 and "lacks a right" in err
