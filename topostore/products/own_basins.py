"""What `basin --points` gives besides plain basins: those of shapes, and split ones."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import shapely

from topostore.errors import InputError
from topostore.store.reading.placing import array_text, shape_placed
from topostore.store.reading.queries import Reader


class ShapeRow(NamedTuple):
    """The basin of a line or a polygon, with None for what only that of a point has."""

    area: float
    may_be_larger: bool | None
    geom: shapely.MultiPolygon
    outlet: None = None
    snap_distance: None = None
    touches_edge: None = None
    thalweg_id: None = None

    def shortfalls(self) -> Iterator[str]:
        if self.may_be_larger:
            yield "The basin may really be larger: ground beyond the data may drain into it."


def of_shape(
    reader: Reader, shape: shapely.Geometry, crs: Any, split: bool, is_region: bool
) -> ShapeRow:
    """The basin of a feature in `crs`, or an InputError that says why it has none."""
    if split or is_region:
        taker = "--split" if split else "a region"
        raise InputError(f"The feature is a {shape.geom_type}, and {taker} takes only points.")
    own = shapely.set_srid(shape, 0)
    [basin] = reader.call(
        "basin_of", shape_placed(reader.connection, reader.terrain, own, "polygon", crs)
    )
    if not basin.area:
        raise InputError("The polygon covers no cell's centre. Widen it, or give a point instead.")
    return ShapeRow(*basin)


def split_apart(reader: Reader, basins: list[Any]) -> dict[str, list[Any]]:
    """The columns of points' basins, each less those above it."""
    pieces = reader.call("split_basins", array_text([basin.outlet for basin in basins]))
    names = ("downstream_id", "drainage_area", "area", "geom")
    return {"basin_id": [piece.id for piece in pieces]} | {
        name: [getattr(piece, name) for piece in pieces] for name in names
    }
