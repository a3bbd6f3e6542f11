import numpy as np
import pytest
import shapely
from rasterio.features import rasterize

import topostore
from tests import brute_force
from tests.data import QUEBEC, shared, slow
from tests.lakes import DEEP, cascade, nest, random_structures, walled
from tests.landscapes import random_grid, random_heights
from topostore.extraction import drainage, ground
from topostore.grid import grid_from_array, memory, read_grid
from topostore.kernels.flow import Flow
from topostore.kernels.forest import depth_first
from topostore.kernels.lattice import NO_DATA, NONE, OUTLET, PIT
from topostore.products.flooding import _waters, flood
from topostore.products.grids import cuts
from topostore.products.settling import settle
from topostore.store.reading.products import Hierarchy

pytestmark = pytest.mark.filterwarnings("ignore:runoff=")

AMPLE = 1e6


def poured(terrain, runoff):
    return flood(terrain.engine, terrain.name, runoff, store=False)


def assert_conserved(result):
    on_cells = np.nansum(result.depth * result.grid.cell_area[1:-1, None])
    assert on_cells == pytest.approx(result.stored_volume, rel=1e-9)
    gone = result.outflow_volume + result.sink_volume
    assert on_cells + gone == pytest.approx(result.runoff * result.grid.area, rel=1e-9)


@pytest.mark.parametrize(
    ("runoff", "levels", "is_full"),
    [
        (0.1, [1.9, 2.3], [False, False]),  # 9 cells drain to the first pit and 3 to the second
        (0.24, [2.88, 3.0], [False, True]),  # the first spills into the second
        (0.5, [4.0], [False]),  # they merge
        (9, [6.0], [True]),
    ],
)
def test_fill_spill_and_merge(runoff, levels, is_full, load):
    lakes = poured(load(walled(9, 1, 3, 2, 6, 0)), runoff).lakes
    assert sorted(lakes["level"]) == pytest.approx(levels)
    assert lakes["is_full"][np.argsort(lakes["level"])].tolist() == is_full


@pytest.mark.parametrize("seed", range(12))
def test_water_is_conserved_and_rises_with_the_runoff(seed, load):
    terrain = load(
        random_grid(seed), "depressions", **(random_structures(seed) if seed % 2 else {})
    )
    before = 0
    for runoff in (0, 0.001, 0.03, 0.1, 0.3, 1):
        result = poured(terrain, runoff)
        assert_conserved(result)
        assert not (result.depth < before - 1e-9).any()
        before = result.depth


@pytest.mark.parametrize("seed", range(12))
def test_ample_runoff_equals_the_fill(seed, random_terrain):
    result = poured(random_terrain(seed), AMPLE)
    expected = brute_force.filled(random_grid(seed)) - result.grid.z
    np.testing.assert_array_equal(result.depth, expected[1:-1, 1:-1])
    assert result.lakes["is_full"].all()


def test_ample_runoff_equals_the_fill_through_culverts(real_terrain):
    culverts = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    result = poured(real_terrain(QUEBEC, layers="depressions", culverts=culverts), AMPLE)
    filled = topostore.condition(result.grid, culverts=culverts).heights
    np.testing.assert_array_equal(result.depth, filled.astype(float) - result.grid.heights)


def test_water_is_conserved_in_degrees(real_terrain):
    assert_conserved(poured(real_terrain("eno_geographic_10m.tif", layers="depressions"), 0.002))


def fill_and_spill(depressions, inflow):
    """Pour from each leaf, one depression at a time. Returns what overflows from each, net."""
    held, spilled = dict.fromkeys(depressions, 0.0), dict.fromkeys(depressions, 0.0)
    children = {id: [d.id for d in depressions.values() if d.parent_id == id] for id in depressions}
    room = {
        id: d.volume - sum(depressions[c].volume for c in children[id])
        for id, d in depressions.items()
    }
    full = set()
    for at, water in inflow.items():
        while at and water > 0:
            taken = max(min(water, room[at] - held[at]), 0)
            held[at], water = held[at] + taken, water - taken
            if water > 0:
                full.add(at)
                spilled[at] += water
                parent = depressions[at].parent_id
                merges = parent and full.issuperset(children[parent])
                at = parent if merges else depressions[at].spills_into_id
    return spilled


