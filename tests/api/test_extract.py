import pickle

import networkx as nx
import numpy as np
import pytest
from geopandas.testing import assert_geodataframe_equal

import topostore
from tests.landscapes import UTM, placed, random_heights
from tests.stored_regions import write_dem
from tests.terrains import FULL
from topostore import InputError, NotFoundError

Z = random_heights(0, (25, 25))


@pytest.fixture(scope="module")
def tables():
    return topostore.extract(Z, placed(25), crs=UTM, **FULL)


def assert_same(one, other):
    assert_geodataframe_equal(one, other, check_like=True)
    assert list(one.geometry.to_wkb()) == list(other.geometry.to_wkb())


def test_the_tables_are_those_that_a_load_stores(tables, full_terrain):
    stored = {name for name in full_terrain.row_counts if not name.startswith(("flood", "mesh"))}
    stored -= {"attached_raster", "attached_tile", "attached_sum"}
    assert set(tables) == stored - {"height_tile", "direction_tile"}
    for name in tables.keys() - {"grid_row", "coast", "entry", "basin_summary", "pit_mouth"}:
        assert_same(tables[name], full_terrain.table(name))
    for name in ("grid_row", "entry", "basin_summary", "pit_mouth"):
        assert tables[name].equals(full_terrain.table(name))
    assert tables.outline.equals(full_terrain.outline)
    for fact in ("area", "cell_count", "min_area", "crs", "transform"):
        assert getattr(tables, fact) == getattr(full_terrain, fact)


@pytest.mark.parametrize("structure", ["thalwegs", "ridges", "depressions", "surface"])
def test_the_graphs_are_those_of_the_stored_terrain(structure, tables, full_terrain):
    made, stored = tables.graph(structure), full_terrain.graph(structure)
    assert nx.utils.nodes_equal(made.nodes(data=True), stored.nodes(data=True))
    assert made.adj == stored.adj


def test_a_file_gives_what_its_array_does_and_starts_no_server(tables, tmp_path, monkeypatch):
    monkeypatch.setenv("TOPOSTORE_HOME", str(tmp_path / "home"))
    from_file = topostore.extract(write_dem(tmp_path / "dem.tif", Z), **FULL)
    assert_same(from_file.thalweg, tables.thalweg)
    assert not (tmp_path / "home").exists()


def test_a_transform_may_be_left_out():
    tables = topostore.extract(np.array([[3.0, 2, 1]]), layers="thalwegs")
    assert tables.outline.bounds == (0, 0, 3, 1)
    assert (tables.heights.tolist(), tables.directions.tolist()) == ([[3, 2, 1]], [[1, 1, 0]])


def test_tables_are_a_mapping_that_pickles_and_prints(tables):
    assert ("ridge" in tables, hasattr(tables, "river"), tables.get("river")) == (True, False, None)
    assert_same(pickle.loads(pickle.dumps(tables)).dale, tables.dale)
    assert "25 × 25 cells, 62,5" in repr(tables)


def test_mistakes_list_what_is_valid():
    with pytest.raises(InputError, match="The options are min_area"):
        topostore.extract(Z, threshold=5)
    only = topostore.extract(Z, layers="thalwegs")
    with pytest.raises(NotFoundError, match="Choose from: basin_summary, catchment"):
        only["ridge"]
    with pytest.raises(NotFoundError, match=r"Choose from: thalwegs\."):
        only.graph("ridges")
