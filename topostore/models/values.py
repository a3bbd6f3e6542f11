"""What basins hold, and the rasters attached to a terrain."""

from geoalchemy2 import Raster, RasterElement
from sqlalchemy import BigInteger
from sqlalchemy.orm import Mapped, mapped_column

from topostore.models.base import Part, refers_to
from topostore.models.thalwegs import Thalweg


class BasinSummary(Part):
    __tablename__ = "basin_summary"
    _shown = ("z_mean", "longest_path")

    source_id: Mapped[int]
    source_row: Mapped[int]
    source_column: Mapped[int]
    longest_path: Mapped[float]
    distance_to_outlet: Mapped[float]
    stream_length: Mapped[float]
    filled_z: Mapped[float]
    z_min: Mapped[float]
    z_mean: Mapped[float]
    z_max: Mapped[float]
    mean_slope: Mapped[float]

    thalweg: Mapped[Thalweg] = refers_to("BasinSummary", "id", "Thalweg")


class FillTile(Part):
    __tablename__ = "fill_tile"

    rast: Mapped[RasterElement] = mapped_column(Raster(spatial_index=False))


class AttachedRaster(Part):
    __tablename__ = "attached_raster"
    _shown = ("name",)

    name: Mapped[str]
    classes: Mapped[list[int] | None]
    coverage: Mapped[float]
    source: Mapped[str]
    files: Mapped[list[str]]
    notes: Mapped[list[str]]


class AttachedTile(Part):
    __tablename__ = "attached_tile"

    id: Mapped[int] = mapped_column(BigInteger, primary_key=True, sort_order=-1)
    raster_id: Mapped[int]
    rast: Mapped[RasterElement] = mapped_column(Raster(spatial_index=False))


class AttachedSum(Part):
    __tablename__ = "attached_sum"

    id: Mapped[int] = mapped_column(BigInteger, primary_key=True, sort_order=-1)
    local_area: Mapped[float]
    area: Mapped[float]
    local_total: Mapped[float | None]
    total: Mapped[float | None]
    min: Mapped[float | None]
    max: Mapped[float | None]
    classes: Mapped[list[int] | None]
    class_areas: Mapped[list[float] | None]
