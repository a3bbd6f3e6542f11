"""A terrain and its grid."""

from datetime import datetime
from typing import TYPE_CHECKING, Any

from geoalchemy2 import Raster, RasterElement, WKBElement
from sqlalchemy import BigInteger, DateTime
from sqlalchemy.dialects.postgresql import JSONB
from sqlalchemy.orm import Mapped, Relationship, mapped_column, relationship

from topostore.models.base import Base, Feature, Part

if TYPE_CHECKING:
    from topostore.models import Depression, Ridge, SurfaceThalweg, Thalweg


def _rows_of(model: str) -> Relationship[Any]:
    join = f"Terrain.id == foreign({model}.terrain_id)"
    return relationship(model, primaryjoin=join, order_by=f"{model}.id", viewonly=True)


class Terrain(Base):
    __tablename__ = "terrain"
    _shown = ("name", "area")

    id: Mapped[int] = mapped_column(primary_key=True)
    name: Mapped[str]
    layer_schema: Mapped[str]
    srid: Mapped[int]
    min_area: Mapped[float]
    area: Mapped[float]
    cell_count: Mapped[int] = mapped_column(BigInteger)
    height: Mapped[int]
    width: Mapped[int]
    cell_width: Mapped[float]
    cell_height: Mapped[float]
    min_z: Mapped[float]
    max_z: Mapped[float]
    transform: Mapped[list[float]]
    crs: Mapped[str | None]
    layers: Mapped[list[str]]
    row_counts: Mapped[dict[str, int]] = mapped_column(JSONB)
    source: Mapped[str]
    options: Mapped[dict[str, Any]] = mapped_column(JSONB)
    notes: Mapped[list[str]]
    version: Mapped[str]
    loaded_at: Mapped[datetime] = mapped_column(DateTime(timezone=True))
    format: Mapped[int]
    geom: Mapped[WKBElement] = mapped_column(deferred=True)  # it can be megabytes

    shape = Feature.shape
    thalwegs: Mapped[list["Thalweg"]] = _rows_of("Thalweg")
    ridges: Mapped[list["Ridge"]] = _rows_of("Ridge")
    depressions: Mapped[list["Depression"]] = _rows_of("Depression")
    surface_thalwegs: Mapped[list["SurfaceThalweg"]] = _rows_of("SurfaceThalweg")


class GridRow(Part):
    __tablename__ = "grid_row"
    _shown = ("cell_area",)

    cell_width: Mapped[float]
    cell_height: Mapped[float]
    cell_area: Mapped[float]


class HeightTile(Part):
    __tablename__ = "height_tile"

    rast: Mapped[RasterElement] = mapped_column(Raster(spatial_index=False))


class DirectionTile(Part):
    __tablename__ = "direction_tile"

    rast: Mapped[RasterElement] = mapped_column(Raster(spatial_index=False))


class BridgeTile(Part):
    __tablename__ = "bridge_tile"

    rast: Mapped[RasterElement] = mapped_column(Raster(spatial_index=False))


class OverviewTile(Part):
    __tablename__ = "overview_tile"

    rast: Mapped[RasterElement] = mapped_column(Raster(spatial_index=False))


class Void(Feature):
    __tablename__ = "void"
    _shown = ("area", "drainage_area")

    cell_count: Mapped[int] = mapped_column(BigInteger)
    area: Mapped[float]
    drainage_area: Mapped[float]
    is_bridged: Mapped[bool]


class Coast(Part):
    __tablename__ = "coast"

    rows: Mapped[list[int]]
    columns: Mapped[list[int]]


class Sink(Part):
    __tablename__ = "sink"

    rows: Mapped[list[int]]
    columns: Mapped[list[int]]


class Entry(Part):
    __tablename__ = "entry"

    rows: Mapped[list[int]]
    columns: Mapped[list[int]]
    void_ids: Mapped[list[int]]


class Culvert(Feature):
    __tablename__ = "culvert"
    _shown = ("carries_flow",)

    from_row: Mapped[int]
    from_column: Mapped[int]
    to_row: Mapped[int]
    to_column: Mapped[int]
    carries_flow: Mapped[bool]
    drainage_area: Mapped[float | None]
    line: Mapped[int | None]


class River(Feature):
    __tablename__ = "river"
    _shown = ("line",)

    line: Mapped[int]


class Wall(Feature):
    __tablename__ = "wall"
    _shown = ("line",)

    line: Mapped[int]
