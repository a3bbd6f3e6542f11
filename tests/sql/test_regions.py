"""A region answers as the uncut DEM does."""

import numpy as np
import psycopg
import pytest
import shapely
from affine import Affine

from tests.data import slow
from tests.databases import temporary_role
from tests.examples import run_examples
from tests.landscapes import random_heights
from tests.stored_regions import columns, valley
from topostore.errors import ConflictError, InputError, NotFoundError
from topostore.products.sample import sample_grid
from topostore.regions.members import drop_region, join_units
from topostore.store.terrains import open_connection
from topostore.store.writing.swap import drop_terrain

BASIN = """SELECT area, touches_edge, unit, snap_distance, ST_AsBinary(geom) AS wkb
           FROM topo.region_basin_at(%s, %s::geometry, %s, %s)"""
THIRDS = [("a", columns(0, 3)), ("b", columns(3, 6)), ("c", columns(6, 9))]


def on_floor(column):
    return f"POINT({500_005 + 10 * column} 5000015)"


@pytest.fixture
def floor_cells(query):
    """The drainage area, in cells, of some of the columns of a valley's floor."""

    def cells(region, columns):
        statement = "SELECT topo.region_drainage_area(%s, unnest(%s::text[])::geometry) AS area"
        return [
            round(r.area / 100) for r in query(statement, region.name, [*map(on_floor, columns)])
        ]

    return cells


@pytest.fixture(scope="module")
def ramp(region):
    made = region(valley(range(9, 0, -1)), THIRDS)
    made.load()
    return made


def test_outlets_enter_the_next_unit(ramp, query):
    statement = """SELECT unit, to_unit, area / 100 AS cells, total_area / 100 AS total,
                          ST_AsText(geom) AS geom, ST_AsText(entry) AS entry
                   FROM topo.region_outlets(%s)"""
    rows = query(statement, ramp.name)
    a, b, c = (f"{ramp.name}_{code}" for code in "abc")
    assert [(*row[:2], round(row[2]), round(row[3]), *row[4:]) for row in rows] == [
        (c, None, 9, 27, on_floor(8), None),
        (b, c, 9, 18, on_floor(5), on_floor(6)),
        (a, b, 9, 9, on_floor(2), on_floor(3)),
    ]


def test_a_lake_across_two_borders_spills_at_its_far_end(region, floor_cells, query):
    # Alone, b and c would each drain back toward a, by the lower of their two ends.
    lake = region(valley([20, 9, 1, 2, 3, 4, 5, 8, 7]), THIRDS)
    lake.load()
    assert floor_cells(lake, range(9)) == list(range(3, 28, 3))
    turned = query(
        """SELECT count(*) FROM topo.unit_outlet JOIN topo.unit USING (terrain_id)
                      WHERE region = %s AND is_turned""",
        lake.name,
    )
    assert turned[0].count == 2


def test_a_sink_keeps_what_enters_its_unit(region, floor_cells):
    closed = region(valley([9, 8, 7, 6, 1, 5, 4, 3, 2]), THIRDS)
    closed.load(sinks=[shapely.from_wkt(on_floor(4))])
    assert floor_cells(closed, [4, 8]) == [18, 9]


PLACES = {
    "metres": {},
    "degrees": {"crs": "EPSG:4326", "transform": Affine(1 / 3600, 0, 10.1, 0, -1 / 3600, 70.3)},
    "rotated": {
        "transform": Affine.translation(5e5, 5e6) @ Affine.rotation(20) @ Affine.scale(7, -7)
    },
    "no CRS": {"crs": None},
}


@pytest.mark.filterwarnings("ignore:.crs. was not provided")
@pytest.mark.parametrize(("seed", "place"), list(zip((1, 13, 25, 37), PLACES, strict=True)))
def test_basins_cut_along_divides_agree_with_the_uncut_dem(seed, place, region, query):
    made = region(random_heights(seed, (40, 40)) + 0.1 * np.arange(40), **PLACES[place])
    uncut = made.uncut()
    made.polygons = uncut.units(uncut.streams(0.3, 3, seed))
    assert not made.load().failed
    overlaps = []
    for cell in [uncut.area.argmax(), *uncut.streams(0.3, 8, seed + 1)]:
        (found,) = query(BASIN, made.name, uncut.point(cell).wkt, 0, None)
        shape, expected = shapely.from_wkb(found.wkb), uncut.basin(cell)
        assert shape.is_valid
        assert shape.geom_type == "MultiPolygon"
        assert found.area / shape.area == pytest.approx(uncut.area.flat[cell] / expected.area, 1e-4)
        overlaps.append((shape & expected).area / (shape | expected).area)
    assert min(overlaps[0], np.median(overlaps)) > 0.97


