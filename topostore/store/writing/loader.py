"""Stores a terrain atomically: readers see the old one or the new one, never a part."""

from contextlib import nullcontext
from dataclasses import fields
from dataclasses import replace as changed
from importlib.metadata import version
from typing import Any

from psycopg.sql import SQL, Identifier, Placeholder
from psycopg.types.json import Jsonb
from sqlalchemy import Engine

from topostore.errors import ConflictError
from topostore.extraction.geometry import outline
from topostore.extraction.pipeline import Extraction
from topostore.grid.nodata import extremes
from topostore.kernels.passes import is_chunked
from topostore.progress import Progress, counting, silent
from topostore.spelling import spelled
from topostore.store import locks
from topostore.store.connection import reclaim_private_space
from topostore.store.schema import latest_revision
from topostore.store.srid import srid_for
from topostore.store.terrains import (
    Connection,
    TerrainInfo,
    check_name,
    open_connection,
    storable,
    terrain_info,
)
from topostore.store.writing import swap
from topostore.store.writing.attaching import AttachedTables
from topostore.store.writing.partitions import read_parents
from topostore.store.writing.second_writer import clearing_leftovers, second_connection
from topostore.store.writing.staging import Staging
from topostore.tables.columns import TableStream

_RASTERS_DROPPED = "The replace dropped the old terrain's attached rasters. Attach them again."


def refuse_taken_name(connection: Connection, name: str) -> None:
    if _stored(connection, name):
        raise ConflictError(
            f"A terrain named {name!r} is already loaded. Give --replace, or another --name."
        )


def store_terrain(
    engine: Engine,
    extraction: Extraction,
    name: str,
    options: dict[str, Any],
    replace: bool | TerrainInfo = False,
    *,
    progress: Progress = silent,
) -> TerrainInfo:
    """Extract and store at once. `options` are kept on the terrain's row.

    `replace` may be the one version of the terrain that is to be replaced. It is then a reload,
    which keeps the attached rasters.
    """
    check_name(name)
    reclaim_private_space(engine)
    cells = extraction.grid.z.size
    with open_connection(engine) as connection, clearing_leftovers(connection):
        srid = srid_for(connection, extraction.grid.crs)
        parents = read_parents(connection)
        with (
            locks.sole_writer(connection, name),
            # The other units of a region keep the server's cores busy.
            nullcontext() if extraction.is_unit else second_connection(engine, cells) as second,
        ):
            if not replace:
                refuse_taken_name(connection, name)
            if isinstance(replace, TerrainInfo):
                _require_unchanged(connection, replace)
            if old := _stored(connection, name):
                swap.refuse_irreplaceable(connection, old)
            sequence = "SELECT nextval(pg_get_serial_sequence('topo.terrain', 'id'))"
            (terrain_id,) = next(connection.execute(sequence))
            staged = Staging(connection, parents, terrain_id, srid, second)
            counted = counting(progress, _stages(extraction))
            in_memory = 0 if is_chunked(extraction.grid) else cells
            with staged.writing(extraction.tables(counted), in_memory):
                counted("storing and indexing")
                row = _terrain_row(extraction)
            row |= {"id": terrain_id, "name": name, "srid": srid}
            options = options | {"holes": extraction.grid.holes}  # A Grid may come ready read.
            options |= {"files": list(extraction.grid.files), "edges": extraction.ground.edges}
            if len(extraction.ground.sinks.cells):
                options.setdefault("sinks", "those of its grid")
            counts, attached = dict(staged.row_counts), None
            if old and old.row_counts.get("attached_raster"):
                if isinstance(replace, TerrainInfo):
                    progress("attached rasters")
                    new = changed(
                        old, **{f.name: row[f.name] for f in fields(old) if f.name in row}
                    )
                    attached = AttachedTables(connection, new, staged.tables())
                    row["notes"] += storable(attached.carry_over(old))
                    counts |= attached.finish()
                else:
                    row["notes"].append(_RASTERS_DROPPED)
            row |= {"row_counts": Jsonb(counts), "options": Jsonb(storable(options))}

            locks.wait_for_other_swaps(connection)
            with swap.replacing_tables(connection, old, counts, drop_all=True, progress=progress):
                connection.execute("DELETE FROM topo.terrain WHERE name = %s", [name])
                schema = swap.create_layer_schema(connection, name, old.layer_schema if old else "")
                _insert_terrain(connection, row | {"layer_schema": schema})
                staged.attach(schema)
                if attached:
                    attached.attach(schema)
            return terrain_info(connection, name)


