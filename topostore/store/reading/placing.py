"""A user's points, lines and polygons, in any CRS, as arguments of the SQL functions."""

from typing import Any, TypeAlias

import numpy as np
import shapely
from pyproj import CRS

from topostore.crs import authority_codes, horizontal, parse_crs, same_crs
from topostore.errors import InputError
from topostore.store.reading.queries import map_crs
from topostore.store.terrains import Connection, TerrainInfo
from topostore.vectors import is_file, read_points
from topostore.vectors.features import reprojected
from topostore.vectors.layers import Kind, read_layer
from topostore.vectors.objects import as_layer, refusal

PointLike: TypeAlias = "shapely.Point | tuple[float, float] | list[float] | np.ndarray | str"
"""(x, y), a shapely Point or WKT. Easting or longitude comes first."""

_KNOWN_SRID = (
    "SELECT min(srid) FROM spatial_ref_sys WHERE auth_name = 'EPSG' AND auth_srid = ANY (%s)"
)


def placed(connection: Connection, terrain: TerrainInfo, point: Any, crs: Any = None) -> str:
    """A point as hex EWKB. It is in `crs`, else in its own CRS or SRID, else in the terrain's."""
    parts, source = _points(point, crs)
    if len(parts) > 1:
        raise InputError(f"Give one point, not {len(parts):,}.")
    if not parts:
        raise refusal(point, "point")
    return _with_srid(connection, terrain, parts[0], source)


def all_placed(connection: Connection, terrain: TerrainInfo, points: Any, crs: Any = None) -> str:
    """Points as one MultiPoint in hex EWKB."""
    parts, source = _points(points, crs)
    srid = shapely.get_srid(parts[0]) if parts else 0
    return _with_srid(
        connection, terrain, shapely.set_srid(shapely.MultiPoint(parts), srid), source
    )


def each_placed(connection: Connection, terrain: TerrainInfo, points: Any, crs: Any = None) -> str:
    """Points as the text of a geometry[]."""
    together = shapely.from_wkb(all_placed(connection, terrain, points, crs))
    return array_text(shapely.set_srid(shapely.get_parts(together), shapely.get_srid(together)))


def array_text(geometries: Any) -> str:
    """The text of a geometry[], in which PostGIS wants colons where a list would give commas."""
    return "{" + ":".join(shapely.to_wkb(geometries, hex=True, include_srid=True)) + "}"


def shape_placed(
    connection: Connection, terrain: TerrainInfo, given: Any, kind: Kind, crs: Any = None
) -> str:
    """Features as one geometry in hex EWKB. `kind` chooses a file's layer, and says what a list
    of pairs is."""
    layer = read_layer(given, kind) if is_file(given) else as_layer(given, kind)
    # An empty part keeps the later ones in their places.
    parts = [shapely.LineString() if one is None else one for one in layer.geometries]
    source = parse_crs(crs) or layer.crs
    srids = {int(shapely.get_srid(one)) for one in parts if not (source or one.is_empty)}
    if len(srids) > 1:
        raise InputError("The features have different SRIDs. Bring them into one.")
    shape = parts[0] if len(parts) == 1 else shapely.GeometryCollection(parts)
    return _with_srid(connection, terrain, shapely.set_srid(shape, max(srids, default=0)), source)


def _points(given: Any, crs: Any) -> tuple[list[shapely.Point], CRS | None]:
    """An SRID is left to the server, which also knows those that its users added."""
    found = read_points(given, crs)
    for bad in found.problems[:1]:
        raise InputError(f"Cannot use the point on line {bad.line}. {bad.message}")
    parts = [shapely.set_srid(shapely.Point(at.x, at.y), found.srid) for at in found.points]
    return parts, None if found.srid else found.crs


def _with_srid(connection: Connection, terrain: TerrainInfo, shape: Any, crs: CRS | None) -> str:
    """PostGIS transforms it where it can, so that its errors quote the user's own numbers."""
    own = map_crs(terrain.crs)
    if crs is None:
        srid = int(shapely.get_srid(shape))
    elif own is None:
        raise InputError(
            f"The terrain {terrain.name!r} has no CRS. Leave out --crs and give the DEM's own "
            "coordinates, or load it again with a CRS."
        )
    elif same_crs(crs, own):
        srid = 0
    else:
        codes = [int(code) for name, code in authority_codes(horizontal(crs)) if name == "EPSG"]
        [(srid,)] = connection.execute(_KNOWN_SRID, [codes[:1]])
        if srid is None:
            [shape], srid = (
                reprojected(
                    np.array([shape]), crs, own, "the geometry" if shape.length else "the point"
                ),
                0,
            )
    return str(shapely.to_wkb(shapely.set_srid(shape, srid), hex=True, include_srid=True))
