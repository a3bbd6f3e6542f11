"""Python's own objects as a layer. Frames are known by their methods, so pandas is not imported."""

import os
import re
import reprlib
from collections.abc import Iterable, Mapping
from contextlib import suppress
from numbers import Number
from typing import Any, TypeAlias

import numpy as np
import shapely
from pyproj import CRS
from pyproj.exceptions import CRSError
from shapely.errors import ShapelyError
from shapely.geometry import shape

from topostore.addresses import redact
from topostore.crs import parse_crs
from topostore.errors import InputError
from topostore.tables.rows import Rows
from topostore.vectors.layers import Geometries, Kind, Layer
from topostore.vectors.table import unique_names

VectorLike: TypeAlias = Any
"""A file, a GeoDataFrame or GeoSeries, shapely geometries, WKT, GeoJSON or coordinate pairs."""

_WKT = re.compile(
    r"(?:SRID=(\d{1,9});\s*)?((?:(?:MULTI)?(?:POINT|LINESTRING|POLYGON)|GEOMETRYCOLLECTION)"
    r"\s*(?:ZM?\s*|M\s*)?(?:\(.*\)|EMPTY))",
    re.IGNORECASE | re.DOTALL,
)
_HEX_WKB = re.compile(r"(?:010[1-7]00|00[0-9A-F]{2}00)[0-9A-F]{36,}", re.IGNORECASE)
_FROM_VERTICES = {"line": shapely.LineString, "polygon": shapely.Polygon}
_ACCEPTED = {
    "point": "Points must be (x, y) pairs, shapely points, WKT, a DataFrame,",
    "line": "Lines must be lists of (x, y) pairs, shapely lines, WKT,",
    "polygon": "Polygons must be lists of (x, y) pairs, shapely polygons, WKT,",
    None: "Features must be (x, y) pairs, shapely geometries, WKT,",
}
_UNREADABLE = (TypeError, ValueError, LookupError, AttributeError, OverflowError, ShapelyError)


def is_file(given: Any) -> bool:
    """Whether a vector argument names a file or a URL, and is not itself the geometry."""
    if isinstance(given, str):
        return not is_geometry(given) or os.path.lexists(given)
    return isinstance(given, os.PathLike)


def is_geometry(value: Any) -> bool:
    """Whether it is a geometry, or looks like the WKT or the hex WKB of one."""
    if isinstance(value, str):
        return bool(_WKT.fullmatch(value.strip()) or _HEX_WKB.fullmatch(value))
    return isinstance(value, shapely.Geometry)


def is_plain_frame(given: Any) -> bool:
    """Whether it is a DataFrame that has no active geometry column."""
    return _is_frame(given) and not _has_geometry(given)


def source_name(given: Any) -> str:
    if is_file(given):
        return redact(os.fspath(given))
    return f"the given {'WKT' if isinstance(given, str) else type(given).__name__}"


def refusal(given: Any, kind: Kind | None) -> InputError:
    is_brief = isinstance(given, str | Number | list | tuple | None)
    shown = redact(reprlib.repr(given)) if is_brief else f"this {type(given).__name__}"
    return InputError(f"{_ACCEPTED[kind]} a GeoDataFrame, a GeoSeries or a file, not {shown}.")


def as_layer(given: Any, kind: Kind | None) -> Layer:
    """Anything but a file. Geometries keep their SRIDs, and are None where they are missing."""
    if _has_geometry(given):
        attributes = (
            frame_columns(given.drop(columns=given.geometry.name)) if given.ndim > 1 else {}
        )
        return Layer(_array(given.geometry), attributes, parse_crs(given.crs))
    if isinstance(given, Rows) and "geom" in given.columns:
        attributes = {name: [row[at] for row in given] for at, name in enumerate(given.columns)}
        return Layer(_array(attributes.pop("geom")), attributes, parse_crs(given.crs))
    if _is_frame(given) or hasattr(given, "dims"):
        raise refusal(given, kind)
    content = getattr(given, "__geo_interface__", given)
    if isinstance(content, Mapping) and content.get("type") in ("Feature", "FeatureCollection"):
        return _from_geojson(content, kind)
    crs = getattr(given, "crs", None)  # a GeoSeries' values have one
    return Layer(_array(as_geometry(one, kind) for one in _items(given, kind)), {}, parse_crs(crs))


