from collections import defaultdict
from functools import cache
from itertools import combinations

import networkx as nx
import numpy as np
import pytest
import shapely
from affine import Affine

from tests.data import QUEBEC, shared
from tests.landscapes import UTM, random_grid
from topostore import TopostoreError
from topostore.grid import grid_from_array
from topostore.store.terrains import open_connection

SEEDS = range(8)
SLOPES = """SELECT id, slope.* FROM topo.surface_thalweg, topo.dale_slopes(%s, id) AS slope
            WHERE terrain_id = %s ORDER BY id, side"""


@pytest.fixture(scope="module")
def network(load):
    """Odd seeds have distributaries, and the last three have culverts and sinks."""

    @cache
    def loaded(seed):
        grid, structures = random_grid(seed), {}
        if seed >= 5:
            cells = np.random.default_rng(seed).choice(np.argwhere(grid.z == grid.z), (7, 2))
            ends = np.stack(grid.xy(cells[..., 0], cells[..., 1]), axis=-1)
            structures = {
                "culverts": shapely.linestrings(ends[1:]),
                "sinks": shapely.points(ends[0]),
            }
        return load(grid, "surface", distributaries=seed % 2 == 1, **structures)

    return loaded


def rows(query, terrain, table):
    statement = f"SELECT * FROM topo.{table} WHERE terrain_id = %s ORDER BY id"
    return {row.id: row for row in query(statement, terrain.info.id)}


def feeding(query, terrain):
    """Which thalweg sends water to which, from their nodes alone."""
    nodes, thalwegs = (rows(query, terrain, f"surface_{name}") for name in ("node", "thalweg"))
    leaving = defaultdict(list)
    graph = nx.DiGraph()
    for link in thalwegs.values():
        graph.add_node(link.id)
        if link.share > 0:
            leaving[link.from_node_id].append(link.id)
    for link in thalwegs.values():
        node = link.to_node_id
        while nodes[node].culvert_to_id:
            node = nodes[node].culvert_to_id
        graph.add_edges_from((link.id, onward) for onward in leaving[node])
    return graph


def strahler_orders(graph, kept):
    order, springs, streams = {}, {}, graph.subgraph(kept)
    for link in nx.topological_sort(streams):
        above = list(streams.predecessors(link))
        springs[link] = {link, *graph.predecessors(link)}.union(*(springs[one] for one in above))
        meetings = [
            order[a] + 1
            for a, b in combinations(above, 2)
            if order[a] == order[b] and springs[a].isdisjoint(springs[b])
        ]
        order[link] = max([1, *meetings, *(order[one] for one in above)])
    return order


def assert_same_area(wkb, parts):
    found = shapely.from_wkb(wkb)
    assert found.geom_type == "MultiPolygon"
    assert found.is_valid
    assert found.symmetric_difference(shapely.union_all(shapely.from_wkb(parts))).area == 0


@pytest.mark.parametrize("seed", SEEDS)
def test_streams_at_any_threshold(seed, network, query):
    terrain = network(seed)
    graph, thalwegs = feeding(query, terrain), rows(query, terrain, "surface_thalweg")
    for min_area in (0, 100, 450, 3000, 1e9):
        kept = [link.id for link in thalwegs.values() if link.accumulation >= min_area]
        streams = query("SELECT * FROM topo.surface_streams(%s, %s)", terrain.name, min_area)
        assert {s.id: s.strahler for s in streams} == strahler_orders(graph, kept)
        for stream in streams:
            link = thalwegs[stream.id]
            assert stream[3:] == (link.accumulation, link.length, link.geom)
            assert stream.downstream_id == (
                link.downstream_id if link.downstream_id in kept else None
            )


@pytest.mark.parametrize("min_area", [10, 13], ids=["below a stream", "below a trickle"])
def test_branches_that_part_and_rejoin_keep_their_order(min_area, load, query):
    """A valley parts at a saddle, passes on both sides of an island, and leaves as one."""
    z = np.array(
        [
            [90, 91, 92, 93, 94, 95, 96, 97, 98],
            [89, 70, 69, 68, 18, 15, 12, 64, 63],
            [40, 30, 25, 20, 50, 51, 52, 9, 5],
            [88, 71, 72, 73, 17, 14, 11, 61, 62],
            [87, 86, 85, 84, 83, 82, 81, 80, 79],
        ],
        float,
    )
    terrain = load(grid_from_array(z), "surface", distributaries=True)
    streams = query("SELECT * FROM topo.surface_streams(%s, %s)", terrain.name, min_area)
    *_, north, south, mouth = streams
    assert north.downstream_id == south.downstream_id == mouth.id
    assert (north.accumulation, south.accumulation, len(streams)) == (14, 14, 3 + (min_area < 12))
    assert {stream.strahler for stream in streams} == {1}


