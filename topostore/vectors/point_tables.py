"""Points from a table: which line is its header, which columns place a row, and how."""

import math
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from decimal import Decimal
from functools import partial
from itertools import islice
from numbers import Real
from typing import Any

import shapely
from pyproj import CRS

from topostore.errors import InputError
from topostore.numerals import UNKNOWN_MARK, decimal_mark, doubtful_mark
from topostore.text import COMMENT
from topostore.vectors.columns import (
    Axes,
    coordinate_columns,
    says_decimal,
)
from topostore.vectors.coordinates import parse_coordinate, parse_packed_angle
from topostore.vectors.objects import as_geometry, crs_of_srid, is_geometry
from topostore.vectors.point_set import Point, Points, Problem
from topostore.vectors.table import Row, Table, unique_names

Place = tuple[float, float, Any]
Locator = Callable[[list[Any]], Place]
"""A row's x and y, with its line or polygon if it has one; or a ValueError."""

# The USGS writes these as DDMMSS, and counts longitude westward.
_USGS_PACKED = ["long_va", "lat_va"]


def find_table(tables: Iterable[Table], name: str, notes: list[str]) -> Table | None:
    """The reading whose header names coordinates and stands above some; a title may name them."""
    readings = list(tables)
    named = [table for table in readings if coordinate_columns(table.names)]
    for table in named:
        for _, cells in islice(table.rows(), 1):
            if any(_are_coordinates(cells, x, y) for x, y, _ in coordinate_columns(table.names)):
                return table
    if named:
        return min(named, key=lambda table: (table.delimiter == " ", -len(table.names)))
    # Below the first geometry, a row that lacks one is no header.
    first = next((table.line for table in readings if any(map(is_geometry, table.names))), math.inf)
    if above := [one for one in readings if one.line < first and _stands_above_geometries(one)]:
        return max(above, key=lambda table: sum(map(bool, table.names)))
    for table in readings:
        is_pair = len(table.names) == 2 and _are_coordinates(table.names, 0, 1)
        if is_pair and table.line == readings[0].line:
            notes.append(f"{name} has no header, so its two columns are taken as x and y.")
            return table._replace(names=["x", "y"], rows=partial(_with_first_line, table))
    return None


def no_coordinates(name: str, start: str) -> InputError:
    return InputError(
        f"Cannot use {name}: it has no coordinate columns; it starts with {start[:80]!r}. "
        "Head them x and y, easting and northing, or lon and lat, or give a column of WKT."
    )


def table_points(
    table: Table, name: str, crs: CRS | None, notes: list[str], shapes: bool
) -> Points:
    names = unique_names(table.names)
    body = [(line, cells + [""] * (len(names) - len(cells))) for line, cells in table.rows()]
    # A separator at the end of each line makes no column.
    filled = {at for _, cells in body for at, cell in enumerate(cells) if cell != ""}
    kept = [at for at, given in enumerate(table.names) if given or at in filled]
    found = Points([names[at] for at in kept], crs, notes=notes)
    found.has_semicolons = table.delimiter == ";"
    axes = _choose_axes(table.names, crs, name)
    locate = (
        _by_axes(axes, names, body, found)
        if axes
        else _by_geometry(names, body, found, name, shapes)
    )
    for line, cells in body:
        attributes = {names[at]: None if cells[at] == "" else cells[at] for at in kept}
        try:
            if any(cells[len(names) :]):
                raise ValueError(
                    f"The row has {len(cells)} fields and the header {len(names)}; "
                    "put quotes round values that hold the separator"
                )
            x, y, shape = locate(cells)
            found.points.append(Point(line, x, y, attributes, shape))
        except ValueError as error:
            if not COMMENT.match(str(cells[0])):
                found.problems.append(Problem(line, f"{error}.", attributes))
    if axes and axes.in_degrees and crs is None and found.points:
        _take_as_degrees(found)
    return found


