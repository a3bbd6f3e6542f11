"""How well a grid's basin overlaps a reference polygon (Orlandini and Moretti 2009, section 3).

Geometry here is in framed cell coordinates: x is the column, y the row, and centres are whole.
"""

import math
from dataclasses import dataclass

import numpy as np
import shapely
from affine import Affine
from rasterio.features import geometry_mask
from shapely.affinity import affine_transform
from shapely.geometry.base import BaseGeometry

from topostore.errors import InputError
from topostore.grid import Grid
from topostore.kernels.compiled import Array
from topostore.kernels.lattice import COL_STEP, CULVERT, NONE, OUTLET, ROW_STEP
from topostore.rasters.flow import FlowField
from topostore.rasters.resolution import resolution_notes
from topostore.spelling import spells_notes
from topostore.vectors import VectorLike, read_features

_CENTRED = Affine.translation(-0.5, -0.5)
_ON_LINE = 1e-6  # cells


@spells_notes
@dataclass(frozen=True)
class OverlapErrors:
    """How a grid's basin differs from a known one, after Orlandini and Moretti (2009)."""

    missed: float
    """A1: m² in the reference only."""
    shared: float
    """A2: m² in both."""
    excess: float
    """A3: m² in the grid's basin only."""
    notes: tuple[str, ...] = ()

    @property
    def e1(self) -> float:
        """The difference in area, as a part of the reference's (equation 11)."""
        return abs(self.missed - self.excess) / (self.missed + self.shared)

    @property
    def e2(self) -> float:
        """The area that does not overlap, as a part of the reference's (equation 12)."""
        return (self.missed + self.excess) / (self.missed + self.shared)


def overlap_errors(
    field: FlowField, reference: VectorLike, outlet: VectorLike | None = None
) -> OverlapErrors:
    """Compare a reference basin with the grid's.

    Args:
        field: The result of `flow`.
        reference: Polygons, as a file, a GeoDataFrame, shapely geometries, WKT or vertices.
        outlet: What the grid's basin drains through: the cell at a point, or the line segment
            between two points. By default it is the cell whose basin matches the reference best.

    Returns:
        The `OverlapErrors`.
    """
    grid, notes = field.grid, list[str]()
    polygon = _in_cells(_reference(reference, grid, notes), grid)
    own = np.where(np.isnan(grid.z), 0, grid.cell_area[:, None])
    inside = _coverage(polygon, own.shape) * own
    area = float(inside.sum())
    if area == 0:
        raise InputError("The reference covers no data of the DEM. Check the CRS of both.")
    if (beyond := 1 - inside.sum(axis=1) @ (1 / grid.cell_area) / polygon.area) > 0.05:
        notes.append(f"About {beyond:.0%} of the reference is off the data, and is left out.")

    ends = None if outlet is None else _outlet_in_cells(outlet, grid, notes)
    if ends is not None and len(ends) == 2:
        both_ways = (_across(field, polygon, own, inside, *line) for line in (ends, ends[::-1]))
        drained, shared = max(both_ways)
    else:
        totals = field.routes.accumulate(own), field.routes.accumulate(inside)
        cell = _best_cell(*totals) if ends is None else _cell_at(ends[0], grid)
        drained, shared = (float(total[cell]) for total in totals)
    notes += resolution_notes(area, math.sqrt(grid.unit_area), "The reference basin")
    return OverlapErrors(max(area - shared, 0), shared, max(drained - shared, 0), tuple(notes))


def _reference(reference: VectorLike, grid: Grid, notes: list[str]) -> BaseGeometry:
    features = read_features(reference, grid.crs, kind="polygon")
    notes.extend(features.notes)
    polygon = shapely.union_all(shapely.make_valid(features.geometries, method="structure"))
    if polygon.area == 0:
        raise InputError("The reference has no area. Give a polygon.")
    return polygon


def _in_cells(geometry: BaseGeometry, grid: Grid) -> BaseGeometry:
    return affine_transform(geometry, (~(grid.transform @ _CENTRED)).to_shapely())


def _outlet_in_cells(outlet: VectorLike, grid: Grid, notes: list[str]) -> Array:
    try:
        points = np.array(outlet, float).ravel()
    except (TypeError, ValueError):
        features = read_features(outlet, grid.crs)
        notes.extend(features.notes)
        points = shapely.get_coordinates(features.geometries).ravel()
    if len(points) not in (2, 4) or not np.isfinite(points).all():
        raise InputError("The outlet is a point, X,Y, or a line segment, X1,Y1,X2,Y2.")
    ends = shapely.get_coordinates(_in_cells(shapely.multipoints(points.reshape(-1, 2)), grid))
    if len(ends) == 2 and (ends[0] == ends[1]).all():
        raise InputError("The two ends of the outlet are the same. Give one point, or two apart.")
    return ends


def _cell_at(point: Array, grid: Grid) -> tuple[int, int]:
    col, row = np.clip(np.floor(point + 0.5), 0, np.array(grid.z.shape[::-1]) - 1).astype(int)
    if np.isnan(grid.z[row, col]):
        raise InputError("The outlet is off the data. Give it in the DEM's CRS, x before y.")
    return row, col


