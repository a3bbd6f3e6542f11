import numpy as np
import pytest
import shapely
from affine import Affine
from scipy.spatial import KDTree

from tests import brute_force
from tests.data import QUEBEC, shared, slow
from tests.landscapes import random_grid
from topostore import InputError
from topostore.extraction.drainage import drain
from topostore.grid import grid_from_array
from topostore.kernels.flow import accumulate

SEEDS = range(12)


def cells_of(grid, wkb):
    x, y = shapely.get_coordinates(shapely.from_wkb(wkb)).T
    col, row = np.floor(~grid.transform @ (x, y)).astype(int) + 1
    return list(dict.fromkeys(zip(row.tolist(), col.tolist(), strict=True)))


@pytest.mark.parametrize("seed", SEEDS)
def test_any_threshold_gives_the_cells_and_orders_of_the_grid(seed, random_terrain, query):
    grid = random_grid(seed)
    terrain = random_terrain(seed, min_area=0 if seed % 2 else 2 * grid.unit_area)
    below = brute_force.receivers(drain(grid).flow)
    counts = brute_force.upstream_counts(below)
    for cells in (2, 3, 7.5, 30, 10_000):
        kept = {cell: below[cell] for cell in below if counts[cell] >= cells}
        orders = brute_force.stream_orders(kept, counts)
        reaches = query("SELECT * FROM topo.thalwegs(%s, %s)", terrain.name, cells * grid.unit_area)
        paths = {reach.id: cells_of(grid, reach.geom) for reach in reaches}
        found = {}
        for reach in reaches:
            path = paths[reach.id]
            if reach.downstream_id is not None:
                assert path[-1] == paths[reach.downstream_id][0]
                path = path[:-1]
            assert path == brute_force.path_from(kept, path[0])[: len(path)]
            assert reach.drainage_area == counts[path[-1]] * grid.unit_area
            assert reach.length == pytest.approx(shapely.from_wkb(reach.geom).length)
            found |= dict.fromkeys(path, (reach.strahler, reach.horton, reach.shreve))
        assert {c: (o[0], o[2]) for c, o in found.items()} == {
            c: (o[0], o[2]) for c, o in orders.items()
        }
        # Between equal branches either may be the main one.
        assert sorted(r.horton for r in reaches) == sorted(orders[p[0]][1] for p in paths.values())


@slow
def test_orders_equal_pyflwdirs_on_a_real_dem(real_terrain, query):
    from topostore.extraction.tiles import DIRECTION_CODES

    pyflwdir = pytest.importorskip("pyflwdir")
    terrain = real_terrain("usgs_st_helens_crater_10m.tif")
    grid = terrain.grid()
    flow = drain(grid).flow
    codes = DIRECTION_CODES[flow.direction]
    peer = pyflwdir.from_array(np.where(codes == 255, 247, codes).astype(np.uint8), "d8")
    cells = accumulate(flow, grid.weight)
    for threshold in (200, 333, 5000):
        expected = peer.stream_order(mask=cells >= threshold)
        found = np.zeros_like(expected)
        reaches = "SELECT * FROM topo.thalwegs(%s, %s) ORDER BY id DESC"
        for reach in query(reaches, terrain.name, threshold * grid.unit_area):
            found[tuple(np.transpose(cells_of(grid, reach.geom)))] = reach.strahler
        np.testing.assert_array_equal(found, expected)


WRONG_BASINS = """
SELECT count(*) AS links, count(*) FILTER (
           WHERE NOT ST_IsValid(basin) OR abs(ST_Area(basin) - drainage_area) > 1e-3) AS wrong
FROM topo.thalweg, topo.basin(%s, id) AS basin WHERE terrain_id = %s
"""


@pytest.mark.parametrize("seed", SEEDS)
def test_every_basin_is_valid_and_has_its_drainage_area(seed, random_terrain, query):
    terrain = random_terrain(seed)
    [(links, wrong)] = query(WRONG_BASINS, terrain.name, terrain.info.id)
    assert links > 10 and wrong == 0


