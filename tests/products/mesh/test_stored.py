import math

import numpy as np
import pytest
import shapely
from affine import Affine

from tests.data import QUEBEC, shared, slow
from tests.landscapes import random_grid
from tests.products.mesh.checks import (
    assert_tiles,
    farthest,
    largest_depressions,
    share_on_edges,
    shares_held,
)
from topostore.errors import ConflictError, InputError, LimitError, NotFoundError
from topostore.products.mesh.stored import build_mesh
from topostore.vectors import read_features

PLACE = {"transform": Affine(2, 0, 500_000, 0, -2, 5_000_000), "crs": "EPSG:32632"}


def valleys():
    row, col = np.mgrid[:40, :50]
    return 0.2 * row + 3 * np.cos(col / 4 + np.sin(row / 7))


@pytest.fixture(scope="module")
def terrain(load):
    return load(valleys(), min_area=40, **PLACE)


def lines_of(query, function, *arguments):
    rows = query(f"SELECT ST_AsBinary(ST_Force2D(geom)) FROM topo.{function}(%s, %s)", *arguments)
    return shapely.from_wkb([row[0] for row in rows])


def test_the_road_embankment_becomes_edges_of_few_elements(real_terrain):
    terrain = real_terrain(QUEBEC)
    areas = {"min_area": 12_000, "min_dispersal_area": 3000, "min_junction_area": 12_000}
    mesh = build_mesh(terrain.engine, terrain.name, areas | {"min_pond_volume": 10}, 1, 25)
    grid, lines, polygons = terrain.grid(), mesh.breaklines, mesh.elements.geom
    assert 10 * len(polygons) <= grid.cell_count
    assert share_on_edges(lines.geom[lines.kind != "outline"], polygons, 0.001) > 0.99
    assert not mesh.notes
    ponds = largest_depressions(terrain, 99).query("volume >= 10")
    assert len(ponds) > 5 and shares_held(mesh, grid, ponds).min() > 0.99

    def height(culvert, along):
        points = shapely.line_interpolate_point(culvert, np.clip(along, 0, culvert.length))
        col, row = ~grid.transform @ shapely.get_coordinates(points).T
        return grid.heights[row.astype(int), col.astype(int)]

    # The surveyed culverts, which the load did not see, say where the embankment is.
    culverts = read_features(shared(QUEBEC).with_suffix(".culverts.gpkg"), grid.crs, kind="line")
    ridges, on_crest = shapely.union_all(lines.geom[lines.kind == "ridge"]), 0
    for culvert in culverts.geometries:
        crossings = shapely.line_locate_point(culvert, shapely.get_parts(culvert & ridges))
        on_crest += any(
            height(culvert, at) > height(culvert, at + np.arange(-2, 2.1, 0.5)).max() - 0.1
            for at in crossings[crossings == crossings]
        )
    assert on_crest >= 9


@pytest.mark.parametrize(
    "name", ["kentucky_usfeet_30ft.tif", "denmark_coast_nonsquare_16m.tif", "tidal_marsh_2m.asc"]
)
@slow
def test_real_terrains_are_tiled(real_terrain, name):
    terrain = real_terrain(name)
    mesh = terrain.mesh(spacing=4 * terrain.info.cell_width, store=False)
    lines = mesh.breaklines
    assert_tiles(mesh.elements.geom, mesh.outline)
    assert mesh.elements.area.sum() == pytest.approx(terrain.info.area)
    inner = lines.geom[lines.kind != "outline"]
    assert share_on_edges(inner, mesh.elements.geom, mesh.cell_size / 1000) > 0.95


def test_breaklines_stand_for_the_pruned_trees(terrain, query):
    lines = terrain.mesh(300, 150, spacing=3, store=False).breaklines
    for kind, area in (("thalweg", 300), ("ridge", 150)):
        pruned = lines_of(query, f"{kind}s", terrain.name, area)
        assert farthest(lines.geom[lines.kind == kind], pruned) <= 2.4
        assert farthest(pruned, lines.geom) <= 2.4


