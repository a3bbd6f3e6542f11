"""Places, paths, reaches and crossings, against walks over the cells."""

from itertools import pairwise

import numpy as np
import pytest
import shapely
from sqlalchemy import Integer, select
from sqlalchemy.orm import DeclarativeBase, Session, aliased, mapped_column

from tests.drained import KINDS
from topostore import InputError
from topostore.models import Located, at_or_upstream_of

PLACES = """SELECT place.* FROM unnest(%s::text[]::geometry[]) WITH ORDINALITY AS given (point, at)
            LEFT JOIN LATERAL topo.locate(%s, point, min_area => %s) AS place ON true ORDER BY at"""
STORED = [kind for kind in KINDS if kind != "nothing stored"]


def stream_areas(made, min_area=None):
    areas = {cell: made.area(made.basin(cell)) for cell in made.below}
    least = min_area or made.terrain.min_area
    return {cell: area for cell, area in areas.items() if area >= least * (1 - 1e-12)}


def way_on_streams(made, streams, cell):
    return [passed for passed in made.path(cell) if passed in streams]


def check_places(made, query, min_area=None):
    cells, streams = list(made.below), stream_areas(made, min_area)
    points = shapely.to_wkb(made.points(cells), hex=True).tolist()
    found = {}
    for cell, place in zip(cells, query(PLACES, points, made.name, min_area), strict=True):
        way = way_on_streams(made, streams, cell)
        assert (place.thalweg_id is not None) == bool(way)
        if way:
            assert made.cells(place.geom) == way[:1]
            assert place.drainage_area == pytest.approx(streams[way[0]], rel=1e-9)
            assert place.distance_to_outlet == pytest.approx(made.length(way), rel=1e-6)
            assert place.snap_distance == pytest.approx(made.length([cell, way[0]]), rel=1e-3)
            found[cell] = place
    for cell in streams:
        above = {one for one, place in found.items() if at_or_upstream_of(place, found[cell])}
        assert above == set(made.basin(cell))


@pytest.mark.parametrize("kind", KINDS)
def test_the_range_test_is_the_basin(kind, drained, query):
    check_places(drained(kind), query)


def test_min_area_says_what_a_stream_is(drained, query):
    check_places(drained("culverts and sinks"), query, 1550)


def test_an_older_format_has_the_same_places(drained, query):
    made = drained("every cell stored")
    query("UPDATE topo.terrain SET format = 1 WHERE name = %s", made.name)
    try:
        check_places(made, query)
    finally:
        query("UPDATE topo.terrain SET format = 2 WHERE name = %s", made.name)


@pytest.mark.parametrize("kind", ["every cell stored", "culverts and sinks", "degrees"])
def test_a_path_runs_down_to_the_meeting_and_up_again(kind, drained):
    made, rng = drained(kind), np.random.default_rng(0)
    streams = stream_areas(made)
    largest = made.basin(max(streams, key=streams.get))
    pairs = [(largest[0], largest[0]), (largest[0], largest[-1]), (largest[-1], largest[0])]
    for cells in (largest, list(made.below)):
        pairs += [(cells[a], cells[b]) for a, b in rng.integers(len(cells), size=(12, 2))]
    for a, b in pairs:
        down, up = (way_on_streams(made, streams, cell) for cell in (a, b))
        found = made.terrain.path_between(*made.points([a, b]))
        if not (common := [cell for cell in down if cell in up]):
            assert found is None
            continue
        way = down[: down.index(common[0]) + 1] + up[: up.index(common[0])][::-1]
        assert made.cells(found.geom.wkb) == way
        assert found.length == pytest.approx(made.length(way), rel=1e-6, abs=1e-6)


@pytest.mark.parametrize("min_area", [None, 450, 1550, 1e9])
def test_a_link_has_the_first_reach_on_its_way_down(min_area, drained, query):
    name = drained("every cell stored").name
    statement = """
        SELECT topo.reach_of(%s, link.id, %s) AS found, (
            SELECT max(id) FROM topo.downstream(%s, link.id) WHERE id = ANY (reaches)) AS expected
        FROM topo.thalweg AS link,
             (SELECT array_agg(id) FROM topo.thalwegs(%s, %s)) AS known (reaches)
        WHERE terrain_id = (SELECT id FROM topo.terrain WHERE name = %s)"""
    rows = query(statement, name, min_area, name, name, min_area, name)
    assert [row.found for row in rows] == [row.expected for row in rows] != []


