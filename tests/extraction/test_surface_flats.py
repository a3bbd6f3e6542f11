"""The surface network where heights tie: on flats, and in DEMs of whole metres."""

import numpy as np
import pytest

from tests.data import QUEBEC, shared, slow
from tests.extraction.surface_checks import (
    Surface,
    check_network,
    check_puddles_are_the_depressions,
)
from topostore.extraction.drainage import drain
from topostore.grid import grid_from_array, read_grid
from topostore.kernels.flow import accumulate
from topostore.kernels.lattice import NONE

CANYON = "integer_flats_canyon_10m.tif"

# Five treads between walls, which fall to the south.
STAIRS = np.pad(np.repeat([5.0, 4, 3, 2, 1], 3)[1:, None] + np.zeros(5), 1, constant_values=9)[:-1]


def turned(z, way):
    """One of the eight ways to lay a grid down."""
    return grid_from_array(np.rot90(z.T if way >= 4 else z, way).copy())


@pytest.mark.parametrize("way", range(8))
def test_stairs_hold_no_water_whichever_way_they_fall(way):
    s = Surface(turned(STAIRS, way))
    check_network(s)
    assert (s.count("pit"), len(s.puddles)) == (0, 0)


@pytest.mark.parametrize("way", range(4))
def test_a_level_spur_ends_in_no_peak(way):
    z = -np.hypot(*np.ogrid[:9, -3:4])
    z[1:7, 3] = -0.5
    assert Surface(turned(z, way)).count("peak") == 1


@pytest.mark.parametrize("way", range(4))
def test_ponds_that_meet_only_at_their_spill_level_stay_apart(way):
    z = np.full((3, 10), 9.0)
    z[1, 1:] = 1, 5, 2, 5, 5, 3, 5, 5, 0
    s = Surface(turned(z, way))
    check_puddles_are_the_depressions(s)
    assert s.puddles.spill_z.tolist() == [5, 5, 5]


def test_a_sink_on_a_flat_that_drains_becomes_a_pit():
    grid = grid_from_array(STAIRS)
    s = Surface(grid, sinks=np.array([np.ravel_multi_index((8, 4), grid.z.shape)]))
    check_network(s)
    (sink,) = np.flatnonzero(s.nodes.is_sink)
    assert (s.nodes.kind[sink], s.lattice(s.nodes)[sink].tolist()) == ("pit", [16, 8])
    assert s.thalwegs.accumulation[s.thalwegs.to_node == sink].sum() > 5
    assert len(s.puddles) == 0


@pytest.mark.parametrize(
    ("name", "way"),
    [
        *((CANYON, way) for way in range(4)),
        (QUEBEC, 0),
        *(pytest.param(CANYON, way, marks=slow) for way in range(4, 8)),
        *(
            pytest.param(name, way, marks=slow)
            for name in (
                "srtm_bigtujunga_30m.tif",
                "eno_geographic_10m.tif",
                "lidar_potholes_1m.tif",
            )
            for way in range(4)
        ),
    ],
)
def test_on_whole_metres_it_agrees_with_the_trees(name, way):
    grid = turned(np.round(read_grid(shared(name)).heights), way)
    s, drainage = Surface(grid), drain(grid)
    largest = accumulate(drainage.flow, grid.weight).max()
    assert s.thalwegs.accumulation.max() == pytest.approx(largest, rel=0.05)

    hierarchy = drainage.depressions.hierarchy
    outermost = hierarchy.exists & (hierarchy.parent == NONE)
    assert sorted(s.puddles.spill_z) == sorted(hierarchy.spill_z[outermost])
    assert s.count("pit") == len(drainage.depressions.pits) - 1
    assert len(s.thalwegs) < 0.02 * grid.cell_count
