"""Mapped lines: from the user's geometries to steps between cells."""

from typing import NamedTuple

import numpy as np
import shapely

from topostore.crs import is_angular
from topostore.errors import InputError
from topostore.extraction.structures import listed
from topostore.grid.model import Grid, MappedLines
from topostore.kernels.compiled import Array
from topostore.tables.columns import Geometries, Table, row_ids
from topostore.vectors import VectorLike, read_features
from topostore.vectors.features import Features


class Traced(NamedTuple):
    lines: MappedLines
    """Those that touch the data."""
    steps: Array
    """Pairs of cells that are neighbours or the same. Some may have no data."""


def trace_lines(grid: Grid, given: VectorLike | None, what: str, notes: list[str]) -> Traced:
    """`what` is rivers or walls. Without `given`, those of the terrain that the grid came from."""
    lines: MappedLines = getattr(grid.guides, what)
    if given is not None:
        features = _read(grid, given, may_be_polygons=what == "walls")
        notes += features.notes
        parts, owner = shapely.get_parts(features.geometries, return_index=True)
        lines = MappedLines(parts, features.places[owner])
    if not len(lines.places):
        return Traced(MappedLines(), np.empty((0, 2), np.int64))
    if is_angular(grid.crs):
        lines = lines._replace(geometries=_near_longitudes(grid, lines.geometries))
    steps, owner = _steps(grid, lines.geometries)
    is_used = np.zeros(len(lines.places), bool)
    is_used[owner[~np.isnan(grid.z.take(steps)).all(axis=1)]] = True
    if given is not None and not is_used.any():
        raise InputError(
            f"None of the {what} in {features.name} lies on the data. "
            f"Check their CRS and the DEM's, or leave out --{what}."
        )
    places = np.unique(lines.places)
    is_off = ~np.isin(places, lines.places[is_used])
    notes += listed(f"{what.capitalize()} off the data are left out", is_off, places)
    kept = MappedLines(lines.geometries[is_used], lines.places[is_used])
    return Traced(kept, steps[is_used[owner]])


def line_table(lines: MappedLines) -> Table:
    offsets = np.append(0, np.cumsum(shapely.get_num_coordinates(lines.geometries), dtype=np.int64))
    return {
        "id": row_ids(len(lines.places)),
        "line": lines.places,
        "geom": Geometries("LineString", shapely.get_coordinates(lines.geometries), (offsets,)),
    }


def spread(counts: Array) -> tuple[Array, Array]:
    """Each index as often as its count, and beside it the numbers from 0 to below that count."""
    owner = np.repeat(np.arange(len(counts)), counts)
    return owner, np.arange(len(owner)) - (np.cumsum(counts) - counts)[owner]


def _read(grid: Grid, given: VectorLike, *, may_be_polygons: bool) -> Features:
    try:
        return read_features(given, grid.crs, kind="line")
    except InputError as refusal:
        if not may_be_polygons:
            raise
        features = read_features(given, grid.crs)
        dimensions = shapely.get_dimensions(features.geometries)
        if (dimensions == 0).any():
            raise refusal from None
    features.geometries[dimensions == 2] = shapely.boundary(features.geometries[dimensions == 2])
    return features


def _near_longitudes(grid: Grid, geometries: Array) -> Array:
    middle, _ = grid.transform @ (grid.z.shape[1] / 2 - 1, grid.z.shape[0] / 2 - 1)
    return shapely.transform(geometries, lambda xy: xy - np.round((xy - middle) / 360) * [360, 0])


def _steps(grid: Grid, geometries: Array) -> tuple[Array, Array]:
    """The steps within the grid's frame, and the line of each."""
    xy, owner = shapely.get_coordinates(geometries, return_index=True)
    is_side = owner[1:] == owner[:-1]
    if is_angular(grid.crs):
        is_side &= np.abs(np.diff(xy[:, 0])) <= 180
    framed = np.column_stack((~grid.transform @ (xy[:, 0], xy[:, 1]))[::-1]) + 1
    size = np.array(grid.z.shape)
    start, end, is_inside = _clipped(framed[:-1][is_side], framed[1:][is_side], size)
    counts = np.abs(end - start).max(axis=1).astype(np.int64) + 1
    side, along = spread(counts)
    share = ((along[:, None] + [0, 1]) / counts[side, None])[..., None]
    # Written so that both ends, and a coordinate that does not change, are met exactly.
    places = np.where(
        share == 1, end[side, None], start[side, None] + share * (end - start)[side, None]
    )
    cells = np.floor(places).astype(np.int64).clip(0, size - 1) @ np.array([size[1], 1])
    return cells, owner[1:][is_side][is_inside][side]


def _clipped(start: Array, end: Array, size: Array) -> tuple[Array, Array, Array]:
    """The parts of segments between 0 and `size`, and which segments have one."""
    run = end - start
    with np.errstate(divide="ignore", invalid="ignore"):
        low, high = -start / run, (size - start) / run
    enters = np.fmin(low, high).max(axis=1, initial=0)[:, None]
    leaves = np.fmax(low, high).min(axis=1, initial=1)[:, None]
    is_inside = (enters <= leaves)[:, 0]
    start, end, run, enters, leaves = (a[is_inside] for a in (start, end, run, enters, leaves))
    return start + enters * run, np.where(leaves == 1, end, start + leaves * run), is_inside