def _best_cell(drained: Array, shared: Array) -> tuple[int, int]:
    """E2 falls as 2·A2 − (A2 + A3) rises."""
    best = np.argmax(np.where(shared > 0, 2 * shared - drained, -np.inf))
    return divmod(int(best), shared.shape[1])


def _squares(rows: Array | int, cols: Array) -> Array:
    return shapely.box(cols - 0.5, rows - 0.5, cols + 0.5, rows + 0.5)


def _coverage(polygon: BaseGeometry, shape: tuple[int, ...]) -> Array:
    """The exact part of each cell that lies in the polygon: its degree of belonging."""
    coverage = geometry_mask([polygon], shape, _CENTRED, invert=True).astype(float)
    cut = geometry_mask([polygon.boundary], shape, _CENTRED, all_touched=True, invert=True)
    for row in np.flatnonzero(cut.any(axis=1)).tolist():
        strip = polygon & shapely.box(-1, row - 0.5, shape[1], row + 0.5)
        cols = np.flatnonzero(cut[row])
        coverage[row, cols] = shapely.area(shapely.intersection(strip, _squares(row, cols)))
    return coverage


def _across(
    field: FlowField, polygon: BaseGeometry, own: Array, inside: Array, start: Array, end: Array
) -> tuple[float, float]:
    """The area that crosses a segment from one side, and the part of it that is in the polygon.

    As in the paper's Figure 3, a cell that the segment halves gives its upstream part, and a path
    through either end does not count.
    """
    segment = _Segment(start, end)
    rows, cols = segment.cells_nearby(own.shape)
    squares = _squares(rows, cols)
    upstream = shapely.intersection(squares, segment.upstream_side())
    part = shapely.area(upstream)
    is_cut = (part > _ON_LINE) & (part < 1 - _ON_LINE)
    is_cut &= shapely.length(shapely.intersection(squares, segment.line)) > _ON_LINE
    is_cut &= ~shapely.intersects(shapely.buffer(squares, -_ON_LINE), segment.line.boundary)
    in_both = shapely.area(shapely.intersection(upstream, polygon))
    crossing = _crossing_shares(field, segment, rows, cols)

    totals = []
    for amount, of_cut_cell in ((own.copy(), part), (inside.copy(), in_both)):
        amount[rows[is_cut], cols[is_cut]] = 0
        passing = field.routes.accumulate(amount)[rows, cols] @ crossing
        totals.append(float(passing + (own[rows, cols] * of_cut_cell)[is_cut].sum()))
    return totals[0], totals[1]


def _crossing_shares(field: FlowField, segment: "_Segment", rows: Array, cols: Array) -> Array:
    """The part of each cell's flow that crosses the segment; negative if it crosses back."""
    routes = field.routes
    main, share = routes.direction[rows, cols], routes.share[rows, cols].astype(float)
    second = routes.second_direction(np.ravel_multi_index((rows, cols), routes.share.shape))
    along, off = segment.place(cols, rows)
    # Water that leaves the data beside the segment has no further step to cross it with.
    crossing = 1.0 * ((main == OUTLET) & (off > 0) & (off < 0.75) & segment.spans(along))
    for way, part in ((main, 1 - share), (second, share)):
        flows = (way != NONE) & (way < CULVERT)
        to_along, to_off = segment.place(cols + COL_STEP[way % 8], rows + ROW_STEP[way % 8])
        sign = flows * (1.0 * (off > 0) - (to_off > 0))
        reach = np.divide(off, off - to_off, out=np.zeros(len(off)), where=sign != 0)
        crossing += sign * part * segment.spans(along + reach * (to_along - along))
    return crossing


class _Segment:
    def __init__(self, start: Array, end: Array) -> None:
        self.start, self.end = start, end
        self.line = shapely.LineString([start, end])
        self.tangent = (end - start) / self.line.length
        self.normal = np.array([-self.tangent[1], self.tangent[0]])

    def place(self, x: Array, y: Array) -> tuple[Array, Array]:
        """Distances along the segment and off it. Upstream is positive."""
        relative = np.column_stack((x, y)) - self.start
        off = relative @ self.normal
        return relative @ self.tangent, np.where(abs(off) < _ON_LINE, 0, off)

    def spans(self, along: Array) -> Array:
        return (along > _ON_LINE) & (along < self.line.length - _ON_LINE)

    def upstream_side(self) -> BaseGeometry:
        """A half-plane, as far as the cells nearby can tell."""
        start, end, up = self.start - 4 * self.tangent, self.end + 4 * self.tangent, 4 * self.normal
        return shapely.Polygon([start, end, end + up, start + up])

    def cells_nearby(self, shape: tuple[int, ...]) -> tuple[Array, Array]:
        near = geometry_mask([self.line.buffer(2)], shape, _CENTRED, invert=True)
        if not near.any():
            raise InputError("The outlet is off the data. Give it in the DEM's CRS, x before y.")
        rows, cols = np.nonzero(near)
        return rows, cols
