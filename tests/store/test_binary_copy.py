import numpy as np
import pytest
import shapely

from topostore.store.terrains import open_connection
from topostore.store.writing import binary_copy
from topostore.tables.columns import Geometries, Labels, Lists, references, row_ids

SHAPES = {
    "Point": ["POINT (1 2)", "POINT (-3 4.5)", "POINT (0 0)"],
    "LineString": ["LINESTRING Z (0 0 1, 1 1 2)", "LINESTRING Z (0 0 0, 1 1 1, 2 0 3)"] * 2,
    "MultiLineString": [
        "MULTILINESTRING ((0 0, 1 1), (2 2, 3 3, 4 2))",
        "MULTILINESTRING ((5 5, 6 6))",
    ],
    "MultiPolygon": [
        "MULTIPOLYGON (((0 0, 9 0, 0 9, 0 0), (1 1, 1 2, 2 1, 1 1)), ((9 9, 8 9, 9 8, 9 9)))",
        "MULTIPOLYGON EMPTY",
        "MULTIPOLYGON (((0 0, 1 0, 0 1, 0 0)))",
    ],
}  # fmt: skip


@pytest.fixture(params=[1, 1 << 20], ids=["a row a chunk", "one chunk"])
def round_trip(request, store, monkeypatch):
    monkeypatch.setattr(binary_copy, "_CHUNK_BYTES", request.param)

    def copy(table, types, selected):
        columns = ", ".join(f"{name} {types[name]}" for name in table)
        with (
            open_connection(store.engine) as connection,
            connection.transaction(force_rollback=True),
        ):
            connection.execute(f"CREATE TEMP TABLE copied ({columns})")
            with connection.cursor().copy("COPY copied FROM STDIN (FORMAT binary)") as stream:
                for chunk in binary_copy.copy_data(table, types, 32633):
                    stream.write(chunk)
            return connection.execute(f"SELECT {selected} FROM copied ORDER BY id").fetchall()

    return copy


@pytest.mark.parametrize("kind", SHAPES)
def test_postgis_reads_the_geometries_that_were_written(kind, round_trip):
    shapes = shapely.from_wkt(SHAPES[kind])
    _, coordinates, offsets = shapely.to_ragged_array(shapes)
    table = {"id": row_ids(len(shapes)), "geom": Geometries(kind, coordinates, offsets)}
    rows = round_trip(
        table, {"id": "integer", "geom": "geometry"}, "ST_SRID(geom), ST_AsText(geom)"
    )
    assert [(srid, shapely.from_wkt(text).wkt) for srid, text in rows] == [
        (32633, shape.wkt) for shape in shapes
    ]


def test_postgres_reads_nulls_labels_and_lists(round_trip):
    table = {
        "id": row_ids(3),
        "parent": references(np.array([-1, 0, 1])),
        "kind": Labels(np.array([1, 0, 1]), ("pit", "junction")),
        "breaks": Lists(np.array([0.5, np.inf, 1e300]), np.array([0, 2, 2, 3])),
        "wet": np.array([True, False, True]),
    }
    kinds = ("integer", "bigint", "text", "double precision[]", "boolean")
    assert round_trip(table, dict(zip(table, kinds, strict=True)), "*") == [
        (1, None, "junction", [0.5, np.inf], True),
        (2, 1, "pit", [], False),
        (3, 2, "junction", [1e300], True),
    ]
