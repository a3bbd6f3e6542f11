"""Basins that the edge of the data cuts short, and closed edges."""

import numpy as np
import pytest
from affine import Affine
from skimage.measure import label

import topostore
from tests import brute_force
from tests.commands import command
from tests.data import shared
from tests.landscapes import random_grid
from topostore import InputError
from topostore.extraction.ground import prepare_ground
from topostore.grid import read_grid

LEVEL_RIVER = np.array([[1, 8, 9, z, 9, 8, 1] for z in (5, 5, 5, 4, 3, 2)])
ROWS, COLS = np.mgrid[:21, :21]
ISLAND = 8 - np.hypot(ROWS - 10, COLS - 10)
SIDE = 200


def test_a_river_that_enters_level_may_be_larger(load, database_url):
    terrain = load(LEVEL_RIVER, transform=Affine(10, 0, 0, 0, -10, 60), min_area=0)
    basin = terrain.basin_at((35, 25))
    assert (basin.touches_edge, basin.may_be_larger) == (False, True)
    said = command("basin", terrain.name, 35, 25, "--json", "--url", database_url)
    assert '"may_be_larger": true' in said.out and "level reach" in said.err


@pytest.mark.parametrize("kind", ["smooth", "ties and voids", "walls", "four tiles"])
def test_a_point_may_be_larger_exactly_when_its_basin_holds_an_entry(kind, drained, query):
    known = drained(kind)
    cells = """SELECT unnest(rows) + 1 AS r, unnest(columns) + 1 AS c FROM topo.entry
               WHERE terrain_id = %s"""
    entries = set(map(tuple, query(cells, known.terrain.id)))
    some = list(known.below)[::3]
    found = known.terrain.basins_at(known.points(some)).rows["may_be_larger"].tolist()
    assert found == [not entries.isdisjoint(known.basin(cell)) for cell in some]
    assert len(set(found)) == 2


def test_a_coast_is_no_edge_even_after_a_reload(load):
    terrain = load(ISLAND, sea_level=0, min_area=3)
    for _ in range(2):
        links = terrain.table("thalweg")
        assert links["touches_edge"].any() and not links["may_be_larger"].any()
        terrain.reload()
    cut = topostore.extract(ISLAND[:, 8:], sea_level=0, min_area=3, layers="thalwegs").thalweg
    assert 0 < cut["may_be_larger"].sum() < len(cut) / 2


@pytest.mark.parametrize("seed", range(6))
def test_closed_edges_leave_one_outlet_to_each_island(seed):
    ground = prepare_ground(grid := random_grid(seed), "closed")
    below = brute_force.receivers(ground.drain().flow)
    outlets = [cell for cell in below if below[cell] is None]
    island = label(grid.z == grid.z, connectivity=2)
    assert sorted(island[cell] for cell in outlets) == list(range(1, island.max() + 1))
    for cell in outlets:
        assert grid.z[cell] == grid.z[grid.edge & (island == island[cell])].min()


def test_closed_edges_serve_a_load_and_every_raster_command(load):
    z = np.array([[9, 9, 9, 9, 9], [2, 3, 4, 3, 1], [9, 9, 9, 9, 9.0]])
    terrain = load(z, "thalwegs,ridges,depressions,surface", edges="closed", min_area=0)
    links = terrain.table("thalweg")
    assert links["drainage_area"][0] == 15 and not links["may_be_larger"].any()
    assert not [found for found in terrain.check() if found.breaches]
    assert terrain.reload(min_area=2).table("thalweg")["drainage_area"][0] == 15
    assert topostore.flow(z).largest_area < 15 == topostore.flow(terrain.grid()).largest_area
    assert topostore.flow(z, "dinf", edges="closed").largest_area == pytest.approx(15)
    assert topostore.condition(z, edges="closed").heights[1].tolist() == [4, 4, 4, 3, 1]
    with pytest.raises(InputError, match="open or closed"):
        topostore.flow(z, edges="shut")


def test_few_links_of_real_crops_are_wrong_in_silence_and_few_flagged_in_vain():
    rng, ratios, flags = np.random.default_rng(0), [], []
    for file in ("srtm_bigtujunga_30m.tif", "eno_geographic_10m.tif", "lidar_potholes_1m.tif"):
        whole = read_grid(shared(file))
        area = topostore.flow(whole).area
        for _ in range(12):
            top, left = (int(rng.integers(side - SIDE)) for side in whole.shape)
            corner = whole.transform @ Affine.translation(left, top)
            z = whole.heights[top : top + SIDE, left : left + SIDE]
            links = topostore.extract(z, corner, crs=whole.crs, layers="thalwegs").thalweg
            for link in links.itertuples():
                col, row = ~whole.transform @ link.geom.coords[-2][:2]
                ratios.append(area[int(row), int(col)] / link.drainage_area)
            flags += list(links["may_be_larger"])
    ratio, is_flagged = np.array(ratios), np.array(flags)
    assert np.mean(ratio[~is_flagged] > 2) <= 0.005
    assert np.mean(is_flagged[abs(ratio - 1) < 0.01]) <= 0.3
