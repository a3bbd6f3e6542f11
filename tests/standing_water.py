"""Slow, plain answers about filled heights and height above drainage, for a `Drained` terrain."""

from functools import cache

import numpy as np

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
    return {
        cell: filled(d)[cell] - filled(d)[at] for cell, at in first_streams(d, min_area).items()
    }


def thresholds(d):
    """Two that no cell's area equals."""
    return [d.terrain.min_area + cells * d.grid.unit_area for cells in (0.37, 9.37)]
