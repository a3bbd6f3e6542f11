"""Slow, plain answers about filled heights and height above drainage, for a `Drained` terrain."""

from functools import cache

import numpy as np
import shapely

from tests.drained import KINDS, Drained
from tests.landscapes import UTM, placed, random_heights
from topostore.extraction.ground import prepare_ground
from topostore.grid import ReadOptions, grid_from_array

AWKWARD = [kind for kind in KINDS if kind != "nothing stored"]


@cache
def bridged(load):
    """Voids that water crosses."""
    z = random_heights(1, (16, 18))
    z[5:8, 6:9] = z[11, 3] = np.nan
    grid = grid_from_array(z, placed(len(z)), UTM, ReadOptions(holes="bridge"))
    return Drained(load(grid, min_area=600), grid)


@cache
def steered(load):
    """A river and a wall, which lead water out of pit basins elsewhere than at their saddles."""
    grid = grid_from_array(random_heights(1, (16, 18)), placed(16), UTM)
    river = shapely.LineString([(500_015, 5_000_025), (500_105, 5_000_085), (500_175, 5_000_095)])
    wall = shapely.LineString([(500_025, 5_000_125), (500_135, 5_000_135)])
    return Drained(
        load(grid, min_area=600, rivers=river, walls=wall), grid, rivers=river, walls=wall
    )


def terrain_of(kind, drained, load):
    made = {"bridged": bridged, "steered": steered}
    return made[kind](load) if kind in made else drained(kind)


@cache
def ground(d):
    """The framed heights that water was routed over."""
    return prepare_ground(d.grid).grid


@cache
def filled(d):
    """From the depression hierarchy, which the functions under test do not use."""
    return d.drainage.filled(ground(d)).astype(float)


@cache
def areas(d):
    total = dict.fromkeys(d.below, 0.0)
    for cell in d.below:
        for passed in d.path(cell):
            total[passed] += d.grid.cell_area[cell[0]]
    return total


def first_streams(d, min_area):
    """{cell: the first stream cell on its way down}, for those that meet one."""
    met = {cell: [at for at in d.path(cell) if areas(d)[at] >= min_area] for cell in d.below}
    return {cell: streams[0] for cell, streams in met.items() if streams}


def hands(d, min_area):
    """Where rivers or walls steer it, water must rise to the greatest height on its way."""

    def level(cell):
        return max(float(d.grid.z[at]) for at in d.path(cell)) if is_steered else filled(d)[cell]

    is_steered = "river" in d.terrain.row_counts
    return {cell: level(cell) - level(at) for cell, at in first_streams(d, min_area).items()}


def thresholds(d):
    """Two that no cell's area equals."""
    return [d.terrain.min_area + cells * d.grid.unit_area for cells in (0.37, 9.37)]
