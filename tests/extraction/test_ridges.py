import networkx as nx
import numpy as np
import pytest
import shapely

from tests import brute_force
from tests.landscapes import random_grid
from topostore.extraction.drainage import drain
from topostore.extraction.pipeline import Extraction
from topostore.options import ExtractOptions


def trees(grid):
    return dict(Extraction(grid, ExtractOptions(0, "thalwegs,ridges")).tables())


@pytest.mark.parametrize("seed", range(30))
def test_ridges_are_a_forest_that_crosses_no_slopeline(seed):
    tables = trees(random_grid(seed))
    ridge = tables["ridge"]
    assert nx.is_forest(nx.MultiGraph(zip(ridge["from_node_id"], ridge["to_node_id"], strict=True)))
    ridges, thalwegs = (tables[name]["geom"].to_numpy() for name in ("ridge", "thalweg"))
    assert not shapely.STRtree(thalwegs).query(ridges, "intersects").size
    assert shapely.MultiLineString(list(ridges)).is_simple


@pytest.mark.parametrize("seed", [0, 1, 3, 4, 6, 7])
def test_dispersal_area_is_that_between_the_two_slopelines(seed):
    grid = random_grid(seed)
    below = brute_force.receivers(drain(grid).flow)
    tables = trees(grid)
    x, y, _, areas = tables["ridge"]["geom"].coordinates.T
    cols, rows = np.add(~grid.transform @ (x, y), 0.5).round(6)
    nodes = tables["ridge_node"]
    summit = nodes["geom"].coordinates[nodes["kind"].to_numpy() == "summit"]
    summits = shapely.points(np.add(~grid.transform @ summit.T, 0.5)[::-1].T)
    compared = 0
    for row, col, area in zip(rows, cols, areas, strict=True):
        if sorted((row % 1, col % 1)) != [0, 0.5]:
            continue
        left, right = (
            brute_force.path_from(below, (int(end(row)), int(end(col))))
            for end in (np.floor, np.ceil)
        )
        if shared := [cell for cell in left if cell in right]:
            loop = shapely.Polygon(
                left[: left.index(shared[0])] + right[right.index(shared[0]) :: -1]
            )
            if not loop.intersects(summits).any():
                assert area == pytest.approx(loop.area * grid.unit_area)
                compared += 1
    assert compared > 20
