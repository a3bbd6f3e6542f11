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
        """Get the stream network at a threshold.

        Args:
            min_area: The least area that a stream drains, in m². Default: the stored detail.

        Returns:
            A table of the reaches between junctions, with their orders, `drainage_area` and
            `length`.
        """
        return self._frame("thalwegs", as_optional(min_area, "min_area"))

    def reaches(self, min_area: float | None = None) -> GeoFrame:
        """Get the stream network with what routing models ask for.

        Args:
            min_area: The least area that a stream drains, in m². Default: the stored detail.

        Returns:
            The table of `thalwegs`, with each reach's own `area`, its heights, `slope` and
            `sequence`.
        """
        return self._frame("reaches", as_optional(min_area, "min_area"))

    def upstream(self, thalweg_id: int) -> GeoFrame:
        """Find all that drains into a link.

        Args:
            thalweg_id: The `id` of a thalweg link or reach.

        Returns:
            A table of rows of `thalweg`, with the link itself first.
        """
        return self._frame("upstream", as_id(thalweg_id, "thalweg_id"))

    def downstream(self, thalweg_id: int) -> GeoFrame:
        """Follow a link down to its outlet.

        Args:
            thalweg_id: The `id` of a thalweg link or reach.

        Returns:
            A table of rows of `thalweg`, in order from the link itself.
        """
        return self._frame("downstream", as_id(thalweg_id, "thalweg_id"))

    def basin(self, thalweg_id: int) -> MultiPolygon:
        """Delineate all that drains through a link.

        Args:
            thalweg_id: The `id` of a thalweg link or reach.

        Returns:
            The basin, as a MultiPolygon.
        """
        return self._value("basin", as_id(thalweg_id, "thalweg_id"))

    def subbasins(self, min_area: float | None = None) -> GeoFrame:
        """Delineate the ground that drains straight into each reach.

        Args:
            min_area: The least area that a stream drains, in m². Default: the stored detail.

        Returns:
            A table of polygons that do not overlap, with the ids of `thalwegs`.
        """
        return self._frame("subbasins", as_optional(min_area, "min_area"))

    def longest_flow_path(self, thalweg_id: int) -> LineString:
        """Trace the longest way of water through a link's basin.

        Args:
            thalweg_id: The `id` of a thalweg link or reach.

        Returns:
            A line with heights, from the farthest cell to the link's lower end.
        """
        return self._value("longest_flow_path", as_id(thalweg_id, "thalweg_id"))

    def profile(
        self, thalweg_id: int, concavity: float | None = 0.45, reference_area: float | None = 1
    ) -> GeoFrame:
        """Measure a river up its main stem, from a link's lower end.

        Args:
            thalweg_id: The `id` of a thalweg link or reach.
            concavity: The exponent of the areas in χ.
            reference_area: The reference area of χ, in m².

        Returns:
            A table with a row for each cell: `distance` and `z` in m, `drainage_area` in m², and
            `chi`.
        """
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
        """Sum up the streams of each order.

        Args:
            min_area: The least area that a stream drains, in m². Default: the stored detail.
            ordering: `horton`, by which a stream keeps its order up to its head, or `strahler`.
            thalweg_id: Count only this link's basin. Default: the whole terrain.

        Returns:
            A table with a row for each order: the count of streams, their length and area, and the
            water that their depressions hold.
        """
        link = None if thalweg_id is None else as_id(thalweg_id, "thalweg_id")
        return self._frame("horton_table", as_optional(min_area, "min_area"), str(ordering), link)
