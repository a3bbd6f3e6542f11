"""Users' own features on the network. Each is in `crs`, else in its own, else the terrain's."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from shapely import LineString, MultiPolygon, Point

from topostore.api.base import TerrainBase
from topostore.api.frames import GeoFrame, as_frame
from topostore.api.points import as_snapping
from topostore.api.reprs import record
from topostore.errors import InputError
from topostore.store.reading.placing import PointLike, each_placed, placed, shape_placed
from topostore.store.reading.queries import as_id, as_number, as_optional, open_reader
from topostore.tables.rows import Rows
from topostore.vectors import VectorLike
from topostore.vectors.layers import Kind


class Place(NamedTuple):
    """A cell of a stream, with sizes in m and m². It lasts until the terrain is loaded again."""

    thalweg_id: int
    position: float
    upstream_end: float
    drainage_area: float
    distance_to_outlet: float
    snap_distance: float
    geom: Point

    def is_at_or_upstream_of(self, other: "Place") -> bool:
        """Say whether this place's water passes another.

        Args:
            other: A place on the same terrain.

        Returns:
            True if it does, or if both are one cell.
        """
        return other.position <= self.position < other.upstream_end

    def __repr__(self) -> str:
        return record(self)


class StreamPath(NamedTuple):
    """A way along the streams, with its `length` in m."""

    length: float
    geom: LineString

    def __repr__(self) -> str:
        return record(self)


class ShapeBasin(NamedTuple):
    """All that drains into a line or a polygon, with its `area` in m²."""

    area: float
    may_be_larger: bool | None
    """Whether ground beyond the data may drain into it; None until an older terrain's reload."""
    geom: MultiPolygon

    def __repr__(self) -> str:
        return record(self)


class PlaceQueries(TerrainBase):
    def locate(
        self,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        *,
        crs: Any = None,
    ) -> Place | None:
        """Find a point's place on the streams, or where its water joins them.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: The least area that a stream drains, in m². Default: the stored detail.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The `Place`, or None if its water meets no stream.
        """
        rows = self._rows_at(
            "locate", point, crs, *as_snapping(snap_radius, expected_area, min_area)
        )
        return Place(*rows[0]) if rows else None

    def path_between(
        self, a: PointLike, b: PointLike, snap_radius: float = 0, *, crs: Any = None
    ) -> StreamPath | None:
        """Trace the way along the streams between two points, down and up if need be.

        Args:
            a: The point to start from.
            b: The point to end at.
            snap_radius: How far a point may move onto a stream, in m.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The `StreamPath`, or None if they share no outlet.
        """
        radius = as_optional(snap_radius, "snap_radius")
        with open_reader(self.engine, self.name) as reader:
            ends = [placed(reader.connection, reader.terrain, end, crs) for end in (a, b)]
            rows = reader.call("path_between", *ends, radius)
        return StreamPath(*rows[0]) if rows else None

    def basin_of(self, geom: VectorLike, *, crs: Any = None) -> ShapeBasin:
        """Delineate all that drains into a lake, a road or a town.

        A polygon stands for the cells whose centres it covers, and a line for those that it passes.

        Args:
            geom: One feature, or several that count as one. A list of pairs is a polygon if it ends
                where it began, and otherwise a line.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The `ShapeBasin`.
        """
        kind: Kind = "line" if _is_open(geom) else "polygon"
        return ShapeBasin(*self._rows_of("basin_of", "geom", geom, kind, crs)[0])

    def split_basins(
        self,
        points: VectorLike,
        snap_radius: float = 0,
        expected_areas: Iterable[float | None] | None = None,
        *,
        crs: Any = None,
    ) -> GeoFrame:
        """Delineate what drains through each point, and through none above it.

        Args:
            points: The points, as a file or any vector object.
            snap_radius: How far a point may move onto a stream, in m.
            expected_areas: Each point's known drainage area in m², or None or NaN.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            A table of polygons that do not overlap, each with the `id` of the next downstream.
        """
        radius, areas = as_optional(snap_radius, "snap_radius"), _as_areas(expected_areas)
        with open_reader(self.engine, self.name) as reader:
            places = each_placed(reader.connection, reader.terrain, points, crs)
            rows = reader.call("split_basins", places, radius, areas)
        return as_frame(rows, self.frames)

    def subbasins_of_size(self, area: float, min_area: float | None = None) -> GeoFrame:
        """Cut each basin into subbasins of about one size.

        Args:
            area: That size, in m².
            min_area: The least basin to take, in m². By default it is half of `area`.

        Returns:
            A table of polygons that do not overlap, each with the `id` of the next downstream.
        """
        sizes = as_number(area, "area"), as_optional(min_area, "min_area")
        return self._frame("subbasins_of_size", *sizes)

    def pfafstetter(self, thalweg_id: int, depth: int = 1) -> GeoFrame:
        """Divide a link's basin into Pfafstetter units.

        Args:
            thalweg_id: The `id` of a thalweg link or reach.
            depth: The most digits that a code has.

        Returns:
            A table of `code`, `area` in m², and `geom`.
        """
        return self._frame(
            "pfafstetter", as_id(thalweg_id, "thalweg_id"), as_id(depth, "depth", 31)
        )

    def crossings(
        self, line: VectorLike, min_area: float | None = None, *, crs: Any = None
    ) -> GeoFrame:
        """Find where streams cross a road.

        Args:
            line: One line or several. The column `part` says which, from 1.
            min_area: The least area that a stream drains, in m². Default: the stored detail.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            A table of points in order along it, each with its `drainage_area` in m².
        """
        rows = self._rows_of(
            "crossings", "line", line, "line", crs, as_optional(min_area, "min_area")
        )
        return as_frame(rows, self.frames)

    def reach_of(self, thalweg_id: int, min_area: float | None = None) -> int | None:
        """Find the reach that a link is in, or drains to.

        Args:
            thalweg_id: The `id` of a thalweg link or reach.
            min_area: The least area that a stream drains, in m². Default: the stored detail.

        Returns:
            The reach's id in `thalwegs(min_area)`, or None if the water meets none.
        """
        link = as_id(thalweg_id, "thalweg_id")
        return self._value("reach_of", link, as_optional(min_area, "min_area"))

    def _rows_of(
        self, function: str, argument: str, given: VectorLike, kind: Kind, crs: Any, *others: Any
    ) -> Rows:
        with open_reader(self.engine, self.name) as reader:
            try:
                shape = shape_placed(reader.connection, reader.terrain, given, kind, crs)
            except InputError as error:
                raise InputError(f"Cannot use the argument {argument}. {error}") from None
            return reader.call(function, shape, *others)


def _is_open(given: Any) -> bool:
    """Whether it is one list of pairs, or several, that does not end where it began."""
    while isinstance(given, list | tuple | np.ndarray) and np.iterable(given) and len(given):
        if all(_is_pair(part) for part in given):
            return not np.array_equal(given[0], given[-1])
        given = given[0]
    return False


def _is_pair(given: Any) -> bool:
    return np.iterable(given) and np.isscalar(next(iter(given), None))


def _as_areas(given: Any) -> list[float | None] | None:
    if given is None:
        return None
    if isinstance(given, str) or not np.iterable(given):
        raise InputError(f"expected_areas must be a number for each point, not {given!r}.")
    areas = (as_optional(area, "Each of expected_areas") for area in given)
    return [None if area is None or np.isnan(area) else area for area in areas]
