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
    """Has a method for each SQL function of regions, named without `region_`."""

    _is_region = True

    def __init__(self, engine: Engine, name: str, frames: bool | None = None) -> None:
        self.engine, self.name, self.frames = engine, name, frames

    @property
    def units(self) -> list[Terrain]:
        return [
            Terrain(self.engine, unit.name, self.frames)
            for unit in members.region_units(self.engine, self.name)
        ]

    def unit_at(self, point: PointLike, *, crs: Any = None) -> Terrain:
        """The unit that holds a point."""
        return Terrain(self.engine, self._row_at("unit_at", point, crs)[0], self.frames)

    def drainage_area(self, point: PointLike, *, crs: Any = None) -> float:
        """All that drains through a point's cell, from any unit, m²."""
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
        """As `Terrain.basin_at`, across the units' borders."""
        snapping = as_snapping(snap_radius, expected_area, min_area)
        row = self._row_at("region_basin_at", point, crs, *snapping)
        return RegionBasin(**row._asdict())

    def outlets(self) -> GeoFrame:
        """Where water leaves each unit, and where it enters the next."""
        with self._open_reader() as reader:
            rows = reader.call("region_outlets")
        return as_frame(rows, self.frames)

    def drop(self) -> None:
        """Remove all its units."""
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
