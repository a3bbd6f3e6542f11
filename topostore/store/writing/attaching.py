"""Attaching a raster to a terrain, and detaching it.

The three tables are made anew beside the old ones and swapped in, as a load's are. Tables are read
by their own names, since a lock on a parent would hold up the loads of other terrains.
"""

from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import astuple, replace
from functools import partial
from typing import Any

import numpy as np
from affine import Affine
from psycopg.sql import SQL, Identifier
from psycopg.types.json import Jsonb
from sqlalchemy import Engine

from topostore.crs import is_angular
from topostore.errors import ConflictError
from topostore.extraction.attached import ClassSums, ValueSums
from topostore.extraction.tiles import HEIGHT_NODATA
from topostore.grid.overlay import WINDOW, Overlay
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import NONE
from topostore.progress import Progress, report_count, silent
from topostore.spelling import spelled
from topostore.store import locks
from topostore.store.reading.attached import (
    Attached,
    as_floats,
    attached_rasters,
    attached_window,
    find_attached,
)
from topostore.store.reading.queries import map_crs
from topostore.store.reading.windows import Windows
from topostore.store.terrains import (
    Connection,
    TerrainInfo,
    open_connection,
    storable,
    terrain_info,
)
from topostore.store.writing import swap
from topostore.store.writing.binary_copy import copy_data
from topostore.store.writing.partitions import (
    fill_partition,
    index_partition,
    insert_tiles,
    read_parents,
)
from topostore.tables.columns import TILE_SIZE, Table, Tiles

TABLES = ("attached_raster", "attached_tile", "attached_sum")
_CLASS_NODATA = -(2**31)
_Read = Callable[[range, range], Array]


def attach_raster(
    engine: Engine,
    terrain: str,
    name: str,
    overlay_on: Callable[[TerrainInfo], Overlay],
    may_replace: bool,
    progress: Progress = silent,
) -> Attached:
    with _changing(engine, terrain, progress) as tables:
        rasters = tables.old_rasters()
        if not may_replace and any(raster.name == name for raster in rasters):
            raise ConflictError(
                f"{terrain!r} already has a raster named {name!r}. Give --replace, or another name."
            )
        overlay = overlay_on(tables.terrain)
        tables.keep([raster for raster in rasters if raster.name != name])
        number = max((raster.id for raster in rasters), default=0) + 1
        classes: list[int] | None = [] if overlay.is_classes else None
        raster = Attached(number, name, classes, 0, overlay.name, list(overlay.files), [])
        raster = tables.add(raster, overlay.read, progress)
        if not raster.coverage:
            raise overlay.missing_the_grid()
        raster = replace(raster, notes=overlay.notes)
        tables.describe(raster)
    return raster


def detach_raster(engine: Engine, terrain: str, name: str) -> None:
    with _changing(engine, terrain, silent) as tables:
        with tables.connection.transaction(force_rollback=True):
            gone = find_attached(tables.connection, tables.terrain, name)
        tables.keep([raster for raster in tables.old_rasters() if raster.id != gone.id])


@contextmanager
def _changing(engine: Engine, name: str, progress: Progress) -> Iterator["AttachedTables"]:
    with open_connection(engine) as connection, locks.sole_writer(connection, name):
        with connection.transaction(force_rollback=True):  # which gives the table's lock back
            terrain = terrain_info(connection, name)
        tables = AttachedTables(connection, terrain, swap.own_tables(connection, terrain))
        yield tables
        counts = tables.finish()
        locks.wait_for_other_swaps(connection)
        with swap.replacing_tables(connection, terrain, TABLES, drop_all=False, progress=progress):
            update = "UPDATE topo.terrain SET row_counts = row_counts || %s WHERE id = %s"
            connection.execute(update, [Jsonb(counts), terrain.id])
            tables.attach(terrain.layer_schema)


