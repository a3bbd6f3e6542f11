"""The catalogue describes the tables that the schema and the models have."""

import json
import re
from dataclasses import replace

import pytest

from tests.databases import execute
from topostore.models import Base
from topostore.models.base import Part
from topostore.store import schema
from topostore.store.connection import open_engine
from topostore.tables import catalogue
from topostore.tables.catalogue import CATALOGUE, EXTRACTED_GROUPS, GROUPS


@pytest.fixture(scope="module")
def columns(database_url):
    query = """SELECT relname::text, array_agg(attname::text) FROM pg_class c
               JOIN pg_attribute ON attrelid = c.oid
               WHERE relnamespace = 'topo'::regnamespace AND relkind = 'p' GROUP BY relname"""
    return dict(execute(database_url, query))


def test_it_lists_the_tables_of_the_schema_and_of_the_models(columns):
    parts = {m.class_.__tablename__ for m in Base.registry.mappers if issubclass(m.class_, Part)}
    assert set(CATALOGUE) == set(columns) == parts - {"unit_outlet"}  # it belongs to a region


@pytest.mark.parametrize("table", CATALOGUE.values(), ids=CATALOGUE)
def test_an_entry_fits_its_table(table, columns, database_url):
    own = columns[table.name]
    assert ("geom" in own, "rast" in own) == (table.has_geometry, table.kind == "raster")
    assert bool(table.symbols) == table.has_geometry
    if table.measure:
        assert table.measure.column in own
        assert table.measure.is_tree == ("order_breaks" in own)
    if table.pruned_as:
        assert execute(database_url, "SELECT to_regproc(%s)", [f"topo.{table.pruned_as}"])[0][0]
    for symbol in table.symbols:
        for colour in filter(None, (symbol.colour, symbol.outline, table.plot_colour)):
            assert re.fullmatch("#([0-9a-f]{2}){3,4}", colour)
        if symbol.label or symbol.shaded_by:
            used = symbol.shaded_by or symbol.filter or "kind"
            execute(database_url, f"SELECT {used} FROM topo.{table.name} LIMIT 0")


def test_tables_stand_in_the_order_of_their_groups():
    places = [GROUPS.index(table.group) for table in CATALOGUE.values()]
    assert places == sorted(places)
    assert set(EXTRACTED_GROUPS) < set(GROUPS)


def test_a_changed_entry_reaches_sql_on_the_next_connection(fresh_database_url, monkeypatch):
    changed = [replace(t, internal=True) if t.name == "dale" else t for t in CATALOGUE.values()]
    monkeypatch.setattr(catalogue, "_TABLES", changed)
    monkeypatch.setattr(schema, "_functions_digest", schema._functions_digest.__wrapped__)
    engine = open_engine(fresh_database_url)
    schema.ensure_schema(engine)
    engine.dispose()
    query = "SELECT topo._catalogue(), (topo._entry_of('dale')).internal"
    assert execute(fresh_database_url, query) == [(json.loads(catalogue.catalogue_json()), True)]
