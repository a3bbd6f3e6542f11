import numpy as np
import pytest
import shapely
from scipy.ndimage import binary_erosion
from sqlalchemy import select
from sqlalchemy.exc import DBAPIError
from sqlalchemy.orm import Session

from tests import brute_force
from tests.data import QUEBEC, slow
from tests.landscapes import UTM, placed, random_grid
from topostore import InputError, NotFoundError
from topostore.models import Ridge

WRONG_DISPERSALS = """
SELECT count(*) AS links, count(*) FILTER (
           WHERE NOT ST_IsValid(shed) OR abs(ST_Area(shed) - dispersal_area) > 1e-3) AS wrong
FROM topo.ridge, topo.dispersal(%s, id) AS shed WHERE terrain_id = %s AND mod(id, %s) = 0
"""


@pytest.mark.parametrize("seed", range(12))
def test_every_dispersal_is_valid_and_has_its_area(seed, random_terrain, query):
    terrain = random_terrain(seed)
    [(links, wrong)] = query(WRONG_DISPERSALS, terrain.name, terrain.info.id, 1)
    assert links > 5 and wrong == 0


def test_real_dispersals_are_valid_and_have_their_areas(real_terrain, query):
    terrain = real_terrain(QUEBEC)
    [(links, wrong)] = query(WRONG_DISPERSALS, terrain.name, terrain.info.id, 4)
    assert links > 500 and wrong == 0


@pytest.mark.parametrize("measure", ["dispersal", "junction", "endorheic"])
@pytest.mark.parametrize("seed", [0, 2, 4, 5])
def test_a_pruning_joins_the_links_that_reach_it(seed, measure, random_terrain, query):
    terrain = random_terrain(seed)
    threshold = 2 * terrain.info.min_area
    links = query(
        f"SELECT * FROM topo.ridge WHERE terrain_id = %s AND {measure}_area >= %s",
        terrain.info.id,
        threshold,
    )
    above = {link.id: link.parent_id for link in links}
    orders = brute_force.stream_orders(
        above, {link.id: (link.dispersal_area, -link.id) for link in links}
    )
    siblings = list(above.values())
    firsts = [i for i, parent in above.items() if parent is None or siblings.count(parent) > 1]
    reaches = query("SELECT * FROM topo.ridges(%s, %s, %s)", terrain.name, threshold, measure)
    assert firsts
    assert {r.id: r.strahler for r in reaches} == {first: orders[first][0] for first in firsts}
    ordered = query(
        "SELECT * FROM topo.ridge_reaches(%s, %s, %s)", terrain.name, threshold, measure
    )
    assert [row[:-1] for row in ordered] == reaches
    assert {r.id: r.horton for r in ordered} == {first: orders[first][1] for first in firsts}
    for reach in reaches:
        onward = [i for i in brute_force.path_from(above, reach.id)[1:] if i in firsts]
        assert reach.parent_id == next(iter(onward), None)
        assert reach.length == pytest.approx(shapely.from_wkb(reach.geom).length)


@pytest.mark.parametrize("measure", ["dispersal", "junction", "endorheic"])
@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_pruning_does_not_depend_on_the_stored_detail(seed, measure, random_terrain, query):
    lines = "SELECT strahler, ST_AsText(geom) FROM topo.ridges(%s, 900, %s)"
    whole, coarse = (
        sorted(
            (order, shapely.from_wkt(line).length) for order, line in query(lines, t.name, measure)
        )
        for t in (random_terrain(seed, min_area=0), random_terrain(seed, min_area=900))
    )
    assert whole and [order for order, _ in whole] == [order for order, _ in coarse]
    assert [length for _, length in whole] == pytest.approx([length for _, length in coarse])


def test_one_ridge_rises_between_each_two_branches_of_a_junction(random_terrain, query):
    terrain = random_terrain(1)
    threshold = 2 * terrain.info.min_area
    feet = """
        SELECT count(*) - 1 AS wedges,
               (SELECT count(*) FROM topo.ridge AS r WHERE r.terrain_id = %s AND junction_area >= %s
                AND ST_DWithin(ST_StartPoint(r.geom), ST_Union(ST_EndPoint(t.geom)), 11))
        FROM topo.thalwegs(%s, %s) AS t WHERE downstream_id IS NOT NULL GROUP BY downstream_id"""
    junctions = query(feet, terrain.info.id, threshold, terrain.name, threshold)
    assert junctions and all(found >= wedges >= 1 for wedges, found in junctions)


