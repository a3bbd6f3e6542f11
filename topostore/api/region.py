"""A region: terrains cut from one DEM, which answer as the whole would."""

from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any, NamedTuple

from shapely import MultiPolygon, Point
from sqlalchemy import Engine

from topostore.api.frames import GeoFrame, as_frame
from topostore.api.gauges import GaugeQueries
from topostore.api.points import as_snapping
from topostore.api.reprs import record
from topostore.api.terrain import Terrain
from topostore.notebook import basin_html
from topostore.regions import members
from topostore.store import regions
from topostore.store.reading.placing import PointLike, placed
from topostore.store.reading.queries import Reader
from topostore.store.terrains import open_connection, terrain_info


class RegionBasin(NamedTuple):
    """A basin across the units of a region, in m and m²."""

    area: float
    outlet: Point
    snap_distance: float
    touches_edge: bool
    geom: MultiPolygon
    unit: str
    """The terrain that holds the outlet."""

    def __repr__(self) -> str:
        return record(self)

    def _repr_html_(self) -> str:
        return basin_html(self)


class Region(GaugeQueries):
    """The terrains that one `Store.load_units` stored, as a whole. `Store.region` finds it."""

    _is_region = True

    def __init__(self, engine: Engine, name: str, frames: bool | None = None) -> None:
        self.engine, self.name, self.frames = engine, name, frames

    @property
    def units(self) -> list[Terrain]:
        """The region's terrains."""
        return [
            Terrain(self.engine, unit.name, self.frames)
            for unit in members.region_units(self.engine, self.name)
        ]

    def unit_at(self, point: PointLike, *, crs: Any = None) -> Terrain:
        """Find the unit that holds a point.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            That unit's `Terrain`.
        """
        return Terrain(self.engine, self._row_at("unit_at", point, crs)[0], self.frames)

    def drainage_area(self, point: PointLike, *, crs: Any = None) -> float:
        """Measure all that drains through a point's cell, from any unit.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The area, in m².
        """
        return float(self._row_at("region_drainage_area", point, crs)[0])

    def basin_at(
        self,
        point: PointLike,
        snap_radius: float = 0,
        expected_area: float | None = None,
        min_area: float | None = None,
        *,
        crs: Any = None,
    ) -> RegionBasin:
        """Delineate the watershed of a point, across the units' borders.

        Args:
            point: The point, as `(x, y)`, a shapely Point or WKT. Easting or longitude comes first.
            snap_radius: How far a point may move onto a stream, in m.
            expected_area: The known drainage area in m², which chooses among the streams in that
                radius.
            min_area: Snap to no stream that drains less, in m².
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The `RegionBasin`.
        """
        snapping = as_snapping(snap_radius, expected_area, min_area)
        row = self._row_at("region_basin_at", point, crs, *snapping)
        return RegionBasin(**row._asdict())

    def outlets(self) -> GeoFrame:
        """List where water leaves each unit.

        Returns:
            A table of the outlets, largest first, with where each enters the next unit.
        """
        with self._open_reader() as reader:
            rows = reader.call("region_outlets")
        return as_frame(rows, self.frames)

    def drop(self) -> None:
        """Remove all the region's units."""
        members.drop_region(self.engine, self.name)

    def __repr__(self) -> str:
        return f"<Region {self.name!r}>"

    @contextmanager
    def _open_reader(self) -> Iterator[Reader]:
        # All units share one CRS, so any of them can stand for the region.
        with open_connection(self.engine) as connection:
            unit = regions.any_joined_unit(connection, self.name)
            yield Reader(connection, replace(terrain_info(connection, unit), name=self.name))

    def _row_at(self, function: str, point: Any, crs: Any, *arguments: Any) -> Any:
        with self._open_reader() as reader:
            place = placed(reader.connection, reader.terrain, point, crs)
            return reader.call(function, place, *arguments)[0]