def one_srid(geometries: Iterable[Any], found: Points) -> None:
    """Let the geometries' SRID be the points' CRS, if nothing else has said what that is."""
    srids = set() if found.crs else {int(shapely.get_srid(one)) for one in geometries if one}
    if len(srids) > 1:
        raise InputError("The points have different SRIDs. Bring them into one.")
    if srids:
        found.srid = srids.pop()
        found.crs = crs_of_srid(found.srid, found.notes)


def place_of(geometry: Any, shapes: bool) -> Place:
    """The one point that a geometry is, or with `shapes` its line or polygon; else a ValueError."""
    places = shapely.get_coordinates(geometry).tolist()
    is_shape = shapes and bool(places) and shapely.get_dimensions(geometry) > 0
    if len(places) != 1 and not is_shape:
        raise ValueError(
            f"is a {geometry.geom_type}, not one point" if places else "has no geometry"
        )
    if not all(math.isfinite(number) for place in places for number in place):
        raise ValueError("has a coordinate that is not a finite number")
    return places[0][0], places[0][1], geometry if is_shape else None


def _stands_above_geometries(table: Table) -> bool:
    rows = (cells for _, cells in islice(table.rows(), 20) if not any(cells[len(table.names) :]))
    return any(is_geometry(cell) for cells in rows for cell in cells)


def _with_first_line(table: Table) -> Iterator[Row]:
    return iter([(table.line, table.names), *table.rows()])


def _are_coordinates(cells: list[Any], *columns: int) -> bool:
    try:
        for at in columns:
            _coordinate(cells[at], ".", None)
    except (ValueError, IndexError):
        return False
    return True


def _choose_axes(names: list[str], crs: CRS | None, name: str) -> Axes | None:
    pairs = coordinate_columns(names)
    wants_degrees = crs is None or crs.is_geographic
    pairs = [pair for pair in pairs if pair.in_degrees == wants_degrees] or pairs
    decimal = [pair for pair in pairs if all(says_decimal(names[at]) for at in pair[:2])]
    pairs = decimal or pairs
    if len(pairs) > 1:
        rivals = sorted({at for pair in pairs for at in pair[:2]})
        raise InputError(
            f"Several columns of {name} may be its coordinates: "
            f"{', '.join(names[at] for at in rivals)}. Rename the right two x and y, "
            "or lon and lat."
        )
    return pairs[0] if pairs else None


def _by_geometry(
    names: list[str], body: list[Row], found: Points, name: str, takes_shapes: bool
) -> Locator:
    columns = [at for at in range(len(names)) if any(is_geometry(row[at]) for _, row in body)]
    if len(columns) > 1:
        raise InputError(
            f"Several columns of {name} hold geometries: "
            f"{', '.join(names[at] for at in columns)}. Keep one."
        )
    if not columns:
        raise no_coordinates(name, ",".join(names))
    [at] = columns
    shapes = {}
    for _, cells in body:
        with suppress(InputError):
            if is_geometry(cells[at]):
                shapes[id(cells)] = as_geometry(cells[at], "point")
    one_srid(shapes.values(), found)
    found.coordinate_columns = [names[at]]
    found.decimal_mark = _mark_of_table(body, found)

    def locate(cells: list[Any]) -> Place:
        try:
            if id(cells) not in shapes:
                text = str(cells[at])[:80]
                raise ValueError(
                    f"{text!r} is not WKT, such as POINT (7 46)" if text else "is empty"
                )
            return place_of(shapes[id(cells)], takes_shapes)
        except ValueError as error:
            raise ValueError(f"{names[at]} {error}") from None

    return locate