def test_an_unknown_measure_lists_the_known_ones(random_terrain, query):
    with pytest.raises(InputError, match="dispersal, junction or endorheic"):
        query("SELECT * FROM topo.ridges(%s, NULL, 'height')", random_terrain(0).name)


def test_horton_orders_carry_a_main_ridge_down_to_its_foot(real_terrain):
    reaches = real_terrain(QUEBEC).ridge_reaches(500)
    above = {r.id: r.parent_id if r.parent_id > 0 else None for r in reaches.fillna(0).itertuples()}
    sizes = {r.id: (r.dispersal_area, -r.id) for r in reaches.itertuples()}
    orders = brute_force.stream_orders(above, sizes)
    assert reaches.horton.tolist() == [orders[i][1] for i in reaches.id]
    assert (reaches.horton > reaches.strahler).sum() > 20


@pytest.mark.parametrize("seed", range(12))
def test_a_ridge_touches_the_edge_when_its_dispersal_area_does(seed, random_terrain, query):
    terrain, grid = random_terrain(seed), random_grid(seed)
    has_data = ~np.isnan(grid.z)
    rim = shapely.multipoints(
        np.column_stack(grid.xy(*np.nonzero(has_data & ~binary_erosion(has_data, np.ones((3, 3))))))
    )
    sheds = "SELECT touches_edge, topo.dispersal(%s, id) FROM topo.ridge WHERE terrain_id = %s"
    flags, areas = zip(*query(sheds, terrain.name, terrain.info.id), strict=True)
    assert list(flags) == shapely.dwithin(shapely.from_wkb(areas), rim, 1e-6).tolist()
    assert set(flags) == {True, False}


def river_with_pits():
    """A straight valley with three pits of one cell in its bed, at rows 45, 50 and 55."""
    row, col = np.mgrid[:60, :41]
    z = 10 - 0.1 * row + 0.5 * np.abs(col - 20)
    z[[45, 50, 55], 20] -= 0.3
    return z


def test_a_puddle_in_a_river_is_no_large_endorheic_basin(load):
    terrain = load(river_with_pits(), transform=placed(60), crs=UTM)
    first, *others = sorted(terrain.depressions().contributing_area, reverse=True)
    assert first > 1e5 > max(others) and len(others) == 2
    assert terrain.ridges(1e5, "endorheic").endorheic_area.tolist() == [first, first]


# The largest depression that holds a spilling saddle's upstream pit and overflows there.
SPILLS = """
SELECT ST_X(s.geom), ST_Y(s.geom), max(d.contributing_area)
FROM topo.saddle AS s
JOIN topo.depression AS d ON d.terrain_id = s.terrain_id AND d.saddle_id = s.id
WHERE s.terrain_id = %s AND is_spilling AND from_depression_id BETWEEN d.id AND d.last_id
GROUP BY 1, 2, s.id
"""
# The links whose endorheic area comes from their own foot, and from no link below.
FEET = """
SELECT ST_X(ST_StartPoint(geom)), ST_Y(ST_StartPoint(geom)), endorheic_area FROM topo.ridge AS r
WHERE terrain_id = %s AND endorheic_area > (
    SELECT coalesce(max(endorheic_area), 0) FROM topo.ridge
    WHERE terrain_id = r.terrain_id AND parent_id = r.id)
"""


