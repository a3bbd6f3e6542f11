"""Basins of shapes and split basins, against walks over the cells."""

from collections import defaultdict

import numpy as np
import pytest
import shapely
from pyproj import Transformer

from tests.drained import KINDS
from tests.sql.test_places import STORED, stream_areas
from topostore import InputError


def check_basin_of(made, shape, seeds, **options):
    basin = list({cell for seed in seeds for cell in made.basin(seed)})
    found = made.terrain.basin_of(shape, **options)
    assert found.area == pytest.approx(made.area(basin), rel=1e-9)
    assert made.outlines(found.geom.wkb, basin) if basin else found.geom.is_empty


@pytest.mark.parametrize("kind", KINDS)
def test_a_shape_has_the_basins_of_its_cells(kind, drained):
    made, rng = drained(kind), np.random.default_rng(0)
    cells = list(made.below)
    corners = [made.points(cells, *corner) for corner in [(0, 0), (0, 1), (1, 1), (1, 0)]]
    squares = np.array([shapely.Polygon(four) for four in zip(*corners, strict=True)])
    for count in (2, 3, 4, 6):
        chosen = [cells[at] for at in rng.integers(len(cells), size=count)]
        line = shapely.LineString(made.points(chosen, rng.random(count), rng.random(count)))
        check_basin_of(
            made, line, [cells[at] for at in np.flatnonzero(shapely.intersects(line, squares))]
        )
        band = line.buffer(squares[0].length / count)
        for polygon in (band, band - line.buffer(squares[0].length / count / 2)):
            covered = np.flatnonzero(shapely.covers(polygon, made.points(cells)))
            check_basin_of(made, polygon, [cells[at] for at in covered])


@pytest.mark.parametrize("kind", ["smooth", "degrees", "rotated"])
def test_a_polygon_covers_the_centres_on_its_sides(kind, drained):
    made = drained(kind)
    triangle = shapely.Polygon(made.points([(3, 3), (3, 8), (8, 3)]))
    check_basin_of(made, triangle, [(r, c) for r in range(3, 9) for c in range(3, 12 - r)])


def test_no_water_slips_across_a_line_at_a_corner(drained):
    made = drained("smooth")
    slanted = [(a, b) for a, b in made.below.items() if b and a[0] != b[0] and a[1] != b[1]]
    for a, b in slanted[:10]:
        beside = [(a[0], b[1]), (b[0], a[1])]
        check_basin_of(made, shapely.LineString(made.points(beside)), [a, *beside])


def test_shapes_come_in_any_crs_or_as_pairs(drained):
    made = drained("smooth")
    square = shapely.Polygon(made.points([(3, 3), (3, 6), (6, 6), (6, 3)], 0, 0))
    inside = [(r, c) for r in (3, 4, 5) for c in (3, 4, 5)]
    to_degrees = Transformer.from_crs(32633, 4326, always_xy=True).transform
    check_basin_of(made, shapely.transform(square, to_degrees, interleaved=False), inside, crs=4326)
    check_basin_of(made, list(square.exterior.coords), inside)
    check_basin_of(made, [square, square], inside)
    check_basin_of(made, shapely.get_coordinates(made.points([(3, 3), (3, 5)])), inside[:3])
    check_basin_of(made, made.points([(3, 3)], 0.2, 0.2)[0].buffer(1), [])


@pytest.mark.parametrize(
    ("shape", "message"),
    [
        ("LINESTRING(0 0, 1 1)", r"outside.*x 500000 to 500720"),
        ("LINESTRING(5000065 500645, 5000066 500646)", "swapped"),
        ("LINESTRING(500005 5000695, 500045 5000695)", "wholly on nodata"),
        ("POLYGON EMPTY", "empty"),
        ("LINESTRING(0 0, inf 1)", "nowhere"),
        ("SRID=12345;LINESTRING(0 0, 1 1)", "SRID 12345 is unknown"),
    ],
)
def test_a_shape_with_no_cell_is_told_why(shape, message, drained):
    with pytest.raises(InputError, match=message):
        drained("four tiles").terrain.basin_of(shape)


def pieces_above(made, outlets):
    """For each outlet, by its place from 1, the cells that meet it first."""
    pieces = defaultdict(list)
    for cell in made.below:
        met = (outlets.index(passed) + 1 for passed in made.path(cell) if passed in outlets)
        pieces[next(met, None)].append(cell)
    return pieces


def check_split(made, rows, outlets):
    pieces = pieces_above(made, outlets)
    assert [row.id for row in rows] == list(range(1, len(outlets) + 1))
    for row, outlet in zip(rows, outlets, strict=True):
        piece, way = pieces[row.id], made.path(outlet)
        below = sorted((way.index(one), at) for at, one in enumerate(outlets, 1) if one in way)
        assert row.downstream_id == next(
            (at for step, at in below if (step, at) > (0, row.id)), None
        )
        assert row.area == pytest.approx(made.area(piece), rel=1e-9)
        assert row.drainage_area == pytest.approx(made.area(made.basin(outlet)), rel=1e-9)
        assert made.outlines(row.geom, piece) if piece else shapely.from_wkb(row.geom).is_empty


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("count", [8, 60])
def test_split_basins_are_the_cells_that_meet_each_point_first(kind, count, drained, query):
    made, rng = drained(kind), np.random.default_rng(count)
    cells = list(made.below)
    ways = [made.path(cells[at]) for at in rng.integers(len(cells), size=count)]
    outlets = [way[rng.integers(len(way))] for way in ways]
    points = shapely.to_wkb(made.points(outlets), hex=True).tolist()
    rows = query("SELECT * FROM topo.split_basins(%s, %s::text[]::geometry[])", made.name, points)
    check_split(made, rows, outlets)


