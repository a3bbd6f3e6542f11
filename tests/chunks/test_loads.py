"""Loads in chunks on Dask, whose workers are processes of their own."""

import os
import shutil
import subprocess
import sys
from contextlib import ExitStack
from functools import partial
from itertools import takewhile
from subprocess import PIPE

import geopandas
import numpy as np
import psutil
import pytest
import rasterio
import shapely
from affine import Affine

import topostore
from tests.chunks.clusters import namespaces, scheduler, workers
from tests.chunks.in_process import LAYERS
from tests.commands import command
from tests.contents import everything, rows_by_table
from tests.databases import execute
from tests.grid.rasters import save
from tests.landscapes import UTM, placed, random_heights
from topostore import InputError, LimitError, ServerError
from topostore.cluster import chunking
from topostore.grid import memory
from topostore.store.writing import partitions

HEIGHTS = random_heights(11, (100, 150)).astype(np.float32)
PLACE = placed(100)
FIRST_OUTLET = """SELECT ST_X(ST_EndPoint(geom)), ST_Y(ST_EndPoint(geom)) FROM topo.thalweg
                  WHERE terrain_id = {} AND id = 1"""
SINK = shapely.Point(PLACE @ (70.5, 64.5))
CULVERT = shapely.LineString([PLACE @ (60, 60), PLACE @ (68, 68)])
GUIDES = {"sinks": SINK, "culverts": CULVERT, "min_area": 2000}


@pytest.fixture(scope="module")
def dem(tmp_path_factory):
    return save(tmp_path_factory.mktemp("dem") / "dem.tif", HEIGHTS, PLACE, UTM)