@pytest.mark.parametrize(
    "name",
    [QUEBEC, "srtm_bigtujunga_30m.tif", pytest.param("lidar_potholes_1m.tif", marks=slow)],
)
def test_endorheic_area_is_that_of_the_depression_that_spills_there(name, real_terrain, query):
    info = real_terrain(name).info
    spills, feet = (np.array(query(statement, info.id)) for statement in (SPILLS, FEET))
    spilling = "SELECT count(*) FROM topo.saddle WHERE terrain_id = %s AND is_spilling"
    assert query(spilling, info.id) == [(len(spills),)]
    spills = spills[spills[:, 2] >= info.min_area]
    assert len(spills) > 50
    distance = np.hypot(*(feet[:, None, :2] - spills[:, :2]).T)
    is_beside = distance < info.cell_width
    assert (is_beside & (feet[:, 2] == spills[:, 2:])).any(axis=0).all()
    # No ridge starts where water spills straight over the edge.
    [(edge,)] = query("SELECT ST_Boundary(geom) FROM topo.terrain WHERE id = %s", info.id)
    inland = shapely.distance(shapely.from_wkb(edge), shapely.points(spills[:, :2]))
    spills = spills[inland > info.cell_width]
    passing = """SELECT count(*) FILTER (WHERE NOT EXISTS (
                     SELECT FROM topo.ridge WHERE terrain_id = %s AND endorheic_area >= area
                     AND ST_DWithin(geom, ST_Point(x, y, %s), %s)))
                 FROM unnest(%s::float8[], %s::float8[], %s::float8[]) AS spill (x, y, area)"""
    assert query(passing, info.id, info.srid, info.cell_width, *spills.T.tolist()) == [(0,)]


def test_format_1_asks_for_a_reload_to_prune_by_endorheic_area(load, query):
    terrain = load(river_with_pits(), transform=placed(60), crs=UTM)
    query("UPDATE topo.terrain SET format = 1 WHERE id = %s", terrain.info.id)
    query("UPDATE topo.ridge SET touches_edge = NULL WHERE terrain_id = %s", terrain.info.id)
    assert len(terrain.ridge_reaches(None, "junction")) == len(terrain.ridges(None, "junction")) > 0
    for function in (terrain.ridges, terrain.ridge_reaches):
        with pytest.raises(NotFoundError, match="topostore reload"):
            function(1e5, "endorheic")
    ridges = select(Ridge).where(Ridge.terrain_id == terrain.info.id)
    with Session(terrain.engine) as session:
        with pytest.raises(NotFoundError, match="topostore reload"):
            session.scalars(ridges).first().strahler(1e5, "endorheic")
        with pytest.raises((NotFoundError, DBAPIError), match="topostore reload"):
            session.execute(ridges.where(Ridge.strahler(1e5, "endorheic") > 0))


def test_valleys_that_never_meet_have_a_divide_but_no_junction_ridge(load, query):
    row, col = np.mgrid[:60, :81]
    z = 20 - 0.1 * row + 0.5 * np.abs(np.abs(col - 40) - 20) + (col == 40)
    terrain = load(z, transform=placed(60), crs=UTM)
    assert terrain.ridges(1e4, "junction").empty
    [crest] = terrain.ridges(1e4).geom
    rivers = terrain.thalwegs(1e5).id
    divide = shapely.intersection(*(terrain.basin(river) for river in rivers))
    assert divide.length == 600 and crest.length > 500
    assert divide.buffer(10).covers(crest)


ENCLOSED = """
SELECT ST_Area(ST_BuildArea(ST_Node(ST_Collect(ARRAY[
    ST_Force2D(topo.flow_path(name, a)), ST_Force2D(topo.flow_path(name, b)), ST_MakeLine(a, b)]))))
FROM (VALUES (%s, ST_Point(%s, %s, 32633), ST_Point(%s, %s, 32633))) AS given (name, a, b)
"""


def test_slopelines_that_enclose_the_summit_disperse_what_lies_outside_them(load, query):
    row, col = np.mgrid[:80, :61]
    hill = 35 * np.exp(-((row - 40) ** 2 + (col - 42) ** 2) / 18)
    terrain = load(10 - 0.1 * row + 0.3 * np.abs(col - 30) + hill, transform=placed(80), crs=UTM)
    [ridge] = terrain.ridges(1e4).itertuples()
    x, y = shapely.get_coordinates(ridge.geom)[-2]
    dx, dy = (5, 0) if x % 10 == 0 else (0, 5)
    [(enclosed,)] = query(ENCLOSED, terrain.name, x - dx, y - dy, x + dx, y + dy)
    summit = shapely.get_point(ridge.geom, -1)
    others = [r for r in terrain.ridges().itertuples() if r.geom.intersects(summit)]
    assert ridge.dispersal_area > 2 * enclosed
    assert enclosed >= sum(r.dispersal_area for r in others if r.id != ridge.id) > 0
    assert terrain.dispersal(ridge.id).intersects(terrain.outline.boundary.buffer(6))
