"""Questions about the thalweg tree."""

from typing import Literal

from shapely import LineString, MultiPolygon

from topostore.api.base import TerrainBase
from topostore.api.frames import Frame, GeoFrame
from topostore.store.reading.queries import as_id, as_number, as_optional
from topostore.tables import orders


class ThalwegQueries(TerrainBase):
    strahler = staticmethod(orders.strahler)

    def thalwegs(self, min_area: float | None = None) -> GeoFrame:
        """The network that drains at least `min_area` m², one row per reach between junctions."""
        return self._frame("thalwegs", as_optional(min_area, "min_area"))

    def reaches(self, min_area: float | None = None) -> GeoFrame:
        """The rows of `thalwegs`, with the areas, slopes and order that routing models ask for.

        Args:
            min_area: What a cell must drain to be a stream, m². The default is the stored detail.
        """
        return self._frame("reaches", as_optional(min_area, "min_area"))

    def upstream(self, thalweg_id: int) -> GeoFrame:
        """A link and all that drain into it."""
        return self._frame("upstream", as_id(thalweg_id, "thalweg_id"))

    def downstream(self, thalweg_id: int) -> GeoFrame:
        """A link and those below it, in order to the outlet."""
        return self._frame("downstream", as_id(thalweg_id, "thalweg_id"))

    def basin(self, thalweg_id: int) -> MultiPolygon:
        """All that drains through a link."""
        return self._value("basin", as_id(thalweg_id, "thalweg_id"))

    def subbasins(self, min_area: float | None = None) -> GeoFrame:
        """The ground that drains straight into each reach of `thalwegs(min_area)`."""
        return self._frame("subbasins", as_optional(min_area, "min_area"))

    def longest_flow_path(self, thalweg_id: int) -> LineString:
        """From the farthest cell of a link's basin to the link's lower end."""
        return self._value("longest_flow_path", as_id(thalweg_id, "thalweg_id"))

    def profile(
        self, thalweg_id: int, concavity: float | None = 0.45, reference_area: float | None = 1
    ) -> GeoFrame:
        """Distance, height, drainage area and χ at each cell up the main stem."""
        return self._frame(
            "profile",
            as_id(thalweg_id, "thalweg_id"),
            as_number(0.45 if concavity is None else concavity, "concavity"),
            as_number(1 if reference_area is None else reference_area, "reference_area"),
        )

    def horton_table(
        self,
        min_area: float | None = None,
        ordering: Literal["horton", "strahler"] = "horton",
        thalweg_id: int | None = None,
    ) -> Frame:
        """Per order: the count of streams, their length and area, and what fills their pits.

        With `thalweg_id`, only those of that link's basin.
        """
        link = None if thalweg_id is None else as_id(thalweg_id, "thalweg_id")
        return self._frame("horton_table", as_optional(min_area, "min_area"), str(ordering), link)
