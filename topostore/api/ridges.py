"""Questions about the ridge tree."""

from typing import Literal

from shapely import MultiPolygon

from topostore.api.base import TerrainBase
from topostore.api.frames import GeoFrame
from topostore.store.reading.queries import as_id, as_optional

Measure = Literal["dispersal", "junction", "endorheic"]


class RidgeQueries(TerrainBase):
    def ridges(self, min_area: float | None = None, measure: Measure = "dispersal") -> GeoFrame:
        """Get the ridge tree at a threshold.

        Args:
            min_area: The least area of `measure` that a ridge must have, in m². Default: the stored
                detail.
            measure: `dispersal`, the area that a ridge sheds onto; `junction`, that of the smaller
                of two thalwegs between which it starts; or `endorheic`, the contributing area of a
                depression at whose spilling saddle it starts.

        Returns:
            A table of the reaches between junctions, with their orders, areas and `length`.
        """
        return self._frame("ridges", as_optional(min_area, "min_area"), str(measure))

    def ridge_reaches(
        self, min_area: float | None = None, measure: Measure = "dispersal"
    ) -> GeoFrame:
        """Get the ridge tree with its Horton orders.

        Args:
            min_area: The least area of `measure` that a ridge must have, in m². Default: the stored
                detail.
            measure: `dispersal`, `junction` or `endorheic`, as for `ridges`.

        Returns:
            The table of `ridges`, with the column `horton`.
        """
        return self._frame("ridge_reaches", as_optional(min_area, "min_area"), str(measure))

    def dispersal(self, ridge_id: int) -> MultiPolygon:
        """Delineate the ground that a ridge link sheds onto.

        Args:
            ridge_id: The `id` of a ridge link or reach.

        Returns:
            That ground, as a MultiPolygon.
        """
        return self._value("dispersal", as_id(ridge_id, "ridge_id"))
