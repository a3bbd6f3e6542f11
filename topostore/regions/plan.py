"""From a file of polygons to the units of a region, each with its cells and its memory."""

import hashlib
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import shapely
from shapely.geometry.base import BaseGeometry

from topostore.errors import InputError
from topostore.extraction.memory import USUAL, bytes_per_cell
from topostore.files import FilePath
from topostore.grid.cell_sizes import cell_sizes
from topostore.grid.clip import clip_area, clip_window
from topostore.grid.layout import Layout
from topostore.options import ExtractOptions
from topostore.vectors import read_features

_FLOAT64_EXTRA_BYTES = 4
_SLIVER_SHARE = 0.01  # of the largest unit beside it


@dataclass(frozen=True)
class Unit:
    value: str
    polygon: BaseGeometry
    """In the DEM's CRS, cut to its extent; empty if it misses the DEM."""

    @property
    def digest(self) -> str:
        return hashlib.sha256(self.polygon.normalize().wkb).hexdigest()[:16]

    def window_cells(self, layout: Layout) -> int:
        rows, columns = clip_window(self.polygon, layout)
        return int((rows.stop - rows.start + 2) * (columns.stop - columns.start + 2))

    def memory(self, layout: Layout, rate: float) -> float:
        """Bytes, at `rate` a cell. All of the window counts, since the grids are rectangles."""
        is_wide = any(placed.tile.dtype.itemsize > 4 for placed in layout.tiles)
        return self.window_cells(layout) * (rate + is_wide * _FLOAT64_EXTRA_BYTES)


def usual_bytes_per_cell(layout: Layout, options: ExtractOptions) -> float:
    """Only a worker sees how rough its unit is."""
    *_, cell_area = cell_sizes(layout.transform, layout.crs, layout.shape, [])
    return bytes_per_cell(options, USUAL, float(cell_area.max()))


def read_units(
    path: FilePath,
    field: str,
    layout: Layout,
    clip: FilePath | BaseGeometry | None,
    notes: list[str],
) -> list[Unit]:
    """One unit for each value of `field`, from all the polygons that have it."""
    features = read_features(path, layout.crs, [field], kind="polygon")
    notes += features.notes
    shapes = defaultdict(list)
    for value, shape in zip(features.attributes[field], features.geometries, strict=True):
        shapes[_as_text(value)].append(shape)
    if "" in shapes:
        raise InputError(
            f"The field {field!r} is empty in {len(shapes['']):,} of {len(features):,} polygons. "
            "Fill it in, or give another --unit-field."
        )
    if shared := sum(len(group) > 1 for group in shapes.values()):
        notes.append(f"Polygons with the same {field} make one unit; such units: {shared:,}.")

    within = None if clip is None else clip_area(clip, layout, notes)
    units = [Unit(value, _on_dem(group, layout, within)) for value, group in sorted(shapes.items())]
    if all(unit.polygon.is_empty for unit in units):
        # Its error gives both extents.
        clip_area(shapely.GeometryCollection(list(features.geometries)).envelope, layout, notes)
        raise InputError("No unit lies on the DEM. Check the CRS of both, and any --clip.")
    return _without_slivers(units, abs(layout.transform.determinant), notes)


def _without_slivers(units: list[Unit], cell_area: float, notes: list[str]) -> list[Unit]:
    """A gap between units is an outlet, which would swallow a river that crosses it."""
    shapes = np.array([unit.polygon for unit in units], object)
    tree, areas = shapely.STRtree(shapes), shapely.area(shapes)
    parts = shapely.get_parts(shapely.union_all(shapes))
    gaps = [shapely.Polygon(ring) for part in parts for ring in part.interiors]
    slivers, wide = defaultdict(list), 0
    for gap in (gap for gap in gaps if gap.area > 1e-4 * cell_area):
        beside = tree.query(gap, "dwithin", 1e-6 * cell_area**0.5)
        if len(beside) < 2:
            continue
        if gap.area < _SLIVER_SHARE * areas[beside].max():
            slivers[beside.min()].append(gap)
        else:
            wide += 1
    if slivers:
        count = sum(map(len, slivers.values()))
        notes.append(f"Slivers between polygons were given to a unit beside them: {count:,}.")
    if wide:
        notes.append(f"Gaps between units take the water that reaches them: {wide:,}.")
    return [
        Unit(unit.value, shapely.union_all([unit.polygon, *slivers[at]])) if at in slivers else unit
        for at, unit in enumerate(units)
    ]


def without_overlaps(
    units: list[Unit], taken: Iterable[BaseGeometry], layout: Layout, notes: list[str]
) -> list[Unit]:
    """Give each place to the smallest unit that holds it, unless it is `taken` already."""
    ordered = sorted(units, key=lambda unit: (unit.polygon.area, unit.value))
    shapes = np.array([*taken, *(unit.polygon for unit in ordered)], object)
    tree, cut, parted = shapely.STRtree(shapes), 0, []
    for index, unit in enumerate(ordered, len(shapes) - len(ordered)):
        polygon, near = unit.polygon, tree.query(unit.polygon)
        rivals = shapes[near[near < index]]
        rivals = rivals[shapely.relate_pattern(polygon, rivals, "2********")]
        if len(rivals):
            polygon = polygon - shapely.union_all(rivals)
            cut += unit.polygon.area - polygon.area >= abs(layout.transform.determinant)
        parted.append(Unit(unit.value, polygon))
    if cut:
        notes.append(
            f"Units that overlap a smaller or a stored one leave the shared cells to it: {cut:,}."
        )
    return parted


def _on_dem(
    shapes: list[BaseGeometry], layout: Layout, within: BaseGeometry | None
) -> BaseGeometry:
    valid = shapely.make_valid(shapes, method="structure", keep_collapsed=False)
    try:
        area = clip_area(shapely.union_all(valid), layout, [])
        return area if within is None else clip_area(area & within, layout, [])
    except InputError:
        return shapely.Polygon()


def _as_text(value: Any) -> str:
    """Shapefiles keep long codes as reals."""
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    return "" if value is None else str(value).strip()