def store_layer(
    engine: Engine, terrain: TerrainInfo, layer: str, tables: TableStream, options: dict[str, Any]
) -> None:
    """Add tables that were made from a stored terrain, in place of any of the same names."""
    with open_connection(engine) as connection:
        parents = read_parents(connection)
        with locks.sole_writer(connection, terrain.name):
            _require_unchanged(connection, terrain)
            staged = Staging(connection, parents, terrain.id, terrain.srid)
            staged.write(tables)
            locks.wait_for_other_swaps(connection)
            with swap.replacing_tables(connection, terrain, staged.row_counts, drop_all=False):
                connection.execute(
                    """UPDATE topo.terrain
                       SET layers = array_remove(layers, %(layer)s) || %(layer)s::text,
                           row_counts = row_counts || %(counts)s, options = options || %(options)s
                       WHERE id = %(id)s""",
                    {"id": terrain.id, "layer": layer, "counts": Jsonb(staged.row_counts)}
                    | {"options": Jsonb({layer: storable(options)})},
                )
                staged.attach(terrain.layer_schema)


def _stages(extraction: Extraction) -> list[str]:
    layers = set(extraction.options.layers)
    return [
        "slopelines",
        "depression hierarchy",
        *["thalweg tree"] * bool(layers & {"thalwegs", "ridges"}),
        *["ridge tree"] * ("ridges" in layers),
        *["surface network", "dales and puddles"] * ("surface" in layers),
        "storing and indexing",
    ]


def _require_unchanged(connection: Connection, terrain: TerrainInfo) -> None:
    now = _stored(connection, terrain.name)
    if now is None or (now.id, now.loaded_at) != (terrain.id, terrain.loaded_at):
        raise ConflictError(f"{terrain.name!r} was replaced or dropped meanwhile. Try again.")


def _stored(connection: Connection, name: str) -> TerrainInfo | None:
    # The savepoint gives the table's lock back, or it would hold up others for the whole load.
    with connection.transaction(force_rollback=True):
        is_taken = connection.execute("SELECT FROM topo.terrain WHERE name = %s", [name]).rowcount
        return terrain_info(connection, name) if is_taken else None


def _terrain_row(extraction: Extraction) -> dict[str, Any]:
    grid = extraction.grid
    lowest, highest = extremes(grid.z)
    return {
        "min_area": float(extraction.min_area),
        "area": grid.area,
        "cell_count": grid.cell_count,
        "height": grid.shape[0],
        "width": grid.shape[1],
        "cell_width": grid.unit_size[0],
        "cell_height": grid.unit_size[1],
        "min_z": lowest,
        "max_z": highest,
        "transform": [float(term) for term in tuple(grid.transform)[:6]],
        "crs": grid.crs and grid.crs.to_wkt(),
        "layers": list(extraction.options.layers),
        "source": storable(grid.source),
        "notes": storable([spelled(note, "command") for note in extraction.notes]),
        "version": version("topostore"),
        "format": int(latest_revision()),
        "geom": outline(grid).to_numpy()[0].wkb,
    }


def _insert_terrain(connection: Connection, row: dict[str, Any]) -> None:
    geom = SQL("ST_GeomFromWKB(%(geom)b, %(srid)s)")
    values = SQL(", ").join(geom if name == "geom" else Placeholder(name) for name in row)
    names = SQL(", ").join(map(Identifier, row))
    connection.execute(SQL("INSERT INTO topo.terrain ({}) VALUES ({})").format(names, values), row)
