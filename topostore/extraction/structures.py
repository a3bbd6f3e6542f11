"""Culverts and sinks: from the user's geometries to cells of the grid."""

from typing import NamedTuple

import numpy as np
import shapely

from topostore.errors import InputError
from topostore.extraction.drainage import Drainage
from topostore.extraction.embankments import ways_through
from topostore.extraction.geometry import cell_centres, place_text
from topostore.grid.model import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.flow import Flow
from topostore.kernels.lattice import CULVERT, NONE
from topostore.kernels.saddles import OUTSIDE
from topostore.tables.columns import Geometries, Table, row_ids
from topostore.vectors import VectorLike, read_features, read_points
from topostore.vectors.features import Features, reprojected

CULVERT_REACH_METRES = 4.0
_MOST_CELLS_REACHED = 40
_LISTED = 8


class Culverts(NamedTuple):
    cells: Array
    """The distinct pairs that they join."""
    lines: Array
    """Each one's place in its file, from 1; 0 where that is not known."""


class Sinks(NamedTuple):
    cells: Array
    lines: Array


def place_culverts(grid: Grid, culverts: VectorLike | None, notes: list[str]) -> Culverts:
    """Without `culverts`, those of the stored terrain that the grid came from."""
    if culverts is None:
        xy, lines = grid.guides.culverts, grid.guides.culvert_lines
    else:
        xy, lines = _culvert_ends(grid, culverts, notes)
    ends = grid.cells_at(xy)
    is_on_data = (ends != NONE).all(axis=1)
    is_long = ends[:, 0] != ends[:, 1]
    notes += listed("Culverts with an end off the data are left out", ~is_on_data, lines)
    notes += listed("Culverts within one cell are left out", is_on_data & ~is_long, lines)
    ends, lines = ends[is_on_data & is_long], lines[is_on_data & is_long]
    if culverts is not None:
        ends = _off_the_bank(grid, _into_ditches(grid, ends))
    pairs, first = np.unique(np.sort(ends, axis=1), axis=0, return_index=True)
    return Culverts(pairs, lines[first])


def _culvert_ends(grid: Grid, culverts: VectorLike, notes: list[str]) -> tuple[Array, Array]:
    features = _lines_or_points(grid, culverts)
    notes += features.notes
    parts, owner = shapely.get_parts(shapely.line_merge(features.geometries), return_index=True)
    ends = [shapely.get_coordinates(shapely.get_point(parts, end)) for end in (0, -1)]
    xy, lines = np.stack(ends, axis=1), features.places[owner]
    is_point = shapely.get_dimensions(features.geometries) == 0
    if not is_point.any():
        return xy, lines
    points, owner = shapely.get_coordinates(features.geometries[is_point], return_index=True)
    cells, places = grid.cells_at(points), features.places[is_point][owner]
    notes += listed("Culverts at points off the data are left out", cells == NONE, places)
    ways, places = ways_through(grid, cells[cells != NONE]), places[cells != NONE]
    is_found = ways[:, 0] != NONE
    notes += listed("Culverts at points with no bank to pass are left out", ~is_found, places)
    found = cell_centres(grid, ways[is_found].ravel()).reshape(-1, 2, 2)
    return np.concatenate((xy, found)), np.append(lines, places[is_found])


def _lines_or_points(grid: Grid, culverts: VectorLike) -> Features:
    """Lines come first: in a file of several layers, and as the meaning of coordinate pairs."""
    try:
        return read_features(culverts, grid.crs, kind="line")
    except InputError as refusal:
        features = read_features(culverts, grid.crs)
        if (shapely.get_dimensions(features.geometries) == 2).any():
            raise refusal from None
        return features


def _into_ditches(grid: Grid, ends: Array) -> Array:
    """Move each end to the lowest cell near it: a mapped end often just misses its ditch."""
    row, col = np.divmod(ends, grid.z.shape[1])
    dx, dy = grid.unit_size
    length = np.hypot(np.diff(col) * dx, np.diff(row) * dy)
    reach = np.minimum(CULVERT_REACH_METRES, length / 3)
    rows, cols = (min(int(CULVERT_REACH_METRES / size), _MOST_CELLS_REACHED) for size in (dy, dx))
    down, across = np.mgrid[-rows : rows + 1, -cols : cols + 1].reshape(2, -1)
    distance = np.hypot(down * dy, across * dx)
    order = np.argsort(distance, kind="stable")
    places = row[..., None] + down[order], col[..., None] + across[order]
    near = np.ravel_multi_index(places, grid.z.shape, mode="clip")
    z = np.where(distance[order] <= reach[..., None], grid.z.take(near), np.nan)
    return np.take_along_axis(near, np.nanargmin(z, axis=2, keepdims=True), axis=2)[..., 0]