@pytest.mark.parametrize("seed", [2, 7])
def test_rectangles_lose_no_water_and_spill_at_the_uncut_levels(seed, region, query):
    made = region(random_heights(seed, (18, 18)))
    uncut = made.uncut()
    made.load(uncut.tiles(2))
    outlets = query("SELECT * FROM topo.region_outlets(%s)", made.name)
    leaving = sum(outlet.total_area for outlet in outlets if outlet.to_unit is None)
    assert leaving == pytest.approx(uncut.grid.area)

    # On the uncut DEM's filled surface, the way out never climbs.
    links = query(
        """SELECT (terrain_id, id)::text AS own, (to_terrain_id, to_id)::text AS next,
                  ST_X(o.geom) AS x, ST_Y(o.geom) AS y,
                  ST_X(coalesce(entry, o.geom)) AS to_x, ST_Y(coalesce(entry, o.geom)) AS to_y
           FROM topo.unit_outlet AS o JOIN topo.unit USING (terrain_id) WHERE region = %s""",
        made.name,
    )
    filled, by_key = uncut.drainage.filled(uncut.grid), {link.own: link for link in links}

    def at(values, x, y):
        column, row = ~uncut.grid.transform @ (x, y)
        return values[int(row) + 1, int(column) + 1]

    for link in links:
        if following := by_key.get(link.next):
            assert at(filled, link.x, link.y) >= at(filled, link.to_x, link.to_y)
            assert at(filled, link.to_x, link.to_y) >= at(filled, following.x, following.y)
        else:
            assert at(uncut.grid.edge, link.x, link.y)


@slow
def test_the_basins_of_all_cells_nest_as_in_one_tree(region, query):
    made = region(np.random.default_rng(0).random((10, 10)))
    uncut = made.uncut()
    made.load(uncut.tiles(2))
    assert any(o.is_turned for o in query("SELECT * FROM topo.region_outlets(%s)", made.name))
    points = np.array([uncut.point(cell) for cell in np.flatnonzero(uncut.area)])
    found = [query(BASIN, made.name, point.wkt, 0, None)[0] for point in points]
    shapes = shapely.from_wkb([row.wkb for row in found])
    assert shapely.is_valid(shapes).all()
    holds = shapely.contains(shapes[:, None], points)
    cell_area = uncut.grid.area / len(points)
    assert [row.area for row in found] == pytest.approx(holds.sum(axis=1) * cell_area)
    for cell, point in enumerate(points):
        own, *below = sorted(np.flatnonzero(holds[:, cell]), key=lambda other: found[other].area)
        assert own == cell
        if below:
            assert set(np.flatnonzero(holds[:, below[0]])) == set(below)
            assert point.distance(points[below[0]]) < 1.5 * max(uncut.grid.unit_size)
        else:
            assert found[cell].touches_edge


def test_a_region_of_one_unit_answers_as_its_terrain(region, query):
    made = region(random_heights(1, (30, 30)))
    uncut = made.uncut()
    made.load(uncut.tiles(1))
    statement = """SELECT area, outlet, round(snap_distance::numeric, 4), touches_edge, geom
                   FROM topo.{}(%s, ST_Translate(%s::geometry, 1, 2), 35, %s)"""
    for cell in uncut.streams(1e-9, 8, seed=0):
        for expected in (None, 3000):
            point = uncut.point(cell).wkt
            one = query(statement.format("region_basin_at"), made.name, point, expected)
            assert one == query(statement.format("basin_at"), f"{made.name}_0", point, expected)


def test_a_border_between_units_is_no_edge_of_the_data(region, query):
    # The rim falls away outward, so the valley inside it never reaches the edge.
    heights = np.pad(
        np.pad(valley(range(9, 0, -1)), ((1, 1), (1, 0)), constant_values=200), ((1, 1), (1, 0))
    )
    made = region(heights, [("a", columns(0, 5)), ("b", columns(5, 11))])
    made.load()
    inner, mouth = (
        query(BASIN, made.name, f"POINT({x} 5000035)", 0, None)[0] for x in (500075, 500105)
    )
    assert (inner.touches_edge, mouth.touches_edge) == (False, True)
    local = "SELECT touches_edge FROM topo.basin_at(%s, 'POINT(500075 5000035)')"
    assert query(local, inner.unit)[0].touches_edge


def test_snapping_goes_by_total_area_and_crosses_borders(region, query):
    made = region(valley(range(9, 0, -1)), THIRDS)
    made.load(min_area=800)
    bank = "POINT(500035 5000025)"
    # In b the floor drains under 800 m² of b's own at first, so it is no stored thalweg there.
    (nearest,) = query(BASIN, made.name, bank, 12, None)
    assert (round(nearest.area), round(nearest.snap_distance), nearest.unit[-1]) == (1200, 10, "b")
    (expected,) = query(BASIN, made.name, bank, 70, 2700)
    assert (round(expected.area), expected.unit[-1]) == (2700, "c")


