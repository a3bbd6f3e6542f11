import numpy as np
import pytest
import shapely

from tests.data import QUEBEC, shared
from tests.extraction.surface_checks import Surface, check_flow, water_levels
from topostore.extraction.drainage import drain
from topostore.extraction.structures import place_culverts
from topostore.grid import grid_from_array, read_grid
from topostore.vectors import read_features

# A valley that falls to the east, dammed by a road at column 5.
FLOOR = np.array([12, 9, 8, 7, 5, 10, 4, 3, 3.5, 1, 0])
DAMMED = grid_from_array(FLOOR + 20.0 * np.abs(np.arange(-2, 3))[:, None])


def cell(grid, row, col):
    return (row + 1) * grid.z.shape[1] + col + 1


def on_the_road(s):
    """The thalweg that runs down the east side of the road."""
    return np.flatnonzero(
        (s.nodes.z[s.thalwegs.from_node] == 10) & (s.nodes.z[s.thalwegs.to_node] < 5)
    )[0]


def test_a_puddle_spills_over_its_lowest_saddle():
    s = Surface(DAMMED)
    outlet, pouring = s.nodes.z[s.puddles.outlet_node], s.nodes.z[s.puddles.pouring_node]
    assert sorted(zip(s.puddles.spill_z, outlet, pouring, strict=True)) == [
        (3.5, 3.5, 0),
        (10, 10, 3),
    ]
    assert s.thalwegs.accumulation[on_the_road(s)] > 25


@pytest.mark.parametrize("ends", [(4, 6), (6, 4), (4, 7)])
def test_a_culvert_drains_the_puddle_under_the_road(ends):
    s = Surface(DAMMED, culverts=np.array([[cell(DAMMED, 2, col) for col in ends]]))
    check_flow(s)
    (inlet,) = np.flatnonzero(s.nodes.culvert_to >= 0)
    assert (s.nodes.z[inlet], s.nodes.z[s.nodes.culvert_to[inlet]]) == (5, 3)
    assert s.puddles.spill_z.tolist() == [3.5]
    road = on_the_road(s)
    assert s.thalwegs.accumulation[road] == s.dales.area[road]


@pytest.mark.parametrize(
    ("col", "far_z", "level"), [(3, 4, 7), (4, 6, 6), (2, 6, 8)], ids=["perched", "rising", "both"]
)
def test_water_ponds_up_to_the_higher_end_of_a_culvert(col, far_z, level):
    z = DAMMED.heights.copy()
    z[2, 6] = far_z
    grid = grid_from_array(z)
    s = Surface(grid, culverts=np.array([[cell(grid, 2, col), cell(grid, 2, 6)]]))
    check_flow(s)
    puddle = s.puddles.spill_z.argmax()
    assert s.puddles.spill_z[puddle] == level
    assert s.nodes.z[s.puddles.outlet_node[puddle]] == 5
    assert s.nodes.z[s.puddles.pouring_node[puddle]] == 3


@pytest.mark.parametrize("col", [4, 2], ids=["on the pit", "above it"])
def test_a_sink_keeps_its_water(col):
    s = Surface(DAMMED, sinks=np.array([cell(DAMMED, 2, col)]))
    check_flow(s)
    (sink,) = np.flatnonzero(s.nodes.is_sink)
    assert (s.nodes.kind[sink], s.nodes.z[sink], s.nodes.puddle[sink]) == ("pit", 5, -1)
    assert sink not in s.thalwegs.from_node
    spilling = Surface(DAMMED)
    lost = spilling.thalwegs.accumulation.max() - s.thalwegs.accumulation.max()
    assert s.thalwegs.accumulation[s.thalwegs.to_node == sink].sum() == lost > 0


def test_a_sink_on_a_slope_that_drains_away_is_none():
    assert not Surface(DAMMED, sinks=np.array([cell(DAMMED, 2, 9)])).nodes.is_sink.any()


@pytest.mark.parametrize("seed", range(30))
def test_any_culverts_and_sinks_conserve_water(seed):
    rng = np.random.default_rng(seed)
    z = rng.integers(0, rng.choice([3, 100]), (12, 14)).astype(float)
    z[rng.random(z.shape) < rng.choice([0, 0.1])] = np.nan
    grid = grid_from_array(z)
    cells = np.flatnonzero(grid.z == grid.z)
    options = {"culverts": rng.choice(cells, (8, 2)), "sinks": rng.choice(cells, 3)}
    check_flow(Surface(grid, distributaries=seed % 2 == 1, **options))


def test_the_steepest_thalweg_takes_all_or_distributaries_share_by_slope():
    grid = grid_from_array(np.random.default_rng(3).random((25, 25)))
    one, many = Surface(grid), Surface(grid, distributaries=True)
    for s in (one, many):
        t = s.thalwegs
        z, offsets = t.geom.coordinates[:, 2], t.geom.offsets[0]
        slope = (z[offsets[:-1]] - z[offsets[1:] - 1]) / t.length
        for node in np.unique(t.from_node):
            out = np.flatnonzero(t.from_node == node)
            descent = np.maximum(slope[out], 0)
            if s is many and descent.any():
                assert t.share[out] == pytest.approx(descent / descent.sum())
            else:
                assert sorted(t.share[out]) == [0] * (len(out) - 1) + [1]
                assert slope[out][t.share[out] == 1] == slope[out].max()
    branches = many.thalwegs.branch_of >= 0
    main = many.thalwegs.branch_of[branches]
    assert branches.any()
    assert (many.thalwegs.from_node[main] == many.thalwegs.from_node[branches]).all()
    assert (one.thalwegs.branch_of < 0).all()


def test_the_quebec_culverts_carry_the_streams_under_the_road():
    grid = read_grid(shared(QUEBEC))
    path = shared(QUEBEC.replace(".tif", ".culverts.gpkg"))
    culverts = place_culverts(grid, path, []).cells
    s = Surface(grid, culverts=culverts)
    check_flow(s)
    inlets = np.flatnonzero(s.nodes.culvert_to >= 0)
    assert len(inlets) == 12
    lines = shapely.union_all(read_features(path, grid.crs).geometries)
    assert shapely.distance(s.nodes.geom.to_numpy()[inlets], lines).max() < 10
    assert s.thalwegs.accumulation[np.isin(s.thalwegs.to_node, inlets)].sum() > grid.area / 2

    level, cells = water_levels(s)
    is_level = level == drain(grid, culverts=culverts).filled(grid)[cells]
    assert is_level.mean() > 0.995
