"""The mesh of a stored terrain: its lines come from the store, and its layers go there."""

import math
from dataclasses import replace

import numpy as np
import shapely
from sqlalchemy import Engine

from topostore.extraction.columns import Geometries, Labels, Lists, Tables, row_ids
from topostore.kernels.compiled import Array
from topostore.products.mesh.model import Mesh
from topostore.products.mesh.partition import partition
from topostore.products.mesh.sizes import MAX_ELEMENTS, Sizes
from topostore.progress import Progress, silent
from topostore.store.catalog import Connection, StoredInputs, TerrainInfo, session, terrain_info
from topostore.store.loader import store_layer
from topostore.store.stored_grid import stored_grid

DEFAULT_SHARE = 0.01
"""The default thresholds, as a part of the terrain's area."""

_PRUNINGS = {
    "min_area": ("thalweg", "topo.thalwegs(%s, %s)"),
    "min_dispersal_area": ("ridge", "topo.ridges(%s, %s, 'dispersal')"),
    "min_junction_area": ("ridge", "topo.ridges(%s, %s, 'junction')"),
    "min_endorheic_area": ("ridge", "topo.ridges(%s, %s, 'endorheic')"),
}


def build_mesh(
    engine: Engine,
    name: str,
    thresholds: dict[str, float | None],
    spacing: float | None = None,
    max_size: float | None = None,
    max_elements: int | None = None,
    progress: Progress = silent,
) -> tuple[Mesh, TerrainInfo]:
    """`thresholds` has the keys of `_PRUNINGS`. Returns the terrain as it was read, too."""
    with session(engine) as connection, connection.transaction():
        info = terrain_info(connection, name)
        limit = MAX_ELEMENTS if max_elements is None else max_elements
        sizes = Sizes.suited_to(info.area, info.cell_count, spacing, max_size, limit)
        sizes.check(info.area, 0)
        progress("reading")
        chosen = _with_defaults(thresholds, info)
        lines, length = _pruned_lines(connection, name, chosen)
        sizes.check(info.area, length)
        query = "SELECT ST_AsBinary(geom) FROM topo.terrain WHERE id = %s"
        outline = shapely.from_wkb(next(connection.execute(query, [info.id], binary=True))[0])
        grid = stored_grid(connection, info)
    mesh = partition(grid, outline, lines, sizes, progress)
    return replace(mesh, thresholds=chosen, _inputs=StoredInputs(engine)), info


def _with_defaults(given: dict[str, float | None], info: TerrainInfo) -> dict[str, float]:
    """A layer that is stored and has no threshold gets one. An infinite one keeps nothing."""
    chosen = {option: area for option, area in given.items() if area is not None}
    kinds = {_PRUNINGS[option][0] for option in chosen}
    for option in ("min_area", "min_dispersal_area"):
        kind = _PRUNINGS[option][0]
        if kind not in kinds and f"{kind}s" in info.layers:
            chosen[option] = max(float(f"{DEFAULT_SHARE * info.area:.2g}"), info.min_area)
    return {option: float(area) for option, area in chosen.items() if area != math.inf}


def _pruned_lines(
    connection: Connection, name: str, thresholds: dict[str, float]
) -> tuple[dict[str, list[Array]], float]:
    """The lines of each pruning by kind, and their metres. Ridges, which hold water, go first."""
    lines: dict[str, list[Array]] = {"ridge": [], "thalweg": []}
    length = 0.0
    for option, area in thresholds.items():
        kind, function = _PRUNINGS[option]
        query = f"SELECT ST_AsBinary(ST_Force2D(geom)), length FROM {function} ORDER BY id"
        rows = connection.execute(query, [name, area], binary=True).fetchall()
        lines[kind].append(shapely.from_wkb(np.array([row[0] for row in rows], object)))
        length += sum(row[1] for row in rows)
    return lines, length


def store_mesh(engine: Engine, terrain: TerrainInfo, mesh: Mesh) -> None:
    """Replace the terrain's `mesh_element` and `mesh_breakline` layers."""
    store_layer(engine, terrain, "mesh", _tables(mesh), mesh.options)


def _tables(mesh: Mesh) -> Tables:
    elements, lines = mesh.elements, mesh.breaklines
    _, xy, offsets = shapely.to_ragged_array(elements.geom)
    levels = (*(level.astype(np.int64) for level in offsets), np.arange(len(elements) + 1))
    yield "mesh_element", {
        "id": row_ids(len(elements)),
        **elements.measures,
        "neighbours": Lists(elements.pairs[:, 1], elements.offsets),
        "geom": Geometries("MultiPolygon", xy, levels),
    }  # fmt: skip

    _, xy, (vertices,) = shapely.to_ragged_array(lines.geom)
    kinds, codes = np.unique(lines.kind, return_inverse=True)
    yield "mesh_breakline", {
        "id": row_ids(len(lines)),
        "kind": Labels(codes, tuple(kinds.tolist())),
        "length": lines.length,
        "tolerance": lines.tolerance,
        "geom": Geometries("LineString", xy, (vertices.astype(np.int64),)),
    }  # fmt: skip