def _off_the_bank(grid: Grid, ends: Array) -> Array:
    """Coarse cells widen a bank. An end on its very top goes on by a cell, if that is lower."""
    if not len(ends):
        return ends
    to_cells = np.array([grid.z.shape[1], 1])
    start, end = np.stack(np.divmod(ends.T, grid.z.shape[1]), axis=-1)
    steps = np.abs(end - start).max(axis=1)
    heading, firsts = (end - start) / steps[:, None], np.cumsum(steps + 1) - steps - 1
    line = np.repeat(np.arange(len(ends)), steps + 1)
    along = start[line] + heading[line] * (np.arange(len(line)) - firsts[line])[:, None]
    crest = np.fmax.reduceat(grid.z.take(np.rint(along).astype(int) @ to_cells), firsts)[:, None]
    beyond = ends + np.outer(np.rint(heading).astype(int) @ to_cells, [-1, 1])
    return np.where((grid.z.take(ends) == crest) & (grid.z.take(beyond) < crest), beyond, ends)


def place_sinks(grid: Grid, sinks: VectorLike | None, notes: list[str]) -> Sinks:
    """Without `sinks`, those of the stored terrain that the grid came from."""
    xy, lines = grid.guides.sinks, np.zeros(len(grid.guides.sinks), np.int64)
    if sinks is not None:
        found = read_points(sinks)
        notes += found.notes
        notes += [f"The sink on line {p.line} is left out. {p.message}" for p in found.problems]
        points = shapely.points(np.reshape([(p.x, p.y) for p in found.points], (-1, 2)))
        if found.crs and grid.crs:
            points = reprojected(points, found.crs, grid.crs, "the sinks")
        xy, lines = shapely.get_coordinates(points), np.array([p.line for p in found.points])
    cells = grid.cells_at(xy)
    notes += listed("Sinks off the data are left out", np.asarray(cells == NONE), lines)
    return Sinks(cells[cells != NONE], lines[cells != NONE])


def culvert_notes(flow: Flow, culverts: Culverts) -> list[str]:
    is_idle = ~_carrying(flow, culverts.cells).any(axis=1)
    what = "Culverts that carry no flow, since the water has a lower way"
    return listed(what, np.asarray(is_idle), culverts.lines)


def sink_notes(grid: Grid, drainage: Drainage, sinks: Sinks) -> list[str]:
    basin = drainage.basin.take(sinks.cells)
    notes = listed("Sinks that drain to no pit are left out", basin == OUTSIDE, sinks.lines)
    marks, pits = sinks.cells[basin != OUTSIDE], drainage.depressions.pits[basin[basin != OUTSIDE]]
    down, across = np.subtract(*(np.divmod(cells, grid.z.shape[1]) for cells in (marks, pits)))
    distance = np.hypot(down * grid.unit_size[1], across * grid.unit_size[0])
    far = np.flatnonzero(np.maximum(abs(down), abs(across)) > 1)
    far = far[np.argsort(-distance[far], stable=True)]
    notes += [
        f"The sink at {place_text(grid, marks[at])} acts {distance[at]:,.0f} m away, at the pit "
        f"{place_text(grid, pits[at])} to which it drains."
        for at in far[:_LISTED]
    ]
    if len(far) > _LISTED:
        notes.append(f"Sinks that act away from their points, but nearer: {len(far) - _LISTED:,}.")
    return notes


def culvert_table(grid: Grid, flow: Flow, culverts: Culverts, accumulated: Array) -> Table:
    """Each runs with its flow, or else downhill. `accumulated` is in row weights."""
    pairs = culverts.cells
    carries, z = _carrying(flow, pairs), grid.z.take(pairs)
    is_used = carries.any(axis=1)
    is_backward = np.where(is_used, carries[:, 1], z[:, 0] < z[:, 1])
    ends = np.where(is_backward[:, None], pairs[:, ::-1], pairs)
    row, col = np.divmod(ends, grid.z.shape[1])
    offsets = np.arange(0, ends.size + 1, 2)
    return {
        "id": row_ids(len(ends)),
        "from_row": row[:, 0] - 1,
        "from_column": col[:, 0] - 1,
        "to_row": row[:, 1] - 1,
        "to_column": col[:, 1] - 1,
        "carries_flow": is_used,
        "geom": Geometries("LineString", cell_centres(grid, ends.ravel()), (offsets,)),
        "drainage_area": accumulated.take(ends[:, 0]) * is_used * grid.unit_area,
        "line": np.ma.masked_equal(culverts.lines, 0),
    }


def _carrying(flow: Flow, pairs: Array) -> Array:
    """For both ends of each culvert, whether it drains to the other."""
    is_inlet = flow.direction.take(pairs) == CULVERT
    return is_inlet & (flow.receivers(pairs.ravel()).reshape(-1, 2) == pairs[:, ::-1])


def listed(what: str, chosen: Array, lines: Array) -> list[str]:
    """A note that counts the chosen ones and gives their places in the file, if there are any."""
    if not chosen.any():
        return []
    known = np.setdiff1d(lines[chosen], 0)
    places = ", ".join(map(str, known[:_LISTED])) + ", …" * (len(known) > _LISTED)
    where = f" (line{'s' * (len(known) > 1)} {places})" if places else ""
    return [f"{what}: {np.count_nonzero(chosen):,} of {len(chosen):,}{where}."]