@pytest.mark.parametrize("kind", ["smooth", "culverts and sinks", "oblong cells"])
def test_a_lake_spills_what_pouring_one_by_one_sends_over_its_saddle(kind, drained):
    terrain = drained(kind).terrain
    stored = {one.id: one for one in terrain._rows("depressions")}
    spilling = 0
    for runoff in (0.01, 0.1, 0.4, 9):
        inflow = {id: runoff * one.contributing_area for id, one in stored.items() if one.is_leaf}
        spilled = fill_and_spill(stored, inflow)
        for lake in poured(terrain, runoff).lakes:
            own = stored[lake.depression_id]
            assert lake.fullness == pytest.approx(lake.volume / own.volume)
            while (
                lake.is_full
                and own.parent_id
                and stored[own.parent_id].spill_z == own.spill_z
                and spilled[own.parent_id]
            ):
                own = stored[own.parent_id]
            assert lake.spill_volume == pytest.approx(spilled[own.id], abs=1e-6)
            spilling += lake.spill_volume > 0
    assert spilling


def test_lakes_that_touch_at_their_sill_spill_as_one(load):
    lakes = poured(load(walled(9, 1, 3, 2, 3, 1, 3, 0)), 10).lakes
    assert len(lakes) == 3
    assert lakes["is_full"].all()
    assert (lakes["spill_volume"] > 0).all()


def test_runoff_from_a_raster_goes_to_the_pit_of_each_cell(load, monkeypatch):
    monkeypatch.setattr(cuts, "SIDE", 7)
    grid = random_grid(2, (20, 24))
    terrain = load(grid, "depressions")
    depths = np.random.default_rng(0).uniform(0, 0.002, grid.shape)
    depths[:, :9] = np.nan
    terrain.attach(depths, "storm")
    result = terrain.flood("storm")
    volumes = np.nan_to_num(terrain.raster("storm").values) * grid.cell_area[1:-1, None]
    assert result.runoff_volume == pytest.approx(volumes.sum())
    assert_conserved(result)
    pits = terrain.raster("pit-basin").values
    for lake in result.lakes:
        assert lake.volume == pytest.approx(volumes[pits == lake.depression_id].sum())
    assert len(result.lakes) > 3
    assert "gets no runoff" in result.notes[0]
    assert terrain.options["flood"] == {"runoff": result.runoff, "raster": "storm"}
    assert not any(found.breaches for found in terrain.check())

    terrain.attach(depths - 0.001, "losses")
    with pytest.raises(topostore.InputError, match="cannot be negative"):
        terrain.flood("losses")
    with pytest.raises(topostore.InputError, match="The rasters are: storm, losses"):
        terrain.flood("rain")


def test_a_raster_of_classes_is_no_runoff(full_terrain):
    with pytest.raises(topostore.InputError, match="holds classes"):
        poured(full_terrain, "cover")


@pytest.mark.parametrize("runoff", [0.05, 0.5])
def test_a_clipped_flood_is_that_part_of_the_whole(runoff, real_terrain, monkeypatch):
    monkeypatch.setattr(cuts, "SIDE", 200)
    culverts = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    terrain = real_terrain(QUEBEC, layers="depressions", culverts=culverts)
    whole = poured(terrain, runoff)
    for lake in whole.lakes[:3]:
        clip = shapely.Point(lake.geom.geoms[0].exterior.coords[0]).buffer(9)
        part = terrain.flood(runoff, clip=clip, store=False)
        left, top = map(round, ~terrain.transform @ (part.grid.transform @ (0, 0)))
        expected = whole.depth[top:, left:][: part.grid.shape[0], : part.grid.shape[1]]
        inside = ~np.isnan(part.depth)
        assert 0 < inside.sum() < inside.size
        np.testing.assert_array_equal(part.depth[inside], expected[inside])
        same = {one.depression_id: one[1:] for one in whole.lakes}
        assert lake.depression_id in part.lakes["depression_id"]
        assert all(one[1:] == same[one.depression_id] for one in part.lakes)
        assert part.outflow_volume == whole.outflow_volume


