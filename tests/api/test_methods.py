"""Every public SQL function has a method, which takes the same arguments and answers the same."""

import inspect
import re

import numpy as np
import pytest
import shapely

from tests.sql.test_contract import FUNCTIONS
from topostore import InputError, NotFoundError, Region, Store, Terrain

_PUBLIC = """
SELECT proname AS name, pg_get_function_arguments(oid) AS arguments FROM pg_proc
WHERE pronamespace = 'topo'::regnamespace AND proname !~ '^_'
  AND 'json'::regtype <> ALL (proargtypes)
"""
_RENAMED = {"check_terrain": "check"}
_LITERALS = {"NULL": None, "false": False, "true": True}


def literal(text):
    text = text.partition("::")[0].strip("'")
    if text == "{}":
        return ""
    if text in _LITERALS:
        return _LITERALS[text]
    if text.startswith("{"):
        return [literal(item.strip()) for item in text.strip("{}").split(",")]
    return float(text) if re.fullmatch(r"[-\d.e]+", text) else text


def inputs(arguments):
    """Names and defaults, from PostgreSQL's own listing."""
    found = {}
    for argument in filter(None, arguments.split(", ")):
        declared, _, default = argument.removeprefix("INOUT ").partition(" DEFAULT ")
        if not declared.startswith("OUT "):
            found[declared.split()[0].strip('"')] = (
                literal(default) if default else inspect.Parameter.empty
            )
    return found


def test_every_public_function_has_a_typed_method_with_its_arguments(query):
    functions = query(_PUBLIC)
    assert len(functions) > 20
    for name, arguments in functions:
        wanted = inputs(arguments)
        first = next(iter(wanted), None)
        owner = {"terrain": Terrain, "region": Region, "order_breaks": Terrain}.get(first, Store)
        method = getattr(owner, _RENAMED.get(name, name.removeprefix("region_")), None)
        assert method, f"{owner.__name__} has no method for topo.{name}"
        signature = inspect.signature(method)
        given = [p for p in signature.parameters.values() if p.name not in ("self", "crs")]
        expected = list(wanted.items())[first in ("terrain", "region") :]
        assert [(p.name, p.default) for p in given] == expected, name
        types = [signature.return_annotation, *(p.annotation for p in given)]
        assert inspect.Parameter.empty not in types, name
        assert method.__doc__, name


def call(terrain, f, **changes):
    arguments = {name: literal(text) for name, text in f.arguments.items()} | changes
    return getattr(terrain, _RENAMED.get(f.name, f.name))(**arguments)


def as_tuples(answer):
    if hasattr(answer, "itertuples"):
        return answer.astype(object).where(answer.notna(), None).to_numpy().tolist()
    if isinstance(answer, list):
        return answer
    return [answer] if isinstance(answer, tuple) else [[answer]]


def comparable(value):
    if isinstance(value, str) and re.fullmatch("01[0-9A-F]{16,}", value):
        value = shapely.from_wkb(value)
    return (
        shapely.to_wkb(value, output_dimension=3) if isinstance(value, shapely.Geometry) else value
    )


OF_A_TERRAIN = pytest.mark.parametrize("f", FUNCTIONS, ids=lambda f: f.name)


@OF_A_TERRAIN
def test_a_method_answers_as_its_function_does(f, full_terrain, query):
    rows = [row._asdict() for row in query(f.call(), full_terrain.name)]
    expected = [[value for name, value in row.items() if name != "terrain_id"] for row in rows]
    answer = call(full_terrain, f)
    assert expected
    assert [list(map(comparable, row)) for row in as_tuples(answer)] == [
        list(map(comparable, row)) for row in expected
    ]
    if names := list(getattr(answer, "columns", getattr(answer, "_fields", ()))):
        assert names == [name.rstrip("_") for name in rows[0] if name != "terrain_id"]


@OF_A_TERRAIN
def test_mistakes_raise_topostores_own_errors(f, full_terrain):
    with pytest.raises(NotFoundError, match="no terrain named 'gone'"):
        call(Terrain(full_terrain.engine, "gone"), f)
    for name in f.arguments:
        with pytest.raises(NotFoundError if name == "raster" else InputError, match=f"(?i){name}"):
            call(full_terrain, f, **{name: "nonsense"})
        if name.endswith("_id"):
            with pytest.raises(NotFoundError, match="ids run from 1"):
                call(full_terrain, f, **{name: 10**12})
            for bad in (1.5, np.nan, 10**30):
                with pytest.raises(InputError, match=name):
                    call(full_terrain, f, **{name: bad})


def test_a_threshold_below_the_stored_detail_names_the_remedy(full_terrain):
    with pytest.raises(InputError, match=r"below the stored detail.*min_area="):
        full_terrain.thalwegs(min_area=10)


def test_ids_and_sizes_may_be_numpy_numbers(full_terrain):
    row = full_terrain.thalwegs(np.float32(900))[["id", "drainage_area"]].iloc[0]
    assert full_terrain.basin(row["id"]).area == pytest.approx(row["drainage_area"], rel=1e-3)


def test_strahler_is_that_of_sql(full_terrain, query):
    statement = """SELECT order_breaks, area, topo.strahler(order_breaks, area)
                   FROM topo.upstream(%s, 1), unnest(order_breaks || '{0, 1e9}') AS area"""
    rows = query(statement, full_terrain.name)
    assert {order for *_, order in rows} >= {0, 1, 2}
    assert all(full_terrain.strahler(breaks, area) == order for breaks, area, order in rows)