class AttachedTables:
    """New tables for a terrain whose own are at `sources`. They vanish unless they are attached."""

    def __init__(
        self, connection: Connection, terrain: TerrainInfo, sources: Mapping[str, Identifier]
    ) -> None:
        self.connection, self.terrain, self._sources = connection, terrain, sources
        self._schema, self._parents = f"_topo_attach_{terrain.id}", read_parents(connection)
        self._windows = Windows(connection, terrain, sources)
        connection.execute(SQL("CREATE SCHEMA {}").format(Identifier(self._schema)))
        grid = np.broadcast_to(0.0, (terrain.height, terrain.width))
        no_tiles = Tiles(grid, np.empty((0, 2), np.int64), Affine(*terrain.transform), None)
        for name in TABLES:
            empty: Table = {"id": np.empty(0, int)}
            if name == "attached_tile":
                empty |= {"raster_id": np.empty(0, int), "rast": no_tiles}
            parent = self._parents[name]
            fill_partition(connection, self._schema, parent, empty, terrain.id, terrain.srid)

    def old_rasters(self) -> list[Attached]:
        table = self._sources.get("attached_raster")
        return attached_rasters(self.connection, self.terrain, table) if table else []

    def keep(self, rasters: list[Attached]) -> None:
        """Copy these from the terrain's present tables."""
        for name in TABLES if rasters else ():
            raster_id = SQL("id" if name == "attached_raster" else "id >> 32")
            copy = SQL("INSERT INTO {} SELECT * FROM {} WHERE {} = ANY (%s) ORDER BY id")
            copy_kept = copy.format(self._new(name), self._sources[name], raster_id)
            self.connection.execute(copy_kept, [[raster.id for raster in rasters]])

    def carry_over(self, old: TerrainInfo) -> list[str]:
        """Add the rasters of a terrain whose grid holds this one's. Returns notes."""
        tables, notes = swap.own_tables(self.connection, old), []
        before, now = Affine(*old.transform), Affine(*self.terrain.transform)
        turn = 360 * round((before.c - now.c) / 360) * is_angular(map_crs(self.terrain.crs))
        corners = (~before @ (now.c + shift, now.f) for shift in (0, turn))
        left, top = next(
            (round(c), round(r)) for c, r in corners if -0.5 < c < old.width and r > -0.5
        )

        def read(raster: Attached, rows: range, columns: range) -> Array:
            rows = range(rows.start + top, rows.stop + top)
            columns = range(columns.start + left, columns.stop + left)
            tiles = tables["attached_tile"]
            return as_floats(attached_window(self.connection, old, raster, rows, columns, tiles))

        for raster in attached_rasters(self.connection, old, tables["attached_raster"]):
            carried = self.add(raster, partial(read, raster))
            if not carried.coverage:
                notes.append(f"The reload dropped the raster {raster.name!r}: no value is left.")
                continue
            self.describe(carried)
            if carried.coverage < raster.coverage - 1e-9:
                notes.append(
                    f"The reload left the raster {raster.name!r} with values on "
                    f"{carried.coverage:.2%} of the terrain. If its file has more, attach it again."
                )
        return notes

    def add(self, raster: Attached, read: _Read, progress: Progress = silent) -> Attached:
        """Write its tiles and sums. Returns it with its coverage and classes, to `describe`."""
        windows, has_links = self._windows, "thalwegs" in self.terrain.layers
        parent = np.insert(windows.downstream_ids() if has_links else np.empty(0, np.int32), 0, 0)
        parent[parent == 0] = NONE
        sums = ValueSums(parent) if raster.classes is None else ClassSums(parent, raster.source)
        row_areas, boxes = windows.cell_areas(), list(windows.with_data(WINDOW))
        for done, (rows, columns) in enumerate(boxes):
            report_count(progress, "windows", done, len(boxes))
            values = read(rows, columns)
            is_counted = windows.has_data(rows, columns) & ~np.isnan(values)
            if not is_counted.any():
                continue
            self._add_tiles(raster, values, is_counted, rows.start, columns.start)
            links = windows.catchments(rows, columns) if has_links else np.zeros(values.shape, int)
            areas = np.repeat(row_areas[rows], is_counted.sum(axis=1))
            sums.add(links[is_counted], values[is_counted].astype(float), areas)
        self._add_sums(raster, sums.table())
        coverage = sums.covered_area / self.terrain.area
        classes = sums.classes if isinstance(sums, ClassSums) else None
        return replace(raster, classes=classes, coverage=1.0 if coverage > 1 - 1e-11 else coverage)

    def describe(self, raster: Attached) -> None:
        insert = SQL("""INSERT INTO {} (id, name, classes, coverage, source, files, notes)
                        VALUES (%s, %s, %s, %s, %s, %s, %s)""")
        *facts, notes = astuple(raster)
        row = storable([*facts, [spelled(note, "command") for note in notes]])
        self.connection.execute(insert.format(self._new("attached_raster")), row)

    def finish(self) -> dict[str, int]:
        """Index the tables, and count their rows."""
        counts = {}
        for name in TABLES:
            index_partition(self.connection, self._schema, self._parents[name])
            count = SQL("SELECT count(*) FROM {}").format(self._new(name))
            [(counts[name],)] = self.connection.execute(count)
        return counts

    def attach(self, schema: str) -> None:
        swap.attach(self.connection, dict.fromkeys(TABLES, self._schema), schema, self.terrain.id)
        self.connection.execute(SQL("DROP SCHEMA {}").format(Identifier(self._schema)))

    def _add_tiles(
        self, raster: Attached, values: Array, is_counted: Array, top: int, left: int
    ) -> None:
        for axis, length in enumerate(values.shape):
            is_counted = np.logical_or.reduceat(is_counted, range(0, length, TILE_SIZE), axis)
        corners, nodata = np.argwhere(is_counted) * TILE_SIZE, HEIGHT_NODATA
        if raster.classes is not None:
            nodata = _CLASS_NODATA
            values = np.nan_to_num(values.astype(float), nan=nodata).astype(np.int32)
        row, column = ((corners + np.array([top, left])) // TILE_SIZE).T
        place = Affine(*self.terrain.transform) @ Affine.translation(left, top)
        table: Table = {
            "id": (raster.id << 32) + row * -(-self.terrain.width // TILE_SIZE) + column + 1,
            "raster_id": np.full(len(corners), raster.id),
            "rast": Tiles(values, corners, place, nodata),
        }
        target, types = self._new("attached_tile"), self._types("attached_tile")
        insert_tiles(self.connection, target, table, types, self.terrain.srid)

    def _add_sums(self, raster: Attached, table: dict[str, Any]) -> None:
        table["id"] += raster.id << 32
        copy_in = SQL("COPY {} ({}) FROM STDIN (FORMAT binary)")
        names = SQL(", ").join(map(Identifier, table))
        statement = copy_in.format(self._new("attached_sum"), names)
        with self.connection.cursor() as cursor, cursor.copy(statement) as copy:
            for chunk in copy_data(table, self._types("attached_sum"), self.terrain.srid):
                copy.write(chunk)

    def _new(self, table: str) -> Identifier:
        return Identifier(self._schema, table)

    def _types(self, table: str) -> dict[str, str]:
        return {column.name: column.type for column in self._parents[table].columns}
