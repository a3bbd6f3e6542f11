"""Questions about a place. A point is in `crs`, else in its own SRID, else in the terrain's CRS."""

from typing import Any, NamedTuple

from shapely import LineString, MultiPolygon, Point

from topostore.api.base import TerrainBase
from topostore.api.frames import GeoFrame, as_frame
from topostore.api.gauges import GaugeQueries
from topostore.api.reprs import record
from topostore.notebook import basin_html
from topostore.products.gauges import shortfalls
from topostore.spelling import spells_notes
from topostore.store.reading.placing import PointLike
from topostore.store.reading.queries import as_number, as_optional


class _BasinRow(NamedTuple):
    area: float
    outlet: Point
    snap_distance: float
    touches_edge: bool
    """Whether it reaches the edge of the data, or a coast."""
    geom: MultiPolygon
    thalweg_id: int | None
    """The link that the outlet is on, if that is stored."""


@spells_notes
class Basin(_BasinRow):
    """A named tuple of the columns of `topo.basin_at`, with two more attributes."""

    may_be_larger: bool | None = None
    """Whether ground beyond the data may drain through it; None until an older terrain's reload."""
    notes: tuple[str, ...] = ()
    """Why it may be larger."""

    def __repr__(self) -> str:
        return f"{record(self)[:-1]}, may_be_larger={self.may_be_larger})"

    def _repr_html_(self) -> str:
        return basin_html(self)


class BasinStats(NamedTuple):
    """The columns of `topo.basin_stats`, in m, m², m³ and m/m."""

    area: float
    perimeter: float
    centroid: Point
    z_outlet: float
    z_min: float
    z_mean: float
    z_max: float
    mean_slope: float
    longest_path: float
    slope_10_85: float | None
    """None for a basin of one cell."""
    stream_length: float
    fill_volume: float
    may_be_larger: bool

    def __repr__(self) -> str:
        return record(self)


def as_snapping(radius: Any, expected_area: Any, min_area: Any) -> list[float | None]:
    given = {"snap_radius": radius, "expected_area": expected_area, "min_area": min_area}
    return [as_optional(value, name) for name, value in given.items()]


class PointQueries(TerrainBase, GaugeQueries):
    def basin_at(
        self,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        *,
        crs: Any = None,
    ) -> Basin:
        """All that drains through a point's cell, or through the best thalweg cell near it."""
        snapping = as_snapping(snap_radius, expected_area, min_area)
        [row] = self._rows_at("_doubted_basin_at", point, crs, *snapping)
        basin = Basin(*row[: len(Basin._fields)])
        basin.may_be_larger, basin.notes = row.may_be_larger, tuple(shortfalls(row))
        return basin

    def basin_stats(
        self,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        *,
        crs: Any = None,
    ) -> BasinStats:
        """The size, heights, slopes and lengths of the basin that `basin_at` gives.

        Args:
            point: The outlet, in `crs`.
            snap_radius: How far it may move onto a stream, m.
            expected_area: Chooses among the streams within that radius, m².
            min_area: What a cell must drain to be a stream, m². The default is the stored detail.
        """
        snapping = as_snapping(snap_radius, expected_area, min_area)
        return BasinStats(*self._rows_at("basin_stats", point, crs, *snapping)[0])

    def longest_path_at(
        self,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        *,
        crs: Any = None,
    ) -> LineString:
        """The longest path in a point's basin, with heights. The arguments are `basin_stats`'."""
        snapping = as_snapping(snap_radius, expected_area, min_area)
        return self._rows_at("longest_path_at", point, crs, *snapping)[0][0]

    def profile_at(
        self,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        concavity: float | None = 0.45,
        reference_area: float | None = 1,
        *,
        crs: Any = None,
    ) -> GeoFrame:
        """The rows of `profile` up from a point, which is placed as `basin_stats` places it."""
        snapping = as_snapping(snap_radius, expected_area, min_area)
        chi = as_optional(concavity, "concavity"), as_optional(reference_area, "reference_area")
        return as_frame(self._rows_at("profile_at", point, crs, *snapping, *chi), self.frames)

    def snap(
        self,
        point: PointLike,
        radius: float,
        min_area: float | None = None,
        expected_area: float | None = None,
        *,
        crs: Any = None,
    ) -> GeoFrame:
        """The thalweg cells within `radius` metres that the point may belong to, the best first."""
        snapping = (
            as_number(radius, "radius"),
            as_optional(min_area, "min_area"),
            as_optional(expected_area, "expected_area"),
        )
        return as_frame(self._rows_at("snap", point, crs, *snapping), self.frames)

    def flow_path(self, point: PointLike, *, crs: Any = None) -> LineString:
        """The way of a drop from the point's cell to its outlet, with heights."""
        return self._rows_at("flow_path", point, crs)[0][0]

    def rejunction_length(
        self, point: PointLike, min_area: float | None = None, *, crs: Any = None
    ) -> float | None:
        """Of the nearest ridge point; inf if its slopelines never rejoin, None if there is none."""
        least = as_optional(min_area, "min_area")
        return self._rows_at("rejunction_length", point, crs, least)[0][0]
