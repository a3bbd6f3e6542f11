"""The basins at many points, of a terrain or a region."""

from collections.abc import Iterable
from typing import Any, Literal, TypeAlias

from sqlalchemy import Engine

from topostore.files import FilePath
from topostore.products.gauges import Basins, Snapping, basins_at
from topostore.progress import Progress
from topostore.store.reading.placing import PointLike
from topostore.store.reading.queries import as_number, as_optional
from topostore.store.regions import is_only_a_region
from topostore.vectors import Points, read_points

ManyPoints: TypeAlias = "FilePath | Iterable[PointLike]"
AreaUnit = Literal["m2", "ha", "km2", "mi2"]


class GaugeQueries:
    engine: Engine
    name: str
    _is_region = False

    def basins_at(
        self,
        points: ManyPoints,
        snap_radius: float = 0,
        expected_area: float | str | None = None,
        min_area: float | None = None,
        *,
        area_unit: AreaUnit = "m2",
        crs: Any = None,
        split: bool = False,
        stats: bool = False,
    ) -> Basins:
        """Delineate the watershed of each of many points. A bad point loses no other.

        Args:
            points: A file, a GeoDataFrame or a list. A line or a polygon gets all that drains into
                it.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in `area_unit`, or the name of a column of the
                points.
            min_area: Snap to no stream that drains less, in m².
            area_unit: The unit of `expected_area`: `m2`, `ha`, `km2` or `mi2`.
            crs: The CRS of what is given. Default: its own, or else the terrain's.
            split: Leave out of each basin those of the points above it.
            stats: Add the columns of `basin_stats`, and those of each attached raster.

        Returns:
            The `Basins`, with their `rows` and the `problems` of the points that were left out.
        """
        snapping = checked_snapping(snap_radius, expected_area, area_unit, min_area)
        given, is_region = read_points(points, crs, shapes=True), self._is_region
        return basins_at(
            self.engine,
            self.name,
            given,
            snapping,
            is_region=is_region,
            source=points,
            split=split,
            stats=stats,
        )


def checked_snapping(radius: Any, expected_area: Any, area_unit: str, min_area: Any) -> Snapping:
    if not isinstance(expected_area, str):
        expected_area = as_optional(expected_area, "expected_area")
    least = as_optional(min_area, "min_area")
    return Snapping(as_number(radius, "snap_radius"), expected_area, area_unit, least)


def named_basins(
    engine: Engine,
    name: str,
    points: Points,
    snapping: Snapping,
    progress: Progress,
    file: object,
    **asked: bool,
) -> Basins:
    """`basins_at` for points that are read already, of the terrain or else the region so named."""
    is_region = is_only_a_region(engine, name)
    return basins_at(
        engine, name, points, snapping, progress, is_region=is_region, source=file, **asked
    )
