import numpy as np
import pytest
import rasterio
from scipy import ndimage

from tests import brute_force
from tests.data import DEMS, shared
from tests.landscapes import random_grid
from topostore.extraction.drainage import drain, trace_slopelines
from topostore.grid import grid_from_array, read_grid
from topostore.kernels.flow import accumulate
from topostore.kernels.lattice import OUTLET, PIT


@pytest.mark.parametrize("method", ["d8-ltd", "d8"])
@pytest.mark.parametrize("seed", range(30))
def test_every_cell_reaches_an_outlet_and_no_slopelines_cross(seed, method):
    grid = random_grid(seed)
    flow = drain(grid, method).flow
    below = brute_force.receivers(flow)
    counts = brute_force.upstream_counts(below)
    outlets = [cell for cell in below if below[cell] is None]
    assert all(grid.edge[cell] for cell in outlets)
    assert sum(counts[cell] for cell in outlets) == grid.cell_count == len(below)
    accumulated = accumulate(flow, grid.weight)
    assert {cell: accumulated[cell] for cell in below} == counts

    steps = [(cell, below[cell]) for cell in below if below[cell]]
    squares = [(a[0] + b[0], a[1] + b[1]) for a, b in steps if a[0] != b[0] and a[1] != b[1]]
    assert len(squares) == len(set(squares))


@pytest.mark.parametrize("seed", range(30))
def test_slopelines_never_climb(seed):
    grid = random_grid(seed)
    below = brute_force.receivers(trace_slopelines(grid))
    assert all(grid.z[lower] <= grid.z[cell] for cell, lower in below.items() if lower)


@pytest.mark.parametrize("seed", [0, 1, 13, 21])
def test_d8_takes_the_steepest_of_eight(seed):
    grid = random_grid(seed)
    for (row, col), lower in brute_force.receivers(trace_slopelines(grid, "d8")).items():
        slopes = {
            (row + i, col + j): (grid.z[row, col] - grid.z[row + i, col + j]) / np.hypot(i, j)
            for i, j in brute_force.STEPS
        }
        falling = {cell: slope for cell, slope in slopes.items() if slope > 0}
        assert lower == max(falling, key=falling.get, default=None)


def assert_filled_like_a_reconstruction(grid):
    drainage = drain(grid)
    np.testing.assert_array_equal(drainage.filled(grid), brute_force.filled(grid))
    return drainage


@pytest.mark.parametrize("seed", range(30))
def test_spill_levels_fill_random_grids_and_pits_are_the_regional_minima(seed):
    grid = random_grid(seed)
    pits = assert_filled_like_a_reconstruction(grid).depressions.pits[1:]
    minima, count = regional_minima(grid)
    assert sorted(minima.ravel()[pits]) == list(range(1, count + 1))


def regional_minima(grid):
    from skimage.morphology import local_minima

    z = np.where(np.isnan(grid.z), np.inf, grid.z)
    labels, _ = ndimage.label(local_minima(z, connectivity=2), np.ones((3, 3)))
    labels[np.isin(labels, labels[grid.edge])] = 0
    return ndimage.label(labels, np.ones((3, 3)))


@pytest.mark.parametrize("name", DEMS)
def test_spill_levels_fill_real_dems_and_pits_are_the_regional_minima(name):
    grid = read_grid(shared(name))
    published = shared(f"expected/{name.rpartition('.')[0]}.filled.tif")
    if published.exists():
        drainage = drain(grid)
        with rasterio.open(published) as source:
            expected = source.read(1, masked=True).astype(grid.z.dtype).filled(np.nan)
        np.testing.assert_array_equal(drainage.filled(grid)[1:-1, 1:-1], expected)
    else:
        drainage = assert_filled_like_a_reconstruction(grid)
    minima, count = regional_minima(grid)
    assert sorted(minima.ravel()[drainage.depressions.pits[1:]]) == list(range(1, count + 1))


def test_spill_levels_fill_the_awkward_nestings():
    files = sorted(shared("tiny").glob("*.dem"))
    assert len(files) == 25
    for file in files:
        assert_filled_like_a_reconstruction(read_grid(file))


@pytest.mark.parametrize("seed", [0, 1, 4, 13])
def test_nested_volumes_equal_richdems(seed):
    richdem = pytest.importorskip("richdem")
    z = random_grid(seed, (60, 70)).heights.astype(float)
    # richdem takes the border for an ocean, so there both tools get one.
    z = np.pad(z, 1, constant_values=0)
    dem = richdem.rdarray(z, no_data=-9999, geotransform=richdem.STANDARD_GEOTRANSFORM)
    labels = richdem.get_new_depression_hierarchy_labels(z.shape)
    found = richdem.get_depression_hierarchy(dem, labels)[0]
    depressions = drain(grid_from_array(z)).depressions
    hierarchy = depressions.hierarchy
    # Where three meet at one pass, which two join first is a tie, and their parent holds no more.
    theirs = [
        d.dep_vol
        for d in found[1:]
        if d.lchild >= len(found) or found[d.lchild].out_elev < d.out_elev
    ]
    is_tie = (hierarchy.parent >= 0) & (hierarchy.spill_z[hierarchy.parent] == hierarchy.spill_z)
    ours = np.delete(
        np.where(hierarchy.exists, depressions.measures.volume, 0), hierarchy.parent[is_tie]
    )
    assert len(theirs) > 10
    np.testing.assert_allclose(np.sort(ours[ours > 0]), np.sort(theirs), rtol=1e-6)


def test_a_long_flat_channel_high_up_drains_to_its_exit():
    z = np.full((3, 3000), 4000.001)
    z[1, 1:] = 4000
    z[1, -1] = 3999.999
    grid = grid_from_array(z)
    drainage = drain(grid)
    assert len(drainage.depressions.pits) == 1
    assert accumulate(drainage.flow, grid.weight)[2, 3000] == z.size


def test_paths_over_a_flat_converge_on_its_exit():
    z = np.pad(np.full((61, 61), 5), 1, constant_values=9)
    z[31, 0] = 4
    grid = grid_from_array(z)
    flow = drain(grid).flow
    area = accumulate(flow, grid.weight)
    assert area[32, 1] == z.size
    # Side by side, no path would have more than a row's worth this far from the exit.
    assert area[:, 20].max() > 5 * 63
    np.testing.assert_array_equal(flow.direction, drain(grid).flow.direction)


def test_a_flat_beyond_column_32767():
    z = np.pad(np.full((1, 40_000), 5), 1, constant_values=9)
    z[1, 0] = 4
    grid = grid_from_array(z)
    assert accumulate(drain(grid).flow, grid.weight)[2, 1] == z.size


def test_two_equal_pits_side_by_side_are_one():
    grid = grid_from_array(np.pad([[1, 1]], 1, constant_values=5))
    assert np.count_nonzero(trace_slopelines(grid).direction == PIT) == 1
    flow = drain(grid).flow
    assert accumulate(flow, grid.weight)[flow.direction == OUTLET].sum() == 12
