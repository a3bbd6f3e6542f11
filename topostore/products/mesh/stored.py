"""The mesh of a stored terrain: its lines come from the store, and its layers go there."""

import math
from dataclasses import replace
from decimal import ROUND_DOWN, Context

import numpy as np
import shapely
from sqlalchemy import Engine

from topostore.errors import InputError
from topostore.extraction.drainage import drain
from topostore.extraction.geometry import outline as cell_outline
from topostore.grid import Grid
from topostore.kernels.compiled import Array
from topostore.products.grids.cuts import Cut
from topostore.products.mesh.crests import pond_crests
from topostore.products.mesh.ground import Ground
from topostore.products.mesh.model import Mesh
from topostore.products.mesh.partition import partition
from topostore.products.mesh.ponds import MEASURED, Pond, held_ponds, largest_ponds
from topostore.products.mesh.sizes import MAX_ELEMENTS, Sizes
from topostore.progress import Progress, silent
from topostore.store.reading.products import outlines, pruned_lines, pruned_links, stored_ponds
from topostore.store.reading.queries import Reader, as_number, open_reader
from topostore.store.terrains import (
    Connection,
    StoredInputs,
    TerrainInfo,
)
from topostore.store.writing.loader import store_layer
from topostore.tables.columns import Geometries, Labels, Lists, TableStream, row_ids
from topostore.vectors import VectorLike

DEFAULT_SHARE = 0.01
"""The default thresholds, as a part of the area that is covered."""
POND_DEPTH = 0.1
"""By default, a pond matters if it would cover the largest element so many metres deep."""
NEGLIGIBLE_POND = 0.002
"""The part of the measured ponds' water below which one of them does not lower that default."""
BYTES_PER_CELL = 40

# The kind of line that each threshold prunes, and the ridges' measure.
_PRUNINGS = {
    "min_area": ("thalweg", None),
    "min_dispersal_area": ("ridge", "dispersal"),
    "min_junction_area": ("ridge", "junction"),
    "min_endorheic_area": ("ridge", "endorheic"),
}


def build_mesh(
    engine: Engine,
    name: str,
    thresholds: dict[str, float | None],
    spacing: float | None = None,
    max_size: float | None = None,
    max_elements: int | None = None,
    progress: Progress = silent,
    clip: VectorLike | None = None,
) -> Mesh:
    """`thresholds` has the keys of `_PRUNINGS`, and `min_pond_volume`."""
    areas = dict(thresholds)
    min_volume = areas.pop("min_pond_volume", None)
    if min_volume is not None and not as_number(min_volume, "min_pond_volume") >= 0:
        raise InputError(f"--min-pond-volume must be a volume in m³, not {min_volume}.")
    has_ridge_option = any(
        area is not None and _PRUNINGS[option][0] == "ridge" for option, area in areas.items()
    )
    with open_reader(engine, name) as reader:
        connection, info = reader.connection, reader.terrain
        limit = MAX_ELEMENTS if max_elements is None else max_elements
        progress("reading")
        cut = Cut.of(reader, clip)
        grid = cut.read_grid(reader, BYTES_PER_CELL)
        sizes = Sizes.suited_to(grid.area, grid.cell_count, spacing, max_size, limit)
        sizes.check(grid.area, 0)
        chosen, ponds = _with_defaults(areas, info, grid.area), None
        if clip is None:
            [outline] = outlines(connection, [info.id])
            lines, length = _pruned_lines(connection, name, chosen)
            sizes.check(grid.area, length)
            if "depressions" in info.layers:
                ponds = [Pond(*pond) for pond in stored_ponds(connection, info, MEASURED)]
        else:
            [outline] = cell_outline(grid).to_numpy()
            lines = _clipped_lines(reader, chosen, grid, outline)

    progress("ponds")
    # Culverts are left out: a mesh has none, and must keep the embankment above them.
    drainage = drain(grid, info.options.get("flow", "d8-ltd"))
    ponds = largest_ponds(grid, drainage) if ponds is None else ponds
    if min_volume is None:
        min_volume = math.inf if has_ridge_option else _default_pond_volume(ponds, sizes)
    crests = pond_crests(grid, drainage, float(min_volume), sizes)
    del drainage
    if min_volume != math.inf:
        chosen["min_pond_volume"] = float(min_volume)

    mesh = partition(grid, outline, lines, sizes, progress, crests)
    progress("water held")
    held = held_ponds(ponds, mesh.elements, Ground(grid, outline))
    return replace(
        mesh,
        thresholds=chosen,
        ponds=held,
        _inputs=[*StoredInputs(engine), *cut.files] if cut.files else StoredInputs(engine),
        _terrain=info,
        _clipped_cells=None if clip is None else grid.cell_count,
        _clip_notes=cut.notes,
    )