def test_python_splits_at_points_in_any_crs(drained):
    made = drained("smooth")
    way = max(map(made.path, made.below), key=len)
    outlets = [way[2], way[-1]]
    to_degrees = Transformer.from_crs(32633, 4326, always_xy=True).transform
    pairs = [to_degrees(point.x, point.y) for point in made.points(outlets)]
    found = made.terrain.split_basins(pairs, expected_areas=[None, np.nan], crs=4326)
    pieces = pieces_above(made, outlets)
    assert list(found["area"]) == [made.area(pieces[1]), made.area(pieces[2])]


def test_a_null_point_keeps_the_others_ids(drained, query):
    made = drained("smooth")
    statement = "SELECT id FROM topo.split_basins(%s, ARRAY[NULL, %s::geometry])"
    assert query(statement, made.name, made.points([(5, 5)])[0].wkt) == [(2,)]
    assert len(made.terrain.split_basins([])) == 0
    with pytest.raises(InputError, match="1 points and 2 expected_areas"):
        made.terrain.split_basins(made.points([(5, 5)]), 10, [1000, None])


def outlet_of(made, wkb):
    cells = list(made.below)
    inside = np.flatnonzero(shapely.contains(shapely.from_wkb(wkb), made.points(cells)))
    return min((cells[at] for at in inside), key=lambda cell: len(made.path(cell)))


@pytest.mark.parametrize("kind", STORED)
def test_subbasins_of_a_size_tile_their_basins(kind, drained, query):
    made = drained(kind)
    size = max(made.terrain.min_area, 3 * made.grid.unit_area) * 1.23
    for least in (None, made.terrain.min_area, 3 * size):
        rows = query("SELECT * FROM topo.subbasins_of_size(%s, %s, %s)", made.name, size, least)
        outlets = [outlet_of(made, row.geom) for row in rows]
        check_split(made, rows, outlets)
        streams = stream_areas(
            made, max(size / 2 if least is None else least, made.terrain.min_area)
        )
        ends = {one for one, row in zip(outlets, rows, strict=True) if row.downstream_id is None}
        assert ends == {cell for cell in streams if made.below[cell] is None}


def test_subbasins_of_a_real_dem_are_near_their_size(real_terrain):
    terrain = real_terrain("usgs_st_helens_crater_10m.tif")
    ratios = np.array(terrain.subbasins_of_size(3e5)["area"]) / 3e5
    assert len(ratios) > 20 and ratios.min() >= 0.5 and ratios.max() < 2
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    with pytest.raises(InputError, match="below the stored detail"):
        terrain.subbasins_of_size(3)


def pfafstetter_outlets(made, streams, stem, depth, used=()):
    """{code: outlet}, for the unit whose stem is those cells, from its outlet up."""
    branches = [(at, up) for at, cell in enumerate(stem) for up in made.above[cell]]
    branches = [(at, up) for at, up in branches if up in streams and up not in (*stem, *used)]
    largest = sorted(branches, key=lambda one: -streams[one[1]])[:4]
    if not depth or not largest:
        return {"": stem[0]}
    largest.sort(key=lambda one: one[0])
    ends = [0, *(at + 1 for at, _ in largest), len(stem)]
    parts = {2 * at + 1: stem[ends[at] : ends[at + 1]] for at in range(len(largest) + 1)}
    parts |= {2 * at + 2: main_stem(made, streams, up) for at, (_, up) in enumerate(largest)}
    used = (*used, *(part[0] for part in parts.values() if part))
    return {
        f"{digit}{code}": outlet
        for digit, part in parts.items()
        if part
        for code, outlet in pfafstetter_outlets(made, streams, part, depth - 1, used).items()
    }


def main_stem(made, streams, cell):
    stem = [cell]
    while above := [up for up in made.above[stem[-1]] if up in streams]:
        stem.append(max(above, key=streams.get))
    return stem


@pytest.mark.parametrize("kind", ["every cell stored", "smooth", "culverts and sinks", "degrees"])
@pytest.mark.parametrize("depth", [1, 3])
def test_pfafstetter_codes_follow_the_rule(kind, depth, drained, query):
    made = drained(kind)
    streams = stream_areas(made)
    statement = """SELECT ST_Force2D(ST_PointN(geom, CASE id WHEN 1 THEN -1 ELSE -2 END)) AS mouth,
                          id FROM topo.upstream(%s, 1)"""
    links = {made.cells(row.mouth)[0]: row.id for row in query(statement, made.name)}
    # Of equal branches, the one with the lesser id counts as the larger.
    streams = {cell: area * (1 - 1e-9 * links.get(cell, 0)) for cell, area in streams.items()}
    expected = pfafstetter_outlets(
        made, streams, main_stem(made, streams, next(iter(links))), depth
    )
    rows = query("SELECT * FROM topo.pfafstetter(%s, 1, %s)", made.name, depth)
    assert [row.code for row in rows] == sorted(code or "1" for code in expected)
    pieces = pieces_above(made, [expected[code] for code in sorted(expected)])
    for at, row in enumerate(rows, 1):
        assert made.outlines(row.geom, pieces[at])
        assert row.area == pytest.approx(made.area(pieces[at]), rel=1e-9)
