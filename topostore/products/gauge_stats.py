"""The columns that `--stats` adds to the basins at many points."""

from typing import Any

import numpy as np
import shapely

from topostore.store.reading.attached import attached_rasters
from topostore.store.reading.queries import Reader
from topostore.vectors.table import unique_names

_STATS = [
    *("perimeter", "centroid_x", "centroid_y", "z_outlet", "z_min", "z_mean", "z_max"),
    *("mean_slope", "longest_path", "slope_10_85", "stream_length", "fill_volume"),
]
_Key = str | tuple[int, int | str]


class StatsColumns:
    """Gathers one row for each basin."""

    def __init__(self, reader: Reader, min_area: float | None) -> None:
        self._reader, self._min_area = reader, min_area
        self._rasters = attached_rasters(reader.connection, reader.terrain)
        self._rows: list[dict[_Key, float | None]] = []

    def add(self, basin: Any) -> None:
        """`basin` is a row of `basin_at`. That of a shape has no outlet, and gets no stats."""
        row: dict[_Key, float | None] = {}
        if basin.outlet is not None:
            srid = self._reader.terrain.srid
            outlet, outline = (_ewkb(shape, srid) for shape in (basin.outlet, basin.geom))
            given = outlet, basin.thalweg_id, basin.area, outline, self._min_area
            [stats] = self._reader.call("_stats_of_basin", *given, bool(self._rasters))
            row |= stats._asdict()
            row |= {"centroid_x": stats.centroid.x, "centroid_y": stats.centroid.y}
            for raster_id, one, value, coverage in stats.rasters or ():
                row[int(raster_id), "mean" if one is None else int(one)] = value
                row[int(raster_id), "coverage"] = coverage
        self._rows.append(row)

    def columns(self) -> dict[str, Any]:
        """A column whose name is taken, as by a raster called z, gets a number after it."""
        found = [(name, [row.get(name) for row in self._rows]) for name in _STATS]
        for raster in self._rasters:
            covered = [row.get((raster.id, "coverage")) for row in self._rows]
            absent = [0.0 if share else None for share in covered]
            parts: list[int | str] = [*(raster.classes or ())] or ["mean"]
            for part in parts:
                pairs = zip(self._rows, absent, strict=True)
                values = [row.get((raster.id, part), otherwise) for row, otherwise in pairs]
                found.append((f"{raster.name}_{part}", values))
            if raster.coverage < 1:
                found.append((f"{raster.name}_coverage", covered))
        names = unique_names([name for name, _ in found])
        return {
            name: np.ma.masked_invalid(np.array(values, float))
            for name, (_, values) in zip(names, found, strict=True)
        }


def _ewkb(shape: shapely.Geometry, srid: int) -> bytes:
    return bytes(shapely.to_wkb(shapely.set_srid(shape, srid), include_srid=True))
