"""Points, such as gauges: a table, a workbook, any vector format, or Python's objects."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import shapely
from pyproj import CRS

from topostore.addresses import redact
from topostore.crs import parse_crs, same_crs
from topostore.errors import InputError
from topostore.vectors import workbooks
from topostore.vectors.layers import Layer, read_layer, split_layer
from topostore.vectors.objects import (
    VectorLike,
    as_layer,
    frame_columns,
    is_file,
    is_plain_frame,
    refusal,
    source_name,
)
from topostore.vectors.point_set import MAX_BYTES, MAX_POINTS, Point, Points, Problem, too_many
from topostore.vectors.point_tables import (
    find_table,
    no_coordinates,
    one_srid,
    place_of,
    table_points,
)
from topostore.vectors.table import Table, decode_lines, sheet_tables, text_tables

TABLES = {".csv", ".tsv", ".psv", ".txt", ".dat", ".rdb", ".xy", ".xyz", "", *workbooks.SUFFIXES}


def read_points(given: VectorLike, crs: Any = None, *, shapes: bool = False) -> Points:
    """Read points and their columns. A bad row becomes a problem and loses no other.

    Args:
        given: A file, a DataFrame, a GeoDataFrame or GeoSeries, shapely points, WKT or pairs.
        crs: What the coordinates are in, whatever `given` says. Nothing is reprojected.
        shapes: Whether lines and polygons are taken too.
    """
    name, crs = source_name(given), parse_crs(crs)
    if is_file(given):
        found = _from_file(given, crs, shapes)
    elif is_plain_frame(given):
        found = table_points(_frame_table(given), name, crs, [], shapes)
    else:
        found = _from_layer(_in_single_points(as_layer(given, "point")), name, crs, shapes)
        if found.problems and not found.points and not found.columns:
            raise InputError(f"{refusal(given, 'point')} {found.problems[0].message}")
    if not found.points and (found.problems or is_file(given)):
        first = [f"; line {bad.line}: {bad.message}" for bad in found.problems[:1]]
        raise InputError(f"There is no usable point in {name}{''.join(first) or '.'}")
    return found


def _from_file(given: Any, crs: CRS | None, shapes: bool) -> Points:
    try:
        path, sheet = split_layer(os.fspath(given))
    except InputError as error:
        if isinstance(given, str) and not Path(given).suffix:
            raise InputError(f"{error} {refusal(given, 'point')}") from None
        raise
    name, notes = redact(path), list[str]()
    if Path(path).suffix.lower() not in TABLES:
        layer = read_layer(given, "point", MAX_POINTS + 1)
        if len(layer) > MAX_POINTS:
            raise too_many(name)
        return _from_layer(layer, name, crs, shapes)
    content = _content(path, name)
    if workbooks.is_workbook(content):
        return table_points(_workbook_table(content, name, sheet, notes), name, crs, notes, shapes)
    if sheet is not None:
        raise InputError(f"{name} is text, which has no sheets. Leave out :{sheet}.")
    lines = decode_lines(content, notes)
    if sum(map(bool, lines)) > MAX_POINTS + 1:
        raise too_many(name)
    if (table := find_table(text_tables(lines), name, notes)) is None:
        raise no_coordinates(name, next((line for line in lines if line.strip()), ""))
    return table_points(table, name, crs, notes, shapes)


def _content(path: str, name: str) -> bytes:
    try:
        with Path(path).open("rb") as stream:
            if os.fstat(stream.fileno()).st_size > MAX_BYTES:
                raise too_many(name)
            return stream.read()
    except OSError as error:
        raise InputError(f"Cannot read {name}: {error.strerror}. Check the path.") from None


def _workbook_table(content: bytes, name: str, wanted: str | None, notes: list[str]) -> Table:
    sheets = workbooks.read_sheets(content, name, wanted)
    if any(len(cells) > MAX_POINTS + 1 for cells in sheets.values()):
        raise too_many(name)
    found = {title: find_table(sheet_tables(cells), name, notes) for title, cells in sheets.items()}
    tables = {title: table for title, table in found.items() if table}
    if len(tables) > 1:
        raise InputError(
            f"{name} has several sheets of points: {', '.join(tables)}. "
            f"Name one, as in {Path(name).name}:{next(iter(tables))}."
        )
    if not tables:
        starts = (
            ",".join(table.names) for cells in sheets.values() for table in sheet_tables(cells)
        )
        raise no_coordinates(name, next(starts, ""))
    return tables.popitem()[1]


def _frame_table(frame: Any) -> Table:
    columns = frame_columns(frame)
    names = ["x", "y"] if list(columns) == ["0", "1"] else list(columns)
    records = zip(*columns.values(), strict=True)
    rows = [["" if cell is None else cell for cell in record] for record in records]
    return Table(0, None, names, lambda: enumerate(rows, 1))


def _in_single_points(layer: Layer) -> Layer:
    """A MultiPoint that has no attributes stands for its points."""
    is_multiple = shapely.get_type_id(layer.geometries) == shapely.GeometryType.MULTIPOINT
    if layer.attributes or not is_multiple.any():
        return layer
    parts = (
        shapely.set_srid(shapely.get_parts(one), shapely.get_srid(one)) if is_split else [one]
        for one, is_split in zip(layer.geometries, is_multiple, strict=True)
    )
    return Layer(np.array([part for some in parts for part in some], object), {}, layer.crs)


def _from_layer(layer: Layer, name: str, crs: CRS | None, shapes: bool) -> Points:
    found = Points(list(layer.attributes), crs or layer.crs, notes=list(layer.notes))
    if crs and layer.crs and not same_crs(crs, layer.crs):
        found.notes.append(f"--crs replaces the CRS of {name}, {layer.crs.name}.")
    one_srid(layer.geometries, found)
    for at, geometry in enumerate(layer.geometries):
        attributes = {column: values[at] for column, values in layer.attributes.items()}
        try:
            x, y, shape = place_of(geometry, shapes)
            found.points.append(Point(at + 1, x, y, attributes, shape))
        except ValueError as error:
            found.problems.append(Problem(at + 1, f"The feature {error}.", attributes))
    return found