def test_the_threshold_is_the_stored_detail_unless_given(network, query):
    terrain = network(0)
    streams = "SELECT id FROM topo.surface_streams(%s, %s)"
    by_default = query("SELECT id FROM topo.surface_streams(%s)", terrain.name)
    assert by_default == query(streams, terrain.name, terrain.info.min_area)
    assert len(by_default) < len(query(streams, terrain.name, 0))


@pytest.mark.parametrize("seed", SEEDS)
def test_a_basin_is_the_union_of_the_dales_that_feed_it(seed, network, query):
    terrain = network(seed)
    graph, dales = feeding(query, terrain), rows(query, terrain, "dale")
    basins = query(
        """SELECT id, accumulation, topo.surface_basin(%s, id) AS geom FROM topo.surface_thalweg
           WHERE terrain_id = %s ORDER BY md5(id::text) LIMIT 80""",
        terrain.name,
        terrain.info.id,
    )
    for basin in basins:
        above = nx.ancestors(graph, basin.id) | {basin.id}
        assert_same_area(basin.geom, [dales[link].geom for link in above])
        if seed % 2 == 0:
            assert shapely.from_wkb(basin.geom).area == pytest.approx(basin.accumulation)


def test_a_basin_that_distributaries_scatter_over_many_ids(load, query):
    row, col = np.mgrid[:120, :50]
    z = np.random.default_rng(0).random(row.shape) - 0.3 * row + 0.002 * (col - 25) ** 2
    terrain = load(grid_from_array(z), "surface", distributaries=True)
    graph, dales = feeding(query, terrain), rows(query, terrain, "dale")
    above = sorted(nx.ancestors(graph, 1) | {1})
    assert np.count_nonzero(np.diff(above) > 1) > 10
    (basin,) = query("SELECT topo.surface_basin(%s, 1) AS geom", terrain.name)
    assert_same_area(basin.geom, [dales[link].geom for link in above])


@pytest.mark.parametrize("seed", SEEDS)
def test_the_pits_cells_are_the_dales_round_each_pit(seed, network, query):
    terrain = network(seed)
    nodes, dales = rows(query, terrain, "surface_node"), rows(query, terrain, "dale")
    cells = query("SELECT * FROM topo.morse_smale(%s)", terrain.name)
    assert [cell.id for cell in cells] == [
        n.id for n in nodes.values() if n.kind in ("pit", "outside")
    ]
    assert sum(cell.area for cell in cells) == pytest.approx(terrain.info.area)
    thalwegs = rows(query, terrain, "surface_thalweg").values()
    for cell in cells:
        assert_same_area(
            cell.geom, [dales[t.id].geom for t in thalwegs if t.pit_node_id == cell.id]
        )
        polygon, pit = shapely.from_wkb(cell.geom), nodes[cell.id]
        assert (cell.kind, cell.z, cell.area) == (pit.kind, pit.z, pytest.approx(polygon.area))
        assert (
            pit.kind == "outside" or polygon.is_empty or polygon.covers(shapely.from_wkb(pit.geom))
        )


def test_the_cells_of_an_egg_box_are_its_squares(load, query):
    wave = np.abs(np.arange(19) % 6 - 3.0)
    terrain = load(grid_from_array(wave[:, None] + 1.1 * wave), "surface")
    cells = query("SELECT * FROM topo.morse_smale(%s) WHERE kind = 'pit'", terrain.name)
    assert len(cells) == 9
    middle = shapely.from_wkb(cells[4].geom)
    assert middle.area == 36
    assert middle.equals(middle.envelope)
    quarters = query(
        "SELECT * FROM topo.morse_smale_cells(%s) WHERE pit_node_id = %s", terrain.name, cells[4].id
    )
    assert [quarter.area for quarter in quarters] == [9] * 4
    assert len({quarter.peak_node_id for quarter in quarters}) == 4


@pytest.mark.parametrize("seed", SEEDS)
def test_morse_smale_cells_are_the_slopes_between_a_peak_and_a_pit(seed, network, query):
    terrain = network(seed)
    thalwegs, hills = rows(query, terrain, "surface_thalweg"), rows(query, terrain, "hill")
    slopes = defaultdict(list)
    for slope in query(SLOPES, terrain.name, terrain.info.id):
        link = thalwegs[slope.id]
        if slope.area:
            hill = hills[getattr(link, f"{slope.side}_hill_id")]
            slopes[hill.peak_node_id, link.pit_node_id].append(slope.geom)
    cells = query("SELECT * FROM topo.morse_smale_cells(%s)", terrain.name)
    assert [cell.id for cell in cells] == list(range(1, len(slopes) + 1))
    assert sum(cell.area for cell in cells) == pytest.approx(terrain.info.area)
    for cell in cells:
        assert_same_area(cell.geom, slopes[cell.peak_node_id, cell.pit_node_id])
        assert cell.area == shapely.from_wkb(cell.geom).area