def test_a_new_mesh_replaces_the_stored_layers(load, query):
    terrain = load(valleys(), **PLACE)
    terrain.mesh(spacing=9)
    mesh, schema = terrain.mesh(spacing=5), terrain.info.layer_schema
    rows = query(f"SELECT *, ST_AsBinary(geom) AS wkb FROM {schema}.mesh_element ORDER BY id")
    assert shapely.equals(shapely.from_wkb([row.wkb for row in rows]), mesh.elements.geom).all()
    assert [row.neighbours for row in rows] == [ids.tolist() for ids in mesh.elements.neighbours]
    assert [row.z_max for row in rows] == mesh.elements.z_max.tolist()
    rows = query(f"SELECT *, ST_Length(geom) AS drawn FROM {schema}.mesh_breakline ORDER BY id")
    assert [row.kind for row in rows] == mesh.breaklines.kind.tolist()
    assert [row.length for row in rows] == pytest.approx([row.drawn for row in rows], rel=1e-3)
    assert terrain.info.options["mesh"]["spacing"] == 5

    assert not any(check.breaches for check in terrain.check())
    damage = "geom = ST_Scale(geom, 1.1, 1), neighbours = '{}'"
    query(f"UPDATE {schema}.mesh_element SET {damage} WHERE id = 1")
    assert sum(check.breaches > 0 for check in terrain.check() if check.layer == "mesh") == 3


def test_a_mesh_does_not_outlive_its_terrain(load, store, query):
    terrain = load(valleys(), **PLACE)
    mesh, old = terrain.mesh(spacing=9), terrain.info
    store.load(-valleys(), terrain.name, replace=True, layers="thalwegs", **PLACE)
    assert not query("SELECT id FROM topo.mesh_element WHERE terrain_id = %s", old.id)
    with pytest.raises(ConflictError, match="replaced"):
        terrain.store_mesh(mesh)


def test_only_the_stored_and_wanted_layers_give_breaklines(load, terrain):
    assert set(terrain.mesh(math.inf, store=False).breaklines.kind) == {"outline", "ridge"}
    without_ridges = load(valleys(), "thalwegs", **PLACE)
    assert set(without_ridges.mesh(store=False).breaklines.kind) == {"outline", "thalweg"}
    with pytest.raises(NotFoundError, match="no ridges layer"):
        without_ridges.mesh(min_dispersal_area=500)


@pytest.mark.parametrize(
    ("options", "error", "message"),
    [
        ({"min_area": 10}, InputError, "stored detail"),
        ({"min_dispersal_area": math.nan}, InputError, "area"),
        ({"spacing": -1}, InputError, "spacing="),
        ({"spacing": 1e-4, "max_size": 50}, LimitError, "elements"),
        ({"max_elements": 100}, LimitError, "max_elements= is 100"),
    ],
)
def test_refusals_come_before_the_work(terrain, options, error, message):
    stages = []
    with pytest.raises(error, match=message):
        terrain.mesh(**options, progress=stages.append)
    assert set(stages) <= {"reading"}


def test_a_clipped_mesh_covers_its_cells_and_follows_the_terrains_lines(load):
    terrain = load(random_grid(1, (60, 60)), min_area=500)
    clip = terrain.outline.centroid.buffer(170)
    mesh = terrain.mesh(3000, 3000, 10, min_junction_area=3000, min_endorheic_area=900, clip=clip)
    cells = terrain.raster("heights", clip=clip).values
    assert mesh.elements.area.sum() == pytest.approx(100 * np.count_nonzero(cells == cells))
    assert mesh.followed > 0.95
    lines = mesh.breaklines
    drawn = shapely.union_all(lines.geom[lines.kind != "outline"])
    rivers = shapely.union_all(terrain._rows("thalwegs", 3000)["geom"])
    assert (rivers & clip.buffer(-20)).within(drawn.buffer(15))
    assert shapely.union_all(lines.geom[lines.kind == "thalweg"]).within(rivers.buffer(15))
    assert not any(found.breaches for found in terrain.check())