def test_what_is_too_large_asks_for_a_clip(random_terrain, monkeypatch):
    terrain = random_terrain(0)
    monkeypatch.setattr(memory, "available_memory", lambda: 1000)
    for make in (lambda **more: terrain.flood(1, **more), terrain.mesh):
        with pytest.raises(topostore.LimitError, match="Take a part with clip="):
            make()
        with pytest.raises(topostore.LimitError, match="a smaller clip="):
            make(clip=terrain.outline)


def test_a_full_sink_swallows_the_rest(load):
    result = poured(load(walled(9, 5, 8, 2, 4, 0), sinks=shapely.Point(3.5, 1.5)), 10)
    assert sorted(result.lakes["level"]) == [4, 8]
    assert result.sink_volume > 0
    assert_conserved(result)


class Richdem:
    """richdem2 on a DEM, which gets a ring of ocean where we have an edge."""

    def __init__(self, z):
        self.peer = richdem = pytest.importorskip("richdem")
        self.dem = self._array(np.pad(z, 1, constant_values=z.min() - 1))
        self.labels = richdem.get_new_depression_hierarchy_labels(self.dem.shape)
        self.depressions, self.directions = richdem.get_depression_hierarchy(self.dem, self.labels)

    def _array(self, values):
        return self.peer.rdarray(values, no_data=-9999, geotransform=(0, 1, 0, 0, 0, -1))

    def depth(self, runoff):
        water = self._array(np.pad(np.full(np.subtract(self.dem.shape, 2), runoff), 1))
        self.peer.fill_spill_merge(self.dem, self.labels, self.directions, self.depressions, water)
        return np.asarray(water)[1:-1, 1:-1]

    def flow(self):
        direction = np.array([PIT, 4, 5, 6, 7, 0, 1, 2, 3], np.uint8)[np.asarray(self.directions)]
        direction[[1, -2], :] = direction[:, [1, -2]] = OUTLET
        direction[[0, -1], :] = direction[:, [0, -1]] = NO_DATA
        return Flow(direction, drainage.NO_CULVERTS)

    def hierarchy(self):
        """Its depressions in the form of our stored ones. Its number 0 is the ocean."""
        theirs, z = self.depressions[1:], np.asarray(self.dem).ravel()
        parent = np.array([NONE if one.ocean_parent else one.parent - 1 for one in theirs])
        pit = np.array([one.pit_cell for one in theirs])
        for node, one in enumerate(theirs):
            if one.lchild <= len(theirs):
                pit[node] = min(pit[one.lchild - 1], pit[one.rchild - 1], key=z.item)
        order = depth_first(parent, np.zeros(len(parent)))
        links = order.renumber(np.array([one.geolink - 1 for one in theirs]))
        cells = np.bincount(np.asarray(self.labels).ravel(), minlength=len(theirs) + 1)[1:]
        sizes = np.array([(one.out_elev, one.dep_vol) for one in theirs]).T
        columns = (links, np.zeros(len(parent), bool), pit, *sizes, cells.astype(float))
        return Hierarchy(order.parent, order.last, *(column[order.old] for column in columns))


def rough(source):
    if source != "potholes":
        return random_heights(source, (60, 70))
    z = read_grid(shared("lidar_potholes_1m.tif")).heights.astype(float)
    return z + np.random.default_rng(0).uniform(0, 1e-6, z.shape)  # no flats, so the same pits