@pytest.mark.parametrize("seed", SEEDS)
def test_a_thalweg_parts_its_dale_into_a_left_and_a_right_slope(seed, network, query):
    terrain = network(seed)
    thalwegs, dales = rows(query, terrain, "surface_thalweg"), rows(query, terrain, "dale")
    slopes = query(SLOPES, terrain.name, terrain.info.id)
    assert [slope.side for slope in slopes] == ["left", "right"] * len(dales)
    for left, right in zip(slopes[::2], slopes[1::2], strict=True):
        assert_same_area(dales[left.id].geom, [left.geom, right.geom])
        assert left.area + right.area == pytest.approx(dales[left.id].area)
        line = shapely.get_coordinates(shapely.from_wkb(thalwegs[left.id].geom))
        middle, to_left = (line[1:] + line[:-1]) / 2, np.diff(line, axis=0)[:, ::-1] * [-0.01, 0.01]
        for slope, other_bank in ((left, middle - to_left), (right, middle + to_left)):
            polygon = shapely.from_wkb(slope.geom)
            assert (polygon.geom_type, polygon.area) == ("MultiPolygon", slope.area)
            assert not shapely.contains_xy(polygon, *other_bank.T).any()


def test_slopes_and_cells_are_methods_of_a_terrain(network):
    terrain = network(0)
    assert terrain.dale_slopes(1)["side"].tolist() == ["left", "right"]
    assert terrain.morse_smale_cells()["area"].sum() == pytest.approx(terrain.info.area)
    with pytest.raises(TopostoreError, match="has no surface_thalweg 0"):
        terrain.dale_slopes(0)


@pytest.mark.parametrize(
    ("transform", "crs"),
    [
        (Affine(1 / 3600, 0, 10, 0, -1 / 3600, 70), "EPSG:4326"),
        (Affine(10, 0, 5e5, 0, 10, 5e6), UTM),
        (Affine(-10, 0, 5e5, 0, -10, 5e6), UTM),
        (Affine.translation(5e5, 5e6) @ Affine.rotation(31) @ Affine.scale(0.3, -0.7), UTM),
    ],
    ids=["degrees", "south up", "east to west", "rotated"],
)
def test_areas_are_whole_however_the_grid_lies(transform, crs, load, query):
    terrain = load(grid_from_array(random_grid(2).heights, transform, crs), "surface")
    assert not [invariant for invariant in terrain.check() if invariant.breaches]
    outlets = """(SELECT topo.surface_basin(%s, id) AS geom FROM topo.surface_thalweg
                  WHERE terrain_id = {} AND downstream_id IS NULL) AS basin"""
    cells = "topo.morse_smale_cells(%s)"
    for faces in ("topo.morse_smale(%s)", cells, outlets.format(terrain.info.id)):
        statement = f"SELECT sum(ST_Area(geom)), bool_and(ST_IsValid(geom)) FROM {faces}"
        area = terrain.info.cell_count * abs(transform.determinant)
        assert query(statement, terrain.name) == [(pytest.approx(area, rel=1e-6, abs=0), True)]
    assert query(f"SELECT sum(area) FROM {cells}", terrain.name) == [
        (pytest.approx(terrain.info.area, rel=1e-10),)
    ]
    slopes = query(SLOPES, terrain.name, terrain.info.id)
    assert np.reshape([slope.area for slope in slopes], (-1, 2)).sum(axis=1) == pytest.approx(
        [dale.area for dale in rows(query, terrain, "dale").values()], rel=1e-9
    )


def test_the_quebec_culverts_lead_the_basins_under_the_road(load, query):
    culverts = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    terrain = load(shared(QUEBEC), "surface", culverts=culverts)
    assert not [invariant for invariant in terrain.check() if invariant.breaches]
    below = query(
        """SELECT accumulation, ST_Area(topo.surface_basin(%s, link.id)) AS area
           FROM topo.surface_node AS inlet
           JOIN topo.surface_thalweg AS link
             ON link.terrain_id = inlet.terrain_id AND link.from_node_id = inlet.culvert_to_id
           WHERE inlet.terrain_id = %s AND share = 1""",
        terrain.name,
        terrain.info.id,
    )
    assert len(below) >= 8
    assert max(link.area for link in below) > 11_000
    assert [link.area for link in below] == pytest.approx([link.accumulation for link in below])


def test_several_processes_make_the_same_morse_smale(network, store):
    terrain, cells = network(0), "SELECT * FROM topo.morse_smale(%s)"
    with open_connection(store.engine) as connection, connection.transaction(force_rollback=True):
        alone = connection.execute(cells, [terrain.name]).fetchall()
        connection.execute("UPDATE topo.terrain SET cell_count = 1e7 WHERE id = %s", [terrain.id])
        assert connection.execute(cells, [terrain.name]).fetchall() == alone
    assert {row[0] % 2 for row in alone} == {0, 1}
