"""Real clusters of separate processes, on loopback."""

import json
import os
import secrets
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import psutil
import psycopg
import pytest
import shapely

from benchmarks.cutting import Uncut, write_units
from tests.commands import command
from tests.data import shared, slow
from tests.databases import wait_until
from tests.stored_regions import columns, statuses, valley
from topostore.cluster.client import open_client
from topostore.grid import read_grid
from topostore.store.locks import wait_for_other_swaps

HALVES = [("west", columns(0, 4)), ("east", columns(4, 9))]


@pytest.fixture(scope="module")
def processes():
    with open_client(None, workers=2, jobs=2) as client:
        yield client


def test_a_local_cluster_listens_on_loopback_only(processes):
    workers = set(processes.run(os.getpid).values())
    assert len(workers - {os.getpid()}) == 2
    sockets = [
        one for pid in (os.getpid(), *workers) for one in psutil.Process(pid).net_connections()
    ]
    assert {one.laddr.ip for one in sockets if one.status == "LISTEN"} == {"127.0.0.1"}


@pytest.mark.parametrize(
    ("error", "least", "median"),
    [(0, 0.995, 0.9999), pytest.param(3, 0.97, 0.995, marks=slow)],
    ids=["exact", "rough"],
)
def test_a_real_dem_cut_along_its_divides_answers_as_one(
    error, least, median, processes, database_url, real_terrain, query, tmp_path
):
    dem, name = shared("srtm_bigtujunga_30m.tif"), f"r{secrets.token_hex(4)}"
    uncut = Uncut(read_grid(dem))
    mouths = uncut.even_mouths(7)
    units = write_units(tmp_path / "units.gpkg", uncut.units(mouths, error), uncut.grid.crs)
    status, out, err = command(
        *("load", dem, "--name", name, "--units", units, "--unit-field", "code", "--json"),
        *(
            "--scheduler",
            processes.scheduler.address,
            "--layers",
            "thalwegs",
            "--url",
            database_url,
        ),
    )
    assert status == 0, err
    assert sum(unit["cell_count"] for unit in json.loads(out)["units"]) == uncut.grid.cell_count

    whole, overlaps, sizes = real_terrain(dem.name).name, [], []
    for cell in [*mouths, *uncut.streams(0.05, 12, seed=0)]:
        # Near a border the river may take other cells, so mouths are snapped.
        (row,) = query(
            """SELECT cut.area / one.area AS ratio, ST_AsBinary(cut.geom) AS cut,
                      ST_AsBinary(one.geom) AS one, cut.area / t.area AS units
               FROM CAST(%s AS geometry) AS point, topo.basin_at(%s, point) AS one,
                    topo.region_basin_at(%s, point, %s, one.area) AS cut,
                    topo.terrain AS t WHERE t.name = cut.unit""",
            *(uncut.point(cell).wkt, whole, name, 300 if cell in mouths else 0),
        )
        cut, one = shapely.from_wkb([row.cut, row.one])
        assert cut.is_valid
        assert row.ratio == pytest.approx(cut.area / one.area)
        overlaps.append((cut & one).area / (cut | one).area)
        sizes.append(row.units)
    assert max(sizes) > 2
    # One mouth is on a fan, where the river leaves its unit early and misses a tributary.
    on_fan, *others = sorted(overlaps)
    assert on_fan > 0.9
    assert min(others) > least
    assert np.median(overlaps) > median


def test_a_killed_worker_loses_nothing(processes, region, database_url, query):
    made, stages = region(valley(range(9, 0, -1)), HALVES), []
    waiting = """SELECT pid FROM pg_stat_activity
                 WHERE datname = current_database() AND wait_event = 'advisory'"""
    pids = processes.run(os.getpid)
    with ThreadPoolExecutor(1) as pool, psycopg.connect(database_url) as blocker:
        wait_for_other_swaps(blocker)  # holds both workers with all their tables written
        loading = pool.submit(made.load, client=processes, progress=stages.append)
        wait_until(lambda: loading.done() or len(query(waiting)) == 2)
        os.kill(min(pids.values()), signal.SIGKILL)
        wait_until(lambda: loading.done() or any("lost its worker" in stage for stage in stages))
        blocker.rollback()
        assert statuses(loading.result()) == {"west": "loaded", "east": "loaded"}
    assert any("lost its worker" in stage for stage in stages)
    mouth = "SELECT topo.region_drainage_area(%s, 'POINT(500085 5000015)') AS area"
    assert query(mouth, made.name)[0].area == pytest.approx(2700)


@slow
def test_the_command_starts_a_cluster_and_reports_failures(region, store, database_url):
    heights = valley(range(9, 0, -1))
    heights[:, 4:] = np.nan
    made = region(heights, HALVES)
    status, out, err = command(
        *("load", made.dem, "--name", made.name, "--units", made.units_file()),
        *("--unit-field", "code", "--workers", 1, "--layers", "thalwegs", "--url", database_url),
    )
    assert status == 1
    assert [line.split()[1] for line in out.splitlines()] == ["status", "failed", "loaded"]
    assert f"Error: {made.name}_east: " in err
    assert "1 of 2 units failed" in err
    status, out, _ = command("drop", made.name, "--region", "--json", "--url", database_url)
    assert (status, json.loads(out)["units"]) == (0, [f"{made.name}_west"])
    assert f"{made.name}_west" not in store


@slow
def test_a_script_needs_no_main_guard(region, database_url, tmp_path):
    made, script = region(valley(range(9, 0, -1)), HALVES[:1]), tmp_path / "script.py"
    script.write_text(
        "import sys, topostore\n"
        "print('once')\n"
        "with topostore.connect() as store:\n"
        "    region = store.load_units(*sys.argv[1:], layers='thalwegs')\n"
        "    print(round(store.region(region.name).drainage_area((500035, 5000015))))\n"
    )
    arguments = [sys.executable, script, made.dem, made.units_file(), "code", made.name]
    environment = os.environ | {"TOPOSTORE_URL": database_url}
    ran = subprocess.run(arguments, env=environment, capture_output=True, text=True, timeout=300)
    assert (ran.stdout.split(), ran.stderr) == (["once", "1200"], "")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--units", "UNITS"], "needs --unit-field"),
        (["--unit-field", "code"], "Give --units"),
        (["--units", "UNITS", "--chunk-size", "64"], "not both"),
        (["--units", "UNITS", "--unit-field", "huc"], "Its fields are: code"),
        (
            ["--units", "UNITS", "--unit-field", "code", "--scheduler", "nosuch://u:pw@x"],
            "Cannot reach",
        ),
    ],
)
def test_mistakes_get_a_message(arguments, message, region, database_url):
    made = region(valley(range(9, 0, -1)), HALVES)
    arguments = [made.units_file() if word == "UNITS" else word for word in arguments]
    status, _, err = command(
        "load", made.dem, "--name", made.name, *arguments, "--url", database_url
    )
    assert status == 1
    assert message in err
    assert "u:pw" not in err
