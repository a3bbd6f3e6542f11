"""Rasters of any pixel type go in by the loader's path, and come out by window."""

from contextlib import contextmanager
from dataclasses import replace

import numpy as np
import psycopg
import pytest
from affine import Affine
from psycopg.sql import Identifier

from topostore.errors import NotFoundError
from topostore.store.reading.rasters import read_window
from topostore.store.terrains import terrain_info
from topostore.store.writing.partitions import Parent, ParentColumn, fill_partition, insert_tiles
from topostore.tables.columns import Labels, Lists, Tiles, row_ids

SHAPE = 150, 140
CORNERS = np.array([(r, c) for r in (0, 64, 128) for c in (0, 64, 128) if (r, c) != (64, 64)])
NORTH_UP = Affine(1 / 3600, 0, 7.1, 0, -1 / 3600, 46.3)
TYPES = {"terrain_id": "integer", "id": "integer", "name": "text", "sums": "double precision[]"}
TYPES |= {"weight": "real", "rast": "raster"}


@pytest.fixture
def stored(database_url, random_terrain):
    """Writes the table `topo.probe`, in a transaction that is rolled back."""
    name = random_terrain(3).name

    @contextmanager
    def stored(tiles, **further):
        with psycopg.connect(database_url) as c, c.transaction(force_rollback=True):
            grid = {"height": SHAPE[0], "width": SHAPE[1], "transform": list(tiles.transform)[:6]}
            terrain = replace(terrain_info(c, name), **grid)
            columns = [ParentColumn(*column, False, False, None) for column in TYPES.items()]
            table = {"id": row_ids(len(tiles)), **further, "rast": tiles}
            parent = Parent("probe", None, columns, [])
            fill_partition(c, "topo", parent, table, terrain.id, terrain.srid)
            yield c, terrain

    return stored


@pytest.mark.parametrize(
    ("name", "dtype", "nodata"),
    [
        *(("1BB", "?", None), ("2BUI", "u1", 3), ("4BUI", "u1", 15), ("8BUI", "u1", 0)),
        *(("8BSI", "i1", -128), ("16BSI", ">i2", -1), ("16BUI", "u2", None)),
        *(
            ("32BSI", "i4", -9999),
            ("32BUI", "u4", 2**32 - 1),
            ("32BF", "f4", -1),
            ("64BF", "f8", -1),
        ),
    ],
)
@pytest.mark.parametrize(
    "transform", [NORTH_UP, NORTH_UP @ Affine.rotation(25)], ids=["up", "tilt"]
)
def test_a_window_is_that_part_of_what_was_written(stored, name, dtype, nodata, transform):
    random = np.random.default_rng(0)
    is_gap = (random.random(SHAPE) < 0.2) & (nodata is not None)
    values = np.ma.masked_array(
        (random.integers(0, 2, SHAPE) + (name != "1BB")).astype(dtype), is_gap
    )
    expected = np.pad(values.astype(float).filled(np.nan), 70, constant_values=np.nan)
    expected[70:, 70:][64:128, 64:128] = np.nan
    tiles = Tiles(values, CORNERS, transform, nodata, name if name in ("2BUI", "4BUI") else None)
    with stored(tiles) as (connection, terrain):
        query = "SELECT ST_BandPixelType(rast), ST_DumpValues(rast, 1) FROM topo.probe WHERE id = 1"
        assert next(connection.execute(query)) == (name, values[:64, :64].astype(float).tolist())
        windows = [(0, 150, 0, 140), (63, 65, 127, 129), (70, 80, 70, 80), (5, 5, 0, 9)]
        windows += [np.sort(random.integers(-70, 210, (2, 2))).ravel().tolist() for _ in range(12)]
        for top, bottom, left, right in windows:
            found = read_window(
                connection, terrain, "probe", range(top, bottom), range(left, right)
            )
            assert found.dtype == np.dtype(dtype).newbyteorder("=")
            part = expected[top + 70 : bottom + 70, left + 70 : right + 70]
            np.testing.assert_array_equal(np.ma.filled(found.astype(float), np.nan), part)


def test_further_columns_are_stored_and_choose_among_rasters(stored):
    rain = Tiles(np.random.default_rng(0).random(SHAPE), CORNERS[:2], NORTH_UP, -1)
    cover = Tiles(np.full(SHAPE, 41, np.uint8), CORNERS[:1], NORTH_UP, 0)
    names = ("rain'; %s", "cover")
    further = {
        "name": Labels(np.array([0, 0]), names),
        "sums": Lists(np.array([1.5, np.inf]), np.array([0, 2, 2])),
        "weight": np.ma.masked_array([0.5, 0], [False, True]),
    }
    with stored(rain, **further) as (connection, terrain):
        more = {"id": np.array([3]), "name": Labels(np.array([1]), names), "rast": cover}
        insert_tiles(connection, Identifier("topo", "probe"), more, TYPES, terrain.srid)
        rows = connection.execute("SELECT name, sums, weight FROM topo.probe ORDER BY id LIMIT 2")
        assert rows.fetchall() == [(names[0], [1.5, np.inf], 0.5), (names[0], [], None)]

        def read(**where):
            return read_window(connection, terrain, "probe", range(3), range(60, 70), where=where)

        np.testing.assert_array_equal(read(name=names[0]), rain.values[:3, 60:70])
        assert read(name="cover").tolist() == [[41] * 4 + [None] * 6] * 3
        with pytest.raises(NotFoundError, match="no such raster"):
            read(name="soil")
        with pytest.raises(ValueError, match="not one raster"):
            read()
