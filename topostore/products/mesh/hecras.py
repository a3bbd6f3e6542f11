"""A mesh in the forms that HEC-RAS imports.

HEC-RAS builds a 2D flow area's cells itself, as the Voronoi cells of its computation points
within its perimeter. Given ours, it has the same elements.
"""

import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import shapely
from pyproj import CRS

from topostore.crs import is_angular
from topostore.errors import InputError
from topostore.files import FilePath, Inputs, check_targets, written_whole
from topostore.kernels.compiled import Array
from topostore.products.mesh.layout import MeshLayout
from topostore.tables.rows import Rows
from topostore.vectors.writer import write_layer

FIELD_WIDTH = 16
SHAPEFILES = ("perimeters", "breaklines", "points")
FILES = ("mesh.g01", "points.txt", *(f"{stem}.shp" for stem in SHAPEFILES))


class FlowArea(NamedTuple):
    name: str
    perimeter: shapely.Polygon
    points: Array


def check_hec_ras_target(folder: FilePath, crs: CRS | None, spare: Inputs) -> None:
    path = Path(folder)
    if is_angular(crs):
        raise InputError(
            "HEC-RAS needs a projected CRS, and this terrain is in degrees. "
            "Reproject the DEM with gdalwarp, and load it again."
        )
    if path.is_dir():
        check_targets(*(path / name for name in FILES), spare=spare)
    elif path.exists():
        raise InputError(f"Cannot write into {path}: it is a file. Give --hec-ras a folder.")
    else:
        check_targets(path, spare=spare)


def write_hec_ras(mesh: MeshLayout, folder: FilePath, spare: Inputs) -> None:
    folder = Path(folder)
    check_hec_ras_target(folder, mesh.crs, spare)
    areas = _flow_areas(mesh)
    is_inner = mesh.breaklines.kind != "outline"
    lines = mesh.breaklines.geom[is_inner]
    names = [f"{mesh.breaklines.kind[i]} {i + 1}" for i in np.flatnonzero(is_inner)]
    points = np.vstack([area.points for area in areas])
    area_names = [area.name for area in areas]
    layers = (
        (np.array([area.perimeter for area in areas]), area_names),
        (lines, names),
        (shapely.points(points), np.repeat(area_names, [len(area.points) for area in areas])),
    )
    try:
        folder.mkdir(exist_ok=True)
    except OSError as error:
        raise InputError(f"Cannot write {folder}: {error.strerror}.") from error
    with written_whole(folder / FILES[0], spare=spare, also=FILES[1:]) as scratch:
        with scratch.open("w", encoding="ascii", newline="\r\n") as file:
            file.writelines(f"{row}\n" for row in _geometry_file(mesh, areas, names, lines))
        np.savetxt(scratch.with_name("points.txt"), points, "%.6f", "\t", "\r\n")
        for stem, (geometries, labels) in zip(SHAPEFILES, layers, strict=True):
            if len(geometries):
                rows = Rows({"Name": np.array(labels, object), "geom": geometries}, mesh.crs)
                write_layer(scratch.with_name(f"{stem}.shp"), rows, stem)


def _flow_areas(mesh: MeshLayout) -> list[FlowArea]:
    """One for each island, the largest first, without holes and the steps of the grid."""
    shores = shapely.get_exterior_ring(shapely.get_parts(mesh.outline))
    islands = shapely.get_parts(shapely.union_all(shapely.polygons(shores)))
    islands = islands[np.argsort(-shapely.area(islands), kind="stable")]
    rings = shapely.get_exterior_ring(islands)
    perimeters = shapely.simplify(shapely.polygons(rings), mesh.cell_size / 2)
    points = np.column_stack((mesh.elements.x, mesh.elements.y))
    tree = shapely.STRtree(shapely.points(points))
    areas = []
    for number, perimeter in enumerate(perimeters, 1):
        inside = points[np.sort(tree.query(perimeter, "contains"))]
        if not len(inside):
            inside = shapely.get_coordinates(perimeter.point_on_surface())
        areas.append(FlowArea(f"Area {number}", perimeter, inside))
    return areas


def _geometry_file(
    mesh: MeshLayout, areas: list[FlowArea], names: list[str], lines: Array
) -> Iterator[str]:
    left, bottom, right, top = mesh.outline.bounds
    size = mesh.sizes.max_size / (mesh.crs.axis_info[0].unit_conversion_factor if mesh.crs else 1)
    yield "Geom Title=topostore mesh"
    yield "Program Version=6.00"
    yield f"Viewing Rectangle= {left:.3f} , {right:.3f} , {top:.3f} , {bottom:.3f} "
    for name, perimeter, points in areas:
        ring, label = shapely.get_coordinates(perimeter), perimeter.point_on_surface()
        yield ""
        yield f"Storage Area={name:<{FIELD_WIDTH}},{label.x:.3f},{label.y:.3f}"
        yield f"Storage Area Surface Line= {len(ring)} "
        yield from _coordinate_rows(ring, 1)
        yield "Storage Area Type= 1 "
        yield "Storage Area Area="
        yield "Storage Area Min Elev="
        yield "Storage Area Is2D=-1"
        yield f"Storage Area Point Generation Data=,,{size:g},{size:g}"
        yield f"Storage Area 2D Points= {len(points)} "
        yield from _coordinate_rows(points, 2)
        yield f"Storage Area 2D PointsPerimeterTime={time.strftime('%d%b%Y %H:%M:%S')}"
    yield ""
    for name, line in zip(names, lines, strict=True):
        vertices = shapely.get_coordinates(line)
        yield f"BreakLine Name={name}"
        yield "BreakLine CellSize Min="
        yield "BreakLine CellSize Max="
        yield "BreakLine Near Repeats=0"
        yield "BreakLine Protection Radius=0"
        yield f"BreakLine Polyline= {len(vertices)} "
        yield from _coordinate_rows(vertices, 2)


def _coordinate_rows(points: Array, per_row: int) -> Iterator[str]:
    """Numbers in fields of fixed width, with nothing between them."""
    fields = [f"{value:{FIELD_WIDTH}.6f}"[:FIELD_WIDTH] for value in points.ravel().tolist()]
    for start in range(0, len(fields), 2 * per_row):
        yield "".join(fields[start : start + 2 * per_row])