def test_real_basins_are_valid_and_equal_their_catchments(real_terrain, query):
    terrain = real_terrain(QUEBEC)
    [(links, wrong)] = query(WRONG_BASINS, terrain.name, terrain.info.id)
    assert links > 1000 and wrong == 0
    union = """SELECT ST_Equals(topo.basin(%s, 300), ST_Union(c.geom))
               FROM topo.upstream(%s, 300) JOIN topo.catchment AS c USING (terrain_id, id)"""
    assert query(union, terrain.name, terrain.name) == [(True,)]


def test_a_gap_between_parts_that_touch_twice_stays_a_gap(query):
    parts = shapely.from_wkt(
        "MULTIPOLYGON (((0 0, 0 2, 1 2, 1 1, 2 1, 2 0, 0 0)),((1 2, 1 3, 3 3, 3 1, 2 1, 2 2, 1 2)))"
    )
    lines = ["2 1, 2 0, 0 0, 0 2, 1 2", "1 2, 1 1, 2 1", "1 2, 1 3, 3 3, 3 1, 2 1", "2 1, 2 2, 1 2"]
    [(found,)] = query(
        "SELECT topo._area_on_right(%s::text[]::geometry[])", [f"LINESTRING({x})" for x in lines]
    )
    assert shapely.from_wkb(found).equals(parts)


def test_upstream_and_downstream_follow_the_links(random_terrain, query):
    terrain = random_terrain(1)
    links = "SELECT id, downstream_id FROM topo.thalweg WHERE terrain_id = %s"
    below = dict(query(links, terrain.info.id))
    paths = {link: brute_force.path_from(below, link) for link in below}
    for link, path in paths.items():
        down, up = (
            [row.id for row in query(f"SELECT id FROM topo.{way}(%s, %s)", terrain.name, link)]
            for way in ("downstream", "upstream")
        )
        assert down == path
        assert up == sorted(other for other in paths if link in paths[other])


def test_a_threshold_below_the_stored_detail_is_refused(real_terrain, query):
    with pytest.raises(InputError, match=r"stored detail.*200 m².*min_area=199"):
        query("SELECT * FROM topo.thalwegs(%s, 199)", real_terrain(QUEBEC).name)


def test_lengths_and_areas_in_degrees_are_those_on_the_ellipsoid(load, query):
    heights = random_grid(1, (60, 50)).heights
    terrain = load(grid_from_array(heights, Affine(0.002, 0, 20, 0, -0.001, 70), "EPSG:4326"))
    reaches = """SELECT length, ST_Length(ST_Force2D(geom)::geography) AS true_length,
                        drainage_area, ST_Area(topo.basin(%s, id)::geography) AS true_area
                 FROM topo.thalwegs(%s, 5e5)"""
    found = np.array(query(reaches, terrain.name, terrain.name))
    assert len(found) > 5
    np.testing.assert_allclose(found[:, ::2], found[:, 1::2], rtol=2e-4)


@pytest.mark.parametrize(
    ("function", "min_area", "metres", "share"),
    [("thalwegs", 11_000, 1, 0.93), ("ridges", 2000, 2, 0.9), ("ridges", 10_000, 2, 0.87)],
)
def test_lines_and_landmarks_lie_on_each_other(function, min_area, metres, share, real_terrain):
    file = shared(f"expected/{QUEBEC.removesuffix('.tif')}.landmark_{function}.csv")
    theirs = np.loadtxt(file, delimiter=",", skiprows=1)
    theirs = theirs[theirs[:, 2] >= min_area, :2]

    def agreement(threshold):
        ours = shapely.get_coordinates(getattr(real_terrain(QUEBEC), function)(threshold).geom)
        pairs = (ours, theirs), (theirs, ours)
        return min(np.mean(KDTree(one).query(other)[0] <= metres) for one, other in pairs)

    assert agreement(min_area) >= share
    assert max(agreement(min_area / 2), agreement(min_area * 2)) < 0.75
