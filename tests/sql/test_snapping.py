import numpy as np
import pytest
import shapely

from tests.drained import Drained
from tests.landscapes import UTM, placed
from topostore.grid import grid_from_array

RIVER, TRIBUTARY = 31, 41  # the framed row of one, and the framed column of the other
GAUGE = "SELECT * FROM topo.basin_at(%s, %s::geometry, %s, %s, %s)"


@pytest.fixture(scope="module", params=[None, 0], ids=["default detail", "every cell stored"])
def valley(request, load):
    """A river running east, and a small tributary that joins it from the north."""
    row, column = np.mgrid[1:42, 1:52].astype(float)
    z = 2 * abs(row - RIVER) - 0.1 * column
    gully = 5 * abs(column - TRIBUTARY) + 0.5 * abs(row - RIVER) - 0.1 * TRIBUTARY
    z = np.where(row < RIVER, np.minimum(z, gully), z)
    grid = grid_from_array(z, placed(41), UTM)
    return Drained(load(grid, "thalwegs", min_area=request.param), grid)


@pytest.fixture
def gauge(valley, query):
    def snapped(cell, radius, expected_area=None, min_area=None):
        point = valley.points([cell])[0].wkt
        [found] = query(GAUGE, valley.name, point, radius, expected_area, min_area)
        [outlet] = valley.cells(found.outlet)
        assert valley.outlines(found.geom, valley.basin(outlet))
        return outlet, pytest.approx(found.snap_distance)

    return snapped


def test_a_gauge_one_cell_off_its_stream_moves_onto_it(gauge):
    assert gauge((RIVER + 1, 20), 0) == ((RIVER + 1, 20), 0)
    assert gauge((RIVER + 1, 20), 10) == gauge((RIVER + 1, 20), 200) == ((RIVER, 20), 10)


def test_a_gauge_on_a_tributary_stays_unless_the_rivers_area_is_expected(valley, gauge):
    cell, river = (RIVER - 2, TRIBUTARY), (RIVER, TRIBUTARY + 1)
    small, large = (valley.area(valley.basin(one)) for one in (cell, river))
    assert large > 5 * small
    assert gauge(cell, 50) == gauge(cell, 50, small * 1.01) == (cell, 0)
    assert gauge((RIVER - 3, TRIBUTARY - 1), 50) == ((RIVER - 3, TRIBUTARY), 10)
    assert gauge(cell, 50, large)[0][0] == RIVER
    assert gauge(cell, 50, min_area=2 * small) == ((RIVER, TRIBUTARY), 20)


@pytest.mark.parametrize(
    "cell", [(41, 20), (RIVER, TRIBUTARY), (RIVER, 51)], ids=["above a head", "junction", "mouth"]
)
def test_a_gauge_with_nowhere_better_stays(cell, gauge):
    assert gauge(cell, 25) == (cell, 0)


def test_an_endless_radius_finds_the_nearest_stream(gauge):
    assert gauge((41, 20), float("inf")) == gauge((41, 20), 1e300) == ((RIVER, 20), 100)


@pytest.mark.parametrize("kind", ["smooth", "oblong cells", "degrees", "rotated", "four tiles"])
@pytest.mark.parametrize("expected_cells", [None, 30])
def test_candidates_are_the_best_cells_of_the_links_in_reach(kind, expected_cells, drained, query):
    made = drained(kind)
    grid, info = made.grid, made.terrain.info
    radius, expected = 3.3 * info.cell_height, expected_cells and expected_cells * grid.unit_area
    link_of = {}
    for link in query("SELECT * FROM topo.thalweg WHERE terrain_id = %s ORDER BY id DESC", info.id):
        link_of |= dict.fromkeys(made.cells(link.geom), link.id)
    areas = {cell: made.area(made.basin(cell)) for cell in link_of}

    culverts = query("SELECT * FROM topo.culvert WHERE terrain_id = %s AND carries_flow", info.id)

    def culvert_under(row, column):
        place = shapely.Point(column - 0.5, row - 0.5)
        for one in culverts:
            pipe = shapely.LineString(
                [(one.from_column, one.from_row), (one.to_column, one.to_row)]
            )
            if pipe.distance(place) <= min(0.5, pipe.boundary.distance(place) / 2**0.5):
                return one.from_row + 1, one.from_column + 1

    total = 0
    for row, column in list(made.below)[::11]:
        best, inlet = {}, culvert_under(row - 0.7, column - 0.13)
        for cell, link in link_of.items():
            down, across = cell[0] - row + 0.2, cell[1] - column - 0.37
            metres = np.hypot(down * grid.dy[row], across * grid.dx[row]) * (
                cell not in ((row, column), inlet)
            )
            misfit = (
                abs(np.log(areas[cell] / expected)) + metres / radius / 20 if expected else metres
            )
            if metres <= radius:
                best[link] = min(best.get(link, (np.inf,)), (misfit, link, cell, metres))
        point = made.points([(row, column)], 0.3, 0.87)[0].wkb_hex
        arguments = (made.name, point, radius, expected)
        found = query("SELECT * FROM topo.snap(%s, %s::geometry, %s, NULL, %s)", *arguments)
        assert [
            (one.rank, one.thalweg_id, made.cells(one.geom), one.distance, one.drainage_area)
            for one in found
        ] == [
            (rank, link, [cell], pytest.approx(metres), pytest.approx(areas[cell]))
            for rank, (_, link, cell, metres) in enumerate(sorted(best.values()), 1)
        ]
        [basin] = query(GAUGE, *arguments, None)
        inlet = None if expected else inlet
        assert shapely.from_wkb(basin.outlet).equals(
            shapely.from_wkb(found[0].geom)
            if found and not inlet
            else made.points([inlet or (row, column)])[0]
        )
        total += len(found)
    assert total > 10