def _default_pond_volume(ponds: list[Pond], sizes: Sizes) -> float:
    """Low enough for the measured ponds, and rounded down to two digits."""
    volume = POND_DEPTH * sizes.max_size * sizes.max_size
    if ponds:
        negligible = NEGLIGIBLE_POND * sum(pond.volume for pond in ponds)
        volume = min(volume, max(0.999 * ponds[-1].volume, negligible))
    return float(Context(2, ROUND_DOWN).create_decimal(f"{volume:.12g}"))


def _with_defaults(
    given: dict[str, float | None], info: TerrainInfo, covered: float
) -> dict[str, float]:
    """A layer that is stored and has no threshold gets one. An infinite one keeps nothing."""
    chosen = {option: area for option, area in given.items() if area is not None}
    kinds = {_PRUNINGS[option][0] for option in chosen}
    for option in ("min_area", "min_dispersal_area"):
        kind = _PRUNINGS[option][0]
        if kind not in kinds and f"{kind}s" in info.layers:
            chosen[option] = max(float(f"{DEFAULT_SHARE * covered:.2g}"), info.min_area)
    return {option: float(area) for option, area in chosen.items() if area != math.inf}


def _pruned_lines(
    connection: Connection, name: str, thresholds: dict[str, float]
) -> tuple[dict[str, list[Array]], float]:
    """The lines of each pruning by kind, and their metres. Ridges, which hold water, go first."""
    lines: dict[str, list[Array]] = {"ridge": [], "thalweg": []}
    length = 0.0
    for option, area in thresholds.items():
        kind, measure = _PRUNINGS[option]
        found, metres = pruned_lines(connection, name, area, measure)
        lines[kind].append(found)
        length += metres
    return lines, length


def _clipped_lines(
    reader: Reader, thresholds: dict[str, float], grid: Grid, outline: shapely.MultiPolygon
) -> dict[str, list[Array]]:
    """As `_pruned_lines`. They end short of the outline, as those of a whole terrain do."""
    lines: dict[str, list[Array]] = {"ridge": [], "thalweg": []}
    t = grid.transform
    inner = outline.buffer(-min(math.hypot(t.a, t.d), math.hypot(t.b, t.e)) / 4, join_style="mitre")
    shapely.prepare(inner)
    for option, area in thresholds.items():
        kind, measure = _PRUNINGS[option]
        links = pruned_links(reader, area, measure, outline.bounds)
        is_cut = ~shapely.contains(inner, links)
        links[is_cut] = shapely.intersection(links[is_cut], inner)
        parts = shapely.get_parts(links)
        lines[kind].append(parts[shapely.length(parts) > 0])
    return lines


def store_mesh(engine: Engine, terrain: TerrainInfo, mesh: Mesh) -> None:
    """Replace the terrain's `mesh_element` and `mesh_breakline` layers."""
    part = {"clipped_cells": mesh._clipped_cells} if mesh._clipped_cells else {}
    store_layer(engine, terrain, "mesh", _tables(mesh), mesh.options | part)


def _tables(mesh: Mesh) -> TableStream:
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