def test_a_point_in_any_srid_or_on_a_border_has_one_unit(ramp, query):
    statement = "SELECT topo.unit_at(%s, ST_Transform(ST_SetSRID(%s::geometry, 32633), %s)) AS unit"
    assert query(statement, ramp.name, on_floor(4), 4326)[0].unit.endswith("_b")
    assert query(statement, ramp.name, "POINT(500030 5000015)", 32633)[0].unit.endswith("_b")
    assert query(statement, ramp.name, "POINT(500090 5000015)", 32633)[0].unit.endswith("_c")
    with pytest.raises(InputError, match="not one point"):
        query("SELECT topo.unit_at(%s, 'LINESTRING(0 0, 1 1)')", ramp.name)


@pytest.mark.parametrize(
    ("call", "error", "message"),
    [
        ("unit_at(%s, 'POINT(0 0)')", InputError, "outside the units.*x 500000 to 500090"),
        ("region_drainage_area(%s, 'POINT(5000015 500045)')", InputError, "swapped"),
        ("region_basin_at(%s, 'POINT(15.0005 45.1536)')", InputError, "SRID 4326"),
        ("region_basin_at(%s, ST_Point('NaN', 1))", InputError, "nowhere"),
        ("region_basin_at(%s, 'POINT(500045 5000015)', -1)", InputError, "snap_radius"),
        ("region_basin_at(%s, 'POINT(500045 5000015)', 9, 0)", InputError, "expected_area"),
        ("region_basin_at(%s, 'POINT(500045 5000015)', 9, 1, 1)", InputError, "stored detail"),
        ("thalwegs(%s)", NotFoundError, "That is a region.*such as '.*_a'"),
        ("region_outlets(%s || 'x''; --')", NotFoundError, "no region named.*regions are"),
    ],
)
def test_a_mistake_is_named(call, error, message, ramp, query):
    with pytest.raises(error, match=message):
        query(f"SELECT topo.{call}", ramp.name)


def test_a_reader_with_no_search_path_is_answered_and_null_gives_nothing(ramp, database_url, query):
    calls = ["unit_at(%s, %s)", "region_drainage_area(%s, %s)", "region_basin_at(%s, %s, 20, 900)"]
    with temporary_role(database_url) as (role, url):
        query("SELECT topo.grant_read(%s)", role)
        settings = "-c search_path= -c default_transaction_read_only=on"
        with psycopg.connect(url, autocommit=True, options=settings) as reader:
            for statement in (f"SELECT topo.{call}::text" for call in calls):
                answer = reader.execute(statement, [ramp.name, on_floor(4)]).fetchall()
                assert answer == query(statement, ramp.name, on_floor(4)) != [(None,)]
                for arguments in ([ramp.name, None], [None, on_floor(4)]):
                    assert reader.execute(statement, arguments).fetchall() in ([], [(None,)])


def test_joins_follow_units_that_are_added_replaced_and_dropped(region, store, floor_cells):
    made = region(valley(range(9, 0, -1)), THIRDS)
    made.load([THIRDS[0], THIRDS[2]])
    assert floor_cells(made, [2, 8]) == [9, 9]
    made.load([THIRDS[1]])
    assert floor_cells(made, [2, 8]) == [9, 27]
    made.load([("a", columns(1, 3))], replace=True)
    assert floor_cells(made, [2, 8]) == [6, 24]
    store.load(made.dem, f"{made.name}_a", replace=True, layers="thalwegs")  # no unit any more
    assert floor_cells(made, [8]) == [18]
    store.drop(f"{made.name}_b")
    assert floor_cells(made, [8]) == [9]
    store.drop(f"{made.name}_c")
    with pytest.raises(NotFoundError, match="no region named"):
        floor_cells(made, [8])


def test_a_region_that_lost_a_unit_gives_no_stale_answer(region, store, floor_cells):
    made = region(valley(range(9, 0, -1)), THIRDS)
    made.load()
    drop_terrain(store.engine, f"{made.name}_a")  # as if killed before the join
    with pytest.raises(ConflictError, match="not joined yet"):
        floor_cells(made, [8])
    join_units(store.engine, made.name)
    assert floor_cells(made, [8]) == [18]
    assert drop_region(store.engine, made.name) == [f"{made.name}_b", f"{made.name}_c"]
    with pytest.raises(NotFoundError, match="no region named"):
        drop_region(store.engine, made.name)


def test_the_examples_of_the_manual_run(region, store):
    sample = sample_grid()
    made = region(sample.heights, transform=sample.transform, crs=sample.crs.to_wkt())
    made.name = "hills"
    made.load(made.uncut().tiles(2), layers="thalwegs,depressions")
    with open_connection(store.engine) as connection:
        run_examples(connection, "scale.md")