def _by_axes(axes: Axes, names: list[str], body: list[Row], found: Points) -> Locator:
    found.coordinate_columns = [names[at] for at in axes[:2]]
    are_angles = axes.in_degrees or bool(found.crs and found.crs.is_geographic)
    found.decimal_mark = _choose_mark(axes, body, found, are_angles)
    is_packed = [name.lower() for name in found.coordinate_columns] == _USGS_PACKED
    if is_packed and not found.crs and any("NAD27" in cells for _, cells in body):
        found.notes.append(
            "Some sites are in NAD27, which may be 100 m from WGS 84. "
            "Download dec_lat_va and dec_long_va too, or give --crs EPSG:4267 if all are."
        )

    def read(cells: list[Any], at: int, axis: str) -> float:
        text = cells[at] if isinstance(cells[at], str) else ""
        try:
            if is_packed and abs(_coordinate(cells[at], ".", None)) > 360:
                return parse_packed_angle(str(cells[at])) * (-1 if axis == "x" else 1)
            # No angle reaches a thousand, so a lone mark in one is a decimal mark.
            mark = ("," if "," in text else ".") if are_angles else found.decimal_mark
            if mark == UNKNOWN_MARK and found.has_semicolons and "," in text:
                mark = ","
            return _coordinate(cells[at], mark, axis)
        except ValueError as error:
            raise ValueError(f"{names[at]} {error}") from None

    return lambda cells: (read(cells, axes.x, "x"), read(cells, axes.y, "y"), None)


def _coordinate(cell: Any, mark: str | None, axis: str | None) -> float:
    if isinstance(cell, Real | Decimal) and not isinstance(cell, bool) and math.isfinite(cell):
        return float(cell)
    return parse_coordinate(str(cell), mark, axis)


def _texts(body: list[Row], columns: Iterable[int]) -> list[str]:
    return [cells[at] for at in columns for _, cells in body if isinstance(cells[at], str)]


def _mark_of_table(body: list[Row], found: Points) -> str | None:
    mark = decimal_mark(cell for _, cells in body for cell in cells if isinstance(cell, str))
    return mark or (UNKNOWN_MARK if found.has_semicolons else None)


def _choose_mark(axes: Axes, body: list[Row], found: Points, are_angles: bool) -> str | None:
    """What the coordinates show; else, where they leave a doubt, what the other columns show."""
    if mark := decimal_mark(_texts(body, axes[:2])):
        return mark
    doubtful = {doubtful_mark(text) for text in _texts(body, axes[:2])} - {None}
    if len(doubtful) == 1 and (are_angles or (doubtful == {"."} and not found.has_semicolons)):
        return doubtful.pop()
    if doubtful == {"."} and not found.crs and _look_like_degrees(axes, body):
        found.notes.append("The coordinates look like degrees, so a point is their decimal mark.")
        return "."
    if doubtful == {","} and found.has_semicolons:
        return ","
    return _mark_of_table(body, found)


def _look_like_degrees(axes: Axes, body: list[Row]) -> bool:
    """Of most rows, since a bad one must lose no other."""
    fits = []
    for _, cells in body:
        with suppress(ValueError):
            x, y = (abs(_coordinate(cells[at], ".", None)) for at in axes[:2])
            fits.append(x <= 360 and y <= 90)
    return 2 * sum(fits) >= len(fits)


def _take_as_degrees(found: Points) -> None:
    if all(max(abs(point.x), abs(point.y)) > 360 for point in found.points):
        found.notes.append("The longitudes and latitudes are too large to be degrees.")
        return
    found.crs = CRS.from_epsg(4326)
    found.notes.append("Longitudes and latitudes are assumed to be WGS 84.")
    points, found.points = found.points, []
    for point in points:
        if abs(point.y) <= 90 and abs(point.x) <= 360:
            found.points.append(point)
        else:
            hint = " Are they swapped?" if abs(point.x) <= 90 and abs(point.y) <= 360 else ""
            message = f"Longitude {point.x:.10g}, latitude {point.y:.10g} is off the globe.{hint}"
            found.problems.append(Problem(point.line, message, point.attributes))
    found.problems.sort(key=lambda problem: problem.line)
