"""What `basin --points` does besides plain basins: those of shapes, and those that do not overlap."""

from typing import Any, NamedTuple

import numpy as np
import shapely

from topostore.errors import InputError
from topostore.store.reading.placing import shape_placed
from topostore.store.reading.queries import Reader
from topostore.tables.rows import Rows
from topostore.vectors import Points

SPLIT_COLUMNS = ("basin_id", "downstream_id", "drainage_area")


class ShapeRow(NamedTuple):
    """The basin of a line or a polygon, with None for what only that of a point has."""

    area: float
    may_be_larger: bool | None
    geom: shapely.MultiPolygon
    outlet: None = None
    snap_distance: None = None
    touches_edge: None = None
    thalweg_id: None = None


def check_features(points: Points, split: bool, is_region: bool) -> None:
    has_shapes = any(point.shape is not None for point in points.points)
    if is_region and (split or has_shapes):
        wanted = "Split basins" if split else "Basins of lines and polygons"
        raise InputError(f"{wanted} need a terrain, not a region. Name one of its units.")
    if split and has_shapes:
        raise InputError("--split takes points only. Leave out the lines and polygons.")


def basin_of_shape(reader: Reader, shape: shapely.Geometry, crs: Any) -> ShapeRow:
    own = shapely.set_srid(shape, 0)
    [basin] = reader.call(
        "basin_of", shape_placed(reader.connection, reader.terrain, own, "polygon", crs)
    )
    if not basin.area:
        raise InputError("The polygon covers no cell's centre. Widen it, or give a point instead.")
    return ShapeRow(*basin)


def split_apart(reader: Reader, basins: Rows) -> Rows:
    """Points' basins, each less those above it. `downstream_id` is another's `basin_id`."""
    outlets = shapely.points(np.ma.getdata(basins["outlet_x"]), np.ma.getdata(basins["outlet_y"]))
    pieces = reader.call("split_basins", shapely.to_wkb(outlets, hex=True).tolist())
    kept = {name: basins[name] for name in basins.columns if name != "geom"}
    added = {name: pieces[name] for name in ("downstream_id", "drainage_area", "area", "geom")}
    return Rows(kept | {"basin_id": pieces["id"]} | added, basins.crs)
