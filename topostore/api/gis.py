"""Layers and tiles for GIS clients. Each `save_` method returns its table's name, for SQL."""

from collections.abc import Iterable
from typing import Any, Literal

from shapely import MultiPoint
from sqlalchemy import Engine

from topostore.api.base import TerrainBase
from topostore.store.reading.placing import PointLike, all_placed
from topostore.store.reading.queries import as_id, as_names, as_optional, open_reader
from topostore.store.terrains import check_printable, render_tile


class GisLayers(TerrainBase):
    def save_layer(
        self,
        name: str,
        kind: Literal["thalwegs", "ridges", "subbasins", "surface_streams"] = "thalwegs",
        min_area: float | None = None,
        replace: bool = False,
    ) -> str:
        """Keep a network or its subbasins as a styled layer for GIS clients.

        Args:
            name: The name of the new table, in the terrain's schema.
            kind: `thalwegs`, `ridges`, `subbasins` or `surface_streams`.
            min_area: The threshold, in m². Default: the stored detail.
            replace: Whether a saved layer of that name may be replaced.

        Returns:
            The table's name with its schema, for SQL.
        """
        least = as_optional(min_area, "min_area")
        return self._value("save_layer", _layer_name(name), str(kind), least, bool(replace))

    def save_basins(self, name: str, thalweg_ids: Iterable[int], replace: bool = False) -> str:
        """Keep the basins of some links as a styled layer for GIS clients.

        Args:
            name: The name of the new table, in the terrain's schema.
            thalweg_ids: The ids of the links.
            replace: Whether a saved layer of that name may be replaced.

        Returns:
            The table's name with its schema, for SQL.
        """
        ids = [as_id(link, "Each of thalweg_ids") for link in thalweg_ids]
        return self._value("save_basins", _layer_name(name), ids, bool(replace))

    def save_basins_at(
        self,
        name: str,
        points: "Iterable[PointLike] | MultiPoint",
        snap_radius: float = 0,
        replace: bool = False,
        *,
        crs: Any = None,
    ) -> str:
        """Keep the basin of each point as a styled layer for GIS clients.

        Args:
            name: The name of the new table, in the terrain's schema.
            points: The points. The layer's ids count them from 1.
            snap_radius: How far a point may move onto a stream, in m.
            replace: Whether a saved layer of that name may be replaced.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The table's name with its schema, for SQL.
        """
        radius = as_optional(snap_radius, "snap_radius")
        with open_reader(self.engine, self.name) as reader:
            places = all_placed(reader.connection, reader.terrain, points, crs)
            return reader.call("save_basins_at", _layer_name(name), places, radius, bool(replace))[
                0
            ][0]

    def tile(
        self,
        z: int,
        x: int,
        y: int,
        layers: str | Iterable[str] | None = None,
        min_area: float | None = None,
    ) -> bytes:
        """Make a Mapbox vector tile, whose detail follows the zoom.

        Args:
            z: The zoom.
            x: The tile's column.
            y: The tile's row, from the north.
            layers: The vector tables to draw. Default: thalweg, ridge and depression.
            min_area: Draw no thalweg or ridge below this area, in m². Default: to suit the zoom.

        Returns:
            The tile's bytes.
        """
        return vector_tile(self.engine, z, x, y, self.name, layers, min_area)


def _layer_name(name: object) -> str:
    """The server checks the rest. A NUL or a lone surrogate would not reach it."""
    check_printable(str(name))
    return str(name)


def vector_tile(
    engine: Engine,
    z: int,
    x: int,
    y: int,
    terrain: str | None,
    layers: str | Iterable[str] | None,
    min_area: float | None,
) -> bytes:
    place = [as_id(value, name, bits=31) for value, name in ((z, "z"), (x, "x"), (y, "y"))]
    shown = [terrain, ",".join(as_names(layers)), as_optional(min_area, "min_area")]
    return render_tile(engine, place + shown)