@pytest.mark.parametrize("kind", STORED)
def test_each_step_across_a_road_is_one_crossing(kind, drained):
    made, rng = drained(kind), np.random.default_rng(1)
    least = max(made.terrain.min_area, made.grid.unit_area) * 1.55
    streams, cells = stream_areas(made, least), list(made.below)
    corners = [cells[at] for at in rng.integers(len(cells), size=6)]
    road = shapely.LineString(made.points(corners, rng.random(6), rng.random(6)))
    sides = [shapely.LineString(ends) for ends in pairwise(road.coords)]
    steps = {
        cell: shapely.LineString(made.points([cell, made.below[cell]]))
        for cell in streams
        if made.below[cell]
    }
    expected = []
    for side in sides:
        met = [(side & step, streams[cell]) for cell, step in steps.items() if side.crosses(step)]
        expected += sorted(met, key=lambda one: side.project(one[0]))
    found = made.terrain.crossings(road, least)
    assert list(found["drainage_area"]) == pytest.approx([area for _, area in expected])
    assert shapely.equals_exact(list(found["geom"]), [at for at, _ in expected], 1e-6).all()


@pytest.mark.parametrize("kind", ["smooth", "degrees", "rotated"])
def test_a_road_through_a_junction_or_along_a_stream_crosses_once(kind, drained):
    made = drained(kind)
    streams = stream_areas(made)
    junctions = [one for one in streams if sum(up in streams for up in made.above[one]) > 1]
    assert junctions
    for cell in junctions:
        road = made.points([cell] * 3, np.array([0.4, 0.5, 0.6]), np.array([0.2, 0.5, 0.8]))
        for vertices in (road, road[::2]):
            found = made.terrain.crossings(shapely.LineString(vertices))
            assert list(found["drainage_area"]) == pytest.approx([streams[cell]])
    way = max((made.path(cell) for cell in streams), key=len)
    found = made.terrain.crossings(shapely.LineString(made.points(way)))
    assert list(found["drainage_area"]) == pytest.approx([streams[way[-1]]])


def test_crossings_name_their_road_and_doubt_one_in_degrees(drained):
    terrain = drained("smooth").terrain
    road = shapely.LineString([(500_001, 5_000_061), (500_149, 5_000_072)])
    far = shapely.LineString([(0, 0), (1, 1)])
    assert set(terrain.crossings([far, None, road])["part"]) == {3}
    assert len(terrain.crossings(far)) == 0
    with pytest.raises(InputError, match="fits as longitude and latitude"):
        terrain.crossings([(14.9, 45.154), (15.1, 45.154)])
    with pytest.raises(InputError, match="a Point, not a line"):
        terrain.crossings(road.centroid)


def test_the_orm_asks_the_same(drained, store):
    class Own(DeclarativeBase):
        pass

    class Dam(Located, Own):
        __tablename__ = "dam"
        __table_args__ = ({"prefixes": ["TEMPORARY"]},)
        id = mapped_column(Integer, primary_key=True, autoincrement=False)

    made = drained("smooth")
    cells = list(stream_areas(made))
    places = [made.terrain.locate(point) for point in made.points(cells)]
    expected = {
        (a, b)
        for a, one in enumerate(cells)
        for b, other in enumerate(cells)
        if other in made.path(one)
    }
    with Session(store.engine) as session:
        Own.metadata.create_all(session.connection(), checkfirst=False)
        dams = [
            Dam(id=at, position=one.position, upstream_end=one.upstream_end)
            for at, one in enumerate(places)
        ]
        session.add_all(dams)
        lower = aliased(Dam)
        joined = select(Dam.id, lower.id).join(lower, Dam.is_at_or_upstream_of(lower))
        assert set(map(tuple, session.execute(joined))) == expected
        table = Dam.__table__.alias()
        joined = select(Dam.id, table.c.id).join(table, at_or_upstream_of(Dam, table))
        assert set(map(tuple, session.execute(joined))) == expected
        for rows in (dams, places):
            ids = range(len(rows))
            assert {
                (a, b) for a in ids for b in ids if rows[a].is_at_or_upstream_of(rows[b])
            } == expected
        Own.metadata.drop_all(session.connection(), checkfirst=False)