@pytest.mark.parametrize("source", [0, 1, 4, 9, "potholes"])
def test_on_richdems_hierarchy_the_lakes_are_richdems(source):
    z = rough(source)
    peer = Richdem(z)
    grid, theirs = grid_from_array(z, None), peer.hierarchy()
    for runoff in (0.003, 0.03, 0.1, 0.3):
        lakes = settle(theirs, runoff * theirs.own_area).lakes
        ours = _waters(grid, drainage.NO_CULVERTS, theirs.pit[lakes.depression], theirs, lakes)
        level = np.append(ours.lakes["level"], -np.inf)[ours.labels[1:-1, 1:-1]]
        np.testing.assert_allclose(np.maximum(level - z, 0), peer.depth(runoff), atol=1e-6)


@pytest.mark.parametrize("source", [0, 1, 4, 9, "potholes"])
def test_on_richdems_directions_only_ties_make_a_difference(source, load, query, monkeypatch):
    """A saddle's cell may border several basins, and each program picks its own to spill into."""
    z = rough(source)
    peer = Richdem(z)
    monkeypatch.setattr(ground, "trace_slopelines", lambda *_: peer.flow())
    terrain = load(z, "depressions")
    leaves = query(
        "SELECT spill_z, volume, contributing_area FROM topo.depressions(%s) WHERE is_leaf",
        terrain.name,
    )
    theirs = peer.hierarchy()
    sizes = np.column_stack((theirs.spill_z, theirs.volume, theirs.own_area))[theirs.own_area > 0]
    np.testing.assert_allclose(np.sort(leaves, axis=0), np.sort(sizes, axis=0), atol=1e-6)
    for runoff in (0.003, 0.03, 0.1, 0.3):
        ours, expected = poured(terrain, runoff).depth, peer.depth(runoff)
        assert np.abs(ours - expected).sum() < 0.01 * expected.sum()


@pytest.mark.parametrize(
    ("landform", "runoff"),
    [(nest, 1000), pytest.param(cascade, 0.1, marks=slow), pytest.param(cascade, 1, marks=slow)],
)
def test_fifty_thousand_deep(landform, runoff, load):
    result = poured(load(landform(), "depressions"), runoff)
    assert_conserved(result)
    assert len(result.lakes) == DEEP if landform is cascade else 1 < len(result.lakes) < DEEP


def test_the_lakes_are_a_layer_that_the_next_flood_replaces(load, query):
    terrain = load(random_grid(0))
    layer = f'"{terrain.info.layer_schema}".flood_lake'
    for runoff in (0.05, 0, 0.3):
        result = flood(terrain.engine, terrain.name, runoff)
        rows = query(f"SELECT *, ST_IsValid(geom) AS valid, ST_Area(geom) AS drawn FROM {layer}")
        assert [row.volume for row in rows] == sorted(result.lakes["volume"], reverse=True)
        assert all(row.valid and row.drawn == pytest.approx(row.area) for row in rows)
        assert not any(found.breaches for found in terrain.check())
    assert query("SELECT options -> 'flood' FROM topo.terrain WHERE name = %s", terrain.name) == [
        ({"runoff": 0.3},)
    ]
    drawn = rasterize(result.lakes["geom"], result.grid.shape, transform=result.grid.transform)
    np.testing.assert_array_equal(drawn, result.depth > 0)


def test_a_terrain_without_depressions_sheds_everything(load):
    terrain = load(np.arange(12.0).reshape(3, 4))
    result = flood(terrain.engine, terrain.name, 2)
    assert (len(result.lakes), result.outflow_volume) == (0, 24)


@pytest.mark.parametrize("runoff", [-1, np.nan, np.inf])
def test_a_bad_runoff_is_refused(runoff, random_terrain):
    with pytest.raises(topostore.InputError, match="runoff="):
        poured(random_terrain(0), runoff)


def test_the_missing_layer_is_named(load):
    with pytest.raises(topostore.NotFoundError, match="no depressions layer"):
        poured(load(random_grid(0), "thalwegs"), 1)