@pytest.fixture(scope="module")
def whole(store, dem):
    return store.load(dem, "in_one_piece", layers=LAYERS, **GUIDES)


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The address of three workers, and their processes."""
    folder = tmp_path_factory.mktemp("cluster")
    with scheduler(folder) as (_, address), workers(address, folder, [()] * 3) as started:
        yield address, started


@pytest.fixture(scope="module")
def chunked(store, dem, cluster):
    return store.load(dem, "in_chunks", chunk_size=64, client=cluster[0], **GUIDES)


def is_sound(terrain):
    return not any(invariant.breaches for invariant in terrain.check())


def assert_same_rows(first, second):
    one, other = rows_by_table(first), rows_by_table(second)
    assert one.keys() == other.keys() and len(one["thalweg"]["id"]) > 20
    for table, columns in one.items():
        for name, values in columns.items():
            is_measure = any(isinstance(value, float) for value in values)
            expected = pytest.approx(values, rel=1e-9, abs=1e-6) if is_measure else values
            assert other[table][name] == expected, f"{table}.{name}"


def test_three_workers_make_the_rows_of_one_piece(whole, chunked):
    assert_same_rows(whole, chunked)
    assert is_sound(chunked)
    assert (chunked.min_z, chunked.max_z, chunked.area) == (whole.min_z, whole.max_z, whole.area)
    [note] = set(chunked.notes) ^ set(whole.notes)
    assert "surface" not in chunked.layers and "surface network is left out" in note


def test_what_does_not_fit_goes_in_chunks_on_one_local_worker(store, dem, whole, monkeypatch):
    monkeypatch.setattr(memory, "MAX_CELLS", 1000)
    monkeypatch.setattr(chunking, "USUAL_SIZE", 128)
    monkeypatch.setattr("dask.system.CPU_COUNT", 1)
    lines = []
    terrain = store.load(dem, "unasked", progress=lines.append, **GUIDES)
    assert_same_rows(whole, terrain)
    assert "so it was worked in chunks of 128 cells" in str(terrain.notes)
    assert "reading: chunk 1 of 2" in lines

    monkeypatch.setattr(chunking, "has_dask", lambda: False)
    with pytest.raises(LimitError, match=r"limit is 1,000 cells.*pip install 'dask\[distributed"):
        store.load(dem, "without_dask")


def test_a_reload_stays_in_chunks_and_keeps_what_steers(store, dem, whole, cluster, monkeypatch):
    terrain = store.load(dem, "reloaded", layers=LAYERS, flow="d8", **GUIDES)
    terrain.attach(HEIGHTS, "copy")
    monkeypatch.setattr(memory, "MAX_CELLS", 1000)
    terrain.reload(flow="d8-ltd", chunk_size=128, client=cluster[0])
    terrain.reload(client=cluster[0])
    assert terrain.options["chunk_size"] == 128 and is_sound(terrain)
    terrain.detach("copy")
    assert rows_by_table(terrain)["direction_tile"] == rows_by_table(whole)["direction_tile"]


def test_a_window_of_the_terrain_has_a_surface_network(store, dem, chunked, database_url, tmp_path):
    window = shapely.box(*PLACE @ (10, 50), *PLACE @ (50, 10))
    file = tmp_path / "window.gpkg"
    geopandas.GeoSeries([window], crs=UTM).to_file(file)
    done = command("load", chunked.name, "--clip", file, "--name", "window", "--url", database_url)
    assert done.status == 0, done.err
    expected = store.load(dem, "window_of_file", clip=window)
    assert rows_by_table(store.terrain("window"))["dale"] == rows_by_table(expected)["dale"]


def test_a_box_of_more_cells_than_an_integer_counts(store, dem, cluster, database_url, tmp_path):
    """Two copies in one VRT, 64,000 cells apart each way."""
    corner = PLACE @ Affine.translation(64_000, 64_000)
    far = save(tmp_path / "far.tif", HEIGHTS, corner, UTM)
    if not shutil.which("gdalbuildvrt"):
        pytest.skip("gdalbuildvrt is not installed")
    mosaic = tmp_path / "both.vrt"
    subprocess.run(["gdalbuildvrt", "-q", "-vrtnodata", "nan", mosaic, dem, far], check=True)
    one = store.load(dem, "one_copy", layers=LAYERS, flow="d8")
    both = store.load(mosaic, "two", flow="d8", chunk_size=256, client=cluster[0], min_area=1e4)
    assert both.height * both.width > 2**31 and is_sound(both)
    assert both.row_counts["depression"] == 2 * one.row_counts["depression"]
    outlet = execute(database_url, FIRST_OUTLET.format(one.info.id))[0]
    cell = ~PLACE @ outlet
    near, away = (both.basin_at(place @ cell) for place in (PLACE, corner))
    assert near.area == away.area == pytest.approx(away.geom.area) and near.area > 1e4
    stats = [both.basin_stats(place @ cell) for place in (PLACE, corner)]
    assert stats[0].z_mean == stats[1].z_mean
    both.attach(mosaic, "again")
    assert both.basin_value("again", corner @ cell).mean == pytest.approx(stats[1].z_mean)


@pytest.mark.parametrize("weighted", [False, True])
def test_flow_writes_the_rasters_of_one_piece(cluster, tmp_path, weighted):
    south_up = PLACE @ Affine(1, 0, 0, 0, -1, 100)
    dem = save(tmp_path / "dem.tif", HEIGHTS[::-1], south_up, UTM)
    weights = ("--weights", save(tmp_path / "rain.tif", HEIGHTS / 7, PLACE, UTM)) * weighted
    results = []
    for name, how in ("one", ()), ("many", ("--chunk-size", 64, "--scheduler", cluster[0])):
        area, ways = tmp_path / f"{name}.tif", tmp_path / f"{name}_ways.tif"
        done = command("flow", dem, area, "--directions", ways, *weights, *how)
        with rasterio.open(area) as first, rasterio.open(ways) as second:
            results.append((first.read(), second.read(), done.out, first.transform, first.units))
    np.testing.assert_allclose(results[1][0], results[0][0], 1e-12)
    np.testing.assert_array_equal(results[1][1], results[0][1])
    assert results[1][2:] == results[0][2:]


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"chunk_size": 100}, "multiple of 64"),
        ({"chunk_size": "64"}, "multiple of 64"),
        ({"workers": 0}, "whole number"),
        ({"workers": 2, "client": "tcp://127.0.0.1:1"}, "for a local cluster"),
    ],
)
def test_bad_options_are_refused_before_any_work(store, dem, given, message):
    with pytest.raises(InputError, match=message):
        store.load(dem, "refused", **given)


def test_a_full_disk_leaves_the_old_terrain(
    store, dem, chunked, cluster, database_url, monkeypatch
):
    def insert_tiles(connection, *_):
        connection.execute("DO $$ BEGIN RAISE disk_full; END $$")

    before = everything(database_url)
    monkeypatch.setattr(partitions, "insert_tiles", insert_tiles)
    with pytest.raises(topostore.TopostoreError):
        store.load(dem, chunked.name, replace=True, chunk_size=128, client=cluster[0])
    assert everything(database_url) == before


def test_a_killed_command_leaves_the_old_terrain_and_no_worker(dem, whole, database_url):
    before = everything(database_url)
    arguments = "load", dem, "--name", whole.name, "--replace", "--url", database_url
    arguments += "--chunk-size", "128", "--workers", "1"
    with psutil.Popen([sys.executable, "-m", "topostore", *arguments], stderr=PIPE) as load:
        said = list(takewhile(lambda line: b"depression hierarchy" not in line, load.stderr))
        children = load.children(recursive=True)
        load.kill()
    assert children and b"chunk 1 of 2" in b"".join(said)
    _, left = psutil.wait_procs(children, timeout=30)
    assert {child.status() for child in left} <= {psutil.STATUS_ZOMBIE}
    assert everything(database_url) == before


def test_a_killed_worker_costs_only_its_tasks(store, dem, whole, cluster):
    address, started = cluster

    def progress(line):
        if line == "thalweg tree":
            started[0].kill()
            started[1].kill()

    terrain = store.load(
        dem, "survivor", chunk_size=128, client=address, progress=progress, **GUIDES
    )
    assert_same_rows(whole, terrain)


def test_other_hosts_and_a_killed_scheduler(store, dem, whole, database_url, tmp_path):
    """The workers have networks of their own, from which the server cannot be reached."""
    with ExitStack() as stack:
        try:
            host, prefixes = stack.enter_context(namespaces(f"topo{os.getpid() % 10**6}", 2))
        except (OSError, subprocess.CalledProcessError):
            pytest.skip("network namespaces need iproute2 and root")
        head, address = stack.enter_context(scheduler(tmp_path, host))
        stack.enter_context(workers(address, tmp_path, prefixes))
        load = partial(store.load, dem, "far_away", chunk_size=128, client=address, **GUIDES)
        assert_same_rows(whole, load())

        before = everything(database_url)
        with pytest.raises(ServerError, match="scheduler was lost"):
            load(replace=True, progress=lambda line: line == "slopelines" and head.kill())
        assert everything(database_url) == before
