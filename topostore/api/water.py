"""Questions about a river in flood, and about a dam."""

from collections.abc import Iterable
from typing import Any, NamedTuple

import numpy as np
from shapely import MultiPolygon

from topostore.api.base import TerrainBase
from topostore.api.frames import Frame, as_frame
from topostore.api.reprs import record
from topostore.errors import InputError
from topostore.store.reading.placing import PointLike
from topostore.store.reading.queries import as_id, as_number, as_optional
from topostore.tables.rows import Rows


class Inundation(NamedTuple):
    """The flood along one reach: its `area` in m², `volume` in m³, and outline."""

    area: float
    volume: float
    geom: MultiPolygon

    def __repr__(self) -> str:
        return record(self)


class Reservoir(NamedTuple):
    """The water behind a dam: its `area` in m², `volume` in m³, and outline."""

    area: float
    volume: float
    overflows: bool
    """Whether the water would escape over the basin's rim, away from the dam."""
    geom: MultiPolygon

    def __repr__(self) -> str:
        return record(self)


class WaterQueries(TerrainBase):
    def inundation(
        self, thalweg_id: int, stage: float, min_area: float | None = None
    ) -> Inundation:
        """Flood one reach to a stage, by height above drainage.

        Args:
            thalweg_id: The reach's id in `thalwegs(min_area)`, or that of any link in it.
            stage: The depth of water over the stream's bed, in m.
            min_area: The least area that a stream drains, in m². Default: the stored detail.

        Returns:
            The `Inundation`.
        """
        rows = self._of_reach("inundation", thalweg_id, as_number(stage, "stage"), min_area)
        return Inundation(*rows[0])

    def stage_table(
        self,
        thalweg_id: int,
        stages: Iterable[float] | float,
        min_area: float | None = None,
        manning_n: float = 0.06,
    ) -> Frame:
        """Work out a reach's rating curve, by Manning's formula.

        Args:
            thalweg_id: The reach's id in `thalwegs(min_area)`, or that of any link in it.
            stages: Depths of water over the stream's bed, in m.
            min_area: The least area that a stream drains, in m². Default: the stored detail.
            manning_n: The roughness of channel and floodplain, in s/m^(1/3).

        Returns:
            A table of the flooded `area`, `volume`, mean section and `discharge` in m³/s, at each
            stage.
        """
        listed: Any = [stages] if np.isscalar(stages) or stages is None else stages
        depths = [as_number(stage, "Each of stages") for stage in listed]
        if not depths:
            raise InputError("stages is empty. Give depths in m, such as [0.5, 1, 2].")
        roughness = as_optional(manning_n, "manning_n")
        rows = self._of_reach("stage_table", thalweg_id, depths, min_area, roughness)
        return as_frame(rows, self.frames)

    def reservoir(
        self, point: PointLike, level: float, snap_radius: float = 0, *, crs: Any = None
    ) -> Reservoir:
        """Find the water that a dam would hold.

        Args:
            point: Where the dam crosses the stream.
            level: The height of the water's surface, in m, on the DEM's datum.
            snap_radius: How far a point may move onto a stream, in m.
            crs: The CRS of what is given. Default: its own, or else the terrain's.

        Returns:
            The `Reservoir`.
        """
        sizes = as_number(level, "level"), as_optional(snap_radius, "snap_radius")
        return Reservoir(*self._rows_at("reservoir", point, crs, *sizes)[0])

    def _of_reach(
        self, function: str, thalweg_id: int, stage: Any, min_area: float | None, *more: Any
    ) -> Rows:
        link, least = as_id(thalweg_id, "thalweg_id"), as_optional(min_area, "min_area")
        if not (rows := self._rows(function, link, stage, least, *more)):
            raise InputError(
                f"Thalweg {link} drains less than {least:g} m², so it is in no reach. "
                "Lower --min-area, or take an id from the thalwegs at that threshold."
            )
        return rows
