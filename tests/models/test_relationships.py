"""Relationships and hybrids, held against the geometry and against SQL."""

import numpy as np
import pytest
import shapely
from sqlalchemy import func, inspect, select
from sqlalchemy.orm import aliased, joinedload, selectinload

from tests.stored_regions import columns, valley
from topostore import InputError, NotFoundError, models
from topostore.models import (
    Catchment,
    Depression,
    Divide,
    FloodLake,
    Hill,
    Puddle,
    Ridge,
    SurfaceRidge,
    SurfaceThalweg,
    Thalweg,
    Unit,
    UnitOutlet,
)

STEERING = (models.FillTile, models.River, models.Sink, models.Wall)
PARTS = [
    model
    for name in models.__all__
    if hasattr(model := getattr(models, name), "terrain_id")
    and not name.startswith(("Unit", "BridgeTile", "Coast", "OverviewTile", "Void"))
    and model not in STEERING
]


@pytest.fixture
def session(store):
    with store.session() as session:
        yield session


@pytest.fixture
def of_terrain(full_terrain):
    terrain_id = full_terrain.id
    return lambda model: select(model).filter_by(terrain_id=terrain_id).order_by(model.id)


@pytest.fixture
def rows(session, of_terrain):
    def rows(model, *conditions):
        found = session.scalars(of_terrain(model).where(*conditions)).all()
        assert found
        return found

    return rows


def ends(line):
    return [line.shape.coords[at][:2] for at in (0, -1)]


def place(node):
    return node.shape.coords[0][:2]


def test_the_models_of_what_steers_water(load, session):
    z = np.add.outer(np.arange(9.0), np.arange(9.0))
    z[4, 4] = -5
    river, wall = (shapely.LineString([(x, 0.5), (x, 8.5)]) for x in (0.5, 7.5))
    terrain = load(z, "thalwegs", sinks=shapely.Point(4.5, 4.5), rivers=river, walls=wall)
    _, river_row, sink, wall_row = (
        session.scalars(select(model).filter_by(terrain_id=terrain.id)).one() for model in STEERING
    )
    assert (river_row.shape, wall_row.shape, sink.rows, sink.columns) == (river, wall, [4], [4])


@pytest.mark.parametrize("model", PARTS, ids=lambda model: model.__name__)
def test_each_model_reads_its_rows_and_relates_them_within_the_terrain(
    model, store, rows, of_terrain, full_terrain
):
    found = rows(model)
    assert len(found) == full_terrain.row_counts[model.__tablename__]
    assert found[0].terrain.name == full_terrain.name
    assert repr(found[0]).startswith(f"<{model.__name__} id={found[0].id}")

    def related(row, name):
        value = getattr(row, name)
        listed = value if isinstance(value, list) else [value] * (value is not None)
        return [(other.terrain_id, other.id) for other in listed]

    for name in set(inspect(model).relationships.keys()) - {"terrain"}:
        lazy = [related(row, name) for row in found[:8]]
        assert {key[0] for keys in lazy for key in keys} <= {found[0].terrain_id}
        for loader in (joinedload, selectinload):
            with store.session() as other:
                eager = of_terrain(model).limit(8).options(loader(getattr(model, name)))
                assert [related(row, name) for row in other.scalars(eager).unique()] == lazy


def test_thalwegs_join_at_their_nodes_and_sum_their_catchments(rows):
    for link in rows(Thalweg):
        assert [place(node) for node in link.nodes] == ends(link)
        assert link.from_node.outgoing is link.catchment.thalweg is link
        assert link.from_node.incoming == link.tributaries
        assert link.to_node.outgoing is link.downstream
        assert link.is_outlet or link in link.downstream.tributaries
        inflow = sum(tributary.drainage_area for tributary in link.tributaries)
        assert link.drainage_area == pytest.approx(link.catchment.area + inflow)


def test_a_divide_borders_both_its_catchments(rows):
    rows(Catchment)
    for divide in rows(Divide):
        assert (divide.low is None) == (divide.low_id == 0)
        for side in filter(None, (divide.low, divide.high, divide.right)):
            assert side.shape.boundary.covers(divide.shape)


def test_ridges_climb_to_their_parents(rows):
    for ridge in rows(Ridge)[::3]:
        assert [place(node) for node in ridge.nodes] == ends(ridge)
        assert ridge.from_node.incoming == ridge.children
        assert ridge.to_node.outgoing is ridge.parent
        assert (ridge.is_foot, ridge.is_summit) == (not ridge.children, ridge.parent is None)


