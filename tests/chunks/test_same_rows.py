"""Chunks change nothing: every table is that of a load in one piece."""

from types import SimpleNamespace

import numpy as np
import pytest
import shapely
from affine import Affine

from tests.chunks.in_process import assert_same, contents, differences, extraction
from tests.data import DEMS, shared, slow, slow_but
from tests.extraction.test_steering import random_lines
from tests.grid.rasters import save
from tests.landscapes import UTM, placed, random_cell, random_grid, random_heights
from topostore.chunks.tasks import Lazy, Tasks
from topostore.extraction import parts
from topostore.grid import grid_from_array

SEEDS = [5, 8, 15, 52, *(pytest.param(seed, marks=slow) for seed in range(16, 52))]
"""15 has a closed flat on the grid's edge, and 52 more trees of faces than squares."""


@pytest.mark.parametrize("seed", SEEDS)
def test_random_grids(seed):
    z = random_heights(seed)
    assert_same(
        z,
        placed(len(z), *random_cell(seed)),
        [11 if seed == 15 else 6 + seed % 9],
        crs=UTM,
        holes=("outlet", "barrier", "bridge")[seed // 3 % 3],
        min_area=(0, 400, 1500)[seed % 7 % 3],
        flow="d8" if seed == 5 else "d8-ltd",
        edges="closed" if seed % 13 < 3 else "open",
    )


@pytest.mark.parametrize("seed", [2, *(pytest.param(seed, marks=slow) for seed in range(3, 20))])
def test_chunks_of_a_few_cells(seed):
    assert_same(random_heights(seed, (9, 8)), None, [2, 3], min_area=0)


def test_rings_of_faces_within_rings_that_cross_a_seam():
    assert_same(random_heights(11, (100, 150)), None, [64])


def test_the_comparison_sees_one_changed_cell():
    z = random_heights(1)
    whole = contents(extraction(z, None, None))
    z[5, 5] -= 3
    found = differences(whole, contents(extraction(z, None, 16)))
    assert {"direction_tile.rast", "thalweg.geom.xyz", "depression.volume"} <= set(found)


def spiral(side=29):
    """A valley between high walls, which falls from the middle to a corner."""
    z, (row, col), (down, across) = np.full((side, side), 900.0), (1, 0), (0, 1)
    lengths = [side - 2, side - 3, *np.repeat(np.arange(side - 3, 0, -2), 2)[1:]]
    z[row, col] = height = 0
    for length in lengths:
        for _ in range(length):
            row, col, height = row + down, col + across, height + 1
            z[row, col] = height
        down, across = across, -down
    return z


RADIUS = np.hypot(*np.mgrid[-14:15, -14:15])
CROSSING = {
    "spiral valley": spiral(),
    "spiral that runs inward": np.where(spiral() < 900, 500 - spiral(), 900),
    "level spiral": np.where(spiral() < 900, 5.0, 9.0),
    "closed flat": np.where(RADIUS < 13, 0.0, 5.0),
    "nested rings": np.round(2 * np.sin(RADIUS * 1.3) + RADIUS / 3),
}


@pytest.mark.parametrize("name", CROSSING)
def test_forms_that_cross_every_seam(name):
    whole = assert_same(CROSSING[name], None, [10], min_area=0)
    assert whole["thalweg.drainage_area"].max() > 250
    assert (len(whole["depression.id"]) > 0) == (name not in ("spiral valley", "level spiral"))


@pytest.mark.parametrize("seed", [0, 3, *(pytest.param(s, marks=slow) for s in range(4, 30))])
def test_culverts_sinks_rivers_and_walls(seed):
    grid, rng = random_grid(seed, (26, 30)), np.random.default_rng(seed)
    cells = rng.choice(np.argwhere(np.isfinite(grid.heights)), 18, replace=False)
    xy = np.column_stack(grid.transform @ (cells[:, ::-1].T + 0.5))
    guides = {"culverts": shapely.linestrings(xy[2:].reshape(-1, 2, 2))}
    guides["sinks"] = shapely.points(xy[:2])
    if seed % 2:
        guides |= {"rivers": random_lines(grid, rng, 3), "walls": random_lines(grid, rng, 2)}
    whole = assert_same(grid, None, [9 + seed % 4], min_area=300, **guides)
    assert len(whole["culvert.id"])


def test_degrees_a_sea_a_clip_and_tables_in_parts(monkeypatch):
    monkeypatch.setattr(parts, "POINTS_AT_ONCE", 300)
    z = random_heights(5, (40, 44)) + np.linspace(-3, 4, 44)
    clip = shapely.Point(10.2, 59.8).buffer(0.23)
    place = Affine(0.01, 0, 10, 0, -0.01, 60)
    whole = assert_same(z, place, [16], crs=4326, sea_level=98.5, clip=clip, min_area=2e6)
    assert len(whole["coast.rows"]) > 10


def test_a_mosaic_with_a_gap_an_overlap_and_undeclared_nodata(tmp_path):
    z = random_heights(1, (40, 60)).astype(np.float32)
    z[3:9, 14:19] = -9999
    for name, top, left in ("a", 0, 0), ("b", 0, 22), ("c", 20, 35):
        corner = placed(40) @ Affine.translation(left, top)
        save(tmp_path / f"{name}.tif", z[top : top + 20, left : left + 25], corner, UTM)
    whole = assert_same(tmp_path, None, [16])
    assert "-9999" in " ".join(whole["notes"]).replace("−", "-")


def test_a_task_shows_nothing_of_its_arguments():
    """Dask's logs and dashboard print a task's name and arguments, and a DEM may be a URL."""
    shown = []
    cluster = SimpleNamespace(submit=lambda *call: shown.append(repr(call)))
    Tasks(cluster).keep(Lazy(open, "https://ann:secret@dem.example/a.tif"))
    assert "run_chunk" in shown[0] and "secret" not in shown[0]


def test_chunks_with_no_data_are_not_held():
    z = np.full((64, 64), np.nan)
    z[:8, :8] = z[-8:, -8:] = random_heights(0, (8, 8))
    assert len(extraction(grid_from_array(z), None, 8).grid.z.chunks) <= 8


@pytest.mark.parametrize("name", slow_but(DEMS, "integer_flats", "lidar_slovenia"))
def test_real_dems(name):
    assert_same(shared(name), None, [256], holes="bridge" if "holes" in name else "outlet")
