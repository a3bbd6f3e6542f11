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
    """A basin, as a named tuple of the columns of `topo.basin_at`, in m and m²."""

    may_be_larger: bool | None = None
    """Whether ground beyond the data may drain through it; None until an older terrain's reload."""
    notes: tuple[str, ...] = ()
    """Why it may be larger."""

    def __repr__(self) -> str:
        return f"{record(self)[:-1]}, may_be_larger={self.may_be_larger})"

    def _repr_html_(self) -> str:
        return basin_html(self)


class BasinStats(NamedTuple):
    """A basin's characteristics: the columns of `topo.basin_stats`, in m, m², m³ and m/m."""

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
        """Delineate the watershed of a point.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: Snap to no stream that drains less, in m².
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The `Basin`, with its `area` in m² and its outline as `geom`.
        """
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
        """Measure the basin that `basin_at` gives.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: The least area that a stream drains, in m². Default: the stored detail.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            Its size, heights, slopes and lengths, as `BasinStats`.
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
        """Trace the longest way of water through a point's basin.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: Snap to no stream that drains less, in m².
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            A line with heights, from the farthest cell to the point's.
        """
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
        """Measure a river up its main stem, from a point.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: Snap to no stream that drains less, in m².
            concavity: The exponent of the areas in χ.
            reference_area: The reference area of χ, in m².
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The table of `profile`.
        """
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
        """List the places on streams that a point may belong to.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            radius: How far to look, in m.
            min_area: Snap to no stream that drains less, in m².
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            A table of the best cell of each link, the best first.
        """
        snapping = (
            as_number(radius, "radius"),
            as_optional(min_area, "min_area"),
            as_optional(expected_area, "expected_area"),
        )
        return as_frame(self._rows_at("snap", point, crs, *snapping), self.frames)

    def flow_path(self, point: PointLike, *, crs: Any = None) -> LineString:
        """Trace the way of a drop from a point to its outlet.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            A line with heights, through the centres of the cells.
        """
        return self._rows_at("flow_path", point, crs)[0][0]

    def rejunction_length(
        self, point: PointLike, min_area: float | None = None, *, crs: Any = None
    ) -> float | None:
        """Measure how far the water that parts at the nearest ridge point runs before it meets.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            min_area: First move to the nearest ridge of this dispersal area, in m².
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The mean of the two lengths in m. It is inf if they never meet, and None if no ridge
            point is near.
        """
        least = as_optional(min_area, "min_area")
        return self._rows_at("rejunction_length", point, crs, least)[0][0]