def test_depressions_nest_and_spill(rows):
    for depression in rows(Depression):
        assert depression.is_leaf == (not depression.children)
        assert all(child.parent is depression for child in depression.children)
        assert all(other.spills_into is depression for other in depression.fed_by)
        saddle = depression.saddle
        assert saddle.z == depression.spill_z
        sides = filter(None, (saddle.from_depression, saddle.to_depression))
        assert sum(side.is_within(depression) for side in sides) == 1
    for lake in rows(FloodLake):
        assert lake.shape.contains(lake.depression.shape)


def test_the_surface_network_hangs_together(rows):
    for link in rows(SurfaceThalweg)[::8]:
        assert link.dale.thalweg is link
        assert link in link.from_node.outgoing and link in link.to_node.incoming
        assert link.downstream is None or link in link.downstream.tributaries
        for node, end in zip(link.nodes, ends(link), strict=True):
            assert node.kind == "outside" or place(node) == end
        assert (link.left_hill.id, link.right_hill.id) == (link.left_hill_id, link.right_hill_id)
    for ridge in rows(SurfaceRidge)[::20]:
        assert ridge in ridge.hill.ridges
        assert (ridge.left_dale.id, ridge.right_dale.id) == (
            ridge.left_dale_id,
            ridge.right_dale_id,
        )
    assert {hill.peak_node.kind for hill in rows(Hill)} == {"peak"}
    for puddle in rows(Puddle):
        assert puddle.nodes
        assert all(node.puddle is puddle and node.z <= puddle.spill_z for node in puddle.nodes)


@pytest.mark.parametrize("min_area", [300, 900, 4000])
def test_order_at_a_threshold_in_python_and_in_sql(min_area, rows, full_terrain):
    for model, reaches, measure in (
        (Thalweg, full_terrain.thalwegs(min_area), ()),
        (Ridge, full_terrain.ridges(min_area), ()),
        (Ridge, full_terrain.ridges(min_area, "endorheic"), ("endorheic",)),
    ):
        orders = {link.id: link.strahler(min_area, *measure) for link in rows(model)}
        assert [orders[reach] for reach in reaches["id"]] == list(reaches["strahler"])
        first = rows(model, model.strahler(min_area, *measure) == 1)
        assert [link.id for link in first] == [id for id, order in orders.items() if order == 1]
    with pytest.raises(InputError, match="dispersal, junction, endorheic"):
        Ridge.strahler(min_area, "height")


def test_hybrids_filter_as_they_read(rows, session, full_terrain):
    links = rows(Thalweg)
    assert rows(Thalweg, Thalweg.is_head) == [link for link in links if not link.tributaries]
    assert rows(Thalweg, Thalweg.is_outlet) == [link for link in links if not link.downstream]
    above = session.scalars(select(Thalweg.id).where(Thalweg.is_within(links[1])))
    assert sorted(above) == sorted(full_terrain.upstream(links[1].id)["id"])

    below = aliased(Thalweg)
    joined = select(Thalweg.id).join(Thalweg.downstream.of_type(below))
    joined = joined.where(Thalweg.terrain.has(name=full_terrain.name), below.is_outlet)
    expected = [link.id for link in links if link.downstream and link.downstream.is_outlet]
    assert sorted(session.scalars(joined)) == expected


def test_a_terrain_lists_its_rows_and_geoalchemy_filters_them(rows, session, full_terrain):
    terrain = session.get(models.Terrain, full_terrain.id)
    assert (terrain.thalwegs, terrain.depressions) == (rows(Thalweg), rows(Depression))
    assert terrain.shape.equals(full_terrain.outline)
    [found] = rows(Catchment, Catchment.geom.ST_Contains("SRID=32633;POINT(500125 5000125)"))
    assert found.shape.contains(shapely.Point(500_125, 5_000_125))


def test_unit_outlets_lead_across_terrains(region, session):
    made = region(valley(range(6, 0, -1)), [("a", columns(0, 3)), ("b", columns(3, 6))])
    made.load()
    units = session.scalars(select(Unit).filter_by(region=made.name).order_by(Unit.value)).all()
    upper, lower = (session.get(UnitOutlet, (unit.terrain_id, 1)) for unit in units)
    assert (upper.downstream, lower.tributaries, lower.downstream) == (lower, [upper], None)
    assert lower.total_area == pytest.approx(upper.basin.area + lower.basin.area)
    assert units[0].terrain.name == f"{made.name}_a"


def test_a_session_raises_topostores_errors(session):
    with pytest.raises(NotFoundError, match="no terrain named 'nowhere'"):
        session.scalar(select(func.topo.basin("nowhere", 1)))
