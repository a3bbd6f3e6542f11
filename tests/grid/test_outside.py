import numpy as np
import pytest
from scipy import ndimage

from tests.data import shared
from tests.grid.rasters import said
from topostore.errors import InputError
from topostore.grid import ReadOptions, grid_from_array, read_grid

EIGHT = np.ones((3, 3))


def speckled(seed):
    random = np.random.default_rng(seed)
    heights = random.integers(-3, 9, random.integers(1, 25, 2)).astype(float)
    heights[random.random(heights.shape) < random.choice([0, 0.1, 0.4, 0.7])] = np.nan
    heights[0, 0] = 5
    return heights


@pytest.mark.parametrize("seed", range(40))
def test_sea_and_edge_equal_scipys_labelling(seed):
    framed = np.pad(speckled(seed), 1, constant_values=np.nan)
    labels, _ = ndimage.label(~(framed > 0), EIGHT)
    framed[labels == labels[0, 0]] = np.nan
    grid = grid_from_array(speckled(seed), options=ReadOptions(sea_level=0))
    np.testing.assert_array_equal(grid.z, framed)
    missing = np.isnan(framed)
    np.testing.assert_array_equal(grid.edge, ndimage.binary_dilation(missing, EIGHT) & ~missing)


@pytest.mark.parametrize("seed", range(40))
def test_barriers_leave_only_the_outer_edge(seed):
    grid = grid_from_array(speckled(seed), options=ReadOptions(holes="barrier"))
    valid = ~np.isnan(grid.z)
    outer = ndimage.binary_dilation(~ndimage.binary_fill_holes(valid), EIGHT) & valid
    islands, count = ndimage.label(valid, EIGHT)
    walled = count - len(np.unique(islands[outer]))
    assert grid.edge[outer].all() and grid.edge.sum() == outer.sum() + walled
    assert len(np.unique(islands[grid.edge])) == count


def test_an_island_in_a_void_drains_at_its_lowest_shore():
    heights = np.full((7, 7), 9.0)
    heights[1:-1, 1:-1] = np.nan
    heights[2:5, 2:5] = [[5, 4, 5], [5, 1, 5], [5, 5, 3]]
    grid = grid_from_array(heights, options=ReadOptions(holes="barrier"))
    assert sorted(grid.z[grid.edge]) == [3] + [9] * 24
    assert said(grid, "16 cells are missing in 1 void ")


def test_nothing_is_sea_unless_asked():
    bowl = np.array([[-1, -1, -1], [-1, -5, -1], [-1, -1, -1]])
    assert grid_from_array(bowl).cell_count == 9
    assert grid_from_array(bowl, options=ReadOptions(sea_level=-2)).cell_count == 9
    with pytest.raises(InputError, match="lower sea_level="):
        grid_from_array(bowl, options=ReadOptions(sea_level=0))


def test_sea_level_is_in_metres():
    grid = grid_from_array([[3, 4, 9]], options=ReadOptions(z_unit="ft", sea_level=1))
    assert grid.cell_count == 2


def test_an_island_in_a_real_sea():
    grid = read_grid(shared("S16E166.hgt"), ReadOptions(sea_level=0))
    assert 0.15 < grid.cell_count / 1201**2 < 0.2
    assert not said(grid, "If that is the sea")