def as_geometry(given: Any, kind: Kind | None) -> shapely.Geometry | None:
    """One geometry, its WKT or GeoJSON, a pair, or the vertices of a line or a polygon."""
    if given is None or isinstance(given, shapely.Geometry):
        return given
    with suppress(*_UNREADABLE), np.errstate(all="ignore"):
        if isinstance(given, str):
            if wkt := _WKT.fullmatch(given.strip()):
                return shapely.set_srid(shapely.from_wkt(wkt[2]), int(wkt[1] or 0))
            return shapely.from_wkb(bytes.fromhex(given))
        if isinstance(given, Mapping) or hasattr(given, "__geo_interface__"):
            return shape(given)
        vertices = np.array(given, float)
        if vertices.shape[-1] in (2, 3) and vertices.ndim == 1 + (kind in _FROM_VERTICES):
            return _FROM_VERTICES.get(str(kind), shapely.Point)(vertices)
    raise refusal(given, kind)


def crs_of_srid(srid: int, notes: list[str]) -> CRS | None:
    if srid <= 0:
        return None
    for authority in ("EPSG", "ESRI"):
        with suppress(CRSError):
            return CRS.from_authority(authority, srid)
    notes.append(f"SRID {srid} is no EPSG code, so it is assumed to be the DEM's CRS.")
    return None


def frame_columns(frame: Any) -> dict[str, list[Any]]:
    """Plain values, and None for missing ones. An index that has a name is a column too."""
    if all(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    columns = (frame.iloc[:, at].astype(object) for at in range(frame.shape[1]))
    values = (column.where(column.notna(), None).tolist() for column in columns)
    return dict(zip(unique_names(list(map(str, frame.columns))), values, strict=True))


def _is_frame(given: Any) -> bool:
    return hasattr(given, "iloc") and hasattr(given, "columns")


def _has_geometry(given: Any) -> bool:
    return hasattr(given, "iloc") and hasattr(getattr(given, "geometry", None), "to_crs")


def _from_geojson(content: Mapping[str, Any], kind: Kind | None) -> Layer:
    """Like a bare geometry, it is in the DEM's CRS unless it names another."""
    try:
        features = content.get("features", [content])
        records = [dict(feature.get("properties") or {}) for feature in features]
        shapes = [feature["geometry"] for feature in features]
        crs = content["crs"]["properties"]["name"] if content.get("crs") else None
    except _UNREADABLE:
        raise refusal(content, kind) from None
    names = dict.fromkeys(name for record in records for name in record)
    attributes = {str(name): [record.get(name) for record in records] for name in names}
    return Layer(_array(as_geometry(one, kind) for one in shapes), attributes, parse_crs(crs))


def _items(given: Any, kind: Kind | None) -> list[Any]:
    """Tell one geometry from several: a pair is one point, and a list of pairs is one line."""
    if isinstance(given, str | Mapping) or hasattr(given, "__geo_interface__"):
        return [given]
    if isinstance(given, bytes) or not np.iterable(given) or hasattr(given, "read"):
        raise refusal(given, kind)
    items = list(given)
    is_one = _is_pair(items) or (kind in _FROM_VERTICES and items and _is_pair(items[0]))
    return [items] if is_one else items


def _is_pair(given: Any) -> bool:
    if not isinstance(given, list | tuple | np.ndarray) or not np.iterable(given):
        return False
    return len(given) > 0 and (
        isinstance(given[0], Number) or (isinstance(given[0], str) and not is_geometry(given[0]))
    )


def _array(geometries: Iterable[Any]) -> Geometries:
    given = np.fromiter(geometries, object)
    return shapely.set_srid(shapely.force_2d(given), np.maximum(shapely.get_srid(given), 0))
